"""Our fits against those of R's evd, on synthetic samples. answers.R wrote the two tables.

evd differentiates numerically and interpolates its profiles, so it sets the tolerances, which are
3 to 30 times the largest differences seen. Those of estimates and limits are in standard errors.
evd finds each return level by a fit of its own, which converges less closely than the plain one.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.helpers import by_year, minus_log_likelihood, slow_minimum

SAMPLES = pd.read_csv(Path(__file__).with_name("samples.csv"))
ANSWERS = pd.read_csv(Path(__file__).with_name("answers.csv"), index_col=["case", "quantity"]).value
THRESHOLD = 20
RECORD_YEARS = 40
CASES = list(ANSWERS.index.unique("case"))
PERIODS = [10, 100]
UNTRACED = ("gev_short", 100)  # evd's search loses this profile.
TRACED = [pair for pair in itertools.product(CASES, PERIODS) if pair != UNTRACED]


@pytest.fixture(params=CASES)
def case(request):
    return request.param


@pytest.fixture
def evd(case):
    return ANSWERS[case]


@pytest.fixture
def data(case):
    values = by_year(SAMPLES[case].dropna())
    if case == "gev_trend":
        return values.assign_coords(warming=("year", SAMPLES.warming.dropna().to_numpy()))
    if case.startswith("gpd"):
        return values.drop_vars("year").rename(year="event")
    return values


@pytest.fixture
def fit(case, data):
    if case.startswith("gpd"):
        fit = data.extremes.fit_gpd(threshold=THRESHOLD, years=RECORD_YEARS)
        # evd takes the rate as known. Ours has no error either if every step is an event.
        return fit.assign(per_year=fit.rate)
    options = {"gumbel": {"xi": 0}, "gev_trend": {"covariates": {"mu": ["warming"]}}}
    return data.extremes.fit_gev(**options.get(case, {}))


def interval(case, fit, period, **options):
    at_present = fit.extremes.predict({"warming": 0}) if case == "gev_trend" else fit
    return at_present.extremes.return_level_interval(period, **options)


def parameters_as_in_evd(case, fit):
    table = fit.extremes.summary()[["estimate", "standard_error"]].to_pandas()
    if case == "gev_trend":  # Our scale has a log link.
        table.index = ["loc", "locwarming", "scale", "shape"]
        scale = np.exp(table.estimate["scale"])
        table.loc["scale"] = [scale, scale * table.standard_error["scale"]]
    table = table.rename({"mu": "loc", "sigma": "scale", "xi": "shape"})
    return table.drop("shape") if case == "gumbel" else table


def test_log_likelihood(fit, evd):
    assert_allclose(fit.log_likelihood, evd["log_likelihood"], rtol=0, atol=1e-7)


def test_estimates_and_standard_errors(case, fit, evd):
    ours = parameters_as_in_evd(case, fit)
    names = [name for name in ("loc", "locwarming", "scale", "shape") if name in evd]
    assert list(ours.index) == names
    errors = evd[[f"{name}_error" for name in names]].to_numpy()
    assert_allclose((ours.estimate - evd[names]) / errors, 0, atol=1e-5)
    assert_allclose(ours.standard_error, errors, rtol=1e-5)


@pytest.mark.parametrize("period", PERIODS)
def test_return_level_and_its_standard_error(case, fit, evd, period):
    band = interval(case, fit, period, method="delta")
    error = evd[f"level_{period}_error"]
    assert_allclose((band.estimate - evd[f"level_{period}"]) / error, 0, atol=2e-3)
    assert_allclose((band.upper - band.estimate) / stats.norm.ppf(0.975), error, rtol=1e-2)


@pytest.mark.parametrize(("case", "period"), TRACED)
def test_profile_limits(case, data, fit, evd, period):
    band = interval(case, fit, period, method="profile", data=data)
    misses = [band[side].item() - evd[f"level_{period}_{side}"] for side in ("lower", "upper")]
    assert_allclose(misses / evd[f"level_{period}_error"], 0, atol=5e-4)


@pytest.mark.parametrize(("case", "period"), [UNTRACED])
def test_profile_limits_where_evd_has_none(case, data, fit, evd, period):
    """At each limit the deviance from evd's maximum, by scipy, is the chi-square quantile."""
    assert np.isnan(evd[f"level_{period}_upper"])
    band = interval(case, fit, period, method="profile", data=data)
    assert band.lower < band.estimate < band.upper

    def at_level(level, mu, xi):
        sigma = (level - mu) / stats.genextreme.isf(1 / period, -xi)
        return minus_log_likelihood((mu, sigma, xi), data)

    for limit in (band.lower.item(), band.upper.item()):
        best = slow_minimum(lambda free, at=limit: at_level(at, *free), evd[["loc", "shape"]])
        assert_allclose(2 * (best.fun + evd["log_likelihood"]), stats.chi2.ppf(0.95, 1), rtol=1e-5)
