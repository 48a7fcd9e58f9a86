"""A fit in other forms: a table of estimates, or a scipy distribution."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_extremes.core.labels import build, described, require_free
from xr_extremes.fits.posterior import is_posterior, summarised, with_whole_settings
from xr_extremes.fits.reading import cell_dims, each_fit, single_fit
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.laws import MODELS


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
        own = with_whole_settings(own, "summary") if is_posterior(own) else own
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
