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
