import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from tests.helpers import no_compute, series
from xr_extremes import tutorial

RNG = np.random.default_rng


def plain_divergence(x, y):
    def one_way(x, y):
        return 1 + np.mean(np.log(1 - (y <= x[:, None]).sum(axis=1) / (len(y) + 1)))

    return -one_way(x, y) - one_way(y, x)


def undated(values):
    return xr.DataArray(values, dims=("time", "site")[: values.ndim])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_anomalies_remove_cycle_and_trend_despite_gaps(calendar):
    noise = series(periods=21900, calendar=calendar)
    years = noise.time.dt.decimal_year - 2000
    data = (
        280
        + 10 * np.cos(2 * np.pi * years)
        + 2 * np.sin(4 * np.pi * years)
        + (years / 30) ** 2
        + noise
    )
    for kept in (years >= 0, (years < 20) | (years > 28), noise.time.dt.season == "JJA"):
        error = (data.where(kept).extremes.anomalies() - noise).compute()
        assert error.count() == kept.sum()
        assert error.std() < 0.08
    assert_allclose(
        (data * 1.8 + 32).extremes.anomalies(), data.extremes.anomalies() * 1.8, atol=1e-7
    )
    assert_allclose(data.extremes.anomalies(harmonics=0, trend=None), data - data.mean(), atol=1e-9)


def test_the_divergence_equals_its_definition_with_ties_and_gaps():
    x, y = RNG(0).gamma(2, size=(2, 900)).round(1) * [[1], [1.5]]
    x[:50], y = np.nan, y[:700]
    found = undated(x).extremes.tail_divergence(undated(y), quantile=0.9)
    limit = np.nanquantile(np.append(x, y), 0.9)
    assert_allclose(
        [found.threshold, found.n, found.n_other], [limit, (x > limit).sum(), (y > limit).sum()]
    )
    assert_allclose(found.divergence, plain_divergence(x[x > limit], y[y > limit]))
    mirrored = undated(-x).extremes.tail_divergence(undated(-y), quantile=0.1, tail="lower")
    assert_allclose(
        [mirrored.divergence, mirrored.p_value, -mirrored.threshold],
        [found.divergence, found.p_value, limit],
    )


@pytest.mark.parametrize("case", ["rounded", "ar1", "ar1 undated", "two places", "windows"])
def test_the_level_holds(case):
    noise = RNG(0).normal(size=(7305, 500))
    values = (
        (2 * noise).round() if case == "rounded" else signal.lfilter([1], [1, -0.85], noise, axis=0)
    )
    data = undated(values) if case == "ar1 undated" else series(values)
    first, second, options = data[:3653], data[3653:], {"permutations": 199}
    if case == "two places":
        second = first.copy(data=0.8 * first.values + 0.6 * values[3652:])
    if case == "windows":
        found = data.extremes.tail_divergence(window=14, step=6, **options).isel(window=1)
    else:
        found = first.extremes.tail_divergence(second, **options)
    assert 0.02 < (found.p_value <= 0.05).mean() < 0.08


def test_the_power_of_the_slides():
    """Of 1,000 pairs of 50, with shapes -0.1 and -0.15, they fail to reject 550."""
    x, y = (
        undated(stats.genpareto.rvs(xi, scale=-xi, size=(50, 1000), random_state=seed))
        for seed, xi in enumerate((-0.1, -0.15))
    )
    assert (
        x.extremes.tail_divergence(y, threshold=0, permutations=499).p_value > 0.05
    ).mean() == pytest.approx(0.53, abs=0.06)


def test_windows_find_a_change_and_follow_the_season():
    data = series(periods=21915)
    data = data * xr.where((data.time.dt.year >= 2030) & (data.time.dt.season == "DJF"), 2, 1)
    winter = data.extremes.tail_divergence(window=20, step=19, season="DJF", quantile=0.8)
    assert_array_equal(winter.window, [2000, 2019, 2038])
    assert_array_equal(winter.p_value < 0.01, [False, True, True])
    assert winter.p_value[0] == 1
    first, last = (data.sel(time=slice(f"{year}-12", f"{year + 20}-02")) for year in (2000, 2038))
    assert_allclose(
        winter.divergence[2],
        last.extremes.tail_divergence(first, season="DJF", quantile=0.8).divergence,
    )
    assert (data.extremes.tail_divergence(window=20, step=19, season="JJA").p_value > 0.01).all()


def test_false_discoveries_and_statuses():
    x, y = RNG(0).exponential(size=(2, 2000, 60))
    y[:, :10] = np.minimum(y[:, :10], 2.9 + 0.3 * y[:, :10] / 3)
    x[:, -1], y[:, -1], x[:, -2], x[0, -3] = np.nan, np.nan, 0, np.inf
    found = undated(x).extremes.tail_divergence(undated(y), fdr=0.1)
    assert_array_equal(found.status[-4:], [0, 3, 2, 1])
    assert_array_equal(
        found.significant,
        [*(stats.false_discovery_control(found.p_value[:-3]) <= 0.1), *[False] * 3],
    )
    assert 8 <= found.significant.sum() <= 13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"window": 30}, "no second window"),
        ({"window": 2, "fdr": 5}, "fdr=5"),
        ({"other": undated(np.ones(3)).rename(time="t")}, "'time' too"),
    ],
)
def test_bad_options(options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        series(periods=4000).chunk().extremes.tail_divergence(**options)


def test_a_block_that_windows_do_not_use_is_warned_of():
    rain = tutorial.rainfall("stations", stations=1, years=20)
    with pytest.warns(UserWarning, match="block= has no effect"):
        rain.extremes.tail_divergence(window=10, step=10, block=5, permutations=9)
