"""Speed and memory of choosing thresholds, on synthetic data."""

import tracemalloc
import warnings

import timing  # isort: skip  # It limits the threads before numpy loads.
import dask.array as da
import numpy as np
import xarray as xr

import xr_extremes as xe

AUTHORS = 179  # U for one choice by the code of Murphy, Tawn and Varty, on the Nidd's 154 peaks.


def daily(values):
    time = xr.date_range("1970", periods=len(values))
    return xr.DataArray(values, {"time": time}, ("time", "cell"))


def speeds():
    unit = timing.unit_seconds()
    rng = np.random.default_rng(0)
    floods = xr.DataArray(65 + 130 * (rng.random((256, 154)) ** -0.2 - 1), dims=("cell", "event"))
    rain = daily(rng.weibull(0.7, (14610, 64)).astype("f4") * (rng.random((14610, 64)) < 0.4))
    cases = {
        "154 peaks, 20 candidates, 100 resamples": (
            floods,
            lambda data: xe.choose_threshold(data, years=35, dim="event"),
        ),
        "40 years of days": (rain, xe.choose_threshold),
        "the same, by ForwardStop": (rain, lambda d: xe.choose_threshold(d, method="forward_stop")),
        'the same, `fit_gpd(threshold="auto")`': (rain, lambda d: xe.fit_gpd(d, threshold="auto")),
    }
    for name, (data, work) in cases.items():
        cost = timing.seconds(lambda: work(data), 1) / unit / data.sizes["cell"]  # noqa: B023
        ratio = f"{AUTHORS / cost:.0f} times the authors' code" if data is floods else ""
        print(f"| {name} | {cost:.2f} U a cell | {ratio} |")


def memory():
    """The peak must not grow with the grid."""
    for cells in (500, 2000):
        values = da.random.default_rng(0).standard_exponential((14610, cells), chunks=(1461, 250))
        fit = xe.fit_gpd(daily(values), threshold="auto", quantile=[0.9, 0.99], run=1, seed=1)
        tracemalloc.start()
        fit.compute()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {values.nbytes / 1e6:.0f} MB of lazy days | {peak / 1e6:.0f} MB at the peak | |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speeds()
    memory()
