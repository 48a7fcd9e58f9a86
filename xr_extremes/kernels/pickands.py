"""Raw estimates of Pickands' dependence function, and their convex Bernstein projection."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 2_000_000


def compositions(total: int, parts: int) -> Array:
    """All ways to write `total` as ordered whole parts, one a row."""
    bars = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=total + parts - 1) - 1


def simplex_grid(sites: int, degree: int) -> Array:
    """An even grid with at least twice as many points as there are coefficients."""
    wanted = max(2 * math.comb(degree + sites - 1, degree), 101 if sites == 2 else 490)
    steps = next(m for m in itertools.count(degree) if math.comb(m + sites - 1, m) >= wanted)
    return compositions(steps, sites) / steps


def raw_estimate(probabilities: Array, weights: Array, estimator: str) -> Array:
    """A at each row of `weights`, from (year, site) probabilities with no gaps."""
    count = math.ceil(len(weights) * probabilities.size / _VALUES_AT_A_TIME)
    parts = np.array_split(weights, count)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = ESTIMATORS[estimator]
        return np.concatenate([estimate(probabilities, part[:, None]) for part in parts])


def _madogram(probabilities: Array, weights: Array) -> Array:
    powers = probabilities ** (1 / weights)
    shift = (weights / (1 + weights)).mean(axis=(1, 2))
    shifted = (powers.max(axis=2) - powers.mean(axis=2)).mean(axis=1) + shift
    return shifted / (1 - shifted)


def _hall_tajvidi(probabilities: Array, weights: Array) -> Array:
    exponential = -np.log(np.maximum(probabilities, 1e-300))
    scaled = np.where(weights > 0, exponential / exponential.mean(axis=0) / weights, np.inf)
    return 1 / scaled.min(axis=2).mean(axis=1)


ESTIMATORS = {"madogram": _madogram, "hall-tajvidi": _hall_tajvidi}


def bernstein_basis(weights: Array, exponents: Array) -> Array:
    """(point, coefficient)."""
    factorial = np.array([math.factorial(k) for k in range(exponents[0].sum() + 1)], dtype=float)
    basis = np.tile(factorial[-1] / factorial[exponents].prod(axis=1), (len(weights), 1))
    for weight, exponent in zip(weights.T, exponents.T, strict=True):
        basis *= (weight[:, None] ** np.arange(len(factorial)))[:, exponent]
    return basis


class Projection:
    """Least squares on a grid, over polynomials that are dependence functions.

    Convexity is asked of each matrix of second differences of the coefficients, as positive
    semidefiniteness. Unlike diagonal dominance, that does not depend on the order of the sites.
    """

    def __init__(self, sites: int, degree: int) -> None:
        self.exponents = compositions(degree, sites)
        self.grid = simplex_grid(sites, degree)
        self.basis = bernstein_basis(self.grid, self.exponents)
        self.centre = bernstein_basis(np.full((1, sites), 1 / sites), self.exponents)[0]
        self.least = self.exponents.max(axis=1) / degree  # The strongest dependence it can show.
        self.free = self.least < 1
        self._sites = sites
        self._degree = degree

    def solve(self, raw: Array) -> Array:
        """The coefficients, or NaN if the solver fails."""
        import clarabel

        quadratic, constraints, limits, cones = self._problem
        # In terms of 1 - coefficient, so that the vertices drop out.
        linear = -self.basis[:, self.free].T @ (1 - raw)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        solver = clarabel.DefaultSolver(quadratic, linear, constraints, limits, cones, settings)
        solution = solver.solve()
        coefficients = np.ones(len(self.free))
        coefficients[self.free] -= solution.x
        solved = str(solution.status) in ("Solved", "AlmostSolved")
        return coefficients.clip(self.least, 1) if solved else coefficients * np.nan

    @functools.cached_property
    def _problem(self) -> tuple[Any, Any, Array, list[Any]]:
        import clarabel
        from scipy import sparse

        sites = self._sites
        degree = self._degree
        free = np.flatnonzero(self.free)
        place = {tuple(row): i for i, row in enumerate(self.exponents.tolist())}
        unit = np.eye(sites, dtype=int)
        entries = []
        upper = [(i, j) for j in range(sites - 1) for i in range(j + 1)]
        bases = compositions(degree - 2, sites)
        for row, (base, (i, j)) in enumerate(itertools.product(bases, upper)):
            for first, second, sign in ((i, j, 1), (i, -1, -1), (-1, j, -1), (-1, -1, 1)):
                column = place[tuple((base + unit[first] + unit[second]).tolist())]
                entries.append((sign * (1 if i == j else math.sqrt(2)), row, column))
        values, rows, columns = zip(*entries, strict=True)
        shape = (len(bases) * len(upper), len(place))
        convex = sparse.csc_array((values, (rows, columns)), shape)[:, free]
        # With convexity, the bounds beside the vertices imply all the others.
        beside = np.flatnonzero(self.exponents[free].max(axis=1) == degree - 1)
        bounded = sparse.eye_array(len(free), format="csr")[beside]
        constraints = sparse.csc_matrix(sparse.vstack([bounded, convex]))
        limits = np.append(np.full(len(beside), 1 / degree), np.zeros(convex.shape[0]))
        cone = clarabel.PSDTriangleConeT(sites - 1) if sites > 2 else clarabel.NonnegativeConeT(1)
        quadratic = sparse.csc_matrix(np.triu(self.basis[:, free].T @ self.basis[:, free]))
        cones = [clarabel.NonnegativeConeT(len(beside)), *[cone] * len(bases)]
        return quadratic, constraints, limits, cones
