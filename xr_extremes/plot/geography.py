"""Sites as a map needs them: positions without jumps, a projection, and an extent."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.space.places import Places, native_coordinates, prime_meridian, unit_of
from xr_extremes.core.space.sites import Sites
from xr_extremes.core.values import decoded
from xr_extremes.kernels.geometry import western_edge
from xr_extremes.kernels.types import Array


class Geography(NamedTuple):
    x: Array
    y: Array
    columns: Any  # The order in which a grid's columns are drawn.
    crs: Any  # cartopy's, or None where the place on Earth is not known.
    projection: Any

    @property
    def stretch(self) -> float:
        return stretch_at(self.y)


def geography_of(sites: Sites) -> Geography:
    import cartopy.crs as ccrs

    regular = sites.is_grid and sites.x.ndim == sites.y.ndim == 1
    pair = (sites.x, sites.y) if regular else xr.broadcast(sites.x, sites.y)
    x = decoded(pair[0]).transpose(*sites.dims, missing_dims="ignore").values.astype(float)
    y = decoded(pair[1]).transpose(*sites.dims, missing_dims="ignore").values.astype(float)
    if not np.isfinite(x).any() or not np.isfinite(y).any():
        raise ValueError("No site has coordinates to draw it at.")
    crs = projection = None
    if sites.geographic:
        x = _unwrapped(x * unit_of(sites.x, sites) + prime_meridian(sites))
        y = y * unit_of(sites.y, sites)
        crs = ccrs.PlateCarree()
        projection = _projection(x, y, curved=sites.is_grid and not regular)
    elif sites.crs is not None and sites.crs.is_projected:
        scale = _to_crs_units(sites)
        x = x * scale
        y = y * scale
        crs = projection = _projected(sites.crs, x, y)
    elif sites.crs is not None and "grid_north_pole_latitude" in (pole := sites.crs.to_cf()):
        crs = projection = ccrs.RotatedPole(
            pole["grid_north_pole_longitude"],
            pole["grid_north_pole_latitude"],
            pole.get("north_pole_grid_longitude", 0.0),
        )
    columns = np.argsort(x) if regular else slice(None)
    return Geography(x[columns] if regular else x, y, columns, crs, projection)


def placed_on(places: Places, sites: Sites, place: Geography) -> tuple[Array, Array]:
    """Other places, which are in the frame of `sites`, as the map of those draws them."""
    if sites.geographic:
        west = sum(limits(place.x)) / 2 - 180
        return (places.flat(places.x) - west) % 360 + west, places.flat(places.y)
    x, y = (places.flat(axis) for axis in native_coordinates(places, sites).values())
    scale = _to_crs_units(sites) if sites.crs is not None and sites.crs.is_projected else 1
    return x * scale, y * scale


def stretch_at(lat: Array) -> float:
    """The aspect that makes a degree of longitude as short on paper as on the ground."""
    return 1 / max(math.cos(math.radians(sum(limits(lat)) / 2)), 0.3)


def _to_crs_units(sites: Sites) -> float:
    return 1000 * unit_of(sites.x, sites) / sites.crs.axis_info[0].unit_conversion_factor


def limits(values: Array) -> tuple[float, float]:
    return np.nanmin(values), np.nanmax(values)


def _unwrapped(lon: Array) -> Array:
    """Longitudes in one run, cut at their widest gap."""
    if np.nanmax(lon) - np.nanmin(lon) >= 360:  # A grid that repeats its first column.
        return lon
    west = western_edge(lon)
    west = -180 if west is None else west - 1e-6
    return (lon - west) % 360 + west


def _projection(lon: Array, lat: Array, curved: bool) -> Any:
    import cartopy.crs as ccrs

    west, east = limits(lon)
    south, north = limits(lat)
    middle = (west + east) / 2
    if east - west > 180 and (south > 30 or north < -30):
        return ccrs.NorthPolarStereo() if south > 0 else ccrs.SouthPolarStereo()
    if east - west > 300:
        return ccrs.Robinson()
    if curved and east - west < 150:
        return ccrs.LambertAzimuthalEqualArea(middle, (south + north) / 2)
    return ccrs.PlateCarree(central_longitude=180 if east > 180 else 0)


def _projected(crs: Any, x: Array, y: Array) -> Any:
    """cartopy takes a projection's limits from its area of use, which a CF mapping lacks."""
    import cartopy.crs as ccrs

    projection = ccrs.Projection(crs)
    left, right = limits(x)
    bottom, top = limits(y)
    pad = max(right - left, top - bottom, 1e4) / 2
    projection.bounds = (left - pad, right + pad, bottom - pad, top + pad)
    projection.threshold = pad / 100
    return projection
