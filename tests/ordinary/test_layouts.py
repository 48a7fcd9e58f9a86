"""Trees, forecasts, tides and seasons that differ by cell."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.helpers import no_compute, series


def test_a_tree_works_node_by_node(daily):
    nodes = {"past": daily.to_dataset(), "future/high": (2 * daily).to_dataset()}
    with no_compute():
        fits = xe.fit_gev(xr.DataTree.from_dict(nodes).chunk().extremes.block_maxima())
        levels = fits.extremes.return_level(50)
    for path, node in nodes.items():
        assert_allclose(
            levels[path].pr, xe.return_level(xe.fit_gev(xe.block_maxima(node.pr.chunk())), 50)
        )


@pytest.mark.parametrize("stacked", [False, True])
def test_a_forecast_is_dated_by_its_valid_time(stacked):
    hourly = series(start="2000-12-31 19:00", periods=12 * 2200, freq="h")
    coords = {
        "time": hourly.time.values[::12] - np.timedelta64(1, "h"),
        "step": pd.to_timedelta(np.arange(1, 13), "h"),
    }
    runs = xr.DataArray(hourly.values.reshape(-1, 12), coords)
    runs = runs.assign_coords(valid_time=runs.time + runs.step)
    if stacked:
        maxima = xe.block_maxima(runs.stack(sample=["time", "step"]), duration="6h")
    else:
        maxima = xe.block_maxima(runs, dim="valid_time", duration="6h")
    assert_allclose(maxima, xe.block_maxima(hourly, duration="6h"))


def test_high_waters_have_their_own_step():
    jitter = np.random.default_rng(0).normal(0, 0.3, 14116)
    times = pd.Timestamp("2000-01-01 03:00") + pd.to_timedelta(
        12.42 * np.arange(14116) + jitter, "h"
    )
    tides = xr.DataArray(
        np.random.default_rng(1).gumbel(size=len(times)), {"time": times.round("min")}
    )
    assert xe.fit_gpd(tides, threshold=4).rate.item() == pytest.approx(
        (tides > 4).sum().item() / 20, rel=0.01
    )
    assert_array_equal(xe.block_maxima(tides)[:20], tides.groupby("time.year").max()[:20])


@pytest.mark.parametrize("chunks", [None, 500])
def test_each_hemisphere_has_its_summer(chunks):
    heat = series(np.random.default_rng(0).exponential(size=(7305, 2))).assign_coords(site=[0, 1])
    names = ["JJA", "DJF"]
    summers = xr.DataArray(names, {"site": [0, 1]})
    held = heat.chunk(time=chunks) if chunks else heat
    maxima = xe.block_maxima(held, season=summers)
    fit = xe.fit_gpd(held, threshold=3, season=summers)
    for site, name in enumerate(names):
        alone = xe.block_maxima(heat[:, site], season=name)
        assert_array_equal(maxima[:, site].dropna("time"), alone.dropna("time"))
        assert_allclose(
            fit.rate[site], xe.fit_gpd(heat[:, site], threshold=3, season=name).rate, rtol=0.005
        )


def test_cell_areas_weigh_a_risk():
    sites = xr.Dataset(coords={"x": ("cell", [0.0, 900]), "y": ("cell", [0.0, 0])})
    margins = xe.gev_model(xr.DataArray([30.0, 90], sites.coords, "cell"), 10, 0.1)
    model = xe.maxstable_model("brown-resnick", range=30, smoothness=1)
    areas = xr.DataArray([1e6, 1.0], dims="cell")
    risk = xe.risk(model, 50, sites, margins=margins, areas=areas, n=20_000)
    assert risk.probability.item() == pytest.approx(
        1 / xe.return_period(margins, 50)[0].item(), abs=0.01
    )
