"""The pair density of the extremal-t and Schlather laws, compiled. `laws` has it in general.

With T the log of Student's distribution function at y1 or y2, the two-event term has the log
T1 + T2 - x1 - x2. Derivatives in the gap are exact, and those in the degrees are differences.
"""

import functools
import math
from typing import Any

import numpy as np

from xr_extremes.kernels import jets, student
from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.types import Array

_LONGEST_LEAN = 300.0  # The square of its exponential is still a float.


def log_density(gap: Any, df: Any, x: Array, one: Array, two: Array) -> Any:
    """Of the pairs of rows of x, as (pair, year). `gap` and `df` may be jets."""
    return jets.with_index(functools.partial(_at_degrees, x[one], x[two]), gap, df)


def _at_degrees(x1: Array, x2: Array, gap: Array, df: float) -> tuple[Array, Array, Array]:
    value, slope, bend = np.empty((3, *x1.shape))
    gaps = np.repeat(np.asarray(gap, float), x1.shape[1])
    y, log_cdf = np.empty((2, 2, x1.size))
    flat = (x1.ravel(), x2.ravel(), gaps)
    _arguments(*flat, df, y[0], y[1])
    student.fill_log_cdf(y.ravel(), df + 1, log_cdf.ravel())
    constant = float(student.log_density(0.0, df + 1))
    _log_density(*flat, df, constant, y, log_cdf, value.ravel(), slope.ravel(), bend.ravel())
    return value, slope, bend


@kernel
def _arguments(x1: Array, x2: Array, gap: Array, df: float, y1: Array, y2: Array) -> None:
    for i in range(len(gap)):
        lean = (x2[i] - x1[i]) * (1.0 / df)
        lean = _LONGEST_LEAN if lean > _LONGEST_LEAN else lean
        rise = exp(lean if lean > -_LONGEST_LEAN else -_LONGEST_LEAN)
        b = math.sqrt((df + 1.0) / (gap[i] * (2.0 - gap[i])))
        y1[i] = b * (rise - 1.0 + gap[i])
        y2[i] = b * (1.0 / rise - 1.0 + gap[i])


@inlined
def _side(
    y: float, log_cdf: float, b: float, beta: float, beta_1: float, m: float, constant: float
) -> tuple[float, float, float, float, float]:
    """Two derivatives of T in the gap; then Student's log density with two of its own."""
    y_1 = beta * y + b
    y_2 = beta_1 * y + beta * (y_1 + b)
    per_width = 1.0 / (m + y * y)
    pull = (m + 1.0) * y * per_width
    density = constant - 0.5 * (m + 1.0) * log(1.0 + y * y * (1.0 / m))
    hazard = exp(density - log_cdf)
    pull_slope = (m + 1.0) * (2.0 * m * per_width - 1.0) * per_width
    bend = hazard * (y_2 - (hazard + pull) * y_1 * y_1)
    return hazard * y_1, bend, density, -pull * y_1, -pull * y_2 - pull_slope * y_1 * y_1


@kernel
def _log_density(
    x1: Array,
    x2: Array,
    gap: Array,
    df: float,
    constant: float,
    y: Array,
    log_cdf: Array,
    value: Array,
    slope: Array,
    bend: Array,
) -> None:
    m = df + 1.0
    for i in range(len(gap)):
        per_spread = 1.0 / (gap[i] * (2.0 - gap[i]))
        b = math.sqrt(m * per_spread)
        beta = (gap[i] - 1.0) * per_spread  # The slope of log b.
        beta_1 = per_spread + 2.0 * beta * beta
        t1, u1, density, joint_1, joint_2 = _side(
            y[0, i], log_cdf[0, i], b, beta, beta_1, m, constant
        )
        t2, u2, _, _, _ = _side(y[1, i], log_cdf[1, i], b, beta, beta_1, m, constant)
        first = log_cdf[0, i] - x1[i]
        second = log_cdf[1, i] - x2[i]
        joint = density + (x2[i] - x1[i]) * (1.0 / df) + log(b * (1.0 / df)) - x1[i]
        lead = joint - first - second
        lesser = exp(-abs(lead))
        share = (1.0 if lead > 0.0 else lesser) / (1.0 + lesser)  # That of the one-event term.
        lead_1 = joint_1 + beta - t1 - t2
        p1 = exp(first)
        p2 = exp(second)
        value[i] = (joint if lead > 0.0 else first + second) + log(1.0 + lesser) - p1 - p2
        slope[i] = t1 + t2 + share * lead_1 - p1 * t1 - p2 * t2
        mixed = u1 + u2 + share * (joint_2 + beta_1 - u1 - u2 + (1.0 - share) * lead_1 * lead_1)
        bend[i] = mixed - p1 * (u1 + t1 * t1) - p2 * (u2 + t2 * t2)
