import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.helpers import gev_sample, no_compute


@pytest.mark.parametrize("xi", [-0.3, 0.0, 1e-12, 0.2])
@pytest.mark.parametrize("per_year", [0.5, 1, 12])
def test_levels_solve_their_definition(xi, per_year):
    periods = np.array([1.01, 2, 100, 1e4])
    model = xe.gev_model(30, 10, xi, per_year=per_year, units="mm")
    levels = model.extremes.return_level(periods)
    assert_allclose(stats.genextreme.cdf(levels, -xi, 30, 10) ** per_year, 1 - 1 / periods)
    assert_allclose(model.extremes.return_period(levels), periods)
    assert (levels.dims, levels.units) == (("period",), "mm")


def test_lower_tail_levels_are_low():
    model = xe.gev_model(-5, 2, -0.2, tail="lower")
    level = model.extremes.return_level(50)
    assert level == pytest.approx(-stats.genextreme.isf(1 / 50, 0.2, 5, 2))
    frozen = model.extremes.to_scipy()
    assert frozen.cdf(level) == pytest.approx(1 / 50)
    assert frozen.ppf(1 / 50) == pytest.approx(level.item())
    assert frozen.support() == (-15, np.inf)
    assert frozen.mean() == pytest.approx(frozen.expect())
    assert model.extremes.return_period(level) == pytest.approx(50)


def test_periods_past_the_ends_of_the_support():
    assert_array_equal(
        xe.gev_model(0, 1, -0.5).extremes.return_period([2, 3, np.nan]), [np.inf, np.inf, np.nan]
    )
    assert xe.gev_model(0, 1, 0.5).extremes.return_period(-3) == 1


def test_joined_and_masked_fits_keep_their_own_settings():
    sample = gev_sample(sites=3)
    fits = [
        sample.extremes.fit_gev(),
        (-sample).extremes.fit_gev(tail="lower", per_year=4, censor=-20),
    ]
    joined = xr.concat(fits, "kind", data_vars="all")
    masked = joined.where(joined.site > 0)
    for method in ("delta", "bootstrap"):
        found = masked.extremes.return_level_interval(20, method=method, n=50)
        assert found.lower.isel(site=0).isnull().all()
        for kind, fit in enumerate(fits):
            expected = fit.extremes.return_level_interval(20, method=method, n=50)
            xr.testing.assert_allclose(
                found.isel(kind=kind, site=[1, 2]), expected.isel(site=[1, 2])
            )


def test_a_map_of_periods_and_the_periods_of_the_maxima(maxima):
    fit = maxima.extremes.fit_gev()
    periods = fit.extremes.return_period(maxima)
    assert periods.dims == maxima.dims
    assert_allclose(fit.extremes.return_level(periods), maxima, rtol=1e-6)
    assert_allclose(fit.extremes.return_level_interval(periods[0]).estimate, maxima[0], rtol=1e-6)


def test_values_are_matched_to_the_fits_sites():
    sample = gev_sample(sites=3).assign_coords(x=("site", [3.0, 2.0, 1.0]))
    with pytest.raises(ValueError, match="other values of 'x'"):
        sample.extremes.fit_gev().extremes.return_period(sample.sortby("x"))
    sample = sample.assign_coords(site=list("abc"))
    fit = sample.extremes.fit_gev()
    assert_allclose(
        fit.sel(site="b").extremes.return_period(sample), fit.extremes.return_period(sample)[:, 1]
    )


def test_summary_and_scipy_forms(maxima):
    fit = maxima.extremes.fit_gev()
    table = fit.extremes.summary()
    assert_array_equal(table.estimate.sel(parameter="sigma"), fit.sigma)
    assert_allclose(table.standard_error.sel(parameter="xi") ** 2, fit.covariance[2, 2])
    assert_allclose(fit.extremes.to_scipy().logpdf(maxima).sum(axis=0), fit.log_likelihood)


def test_a_model_from_maps(maxima):
    mu = maxima.mean("time").where(maxima.lat > 43)
    with no_compute():
        model = xe.gev_model(mu.chunk(), 5, xr.DataArray([0, 0.1], dims="case"))
    assert_array_equal(model.status.isel(case=0), mu.isnull())
    assert_allclose(
        model.extremes.return_level(10).isel(case=0), mu - 5 * np.log(-np.log(0.9)), rtol=1e-6
    )
    assert model.mu.units == "mm"
    with pytest.raises(ValueError, match="sigma must be over 0"):
        xe.gev_model(0, -1, 0)


@pytest.mark.parametrize("period", [1, 0.5, [10, -2], np.inf, np.nan, "100", []])
def test_bad_periods(period):
    with pytest.raises((ValueError, TypeError), match="period="):
        xe.gev_model(0, 1, 0).extremes.return_level(period)


def test_what_is_no_fit_is_refused(maxima):
    fit = maxima.extremes.fit_gev()
    for wrong in (maxima, maxima.to_dataset(), fit.mu):
        with pytest.raises(TypeError, match="no fit.*fit_gev"):
            wrong.extremes.return_level(100)
    with pytest.raises(ValueError, match="lost variables"):
        fit[["mu", "sigma", "xi"]].extremes.return_level(100)
    with pytest.raises(ValueError, match="one variable"):
        xr.Dataset({"a": maxima, "b": maxima}).extremes.fit_gev().extremes.to_scipy()


def test_variable_names_that_look_like_a_fits(maxima):
    names = ["pr", "pr_log", "x_mu"]
    levels = xr.Dataset(dict.fromkeys(names, maxima)).extremes.fit_gev().extremes.return_level(10)
    assert list(levels.data_vars) == names
