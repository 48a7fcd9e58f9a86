"""A fitted curve at one duration a row: its parameters, their errors, and its doubts."""

import numpy as np

from xr_extremes.kernels.gev.distribution import reduced_at_period
from xr_extremes.kernels.idf.curve import Curve
from xr_extremes.kernels.types import Array, Doubt

OF_A_DURATION = np.int16(Doubt.FAR_DURATION | Doubt.DURATIONS_CROSS)
_FARTHEST = 1.501  # Times the longest fitted duration, or under the shortest, without a doubt.
_SHORTEST_PERIOD = np.array(1.01)  # From which on depths that fall with duration are a doubt.


@np.errstate(all="ignore")
def parameters_at(hours: Array, coefficients: Array, **cells: Array) -> dict[str, Array]:
    """The location and the scale, and the curve's doubts with those of this duration."""
    curve = Curve(coefficients, hours)
    factor = np.where(cells["is_depth"] == 1, hours, 1)
    far = (hours * _FARTHEST < cells["shortest_hours"]) | (
        hours > cells["longest_hours"] * _FARTHEST
    )
    falls = curve.depth_falls(reduced_at_period(_SHORTEST_PERIOD, cells["per_year"]))
    doubts = np.nan_to_num(cells["doubts"]).astype(np.int16) & ~OF_A_DURATION
    doubts = doubts | far * np.int16(Doubt.FAR_DURATION) | falls * np.int16(Doubt.DURATIONS_CROSS)
    return {
        "mu": curve.mu * factor,
        "sigma": curve.sigma * factor,
        "doubts": doubts * ~np.isnan(curve.mu),
    }


@np.errstate(all="ignore")
def covariance_at(
    coefficients: Array, covariance: Array, at_hours: Array, is_depth: Array
) -> Array:
    """Of mu, sigma and xi, from that of the coefficients."""
    jacobian = Curve(coefficients, at_hours).jacobian()
    jacobian[:, :2] *= np.where(is_depth == 1, at_hours, 1)[:, None, None]
    return jacobian @ np.ascontiguousarray(covariance, dtype=float) @ jacobian.transpose(0, 2, 1)


@np.errstate(all="ignore")
def years_behind(at_hours: Array, **ends: Array) -> Array:
    """How many years the errors rest on. Short durations often have the shorter record."""
    shortest = ends["shortest_hours"]
    share = np.clip(np.log(at_hours / shortest) / np.log(ends["longest_hours"] / shortest), 0, 1)
    return ends["shortest_years"] + share * (ends["longest_years"] - ends["shortest_years"])
