"""The latent model where sites share storms, and where their scale follows their location."""

import numpy as np
import pytest

from tests.helpers import network
from tests.samplers import logistic

pytestmark = pytest.mark.filterwarnings("ignore:The chains", "ignore:Some fits are in doubt")
DRAWS = ["chain", "draw"]


def maxima(frechet):
    return 30 + 100 * (frechet**0.1 - 1)


def fitted(values, **options):
    data = network(values.shape[1], len(values)).copy(data=values)
    return data.extremes.fit_latent_gev(draws=300, chains=1, warmup=50, **options)


def test_near_copies_of_a_record_are_worth_about_one():
    values = maxima(logistic(80, 16, 0.05, np.random.default_rng(0)))
    alone = network(1, 80).copy(data=values[:, :1]).extremes.fit_gev().extremes.summary()
    errors = fitted(values).extremes.summary().standard_error.mean("site")
    np.testing.assert_allclose(errors, alone.standard_error.squeeze(), rtol=0.3)


def test_sites_of_other_years_share_no_storms():
    values = maxima(logistic(120, 16, 0.05, np.random.default_rng(1)))
    apart = values.copy()
    apart[np.arange(120)[:, None] // 30 != np.arange(16) % 4] = np.nan
    together, in_turn = (fitted(each).mu.mean("site").std() for each in (values[:30], apart))
    assert 1.4 < together / in_turn < 2.8


def test_errors_are_as_large_as_the_posterior_says():
    rng = np.random.default_rng(2)
    truth = maxima(-1 / np.log(0.99))
    misses = []
    for _ in range(16):
        levels = np.log(fitted(maxima(logistic(40, 10, 0.4, rng))).extremes.return_level(100))
        misses.append((levels.mean(DRAWS) - np.log(truth)) / levels.std(DRAWS))
    assert 0.6 < np.mean(np.square(misses)) ** 0.5 < 1.35


@pytest.mark.parametrize("slope", [0, 0.03])
def test_the_scale_follows_the_location_as_in_the_data(slope):
    rng = np.random.default_rng(3)
    departure = rng.normal(0, 4, 30)
    values = 30 + departure + 10 * np.exp(slope * departure) * rng.gumbel(size=(200, 30))
    fit = fitted(-values, tail="lower")
    per_unit = fit.scale_slope / fit.variance.sel(field="mu") ** 0.5
    assert -per_unit.mean() == pytest.approx(slope, abs=0.008)
    new = fit.extremes.predict({"x": 500, "y": 500}).squeeze()
    assert -np.polyfit(new.mu, np.log(new.sigma), 1)[0] == pytest.approx(slope, abs=0.01)
