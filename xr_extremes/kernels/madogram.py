"""Half the mean absolute difference of two sites' probabilities.

There are three routes: pair by pair, all pairs of two tiles, and the same on whole ranks. They
agree to the last digit, so that it does not matter which a chunk takes.
"""

import math

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.dependence import run_on_pairs
from xr_extremes.kernels.types import Array

_MOST_RANKS = 180  # The sum of their differences fits in 16 bits.


def madogram_of_pairs(
    min_size: int, first: Array, second: Array, one: Array, two: Array
) -> tuple[Array, Array]:
    """A `Statistic`, of rows that are padded to whole vectors."""
    if 6 * len(one) < len(first) * len(second):
        return run_on_pairs(_pair_by_pair, min_size, first, second, one, two)
    first, second = (np.require(table, requirements=["C", "W"]) for table in (first, second))
    years = int(np.count_nonzero(first[0] == first[0]))
    if min_size <= years <= _MOST_RANKS:
        ranks = np.zeros(first.shape[::-1], np.int16), np.zeros(second.shape[::-1], np.int16)
        if _as_ranks(first, years, ranks[0]) and _as_ranks(second, years, ranks[1]):
            totals = np.zeros((len(first), len(second)), np.uint16)
            _rank_differences(*ranks, totals)
            return run_on_pairs(_from_ranks, years, totals, totals, one, two)
    sums = np.zeros((len(first), 2, len(second)))
    _all_differences(first, second.T.copy(), sums)
    return run_on_pairs(_from_sums, min_size, sums, sums, one, two)


@inlined
def _half_mean(total: float, count: float, min_size: int) -> float:
    """A total of whole ranks sheds its rounding errors."""
    unit = 2.0 * count + 2.0
    whole = np.rint(total * unit)
    value = (
        whole / (2.0 * count * unit) if abs(total * unit - whole) < 1e-8 else total / (2.0 * count)
    )
    return value if count >= min_size else math.nan


@kernel
def _as_ranks(probabilities: Array, years: int, by_year: Array) -> bool:
    """Twice the ranks, as (year, site), if every site has just the first `years` of them."""
    unit = 2.0 * years + 2.0
    for site in range(len(probabilities)):
        fits = True
        for year in range(years):
            rank = probabilities[site, year] * unit
            fits &= (abs(rank - np.rint(rank)) < 1e-12) & (rank < unit - 1.0)
            by_year[year, site] = np.rint(rank) if fits else 0.0
        for year in range(years, probabilities.shape[1]):
            fits &= probabilities[site, year] != probabilities[site, year]
        if not fits:
            return False
    return True


@kernel
def _rank_differences(first: Array, second: Array, totals: Array) -> None:
    for i in range(len(totals)):
        line = totals[i]
        for year in range(0, len(second), 8):
            for j in range(len(line)):
                total = line[j]
                for step in range(8):
                    at = np.uint64(year + step)
                    total = np.uint16(
                        total + np.uint16(abs(np.int16(first[at, i] - second[at, j])))
                    )
                line[j] = total


@kernel
def _from_ranks(
    totals: Array, _: Array, one: Array, two: Array, years: int, value: Array, n: Array
) -> None:
    for pair in range(len(one)):
        value[pair] = totals[np.uint64(one[pair]), np.uint64(two[pair])]
    for pair in range(len(one)):
        value[pair] /= 2.0 * years * (2.0 * years + 2.0)
        n[pair] = years


@kernel
def _all_differences(first: Array, by_year: Array, sums: Array) -> None:
    """Vectorised across the second sites, four years a pass."""
    for i in range(len(first)):
        totals = sums[i, 0]
        counts = sums[i, 1]
        for year in range(0, len(by_year), 4):
            for j in range(len(totals)):
                total = totals[j]
                count = counts[j]
                for step in range(4):
                    gap = abs(first[i, np.uint64(year + step)] - by_year[np.uint64(year + step), j])
                    total += gap if gap == gap else 0.0
                    count += 1.0 if gap == gap else 0.0
                totals[j] = total
                counts[j] = count


@kernel
def _from_sums(
    sums: Array, _: Array, one: Array, two: Array, min_size: int, value: Array, n: Array
) -> None:
    for pair in range(len(one)):
        count = sums[one[pair], 1, two[pair]]
        value[pair] = _half_mean(sums[one[pair], 0, two[pair]], count, min_size)
        n[pair] = count


@kernel
def _pair_by_pair(
    first: Array, second: Array, one: Array, two: Array, min_size: int, value: Array, n: Array
) -> None:
    for pair in range(len(one)):
        total = count = 0.0
        for year in range(first.shape[1]):
            gap = abs(first[one[pair], year] - second[two[pair], year])
            total += gap if gap == gap else 0.0
            count += 1.0 if gap == gap else 0.0
        value[pair] = _half_mean(total, count, min_size)
        n[pair] = count
