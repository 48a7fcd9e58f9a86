"""The likelihood of `regression` when features change in time, so that each value has its own.

A design's columns past a pair's own features are its site's `timed` ones, (site, feature, sample).
Samples are taken a strip at a time into lines of one work array, where they vectorise.
"""

import math

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.types import Array

STRIP = 64
# Lines of the work array. Two for the slopes of the links, then the terms of the likelihood.
_MU = 0
_SCALE = 1
_XI = 2
_BY_MU = 3
_BY_SCALE = 4
_GRADIENT = 5
_HESSIAN = 8
LINES = 17


@inlined
def _at(line: int, i: int) -> np.uint64:
    return np.uint64(line * STRIP + i)


@inlined_sum
def _strip_terms(
    y: Array,
    w: Array,
    centre: float,
    scale: float,
    maxima: float,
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
        f, m, s, x, mm, ms, mx, ss, sx, xx = terms(
            z, w[i], unit + spread, xi, 1.0 / xi if xi != 0.0 else 0.0, maxima
        )
        a = work[_at(_BY_MU, i)] * per_sigma * maxima
        b = work[_at(_BY_SCALE, i)]
        value += f if xi > -1.0 else math.inf
        work[_at(_GRADIENT, i)] = m * a
        work[_at(_GRADIENT + 1, i)] = s * b
        work[_at(_GRADIENT + 2, i)] = x
        work[_at(_HESSIAN, i)] = (mm * a + m * bend_mu) * a + (1.0 - maxima)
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
    values: Array,
    weights: Array,
    starts: Array,
    site: Array,
    share: Array,
    features: Array,
    centre: Array,
    scale: Array,
    timed: Array,
    owner: Array,
    column: Array,
    log_mu: bool,
    log_sigma: bool,
    maxima: float,
    rows: Array,
    theta: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    scores: Array,
    own: Array,
    work: Array,
) -> None:
    """Add to `scores`, if it has room, and else to the gradient and Hessian."""
    # The width is STRIP. As a constant it would have LLVM unroll these loops and not vectorise
    # them.
    size = len(owner)
    fixed = features.shape[1]
    width = own.shape[1]
    for k in range(len(rows)):
        row = rows[k]
        bend_mu = scale[row] / centre[row] if log_mu else 0.0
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
                    line = own[j]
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
                    y, w, centre[row], scale[row], maxima, bend_mu, 0.0 if log_sigma else -1.0, work
                )
                for term in range(_GRADIENT, LINES if n < STRIP else 0):
                    for i in range(n, STRIP):
                        work[_at(term, i)] = 0.0
                for a in range(size):
                    if len(scores):
                        for i in range(n):
                            scores[k, a, first + i] += (
                                share[pair] * own[a, i] * work[_at(_GRADIENT + owner[a], i)]
                            )
                        continue
                    gradient[k, a] += share[pair] * _product_sum(
                        work, _GRADIENT + owner[a], own[a], own[0]
                    )
                    for b in range(a + 1):
                        entry = _HESSIAN + 3 * max(owner[a], owner[b]) + min(owner[a], owner[b])
                        hessian[k, a, b] += share[pair] * _product_sum(work, entry, own[a], own[b])
                        hessian[k, b, a] = hessian[k, a, b]
