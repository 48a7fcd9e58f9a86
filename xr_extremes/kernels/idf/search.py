"""The search for the best curve, from the simplest model on."""

import numpy as np

from xr_extremes.kernels.gev.problem import XI_CEILING, XI_FLOOR
from xr_extremes.kernels.idf.curve import ETA, ETA2, MODELS, MUT, SIGMA0, TAU, THETA, XI
from xr_extremes.kernels.idf.likelihood import SIZE, Intensities, derivatives
from xr_extremes.kernels.newton import Derivatives, Minimum, minimise
from xr_extremes.kernels.types import Array

# In the search's coordinates. With both exponents from 0 to 1, intensity falls and depth rises.
LOWER = np.array([-7.0, -np.inf, XI_FLOOR, 0.0, 0.0, 0.0, 0.0])
UPPER = np.array([np.inf, np.inf, XI_CEILING, 20.0, 1.0, 1.0, np.inf])
_LONGEST_STEP = np.array([1.0, 2.0, 0.3, 1.0, 0.3, 0.3, np.inf])
_ROUGHLY = 1e-2  # For a model that only gives the next one its start.
_EXACTLY = 1e-10
_MOST_ROUNDS = 12
_NARROW = 100  # The longest duration over the shortest.
_GUMBEL_SD = np.pi / np.sqrt(6)


def best_point(data: Intensities, model: str) -> Minimum:
    """A model starts from each of its special cases, so that it never fits worse than they."""
    fresh = _by_moments(data)
    optima: dict[str, Minimum] = {}
    for name in _leading_to(model):
        tolerance = _EXACTLY if name == model else _ROUGHLY
        starts = [optima[case].theta for case in MODELS[name].special_cases] or [fresh]
        if name == "full" and data.hours[-1] < _NARROW * data.hours[0]:
            starts += [_steepest(fresh, data.hours, exponent) for exponent in (ETA, ETA2)]
        best, *others = (_descend(data, name, start, fresh, tolerance) for start in starts)
        for other in others:
            # The margin keeps rounding from choosing between two ways to one optimum.
            better = other.converged & (~best.converged | (other.value < best.value - 1e-6))
            _put(best, better, Minimum._make(part[better] for part in other))
        optima[name] = best
    return optima[model]


def _leading_to(model: str) -> list[str]:
    before = [name for case in MODELS[model].special_cases for name in _leading_to(case)]
    return list(dict.fromkeys([*before, model]))


def _descend(
    data: Intensities, model: str, start: Array, fresh: Array, tolerance: float
) -> Minimum:
    """A cell whose `start` leaves a value outside the support begins again from a `fresh` one."""
    fitted = MODELS[model].fitted
    lower = np.where(fitted, LOWER, 0.0)
    upper = np.where(fitted, UPPER, 0.0)

    def search(cells: Array, points: Array) -> Minimum:
        def objective(rows: Array, trials: Array) -> Derivatives:
            return derivatives(data, fitted[ETA2], cells[rows], trials)

        return minimise(objective, points, lower, upper, _LONGEST_STEP, tolerance)

    best = search(np.arange(len(start)), start)
    # Over a narrow range of durations the full model has a long, bent and almost level valley.
    for _ in range(_MOST_ROUNDS):
        shape = best.theta[:, XI]
        cells = np.flatnonzero(~best.converged & (shape > XI_FLOOR) & (shape < XI_CEILING))
        if not len(cells):
            break
        feasible = np.isfinite(best.value[cells, None])
        _put(best, cells, search(cells, np.where(feasible, best.theta[cells], fresh[cells])))
    if not fitted[ETA2]:
        best.theta[:, ETA2] = best.theta[:, ETA]
    return best


def _put(whole: Minimum, cells: Array, part: Minimum) -> None:
    for field, values in zip(whole, part, strict=True):
        field[cells] = values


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
    start[:, ETA] = start[:, ETA2] = eta
    return start


def _steepest(simple: Array, hours: Array, exponent: int) -> Array:
    """Near a curve of simple scaling, with one exponent at 1 and a tau that makes up for it.

    Over a narrow range of durations, the full model often has a second optimum there.
    """
    at_shortest, at_longest = (
        np.exp(simple[:, SIGMA0] - simple[:, ETA] * np.log(end)) for end in hours[[0, -1]]
    )
    start = simple.copy()
    start[:, exponent] = 1
    start[:, THETA] = np.log(1.5)
    start[:, TAU] = at_longest / 4
    log_shifted = np.log(1.5 * hours[0])
    start[:, SIGMA0] = np.log(at_shortest - start[:, TAU]) + start[:, ETA2] * log_shifted
    location = np.exp(start[:, SIGMA0] - start[:, ETA] * log_shifted) + start[:, TAU]
    start[:, MUT] += np.log(at_shortest / location)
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
