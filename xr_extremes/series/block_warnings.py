"""Warnings of gaps and dates that spoil blocks. A message has {} for the variables' names."""

import calendar
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.time.block_plan import Blocks
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.types import is_missing_code

_FEWEST_VALUES = 300  # With fewer, a count divides the block's length by chance.
_FEWEST_BLOCKS = 3
_FEWEST_TO_JUDGE = 10  # Blocks, so that the ends of a short record are not most of them.
_LONGEST_MONTH = 31 * DAY
_ALL_BUT_A_MONTH = 0.94  # A year with more coverage lacks no month.
_ALL_MISSING = "Every block{} is NaN: none has min_coverage=%g of its values. "
_PART_OF_THE_YEAR = (
    "If the record covers part of the year, name that part with season=. If it lists only peaks, "
    "pass min_coverage=0 and the freq of their years, as 'YS-OCT'. If runs with different stamps "
    "were joined, take the blocks of each first."
)


def block_warning(
    timeline: Timeline,
    blocks: Blocks,
    min_coverage: float,
    count: xr.Variable,
    enough: xr.Variable,
    dim: Hashable,
) -> str | None:
    """Of lazy values, only what their dates tell."""
    in_memory = count.chunks is None
    stamps = np.bincount(blocks.of_time[blocks.of_time >= 0], minlength=len(blocks.expected))
    if (
        timeline.is_yearly
        and not timeline.regular
        and 0 in stamps
        and 1 < stamps.max() > np.median(stamps)
    ):
        return (
            "Some blocks{} hold two of these yearly values, and others none. If they are the peaks "
            "of water years, give those as freq, such as 'YS-OCT'."
        )
    coarser = _coarser_blocks(timeline, blocks) if min_coverage > 0.5 else 0
    if in_memory and min_coverage > 0.5 and not coarser and _may_be_thinned(blocks, enough):
        coarser = _thinned_blocks(blocks, count.where(~enough, 0), dim)
    if coarser and (not in_memory or ((count > 0) & ~enough).any()):
        return (
            f"The time step changes: {coarser} blocks have a longer one than the rest, and so too "
            f"little coverage. Resample the record to one step, or lower min_coverage."
        )
    if in_memory:
        all_missing = count.any() and not enough.any()
    else:  # Dates that are few may be those of annual peaks.
        too_few = not ((stamps / blocks.expected >= min_coverage) & (stamps > 0)).any()
        all_missing = too_few and not timeline.lists_events
    return _ALL_MISSING % min_coverage + _PART_OF_THE_YEAR if all_missing else None


def window_warning(series: xr.Variable, count: xr.Variable) -> str | None:
    """`series` has time first, and `count` is of its whole windows in each block."""
    if count.chunks is not None:
        return None
    dim = series.dims[0]
    empty = count.sum([dim]) == 0
    if not empty.any() or empty.all():
        return None
    present = series.notnull()
    adjacent = (present[1:] & present[:-1]).any([dim])
    if not (empty & ~adjacent & (present.sum([dim]) >= _FEWEST_VALUES)).any():
        return None
    return (
        "Some series{} have a longer step than the others, so no window of duration= is whole and "
        "their blocks are NaN. Take their blocks apart, after dropna('time')."
    )


def gap_warning(count: xr.Variable, enough: xr.Variable, coverage: xr.Variable) -> str | None:
    """Of windows in memory, when short gaps have cost some duration most of its blocks."""
    if count.chunks is not None:
        return None
    others = [dim for dim in count.dims if dim != "duration"]
    mostly_there = (coverage > 0.5).sum(others)
    if not ((mostly_there >= _FEWEST_TO_JUDGE) & (2 * enough.sum(others) < mostly_there)).any():
        return None
    return (
        "Most blocks{} of some duration are NaN, because a missing step spoils every window that "
        "holds it. If the gaps are short and have nothing to do with storms, lower min_coverage; "
        "block_details gives each block's coverage."
    )


def month_warning(series: xr.Variable, timeline: Timeline, kept: xr.Variable) -> str | None:
    """A year can have enough values and still lack, every time, the month of its extremes.

    `series` has time first, and `kept` is the coverage of each block that is not NaN.
    """
    dim = series.dims[0]
    if timeline.lists_events or timeline.step > _LONGEST_MONTH or kept.sizes[dim] < _FEWEST_BLOCKS:
        return None
    if kept.chunks is None:
        best = kept.fillna(0).max([name for name in kept.dims if name not in series.dims[1:]])
        suspects = ((best > 0) & (best < _ALL_BUT_A_MONTH)).transpose(*series.dims[1:]).values
        if not suspects.any():
            return None
        values = series.values[..., None][:, suspects[..., None]]  # (time, suspect), for one too.
        present = ~(np.isnan(values) | is_missing_code(values))
    else:
        present = np.ones((len(series), 1), bool)
    month = timeline.calendar.month_of(timeline.seconds) % 12
    by_month = np.array([present[month == each].sum(axis=0) for each in range(12)])
    lacking = (by_month < 0.1 * np.median(by_month, axis=0)) & (by_month.sum(axis=0) > 0)
    if not (months := np.flatnonzero(lacking[:, lacking.sum(axis=0) == 1].any(axis=1))).size:
        return None
    return (
        f"Some series{{}} lack {calendar.month_name[months[0] + 1]} in nearly every year, so their "
        f"extremes miss that month's. Fill it in, or name the rest of the year with season=."
    )


def _may_be_thinned(blocks: Blocks, enough: xr.Variable) -> bool:
    return bool(blocks.expected.max() >= 2 * _FEWEST_VALUES and enough.any() and not enough.all())


def _thinned_blocks(blocks: Blocks, count: xr.Variable, dim: Hashable) -> int:
    """The most blocks of one cell that have just every second, third or later value."""
    count = count.where(count >= _FEWEST_VALUES)
    thinned = (xr.Variable(dim, blocks.expected) % count == 0).sum([dim])
    return most if (most := int(thinned.max())) >= _FEWEST_BLOCKS else 0


def _coarser_blocks(timeline: Timeline, blocks: Blocks) -> int:
    """How many blocks are short of timestamps although theirs are evenly spread over them."""
    if not timeline.regular:
        return 0
    block = blocks.of_time
    gaps = np.diff(timeline.places)
    even = (block[2:] == block[:-2]) & (block[2:] >= 0) & (gaps[1:] == gaps[:-1]) & (gaps[1:] > 1)
    spanned = np.bincount(block[2:][even], gaps[1:][even], len(blocks.expected))
    return int(np.sum(spanned > 0.7 * blocks.expected))
