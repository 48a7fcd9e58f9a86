"""The limits of every level of a fit, from the simulated quantiles of its pivot.

benchmarks/intervals/calibrate.py makes the table. It has coefficients at some reduced variates,
the nodes. Between them a limit follows the fitted curve, so it rises with the period.
"""

import functools
from importlib import resources
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.calibration.errors import Errors, Pivot, compressed, shape_place
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array

SCORES = np.array([-2.576, -1.96, -1.282, -0.674, 0.674, 1.282, 1.96, 2.576])  # Normal quantiles.
_SIDES = np.array([[-1.0], [1.0]])
_LEAST_REACH = 0.2  # Of a normal interval's, so that bands hold the estimate and each other.
_LEAST_RISE = 0.01  # From node to node; less where the curve is flat.


class Table(NamedTuple):
    nodes: Array
    start: int  # The node from which limits are made to rise and fall.
    coefficients: Array  # (node, score, term, power of the shape), to add to the normal quantile.


@functools.cache
def table_of(family: str) -> Table:
    with resources.files(__package__).joinpath("table.npz").open("rb") as file:
        saved = np.load(file)
        start = int(saved[f"{family} start"])
        return Table(saved[f"{family} nodes"], start, saved[family].astype(float))


class Band(NamedTuple):
    """Fits of one family, a cell each. Levels are in units of sigma, counted from mu."""

    family: str
    curve: Curve
    errors: Errors
    over_threshold: bool
    years: Array | None = None  # Over which the errors are a sandwich, if they are.
    departure: Array | None = None  # The covariance of a place's own parameters.

    def limits(self, u: Array, confidence: float) -> Array:
        """At (cell, period) variates, as (cell, period, 2)."""
        nodes = table_of(self.family).nodes
        segment = np.clip(np.searchsorted(nodes, np.nan_to_num(u, nan=4)) - 1, 0, len(nodes) - 2)
        ends = self._at_nodes(int(segment.min()), int(segment.max()) + 1, confidence)
        share = self.curve.share(u.T, nodes[segment.T], nodes[segment.T + 1]).T
        rows = (segment - segment.min()) * len(u) + np.arange(len(u))[:, None]
        ends = np.ascontiguousarray(ends.swapaxes(1, 2)).reshape(-1, 2)
        left = ends.take(rows, axis=0)
        right = ends.take(rows + len(u), axis=0)
        return left + (right - left) * share[..., None]

    def _at_nodes(self, first: int, last: int, confidence: float) -> Array:
        """As (node, side, cell)."""
        table = table_of(self.family)
        score = NormalDist().inv_cdf((1 + confidence) / 2)
        place = shape_place(self.curve.xi)
        ends = {}
        for node in [*range(table.start, last + 1), *range(table.start, first - 1, -1)]:
            if node in ends:
                continue
            pivot = Pivot(self.errors, self.curve, table.nodes[node], self.over_threshold)
            ends[node] = self._ends(pivot, table.coefficients[node], place, score)
            if node != table.start:
                before = node - 1 if node > table.start else node + 1
                middle = (table.nodes[node] + table.nodes[before]) / 2
                rise = (node - before) * np.exp(np.minimum(self.curve.xi * middle, 0))
                least = ends[before] + _LEAST_RISE * rise
                ends[node] = (np.maximum if node > before else np.minimum)(ends[node], least)
        return np.stack([ends[node] for node in range(first, last + 1)])

    def _ends(self, pivot: Pivot, coefficients: Array, place: Array, score: float) -> Array:
        ends = pivot.level(
            _SIDES * _reach(coefficients, pivot.terms(self.years), place, score), score
        )
        if pivot.variate > 1:  # The level is well over the location, however light the tail.
            ends[0] = np.maximum(ends[0], -score * np.minimum(self.errors.of_location(), 1))
        if self.departure is None:
            return ends
        estimate = pivot.estimate
        slopes = (pivot.by_location, estimate, pivot.by_xi)
        parts = (slopes[i] * self.departure[:, i, j] * slopes[j] for i, j in np.ndindex(3, 3))
        variance = np.maximum(sum(parts), 0)
        return estimate + _SIDES * np.sqrt((ends - estimate) ** 2 + score**2 * variance)


def _reach(coefficients: Array, terms: Array, place: Array, score: float) -> Array:
    """The pivot's distance at a normal quantile, as (side, cell). It grows with the quantile."""
    half = len(SCORES) // 2
    scores = np.append(0, SCORES[half:])
    last = int(np.clip(np.searchsorted(scores, score), 1, half))
    outward = np.stack([-coefficients[half - 1 :: -1], coefficients[half:]], axis=1)[:last]
    corrections = np.zeros((last, 2, terms.shape[1]))
    _add_polynomials(
        outward.reshape(2 * last, *outward.shape[2:]),
        terms,
        place,
        corrections.reshape(2 * last, -1),
    )
    normal = compressed(scores)
    # Each reach is counted from its least, so that a running maximum keeps them in order.
    corrections += ((1 - _LEAST_REACH) * normal[1 : last + 1])[:, None, None]
    inner = corrections[:-1].max(axis=0, initial=0)
    outer = np.maximum(corrections[-1], inner)
    wanted = compressed(np.asarray(score))
    share = (wanted - normal[last - 1]) / (normal[last] - normal[last - 1])
    return _LEAST_REACH * wanted + inner + share * (outer - inner)


@kernel
def _add_polynomials(coefficients: Array, terms: Array, place: Array, totals: Array) -> None:
    """A matrix product would round each cell by its place in the chunk."""
    for row in range(len(totals)):
        total = totals[row]
        for term in range(len(terms)):
            a, b, c, d, e = coefficients[row, term]  # Held apart, so that the loop is vectorised.
            factor = terms[term]
            for i in range(len(total)):
                x = place[i]
                total[i] += factor[i] * (a + x * (b + x * (c + x * (d + x * e))))
