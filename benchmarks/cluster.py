"""Trials on a cluster of worker processes with 1.5 GB each, on loopback and synthetic data.

Arguments choose trials by name. ``files`` writes 30 GB to the temporary folder (set TMPDIR).
"""

import contextlib
import logging
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import timing  # noqa: F401  (one thread a worker)

# isort: split
import dask
import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster

import xr_extremes  # noqa: F401

YEARS, GRID = 165, (256, 512)  # As a climate model's historical run.
CHUNKINGS = {
    "one year a chunk": (365, -1, -1),
    "long thin series": (-1, 16, 32),
    "tiles": (3650, 64, 128),
}


def daily(shape: tuple[int, int], chunks: tuple[int, ...], years: int = YEARS) -> xr.DataArray:
    """Independent exponential days, whose annual maxima are Gumbel with a known level."""
    dates = xr.date_range("1850", f"{1850 + years}", inclusive="left")
    step = min(360 / shape[1], 360 / GRID[1])
    lat, lon = (np.arange(shape[0]) - (shape[0] - 1) / 2) * step, np.arange(shape[1]) * step
    values = da.random.default_rng(0).standard_exponential(
        (len(dates), *shape), chunks, dtype=np.float32
    )
    return xr.DataArray(values, {"time": dates, "lat": lat, "lon": lon}, name="pr")


def chains(rain: xr.DataArray) -> dict[str, Callable[[], xr.DataArray]]:
    def maxima() -> xr.DataArray:
        return rain.extremes.block_maxima()

    def checked(fit: xr.Dataset) -> xr.DataArray:
        """The estimate, if it lies between its limits and is in no doubt."""
        band = fit.extremes.return_level_interval(100)
        inside = (band.lower < band.estimate) & (band.estimate < band.upper)
        return band.estimate.where(inside & (fit.doubts == 0))

    return {
        "level": lambda: checked(maxima().extremes.fit_gev()),
        "weighted_level": lambda: checked(maxima().extremes.fit_weighted_gev()),
        "pearson_level": lambda: checked(maxima().extremes.fit_distribution("pearson3")),
        "largest_level": lambda: checked(rain.extremes.block_largest(3).extremes.fit_largest()),
        "tail_index": lambda: rain.extremes.tail_index(k=100, neighbors=5).tail_index,
        "theta": lambda: maxima().extremes.madogram(bins=10, max_distance=250).extremal_coefficient,
    }


@contextlib.contextmanager
def cluster(workers: int) -> Iterator[Client]:
    options = {"threads_per_worker": 1, "memory_limit": "1.5GB", "silence_logs": logging.ERROR}
    with (
        dask.config.set(scheduler="distributed"),
        LocalCluster(n_workers=workers, host="127.0.0.1", dashboard_address=None, **options) as own,
        Client(own) as client,
    ):
        client.run(_warm_up)
        yield client


def _warm_up() -> None:
    small = daily((4, 4), (-1, -1, -1), 20).compute(scheduler="synchronous")
    with warnings.catch_warnings(action="ignore"):
        for chain in chains(small).values():
            chain()


@contextlib.contextmanager
def watched(client: Client) -> Iterator[dict[str, float]]:
    """The wall time, the workers' peak memory and CPU time, and how many were killed."""
    processes = [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]
    found, done = {"peak": 0.0}, threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            with contextlib.suppress(psutil.Error):
                found["peak"] = max(found["peak"], *(each.memory_info().rss for each in processes))

    threading.Thread(target=watch, daemon=True).start()
    start, busy = time.perf_counter(), sum(sum(each.cpu_times()[:2]) for each in processes)
    try:
        yield found
    finally:
        done.set()
    alive = [each for each in processes if each.is_running()]
    found |= {"seconds": time.perf_counter() - start, "killed": len(processes) - len(alive)}
    found["cpu"] = sum(sum(each.cpu_times()[:2]) for each in alive) - busy


def streamed(label: str, rain: xr.DataArray) -> None:
    with cluster(2) as client, tempfile.TemporaryDirectory() as folder, watched(client) as used:
        result = xr.Dataset({name: chain() for name, chain in chains(rain).items()})
        tasks = len(result.__dask_graph__())
        result.to_zarr(folder, consolidated=False)
        saved = xr.open_zarr(folder, consolidated=False).compute(scheduler="synchronous")
    years = len(np.unique(rain.time.dt.year))
    truth = -np.log(1 - 0.99 ** (1 / 365.25))
    assert abs(saved.weighted_level.median() / truth - 1) < 0.02
    assert abs(saved.theta.mean() - (4 * years - 1) / (2 * years + 1)) < 0.01  # By ranks.
    for name in ("level", "pearson_level", "largest_level"):
        assert abs(saved[name].median() / truth - 1) < 0.05
        assert saved[name].notnull().mean() > 0.9  # Short records fail or get doubts.
    assert saved.tail_index.notnull().all()
    print(
        f"| {label} | {rain.nbytes / 1e9:.1f} GB | {tasks:,} | {used['seconds']:.0f} s | "
        f"{used['peak'] / 1e6:,.0f} MB | {used['killed']} |",
        flush=True,
    )


def memory(only: str = "", tenth: str = "") -> None:
    """`memory=tiles` runs one chunking, and `memory=tiles=tenth` only on a tenth of the data."""
    print("| chunks | data | tasks | time | peak of a worker | killed |\n|---|---|---|---|---|---|")
    for label, chunks in CHUNKINGS.items():
        if only in label:
            # A tenth of the data, in chunks of the same size.
            streamed(label, daily(GRID, chunks, 17) if chunks[1] < 0 else daily((64, 205), chunks))
            if not tenth:
                streamed(label, daily(GRID, chunks))


def large_chunks() -> None:
    with cluster(2) as client, watched(client) as used:
        rain = daily(GRID, (730, -1, -1), 17)
        assert chains(rain)["tail_index"]().compute().notnull().all()
    print(
        f"`tail_index` on chunks of 382 MB: {used['seconds']:.0f} s, a peak of "
        f"{used['peak'] / 1e6:,.0f} MB, and {used['killed']} workers killed",
        flush=True,
    )


def files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rain = daily(GRID, (100, -1, -1))
        for year in np.unique(rain.time.dt.year):
            rain.sel(time=str(year)).to_netcdf(Path(folder, f"{year}.nc"))
        with xr.open_mfdataset(f"{folder}/*.nc") as opened:
            streamed("yearly NetCDF files", opened.pr)


def workers() -> None:
    times = []
    for count in (1, 2):
        with cluster(count) as client:
            values = da.random.default_rng(0).gumbel(size=(50, 300, 400), chunks=(-1, 75, 100))
            coords = {"year": np.arange(50), "y": np.arange(300), "x": np.arange(400)}
            with watched(client) as used:
                xr.DataArray(values, coords).extremes.fit_weighted_gev(neighbors=49).mu.compute()
        times.append(used["seconds"])
    print(
        f"A weighted fit takes {times[0]:.1f} s on one worker and {times[1]:.1f} s on two: "
        f"{times[0] / times[1]:.2f} times as fast"
    )


def graphs() -> None:
    """Built, then sent to a cluster with no workers, where a warning of their size is an error."""
    print(
        "| 721 x 1440 x 80 years | "
        + " | ".join(chains(xr.DataArray()))
        + " |\n"
        + "|---" * 7
        + "|"
    )
    built = []
    for chunks in [(365, -1, -1), (-1, 30, 30), (3650, 103, 120)]:
        cells = []
        for chain in chains(daily((721, 1440), chunks, 80)).values():
            start = time.perf_counter()
            built.append(chain().data)
            cells.append(f"{time.perf_counter() - start:.1f} s, {len(built[-1].dask):,} tasks")
        print(f"| chunks of {chunks} | {' | '.join(cells)} |", flush=True)
    with cluster(0) as client, warnings.catch_warnings(action="error", category=UserWarning):
        futures = [client.compute(each) for each in built]
        while not all(future.key in client.cluster.scheduler.tasks for future in futures):
            time.sleep(0.5)
    print("None is large enough for a warning.")


def costs() -> None:
    rain = daily((60, 120), (3650, 60, 60), 80)
    with cluster(1) as client:
        for name, chain in ({"making the data": rain.max} | chains(rain)).items():
            with watched(client) as used:
                chain().compute()
            each = used["cpu"] / 7200
            print(
                f"{name}: {1e3 * each:.2f} ms a cell; {each * 721 * 1440 / 100:.0f} s for a "
                f"quarter degree on 100 cores"
            )


if __name__ == "__main__":
    for trial in sys.argv[1:] or ["memory", "large_chunks", "files", "workers", "graphs", "costs"]:
        name, *arguments = trial.split("=")
        globals()[name](*arguments)
