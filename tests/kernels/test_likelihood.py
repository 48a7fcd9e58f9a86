import mpmath
import numpy as np
import pytest
from scipy import stats

from tests.helpers import jacobian, minus_log_likelihood
from xr_extremes.kernels import elementary
from xr_extremes.kernels.gev import distribution, likelihood, lmoments

SHAPES = [-0.9, -0.3, -1e-3, -1e-9, 0.0, 1e-14, 1e-6, 0.05, 0.4, 2.0]


def test_polynomial_exp_and_log_match_libm():
    for x in np.linspace(-690, 690, 2001):
        assert elementary.exp(x) == pytest.approx(np.exp(x), rel=1e-15)
    for x in np.geomspace(1e-200, 1e200, 2001) * 1.234:
        mantissa, power = elementary.split(x)
        s = (mantissa - 1) / (mantissa + 1)
        actual = power * elementary.LOG_2 + 2 * s + 2 * s**3 * elementary.atanh_remainder(s * s)
        assert actual == pytest.approx(np.log(x), rel=1e-15)


@pytest.mark.parametrize("xi", SHAPES)
@pytest.mark.parametrize("weight", [1.5, -1.0])
def test_terms_match_high_precision_derivatives(xi, weight):
    """Uncompiled, against mpmath."""
    for z in distribution.growth(np.array([-1.5, -0.2, 1e-7, 0.7, 4.0]), np.array(xi)):

        def exact(mu, log_sigma, shape, z=z):
            scaled = (z - mu) / mpmath.exp(log_sigma)
            u = mpmath.log1p(shape * scaled) / shape if shape else scaled
            return max(weight, 0) * (log_sigma + (1 + shape) * u) + abs(weight) * mpmath.exp(-u)

        unit = np.eye(3, dtype=int)
        orders = [0 * unit[0], *unit, *(unit[i] + unit[j] for i in range(3) for j in range(i, 3))]
        with mpmath.workdps(60):
            expected = [float(mpmath.diff(exact, (0, 0, xi), order.tolist())) for order in orders]
        actual = likelihood.terms(z, weight, 0.0, xi, 1 / xi if xi else 0.0, 1.0)
        np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("xi", SHAPES[1:-1])
def test_compiled_sums_match_scipy_and_finite_differences(xi):
    y = stats.genextreme.ppf(np.linspace(0.02, 0.98, 37), -xi, 1, 2)
    weights = np.linspace(0.5, 2, 37)
    theta = np.array([1.1, np.log(2.2), xi])

    def evaluate(at):
        return [
            part[0]
            for part in likelihood.derivatives(y[None], weights[None], np.arange(1), at[None])
        ]

    value, gradient, hessian = evaluate(theta)
    assert value == pytest.approx(minus_log_likelihood((1.1, 2.2, xi), y, weights), rel=1e-13)
    np.testing.assert_allclose(gradient, jacobian(lambda at: evaluate(at)[0], theta), rtol=1e-6)
    np.testing.assert_allclose(hessian, jacobian(lambda at: evaluate(at)[1], theta), rtol=1e-6)
    scores = likelihood.scores(y[None], weights[None], theta[None])
    np.testing.assert_allclose(scores[0].sum(axis=0), gradient, rtol=1e-11)


@pytest.mark.parametrize(("y", "xi"), [(-2.5, 0.5), (2.5, -0.5), (-2.0, 0.5)])
def test_a_value_outside_the_support_is_infeasible(y, xi):
    values = np.array([[0.0, y] * 8])
    theta = np.array([[0.0, 0.0, xi]])
    assert likelihood.derivatives(values, np.ones((1, 16)), np.arange(1), theta)[0] == np.inf


@pytest.mark.parametrize("xi", SHAPES)
def test_growth_derivatives_are_smooth_through_zero(xi):
    for u in (-1.0, 0.9, 4.6):
        with mpmath.workdps(60):
            exact = [
                mpmath.diff(lambda x, u=u: mpmath.expm1(x * u) / x if x else u, xi, k)
                for k in range(3)
            ]
        actual = distribution.growth_derivatives(np.array(u), np.array(xi))
        np.testing.assert_allclose(actual, np.array(exact, dtype=float), rtol=1e-11)


def test_the_lmoment_shape_is_solved_to_full_precision():
    xi = np.array([-3.0, -0.9, -0.2, -1e-7, 1e-9, 0.3, 0.95])
    skewness = 2 * np.expm1(xi * np.log(3)) / np.expm1(xi * np.log(2)) - 3
    np.testing.assert_allclose(lmoments.exact_shape(skewness), xi, atol=1e-13)
