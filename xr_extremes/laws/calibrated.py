"""Calibrated limits of any law whose quantile is location + sigma (exp(xi y) - 1)/xi."""

from typing import TYPE_CHECKING

import numpy as np

from xr_extremes.kernels.calibration.band import Band
from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.calibration.errors import Errors
from xr_extremes.kernels.gev.common import usual_response
from xr_extremes.kernels.types import Array, Estimator

if TYPE_CHECKING:
    from xr_extremes.laws.law import Cells, Law

_BOUNDS_IN_ERRORS = 1.7  # Wide enough for a truth at one bound and an estimate at the other.
_USUAL_YEARS = 40  # For a pooled fit that was saved without their number.
# The families of the estimators whose covariance is a sandwich over years.
_SANDWICHES = {
    Estimator.POOLED: " pooled",
    Estimator.LARGEST: " largest pooled",
    Estimator.SLIDING: " sliding pooled",
}


def calibrated_limits(law: "Law", cells: "Cells", periods: Array, confidence: float) -> Array:
    """Joined fits may differ in their estimator, and each cell keeps its own."""
    parameters = law.parameters_in(cells)
    variates = law.variate(law.reduced_at(cells, periods.T).T)
    limits = np.full((*periods.shape, 2), np.nan)
    for estimator in (Estimator.MLE, Estimator.GMLE, Estimator.LMOMENTS, *_SANDWICHES):
        if (rows := cells["fitted_by"] == estimator).any():
            chosen = slice(None) if rows.all() else rows
            part = {name: values[chosen] for name, values in cells.items()}
            with np.errstate(all="ignore"):
                band = _band(law, part, estimator)
                limits[chosen] = band.limits(variates[chosen], confidence)
    return parameters[:, 0, None, None] + parameters[:, 1, None, None] * limits


def _band(law: "Law", cells: "Cells", estimator: Estimator) -> Band:
    size = cells.get("n", np.full(len(cells["xi"]), np.nan))
    size = size / np.fmax(cells.get("cluster_effect", 1), 1)
    errors = _errors(law, _in_even_years(cells), size, estimator == Estimator.LMOMENTS)
    family = law.name
    years = None
    if estimator == Estimator.LMOMENTS:
        family += " lmoments"
    elif estimator in _SANDWICHES:
        family += _SANDWICHES[estimator]
        years = cells.get("sandwich_years", np.fmin(size, _USUAL_YEARS)).astype(float)
    elif "scale_varies" in cells:  # Only a fit with covariates says.
        family += " scale trend" if law.over_threshold or cells["scale_varies"][0] else " trend"
    curve = Curve(cells["xi"].astype(float))
    return Band(family, curve, errors, law.over_threshold, years, _departure(law, cells))


def _errors(law: "Law", cells: "Cells", size: Array, nominal: bool) -> Errors:
    lowest, highest = (cells.get(name, np.full(len(size), np.nan)) for name in ("xi_min", "xi_max"))
    if nominal:
        errors = Errors.nominal(law.unit_covariance, size, lowest == highest)
        if law.over_threshold:
            errors = errors._replace(location=law.log_rate_error(cells))
    else:
        sigma = cells["sigma"].astype(float)
        covariance = law.upper_covariance(cells, cells["covariance"])
        errors = Errors.of(covariance, 1.0 if law.over_threshold else sigma, sigma)
        on_bound = (lowest != highest) & ((cells["xi"] <= lowest) | (cells["xi"] >= highest))
        if on_bound.any():
            errors = errors.where(~on_bound, _with_usual_shape_error(law, cells, errors, size))
    if (highest > lowest).any():  # The truth is within the bounds too.
        errors = errors.with_shape_error(
            np.fmin(errors.shape, (highest - lowest) / _BOUNDS_IN_ERRORS)
        )
    return errors


def _with_usual_shape_error(law: "Law", cells: "Cells", errors: Errors, size: Array) -> Errors:
    """On a bound the likelihood's curvature says little, and may give the shape no error.

    A sandwich that has one is kept, since only it knows how much the sites share.
    """
    years = np.fmin(size, cells.get("sandwich_years", np.nan))
    location, scale, _, variance = usual_response(cells["xi"], law.over_threshold).T
    error = np.sqrt(variance / np.maximum(years, 1))
    usual = errors._replace(
        shape=error, scale_with_shape=scale * error, location_with_shape=location * error
    )
    return errors.where(np.isin(cells["fitted_by"], list(_SANDWICHES)) & (errors.shape > 0), usual)


def _departure(law: "Law", cells: "Cells") -> Array | None:
    """The covariance of location, log-scale and shape that the fit's own errors leave out."""
    if not {"mu_departure", "xi_departure", "rate_dispersion"} & set(cells):
        return None
    covariance = np.zeros((len(cells["xi"]), 3, 3))
    if {"mu_departure", "sigma_departure", "departure_correlation"} <= set(cells):
        covariance[:, 0, 0] = cells["mu_departure"] ** 2
        covariance[:, 1, 1] = cells["sigma_departure"] ** 2
        shared = cells["departure_correlation"] * cells["mu_departure"] * cells["sigma_departure"]
        covariance[:, 0, 1] = covariance[:, 1, 0] = shared
    if "rate_dispersion" in cells:
        even = law.log_rate_error(_in_even_years(cells))
        covariance[:, 0, 0] = law.log_rate_error(cells) ** 2 - even**2
    covariance = np.nan_to_num(covariance)
    if "xi_departure" in cells:
        moves = usual_response(cells["xi"], law.over_threshold)[:, :3]
        moves *= np.nan_to_num(cells["xi_departure"])[:, None]
        covariance += moves[:, :, None] * moves[:, None]
    return covariance


def _in_even_years(cells: "Cells") -> "Cells":
    """The table knows only rates whose error is in step with the rest."""
    return {name: values for name, values in cells.items() if name != "rate_dispersion"}
