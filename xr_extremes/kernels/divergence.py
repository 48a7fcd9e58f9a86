"""Naveau's divergence between two samples' upper tails, with its permutation test."""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array, Status


class Comparison(NamedTuple):
    """Which columns are compared, the unit that each moves with, and the samples that units are in.

    `members` is (draw, sample, unit), and its first draw is how they really are.
    """

    columns: Array
    unit: Array
    members: Array

    @classmethod
    def shuffled(
        cls, columns: Array, unit: Array, first: Array, second: Array, draws: int, seed: int
    ) -> "Comparison":
        """The units trade places. `first` and `second` mark each sample's; some are in both."""
        units = np.tile(np.arange(len(first)), (draws + 1, 1))
        order = np.random.default_rng(seed).permuted(units, axis=1)
        order[0] = np.arange(len(first))
        return cls(columns, unit, np.stack([first[order], second[order]], axis=1))

    @classmethod
    def paired(cls, columns: Array, unit: Array, pairs: int, draws: int, seed: int) -> "Comparison":
        """Unit i trades places with unit i + pairs alone, as two places' same year should."""
        swap = np.random.default_rng(seed).random((draws + 1, pairs)) < 0.5
        swap[0] = False
        first = np.hstack([~swap, swap])
        return cls(columns, unit, np.stack([first, ~first], axis=1))


def compare_tails(
    values: Array, threshold: float, level: float, comparison: Comparison, min_size: int
) -> tuple[float, ...]:
    """The divergence, its p-value and 95% null quantile, the threshold, two counts and a status.

    A NaN threshold is the quantile at `level` of both samples together, which no permutation
    changes.
    """
    values = values[comparison.columns]
    members = comparison.members
    if not (known := values[~np.isnan(values)]).size:
        return math.nan, math.nan, math.nan, threshold, 0, 0, Status.NO_DATA
    if math.isnan(threshold) and not math.isnan(level):
        with np.errstate(invalid="ignore"):
            threshold = float(np.quantile(known, level))
    over = np.flatnonzero(values > threshold)
    over = over[np.argsort(values[over], kind="stable")]
    ordered = values[over]
    unit = comparison.unit[over]
    sizes = members @ np.bincount(unit, minlength=members.shape[2])
    untested = (math.nan, math.nan, math.nan, threshold, *sizes[0])
    if np.isinf(known).any():
        return *untested, Status.DEGENERATE
    if sizes[0].min() < min_size:
        return *untested, Status.TOO_FEW
    if ordered[0] == ordered[-1]:
        return *untested, Status.DEGENERATE
    by_draw = np.empty(len(members))
    ends = np.append(ordered[1:] > ordered[:-1], True)
    _divergences(unit, ends, members, sizes, np.log(np.arange(1, len(over) + 2)), by_draw)
    null = by_draw[1:][np.isfinite(by_draw[1:])]
    p_value = (1 + np.count_nonzero(null >= by_draw[0] - 1e-12)) / (1 + len(null))
    critical = np.quantile(null, 0.95) if null.size else math.nan
    return by_draw[0], p_value, critical, threshold, *sizes[0], Status.OK


def adjusted_for_false_discoveries(p_values: Array) -> Array:
    """Benjamini and Hochberg's adjustment of each row. NaN is no test."""
    order = np.argsort(p_values, axis=1)
    ordered = np.take_along_axis(p_values, order, axis=1)
    tests = np.isfinite(ordered).sum(axis=1)[:, None]
    scaled = ordered * tests / np.arange(1, ordered.shape[1] + 1)
    adjusted = np.empty(ordered.shape)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(scaled[:, ::-1], axis=1)[:, ::-1], axis=1)
    return adjusted


@kernel
def _divergences(
    unit: Array, ends: Array, members: Array, sizes: Array, log_next: Array, by_draw: Array
) -> None:
    """`ends` marks the last of each run of tied values, and log_next[k] is log(k + 1)."""
    for draw in range(len(by_draw)):
        first = members[draw, 0]
        second = members[draw, 1]
        n = sizes[draw, 0]
        m = sizes[draw, 1]
        x_left = n
        y_left = m
        x_tied = y_tied = 0
        x_sum = y_sum = 0.0
        for i in range(len(unit)):
            x_tied += first[np.uint64(unit[i])]
            y_tied += second[np.uint64(unit[i])]
            if ends[i]:
                x_left -= x_tied
                y_left -= y_tied
                x_sum += x_tied * log_next[np.uint64(y_left)]
                y_sum += y_tied * log_next[np.uint64(x_left)]
                x_tied = y_tied = 0
        by_draw[draw] = log_next[m] - x_sum / n + log_next[n] - y_sum / m - 2.0
