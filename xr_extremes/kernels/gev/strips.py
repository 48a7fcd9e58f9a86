"""A flat work array in which a likelihood takes a strip of values at a time, so that it vectorises.

Each line holds one quantity for all values of the strip: the three predictors, the slopes of two
links, and then the gradient and the Hessian in the predictors.
"""

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum
from xr_extremes.kernels.types import Array

STRIP = 64
MU, SCALE, XI, BY_MU, BY_SCALE, GRADIENT = range(6)
HESSIAN = GRADIENT + 3
LINES = HESSIAN + 9


@inlined
def at(line: int, i: int) -> np.uint64:
    return np.uint64(line * STRIP + i)


@inlined_sum
def product_sum(work: Array, line: int, first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += work[at(line, i)] * first[i] * second[i]
    return total
