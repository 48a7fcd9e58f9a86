"""The GEV and Gumbel's law as `fit_distribution` fits them, with years of zero if there are any."""

from typing import Any

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.lmoments import theta_at_shape
from xr_extremes.kernels.lmoments.shapes import inverse_of
from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.gev import GEV


class GeneralizedExtremeValue(LMomentLaw):
    name = "generalized-extreme-value"
    title = "GEV"
    code = 3

    @property
    def family(self) -> str:
        return GEV.name

    def log_density(self, value: Array, parameters: Array) -> Array:
        _, sigma, xi = np.moveaxis(parameters, -1, 0)
        u = self.reduced(value, parameters)
        return -np.exp(-u) - (1 + xi) * u - np.log(sigma)

    def matched(self, l1: Array, l2: Array, t3: Array) -> tuple[Array, Array, Array]:
        xi = inverse_of(_skewness, -5.5, 1.0)(t3) if self.has_shape else 0 * t3
        location, log_scale, _ = np.moveaxis(theta_at_shape(np.zeros(()), xi), -1, 0)
        return l1 + l2 * location, l2 * np.exp(log_scale), xi

    def has_moment(self, order: int, parameters: Array) -> Any:
        return order * parameters[..., 2] < 1

    def frozen_without_zeros(self, location: Array, scale: Array, *shapes: Any, lower: bool) -> Any:
        return GEV.frozen(location, scale, *shapes, lower=lower)


class Gumbel(GeneralizedExtremeValue):
    name = "gumbel"
    title = "Gumbel"
    code = 4
    has_shape = False

    @property
    def family(self) -> str:
        return self.name


def _skewness(xi: Array) -> Array:
    return 2 * growth(np.log(3.0), xi) / growth(np.log(2.0), xi) - 3
