"""IDF fits of one table of maxima a cell, with errors that are a sandwich over years."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.idf.checks import is_other_quantity
from xr_extremes.kernels.idf.curve import ETA2, MODELS, MUT, THETA, XI
from xr_extremes.kernels.idf.likelihood import SIZE, Intensities, block_scores, derivatives
from xr_extremes.kernels.idf.search import LOWER, UPPER, best_point, coefficients_at
from xr_extremes.kernels.newton import inverse
from xr_extremes.kernels.sandwich import sum_by_label, years_with_values
from xr_extremes.kernels.types import Array, Status, has_parameters

_LANES = 8  # Samples are padded to a multiple of this, so that whole vectors cover them.


class Curves(NamedTuple):
    """A fit for each cell, with NaN where it failed."""

    coefficients: Array
    covariance: Array
    log_likelihood: Array  # Of the intensities.
    effective_parameters: Array
    status: Array
    sandwich_years: Array
    duration_years: Array  # (cell, duration)


@np.errstate(all="ignore")
def fit_curves(values: Array, hours: Array, years: Array, model: str, min_size: int) -> Curves:
    """From intensities as (cell, duration, block), at rising `hours`. `years` labels the blocks."""
    present = ~np.isnan(values)
    counts = present.sum(axis=2)
    means = np.where(present, values, 0).sum(axis=2) / counts
    year_count = years_with_values(np.asarray(present.any(axis=1)), years)
    duration_years = (sum_by_label(present.astype(np.int16), years) > 0).sum(axis=2)
    # A duration with a shorter record is fitted too, but the curve may not rest on it.
    known = (duration_years >= min_size).sum(axis=1)
    varied = (np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)).any(axis=1)
    unusable = ((counts > 0) & ~((means > 0) & (means < np.inf))).any(axis=1)
    faults = {
        Status.NO_DATA: year_count == 0,
        Status.TOO_FEW: known < MODELS[model].fewest_durations,
        Status.DEGENERATE: unusable | ~varied | is_other_quantity(values, means, counts, hours),
    }
    status = np.select(list(faults.values()), list(faults), Status.OK)
    blanks = [np.full((len(values), *shape), np.nan) for shape in [(SIZE,), (SIZE, SIZE), (), ()]]
    if len(rows := np.flatnonzero(status == Status.OK)):
        data, unit = _standardised(values[rows], means[rows], counts[rows], hours)
        *estimates, status[rows] = _estimates(data, unit, years, model)
        kept = has_parameters(status[rows])
        for whole, part in zip(blanks, estimates, strict=True):
            whole[rows[kept]] = part[kept]
    return Curves._make([*blanks, status, year_count, duration_years])


def _standardised(
    values: Array, means: Array, counts: Array, hours: Array
) -> tuple[Intensities, Array]:
    """In a unit that follows the data's, so that the search is the same in any."""
    means = np.where(counts > 0, means, 0)
    unit = means.max(axis=1)
    blocks = values.shape[2]
    padded = np.full((*counts.shape, -(-blocks // _LANES) * _LANES), np.nan)
    padded[..., :blocks] = values
    present = ~np.isnan(padded)
    filled = np.where(present, padded, means[..., None])
    filled /= unit[:, None, None]
    return Intensities(filled, present.astype(float), counts, hours), unit


def _estimates(data: Intensities, unit: Array, years: Array, model: str) -> tuple[Array, ...]:
    fitted = MODELS[model].fitted
    best = best_point(data, model)
    points = best.theta
    value, _, hessian = derivatives(data, fitted[ETA2], np.arange(len(points)), points)
    on_bound = fitted & ((points <= LOWER) | (points >= UPPER))
    scores = sum_by_label(block_scores(data, fitted[ETA2], points)[..., : len(years)], years)
    scores = np.ascontiguousarray(scores)
    bread = inverse(hessian, fitted & ~on_bound)
    meat = scores @ scores.transpose(0, 2, 1)
    coefficients, jacobian = coefficients_at(points, data.hours[0], unit)
    jacobian[:, ~fitted] = 0
    response = jacobian @ bread
    covariance = response @ meat @ response.transpose(0, 2, 1)
    effective_parameters = (bread * meat).reshape(len(points), -1).sum(axis=1)
    log_likelihood = -value - data.counts.sum(axis=1) * np.log(unit)
    # These bounds are no part of the model. They only end a search that runs away.
    ran_away = on_bound[:, MUT] | on_bound[:, XI] | (points[:, THETA] >= UPPER[THETA])
    regular = best.converged & ~ran_away & np.isfinite(value + effective_parameters)
    status = np.select(
        [~regular, on_bound.any(axis=1)], [Status.NO_MAXIMUM, Status.AT_BOUND], Status.OK
    )
    return coefficients, covariance, log_likelihood, effective_parameters, status
