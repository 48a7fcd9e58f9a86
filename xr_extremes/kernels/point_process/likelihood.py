"""Minus the log-likelihood of the point process, with parameters that are linear in features.

An event adds log sigma + (1 + xi) u. Observed time adds the events that it should have had: its
years times exp(-u) at its threshold. Times that share their covariates and threshold are one
"state", so a century of days is 366 terms with a seasonal cycle, and 100 with a yearly trend.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array

_STRIP = 128  # Points are taken so many at a time into lines of a work array, where they vectorise.
_MU, _SCALE, _XI, _BY_MU, _BY_SCALE, _GRADIENT = range(6)
_HESSIAN = _GRADIENT + 3
_LINES = _HESSIAN + 9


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
        work = np.zeros(_LINES * _STRIP)
        for points, one_if_states in ((self.events, 0.0), (self.states, 1.0)):
            _add(points, one_if_states, self.design, self.bend, rows, theta, totals, work)
        return totals


@inlined
def _at(line: int, i: int) -> np.uint64:
    return np.uint64(line * _STRIP + i)


@inlined_sum
def _strip_terms(
    y: Array, w: Array, one_if_states: float, bend_mu: float, bend_scale: float, work: Array
) -> float:
    """Fill in the derivatives in the three predictors, and return the value."""
    value = 0.0
    for i in range(min(len(y), _STRIP)):
        log_sigma = work[_at(_SCALE, i)]
        xi = work[_at(_XI, i)]
        per_sigma = exp(-log_sigma)
        z = (y[i] - work[_at(_MU, i)]) * per_sigma
        # A threshold past the end of a bounded tail is no fault: that state just has no events.
        idle = (w[i] == 0.0) | ((w[i] < 0.0) & (xi < 0.0) & (1.0 + xi * z <= 0.0))
        z = 0.0 if idle else z
        weight = 0.0 if idle else w[i]
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        f, m, s, x, mm, ms, mx, ss, sx, xx = terms(z, weight, log_sigma, xi, per_xi, one_if_states)
        a = work[_at(_BY_MU, i)] * per_sigma
        b = work[_at(_BY_SCALE, i)]
        value += f if xi > -1.0 else math.inf
        work[_at(_GRADIENT, i)] = m * a
        work[_at(_GRADIENT + 1, i)] = s * b
        work[_at(_GRADIENT + 2, i)] = x
        work[_at(_HESSIAN, i)] = (mm * a + m * bend_mu) * a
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
        for first in range(0, sizes[row], _STRIP):
            last = min(first + _STRIP, sizes[row])
            n = last - first
            for i in range(n):
                work[_at(_MU, i)] = work[_at(_SCALE, i)] = work[_at(_XI, i)] = 0.0
                work[_at(_BY_MU, i)] = work[_at(_BY_SCALE, i)] = 1.0
            for j in range(len(owner)):
                feature = features[column[j], first:last]
                predictor = work[owner[j] * _STRIP : (owner[j] + 1) * _STRIP]
                coefficient = theta[k, j]
                for i in range(n):
                    predictor[i] += coefficient * feature[i]
            for i in range(n if log_mu else 0):
                work[_at(_BY_MU, i)] = exp(work[_at(_MU, i)] * bend_mu)
                work[_at(_MU, i)] = (work[_at(_BY_MU, i)] - 1.0) / bend_mu
            for i in range(0 if log_sigma else n):
                ratio = 1.0 + work[_at(_SCALE, i)]
                work[_at(_BY_SCALE, i)] = 1.0 / ratio
                work[_at(_SCALE, i)] = log(ratio) if ratio > 0.0 else math.nan
            y = values[row, first:last]
            w = weights[row, first:last]
            value[k] += _strip_terms(y, w, one_if_states, bend_mu, bend_scale, work)
            for a in range(len(owner)):
                feature = features[column[a], first:last]
                ones = features[0, first:last]
                gradient[k, a] += _product_sum(work, _GRADIENT + owner[a], feature, ones)
                for b in range(a + 1):
                    entry = _HESSIAN + 3 * max(owner[a], owner[b]) + min(owner[a], owner[b])
                    other = features[column[b], first:last]
                    hessian[k, a, b] += _product_sum(work, entry, feature, other)
                    hessian[k, b, a] = hessian[k, a, b]
