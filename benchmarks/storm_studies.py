"""Areal levels and `check` of Pareto fits, and the memory of a fit, on synthetic rain."""

import warnings

import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import xr_extremes as xe

RECORDS = 40
LEVELS = np.arange(30.0, 400, 2)


def record(seed: int, fading: bool) -> xr.DataArray:
    rain = xe.tutorial.rainfall(shape=(4, 5), extent=(8, 11, 45, 47), years=30, seed=seed)
    if fading:
        return rain
    model = xe.maxstable_model("brown-resnick", range=60, smoothness=1)
    days = xe.simulate(model, rain.time.size, rain.isel(time=0, drop=True), seed=seed)
    days = days.rename(realization="time").assign_coords(time=rain.time)
    return xe.from_frechet(days, xe.fit_gpd(rain, quantile=0.98, xi="common"))


def judged(rain: xr.DataArray) -> tuple[float, bool, bool]:
    """The model's 50-year level over a direct fit's; is it in that interval; is there a misfit."""
    margins = xe.fit_gpd(rain, quantile=0.98, xi="common")
    fit = xe.fit_pareto(rain, margins=margins, run=1)
    periods = xe.risk(fit, LEVELS, margins=margins, n=10_000).return_period.dropna("level")
    level = np.interp(50, periods, periods.level)
    areal = rain.weighted(np.cos(np.deg2rad(rain.lat))).mean(("lat", "lon"))
    direct = xe.return_level_interval(xe.fit_gpd(areal, quantile=0.99, run=1), 50)
    inside = direct.lower.item() <= level <= direct.upper.item()
    return level / direct.estimate.item(), inside, bool(xe.check(fit, rain).misfit.any())


def peak_megabytes(rain: xr.DataArray) -> float:
    """Of the arrays that dask holds between tasks."""
    held = [0]

    def measure(key, result, graph, state, worker) -> None:
        held.append(sum(map(sizeof, state["cache"].values())))

    fit = xe.fit_pareto(rain, quantile=0.998, fixed={"range": 60, "smoothness": 1})
    with Callback(posttask=measure):
        fit.compute(scheduler="synchronous")
    return max(held) / 1e6


def main() -> None:
    warnings.filterwarnings("ignore", "The risk of some levels is NaN")
    print("| storms | model over direct, median | inside its interval | misfit |")
    for name, fading in (("keep their extent", False), ("shrink", True)):
        ratio, inside, misfit = np.transpose([judged(record(i, fading)) for i in range(RECORDS)])
        print(f"| {name} | {np.median(ratio):.2f} | {inside.sum():.0f} | {misfit.sum():.0f} |")
    print("| rows of 20 cells, 100 years | data, MB | peak of the lazy fit, MB |")
    for rows in (16, 64):
        rain = xe.tutorial.rainfall(shape=(rows, 20), years=100, chunks={"lat": 1})
        print(f"| {rows} | {rain.nbytes / 1e6:.0f} | {peak_megabytes(rain):.0f} |")


if __name__ == "__main__":
    main()
