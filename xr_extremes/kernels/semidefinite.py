"""Least squares under many small semidefinite constraints, by an interior-point method.

Clarabel factorises a sparse system of all the constraints. With a dense quadratic term and
thousands of unknowns, one dense system of the unknowns alone is several times quicker. The steps
are Mehrotra's predictor and corrector, in the direction of Helmberg, Kojima and Monteiro.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.types import Array

_MOST_STEPS = 80
_SOLVED = 1e-8
_NEARLY_SOLVED = 1e-5
_TO_THE_BOUNDARY = 0.98


class Constraints(NamedTuple):
    """For each row of `columns`, limit - sum of x[column] * pattern is positive semidefinite.

    A column of -1 stands for no unknown.
    """

    limit: Array  # (size, size)
    patterns: Array  # (column, size, size), symmetric
    columns: Array

    def of(self, x: Array) -> Array:
        return np.tensordot(np.append(x, 0)[self.columns], self.patterns, 1)

    def pull(self, matrices: Array, unknowns: int) -> Array:
        """The transpose of `of`."""
        local = np.tensordot(matrices, self.patterns, ((1, 2), (1, 2)))
        return np.bincount(self.columns.ravel() + 1, local.ravel(), unknowns + 1)[1:]

    def add_curvature(self, system: Array, left: Array, right: Array) -> None:
        count, size, _ = self.patterns.shape
        flat = self.patterns.reshape(count, -1)
        product = np.einsum("bij,bkl->bikjl", left, right).reshape(-1, size**2, size**2)
        local = flat @ product @ flat.T
        used = (self.columns[:, :, None] >= 0) & (self.columns[:, None] >= 0)
        places = self.columns[:, :, None] * len(system) + self.columns[:, None]
        np.add.at(system.reshape(-1), places[used], local[used])


class _Point(NamedTuple):
    """The unknowns, with the slack and the multiplier of each group of constraints."""

    x: Array
    slack: list[Array]
    price: list[Array]

    def moved(self, step: "_Point", length: float) -> "_Point":
        slack = [a + length * b for a, b in zip(self.slack, step.slack, strict=True)]
        price = [a + length * b for a, b in zip(self.price, step.price, strict=True)]
        return _Point(self.x + length * step.x, slack, price)

    def gap(self) -> float:
        return float(sum(map(np.vdot, self.slack, self.price)))

    def room_for(self, step: "_Point") -> float:
        """The length at which a matrix stops being positive."""
        fastest = 1e-12
        for now, change in zip(self.slack + self.price, step.slack + step.price, strict=True):
            whiten = np.linalg.inv(np.linalg.cholesky(now))
            fastest = max(fastest, -np.linalg.eigvalsh(whiten @ change @ whiten.mT).min())
        return 1 / fastest


def minimise_quadratic(quadratic: Array, linear: Array, groups: Sequence[Constraints]) -> Array:
    """The x with the least x'Qx/2 + linear'x, or NaN if the search fails."""
    units = [np.tile(np.eye(len(g.limit)), (len(g.columns), 1, 1)) for g in groups]
    point = _Point(np.zeros(len(linear)), [0.1 * unit for unit in units], units)
    best = point.x * np.nan
    least_error = _NEARLY_SOLVED
    for _ in range(_MOST_STEPS):
        newton = _Newton(quadratic, linear, groups, point)
        if (error := newton.error()) < least_error:
            best = point.x
            least_error = error
        # Near the solution rounding has the last word, and the error grows again.
        if error < _SOLVED or least_error < min(error, _NEARLY_SOLVED):
            break
        try:
            point = newton.next_point()
        except np.linalg.LinAlgError:
            break
    return best


class _Newton:
    """The conditions of an optimum, linearised at one point."""

    def __init__(
        self, quadratic: Array, linear: Array, groups: Sequence[Constraints], point: _Point
    ) -> None:
        self.quadratic = quadratic
        self.linear = linear
        self.groups = groups
        self.point = point
        self.gradient = quadratic @ point.x + linear
        self.excess = [
            g.of(point.x) + s - g.limit for g, s in zip(groups, point.slack, strict=True)
        ]

    def error(self) -> float:
        value = self.point.x @ (self.gradient + self.linear) / 2
        imbalance = np.abs(self.gradient + self._pull(self.point.price)).max()
        return max(
            self.point.gap() / max(abs(value), 1),
            imbalance / max(np.abs(self.linear).max(), 1),
            *(np.abs(each).max() for each in self.excess),
        )

    def next_point(self) -> _Point:
        from scipy.linalg import cho_factor

        point = self.point
        self.per_slack = [np.linalg.inv(slack) for slack in point.slack]
        system = self.quadratic.copy()
        for group, left, right in zip(self.groups, self.per_slack, point.price, strict=True):
            group.add_curvature(system, left, right)
        self.factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        trial = self._step([0 * slack for slack in point.slack])
        shrinks = point.moved(trial, min(point.room_for(trial), 1)).gap() / point.gap()
        aim = shrinks**3 * point.gap() / sum(len(each) * each.shape[1] for each in point.slack)
        products = zip(trial.slack, trial.price, strict=True)
        step = self._step([aim * np.eye(a.shape[1]) - a @ b for a, b in products])
        return point.moved(step, min(_TO_THE_BOUNDARY * point.room_for(step), 1))

    def _step(self, aims: list[Array]) -> _Point:
        """Toward the point at which each slack times its price is its aim."""
        from scipy.linalg import cho_solve

        def new_prices(changes: list[Array]) -> list[Array]:
            parts = zip(self.per_slack, aims, changes, self.point.price, strict=True)
            return [per_slack @ (aim - change @ price) for per_slack, aim, change, price in parts]

        force = self.gradient + self._pull(new_prices([-each for each in self.excess]))
        x = -cho_solve(self.factor, force, check_finite=False)
        slack = [-each - g.of(x) for g, each in zip(self.groups, self.excess, strict=True)]
        prices = zip(new_prices(slack), self.point.price, strict=True)
        return _Point(x, slack, [(new + new.mT) / 2 - old for new, old in prices])

    def _pull(self, prices: list[Array]) -> Array:
        pairs = zip(self.groups, prices, strict=True)
        return np.sum([group.pull(price, len(self.linear)) for group, price in pairs], axis=0)
