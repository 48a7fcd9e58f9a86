"""What keeps memory from following the size of the data."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xr_extremes as xe

STREAMED = {
    "maxima": lambda rain: xe.return_level(xe.fit_gev(xe.block_maxima(rain)), 100),
    "summer": lambda rain: xe.block_maxima(rain, season="JJA").max("time"),
    "tail": lambda rain: xe.tail_index(rain, k=20, neighbors=3).per_year,
    "gpd": lambda rain: xe.fit_gpd(rain, threshold=30).rate,
}


class Held(Callback):
    """The most chunks of daily data that are in memory at once."""

    most = 0

    def _posttask(self, key, result, graph, state, worker):
        daily = (
            np.size(each) >= 360 * 12
            for each in state["cache"].values()
            if isinstance(each, np.ndarray)
        )
        self.most = max(self.most, sum(daily))


def test_chains_that_share_daily_data_hold_few_chunks_of_them():
    rain = xe.tutorial.rainfall(years=80, shape=(3, 4), chunks={"time": 365})
    with Held() as held, dask.config.set(scheduler="synchronous"):
        xr.Dataset({name: chain(rain) for name, chain in STREAMED.items()}).compute()
    assert 0 < held.most < 15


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
