"""Coverage of the default interval of fit_gpd(threshold="auto"), on synthetic samples.

``python benchmarks/intervals/thresholds.py [CELLS]`` prints, for periods of 10, 50 and 200 years,
the per cent covered, with the misses under and over in brackets.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy import signal, special, stats
from studies import PERIODS, Tally, growth

import xr_extremes as xe

DAYS = 365.25


def spliced(xi, share, body):
    """A GPD for the top `share` of the values. Under it the density is flat, or falls to 0."""

    def quantile(survival):
        under = (survival - share) / (1 - share)
        bulk = -0.5 * under if body == "flat" else -3 * under**body
        return 10 + np.where(survival < share, growth(np.log(share / survival), xi), bulk)

    return quantile


def rain(law, wet):
    return lambda survival: law.isf(np.minimum(survival / wet, 1))


def weibull(power, wet):
    return lambda survival: 5 * np.log(wet / np.minimum(survival, wet)) ** (1 / power)


def normal(survival):
    return -special.ndtri(survival)


def lognormal(survival):
    return 4 * np.exp(0.9 * normal(np.minimum(survival / 0.4, 1)))


def burr(survival):
    return (survival ** (-1 / 3) - 1) ** 0.6


def tabled(quantile):
    """For laws whose quantiles are slow."""
    variates = np.linspace(0, 25, 5000)
    values = quantile(np.exp(-variates - 1e-9))
    return lambda survival: np.interp(-np.log(survival), variates, values)


# Each has its quantile function, its years, and what is done to the record.
ABOVE_A_POINT = {
    "xi -0.2 from 0.95, 40 years": (spliced(-0.2, 0.05, 1.0), 40, {}),
    "xi 0.1 from 0.95, 20 years": (spliced(0.1, 0.05, 1.0), 20, {}),
    "xi 0.3 from 0.97, 60 years": (spliced(0.3, 0.03, 0.7), 60, {}),
    "xi 0.1 from 0.99, 50 years": (spliced(0.1, 0.01, 0.5), 50, {}),
    "xi 0 from 0.8, 30 years": (spliced(0.0, 0.2, 1.0), 30, {}),
    "xi 0.1 from 0.95, rounded, gappy": (spliced(0.1, 0.05, 1.0), 40, {"step": 0.25, "gaps": 0.2}),
    "xi 0.1 from 0.95, dependent": (spliced(0.1, 0.05, 1.0), 40, {"memory": 0.5}),
    "list, xi 0.1, 1200 in 100 years": (spliced(0.1, 5 / 6, "flat"), 100, {"events": 12}),
    "list, xi 0.3, 150 in 30 years": (spliced(0.3, 0.7, "flat"), 30, {"events": 5}),
    "list, xi -0.2, 400 in 40 years": (spliced(-0.2, 0.6, "flat"), 40, {"events": 10}),
}
IN_THE_LIMIT = {
    "normal, 30 years": (normal, 30, {}),
    "normal, 100 years": (normal, 100, {}),
    "normal, dependent, 40 years": (normal, 40, {"memory": 0.6}),
    "normal, rounded, 40 years": (normal, 40, {"step": 0.2}),
    "gamma rain, 40 years": (tabled(rain(stats.gamma(0.7, scale=8), 0.3)), 40, {"step": 0.1}),
    "Weibull rain, 50 years": (weibull(0.7, 0.3), 50, {}),
    "lognormal rain, 20 years": (lognormal, 20, {}),
    "lognormal rain, 60 years": (lognormal, 60, {}),
    "Student, 5 degrees, 50 years": (tabled(stats.t(5).isf), 50, {}),
    "Burr, 40 years": (burr, 40, {}),
    "list, normal, 2000 in 50 years": (normal, 50, {"events": 40}),
    "list, lognormal, 300 in 50 years": (lambda s: np.exp(0.6 * normal(s)), 50, {"events": 6}),
}


def sample(rng, cells, quantile, years, events=None, step=None, gaps=0, memory=0):
    """The record, the options of its fit, and the true levels."""
    size = int(years * (events or DAYS))
    survival = 1 - rng.random((cells, size))
    if memory:
        noise = rng.standard_normal((cells, size)) * np.sqrt(1 - memory**2)
        survival = special.ndtr(signal.lfilter([1], [1, -memory], noise))
    values = quantile(survival)
    if step:
        values = step * np.round(values / step)
    if gaps:
        values[rng.random(values.shape) < gaps] = np.nan
    truth = PERIODS.copy(data=quantile(1 / (PERIODS.values * (events or DAYS))))
    if events:
        return xr.DataArray(values, dims=("cell", "event")), {"years": years, "dim": "event"}, truth
    time = xr.date_range("1920-01-01", periods=size)
    return xr.DataArray(values, {"time": time}, ("cell", "time")), {}, truth


def study(title, cases, cells, rng):
    fixed = Tally(f"{title}, threshold taken as given")
    with Tally(title) as tally, fixed:
        for case, (quantile, years, record) in cases.items():
            data, options, truth = sample(rng, cells, quantile, years, **record)
            fit = xe.fit_gpd(data, threshold="auto", **options)
            given = xe.fit_gpd(data, threshold=fit.threshold, **options)
            band, plain = (xe.return_level_interval(each, PERIODS) for each in (fit, given))
            wider = ((band.upper - band.lower) / (plain.upper - plain.lower)).median("cell")
            doubted = 100 * (fit.doubts & 256 > 0).mean().item()
            tally.add(case, band, truth, f"{wider[1]:.2f} times as wide; {doubted:.1f}% in doubt")
            fixed.add(case, plain, truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 600
    generator = np.random.default_rng(2024)
    study("GPD above a point", ABOVE_A_POINT, count, generator)
    study("GPD in the limit", IN_THE_LIMIT, count, generator)
