"""The peaks of the largest storms of each block.

A peak is a value that no other within a given reach passes; of equals the first stands. That takes
no threshold, and each value is settled by its neighbours alone, so a series can be cut anywhere.
"""

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.types import UNWRITTEN, Array

OUTSIDE = -1  # In place of its block, for a time that is in none.
NEIGHBOUR = -2  # For a time that is in a block, and that another piece of the series reduces.


def largest_peaks(
    cube: Array, block: Array, steps: Array, blocks: int, sign: int, ranks: int, reach: int
) -> tuple[Array, Array]:
    """From (outer, time, inner), each block's signed peaks and its least signed value.

    The peaks fall along a last axis, and end in -inf where there are fewer than `ranks`.
    """
    peaks = np.full((len(cube), blocks, ranks, cube.shape[2]), -np.inf, cube.dtype)
    least = np.full((len(cube), blocks, cube.shape[2]), np.inf, cube.dtype)
    _keep_peaks(cube, block, np.array(steps), reach, cube.dtype.type(sign), peaks, least)
    return np.moveaxis(peaks, 2, -1), least


def merged_peaks(first: Array, second: Array) -> Array:
    both = np.sort(np.concatenate([first, second], axis=-1), axis=-1)
    return both[..., ::-1][..., : first.shape[-1]]


@inlined
def _is_peak(series: Array, block: Array, steps: Array, time: int, reach: int, sign: float) -> bool:
    value = sign * series[time]
    tied = False
    stands_out = False
    for direction in (-1, 1):
        other = time + direction
        while 0 <= other < len(series) and abs(steps[other] - steps[time]) <= reach:
            if block[other] != OUTSIDE and series[other] != UNWRITTEN:
                rival = sign * series[other]
                if rival > value or (rival == value and direction < 0):
                    return False
                tied |= rival == value
                stands_out |= rival < value
            other += direction
    return stands_out or not tied  # The first day of a dry spell after a gap is no storm.


@kernel
def _keep_peaks(
    cube: Array, block: Array, steps: Array, reach: int, sign: float, peaks: Array, least: Array
) -> None:
    last = peaks.shape[2] - 1
    for outer in range(len(cube)):
        for time in range(len(block)):
            if block[time] < 0:
                continue
            values = cube[outer, time]
            kept = peaks[outer, block[time]]
            to_beat = kept[last]
            lows = least[outer, block[time]]
            for i in range(len(values)):
                value = sign * values[i]
                lows[i] = value if value < lows[i] else lows[i]
                if value > to_beat[i] and _is_peak(
                    cube[outer, :, i], block, steps, time, reach, sign
                ):
                    rank = last
                    while rank > 0 and kept[rank - 1, i] < value:
                        kept[rank, i] = kept[rank - 1, i]
                        rank -= 1
                    kept[rank, i] = value
