"""How far single sites depart from a pooled fit, beyond what chance explains.

A departure is a shift in location, in units of the pooled scale, and the log of a ratio of scales.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.gev.problem import MAX_STEP, scale_to_cover, shape_bounds
from xr_extremes.kernels.gev.regression import Regression
from xr_extremes.kernels.newton import inverse, minimise
from xr_extremes.kernels.sandwich import shape_response, spread_of, sum_by_label
from xr_extremes.kernels.types import Array

_FEWEST_VALUES = 5
# A sandwich at a site's own estimates is too small, most where the law's end ties them together.
# Simulations without departures put the lack at this many times its mean variance, over n + 2.
_SHORTFALL = 4.5
_USUAL_NOISE = 1.0  # The variance that one value leaves in a departure.
DOUBT = 0.3  # Standard errors over which an estimate of the variance is eased away from 0.
_NO_NOISE = 1e-8


class Pooled(NamedTuple):
    """A regression's estimates, and each year's pull on them as (row, coefficient, year)."""

    regression: Regression
    rows: Array
    theta: Array
    influence: Array
    years: Array


class Departures(NamedTuple):
    """Of some sites' own fits at the pooled shape. One with no fit has an `n` of 0."""

    shift: Array  # (site, 2)
    influence: Array  # Each year's pull on it.
    n: Array
    on_shape: Array  # The score and the information for the shape, with location and scale free.

    def evidence(self, share: Array) -> "Evidence":
        """`share` is how much of the sites' variance the pooled fit leaves in each shift."""
        noise = spread_of(self.influence)
        lack = _SHORTFALL / (self.n + 2) * np.trace(noise, axis1=1, axis2=2) / 2
        noise += lack[:, None, None] * np.eye(2)
        square = self.shift[:, :, None] * self.shift[:, None]
        known = (self.n > 0) & np.isfinite(noise).all(axis=(1, 2)) & (share > 0)
        square, noise = (np.where(known[:, None, None], each, 0) for each in (square, noise))
        share, n = (np.where(known, each, 0) for each in (share, self.n))
        return Evidence(square, noise, share, n, np.where(known[:, None], self.on_shape, 0))


class Evidence(NamedTuple):
    """What each site says. Its `square` should be its `noise` plus `share` times the variance."""

    square: Array
    noise: Array
    share: Array
    n: Array
    on_shape: Array


class Variance(NamedTuple):
    """Covariances of departures, for each row."""

    between_sites: Array  # NaN where no site tells.
    of_one_value: Array  # Over a site's n, it is that of its shift's error.
    shape_shift: Array  # What undoes the bending of the shape by pooling sites that differ.


def departures(
    pooled: Pooled, records: Records, row: Array, site: Array, features: Array
) -> Departures:
    """Of the sites with these features, each from the fit in its `row` of `pooled`."""
    mu, sigma, xi, slopes = pooled.regression.at(pooled.rows[row], pooled.theta[row], features)
    weights = records.weights[site]
    standard = np.where(weights != 0, (records.values[site] - mu) / sigma, 0.0)
    cover = scale_to_cover(-standard.min(axis=1), standard.max(axis=1), xi)
    start = np.stack([np.zeros(len(xi)), np.log(np.maximum(cover, 1)), xi], axis=1)

    def objective(active: Array, theta: Array) -> tuple[Array, Array, Array]:
        return likelihood.derivatives(standard, weights, active, theta)

    tolerance = 1e-8 * np.abs(weights).max(axis=1)
    best = minimise(objective, start, *shape_bounds(3, xi, xi), MAX_STEP, tolerance)
    scores = sum_by_label(
        likelihood.scores(standard, weights, best.theta).transpose(0, 2, 1), pooled.years
    )
    of_pool = slopes @ pooled.influence[row]
    alone = inverse(best.hessian, np.array([True, True, False])) @ scores
    response = shape_response(best.hessian)
    on_shape = [(response * each).sum(axis=1) for each in (-best.gradient, best.hessian[:, 2])]
    influence = (alone + response[:, :, None] * of_pool[:, 2:] - of_pool)[:, :2]
    fitted = best.converged & can_depart(records)[site]
    fitted &= np.isfinite(influence).all(axis=(1, 2))
    return Departures(
        np.where(fitted[:, None], best.theta[:, :2], 0),
        np.where(fitted[:, None, None], influence, 0),
        np.where(fitted, records.n[site], 0),
        np.stack(on_shape, axis=1),
    )


def can_depart(records: Records) -> Array:
    """Which sites have values enough for a location and a scale of their own."""
    return (records.n >= _FEWEST_VALUES) & records.varied


def pooled_variance(
    evidence: Evidence, row: Array, site: Array, weight: Array, rows: int, doubt: float = DOUBT
) -> Variance:
    """For each row from its pairs' sites, of which long records count for more."""
    from scipy.sparse import csr_array

    size = evidence.square.shape[1]
    starts = np.searchsorted(row, np.arange(rows + 1))
    share = evidence.share[site]
    chance = _USUAL_NOISE / np.maximum(evidence.n[site], 1)
    moments = (evidence.square, evidence.noise, evidence.noise * evidence.n[:, None, None])
    columns = np.column_stack([*(each.reshape(len(each), -1) for each in moments), evidence.share])
    shape = (rows, len(columns))
    rough = np.full(rows, _USUAL_NOISE / 10)
    for _ in range(2):
        precision = weight * share / (share * rough[row] + chance) ** 2
        sums = csr_array((precision, site, starts), shape) @ columns
        square, noise, of_one_value = (
            (sums[:, :-1] / sums[:, -1:]).reshape(rows, 3, size, size).swapaxes(0, 1)
        )
        rough = np.maximum(np.nan_to_num(np.trace(square - noise, axis1=1, axis2=2)) / size, 0)
    sites = sums[:, -1] ** 2 / np.bincount(row, precision**2 * share, rows)
    score, information = (csr_array((weight, site, starts), shape) @ evidence.on_shape).T
    shift = np.clip(score / np.where(information > 0, information, np.inf), -0.3, 0.3)
    return Variance(beyond_chance(square, noise, sites, doubt), of_one_value, shift)


def beyond_chance(square: Array, noise: Array, freedom: Array, doubt: float = DOUBT) -> Array:
    """The mean `square` less the `noise`, kept positive."""
    known = np.isfinite(square + noise).all(axis=(1, 2)) & (freedom >= 0.5)
    identity = np.eye(square.shape[1])
    root = np.linalg.cholesky(np.where(known[:, None, None], noise, 0) + _NO_NOISE * identity)
    whiten = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(
        np.where(known[:, None, None], whiten @ square @ whiten.swapaxes(1, 2), identity)
    )
    error = np.sqrt(2 / freedom)[:, None]
    excess = ratios - 1
    excess = (excess + np.hypot(excess, doubt * error)) / 2
    excess *= 1 + 3 * error**4  # From a few sites it is far more often too small than too large.
    axes = root @ axes
    return np.where(known[:, None, None], axes * excess[:, None] @ axes.swapaxes(1, 2), np.nan)


def as_variables(covariance: Array) -> dict[str, Array]:
    """A fit's variables, from covariances of departures."""
    location, scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0)).T
    correlation = covariance[..., 0, 1] / np.maximum(location * scale, 1e-300)
    return {
        "mu_departure": location,
        "sigma_departure": scale,
        "departure_correlation": np.clip(correlation, -1, 1),
    }
