"""Attribution and its plots after the fits that take more than one value a year."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe

YEARS = np.arange(1970, 2020)
GMST = xr.DataArray(np.linspace(0, 1.2, 50), {"year": YEARS}, name="gmst")
WORLDS = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}


@functools.cache
def fitted(name, sign=1):
    """Synthetic days whose annual maximum is Gumbel, with a location of 10 + 2 gmst."""
    time = xr.date_range("1970", periods=365 * 50, calendar="noleap")
    values = np.random.default_rng(4).gumbel(10 - np.log(365) + 2 * GMST.values.repeat(365))
    days = xr.DataArray(sign * values, {"time": time})
    tail = "upper" if sign > 0 else "lower"
    if name == "largest":
        ranks = xe.block_largest(days, 3, run=1, tail=tail)
        return xe.fit_largest(ranks, covariates={"mu": GMST}, tail=tail), ranks
    options = {"harmonics": {"mu": 1}} if name == "seasons" else {}
    fit = xe.fit_point_process(
        days, threshold=sign * 8.5, covariates={"mu": GMST}, tail=tail, **options
    )
    return fit, days


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["largest", "events"])
def test_limits_hold_the_truth(name, sign):
    fit, data = fitted(name, sign)
    result = xe.attribute(fit, sign * 14, data=data, level=0.99, **WORLDS)
    truths = {
        "probability_ratio": stats.gumbel_r.sf(14, 12.4) / stats.gumbel_r.sf(14, 10),
        "intensity_change": sign * 2.4,
    }
    for measure, truth in truths.items():
        assert result[f"{measure}_lower"] < truth < result[f"{measure}_upper"]
    assert result.intensity_change_upper - result.intensity_change_lower < 1.6


def test_a_fit_with_seasons_has_estimates_and_no_limits():
    fit, days = fitted("seasons")
    result = xe.attribute(fit, period=20, **WORLDS)
    now, then = (xe.return_level(xe.predict(fit, world), 20) for world in WORLDS.values())
    assert_allclose(result.intensity_change, now - then, rtol=1e-6)
    with pytest.raises(ValueError, match="no limits for a fit with seasons"):
        xe.attribute(fit, period=20, data=days, **WORLDS)
    with pytest.raises(ValueError, match="none is given"):
        xe.attribute(xe.fit_point_process(days, threshold=8.5, run=1, harmonics=1), 14, **WORLDS)
    with pytest.raises(ValueError, match="in both or in neither"):
        xe.attribute(fit, 14, factual={"gmst": 1, "dayofyear": 9}, counterfactual={"gmst": 0})


def test_a_gpd_warns_that_its_rate_is_fixed():
    fit = xe.fit_gpd(fitted("events")[1], quantile=0.98, covariates=[GMST])
    with pytest.warns(UserWarning, match="Use fit_point_process"):
        xe.attribute(fit, 14, **WORLDS)


@pytest.mark.parametrize("fitter", [xe.fit_point_process, xe.fit_gpd])
@pytest.mark.parametrize("last_year", [2019, 2020])
def test_a_winter_takes_the_covariate_of_the_year_that_it_ends_in(fitter, last_year):
    rng = np.random.default_rng(6)
    index = xr.DataArray(rng.normal(size=51), {"year": np.arange(1970, 2021)}, name="index")
    time = xr.date_range("1970", "2019-12-31")
    of_days = index.sel(year=time.year.values + (time.month.values >= 10)).values
    days = xr.DataArray(rng.exponential(np.exp(0.3 * of_days)), {"time": time})
    covariates = {"sigma": index.sel(year=slice(last_year))}
    if fitter is xe.fit_point_process:
        fit = fitter(
            days,
            threshold=2,
            season="ONDJFM",
            covariates=[*covariates.values()],
            link={"mu": "log"},
        )
        assert fit.indexes["time"].equals(xe.block_maxima(days, season="ONDJFM").indexes["time"])
    else:
        fit = fitter(days, threshold=2, season="ONDJFM", covariates=covariates)
    assert abs(fit.coefficients.sel(parameter="log_sigma_index") - 0.3) < 0.07


def test_a_point_process_whose_tail_is_too_light_is_doubted():
    days = fitted("events")[1].copy()
    days[100::2000] = np.linspace(17, 19, 10)
    with pytest.warns(UserWarning, match="ranks_disagree"):
        xe.fit_point_process(days, quantile=0.9, run=1, xi=0)


@pytest.mark.parametrize("name", ["largest", "events", "seasons"])
def test_the_figure_has_one_dot_a_year_in_each_world(name):
    fit, data = fitted(name)
    ax = fit.extremes.plot.attribution(data, 14, **WORLDS)
    now, then = (line.get_ydata() for line in ax.lines if line.get_label().startswith("observed"))
    assert len(now) == len(YEARS)
    now = now[-len(then) :]  # Those that a move takes under the threshold are left out.
    change = xe.attribute(fit, 14, **WORLDS).intensity_change
    assert_allclose(now - then, change.item(), rtol=0.02)


def test_a_normal_law_without_covariates_is_tested_and_profiled():
    values = xr.DataArray(np.random.default_rng(5).normal(3, 2, 400), dims="year")
    fit = xe.fit_distribution(values, "normal", method="mle")
    band = xe.return_level_interval(fit, 2, method="profile", data=values)
    half = 1.96 * values.std() / 20
    assert_allclose([band.lower, band.upper], [fit.mu - half, fit.mu + half], atol=0.003)
    skewed = np.exp(values / 2)
    wrong = xe.fit_distribution(skewed, "normal", method="mle")
    assert (xe.goodness_of_fit(skewed, wrong, n=39).p_value < 0.03).all()
