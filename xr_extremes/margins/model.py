"""A fit from known parameters, and a fit in other forms."""

import functools
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number
from xr_extremes.core.fits import cell_dims, each_fit, fit_attrs, single_fit
from xr_extremes.core.labels import build, described, require_free, with_coords_of
from xr_extremes.core.observations import tail_sign
from xr_extremes.kernels.types import Estimator, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.laws import MODELS
from xr_extremes.margins.posterior import is_posterior, summarised, tidied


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


def summary(fit: xr.Dataset) -> xr.Dataset:
    """The estimates beside their standard errors; ``.to_dataframe()`` makes it a table.

    Returns
    -------
    Dataset
        ``estimate`` and ``standard_error`` along ``parameter``, with ``n`` and ``status``. A fixed
        parameter's error is 0, and that of an L-moment fit is NaN. A posterior gives its means and
        standard deviations.
    """

    def summarise(own: xr.Dataset, _: Hashable) -> xr.Dataset:
        own = tidied(own, "summary") if is_posterior(own) else own
        names, estimates, errors = _estimates(own)
        own = own.drop_dims("parameter") if "coefficients" in own else own
        require_free(own, "parameter")
        variables = {
            key: described(xr.Variable.concat(parts, "parameter"), key.replace("_", " "), None)
            for key, parts in (("estimate", estimates), ("standard_error", errors))
        }
        variables |= {
            name: own[name].variable.copy(deep=False)
            for name in ("n", "m", "status")
            if name in own and own[name].dims == own["status"].dims
        }
        return build(variables, own, {"parameter": list(names)})

    return each_fit(fit, summarise, (*MODELS, "maxstable", "pareto"))


def _estimates(fit: xr.Dataset) -> tuple[list[str], list[xr.Variable], list[xr.Variable]]:
    if "tail_index" in fit:
        return ["tail_index"], [fit["tail_index"].variable], [fit["standard_error"].variable]
    if is_posterior(fit):
        found = [summarised(fit[name].variable) for name in layout.PARAMETERS]
        return (
            list(layout.PARAMETERS),
            [each["estimate"] for each in found],
            [each["standard_error"] for each in found],
        )
    if "covariance" not in fit:
        raise ValueError("summary needs the fit's covariance, and this has none.")
    names = fit["cov_i"].values.tolist()
    estimates = (
        fit["coefficients"].sel(parameter=n) if n in fit.indexes.get("parameter", ()) else fit[n]
        for n in names
    )
    errors = [fit["covariance"].sel(cov_i=name, cov_j=name).variable ** 0.5 for name in names]
    return names, [each.variable for each in estimates], errors


def to_scipy(fit: xr.Dataset) -> Any:
    """The distribution of one block's extreme or one event, frozen. Many cells give arrays.

    It is ``scipy.stats.genextreme`` with c = -xi, or ``genpareto`` with c = xi and the threshold as
    its location, or for a lower tail their mirror image. This computes a lazy fit.
    """
    from scipy import stats

    from xr_extremes.kernels.gev import mirrored

    own = single_fit(fit, "to_scipy")[1]
    names, dims = layout.parameter_names(own), cell_dims(own)
    own = own[[*names, "sign"]].compute()
    mu, sigma, xi = (
        own[name].variable.set_dims({dim: own.sizes[dim] for dim in dims}).values[()]
        for name in names
    )
    lower = bool((own["sign"] < 0).any())
    if lower and (own["sign"] > 0).any():
        raise ValueError("The fit mixes upper and lower tails; select one of them first.")
    if "threshold" in own:
        return (mirrored.genpareto_deficits if lower else stats.genpareto)(xi, loc=mu, scale=sigma)
    return (mirrored.genextreme_minima if lower else stats.genextreme)(-xi, loc=mu, scale=sigma)
