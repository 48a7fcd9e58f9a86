"""Errors of a pooled tail index: from values that share storms, and from sites that differ.

Years are taken as independent, and nothing within them is. A value's year counts only if it lies
strictly over a threshold, so that it never matters which of several tied values were kept.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.tail import Weights
from xr_extremes.kernels.types import Array

SAMPLING = ("standard_error", "anchor_error", "error_correlation", "error_dof")
SITE_DIFFERENCES = ("site_variance", "pooling_share", "pooling_dof")
_SAME_PLACE = 1e-3  # In km.


class Records(NamedTuple):
    """What is kept of each site's series."""

    tops: Array  # (site, rank), falling.
    years: Array  # Of those.
    observed: Array  # (site, year): how many values there are.
    sizes: Array

    @classmethod
    def of(cls, dated: Array, observed: Array) -> "Records":
        tops = np.ascontiguousarray(dated.real, float)
        observed = np.ascontiguousarray(observed, float)
        return cls(tops, np.ascontiguousarray(dated.imag, np.uint8), observed, observed.sum(axis=1))


def pooled_counts(records: Records, starts: Array, sites: Array) -> Array:
    """How many values each target pools in each year."""
    from scipy.sparse import csr_array

    members = sites[starts[0] : starts[-1]]
    shape = (len(starts) - 1, len(records.sizes))
    return csr_array((np.ones(len(members)), members, starts - starts[0]), shape) @ records.observed


@np.errstate(all="ignore")
def sampling_errors(
    ordered: Array, years: Array, k: Array, gamma: Array, observed: Array, weights: Weights
) -> dict[str, Array]:
    """A sandwich over years, for the index and the anchor's log. `observed` is (target, year).

    It gives the factors by which the variances exceed those of independent values. That is
    steadier than the sandwich itself, and is never taken as under 1.
    """
    pulls = np.zeros(observed.shape)
    counts = np.zeros(observed.shape)
    squares = np.full(len(k), np.nan)
    valid = np.isfinite(gamma)
    for size in np.unique(k[valid]).tolist():
        group = np.flatnonzero(valid & (k == size))
        slopes = np.diff(np.arange(1, size + 1) * weights.at(size), prepend=0.0)
        _sum_by_year(ordered, years, group, slopes, gamma.copy(), pulls, counts, squares)
    share = observed / observed.sum(axis=1, keepdims=True)
    # A year draws the estimate towards itself, by as much as its share.
    stretch = np.where(share < 1, 1 - share, np.inf) ** -0.5
    over = counts.sum(axis=1, keepdims=True)
    of_index = (pulls - share * pulls.sum(axis=1, keepdims=True)) * stretch
    of_index /= np.sqrt(np.maximum(squares, 1e-300))[:, None]
    of_anchor = (counts - share * over) * stretch / np.sqrt(over)
    index_factor = np.maximum((of_index**2).sum(axis=1), 1)
    anchor_factor = np.maximum((of_anchor**2).sum(axis=1), 1)
    return {
        "standard_error": gamma * np.sqrt(index_factor * weights.variance / k),
        "anchor_error": gamma * np.sqrt(anchor_factor / k),
        "error_correlation": (of_index * of_anchor).sum(axis=1)
        / np.sqrt(index_factor * anchor_factor),
        "error_dof": _degrees_of_freedom(share, k / anchor_factor, index_factor),
    }


def _degrees_of_freedom(share: Array, storms: Array, factor: Array) -> Array:
    """Of the factor. Few years leave it unsure, and so do few storms."""
    years = np.maximum(1 / (share**2).sum(axis=1) - 1, 1)
    return 1 / (1 / years + (1 - 1 / factor) / storms)


@kernel
def _sum_by_year(
    ordered: Array,
    years: Array,
    rows: Array,
    slopes: Array,
    gamma: Array,
    pulls: Array,
    counts: Array,
    squares: Array,
) -> None:
    """A value widens the spacings under it, by `slopes`, and pushes the last one out."""
    k = len(slopes)
    last_weight = 0.0
    for rank in range(k):
        last_weight += slopes[rank] / k
    for row in rows:
        pull = -gamma[row] * last_weight
        squares[row] = 0.0
        for rank in range(k - 1, -1, -1):
            if ordered[row, rank] > ordered[row, k]:
                pull += slopes[rank] * math.log(ordered[row, rank] / ordered[row, rank + 1])
                pulls[row, years[row, rank]] += pull
                counts[row, years[row, rank]] += 1
                squares[row] += pull * pull


def site_differences(records: Records, near: Neighbors, k: Array, gamma: Array) -> dict[str, Array]:
    """The variance of the log scale between each target's sites, and its degrees of freedom.

    Sites are compared at the level that each passes equally often. What chance would make of their
    differences is a sandwich over years, and is taken off.
    """
    variance = np.zeros(len(k))
    dof = np.ones(len(k))
    scratch = np.empty((2, records.observed.shape[1]))
    _between_sites(records, near.starts, near.site, k.copy(), gamma.copy(), *scratch, variance, dof)
    share = np.where(np.isnan(gamma), np.nan, _pooling_share(near, records.sizes))
    return {"site_variance": variance, "pooling_share": share, "pooling_dof": dof}


def _pooling_share(near: Neighbors, sizes: Array) -> Array:
    """The variance of a target's scale around its pool's, as a multiple of that between sites."""
    count = len(near.radius)
    target = near.target
    size = sizes[near.site]
    weight = size / np.maximum(np.bincount(target, size, count), 1)[target]
    here = near.distance < _SAME_PLACE
    elsewhere = np.bincount(target, weight * ~here, count)
    return elsewhere**2 + np.bincount(target, weight**2 * ~here, count)


@inlined
def _compared_rate(k: int, pooled: float, sites: int) -> float:
    """Somewhat commoner than the anchor, which one site reaches too seldom, yet in the tail."""
    wanted = max(3.0 * k, 20.0 * sites) / pooled
    return min(wanted, max(k / pooled, 0.25))


@kernel
def _between_sites(
    records: Records,
    starts: Array,
    sites: Array,
    k: Array,
    gamma: Array,
    counts: Array,
    common: Array,
    variance: Array,
    dof: Array,
) -> None:
    tops, years, observed, sizes = records
    for target in range(len(k)):
        pool = sites[starts[target] : starts[target + 1]]
        if len(pool) < 2 or not gamma[target] > 0:
            continue
        pooled = 0.0
        for site in pool:
            pooled += sizes[site]
        rate = _compared_rate(k[target], pooled, len(pool))
        total = total_squared = mean = square = chance = 0.0
        for year in range(len(common)):
            common[year] = 0.0
        for site in pool:
            rank = min(int(rate * sizes[site] + 0.5), k[target], tops.shape[1] - 1)
            if rank < 2 or not tops[site, rank] > 0:
                continue
            for year in range(len(counts)):
                counts[year] = 0.0
            over = 0
            while tops[site, over] > tops[site, rank]:
                counts[years[site, over]] += 1
                over += 1
            if over == 0:
                continue
            # Midway between two values, which also suits those that are rounded.
            level = 0.5 * math.log(tops[site, over - 1] * tops[site, over])
            scale = level + gamma[target] * math.log(over / sizes[site])
            total += rank
            total_squared += rank * rank
            mean += rank * scale
            square += rank * scale * scale
            for year in range(len(counts)):
                share = observed[site, year] / sizes[site]
                pull = (counts[year] / over - share) / math.sqrt(max(1 - share, 1e-3))
                chance += rank * pull * pull
                common[year] += rank * pull
        if not total * total > total_squared:
            continue
        for year in range(len(common)):
            chance -= common[year] ** 2 / total
        excess = square - mean * mean / total - gamma[target] ** 2 * chance
        variance[target] = max(excess, 0.0) / (total - total_squared / total)
        dof[target] = max(total * total / total_squared - 1, 1.0)
