"""Synthetic daily rain whose true return levels are known.

Each day is an independent Gaussian field, correlated over about 100 km. At each site it is mapped
to the distribution G^(1/days in the year) and cut at zero, so a calendar year's maximum follows the
GEV G exactly, and about one day in six is wet. The terrain is made up too.
"""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import one_of, whole_number
from xr_extremes.core.chunks.sidecars import sidecars_like, with_sidecars
from xr_extremes.core.labels import at_targets
from xr_extremes.core.space.sites import find_sites
from xr_extremes.kernels.fields import wave_sums
from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.types import Array
from xr_extremes.margins.known import gev_model

__all__ = ["rainfall", "true_model"]

_WAVES = 32
_SITES_AT_A_TIME = 512
_STORM_DEGREES = 1.0
_MOST_SITES_IN_MEMORY = 4_000_000
# Longitude, latitude, height, and half-widths in degrees.
_MOUNTAINS = (
    (7.6, 45.7, 2300, 1.1, 0.8),
    (11.3, 46.8, 2400, 2.6, 0.7),
    (13.2, 42.9, 1400, 0.9, 0.9),
)


def rainfall(
    layout: Literal["grid", "stations"] = "grid",
    *,
    years: int = 50,
    start: int = 1971,
    shape: tuple[int, int] = (28, 44),
    stations: int = 60,
    extent: tuple[float, float, float, float] = (5.0, 16.0, 42.0, 49.0),
    calendar: str = "standard",
    seed: int = 0,
    chunks: Any = None,
) -> xr.DataArray:
    """Make synthetic daily rain whose true return levels are known.

    Storms span many sites, and days are independent of each other. Each calendar year's maximum
    follows the GEV of :func:`true_model` exactly.

    Parameters
    ----------
    layout
        ``"grid"`` for the dimensions (time, lat, lon), or ``"stations"`` for (time, station).
    years
        The number of years.
    start
        The first year.
    shape
        The grid's rows and columns.
    stations
        The number of stations.
    extent
        The west, east, south and north edges, in degrees.
    calendar
        A CF calendar, such as ``"noleap"``.
    seed
        The seed of the weather and of the stations' places.
    chunks
        As for ``DataArray.chunk``. The result is then lazy at any size, and has the same values.

    Returns
    -------
    DataArray
        ``pr`` in mm, with the coordinates ``lon``, ``lat`` and ``alt``, a synthetic altitude in m.

    See Also
    --------
    true_model : The distribution of its annual maxima.
    block_maxima : Take those maxima.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=5, years=10)
    >>> dict(rain.sizes)
    {'time': 3653, 'station': 5}
    >>> round((rain > 0).mean().item(), 1)  # The share of wet days.
    0.2
    """
    seed = whole_number("seed", seed, 0)
    first = whole_number("start", start, 1)
    last = first + whole_number("years", years, 1)
    span = (f"{first:04d}-01-01", f"{last:04d}-01-01")
    dates = xr.date_range(*span, inclusive="left", calendar=calendar)
    time = xr.DataArray(dates, dims="time").dt
    days = np.stack([time.year.values, time.dayofyear.values - 1, time.days_in_year.values], axis=1)
    if one_of("layout", layout, ("grid", "stations")) == "grid":
        sites = _grid(shape, extent)
    else:
        sites = _stations(whole_number("stations", stations, 1), extent, seed)
    dims = ("time", "lat", "lon") if layout == "grid" else ("time", "station")
    lon = sites["lon"].values
    lat = sites["lat"].values
    alt = None
    if chunks is None:
        rain = _rain(seed, layout, days, lat, lon)
    else:
        rain, alt = _lazy_rain(seed, layout, days, lat, lon, dims, chunks)
    if alt is None:
        alt = _altitude(lon, lat[:, None] if layout == "grid" else lat)
    alt_attrs = {"long_name": "synthetic altitude", "units": "m"}
    coords = {"time": dates, **sites.coords, "alt": (dims[1:], alt, alt_attrs)}
    attrs = {"long_name": "synthetic daily rain", "units": "mm"}
    return xr.DataArray(rain, coords, dims, "pr", attrs)


def true_model(at: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Give the true GEV of the annual maxima of the synthetic rain.

    Use it to see how near a fit to :func:`rainfall` comes to the truth.

    Parameters
    ----------
    at
        Any xarray object with longitudes and latitudes, such as the rain itself.

    Returns
    -------
    Dataset
        ``mu``, ``sigma`` and ``xi`` at those sites. It takes the same methods as a fit.

    See Also
    --------
    rainfall : The data that follow it.
    gev_model : A GEV with any known parameters.

    Examples
    --------
    The true 100-year levels of three stations, in mm:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=3, years=1)
    >>> truth = xr_extremes.tutorial.true_model(rain)
    >>> truth.extremes.return_level(100).values.round().tolist()
    [121.0, 130.0, 123.0]
    """
    sites = find_sites(at)
    lon = sites.x.variable.to_base_variable()
    lat = sites.y.variable.to_base_variable()
    placed = at_targets(xr.Dataset(), (), at, sites.dims)
    maps = (xr.DataArray(parameter.transpose(*sites.dims)) for parameter in _parameters(lon, lat))
    mu, sigma, xi = (parameter.assign_coords(placed.coords) for parameter in maps)
    return gev_model(mu, sigma, xi, units="mm")


def _grid(shape: tuple[int, int], extent: tuple[float, ...]) -> xr.Dataset:
    def centres(low: float, high: float, count: int) -> Array:
        return low + (high - low) * (np.arange(whole_number("shape", count, 1)) + 0.5) / count

    west, east, south, north = extent
    return _sites("lon", centres(west, east, shape[1]), "lat", centres(south, north, shape[0]))


def _stations(count: int, extent: tuple[float, ...], seed: int) -> xr.Dataset:
    lon, lat = np.random.default_rng([seed, 0, 1]).uniform(extent[::2], extent[1::2], (count, 2)).T
    ids = [f"S{number:03d}" for number in range(count)]
    return _sites("station", lon, "station", lat).assign_coords(station=ids)


def _sites(lon_dim: str, lon: Array, lat_dim: str, lat: Array) -> xr.Dataset:
    north = {"standard_name": "latitude", "units": "degrees_north"}
    east = {"standard_name": "longitude", "units": "degrees_east"}
    return xr.Dataset(coords={"lat": (lat_dim, lat, north), "lon": (lon_dim, lon, east)})


def _altitude(lon: Any, lat: Any) -> Any:
    lon = (lon + 180) % 360 - 180
    hills = 250 + 200 * np.sin(lon * np.pi / 2) * np.cos(lat * 1.9)
    return hills + sum(
        height * np.exp(-(((lon - x) / across) ** 2)) * np.exp(-(((lat - y) / up) ** 2))
        for x, y, height, across, up in _MOUNTAINS
    )


def _parameters(lon: Any, lat: Any) -> tuple[Any, Any, Any]:
    """Wetter on high ground, and with a heavier tail to the south."""
    south = np.tanh((45.5 - lat) / 3)
    mu = 38 + 0.016 * _altitude(lon, lat) + 5 * south
    return mu, 0.3 * mu, 0.1 + 0.05 * south + 0 * mu


def _rain(seed: int, layout: str, days: Array, lat: Array, lon: Array) -> Array:
    """`days` has each day's year, its number in the year, and the year's length."""
    from scipy.special import log_ndtr

    lat, lon = np.broadcast_arrays(lat[:, None] if layout == "grid" else lat, lon)
    x = lon.ravel()
    y = lat.ravel()
    mu, sigma, xi = _parameters(x, y)
    wavenumbers = np.random.default_rng([seed, 0, 0]).normal(size=(_WAVES, 2)) / _STORM_DEGREES
    rain = np.zeros((len(days), lon.size), dtype=np.float32)
    for year in np.unique(days[:, 0]):
        rows = np.flatnonzero(days[:, 0] == year)
        draws = np.random.default_rng([seed, year]).normal(size=(366, 2 * _WAVES)) / _WAVES**0.5
        for start in range(0, lon.size, _SITES_AT_A_TIME):
            batch = slice(start, start + _SITES_AT_A_TIME)
            field = wave_sums(draws[days[rows, 1]], wavenumbers, 0.7 * x[batch], y[batch])
            day, site = np.nonzero(field > 0.3)  # The others are dry at any site.
            gumbel = -np.log(-days[rows[0], 2] * log_ndtr(field[day, site]))
            site = site + start
            rain[rows[day], site] = np.maximum(mu[site] + sigma[site] * growth(gumbel, xi[site]), 0)
    return rain.reshape(len(days), *lon.shape)


def _lazy_rain(
    seed: int, layout: str, days: Array, lat: Array, lon: Array, dims: tuple[str, ...], chunks: Any
) -> tuple[Any, Any]:
    """The rain, and the altitude if it too is large enough to be lazy."""
    import dask.array as da

    shape = (len(days), len(lat), len(lon))[: len(dims)]
    if isinstance(chunks, dict):
        if not set(chunks) <= set(dims):
            raise ValueError(f"chunks={chunks!r} must name some of the dimensions {dims}.")
        chunks = tuple(chunks.get(dim, -1) for dim in dims)
    sizes = da.core.normalize_chunks(chunks, shape, dtype=np.float32)
    rain = da.blockwise(
        with_sidecars(functools.partial(_rain, seed, layout)),
        tuple(range(len(dims))),
        *(sidecars_like(days, sizes[0]), (0,)),
        *(sidecars_like(lat, sizes[1]), (1,)),
        *(sidecars_like(lon, sizes[-1]), (len(dims) - 1,)),
        align_arrays=False,
        token="rainfall",
        meta=np.empty((0,) * len(dims), np.float32),
    )
    if layout != "grid" or len(lat) * len(lon) <= _MOST_SITES_IN_MEMORY:
        return rain, None
    rows = da.from_array(lat, (sizes[1],))
    return rain, _altitude(da.from_array(lon, (sizes[2],)), rows[:, None])
