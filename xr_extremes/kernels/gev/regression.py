"""The GEV likelihood of many sites, with parameters that are linear in each site's features.

A row is one problem: its pairs name the sites, their weights and their features. A site's values
share their parameters, so its 3 x 3 terms are summed first and expanded once.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.elementary import exp
from xr_extremes.kernels.gev import gaussian, varying
from xr_extremes.kernels.gev.likelihood import sample_sums, terms
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array

MU, SIGMA, XI = range(3)


class Design(NamedTuple):
    """Coefficient j multiplies feature column[j] in parameter owner[j]. Feature 0 is 1.

    The intercepts of mu and sigma come first, and that of xi last.
    """

    owner: Array
    column: Array
    log_mu: bool
    log_sigma: bool
    tied: Array = np.zeros((0, 2), np.int64)  # Pairs of a slope of log mu and one of log sigma.
    negative_mu: bool = False  # Whether it is minus mu that has a log.
    normal: bool = False  # Whether the law is the normal one.

    @classmethod
    def of(cls, columns: list[list[int]], log_mu: bool, log_sigma: bool) -> "Design":
        """From the features, beyond the constant, of each parameter."""
        slopes = [(owner, column) for owner, used in enumerate(columns) for column in used]
        owner, column = np.array([(MU, 0), (SIGMA, 0), *slopes, (XI, 0)]).T.copy()
        return cls(owner, column, log_mu, log_sigma)

    def columns_at(self, features: Array) -> Array:
        """From (row, feature) without the constant, to (row, parameter, coefficient)."""
        features = np.column_stack([np.ones(len(features)), features])
        return features[:, None, self.column] * (self.owner == np.arange(3)[:, None])

    def linked(self, predictors: Array) -> Array:
        """Mu, sigma and xi from their predictors on the data's scale, along the last axis."""
        mu, sigma, xi = np.moveaxis(predictors, -1, 0)
        mu = np.exp(mu) * (-1 if self.negative_mu else 1) if self.log_mu else mu
        return np.stack([mu, np.exp(sigma) if self.log_sigma else sigma, xi], axis=-1)


class Regression(NamedTuple):
    """Coefficients are standardised: at 0, mu is `centre` and sigma is `scale`."""

    values: Array  # (site, sample), with a valid value where the weight is 0.
    weights: Array
    starts: Array
    site: Array
    share: Array  # Each pair's weight.
    features: Array
    centre: Array
    scale: Array
    design: Design
    timed: Array | None = None  # Features that change in time; see `varying`.
    is_gev: bool = True  # Only `varying` serves the GPD.

    def derivatives(self, rows: Array, theta: Array) -> Derivatives:
        if self.design.normal:
            return gaussian.derivatives(self, rows, theta)
        count, size = theta.shape
        totals = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        if self.timed is None:
            _derivatives(self, rows, np.ascontiguousarray(theta), totals, np.empty((4, 3)))
        else:
            self._varying(rows, theta, (*totals, np.empty((0, 0, 0))))
        return totals

    def scores(self, rows: Array, theta: Array) -> Array:
        """The gradient that each sample adds over all sites, as (row, coefficient, sample)."""
        if self.design.normal:
            return gaussian.scores(self, rows, theta)
        length = self.values.shape[1]
        scores = np.zeros((*theta.shape, length))
        if self.timed is None:
            _scores(self, rows, np.ascontiguousarray(theta), scores, np.empty((3, length)))
        else:
            unused = np.zeros(len(rows)), np.empty((0, 0)), np.empty((0, 0, 0))
            self._varying(rows, theta, (*unused, scores))
        return scores

    def _varying(self, rows: Array, theta: Array, outputs: tuple[Array, ...]) -> None:
        work = np.zeros((theta.shape[1], varying.STRIP)), np.zeros(varying.LINES * varying.STRIP)
        theta = np.ascontiguousarray(theta)
        varying.evaluate(self, float(self.is_gev), rows, theta, outputs, *work)

    def intercepts(self, rows: Array, theta: Array) -> tuple[Array, Array]:
        """(mu, sigma, xi) where all features are 0, and their slopes in the intercepts."""
        mu, sigma, by_mu, by_sigma = self._linked(rows, theta[:, :1], theta[:, 1:2])
        slopes = np.hstack([by_mu, by_sigma, np.ones(mu.shape)])
        return np.hstack([mu, sigma, theta[:, -1:]]), slopes

    def at(self, rows: Array, theta: Array, features: Array) -> tuple[Array, Array, Array, Array]:
        """With one set of a site's `features` for each row: mu and sigma in time, and xi.

        Last, how mu/sigma, log sigma and xi move with the coefficients, at the mean time.
        """
        owner, column = self.design[:2]
        in_time = column >= features.shape[1]
        owned = owner == np.arange(3)[:, None]
        design = (features[:, np.where(in_time, 0, column)] * ~in_time)[:, None] * owned
        predictors = design @ theta[:, :, None]
        mu, sigma, by_mu, by_sigma = self._linked(rows, predictors[:, MU], predictors[:, SIGMA])
        slopes = np.stack([by_mu / sigma, by_sigma / sigma, np.ones(mu.shape)], axis=1)
        if self.timed is not None:
            timed = self.timed[0, column[in_time] - features.shape[1]]
            moving = predictors + (theta[:, None] * owned)[:, :, in_time] @ timed
            mu, sigma, _, _ = self._linked(rows, moving[:, MU], moving[:, SIGMA])
        return mu, sigma, np.ascontiguousarray(predictors[:, XI, 0]), slopes * design

    def _linked(self, rows: Array, eta_mu: Array, eta_sigma: Array) -> tuple[Array, ...]:
        """Mu and sigma from (row, any) predictors, and their slopes in them."""
        centre = self.centre[rows, None]
        scale = self.scale[rows, None]
        log_mu = self.design.log_mu
        mu = centre * np.exp(eta_mu * scale / centre) if log_mu else centre + scale * eta_mu
        sigma = scale * (np.exp(eta_sigma) if self.design.log_sigma else 1 + eta_sigma)
        by_mu = mu * scale / centre if log_mu else scale
        return mu, sigma, by_mu, sigma if self.design.log_sigma else scale


@inlined
def _predictors(
    theta: Array, features: Array, owner: Array, column: Array
) -> tuple[float, float, float]:
    mu = sigma = xi = 0.0
    for j in range(len(theta)):
        term = theta[j] * features[column[j]]
        mu += term if owner[j] == MU else 0.0
        sigma += term if owner[j] == SIGMA else 0.0
        xi += term if owner[j] == XI else 0.0
    return mu, sigma, xi


@inlined
def linked_mu(eta: float, centre: float, scale: float, log: bool) -> tuple[float, float, float]:
    """(mu - centre)/scale with its first and second derivatives."""
    if not log:
        return eta, 1.0, 0.0
    growth = exp(eta * scale / centre)
    return (growth - 1.0) * centre / scale, growth, growth * scale / centre


@inlined
def linked_sigma(eta: float, log: bool) -> tuple[float, float, float]:
    """log(sigma/scale) with its first and second derivatives."""
    if log:
        return eta, 1.0, 0.0
    ratio = 1.0 + eta if eta > -1.0 else math.nan
    return math.log(ratio), 1.0 / ratio, -1.0 / (ratio * ratio)


@kernel
def _derivatives(
    regression: Regression, rows: Array, theta: Array, totals: Derivatives, local: Array
) -> None:
    values, weights, starts, site, share, features, centre, scale = regression[:8]
    owner, column, log_mu, log_sigma = regression.design[:4]
    value, gradient, hessian = totals
    size = len(owner)
    for k in range(len(rows)):
        row = rows[k]
        unit = math.log(scale[row])
        for pair in range(starts[row], starts[row + 1]):
            at_site = features[pair]
            eta_mu, eta_sigma, xi = _predictors(theta[k], at_site, owner, column)
            mu, a, a2 = linked_mu(eta_mu, centre[row], scale[row], log_mu)
            spread, b, b2 = linked_sigma(eta_sigma, log_sigma)
            mu = centre[row] + scale[row] * mu
            sums = sample_sums(values[site[pair]], weights[site[pair]], mu, unit + spread, xi, 1.0)
            f, m, s, x, mm, ms, mx, ss, sx, xx = sums
            value[k] += share[pair] * f if xi > -1.0 else math.inf
            if not value[k] < math.inf:
                break
            a *= scale[row]
            a2 *= scale[row]
            local[0, 0] = mm * a * a + m * a2
            local[1, 1] = ss * b * b + s * b2
            local[2, 2] = xx
            local[0, 1] = local[1, 0] = ms * a * b
            local[0, 2] = local[2, 0] = mx * a
            local[1, 2] = local[2, 1] = sx * b
            local[3, 0] = m * a
            local[3, 1] = s * b
            local[3, 2] = x
            for i in range(size):
                factor = share[pair] * at_site[column[i]]
                line = local[owner[i]]
                gradient[k, i] += factor * local[3, owner[i]]
                for j in range(i + 1):
                    weight = factor * at_site[np.uint64(column[j])]
                    hessian[k, i, j] += weight * line[np.uint64(owner[j])]
        for i in range(size):
            for j in range(i):
                hessian[k, j, i] = hessian[k, i, j]


@kernel
def _scores(regression: Regression, rows: Array, theta: Array, scores: Array, local: Array) -> None:
    values, weights, starts, site, share, features, centre, scale = regression[:8]
    owner, column, log_mu, log_sigma = regression.design[:4]
    for k in range(len(rows)):
        row = rows[k]
        for pair in range(starts[row], starts[row + 1]):
            eta_mu, eta_sigma, xi = _predictors(theta[k], features[pair], owner, column)
            mu, a, _ = linked_mu(eta_mu, centre[row], scale[row], log_mu)
            spread, b, _ = linked_sigma(eta_sigma, log_sigma)
            mu = centre[row] + scale[row] * mu
            per_sigma = exp(-spread) / scale[row]
            a = a * scale[row] * per_sigma
            per_xi = 1.0 / xi if xi != 0.0 else 0.0
            y = values[site[pair]]
            w = weights[site[pair]]
            for t in range(len(y)):
                add = terms((y[t] - mu) * per_sigma, w[t], 0.0, xi, per_xi, 1.0)
                local[0, t] = add[1] * a
                local[1, t] = add[2] * b
                local[2, t] = add[3]
            for i in range(len(owner)):
                factor = share[pair] * features[pair, column[i]]
                line = local[owner[i]]
                for t in range(len(y)):
                    scores[k, i, t] += factor * line[t]
