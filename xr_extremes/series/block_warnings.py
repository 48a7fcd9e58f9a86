"""What is wrong with the dates, when blocks are lost. A message has {} for the variables' names."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.time.block_plan import Blocks
from xr_extremes.core.time.timeline import Timeline

_FEWEST_VALUES = 300  # With fewer, a count divides the block's length by chance.
_FEWEST_BLOCKS = 3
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
