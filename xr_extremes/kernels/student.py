"""Student's distribution, for jets."""

import functools
import math
from typing import Any

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.elementary import log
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


def fill_log_cdf(x: Array, df: float, result: Array) -> None:
    """From a cubic table, because scipy's takes ten times as long. The tails go on as powers."""
    _inverse_sinh(x, result)
    _look_up(_table(df), df, result)


@kernel
def _inverse_sinh(x: Array, result: Array) -> None:
    for i in range(len(x)):
        size = abs(x[i])
        w = log(size + math.sqrt(size * size + 1.0) if size < 1e100 else 2.0 * size)
        result[i] = w if x[i] > 0.0 else -w if x[i] <= 0.0 else math.nan


@kernel
def _look_up(table: Array, df: float, values: Array) -> None:
    for i in range(len(values)):
        w = values[i]
        inside = min(w, _SPAN * (1 - 1e-12)) if w > -_SPAN else -_SPAN
        place = (inside + _SPAN) * ((_KNOTS - 1) / (2 * _SPAN))
        knot = np.uint64(np.int64(place))
        t = place - np.int64(place)
        value = table[knot, 0] + t * (table[knot, 1] + t * (table[knot, 2] + t * table[knot, 3]))
        if not abs(w) <= _SPAN:
            value = value * math.exp(df * (_SPAN - w)) if w > 0.0 else value + df * (w + _SPAN)
        values[i] = value


def _log_cdf(x: Array, df: float) -> tuple[Array, Array, Array]:
    value = np.empty(np.shape(x))
    fill_log_cdf(np.array(x, float).ravel(), df, value.reshape(-1))
    slope = np.exp(log_density(x, df) - value)
    return value, slope, -slope * (slope + (df + 1) * x / (df + x * x))


@functools.lru_cache(maxsize=16)
def _table(df: float) -> Array:
    from scipy import special

    w = np.linspace(-_SPAN, _SPAN, _KNOTS)
    x = np.sinh(w)
    density = log_density(np.sinh(w), df)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = special.stdtr(df, x[: _KNOTS // 2 + 1])
        value = np.concatenate([np.log(left), np.log1p(-left[-2::-1])])
        value = np.where(value > -600, value, density + np.log((df + x * x) / (df * np.abs(x))))
    slope = np.exp(density - value) * np.cosh(w) * (w[1] - w[0])
    rise = np.diff(value)
    square = 3 * rise - 2 * slope[:-1] - slope[1:]
    return np.column_stack([value[:-1], slope[:-1], square, slope[:-1] + slope[1:] - 2 * rise])
