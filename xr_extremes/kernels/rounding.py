"""Thresholds for values that were rounded.

A 31 that was rounded to whole degrees says that the truth passed 30.5. Measured from 30, or from
30.9, the excesses would be too long or too short by half a step, which bends the shape.
"""

import numpy as np

from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array

_FINE = 1 / 20  # Steps under this share of the mean excess do not matter.
_GAPS_CHECKED = 6


def rounding_steps(ordered: Array) -> Array:
    """For each sorted row with NaN at its end, the step that its ties tell, or 0.

    It is the mean of the smallest gaps, which serves for whole degrees Fahrenheit kept in tenths of
    a degree Celsius too.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = np.diff(ordered.astype(float), axis=1)
        tied = gaps <= 1e-12 * np.abs(ordered[:, 1:])
        if not tied.any():
            return np.zeros(len(ordered))
        gaps = np.where(tied, np.nan, gaps)
        smallest = gaps < 1.55 * np.fmin.reduce(gaps, axis=1)[:, None]
        step = np.nancumsum(np.where(smallest, gaps, 0), axis=1)[:, -1] / smallest.sum(axis=1)
        # Resampled values have ties too, but their gaps are no multiples of anything.
        lowest = np.cumsum(~np.isnan(gaps), axis=1) <= _GAPS_CHECKED
        off = np.abs(gaps / step[:, None] - np.rint(gaps / step[:, None])) > 0.25
    return np.where(tied.any(axis=1) & ~(off & lowest).any(axis=1) & (step > 0), step, 0.0)


def threshold_between_steps(values: Array, threshold: Array, resolution: Array) -> Array:
    """Half a step under the lowest that a value over it can be. A NaN `resolution` is found."""
    ordered = np.sort(values, axis=1)
    step = np.where(np.isnan(resolution), rounding_steps(ordered), resolution)
    if not step.any():
        return threshold
    least = ordered[:, 0].astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        over_least = np.nancumsum(ordered - least[:, None], axis=1)[:, -1] / (
            ordered == ordered
        ).sum(axis=1)
        empty_steps = np.maximum(np.ceil((least - threshold) / step - 0.25) - 1, 0)
        moved = least - (empty_steps + 0.5) * step
    coarse = step > _FINE * (over_least + step / 2)
    return np.where(coarse & np.isfinite(moved), at_precision_of(values, moved), threshold)
