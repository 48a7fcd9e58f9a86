"""A level's error, split by where it comes from.

The level is mu + sigma times a `Curve`. All here is in units of sigma, counted from mu.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.types import Array

SHAPES = (-0.85, 0.9)  # Past these the correction is that at the end.
DEGREE = 4  # Of its polynomials in the shape.
CONSTANT_TERMS = 3  # The first terms, which do not vanish in a long record.
_MOST_ERROR = 0.35  # Of the shape or the log-scale. Larger ones change the correction little.
_FEWEST_YEARS = 8
_LINEAR_ERRORS = 3.0  # Standard errors past which the pivot grows as their log.


class Errors(NamedTuple):
    """The Cholesky factor of the covariance of shape, log-scale and location, for each cell."""

    shape: Array
    scale_with_shape: Array
    location_with_shape: Array
    scale: Array  # If the shape were known.
    location_with_scale: Array
    location: Array  # If both were known.

    @classmethod
    def of(cls, covariance: Array, location_unit: Array | float, sigma: Array | float) -> "Errors":
        """From the covariance of (location, sigma, xi), in which any may be fixed."""
        shape = _root(covariance[:, 2, 2])
        scale_with_shape = _ratio(covariance[:, 1, 2] / sigma, shape)
        location_with_shape = _ratio(covariance[:, 0, 2] / location_unit, shape)
        scale = _root(covariance[:, 1, 1] / sigma / sigma - scale_with_shape**2)
        shared = (
            covariance[:, 0, 1] / sigma / location_unit - scale_with_shape * location_with_shape
        )
        location_with_scale = _ratio(shared, scale)
        explained = location_with_shape**2 + location_with_scale**2
        location = _root(covariance[:, 0, 0] / location_unit / location_unit - explained)
        return cls(
            shape, scale_with_shape, location_with_shape, scale, location_with_scale, location
        )

    @classmethod
    def nominal(cls, unit_covariance: ArrayLike, n: Array, fixed_shape: Array) -> "Errors":
        """Of about the right size, for estimates that have none. Calibration mends the rest."""
        size = 1 / np.sqrt(np.maximum(n, 1))
        errors = cls(*(part * size for part in cls.of(np.array([unit_covariance]), 1.0, 1.0)))
        return errors.with_shape_error(errors.shape * ~fixed_shape)

    def of_location(self) -> Array:
        return np.sqrt(self.location_with_shape**2 + self.location_with_scale**2 + self.location**2)

    def where(self, kept: Array, other: "Errors") -> "Errors":
        return Errors(*(np.where(kept, *parts) for parts in zip(self, other, strict=True)))

    def with_shape_error(self, error: Array) -> "Errors":
        """As if the shape were known this well."""
        factor = _ratio(error, self.shape)
        return self._replace(
            shape=error,
            scale_with_shape=self.scale_with_shape * factor,
            location_with_shape=self.location_with_shape * factor,
        )


class Pivot:
    """(truth - estimate)/standard error at one u, on scales that take out most of its skew."""

    def __init__(self, errors: Errors, curve: Curve, u: float, over_threshold: bool) -> None:
        """Over a threshold, the location's error is that of the log of the rate."""
        self.errors = errors
        self.variate = u
        self.estimate = curve.value(np.asarray(u))
        self.by_xi = curve.slope(u, self.estimate)
        self.second_shape = curve.second_shape
        self.by_location = by_location = 1 + curve.xi * self.estimate if over_threshold else 1.0
        from_shape = (
            errors.shape * self.by_xi
            + errors.scale_with_shape * self.estimate
            + errors.location_with_shape * by_location
        )
        from_scale = errors.scale * self.estimate + errors.location_with_scale * by_location
        from_location = errors.location * by_location
        error = np.sqrt(from_shape**2 + from_scale**2 + from_location**2) + 1e-300
        self.shares = (from_shape / error, from_scale / error, from_location / error)
        # Far out a level is wrong by a factor, unless the location's error is most of it.
        self._bend = 1.01 - self.shares[2] ** 2
        bent = self._bend * self.estimate
        self._centre = np.arcsinh(bent)
        self._unit = self._bend * error / np.sqrt(1 + bent * bent)

    def at(self, level: Array) -> Array:
        return compressed((np.arcsinh(self._bend * level) - self._centre) / self._unit)

    def level(self, pivot: Array, score: float) -> Array:
        """The inverse of `at`, for the quantile of this normal score.

        A covariance unlike any that was simulated can send a polynomial far off. So the level stays
        within what half as much error again, and a shape that many errors away, would give.
        """
        move = self._unit * _LINEAR_ERRORS * np.sinh(pivot / _LINEAR_ERRORS)
        most = score * (1.5 * self._unit + 0.7 * self.errors.shape * max(abs(self.variate), 1))
        return np.sinh(np.clip(self._centre + np.clip(move, -most, most), -200, 200)) / self._bend

    def terms(self, years: Array | None) -> Array:
        """What the pivot's quantiles depend on, as an Edgeworth series suggests: (term, cell)."""
        of_shape, of_scale, of_location = self.shares
        shape = _bounded(self.errors.shape)
        scale = _bounded(self.errors.scale)
        squared = of_shape * of_shape
        first = shape * of_shape
        terms = np.array(
            [
                np.ones(len(shape)),
                of_shape,
                squared,
                first,
                first * of_shape,
                first * squared,
                first * first,
                first * shape,
                shape * shape,
                shape * of_scale,
                shape * of_location,
                scale * of_shape,
                scale * of_scale,
                scale * of_location,
                scale * scale,
            ]
        )
        if (second := self.second_shape) is not None:
            sizes = (terms[0], shape, shape * shape)
            return np.vstack([terms, *(second**power * sizes for power in (1, 2, 3))])
        if years is None:
            return terms
        # A sandwich has an error of its own, and more so where one year's storm is many values.
        few = 1 / np.sqrt(np.maximum(years, _FEWEST_YEARS))
        factors = (few, few * of_shape, of_shape, squared, first, first * of_shape, shape, scale)
        return np.vstack([terms, few * np.array(factors)])


def compressed(errors: Array) -> Array:
    return _LINEAR_ERRORS * np.arcsinh(errors / _LINEAR_ERRORS)


def shape_place(xi: Array) -> Array:
    """From -1 to 1."""
    lowest, highest = SHAPES
    return np.clip((2 * xi - lowest - highest) / (highest - lowest), -1, 1)


def _bounded(error: Array) -> Array:
    return _MOST_ERROR * np.tanh(error / _MOST_ERROR)


def _root(variance: Array) -> Array:
    return np.sqrt(np.maximum(variance, 0))


def _ratio(covariance: Array, error: Array) -> Array:
    return covariance / np.where(error > 0, error, np.inf)
