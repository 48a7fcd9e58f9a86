"""The extremes of any function of a fit's coefficients over their confidence region.

For a likelihood these are the limits of that function's profile. The search walks on the region's
edge, with the steps of Venzon and Moolgavkar (1988), and so needs no formula that is solved for a
coefficient.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.newton import Derivatives, Objective, inverse, minimise
from xr_extremes.kernels.types import Array

Merit = Callable[[Array, Array], Array]  # From rows and their points.
_MOST_STEPS = 60
_MOST_RETRACTIONS = 40
_SETTLED = 1e-9  # The square of a step, in standard errors.
_NUDGE = 1e-6


class ConfidenceRegion(NamedTuple):
    """For each row, the points within the bounds whose `objective` is under `height`."""

    objective: Objective  # It is 0 at the centre.
    centre: Array
    height: Array
    lower: Array
    upper: Array

    @classmethod
    def ball(cls, size: int, height: Array) -> "ConfidenceRegion":
        """Of independent standard normal errors."""
        centre = np.zeros((len(height), size))
        return cls(_squares, centre, height, centre - np.inf, centre + np.inf)

    def take(self, chosen: Array) -> "ConfidenceRegion":
        def objective(rows: Array, theta: Array) -> Derivatives:
            return self.objective(chosen[rows], theta)

        return ConfidenceRegion(objective, *(part[chosen] for part in self[1:]))

    def tilted(self, pull: Array) -> "ConfidenceRegion":
        """About the minimum of the objective less `pull` times the coefficients."""

        def pulled(rows: Array, theta: Array) -> Derivatives:
            value, gradient, hessian = self.objective(rows, theta)
            return value - (theta * pull).sum(axis=1), gradient - pull, hessian

        best = minimise(pulled, self.centre, self.lower, self.upper, 0.25)
        least = pulled(np.arange(len(best.theta)), best.theta)[0]

        def objective(rows: Array, theta: Array) -> Derivatives:
            value, gradient, hessian = pulled(rows, theta)
            return value - least[rows], gradient, hessian

        return self._replace(objective=objective, centre=best.theta)

    def with_normal_errors(self, count: int) -> "ConfidenceRegion":
        """With this many independent standard normal errors after its own coefficients."""
        size = self.centre.shape[1]
        ball = self.ball(count, self.height)

        def objective(rows: Array, theta: Array) -> Derivatives:
            own = self.objective(rows, np.ascontiguousarray(theta[:, :size]))
            value, gradient, hessian = _squares(rows, theta * (np.arange(size + count) >= size))
            gradient[:, :size] = own[1]
            hessian[:, :size, :size] = own[2]
            return value + own[0], gradient, hessian

        centre = np.hstack([self.centre, ball.centre])
        lower = np.hstack([self.lower, ball.lower])
        upper = np.hstack([self.upper, ball.upper])
        return ConfidenceRegion(objective, centre, self.height, lower, upper)

    def farthest(self, merit: Merit, *rivals: Array) -> Array:
        """The point of the highest merit. The search may start from any of the `rivals`."""
        rows = np.arange(len(self.centre))
        usual = self.objective(rows, self.centre)[2]
        step = self._step(rows, self.centre, self.objective(rows, self.centre), usual, merit)[0]
        theta, *slopes = self._on_edge(rows, self.centre + step)
        best = merit(rows, theta)
        for rival in rivals:
            better = merit(rows, rival) > best
            theta, *slopes = self._on_edge(rows, np.where(better[:, None], rival, theta))
            best = merit(rows, theta)
        length = np.ones(len(rows))
        for _ in range(_MOST_STEPS):
            step, size = self._step(rows, theta[rows], [s[rows] for s in slopes], usual, merit)
            moving = size * length[rows] ** 2 > _SETTLED
            if not (rows := rows[moving]).size:
                break
            trial = self._on_edge(rows, theta[rows] + step[moving] * length[rows, None])
            reached = merit(rows, trial[0])
            better = reached > best[rows]
            for whole, part in zip((best, theta, *slopes), (reached, *trial), strict=True):
                whole[rows[better]] = part[better]
            length[rows] = np.where(better, np.minimum(1.5 * length[rows], 1), length[rows] / 3)
        return theta

    def _step(
        self,
        rows: Array,
        theta: Array,
        slopes: Derivatives | list[Array],
        usual: Array,
        merit: Merit,
    ) -> tuple[Array, Array]:
        """To the best point of a quadratic region for a linear merit, and its squared length."""
        value, gradient, hessian = slopes
        nudges = _NUDGE * np.eye(theta.shape[1])
        rise = np.stack([merit(rows, theta + e) - merit(rows, theta - e) for e in nudges], axis=1)
        rise /= np.abs(rise).max(axis=1, keepdims=True)
        free = self.lower[rows] < self.upper[rows]
        for _ in range(2):  # A coefficient that the step would take out of its bounds is held.
            spread = inverse(hessian, free)
            spread = np.where(np.isnan(spread), inverse(usual[rows], free), spread)
            inward, outward = ((spread * each[:, None]).sum(axis=2) for each in (gradient, rise))
            room = 2 * (self.height[rows] - value) + (gradient * inward).sum(axis=1)
            reach = np.sqrt(np.maximum(room, 0) / (rise * outward).sum(axis=1))
            step = np.nan_to_num(reach[:, None] * outward - inward, posinf=0, neginf=0)
            free &= ~np.where(step < 0, theta <= self.lower[rows], theta >= self.upper[rows])
        return step, np.abs((step[:, :, None] * usual[rows] * step[:, None]).sum(axis=(1, 2)))

    def _on_edge(self, rows: Array, toward: Array) -> tuple[Array, ...]:
        """Where the rays from the centre leave the region, and the derivatives there."""
        centre = self.centre[rows]
        ray = toward - centre
        root = np.sqrt(self.height[rows])
        found = (
            centre.copy(),
            np.zeros(len(rows)),
            0 * centre,
            np.zeros((*ray.shape, ray.shape[1])),
        )
        inside = np.zeros(len(rows))
        outside = np.full(len(rows), np.inf)
        length = np.ones(len(rows))
        searching = np.flatnonzero(ray.any(axis=1))
        for _ in range(_MOST_RETRACTIONS):
            if not searching.size:
                break
            unclipped = centre[searching] + length[searching, None] * ray[searching]
            point = np.clip(unclipped, self.lower[rows[searching]], self.upper[rows[searching]])
            slopes = self.objective(rows[searching], point)
            depth = np.sqrt(np.maximum(slopes[0], 0))
            miss = depth - root[searching]
            kept = miss < 1e-11
            for whole, part in zip(found, (point, *slopes), strict=True):
                whole[searching[kept]] = part[kept]
            inside[searching] = np.where(kept, length[searching], inside[searching])
            outside[searching] = np.where(kept, outside[searching], length[searching])
            slope = (slopes[1] * ray[searching] * (point == unclipped)).sum(axis=1) / (2 * depth)
            newton = length[searching] - miss / slope
            ceiling = np.minimum(outside[searching], 3 * length[searching])
            within = (newton > inside[searching]) & (newton < ceiling)
            length[searching] = np.where(within, newton, (inside[searching] + ceiling) / 2)
            searching = searching[~(np.abs(miss) < 1e-11)]
        return found


def _squares(_: Array, theta: Array) -> Derivatives:
    hessian = np.tile(np.eye(theta.shape[1]), (len(theta), 1, 1))
    return (theta * theta).sum(axis=1) / 2, theta.copy(), hessian
