"""The likelihood of `regression` when features change in time, so that each value has its own.

A design's columns past a pair's own features are its site's `timed` ones, (site, feature, sample).
Samples are taken a strip at a time into lines of one work array, where they vectorise.
"""

import math
from typing import Any

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.types import Array

STRIP = 64
# Lines of the work array. Two for the slopes of the links, then the terms of the likelihood.
_MU, _SCALE, _XI, _BY_MU, _BY_SCALE, _GRADIENT = range(6)
_HESSIAN = _GRADIENT + 3
LINES = _HESSIAN + 9


@inlined
def _at(line: int, i: int) -> np.uint64:
    return np.uint64(line * STRIP + i)


@inlined_sum
def _strip_terms(
    y: Array,
    w: Array,
    centre: float,
    scale: float,
    one_if_gev: float,
    bend_mu: float,
    bend_scale: float,
    work: Array,
) -> float:
    """Fill in the derivatives in the three predictors, and return the value."""
    value = 0.0
    unit = log(scale)
    per_scale = 1.0 / scale
    for i in range(min(len(y), STRIP)):
        spread = work[_at(_SCALE, i)]
        xi = work[_at(_XI, i)]
        per_sigma = exp(-spread)
        z = ((y[i] - centre) * per_scale - work[_at(_MU, i)]) * per_sigma
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        f, m, s, x, mm, ms, mx, ss, sx, xx = terms(z, w[i], unit + spread, xi, per_xi, one_if_gev)
        a = work[_at(_BY_MU, i)] * per_sigma * one_if_gev
        b = work[_at(_BY_SCALE, i)]
        value += f if xi > -1.0 else math.inf
        work[_at(_GRADIENT, i)] = m * a
        work[_at(_GRADIENT + 1, i)] = s * b
        work[_at(_GRADIENT + 2, i)] = x
        work[_at(_HESSIAN, i)] = (mm * a + m * bend_mu) * a + (1.0 - one_if_gev)
        work[_at(_HESSIAN + 3, i)] = ms * a * b
        work[_at(_HESSIAN + 6, i)] = mx * a
        work[_at(_HESSIAN + 4, i)] = (ss + s * bend_scale) * b * b
        work[_at(_HESSIAN + 7, i)] = sx * b
        work[_at(_HESSIAN + 8, i)] = xx
    return value


@inlined_sum
def _product_sum(work: Array, line: int, first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += work[_at(line, i)] * first[i] * second[i]
    return total


@kernel
def evaluate(
    regression: Any,
    one_if_gev: float,
    rows: Array,
    theta: Array,
    outputs: tuple[Array, ...],
    strip: Array,
    work: Array,
) -> None:
    """Add to the scores, if they have room, and else to the gradient and Hessian."""
    values, weights, starts, site, share, features, centre, scale = regression[:8]
    owner, column, log_mu, log_sigma = regression.design[:4]
    timed = regression.timed
    value, gradient, hessian, scores = outputs
    size = len(owner)
    fixed = features.shape[1]
    # This is STRIP. As a constant it would have LLVM unroll these loops and not vectorise them.
    width = strip.shape[1]
    for k in range(len(rows)):
        row = rows[k]
        bend_mu = scale[row] / centre[row] if log_mu else 0.0
        bend_scale = 0.0 if log_sigma else -1.0
        for pair in range(starts[row], starts[row + 1]):
            changing = timed[site[pair] if len(timed) > 1 else 0]
            for first in range(0, values.shape[1], STRIP):
                y = values[site[pair], first : first + STRIP]
                w = weights[site[pair], first : first + STRIP]
                n = len(y)
                for i in range(width):
                    work[_at(_MU, i)] = work[_at(_SCALE, i)] = work[_at(_XI, i)] = 0.0
                    work[_at(_BY_MU, i)] = work[_at(_BY_SCALE, i)] = 1.0
                for j in range(size):
                    line = strip[j]
                    coefficient = theta[k, j]
                    if column[j] < fixed:
                        constant = features[pair, column[j]]
                        for i in range(width):
                            line[i] = constant
                    else:
                        source = changing[column[j] - fixed, first : first + STRIP]
                        for i in range(n):
                            line[i] = source[i]
                    predictor = work[owner[j] * STRIP : (owner[j] + 1) * STRIP]
                    for i in range(width):
                        predictor[i] += coefficient * line[i]
                for i in range(n if log_mu else 0):
                    work[_at(_BY_MU, i)] = exp(work[_at(_MU, i)] * bend_mu)
                    work[_at(_MU, i)] = (work[_at(_BY_MU, i)] - 1.0) / bend_mu
                for i in range(0 if log_sigma else n):
                    ratio = 1.0 + work[_at(_SCALE, i)]
                    work[_at(_BY_SCALE, i)] = 1.0 / ratio
                    work[_at(_SCALE, i)] = log(ratio) if ratio > 0.0 else math.nan
                value[k] += share[pair] * _strip_terms(
                    y, w, centre[row], scale[row], one_if_gev, bend_mu, bend_scale, work
                )
                for term in range(_GRADIENT, LINES if n < STRIP else 0):
                    for i in range(n, STRIP):
                        work[_at(term, i)] = 0.0
                for a in range(size):
                    if len(scores):
                        for i in range(n):
                            slope = work[_at(_GRADIENT + owner[a], i)]
                            scores[k, a, first + i] += share[pair] * strip[a, i] * slope
                        continue
                    total = _product_sum(work, _GRADIENT + owner[a], strip[a], strip[0])
                    gradient[k, a] += share[pair] * total
                    for b in range(a + 1):
                        entry = _HESSIAN + 3 * max(owner[a], owner[b]) + min(owner[a], owner[b])
                        hessian[k, a, b] += share[pair] * _product_sum(
                            work, entry, strip[a], strip[b]
                        )
                        hessian[k, b, a] = hessian[k, a, b]
