"""The few values of a year that settle the maximum of any window which starts or ends in it.

They are those that pass all before them in the year, or all after: a staircase up to the year's
maximum and down again. Of 365 independent values they are about 12. A piece of a year has all of
the whole year's that lie in it, so pieces can be reduced apart and then joined.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from xr_extremes.kernels.block_extremes import window_tiles
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.kernels.types import Array, read_only, result_type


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
    parts = [
        Staircases(np.empty(0, int), np.empty(0, np.int32), np.empty(0, result_type(values.dtype)))
    ]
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
    sizes = np.sum([part.sizes for part in parts], axis=0).reshape(-1)
    free = sizes.cumsum() - sizes
    key = np.empty(sizes.sum(), np.int32)
    value = np.empty(len(key), parts[0].value.dtype)
    for part in parts:
        own = part.sizes.ravel()
        places = np.arange(len(part.key)) + (free - part.starts[:-1]).repeat(own)
        key[places] = part.key
        value[places] = part.value
        free += own
    count = _pruned(sizes, key, value, span, np.zeros(len(key), bool))
    return Staircases(sizes.reshape(parts[0].sizes.shape), key[:count].copy(), value[:count].copy())


@kernel
def _pruned(sizes: Array, key: Array, value: Array, span: int, marks: Array) -> int:
    """Move the steps of the staircases to the front, and count them."""
    start = kept = 0
    for cell in range(len(sizes)):
        stop = start + sizes[cell]
        for backward in range(2):
            block = -1
            best = -math.inf
            for step in range(stop - start):
                i = stop - 1 - step if backward else start + step
                if key[i] // span != block or value[i] > best:
                    block = key[i] // span
                    best = value[i]
                    marks[i] = True
        sizes[cell] = 0
        for i in range(start, stop):
            if marks[i]:
                key[kept] = key[i]
                value[kept] = value[i]
                kept += 1
                sizes[cell] += 1
        start = stop
    return kept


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
