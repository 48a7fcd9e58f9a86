"""Coverage of fit_point_process: python benchmarks/intervals/point_process.py [records [case ...]].

Synthetic daily series whose annual maximum is known exactly: a day's value is GEV to the power
1/365. Each line is a case, with the truths that its 95% limits missed under and over them, in per
cent, for all shapes and lengths together, and then the least and most coverage among those.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq

import xr_extremes  # noqa: F401

SHAPES = (-0.2, 0.05, 0.3)
YEARS = (20, 50, 100)
PERIODS = (2, 10, 100)
WAVE = np.cos(2 * np.pi * np.arange(1, 366) / 365)


class Case(NamedTuple):
    options: dict
    trend: tuple[float, float] = (0, 0)  # Of mu and log sigma, over the record.
    season: tuple[float, float] = (0, 0)  # Their amplitudes.
    spell: int = 1  # The days that each value lasts.
    step: float = 0  # Of rounding.
    gappy: bool = False
    moving: bool = False  # Whether the threshold follows the season.


WARMING = {"covariates": "warming"}
SEASONS = {"harmonics": 1}
CASES = {
    "plain": Case({}),
    "few events": Case({"quantile": 0.994}),
    "trend in mu": Case({"covariates": {"mu": "warming"}}, trend=(0.5, 0)),
    "trend in both": Case(WARMING, trend=(0.5, 0.15)),
    "seasons": Case(SEASONS, season=(1, 0.3)),
    "seasons and trend": Case(SEASONS | WARMING, (0.5, 0.15), (1, 0.3)),
    "moving threshold": Case({"harmonics": {"mu": 1}}, season=(5, 0), moving=True),
    "moving, rounded": Case({"harmonics": {"mu": 1}}, season=(5, 0), moving=True, step=0.25),
    "seasons, rounded": Case(SEASONS, season=(1, 0.3), step=0.25),
    "seasons, gappy": Case(SEASONS, season=(1, 0.3), gappy=True),
    "trend, gappy": Case(WARMING, trend=(0.5, 0.15), gappy=True),
    "clusters": Case({}, spell=3),
    "trend, clusters": Case(WARMING, trend=(0.5, 0.15), spell=3),
    "seasons, clusters": Case(SEASONS, season=(1, 0.3), spell=3),
    "seasons, clusters, run=1": Case(SEASONS | {"run": 1}, season=(1, 0.3), spell=3),
}


def parameters(case, warming, wave):
    mu = case.trend[0] * warming + case.season[0] * wave
    return mu, np.exp(case.trend[1] * warming + case.season[1] * wave)


def true_level(case, xi, period):
    """In the last year. Declustered, a spell is one event."""
    mu, sigma = parameters(case, 1.0, WAVE)
    events = -np.log1p(-1 / period) * (case.spell if "run" in case.options else 1)

    def surplus(level):
        return np.mean(np.maximum(1 + xi * (level - mu) / sigma, 1e-9) ** (-1 / xi)) - events

    return brentq(surplus, -3, 200)


def misses(case, xi, years, records, seed):
    """As (period, side): whether the truth is under the lower limit, or over the upper."""
    rng = np.random.default_rng(seed)
    time = xr.date_range("1901", periods=365 * years, calendar="noleap", use_cftime=True)
    warming = xr.DataArray(
        np.linspace(0, 1, years), {"year": 1901 + np.arange(years)}, name="warming"
    )
    mu, sigma = parameters(case, warming.values.repeat(365), np.tile(WAVE, years))
    draws = rng.standard_exponential((records, -(-len(time) // case.spell)), np.float32)
    draws = ((365 * np.maximum(draws, 1e-12)) ** np.float32(-xi) - 1) / np.float32(xi)
    values = np.float32(mu) + np.float32(sigma) * draws.repeat(case.spell, axis=1)[:, : len(time)]
    if case.step:
        values = np.round(values / case.step) * case.step
    if case.gappy:  # Half of the wet seasons, and a tenth of the days.
        lost = (rng.random((records, years, 1)) < 0.5) & (WAVE > 0.5) * bool(case.season[0])
        values[lost.reshape(records, -1) | (rng.random(values.shape, np.float32) < 0.1)] = np.nan
    options = {"quantile": 0.98} | case.options
    if case.moving:
        threshold = case.season[0] * WAVE + (7.0**-xi - 1) / xi
        del options["quantile"]
        options["threshold"] = xr.DataArray(threshold, {"dayofyear": np.arange(1, 366)})
    if covariates := options.get("covariates"):
        options["covariates"] = {"mu": warming} if isinstance(covariates, dict) else warming
    fit = xr.DataArray(values, {"time": time}, ("record", "time")).extremes.fit_point_process(
        **options
    )
    fit = fit.extremes.predict({"warming": 1.0}) if covariates else fit
    band = fit.extremes.return_level_interval(PERIODS)
    truth = xr.DataArray([true_level(case, xi, period) for period in PERIODS], dims="period")
    fitted = band.estimate.notnull().sum("record")
    shares = [
        (side.sum("record") / fitted).values for side in (truth < band.lower, truth > band.upper)
    ]
    return 100 * np.transpose(shares), int((fit.status != 0).sum())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    records = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("| case | " + " | ".join(f"{period} years" for period in PERIODS) + " | failed |")
    for name in sys.argv[2:] or CASES:
        settings = [(xi, years) for xi in SHAPES for years in YEARS]
        results = [misses(CASES[name], *each, records, seed) for seed, each in enumerate(settings)]
        table = np.array([shares for shares, _ in results])
        covered = 100 - table.sum(axis=2)
        cells = [
            f"{under:.1f}, {over:.1f} ({least:.1f} to {most:.1f})"
            for (under, over), least, most in zip(
                table.mean(axis=0), covered.min(axis=0), covered.max(axis=0), strict=True
            )
        ]
        print(
            f"| {name} | {' | '.join(cells)} | {sum(failed for _, failed in results)} |", flush=True
        )
