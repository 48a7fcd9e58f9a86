"""What a map shows over its values: hatching, stations and a reference site."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import as_labelled, places_in_frame, places_of
from xr_extremes.core.space.sites import Sites
from xr_extremes.core.units import conversion, stated_units
from xr_extremes.core.values import decoded
from xr_extremes.fits.reading import split_fit
from xr_extremes.fits.settings import is_fit
from xr_extremes.kernels.pairs import separation
from xr_extremes.kernels.types import Array
from xr_extremes.plot.geography import Geography, limits, placed_on
from xr_extremes.plot.labels import LIMITS, is_interval


class Stations(NamedTuple):
    x: Array
    y: Array
    values: Array | None  # The panels' dimensions, then the stations.


def hatched_sites(hatch: Any, data: xr.DataArray) -> xr.DataArray:
    """Where to hatch, in the shape of `data`, and named as the legend should name it."""
    if is_fit(hatch):
        marked = _in_doubt(hatch, data)
    elif isinstance(hatch, xr.DataArray):
        marked = aligned(hatch, data, "hatch").compute()
        is_condition = marked.dtype.kind in "biuf" and marked.fillna(0).isin([0, 1]).all()
        if not (is_condition or {"flag_masks", "flag_values"} & set(marked.attrs)):
            raise ValueError(
                "hatch must be true or false at each site, and this has other values. Give a "
                "condition, such as p_value < 0.05."
            )
    else:
        raise TypeError(
            f"hatch must be a boolean DataArray or a fit, and this {type(hatch).__name__} is "
            f"neither."
        )
    marked = marked.squeeze([d for d, n in marked.sizes.items() if n == 1 and d not in data.dims])
    if extra := [dim for dim in marked.dims if dim not in data.dims]:
        raise ValueError(f"hatch has {listed(extra)}, which the map has not. Select or reduce it.")
    spread = (marked.fillna(0) != 0).variable.set_dims(data.sizes)
    return xr.DataArray(spread, name=marked.name or "marked")


def _in_doubt(dataset: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Of the mapped variable's fit, or where that cannot be told, of any."""
    fits = split_fit(dataset, None, "hatch")
    own = [fit for name, fit in fits.items() if f"{data.name}_".startswith(f"{name}_")]
    doubted = xr.DataArray(False)
    for fit in own or fits.values():
        if not fit.optional("doubts"):
            raise ValueError("hatch is a fit that has no doubts. Give a boolean map instead.")
        doubts = aligned(fit["doubts"], data, "hatch") > 0
        if doubts.ndim and set(doubts.dims).isdisjoint(data.dims):
            raise ValueError(
                f"hatch is a fit along {listed(doubts.dims)}, and the map is along "
                f"{listed(data.dims)}. Give the fit of the mapped sites."
            )
        doubted = doubted | doubts.any([dim for dim in doubts.dims if dim not in data.dims])
    return doubted.compute().rename("in doubt")


def stations_on(given: Any, data: xr.DataArray, sites: Sites, place: Geography) -> Stations:
    """Those that a grid covers, in the coordinates in which it is drawn."""
    stations = as_labelled(given, "stations")
    try:
        places = places_in_frame(stations, sites)
    except ValueError as error:
        raise ValueError(
            f"stations cannot be placed on this map. They need coordinates like its "
            f"{sites.x.name!r} and {sites.y.name!r}, or both need lon and lat or a CRS (see "
            f"rio.write_crs)."
        ) from error
    x, y = placed_on(places, sites, place)
    kept = np.isfinite(x + y)
    if sites.is_grid:
        for own, cells in ((x, place.x), (y, place.y)):
            low, high = limits(cells)
            half_a_cell = (high - low) / max(min(cells.shape) - 1, 1) / 2
            kept &= (own >= low - half_a_cell) & (own <= high + half_a_cell)
    if not kept.any():
        raise ValueError("None of the stations lies on this map. Check their coordinates.")
    panels = data.isel(dict.fromkeys(sites.dims, 0), drop=True)
    values = _station_values(stations, panels, places.sizes)
    return Stations(x[kept], y[kept], None if values is None else values[..., kept])


def _station_values(stations: Any, panels: xr.DataArray, sizes: dict[Hashable, int]) -> Any:
    """None unless there is one number for each station and panel."""
    if is_interval(stations):
        stations = as_panels(stations) if "limit" in panels.dims else stations["estimate"]
    if not isinstance(stations, xr.DataArray) or stations.dtype.kind not in "biuf":
        return None
    others = [dim for dim in stations.dims if dim not in sizes]
    known = {*panels.dims, *panels.coords}
    if stations.name in stations.coords or any(
        stations.sizes[dim] > 1 for dim in others if dim not in known
    ):
        return None
    own, mapped = (stated_units(each) for each in (stations, panels))
    if own and mapped and own != mapped and conversion(own, mapped) != (1, 0):
        raise ValueError(
            f"stations are in {own} and the map is in {mapped}, so they cannot share its colours. "
            f"Convert them, or for their places alone give stations.coords.to_dataset()."
        )
    for name in {"period", *panels.dims} & set(stations.coords) & set(panels.coords):
        if not stations[name].ndim and (stations[name].values != panels[name].values).any():
            raise ValueError(f"stations are of another {name!r} than the map. Give both the same.")
    labels = panels.coords.to_dataset()
    values = aligned(decoded(stations), labels[[d for d in others if d in labels]], "stations")
    values = values.squeeze([dim for dim in values.dims if dim not in (*sizes, *panels.dims)])
    spread = values.variable.set_dims({**panels.sizes, **sizes})
    return spread.values.astype(float).reshape(*panels.shape, -1)


def as_panels(interval: xr.Dataset) -> xr.DataArray:
    """An interval's three variables along the dimension ``limit``."""
    interval = interval.set_coords([name for name in interval.data_vars if name not in LIMITS])
    return interval[LIMITS].to_dataarray("limit").assign_attrs(interval["estimate"].attrs)


def landmarks(panel: xr.DataArray, sites: Sites) -> dict[str, Array]:
    """The sites to mark, by their name in the legend."""
    marks = {}
    over_sites = [name for name in panel.coords if set(panel[name].dims) == set(sites.dims)]
    if "medoid" in over_sites and panel["medoid"].dtype == bool:
        marks["centre of its cluster"] = panel["medoid"].transpose(*sites.dims).values
    if "distance" in over_sites and panel["distance"].attrs.get("units") == "km":
        marks["reference site"] = _reference(panel, sites)
    return {name: where for name, where in marks.items() if where.any()}


def _reference(panel: xr.DataArray, sites: Sites) -> Array:
    """The site from which ``distance`` is measured. A distance to the coast has none."""
    distance = panel["distance"].transpose(*sites.dims).values.ravel()
    found = np.zeros(panel.shape, bool)
    if np.isfinite(distance).sum() < 2:
        return found
    nearest = np.nanargmin(distance)
    positions = places_of(panel, sites).positions()
    apart = separation(positions, positions[nearest])
    # A model's reference may lie anywhere in a cell.
    cell = np.sort(apart)[:5][-1] if sites.is_grid else 0
    slack = distance[nearest] + 1e-4 * np.nanmax(distance)
    found.flat[nearest] = distance[nearest] <= cell and np.nanmax(abs(distance - apart)) <= slack
    return found
