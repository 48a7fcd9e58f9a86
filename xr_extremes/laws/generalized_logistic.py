"""The generalised logistic distribution of Hosking and Wallis (1997).

The quantile is mu + sigma (exp(xi y) - 1)/xi, with y = log(F/(1 - F)). So mu is the median, and a
positive xi is a heavy tail.
"""

from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw


class GeneralizedLogistic(LMomentLaw):
    name = "generalized-logistic"
    title = "generalised logistic"
    code = 1

    def variate(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            log_probability = -np.exp(-u)
            return log_probability - np.log(-np.expm1(log_probability))

    def reduced(self, value: Array, parameters: Array) -> Array:
        with np.errstate(all="ignore"):
            return -np.log(np.logaddexp(0, -super().reduced(value, parameters)))

    def log_density(self, value: Array, parameters: Array) -> Array:
        _, sigma, xi = np.moveaxis(parameters, -1, 0)
        y = super().reduced(value, parameters)
        return -np.logaddexp(0, y) - np.logaddexp(0, -y) - xi * y - np.log(sigma)

    def matched(self, l1: Array, l2: Array, t3: Array) -> tuple[Array, Array, Array]:
        sinc = np.sinc(t3)
        tiny = np.abs(t3) < 1e-4  # There 1 - sinc cancels.
        shift = np.where(tiny, np.pi**2 / 6 * t3, (1 - sinc) / np.where(tiny, 1, t3))
        return l1 - l2 * shift, l2 * sinc, t3

    def has_moment(self, order: int, parameters: Array) -> Any:
        return order * np.abs(parameters[..., 2]) < 1
