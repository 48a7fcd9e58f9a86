import numpy as np
from scipy import optimize

from xr_extremes.kernels.newton import inverse, minimise


def rosenbrock(rows, theta):
    parts = (optimize.rosen, optimize.rosen_der, optimize.rosen_hess)
    return tuple(np.array([part(row) for row in theta]) for part in parts)


def test_every_start_reaches_the_minimum():
    best = minimise(rosenbrock, np.random.default_rng(0).uniform(-2, 2, (30, 3)))
    assert best.converged.all()
    np.testing.assert_allclose(best.theta, 1, atol=1e-7)


def test_bounds_are_met_exactly_and_equal_ones_fix():
    bounds = [(-2, 0.5), (-2, 2), (0.3, 0.3)]
    best = minimise(rosenbrock, np.array([[0.1, 0.5, 0.0]]), *np.transpose(bounds))
    expected = optimize.minimize(
        optimize.rosen, [0.1, 0.5, 0.3], jac=optimize.rosen_der, bounds=bounds, tol=1e-14
    )
    assert best.theta[0, [0, 2]].tolist() == [0.5, 0.3]
    np.testing.assert_allclose(best.theta[0], expected.x, atol=1e-7)


def test_a_saddle_a_slope_and_an_infeasible_start_do_not_converge():
    def objective(rows, theta):
        x = theta[:, 0]
        return (
            np.choose(rows, [-x * x, x, np.inf]),
            np.choose(rows, [-2 * x, 1, 0])[:, None],
            np.choose(rows, [-2.0, 0, 1])[:, None, None],
        )

    assert not minimise(objective, np.zeros((3, 1)), max_step=1).converged.any()


def test_inverse_over_free_parameters():
    root = np.random.default_rng(0).normal(size=(5, 4, 6))
    matrices = root @ root.transpose(0, 2, 1)
    free = np.array([True, False, True, True])
    matrices[0] *= -1
    inverted = inverse(matrices, free)
    assert np.isnan(inverted[0]).all()
    np.testing.assert_allclose(
        inverted[1:, free][:, :, free], np.linalg.inv(matrices[1:, free][:, :, free])
    )
    assert not inverted[1:, 1].any()
