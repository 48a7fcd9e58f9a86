"""A fit from known parameters, and a fit in other forms."""

import functools
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number
from xr_extremes.core.labels import build, with_coords_of
from xr_extremes.core.observations import tail_sign
from xr_extremes.fits.reading import fit_attrs
from xr_extremes.kernels.types import Estimator, Status
from xr_extremes.margins import gev_layout as layout


def gev_model(
    mu: float | xr.DataArray,
    sigma: float | xr.DataArray,
    xi: float | xr.DataArray,
    *,
    per_year: float = 1.0,
    tail: Literal["upper", "lower"] = "upper",
    units: str | None = None,
) -> xr.Dataset:
    """A GEV with known parameters, as a Dataset that chains like a fit.

    Parameters
    ----------
    mu, sigma, xi
        Numbers or DataArrays, which broadcast. A positive `xi` is a heavy tail. A cell with a NaN
        has the status ``no_data``. A scale that is not positive is an error, or if it is lazy, the
        status ``degenerate``.
    per_year
        Blocks a year.
    tail
        ``"lower"`` for minima, with `mu` in the data's sign.
    units
        Those of `mu`, by default.
    """
    given = [
        value if isinstance(value, xr.DataArray) else xr.DataArray(number(name, value))
        for name, value in zip(layout.PARAMETERS, (mu, sigma, xi), strict=True)
    ]
    arrays = xr.broadcast(*xr.align(*given, join="exact"))
    location, scale, shape = (array.variable.astype(float) for array in arrays)
    if scale.chunks is None and (scale <= 0).any():
        raise ValueError(f"sigma must be over 0, but holds {float(scale.min())}.")
    missing = location.isnull() | scale.isnull() | shape.isnull()
    valid = np.isfinite(location + scale + shape) & (scale > 0)
    status = xr.where(valid, Status.OK, xr.where(missing, Status.NO_DATA, Status.DEGENERATE))
    zero = xr.zeros_like(location).where(valid)
    found = {
        "mu": location.where(valid),
        "sigma": scale.where(valid),
        "xi": shape.where(valid),
        "covariance": xr.Variable(layout.MATRIX, np.zeros((3, 3))) + zero,
        "log_likelihood": zero * np.nan,
        "n": xr.zeros_like(location, dtype=np.int32),
        "status": status.astype(np.int8),
        "per_year": xr.Variable((), number("per_year", per_year, 0)),
        "sign": xr.Variable((), np.int8(tail_sign(xr.DataArray(), tail))),
        "fitted_by": xr.Variable((), np.int8(Estimator.GIVEN)),
    }
    source = functools.reduce(with_coords_of, given, xr.Dataset())
    variables = layout.label(found, "", units or given[0].attrs.get("units"))
    return build(
        variables,
        source,
        layout.matrix_coords(layout.PARAMETERS),
        attrs=fit_attrs("gev", method="given"),
    )
