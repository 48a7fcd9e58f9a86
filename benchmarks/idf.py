"""The speed of IDF fits on a grid, and the memory that hours take on their way to levels.

``python benchmarks/idf.py speed``, or ``python benchmarks/idf.py stream [side] [years]``, which by
default takes a grid of 100 x 100 cells through 20 years of hours. All data are synthetic.
"""

import resource
import sys
import time
import warnings

from timing import seconds, unit_seconds  # First, since it limits numpy to one thread.

# isort: split
import dask.array as da
import numpy as np
import xarray as xr

import xr_extremes as xe

# One call of gev.d.fit in the R package IDF 2.1.2, on 72 years of these nine durations.
PEER_IN_U = {"offset": 7.39, "full": 13.3}
HOURS = np.array([5, 10, 15, 30, 60, 120, 360, 720, 1440]) / 60
DURATIONS = ["1h", "2h", "3h", "6h", "12h", "1D", "2D", "3D"]


def maxima_like_montreal(cells):
    """With correlated durations, and tau on its bound, as there."""
    from scipy.special import log_ndtr

    normal = np.random.default_rng(0).normal(size=(len(HOURS), 72, cells))
    for place, kept in enumerate(np.exp(-np.diff(np.log(HOURS)) / 3), start=1):
        normal[place] = kept * normal[place - 1] + np.sqrt(1 - kept**2) * normal[place]
    growth = np.expm1(-0.05 * np.log(-log_ndtr(normal))) / 0.05
    values = 5.9 * (HOURS[:, None, None] + 0.07) ** -0.76 * (3.5 + growth)
    coords = {"duration": ("duration", HOURS, {"units": "h"})}
    return xr.DataArray(values, coords, ("duration", "year", "cell"))


def speed(cells=10_000):
    maxima = maxima_like_montreal(cells)
    print("| model | microseconds a cell | U for 1,000 cells | times faster than R's IDF |")
    for model in ("simple", "offset", "multiscaling", "flattening", "full"):
        each = seconds(lambda name=model: xe.fit_idf(maxima, name, values="intensity"), 3) / cells
        in_u = each / unit_seconds()
        ratio = f"{PEER_IN_U[model] / in_u:,.0f}" if model in PEER_IN_U else ""
        print(f"| {model} | {1e6 * each:.0f} | {1000 * in_u:.1f} | {ratio} |")


def showers(block_info=None):
    """One hour in twelve is wet."""
    chunk = block_info[None]
    rng = np.random.default_rng(chunk["chunk-location"])
    rain = rng.standard_exponential(chunk["chunk-shape"], dtype=np.float32)
    rain -= 2.5
    return np.maximum(rain, 0, out=rain) ** 1.5


def stream(side=100, years=20):
    """In chunks of 30 days of the whole grid, as archives hold them."""
    dates = xr.date_range("2001", str(2001 + years), freq="h", inclusive="left")
    chunks = da.core.normalize_chunks((720, -1, -1), (len(dates), side, side))
    values = da.map_blocks(showers, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    rain = xr.DataArray(values, {"time": dates}, ("time", "y", "x"), attrs={"units": "mm"})
    start = time.process_time()
    fit = rain.extremes.block_maxima(duration=DURATIONS).extremes.fit_idf()
    levels = fit.extremes.return_level([10, 100]).compute()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{side} x {side} cells, {years} years, {rain.nbytes / 1e6:,.0f} MB of hours: "
        f"{time.process_time() - start:.0f} s, peak memory {peak:,.0f} MB, "
        f"{100 * levels.notnull().mean().item():.1f}% of the levels found"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    work, *sizes = sys.argv[1:] or ["speed"]
    {"speed": speed, "stream": stream}[work](*map(int, sizes))
