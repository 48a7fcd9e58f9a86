"""Running sums and means along the middle axis of (outer, time, cell)."""

import math
from typing import Any

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.kernels.types import UNWRITTEN, Array, read_only

_MISSING = np.float32(np.nan)


@inlined
def _written(value: float) -> Any:
    """Done here because a pass of its own would double the time."""
    return _MISSING if value == UNWRITTEN else value


def running_sums(cube: Array, steps: Array, extreme: Extreme) -> Array:
    sums = np.empty(cube.shape, cube.dtype)
    work = np.empty((extreme.window + 1, cube.shape[2]))
    divisor = float(extreme.window if extreme.mean else 1)
    _running_sums(read_only(cube), read_only(steps), divisor, work, sums)
    return sums


@kernel
def _running_sums(cube: Array, steps: Array, divisor: float, work: Array, sums: Array) -> None:
    """Sums of the windows that end at each time; NaN where a step or a value is missing.

    The steps are cut into stretches of one window, and a sum is the tail of one stretch plus the
    head of the next. So the cost does not grow with the window, nothing is ever subtracted, and
    the order of additions does not depend on where a chunk begins.
    """
    window = len(work) - 1
    cells = cube.shape[2]
    for outer in range(len(cube)):
        unbroken = 0
        for time in range(len(steps)):
            unbroken = unbroken + 1 if time > 0 and steps[time] == steps[time - 1] + 1 else 1
            place = steps[time] % window
            if place == 0 or unbroken == 1:
                # work[k] becomes the sum from place k of the last stretch; work[0] is the head.
                for i in range(cells):
                    work[0, i] = work[window, i] = 0.0
                for back in range(1, min(window, unbroken)):
                    for i in range(cells):
                        value = _written(cube[outer, time - back, i])
                        work[window - back, i] = work[window - back + 1, i] + value
            for i in range(cells):
                work[0, i] += _written(cube[outer, time, i])
                total = (work[place + 1, i] + work[0, i]) / divisor
                sums[outer, time, i] = total if unbroken >= window else math.nan
