"""Pooled fits of sites that differ from their neighbours by a known amount."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import despite_doubts, pinball

pytestmark = despite_doubts
LAW = stats.genextreme(-0.1, 30, 10)


def gauges(effect, trials=20, sites=50, years=40, reach=40, seed=0):
    """Each site's values have a factor of its own. Also those factors."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 200, (2, sites))
    root = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / reach))
    values = LAW.ppf(stats.norm.cdf(rng.normal(size=(trials, years, sites)) @ root.T))
    data = xr.DataArray(values, {"x": ("site", x), "y": ("site", y)}, ("trial", "year", "site"))
    factor = xr.DataArray(np.exp(rng.normal(0, effect, (trials, sites))), dims=("trial", "site"))
    return data * factor, factor


def covered(fit, truth, **options):
    band = xe.return_level_interval(fit, 10, **options)
    return ((band.lower < truth) & (truth < band.upper)).mean().item()


FITS = {
    "weighted": xe.fit_weighted_gev,
    "left out": lambda data: xe.fit_weighted_gev(data, leave_out=True),
    "blended": lambda data: xe.fit_weighted_gev(data, blend=True),
    "planes": xe.fit_spatial_gev,
}


@pytest.mark.parametrize("kind", FITS)
def test_limits_hold_at_sites_that_differ(kind):
    data, factor = gauges(0.1)
    fit = FITS[kind](data)
    assert 0.92 < covered(fit, factor * LAW.ppf(0.9)) < 0.985
    assert covered(fit, factor * LAW.ppf(0.9), method="delta") < 0.92


@pytest.mark.parametrize("fitter", [xe.fit_weighted_gev, xe.fit_spatial_gev])
def test_limits_hold_at_new_places(fitter):
    data, factor = gauges(0.1, sites=90)
    known = data.isel(site=slice(50))
    at = data.isel(site=slice(50, None), trial=0, year=0)
    fit = xe.predict(fitter(known), at) if fitter is xe.fit_spatial_gev else fitter(known, at)
    assert 0.92 < covered(fit, factor.isel(site=slice(50, None)) * LAW.ppf(0.9)) < 0.985


def test_the_departures_are_those_that_were_put_in():
    spreads = []
    for effect in (0, 0.1):
        fit = xe.fit_spatial_gev(gauges(effect, trials=4, sites=100, years=100)[0])
        spreads.append([fit.mu_departure.mean(), fit.sigma_departure.mean()])
    assert_allclose(spreads, [[0, 0], [0.3, 0.1]], atol=0.04)
    assert fit.departure_correlation.mean() > 0.8


def test_targets_at_the_sites_are_the_sites():
    data = gauges(0.1, trials=1)[0][0]
    for blend in (False, True):
        whole = xe.fit_weighted_gev(data, blend=blend)
        xr.testing.assert_allclose(xe.fit_weighted_gev(data, data[0], blend=blend), whole)


def test_a_few_targets_need_only_the_sites_around_them():
    data = gauges(0.1, trials=1, sites=400, years=15)[0][0]
    few = xe.fit_weighted_gev(data, data[0, :2])
    xr.testing.assert_allclose(few, xe.fit_weighted_gev(data).isel(site=[0, 1]))


def test_a_spline_knows_its_gauges_and_an_empty_site_is_none():
    data = gauges(0.1, trials=1)[0][0]
    data[:, 0] = np.nan
    fit = xe.fit_spatial_gev(data, smooth=True, knots=10)
    there, beside = (xe.predict(fit, at) for at in (data[0], data[0].assign_coords(x=data.x + 0.1)))
    assert there.mu_departure[0] == beside.mu_departure[0]
    assert (there.mu_departure[1:] < beside.mu_departure[1:]).all()
    own, predicted = (xe.return_level_interval(each, 10).upper[1:] for each in (fit, there))
    assert_allclose(own, predicted)


def test_a_blend_beats_both_the_gauge_and_its_neighbours():
    data = gauges(0.12, trials=1, sites=100, years=315)[0][0]
    short = data[:15]
    fits = [
        xe.fit_gev(short, method="gmle"),
        *(xe.fit_weighted_gev(short, blend=b) for b in (False, True)),
    ]
    own, weighted, blended = (np.mean(pinball(fit, data[15:])) for fit in fits)
    assert blended < min(own, weighted)


def test_a_long_record_keeps_its_own_fit_and_the_map_passes_smoothly_through_it():
    data = gauges(0.2, trials=1, sites=30, years=1000)[0][0]
    own = xe.return_level(xe.fit_gev(data), 5)
    assert_allclose(xe.return_level(xe.fit_weighted_gev(data, blend=True), 5), own, rtol=0.03)
    line = {"x": data.x[0].item() + np.linspace(-20, 20, 201), "y": np.full(201, data.y[0].item())}
    at = xr.Dataset(coords={name: ("place", values) for name, values in line.items()})
    mu = xe.fit_weighted_gev(data[:100], at, blend=True).mu
    assert abs(mu.diff("place")).max() < 0.04 * (mu.max() - mu.min())


def test_a_blend_does_not_see_a_site_that_is_left_out():
    data = gauges(0.1, trials=1)[0][0]
    changed = data.where(data.x != data.x[0], 1.2 * data)
    first, second = (
        xe.fit_weighted_gev(each, blend=True, leave_out=True) for each in (data, changed)
    )
    assert_allclose(first.mu[0], second.mu[0], rtol=0.005)


def test_a_blend_with_a_trend_and_a_lower_tail():
    data, factor = gauges(0.2, trials=1, years=200)
    data = -(data[0] + 0.05 * np.arange(200)[:, None]).assign_coords(year=np.arange(200))
    fit = xe.fit_weighted_gev(data, covariates={"mu": ["year"]}, blend=True, tail="lower")
    assert_allclose(fit.mu.sel(year=100), -30 * factor[0] - 5, rtol=0.08)


@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_a_common_shape_holds_under_shared_storms(method):
    data, _ = gauges(0, trials=60, sites=12, years=30, reach=100)
    assert 0.92 < covered(xe.fit_gev(data, xi="common", method=method), LAW.ppf(0.9)) < 0.985


def test_the_spread_of_shapes_about_a_common_one():
    rng = np.random.default_rng(0)
    for spread in (0, 0.1):
        values = stats.genextreme.rvs(rng.normal(0, spread, 200), size=(150, 200), random_state=rng)
        fit = xe.fit_gev(xr.DataArray(values, dims=("year", "station")), xi="common")
        assert_allclose(fit.xi_departure, spread, atol=0.025)


@pytest.mark.filterwarnings("error")
def test_too_few_sites_to_tell_a_departure_are_a_doubt():
    data = gauges(0.1, trials=1, sites=3)[0][0]
    with pytest.warns(UserWarning, match="unknown_departure.*degree=0"):
        assert xe.fit_weighted_gev(data, {"x": 90, "y": 90}).doubts == 512
    assert xe.fit_weighted_gev(data, {"x": 90, "y": 90}, degree=0).doubts == 0


def test_a_blend_on_a_log_link_stays_by_gauges_that_differ_by_factors():
    data = gauges(0.8, trials=1, years=60)[0][0]
    fit = xe.fit_weighted_gev(data, link={"mu": "log"}, blend=True)
    assert abs(np.log(xe.return_level(fit, 2) / data.median("year"))).quantile(0.9) < 0.15


def test_a_blend_holds_at_gauges_that_stand_together_and_differ():
    data, factor = gauges(0.15)
    paired = data.assign_coords({name: ("site", data[name].values[:25].repeat(2)) for name in "xy"})
    assert covered(xe.fit_weighted_gev(paired, blend=True), factor * LAW.ppf(0.9)) > 0.92


def test_a_short_max_distance_keeps_the_departures():
    data, factor = gauges(0.15, sites=120)
    at = data.isel(site=slice(80, None), trial=0, year=0)
    fit = xe.fit_weighted_gev(data.isel(site=slice(80)), at, max_distance=20, degree=0)
    band = xe.return_level_interval(fit, 10)
    truth = factor.isel(site=slice(80, None)) * LAW.ppf(0.9)
    assert 0.92 < ((band.lower < truth) & (truth < band.upper)).sum() / fit.mu.count() < 0.985
