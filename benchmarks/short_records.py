"""Speed and memory of the fits to several values a year: python benchmarks/short_records.py."""

import tracemalloc
import warnings

from timing import seconds, unit_seconds  # First, since it limits the threads.

# isort: split
import dask.array as da
import numpy as np
import xarray as xr

import xr_extremes as xe

ISMEV = 0.531  # In U: one rlarg.fit of ismev 1.43 to Venice's 51 years, with r = 5.


def speed():
    unit = unit_seconds()
    rng = np.random.default_rng(0)
    arrivals = rng.exponential(size=(5, 51, 20_000)).cumsum(axis=0)
    table = xr.DataArray(118 + 14 * (arrivals**0.09 - 1) / -0.09, dims=("rank", "year", "cell"))
    cost = seconds(lambda: xe.fit_largest(table), 3) / unit / table.sizes["cell"]
    print(f"fit_largest, 5 x 51 years: {1e5 * cost:.0f} U for 100,000 cells")
    print(f"  {ISMEV / cost:.0f} times faster than ismev; the target is 150")
    dates = xr.date_range("1971", "2021", inclusive="left")
    daily = xr.DataArray(
        rng.standard_exponential((len(dates), 2000), np.float32), {"time": dates}, ("time", "cell")
    )
    plain = seconds(lambda: xe.block_maxima(daily), 3)
    for name, work in (
        ("block_largest(5)", lambda: xe.block_largest(daily, 5)),
        ("fit_sliding_gev", lambda: xe.fit_sliding_gev(daily)),
    ):
        cost = seconds(work, 2)
        print(f"{name}, 2,000 x 50 years: {cost / unit:.0f} U, {cost / plain:.0f} x block_maxima")


def memory():
    dates = xr.date_range("1971", "2021", inclusive="left")
    values = da.random.default_rng(0).standard_exponential(
        (len(dates), 100, 100), (365, -1, -1), dtype=np.float32
    )
    daily = xr.DataArray(values, {"time": dates}, ("time", "y", "x"))
    print(f"{daily.nbytes / 1e6:.0f} MB in chunks of {values.blocks[0].nbytes / 1e6:.0f} MB")
    for name, fit in (
        ("block_largest(5), fit_largest", xe.fit_largest(xe.block_largest(daily, 5))),
        ("fit_sliding_gev", xe.fit_sliding_gev(daily)),
    ):
        tracemalloc.start()
        fit.compute()
        print(f"  {name}: a peak of {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    speed()
    memory()
