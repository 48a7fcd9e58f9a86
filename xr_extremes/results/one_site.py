"""The numbers behind the plots of one site's fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, require_unset, warn
from xr_extremes.core.chunks.cells import laid_out
from xr_extremes.core.observations import aligned, require_observations
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.core.time.matching import time_dim
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import single_fit
from xr_extremes.fits.with_data import data_for
from xr_extremes.kernels.types import Array
from xr_extremes.margins.prediction import formula_of, predict_parameters
from xr_extremes.results.attribution_limits import as_rare
from xr_extremes.results.fitted_data import fitted_sample
from xr_extremes.results.trend_sample import covariate_of, without_times


class Observed(NamedTuple):
    """A sample from its least to its most extreme value, without the censored ones."""

    values: Array
    probability: Array  # rank/(n + 1)
    period: Array
    n: int  # With the censored values.


def one_site(
    dataset: Any, data: Any, method: str, at: Targets | None = None
) -> tuple[Fit, xr.DataArray | None]:
    """One cell's fit and its data, in memory. A trend's are those of one climate, or its last."""
    fit = single_fit(dataset, Ability.DISTRIBUTION, method)
    if _is_whole_trend(fit):
        fit, sample = trend_at_site(dataset, data, method)
        last = {name: covariate_of(fit.dataset, name) for name in covariates_in_time(fit)}
        dim = time_dim(fit.dataset, fit.settings.dims) or fit.settings.dims[0]
        latest = {dim: int(np.argmax(fit.dataset[dim].values))}
        last = {name: each.isel(latest, missing_dims="ignore") for name, each in last.items()}
        return in_climate(fit, sample, at or {name: float(last[name].mean()) for name in last})
    require_unset("a fit with covariates in time", at=at)
    if data is not None and is_of_one_climate(fit):
        warn(
            "The observations are left out, since they are of other climates than this fit. Plot "
            "the fit with its trend, and name the climate with at=; they are then moved to it."
        )
        data = None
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
    sample = _drawn_values(fit, data)
    count = observed(fit, sample).n
    fitted = int(fit.optional("n").get("n", 0))
    if count > fitted > 0 and not (fit.settings.weighted or fit.settings.pooled):
        raise ValueError(
            f"data has {count} values, but {fitted} were fitted. Pass this site's own."
        )
    return fit, sample


def _drawn_values(fit: Fit, data: Any) -> xr.DataArray:
    require_observations(data, "data")
    site = without_times(fit.dataset.coords.to_dataset(), fit.settings.dims)
    extremes = fit.kind.block_extremes(fit, aligned(data_for(fit, data), site, "data"))
    return aligned(extremes, fit.dataset, "data").squeeze().compute()


def covariates_in_time(fit: Fit) -> list[str]:
    """Without those that only repeat each year, which a law of the whole year sums over."""
    return [name for name in formula_of(fit).names if name not in fit.kind.cycling]


def is_of_one_climate(fit: Fit) -> bool:
    """Whether it was taken from a trend in time. An early release's prediction may not say."""
    settings = fit.settings
    if settings.predicted:
        return settings.source_formula is not None or not settings.pooled
    return settings.formula is not None and not settings.sites and bool(covariates_in_time(fit))


def _is_whole_trend(fit: Fit) -> bool:
    in_time = fit.settings.formula is not None and not fit.settings.sites
    return in_time and any(fit.dataset.sizes.get(dim, 0) > 1 for dim in fit.settings.dims)


def trend_at_site(dataset: Any, data: Any, method: str) -> tuple[Fit, Any]:
    """One cell's fit with covariates in time, and any data at its times, in memory."""
    fit = single_fit(dataset, Ability.DISTRIBUTION, method)
    if not _is_whole_trend(fit):
        raise ValueError(f"{method} needs a fit with covariates in time, before predict.")
    sizes = {dim: fit.dataset.sizes[dim] for dim in fit.cell_dims if dim not in fit.settings.dims}
    if many := [dim for dim in sizes if sizes[dim] != 1]:
        raise ValueError(f"{method} draws one site, and the fit has {listed(many)}. Use sel.")
    fit = fit.holding(fit.dataset.squeeze(list(sizes)).compute())
    if fit["coefficients"].isnull().all():
        raise ValueError(f"This site has no fit to draw: its status is {fit['status'].item()}.")
    if data is None:
        return fit, None
    sample = _drawn_values(fit, data)
    if extra := [dim for dim in sample.dims if dim not in fit.settings.dims]:
        raise ValueError(f"data has {listed(extra)} too. Pass this site's own.")
    return fit, sample


def in_climate(fit: Fit, data: Any, climate: Targets) -> tuple[Fit, Any]:
    """A trend's law in one climate, and its data moved there: each as rare as it was."""
    law = fit.law
    predicted = predict_parameters(fit, as_labelled(climate))
    if data is None:
        return predicted, None

    def parameters(source: Fit) -> Array:
        names = (*law.parameters, "sign")
        return law.parameters_in({n: source[n].variable.set_dims(data.sizes).values for n in names})

    if extra := [dim for dim in predicted.cell_dims if dim not in data.dims]:
        raise ValueError(f"The climate must be one, but runs along {listed(extra)}.")
    sign = fit["sign"].item()
    upper = sign * data.values
    moved = as_rare(upper, parameters(fit), parameters(predicted))
    for cut in fit.optional("threshold", "censor").values():
        moved = np.where(upper > sign * cut.values, moved, upper)
    return predicted, data.copy(data=sign * moved)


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
