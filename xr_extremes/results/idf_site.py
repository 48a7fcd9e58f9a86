"""The numbers behind the plot of one site's IDF curves."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.observations import aligned, require_observations
from xr_extremes.core.time.durations import DURATION, HOURS, hours_along
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import single_fit
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.types import Array
from xr_extremes.margins.idf_kind import IdfFit, curve_at

_POINTS = 80


def one_curve(dataset: Any) -> Fit:
    """One cell's IDF fit, in memory."""
    fit = single_fit(dataset, Ability.LEVELS, "plot.idf")
    if not isinstance(fit.kind, IdfFit):
        raise TypeError("plot.idf draws the result of fit_idf, and this is another kind of fit.")
    fit = fit.kind.settled(fit, "plot.idf")
    sites = fit["status"].sizes
    if many := [dim for dim in sites if sites[dim] != 1]:
        raise ValueError(
            f"plot.idf draws one site, and the fit has {listed(many)}. Choose a site with sel."
        )
    fit = fit.holding(fit.dataset.squeeze(list(sites)).compute())
    if fit["xi"].isnull():
        raise ValueError(f"This site has no fit to draw: its status is {fit['status'].item()}.")
    return fit


def maxima_of(fit: Fit, data: Any) -> tuple[Array, Array]:
    """The hours of the data's durations, and this site's maxima as (duration, block)."""
    require_observations(data, "data")
    if DURATION not in data.dims:
        raise ValueError("data must be the maxima that were fitted, with a 'duration' dimension.")
    site = fit.dataset.drop_dims(fit["at_hours"].dims).drop_vars([DURATION, HOURS], errors="ignore")
    maxima = aligned(data_for(fit, data), site, "data")
    dims = fitted_dims(fit.settings, maxima.isel({DURATION: 0}, drop=True), None)
    others = [dim for dim in maxima.dims if dim not in (DURATION, *dims)]
    if many := [dim for dim in others if maxima.sizes[dim] > 1]:
        raise ValueError(f"data has the dimension {listed(many)} too. Pass this site's own maxima.")
    values = maxima.transpose(DURATION, ...).values.astype(float)
    return hours_along(maxima).values, values.reshape(len(values), -1)


def smooth_curve(fit: Fit, also: Array) -> Fit:
    """The fit at many durations, over those that were fitted, its own, and `also` these hours."""
    ends = [fit[name].values.ravel() for name in ("shortest_hours", "longest_hours", "at_hours")]
    known = np.concatenate([*ends, also])
    hours = np.geomspace(np.nanmin(known), np.nanmax(known), _POINTS)
    return curve_at(fit, xr.Dataset(coords={HOURS: (DURATION, hours)}))


def observed_levels(fit: Fit, maxima: Array, period: float) -> Array:
    """At each duration, between the maxima's rank/(n + 1); NaN if its record is too short."""
    probability = (1 - 1 / period) ** (1 / fit["per_year"].item())
    levels = np.full(len(maxima), np.nan)
    for place, row in enumerate(maxima):
        if len(ordered := np.sort(row[~np.isnan(row)])):
            ranks = np.arange(1, len(ordered) + 1) / (len(ordered) + 1)
            levels[place] = np.interp(probability, ranks, ordered, np.nan, np.nan)
    return levels
