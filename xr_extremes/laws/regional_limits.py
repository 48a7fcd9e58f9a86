"""The limits of an index-flood fit's levels.

The errors of the index flood and of the regional ratios, and a site's departure from its region,
make an ellipsoid of L-moments. A limit is the level at the point of it that lies farthest out.
"""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes.kernels.lmoments.kappa import logistic_kurtosis
from xr_extremes.kernels.types import Array

if TYPE_CHECKING:
    from xr_extremes.laws.by_lmoments import LMomentLaw
    from xr_extremes.laws.law import Cells

RATIO_NAMES = ("index_flood", "t", "t3", "t4")
_NUDGE = 1e-4
_MOST_SKEWED = 0.9
_DEPARTURE_CORRELATION = 0.5  # Floods that vary more are more skew too.
_MISSED_STORMS = 2.0  # Set by simulation.


def regional_limits(law: "LMomentLaw", cells: "Cells", u: Array, confidence: float) -> Array:
    """Of the upper tail at Gumbel's variates, as (cell, period, 2)."""
    fitted = np.stack([cells[name] for name in RATIO_NAMES], axis=-1).astype(float)
    units = np.where([True, True, False, False], fitted, 1)  # The first two move by factors.
    fitted = np.where([True, True, False, False], np.log(fitted), fitted)[:, None]

    def level(point: Array) -> Array:
        return law.quantile(u, _parameters(law, point, cells["sign"][:, None]))

    centre = fitted - (cells["ratio_bias"] / units)[:, None]
    middle = level(centre)
    slopes = np.stack([level(centre + _NUDGE * step) - middle for step in np.eye(4)], axis=-1)
    sampling = _sampling(cells, units, confidence)
    # Years that missed the great storms have both low ratios and low errors.
    missed = 1 + _MISSED_STORMS * np.sqrt(cells["covariance"][:, 2, 2]) * (cells["sign"] > 0)
    departure = NormalDist().inv_cdf((1 + confidence) / 2) ** 2 * _departure(cells)
    ends = []
    for direction, widening in ((-1, np.ones(len(u))), (1, missed**2)):
        ellipsoid = sampling * widening[:, None, None] + departure
        step = (ellipsoid[:, None] * slopes[:, :, None]).sum(axis=-1)
        length = np.sqrt((step * slopes).sum(axis=-1, keepdims=True)) + 1e-300
        ends.append(level(centre + direction * step / length))
    estimate = law.quantile(u, law.parameters_in(cells)[:, None])
    return np.stack([np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)], axis=-1)


def _parameters(law: "LMomentLaw", point: Array, sign: Array) -> Array:
    """Of the nearest L-moments that every law can have."""
    log_index, log_t, t3, t4 = np.moveaxis(point, -1, 0)
    t3 = np.clip(sign * t3, -_MOST_SKEWED, _MOST_SKEWED)
    t4 = np.maximum(t4, 0.75 * (5 * t3**2 - 1) / 4 + 0.25 * logistic_kurtosis(t3))
    return law.with_lmoments(sign * np.exp(log_index), np.exp(log_index + log_t), t3, t4)


def _sampling(cells: "Cells", units: Array, confidence: float) -> Array:
    """The covariance, times the squares of Student's quantiles."""
    from scipy.special import stdtrit

    of_ratios = cells["sandwich_years"] - 1
    degrees = np.stack([cells["index_degrees"], of_ratios, of_ratios, of_ratios], axis=1)
    reach = stdtrit(np.maximum(degrees, 1.0), (1 + confidence) / 2) / units
    return cells["covariance"] * reach[:, :, None] * reach[:, None]


def _departure(cells: "Cells") -> Array:
    """Its covariance. The L-kurtosis follows the L-skewness."""
    zero = np.zeros(len(cells["t"]))
    correlation = _DEPARTURE_CORRELATION * (cells["sign"] > 0)
    of_t = np.stack([zero, cells["t_departure"] / cells["t"], zero, zero], axis=1)
    of_t3 = np.stack([zero, zero, 1 + zero, 5 / 3 * cells["t3"]], axis=1)
    of_t3 *= cells["t3_departure"][:, None]
    together = of_t + correlation[:, None] * of_t3
    alone = np.sqrt(1 - correlation**2)[:, None] * of_t3
    return together[:, :, None] * together[:, None] + alone[:, :, None] * alone[:, None]
