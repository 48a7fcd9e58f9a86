"""Profile and bootstrap limits of GEV quantiles. `u` holds reduced variates, (row, period)."""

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
    fitted: Fitted, values: Array, weights: Array | None, u: Array, level: float
) -> tuple[Array, Array]:
    """Limits as (row, period, 2), and the rows whose values are not the ones that were fitted."""
    limits = np.full((*u.shape, 2), np.nan)
    problem, same = fitted.problem_of(values, weights)
    wanted = fitted.rows_by(Estimator.MLE, Estimator.GMLE)
    rows = np.flatnonzero(wanted & same)
    problem = problem.take(rows)
    theta = problem.samples.standardise(fitted.parameters[rows])
    for period in range(u.shape[1]):
        standard = profile_limits(problem, theta, u[rows, period], normal_quantile(level))
        limits[rows, period] = (
            problem.samples.centre[:, None] + problem.samples.scale[:, None] * standard
        )
    return limits, wanted & ~same


def by_bootstrap(fitted: Fitted, u: Array, level: float, draws: int, seed: int) -> Array:
    """Percentile limits over the refits that succeed; NaN if under half of them do."""
    limits = np.full((*u.shape, 2), np.nan)
    rows = np.flatnonzero(fitted.rows_by(Estimator.MLE, Estimator.GMLE, Estimator.LMOMENTS))
    reduced = gumbel_draws(int(fitted.n[rows].max(initial=0)), draws, seed)
    rate_errors = np.random.default_rng([seed, 1]).normal(size=draws) * (1 - fitted.rules.maxima)
    for row in rows.tolist():
        refits = fitted.refit(row, fitted.simulate(row, reduced[:, : int(fitted.n[row])]))
        kept = ~np.isnan(refits[:, 0])
        # The GPD's rate is estimated too, with a relative error of 1/sqrt(n).
        refits = refits[kept]
        at = u[row, :, None] + rate_errors[kept] / np.sqrt(fitted.n[row])
        if 2 * len(refits) >= draws:
            levels = quantile(at, refits)
            limits[row] = np.quantile(levels, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return limits
