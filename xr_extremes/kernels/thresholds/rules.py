"""Which candidate wins. Rows are cells, and candidates rise along them; NaN is out of the race."""

import numpy as np

from xr_extremes.kernels.types import Array

_PER_ROOT = 3.5
_FEWEST_HIGHER = 30


def forward_stop(p_values: Array) -> Array:
    """The running mean of -log(1 - p), from the lowest threshold up."""
    tested = ~np.isnan(p_values)
    totals = np.nancumsum(-np.log1p(-np.minimum(p_values, 1 - 1e-16)), axis=1)
    return np.where(tested, totals / np.maximum(tested.cumsum(axis=1), 1), np.nan)


def first_kept(means: Array, alpha: float) -> tuple[Array, Array]:
    """The candidate after the last that ForwardStop rejects, and whether it rejects them all.

    In that case the highest stands in.
    """
    columns = np.arange(means.shape[1])
    last_rejected = np.where(means <= alpha, columns, -1).max(axis=1)
    kept = ~np.isnan(means) & (columns > last_rejected[:, None])
    none = ~kept.any(axis=1)
    return np.where(none, np.maximum(last_rejected, 0), kept.argmax(axis=1)), none


def least(discrepancies: Array) -> Array:
    return np.where(np.isnan(discrepancies), np.inf, discrepancies).argmin(axis=1)


def higher_threshold(peaks: Array, threshold: Array, trusted: Array) -> Array:
    """One whose bias is small beside its error, from the `peaks` over the chosen one.

    Its events grow only as the root of theirs, so that in a longer record it lies farther out. They
    are no more than the `trusted` ones, over the lowest candidate that passes its test.
    """
    falling = -np.sort(-peaks, axis=1)
    sizes = (~np.isnan(falling)).sum(axis=1)
    wanted = np.maximum(np.minimum(_PER_ROOT * np.sqrt(sizes), trusted), _FEWEST_HIGHER)
    rows = np.arange(len(peaks))
    last = falling.shape[1] - 1
    tied = falling[rows, np.minimum(wanted.astype(int), last), None]
    # Equal values go in or stay out together, whichever is nearer the count.
    without = (falling > tied).sum(axis=1)
    within = (falling >= tied).sum(axis=1)
    count = np.where(without * within >= np.floor(wanted) ** 2, without, within)
    return np.where(
        (count > 0) & (count < sizes), falling[rows, np.minimum(count, last)], threshold
    )
