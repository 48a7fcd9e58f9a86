"""A year whose days differ. Its maximum has the reduced variate -log(sum of share exp(-u))."""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.gev.regression import MU, SIGMA, XI, Design
from xr_extremes.kernels.types import Array

_MOST_STEPS = 80
_CLOSE = 1e-6  # In the reduced variate. Newton's last step from there leaves its square.


class Year(NamedTuple):
    """For each row, the parameters of each part of the year, in the upper tail."""

    design: Design
    features: Array  # (row or 1, feature, part). The first feature is 1.
    shares: Array  # (row, part)
    mu: Array
    sigma: Array
    xi: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, design: Design, coefficients: Array, features: Array, shares: Array) -> "Year":
        linear = np.zeros((3, *shares.shape))
        for j, (owner, column) in enumerate(zip(design.owner, design.column, strict=True)):
            linear[owner] += coefficients[:, j, None] * features[:, column]
        mu = np.exp(linear[MU]) if design.log_mu else linear[MU]
        sigma = np.exp(linear[SIGMA]) if design.log_sigma else linear[SIGMA]
        return cls(design, features, shares, mu, np.where(sigma > 0, sigma, np.nan), linear[XI])

    @np.errstate(all="ignore")
    def rates(self, level: Array) -> tuple[Array, Array]:
        """Each part's events a year over (row, part or 1) levels, and its GPD's scale there."""
        z = (level - self.mu) / self.sigma
        rates = self.shares * np.exp(-distribution.reduced(z, self.xi))
        rates = np.where(self.shares == 0, 0, rates)
        return rates, np.where(rates > 0, self.sigma * (1 + self.xi * z), np.inf)

    @np.errstate(all="ignore")
    def reduced(self, level: Array) -> Array:
        return -np.log(self.rates(level[:, None])[0].sum(axis=1))

    @np.errstate(all="ignore")
    def density(self, level: Array) -> Array:
        rates, scales = self.rates(level[:, None])
        total = rates.sum(axis=1)
        return np.where(np.isinf(total), 0, np.exp(-total) * (rates / scales).sum(axis=1))

    def level(self, u: Array) -> Array:
        """The inverse of `reduced`."""
        levels = np.full(len(u), np.nan)
        parts = (self.shares, self.mu, self.sigma, self.xi)
        _levels(*map(np.ascontiguousarray, parts), np.array(u, float), levels)
        return levels

    @np.errstate(all="ignore")
    def log_rate_gradients(self, level: Array) -> Array:
        """How the log of each part's rate moves with the coefficients: (row, coefficient, part)."""
        rates, scales = self.rates(level)
        z = (level - self.mu) / self.sigma
        u = np.where(rates > 0, distribution.reduced(z, self.xi), 0)
        moves = (
            self.mu if self.design.log_mu else 1,
            z * self.sigma if self.design.log_sigma else z,
            self.sigma * distribution.growth_derivatives(u, self.xi)[1],
        )
        by_owner = np.stack([np.where(rates > 0, move / scales, 0) for move in moves], axis=1)
        return by_owner[:, self.design.owner] * self.features[:, self.design.column]

    @np.errstate(all="ignore")
    def level_gradient(self, level: Array) -> Array:
        """In the coefficients, at a fixed return period."""
        rates, scales = self.rates(level[:, None])
        pulls = np.ascontiguousarray(self.log_rate_gradients(level[:, None]) * rates[:, None])
        return pulls.sum(axis=2) / (rates / scales).sum(axis=1)[:, None]

    @np.errstate(all="ignore")
    def shape(self, level: Array) -> tuple[Array, Array]:
        """The mean shape of the events over a level, and its gradient in the coefficients."""
        of_shape = np.flatnonzero(self.design.owner == XI)
        gradient = np.zeros((len(level), len(self.design.owner)))
        if len(of_shape) == 1:
            gradient[:, of_shape] = 1
            return self.xi[:, 0], gradient
        rates = self.rates(level[:, None])[0]
        weights = rates / rates.sum(axis=1, keepdims=True)
        for j in of_shape:
            gradient[:, j] = (weights * self.features[:, self.design.column[j]]).sum(axis=1)
        return (weights * self.xi).sum(axis=1), gradient


@inlined
def _growth(u: float, xi: float) -> float:
    return math.expm1(xi * u) / xi if xi != 0.0 else u


@inlined_sum
def _year_rate(
    level: float, shares: Array, mu: Array, sigma: Array, xi: Array
) -> tuple[float, float]:
    """The events a year over a level, and how fast they fall with it."""
    total = fall = 0.0
    for i in range(len(shares)):
        per_sigma = 1.0 / sigma[i]
        z = (level - mu[i]) * per_sigma
        idle = (shares[i] == 0.0) | ((xi[i] < 0.0) & (1.0 + xi[i] * z <= 0.0))
        per_xi = 1.0 / xi[i] if xi[i] != 0.0 else 0.0
        add = terms(z, -shares[i], 0.0, xi[i], per_xi, 1.0)
        total += 0.0 if idle else add[0]
        fall += 0.0 if idle else add[1] * per_sigma
    return total, fall


@kernel
def _levels(shares: Array, mu: Array, sigma: Array, xi: Array, u: Array, levels: Array) -> None:
    """By Newton's method, between the lowest and the highest of the parts' own levels."""
    for row in range(len(u)):
        low = math.inf
        high = -math.inf
        known = 0.0
        shape = math.nan
        height = math.nan
        for i in range(shares.shape[1]):
            if shares[row, i] != 0.0:
                if xi[row, i] != shape:
                    shape = xi[row, i]
                    height = _growth(u[row], shape)
                alone = mu[row, i] + sigma[row, i] * height
                known += 0.0 if alone == alone else math.nan
                low = min(low, alone)
                high = max(high, alone)
        if not (known == 0.0 and low <= high):
            continue
        level = high
        for _ in range(_MOST_STEPS if 0.0 < high - low < math.inf else 0):
            total, fall = _year_rate(level, shares[row], mu[row], sigma[row], xi[row])
            short = u[row] + math.log(total)
            low = level if short > 0.0 else low
            high = high if short > 0.0 else level
            level += _growth(short, shape) * total / fall  # This is exact if all parts are alike.
            if abs(short) < _CLOSE:
                break
            level = level if low < level < high else (low + high) / 2
        levels[row] = level
