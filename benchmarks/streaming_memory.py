"""The most memory that each streaming method takes at once, in chunks of its input.

The days are synthetic, a year to a chunk, and dask's `array.chunk-size` is a third of that, as it
is by default beside chunks of 380 MB. The figures include the chunk in hand and what is kept of the
chunks before it. Arguments choose methods by name.
"""

import sys
import tracemalloc
import warnings
from collections.abc import Callable

import timing  # noqa: F401  (one thread)

# isort: split
import dask
import dask.array as da
import numpy as np
import xarray as xr

import xr_extremes as xe

YEARS = 12
METHODS: dict[str, Callable[[xr.DataArray], xr.DataArray]] = {
    "block_maxima": xe.block_maxima,
    "durations": lambda days: xe.block_maxima(days, duration=["1D", "5D"]),
    "block_largest": lambda days: xe.block_largest(days, 3),
    "fit_sliding_gev": lambda days: xe.fit_sliding_gev(days).xi,
    "fit_gpd": lambda days: xe.fit_gpd(days, quantile=0.99).xi,
    "fit_gpd over a threshold": lambda days: xe.fit_gpd(days, threshold=4.6).xi,
    "fit_point_process": lambda days: xe.fit_point_process(days, quantile=0.99).xi,
    "extremal_index": lambda days: xe.extremal_index(days, quantile=0.99),
    "tail_index": lambda days: xe.tail_index(days, k=100, neighbors=5).tail_index,
}


def synthetic_days(side: int) -> xr.DataArray:
    shape = (365 * YEARS, side, side)
    values = da.random.default_rng(0).standard_exponential(shape, (365, -1, -1), dtype=np.float32)
    axis = np.arange(float(side))
    return xr.DataArray(
        values, {"time": xr.date_range("1991", periods=shape[0]), "y": axis, "x": axis}
    )


def chunks_held(method: Callable[[xr.DataArray], xr.DataArray], side: int = 256) -> float:
    method(synthetic_days(8)).compute()
    days = synthetic_days(side)
    chunk = days.nbytes // YEARS
    with dask.config.set({"array.chunk-size": chunk // 3}):
        result = method(days)
        tracemalloc.start()
        result.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / chunk


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or METHODS:
        print(f"| {name} | {chunks_held(METHODS[name]):.1f} |", flush=True)
