"""Arrays that carry their exact first and second derivatives (forward differentiation).

The pair laws are short formulas with many derivatives; this lets each be written once. JAX would do
it too, at the price of a large dependency. Derivatives are held by name, and absent ones are 0.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

Terms = dict[Any, Any]


class Jet:
    __array_ufunc__ = None  # So that array * jet comes here.

    def __init__(self, value: Any, first: Terms | None = None, second: Terms | None = None) -> None:
        """`second` has each pair of names once, in sorted order."""
        self.value = value
        self.first = first or {}
        self.second = second or {}

    @classmethod
    def variable(cls, name: Hashable, value: Any) -> "Jet":
        return cls(value, {name: 1.0})

    def mapped(self, function: Callable[[Any], Any]) -> "Jet":
        """A linear map, such as indexing or a sum, of the value and all derivatives."""
        shape = np.shape(self.value)
        first = {k: function(np.broadcast_to(v, shape)) for k, v in self.first.items()}
        second = {k: function(np.broadcast_to(v, shape)) for k, v in self.second.items()}
        return Jet(function(self.value), first, second)

    def through(self, value: Any, slope: Any, bend: Any) -> "Jet":
        """A function of this, given its value and two derivatives."""
        second = _scaled(self.second, slope)
        for i, left in self.first.items():
            bent = bend * left
            for j, right in self.first.items():
                if i <= j:
                    _add(second, (i, j), bent * right)
        return Jet(value, _scaled(self.first, slope), second)

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        first = _summed(self.first, other.first)
        return Jet(self.value + other.value, first, _summed(self.second, other.second))

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, _scaled(self.first, other), _scaled(self.second, other))
        first = _summed(_scaled(self.first, other.value), _scaled(other.first, self.value))
        second = _summed(_scaled(self.second, other.value), _scaled(other.second, self.value))
        for i, left in self.first.items():
            for j, right in other.first.items():
                _add(second, (min(i, j), max(i, j)), left * right * (2.0 if i == j else 1.0))
        return Jet(self.value * other.value, first, second)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value - other, self.first, self.second)
        first = _less(self.first, other.first)
        return Jet(self.value - other.value, first, _less(self.second, other.second))

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "Jet":
        return self**-1.0 * other

    def __pow__(self, power: float) -> "Jet":
        value = self.value**power
        slope = power * value / self.value
        return self.through(value, slope, (power - 1) * slope / self.value)


def value_of(x: Any) -> Any:
    return x.value if isinstance(x, Jet) else x


def _unary(
    function: Callable[[Any], Any], derivatives: Callable[[Any, Any], tuple[Any, Any]]
) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        if not isinstance(x, Jet):
            return function(x)
        value = function(x.value)
        return x.through(value, *derivatives(x.value, value))

    return apply


def _log_ndtr(x: Any) -> Any:
    """scipy's own takes twice as long where it is not needed."""
    from scipy import special

    value = np.array(np.log(special.ndtr(np.maximum(x, -30.0))))
    if np.any(far := x < -30.0):
        value[far] = special.log_ndtr(np.asarray(x)[far])
    return value


def _log_ndtr_derivatives(x: Any, value: Any) -> tuple[Any, Any]:
    slope = np.exp(-0.5 * x * x - value - HALF_LOG_2PI)
    return slope, -slope * (x + slope)


def _softplus_slopes(x: Any, value: Any) -> tuple[Any, Any]:
    share = np.exp(x - value)
    return share, share - share * share


def _log_gamma(x: Any) -> Any:
    from scipy import special

    return special.gammaln(x)


def _log_gamma_derivatives(x: Any, _: Any) -> tuple[Any, Any]:
    from scipy import special

    return special.digamma(x), special.polygamma(1, x)


def _log1p_ratio(x: Any) -> Any:
    return np.where(x == 0, 1.0, np.log1p(x) / x)


def _log1p_ratio_derivatives(x: Any, value: Any) -> tuple[Any, Any]:
    small = np.abs(x) < 1e-3
    slope = (1 / (1 + x) - value) / x
    bend = np.where(small, 2 / 3 - 1.5 * x + 2.4 * x * x, -((1 + x) ** -2.0 + 2 * slope) / x)
    return np.where(small, -0.5 + x * (2 / 3 - 0.75 * x), slope), bend


HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
exp = _unary(np.exp, lambda x, value: (value, value))
expm1 = _unary(np.expm1, lambda x, value: (value + 1, value + 1))
log = _unary(np.log, lambda x, value: (1 / x, -1 / (x * x)))
log1p = _unary(np.log1p, lambda x, value: (1 / (1 + x), -((1 + x) ** -2.0)))
log1p_ratio = _unary(_log1p_ratio, _log1p_ratio_derivatives)
square = _unary(np.square, lambda x, value: (2 * x, 2.0))
sin = _unary(np.sin, lambda x, value: (np.cos(x), -value))
cos = _unary(np.cos, lambda x, value: (-np.sin(x), -value))
log_ndtr = _unary(_log_ndtr, _log_ndtr_derivatives)
log_gamma = _unary(_log_gamma, _log_gamma_derivatives)
softplus = _unary(lambda x: np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x))), _softplus_slopes)


def log_add(a: Any, b: Any) -> Any:
    """log(exp(a) + exp(b))."""
    return a + softplus(b - a)


def with_index(function: Callable[[Any, float], tuple[Any, Any, Any]], x: Any, index: Any) -> Any:
    """A special function, which gives its value and two derivatives in x, with an order or degree.

    Its derivatives in that index have no closed form, so they alone are central differences.
    """
    at = value_of(x)
    centre = float(value_of(index))
    middle = function(at, centre)
    result = x.through(*middle) if isinstance(x, Jet) else middle[0]
    if not isinstance(index, Jet):
        return result
    step = 1e-3 * centre
    below = function(at, centre - step)
    above = function(at, centre + step)
    bend = (above[0] - 2 * middle[0] + below[0]) / step**2
    by_index = index.through(0.0, (above[0] - below[0]) / (2 * step), bend)
    return result + by_index + (x - at) * (index - centre) * ((above[1] - below[1]) / (2 * step))


def _scaled(terms: Terms, factor: Any) -> Terms:
    return {key: term * factor for key, term in terms.items()}


def _add(terms: Terms, key: Any, term: Any) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _less(terms: Terms, other: Terms) -> Terms:
    return terms | {
        key: terms[key] - term if key in terms else -term for key, term in other.items()
    }


def _summed(first: Terms, second: Terms) -> Terms:
    total = dict(first)
    for key, term in second.items():
        _add(total, key, term)
    return total
