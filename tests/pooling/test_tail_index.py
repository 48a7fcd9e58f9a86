import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import by_year, despite_doubts, distances, network, no_compute, series
from xr_extremes.pooling.tail_index import weights_of


def pareto(*shape, gamma=0.3, seed=0):
    return np.random.default_rng(seed).random(shape) ** -gamma


def direct(values, k, a=1, lam=1):
    z, i = np.sort(values[~np.isnan(values)])[::-1], np.arange(1, k + 1)
    p = (i / k) ** (1 / lam - 1) * (-np.log(i / k)) ** (a - 1)
    return np.sum(p * i * np.log(z[:k] / z[1 : k + 1])) / p.sum(), z[k - 1], len(z)


@settings(max_examples=40)
@given(
    k=st.sampled_from([2, 40, 0.03, 0.3]),
    neighbors=st.sampled_from([1, 4, 12]),
    weights=st.sampled_from([(1, 1), (2, 1), (2.5, 0.7)]),
    time=st.sampled_from([None, 13, 100, 400]),
    site=st.sampled_from([5, 12]),
)
@pytest.mark.slow
@despite_doubts
def test_estimates_equal_a_direct_sort_and_sum(k, neighbors, weights, time, site):
    sites, values = network(12), pareto(400, 12)
    values[pareto(400, 12, seed=1) < 1.1], values[:150, 3] = 0, np.nan
    data = series(values).assign_coords(x=sites.x, y=sites.y)
    held = data.chunk(time=time, site=site) if time else data
    fit = held.extremes.tail_index(k=k, neighbors=neighbors, estimator=weights).compute()
    for target, d in enumerate(distances(sites)):
        pooled = values[:, np.argsort(d)[:neighbors]].ravel()
        size = k if k > 1 else int(round(k * np.isfinite(pooled).sum(), 6))
        own = fit.isel(site=target)
        assert own.k == size
        assert_allclose(
            [own.tail_index, own.anchor, own.m], direct(pooled, size, *weights), rtol=1e-10
        )


def test_the_constants_of_the_weights():
    pi, optimal = weights_of("pi", None), weights_of("optimal", 1 / 3)
    assert_allclose([pi.a, pi.lam], [2.190401, 4 / (1 + 2 * 2.190401)], atol=1e-6)
    assert_allclose(
        [pi.variance, pi.bias, optimal.variance, optimal.a],
        [1.5108, 0.3979, 1.8477, 2.6917],
        atol=1e-4,
    )
    assert_allclose([weights_of("zipf", None).variance, optimal.bias], [2, 1 / 3])
    assert_allclose(weights_of("optimal", 1), [1, 1], atol=1e-6)


@pytest.mark.parametrize("estimator", ["hill", "zipf", "pi", "optimal"])
@despite_doubts
def test_errors_and_intervals_are_right_on_pareto_samples(estimator):
    fit = by_year(pareto(2000, 3000)).extremes.tail_index(k=400, estimator=estimator)
    assert fit.tail_index.var() == pytest.approx((fit.standard_error**2).mean().item(), rel=0.12)
    band = fit.extremes.return_level_interval([8, 1000])
    truth = band.period**0.3
    assert_allclose(
        ((band.lower < truth) & (truth < band.upper)).mean("site"), 0.95, atol=0.03
    )  # Within 92 to 98%.


def test_weissman_levels_and_their_periods():
    data = series(pareto(7305))
    fit = data.extremes.tail_index(k=100)
    gamma, anchor, m = direct(data.values, 100)
    levels = fit.extremes.return_level([0.1, 0.5, 100])
    assert_allclose(
        levels, [np.nan, *(anchor * (100 / m * 365.25 * np.array([0.5, 100])) ** gamma)]
    )
    assert_allclose(fit.extremes.return_period(levels), [np.nan, 0.5, 100])
    assert 1 <= fit.extremes.summary().standard_error / (gamma / 10) < 1.3


@pytest.mark.parametrize(("freq", "steps"), [("D", 92), ("6h", 368), ("MS", 3)])
@pytest.mark.parametrize("chunks", [None, 50])
@pytest.mark.slow
def test_only_observed_time_counts(freq, steps, chunks):
    time = xr.date_range("2000", "2012", freq=freq, inclusive="left")
    data = xr.DataArray(pareto(len(time)), {"time": time})
    data = data.chunk(time=chunks * (1 + len(time) // 3000)) if chunks else data
    summer = (data.time.dt.season == "JJA").values
    expected = data.extremes.tail_index(k=20, season="JJA").compute()
    assert expected.per_year == steps
    for held in (data.where(summer), data[summer]):
        xr.testing.assert_allclose(held.extremes.tail_index(k=20), expected)
    whole = {"D": 365.25, "6h": 1461, "MS": 12}[freq]
    assert data.where(data.time.dt.year % 4 < 2).extremes.tail_index(
        k=20
    ).per_year == pytest.approx(whole)


def test_time_chunks_stream_through():
    data = series(da.random.default_rng(0).random((20000, 6), chunks=(500, 6)), freq="h")
    sizes = []
    with dask.callbacks.Callback(
        posttask=lambda key, result, *_: sizes.append(getattr(result, "size", 0))
    ):
        data.extremes.tail_index(k=30).compute(scheduler="sync")
    assert 0 < max(sizes) <= 500 * 6


def test_bad_series_get_a_status():
    values = pareto(50, 6)
    values[:, 0], values[10:, 1], values[10:, 2], values[:, 3], values[0, 4] = (
        np.nan,
        np.nan,
        0,
        2,
        np.inf,
    )
    with pytest.warns(UserWarning, match="3 degenerate.*lower k"):
        fit = by_year(values).extremes.tail_index(k=10)
    assert_array_equal(fit.status, [1, 2, 3, 3, 3, 0])
    assert_array_equal(fit.extremes.return_level_interval(100).upper.notnull(), fit.status == 0)


def test_the_scan_is_the_largest_gap_between_the_estimators():
    data = network(10).copy(data=pareto(40, 10))
    scan = data.extremes.tail_index_scan(neighbors=[1, 0.5], k=[10, 60]).disagreement
    gamma = [
        data.extremes.tail_index(k=60, neighbors=5, estimator=name).tail_index
        for name in ("hill", "zipf", "pi")
    ]
    assert scan.dims == ("neighbors", "k")
    assert_allclose(scan.sel(neighbors=0.5, k=60), np.ptp(gamma, axis=0).max())
    assert scan.sel(neighbors=1, k=60).isnull()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 40}, "k=40 must be under the 40"),
        ({"k": 1}, "k=1"),
        ({"k": 1.5}, "k=1.5"),
        ({"k": [5, 6]}, "tail_index_scan"),
        ({"estimator": "moment"}, "estimator='moment'"),
        ({"estimator": (0.5, 1)}, "a of estimator"),
        ({"bias": 0.5}, "'optimal'"),
        ({"season": "JJA"}, "needs dates"),
    ],
)
def test_bad_options(options, message):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        network(5).chunk().extremes.tail_index(**({"k": 5} | options))


def test_levels_need_to_know_the_year_and_fits_their_kind():
    fit = xr.DataArray(pareto(500), dims="day").extremes.tail_index(k=20)
    with pytest.raises(ValueError, match="per_year="):
        fit.extremes.return_level(10)
    with pytest.raises(TypeError, match="came from tail_index"):
        fit.extremes.to_scipy()
    with pytest.raises(ValueError, match="coordinates"):
        by_year(pareto(50, 3)).extremes.tail_index(k=5, neighbors=2)
