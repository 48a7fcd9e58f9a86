"""How much clusters of exceedances widen the errors of a fit that takes each as an event.

If a cluster's values were all alike, the variances would grow by the size of the cluster that a
value finds itself in. Clusters that fade toward the top do less, and those that come in bursts do
more, which the variance of sums over longer stretches shows. That alone will not do: it is low just
when the fitted tail is too light.
"""

import numpy as np

from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array

# Standard deviations over which each allowance comes in.
_EVIDENCE = (2.5, 4.0)
_YEARLY_EVIDENCE = (2.3, 3.3)
_FEWEST_YEARS = 5
# The shares of the mean gap that end a cluster and a stretch.
_CLUSTER_END = 0.1
_STRETCH_END = 0.5
_BY_SUMS = 0.12  # Their weight beside the clusters' sizes.
_LEVEL = 5.0  # The log of the events in the period whose level's variance is matched.


def cluster_effect(values: Array, steps: Array) -> Array:
    """The factor on each row's variances. `steps` are those since the value before.

    It is 1 where short gaps are no more common than gaps twice as long would suggest, as they are
    in any season of independent values.
    """
    gaps = np.where(np.isnan(values), 0, steps)[:, 1:]
    mean_gap = gaps.sum(axis=1) / np.maximum((gaps > 0).sum(axis=1), 1)
    short = np.maximum(np.floor(_CLUSTER_END * mean_gap), 1)[:, None]
    beyond = np.maximum((gaps > short).sum(axis=1), 1)
    chance = np.minimum(((gaps > short) & (gaps <= 2 * short)).sum(axis=1) / beyond, 0.5)
    odds = chance / (1 - chance)
    surplus = ((gaps > 0) & (gaps <= short)).sum(axis=1) - beyond * odds
    error = np.sqrt(beyond * odds * (1 + 1 / (1 - chance) ** 2) + 2)
    evidence = np.interp(surplus / error, _EVIDENCE, (0, 1))
    effect = np.ones(len(values))
    for row in np.flatnonzero(evidence).tolist():
        kept = ~np.isnan(values[row])
        full = _effect(values[row, kept], steps[row, kept], mean_gap[row], odds[row])
        effect[row] += evidence[row] * (full - 1)
    return effect


def rate_dispersion(events: Array, steps: Array, observed: Array, per_year: Array) -> Array:
    """The variance of the count of `events` from year to year, over its mean; 1 if by chance.

    A year is as many observed steps as a whole one has, and what is left at the end is dropped.
    """
    with np.errstate(all="ignore"):
        years = np.nan_to_num(observed / per_year + 0.01).astype(int)
        year = np.nan_to_num(np.cumsum(steps * 1.0, axis=1) / per_year[:, None]).astype(int)
        row, column = np.nonzero(events & (year < years[:, None]))
        labels, counts = np.unique(row * (years.max() + 1) + year[row, column], return_counts=True)
        total, squares = (
            np.bincount(labels // (years.max() + 1), counts**power, len(years)) for power in (1, 2)
        )
        ratio = (squares * years / total - total) / (years - 1)
        # On the cube root's scale a chi-square is nearly normal.
        score = (np.cbrt(ratio) - 1) / np.sqrt(2 / (9 * (years - 1)))
        evidence = np.interp(score, _YEARLY_EVIDENCE, (0, 1))
        return np.where(years >= _FEWEST_YEARS, np.nan_to_num(1 + evidence * (ratio - 1), nan=1), 1)


def _effect(values: Array, steps: Array, mean_gap: float, odds: float) -> float:
    """`odds` are those that a cluster follows another too soon to be told apart."""
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return 1.0  # A list that was sorted by size.
    sizes = np.bincount(np.cumsum(steps > max(_CLUSTER_END * mean_gap, 1)))
    merged = 2 * odds * len(values) / (np.count_nonzero(sizes) * (1 + odds))
    # Each value's pull on a level, from its rank, so that it serves every estimator.
    excess = -np.log1p(-plotting_positions(values[None].astype(float))[0])
    pull = excess * (2 - _LEVEL / 2 + (_LEVEL / 2 - 1) * (excess / 2 - 1))
    pull -= pull.mean()
    sums = np.bincount(np.cumsum(steps > max(_STRETCH_END * mean_gap, 1)), pull)
    by_size = sizes @ sizes / len(values) - merged
    return float(max((1 - _BY_SUMS) * by_size + _BY_SUMS * (sums @ sums) / (pull @ pull), 1))
