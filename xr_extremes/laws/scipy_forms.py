"""The laws that scipy lacks, and the mirror images for lower tails, as distributions of scipy's."""

import functools
from typing import Any

import numpy as np
from scipy import integrate, stats

from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import LAWS


@functools.cache
def scipy_form(name: str) -> Any:
    """A distribution by its name. One more word after an underscore makes it the mirror image."""
    if upper := name.rpartition("_")[0]:
        return _Mirrored(name=name, shapes=scipy_form(upper).shapes)
    if name in LAWS:
        return _FromLaw(name=name, shapes=", ".join(LAWS[name].parameters[2:]) or None)
    return getattr(stats, name)


@functools.cache
def whole_form(name: str, lower: bool) -> Any:
    """A law with years of zero. All parameters are shapes, and the last is their share, or -1."""
    shapes = ", ".join([*LAWS[name].parameters, "zero_probability"])
    return _WithZeros(name=f"{name}_{'minima' if lower else 'maxima'}", shapes=shapes)


class _FromLaw(stats.rv_continuous):
    """The law of its name, with location 0 and scale 1."""

    def _at(self, method: str, x: Any, shapes: tuple[Array, ...]) -> Array:
        parameters = np.stack(np.broadcast_arrays(0.0, 1.0, *shapes), axis=-1)
        with np.errstate(all="ignore"):
            return getattr(LAWS[self.name], method)(x, parameters)

    def _argcheck(self, *shapes: Array) -> Any:
        return np.isfinite(sum(shapes))

    def _get_support(self, *shapes: Array) -> tuple[Any, Any]:
        return self._at("quantile", -np.inf, shapes), self._at("quantile", np.inf, shapes)

    def _logpdf(self, x: Array, *shapes: Array) -> Array:
        return np.nan_to_num(self._at("log_density", x, shapes), nan=-np.inf, neginf=-np.inf)

    def _pdf(self, x: Array, *shapes: Array) -> Array:
        return np.exp(self._logpdf(x, *shapes))

    def _cdf(self, x: Array, *shapes: Array) -> Array:
        return np.exp(-np.exp(-self._at("reduced", x, shapes)))

    def _sf(self, x: Array, *shapes: Array) -> Array:
        return -np.expm1(-np.exp(-self._at("reduced", x, shapes)))

    def _ppf(self, q: Array, *shapes: Array) -> Array:
        return self._at("quantile", -np.log(-np.log(q)), shapes)

    def _isf(self, q: Array, *shapes: Array) -> Array:
        return self._at("quantile", -np.log(-np.log1p(-q)), shapes)

    def _munp(self, order: int, *shapes: Array) -> Any:
        return np.vectorize(self._moment, otypes=[float])(order, *shapes)

    def _moment(self, order: int, *shapes: Any) -> float:
        """Scipy's own integral would give a finite number for a moment that does not exist."""
        if not self._at("has_moment", order, shapes):
            return np.nan
        return integrate.quad(lambda q: self._ppf(q, *shapes) ** order, 0, 1, limit=200)[0]


class _WithZeros(_FromLaw):
    """Its density is that of the other years, and so sums to less than 1."""

    @property
    def law(self) -> Any:
        return LAWS[self.name.rpartition("_")[0]]

    @property
    def sign(self) -> Array:
        return np.array(-1 if self.name.endswith("minima") else 1)

    def _cells(self, shapes: tuple[Array, ...]) -> dict[str, Array]:
        *parameters, share = np.broadcast_arrays(*shapes)
        cells = dict(zip(self.law.parameters, parameters, strict=True), sign=self.sign)
        return cells | {"zero_probability": np.where(share < 0, np.nan, share)}

    def _at(self, method: str, x: Any, shapes: tuple[Array, ...]) -> Array:
        with np.errstate(all="ignore"):
            return getattr(self.law, method)(x, self.law.parameters_in(self._cells(shapes)))

    def _get_support(self, *shapes: Array) -> tuple[Any, Any]:
        # Scipy gives its lower end no probability.
        return np.nextafter(self._ppf(np.array(0.0), *shapes), -np.inf), self._isf(0.0, *shapes)

    def _logpdf(self, x: Array, *shapes: Array) -> Array:
        return super()._logpdf(self.sign * x, *shapes) + np.log1p(-np.maximum(shapes[-1], 0))

    def _log_milder(self, x: Array, shapes: tuple[Array, ...]) -> Array:
        with np.errstate(all="ignore"):
            return -np.exp(-self.law.reduced_of(self._cells(shapes), x, float(self.sign < 0)))

    def _cdf(self, x: Array, *shapes: Array) -> Array:
        milder = self._log_milder(x, shapes)
        return np.exp(milder) if self.sign > 0 else -np.expm1(milder)

    def _sf(self, x: Array, *shapes: Array) -> Array:
        milder = self._log_milder(x, shapes)
        return -np.expm1(milder) if self.sign > 0 else np.exp(milder)

    def _quantile(self, q: Any, shapes: tuple[Array, ...], of_milder: Any) -> Array:
        with np.errstate(all="ignore"):
            log_milder = np.log(q) if of_milder else np.log1p(-q)
            return self.law.from_frechet(self._cells(shapes), 1 / np.abs(log_milder))

    def _ppf(self, q: Array, *shapes: Array) -> Array:
        return self._quantile(q, shapes, self.sign > 0)

    def _isf(self, q: Any, *shapes: Array) -> Array:
        return self._quantile(q, shapes, self.sign < 0)


class _Mirrored(stats.rv_continuous):
    """Minus a variable that has the law `upper`."""

    @property
    def upper(self) -> Any:
        # Scipy copies a distribution by its name and little else.
        return scipy_form(self.name.rpartition("_")[0])

    def _argcheck(self, *shapes: Array) -> Any:
        return np.isfinite(sum(shapes))

    def _get_support(self, *shapes: Array) -> tuple[Any, Any]:
        lower, upper = self.upper.support(*shapes)
        return -upper, -lower

    def _pdf(self, x: Array, *shapes: Array) -> Any:
        return self.upper.pdf(-x, *shapes)

    def _logpdf(self, x: Array, *shapes: Array) -> Any:
        return self.upper.logpdf(-x, *shapes)

    def _cdf(self, x: Array, *shapes: Array) -> Any:
        return self.upper.sf(-x, *shapes)

    def _sf(self, x: Array, *shapes: Array) -> Any:
        return self.upper.cdf(-x, *shapes)

    def _ppf(self, q: Array, *shapes: Array) -> Any:
        return -self.upper.isf(q, *shapes)

    def _isf(self, q: Array, *shapes: Array) -> Any:
        return -self.upper.ppf(q, *shapes)

    def _stats(self, *shapes: Array) -> tuple[Any, Any, Any, Any]:
        mean, variance, skewness, kurtosis = self.upper.stats(*shapes, moments="mvsk")
        return -mean, variance, -skewness, kurtosis


def whole_year_form(law: Any, cells: Any) -> Any:
    """The annual extreme of one cell of a seasonal point process, frozen."""
    form = type("WholeYear", (_WholeYear,), {"law": law, "cells": cells})
    return form(name="annual_extreme")()


class _WholeYear(stats.rv_continuous):
    law: Any
    cells: Any

    def _cdf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            rate = 1 / self.law.to_frechet(self.cells, np.asarray(x)[..., None])[..., 0]
        return np.exp(-rate) if self.cells["sign"] > 0 else -np.expm1(-rate)

    def _pdf(self, x: Array) -> Array:
        return self.law.density(self.cells, np.asarray(x)[..., None])[..., 0]

    def _ppf(self, q: Array) -> Array:
        rate = -np.log(q) if self.cells["sign"] > 0 else -np.log1p(-q)
        return self.law.from_frechet(self.cells, 1 / np.asarray(rate)[..., None])[..., 0]
