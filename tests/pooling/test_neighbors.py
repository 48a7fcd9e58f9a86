"""The neighbour search, through the count of pooled values and against all-pairs distances."""

import pickle

import dask
import dask.array as da
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import despite_doubts, distances, field, network, no_compute, parameters


def fit(data, *at, **options):
    return data.extremes.fit_weighted_gev(*at, **({"degree": 0, "xi": 0} | options))


@settings(max_examples=60)
@given(
    spherical=st.booleans(),
    k=st.sampled_from([None, 1, 7, 30]),
    bandwidth=st.sampled_from([None, 0.1, 0.6]),
    cap=st.sampled_from([None, 0.35]),
    climb=st.sampled_from([0, 0.3]),
    leave_out=st.booleans(),
    chunk=st.sampled_from([None, 7, 25]),
    seed=st.integers(0, 99),
)
@despite_doubts
@pytest.mark.slow
def test_windows_equal_those_from_all_distances(
    spherical, k, bandwidth, cap, climb, leave_out, chunk, seed
):
    data = network(60, 12, seed, span=360 if spherical else 100, spherical=spherical).sortby("alt")
    unit = 9000 if spherical else 100
    mask = xr.DataArray(np.arange(60) % 9 > 0, dims="site")
    found = fit(
        data.chunk(site=chunk) if chunk else data,
        neighbors=k,
        bandwidth=bandwidth and bandwidth * unit,
        max_distance=cap and cap * unit,
        metric={"alt": climb * unit / 1000} if climb else None,
        leave_out=leave_out,
        mask=mask,
    ).compute()

    d = np.hypot(
        distances(data), np.subtract.outer(data.alt.values, data.alt.values) * climb * unit / 1000
    )
    d[:, ~mask.values] = np.inf
    d[np.eye(60, dtype=bool) & leave_out] = np.inf
    k = k or (None if bandwidth else 25)
    h = np.maximum(np.sort(d)[:, k] if k else 0, np.full(60, (bandwidth or 0) * unit)).clip(
        max=(cap or np.inf) * unit
    )
    inside = (d < h[:, None]).sum(axis=1) * mask.values
    assert_array_equal(found.n, 12 * inside)
    assert_allclose(found.bandwidth, np.where(inside, h, np.nan))


def test_sites_at_one_distance_are_in_or_out_together():
    grid = field(np.arange(9) * 0.1, np.arange(9) * 0.1, names=("y", "x"))
    centre = [int(fit(grid, neighbors=k, kernel="uniform").n[4, 4]) // 30 for k in (1, 4, 5, 8, 9)]
    assert centre == [1, 1, 5, 5, 9]
    assert fit(grid, {"x": 0.45, "y": 0.45}, neighbors=1).n == 4 * 30
    assert grid.extremes.tail_index(k=5, neighbors=2).m[4, 4] == 5 * 30


def test_fewer_sites_than_the_default_count_are_all_used():
    data = network(6)
    assert (fit(data).n == 6 * 40).all()
    xr.testing.assert_identical(fit(data.chunk(site=2)).compute(), fit(data))
    with pytest.raises(ValueError, match="neighbors=7 is more than the 6 sites"):
        fit(data, neighbors=7)


@pytest.fixture(scope="module")
def globe():
    return field(np.arange(-90, 91, 10.0), np.arange(0, 360, 15.0))


@pytest.mark.parametrize(
    "options", [{"neighbors": 12, "kernel": "uniform"}, {"bandwidth": 2000}], ids=str
)
def test_one_answer_for_every_layout(globe, options):
    def levels(data):
        return (
            data.extremes.fit_weighted_gev(**options).extremes.return_level_interval(20).compute()
        )

    expected = levels(globe)
    assert expected.upper.notnull().all()
    assert_allclose(expected.estimate[0], expected.estimate[0, 0].item())
    xr.testing.assert_identical(levels(globe.chunk(lat=4, lon=5)), expected)

    signed = globe.assign_coords(lon=(globe.lon + 180) % 360 - 180).sortby("lon").chunk(lon=7)
    stations = globe.stack(site=["lat", "lon"]).reset_index("site")
    lat, lon = (part.variable.to_base_variable() for part in xr.broadcast(globe.lat, globe.lon))
    curved = (
        globe.assign_coords(nav_lat=lat, nav_lon=lon)
        .drop_vars(["lat", "lon"])
        .rename(lat="j", lon="i")
    )
    for found in (
        levels(signed).upper.roll(lon=12),
        levels(globe[:, ::-1]).upper[::-1],
        levels(globe.transpose("lon", "year", "lat")).upper.T,
        levels(stations.chunk(site=100)).upper.values.reshape(19, 24),
        levels(curved.chunk(j=5)).upper,
        levels(globe.rename(lat="rlat", lon="rlon")).upper,
    ):
        assert_allclose(found, expected.upper, rtol=1e-6)


def test_a_task_reads_only_the_chunks_of_its_neighbours(globe):
    read = set()

    def record(block, block_id=None):
        read.add(block_id[1:])
        return block

    chunked = globe.chunk(lat=4, lon=4).data.map_blocks(record, meta=np.empty((0, 0, 0)))
    lazy = fit(globe.copy(data=chunked), bandwidth=2100)
    lazy.mu.data.blocks[2, 0].compute()
    assert read == {(row, column) for row in (1, 2, 3) for column in (5, 0, 1)}
    read.clear()
    lazy.mu.data.blocks[0, 0].compute()
    assert read == {(0, column) for column in range(6)} | {(1, 5), (1, 0), (1, 1)}


def test_the_graph_holds_no_table_of_neighbours():
    coords = {"year": np.arange(30), "lat": np.linspace(-60, 60, 300), "lon": np.arange(600) * 0.6}
    data = xr.DataArray(da.zeros((30, 300, 600), chunks=(30, 100, 100)), coords)
    with no_compute():
        lazy = fit(data, neighbors=49)
    assert len(pickle.dumps(lazy.mu.data.dask)) < 150_000


def test_one_large_chunk_is_split_into_tasks(monkeypatch, globe):
    monkeypatch.setattr("xr_extremes.core.space.neighborhoods.graph._TILE_SITES", 100)
    with dask.config.set(scheduler="sync"):
        lazy = fit(globe.chunk(), neighbors=6)
        assert lazy.mu.data.npartitions > 4
        xr.testing.assert_identical(lazy.compute(), fit(globe, neighbors=6))


def test_targets_in_other_units_and_another_crs():
    data = network(30).assign_coords(
        x=lambda d: (d.x + 400).assign_attrs(units="km"),
        y=lambda d: (d.y + 5100).assign_attrs(units="km"),
    )
    data = data.rio.write_crs(32632)
    expected = fit(data, neighbors=8, degree=1)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        data.x * 1e3, data.y * 1e3
    )
    x, y = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(lon, lat)
    for at in (
        {"lon": lon, "lat": lat},
        {"x": data.x.values, "y": data.y.values},
        xr.Dataset(coords={name: ("p", data[name].values * 1e3, {"units": "m"}) for name in "xy"}),
        xr.Dataset({"x": ("p", x), "y": ("p", y)}).rio.write_crs(3035),
    ):
        found = fit(data, at, neighbors=8, degree=1)
        assert_allclose(parameters(found), parameters(expected), rtol=1e-6)
    assert found.mu.rio.crs == 3035
    with pytest.raises(ValueError, match="no CRS.*write_crs"):
        fit(network(30), {"lon": lon, "lat": lat})


def test_lazy_targets_keep_their_chunks():
    data = network(30)
    at = xr.Dataset(
        {"alt": (("y", "x"), np.full((6, 8), 500.0))},
        {"y": np.arange(6) * 15, "x": np.arange(8) * 12},
    )
    with no_compute():
        lazy = fit(data, at.chunk(x=3), covariates=["alt"])
    assert lazy.mu.chunks == ((6,), (3, 3, 2))
    xr.testing.assert_identical(lazy.compute(), fit(data, at.alt, covariates=["alt"]))


@pytest.mark.parametrize("chunks", [None, {"site": 4}])
@despite_doubts
def test_sites_that_cannot_be_used_add_nothing(chunks):
    data = network(20)
    data[:, 0], data[3, 1], data.x[2], data.alt[3] = np.nan, np.inf, np.nan, np.nan
    options = {"bandwidth": 70, "covariates": ["alt"]}
    held = data.chunk(chunks) if chunks else data
    with pytest.warns(UserWarning, match="1 degenerate") if not chunks else no_compute():
        found = fit(held, **options)
    assert_array_equal(found.status[:5], [1, 3, 1, 1, 0])
    assert_allclose(parameters(found)[4:], parameters(fit(data[:, 4:], **options)))
    assert_array_equal(fit(held, data.coords.to_dataset(), **options).status[:5], [0, 0, 1, 1, 0])
    far = fit(held, {"x": [50, 900], "y": [50, 900], "alt": 500}, **options)
    assert_array_equal(far.status, [0, 1])
    assert_array_equal(far.extrapolated, [False, True])


def test_duplicate_coordinates():
    data = network(10)
    data.x[:3], data.y[:3] = 5, 5
    assert_array_equal(fit(data, neighbors=1, degree=1).n[:4], [120, 120, 120, 40])
    assert fit(data, neighbors=1, leave_out=True).n[0] == 80


def test_a_count_for_each_target():
    data, counts = network(20), xr.DataArray([np.nan, *[3, 9] * 9, 3], dims="site")
    for held in (data, data.chunk(site=6)):
        found = fit(held, neighbors=counts)
        assert_array_equal(found.n, counts.fillna(0) * 40)
        assert_allclose(found.mu[2], fit(data, neighbors=9).mu[2])
