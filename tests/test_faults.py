"""What only a new process shows: imports, the compile cache, and a cluster that fails."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xr_extremes
from tests.helpers import despite_doubts, dying_once

pytestmark = pytest.mark.slow

FIT = """
import numpy as np, xarray as xr, xr_extremes
sample = xr.DataArray(np.random.default_rng(0).gumbel(size=(40, 4)), dims=("year", "site"))
print(sample.chunk(site=1).extremes.fit_gev().xi.values.round(8).sum())
"""

TINY_KERNEL = """
import inspect, re, textwrap
import numpy as np
from numba.core import caching, codegen, compiler, dispatcher, event

def rewrite_dispatcher(pattern, new):
    methods = (dispatcher.Dispatcher.__init__, dispatcher.Dispatcher.compile)
    sources = [textwrap.dedent(inspect.getsource(method)) for method in methods]
    assert any(re.search(pattern, source) for source in sources)
    for method, source in zip(methods, sources):
        exec(re.sub(pattern, new, source), vars(dispatcher), scope := dict())
        setattr(dispatcher.Dispatcher, method.__name__, scope[method.__name__])

def pass_to_hooks(extra):
    caching.NullCache.load_overload = caching.NullCache.save_overload = lambda *a, **k: None
    rewrite_dispatcher(r"(_cache.(load|save)_overload.*)[)]", r"\\1, " + extra + ")")

{change}
from xr_extremes.kernels.fields import wave_sums
with event.install_recorder("numba:compile") as compilations:
    field = wave_sums(np.ones((1, 4)), np.zeros((2, 2)), np.zeros(1), np.zeros(1))
print(field.item(), "compiled" if compilations.buffer else "loaded")
"""
NUMBA_CHANGES = {
    "an import fails": "import numba.core.ccallback; del caching.NullCache",
    "attributes are missing": (
        "del compiler.CompileResult._rebuild, codegen.CodeLibrary.has_dynamic_globals"
    ),
    "hooks get another argument": "pass_to_hooks('None')",
    "hooks get a keyword": "pass_to_hooks('flags=None')",
    "the cache is renamed": r"rewrite_dispatcher(r'self[.]_cache\b', 'self._store')",
}


def run(code, cwd=None, **environment):
    environment = {k: str(v) for k, v in (os.environ | environment).items() if v is not None}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def answer():
    return run(FIT)


@pytest.fixture
def installed(tmp_path):
    """A folder with its own copy of the package, never compiled."""
    source = Path(xr_extremes.__file__).parent
    shutil.copytree(source, tmp_path / "xr_extremes", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_importing_loads_nothing_heavy():
    code = "import sys, xarray; old = set(sys.modules)\n"
    code += "import xr_extremes; print(*set(sys.modules) - old)"
    loaded = {name.partition(".")[0] for name in run(code).split()}
    assert not loaded & {"numba", "scipy", "matplotlib", "cartopy", "dask", "pyproj", "sklearn"}


@pytest.mark.parametrize(
    "setting", [{"NUMBA_DISABLE_JIT": 1}, {"NUMBA_THREADING_LAYER": "workqueue"}], ids=str
)
def test_numba_settings_do_not_change_the_answer(setting, answer):
    assert run(FIT, **setting) == answer


def test_the_cache_is_used_mended_and_renewed(installed, answer):
    def entries():
        return {
            path: (path.stat().st_ino, path.stat().st_size) for path in installed.rglob("*.kernel")
        }

    def fit():
        return run(FIT, installed, NUMBA_CACHE_DIR=None)

    assert fit() == answer
    written = entries()
    assert written
    assert fit() == answer
    assert entries() == written

    for path in written:
        os.truncate(path, 1000)
    assert fit() == answer
    assert all(size > 1000 for _, size in entries().values())

    callee = installed / "xr_extremes/kernels/elementary.py"
    callee.write_text(callee.read_text().replace("1 / 5", "1 / 5.001"))
    assert fit() != answer


def test_nowhere_to_write_is_no_error(installed, answer):
    # A file in the folder's place stops root too, which permissions would not.
    (blocked := installed / "xr_extremes/kernels/__pycache__").touch()
    assert run(FIT, installed, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=None, HOME=blocked) == answer
    assert not list(installed.rglob("*.kernel"))


@pytest.fixture(scope="module")
def warm_cache(tmp_path_factory):
    """A cache from which an unchanged numba loads the tiny kernel."""
    folder = tmp_path_factory.mktemp("cache")
    for how in ("compiled", "loaded"):
        assert run(TINY_KERNEL.format(change=""), NUMBA_CACHE_DIR=folder) == f"2.0 {how}\n"
    return folder


@pytest.mark.parametrize("change", NUMBA_CHANGES.values(), ids=NUMBA_CHANGES)
def test_kernels_compile_uncached_if_numbas_private_hooks_change(change, warm_cache):
    assert run(TINY_KERNEL.format(change=change), NUMBA_CACHE_DIR=warm_cache) == "2.0 compiled\n"


def test_two_cold_worker_processes_give_the_same_numbers(tmp_path):
    def chain(chunks):
        rain = xr_extremes.tutorial.rainfall(years=30, shape=(6, 8), chunks=chunks)
        maxima = rain.extremes.block_maxima(duration="2D")
        fit = maxima.extremes.fit_gev()
        profile = fit.extremes.return_level_interval(100, method="profile", data=maxima)
        resampled = fit.extremes.return_level_interval(100, method="bootstrap", n=50)
        return fit.assign(profile=profile.upper, resampled=resampled.upper)

    lazy = chain({"time": 2000, "lat": 2, "lon": 4})
    cold = {"NUMBA_CACHE_DIR": str(tmp_path)}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            env=cold,
        ) as cluster,
        Client(cluster),
    ):
        on_cluster = lazy.compute()
    assert list(tmp_path.rglob("*.kernel"))
    xr.testing.assert_identical(on_cluster, chain(None))
    xr.testing.assert_identical(on_cluster, lazy.compute(scheduler="threads"))


@despite_doubts
def test_a_worker_that_dies_in_mid_job_changes_nothing(tmp_path):
    def chain(rain):
        maxima = rain.extremes.block_maxima()
        return xr.Dataset(
            {
                "plain": maxima.extremes.fit_gev().extremes.return_level(100),
                "weighted": maxima.extremes.fit_weighted_gev(neighbors=9).extremes.return_level(
                    100
                ),
                "resampled": maxima.extremes.bootstrap(3).extremes.fit_gev(method="gmle").xi,
                "tail": rain.extremes.tail_index(k=50, neighbors=4).tail_index,
                "theta": maxima.extremes.madogram(bins=4).extremal_coefficient,
            }
        )

    rain = xr_extremes.tutorial.rainfall(years=30, shape=(6, 8), chunks={"time": 2000, "lat": 2})
    fatal = rain.copy(
        data=rain.data.map_blocks(dying_once, tmp_path / "died", meta=rain.data._meta)
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        chain(fatal).to_zarr(tmp_path / "result.zarr")
    assert (tmp_path / "died").exists()
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "result.zarr").compute(), chain(rain.compute()))
