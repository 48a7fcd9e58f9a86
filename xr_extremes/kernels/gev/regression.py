"""The GEV likelihood of many sites, with parameters that are linear in each site's features.

A row is one problem: its pairs name the sites, their weights and their features. A site's values
share their parameters, so its 3 x 3 terms are summed first and expanded once.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.elementary import exp
from xr_extremes.kernels.gev import varying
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

    @classmethod
    def of(cls, columns: list[list[int]], log_mu: bool, log_sigma: bool) -> "Design":
        """From the features, beyond the constant, of each parameter."""
        slopes = [(owner, column) for owner, own in enumerate(columns) for column in own]
        owner, column = np.array([(MU, 0), (SIGMA, 0), *slopes, (XI, 0)]).T.copy()
        return cls(owner, column, log_mu, log_sigma)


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
    maxima: float = 1.0  # 0 for the GPD, which only `varying` serves.

    def derivatives(self, rows: Array, theta: Array) -> Derivatives:
        count, size = theta.shape
        found = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        if self.timed is not None:
            self._varying(rows, theta, *found, np.empty((0, 0, 0)))
            return found
        _derivatives(
            *self[:8], *self.design, rows, np.ascontiguousarray(theta), *found, np.empty((4, 3))
        )
        return found

    def scores(self, rows: Array, theta: Array) -> Array:
        """The gradient that each sample adds over all sites, as (row, coefficient, sample)."""
        found = np.zeros((*theta.shape, self.values.shape[1]))
        work = np.empty((3, self.values.shape[1]))
        if self.timed is not None:
            self._varying(
                rows, theta, np.zeros(len(rows)), np.empty((0, 0)), np.empty((0, 0, 0)), found
            )
            return found
        _scores(*self[:8], *self.design, rows, np.ascontiguousarray(theta), found, work)
        return found

    def _varying(self, rows: Array, theta: Array, *found: Array) -> None:
        work = np.zeros((theta.shape[1], varying.STRIP)), np.zeros(varying.LINES * varying.STRIP)
        varying.evaluate(
            *self[:8],
            self.timed,
            *self.design,
            self.maxima,
            rows,
            np.ascontiguousarray(theta),
            *found,
            *work,
        )

    def intercepts(self, rows: Array, theta: Array) -> tuple[Array, Array]:
        """(mu, sigma, xi) where all features are 0, and their slopes in the intercepts."""
        centre = self.centre[rows]
        scale = self.scale[rows]
        (eta_mu, eta_sigma) = theta.T[:2]
        mu = (
            centre * np.exp(eta_mu * scale / centre)
            if self.design.log_mu
            else centre + scale * eta_mu
        )
        sigma = scale * (np.exp(eta_sigma) if self.design.log_sigma else 1 + eta_sigma)
        by_mu = mu * scale / centre if self.design.log_mu else scale
        by_sigma = sigma if self.design.log_sigma else scale
        slopes = np.stack([by_mu, by_sigma, np.ones(len(rows))], axis=1)
        return np.stack([mu, sigma, theta[:, -1]], axis=1), slopes


@inlined
def _predictors(
    theta: Array, features: Array, owner: Array, column: Array
) -> tuple[float, float, float]:
    mu = sigma = xi = 0.0
    for j in range(len(theta)):
        part = theta[j] * features[column[j]]
        mu += part if owner[j] == MU else 0.0
        sigma += part if owner[j] == SIGMA else 0.0
        xi += part if owner[j] == XI else 0.0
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
    values: Array,
    weights: Array,
    starts: Array,
    site: Array,
    share: Array,
    features: Array,
    centre: Array,
    scale: Array,
    owner: Array,
    column: Array,
    log_mu: bool,
    log_sigma: bool,
    rows: Array,
    theta: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    local: Array,
) -> None:
    size = len(owner)
    for k in range(len(rows)):
        row = rows[k]
        unit = math.log(scale[row])
        for pair in range(starts[row], starts[row + 1]):
            own = features[pair]
            eta_mu, eta_sigma, xi = _predictors(theta[k], own, owner, column)
            mu, a, a2 = linked_mu(eta_mu, centre[row], scale[row], log_mu)
            spread, b, b2 = linked_sigma(eta_sigma, log_sigma)
            f, m, s, x, mm, ms, mx, ss, sx, xx = sample_sums(
                values[site[pair]],
                weights[site[pair]],
                centre[row] + scale[row] * mu,
                unit + spread,
                xi,
                1.0,
            )
            value[k] += share[pair] * f if xi > -1.0 else math.inf
            if not value[k] < math.inf:
                break
            a = a * scale[row]
            a2 = a2 * scale[row]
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
                factor = share[pair] * own[column[i]]
                line = local[owner[i]]
                gradient[k, i] += factor * local[3, owner[i]]
                for j in range(i + 1):
                    hessian[k, i, j] += (
                        factor * own[np.uint64(column[j])] * line[np.uint64(owner[j])]
                    )
        for i in range(size):
            for j in range(i):
                hessian[k, j, i] = hessian[k, i, j]


@kernel
def _scores(
    values: Array,
    weights: Array,
    starts: Array,
    site: Array,
    share: Array,
    features: Array,
    centre: Array,
    scale: Array,
    owner: Array,
    column: Array,
    log_mu: bool,
    log_sigma: bool,
    rows: Array,
    theta: Array,
    found: Array,
    local: Array,
) -> None:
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
                    found[k, i, t] += factor * line[t]
