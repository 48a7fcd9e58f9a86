"""How much clusters of exceedances widen the errors of a fit that takes each as an event.

If a cluster's values were all alike, the variances would grow by the size of the cluster that a
value finds itself in. Clusters that fade toward the top do less, and those that come in bursts do
more, which the variance of sums over longer stretches shows. That alone will not do: it is low just
when the fitted tail is too light.
"""

import numpy as np

from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array

_EVIDENCE = (3.0, 5.0)  # Standard deviations over which the allowance comes in.
# The shares of the mean gap that end a cluster and a stretch.
_CLUSTER_END = 0.1
_STRETCH_END = 0.5
_BY_SUMS = 0.2  # Their weight beside the clusters' sizes.
_LEVEL = 5.0  # The log of the events in the period whose level's variance is matched.


def cluster_effect(values: Array, steps: Array, observed: Array) -> Array:
    """The factor on each row's variances. `steps` are those since the value before.

    It is 1 where no more values are adjacent than chance would have.
    """
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    adjacent = (present & (steps == 1))[:, 1:].sum(axis=1)
    expected = count * count.astype(float) / np.maximum(observed, 1)
    evidence = np.interp((adjacent - expected) / np.sqrt(expected + 1), _EVIDENCE, (0, 1))
    effect = np.ones(len(values))
    for row in np.flatnonzero(evidence).tolist():
        kept = np.s_[row, : count[row]]
        effect[row] += evidence[row] * (_effect(values[kept], steps[kept], observed[row]) - 1)
    return effect


def _effect(values: Array, steps: Array, observed: int) -> float:
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return 1.0  # A list that was sorted by size.
    mean_gap = observed / len(values)
    sizes = np.bincount(np.cumsum(steps > max(_CLUSTER_END * mean_gap, 1)))
    # Each value's pull on a level, from its rank, so that it serves every estimator.
    excess = -np.log1p(-plotting_positions(values[None].astype(float))[0])
    pull = excess * (2 - _LEVEL / 2 + (_LEVEL / 2 - 1) * (excess / 2 - 1))
    pull -= pull.mean()
    sums = np.bincount(np.cumsum(steps > max(_STRETCH_END * mean_gap, 1)), pull)
    by_size = sizes @ sizes / len(values)
    return float(max((1 - _BY_SUMS) * by_size + _BY_SUMS * (sums @ sums) / (pull @ pull), 1))
