"""Profile and bootstrap limits of GEV quantiles. `variates` are reduced, (row, period)."""

from statistics import NormalDist

import numpy as np

from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.gev.fitted import Fitted, gumbel_draws
from xr_extremes.kernels.gev.profile import profile_limits
from xr_extremes.kernels.types import Array, Estimator


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of a two-sided interval."""
    return NormalDist().inv_cdf((1 + level) / 2)


def by_profile(
    fitted: Fitted, values: Array, weights: Array | None, variates: Array, level: float
) -> tuple[Array, Array]:
    """Limits as (row, period, 2), and the rows whose values are not the ones that were fitted."""
    limits = np.full((*variates.shape, 2), np.nan)
    problem, same = fitted.problem_of(values, weights)
    wanted = fitted.rows_by(Estimator.MLE, Estimator.GMLE)
    rows = np.flatnonzero(wanted & same)
    problem = problem.take(rows)
    samples = problem.samples
    theta = samples.standardise(fitted.parameters[rows])
    for period in range(variates.shape[1]):
        standard = profile_limits(problem, theta, variates[rows, period], normal_quantile(level))
        limits[rows, period] = samples.centre[:, None] + samples.scale[:, None] * standard
    return limits, wanted & ~same


def by_bootstrap(fitted: Fitted, variates: Array, level: float, draws: int, seed: int) -> Array:
    """Percentile limits over the refits that succeed; NaN if under half of them do."""
    limits = np.full((*variates.shape, 2), np.nan)
    rows = np.flatnonzero(fitted.rows_by(Estimator.MLE, Estimator.GMLE, Estimator.LMOMENTS))
    reduced = gumbel_draws(int(fitted.n[rows].max(initial=0)), draws, seed)
    # The GPD's rate is estimated too, with a relative error of 1/sqrt(n).
    rng = np.random.default_rng([seed, 1])
    rate_errors = np.zeros(draws) if fitted.rules.is_gev else rng.normal(size=draws)
    for row in rows.tolist():
        refits = fitted.refit(row, fitted.simulate(row, reduced[:, : int(fitted.n[row])]))
        kept = ~np.isnan(refits[:, 0])
        if 2 * kept.sum() >= draws:
            at = variates[row, :, None] + rate_errors[kept] / np.sqrt(fitted.n[row])
            levels = quantile(at, refits[kept])
            limits[row] = np.quantile(levels, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return limits
