"""How much clusters of exceedances widen the errors of a fit that takes each as an event.

A series is cut at its long quiet spells into stretches, which are as good as independent. The
variance of a sum over them is set against that of a sum over single values. Ranks stand in for the
excesses, so the result serves every estimator, and no one storm decides it.
"""

import numpy as np

from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array

_LEVEL = 5.0  # The log of the events in the period at which the variances are matched.
_QUIET = 0.5  # The share of the mean gap that ends a stretch.
_EVIDENCE = (3.0, 5.0)  # Standard deviations over which the allowance comes in.


def cluster_effects(values: Array, steps: Array, observed: Array) -> tuple[Array, Array]:
    """The factors on the covariance of the excesses' law, and on the variance of their count.

    `steps` are those since the value before. Where no more values are adjacent than chance would
    have, both are 1.
    """
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    adjacent = (present & (steps == 1))[:, 1:].sum(axis=1)
    expected = count * count.astype(float) / np.maximum(observed, 1)
    evidence = np.interp((adjacent - expected) / np.sqrt(expected + 1), _EVIDENCE, (0, 1))
    effects = np.ones((2, len(values)))
    for row in np.flatnonzero(evidence).tolist():
        raw = _variance_ratios(values[row, : count[row]], steps[row, : count[row]], observed[row])
        effects[:, row] += evidence[row] * np.maximum(np.subtract(raw, 1), 0)
    return effects[0], effects[1]


def _variance_ratios(values: Array, steps: Array, observed: int) -> tuple[float, float]:
    count = len(values)
    if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
        return 1.0, 1.0  # A list that was sorted by size.
    mean_gap = observed / count
    excess = -np.log1p(-plotting_positions(values[None].astype(float))[0])
    # Each value's pull on a level, where the tail is exponential.
    pull = (2 - _LEVEL / 2) * _LEVEL * excess + (_LEVEL / 2 - 1) * _LEVEL * (
        excess / 2 - 1
    ) * excess
    pull -= pull.mean()
    stretch = np.cumsum(steps > max(_QUIET * mean_gap, 1))
    on_count = np.bincount(stretch, 1 - steps / steps.mean())
    on_level = np.bincount(stretch, pull) + on_count
    if (stretches := stretch[-1] - stretch[0] + 1) < 3 or not pull.any():
        return count / stretches, count / stretches
    unbiased = stretches / (stretches - 2)
    of_count = unbiased * (on_count @ on_count)
    return (unbiased * (on_level @ on_level) - of_count) / (pull @ pull), of_count / count
