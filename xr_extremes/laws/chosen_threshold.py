"""Limits of a GPD whose threshold was chosen from the data.

A rule takes the lowest threshold at which it sees no misfit, and what it cannot see still biases
rare levels by several of their standard errors. No factor on those errors mends that: it would be
too large wherever the tail is a true GPD. So the limits are those of a fit over a higher threshold,
whose bias is small beside its error, stretched where needed to hold the estimate with room.

That fit is kept as its difference from the chosen one, so that it moves with any covariates.
"""

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.types import Array
from xr_extremes.laws.calibrated import calibrated_limits

if TYPE_CHECKING:
    from xr_extremes.laws.law import Cells, Law

_MOMENTS = {"scale_variance": (0, 0), "covariance": (0, 1), "shape_variance": (1, 1)}
_COUNTS = ("n", "cluster_effect", "rate_dispersion")
TERMS: tuple[str, ...]
TERMS = ("rate_ratio", "shift", "scale_ratio", "shape_change", *_MOMENTS, *_COUNTS)
TERMS += ("plain_scale_variance",)
# Shares of the normal quantile. The room around the estimate adds coverage, and the second takes
# that back.
_ROOM = 0.35
_REACH = 0.96
_USUAL_VARIATE = np.array(3.5)  # Of the level, over the higher threshold, where slopes are matched.


@np.errstate(all="ignore")
def allowance(chosen: "Cells", higher: "Cells", sign: Array) -> Array:
    """How the fit over the higher threshold differs, as (cell, term). No term has a unit."""
    terms = {"rate_ratio": np.minimum(higher["rate"] / chosen["rate"], 1)}
    level, scale = _thinned(chosen, sign, terms["rate_ratio"])
    terms["shift"] = (sign * higher["threshold"] - level) / scale
    terms["scale_ratio"] = higher["sigma"] / scale
    terms["shape_change"] = higher["xi"] - chosen["xi"]
    plain = chosen["covariance"] / _stretch(chosen["sigma"])
    terms["plain_scale_variance"] = plain[:, 0, 0]
    extra = higher["covariance"] / _stretch(higher["sigma"]) - plain
    terms |= {name: extra[:, i, j] for name, (i, j) in _MOMENTS.items()}
    terms |= {name: higher.get(name, np.ones(len(sign))) for name in _COUNTS}
    return np.stack([terms[name] for name in TERMS], axis=1)


@np.errstate(all="ignore")
def limits_after_choice(law: "Law", cells: "Cells", periods: Array, confidence: float) -> Array:
    """As `calibrated_limits`, which stand where there is no fit over a higher threshold."""
    higher = _higher_fit(cells)
    # The chosen law begins at the first of these periods, and the higher one at the second.
    first, second = (1 / each["rate"][:, None] for each in (cells, higher))
    beyond = np.hstack([second, np.maximum(periods, second)])
    given = calibrated_limits(law, cells, np.hstack([first, periods]), confidence)
    far = calibrated_limits(law, higher, beyond, _with_score(confidence, _REACH))
    room = calibrated_limits(law, cells, beyond, _with_score(confidence, _ROOM))
    far[..., 0] = np.minimum(far[..., 0], room[..., 0])
    far[..., 1] = np.maximum(far[..., 1], room[..., 1])
    # Between the two thresholds the limits follow the fitted curve.
    xi = cells["xi"][:, None]
    share = growth(np.log(periods / first), xi) / growth(np.log(second / first), xi)
    start = np.minimum(given[:, :1], far[:, :1])
    near = start + share[..., None] * (far[:, :1] - start)
    limits = np.where((periods < second)[..., None], near, far[:, 1:])
    is_own = np.isnan(limits) | (first == second)[..., None]
    return np.where(is_own | np.isnan(given[:, 1:]), given[:, 1:], limits)


def _higher_fit(cells: "Cells") -> "Cells":
    terms = dict(zip(TERMS, cells["choice_allowance"].T.astype(float), strict=True))
    level, scale = _thinned(cells, cells["sign"], terms["rate_ratio"])
    sigma = scale * terms["scale_ratio"]
    xi = cells["xi"] + terms["shape_change"]
    higher = {**cells, **{name: terms[name] for name in _COUNTS}}
    higher |= {
        "threshold": cells["sign"] * (level + scale * terms["shift"]),
        "sigma": sigma,
        "xi": xi,
        "rate": cells["rate"] * terms["rate_ratio"],
    }
    if "covariance" in cells:
        covariance = cells["covariance"] / _stretch(cells["sigma"])
        # A slope's error moves the whole excess, not only its part over the higher threshold.
        of_slopes = np.maximum(covariance[:, 0, 0] - terms["plain_scale_variance"], 0)
        under = level - cells["sign"] * cells["threshold"]
        whole = 1 + under / (scale * growth(_USUAL_VARIATE, cells["xi"]))
        covariance[:, 0, 0] += of_slopes * (whole**2 - 1)
        for name, (i, j) in _MOMENTS.items():
            covariance[:, i, j] = covariance[:, j, i] = covariance[:, i, j] + terms[name]
        higher["covariance"] = covariance * _stretch(sigma)
    return higher


def _thinned(cells: "Cells", sign: Array, share: Array) -> tuple[Array, Array]:
    """The level of the upper tail that this share of the events pass, and the scale over it."""
    variate = -np.log(share)
    level = sign * cells["threshold"] + cells["sigma"] * growth(variate, cells["xi"])
    return level, cells["sigma"] * np.exp(cells["xi"] * variate)


def _stretch(sigma: Array) -> Array:
    """From the covariance of log sigma and xi to that of sigma and xi."""
    factors = np.stack([sigma, np.ones(len(sigma))], axis=1)
    return factors[:, :, None] * factors[:, None, :]


def _with_score(confidence: float, factor: float) -> float:
    normal = NormalDist()
    return 2 * normal.cdf(factor * normal.inv_cdf((1 + confidence) / 2)) - 1
