"""Fields through given values: python benchmarks/conditional.py [speed | law | swiss [years]].

`speed` and `law` use synthetic data. `swiss` needs XR_EXTREMES_REFERENCE, and leaves each station
out in so many of the 47 years.
"""

import os
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats
from timing import seconds, unit_seconds

import xr_extremes as xe

MODELS = {
    "brown-resnick": {"range": 30, "smoothness": 0.7},
    "schlather": {"range": 40, "smoothness": 1},
    "extremal-t": {"range": 200, "smoothness": 1, "df": 5},
}


def scattered(count, dim, seed):
    x, y = np.random.default_rng(seed).uniform(0, 100, (2, count))
    return xr.Dataset(coords={"x": (dim, x), "y": (dim, y)})


def speed():
    unit = unit_seconds()
    targets = scattered(500, "point", 0)
    for name, parameters in MODELS.items():
        model = xe.maxstable_model(name, **parameters)
        for count in (0, 25, 100):
            given = None
            if count:
                given = xe.simulate(model, 1, scattered(count, "station", 1)).squeeze(drop=True)
            for n in (1, 1000):
                took = seconds(lambda m=model, n=n, g=given: xe.simulate(m, n, targets, given=g), 1)
                case = f"{name}, {count} given sites, 500 targets, {n} fields"
                print(f"{case}: {took:.2f} s or {took / unit:,.0f} U", flush=True)


def law(years=300, gauges=25, draws=19):
    """If the law is right, a field's own value has a uniform rank among those drawn for it."""
    sites = scattered(gauges + 5, "station", 2)
    cases = [*MODELS.items(), ("brown-resnick", {"range": 30, "smoothness": 1.8})]
    for name, parameters in cases:
        model = xe.maxstable_model(name, **parameters)
        truth = xe.simulate(model, years, sites, seed=1).rename(realization="year")
        hidden = truth[:, gauges:]
        drawn = xe.simulate(model, draws, hidden, given=truth[:, :gauges])
        rank = (np.log(drawn).mean("station") < np.log(hidden).mean("station")).sum("realization")
        uniform = stats.chisquare(np.bincount(rank // 2, minlength=(draws + 1) // 2)).pvalue
        failed = int(drawn.isnull().any(["realization", "station"]).sum())
        print(f"{name} {parameters}: p = {uniform:.2f}, {failed} of {years} NaN", flush=True)


def swiss(each=47):
    rain = xr.load_dataset(Path(os.environ["XR_EXTREMES_REFERENCE"], "data", "swiss_rain.nc")).rain
    margins = rain.extremes.fit_gev()
    fit = rain.extremes.fit_maxstable(margins=margins)
    marginal = margins.extremes.return_level([1 / 0.95, 20]).diff("period").squeeze()
    under, over, widths = [], [], []
    for i, station in enumerate(rain.station.values):
        years = rain.isel(year=(i * each + np.arange(each)) % rain.sizes["year"])
        left_out = years.sel(station=station)
        others = years.drop_sel(station=station)
        drawn = fit.extremes.simulate(99, left_out, margins=margins, given=others, seed=i)
        # A further draw falls between the 5th and the 95th of 99 with a chance of 90%.
        low, high = np.sort(drawn.transpose("realization", "year"), axis=0)[[4, 94]]
        under += list(left_out.values < low)
        over += list(left_out.values > high)
        widths += list((high - low) / marginal.sel(station=station).item())
    print(
        f"{len(widths)} cases, {np.isnan(widths).sum()} NaN: {100 * np.mean(under):.1f}% under the "
        f"range and {100 * np.mean(over):.1f}% over. Its width over the marginal one: mean "
        f"{np.mean(widths):.2f}, under 1 in {100 * np.mean(np.less(widths, 1)):.0f}%."
    )


if __name__ == "__main__":
    study, *numbers = sys.argv[1:] or ["speed"]
    {"speed": speed, "law": law, "swiss": swiss}[study](*map(int, numbers))
