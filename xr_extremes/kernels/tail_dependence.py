"""The coefficient of tail dependence of pairs of sites, from ranks that may be tied.

The number of steps that are among the r1 largest at one site and the r2 largest at the other grows
as sqrt(r1 r2)^(1/eta), while r1 and r2 are small and near each other. So the height
-log sqrt(r1 r2) at which a step joins them is exponential with the mean eta. Ranks only tell
between which two heights it lies, so the mean is that of the likelihood for grouped values. For
many values without ties this is Hill's estimator, which rounding would throw off.
"""

import math

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.types import Array

_MOST_UNEVEN = 1.5  # Of r1 and r2. Past that the count says more of one site than of the pair.


def ranks_and_order(sign: int, values: Array) -> Array:
    """By row, how many values reach each step's (0 for a gap), then the steps from the top."""
    falling = -sign * values.reshape(len(values), -1).astype(float)
    order = np.argsort(falling, axis=1)
    ranks = np.zeros(falling.shape, np.int32)
    for row, steps in enumerate(order):
        known = steps[: np.count_nonzero(~np.isnan(falling[row]))]
        ordered = falling[row, known]
        ranks[row, known] = np.searchsorted(ordered, ordered, side="right")
    return np.hstack([ranks, order.astype(np.int32)])


@inlined
def joint_size(share: float, steps: int) -> int:
    """The most joint exceedances that a pair with so many shared steps uses."""
    return int(share * steps + 1e-9)


def eta(
    share: float, min_size: int, first: Array, second: Array, one: Array, two: Array
) -> tuple[Array, Array]:
    """A `Statistic` of `ranks_and_order`, with the joint exceedances that each value rests on."""
    value = np.empty(len(one))
    n = np.empty(len(one), dtype=np.int32)
    tables = (np.require(table, np.int32, ["C", "W"]) for table in (first, second))
    rows = (np.require(side, np.int64, ["C", "W"]) for side in (one, two))
    groups = np.empty((2, first.shape[1] // 2 + 1))
    _eta(*tables, *rows, share, min_size, groups[0], groups[1], value, n)
    return value, n


@inlined
def _next_tie(site: Array, other: Array, start: int) -> tuple[int, int]:
    """Where the site's next value ends in its order, and how many shared steps have that value."""
    steps = len(site) // 2
    count = 0
    while count == 0 and start < steps and site[site[steps + start]] > 0:
        stop = int(site[site[steps + start]])
        for place in range(start, stop):
            count += other[site[steps + place]] > 0
        start = stop
    return start, count


@inlined
def _joining(site: Array, other: Array, start: int, stop: int, depth: int) -> int:
    """How many of a stretch of the site's order are among the other's `depth` largest."""
    count = 0
    for place in range(start, stop):
        count += 0 < other[site[len(site) // 2 + place]] <= depth
    return count


@inlined
def _grouped_mean(counts: Array, widths: Array, groups: int, excess: float) -> float:
    """An exponential's mean. `excess` sums the lower edges; the likelihood equation is convex."""
    if groups == 0 or excess <= 0:
        return math.nan
    mean = 1.0
    for _ in range(100):
        total = 0.0
        slope = 0.0
        for group in range(groups):
            ratio = widths[group] / mean
            term = ratio / math.expm1(ratio)
            total += counts[group] * term * mean
            slope += counts[group] * term * (term + ratio)
        step = (total - excess) / slope
        mean -= step
        if abs(step) < 1e-7:
            return mean
    return math.nan


@inlined
def _of_pair(
    a: Array, b: Array, shared: int, most: int, counts: Array, widths: Array
) -> tuple[float, int]:
    """Lower both thresholds, value by value, until more than `most` steps would pass both."""
    depth_a = depth_b = 0  # Places in each site's own order.
    above_a = above_b = 0  # The shared steps among them.
    joint = used = groups = 0
    height = math.inf
    excess = 0.0
    stop_a, tied_a = _next_tie(a, b, 0)
    stop_b, tied_b = _next_tie(b, a, 0)
    # A site's lowest value, such as that of its dry days, is no exceedance.
    while max(above_a + tied_a, above_b + tied_b) < shared:
        lead = (above_a + tied_a) - (above_b + tied_b)
        if lead <= 0:
            joint += _joining(a, b, depth_a, stop_a, depth_b)
            above_a += tied_a
            depth_a = stop_a
            stop_a, tied_a = _next_tie(a, b, depth_a)
        if lead >= 0:
            joint += _joining(b, a, depth_b, stop_b, depth_a)
            above_b += tied_b
            depth_b = stop_b
            stop_b, tied_b = _next_tie(b, a, depth_b)
        if joint > most:
            break
        if max(above_a, above_b) > _MOST_UNEVEN * min(above_a, above_b):
            continue
        lower = -0.5 * math.log(above_a * above_b)
        if height < math.inf:  # The top group has no upper edge.
            excess += used * (height - lower)
            if joint > used:
                counts[groups] = joint - used
                widths[groups] = height - lower
                groups += 1
        height = lower
        used = joint
    return _grouped_mean(counts, widths, groups, excess), used


@kernel
def _eta(
    first: Array,
    second: Array,
    one: Array,
    two: Array,
    share: float,
    min_size: int,
    counts: Array,
    widths: Array,
    value: Array,
    n: Array,
) -> None:
    for pair in range(len(one)):
        a = first[one[pair]]
        b = second[two[pair]]
        shared = 0
        for step in range(len(a) // 2):
            shared += (a[step] > 0) & (b[step] > 0)
        mean, used = _of_pair(a, b, shared, joint_size(share, shared), counts, widths)
        value[pair] = mean if used >= min_size else math.nan
        n[pair] = used
