"""The search for the best curve, from the simplest model on."""

import functools

import numpy as np

from xr_extremes.kernels.gev.problem import XI_CEILING, XI_FLOOR
from xr_extremes.kernels.idf.curve import ETA, ETA2, MODELS, MUT, SIGMA0, TAU, THETA, XI
from xr_extremes.kernels.idf.likelihood import SIZE, Intensities, derivatives
from xr_extremes.kernels.newton import Minimum, minimise
from xr_extremes.kernels.types import Array

# In the search's coordinates. With both exponents from 0 to 1, intensity falls and depth rises.
LOWER = np.array([-7.0, -np.inf, XI_FLOOR, 0.0, 0.0, 0.0, 0.0])
UPPER = np.array([np.inf, np.inf, XI_CEILING, 20.0, 1.0, 1.0, np.inf])
_LONGEST_STEP = np.array([1.0, 2.0, 0.3, 1.0, 0.3, 0.3, np.inf])
_ROUGHLY = 1e-2  # For a model that only gives the next one its start.
_EXACTLY = 1e-10
_GUMBEL_SD = np.pi / np.sqrt(6)


def best_point(data: Intensities, model: str) -> Minimum:
    """A model starts from the best of its special cases, so that it never fits worse than they."""

    @functools.cache
    def optimum(name: str) -> Minimum:
        cases = [optimum(case) for case in MODELS[name].special_cases]
        if not cases:
            start = _by_moments(data)
        else:
            better = cases[0].value <= cases[-1].value
            start = np.where(better[:, None], cases[0].theta, cases[-1].theta)
        return _descend(data, name, start, _EXACTLY if name == model else _ROUGHLY)

    best = optimum(model)
    optimum.cache_clear()
    return best


def _descend(data: Intensities, model: str, start: Array, tolerance: float) -> Minimum:
    fitted = MODELS[model].fitted
    objective = functools.partial(derivatives, data, fitted[ETA2])
    bounds = (np.where(fitted, bound, 0.0) for bound in (LOWER, UPPER))
    best = minimise(objective, start, next(bounds), next(bounds), _LONGEST_STEP, tolerance)
    if not fitted[ETA2]:
        best.theta[:, ETA2] = best.theta[:, ETA]
    return best


def _by_moments(data: Intensities) -> Array:
    """Simple scaling of a Gumbel law, within whose support all values lie."""
    values, weights, counts, hours = data
    shares = counts / counts.sum(axis=1, keepdims=True)
    means = np.where(counts > 0, (values * weights).sum(axis=2) / counts, 1.0)
    log_hours = np.log(hours)
    centred = log_hours - (shares * log_hours).sum(axis=1, keepdims=True)
    slope = (shares * centred * np.log(means)).sum(axis=1) / (shares * centred**2).sum(axis=1)
    eta = np.clip(-slope, 0.02, 0.98)
    to_an_hour = np.exp(eta[:, None] * log_hours)
    mean = (shares * means * to_an_hour).sum(axis=1)
    squares = (values * values * weights).sum(axis=2) * to_an_hour**2
    sigma = np.sqrt(squares.sum(axis=1) / counts.sum(axis=1) - mean**2) / _GUMBEL_SD
    start = np.zeros((len(values), SIZE))
    start[:, MUT] = np.log(np.maximum(mean / sigma - np.euler_gamma, 0.1))
    start[:, SIGMA0] = np.log(sigma)
    start[:, ETA] = eta
    return start


def coefficients_at(points: Array, shortest: float, unit: Array) -> tuple[Array, Array]:
    """The coefficients in the data's units, and their Jacobian in the search's coordinates."""
    coefficients = points.copy()
    coefficients[:, MUT] = np.exp(coefficients[:, MUT].copy())
    coefficients[:, SIGMA0] = np.exp(coefficients[:, SIGMA0].copy()) * unit
    coefficients[:, THETA] = np.expm1(coefficients[:, THETA].copy()) * shortest
    coefficients[:, ETA2] -= points[:, ETA]
    coefficients[:, TAU] *= unit
    jacobian = np.zeros((len(points), SIZE, SIZE))
    jacobian[:, MUT, MUT] = coefficients[:, MUT]
    jacobian[:, SIGMA0, SIGMA0] = coefficients[:, SIGMA0]
    jacobian[:, THETA, THETA] = coefficients[:, THETA] + shortest
    jacobian[:, XI, XI] = jacobian[:, ETA, ETA] = jacobian[:, ETA2, ETA2] = 1
    jacobian[:, ETA2, ETA] = -1
    jacobian[:, TAU, TAU] = unit
    return coefficients, jacobian
