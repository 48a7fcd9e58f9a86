"""Profile and bootstrap limits of GEV quantiles. `variates` are reduced, (row, period)."""

from statistics import NormalDist

import numpy as np

from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.gev.fitted import Fitted, gumbel_draws
from xr_extremes.kernels.gev.problem import Problem
from xr_extremes.kernels.gev.profile import profile_limits
from xr_extremes.kernels.types import Array, Estimator

_AT_THRESHOLD = 1e-3
_TURNS = (0.0, -0.15, 0.15, -0.3, 0.3)  # Radians about the first guess of the best share.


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

    The deviances of the rate and of the excesses add. A limit is farthest when they are shared
    about as the squares of how far each alone would move it, and it hardly changes near that share.
    """
    parameters = np.column_stack([theta[:, 0], np.exp(theta[:, 1]), theta[:, 2]])
    estimate = quantile(u, parameters)

    def outward(rows: Array, angle: Array, side: float) -> Array:
        reach = side * np.sin(angle) * rate_reach[rows]
        moved = u[rows] + reach - reach * reach / 6  # A count's deviance is a little skew.
        limit = quantile(moved, parameters[rows])
        over = moved >= _AT_THRESHOLD  # There and under it, the excesses have no say.
        rest = root[rows] * np.maximum(np.cos(angle), 0.01)
        arguments = (problem.take(rows[over]), theta[rows[over]], moved[over], rest[over], (side,))
        limit[over] = profile_limits(*arguments)[:, 0]
        return side * limit

    limits = at_fixed_rate.copy()
    for column, side in enumerate((-1.0, 1.0)):
        by_rate = np.abs(quantile(u + side * rate_reach, parameters) - estimate)
        fixed = np.where(u < _AT_THRESHOLD, estimate, at_fixed_rate[:, column])
        angle = np.arctan2(by_rate, np.abs(fixed - estimate))
        farthest = side * fixed
        for turn in _TURNS:
            rows = np.flatnonzero(angle > abs(turn))
            limit = outward(rows, np.minimum(angle[rows] + turn, np.pi / 2), side)
            farthest[rows] = np.fmax(farthest[rows], limit)
        limits[:, column] = side * farthest
    return limits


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
