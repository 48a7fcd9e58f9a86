"""The L-moments of sorted samples, and how much each value pulls on them."""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array, Status

# The first four L-moments are this times the probability-weighted moments.
LEGENDRE = np.array([[1, 0, 0, 0], [-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]], float)
_MOST_SKEWED = 0.95  # Past this one value sets all the L-moments.


class LMoments(NamedTuple):
    """Of each row. What the sample is too short for is NaN."""

    l1: Array
    l2: Array
    t3: Array
    t4: Array
    t5: Array
    n: Array
    varied: Array  # Whether there are three distinct values.

    def status(self, min_size: int) -> Array:
        """Of a fit to them."""
        irregular = ~(self.varied & (np.abs(self.t3) < _MOST_SKEWED))
        faults = [self.n == 0, self.n < min_size, ~(self.l2 > 0), irregular]
        statuses = [Status.NO_DATA, Status.TOO_FEW, Status.DEGENERATE, Status.NO_MAXIMUM]
        return np.select(faults, statuses)


def sample_lmoments(ordered: Array) -> LMoments:
    """Rows rise, and end in their NaNs."""
    count = len(ordered)
    moments = LMoments._make(
        [*np.full((5, count), np.nan), np.zeros(count, np.int64), np.zeros(count, bool)]
    )
    _sum_rows(np.ascontiguousarray(ordered, float), moments)
    return moments


@kernel
def _sum_rows(ordered: Array, moments: LMoments) -> None:
    for row in range(len(ordered)):
        y = ordered[row]
        n = len(y)
        while n > 0 and y[n - 1] != y[n - 1]:
            n -= 1
        moments.n[row] = n
        if n == 0 or not y[n - 1] - y[0] < math.inf:
            continue
        median = y[n // 2]
        b0 = b1 = b2 = b3 = b4 = rank = 0.0
        between = False
        for i in range(n):
            between |= (y[i] > y[0]) & (y[i] < y[n - 1])
            gap = y[i] - median
            twice = rank * (rank - 1.0) * gap
            b0 += gap
            b1 += rank * gap
            b2 += twice
            b3 += (rank - 2.0) * twice
            b4 += (rank - 2.0) * (rank - 3.0) * twice
            rank += 1.0
        b0 /= n
        b1 /= n * (n - 1.0)
        b2 /= n * (n - 1.0) * (n - 2.0)
        b3 /= n * (n - 1.0) * (n - 2.0) * (n - 3.0)
        b4 /= n * (n - 1.0) * (n - 2.0) * (n - 3.0) * (n - 4.0)
        spread = 2.0 * b1 - b0
        moments.l1[row] = median + b0
        # A spread of a few rounding errors is a constant that went through arithmetic.
        if n > 1 and not y[n - 1] - y[0] > 1e-14 * abs(median):
            moments.l2[row] = 0.0
            continue
        moments.l2[row] = spread
        moments.t3[row] = (6.0 * (b2 - b1) + b0) / spread
        moments.t4[row] = (20.0 * b3 - 30.0 * b2 + 12.0 * b1 - b0) / spread
        moments.t5[row] = (70.0 * b4 - 140.0 * b3 + 90.0 * b2 - 20.0 * b1 + b0) / spread
        moments.varied[row] = between


def rank_weights(ranks: Array, n: Array | int) -> Array:
    """Of the value of each rank, from 0, in the first four L-moments, along a new first axis."""
    products = [np.ones(np.broadcast(ranks, n).shape) / n]
    for order in range(1, 4):
        products.append(products[-1] * (ranks - order + 1) / (n - order))
    return np.stack([sum(map(np.multiply, row, products)) for row in LEGENDRE])


def leaving_each_out(values: Array) -> Array:
    """The first four L-moments of each row without each of its values, as (4, row, value).

    Those under the value that is left out keep their ranks, and those over it lose one.
    """
    order = np.argsort(values, axis=1, kind="stable")
    ordered = np.take_along_axis(values, order, axis=1)
    missing = np.isnan(ordered)
    ordered = np.where(missing, 0.0, ordered)
    others = (~missing).sum(axis=1, keepdims=True) - 1
    ranks = np.arange(values.shape[1])
    with np.errstate(all="ignore"):
        kept = rank_weights(ranks, others) * ordered
        lowered = (rank_weights(ranks - 1, others) * ordered).cumsum(axis=2)
        sums = kept.cumsum(axis=2) - kept + lowered[..., -1:] - lowered
    result = np.empty(sums.shape)
    np.put_along_axis(result, order[None], np.where(missing, np.nan, sums), axis=2)
    return result
