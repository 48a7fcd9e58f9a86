"""Raw estimates of Pickands' dependence function, and their convex Bernstein projection."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from xr_extremes.kernels.semidefinite import Constraints, minimise_quadratic
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 2_000_000
_MOST_FOR_CLARABEL = 150  # Coefficients. It is the quicker solver up to about here.


def compositions(total: int, parts: int) -> Array:
    """All ways to write `total` as ordered whole parts, one a row."""
    bars = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=total + parts - 1) - 1


def _ranks(rows: Array) -> Array:
    """A number for each of some `compositions`, from 0 and without gaps if they are all there."""
    table = _binomials(int(rows[0].sum()), rows.shape[1])
    ranks = np.zeros(len(rows), int)
    so_far = np.zeros(len(rows), int)
    for part, binomials in enumerate(table):
        so_far += rows[:, part]
        ranks += binomials[so_far]
    return ranks


@functools.cache
def _binomials(total: int, parts: int) -> Array:
    return np.array([[math.comb(s + k, k + 1) for s in range(total + 1)] for k in range(parts - 1)])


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
    # A weight of 0 has a log that gives 1 to the power 0, and 0 to any other.
    with np.errstate(divide="ignore"):
        logs = np.maximum(np.log(weights), -1e4)
    basis = logs @ exponents.T
    basis += np.log(factorial[-1] / factorial[exponents].prod(axis=1))
    return np.exp(basis, out=basis)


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
        # In terms of 1 - coefficient, so that the vertices drop out.
        linear = ((raw - 1) @ self.basis)[self.free]
        coefficients = np.ones(len(self.free))
        if len(linear) > _MOST_FOR_CLARABEL:
            coefficients[self.free] -= minimise_quadratic(
                self._quadratic, linear, self._constraints
            )
        else:
            coefficients[self.free] -= self._by_clarabel(linear)
        failed = np.isnan(coefficients).any()
        return coefficients * np.nan if failed else coefficients.clip(self.least, 1)

    def _by_clarabel(self, linear: Array) -> Array:
        import clarabel

        quadratic, constraints, limits, cones = self._conic_form
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        solver = clarabel.DefaultSolver(quadratic, linear, constraints, limits, cones, settings)
        solution = solver.solve()
        solved = str(solution.status) in ("Solved", "AlmostSolved")
        return np.array(solution.x) if solved else linear * np.nan

    @functools.cached_property
    def _quadratic(self) -> Array:
        """basis' basis. The grid treats all sites alike, so a few rows give the others."""
        patterns, pattern_of = np.unique(np.sort(self.exponents), axis=0, return_inverse=True)
        by_rank = np.argsort(_ranks(self.exponents))
        rows = (self.basis[:, by_rank[_ranks(patterns)]].T @ self.basis)[:, by_rank]
        free = self.exponents[self.free]
        pairs = zip(pattern_of.ravel()[self.free], np.argsort(free), strict=True)
        return np.array([rows[pattern, _ranks(free[:, order])] for pattern, order in pairs])

    @functools.cached_property
    def _constraints(self) -> tuple[Constraints, Constraints]:
        sites = self._sites
        degree = self._degree
        unknown = np.where(self.free, np.cumsum(self.free) - 1, -1)
        by_rank = unknown[np.argsort(_ranks(self.exponents))]
        steps = compositions(2, sites)
        corners = compositions(degree - 2, sites)[:, None] + steps
        columns = by_rank[_ranks(corners.reshape(-1, sites))].reshape(corners.shape[:2])
        # A coefficient two steps from a base stands where those steps cross, less the last site's.
        crossings = steps[:, :, None] * steps[:, None] - np.eye(sites) * steps[:, None]
        against_last = np.eye(sites)[:-1] - np.eye(sites)[-1]
        patterns = against_last @ (crossings > 0) @ against_last.T
        convex = Constraints(np.zeros((sites - 1, sites - 1)), patterns, columns)
        # With convexity, the bounds beside the vertices imply all the others.
        beside = unknown[self.exponents.max(axis=1) == degree - 1]
        return Constraints(np.full((1, 1), 1 / degree), np.ones((1, 1, 1)), beside[:, None]), convex

    @functools.cached_property
    def _conic_form(self) -> tuple[Any, Any, Array, list[Any]]:
        import clarabel
        from scipy import sparse

        tables = []
        limits = []
        cones = []
        for group in self._constraints:
            size = len(group.limit)
            triangle = np.tril_indices(size)
            scale = np.where(np.equal(*triangle), 1, math.sqrt(2))
            of_unknowns = [group.of(x)[:, *triangle] * scale for x in np.eye(self.free.sum())]
            tables.append(np.reshape(of_unknowns, (len(of_unknowns), -1)).T)
            limits.append(np.tile(group.limit[triangle] * scale, len(group.columns)))
            cone = clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
            cones += [cone] * len(group.columns)
        quadratic = sparse.csc_matrix(np.triu(self._quadratic))
        return quadratic, sparse.csc_matrix(np.vstack(tables)), np.concatenate(limits), cones
