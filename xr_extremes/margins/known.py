"""A GEV with known parameters."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number
from xr_extremes.core.labels import Quantity, build, with_coords_of
from xr_extremes.core.observations import tail_sign
from xr_extremes.core.units import size_in
from xr_extremes.core.values import decoded, in_units
from xr_extremes.fits.fit import fit_variables
from xr_extremes.fits.kind import MATRIX, Ability, Refusals, matrix_coords
from xr_extremes.fits.settings import Settings, fit_attrs
from xr_extremes.kernels.types import Estimator, Status
from xr_extremes.laws.gev import GEV
from xr_extremes.margins.kinds import MarginFit


class KnownGev(MarginFit):
    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.method == "given"

    def refusals(self) -> Refusals:
        errors = Ability.COVARIANCE | Ability.CALIBRATION | Ability.LIKELIHOOD | Ability.REFIT
        reason = "a model with known parameters has no uncertainty. Use return_level."
        return {**super().refusals(), errors: reason}


def gev_model(
    mu: float | xr.DataArray,
    sigma: float | xr.DataArray,
    xi: float | xr.DataArray,
    *,
    per_year: float = 1.0,
    tail: Literal["upper", "lower"] = "upper",
    units: str | None = None,
) -> xr.Dataset:
    """Make a GEV from known parameters, to use like a fit.

    Use it for published parameters, or for a truth to test against. It gives return levels and
    periods, but no intervals, since its parameters have no error.

    Parameters
    ----------
    mu, sigma, xi
        The location, scale and shape: numbers or DataArrays, which broadcast. A positive `xi` is a
        heavy tail. A cell with a NaN has the status ``no_data``. A scale that is not positive is an
        error, or if it is lazy, the status ``degenerate``.
    per_year
        Blocks a year.
    tail
        ``"lower"`` for minima, with `mu` in the data's sign.
    units
        The units of the values. By default they are those of `mu`.

    Returns
    -------
    Dataset
        The variables of a fit from :func:`fit_gev`, with ``n`` of 0 and a ``covariance`` of zeros.

    See Also
    --------
    fit_gev : Estimate the parameters from data.
    return_level : Return levels of the model.
    goodness_of_fit : Test data against the model.

    References
    ----------
    Jenkinson, A. F. (1955). The frequency distribution of the annual maximum (or minimum) values of
    meteorological elements. Quarterly Journal of the Royal Meteorological Society, 81, 158-171.

    Examples
    --------
    >>> import xr_extremes
    >>> model = xr_extremes.gev_model(mu=45, sigma=13, xi=0.1, units="mm")
    >>> model.extremes.return_level([10, 100]).round().values.tolist()
    [78.0, 121.0]
    """
    parameters = [
        decoded(value) if isinstance(value, xr.DataArray) else xr.DataArray(number(name, value))
        for name, value in zip(GEV.parameters, (mu, sigma, xi), strict=True)
    ]
    of_mu = parameters[0].attrs.get("units", units)
    if size_in(scale := parameters[1], str(of_mu)):  # Other units are left over from arithmetic.
        parameters[1] = in_units(scale, of_mu, "sigma", scale, difference=True)
    arrays = xr.broadcast(*xr.align(*parameters, join="exact"))
    variables = _estimates(*(array.variable.astype(float) for array in arrays)) | {
        "per_year": xr.Variable((), number("per_year", per_year, 0)),
        "sign": xr.Variable((), np.int8(tail_sign(xr.DataArray(), tail))),
        "fitted_by": xr.Variable((), np.int8(Estimator.GIVEN)),
    }
    quantity = Quantity("", units or of_mu)
    variables = fit_variables(variables, GEV, KnownGev.labels, quantity)
    source = functools.reduce(with_coords_of, parameters, xr.Dataset())
    attrs = fit_attrs("gev", method="given")
    return build(variables, source, matrix_coords(GEV.parameters), attrs=attrs)


def _estimates(mu: xr.Variable, sigma: xr.Variable, xi: xr.Variable) -> dict[str, Any]:
    """As a fit to no data would have them."""
    if sigma.chunks is None and (sigma <= 0).any():
        raise ValueError(f"sigma must be over 0, but holds {float(sigma.min())}.")
    missing = mu.isnull() | sigma.isnull() | xi.isnull()
    valid = np.isfinite(mu + sigma + xi) & (sigma > 0)
    status = xr.where(valid, Status.OK, xr.where(missing, Status.NO_DATA, Status.DEGENERATE))
    zero = xr.zeros_like(mu).where(valid)
    return {
        "mu": mu.where(valid),
        "sigma": sigma.where(valid),
        "xi": xi.where(valid),
        "covariance": xr.Variable(MATRIX, np.zeros((3, 3))) + zero,
        "log_likelihood": zero * np.nan,
        "n": xr.zeros_like(mu, dtype=np.int32),
        "status": status.astype(np.int8),
        "doubts": xr.zeros_like(mu, dtype=np.int16),
    }
