"""Tail indices from weighted log-spacings of pooled order statistics (Gardes and Girard)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.rounding import threshold_between_steps
from xr_extremes.kernels.types import Array, Status, result_type


class Weights(NamedTuple):
    """p(s) = s^(1/lam - 1) (-log s)^(a - 1)."""

    a: float
    lam: float

    @property
    def variance(self) -> float:
        """k times the asymptotic variance, over the squared tail index."""
        log_ratio = math.lgamma(2 * self.a - 1) - 2 * math.lgamma(self.a)
        return math.exp(log_ratio + (1 - 2 * self.a) * math.log(2 - self.lam)) / self.lam

    @property
    def bias(self) -> float:
        """The squared asymptotic bias, integrated over the second-order parameter."""
        return 1 / (self.lam * (2 * self.a - 1))

    def at(self, k: int) -> Array:
        s = np.arange(1, k + 1) / k
        return s ** (1 / self.lam - 1) * np.abs(np.log(s)) ** (self.a - 1)


def least_product() -> Weights:
    """The weights that minimise variance times bias; for a given a, that takes this lam."""
    return _minimised(lambda a: Weights(a, 4 / (1 + 2 * a)), 1.5, 10.0)


def least_variance(bias: float) -> Weights:
    """The weights with the least variance among those that have this bias."""
    first = max(1.0, (1 + 1 / bias) / 2)
    last = 4 * first + 10
    return _minimised(lambda a: Weights(a, min(1 / (bias * (2 * a - 1)), 1.0)), first, last)


def _minimised(family: Callable[[float], Weights], low: float, high: float) -> Weights:
    from scipy.optimize import minimize_scalar

    def cost(a: float) -> float:
        return family(a).variance * family(a).bias

    best = minimize_scalar(cost, bounds=(low, high), method="bounded", options={"xatol": 1e-10})
    return family(min(low, float(best.x), key=cost))


def largest(values: Array, count: int) -> Array:
    """Each row's `count` largest values in falling order, with -inf where there are no more."""
    values = np.fmax(values, -np.inf)
    if values.shape[1] > count:
        values.partition(-count, axis=1)
        values = values[:, -count:]
    result = np.full((len(values), count), -np.inf, values.dtype)
    result[:, : values.shape[1]] = np.sort(values, axis=1)[:, ::-1]
    return result


def dated_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The complex type that holds a value exactly, and its year."""
    single = dtype == np.complex64 or result_type(dtype) == np.float32
    return np.dtype(np.complex64 if single else np.complex128)


def dated_largest(values: Array, years: Array | None, count: int) -> Array:
    """Each row's `count` largest as value + 1j * year, in no order.

    Without `years`, the values are in that form already. If any are dropped, the least that is
    kept has no year, since it may be one of several that are tied.
    """
    tops = np.empty((len(values), count), dated_type(values.dtype))
    rows = np.ascontiguousarray(np.fmax(values.real, -np.inf, dtype=tops.real.dtype))
    if count == rows.shape[1]:
        tops.real = rows
        tops.imag = values.imag if years is None else years
        return tops
    least = np.partition(rows, -count, axis=1)[:, -count].copy()
    places = np.empty((len(rows), count), np.int64)
    _places_over(rows, least, places)
    over = places >= 0
    flat = places + rows.shape[1] * np.arange(len(rows))[:, None]
    tops.real = np.where(over, rows.take(flat), least[:, None])
    tops.imag = over * (values.take(flat).imag if years is None else years.take(places))
    return tops


def pooled_largest(
    tops: Array, years: Array, starts: Array, site: Array, count: int
) -> tuple[Array, Array]:
    """As `largest`, over the sites of each target, from those sites' own; and the years."""
    pooled = np.full((len(starts) - 1, count), -np.inf)
    pooled_years = np.zeros(pooled.shape, years.dtype)
    widest = np.diff(starts).max(initial=0)
    heap = np.empty(widest), np.empty(widest, dtype=np.int64), np.empty(widest, dtype=np.int64)
    _merge(tops, years, starts, site, pooled, pooled_years, heap)
    return pooled, pooled_years


def between_steps(ordered: Array, k: Array, resolution: Array) -> tuple[Array, Array, Array]:
    """For rounded values: the rows, k and the level midway between two steps that k values pass.

    That level takes the place of Z_(k+1). It is NaN for rows that are finely recorded.
    """
    rows = np.arange(len(k))
    last = np.minimum(k, ordered.shape[1] - 1)
    floor = ordered[rows, last]
    over = np.where(ordered > floor[:, None], ordered, np.nan)
    moved = threshold_between_steps(over, floor, resolution)
    coarse = (moved > floor) & (k == last) & np.isfinite(floor)
    k = np.where(coarse, (over == over).sum(axis=1), k)
    if coarse.any():
        ordered = ordered.copy()
        ordered[coarse, k[coarse]] = moved[coarse]
    return ordered, k, np.where(coarse, moved, np.nan)


def estimate(
    ordered: Array, k: Array, pool_size: Array, weights: list[Weights]
) -> tuple[Array, Array, Array]:
    """The (target, weights) tail indices, the anchors Z_k and the statuses."""
    rows = np.arange(len(k))
    enough = (k >= 2) & (k < pool_size)
    last = np.where(enough, k, 0)
    lowest = ordered[rows, last]
    highest = ordered[:, 0]
    valid = enough & (lowest > 0) & (highest > lowest) & np.isfinite(highest)
    gamma = np.full((len(k), len(weights)), np.nan)
    for size in np.unique(k[valid]).tolist():
        group = np.flatnonzero(valid & (k == size))
        tops = ordered[group, : size + 1]
        spacings = np.arange(1, size + 1) * np.log(tops[:, :-1] / tops[:, 1:])
        for column, p in enumerate(family.at(size) for family in weights):
            gamma[group, column] = (spacings * p).sum(axis=1) / p.sum()
    valid &= (gamma > 0).all(axis=1)
    faults = [pool_size == 0, ~enough, ~valid]
    status = np.select(faults, [Status.NO_DATA, Status.TOO_FEW, Status.DEGENERATE])
    anchor = np.where(valid, ordered[rows, last - 1], np.nan)
    return np.where(valid[:, None], gamma, np.nan), anchor, status


@inlined
def _sift(value: Array, site: Array, place: Array, size: int, first: int) -> None:
    at: Any = np.int64(first)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and value[child + 1] > value[child]:
            child += 1
        if value[at] >= value[child]:
            break
        value[at], value[child] = value[child], value[at]
        site[at], site[child] = site[child], site[at]
        place[at], place[child] = place[child], place[at]
        at = child


@kernel
def _places_over(rows: Array, least: Array, places: Array) -> None:
    """Fewer than a row of `places` are over the least, and -1 fills the rest."""
    for row in range(len(rows)):
        filled = 0
        for i in range(rows.shape[1]):
            places[row, filled] = i  # Always written, since a branch here is hard to predict.
            filled += rows[row, i] > least[row]
        for i in range(filled, places.shape[1]):
            places[row, i] = -1


@kernel
def _merge(
    tops: Array,
    years: Array,
    starts: Array,
    sites: Array,
    pooled: Array,
    pooled_years: Array,
    heap: tuple[Array, Array, Array],
) -> None:
    """Merge with a heap that holds each site's next value."""
    value, site, place = heap
    for target in range(len(pooled)):
        size = starts[target + 1] - starts[target]
        for i in range(size):
            site[i] = sites[starts[target] + i]
            place[i] = 0
            value[i] = tops[site[i], 0]
        for back in range(size):
            _sift(value, site, place, size, size - 1 - back)
        for rank in range(pooled.shape[1] if size else 0):
            pooled[target, rank] = value[0]
            pooled_years[target, rank] = years[site[0], min(place[0], tops.shape[1] - 1)]
            place[0] += 1
            value[0] = tops[site[0], place[0]] if place[0] < tops.shape[1] else -math.inf
            _sift(value, site, place, size, 0)
