"""Speed and memory of fit_point_process: python benchmarks/point_process.py.

The grid is synthetic, with Fort Collins' 36,524 days and about its 1,061 events in each cell.
"""

import tracemalloc
import warnings

import dask.array as da
import numpy as np
import xarray as xr
from timing import seconds, unit_seconds

import xr_extremes  # noqa: F401

CELLS = 600
# One fevd(type = "PP") of extRemes 2.2-1 at Fort Collins, in U.
MODELS = {
    "no covariates": ({}, 29.1),
    "harmonics=1": ({"harmonics": 1}, 133),
    "a yearly trend": ({"covariates": "year"}, None),
    "both": ({"harmonics": 1, "covariates": "year"}, None),
}


def rain(uniform):
    time = xr.date_range("1900-01-01", periods=len(uniform))
    wave = np.cos(2 * np.pi * time.day_of_year.values / 365.25).astype(np.float32)[:, None]
    values = 0.43 * np.exp(-0.6 * wave) * ((365.25 * (1 - uniform)) ** -0.18 - 1) / 0.18
    values = np.maximum(values + 1.28 - 0.8 * wave, 0).round(2)
    return xr.DataArray(values, {"time": time}, ("time", "cell"))


def peak_megabytes(years):
    shape = (round(365.25 * years), 2000)
    lazy = rain(da.random.default_rng(0).random(shape, np.float32, chunks=(1826, 500)))
    fit = lazy.extremes.fit_point_process(threshold=0.395, harmonics=1)
    tracemalloc.start()
    fit.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return lazy.nbytes / 1e6, peak / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    grid = rain(np.random.default_rng(0).random((36524, CELLS), np.float32))
    unit = unit_seconds()
    for name, (options, peer) in MODELS.items():
        took = seconds(lambda o=options: grid.extremes.fit_point_process(threshold=0.395, **o), 2)
        ratio = f", {peer * unit * CELLS / took:,.0f} times extRemes (target 500)" if peer else ""
        print(f"{name}: {1000 * took / CELLS:.2f} ms or {took / CELLS / unit:.3f} U a cell{ratio}")
    for years in (25, 100):
        print("{:,.0f} MB of lazy data take {:,.0f} MB".format(*peak_megabytes(years)))
