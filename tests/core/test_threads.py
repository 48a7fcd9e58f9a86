import threading

import dask
import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.helpers import despite_doubts, gev_sample
from xr_extremes.core.chunks import cells, streaming
from xr_extremes.core.chunks.threads import in_threads
from xr_extremes.kernels import neighbors, pairs
from xr_extremes.series import candidates


def threads_used(_=None):
    return set(in_threads(lambda _: threading.get_ident(), range(20))) - {threading.get_ident()}


def test_as_many_threads_run_as_dask_has_workers():
    together = threading.Barrier(3, timeout=20)
    with dask.config.set(num_workers=3):
        assert sorted(in_threads(lambda _: together.wait(), range(3))) == [0, 1, 2]
        assert len(threads_used()) <= 3


@pytest.mark.parametrize("settings", [{"num_workers": 1}, {"scheduler": "synchronous"}])
def test_one_worker_starts_no_threads(settings):
    with dask.config.set(settings):
        assert not threads_used()


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_a_task_starts_no_threads(scheduler):
    with dask.config.set(num_workers=2):
        assert threads_used()
        assert not dask.delayed(threads_used)().compute(scheduler=scheduler)
        assert not any(in_threads(threads_used, range(2)))


def test_an_error_in_a_thread_reaches_the_caller():
    with dask.config.set(num_workers=2), pytest.raises(ZeroDivisionError):
        list(in_threads(lambda k: 1 / k, range(-20, 20)))


def _grid():
    values = gev_sample(30, 120).values.reshape(30, 10, 12)
    return xr.DataArray(values, {"year": range(30), "y": np.arange(10.0), "x": np.arange(12.0)})


@pytest.mark.parametrize(
    "call",
    [
        lambda daily: xe.block_details(daily),
        lambda daily: xe.block_maxima(daily, duration=["1D", "9D"], freq="MS"),
        lambda daily: xe.block_maxima(daily.transpose(..., "time").copy(), season="DJF"),
        lambda daily: xe.block_maxima(daily.where(daily.time.dt.day % 3 == 0)),
        lambda daily: xe.block_largest(daily, 3, run="20D", duration="2D"),
        lambda daily: xe.fit_gpd(daily, quantile=0.98, run=2),
        lambda _: xe.fit_gev(_grid()),
        lambda _: xe.fit_weighted_gev(_grid(), neighbors=9),
        lambda _: xe.madogram(_grid(), bins=4),
    ],
)
@despite_doubts
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_threads_change_no_digit(call, daily, monkeypatch):
    monkeypatch.setattr(streaming, "WORTH_THREADS", 0)
    monkeypatch.setattr(cells, "_BATCH_VALUES", 600)
    monkeypatch.setattr(candidates, "_VALUES_AT_A_TIME", 1)
    monkeypatch.setattr(neighbors, "_PAIRS_AT_A_TIME", 500)
    monkeypatch.setattr(pairs, "_TILE", 32)
    results = []
    for workers in (1, 3):
        with dask.config.set(num_workers=workers):
            results.append(call(daily))
    xr.testing.assert_identical(*results)


def test_a_tail_index_has_one_task_that_takes_each_chunk(daily):
    chunked = daily.chunk(time=1000)
    lazy = chunked.extremes.tail_index(k=30)
    graph = lazy.__dask_graph__()
    name = chunked.data.name
    while not name.startswith("one_pass"):
        (name,) = graph.dependents[name]
    assert len(graph.dependents[name]) == 3
    xr.testing.assert_identical(lazy.compute(), daily.extremes.tail_index(k=30))
