"""Profile and bootstrap limits of GEV quantiles. `variates` are reduced, (row, period)."""

from statistics import NormalDist

import numpy as np

from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.gev.fitted import Fitted, gumbel_draws
from xr_extremes.kernels.gev.problem import Problem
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
    score = normal_quantile(level)
    root = score * np.sqrt(fitted.inflation[rows])
    for period, u in enumerate(variates[rows].T):
        standard = profile_limits(problem, theta, u, root)
        if not problem.rules.is_gev:
            rate_reach = score * fitted.log_rate_error[rows]
            standard = _with_rate(problem, theta, u, root, rate_reach, standard)
        limits[rows, period] = samples.centre[:, None] + samples.scale[:, None] * standard
    return limits, wanted & ~same


@np.errstate(all="ignore")
def _with_rate(
    problem: Problem, theta: Array, u: Array, root: Array, rate_reach: Array, at_fixed_rate: Array
) -> Array:
    """A GPD's limits with its rate profiled too.

    The deviances of the rate and of the excesses add. A limit is farthest when they are shared as
    the squares of how far each alone would move it, and it hardly changes near that share.
    """
    parameters = np.column_stack([theta[:, 0], np.exp(theta[:, 1]), theta[:, 2]])
    estimate = quantile(u, parameters)
    limits = at_fixed_rate.copy()
    for column, side in enumerate((-1.0, 1.0)):
        by_rate = quantile(u + side * rate_reach, parameters) - estimate
        by_excesses = np.nan_to_num(at_fixed_rate[:, column] - estimate, posinf=np.inf)
        share = np.abs(by_rate) / np.hypot(by_rate, by_excesses)
        reach = side * share * rate_reach
        moved = u + reach - reach * reach / 6  # A count's deviance is a little skew.
        # At the threshold and under it, the excesses have no say.
        limit = np.where(moved < 1e-3, quantile(moved, parameters), np.nan)
        rows = np.flatnonzero((moved >= 1e-3) & (share > 0))
        rest = (root * np.sqrt(np.maximum(1 - share**2, 1e-4)))[rows]
        limit[rows] = profile_limits(problem.take(rows), theta[rows], moved[rows], rest, (side,))[
            :, 0
        ]
        limits[:, column] = side * np.fmax(side * limit, side * at_fixed_rate[:, column])
    return np.where(np.isnan(at_fixed_rate) & ~(u < 1e-3)[:, None], np.nan, limits)


def by_bootstrap(fitted: Fitted, variates: Array, level: float, draws: int, seed: int) -> Array:
    """Percentile limits over the refits that succeed; NaN if under half of them do."""
    limits = np.full((*variates.shape, 2), np.nan)
    rows = np.flatnonzero(fitted.rows_by(Estimator.MLE, Estimator.GMLE, Estimator.LMOMENTS))
    reduced = gumbel_draws(int(fitted.n[rows].max(initial=0)), draws, seed)
    rate_errors = np.random.default_rng([seed, 1]).normal(size=draws)
    for row in rows.tolist():
        size = round(fitted.n[row] / fitted.inflation[row])
        refits = fitted.refit(row, fitted.simulate(row, reduced[:, : max(size, 3)]))
        kept = ~np.isnan(refits[:, 0])
        if 2 * kept.sum() >= draws:
            at = variates[row, :, None] + rate_errors[kept] * fitted.log_rate_error[row]
            levels = quantile(at, refits[kept])
            limits[row] = np.quantile(levels, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return limits
