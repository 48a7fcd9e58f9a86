"""The generalised Pareto distribution as a law of block extremes, with a fitted lower end mu.

The quantile is mu + sigma (exp(xi y) - 1)/xi, with y = -log(1 - F).
"""

from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.gpd import GPD


class GeneralizedPareto(LMomentLaw):
    name = "generalized-pareto"
    title = "generalised Pareto"
    code = 5
    unit_covariance = ((0.2, -0.3, 0.15), (-0.3, 3.0, -1.7), (0.15, -1.7, 1.5))

    def variate(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            return -np.log(-np.expm1(-np.exp(-u)))

    def reduced(self, value: Array, parameters: Array) -> Array:
        y = np.maximum(super().reduced(value, parameters), 0)
        with np.errstate(divide="ignore"):
            return -np.log(np.abs(np.log1p(-np.exp(-y))))

    def log_density(self, value: Array, parameters: Array) -> Array:
        _, sigma, xi = np.moveaxis(parameters, -1, 0)
        y = super().reduced(value, parameters)
        return np.where((y < 0) | np.isinf(y), -np.inf, -(1 + xi) * y - np.log(sigma))

    def matched(self, l1: Array, l2: Array, t3: Array) -> tuple[Array, Array, Array]:
        xi = (3 * t3 - 1) / (1 + t3)
        return l1 - l2 * (2 - xi), l2 * (1 - xi) * (2 - xi), xi

    def has_moment(self, order: int, parameters: Array) -> Any:
        return order * parameters[..., 2] < 1

    def frozen_without_zeros(self, location: Array, scale: Array, *shapes: Any, lower: bool) -> Any:
        return GPD.frozen(location, scale, *shapes, lower=lower)
