"""A year whose days differ. Its maximum has the reduced variate -log(sum of share exp(-u))."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import distribution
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

    @np.errstate(all="ignore")
    def level(self, u: Array) -> Array:
        """The inverse of `reduced`, by Newton's method between the parts' own levels."""
        alone = self.mu + self.sigma * distribution.growth(u[:, None], self.xi)
        low = np.where(self.shares == 0, np.inf, alone).min(axis=1)
        high = np.where(self.shares == 0, -np.inf, alone).max(axis=1)
        level = high
        moving = np.isfinite(high - low) & (high > low)
        for _ in range(_MOST_STEPS):
            if not moving.any():
                break
            rates, scales = self.rates(level[:, None])
            total = rates.sum(axis=1)
            short = u + np.log(total)
            low = np.where(short > 0, level, low)
            high = np.where(short > 0, high, level)
            # This step is exact if all parts are alike.
            rise = distribution.growth(short, (rates * self.xi).sum(axis=1) / total)
            step = level + rise * total / (rates / scales).sum(axis=1)
            close = np.abs(short) < _CLOSE
            step = np.where(close | ((step > low) & (step < high)), step, (low + high) / 2)
            level = np.where(moving, step, level)
            moving &= ~close
        return np.where((self.shares > 0).any(axis=1), level, np.nan)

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
        rates = self.rates(level[:, None])[0]
        weights = rates / rates.sum(axis=1, keepdims=True)
        gradient = np.zeros((len(rates), len(self.design.owner)))
        for j in np.flatnonzero(self.design.owner == XI):
            gradient[:, j] = (weights * self.features[:, self.design.column[j]]).sum(axis=1)
        first = self.xi[:, :1]
        return first[:, 0] + (weights * (self.xi - first)).sum(axis=1), gradient
