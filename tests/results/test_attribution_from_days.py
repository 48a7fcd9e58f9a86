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
        return xe.fit_largest(ranks, covariates=[GMST], tail=tail), ranks
    options = {"harmonics": 1} if name == "seasons" else {}
    fit = xe.fit_point_process(days, threshold=sign * 8.5, covariates=[GMST], tail=tail, **options)
    return fit, days


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["largest", "events"])
def test_limits_hold_the_truth(name, sign):
    fit, data = fitted(name, sign)
    result = xe.attribute(fit, sign * 14, data=data, **WORLDS)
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
    with pytest.raises(ValueError, match="needs a fit with covariates"):
        xe.attribute(xe.fit_point_process(days, threshold=8.5, harmonics=1), 14, **WORLDS)


@pytest.mark.parametrize("name", ["largest", "events", "seasons"])
def test_the_figure_has_one_dot_a_year_in_each_world(name):
    fit, data = fitted(name)
    ax = fit.extremes.plot.attribution(data, 14, **WORLDS)
    now, then = (line.get_ydata() for line in ax.lines if line.get_label().startswith("observed"))
    assert len(now) == len(then) == len(YEARS)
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
