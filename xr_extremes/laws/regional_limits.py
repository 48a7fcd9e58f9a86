"""The limits of an index-flood fit's levels.

Sites that share their years tell as much as one longer record, whose calibrated limits are known.
To those come the errors that more sites do not mend: of the site's own index flood, and of taking
its ratios for the region's.
"""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes.kernels.lmoments.kappa import logistic_kurtosis
from xr_extremes.kernels.types import Array, Estimator

if TYPE_CHECKING:
    from xr_extremes.laws.by_lmoments import LMomentLaw
    from xr_extremes.laws.law import Cells

RATIO_NAMES = ("index_flood", "t", "t3", "t4")
_NODES = np.array([-2, -1, -0.3, 0.37, 1, 1.5, 2.25, 3, 3.9, 4.6, 5.3, 6.2, 7.5, 9.5, 12, 16])
_START = 6  # The node of ten years, from which the others are put in order.
_NUDGE = 1e-4
_MOST_SKEWED = 0.9
_MISSED_STORMS = (0.3, 0.65)  # A power of how much sites share, and its floor; set by simulation.
_DEPARTURE_CORRELATION = 0.75  # Sites that vary more have the longer tail too.


def regional_limits(law: "LMomentLaw", cells: "Cells", u: Array, confidence: float) -> Array:
    """Of the upper tail at Gumbel's variates, as (cell, period, 2).

    They are made to rise from node to node, and follow the fitted curve in between.
    """
    right = np.searchsorted(_NODES, np.nan_to_num(u, nan=_NODES[_START])).clip(1, len(_NODES) - 1)
    first = min(int(right.min()) - 1, _START)
    nodes = _NODES[first : max(int(right.max()), _START) + 1]
    start = _START - first
    ends = _limits_at(law, cells, np.tile(nodes, (len(u), 1)), confidence)
    ends[:, start:] = np.maximum.accumulate(ends[:, start:], axis=1)
    ends[:, start::-1] = np.minimum.accumulate(ends[:, start::-1], axis=1)
    parameters = law.parameters_in(cells)[:, None]
    under, at, over = (law.quantile(x, parameters) for x in (_NODES[right - 1], u, _NODES[right]))
    share = np.where(over - under > 1e-9 * np.abs(over), (at - under) / (over - under), 0 * at)
    before, after = (np.take_along_axis(ends, (right - first - i)[..., None], 1) for i in (1, 0))
    lower, upper = np.moveaxis(before + (after - before) * share[..., None], -1, 0)
    return np.stack([np.minimum(lower, at), np.maximum(upper, at)], axis=-1)


def _limits_at(law: "LMomentLaw", cells: "Cells", u: Array, confidence: float) -> Array:
    sign = cells["sign"][:, None]
    index, t, t3, t4 = (cells[name].astype(float) for name in RATIO_NAMES)
    bias = cells["ratio_bias"]
    ratios = [np.log(index), np.log(t) - bias[:, 1] / t, t3 - bias[:, 2], t4 - bias[:, 3]]
    centre = np.stack(ratios, axis=1)[:, None]

    def level(point: Array) -> Array:
        return law.quantile(u, _parameters(law, point, sign))

    middle = level(centre)
    record = law.named(_parameters(law, centre, sign)[:, 0], cells["sign"])
    record["sign"] = cells["sign"]
    of_record = [
        law.own_limits(record | {"n": years}, u, confidence, Estimator.LMOMENTS)[..., side] - middle
        for side, years in enumerate(_trusted_years(cells, confidence))
    ]
    # The rest make an ellipsoid of L-moments, and reach as far as its farthest point.
    slopes = np.stack([level(centre + _NUDGE * step) - middle for step in np.eye(4)], axis=-1)
    step = (_ellipsoid(cells, confidence)[:, None] * slopes[:, :, None]).sum(axis=-1)
    step /= np.sqrt((step * slopes).sum(axis=-1, keepdims=True)) + 1e-300
    falls = np.stack([of_record[0], level(centre - step) - middle])
    # Toward zero the errors are factors, since no flood is negative.
    factor = np.exp(-np.hypot(*np.log(np.maximum(1 + falls / middle, 0))))
    lower = np.where(sign > 0, np.maximum(middle, 0) * factor, middle - np.hypot(*falls))
    upper = middle + np.hypot(of_record[1], level(centre + step) - middle)
    estimate = law.quantile(u, law.parameters_in(cells)[:, None])
    return np.stack([np.minimum(lower, estimate), np.maximum(upper, estimate)], axis=-1)


def _parameters(law: "LMomentLaw", point: Array, sign: Array) -> Array:
    """Of the nearest L-moments that every law can have."""
    log_index, log_t, t3, t4 = np.moveaxis(point, -1, 0)
    t3 = np.clip(sign * t3, -_MOST_SKEWED, _MOST_SKEWED)
    t4 = np.maximum(t4, 0.75 * (5 * t3**2 - 1) / 4 + 0.25 * logistic_kurtosis(t3))
    return law.with_lmoments(sign * np.exp(log_index), np.exp(log_index + log_t), t3, t4)


def _student_over_normal(degrees: Array, confidence: float) -> Array:
    from scipy.special import stdtrit

    probability = (1 + confidence) / 2
    return stdtrit(np.maximum(degrees, 1.0), probability) / NormalDist().inv_cdf(probability)


def _trusted_years(cells: "Cells", confidence: float) -> tuple[Array, Array]:
    """For the mild limit and the extreme one. How much the sites share is itself estimated.

    Years that missed the great storms have low ratios, and make the sites look independent too.
    """
    years = cells["effective_n"]
    power, least = _MISSED_STORMS
    of_one_site = cells["region_n"] / cells["region_sites"]
    fewer = np.clip(years * (years / cells["region_n"]) ** power, least * of_one_site, years)
    doubt = _student_over_normal(cells["sandwich_years"] - 1, confidence) ** 2
    return years / doubt, fewer / doubt


def _ellipsoid(cells: "Cells", confidence: float) -> Array:
    """The covariance times the squared quantile. The L-kurtosis follows the L-skewness."""
    zero = np.zeros(len(cells["t"]))
    of_index = cells["index_departure"] * _student_over_normal(cells["index_degrees"], confidence)
    of_t = np.stack([zero, cells["t_departure"] / cells["t"], zero, zero], axis=1)
    of_t3 = np.stack([zero, zero, 1 + zero, 5 / 3 * cells["t3"]], axis=1)
    of_t3 *= (cells["sign"] * cells["t3_departure"])[:, None]
    axes = (
        np.stack([of_index, zero, zero, zero], axis=1),
        of_t + _DEPARTURE_CORRELATION * of_t3,
        np.sqrt(1 - _DEPARTURE_CORRELATION**2) * of_t3,
    )
    score = NormalDist().inv_cdf((1 + confidence) / 2)
    return score**2 * np.sum([axis[:, :, None] * axis[:, None] for axis in axes], axis=0)
