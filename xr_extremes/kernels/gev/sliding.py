"""GEV fits to sliding maxima, with errors from circular ones (Bücher and Staud 2024).

Sliding maxima of one stretch share values with those of the next, so scores summed by stretch give
too small a sandwich. Two years that are closed into a circle share nothing with the two after them,
and their maxima vary as the sliding ones do. Here every two neighbours make a circle, which is the
mean of both ways to cut the record into pairs.
"""

import numpy as np

from xr_extremes.kernels.gev.composite import Composite, effective_parameters
from xr_extremes.kernels.gev.fit import (
    find_maximum,
    fit_samples,
    inverse_information,
    restore_covariance,
    screen,
    yearly_scores,
)
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.gev.samples import prepare
from xr_extremes.kernels.sandwich import spread_of
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.kernels.windows import WindowMaxima

_WIDTHS = 64  # Samples are padded to a multiple of this.


@np.errstate(all="ignore")
def fit_sliding(windows: WindowMaxima, years: Array, rules: Rules, min_size: int) -> Composite:
    """Each of a row's `years` weighs as one value."""
    status = np.select([years == 0, years < min_size], [Status.NO_DATA, Status.TOO_FEW])
    result = Composite.blank(years, status.astype(np.int8))
    # A row's padding follows from its own size, so that the others do not change its rounding.
    widths = -(-(windows.weight > 0).sum(axis=1) // _WIDTHS) * _WIDTHS
    result.fit.status[(status == Status.OK) & (widths == 0)] = Status.DEGENERATE
    pending = result.fit.status == Status.OK
    for width in np.unique(widths[pending]).tolist():
        rows = np.flatnonzero(pending & (widths == width))
        extra = ((0, 0), (0, max(width - windows.value.shape[1], 0)))
        value, weight, pair, turned = (
            np.pad(each[rows, :width], extra) for each in vars(windows).values()
        )
        own = rules.take(rows)
        fit = fit_samples(value, weight * ~turned, own, False, 3)
        covariance, effective = _circular_errors(value, weight / 2, pair, own)
        covariance = restore_covariance(covariance, fit.parameters[:, 1], fit.parameters)
        # Few distinct maxima of many years are ties, and no shortage.
        fit.status[fit.status == Status.TOO_FEW] = Status.DEGENERATE
        fit.status[has_parameters(fit.status) & np.isnan(effective)] = Status.NO_MAXIMUM
        result.fit.put(rows, fit._replace(covariance=covariance, n=years[rows]))
        result.effective_parameters[rows] = effective
    return result


def _circular_errors(value: Array, weight: Array, pair: Array, rules: Rules) -> tuple[Array, Array]:
    """The covariance of mu/sigma, log sigma and xi, and the effective number of parameters.

    They are taken at the circles' own fit, since a circle's maxima may lie outside the support of
    the sliding one.
    """
    covariance = np.full((len(value), 3, 3), np.nan)
    effective = np.full(len(value), np.nan)
    _, rows, problem = screen(prepare(value, weight, rules.censor, 3), rules)
    if not rows.size:
        return covariance, effective
    best = find_maximum(problem)
    scores = yearly_scores(value, weight, pair, rows, problem, best.theta)
    influence = inverse_information(best.hessian, problem.rules) @ scores
    sandwich = np.empty((len(rows), 3, 3))
    circles = pair[rows].max(axis=1) + 1
    for count in np.unique(circles).tolist():
        # Each circle has half its weight and is one of twice as many, and the mean takes up two.
        factor = 2 * (count - 1) / max(count - 2, 1)
        sandwich[circles == count] = factor * spread_of(influence[circles == count, :, :count])
    sandwich[~best.converged] = np.nan
    effective[rows] = effective_parameters(best.hessian, sandwich)
    per_sigma = np.where([True, False, False], np.exp(-best.theta[:, 1:2]), 1.0)
    covariance[rows] = sandwich * per_sigma[:, :, None] * per_sigma[:, None]
    return covariance, effective
