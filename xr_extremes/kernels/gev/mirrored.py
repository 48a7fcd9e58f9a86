"""The GEV and GPD of lower tails as scipy distributions, which scipy lacks."""

from typing import Any

import numpy as np
from scipy.stats import genextreme, genpareto, rv_continuous

from xr_extremes.kernels.types import Array


class _Minima(rv_continuous):
    """Minus a variable that has the law `upper`."""

    upper: Any = genextreme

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


class _Deficits(_Minima):
    upper = genpareto


genpareto_deficits = _Deficits(name="genpareto_deficits", shapes="c")
genextreme_minima = _Minima(name="genextreme_minima", shapes="c")
