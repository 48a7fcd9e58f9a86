"""Years of zero flow, as a point mass beside the law of the other years.

The mass lies at the mild end of floods and at the extreme end of low flows, which are mirrored.
In a cell whose "zero_probability" is NaN, zero is a value like any other.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import TypeAlias

import numpy as np

from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells

# From cells, Gumbel's variates as (cell, period) and a confidence, to the upper tail's limits.
Limits: TypeAlias = Callable[[Cells, Array, float], Array]
_TURNS = np.radians([0, 20, 40, 60, 80])
_UNGAUGED_YEARS = 5  # What the share of a region's gauges is worth at a place that has none.
_FARTHEST = (-2.0, 16.0)  # The variates that bands are made for.


def split_off(values: Array, sign: Array, wanted: Array) -> tuple[Array, Array]:
    """The upper tail's values less their zeros, and each row's share of those.

    A row that is not `wanted` stays whole. One that has a negative flow is spoilt.
    """
    flows = values * sign[:, None]
    zero = (flows == 0) & wanted[:, None]
    share = zero.sum(axis=1) / np.maximum((flows == flows).sum(axis=1), 1)
    kept = np.where((flows < 0) & wanted[:, None], np.inf, values)
    return np.where(zero, np.nan, kept), np.where(wanted, share, np.nan)


def among_flows(u: Array, share: Array, sign: Array) -> Array:
    """From the variate of all years to that of the years with flow; infinite in the mass."""
    with np.errstate(all="ignore"):
        survival = (-np.expm1(-np.exp(-u)) - share * (sign < 0)) / (1 - share)
        return np.where(share > 0, -np.log(np.abs(np.log1p(-np.clip(survival, 0, 1)))), u)


def among_all(u: Array, flow: Array, cells: Cells, counted: float) -> Array:
    """The inverse of `among_flows`. At a flow of zero, `counted` of the mass is more extreme."""
    share = cells["zero_probability"]
    low = cells["sign"] < 0
    with np.errstate(all="ignore"):
        beyond = np.where(flow == 0, counted, low)
        survival = (1 - share) * -np.expm1(-np.exp(-u)) + share * beyond
        survival = np.where(flow < 0, ~low, np.minimum(survival, 1))
        return np.where(np.isnan(share), u, -np.log(np.abs(np.log1p(-survival))))


def floored(upper: Array, u: Array, share: Array, sign: Array) -> Array:
    """No flow is under zero, and those in the mass are zero."""
    flow = np.where(
        (u * sign == -np.inf) & (share > 0) & ~np.isnan(upper), 0, np.maximum(sign * upper, 0)
    )
    return np.where(np.isnan(share), upper, sign * flow)


def limits_with_zeros(limits: Limits, cells: Cells, u: Array, confidence: float) -> Array:
    """The farthest that the errors of the share and of the law reach together.

    They are independent, so their normal scores lie on a circle.
    """
    share = cells["zero_probability"][:, None, None]
    ends = floored(limits(cells, u, confidence), u[..., None], share, cells["sign"][:, None, None])
    if not (dry := cells["zero_probability"] > 0).any():
        return ends
    cells = {name: values[dry] for name, values in cells.items()}
    sign = cells["sign"][:, None]
    score = NormalDist().inv_cdf((1 + confidence) / 2)
    for side, direction in enumerate((-1, 1)):
        reached = []
        for turn in _TURNS:
            moved = _moved_share(cells, -direction * sign * score * np.sin(turn))
            of_flows = among_flows(u[dry], moved, sign)
            rest = 2 * NormalDist().cdf(score * np.cos(turn)) - 1
            end = limits(cells, np.clip(of_flows, *_FARTHEST), rest)[..., side]
            reached.append(direction * floored(end, of_flows, moved, sign))
        ends[dry, :, side] = direction * np.max(reached, axis=0)
    return ends


def _moved_share(cells: Cells, score: Array) -> Array:
    """Wilson's limit of a binomial share."""
    share = cells["zero_probability"][:, None]
    step = score / np.sqrt(np.maximum(cells["n"][:, None], _UNGAUGED_YEARS))
    reach = step * np.sqrt(share * (1 - share) + step**2 / 4)
    return (share + step**2 / 2 + reach) / (1 + step**2)
