"""Fits to the largest values of each block, and to sliding maxima."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats

import xr_extremes as xe
from tests.helpers import despite_doubts, hessian, jacobian, parameters, series, slow_minimum


def ranked(r=4, years=40, sites=1, xi=0.1, seed=0):
    arrivals = np.random.default_rng(seed).exponential(size=(r, years, sites)).cumsum(axis=0)
    coords = {"year": 1950 + np.arange(years)}
    table = xr.DataArray(30 + 10 * (arrivals**-xi - 1) / xi, coords, ("rank", "year", "site"))
    return table.squeeze("site") if sites == 1 else table


def costs_by_year(mu, sigma, xi, table, censor=-np.inf):
    law = stats.genextreme(-xi, mu, sigma)
    with np.errstate(invalid="ignore"):
        intensity = np.where(table > censor, law.logpdf(table) - law.logcdf(table), 0)
    last = np.maximum(np.nanmin(table, axis=0), censor)
    return -np.nan_to_num(intensity.sum(axis=0) + law.logcdf(last), nan=-np.inf)


def slow_sandwich(costs, theta):
    scores = jacobian(costs, theta).reshape(-1, len(theta))
    bread = np.linalg.inv(hessian(lambda at: costs(at).sum(), theta))
    return bread @ np.cov(scores.T) @ bread * len(scores)


@pytest.mark.parametrize("censor", [None, 24])
def test_largest_agrees_with_scipy_on_short_and_censored_blocks(censor):
    table = ranked()
    table[2:, ::3] = np.nan
    fit = xe.fit_largest(table, censor=censor)

    def costs(theta):
        return costs_by_year(*theta, table.values, censor or -np.inf)

    theta = parameters(fit)
    assert np.abs(jacobian(lambda at: costs(at).sum(), theta)).max() < 1e-5
    assert fit.log_likelihood == pytest.approx(-costs(theta).sum())
    np.testing.assert_allclose(fit.covariance, slow_sandwich(costs, theta), rtol=2e-3)
    assert (fit.n, fit.values_per_block) == (40, 3.3)


def test_largest_with_covariates_agrees_with_scipy_and_is_compared_by_clic():
    time = np.linspace(-1, 1, 40)
    table = (ranked() * np.exp(0.4 * time)).assign_coords(t=("year", time))
    table[1:, 3] = table[:, 7] = np.nan
    fit = xe.fit_largest(table, covariates=["t"], link={"mu": "log"})
    kept = np.arange(40) != 7

    def costs(theta):
        mu, sigma = (np.exp(a + b * time[kept]) for a, b in (theta[:2], theta[2:4]))
        return costs_by_year(mu, sigma, theta[4], table.values[:, kept])

    theta = fit.coefficients.values
    assert np.abs(jacobian(lambda at: costs(at).sum(), theta)).max() < 1e-4
    assert fit.log_likelihood == pytest.approx(-costs(theta).sum())
    np.testing.assert_allclose(fit.covariance, slow_sandwich(costs, theta), rtol=5e-3, atol=1e-7)
    assert xe.compare(xe.fit_largest(table), fit).clic.diff("model") < 0
    with pytest.raises(ValueError, match="largest values"):
        xe.return_level_interval(xe.predict(fit, {"t": 0}), 10, method="bootstrap")


def test_one_rank_is_the_fit_of_the_maxima():
    expected = parameters(xe.fit_gev(ranked()[0]))
    np.testing.assert_allclose(parameters(xe.fit_largest(ranked(), 1)), expected, rtol=1e-7)


def test_tables_as_users_hold_them():
    table = ranked(r=11)
    expected = parameters(xe.fit_largest(table, 3))
    named = table.assign_coords(rank=[f"r{k}" for k in range(1, 12)]).sortby("rank")
    for other in (named, table[::-1].T):
        np.testing.assert_allclose(parameters(xe.fit_largest(other, 3)), expected)
    lower = xe.fit_largest(-table, 3, tail="lower")
    np.testing.assert_allclose(parameters(lower), expected * [-1, 1, 1])
    with pytest.warns(UserWarning, match="ranks_disagree"):
        xe.fit_largest(-named, 1)  # Those are the smallest.
    table[0, 5] = np.nan  # Its second value is no maximum.
    assert xe.fit_largest(table).n == 39
    with pytest.raises(ValueError, match="none left out"):
        xe.fit_largest(named.sel(rank=["r2", "r3"]))
    with pytest.raises(ValueError, match="to_dataarray"):
        xe.fit_largest(named.to_dataset("rank"))


def test_one_storm_counted_many_times_is_in_doubt():
    table = xr.concat([ranked(years=60)[0] - 0.5 * k for k in range(5)], "rank")
    with pytest.warns(UserWarning, match="ranks_disagree"):
        assert xe.fit_largest(table).doubts & 16384


@pytest.mark.parametrize(
    "fitter",
    [
        xe.fit_gev,
        lambda table: xe.fit_gev(table, dim=["year", "rank"]),
        lambda table: xe.fit_distribution(table, "generalized-logistic"),
        lambda table: xe.fit_gpd(table, quantile=0.9),
    ],
)
@despite_doubts
def test_other_fits_warn_of_a_table_of_ranks(fitter):
    with pytest.warns(UserWarning) as caught:
        fitter(ranked())
    assert "fit_largest" in str(caught[0].message)


def test_a_lesser_rank_alone_is_refused_too(rain):
    largest = xe.block_largest(rain, 2)
    assert (xe.fit_gev(largest.sel(rank=1)).status == 0).all()
    with pytest.raises(ValueError, match="select the first"):
        xe.fit_gev(largest.sel(rank=2))
    with pytest.raises(ValueError, match="select the first"):
        xe.fit_idf(xe.block_largest(rain, 2, duration=["1D", "2D", "3D", "6D"]))


def rare_storms(a_year, sites):
    """Synthetic days, nearly all dry, and their 100-year level."""
    rng = np.random.default_rng(8)
    time = xr.date_range("1960", periods=60 * 365, calendar="noleap")
    wet = rng.random((sites, len(time))) < a_year / 365
    values = np.zeros(wet.shape)
    values[wet] = stats.genpareto.rvs(0.1, scale=6, size=wet.sum(), random_state=rng)
    truth = stats.genpareto.isf(-np.log(0.99) / a_year, 0.1, scale=6)
    return xr.DataArray(values, {"time": time}, ("site", "time")), truth


@despite_doubts
@pytest.mark.parametrize("a_year", [2, 5])
@pytest.mark.parametrize("censor", [None, 0.5])
def test_years_that_run_out_of_storms(a_year, censor):
    days, truth = rare_storms(a_year, 60)
    fit = xe.fit_largest(xe.block_largest(days, 5, run=1), censor=censor)
    assert abs(xe.return_level(fit, 100).median() / truth - 1) < 0.08
    assert (fit.doubts == 0).mean() > 0.9


@despite_doubts
def test_a_table_that_runs_out_is_doubted_and_one_with_unknown_ranks_is_not():
    table = xe.block_largest(rare_storms(4, 30)[0], 5, run=1).drop_vars("rank")
    assert (xe.fit_largest(table).doubts & 16384 > 0).mean() > 0.8
    assert (xe.fit_largest(table.fillna(0), censor=0).doubts == 0).mean() > 0.9
    whole = ranked(5, 60, 200)
    early = (whole.year < 1980) & (xr.DataArray(np.arange(5), dims="rank") > 1)
    assert (xe.fit_largest(whole.where(~early)).doubts & 16384 > 0).mean() < 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_dry_years_among_maxima_are_doubted():
    days = rare_storms(1.6, 30)[0]
    for fit in (xe.fit_gev(xe.block_maxima(days)), xe.fit_sliding_gev(days)):
        assert (fit.doubts & 128 > 0)[fit.status == 0].mean() > 0.9


def sliding_maxima(values, length):
    return ndimage.maximum_filter1d(values, length, mode="wrap", origin=-(length // 2))


def test_sliding_agrees_with_every_window_of_the_joined_seasons():
    data = series(periods=365 * 25, calendar="noleap", seed=3).rolling(time=4, min_periods=1).mean()
    data[365 * 4 + 160 : 365 * 4 + 200] = np.nan  # That summer is left out.
    summers = np.delete(data[data.time.dt.season == "JJA"].values.reshape(25, 92), 4, axis=0)
    maxima = sliding_maxima(summers.ravel(), 92)
    for wrap, windows in ((False, maxima[:-91]), (True, maxima)):
        fit = xe.fit_sliding_gev(data, season="JJA", wrap=wrap)

        def cost(theta, windows=windows):
            return -stats.genextreme.logpdf(windows, -theta[2], *theta[:2]).sum() / 92

        assert np.abs(jacobian(cost, parameters(fit))).max() < 1e-4
        assert fit.log_likelihood == pytest.approx(-cost(parameters(fit)))
    assert fit.n == 24

    pairs = np.hstack([summers, np.roll(summers, -1, axis=0)])
    circles = np.array([sliding_maxima(pair, 92) for pair in pairs])

    def costs(theta):
        return -stats.genextreme.logpdf(circles, -theta[2], *theta[:2]).mean(axis=1)

    theta = slow_minimum(lambda at: costs(at).sum(), parameters(fit)).x
    units = np.array([fit.sigma / theta[1]] * 2 + [1])
    expected = 2 * 23 / 22 * slow_sandwich(costs, theta) * np.outer(units, units)
    np.testing.assert_allclose(fit.covariance, expected, rtol=5e-3)


def test_sliding_streams_durations_and_minima():
    data = series(periods=365 * 14, seed=4)
    fit = xe.fit_sliding_gev(-data, duration=["1D", "5D"], tail="lower", xi=0)
    lazy = xe.fit_sliding_gev(-data.chunk(time=200), duration=["1D", "5D"], tail="lower", xi=0)
    xr.testing.assert_identical(lazy.compute(), fit)
    by_hand = xe.fit_sliding_gev(data.rolling(time=5).sum(), xi=0)
    np.testing.assert_allclose(parameters(fit.sel(duration="5D")), parameters(by_hand) * [-1, 1, 1])


def test_uneven_stamps_give_what_even_ones_do():
    even = series(periods=365 * 12, calendar="standard", seed=6)
    uneven = even.assign_coords(time=even.time + np.arange(even.size) % 3 * np.timedelta64(10, "m"))
    extra = uneven[[50]].assign_coords(time=uneven.time[[50]] + np.timedelta64(1, "h")) - 9
    uneven = xr.concat([uneven, extra], "time").sortby("time").chunk(time=1000)
    found = xe.block_largest(uneven, 2, run="57h")
    np.testing.assert_array_equal(found, xe.block_largest(even, 2, run=2))
    fits = [parameters(xe.fit_sliding_gev(data, xi=0)) for data in (even, uneven)]
    np.testing.assert_allclose(*fits, rtol=0.01)


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.rainfall("stations", stations=6, years=30)


FITTERS = {
    "largest": lambda data: xe.fit_largest(xe.block_largest(data, 3)),
    "sliding": xe.fit_sliding_gev,
}
each_fitter = pytest.mark.parametrize("fitter", FITTERS.values(), ids=FITTERS)


@each_fitter
def test_bad_cells_get_a_status(fitter, rain):
    data = rain.copy()
    data[:, 0] = np.nan
    data[3000:, 1] = np.nan
    data[:, 2] = 0
    data[5000, 3] = np.inf
    with pytest.warns(UserWarning, match="2 degenerate"):
        fit = fitter(data)
    assert fit.status.values.tolist() == [1, 2, 3, 3, 0, 0]
    assert fit.clic.isnull().values.tolist() == [True] * 4 + [False] * 2


@each_fitter
def test_what_takes_values_for_independent_maxima_is_refused(fitter, rain):
    fit = fitter(rain)
    maxima = xe.block_maxima(rain)
    for method in ("profile", "bootstrap"):
        with pytest.raises(ValueError, match="Leave method= out"):
            xe.return_level_interval(fit, 50, method=method, data=maxima)
    with pytest.raises(ValueError, match="gev_model"):
        xe.goodness_of_fit(maxima, fit)
    tests = xe.goodness_of_fit(maxima, xe.gev_model(fit.mu, fit.sigma, fit.xi), n=19)
    assert tests.p_value.median() > 0.1
    for other in (xe.fit_gev(maxima), xe.fit_largest(xe.block_largest(rain, 2))):
        with pytest.raises(ValueError, match="not of the same data"):
            xe.compare(fit, other)


def test_plots_draw_the_blocks_maxima(rain):
    largest = xe.block_largest(rain, 3, season="JJA")
    expected = np.sort(xe.block_maxima(rain, season="JJA").isel(station=1))
    for fit, data in (
        (xe.fit_largest(largest), largest),
        (xe.fit_sliding_gev(rain, season="JJA"), rain),
    ):
        ax = fit.isel(station=1).extremes.plot.return_level(data)
        np.testing.assert_array_equal(ax.lines[-1].get_ydata(), expected)


@pytest.mark.filterwarnings("ignore:Some")
def test_intervals_hold_and_errors_are_smaller_than_from_maxima():
    months = xr.date_range("1901", periods=12 * 25, freq="MS")
    draws = 12 * np.random.default_rng(5).exponential(size=(len(months), 3000))
    monthly = xr.DataArray(30 + 100 * (draws**-0.1 - 1), {"time": months}, ("time", "site"))
    truth = stats.genextreme.isf(0.01, -0.1, 30, 10)
    plain = xe.return_level(xe.fit_gev(xe.block_maxima(monthly)), 100)
    for fit in (xe.fit_sliding_gev(monthly), xe.fit_largest(ranked(5, 25, 3000))):
        band = xe.return_level_interval(fit, 100)
        assert 0.012 < (truth < band.lower).mean() < 0.04
        assert 0.012 < (truth > band.upper).mean() < 0.04
        assert abs(band.estimate - truth).mean() < 0.95 * abs(plain - truth).mean()


@pytest.mark.filterwarnings("ignore:Some fits are in doubt")
@pytest.mark.parametrize("r", [1, 3, 5, 10])
def test_venice_agrees_with_ismev(reference, r):
    table = reference("venice_rlargest.csv").set_index("year").to_xarray().to_dataarray("rank")
    results = reference("beyond_annual_maxima.json")["venice_rlargest"]["results"]
    fit = xe.fit_largest(table, r)
    expected = results[f"r{r}"]
    np.testing.assert_allclose(parameters(fit), [expected[k] for k in ("mu", "sigma", "xi")], 1e-7)
    assert fit.log_likelihood == pytest.approx(-expected["nllh"], abs=1e-6)
    errors = np.sqrt(np.diag(fit.covariance) * 50 / 51)
    np.testing.assert_allclose(errors, expected["se_sandwich"], 1e-4)
    since = (table.year - 1931).rename("since")
    trend = xe.fit_largest(table, r, covariates={"mu": [since]})
    expected = results[f"r{r}_trend"]
    assert trend.log_likelihood == pytest.approx(-expected["nllh"], abs=1e-6)
    errors = np.sqrt(np.diag(trend.covariance) * 50 / 51) * [1, 1, expected["sigma"], 1]
    np.testing.assert_allclose(errors, expected["se_sandwich"], 1e-4)


@pytest.mark.parametrize(("key", "wrap"), [("sliding_wrapped", True), ("sliding", False)])
def test_fort_collins_agrees_with_maxbootr(reference, key, wrap):
    table = reference("fort_collins_daily.csv")
    table = table[~table.date.str.endswith("02-29")]
    rain = xr.DataArray(table.prcp_in.values, {"time": table.date.values.astype("M8[ns]")})
    results = reference("beyond_annual_maxima.json")["fort_collins_sliding"]["results"]
    fit = xe.fit_sliding_gev(rain, wrap=wrap)
    np.testing.assert_allclose(
        parameters(fit), [results[key][name] for name in ("mu", "sigma", "xi")], 1e-7
    )
    assert 365 * fit.log_likelihood == pytest.approx(-results[key]["nllh"], abs=1e-5)
    # Those errors are of one of the two ways to pair the years.
    errors = np.sqrt(np.diag(fit.covariance))
    np.testing.assert_allclose(errors, results["circular"]["se_sandwich"], 0.08)
