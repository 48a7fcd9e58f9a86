"""Thresholds for values that were rounded.

A 31 that was rounded to whole degrees says that the truth passed 30.5. Measured from 30, or from
30.9, the excesses would be too long or too short by half a step, which bends the shape.
"""

import numpy as np

from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array

_FINE = 1 / 20  # Steps under this share of the mean excess do not matter.
_GAPS_CHECKED = 6
_FEWEST_IN_HEAPS = 15
_LEAST_SHARE_IN_HEAPS = 0.25


def rounding_steps(ordered: Array) -> Array:
    """For each sorted row with NaN at its end, the step that its ties tell, or 0.

    It is the mean of the smallest gaps, which serves for whole degrees Fahrenheit kept in tenths of
    a degree Celsius too.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = np.diff(ordered.astype(float), axis=1)
        tied = gaps <= _noise(ordered) * np.abs(ordered[:, 1:])
        if not tied.any():
            return np.zeros(len(ordered))
        gaps = np.where(tied, np.nan, gaps)
        smallest = gaps < 1.55 * np.fmin.reduce(gaps, axis=1)[:, None]
        step = np.nancumsum(np.where(smallest, gaps, 0), axis=1)[:, -1] / smallest.sum(axis=1)
        # Resampled values have ties too, but their gaps are no multiples of anything.
        lowest = np.cumsum(~np.isnan(gaps), axis=1) <= _GAPS_CHECKED
        off = np.abs(gaps / step[:, None] - np.rint(gaps / step[:, None])) > 0.25
    return np.where(tied.any(axis=1) & ~(off & lowest).any(axis=1) & (step > 0), step, 0.0)


def threshold_over_noise(values: Array, threshold: Array) -> Array:
    """Equal sums of rounded values differ in their last digits, and must fall on one side."""
    with np.errstate(invalid="ignore"):
        equal = values <= (threshold + _noise(values) * np.abs(threshold))[:, None]
    return np.maximum(threshold, np.where(equal, values, -np.inf).max(axis=1))


def _noise(values: Array) -> float:
    """The share by which two equal values may differ."""
    return 4e-7 if values.dtype == np.float32 else 1e-12


def threshold_between_heaps(values: Array, threshold: Array, resolution: Array) -> Array:
    """Where part of a record was rounded coarsely, the first threshold that suits both parts.

    That part shows as evenly spaced heaps of ties. It can only rise, since what lies under it is
    not at hand.
    """
    ordered = np.sort(values, axis=1).astype(float)
    with np.errstate(invalid="ignore"):
        ties = (np.diff(ordered, axis=1) <= 1e-12 * np.abs(ordered[:, 1:])).sum(axis=1)
    raised = threshold.astype(float)
    if ties.max() >= _FEWEST_IN_HEAPS:
        coarse = (3 * ties > (ordered == ordered).sum(axis=1)) & (resolution != 0)
        coarse &= ties >= _FEWEST_IN_HEAPS
        raised[coarse] = threshold_over_noise(values[coarse], raised[coarse])
    for row in np.flatnonzero((ties >= _FEWEST_IN_HEAPS - 3) & (resolution != 0)).tolist():
        raised[row] = _between_heaps(ordered[row, np.isfinite(ordered[row])], raised[row])
    return np.where(raised > threshold, at_precision_of(values, raised), threshold)


def _between_heaps(ordered: Array, threshold: float) -> float:
    distinct, counts = np.unique(ordered.astype(np.float32), return_counts=True)
    if len(distinct) < 7:
        return threshold
    heaps = np.sort(np.argsort(-counts, kind="stable")[:3])
    first, second, third = distinct[heaps].astype(float)
    step = (third - first) / 2
    in_heaps = counts[heaps].sum()
    between = np.delete(counts[heaps[0] : heaps[2]], heaps[:2] - heaps[0])
    if (
        np.diff(heaps).min() < 3
        or abs(second - first - step) > 0.1 * step
        or step < 2 * _FINE * (ordered.mean() - threshold)
        or in_heaps < _FEWEST_IN_HEAPS
        or in_heaps - 3 * between.mean() < _LEAST_SHARE_IN_HEAPS * (in_heaps + 1.5 * between.sum())
        or in_heaps < 9 * between.mean()
    ):
        return threshold
    midway = first + (np.ceil((threshold - first) / step - 0.6) + 0.5) * step
    return float(max(midway, threshold))


def steps_kept(ordered: Array, resolution: Array) -> Array:
    """Each sorted row's `resolution`, or where that is NaN, the step that its ties tell."""
    # A stated step that the values do not keep to is that of part of the record.
    with np.errstate(invalid="ignore"):
        gaps = np.diff(ordered, axis=1) / np.where(resolution > 0, resolution, np.nan)[:, None]
    finer = ((gaps > 0.01) & (gaps < 0.45)).any(axis=1)
    return np.where(np.isnan(resolution) | finer, rounding_steps(ordered), resolution)


def threshold_between_steps(
    values: Array, threshold: Array, resolution: Array, fine: Array | float = _FINE
) -> Array:
    """Half a step under the lowest that a value over it can be. A NaN `resolution` is found.

    Steps under the share `fine` of the mean excess leave it alone.
    """
    ordered = np.sort(values, axis=1)
    step = steps_kept(ordered, resolution)
    if not step.any():
        return threshold
    least = ordered[:, 0].astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        over_least = np.nancumsum(ordered - least[:, None], axis=1)[:, -1] / (
            ordered == ordered
        ).sum(axis=1)
        empty_steps = np.maximum(np.ceil((least - threshold) / step - 0.25) - 1, 0)
        moved = least - (empty_steps + 0.5) * step
    coarse = step > fine * (over_least + step / 2)
    return np.where(coarse & np.isfinite(moved), at_precision_of(values, moved), threshold)


def thresholds_between_steps(
    values: Array, excesses: Array, thresholds: Array, resolution: Array
) -> Array:
    """As `threshold_between_steps`, for (row, any) thresholds that change in time."""
    ordered = np.sort(values, axis=1).astype(float)
    steps = steps_kept(ordered, resolution)
    moved = thresholds.copy()
    for row in np.flatnonzero(steps > 0).tolist():
        step = steps[row]
        distinct = np.unique(ordered[row, np.isfinite(ordered[row])])
        if not len(distinct) or not step > _FINE * np.nanmean(excesses[row]):
            continue
        # Steps are counted from the next value over each threshold, since they may be uneven.
        following = np.searchsorted(distinct, thresholds[row], "right").clip(max=len(distinct) - 1)
        gap = (distinct[following] - thresholds[row]) / step
        empty_steps = np.where(gap > 0, np.maximum(np.ceil(gap - 0.02), 1), np.ceil(gap - 0.02)) - 1
        moved[row] = distinct[following] - (empty_steps + 0.5) * step
    return moved
