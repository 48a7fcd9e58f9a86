"""Profile-likelihood limits of a GEV quantile.

The likelihood is rewritten in (level, anchor, xi), where the anchor is a quantile in the body of
the data: unlike mu or sigma it hardly moves when the level does. Each limit is then followed out
from the estimate by Newton steps on the root of the deviance, inside a bracket.
"""

import numpy as np

from xr_extremes.kernels.gev.distribution import growth, growth_derivatives
from xr_extremes.kernels.gev.problem import MAX_STEP, XI_FLOOR, Problem, shape_bounds
from xr_extremes.kernels.newton import Derivatives, Minimum, inverse, minimise
from xr_extremes.kernels.types import Array

_MAX_STEPS = 100
_UNBOUNDED = 25.0  # asinh of the standard errors past which a limit is infinite


def profile_limits(
    problem: Problem, theta: Array, u: Array, root: Array, sides: tuple[float, ...] = (-1.0, 1.0)
) -> Array:
    """Standardised (lower, upper) limits where the deviance from `theta` reaches root^2."""
    with np.errstate(all="ignore"):
        profile = _Profile(problem, u)
        sigma = np.exp(theta[:, 1])
        xi = theta[:, 2]
        level = theta[:, 0] + sigma * growth(u, xi)
        anchor = theta[:, 0] + sigma * growth(profile.u_anchor, xi)
        peak = profile.solve(np.arange(len(u)), np.stack([level, anchor, xi], axis=1))
        return np.stack([_follow(profile, peak, side, root) for side in sides], axis=1)


class _Profile:
    def __init__(self, problem: Problem, u: Array) -> None:
        self.problem = problem
        self.u = u
        # The GPD's anchor is its threshold, which is fixed.
        self.u_anchor = np.minimum(0.0, u - 1) if problem.rules.is_gev else np.zeros(len(u))
        self.fixed = 1 if problem.rules.is_gev else 2
        self.lowest, self.highest = problem.rules.shape_range()
        self.tolerance = problem.tolerance()

    def solve(self, rows: Array, start: Array) -> Minimum:
        """The best anchor and shape at the levels in `start`."""
        lower, upper = shape_bounds(3, self.lowest[rows], self.highest[rows])
        lower[:, : self.fixed] = upper[:, : self.fixed] = start[:, : self.fixed]
        limits = (lower, upper, (np.inf, np.inf, MAX_STEP[2]), self.tolerance[rows])
        return minimise(lambda active, point: self.objective(rows[active], point), start, *limits)

    def tangent(self, rows: Array, at: Minimum) -> Array:
        """How the best (level, anchor, xi) moves with the level."""
        xi = at.theta[:, 2]
        free = np.ones(at.theta.shape, dtype=bool)
        free[:, : self.fixed] = False
        free[:, 2] = (self.lowest[rows] < xi) & (xi < self.highest[rows])
        tangent = -np.einsum("rij,rj->ri", inverse(at.hessian, free), at.hessian[:, :, 0])
        tangent[:, 0] = 1.0
        return tangent

    def objective(self, rows: Array, point: Array) -> Derivatives:
        level, anchor, xi = point.T
        span = level - anchor
        a, a1, a2 = growth_derivatives(self.u_anchor[rows], xi)
        b, b1, b2 = growth_derivatives(self.u[rows], xi)
        # sigma = span / d and mu = anchor - span c, where d and c depend on the shape alone.
        d = b - a
        d1 = (b1 - a1) / d
        d2 = (b2 - a2) / d
        c = a / d
        c1 = a1 / d - c * d1
        c2 = a2 / d - 2 * c1 * d1 - c * d2
        theta = np.stack([anchor - span * c, np.log(span / d), xi], axis=1)
        value, gradient, hessian = self.problem.objective(rows, theta)

        jacobian = np.zeros(hessian.shape)
        jacobian[:, 0] = np.stack([-c, 1 + c, -span * c1], axis=1)
        jacobian[:, 1] = np.stack([1 / span, -1 / span, -d1], axis=1)
        jacobian[:, 2, 2] = 1.0
        hessian = jacobian.transpose(0, 2, 1) @ hessian @ jacobian
        by_mu = gradient[:, 0]
        by_scale = gradient[:, 1]
        bend = by_scale / span**2
        twist = by_mu * c1
        for i, sign in enumerate((-1.0, 1.0)):
            hessian[:, i, i] -= bend
            hessian[:, i, 1 - i] += bend
            hessian[:, i, 2] += sign * twist
            hessian[:, 2, i] += sign * twist
        hessian[:, 2, 2] -= by_mu * span * c2 + by_scale * (d2 - d1 * d1)
        gradient = np.einsum("ri,rij->rj", gradient, jacobian)
        return np.where(span > 0, value, np.inf), gradient, hessian


def _follow(profile: _Profile, peak: Minimum, side: float, root: Array) -> Array:
    """One limit. Distance is asinh of standard errors, on which heavy tails are near linear."""
    rows = np.arange(len(peak.value))
    tangent = profile.tangent(rows, peak)
    curvature = np.einsum("ri,ri->r", tangent, peak.hessian[:, :, 0])
    unit = side / np.sqrt(np.where(curvature > 0, curvature, 1.0))
    point = peak.theta.copy()
    reached = np.zeros(len(rows))
    inside = np.zeros(len(rows))
    outside = np.full(len(rows), np.inf)
    trial = np.ones(len(rows))
    limit = np.full(len(rows), np.nan)
    rows = rows[peak.converged]
    for _ in range(_MAX_STEPS):
        if not rows.size:
            break
        move = unit[rows] * np.cosh(reached[rows]) * (trial[rows] - reached[rows])
        start = point[rows] + tangent[rows] * move[:, None]
        start[:, 0] = peak.theta[rows, 0] + unit[rows] * np.sinh(trial[rows])
        best = _off_the_floor(profile, rows, profile.solve(rows, start), peak)
        slopes = profile.tangent(rows, best)
        good = best.converged & np.isfinite(slopes).all(axis=1)
        lost = rows[~good]
        rows = rows[good]
        trial[lost] = (trial[lost] + reached[lost]) / 2

        at = reached[rows] = trial[rows]
        point[rows] = best.theta[good]
        tangent[rows] = slopes[good]
        distance = np.sqrt(2 * np.maximum(best.value[good] - peak.value[rows], 1e-20))
        inside[rows] = np.where(distance < root[rows], at, inside[rows])
        outside[rows] = np.where(distance < root[rows], outside[rows], at)
        rise = np.einsum("ri,ri->r", best.gradient[good], slopes[good]) * unit[rows] * np.cosh(at)
        step = np.where(rise > 0, (root[rows] - distance) * distance / rise, np.inf)
        ahead = at + np.clip(step, -1.0, 1.0)
        bracketed = (inside[rows] <= ahead) & (ahead <= outside[rows])
        trial[rows] = np.where(bracketed, ahead, (inside[rows] + outside[rows]) / 2)

        closed = outside[rows] - inside[rows] < 1e-8
        done = (bracketed & (np.abs(root[rows] - distance) < 1e-5)) | closed
        trial[rows[inside[rows] > _UNBOUNDED]] = np.inf
        done |= np.isinf(trial[rows])
        ended = rows[done]
        limit[ended] = peak.theta[ended, 0] + unit[ended] * np.sinh(trial[ended])
        rows = np.concatenate([rows[~done], lost[np.abs(trial[lost] - reached[lost]) > 1e-9]])
    # Where the path was lost, as when ties make the likelihood unbounded, claim only what is known.
    lost = np.isnan(limit) & peak.converged
    return np.where(lost, peak.theta[:, 0] + unit * np.sinh(outside), limit)


def _off_the_floor(profile: _Profile, rows: Array, best: Minimum, peak: Minimum) -> Minimum:
    """Near the floor of the shape a search can stick, though there is a better maximum inside."""
    if (held := np.flatnonzero(best.theta[:, 2] < XI_FLOOR + 0.2)).size:
        start = peak.theta[rows[held]] * (0, 1, 0.5) + best.theta[held] * (1, 0, 0)
        again = profile.solve(rows[held], start)
        better = again.converged & ((again.value < best.value[held]) | ~best.converged[held])
        for whole, retried in zip(best, again, strict=True):
            whole[held[better]] = retried[better]
    return best
