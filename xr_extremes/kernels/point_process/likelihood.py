"""Minus the log-likelihood of the point process, with parameters that are linear in features.

An event adds log sigma + (1 + xi) u. Observed time adds the events that it should have had: its
years times exp(-u) at its threshold. Times that share their covariates and threshold are one
"state", so a century of days is 366 terms with a seasonal cycle, and 100 with a yearly trend.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined_sum, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.gev.regression import Design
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
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array


class Points(NamedTuple):
    """The events of each row, or its states. Values are counted from the start's mu, in sigmas."""

    values: Array
    weights: Array  # 1 for an event; for a state, minus its years.
    features: Array  # (row or 1, feature, point). The first feature is 1.
    sizes: Array


class Likelihood(NamedTuple):
    """Coefficients are standardised, as in `Regression`: at 0, mu is 0 and sigma is 1."""

    events: Points
    states: Points
    design: Design
    bend: Array  # With a log link for mu, the start's sigma over its mu.

    def derivatives(self, rows: Array, theta: Array) -> Derivatives:
        count, size = theta.shape
        totals = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        theta = np.ascontiguousarray(theta)
        work = np.zeros(LINES * STRIP)
        for points, one_if_states in ((self.events, 0.0), (self.states, 1.0)):
            _add(points, one_if_states, self.design, self.bend, rows, theta, totals, work)
        return totals


@inlined_sum
def _strip_terms(
    y: Array, w: Array, one_if_states: float, bend_mu: float, bend_scale: float, work: Array
) -> float:
    """Fill in the derivatives in the three predictors, and return the value."""
    value = 0.0
    for i in range(min(len(y), STRIP)):
        log_sigma = work[at(SCALE, i)]
        xi = work[at(XI, i)]
        per_sigma = exp(-log_sigma)
        z = (y[i] - work[at(MU, i)]) * per_sigma
        # A threshold past the end of a bounded tail is no fault: that state just has no events.
        idle = (w[i] == 0.0) | ((w[i] < 0.0) & (xi < 0.0) & (1.0 + xi * z <= 0.0))
        z = 0.0 if idle else z
        weight = 0.0 if idle else w[i]
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        f, m, s, x, mm, ms, mx, ss, sx, xx = terms(z, weight, log_sigma, xi, per_xi, one_if_states)
        a = work[at(BY_MU, i)] * per_sigma
        b = work[at(BY_SCALE, i)]
        value += f if xi > -1.0 else math.inf
        work[at(GRADIENT, i)] = m * a
        work[at(GRADIENT + 1, i)] = s * b
        work[at(GRADIENT + 2, i)] = x
        work[at(HESSIAN, i)] = (mm * a + m * bend_mu) * a
        work[at(HESSIAN + 3, i)] = ms * a * b
        work[at(HESSIAN + 6, i)] = mx * a
        work[at(HESSIAN + 4, i)] = (ss + s * bend_scale) * b * b
        work[at(HESSIAN + 7, i)] = sx * b
        work[at(HESSIAN + 8, i)] = xx
    return value


@kernel
def _add(
    points: Points,
    one_if_states: float,
    design: Design,
    bend: Array,
    rows: Array,
    theta: Array,
    totals: Derivatives,
    work: Array,
) -> None:
    values, weights, all_features, sizes = points
    owner, column, log_mu, log_sigma = design[:4]
    value, gradient, hessian = totals
    for k in range(len(rows)):
        row = rows[k]
        features = all_features[row if len(all_features) > 1 else 0]
        bend_mu = bend[row] if log_mu else 0.0
        bend_scale = 0.0 if log_sigma else -1.0
        for first in range(0, sizes[row], STRIP):
            last = min(first + STRIP, sizes[row])
            n = last - first
            for i in range(n):
                work[at(MU, i)] = work[at(SCALE, i)] = work[at(XI, i)] = 0.0
                work[at(BY_MU, i)] = work[at(BY_SCALE, i)] = 1.0
            for j in range(len(owner)):
                feature = features[column[j], first:last]
                predictor = work[owner[j] * STRIP : (owner[j] + 1) * STRIP]
                coefficient = theta[k, j]
                for i in range(n):
                    predictor[i] += coefficient * feature[i]
            for i in range(n if log_mu else 0):
                work[at(BY_MU, i)] = exp(work[at(MU, i)] * bend_mu)
                work[at(MU, i)] = (work[at(BY_MU, i)] - 1.0) / bend_mu
            for i in range(0 if log_sigma else n):
                ratio = 1.0 + work[at(SCALE, i)]
                work[at(BY_SCALE, i)] = 1.0 / ratio
                work[at(SCALE, i)] = log(ratio) if ratio > 0.0 else math.nan
            y = values[row, first:last]
            w = weights[row, first:last]
            value[k] += _strip_terms(y, w, one_if_states, bend_mu, bend_scale, work)
            for a in range(len(owner)):
                feature = features[column[a], first:last]
                ones = features[0, first:last]
                gradient[k, a] += product_sum(work, GRADIENT + owner[a], feature, ones)
                for b in range(a + 1):
                    entry = HESSIAN + 3 * max(owner[a], owner[b]) + min(owner[a], owner[b])
                    other = features[column[b], first:last]
                    hessian[k, a, b] += product_sum(work, entry, feature, other)
                    hessian[k, b, a] = hessian[k, a, b]
