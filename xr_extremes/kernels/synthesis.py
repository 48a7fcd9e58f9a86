"""Combining estimates that have skew limits, as Otto and others (2024) do.

A result is an array of an estimate and its lower and upper limits, on a scale without ends.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.types import Array

_SIDES = np.array([-1.0, 1.0])
_OPEN_REACH = 3  # Of an infinite limit, in units of the other side's.
_HALVINGS = 60


class Synthesis(NamedTuple):
    """Of each cell."""

    results: Array  # (cell, 4, 3): of the observations, the models, both weighted, both alike.
    observation_spread: Array
    model_spread: Array
    chi_square: Array  # Of the models about their mean, for each degree of freedom.
    replaced: Array  # Whether any value was infinite.


@np.errstate(all="ignore")
def synthesis(observations: Array, models: Array, score: float) -> Synthesis:
    """Both are (cell, source, 3), with limits at this normal score. A NaN drops its source."""
    everything = np.concatenate([observations, models], axis=1)
    observations, models = np.split(made_finite(everything), [observations.shape[1]], axis=1)
    observed, of_observations = _of_observations(observations, score)
    modelled, of_models, chi_square = _of_models(models, score)
    both = np.stack([observed, modelled], axis=1)
    widths = both[..., 2] - both[..., 1]
    means = [_mean(both, weights, 0.0) for weights in (widths**-2.0, np.ones(widths.shape))]
    means = [np.where(np.isnan(both).any(axis=(1, 2))[:, None], np.nan, each) for each in means]
    results = np.stack([observed, modelled, *means], axis=1)
    replaced = np.isinf(everything).any(axis=(1, 2))
    return Synthesis(results, of_observations, of_models, chi_square, replaced)


def made_finite(results: Array) -> Array:
    """An infinite estimate becomes the farthest finite value of any source, on its side."""
    finite = np.where(np.isfinite(results), results, np.nan)
    ends = [end.reduce(finite, axis=(1, 2))[:, None] for end in (np.fmin, np.fmax)]
    estimate, lower, upper = np.moveaxis(results, -1, 0)
    estimate = np.clip(estimate, *ends)
    below = estimate - lower
    above = upper - estimate
    lower = np.where(np.isinf(lower), estimate - _OPEN_REACH * above, lower)
    upper = np.where(np.isinf(upper), estimate + _OPEN_REACH * below, upper)
    made = np.stack([estimate, lower, upper], axis=-1)
    usable = np.isfinite(made).all(axis=-1) & (lower <= estimate) & (estimate <= upper)
    return np.where((usable & (lower < upper))[..., None], made, np.nan)


def _squared_reach(results: Array) -> Array:
    return (results[..., 1:] - results[..., :1]) ** 2


def _mean(results: Array, weights: Array, more: Array | float) -> Array:
    """Of the estimates, and on each side of the squared reaches, to which `more` is added."""
    weights = np.where(np.isnan(results[..., 0]), 0, weights)
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    estimate = (weights * np.nan_to_num(results[..., :1])).sum(axis=1)
    squares = (weights * np.nan_to_num(_squared_reach(results))).sum(axis=1) + more
    return np.hstack([estimate, estimate + _SIDES * np.sqrt(squares)])


def _of_observations(results: Array, score: float) -> tuple[Array, Array]:
    """They saw the same weather, so more of them do not narrow the limits."""
    count = (~np.isnan(results[..., :1])).sum(axis=1)
    mean = np.nansum(results, axis=1) / count
    squares = np.nansum((results[..., :1] - mean[:, None, :1]) ** 2, axis=1)
    variance = squares / np.maximum(count - 1, 1)
    pooled = _mean(mean[:, None], np.ones(count.shape), score**2 * variance)
    return pooled, np.sqrt(variance + 0 * mean[:, :1])[:, 0]


def _of_models(results: Array, score: float) -> tuple[Array, Array, Array]:
    """Where they differ by more than chance, each gets the spread that explains it."""
    estimates = results[..., 0]
    variances = _squared_reach(results) / score**2
    degrees = (~np.isnan(estimates)).sum(axis=1) - 1

    def mean_with(spread: Array) -> Array:
        own = ((results[..., 2] - results[..., 1]) / (2 * score)) ** 2
        return _mean(results, 1 / (own + spread[:, None] ** 2), (score * spread[:, None]) ** 2)

    def chi_square(spread: Array) -> Array:
        gaps = estimates - mean_with(spread)[:, :1]
        facing = np.where(gaps > 0, variances[..., 0], variances[..., 1])
        return np.nansum(gaps**2 / (facing + spread[:, None] ** 2), axis=1)

    low = np.zeros(len(results))
    high = 2 * (np.fmax.reduce(estimates, axis=1) - np.fmin.reduce(estimates, axis=1))
    at_first = chi_square(low) / np.where(degrees > 0, degrees, np.nan)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        under = chi_square(middle) > degrees
        low = np.where(under, middle, low)
        high = np.where(under, high, middle)
    spread = np.where(at_first > 1, low, 0 * high)
    return mean_with(spread), spread, at_first
