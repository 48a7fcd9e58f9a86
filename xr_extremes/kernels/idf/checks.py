"""Signs that a table of maxima does not suit an IDF curve. Values are (cell, duration, block)."""

import numpy as np

from xr_extremes.kernels.doubts import Screening, median_and_largest
from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.idf.curve import COEFFICIENTS, Curve
from xr_extremes.kernels.types import Array, Doubt

_SIGN_ERRORS = 2.5
_SLOPE_ERRORS = 3.5
_USUAL_VARIATION = 0.4  # The standard deviation of annual maxima over their mean.
_MISFIT_ERRORS = 3.5
_FEWEST_FOR_MISFIT = 5
_MOST_SHIFT = 0.08  # Of a duration's maxima from the curve, as a share of their mean.
_MOST_SPREAD = 0.25  # The share by which their spread may differ from the curve's.
_MOST_SHAPE = 0.75  # Past this the table more likely mixes units than holds rain.
_LEAST_KEPT = 0.35  # Of a shorter duration's depth. Gaps can make it somewhat less than all.
_LEAST_OF_MEDIAN = 0.12
_GUMBEL_MEDIAN = 0.3665
_GUMBEL_DEVIATION = 0.968  # The mean distance from the median.


def is_other_quantity(values: Array, means: Array, counts: Array, hours: Array) -> Array:
    """Whether depths were taken for intensities, or the reverse.

    No year's intensity can rise from the shortest duration to the longest, nor its depth fall.
    Where those two share few years, the trend of the means must tell.
    """
    cells = np.arange(len(values))
    first = (counts > 0).argmax(axis=1)
    last = len(hours) - 1 - (counts > 0)[:, ::-1].argmax(axis=1)
    ratio = values[cells, last] / values[cells, first]
    reversed_order = np.zeros(len(values), bool)
    for excess in (ratio, (hours[first] / hours[last])[:, None] / ratio):
        wrong = (excess > 1 + 1e-5).sum(axis=1)
        right = (excess < 1 - 1e-5).sum(axis=1)
        reversed_order |= wrong - right > _SIGN_ERRORS * np.sqrt(wrong + right)
    log_hours = np.log(hours)
    centred = log_hours - ((counts * log_hours).sum(axis=1) / counts.sum(axis=1))[:, None]
    leverage = (counts * centred**2).sum(axis=1)
    slope = (counts * centred * np.log(np.where(counts > 0, means, 1))).sum(axis=1) / leverage
    slack = _SLOPE_ERRORS * _USUAL_VARIATION / np.sqrt(leverage)
    return reversed_order | (slope > slack) | (slope < -1 - slack)


@np.errstate(all="ignore")
def screened(
    screening: Screening, values: Array, hours: Array, coefficients: Array
) -> dict[str, Array]:
    """Each cell's "doubts", which are those of any of its durations, and its "signature"."""
    rows = values.reshape(-1, values.shape[2])
    each = screening(rows, None, np.full(len(rows), np.nan))
    doubts = np.bitwise_or.reduce(each["doubts"].reshape(len(values), -1), axis=1)
    # A zero is often a code, and even a truly dry year bends the shape of all durations.
    doubts[(values <= 0).any(axis=(1, 2))] |= Doubt.OUTLIER
    doubts[_has_impossible_year(values, hours)] |= Doubt.OUTLIER
    doubts[coefficients[:, COEFFICIENTS.index("xi")] > _MOST_SHAPE] |= Doubt.CURVE_MISFIT
    doubts[_misfits(values, Curve(coefficients[:, None], hours))] |= Doubt.CURVE_MISFIT
    signature = (each["signature"].reshape(len(values), -1) * hours).sum(axis=1)
    return {"doubts": doubts, "signature": signature}


def _has_impossible_year(values: Array, hours: Array) -> Array:
    """One whose depth falls with duration, or that is as small as a slip of units makes it."""
    depths = values * hours[:, None]
    falls = depths < _LEAST_KEPT * np.fmax.accumulate(depths, axis=1)
    median = median_and_largest(np.sort(values.reshape(-1, values.shape[2]), axis=1))[:, 0]
    tiny = values < _LEAST_OF_MEDIAN * median.reshape(*values.shape[:2], 1)
    return np.asarray((falls | tiny).any(axis=(1, 2)))


def _misfits(values: Array, curve: Curve) -> Array:
    """Whether a duration lies off the curve in level or in spread, both surely and by much."""
    u = reduced((values - curve.mu[..., None]) / curve.sigma[..., None], curve.xi[..., None])
    present = ~np.isnan(u)
    most_shift = _MOST_SHIFT * (curve.mu / curve.sigma + np.euler_gamma)
    distance = np.abs(u - _GUMBEL_MEDIAN) / _GUMBEL_DEVIATION
    shifted = _stands_out(u - np.euler_gamma, present, most_shift)
    return shifted | _stands_out(distance - 1, present, _MOST_SPREAD)


def _stands_out(residuals: Array, present: Array, most: Array | float) -> Array:
    """Against the other durations of the same block, since a wet year lifts them all."""
    residuals = np.where(present, residuals, 0)
    others = present.sum(axis=1, keepdims=True) - 1
    share = 1 / np.maximum(others, 1)
    contrasts = residuals * (1 + share) - residuals.sum(axis=1, keepdims=True) * share
    contrasts *= present
    counts = present.sum(axis=2)
    mean = contrasts.sum(axis=2) / counts
    variance = ((contrasts * contrasts).sum(axis=2) / counts - mean**2) / (counts - 1)
    errors = _MISFIT_ERRORS * (1 + 4 / counts)  # About as Student's quantile grows.
    sure = (mean**2 > errors**2 * variance) & (counts >= _FEWEST_FOR_MISFIT)
    return (sure & (np.abs(mean) > most)).any(axis=1)
