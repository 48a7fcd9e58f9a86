"""The GEV likelihood of many sites, with parameters that are linear in each site's features.

A row is one problem: its pairs name the sites, their weights and their features. A site's values
share their parameters, so its 3 x 3 terms are summed first and expanded once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.elementary import exp
from xr_extremes.kernels.gev import gaussian, strips, varying
from xr_extremes.kernels.gev.likelihood import Terms, sample_sums
from xr_extremes.kernels.gev.rough import SinglePrecision, rough_sums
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

    @property
    def is_steady(self) -> bool:
        """Whether each site has one GEV at all times."""
        return self.timed is None and not self.design.normal

    def derivatives(self, rows: Array, theta: Array, scores: Array | None = None) -> Derivatives:
        """A steady regression fills in its rows of `scores` on the way."""
        if self.design.normal:
            return gaussian.derivatives(self, rows, theta)
        if self.is_steady:
            return self._steady(rows, theta, None, scores)
        totals = _zero_totals(theta)
        self._varying(rows, theta, (*totals, np.empty((0, 0, 0))))
        return totals

    def rough_derivatives(self, single: SinglePrecision, rows: Array, theta: Array) -> Derivatives:
        """Of a steady regression, in single precision. The value is 0 wherever it is finite."""
        return self._steady(rows, theta, single, None)

    def scores(self, rows: Array, theta: Array) -> Array:
        """The gradient that each sample adds over all sites, as (row, coefficient, sample)."""
        if self.design.normal:
            return gaussian.scores(self, rows, theta)
        if self.is_steady:
            scores = self.blank_scores()
            self._steady(rows, theta, None, scores)
            return scores[rows]
        scores = np.zeros((*theta.shape, self.values.shape[1]))
        unused = np.zeros(len(rows)), np.empty((0, 0)), np.empty((0, 0, 0))
        self._varying(rows, theta, (*unused, scores))
        return scores

    def blank_scores(self) -> Array:
        return np.zeros((len(self.centre), len(self.design.owner), self.values.shape[1]))

    def _steady(
        self, rows: Array, theta: Array, single: SinglePrecision | None, scores: Array | None
    ) -> Derivatives:
        totals = _zero_totals(theta)
        work = (np.empty((4, 3)), np.empty(theta.shape[1]))
        gradients = None if scores is None else np.empty((3, self.values.shape[1]))
        theta = np.ascontiguousarray(theta)
        _derivatives(self, rows, theta, totals, work, single, scores, gradients)
        return totals

    def _varying(self, rows: Array, theta: Array, outputs: tuple[Array, ...]) -> None:
        work = np.zeros((theta.shape[1], strips.STRIP)), np.zeros(strips.LINES * strips.STRIP)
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


def _zero_totals(theta: Array) -> Derivatives:
    count, size = theta.shape
    return np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))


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


@inlined
def _rough_terms(
    single: SinglePrecision, site: int, mu: float, per_sigma: float, xi: float
) -> Terms:
    """As `sample_sums`."""
    standard_mu = (mu - single.centre[site]) / single.scale[site]
    stretch = per_sigma * single.scale[site]
    sums = rough_sums(single.values[site], single.weights[site], standard_mu, stretch, xi, 1.0)
    m, s, x, mm, ms, mx, ss, sx, xx = sums
    mm *= per_sigma * per_sigma
    return 0.0 * xx, m * per_sigma, s, x, mm, ms * per_sigma, mx * per_sigma, ss, sx, xx


@inlined
def _add_scaled(total: Array, factor: float, line: Array) -> None:
    for t in range(len(line)):
        total[t] += factor * line[t]


@kernel
def _derivatives(
    regression: Regression,
    rows: Array,
    theta: Array,
    totals: Derivatives,
    work: tuple[Array, Array],
    single: SinglePrecision | None,
    scores: Array | None,
    gradients: Any,
) -> None:
    """It is compiled apart for each use, without the parts whose arguments are None."""
    values, weights, starts, site, share, features, centre, scale = regression[:8]
    owner, column, log_mu, log_sigma = regression.design[:4]
    value, gradient, hessian = totals
    local, factors = work
    size = len(owner)
    for k in range(len(rows)):
        row = rows[k]
        unit = math.log(scale[row])
        if scores is not None:
            scores[row] = 0.0
        for pair in range(starts[row], starts[row + 1]):
            at_site = features[pair]
            eta_mu, eta_sigma, xi = _predictors(theta[k], at_site, owner, column)
            mu, a, a2 = linked_mu(eta_mu, centre[row], scale[row], log_mu)
            spread, b, b2 = linked_sigma(eta_sigma, log_sigma)
            mu = centre[row] + scale[row] * mu
            at = site[pair]
            if single is None:
                sums = sample_sums(values[at], weights[at], mu, unit + spread, xi, 1.0, gradients)
            if single is not None:
                sums = _rough_terms(single, at, mu, exp(-unit - spread), xi)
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
                factors[i] = at_site[np.uint64(column[i])]
                factor = share[pair] * factors[i]
                parameter = np.uint64(owner[i])
                gradient[k, i] += factor * local[3, parameter]
                for j in range(i + 1):
                    hessian[k, i, j] += factor * factors[j] * local[parameter, np.uint64(owner[j])]
                if scores is not None:
                    link = a if parameter == MU else b if parameter == SIGMA else 1.0
                    _add_scaled(scores[row, i], factor * link, gradients[parameter])
        for i in range(size):
            for j in range(i):
                hessian[k, j, i] = hessian[k, i, j]
