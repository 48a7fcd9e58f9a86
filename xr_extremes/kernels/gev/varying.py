"""The likelihood of `regression` when features change in time, so that each value has its own.

A design's columns past a pair's own features are its site's `timed` ones, (site, feature, sample).
Samples are taken a strip at a time into lines of one work array, where they vectorise.
"""

import math
from typing import Any

from xr_extremes.kernels.compile import inlined_sum, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.gev.strips import (
    BY_MU,
    BY_SCALE,
    GRADIENT,
    HESSIAN,
    LINES,
    MU,
    SCALE,
    STRIP,
    XI,
    at,
    product_sum,
)
from xr_extremes.kernels.types import Array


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
        spread = work[at(SCALE, i)]
        xi = work[at(XI, i)]
        per_sigma = exp(-spread)
        z = ((y[i] - centre) * per_scale - work[at(MU, i)]) * per_sigma
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        f, m, s, x, mm, ms, mx, ss, sx, xx = terms(z, w[i], unit + spread, xi, per_xi, one_if_gev)
        a = work[at(BY_MU, i)] * per_sigma * one_if_gev
        b = work[at(BY_SCALE, i)]
        value += f if xi > -1.0 else math.inf
        work[at(GRADIENT, i)] = m * a
        work[at(GRADIENT + 1, i)] = s * b
        work[at(GRADIENT + 2, i)] = x
        work[at(HESSIAN, i)] = (mm * a + m * bend_mu) * a + (1.0 - one_if_gev)
        work[at(HESSIAN + 3, i)] = ms * a * b
        work[at(HESSIAN + 6, i)] = mx * a
        work[at(HESSIAN + 4, i)] = (ss + s * bend_scale) * b * b
        work[at(HESSIAN + 7, i)] = sx * b
        work[at(HESSIAN + 8, i)] = xx
    return value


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
                    work[at(MU, i)] = work[at(SCALE, i)] = work[at(XI, i)] = 0.0
                    work[at(BY_MU, i)] = work[at(BY_SCALE, i)] = 1.0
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
                    work[at(BY_MU, i)] = exp(work[at(MU, i)] * bend_mu)
                    work[at(MU, i)] = (work[at(BY_MU, i)] - 1.0) / bend_mu
                for i in range(0 if log_sigma else n):
                    ratio = 1.0 + work[at(SCALE, i)]
                    work[at(BY_SCALE, i)] = 1.0 / ratio
                    work[at(SCALE, i)] = log(ratio) if ratio > 0.0 else math.nan
                value[k] += share[pair] * _strip_terms(
                    y, w, centre[row], scale[row], one_if_gev, bend_mu, bend_scale, work
                )
                for term in range(GRADIENT, LINES if n < STRIP else 0):
                    for i in range(n, STRIP):
                        work[at(term, i)] = 0.0
                for a in range(size):
                    if len(scores):
                        for i in range(n):
                            slope = work[at(GRADIENT + owner[a], i)]
                            scores[k, a, first + i] += share[pair] * strip[a, i] * slope
                        continue
                    total = product_sum(work, GRADIENT + owner[a], strip[a], strip[0])
                    gradient[k, a] += share[pair] * total
                    for b in range(a + 1):
                        entry = HESSIAN + 3 * max(owner[a], owner[b]) + min(owner[a], owner[b])
                        hessian[k, a, b] += share[pair] * product_sum(
                            work, entry, strip[a], strip[b]
                        )
                        hessian[k, b, a] = hessian[k, a, b]
