import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests import samplers
from tests.helpers import by_year, no_compute

RNG = np.random.default_rng


def logistic(n, sites, alpha, seed=0):
    return by_year(samplers.logistic(n, sites, alpha, RNG(seed)))


@pytest.mark.parametrize("estimator", ["madogram", "hall-tajvidi"])
def test_an_asymmetric_function_is_recovered_the_right_way_round(estimator):
    shares = np.array([0.2, 0.9, 0.6])
    data = by_year(samplers.asymmetric_logistic(8000, [shares], [0.5], RNG(0)))
    found = data.extremes.pickands(degree=12, estimator=estimator)
    w = found.weights.values
    truth = w @ (1 - shares) + np.sqrt(((w * shares) ** 2).sum(axis=1))
    assert_allclose(found.raw, truth, atol=0.02)
    assert_allclose(found.pickands, truth, atol=0.02)


def test_the_projection_of_two_sites_equals_a_plain_constrained_fit():
    found = logistic(40, 2, 0.5).extremes.pickands()
    basis = stats.binom.pmf(np.arange(8), 7, found.weights.values[:, :1])
    bounds = [(1, 1), (6 / 7, 1), *[(0, 1)] * 4, (6 / 7, 1), (1, 1)]
    expected = optimize.minimize(
        lambda beta: np.sum((basis @ beta - found.raw.values) ** 2),
        np.ones(8),
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda beta: np.diff(beta, 2)},
        tol=1e-14,
    )
    assert_allclose(found.pickands, basis @ expected.x, atol=1e-4)


@pytest.mark.parametrize(
    ("sites", "degree", "alpha"), [(2, 20, 0.2), (3, 7, 0.9), (4, 5, 0.4), (5, 4, 0.6)]
)
def test_the_projection_is_convex_bounded_and_blind_to_order(sites, degree, alpha):
    data, ends = logistic(30, sites, alpha), RNG(0).dirichlet(np.full(sites, 0.5), (2, 300))
    points = np.vstack([*ends, ends.mean(axis=0), np.eye(sites)])
    found = data.extremes.pickands(degree=degree, weights=points).pickands.values
    first, second, middle = found[:900].reshape(3, -1)
    assert (middle <= (first + second) / 2 + 1e-8).all()
    assert ((found >= points.max(axis=1) - 1e-9) & (found <= 1 + 1e-9)).all()
    assert_allclose(found[900:], 1)
    order = np.roll(np.arange(sites), 1)
    assert_allclose(
        data[:, order].extremes.pickands(degree=degree, weights=points[:, order]).pickands,
        found,
        atol=1e-4,
    )
    assert found.min() < 0.97


def test_full_dependence_ends_on_the_degrees_floor():
    same = logistic(200, 1, 1)[:, [0, 0]]
    found = same.extremes.pickands()
    assert found.status == 5
    assert_allclose(
        [found.extremal_coefficient, found.raw_extremal_coefficient], [1.3125, 1], atol=0.005
    )


def test_the_band_holds_the_truth():
    found = logistic(100, 2, 0.6).extremes.pickands(bootstrap=200, weights=np.linspace(0, 1, 11))
    truth = (found.weights ** (1 / 0.6)).sum("site") ** 0.6
    assert ((found.lower <= truth + 1e-9) & (truth <= found.upper + 1e-9)).all()
    assert 0.03 < (found.upper - found.lower).max() < 0.2


def test_gaps_leave_the_shared_years():
    data = logistic(30, 3, 0.5)
    data[:25, 0] = np.nan
    found = data.extremes.pickands(bootstrap=3)
    assert (found.n, found.status, found.upper.count()) == (5, 2, 0)


def test_french_raw_estimate(reference):
    expected = reference("pickands_france.json")
    values = np.array(expected["inputs"]["values"])
    with np.errstate(divide="ignore"):  # The package takes rank/n, so its largest F is 1.
        z = 1 / np.abs(np.log(stats.rankdata(values, axis=0) / len(values)))
    found = by_year(z).extremes.pickands(margins="frechet", weights=expected["inputs"]["simplex"])
    assert_allclose(found.raw, expected["madogram"]["A"], atol=1e-10)
    assert_allclose(found.pickands, expected["beed"]["A"], atol=0.01)


@pytest.mark.slow
def test_seven_stations_near_paris(reference):
    rain = reference("france_rain_weekly.nc").rain
    near = np.hypot((rain.lon - 2.35) * 0.66, rain.lat - 48.85).argsort().values[:7]
    found = rain[:, near].extremes.pickands(dim="week")
    assert_allclose(found.raw_extremal_coefficient, 2.2, atol=0.05)
    assert 2.5 < found.extremal_coefficient < 3.3


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (7, {"degree": 9}, "degree=7 or less"),
        (79, {}, "extremal_coefficient"),
        (1, {}, "two sites"),
        (3, {"weights": [[0.5, 0.6, 0]]}, "sum to 1"),
        (3, {"estimator": "cfg"}, "estimator='cfg'"),
    ],
)
def test_bad_calls_are_refused_at_once(sites, options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        logistic(20, sites, 0.5).chunk().extremes.pickands(**options)
