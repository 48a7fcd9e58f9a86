"""The maxima of all windows of a year, from each year's staircase."""

import dataclasses
import math

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.staircases import Staircases
from xr_extremes.kernels.types import Array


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
