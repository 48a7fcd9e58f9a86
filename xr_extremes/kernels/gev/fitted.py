"""A finished fit, as the intervals and tests that start from it see it."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.gev.problem import Problem, Rules
from xr_extremes.kernels.gev.samples import prepare
from xr_extremes.kernels.types import Array, Estimator, Status


class Fitted(NamedTuple):
    """The estimates of each row, and how they were made."""

    parameters: Array
    n: Array
    log_likelihood: Array
    estimator: Array
    rules: Rules
    inflation: Array  # How many values count as one, where they come in clusters.
    log_rate_error: Array  # Of a GPD; 0 for a GEV.

    def rows_by(self, *estimators: Estimator) -> Array:
        """Which rows have parameters, from one of these estimators."""
        return np.isfinite(self.parameters).all(axis=1) & np.isin(self.estimator, estimators)

    def problem_of(self, values: Array, weights: Array | None) -> tuple[Problem, Array]:
        """The problem that these values pose, and in which rows they are what was fitted."""
        samples = prepare(values, weights, self.rules.censor, 1)
        problem = Problem(samples, self.rules)
        with np.errstate(all="ignore"):
            log_likelihood = problem.log_likelihood(samples.standardise(self.parameters))
        # Loose enough for a fit that was saved in single precision.
        same = np.isclose(log_likelihood, self.log_likelihood, rtol=1e-6, atol=1e-4)
        return problem, same & (samples.n == self.n) & (samples.status == Status.OK)

    def simulate(self, row: int, reduced_draws: Array) -> Array:
        """From standard Gumbel draws, which for the GPD are made exponential."""
        if not self.rules.is_gev:
            reduced_draws = -np.log(-np.expm1(-np.exp(-reduced_draws)))
        return quantile(reduced_draws, self.parameters[row])

    def refit(self, row: int, samples: Array) -> Array:
        """The parameters that this row's estimator gives for each sample; NaN where it fails."""
        rules = self.rules.take(np.full(len(samples), row))
        by_lmoments = self.estimator[row] == Estimator.LMOMENTS
        return fit_samples(samples, None, rules, by_lmoments, 3).parameters


def gumbel_draws(size: int, draws: int, seed: int) -> Array:
    """(draws, size) reduced variates, whose first columns do not depend on `size`.

    Every cell uses the same ones, so its result depends on neither its place nor its chunk.
    """
    return np.random.default_rng(seed).gumbel(size=(size, draws)).T
