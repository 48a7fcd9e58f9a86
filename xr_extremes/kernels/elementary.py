"""Pieces of exp, log and the normal law as polynomials, accurate to a few units in the last place.

A call to libm keeps LLVM from vectorising a likelihood loop; these have no call and no branch.
"""

import numpy as np

from xr_extremes.kernels.compile import inlined

LOG_2 = 0.6931471805599453
_LOG_2_HIGH = 0.6931471803691238
_LOG_2_LOW = 1.9082149292705877e-10
# Adding this rounds a float to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# The interpolant at Chebyshev's nodes of (t + 4) times Mills' ratio, in (t - 4)/(t + 4).
_MILLS = (
    -3.1263687743083474e-09,
    1.694104449615225e-08,
    4.8654410220099194e-08,
    -1.419227440710577e-07,
    -4.057443052021983e-07,
    5.888136419761245e-07,
    2.5731047677414736e-06,
    -1.5040208580529165e-06,
    -1.4845580970856648e-05,
    1.7576622866879296e-06,
    8.809650787533078e-05,
    -4.770245141370737e-06,
    -0.0005792694653014751,
    0.0003342418700087575,
    0.004087855699923973,
    -0.008722294934670206,
    -0.018900450862729047,
    0.15139176229082396,
    -0.4675409629983191,
    0.970409554868127,
    -1.5237709108199833,
    1.893219063308483,
)


@inlined
def exp(x: float) -> float:
    """exp(x), held at its values for -700 and 700 outside that range."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    rounded = x * (1 / LOG_2) + _ROUNDER
    power = rounded - _ROUNDER
    r = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    exponent = np.float64(rounded).view(np.int64) - (_ROUNDER_BITS - 1023)
    return series * np.int64(exponent << 52).view(np.float64)


@inlined
def split(x: float) -> tuple[float, float]:
    """The m in [sqrt(1/2), sqrt(2)) and the k for which a positive x is m 2^k."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    return mantissa, np.int64(power + _ROUNDER_BITS).view(np.float64) - _ROUNDER


@inlined
def log(x: float) -> float:
    mantissa, power = split(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return power * LOG_2 + s * (2.0 + 2.0 * s * s * atanh_remainder(s * s))


@inlined
def atanh_remainder(s2: float) -> float:
    """(atanh(s) - s) / s^3 from s^2, for |s| <= 0.172. Then log m = 2 atanh((m - 1)/(m + 1))."""
    s4 = s2 * s2
    s8 = s4 * s4
    low = 1 / 3 + s2 * (1 / 5) + s4 * (1 / 7 + s2 * (1 / 9))
    high = 1 / 11 + s2 * (1 / 13) + s4 * (1 / 15 + s2 * (1 / 17))
    return low + s8 * (high + s8 * (1 / 19))


@inlined
def mills_ratio(t: float) -> float:
    """The normal survival function over the density, for t >= 0."""
    per_sum = 1.0 / (t + 4.0)
    u = (t - 4.0) * per_sum
    u2 = u * u
    c = _MILLS
    odd = ((((c[0] * u2 + c[2]) * u2 + c[4]) * u2 + c[6]) * u2 + c[8]) * u2 + c[10]
    odd = ((((odd * u2 + c[12]) * u2 + c[14]) * u2 + c[16]) * u2 + c[18]) * u2 + c[20]
    even = ((((c[1] * u2 + c[3]) * u2 + c[5]) * u2 + c[7]) * u2 + c[9]) * u2 + c[11]
    even = ((((even * u2 + c[13]) * u2 + c[15]) * u2 + c[17]) * u2 + c[19]) * u2 + c[21]
    return (odd * u + even) * per_sum
