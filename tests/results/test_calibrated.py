"""Default intervals against a known truth. Limits on coverage allow for the simulation's error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts, gev_sample

pytestmark = [despite_doubts, pytest.mark.filterwarnings("ignore:Some cells have no fit")]
PERIODS = xr.DataArray([10, 200], dims="period")


def misses(band, truth):
    """The shares of truths under and over the band, by period."""
    known = band.lower.notnull()
    dims = [dim for dim in known.dims if dim != "period"]
    return [
        side.where(known).mean(dims).values for side in (truth < band.lower, truth > band.upper)
    ]


def assert_holds(band, truth, level=0.95):
    assert_allclose(misses(band, truth), (1 - level) / 2, atol=0.06 * (1 - level) ** 0.5)


def gev_level(xi, mu=30):
    return PERIODS.copy(data=stats.genextreme.isf(1 / PERIODS, -xi, mu, 10))


def excesses(trials, xi=0.1, theta=1.0, years=30):
    """100 days a year, from a max-autoregression with this extremal index."""
    frechet = 1 / np.random.default_rng(0).exponential(size=(100 * years, trials))
    for day in range(1, len(frechet)) if theta < 1 else ():
        frechet[day] = np.maximum((1 - theta) * frechet[day - 1], theta * frechet[day])
    u = -np.log(-np.expm1(-1 / frechet))
    return xr.DataArray(u * special.exprel(xi * u), dims=("day", "trial"))


def fit_excesses(data, **options):
    return xe.fit_gpd(data, quantile=0.96, per_year=100, dim="day", **options)


@pytest.mark.parametrize(("n", "xi"), [(20, 0.3), (25, -0.3), (100, 0.0)])
@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_gev_limits_keep_their_level(method, n, xi):
    fit = xe.fit_gev(gev_sample(n, 4000, xi=xi), method=method)
    for level in (0.8, 0.95, 0.99):
        assert_holds(xe.return_level_interval(fit, PERIODS, level=level), gev_level(xi), level)


@pytest.mark.parametrize("options", [{"xi": 0.1}, {"censor": 26}], ids=str)
def test_options_keep_the_level(options):
    fit = xe.fit_gev(gev_sample(25, 4000), **options)
    assert_holds(xe.return_level_interval(fit, PERIODS), gev_level(0.1))


@pytest.mark.parametrize(
    ("name", "law"), [("logistic", stats.fisk(5)), ("normal", stats.lognorm(0.3))]
)
def test_other_laws_keep_the_level(name, law):
    fit = xe.fit_distribution(by_year(law.rvs((30, 4000), random_state=0)), f"generalized-{name}")
    assert_holds(xe.return_level_interval(fit, PERIODS), PERIODS.copy(data=law.isf(1 / PERIODS)))


@pytest.mark.parametrize("terms", [["mu"], ["mu", "sigma"]])
def test_a_trend_keeps_the_level(terms):
    sample = gev_sample(35, 4000)
    warming = xr.DataArray(np.linspace(0, 1, 35), dims="year", name="warming")
    fit = xe.fit_gev(sample + 5 * warming, covariates={name: [warming] for name in terms})
    band = xe.return_level_interval(xe.predict(fit, {"warming": 1}), PERIODS)
    assert_holds(band, gev_level(0.1, 35))
    last = xe.return_level_interval(fit.isel(site=slice(20)), PERIODS).isel(year=-1)
    assert_allclose(last.upper, band.upper.isel(site=slice(20)))


@pytest.mark.parametrize(("theta", "method"), [(1, "mle"), (1, "lmoments"), (0.4, "mle")])
def test_gpd_limits_keep_their_level_in_clusters_too(theta, method):
    fit = fit_excesses(excesses(1500, theta=theta), method=method)
    truth = ((100 * PERIODS) ** 0.1 - 1) / 0.1
    assert_allclose(misses(xe.return_level_interval(fit, PERIODS), truth), 0.025, atol=0.017)


def test_independent_days_keep_their_textbook_errors_and_doubled_days_count_once():
    data = excesses(200)
    fit = fit_excesses(data)
    assert (fit.cluster_effect == 1).mean() > 0.98
    doubled = xe.fit_gpd(
        data[np.arange(6000) // 2], threshold=fit.threshold, per_year=200, dim="day"
    )
    ratio = doubled.covariance[1, 1] / fit.covariance[1, 1]
    assert ratio.median() == pytest.approx(1, abs=0.15)


def test_a_list_sorted_by_size_has_no_clusters():
    events = xr.DataArray(np.sort(excesses(1).values[:400, 0]), dims="event")
    assert xe.fit_gpd(events, threshold=1, years=30).cluster_effect == 1


@pytest.mark.parametrize("period", [0.5, 1, 100])
def test_the_gpd_profile_allows_for_the_rate(period):
    time = pd.date_range("1991", "2020-12-31")
    data = xr.DataArray(stats.genpareto.rvs(0.1, size=len(time), random_state=0), {"time": time})
    fit = xe.fit_gpd(data, threshold=6)
    over = data.values[data > 6] - 6

    def cost(sigma, xi, rate):
        count = stats.binom.logpmf(len(over), len(time), rate / fit.per_year.item())
        return -stats.genpareto.logpdf(over, xi, 0, sigma).sum() - count

    band = xe.return_level_interval(fit, period, method="profile", data=data)
    best = [fit.xi.item(), fit.rate.item()]
    for limit in (band.lower.item(), band.upper.item()):

        def at_limit(point, limit=limit):
            return cost(
                (limit - 6) / stats.genpareto.isf(1 / (point[1] * period), point[0]), *point
            )

        least = optimize.minimize(at_limit, best, method="Nelder-Mead").fun
        assert 2 * (least - cost(fit.sigma.item(), *best)) == pytest.approx(3.841, abs=0.06)


@pytest.mark.parametrize(
    "options", [{}, {"method": "lmoments"}, {"method": "gmle"}, {"xi": 0}], ids=str
)
def test_limits_rise_with_the_period_and_widen_with_the_level(options):
    fit = xe.fit_gev(gev_sample(15, 300), **options).dropna("site", subset=["mu"])
    periods = 1 + np.geomspace(0.01, 1e4, 40)
    narrow, wide = (xe.return_level_interval(fit, periods, level=level) for level in (0.8, 0.95))
    assert (wide.to_dataarray().diff("period") > 0).all()
    assert ((wide.lower < wide.estimate) & (wide.estimate < wide.upper)).all()
    assert ((wide.lower <= narrow.lower) & (narrow.upper <= wide.upper)).all()


def test_a_long_record_has_the_delta_limits():
    fit = xe.fit_gev(gev_sample(200_000))
    ours, delta = (
        xe.return_level_interval(fit, PERIODS, method=m) for m in ("calibrated", "delta")
    )
    assert_allclose(ours.upper - ours.lower, delta.upper - delta.lower, rtol=0.04)


def test_limits_are_smooth_in_the_data():
    sample = gev_sample(30)
    stretch = xr.DataArray(np.linspace(0, 60, 400), dims="site")
    fit = xe.fit_gev(sample + stretch * (sample == sample.max()))
    upper = np.log(xe.return_level_interval(fit, 100).upper)
    assert abs(upper.diff("site", 2)).max() < 0.1 * abs(upper.diff("site")).mean()


def test_joined_estimators_keep_their_own_limits():
    fits = [xe.fit_gev(gev_sample(), method=method) for method in ("mle", "lmoments")]
    apart = [xe.return_level_interval(fit, 50).upper for fit in fits]
    for order in (1, -1):
        joined = xe.return_level_interval(xr.concat(fits[::order], "method"), 50)
        assert_allclose(joined.upper, apart[::order])


FITS = {
    "gev": lambda: xe.fit_gev(gev_sample(60, 5)),
    "minima": lambda: xe.fit_gev(-gev_sample(60, 5), tail="lower", per_year=4),
    "logistic": lambda: xe.fit_distribution(gev_sample(60, 5), "generalized-logistic"),
    "gpd": lambda: fit_excesses(excesses(5)),
    "tail": lambda: xe.tail_index(xe.tutorial.rainfall("stations", stations=3, years=20), k=60),
}


@pytest.mark.parametrize("kind", FITS)
def test_period_limits_are_where_the_band_meets_the_value(kind):
    fit = FITS[kind]()
    band = xe.return_level_interval(fit, 20, level=0.9).drop_vars("period")
    near, far = (band.upper, band.lower) if kind == "minima" else (band.lower, band.upper)
    assert_allclose(xe.return_period_interval(fit, near, level=0.9).upper, 20, rtol=1e-6)
    assert_allclose(xe.return_period_interval(fit, far, level=0.9).lower, 20, rtol=1e-6)
    assert_allclose(xe.return_period_interval(fit, band.estimate).estimate, 20)


def test_periods_past_the_end_of_the_tail_and_under_a_threshold():
    bounded = xe.fit_gev(gev_sample(xi=-0.3))
    end = (bounded.mu - bounded.sigma / bounded.xi).item()
    rarity = xe.return_period_interval(bounded, end + 0.1)
    assert np.isfinite(rarity.lower)
    assert rarity.estimate == rarity.upper == np.inf
    assert xe.return_period_interval(FITS["gpd"](), 0.1).to_dataarray().isnull().all()
    with pytest.raises(ValueError, match="no uncertainty"):
        xe.return_period_interval(xe.gev_model(0, 1, 0), 3)


@pytest.mark.parametrize(("xi", "bounds"), [(-0.3, (-0.4, None)), (0.1, (0, 0.15))])
def test_a_shape_on_a_bound_keeps_its_error(xi, bounds):
    fit = xe.fit_gev(gev_sample(25, 3000, xi=xi), xi_bounds=bounds)
    assert (fit.status == 5).mean() > 0.3
    assert np.max(misses(xe.return_level_interval(fit, PERIODS), gev_level(xi))) < 0.045


def test_the_shortest_records_have_sane_limits():
    sample = gev_sample(12, 3000, xi=0.2)
    fit = xe.fit_gev(sample)
    band = xe.return_level_interval(fit, [10, 100]).where(fit.xi < 1)
    assert (band.lower < fit.mu).mean() < 0.002
    assert not (band.lower < fit.mu - 2 * fit.sigma).any()
    assert (band.upper / band.estimate).max() < 1000


def test_clusters_that_skip_steps_and_those_in_a_dated_list():
    days = excesses(100, theta=0.4).assign_coords(day=pd.date_range("2000", periods=3000))
    expected = fit_excesses(days).cluster_effect.median()
    tides = xr.DataArray(days.values.repeat(2, axis=0), dims=days.dims)
    tides[1::2] = 0
    by_tide = xe.fit_gpd(tides, quantile=0.98, per_year=200, dim="day")
    listed = xe.fit_gpd(days.where(days > 3), threshold=3.8, years=30)
    assert 3 < expected < 5
    assert_allclose(
        [by_tide.cluster_effect.median(), listed.cluster_effect.median()], expected, 0.1
    )


def test_a_season_is_no_cluster_and_wet_years_widen_the_rate():
    days = excesses(200)
    summers = days.where(xr.DataArray(np.arange(3000) % 100 < 40, dims="day"), 0)
    assert (fit_excesses(summers).cluster_effect == 1).mean() > 0.9
    wetness = np.random.default_rng(1).lognormal(0, 0.3, (30, 200)).repeat(100, axis=0)
    fit = fit_excesses(days * wetness)
    counts = (days * wetness > fit.threshold).coarsen(day=100).sum()
    clear = fit.rate_dispersion > 2.5
    assert clear.mean() > 0.3
    assert_allclose(
        fit.rate_dispersion[clear], (counts.var("day", ddof=1) / counts.mean("day"))[clear], 0.05
    )


def test_an_undated_list_is_no_cluster_whichever_way_its_length_is_given():
    peaks = xr.DataArray(20 + np.random.default_rng(0).exponential(8, 120), dims="event")
    by_rate = xe.fit_gpd(peaks, threshold=20, per_year=3)
    by_years = xe.fit_gpd(peaks, threshold=20, years=40)
    assert by_rate.cluster_effect == 1
    bands = [xe.return_level_interval(fit, 100).upper for fit in (by_rate, by_years)]
    np.testing.assert_allclose(*bands, rtol=0.05)
