"""The sites of a fitted process, and those at which it is asked for."""

from collections.abc import Hashable

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.labels import with_coords_of
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.fits.fit import Fit, collapsed


def site_names(fit: Fit, within: Labelled | None = None) -> list[str]:
    """The names of its sites' coordinates, if it still has them and so does `within`."""
    sites = fit.settings.sites
    if sites is None or sites.x not in fit.dataset.coords:
        return []
    return [sites.x, sites.y] if within is None or {sites.x, sites.y} <= set(within.coords) else []


def site_dims_of(fit: Fit) -> tuple[Hashable, ...]:
    sites = sites_if_any(fit.dataset, *site_names(fit))
    return sites.dims if sites else ()


def of_whole_model(fit: Fit, name: str, values: xr.DataArray | None = None) -> xr.DataArray:
    """One of its variables, or `values` that go with it, which `where` may have spread."""
    values = fit[name] if values is None else values
    dataset = values.coords.to_dataset()
    return dataset.assign({name: collapsed(values.variable, site_dims_of(fit), name)})[name]


def coords_with(data: xr.DataArray, fit: Fit) -> xr.Dataset:
    """The data's coordinates, and the fit's along the dimensions that only it has."""
    shared = [dim for dim in fit.dataset.dims if dim in data.coords or dim in data.dims]
    return with_coords_of(data, fit.dataset.drop_dims(shared))
