"""The normal likelihood of a `Regression` that has one site a row. Its shape has no say."""

from typing import Any

import numpy as np

from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array


def derivatives(regression: Any, rows: Array, theta: Array) -> Derivatives:
    value, (of_mu, of_scale), first, second = _terms(regression, rows, theta)
    mixed = (of_mu * second[1]) @ of_scale.transpose(0, 2, 1)
    hessian = (of_mu * second[0]) @ of_mu.transpose(0, 2, 1) + mixed + mixed.transpose(0, 2, 1)
    hessian += (of_scale * second[2]) @ of_scale.transpose(0, 2, 1)
    return value.sum(axis=(1, 2)), (of_mu * first[0] + of_scale * first[1]).sum(axis=2), hessian


def scores(regression: Any, rows: Array, theta: Array) -> Array:
    _, (of_mu, of_scale), first, _ = _terms(regression, rows, theta)
    return of_mu * first[0] + of_scale * first[1]


def _terms(regression: Any, rows: Array, theta: Array) -> tuple[Array, Any, Any, Any]:
    """Each value's term, the features of the two predictors, and the term's derivatives in them."""
    design = regression.design
    timed = regression.timed[rows if len(regression.timed) > 1 else [0]]
    features = np.pad(timed, ((0, 0), (1, 0), (0, 0)), constant_values=1)[:, design.column]
    columns = [features * (design.owner == owner)[:, None] for owner in range(2)]
    mu, log_sigma = ((each * theta[:, :, None]).sum(axis=1, keepdims=True) for each in columns)
    centre = regression.centre[rows, None, None]
    scale = regression.scale[rows, None, None]
    weight = regression.weights[rows, None]
    by_mu = 1.0
    bend = 0.0
    if design.log_mu:
        bend = scale / centre
        by_mu = np.exp(mu * bend)
        mu = (by_mu - 1) / bend
    per_sigma = np.exp(-log_sigma)
    z = ((regression.values[rows, None] - centre) / scale - mu) * per_sigma
    slope = by_mu * per_sigma
    value = weight * (z * z / 2 + log_sigma + np.log(scale * np.sqrt(2 * np.pi)))
    first = (-weight * z * slope, weight * (1 - z * z))
    second = (weight * slope * (slope - z * bend), 2 * weight * z * slope, 2 * weight * z * z)
    return value, columns, first, second
