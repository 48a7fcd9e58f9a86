"""The generalised normal distribution of Hosking and Wallis (1997): a log-normal, or its mirror.

The quantile is mu + sigma (exp(xi y) - 1)/xi, with y the normal quantile. So mu is the median.
With xi = 0 it is the normal distribution.
"""

from typing import Any

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.lmoments.shapes import inverse_of
from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw


class GeneralizedNormal(LMomentLaw):
    name = "generalized-normal"
    title = "generalised normal"
    code = 2

    def variate(self, u: Array) -> Array:
        from scipy.special import ndtri_exp

        with np.errstate(over="ignore"):
            return ndtri_exp(-np.exp(-u))

    def reduced(self, value: Array, parameters: Array) -> Array:
        from scipy.special import log_ndtr

        with np.errstate(divide="ignore"):
            return -np.log(np.abs(log_ndtr(super().reduced(value, parameters))))

    def log_density(self, value: Array, parameters: Array) -> Array:
        _, sigma, xi = np.moveaxis(parameters, -1, 0)
        y = super().reduced(value, parameters)
        return -y * (y / 2 + xi) - np.log(sigma * np.sqrt(2 * np.pi))

    def matched(self, l1: Array, l2: Array, t3: Array) -> tuple[Array, Array, Array]:
        from scipy.special import erf

        xi = inverse_of(_skewness, -3.2, 3.2)(t3) if self.has_shape else 0 * t3
        tiny = np.abs(xi) < 1e-8
        ratio = np.where(tiny, np.sqrt(np.pi), xi / erf(np.where(tiny, 1, xi) / 2))
        sigma = l2 * np.exp(-(xi**2) / 2) * ratio
        return l1 - sigma * growth(xi / 2, xi), sigma, xi


class Normal(GeneralizedNormal):
    name = "normal"
    title = "normal"
    code = 9
    has_shape = False
    unit_covariance = ((1, 0, 0), (0, 0.52, 0), (0, 0, 0))

    def frozen_without_zeros(self, location: Array, scale: Array, *shapes: Any, lower: bool) -> Any:
        from scipy.stats import norm

        return norm(location, scale)


def _skewness(xi: Array) -> Array:
    from scipy.special import erf, owens_t

    closed = (1 - 12 * owens_t(xi / np.sqrt(2), 1 / np.sqrt(3))) / erf(xi / 2)
    series = np.sqrt(3 / np.pi) / 2 * xi * (1 - xi**2 / 18)
    return np.where(np.abs(xi) < 0.005, series, closed)  # There the closed form cancels.
