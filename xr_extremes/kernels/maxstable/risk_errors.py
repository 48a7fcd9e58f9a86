"""How the errors of a process and of its margins carry over to an areal risk."""

import numpy as np

from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.errors import known_to_a_factor
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array

_YEARS = 4096
_PAIRS = 2000
_STEP = 0.01  # In standard errors.
_NORMAL = 1.959964


def shared_part(simulator: Simulator, reduced: Array, weights: Array) -> Array:
    """The error of a weighted sum of the sites' levels, over the sum of their errors.

    That is for GEVs fitted site by site to the same years, at each `reduced` variate, with (site,
    variate) `weights`. Their errors are as correlated as what one year does to each.
    """
    x = simulator.draw(_YEARS, np.random.default_rng(0))
    rest = -np.expm1(-x)
    scores = np.stack([rest, x * rest - 1, x * x / 2 * rest - x])
    information = np.tensordot(scores, scores, ([1, 2], [1, 2])) / x.size
    responses = np.linalg.solve(information, [np.ones(len(reduced)), reduced, reduced**2 / 2])
    parts = np.ones(len(reduced))
    for i, (response, weight) in enumerate(zip(responses.T, weights.T, strict=True)):
        if weight.any():
            influence = np.tensordot(response, scores, 1)
            parts[i] = (influence @ weight).std() / (influence.std(axis=0) @ weight)
    return parts


def weakest_and_strongest(
    model: Model, estimates: Array, covariance: Array, coordinates: Array, score: float
) -> Array:
    """(2, parameter) values, `score` errors away, that most change the sites' dependence.

    That is measured by the mean extremal coefficient of their pairs.
    """
    errors = np.sqrt(np.diag(covariance))
    logged = np.array([known_to_a_factor(model, name) for name in model.parameters])
    # An error was set so that 1.96 of them reach the upper limit, which is the farther one.
    log_errors = np.log1p(_NORMAL * errors / np.where(logged, estimates, 1)) / _NORMAL
    low, high = np.transpose([model.limits(name) for name in model.parameters])

    def moved(steps: Array) -> Array:
        values = estimates * np.exp(steps * log_errors * logged) + steps * errors * ~logged
        return values.clip(low, high)

    first, second = np.random.default_rng(0).integers(len(coordinates), size=(2, _PAIRS))
    offsets = model.between(coordinates[first], coordinates[second])
    offsets = offsets[model.apart(offsets)]

    def coefficient(steps: Array) -> float:
        pair = model.pair(dict(zip(model.parameters, moved(steps), strict=True)), offsets)
        # A copula has no such coefficient.
        return float(np.sum(pair["gap"] if model.is_copula else laws.extremal_coefficient(pair)))

    slopes = np.array([coefficient(h) - coefficient(-h) for h in _STEP * np.eye(len(errors))])
    scale = np.where(errors > 0, errors, 1)
    direction = covariance / np.outer(scale, scale) @ slopes
    if (variance := slopes @ direction) > 0:
        direction = direction * score / np.sqrt(variance)
    return np.array([moved(direction), moved(-direction)])


def combined_limits(chance: Array, varied: Array, draws: int, confidence: float) -> Array:
    """(..., 2) limits from the chances at the limits of each source of error, along the last axis.

    On each side, their distances and the simulation's own are added as squares, on the scale of
    the log of the yearly number of events.
    """
    from scipy.special import betaincinv

    def log_rate(probability: Array) -> Array:
        return np.log(-np.log1p(-probability))

    tail = (1 - confidence) / 2
    count = np.clip(chance * draws, 0.5, draws - 0.5)[..., None]
    centre = log_rate(count / draws)
    of_draws = betaincinv(
        count + np.array([0, 1]), draws - count + np.array([1, 0]), [tail, 1 - tail]
    )
    sources = np.concatenate([varied.reshape(*chance.shape, -1, 2), of_draws[..., None, :]], -2)
    with np.errstate(divide="ignore"):
        reach = log_rate(np.sort(sources, axis=-1)) - centre[..., None]
    side = np.array([-1, 1])
    limits = -np.expm1(
        -np.exp(centre + side * np.linalg.norm(np.maximum(side * reach, 0), axis=-2))
    )
    unknown = np.isnan(varied).any(axis=-1, keepdims=True)
    return np.where(unknown, np.nan, np.where(chance[..., None] == [0, 1], [0, 1], limits))
