"""The numbers behind the plots of one site's fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import laid_out
from xr_extremes.core.observations import aligned, require_observations, unpacked
from xr_extremes.fits.posterior import DRAWS, is_posterior, posterior_means, with_whole_settings
from xr_extremes.fits.reading import cell_dims, data_for, single_fit
from xr_extremes.kernels.gev.distribution import period_at_reduced
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.results.fitted_data import fitted_sample


class Observed(NamedTuple):
    """A sample from its least to its most extreme value, without the censored ones."""

    values: Array
    probability: Array  # rank/(n + 1)
    period: Array
    n: int  # With the censored values.


def one_site(fit: Any, data: Any, method: str) -> tuple[xr.Dataset, xr.DataArray | None]:
    """One cell's fit under plain names and its data, in memory."""
    name, own = single_fit(fit, method)
    own = with_whole_settings(own, method) if is_posterior(own) else own
    dims = [dim for dim in cell_dims(own) if not (is_posterior(own) and dim in DRAWS)]
    own = own.squeeze([dim for dim in dims if own.sizes[dim] == 1])
    if dims := [dim for dim in dims if dim in own.dims]:
        raise ValueError(
            f"{method} draws one distribution, and the fit has {listed(dims)}. Choose a site with "
            f"sel, and the covariates' values with predict."
        )
    own = own.compute()
    if own["sigma"].isnull().all():
        raise ValueError(f"This site has no fit to draw: its status is {own['status'].item()}.")
    if data is None:
        return own, None
    require_observations(data, "data")
    sample = aligned(unpacked(data_for(data, own, name)), own, "data").squeeze().compute()
    count, n = observed(own, sample).n, int(own.get("n", 0))
    if (
        count > n > 0
        and not own.attrs.get("extremes_weighted")
        and not own.attrs.get("extremes_pooled")
    ):
        raise ValueError(f"data has {count} values, but {n} were fitted. Pass this site's own.")
    return own, sample


def one_law(fit: xr.Dataset) -> xr.Dataset:
    return posterior_means(fit) if is_posterior(fit) else fit


def observed(fit: xr.Dataset, data: xr.DataArray) -> Observed:
    fit, sign = one_law(fit), float(fit["sign"])
    read, inputs = fitted_sample(fit, data, data.dims)
    cells = {
        name: laid_out(each, [], core)[None]
        for name, (each, core) in (inputs | layout.inputs_of(fit)).items()
    }
    upper = np.sort(read(cells)[0][0].astype(float))
    upper = upper[np.isfinite(upper)]
    probability = np.arange(1, len(upper) + 1) / (len(upper) + 1)
    if "rate" in fit:
        period = 1 / (fit["rate"].values * (1 - probability))
    else:
        period = period_at_reduced(-np.log(-np.log(probability)), fit["per_year"].values)
    seen = ~(upper <= sign * float(fit.get("censor", np.nan)))
    return Observed(sign * upper[seen], probability[seen], period[seen], len(upper))
