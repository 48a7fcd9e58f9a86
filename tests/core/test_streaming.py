"""What keeps memory from following the size of the data."""

import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster, SchedulerPlugin

import xr_extremes as xe

STREAMED = {
    "maxima": lambda rain: xe.return_level(xe.fit_gev(xe.block_maxima(rain)), 100),
    "summer": lambda rain: xe.block_maxima(rain, season="JJA").max("time"),
    "tail": lambda rain: xe.tail_index(rain, k=20, neighbors=3).per_year,
    "largest": lambda rain: xe.fit_largest(xe.block_largest(rain, 3)).mu,
    "sliding": lambda rain: xe.fit_sliding_gev(rain).mu,
    "gpd": lambda rain: xe.fit_gpd(rain, threshold=30).rate,
}
WITH_A_QUANTILE = {
    "maxima": STREAMED["maxima"],
    "gpd": lambda rain: xe.fit_gpd(rain, quantile=0.98).xi,
}


@pytest.fixture
def megabytes_are_large():
    with dask.config.set({"array.chunk-size": "8MB"}):
        yield


@pytest.mark.usefixtures("megabytes_are_large")
@pytest.mark.parametrize("fit", [xe.fit_gpd, xe.fit_point_process])
def test_a_fit_over_a_quantile_reads_large_data_once(fit):
    rain = xe.tutorial.rainfall(years=20, shape=(16, 20))
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    lazy = rain.chunk(time=1000)
    lazy.data = lazy.data.map_blocks(counted, meta=lazy.data._meta, name="counted")
    found = fit(lazy, quantile=0.98).compute(scheduler="sync")
    assert len(reads) == lazy.data.npartitions
    xr.testing.assert_allclose(found, fit(rain, quantile=0.98))


@pytest.mark.slow
@pytest.mark.usefixtures("megabytes_are_large")
@pytest.mark.parametrize("chains", [STREAMED, WITH_A_QUANTILE], ids=["all", "quantile"])
def test_chains_that_share_daily_data_hold_few_chunks_of_them(chains):
    dates = xr.date_range("1921", "2021", inclusive="left")
    values = 5 * da.random.default_rng(0).standard_exponential((len(dates), 6, 8), (365, -1, -1))
    rain = xr.DataArray(values, {"time": dates, "y": np.arange(6), "x": np.arange(8)})
    held = []

    class Counter(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "memory":
                tasks = cluster.scheduler.tasks.values()
                held.append(
                    sum(task.state == "memory" and task.nbytes >= 365 * 48 * 8 for task in tasks)
                )

    options = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        cluster.scheduler.add_plugin(Counter())
        xr.Dataset({name: chain(rain) for name, chain in chains.items()}).compute()
    assert 0 < max(held) < 40


@pytest.mark.parametrize("options", [{"run": 5}, {"duration": "3D"}])
def test_chunks_do_not_wait_for_their_neighbours(options):
    dates = xr.date_range("1961", periods=365 * 40)
    values = da.random.default_rng(0).random((len(dates), 200), chunks=(365, -1))
    largest = xe.block_largest(xr.DataArray(values, {"time": dates}, ("time", "x")), 2, **options)
    held = []

    def count(key, result, graph, state, worker):
        held.append(
            sum(
                np.size(each) >= 365 * 200
                for each in state["cache"].values()
                if isinstance(each, np.ndarray)
            )
        )

    with Callback(posttask=count):
        largest.compute(scheduler="synchronous")
    assert 0 < max(held) < 5


@pytest.mark.parametrize("chain", STREAMED.values(), ids=STREAMED)
def test_no_task_carries_the_calendar_at_full_size(chain):
    rain = xe.tutorial.rainfall(years=80, shape=(3, 4), chunks={"lat": 1})
    graph = dict(chain(rain).data.dask)
    assert (
        max(
            len(pickle.dumps(task))
            for key, task in graph.items()
            if "block_ext" in key[0] or "days_seen" in key[0]
        )
        < 10_000
    )
