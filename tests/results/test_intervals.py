import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import (
    by_year,
    despite_doubts,
    gev_sample,
    jacobian,
    minus_log_likelihood,
    parameters,
    slow_minimum,
)


def test_delta_limits_follow_the_gradient():
    fit = gev_sample().extremes.fit_gev(per_year=3)
    found = fit.extremes.return_level_interval(50, level=0.9, method="delta")
    slope = jacobian(
        lambda p: stats.genextreme.ppf(0.98 ** (1 / 3), -p[2], *p[:2]), parameters(fit)
    )
    reach = stats.norm.ppf(0.95) * np.sqrt(slope @ fit.covariance.values @ slope)
    assert_allclose([found.lower, found.upper], found.estimate.item() + np.array([-reach, reach]))


@pytest.mark.parametrize("period", [1.2, 1.582, 100])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"censor": 18},
        {"xi": 0.1},
        {"xi_bounds": (0, 0.15)},
        {"method": "gmle"},
        {"weights": np.linspace(0.5, 2, 50)},
    ],
    ids=lambda options: str(*options),
)
def test_the_deviance_at_a_profile_limit_is_the_chi_square_quantile(period, options):
    sample = gev_sample(seed=2)
    fit = sample.extremes.fit_gev(**options)
    found = fit.extremes.return_level_interval(
        period, method="profile", data=sample, weights=options.get("weights")
    )
    terms = {key: options[key] for key in ("weights", "censor") if key in options}

    def objective(theta):
        prior = stats.beta.logpdf(theta[2] + 0.5, 9, 6) if "method" in options else 0
        return minus_log_likelihood(theta, sample, **terms) - prior

    def at_level(point, level):
        xi = options.get("xi", np.clip(point[1], *options.get("xi_bounds", (-1, 1))))
        mu = level - stats.genextreme.isf(1 / period, -xi, 0, point[0])
        return objective([mu, point[0], xi]) + (point[1] - xi) ** 2

    assert found.lower < found.estimate < found.upper
    for level in (found.lower.item(), found.upper.item()):
        start = [max(level / 8, 10), 0.1]
        least = slow_minimum(lambda point, level=level: at_level(point, level), start).fun
        assert 2 * (least - objective(parameters(fit))) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=1e-5
        )


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.3])
def test_profile_intervals_keep_their_level(xi):
    sample = gev_sample(sites=3000, xi=xi).chunk()
    found = (
        sample.extremes.fit_gev()
        .extremes.return_level_interval(100, method="profile", data=sample)
        .compute()
    )
    assert found.upper.count() == found.lower.count() == found.estimate.count()
    truth = stats.genextreme.isf(0.01, -xi, 30, 10)
    assert 0.92 < ((found.lower < truth) & (truth < found.upper)).mean() < 0.97


@pytest.mark.parametrize("method", ["mle", "lmoments"])
@despite_doubts
def test_bootstrap_limits_are_quantiles_of_the_estimators_law(method):
    fit = gev_sample().extremes.fit_gev(method=method)
    found = fit.extremes.return_level_interval(20, method="bootstrap", n=8000)
    again = gev_sample(50, 8000, *parameters(fit), seed=5).extremes.fit_gev(method=method)
    assert_allclose(
        [found.lower, found.upper],
        again.extremes.return_level(20).quantile([0.025, 0.975]),
        rtol=0.015,
    )
    assert (
        found.upper
        != fit.extremes.return_level_interval(20, method="bootstrap", n=8000, seed=1).upper
    )


@pytest.mark.parametrize("method", ["calibrated", "delta", "profile", "bootstrap"])
def test_lower_tails_and_single_sites(method):
    sample = gev_sample(sites=3).assign_coords(site=list("abc"))
    sample[:9, 1] = np.nan
    upper = sample.extremes.fit_gev().extremes.return_level_interval(
        [10, 100], method=method, data=sample
    )
    one = (-sample).extremes.fit_gev(tail="lower").sel(site="b")
    lower = one.extremes.return_level_interval([10, 100], method=method, data=-sample)
    assert_allclose(lower.lower, -upper.upper.sel(site="b"))
    assert_allclose(lower.upper, -upper.lower.sel(site="b"))


@despite_doubts
def test_a_profile_is_not_held_by_the_floor_of_the_shape():
    sample = by_year(
        [20.8, 23.2, 23.6, 26.2, 28.2, 30.8, 32, 33, 33.4, 33.8, 34.2, 35.4, 40.3, 40.4, 40.5]
    )
    found = sample.extremes.fit_gev().extremes.return_level_interval(
        100, method="profile", data=sample
    )
    assert_allclose(found.lower, 39.96, atol=0.02)  # From a grid search.


@pytest.mark.slow
def test_short_rounded_samples_always_get_limits():
    sample = (gev_sample(12, 500) / 4).round().chunk()
    found = (
        sample.extremes.fit_gev()
        .extremes.return_level_interval([2, 100], method="profile", data=sample)
        .compute()
    )
    assert (
        (found.lower < found.estimate) & (found.estimate < found.upper)
    ).sum() == found.estimate.count()
    assert np.isinf(found.upper).any()


def test_data_of_one_variable_do_not_serve_another(maxima):
    both = xr.Dataset({"pr": maxima, "heat": (maxima + 200).assign_attrs(units="K")})
    with pytest.raises(ValueError, match="whole Dataset"):
        both.extremes.fit_gev().extremes.return_level_interval(100, method="profile", data=both.pr)
    with pytest.raises(ValueError, match="fit is of one variable"):
        both.extremes.to_frechet(maxima.extremes.fit_gev())


def test_other_data_than_were_fitted_give_no_profile():
    sample = gev_sample(sites=3)
    fit = sample.extremes.fit_gev()
    for other in (sample * 1.01, sample[1:]):
        with pytest.raises(ValueError, match="not what was fitted"):
            fit.extremes.return_level_interval(100, method="profile", data=other)
        assert (
            fit.extremes.return_level_interval(100, method="profile", data=other.chunk())
            .upper.isnull()
            .all()
        )


def test_a_fit_saved_in_single_precision_keeps_its_profile():
    sample = gev_sample(sites=200, mu=300, sigma=2, xi=-0.2)
    fit = sample.extremes.fit_gev()
    found, expected = (
        each.extremes.return_level_interval(100, method="profile", data=sample)
        for each in (fit.astype("float32"), fit)
    )
    xr.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("fitted", "asked", "message"),
    [
        ({}, {"method": "profile"}, "needs data="),
        ({}, {"method": "wald"}, "method='wald'"),
        ({}, {"level": 95}, "level=95"),
        ({"method": "lmoments"}, {"method": "delta"}, "method='bootstrap'"),
        ({"xi": "common"}, {"method": "profile"}, "pools sites"),
        ({"xi": "common"}, {"method": "bootstrap"}, "pools sites"),
        ({"weights": np.ones(50)}, {"method": "bootstrap"}, "weighted"),
        ({"weights": np.ones(50)}, {"method": "profile", "data": gev_sample(sites=3)}, "weights="),
    ],
)
def test_intervals_that_would_be_wrong_are_refused(fitted, asked, message):
    with pytest.raises(ValueError, match=message):
        gev_sample(sites=3).extremes.fit_gev(**fitted).extremes.return_level_interval(100, **asked)


def test_a_known_model_has_no_interval():
    with pytest.raises(ValueError, match="no uncertainty"):
        xe.gev_model(0, 1, 0).extremes.return_level_interval(100)
