"""Synthetic samples and plain, slow oracles."""

import os

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

# For tests of something else, whose samples are extreme or many enough to raise a doubt.
despite_doubts = pytest.mark.filterwarnings("ignore:Some fits are in doubt")


def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("data were computed")

    return dask.config.set(scheduler=refuse)


def gev_sample(n=50, sites=None, mu=30.0, sigma=10.0, xi=0.1, seed=0):
    shape = (n,) if sites is None else (n, sites)
    values = stats.genextreme.rvs(-np.asarray(xi), mu, sigma, size=shape, random_state=seed)
    return by_year(values).assign_attrs(units="mm").rename("rain")


def by_year(values):
    values = np.asarray(values, dtype=float)
    return xr.DataArray(
        values, {"year": 1950 + np.arange(len(values))}, ("year", "site")[: values.ndim]
    )


def series(values=None, start="2000-01-01", periods=None, freq="D", calendar="standard", seed=0):
    values = np.random.default_rng(seed).normal(size=periods) if values is None else values
    time = xr.date_range(start, periods=len(values), freq=freq, calendar=calendar)
    return xr.DataArray(values, {"time": time}, ("time", "site")[: np.ndim(values)], name="v")


def parameters(fit):
    return np.stack([fit.mu, fit.sigma, fit.xi], axis=-1)


def minus_log_likelihood(theta, y, weights=1.0, censor=-np.inf):
    mu, sigma, xi = theta
    if sigma <= 0:
        return np.inf
    y = np.asarray(y)
    with np.errstate(all="ignore"):
        terms = stats.genextreme.logpdf(y, -xi, mu, sigma)
        if np.isfinite(censor):
            terms = np.where(y <= censor, stats.genextreme.logcdf(censor, -xi, mu, sigma), terms)
    return -np.sum(weights * terms)


def slow_minimum(objective, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 20000, "maxiter": 20000}
    with np.errstate(all="ignore"):
        return optimize.minimize(objective, start, method="Nelder-Mead", options=options)


def jacobian(function, point, step=1e-5):
    point = np.asarray(point, dtype=float)
    shifts = np.eye(len(point)) * step
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in shifts], -1)


def hessian(function, point, step=1e-4):
    return jacobian(lambda at: jacobian(function, at, step), point, step)


def network(sites, years=40, seed=0, span=100, spherical=False, xi=0.1, slope=1):
    """Stations whose maxima rise eastwards and with altitude."""
    x, y, alt = np.random.default_rng(seed).random((3, sites))
    data = gev_sample(years, sites, 30 + slope * (8 * x + 6 * alt), 10 + slope * 2 * y, xi, seed)
    where = {"lon": x * span, "lat": 170 * y - 85} if spherical else {"x": x * span, "y": y * span}
    return data.assign_coords(
        {name: ("site", own) for name, own in (where | {"alt": 1000 * alt}).items()}
    )


def field(rows, columns, names=("lat", "lon"), years=30):
    values = gev_sample(years, len(rows) * len(columns)).values.reshape(years, len(rows), -1)
    coords = {"year": np.arange(years), names[0]: rows, names[1]: columns}
    return xr.DataArray(values + 5 * np.sin(np.radians(columns)), coords, name="rain")


def distances(data):
    """Between all sites, by the haversine formula on the sphere."""
    if "x" in data.coords:
        return np.hypot(*(np.subtract.outer(data[name].values, data[name].values) for name in "xy"))
    lon, lat = np.radians([data.lon, data.lat])
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin(np.subtract.outer(lon, lon) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin(np.subtract.outer(lat, lat) / 2) ** 2 + across))


def pinball(fit, data):
    """Each site's loss, as cross_validate defines it."""
    levels = np.array([0.5, 0.8, 0.9, 0.95, 0.98])[:, None, None]
    miss = data.values - fit.extremes.to_scipy().ppf(levels)
    return np.nanmean(np.maximum(levels * miss, (levels - 1) * miss), axis=(0, 1))


def dying_once(block, marker, block_id=None):
    """Ends its own process abruptly, the first time that it meets a late block."""
    if block_id[:2] == (2, 1) and not marker.exists():
        marker.touch()
        os._exit(1)
    return block
