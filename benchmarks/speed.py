"""Print the speed table. Arguments choose groups of rows by name.

Peers run where they are installed: xclim (the "peers" extra) and R's evd. Those that fit one cell
at a time are timed on a few hundred cells and scaled.
"""

import compileall
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable, Iterator

from timing import Row, seconds, unit_seconds

# isort: split
import dask
import numpy as np
import xarray as xr
from scipy import stats

import xr_extremes

PEER_CELLS = 200


def synthetic_maxima(*cells: int) -> xr.DataArray:
    values = stats.genextreme.rvs(-0.1, 30, 10, size=(50, *cells), random_state=0)
    time = xr.date_range("1971", periods=50, freq="YS")
    dims = ("time", "site") if len(cells) == 1 else ("time", "y", "x")
    return xr.DataArray(values, {"time": time}, dims, attrs={"units": "mm"})


def blocks(_: float) -> Iterator[Row]:
    values = np.random.default_rng(0).random((14610, 100, 100), dtype=np.float32)
    daily = xr.DataArray(values, {"time": xr.date_range("1981", periods=14610)}, ("time", "y", "x"))
    floor = seconds(lambda: np.max(values, axis=0))
    peer = seconds(lambda: daily.resample(time="YS").max(), 1) / floor
    ours = seconds(daily.extremes.block_maxima) / floor
    yield Row(
        "annual maxima, float32 (14610, 100, 100)", ours, "x np.max", 3, 1.3, {"xarray": peer}
    )
    time_last = daily.transpose(..., "time").copy(data=np.moveaxis(values, 0, -1).copy())
    for name, work in {
        "the same, lazy in yearly chunks": daily.chunk(time=365).extremes.block_maxima().compute,
        "the same, time as the last axis": time_last.extremes.block_maxima,
        "the same, of 5-day sums": lambda: daily.extremes.block_maxima(duration="5D"),
    }.items():
        yield Row(name, seconds(work, 2) / floor, "x np.max", None, None, {})


def gev(unit: float) -> Iterator[Row]:
    maxima = synthetic_maxima(100_000)
    few, scale = maxima[:, :PEER_CELLS], maxima.sizes["site"] / PEER_CELLS / unit
    costs = {"xclim": xclim_seconds(few), "scipy": scipy_seconds(few), "evd": evd_seconds(few)}
    peers = {name: cost and cost * scale for name, cost in costs.items()}
    ours = seconds(maxima.extremes.fit_gev) / unit
    yield Row("`fit_gev`, 100,000 cells x 50 years, with covariance", ours, "U", 35, 14, peers)
    interval = maxima.extremes.fit_gev().extremes.return_level_interval
    for method in ("calibrated", "delta", "profile"):
        cost = seconds(lambda method=method: interval(100, method=method, data=maxima), 1)
        yield Row(f"their {method} intervals", cost / unit, "U", None, None, {})


def store(_: float) -> Iterator[Row]:
    """xclim's fits are timed on a few cells and scaled, and its maxima on all."""
    values = np.random.default_rng(0).standard_gamma(0.4, (14610, 100, 100), np.float32) * 8
    coords = {"time": xr.date_range("1981", periods=14610)}
    days = xr.DataArray(values.round(1), coords, ("time", "y", "x"), "pr", {"units": "mm/d"})
    with tempfile.TemporaryDirectory() as folder:
        days.chunk(time=365).to_zarr(folder)

        def maxima() -> xr.DataArray:
            return xr.open_zarr(folder).pr.extremes.block_maxima()

        ours = seconds(lambda: maxima().extremes.fit_gev().extremes.return_level(100).compute(), 3)
        stored = xr.open_zarr(folder).pr
        peers = {
            "reading alone": seconds(stored.data.map_blocks(lambda x: x[:1]).compute, 3),
            "xclim": xclim_seconds(maxima().compute()[:, :2].stack(site=["y", "x"])),
        }
        if peers["xclim"]:
            from xclim.indices.generic import select_resample_op

            reducing = seconds(lambda: select_resample_op(stored, "max", "YS").compute(), 1)
            peers["xclim"] = reducing + 50 * peers["xclim"]
    work = "compressed Zarr store to 100-year levels, 40 years x 100 x 100"
    yield Row(work, ours, "s", None, None, peers)


def cores(_: float) -> Iterator[Row]:
    """In wall time, for data in memory."""
    grid = synthetic_maxima(100, 100).assign_coords(y=np.arange(100), x=np.arange(100))
    values = np.random.default_rng(0).standard_gamma(0.4, (14610, 60, 60), np.float32)
    days = xr.DataArray(values, {"time": xr.date_range("1981", periods=14610)}, ("time", "y", "x"))
    for name, work in {
        "fit_gev": synthetic_maxima(400_000).extremes.fit_gev,
        "fit_weighted_gev": lambda: grid.extremes.fit_weighted_gev(neighbors=49),
        "fit_gpd": lambda: days.extremes.fit_gpd(quantile=0.98),
        "block_maxima": lambda: days.extremes.block_maxima(duration=["2D", "5D"]),
        "madogram": lambda: grid.extremes.madogram(bins=30),
    }.items():
        one, two = np.min([[wall_seconds(work, count) for count in (1, 2)] for _ in range(6)], 0)
        yield Row(f"`{name}` on two cores", one / two, "x as fast", None, None, {})


def wall_seconds(work: Callable[[], object], workers: int) -> float:
    with dask.config.set(scheduler="threads", num_workers=workers):
        return timeit.timeit(work, number=1)


def thresholds_and_trends(_: float) -> Iterator[Row]:
    maxima = synthetic_maxima(100_000)
    ratio = seconds(lambda: maxima.extremes.fit_gev(covariates={"mu": ["year"]})) / seconds(
        maxima.extremes.fit_gev
    )
    yield Row("`fit_gev` with a trend in location", ratio, "x the plain fit", 3, None, {})
    values = np.random.default_rng(0).gamma(0.4, 8, (14610, 50, 50)).astype(np.float32)
    daily = xr.DataArray(values, {"time": xr.date_range("1981", periods=14610)}, ("time", "y", "x"))
    ratio = seconds(lambda: daily.extremes.fit_gpd(quantile=0.98), 3) / seconds(
        lambda: np.quantile(values, 0.98, axis=0), 3
    )
    yield Row(
        "`fit_gpd`, float32 (14610, 50, 50) at the 0.98 quantile",
        ratio,
        "x np.quantile",
        1,
        None,
        {},
    )


def weighted(unit: float) -> Iterator[Row]:
    def cost(rows: int, columns: int, degree: int, repeat: int) -> float:
        maxima = synthetic_maxima(rows, columns).assign_coords(
            y=np.arange(rows), x=np.arange(columns)
        )
        return (
            seconds(lambda: maxima.extremes.fit_weighted_gev(neighbors=49, degree=degree), repeat)
            / unit
        )

    for degree in (0, 1):
        work = f"`fit_weighted_gev`, 100 x 100 cells x 50 years, 49 neighbours, degree {degree}"
        yield Row(work, small := cost(100, 100, degree, 3), "U", 120, 40, {})
    yield Row("ten times the cells", cost(250, 400, 1, 1) / small, "x", 12, None, {})


def dependence(unit: float) -> Iterator[Row]:
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 2000))
    maxima = synthetic_maxima(2000).assign_coords(x=("site", x), y=("site", y))
    cost = seconds(lambda: maxima.extremes.madogram(bins=30)) / unit
    yield Row("`madogram(bins=30)`, 2,000 planar sites x 50 years", cost, "U", 6, 2, {})
    yield Row(
        "`pickands`, 7 sites at degree 7",
        seconds(maxima[:, :7].extremes.pickands, 1),
        "s",
        None,
        None,
        {},
    )
    code = (
        "side = np.arange(300); coords = {'year': side[:50], 'y': side, 'x': side};"
        "xr.DataArray(np.random.rand(50, 300, 300), coords).extremes.madogram(bins=20, "
        "max_distance=20)"
    )
    yield from peak_memory("a binned madogram, 300 x 300 cells within 20", code)


def processes(unit: float) -> Iterator[Row]:
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 500))
    model = xr_extremes.maxstable_model("brown-resnick", range=30, smoothness=0.7)
    cost = seconds(lambda: model.extremes.simulate(20, {"x": x, "y": y})) / unit
    yield Row("exact Brown-Resnick simulation, 500 sites x 20", cost, "U", 12, 4, {})
    if not (folder := os.environ.get("XR_EXTREMES_REFERENCE")):
        return
    rain = xr.load_dataarray(f"{folder}/data/swiss_rain.nc")
    for name, must, aim in (("brown-resnick", 8, 2.5), ("extremal-t", 70, 14)):
        cost = seconds(lambda name=name: rain.extremes.fit_maxstable(name)) / unit
        yield Row(f"{name} fit, Swiss rain, with standard errors", cost, "U", must, aim, {})
    code = f"xr.load_dataarray('{folder}/data/ushcn_tmax.nc').extremes.fit_maxstable()"
    yield from peak_memory("a Brown-Resnick fit, USHCN, all pairs", code)


def warping(unit: float) -> Iterator[Row]:
    x, y, alt = np.random.default_rng(0).uniform(0, 200, (3, 219))
    model = xr_extremes.maxstable_model("geometric-gaussian", range=150, smoothness=1, variance=4)
    fields = model.extremes.simulate(53, {"x": x + alt / 2, "y": y}).rename(realization="year")
    maxima = fields.assign_coords(x=("point", x), alt=("point", alt))
    for method, must in (("extremal-coefficient", 2000), ("likelihood", 5000)):
        cost = seconds(
            lambda method=method: maxima.extremes.fit_warped(method=method, covariates=["alt"]), 1
        )
        yield Row(
            f"`fit_warped`, 219 sites x 53 years, by {method}", cost / unit, "U", must, None, {}
        )


def events(unit: float) -> Iterator[Row]:
    code = (
        "side = np.arange(60) * 2.0; grid = xr.Dataset(coords={'y': side, 'x': side});"
        "model = xr_extremes.pareto_model(range=20, smoothness=1.2);"
        "events = model.extremes.simulate(500, grid);"
        "fit = lambda **more: events.extremes.fit_pareto(margins='pareto', threshold=1, **more)"
    )
    exec(code, names := {"np": np, "xr": xr, "xr_extremes": xr_extremes})
    warm_up = names["events"][:, :5, :5].extremes.fit_pareto
    work = "`fit_pareto`, 3,600 cells x 500 events, by gradient score"
    yield Row(work, seconds(names["fit"], 1, warm_up) / unit, "U", 10_000, None, {})
    cost = seconds(lambda: names["fit"](anisotropic=True), 1, warm_up) / unit
    yield Row("the same, anisotropic", cost, "U", 10_000, None, {})
    yield from peak_memory("the isotropic fit", f"{code}; fit()", 2000)


def latent(unit: float) -> Iterator[Row]:
    if not (folder := os.environ.get("XR_EXTREMES_REFERENCE")):
        return
    rain = xr.load_dataarray(f"{folder}/data/swiss_rain.nc")
    ess = float(rain.extremes.fit_latent_gev(covariates=["alt"]).ess.sel(field="xi").median())
    cost = seconds(lambda: rain.extremes.fit_latent_gev(covariates=["alt"]), 2) / unit * 400 / ess
    yield Row(
        "`fit_latent_gev`, Swiss rain, for 400 effective draws of `xi`", cost, "U", 220, 50, {}
    )


def peak_memory(work: str, code: str, must: float = 1000) -> Iterator[Row]:
    code = f"import numpy as np, xarray as xr, xr_extremes; {code}; "
    code += "print(open('/proc/self/status').read())"
    if sys.platform == "linux":
        status = subprocess.check_output([sys.executable, "-c", code], text=True)
        yield Row(
            f"peak memory of {work}",
            float(status.split("VmHWM:")[1].split()[0]) / 1000,
            "MB",
            must,
            None,
            {},
        )


def start(_: float) -> Iterator[Row]:
    code = (
        "import time, numpy, xarray; t = time.process_time; a = t(); import xr_extremes; b = t();"
        "xarray.DataArray(numpy.arange(20.0) ** 2).extremes.fit_gev(); print(b - a, t() - b)"
    )
    compileall.compile_dir(xr_extremes.__path__[0], quiet=1)  # As an install does.
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (
            subprocess.check_output([sys.executable, "-c", code], env=environment).split()
            for _ in range(2)
        )
    yield Row("`import xr_extremes`, after xarray", float(warm[0]), "s", 0.5, None, {})
    yield Row("first `fit_gev` of an install", float(cold[1]), "s", 5, None, {})
    yield Row("first `fit_gev` of a later process", float(warm[1]), "s", None, None, {})


def scipy_seconds(maxima: xr.DataArray) -> float:
    return seconds(lambda: [stats.genextreme.fit(sample) for sample in maxima.values.T], 1)


def xclim_seconds(maxima: xr.DataArray) -> float | None:
    try:
        from xclim.indices.stats import fit
    except ImportError:
        return None
    return seconds(lambda: fit(maxima, "genextreme").values, 1)


def evd_seconds(maxima: xr.DataArray) -> float | None:
    if not shutil.which("Rscript"):
        return None
    code = (
        "library(evd); y <- as.matrix(read.table(file('stdin')));"
        "cat(system.time(for (i in 1:5) apply(y, 2, function(x) try(fgev(x))))[[1]] / 5)"
    )
    table = "\n".join(" ".join(map(str, year)) for year in maxima.values)
    done = subprocess.run(["Rscript", "-e", code], input=table, capture_output=True, text=True)
    return None if done.returncode else float(done.stdout)


GROUPS = {
    group.__name__: group
    for group in (
        blocks,
        gev,
        store,
        cores,
        thresholds_and_trends,
        weighted,
        dependence,
        processes,
        warping,
        events,
        latent,
        start,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    unit = unit_seconds()
    print(f"U = {1000 * unit:.1f} ms on {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | xr_extremes | must reach | aim | peers |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or GROUPS:
        for row in GROUPS[name](unit):
            print(row, flush=True)
