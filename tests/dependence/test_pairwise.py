import itertools

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests import samplers
from tests.helpers import distances, field, network, no_compute, series


def double_loop(data):
    """The madogram, tau-a and shared years of each pair."""
    ranks = data.to_pandas().rank()
    p, found = (ranks / (ranks.count() + 1)).values.T, []
    for a, b in itertools.combinations(p, 2):
        a, b = np.compress(np.isfinite(a + b), [a, b], axis=1)
        signs = np.sign(np.subtract.outer(a, a) * np.subtract.outer(b, b))
        enough = len(a) >= 10
        found.append(
            (np.abs(a - b).mean() / 2, signs.sum() / len(a) / (len(a) - 1), len(a))
            if enough
            else (np.nan, np.nan, len(a))
        )
    return np.transpose(found)


def gappy(sites, **options):
    data = network(sites, 30, **options)
    data = (
        (data + data[:, 0].variable)
        .round()
        .where(np.random.default_rng(1).random(data.shape) > 0.1)
    )
    data[:, 1], data[:18, 2], data[22:, 3] = np.nan, np.nan, np.nan
    return data


@settings(max_examples=25)
@given(
    spherical=st.booleans(),
    bins=st.sampled_from([1, 7, [0.05, 0.06, 0.3, 0.9]]),
    cap=st.sampled_from([None, 0.5]),
    chunk=st.sampled_from([None, 6, 40]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_lists_bins_and_maps_equal_a_double_loop(spherical, bins, cap, chunk, seed):
    data, unit = (
        gappy(25, seed=seed, spherical=spherical, span=360 if spherical else 100),
        15000 if spherical else 100,
    )
    nu, tau, n = double_loop(data)
    d = distances(data)[np.triu_indices(25, 1)]
    held, cap = data.chunk(site=chunk, year=11) if chunk else data, cap and cap * unit
    near = d <= (cap or np.inf)

    listed = held.extremes.madogram(max_distance=cap)
    assert_allclose([listed.distance, listed.madogram, listed.n], [d[near], nu[near], n[near]])
    assert_array_equal([listed.site_1, listed.site_2], np.array(np.triu_indices(25, 1))[:, near])
    assert_allclose(
        held.extremes.concurrence(max_distance=cap).concurrence, tau[near].clip(min=0), atol=1e-15
    )
    assert_allclose(held.extremes.madogram(reference=0).madogram, [0, *nu[:24]])

    bins = bins if np.isscalar(bins) else np.multiply(bins, unit)
    good = near & np.isfinite(nu)
    edges = np.linspace(0, cap or d.max() * (1 + 1e-12), bins + 1) if np.isscalar(bins) else bins
    means, counts = (
        stats.binned_statistic(d[good], nu[good], how, edges).statistic for how in ("mean", "count")
    )
    binned = held.extremes.madogram(bins=bins, max_distance=cap)
    assert_allclose(binned.extremal_coefficient, (1 + 2 * means) / (1 - 2 * means), rtol=1e-12)
    assert_array_equal(binned.n, counts)


@pytest.mark.parametrize("spherical", [False, True])
def test_many_tiles_meet_every_pair_once(spherical):
    data = network(900, 12, spherical=spherical, span=360)
    d = distances(data)[np.triu_indices(900, 1)]
    for cap in (None, np.quantile(d, 0.03)):
        found = (
            data.sortby("lon" if spherical else "x")
            .chunk(site=250)
            .extremes.madogram(bins=9, max_distance=cap)
        )
        assert_array_equal(found.n, np.histogram(d, 9, (0, cap or d.max()))[0])
        xr.testing.assert_allclose(
            found.compute(), data.extremes.madogram(bins=9, max_distance=cap), rtol=1e-15
        )


def test_far_tiles_get_no_task_and_long_lists_are_refused():
    side = np.arange(600)
    data = xr.DataArray(
        da.zeros((20, 600, 600), chunks=(20, 60, 60)), {"year": side[:20], "y": side, "x": side}
    )
    with no_compute():
        graph = data.extremes.madogram(bins=5, max_distance=20).n.data.dask
        (tiles,) = (
            layer for name, layer in graph.layers.items() if name.rpartition("-")[0] == "madogram"
        )
        assert len(tiles) == 100 + 2 * 90 + 2 * 81
        for options in ({}, {"max_distance": 100}):
            with pytest.raises(ValueError, match="bins=.*max_distance="):
                data.extremes.madogram(**options)
        with pytest.raises(ValueError, match="pairs to bin.*max_distance="):
            data.extremes.madogram(bins=5)


def test_swiss_pairs(reference):
    rain, expected = reference("swiss_rain.nc").rain, reference("swiss_pairwise.json")
    found = rain.extremes.madogram().assign(rain.extremes.concurrence())
    assert_allclose(found.distance, expected["distance"], atol=1e-10, rtol=0)
    for name in ("madogram", "extremal_coefficient"):
        assert_allclose(found[name], expected["fmadogram"][name], atol=1e-10, rtol=0)
    assert_allclose(found.concurrence, expected["concurrence"]["probability"], atol=1e-10, rtol=0)


def test_ushcn_with_its_gaps(reference):
    tmax = reference("ushcn_tmax.nc").tmax
    tmax = tmax.sortby(tmax.count("year"))[:, :80]
    nu, tau, _ = double_loop(tmax)
    assert_allclose(tmax.extremes.madogram().madogram, nu)
    assert_allclose(tmax.extremes.concurrence().concurrence, tau.clip(min=0), atol=1e-15)


def test_logistic_maxima_have_their_closed_forms():
    z = network(2, 4000).copy(data=samplers.logistic(4000, 2, 0.6, np.random.default_rng(0)))
    for margins in (None, "frechet", np.log(z).extremes.fit_gev()):
        data = np.log(z) if isinstance(margins, xr.Dataset) else z
        assert_allclose(
            data.extremes.madogram(margins=margins).extremal_coefficient, 2**0.6, atol=0.02
        )
    assert_allclose(z.extremes.concurrence().concurrence, 0.4, atol=0.02)
    assert_allclose(z.extremes.extremogram(quantile=0.95).extremogram, 2 - 2**0.6, atol=0.07)


@pytest.mark.parametrize("names", [("y", "x"), ("lat", "lon")])
def test_directions_show_anisotropy(names):
    noise = np.random.default_rng(0).gumbel(size=(30, 15))
    grid = field(np.arange(8) * 0.1, np.arange(8) * 0.1, names)
    along_diagonal = grid.copy(
        data=noise[:, np.subtract.outer(np.arange(8), np.arange(8))] + grid.values / 100
    )
    theta = along_diagonal.extremes.madogram(bins=1, directions=12).extremal_coefficient.squeeze()
    assert theta.idxmin() == 45
    assert theta.sel(direction=135) > 1.9


def test_duplicate_timestamps_are_refused(maxima):
    for method in ("madogram", "extremogram", "extremal_coefficient", "embed"):
        with pytest.raises(ValueError, match="duplicate"):
            getattr(xr.concat([maxima, maxima[:3]], "time").extremes, method)()


def test_a_constant_site_has_no_dependence_to_measure():
    data = network(3)
    data[:, 2] = 0
    assert_array_equal(data.extremes.madogram().madogram.isnull(), [False, True, True])


def test_the_area_of_a_concurrence_cell():
    plane = field(np.arange(10) * 2.0, np.arange(10) * 3.0, ("y", "x"))
    assert_allclose(
        (0 * plane + plane[:, 0, 0].variable).extremes.concurrence(reference={"x": 0, "y": 0}).area,
        600,
    )
    globe = field(np.arange(-89, 90, 2.0), np.arange(0, 360, 2.0), years=10)
    found = (0 * globe + globe[:, 0, 0].variable).extremes.concurrence(
        reference={"lon": -1, "lat": 45}, max_distance=3000
    )
    assert_allclose(found.area, 2 * np.pi * 6371**2 * (1 - np.cos(3000 / 6371)), rtol=0.01)


def test_references_by_label_and_by_position():
    data = network(6).assign_coords(site=list("abcdef"))
    expected = data.extremes.madogram(reference="c")
    assert expected.distance[2] == 0
    for reference in (
        {"site": "c"},
        data.sel(site="c"),
        {"x": data.x[2].item() + 0.1, "y": data.y[2].item()},
    ):
        xr.testing.assert_identical(data.extremes.madogram(reference=reference), expected)
    assert list(data.extremes.madogram().site_2[:2]) == ["b", "c"]


def test_the_extremogram_in_space_and_time():
    rng, sites = np.random.default_rng(0), network(3)
    values = rng.normal(size=(1000, 3)).cumsum(axis=0) % 9 + rng.normal(size=(1000, 1))
    values[rng.random((1000, 3)) < 0.1], values[300:400] = np.nan, np.nan
    data = series(values).assign_coords(x=sites.x, y=sites.y)
    above, there = values > np.nanquantile(values, 0.9, axis=0), np.isfinite(values)

    def share(first, second):
        return (above[first] & above[second]).sum(axis=0) / (above[first] & there[second]).sum(
            axis=0
        )

    in_space = [share(np.s_[:, i], np.s_[:, j]) for i, j in itertools.combinations(range(3), 2)]
    in_time = [share(np.s_[:-lag], np.s_[lag:]) for lag in (1, 2, 3)]
    absent = data.dropna("time", how="all")[::-1]
    for held, options in [
        (data, {}),
        (absent.chunk(time=99), {}),
        (-data, {"tail": "lower", "quantile": 0.1}),
    ]:
        assert_allclose(
            held.extremes.extremogram(**({"quantile": 0.9} | options)).extremogram, in_space
        )
        assert_allclose(
            held.extremes.extremogram(lags=3, **({"quantile": 0.9} | options)).extremogram, in_time
        )
    twice = data.expand_dims(member=2).extremes.extremogram(
        lags=[2], quantile=0.9, dim=["time", "member"]
    )
    assert_allclose(twice.extremogram[0], in_time[1], atol=0.02)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("madogram", {"bins": 0}, "bins=0"),
        ("madogram", {"bins": [5, 3]}, "rising edges"),
        ("madogram", {"bins": 3, "reference": 0}, "choose one"),
        ("madogram", {"directions": 4}, "needs bins="),
        ("madogram", {"reference": "z"}, "reference='z'"),
        ("madogram", {"margins": "ranks"}, "margins='ranks'"),
        ("madogram", {"max_distance": 1e-3}, "No two sites"),
        ("extremogram", {"lags": 3, "bins": 3}, "no pair options"),
        ("extremogram", {"quantile": 0.02}, "tail='lower'"),
        ("extremogram", {"lags": [1.5]}, "lags=1.5"),
    ],
)
def test_bad_options(method, options, message):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        getattr(network(5).chunk().extremes, method)(**options)
