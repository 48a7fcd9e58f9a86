"""The numbers behind the plots of one site's fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.fits import data_for, single_fit
from xr_extremes.core.observations import aligned, require_observations, unpacked
from xr_extremes.kernels.gev.distribution import period_at_reduced
from xr_extremes.kernels.types import Array


class Observed(NamedTuple):
    """A sample from its least to its most extreme value, without the censored ones."""

    values: Array
    probability: Array  # rank/(n + 1)
    period: Array
    n: int  # With the censored values.


def one_site(fit: Any, data: Any, method: str) -> tuple[xr.Dataset, xr.DataArray | None]:
    """One cell's fit under plain names and its data, in memory."""
    name, own = single_fit(fit, method)
    own = own.squeeze([dim for dim, size in own["mu"].sizes.items() if size == 1])
    if own["mu"].ndim:
        raise ValueError(
            f"{method} draws one site, and the fit has {listed(own['mu'].dims)}. "
            "Choose one with sel."
        )
    own = own.compute()
    if own["mu"].isnull():
        raise ValueError(f"This site has no fit to draw: its status is {own['status'].item()}.")
    if data is None:
        return own, None
    require_observations(data, "data")
    sample = aligned(unpacked(data_for(data, own, name)), own, "data").squeeze().compute()
    if (
        sample.count() > (n := int(own.get("n", 0))) > 0
        and not own.attrs.get("extremes_weighted")
        and not own.attrs.get("extremes_pooled")
    ):
        raise ValueError(
            f"data has {int(sample.count())} values, but {n} were fitted. "
            "Pass this site's block extremes."
        )
    return own, sample


def observed(fit: xr.Dataset, data: xr.DataArray) -> Observed:
    sign, values = float(fit["sign"]), data.values.ravel().astype(float)
    upper = np.sort(sign * values[np.isfinite(values)])
    probability = np.arange(1, len(upper) + 1) / (len(upper) + 1)
    period = period_at_reduced(-np.log(-np.log(probability)), fit["per_year"].values)
    seen = ~(upper <= sign * float(fit.get("censor", np.nan)))
    return Observed(sign * upper[seen], probability[seen], period[seen], len(upper))
