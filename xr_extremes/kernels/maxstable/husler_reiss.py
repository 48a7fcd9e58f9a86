"""The commonest pair density, compiled, with its derivatives in a. `laws` has it in general.

With w, v = a/2 +- |x2 - x1|/a, and e = exp(-x) at the lower and the higher value, the density is
phi(v) e_low e_high exp(-V) (Phi(w) R + 1/(a e_low)), where R = Phi(v)/phi(v) never underflows.
"""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.elementary import exp, log, mills_ratio
from xr_extremes.kernels.jets import HALF_LOG_2PI, Jet
from xr_extremes.kernels.types import Array

_INDEPENDENT = 40.0  # Past this a nothing changes, and R would overflow.


def log_density(a: Array, x: Array, one: Array, two: Array) -> Jet:
    """Of the pairs of rows of x, as (pair, year), in the variable "a"."""
    value, slope, bend = np.empty((3, len(one), x.shape[1]))
    rows = (np.array(side, np.int64) for side in (one, two))
    x = np.array(x, float, order="C")
    _log_density(np.minimum(a.ravel(), _INDEPENDENT), x, *rows, value, slope, bend)
    return Jet(value, {"a": slope}, {("a", "a"): bend})


def mixed_slopes(a: Array, x: Array, one: Array, two: Array) -> Array:
    """The slope in a, differentiated in the first and in the second value: (2, pair, year)."""
    slopes = np.empty((2, len(one), x.shape[1]))
    rows = (np.array(side, np.int64) for side in (one, two))
    x = np.array(x, float, order="C")
    _mixed_slopes(np.minimum(a.ravel(), _INDEPENDENT), x, *rows, slopes[0], slopes[1])
    return slopes


@kernel
def _log_density(
    of_pairs: Array, x: Array, one: Array, two: Array, value: Array, slope: Array, bend: Array
) -> None:
    for pair in range(len(one)):
        a = of_pairs[pair]
        first = x[one[pair]]
        second = x[two[pair]]
        per_a = 1.0 / a
        for t in range(len(first)):
            low = first[t] if first[t] < second[t] else second[t]
            gap = abs(first[t] - second[t])
            w = a / 2 + gap * per_a
            v = a / 2 - gap * per_a
            e_low = exp(-low)
            ratio = exp(-gap)
            phi_v = exp(-0.5 * v * v - HALF_LOG_2PI)
            phi_w = phi_v * ratio
            tail = mills_ratio(abs(v))
            big_w = 1.0 - phi_w * mills_ratio(w)
            r = tail if v < 0.0 else 1.0 / phi_v - tail

            # The terms for two events and for one, over phi(v), and their derivatives likewise.
            both = big_w * r
            joint = per_a / e_low
            k = w * v + 1.0
            turn = w - v
            both_1 = (phi_w * r * v + big_w * w) * per_a
            both_2 = phi_w * (r * (turn - w * v * v) + 2.0 * w * v) - big_w * (turn + v * w * w)
            joint_2 = joint * (k * k + k - v * v - w * w)
            per_total = 1.0 / (both + joint)
            rate = (both_1 - joint * k * per_a) * per_total

            exponent = e_low * (big_w + r * phi_w)
            rise = e_low * phi_w
            log_terms = log(both + joint) - 0.5 * v * v - HALF_LOG_2PI
            value[pair, t] = log_terms - 2 * low - gap - exponent
            slope[pair, t] = rate - rise
            curve = (both_2 + joint_2) * per_total * per_a + w * v * rise
            bend[pair, t] = curve * per_a - rate * rate


@kernel
def _mixed_slopes(
    of_pairs: Array, x: Array, one: Array, two: Array, in_first: Array, in_second: Array
) -> None:
    for pair in range(len(one)):
        a = of_pairs[pair]
        first = x[one[pair]]
        second = x[two[pair]]
        per_a = 1.0 / a
        for t in range(len(first)):
            low = first[t] if first[t] < second[t] else second[t]
            gap = abs(first[t] - second[t])
            w = a / 2 + gap * per_a
            v = a / 2 - gap * per_a
            e_low = exp(-low)
            phi_v = exp(-0.5 * v * v - HALF_LOG_2PI)
            phi_w = phi_v * exp(-gap)
            tail = mills_ratio(abs(v))
            big_w = 1.0 - phi_w * mills_ratio(w)
            r = tail if v < 0.0 else 1.0 / phi_v - tail
            joint = per_a / e_low
            k = w * v + 1.0
            per_total = 1.0 / (big_w * r + joint)
            rate = (phi_w * r * v + big_w * w - joint * k) * per_a * per_total
            rise = e_low * phi_w

            # Raising the higher value widens the gap; raising both changes only e_low.
            both_gap = phi_w * r - big_w * (1.0 + v * r)
            rate_gap = phi_w * (w - v - r * (k + v * v)) + big_w + joint * (w - v)
            in_high = ((rate_gap * per_a - rate * both_gap) * per_total + w * rise) * per_a
            in_low = rise - joint * (k * per_a + rate) * per_total - in_high
            in_first[pair, t] = in_low if first[t] < second[t] else in_high
            in_second[pair, t] = in_high if first[t] < second[t] else in_low
