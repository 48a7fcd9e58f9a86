"""Synthetic daily series whose annual maxima have a known law, drawn with numpy and scipy alone.

Each maker takes (rng, years, cells) and gives a (time, cell) array. Its truth takes the periods.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import signal, special

DAYS = 365
SEASON = np.cos(2 * np.pi * (np.arange(DAYS) - 200) / DAYS)


class Climate(NamedTuple):
    draw: Callable
    truth: Callable

    def series(self, seed, years, cells):
        values = self.draw(np.random.default_rng(seed), years, cells).astype(np.float32)
        dates = xr.date_range("1901", periods=years * DAYS, calendar="noleap", use_cftime=True)
        return xr.DataArray(values, {"time": dates}, ("time", "cell"))


def _on_gev_scale(u, xi):
    """Rain in mm, from the Gumbel scale of the annual maximum."""
    return np.maximum(40 + 10 * (np.expm1(xi * u) / xi if xi else u), 0)


def _gev_level(xi, period):
    return _on_gev_scale(-np.log(-np.log1p(-1 / period)), xi)


def _storms(xi, lasting, seasonal, rng, years, cells):
    """Annual maxima are GEV, and the storms a Poisson process. A storm fades over three days."""
    rate = np.exp(2 * seasonal * SEASON)
    rate = np.tile(rate / rate.sum(), years)[:, None].astype(np.float32)
    draws = rng.standard_exponential((years * DAYS, cells), np.float32)
    u = np.log(rate / np.maximum(draws, 1e-12))
    if lasting:
        peaks = u.copy()
        for lag in (1, 2):
            u[lag:] = np.maximum(u[lag:], peaks[:-lag] - 0.4 * lag)
    return _on_gev_scale(u, xi)


def storms(xi, lasting=False, seasonal=False):
    return Climate(
        functools.partial(_storms, xi, lasting, seasonal), functools.partial(_gev_level, xi)
    )


def _showers(rng, years, cells):
    """Weibull amounts on a third of the days. Their tail nears its limit only slowly."""
    draws = rng.standard_exponential((years * DAYS, cells), np.float32)
    return 5 * np.maximum(draws - np.log(np.float32(3)), 0) ** (1 / 0.75)


def _showers_level(period):
    return 5 * (-np.log(-3 * np.expm1(np.log1p(-1 / period) / DAYS))) ** (1 / 0.75)


def _heat(rng, years, cells):
    """A summer, and Gaussian weather that lasts for days."""
    noise = rng.standard_normal((years * DAYS, cells), np.float32)
    weather = signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], noise, axis=0)
    return 15 + 10 * np.tile(SEASON, years)[:, None] + 3.5 * weather


@functools.cache
def _heat_maxima():
    rng = np.random.default_rng(0)
    return np.ravel([_heat(rng, 20_000, 1).reshape(-1, DAYS).max(axis=1) for _ in range(10)])


def _heat_level(period):
    return period * 0 + np.quantile(_heat_maxima(), 1 - 1 / np.asarray(period))


def _stormy_years(rng, years, cells):
    """Some years are stormy throughout: the location varies by half the scale."""
    shift = rng.normal(0, 5, (years, cells)).astype(np.float32).repeat(DAYS, axis=0)
    return _storms(0.0, False, False, rng, years, cells) + shift


def _stormy_level(period):
    levels = np.linspace(30, 140, 4000)
    shifts = 5 * special.ndtri((np.arange(2000) + 0.5) / 2000)[:, None]
    below = np.exp(-np.exp(-(levels - shifts - 40) / 10)).mean(axis=0)
    return period * 0 + np.interp(1 - 1 / np.asarray(period), below, levels)


SHOWERS = Climate(_showers, _showers_level)
HEAT = Climate(_heat, _heat_level)
STORMY_YEARS = Climate(_stormy_years, _stormy_level)
