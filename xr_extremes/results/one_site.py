"""The numbers behind the plots of one site's fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import laid_out
from xr_extremes.core.observations import aligned, require_observations
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import single_fit
from xr_extremes.fits.with_data import data_for
from xr_extremes.kernels.types import Array
from xr_extremes.results.fitted_data import fitted_sample


class Observed(NamedTuple):
    """A sample from its least to its most extreme value, without the censored ones."""

    values: Array
    probability: Array  # rank/(n + 1)
    period: Array
    n: int  # With the censored values.


def one_site(dataset: Any, data: Any, method: str) -> tuple[Fit, xr.DataArray | None]:
    """One cell's fit and its data, in memory."""
    fit = single_fit(dataset, Ability.DISTRIBUTION, method)
    fit = fit.kind.settled(fit, method)
    sizes = {dim: fit.dataset.sizes[dim] for dim in fit.cell_dims if dim not in fit.kind.draw_dims}
    if many := [dim for dim in sizes if sizes[dim] != 1]:
        raise ValueError(
            f"{method} draws one distribution, and the fit has {listed(many)}. Choose a site with "
            f"sel, and the covariates' values with predict."
        )
    fit = fit.holding(fit.dataset.squeeze(list(sizes)).compute())
    if fit[fit.law.estimated[0]].isnull().all():
        raise ValueError(f"This site has no fit to draw: its status is {fit['status'].item()}.")
    if data is None:
        return fit, None
    require_observations(data, "data")
    sample = aligned(data_for(fit, data), fit.dataset, "data").squeeze().compute()
    sample = fit.kind.blocks_of(fit, sample)
    count = observed(fit, sample).n
    fitted = int(fit.optional("n").get("n", 0))
    if count > fitted > 0 and not (fit.settings.weighted or fit.settings.pooled):
        raise ValueError(
            f"data has {count} values, but {fitted} were fitted. Pass this site's own."
        )
    return fit, sample


def observed(fit: Fit, data: xr.DataArray) -> Observed:
    fit = fit.kind.one_law(fit)
    read, inputs = fitted_sample(fit, data, data.dims)
    inputs |= fit.inputs(optional=["censor"])
    cells = {name: laid_out(variable, [], core)[None] for name, (variable, core) in inputs.items()}
    upper = np.sort(read(cells)[0][0].astype(float))
    upper = upper[np.isfinite(upper)]
    probability = np.arange(1, len(upper) + 1) / (len(upper) + 1)
    period = fit.law.period_at(cells, probability)
    seen = ~(upper <= cells["sign"] * cells.get("censor", np.nan))
    return Observed(cells["sign"] * upper[seen], probability[seen], period[seen], len(upper))
