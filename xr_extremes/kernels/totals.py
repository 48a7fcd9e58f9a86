"""Each block's largest running sum, in one pass that stores none of the sums.

They are added in the order of `block_extremes._running_sums`, so both ways give the same digits.
"""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import UNWRITTEN, Array

_WORK_VALUES = 131_072  # They stay in the processor's cache, and long rows are quick to read.


def largest_totals(
    cube: Array, blocks: Array, steps: Array, count: int, window: int, sign: int, low: float
) -> tuple[Array, Array] | None:
    """The signed sums and their numbers as (outer, block, cell), from (outer, time, cell).

    It is None if any value is under `low` or unwritten. A negative block is left out.
    """
    shape = (len(cube), count + 1, cube.shape[2])  # The last block takes what is left out.
    best = np.full(shape, -np.inf)
    counts = np.zeros(shape, np.int32)
    work = np.empty((window + 1, min(max(_WORK_VALUES // window, 64), cube.shape[2])))
    blocks = np.where(blocks < 0, count, blocks)
    limits = np.array([low, UNWRITTEN], cube.dtype)
    if not _largest_totals(cube, blocks, np.array(steps), float(sign), limits, work, best, counts):
        return None
    return best[:, :-1], counts[:, :-1]


@kernel
def _largest_totals(
    cube: Array,
    blocks: Array,
    steps: Array,
    sign: float,
    limits: Array,
    work: Array,
    best: Array,
    counts: Array,
) -> bool:
    window = len(work) - 1
    low = limits[0]
    high = limits[1]
    head = work[0]
    one = sign * sign  # Without it LLVM stores under a mask, which is slow on AMD.
    for outer in range(len(cube)):
        for first in range(0, cube.shape[2], len(head)):
            last = min(first + len(head), cube.shape[2])
            unbroken = 0
            for time in range(len(steps)):
                unbroken = unbroken + 1 if time > 0 and steps[time] == steps[time - 1] + 1 else 1
                place = steps[time] % window
                if place == 0 or unbroken == 1:
                    for i in range(len(head)):
                        head[i] = work[window, i] = 0.0
                    for back in range(1, min(window, unbroken)):
                        earlier = cube[outer, time - back, first:last]
                        longer = work[window - back]
                        shorter = work[window - back + 1]
                        for i in range(len(earlier)):
                            longer[i] = shorter[i] + earlier[i]
                values = cube[outer, time, first:last]
                block = blocks[time] if unbroken >= window else best.shape[1] - 1
                tail = work[place + 1]
                tops = best[outer, block, first:last]
                seen = counts[outer, block, first:last]
                suspect = np.int32(0)
                for i in range(len(values)):
                    value = values[i]
                    suspect = np.int32(suspect | np.int32((value < low) | (value == high)))
                    ahead = head[i] + value
                    total = sign * (tail[i] + ahead)
                    head[i] = ahead
                    tops[i] = one * (total if total > tops[i] else tops[i])
                    seen[i] += np.int32(total == total)
                if suspect:
                    return False
    return True
