"""The errors of a tail index, against plain sums and samples with a known truth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.helpers import network, series
from tests.samplers import logistic
from xr_extremes.laws.law import LAWS

pytestmark = pytest.mark.filterwarnings("ignore:Some fits are in doubt")
LAW = LAWS["tail_index"]
MIDDLE = {"x": 50, "y": 50}


def stormy(steps, sites, alpha=0.5, seed=0):
    """Pareto values with the index 0.25."""
    return (-np.expm1(-1 / logistic(steps, sites, alpha, np.random.default_rng(seed)))) ** -0.25


def located(data):
    sites = network(data.sizes["site"])
    return data.assign_coords(x=sites.x, y=sites.y)


def calibrated(fit, period):
    band = fit.extremes.return_level_interval(period)
    return band.lower.values.ravel(), band.upper.values.ravel()


def test_hills_errors_are_a_sandwich_over_years():
    values = stormy(12 * 365, 4)
    values[:2000, 0] = np.nan
    data = located(series(values, calendar="noleap"))
    fit = data.extremes.tail_index(MIDDLE, k=150, neighbors=4).squeeze()
    threshold = np.sort(values[values > 0])[-151]
    by_year = values.reshape(12, -1)
    over = by_year > threshold
    gamma = np.log(by_year[over] / threshold).mean()
    pulls = np.where(over, np.log(by_year / threshold) - gamma, 0)
    share = np.isfinite(by_year).sum(axis=1) / np.isfinite(values).sum()
    sums = [pulls.sum(axis=1) / np.linalg.norm(pulls), (over.sum(axis=1) - 150 * share) / 150**0.5]
    sums = np.array(sums) / np.sqrt(1 - share)
    expected = gamma**2 / 150 * sums @ sums.T
    covariance = fit.error_correlation * fit.standard_error * fit.anchor_error
    assert_allclose([fit.standard_error**2, fit.anchor_error**2], np.diag(expected))
    assert_allclose(covariance, expected[0, 1])


@pytest.mark.parametrize("steps", [7, 100])
def test_tied_values_have_the_same_errors_in_any_chunks_and_order(steps):
    data = located(series(stormy(360, 4).round(1), freq="MS"))
    options = {"at": MIDDLE, "k": 0.1, "neighbors": 3, "resolution": 0}
    expected = data.extremes.tail_index(**options)
    lazy = data[::-1].chunk(time=steps, site=3).extremes.tail_index(**options)
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-12)


@pytest.mark.parametrize("estimator", ["hill", "zipf"])
def test_copies_of_a_gauge_add_nothing(estimator):
    values = stormy(300 * 1500, 1).reshape(1500, 300, 1).repeat(4, axis=2)
    data = located(xr.DataArray(values, dims=("step", "trial", "site")))
    fit = data.extremes.tail_index(MIDDLE, k=400, neighbors=4, estimator=estimator, dim="step")
    assert_allclose((fit.standard_error**2).mean() ** 0.5, fit.tail_index.std(), rtol=0.12)
    assert_allclose((fit.anchor_error**2).mean() ** 0.5, np.log(fit.anchor).std(), rtol=0.12)
    assert_allclose(fit.pooling_error, 0, atol=1e-6)


@pytest.mark.parametrize(("alpha", "effect", "neighbors"), [(0.5, 0, 6), (1, 0.1, 6), (1, 0.1, 1)])
def test_limits_cover_the_level_at_a_place_with_no_gauge(alpha, effect, neighbors):
    scale = np.exp(effect * np.random.default_rng(1).normal(size=(400, 7)))
    values = stormy(400 * 600, 6, alpha).reshape(600, 400, 6) * scale[:, 1:]
    data = located(xr.DataArray(values, dims=("step", "trial", "site")))
    fit = data.extremes.tail_index(MIDDLE, k=150, neighbors=neighbors, per_year=30, dim="step")
    lower, upper = calibrated(fit, 20)
    truth = scale[:, 0] * 600**0.25
    assert 0.91 <= ((lower < truth) & (truth < upper)).mean() <= 0.985
    expected = effect * (1 + 1 / neighbors) ** 0.5
    assert (fit.pooling_error**2).mean() ** 0.5 == pytest.approx(expected, abs=0.015)


def test_a_fit_without_the_optional_errors_is_of_independent_values():
    fit = series(stormy(4000, 1)[:, 0]).extremes.tail_index(k=100)
    assert fit.pooling_error == 0
    fit = fit.drop_vars(LAW.optional_error_variables)
    band = fit.extremes.return_level_interval(50, method="delta")
    events = 50 * 100 / 4000 * fit.per_year
    error = np.hypot(fit.tail_index / 10, fit.standard_error * np.log(events))
    assert_allclose(np.log(band.upper / band.estimate), 1.959964 * error, rtol=1e-6)
    lower, upper = calibrated(fit, 50)
    assert band.lower < lower[0] < band.estimate < band.upper < upper[0]
