"""The GEV of minima as a scipy distribution, which scipy lacks."""

from typing import Any

import numpy as np
from scipy.stats import genextreme, rv_continuous

from xr_extremes.kernels.types import Array


class _Minima(rv_continuous):
    """Minus a ``genextreme`` variable."""

    def _argcheck(self, c: Array) -> Array:
        return np.isfinite(c)

    def _get_support(self, c: Array) -> tuple[Any, Any]:
        lower, upper = genextreme.support(c)
        return -upper, -lower

    def _pdf(self, x: Array, c: Array) -> Any:
        return genextreme.pdf(-x, c)

    def _logpdf(self, x: Array, c: Array) -> Any:
        return genextreme.logpdf(-x, c)

    def _cdf(self, x: Array, c: Array) -> Any:
        return genextreme.sf(-x, c)

    def _sf(self, x: Array, c: Array) -> Any:
        return genextreme.cdf(-x, c)

    def _ppf(self, q: Array, c: Array) -> Any:
        return -genextreme.isf(q, c)

    def _isf(self, q: Array, c: Array) -> Any:
        return -genextreme.ppf(q, c)

    def _stats(self, c: Array) -> tuple[Any, Any, Any, Any]:
        mean, variance, skewness, kurtosis = genextreme.stats(c, moments="mvsk")
        return -mean, variance, -skewness, kurtosis


genextreme_minima = _Minima(name="genextreme_minima", shapes="c")
