"""Laws that scipy lacks, as distributions of scipy's: here, the mirror images for lower tails."""

import functools
from typing import Any

import numpy as np
from scipy import stats

from xr_extremes.kernels.types import Array


@functools.cache
def scipy_form(name: str) -> Any:
    """A distribution by its name. One more word after an underscore makes it the mirror image."""
    if upper := name.rpartition("_")[0]:
        return _Mirrored(name=name, shapes=scipy_form(upper).shapes)
    return getattr(stats, name)


class _Mirrored(stats.rv_continuous):
    """Minus a variable that has the law `upper`."""

    @property
    def upper(self) -> Any:
        # Scipy copies a distribution by its name and little else.
        return scipy_form(self.name.rpartition("_")[0])

    def _argcheck(self, c: Array) -> Array:
        return np.isfinite(c)

    def _get_support(self, c: Array) -> tuple[Any, Any]:
        lower, upper = self.upper.support(c)
        return -upper, -lower

    def _pdf(self, x: Array, c: Array) -> Any:
        return self.upper.pdf(-x, c)

    def _logpdf(self, x: Array, c: Array) -> Any:
        return self.upper.logpdf(-x, c)

    def _cdf(self, x: Array, c: Array) -> Any:
        return self.upper.sf(-x, c)

    def _sf(self, x: Array, c: Array) -> Any:
        return self.upper.cdf(-x, c)

    def _ppf(self, q: Array, c: Array) -> Any:
        return -self.upper.isf(q, c)

    def _isf(self, q: Array, c: Array) -> Any:
        return -self.upper.ppf(q, c)

    def _stats(self, c: Array) -> tuple[Any, Any, Any, Any]:
        mean, variance, skewness, kurtosis = self.upper.stats(c, moments="mvsk")
        return -mean, variance, -skewness, kurtosis
