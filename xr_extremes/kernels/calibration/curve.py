"""A fitted law's quantiles, in units of its scale and counted from its location."""

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.lmoments import kappa, pearson
from xr_extremes.kernels.types import Array

SKEW_PER_SHAPE = 4.0  # It brings Pearson III's skews into the range of the other laws' shapes.


class Curve:
    """growth(u, xi), for each cell. Variates broadcast against the cells, which come last."""

    second_shape: Array | None = None  # From -1 to 1, for a law that has one.

    def __init__(self, xi: Array) -> None:
        self.xi = xi

    def value(self, u: Array) -> Array:
        return growth(u, self.xi)

    def slope(self, u: float, value: Array) -> Array:
        """In the shape."""
        xi = self.xi
        tiny = np.abs(xi) < 1e-5  # There it cancels.
        slope = (u + value * (u * xi - 1)) / np.where(tiny, 1, xi)
        return np.where(tiny, u * u * (0.5 + u * xi / 3), slope)

    def share(self, u: Array, left: Array, right: Array) -> Array:
        """How much of its rise between two variates the curve has made at u."""
        return growth(u - left, self.xi) / growth(right - left, self.xi)


class _OtherCurve(Curve):
    def share(self, u: Array, left: Array, right: Array) -> Array:
        start = self.value(left)
        rise = self.value(right) - start
        flat = np.clip((u - left) / (right - left), 0, 1)
        return np.where(rise < 1e-9, flat, (self.value(u) - start) / rise)


class PearsonCurve(_OtherCurve):
    """At normal quantiles."""

    def value(self, u: Array) -> Array:
        return pearson.frequency_factor(u, SKEW_PER_SHAPE * self.xi)

    def slope(self, u: float, value: Array) -> Array:
        return (PearsonCurve(self.xi + 0.01).value(np.asarray(u)) - value) / 0.01


class KappaCurve(_OtherCurve):
    """At Gumbel's variates, in the frame of the GEV that has the same first three L-moments."""

    def __init__(self, parameters: Array, gev: Array) -> None:
        super().__init__(gev[:, 2])
        self.parameters = parameters
        self.gev = gev
        self.second_shape = np.tanh(parameters[:, 3] / 1.5)

    def value(self, u: Array) -> Array:
        mu, sigma, xi, h = self.parameters.T
        return (mu - self.gev[:, 0] + sigma * growth(kappa.variate(u, h), xi)) / self.gev[:, 1]

    def slope(self, u: float, value: Array) -> Array:
        return super().slope(u, growth(np.asarray(u), self.xi))
