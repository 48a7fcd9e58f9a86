"""Minus the GEV log-likelihood with its gradient and Hessian in (mu, log sigma, xi).

With z = (y - mu)/sigma and u = log(1 + xi z)/xi, a value adds log sigma + (1 + xi) u + exp(-u),
times its weight. A negative weight marks a censored value, which adds the last term only.

Without that term it is the GPD's likelihood over the threshold mu, and the derivatives in mu are
those of a parameter that no Newton step moves. The loops multiply the term by `one_if_gev`, which
is 0 for the GPD, because they must have no branch to be vectorised.
"""

import math

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import LOG_2, atanh_remainder, exp, split
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array

Terms = tuple[float, float, float, float, float, float, float, float, float, float]


def derivatives(
    values: Array, weights: Array, rows: Array, theta: Array, is_gev: bool = True
) -> Derivatives:
    """Evaluate the samples `rows`, each at its own row of `theta`."""
    totals = np.empty(len(rows)), np.empty((len(rows), 3)), np.empty((len(rows), 3, 3))
    _derivatives(values, weights, rows, np.ascontiguousarray(theta), float(is_gev), totals)
    return totals


def scores(values: Array, weights: Array, theta: Array, is_gev: bool = True) -> Array:
    """The gradient that each value adds, as (sample, value, parameter)."""
    gradients = np.empty((*values.shape, 3))
    _scores(*map(np.ascontiguousarray, (values, weights, theta)), float(is_gev), gradients)
    return gradients


@inlined
def terms(
    z: float, weight: float, log_sigma: float, xi: float, per_xi: float, one_if_gev: float
) -> Terms:
    """One value's share: value, gradient and upper Hessian, with mu in units of sigma."""
    t = 1.0 + xi * z
    mantissa, power = split(t)
    both = 1.0 / (t * (mantissa + 1.0))
    p = both * (mantissa + 1.0)
    r = both * t
    s = (mantissa - 1.0) * r
    remainder = atanh_remainder(s * s)
    zp = z * p
    zr = z * r
    # Near t = 1 the division by xi is done in the algebra, so that nothing cancels.
    near = power == 0.0
    log_ratio = 2.0 + 2.0 * s * s * remainder
    u = zr * log_ratio if near else (power * LOG_2 + s * log_ratio) * per_xi
    u_x = -zr * (zp + 2.0 * s * zr * remainder) if near else (zp - u) * per_xi
    u_xx = zr * (zp * zp + 4.0 * zr * zr * remainder) if near else -(zp * zp + 2.0 * u_x) * per_xi

    density = weight if weight > 0.0 else 0.0
    tail = one_if_gev * abs(weight) * exp(-u)
    slope = density * (1.0 + xi) - tail
    value = density * (log_sigma + (1.0 + xi) * u) + tail
    mu_scale = (tail * z + slope) * p * p
    mu_xi = (slope * zp - tail * u_x - density) * p
    return (
        value if t > 0.0 else math.inf,
        -slope * p,
        density - slope * zp,
        density * u + slope * u_x,
        (tail - slope * xi) * p * p,
        mu_scale,
        mu_xi,
        z * mu_scale,
        z * mu_xi,
        (tail * u_x + 2.0 * density) * u_x + slope * u_xx,
    )


@inlined_sum
def sample_sums(
    values: Array,
    weights: Array,
    mu: float,
    log_sigma: float,
    xi: float,
    one_if_gev: float,
    gradients: Array | None = None,
) -> Terms:
    """`terms` summed over one sample. `gradients` gets each value's own, as (parameter, value)."""
    per_sigma = exp(-log_sigma)
    per_xi = 1.0 / xi if xi != 0.0 else 0.0
    f = m = s = x = mm = ms = mx = ss = sx = xx = 0.0
    for i in range(len(values)):
        add = terms((values[i] - mu) * per_sigma, weights[i], log_sigma, xi, per_xi, one_if_gev)
        f += add[0]
        m += add[1]
        s += add[2]
        x += add[3]
        mm += add[4]
        ms += add[5]
        mx += add[6]
        ss += add[7]
        sx += add[8]
        xx += add[9]
        if gradients is not None:
            gradients[0, i] = add[1] * per_sigma
            gradients[1, i] = add[2]
            gradients[2, i] = add[3]
    per_sigma *= one_if_gev
    mm = mm * per_sigma * per_sigma + (1.0 - one_if_gev)
    return f, m * per_sigma, s, x, mm, ms * per_sigma, mx * per_sigma, ss, sx, xx


@kernel
def _derivatives(
    values: Array, weights: Array, rows: Array, theta: Array, one_if_gev: float, totals: Derivatives
) -> None:
    value, gradient, hessian = totals
    for k in range(len(rows)):
        f, m, s, x, mm, ms, mx, ss, sx, xx = sample_sums(
            values[rows[k]], weights[rows[k]], theta[k, 0], theta[k, 1], theta[k, 2], one_if_gev
        )
        value[k] = f
        gradient[k, 0] = m
        gradient[k, 1] = s
        gradient[k, 2] = x
        hessian[k, 0, 0] = mm
        hessian[k, 0, 1] = hessian[k, 1, 0] = ms
        hessian[k, 0, 2] = hessian[k, 2, 0] = mx
        hessian[k, 1, 1] = ss
        hessian[k, 1, 2] = hessian[k, 2, 1] = sx
        hessian[k, 2, 2] = xx


@kernel
def _scores(
    values: Array, weights: Array, theta: Array, one_if_gev: float, gradients: Array
) -> None:
    for row in range(len(values)):
        mu = theta[row, 0]
        log_sigma = theta[row, 1]
        xi = theta[row, 2]
        per_sigma = exp(-log_sigma)
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        for i in range(values.shape[1]):
            z = (values[row, i] - mu) * per_sigma
            add = terms(z, weights[row, i], log_sigma, xi, per_xi, one_if_gev)
            gradients[row, i, 0] = add[1] * per_sigma * one_if_gev
            gradients[row, i, 1] = add[2]
            gradients[row, i, 2] = add[3]
