"""The few values of a year that settle the maximum of any window which starts or ends in it.

They are those that pass all before them in the year, or all after: a staircase up to the year's
maximum and down again. Of 365 independent values they are about 12. A piece of a year has all of
the whole year's that lie in it, so pieces can be reduced apart and then joined.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from xr_extremes.kernels.block_extremes import Extreme, read_only, window_tiles
from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.types import Array


@dataclasses.dataclass
class Staircases:
    """Those of some cells, end to end. No tuple, so that numpy holds it as one object."""

    sizes: Array  # How many values each cell has, in the cells' shape.
    key: Array  # A value's block times the span, plus its step within the block.
    value: Array  # Signed, so that the large ones are extreme.

    @property
    def starts(self) -> Array:
        return np.append(0, self.sizes.cumsum())

    def by_cell(self) -> Array:
        starts = self.starts.tolist()
        cells = np.empty(self.sizes.size, object)
        for cell, size in enumerate(self.sizes.reshape(-1, 1)):
            own = slice(starts[cell], starts[cell + 1])
            cells[cell] = Staircases(size, self.key[own], self.value[own])
        return cells.reshape(self.sizes.shape)


def side_by_side(parts: Sequence[Staircases]) -> Staircases:
    """Of other cells each."""
    fields = zip(*((part.sizes.ravel(), part.key, part.value) for part in parts), strict=True)
    return Staircases(*map(np.concatenate, fields))


def staircases_of(values: Array, plan: Array, span: int, extreme: Extreme) -> Staircases:
    """`values` have time first. `plan` has each time's key, negative to leave it out, and step."""
    key, steps = plan.T
    edges = np.flatnonzero(np.diff(np.where(key < 0, -1, key // span), prepend=-2, append=-2))
    runs = np.stack([edges[:-1], edges[1:]], axis=1)[key[edges[:-1]] >= 0]
    parts = []
    for tile in window_tiles(values.reshape(len(values), -1), steps, extreme):
        marks = np.zeros(tile.shape, bool)
        sign = tile.dtype.type(extreme.sign)
        _mark_steps(read_only(tile), runs, sign, np.empty(tile.shape[1], tile.dtype), marks)
        time, cell = np.divmod(np.flatnonzero(marks), tile.shape[1])
        order = np.argsort(cell.astype(np.uint16), kind="stable")
        sizes = np.bincount(cell, minlength=tile.shape[1])
        kept = (sign * tile[time, cell])[order]
        parts.append(Staircases(sizes, key[time[order]].astype(np.int32), kept))
    whole = side_by_side(parts)
    return dataclasses.replace(whole, sizes=whole.sizes.reshape(values.shape[1:]))


def one_after_another(parts: Sequence[Staircases], span: int) -> Staircases:
    """Of the same cells at later and later times, less what only a piece of a year needed."""
    count = parts[0].sizes.size
    cell = np.concatenate([np.arange(count).repeat(part.sizes.ravel()) for part in parts])
    order = np.argsort(cell, kind="stable")
    whole = side_by_side(parts)
    cell = cell[order]
    key = whole.key[order]
    value = whole.value[order]
    edges = np.flatnonzero((np.diff(cell) != 0) | (np.diff(key // span) != 0)) + 1
    runs = np.stack([np.append(0, edges), np.append(edges, len(key))], axis=1)
    marks = np.zeros((len(key), 1), bool)
    _mark_steps(
        read_only(value[:, None]), runs, value.dtype.type(1), np.empty(1, value.dtype), marks
    )
    kept = marks[:, 0]
    sizes = np.bincount(cell[kept], minlength=count).reshape(parts[0].sizes.shape)
    return Staircases(sizes, key[kept], value[kept])


@kernel
def _mark_steps(values: Array, runs: Array, sign: float, best: Array, marks: Array) -> None:
    for run in range(len(runs)):
        for backward in range(2):
            for i in range(len(best)):
                best[i] = -math.inf
            for step in range(runs[run, 1] - runs[run, 0]):
                time = runs[run, 1] - 1 - step if backward else runs[run, 0] + step
                row = values[time]
                marked = marks[time]
                for i in range(len(best)):
                    value = sign * row[i]
                    marked[i] |= value > best[i]
                    best[i] = value if value > best[i] else best[i]


@dataclasses.dataclass
class WindowMaxima:
    """Distinct maxima, as (cell, any), and how many years' worth of windows have each."""

    value: Array
    weight: Array  # 0 past a cell's last.
    pair: Array  # The number of the pair of neighbouring years that the windows lie in.
    turned: Array  # Whether they start in the later of the two, and end in the earlier.


def window_maxima(stairs: Staircases, usable: Array, lengths: Array, wrap: bool) -> WindowMaxima:
    """Of every window of a year, with the `usable` (cell, block) joined end to end.

    Each pair of neighbours is also turned round, which closes it into a circle. With `wrap` the
    last and the first are neighbours too.
    """
    # Each value of a staircase gives at most one maximum in each of two pairs, both ways round.
    shape = (len(usable), 4 * int(stairs.sizes.max()) + 1)
    outputs = (np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape, bool))
    used = np.zeros(len(usable), np.int64)
    table = (stairs.starts, stairs.key.astype(np.int64), stairs.value.astype(float))
    work = np.empty((len(lengths), 3), np.int64)
    _window_maxima(table, np.array(usable, order="C"), lengths, wrap, work, outputs, used)
    return WindowMaxima(*(output[:, : max(used.max(), 1)] for output in outputs))


@inlined
def _top(value: Array, block: Array) -> int:
    """Where the way down starts."""
    top = block[1]
    for i in range(block[1], block[2]):
        top = i if value[i] >= value[top] else top
    return top


@inlined
def _slide(
    key: Array,
    value: Array,
    first: Array,
    second: Array,
    span: int,
    length: int,
    maxima: Array,
    weights: Array,
) -> int:
    """Windows that start in one block and end in the other, each given as (number, start, stop)."""
    leaving = _top(value, first)
    coming = second[1]
    entered = -math.inf
    count = start = 0
    while start < length:
        while leaving < first[2] and key[leaving] % span < start:
            leaving += 1
        while coming < second[2] and key[coming] % span < start:
            entered = max(entered, value[coming])
            coming += 1
        stop = length
        top = entered
        if leaving < first[2]:
            stop = min(stop, key[leaving] % span + 1)
            top = max(top, value[leaving])
        if coming < second[2]:
            stop = min(stop, key[coming] % span + 1)
        if top > -math.inf:
            if count == 0 or maxima[count - 1] != top:
                maxima[count] = top
                count += 1
            weights[count - 1] += (stop - start) / length
        start = stop
    return count


@kernel
def _window_maxima(
    table: tuple[Array, ...],
    usable: Array,
    lengths: Array,
    wrap: bool,
    blocks: Array,
    outputs: tuple[Array, ...],
    used: Array,
) -> None:
    starts, key, value = table
    maxima, weights, pairs, turned = outputs
    span = 0
    for length in lengths:
        span = max(span, length)
    for cell in range(len(usable)):
        count = 0
        for i in range(starts[cell], starts[cell + 1]):
            if usable[cell, key[i] // span]:
                if count == 0 or blocks[count - 1, 0] != key[i] // span:
                    blocks[count, 0] = key[i] // span
                    blocks[count, 1] = i
                    count += 1
                blocks[count - 1, 2] = i + 1
        for pair in range(count if wrap else count - 1):
            for turn in range(2):
                first = blocks[(pair + turn) % count]
                second = blocks[(pair + 1 - turn) % count]
                at = used[cell]
                free = (maxima[cell, at:], weights[cell, at:])
                used[cell] += _slide(key, value, first, second, span, lengths[first[0]], *free)
                for i in range(at, used[cell]):
                    pairs[cell, i] = pair
                    turned[cell, i] = turn == 1
        if count > 1 and not wrap:  # The last window is the last block itself.
            last = blocks[count - 1]
            maxima[cell, used[cell]] = value[_top(value, last)]
            weights[cell, used[cell]] = 1 / lengths[last[0]]
            pairs[cell, used[cell]] = count - 2
            used[cell] += 1
