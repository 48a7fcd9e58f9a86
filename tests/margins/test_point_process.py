"""fit_point_process against R, a plain likelihood, the GPD and known truths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import xr_extremes as xe
from tests.helpers import despite_doubts, no_compute

pytestmark = despite_doubts

TIME = xr.DataArray(pd.date_range("1981", "2004-12-31"), dims="time")
TIME = TIME.assign_coords(time=TIME)
ANGLE = 2 * np.pi * TIME.dt.dayofyear / 365.25
WARMING = xr.DataArray(np.linspace(0, 1, 24) ** 2, {"year": np.arange(1981, 2005)}, name="warming")
DAILY_WARMING = WARMING.sel(year=TIME.dt.year).values


def series(sites=None, xi=0.1, season=1.0, seed=0):
    """Daily values whose annual maximum, if all days were like one, is that day's GEV."""
    mu = 30 + 4 * DAILY_WARMING + 8 * season * np.cos(ANGLE.values)
    sigma = 8 * np.exp(0.2 * season * np.cos(ANGLE.values))
    draws = np.random.default_rng(seed).exponential(365.25, (sites or 1, len(TIME)))
    values = mu + sigma * (draws**-xi - 1) / xi
    data = xr.DataArray(values, {"time": TIME.values}, ("site", "time"), "rain", {"units": "mm"})
    return data if sites else data.isel(site=0)


def rate_over(level, mu, sigma, xi):
    return -stats.genextreme.logcdf(level, -xi, mu, sigma)


@pytest.fixture(scope="module")
def rain():
    return series()


@pytest.fixture(scope="module")
def seasonal(rain):
    return xe.fit_point_process(rain, threshold=18, covariates={"mu": WARMING}, harmonics=1)


@pytest.mark.parametrize("model", ["stationary", "seasonal", "seasonal_threshold"])
def test_fort_collins(reference, model):
    table = reference("fort_collins_daily.csv")
    rain = xr.DataArray(table.prcp_in.values, {"time": pd.to_datetime(table.date).values})
    expected = reference("beyond_annual_maxima.json")["fort_collins_point_process"]["results"][
        model
    ]
    moving = 0.475 - 0.15 * np.cos(2 * np.pi * rain.time.dt.dayofyear / 365.25)
    threshold = moving if model == "seasonal_threshold" else 0.395
    fit = xe.fit_point_process(rain, threshold=threshold, harmonics=int(model != "stationary"))
    table = xe.summary(fit)
    estimates = table.estimate.values.copy()
    errors = (table.standard_error / fit.cluster_effect**0.5).values
    if model == "stationary":
        errors[1] /= estimates[1]
        estimates[1] = np.log(estimates[1])
    assert fit.n == expected["exceedances"]
    np.testing.assert_allclose(-fit.log_likelihood, expected["nllh"], atol=1e-6)
    np.testing.assert_allclose(estimates, list(expected["estimates"].values()), atol=1e-6)
    np.testing.assert_allclose(errors, expected["se_exact"], rtol=1e-3)
    np.testing.assert_allclose(xe.return_level(fit, 100), expected["level_100"], rtol=1e-6)


@pytest.mark.parametrize(("xi", "link"), [(0.1, {"mu": "log"}), (-0.3, {"sigma": "identity"})])
def test_it_maximises_a_plain_likelihood_over_observed_time(xi, link):
    rain = series(xi=xi).where(np.random.default_rng(1).random(len(TIME)) > 0.3)
    threshold = (15 if xi > 0 else 8) + 2 * np.cos(ANGLE)
    fit = xe.fit_point_process(
        rain, threshold=threshold, covariates=WARMING, harmonics=1, link=link
    )
    seen = rain.notnull().values
    design = np.column_stack([ANGLE * 0 + 1, DAILY_WARMING, np.sin(ANGLE), np.cos(ANGLE)])[seen]
    values = rain.values[seen]
    limit = threshold.values[seen]
    over = values > limit

    def log_likelihood(theta):
        mu = design @ theta[:4]
        sigma = design @ theta[4:8]
        if "mu" in link:
            mu, sigma = np.exp([mu, sigma])
        events = (values[over], -theta[8], mu[over], sigma[over])
        sizes = stats.genextreme.logpdf(*events) - stats.genextreme.logcdf(*events)
        return sizes.sum() - rate_over(limit, mu, sigma, theta[8]).sum() / 365.25

    best = fit.coefficients.values
    np.testing.assert_allclose(fit.log_likelihood, log_likelihood(best), rtol=1e-9)
    for step in np.diag(0.01 * xe.summary(fit).standard_error.values):
        assert max(log_likelihood(best + step), log_likelihood(best - step)) < log_likelihood(best)


@pytest.mark.parametrize("options", [{}, {"run": 2, "season": "NDJ"}, {"xi": 0}])
def test_without_covariates_it_is_the_gpd(rain, options):
    lost = (TIME.dt.month == 1) & (TIME.dt.year % 2 == 0)
    messy = rain.rolling(time=2).max().round().where(~lost)
    with pytest.warns(UserWarning, match="Give run=") if "run" not in options else no_compute():
        fit = xe.fit_point_process(messy, threshold=18, **options)
    pareto = xe.fit_gpd(messy, threshold=18, **options)
    assert fit.threshold == pareto.threshold == 18.5
    ours = xe.return_level_interval(fit, [10, 100]).to_array()
    theirs = xe.return_level_interval(pareto, -1 / np.log1p(-1 / np.array([10, 100]))).to_array()
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-6)
    np.testing.assert_allclose(ours, theirs, rtol=5e-3)  # Its counts are binomial, ours Poisson.


def test_the_level_is_of_the_whole_year(seasonal):
    days = xe.predict(seasonal, {"warming": 1.0, "dayofyear": np.arange(1, 367)})
    shares = np.append(np.ones(365), 0.25) / 365.25
    expected = optimize.brentq(
        lambda z: shares @ rate_over(z, days.mu, days.sigma, days.xi) + np.log(0.98), 20, 500
    )
    warm = xe.predict(seasonal, {"warming": 1.0})
    level = xe.return_level(warm, 50)
    np.testing.assert_allclose([level, xe.return_level(seasonal, 50)[-1]], expected, rtol=1e-9)
    np.testing.assert_allclose(xe.return_period(warm, expected), 50)
    np.testing.assert_allclose(xe.to_scipy(warm).ppf(0.98), expected)
    assert "effective" in xe.return_level(days, 50).long_name
    assert "effective" not in level.long_name
    change = xe.attribute(seasonal, expected, factual={"warming": 1}, counterfactual={"warming": 0})
    np.testing.assert_allclose(change.factual_period, 50)
    slope = seasonal.coefficients.sel(parameter="mu_warming")
    np.testing.assert_allclose(change.intensity_change, slope)


def test_the_error_of_the_years_level_follows_from_its_gradient(seasonal):
    warm = xe.predict(seasonal, {"warming": 1.0})
    steps = xr.DataArray(1e-5 * np.eye(len(warm.parameter)), dims=("step", "parameter"))
    moved = [warm.assign(coefficients=warm.coefficients + side * steps) for side in (1, -1)]
    gradient = (xe.return_level(moved[0], 50) - xe.return_level(moved[1], 50)).values / 2e-5
    band = xe.return_level_interval(warm, 50, method="delta")
    error = np.sqrt(gradient @ warm.covariance.values @ gradient)
    np.testing.assert_allclose(band.upper - band.estimate, 1.959964 * error, rtol=1e-5)


def test_the_seasonal_interval_covers():
    fit = xe.fit_point_process(series(300), quantile=0.98, covariates={"mu": WARMING}, harmonics=1)
    band = xe.return_level_interval(xe.predict(fit, {"warming": 1.0}), 50)
    wave = np.cos(ANGLE.values)
    truth = optimize.brentq(
        lambda z: rate_over(z, 34 + 8 * wave, 8 * np.exp(0.2 * wave), 0.1).mean() + np.log(0.98),
        20,
        500,
    )
    assert 0.91 < ((band.lower < truth) & (truth < band.upper)).mean() < 0.98
    assert (fit.rate_dispersion > 1).mean() < 0.05  # The trend is not taken for dispersion.


def test_own_seasonal_covariates_in_any_order_and_tail(rain, seasonal):
    waves = [np.sin(ANGLE).rename("sine"), np.cos(ANGLE).rename("cosine")]
    shuffled = -rain.isel(time=np.random.default_rng(0).permutation(len(TIME)))
    covariates = {"mu": [WARMING, *waves], "sigma": waves}
    fit = xe.fit_point_process(shuffled, threshold=-18, covariates=covariates, tail="lower")
    ours = xe.return_level_interval(fit, 100)[["estimate", "upper", "lower"]].to_array()
    np.testing.assert_allclose(-ours, xe.return_level_interval(seasonal, 100).to_array(), rtol=1e-7)


def test_months_that_a_cell_never_observed_are_no_part_of_its_year(rain):
    both = xr.concat([rain, rain.where(TIME.dt.month < 7)], "site")
    levels = xe.return_level(xe.fit_point_process(both, threshold=15, harmonics=1), 20)
    half = xe.fit_point_process(rain, threshold=15, harmonics=1, season=("01-01", "06-30"))
    np.testing.assert_allclose(levels[1], xe.return_level(half, 20), rtol=2e-3)


def test_a_moving_threshold_goes_between_the_steps_of_rounded_values(rain):
    threshold = 17 + 4 * np.cos(ANGLE)
    found = xe.fit_point_process(rain.round(), threshold=threshold, harmonics=1)
    midway = np.floor(threshold) + 0.5
    stated = xe.fit_point_process(rain.round(), threshold=midway, harmonics=1, resolution=0)
    np.testing.assert_allclose(found.coefficients, stated.coefficients, rtol=1e-6)


def test_a_fit_that_does_not_follow_its_threshold_is_in_doubt(rain):
    threshold = rain.groupby("time.month").quantile(0.96)
    assert xe.fit_point_process(rain, threshold=threshold).doubts & 2
    assert not xe.fit_point_process(rain, threshold=threshold, harmonics=1).doubts


def test_lazy_maps_of_thresholds_and_covariates_and_bad_cells():
    rain = series(4).where(np.random.default_rng(0).random((4, len(TIME))) > 0.1)
    rain[1] = np.nan
    rain[2] = 0
    factor = xr.DataArray([1, 1, 1, 1.1], dims="site")
    monthly = xr.DataArray(17 + np.arange(12) % 3, {"month": np.arange(1, 13)}) * factor
    local = (WARMING * factor).rename("local")
    options = {"harmonics": 1, "run": 1}
    fit = xe.fit_point_process(rain, threshold=monthly, covariates=local, **options)
    with no_compute():
        lazy = xe.fit_point_process(
            rain.chunk(time=1001, site=3),
            threshold=monthly.chunk(),
            covariates=local.chunk(),
            **options,
        )
    xr.testing.assert_identical(lazy.compute(), fit)
    assert fit.status.values.tolist() == [0, 1, 2, 0]
    masked = xe.predict(fit.where(factor > 1), {"local": 1.0})
    levels = xe.return_level_interval(masked, 20).upper
    assert levels.notnull().values.tolist() == [False, False, False, True]
    assert levels[3] == xe.return_level_interval(xe.predict(fit, {"local": 1.0}), 20).upper[3]


def test_compare_takes_nested_point_processes_and_allows_for_clusters(rain, seasonal):
    plain = xe.fit_point_process(rain, threshold=18)
    table = xe.compare(plain, seasonal)
    assert table.parameters.values.tolist() == [3, 8]
    assert table.p_value[1] < 1e-6
    clustered = xe.compare(
        plain, seasonal.assign(cluster_effect=seasonal.cluster_effect.copy(data=50.0))
    )
    np.testing.assert_allclose(clustered.p_value[1], stats.chi2.sf(table.deviance[1] / 50, 5))
    others = (
        xe.fit_gev(xe.block_maxima(rain)),
        xe.fit_gpd(rain, threshold=18),
        xe.fit_point_process(rain, threshold=19),
    )
    for other in others:
        with pytest.raises(ValueError, match="not of the same data"):
            xe.compare(other, seasonal)


def test_plots_draw_the_annual_maxima_of_a_series(rain):
    axes = xe.fit_point_process(rain, quantile=0.98, harmonics=1).extremes.plot.diagnostics(rain)
    np.testing.assert_array_equal(axes[0, 1].lines[0].get_ydata(), np.sort(xe.block_maxima(rain)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rain, _: xe.fit_point_process(rain[rain > 15], threshold=18), "seem to be events"),
        (lambda rain, _: xe.fit_point_process(xe.block_maxima(rain), threshold=18), "use fit_gev"),
        (lambda rain, _: xe.fit_point_process(rain, quantile=0.98, xi="common"), "xi="),
        (lambda rain, _: xe.fit_point_process(rain, quantile=0.98, harmonics={"nu": 1}), "key"),
        (
            lambda rain, _: xe.fit_point_process(rain, quantile=0.98, covariates=WARMING[1:]),
            "no value",
        ),
        (
            lambda rain, _: xe.fit_point_process(
                rain, quantile=0.98, covariates=WARMING.shift(year=1)
            ),
            "NaN at 365",
        ),
        (lambda rain, fit: xe.goodness_of_fit(rain, fit), "no test of its own"),
        (lambda rain, fit: xe.return_level_interval(fit, 9, method="profile", data=rain), "point"),
        (lambda _, fit: xe.predict(fit, {"dayofyear": 9}), "warming"),
        (lambda _, fit: xe.return_level(fit.isel(parameter=slice(None, None, -1)), 9), "selected"),
    ],
)
def test_refusals(rain, seasonal, call, message):
    with pytest.raises(ValueError, match=message):
        call(rain, seasonal)
