import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts, gev_sample


def test_a_known_model_gives_the_textbook_tests():
    sample, law = gev_sample(seed=4), stats.genextreme(-0.1, 29, 10)
    found = sample.extremes.goodness_of_fit(xe.gev_model(29, 10, 0.1), n=20000)
    p = np.sort(law.cdf(sample))
    anderson = -50 - np.mean((2 * np.arange(1, 51) - 1) * np.log(p * (1 - p[::-1])))
    others = [stats.cramervonmises(sample.values, law.cdf), stats.kstest(sample.values, law.cdf)]
    assert_allclose(found.statistic, [anderson, *(test.statistic for test in others)])
    assert_allclose(found.p_value[1:], [test.pvalue for test in others], atol=0.01)
    assert not found.in_sample


def test_censored_statistics_cover_the_part_that_was_seen():
    sample = gev_sample()
    fit = sample.extremes.fit_gev(censor=27)
    law = fit.extremes.to_scipy()
    p, grid = law.cdf(sample.clip(min=27)), np.linspace(law.cdf(27), 1 - 1e-9, 400_000)
    gap = np.searchsorted(np.sort(p), grid, side="right") / 50 - grid
    expected = [
        50 * integrate.trapezoid(gap**2 * weight, grid) for weight in (1 / (grid * (1 - grid)), 1)
    ]
    assert_allclose(
        sample.extremes.goodness_of_fit(fit, n=9).statistic, [*expected, abs(gap).max()], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("recorded", "options"),
    [
        (lambda y: y, {}),
        (lambda y: y, {"method": "lmoments"}),
        (np.round, {}),
        (lambda y: np.round((np.round(y) - 32) / 1.8, 1), {}),
        (lambda y: np.round(y).clip(min=96), {"censor": 96.5}),
    ],
    ids=["exact", "lmoments", "rounded", "converted", "censored"],
)
@despite_doubts
@pytest.mark.slow
def test_true_samples_are_rejected_one_time_in_twenty(recorded, options):
    sample = recorded(gev_sample(100, 400, mu=97, sigma=2.5, xi=-0.2))
    found = sample.extremes.goodness_of_fit(sample.extremes.fit_gev(**options), n=199)
    assert found.in_sample.all()
    rejected = (found.p_value <= 0.05).mean("site")
    assert ((rejected > 0.01) & (rejected < 0.1)).all(), rejected.values


def test_rounding_that_is_not_allowed_for_fails_true_samples():
    sample = gev_sample(100, 60, mu=97, sigma=2, xi=-0.2).round()
    found = sample.extremes.goodness_of_fit(sample.extremes.fit_gev(), resolution=0, n=99)
    assert (found.p_value <= 0.05).mean() > 0.6


def test_a_wrong_law_is_rejected():
    rng = np.random.default_rng(0)
    two_humps = by_year(rng.normal(size=(100, 20)) + 6 * (rng.random((100, 20)) < 0.4))
    found = two_humps.extremes.goodness_of_fit(two_humps.extremes.fit_gev(method="gmle"), n=199)
    assert (found.p_value < 0.05).all()


def test_a_pooled_fit_is_refused():
    sample = gev_sample(sites=3)
    with pytest.raises(ValueError, match="gev_model"):
        sample.extremes.goodness_of_fit(sample.extremes.fit_gev(xi="common"))
