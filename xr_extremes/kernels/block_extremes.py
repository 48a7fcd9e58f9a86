"""The extreme of each block of a series, in one pass over memory in the order it lies in.

Time is the first axis.
"""

import math
from collections.abc import Iterator

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.partial_extremes import Extreme, partial_type
from xr_extremes.kernels.running_sums import running_sums
from xr_extremes.kernels.storms import NEIGHBOUR, OUTSIDE, largest_peaks
from xr_extremes.kernels.totals import largest_totals
from xr_extremes.kernels.types import UNWRITTEN, Array, is_missing_code, read_only, result_type

_TILE_VALUES = 2**19  # What is copied at a time, where values must be cast, packed or summed.
_MISSING = np.float32(np.nan)
_OVER_THE_CODES = np.float32(-99.5)
_FEW_CELLS = 8  # Under this a loop across cells is too short to vectorise.


def reduce_blocks(values: Array, plan: Array, extreme: Extreme) -> Array:
    """Partial results for the blocks that `plan` names, in their order.

    `plan` has (block, step, row) for each time, in time order; a negative block is left out.
    """
    block, steps, rows = plan.reshape(len(plan), 3).T
    touched = np.unique(block[block >= 0])
    local = np.where(block >= 0, np.searchsorted(touched, block), -1)
    axes = sorted(range(values.ndim), key=lambda axis: -abs(values.strides[axis]))
    laid = values.transpose(axes)
    time_axis = axes.index(0)
    before = laid.shape[:time_axis]
    after = laid.shape[time_axis + 1 :]
    cube = laid.reshape(math.prod(before), len(values), math.prod(after))

    dtype = result_type(values.dtype)
    partial = np.empty((len(cube), len(touched), cube.shape[2]), partial_type(dtype, extreme))
    pieces = _tiles(cube, whole=extreme.window == 1 and cube.dtype == dtype)
    if _needs_only_totals(cube, extreme):
        pieces = [] if _fill_totals(cube, local, steps, extreme, partial) else pieces
    for outer, inner in pieces:
        tile = np.ascontiguousarray(cube[outer, :, inner], dtype)
        if extreme.window > 1 or extreme.ranks:
            tile = _windows(tile, steps, extreme)
        target = partial[outer, :, inner]
        best, count, row, suspect = _search(tile, local, len(touched), extreme)
        if suspect and extreme.window == 1:
            tile = _without_codes(tile, extreme.sign)
            best, count, row, _ = _search(tile, local, len(touched), extreme)
        target["best"] = best
        target["count"] = count
        if extreme.track_rows:
            target["row"] = rows[row]
        if extreme.ranks:
            own = np.where(block == NEIGHBOUR, NEIGHBOUR, np.maximum(local, OUTSIDE))
            wanted = (len(touched), extreme.sign, extreme.ranks, extreme.reach)
            target["peaks"], target["least"] = largest_peaks(read_only(tile), own, steps, *wanted)
        if extreme.least_stride:
            used = np.flatnonzero(local >= 0)
            place, stride = _strides(
                tile, used, steps, np.asarray(count.any(axis=1)), extreme.least_stride
            )
            target["place"] = place[:, None]
            target["stride"] = stride[:, None]
    return partial.reshape(*before, len(touched), *after).transpose(np.argsort(axes))


def _needs_only_totals(cube: Array, extreme: Extreme) -> bool:
    plain = not (extreme.track_rows or extreme.ranks or extreme.least_stride)
    laid_out = cube.flags.c_contiguous and cube.dtype == result_type(cube.dtype)
    return extreme.window > 1 and plain and laid_out and cube.shape[2] >= _FEW_CELLS


def _fill_totals(cube: Array, local: Array, steps: Array, extreme: Extreme, partial: Array) -> bool:
    """The quick way, which never stores the running sums. It gives up if there may be codes."""
    low = float(_OVER_THE_CODES) if extreme.sign > 0 else -np.inf
    wanted = (partial.shape[1], extreme.window, extreme.sign)
    if (totals := largest_totals(read_only(cube), local, steps, *wanted, low)) is None:
        return False
    best, partial["count"] = totals
    partial["best"] = best / extreme.window if extreme.mean else best
    return True


def window_tiles(values: Array, steps: Array, extreme: Extreme) -> Iterator[Array]:
    """The running sums of (time, cell), a few cells at a time, with NaN for all that is missing."""
    for _, inner in _tiles(values[None], whole=False):
        tile = np.ascontiguousarray(values[None, :, inner], result_type(values.dtype))
        tile = _windows(tile, steps, extreme)[0]
        unwritten = np.fmax.reduce(tile, axis=None) >= UNWRITTEN
        yield _without_codes(tile, -1) if unwritten else tile


def _windows(tile: Array, steps: Array, extreme: Extreme) -> Array:
    if _may_hold_codes(tile, extreme.sign):
        tile = _without_codes(tile, extreme.sign)
    return running_sums(tile, np.ascontiguousarray(steps), extreme) if extreme.window > 1 else tile


def _strides(
    cube: Array, rows: Array, steps: Array, filled: Array, least: int
) -> tuple[Array, Array]:
    """Each cell's first place, and the divisor of its gaps, or 1 once that is under `least`.

    The first few values settle most cells, so the rest are read in growing slabs.
    """
    place, stride = np.zeros((2, *filled.shape), np.int64)
    started = np.zeros(filled.shape, bool)
    if len(rows) > 1 and steps[rows[1]] - steps[rows[0]] < least:
        pair = cube[:, rows[:2]]
        stride[(pair == pair).all(axis=1)] = 1
    outer, inner = np.nonzero(filled & (stride == 0))
    start = 0
    while len(outer) and start < len(rows):
        slab = rows[start : start + max(min(start, _TILE_VALUES // len(outer)), 2)]
        values = cube[outer[:, None], slab, inner[:, None]]
        present = values == values
        cells = (outer, inner)
        place[cells] = np.where(started[cells], place[cells], steps[slab][present.argmax(axis=1)])
        started[cells] |= present.any(axis=1)
        gaps = (steps[slab] - place[cells][:, None]) * present
        divisor = np.gcd(np.gcd.reduce(gaps, axis=1), stride[cells])
        dense = (divisor > 0) & (divisor < least)
        stride[cells] = np.where(dense, 1, divisor)
        outer = outer[~dense]
        inner = inner[~dense]
        start += len(slab)
    return place, stride


def _may_hold_codes(values: Array, sign: int) -> bool:
    return sign > 0 and bool(np.fmin.reduce(values, axis=None) < _OVER_THE_CODES)


def _without_codes(values: Array, sign: int) -> Array:
    """A -9999 is no maximum, but it would count as a day observed."""
    codes = (values == UNWRITTEN) | (sign > 0 and is_missing_code(values))
    return np.where(codes, _MISSING, values) if codes.any() else values


def _tiles(cube: Array, whole: bool) -> list[tuple[slice, slice]]:
    outer, length, inner = cube.shape
    if whole and cube.flags.c_contiguous:
        return [(slice(None), slice(None))]
    width = max(min(inner, max(_TILE_VALUES // length, 64)), 1)
    depth = max(_TILE_VALUES // (length * width), 1)
    return [
        (slice(i, i + depth), slice(j, j + width))
        for i in range(0, outer, depth)
        for j in range(0, inner, width)
    ]


def _search(
    cube: Array, local: Array, blocks: int, extreme: Extreme
) -> tuple[Array, Array, Array, bool]:
    """The best values, counts and rows, and whether any value may be a code or unwritten."""
    shape = (len(cube), blocks, cube.shape[2])
    best = np.full(shape, -np.inf, cube.dtype)
    count = np.zeros(shape, np.int32)
    row = np.zeros(shape, np.int32)
    sign = cube.dtype.type(extreme.sign)
    edges = np.flatnonzero(np.diff(local, prepend=-2, append=-2))
    runs = np.stack([local[edges[:-1]], edges[:-1], edges[1:]], axis=1)
    loop = _across_cells if cube.shape[2] >= _FEW_CELLS else _along_time
    floor = cube.dtype.type(_OVER_THE_CODES if sign > 0 else -UNWRITTEN / 2)
    runs = runs[runs[:, 0] >= 0]
    very_low = loop(read_only(cube), runs, sign, floor, extreme.track_rows, best, count, row)
    return best, count, row, bool(very_low or best.max(initial=0) >= UNWRITTEN)


@kernel
def _across_cells(
    cube: Array,
    runs: Array,
    sign: float,
    floor: float,
    track_rows: bool,
    best: Array,
    count: Array,
    row: Array,
) -> bool:
    very_low = np.int32(0)
    for outer in range(len(cube)):
        for run in range(len(runs)):
            block = runs[run, 0]
            start = runs[run, 1]
            stop = runs[run, 2]
            tops = best[outer, block]
            counts = count[outer, block]
            rows = row[outer, block]
            # Four steps a pass, so that loading and storing the results costs less than the data.
            while start + 4 <= stop and not track_rows:
                for i in range(len(tops)):
                    top = tops[i]
                    seen = counts[i]
                    for step in range(4):
                        value = sign * cube[outer, np.uint64(start + step), i]
                        very_low = np.int32(very_low | np.int32(value < floor))
                        top = value if value > top else top
                        seen = np.int32(seen + (value == value))
                    tops[i] = top
                    counts[i] = seen
                start += 4
            for time in range(start, stop):
                values = cube[outer, time]
                for i in range(len(values)):
                    value = sign * values[i]
                    very_low = np.int32(very_low | np.int32(value < floor))
                    rows[i] = time if (value > tops[i]) | (counts[i] == 0) else rows[i]
                    tops[i] = value if value > tops[i] else tops[i]
                    counts[i] += np.int32(value == value)
    return bool(very_low)


@kernel
def _along_time(
    cube: Array,
    runs: Array,
    sign: float,
    floor: float,
    track_rows: bool,
    best: Array,
    count: Array,
    row: Array,
) -> bool:
    very_low = np.int32(0)
    for outer in range(len(cube)):
        for i in range(cube.shape[2]):
            for run in range(len(runs)):
                block = runs[run, 0]
                start = runs[run, 1]
                stop = runs[run, 2]
                top = best[outer, block, i]
                seen = count[outer, block, i]
                before = top
                seen_before = seen
                for time in range(np.uint64(start), np.uint64(stop)):
                    value = sign * cube[outer, time, i]
                    top = value if value > top else top
                    seen += value == value
                    very_low = np.int32(very_low | np.int32(value < floor))
                best[outer, block, i] = top
                count[outer, block, i] = seen
                if track_rows & ((top > before) | (seen_before == 0)):
                    while start < stop - 1 and sign * cube[outer, start, i] != top:
                        start += 1
                    row[outer, block, i] = start
    return bool(very_low)
