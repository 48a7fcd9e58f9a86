"""The generalised normal distribution of Hosking and Wallis (1997): a log-normal, or its mirror.

The quantile is mu + sigma (exp(xi y) - 1)/xi, with y the normal quantile. So mu is the median.
"""

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw

_SKEWNESS_PER_SHAPE = np.sqrt(3 / np.pi) / 2  # Near xi = 0.
_NEWTON_STEPS = 10  # Enough for an L-skewness of 0.95.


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
        from scipy.special import erf, owens_t

        tiny = np.abs(t3) < 1e-4  # There the L-skewness cancels, and is linear in the shape.
        target = np.where(tiny, 0.1, t3)
        xi = target / _SKEWNESS_PER_SHAPE
        for _ in range(_NEWTON_STEPS):
            skewness = (1 - 12 * owens_t(xi / np.sqrt(2), 1 / np.sqrt(3))) / erf(xi / 2)
            slope = np.exp(-(xi**2) / 4) / np.sqrt(np.pi) * (3 * erf(xi / np.sqrt(12)) - skewness)
            xi = xi - (skewness - target) * erf(xi / 2) / slope
        ratio = xi / erf(xi / 2)
        xi = np.where(tiny, t3 / _SKEWNESS_PER_SHAPE, xi)
        sigma = l2 * np.exp(-(xi**2) / 2) * np.where(tiny, np.sqrt(np.pi) * (1 + xi**2 / 12), ratio)
        return l1 - sigma * growth(xi / 2, xi), sigma, xi
