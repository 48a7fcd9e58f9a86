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
