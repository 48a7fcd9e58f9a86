"""Choosing a threshold, the intervals after a choice, and fits of running sums."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import xr_extremes as xe
from tests.helpers import despite_doubts, no_compute
from xr_extremes.kernels.thresholds import anderson_darling, rules
from xr_extremes.kernels.types import Doubt, Status

FEW = [0.95, 0.98, 0.99]


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.rainfall("stations", stations=3, years=30)


@pytest.fixture(scope="module")
def known(reference):
    return reference("threshold_choice.json")


@pytest.fixture(scope="module")
def nidd(reference):
    return events(reference("nidd_peaks.csv").iloc[:, -1].values)


def events(values):
    return xr.DataArray(values, dims=("cell", "event")[2 - np.ndim(values) :])


def series(values):
    time = xr.date_range("1950", periods=values.shape[-1])
    return xr.DataArray(values, {"time": time}, ("cell", "time")[2 - values.ndim :])


def column(records, name):
    return np.array([record[name] for record in records])


def test_the_nidd_has_the_authors_curve(known, nidd):
    rows = known["nidd_eqd"]["results"]
    quantiles = [0, 0.03, 0.05, *np.arange(1, 9) / 10]
    choice = xe.choose_threshold(nidd, quantiles, years=35, n=2000)
    np.testing.assert_allclose(choice.candidate_threshold, column(rows, "threshold"))
    np.testing.assert_array_equal(choice.n, column(rows, "n"))
    np.testing.assert_allclose(choice.xi, column(rows, "xi"), atol=1e-5)
    error = column(rows, "sd_of_one_resample") * np.sqrt(2 / 2000)
    assert (abs(choice.discrepancy - column(rows, "eqd")) < 4 * error).all()
    assert 66 < choice.threshold < 71


def test_forward_stop_on_the_nidd(known, nidd):
    rows = known["nidd_anderson_darling"]["results"]
    thresholds = column(rows, "threshold")
    choice = xe.choose_threshold(nidd, thresholds=thresholds, years=35, method="forward_stop")
    np.testing.assert_allclose(choice.anderson_darling, column(rows, "A2"), rtol=1e-4)
    np.testing.assert_allclose(choice.p_value, column(rows, "p_bootstrap"), atol=0.035)
    assert choice.threshold == 75


def test_statistics_of_rounded_rain(known, reference):
    rows = known["fort_collins_anderson_darling"]["results"]
    daily = series(reference("fort_collins_daily.csv")["prcp_in"].values)
    choice = xe.choose_threshold(daily, thresholds=column(rows, "threshold"), method="forward_stop")
    np.testing.assert_allclose(choice.anderson_darling, column(rows, "A2"), rtol=1e-4)


def test_critical_values_and_running_means(known):
    for row in known["anderson_darling_critical"]["results"]:
        p = anderson_darling.p_value(np.array(row["crit"]), np.full(4, row["xi"]))
        np.testing.assert_allclose(p, [0.5, 0.1, 0.05, 0.01], rtol=0.22)
    means = rules.forward_stop(np.array([known["forward_stop"]["arguments"]["p"]]))
    np.testing.assert_allclose(means[0], known["forward_stop"]["results"])


def test_a_list_without_dates_has_no_clusters():
    floods = events(10 + np.random.default_rng(0).exponential(size=150))
    assert xe.fit_gpd(floods, threshold=10.05, years=30).cluster_effect == 1


@pytest.mark.parametrize("xi", [-0.25, 0, 0.3])
def test_the_discrepancy_is_that_of_a_plain_implementation(xi):
    rng = np.random.default_rng(3)
    excesses = stats.genpareto.rvs(xi, size=120, random_state=rng)
    p = np.arange(1, 501) / 501
    distances = []
    for y in rng.choice(excesses, (150, 120)):

        def minus_profile(theta, y=y):
            shape = np.log1p(theta * y).mean()
            return np.log(shape / theta) + shape

        theta = optimize.minimize_scalar(minus_profile, bounds=(-0.999 / y.max(), 5)).x
        shape = np.log1p(theta * y).mean()
        distances.append(abs(((1 - p) ** -shape - 1) / theta - np.quantile(y, p)).mean())
    choice = xe.choose_threshold(events(excesses), thresholds=[0], years=30, n=3000)
    assert abs(choice.discrepancy.item() - np.mean(distances)) < 3.5 * stats.sem(distances)


@pytest.mark.parametrize("step", [0, 0.5])
@despite_doubts
def test_p_values_are_uniform_with_and_without_rounding(step):
    values = stats.genpareto.rvs(-0.1, 10.25, size=(400, 300), random_state=1)
    values = step * np.round(values / step) if step else values
    options = {"thresholds": [10.25], "years": 30, "method": "forward_stop", "dim": "event"}
    p = xe.choose_threshold(events(values), **options).p_value
    assert 0.02 < (p < 0.05).mean() < 0.085
    assert 0.42 < (p < 0.5).mean() < 0.58


@pytest.mark.parametrize("method", ["eqd", "forward_stop"])
def test_it_finds_where_the_tail_begins_in_any_order_tail_and_unit(method):
    rng = np.random.default_rng(0)
    values = events(np.hstack([rng.uniform(0, 2, (20, 300)), 2 + rng.exponential(size=(20, 600))]))
    options = {"years": 50, "method": method, "dim": "event", "n": 30}
    thresholds = np.array([2.5, 0, 1, 3, 2, 2])
    choice = xe.choose_threshold(values, thresholds=thresholds, **options)
    assert choice.threshold.min() == choice.threshold.median() == 2
    mirrored = xe.choose_threshold(
        5 - 3 * values[:, ::-1], thresholds=5 - 3 * thresholds, tail="lower", **options
    )
    np.testing.assert_allclose(mirrored.threshold, 5 - 3 * choice.threshold)
    once = xe.choose_threshold(values, thresholds=thresholds[:-1], **options)
    xr.testing.assert_identical(choice.isel(candidate=slice(-1)), once)


@pytest.mark.parametrize("method", ["eqd", "forward_stop"])
def test_a_doubt_where_no_candidate_fits(method):
    values = events(np.random.default_rng(0).normal(size=3000))
    with pytest.warns(UserWarning, match="none of the candidates"):
        choice = xe.choose_threshold(values, thresholds=[-2, -1.5], years=50, method=method)
    assert (choice.doubts, choice.threshold) == (Doubt.LOW_THRESHOLD, -1.5)
    with pytest.warns(UserWarning, match="none of the candidates"):
        assert xe.fit_gpd(values, threshold=choice, years=50).doubts & Doubt.LOW_THRESHOLD
    assert not xe.choose_threshold(values, thresholds=[-2, 1.5], years=50, method=method).doubts


@despite_doubts
def test_bad_cells_get_a_status():
    values = np.random.default_rng(0).exponential(size=(5, 4000))
    values[0] = np.nan
    values[1] = 0
    values[2, 5] = np.inf
    values[3] *= values[3] > 4.3  # Dry on over 98% of the days.
    values[3] -= 4.3 * (values[3] > 0)
    with pytest.warns(UserWarning, match="No candidate can be fitted in 1 of 5"):
        choice = xe.choose_threshold(series(values))
    expected = [Status.NO_DATA, Status.TOO_FEW, Status.DEGENERATE, Status.OK, Status.OK]
    assert choice.status.values.tolist() == expected
    assert choice.threshold.isnull().values.tolist() == [True] * 3 + [False] * 2
    for threshold in ("auto", choice):
        with pytest.warns(UserWarning, match="degenerate"):
            fit = xe.fit_gpd(series(values), threshold=threshold)
        assert fit.status.values.tolist() == expected
        assert xe.return_level_interval(fit, 50).upper.notnull().sum() == 2


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("duration", [None, "3D"])
def test_auto_is_the_fit_at_the_chosen_threshold(rain, duration, dtype):
    rounded = (rain.astype(float) / 0.3).round().astype(dtype) * 0.3
    options = {"run": 2, "duration": duration}
    choice = xe.choose_threshold(rounded, FEW, **options)
    np.testing.assert_allclose(choice.candidate_threshold / 0.3 % 1, 0.5, atol=0.01)
    auto = xe.fit_gpd(rounded, threshold="auto", quantile=FEW, **options)
    xr.testing.assert_identical(auto, xe.fit_gpd(rounded, threshold=choice, **options))
    given = xe.fit_gpd(rounded, threshold=choice.threshold, **options)
    xr.testing.assert_identical(auto[list(given)], given)
    assert xe.goodness_of_fit(rounded, auto, n=5).in_sample.all()


def test_maps_as_candidates_and_choices_of_datasets(rain):
    maps = xr.concat([rain.quantile(q, "time").drop_vars("quantile") for q in FEW], "level")
    by_maps = xe.choose_threshold(rain, thresholds=maps.chunk(), n=10)
    np.testing.assert_allclose(by_maps.threshold, xe.choose_threshold(rain, FEW, n=10).threshold)
    both = xr.Dataset({"a": rain, "b": 2 * rain})
    with no_compute():
        fit = xe.fit_gpd(both, threshold=xe.choose_threshold(both.chunk(time=4000), FEW, n=10))
    np.testing.assert_allclose(fit.b_higher_threshold, 2 * fit.a_higher_threshold)


@despite_doubts
def test_intervals_hold_where_the_tail_is_a_gpd_only_in_the_limit():
    values = events(np.random.default_rng(0).weibull(0.6, (300, 1500)))
    truth = np.log(30 * 100) ** (1 / 0.6)
    options = {"years": 50, "dim": "event"}
    choice = xe.choose_threshold(values, [0.3, 0.5, 0.7], n=10, **options)
    covered = []
    for threshold in (choice, choice.threshold):
        band = xe.return_level_interval(xe.fit_gpd(values, threshold=threshold, **options), 100)
        covered.append(((band.lower < truth) & (truth < band.upper)).mean())
    assert 0.91 < covered[0] < 0.985
    assert covered[1] < 0.8


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "lmoments"}, {"xi": 0.1}, {"xi": "common"}, {"covariates": ["year"]}],
    ids=str,
)
def test_bands_after_a_choice_are_orderly(rain, options, tmp_path):
    xe.fit_gpd(rain, threshold="auto", quantile=FEW, **options).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    fit = xe.predict(fit, {"year": 1990}) if "covariates" in options else fit
    periods = np.geomspace(0.3, 1000, 60)
    band, narrow = (xe.return_level_interval(fit, periods, level=each) for each in (0.95, 0.6))
    ordered = [band.lower, narrow.lower, band.estimate, narrow.upper, band.upper]
    assert (xr.concat(ordered, "limit").diff("limit") > 0).all()
    assert (band.diff("period").to_array() > 0).all()
    given = xe.return_level_interval(fit.drop_vars("choice_allowance"), periods)
    assert (band.upper - band.lower)[-20].sum() > 1.1 * (given.upper - given.lower)[-20].sum()
    back = xe.return_period_interval(fit, band.upper.isel(period=40, drop=True))
    np.testing.assert_allclose(back.lower, periods[40], rtol=1e-4)


def test_the_band_of_a_lower_tail_is_the_mirror_image(rain):
    upper = xe.fit_gpd(rain, threshold="auto", quantile=FEW)
    lower = xe.fit_gpd(-rain, threshold="auto", quantile=1 - np.array(FEW), tail="lower")
    one, other = (xe.return_level_interval(fit, [0.4, 100]) for fit in (upper, lower))
    np.testing.assert_allclose(one.upper, -other.lower, rtol=1e-6)


@pytest.mark.parametrize(("how", "tail"), [("sum", "upper"), ("mean", "lower")])
def test_durations_are_declustered_running_windows(how, tail):
    rng = np.random.default_rng(0)
    daily = series(rng.gumbel(size=(2, 8000)) * (1 if tail == "upper" else -1))
    daily[:, 100:130] = np.nan
    options = {"quantile": 0.97 if tail == "upper" else 0.03, "tail": tail, "season": "MAMJJA"}
    shuffled = daily.dropna("time").isel(time=rng.permutation(7970))
    fit = xe.fit_gpd(shuffled.chunk(time=4000), duration=["1D", "4D"], how=how, **options).compute()
    rolled = getattr(daily.rolling(time=4), how)()
    expected = {"1D": xe.fit_gpd(daily, **options), "4D": xe.fit_gpd(rolled, run=3, **options)}
    for duration, other in expected.items():
        one = fit.sel(duration=duration, drop=True)
        bands = (xe.return_level_interval(each, 50) for each in (one, other))
        xr.testing.assert_allclose(*bands, rtol=1e-5)
    np.testing.assert_allclose(xe.to_frechet(daily, one), xe.to_frechet(rolled, other), rtol=1e-4)
    assert xe.goodness_of_fit(daily, one, n=5).in_sample.all()
    with pytest.raises(ValueError, match="Select one"):
        xe.goodness_of_fit(daily, fit, n=5)


def test_each_duration_has_its_own_choice(rain):
    options = {"duration": ["1D", "5D"]}
    choice = xe.choose_threshold(rain, FEW, **options)
    fit = xe.fit_gpd(rain, threshold=choice, **options)
    xr.testing.assert_identical(fit, xe.fit_gpd(rain, threshold="auto", quantile=FEW, **options))
    alone = xe.choose_threshold(rain, FEW, duration="5D")
    np.testing.assert_array_equal(fit.threshold.sel(duration="5D"), alone.threshold)


def test_the_plots_mark_the_choice(rain):
    gauge = rain.isel(station=1)
    choice = xe.choose_threshold(rain)
    chosen = choice.threshold[1].item()
    for axes in (
        choice.isel(station=1).extremes.plot.threshold(),
        gauge.extremes.plot.threshold(choice="auto"),
        gauge.extremes.plot.threshold(method="eqd"),
        xe.threshold_scan(gauge).extremes.plot.threshold(choice=choice),
    ):
        assert [panel.lines[-1].get_xdata()[0] for panel in axes] == [chosen] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: xe.choose_threshold(d, FEW, thresholds=[9]), "not as both"),
        (lambda d: xe.choose_threshold(d, [20, 30]), "thresholds="),
        (lambda d: xe.choose_threshold(d, [0.01, 0.02]), "tail='lower'"),
        (lambda d: xe.choose_threshold(d, method="eye"), "'eqd', 'forward_stop'"),
        (lambda d: xe.choose_threshold(d, thresholds=d.max("time")), "count the candidates"),
        (lambda d: xe.choose_threshold(events(np.arange(99.0))), "years="),
        (lambda d: xe.fit_gpd(d, threshold="best"), "'auto'"),
        (lambda d: xe.fit_gpd(d, threshold=9, duration="36h"), "whole time steps"),
        (lambda d: xe.fit_gpd(d, threshold=9, duration="2D", years=30), "whole series"),
        (lambda d: xe.fit_pareto(d, margins=xe.fit_gpd(d, threshold=30, duration="2D")), "rolling"),
    ],
)
def test_bad_calls(rain, call, message):
    with pytest.raises(ValueError, match=message):
        call(rain)
