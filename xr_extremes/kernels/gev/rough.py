"""The first Newton steps of a GEV fit, in single precision, which is three times as quick.

They only move the start. The search in double precision then mostly needs one evaluation, and it
alone decides the result. The formulas and their names are those of `likelihood`.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined_sum, kernel
from xr_extremes.kernels.types import Array

Slopes = tuple[float, float, float, float, float, float, float, float, float]

# The step from here ends so near the optimum that double precision has nothing left to do.
NEAR_ENOUGH = 2e5  # Times the search's tolerance.
MOST_STEPS = 12
_LANES = 16  # Rows are padded to whole vectors.
_GROUP = 16  # Rows that take turns, so that the processor need not wait for each step.
# Any float64 among them would make the whole loop double.
_ZERO, _HALF, _ONE, _TWO, _FOUR = np.array([0, 0.5, 1, 2, 4], np.float32)
_LOG_2, _PER_LOG_2 = np.array([math.log(2), 1 / math.log(2)], np.float32)
_LOWEST, _HIGHEST = np.array([-80, 60], np.float32)
_A3, _A5, _A7, _A9 = np.array([1 / 3, 1 / 5, 1 / 7, 1 / 9], np.float32)  # The series of atanh.
_E3, _E4, _E5, _E6 = np.array([1 / 6, 1 / 24, 1 / 120, 1 / 720], np.float32)  # That of exp.
_ROOT_HALF_BITS = np.int32(0x3F3504F3)
_EXPONENT_BITS = np.int32(-0x800000)
_PER_EXPONENT_UNIT = np.float32(2.0**-23)
_BIAS = np.float32(127.5)


class SinglePrecision(NamedTuple):
    """Samples, each less its `centre` and over its `scale`, so that units cost no digits."""

    values: Array
    weights: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "SinglePrecision":
        centre = values[:, 0].copy()
        spread = np.ptp(values, axis=1)
        scale = np.where(spread > 0, spread, 1.0)
        standard = (values - centre[:, None]) / scale[:, None]
        padded = np.zeros((2, len(values), _padded_length(values)), np.float32)
        padded[0, :, : values.shape[1]] = standard
        padded[1, :, : values.shape[1]] = weights
        return cls(padded[0], padded[1], centre, scale)


def _padded_length(values: Array) -> int:
    return -(-values.shape[1] // _LANES) * _LANES


def improved_start(
    values: Array, weights: Array, start: Array, limits: Array, is_gev: bool
) -> Array:
    """`limits` has each row's least and greatest shape, its prior's powers, and its tolerance.

    A row keeps its start unless plain Newton steps reach an optimum inside its limits.
    """
    theta = np.array(start, order="C")
    work = np.zeros((2, _GROUP, _padded_length(values)), np.float32)
    _search(values, weights, limits, float(is_gev), theta, work, np.empty((_GROUP, 3)))
    return theta


@inlined_sum
def rough_sums(
    values: Array, weights: Array, mu: float, per_sigma: float, xi: float, one_if_gev: float
) -> Slopes:
    """The gradient and upper Hessian, with mu in units of sigma; NaN outside the support."""
    centre = np.float32(mu)
    stretch = np.float32(per_sigma)
    shape = np.float32(xi)
    per_xi = _ONE / shape if shape != _ZERO else _ZERO
    with_tail = np.float32(one_if_gev)
    m = s = x = mm = ms = mx = ss = sx = xx = _ZERO
    for i in range(len(values)):
        z = (values[i] - centre) * stretch
        t = _ONE + shape * z
        bits = np.float32(t).view(np.int32)
        exponent = np.int32((bits - _ROOT_HALF_BITS) & _EXPONENT_BITS)
        mantissa = np.int32(bits - exponent).view(np.float32)
        both = _ONE / (t * (mantissa + _ONE)) if t > _ZERO else np.float32(math.nan)
        p = both * (mantissa + _ONE)
        r = both * t
        ratio = (mantissa - _ONE) * r
        square = ratio * ratio
        remainder = _A3 + square * (_A5 + square * (_A7 + square * _A9))
        zp = z * p
        zr = z * r
        log_ratio = _TWO + _TWO * square * remainder
        log_t = np.float32(exponent) * (_PER_EXPONENT_UNIT * _LOG_2) + ratio * log_ratio
        near = exponent == 0
        u = zr * log_ratio if near else log_t * per_xi
        u_x = -zr * (zp + _TWO * ratio * zr * remainder) if near else (zp - u) * per_xi
        bend = zr * (zp * zp + _FOUR * zr * zr * remainder)
        u_xx = bend if near else -(zp * zp + _TWO * u_x) * per_xi

        power = -u if -u > _LOWEST else _LOWEST
        power = power if power < _HIGHEST else _HIGHEST
        biased = np.int32(power * _PER_LOG_2 + _BIAS)
        rest = power - np.float32(np.int32(biased - 127)) * _LOG_2
        series = _E3 + rest * (_E4 + rest * (_E5 + rest * _E6))
        series = _ONE + rest * (_ONE + rest * (_HALF + rest * series))
        tail = with_tail * abs(weights[i]) * series * np.int32(biased << 23).view(np.float32)

        density = weights[i] if weights[i] > _ZERO else _ZERO
        slope = density * (_ONE + shape) - tail
        mu_scale = (tail * z + slope) * p * p
        mu_xi = (slope * zp - tail * u_x - density) * p
        m -= slope * p
        s += density - slope * zp
        x += density * u + slope * u_x
        mm += (tail - slope * shape) * p * p
        ms += mu_scale
        mx += mu_xi
        ss += z * mu_scale
        sx += z * mu_xi
        xx += (tail * u_x + _TWO * density) * u_x + slope * u_xx
    return m, s, x, mm, ms, mx, ss, sx, xx  # type: ignore[return-value]


@kernel
def _search(
    values: Array,
    weights: Array,
    limits: Array,
    one_if_gev: float,
    theta: Array,
    work: Array,
    trial: Array,
) -> None:
    """`trial` has a group's mu, 1/sigma and xi. A row whose search has ended has a 1/sigma of 0."""
    for start in range(0, len(theta), _GROUP):
        count = min(_GROUP, len(theta) - start)
        for k in range(count):
            for i in range(values.shape[1]):
                work[0, k, i] = values[start + k, i]
                work[1, k, i] = weights[start + k, i]
            for i in range(values.shape[1], work.shape[2]):
                work[0, k, i] = values[start + k, 0]
            trial[k, 0] = theta[start + k, 0]
            trial[k, 1] = math.exp(-theta[start + k, 1])
            trial[k, 2] = theta[start + k, 2]
        for turn in range(MOST_STEPS * _GROUP):
            k = turn % _GROUP
            if k >= count or trial[k, 1] == 0.0:
                continue
            row = start + k
            mu = trial[k, 0]
            per_sigma = trial[k, 1]
            xi = trial[k, 2]
            m, s, x, mm, ms, mx, ss, sx, xx = rough_sums(
                work[0, k], work[1, k], mu, per_sigma, xi, one_if_gev
            )
            if limits[row, 2] == limits[row, 2]:
                left = limits[row, 2] / (0.5 + xi)
                right = limits[row, 3] / (0.5 - xi)
                x += right - left
                xx += left / (0.5 + xi) + right / (0.5 - xi)
            # L D L' of the Hessian, with no step for what is fixed.
            one_if_free = 1.0 if limits[row, 0] < limits[row, 1] else 0.0
            first = one_if_gev / mm if one_if_gev else 0.0
            sx -= ms * mx * first
            second = 1.0 / (ss - ms * ms * first)
            third = one_if_free / (xx - mx * mx * first - sx * sx * second)
            s -= ms * first * m
            x -= mx * first * m + sx * second * s
            decrement = m * m * first + s * s * second + x * x * third
            step_xi = -x * third
            step_scale = -(s + sx * step_xi) * second
            step_mu = -(m + ms * step_scale + mx * step_xi) * first
            longest = abs(step_scale) + 4.0 * abs(step_xi)
            length = 1.0 / longest if longest > 1.0 else 1.0
            mu += length * step_mu / per_sigma
            step_scale *= length
            per_sigma *= 1.0 - step_scale * (1.0 - step_scale * (0.5 - step_scale / 6.0))
            xi += length * step_xi
            trial[k, 0] = mu
            trial[k, 1] = per_sigma
            trial[k, 2] = xi
            definite = (first >= 0.0) & (second > 0.0) & (third >= 0.0)
            if not definite & (limits[row, 0] <= xi) & (xi <= limits[row, 1]):
                trial[k, 1] = 0.0
            elif decrement < NEAR_ENOUGH * limits[row, 4]:
                theta[row, 0] = mu
                theta[row, 1] = -math.log(per_sigma)
                theta[row, 2] = xi
                trial[k, 1] = 0.0
