"""Student's distribution, for jets."""

import functools
from typing import Any

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.types import Array

_SPAN = 14.0  # In asinh(x).
_KNOTS = 4001


def log_density(x: Any, df: Any) -> Any:
    constant = jets.log_gamma((df + 1) / 2) - jets.log_gamma(df / 2) - 0.5 * jets.log(np.pi * df)
    return constant - (df + 1) / 2 * jets.log1p(jets.square(x) / df)


def log_cdf(x: Any, df: Any) -> Any:
    return jets.with_index(_log_cdf, x, df)


def from_log_survival(log_survival: Any, df: Any) -> Any:
    """The quantile; the probabilities are plain arrays."""
    from scipy import special

    return jets.with_index(
        lambda p, index: (-special.stdtrit(index, np.exp(p)), 0.0, 0.0), log_survival, df
    )


def _log_cdf(x: Array, df: float) -> tuple[Array, Array, Array]:
    """From a cubic table, because scipy's takes ten times as long. The tails go on as powers."""
    w = np.arcsinh(x)
    inside = np.clip(np.nan_to_num(w), -_SPAN, _SPAN * (1 - 1e-12))
    place = (inside + _SPAN) * ((_KNOTS - 1) / (2 * _SPAN))
    knot = place.astype(np.intp)
    t = place - knot
    c0, c1, c2, c3 = _table(df)
    value = c0[knot] + t * (c1[knot] + t * (c2[knot] + t * c3[knot]))
    if (np.abs(w) > _SPAN).any():
        value = value * np.exp(df * np.minimum(_SPAN - w, 0)) + df * np.minimum(w + _SPAN, 0)
    slope = np.exp(log_density(x, df) - value)
    return value, slope, -slope * (slope + (df + 1) * x / (df + x * x))


@functools.lru_cache(maxsize=16)
def _table(df: float) -> tuple[Array, ...]:
    from scipy import special

    w = np.linspace(-_SPAN, _SPAN, _KNOTS)
    x = np.sinh(w)
    density = log_density(np.sinh(w), df)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.log(special.stdtr(df, x))
        value = np.where(value > -600, value, density + np.log((df + x * x) / (df * np.abs(x))))
    slope = np.exp(density - value) * np.cosh(w) * (w[1] - w[0])
    rise = np.diff(value)
    square = 3 * rise - 2 * slope[:-1] - slope[1:]
    return value[:-1], slope[:-1], square, slope[:-1] + slope[1:] - 2 * rise
