"""Statistics of pairs of sites. Each gives its values and the numbers of shared observations.

`first` and `second` have a row for each site, and `one` and `two` are the pairs' rows in them.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array

Statistic: TypeAlias = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def kendall(
    min_size: int, first: Array, second: Array, one: Array, two: Array
) -> tuple[Array, Array]:
    """Tau-a: ties count as 0 and stay in the denominator."""
    return run_on_pairs(_kendall, min_size, first, second, one, two)


def joint_exceedance(
    both_ways: bool, min_size: int, first: Array, second: Array, one: Array, two: Array
) -> tuple[Array, Array]:
    """The share of one's exceedances that two has too, from `exceedance_bits`."""
    return run_on_pairs(_joint_exceedance, min_size, first, second, one, two, both_ways)


def padded_probabilities(probabilities: Array) -> Array:
    """Rows of whole vectors, and all NaN where a site is constant and so has no ranks."""
    varies = np.fmax.reduce(probabilities, axis=1) > np.fmin.reduce(probabilities, axis=1)
    padding = ((0, 0), (0, -probabilities.shape[1] % 8))
    return np.pad(np.where(varies[:, None], probabilities, np.nan), padding, constant_values=np.nan)


def upper_quantile(values: Array, level: float) -> Array:
    """Each row's quantile, interpolated as numpy's is. NaN is missing."""
    ordered = largest(values, min(math.ceil((1 - level) * values.shape[1]) + 2, values.shape[1]))
    return quantile_from_largest(ordered, (~np.isnan(values)).sum(axis=1), level)


def quantile_from_largest(ordered: Array, n: Array, level: float) -> Array:
    place = level * np.maximum(n - 1, 0)
    rank = np.maximum(n - 1, 0) - np.floor(place).astype(np.int64)
    rows = np.arange(len(n))
    below = ordered[rows, rank].astype(float)
    above = ordered[rows, np.maximum(rank - 1, 0)]
    with np.errstate(invalid="ignore"):
        between = np.where(above > below, below + (above - below) * (place % 1), below)
    return np.where(n > 0, between, np.nan)


def exceedance_bits(values: Array, level: float) -> Array:
    """For each row, the bits of the values over its quantile, then of those that are there."""
    flags = np.stack([values > upper_quantile(values, level)[:, None], ~np.isnan(values)], axis=1)
    bits = np.packbits(np.pad(flags, ((0, 0), (0, 0), (0, -values.shape[1] % 64))), axis=2)
    return np.ascontiguousarray(bits).view(np.uint64).reshape(len(values), -1)


def lagged_exceedance(
    values: Array, level: float, earlier: list[Array], later: list[Array]
) -> tuple[Array, Array]:
    """By (row, lag), the share of `earlier` exceedances that recur `later`, and of how many."""
    above = values > upper_quantile(values, level)[:, None]
    lags = list(zip(earlier, later, strict=True))

    def followed_by(flags: Array) -> Array:
        return np.stack([(above[:, a] & flags[:, b]).sum(axis=1) for a, b in lags], axis=1)

    chances = followed_by(~np.isnan(values))
    return followed_by(above) / np.where(chances > 0, chances, np.nan), chances


def run_on_pairs(
    function: Any, min_size: int, first: Array, second: Array, one: Array, two: Array, *options: Any
) -> tuple[Array, Array]:
    outputs = np.empty(len(one)), np.empty(len(one), dtype=np.int32)
    tables = (np.require(table, requirements=["C", "W"]) for table in (first, second))
    rows = (np.require(side, np.int64, ["C", "W"]) for side in (one, two))
    function(*tables, *rows, min_size, *outputs, *options)
    return outputs


@kernel
def _kendall(
    first: Array, second: Array, one: Array, two: Array, min_size: int, value: Array, n: Array
) -> None:
    for pair in range(len(one)):
        a = first[one[pair]]
        b = second[two[pair]]
        count = total = 0
        for s in range(len(a)):
            if a[s] + b[s] == a[s] + b[s]:
                count += 1
                for t in range(len(a)):  # Both orders of each pair of years, in whole vectors.
                    product = (a[t] - a[s]) * (b[t] - b[s])
                    total += int(product > 0.0) - int(product < 0.0)
        value[pair] = total / (count * (count - 1.0)) if count >= min_size else math.nan
        n[pair] = count


@inlined
def _ones(word: np.uint64) -> np.int64:
    """The number of set bits, in the form that LLVM turns into one instruction."""
    word = word - ((word >> np.uint64(1)) & np.uint64(0x5555555555555555))
    two_bits = np.uint64(0x3333333333333333)
    word = (word & two_bits) + ((word >> np.uint64(2)) & two_bits)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56))


@kernel
def _joint_exceedance(
    first: Array,
    second: Array,
    one: Array,
    two: Array,
    min_size: int,
    value: Array,
    n: Array,
    both_ways: bool,
) -> None:
    words = first.shape[1] // 2
    for pair in range(len(one)):
        a = first[one[pair]]
        b = second[two[pair]]
        shared = both = of_one = of_two = np.int64(0)
        for w in range(words):
            shared += _ones(a[words + w] & b[words + w])
            both += _ones(a[w] & b[w])
            of_one += _ones(a[w] & b[words + w])
            of_two += _ones(b[w] & a[words + w])
        exceedances = 0.5 * (of_one + of_two) if both_ways else 1.0 * of_one
        known = (shared >= min_size) & (of_one > 0) & ((of_two > 0) | (not both_ways))
        value[pair] = both / exceedances if known else math.nan
        n[pair] = shared
