"""The curves that tie the GEV's location and scale to the duration d, in hours.

For intensities, mu = mut (sigma0 (d + theta)^-eta + tau) and
sigma = sigma0 (d + theta)^-(eta + eta2) + tau. For depths both are multiplied by d.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.types import Array

COEFFICIENTS = ("mut", "sigma0", "xi", "theta", "eta", "eta2", "tau")
MUT, SIGMA0, XI, THETA, ETA, ETA2, TAU = range(len(COEFFICIENTS))


class Model(NamedTuple):
    """Which of theta, eta2 and tau are fitted. The others are 0."""

    extras: tuple[int, ...]
    fewest_durations: int  # As many as the location's curve has coefficients.
    special_cases: tuple[str, ...]

    @property
    def fitted(self) -> Array:
        return np.isin(np.arange(len(COEFFICIENTS)), (MUT, SIGMA0, XI, ETA, *self.extras))


MODELS = {
    "simple": Model((), 2, ()),
    "offset": Model((THETA,), 3, ("simple",)),
    "multiscaling": Model((THETA, ETA2), 3, ("offset",)),
    "flattening": Model((THETA, TAU), 4, ("offset",)),
    "full": Model((THETA, ETA2, TAU), 4, ("multiscaling", "flattening")),
}


class Curve:
    """Of intensities, from (..., coefficient) at `hours`, which broadcast against the rest."""

    def __init__(self, coefficients: Array, hours: Array) -> None:
        columns = np.ascontiguousarray(np.moveaxis(coefficients, -1, 0), dtype=float)
        self.mut, self.sigma0, self.xi, theta, self.eta, eta2, self.tau = columns
        self.scale_eta = self.eta + eta2
        self.hours = hours
        self.shifted = hours + theta
        self.log_shifted = np.log(self.shifted)
        self.location_decay = self.sigma0 * np.exp(-self.eta * self.log_shifted)
        self.scale_decay = self.sigma0 * np.exp(-self.scale_eta * self.log_shifted)
        self.mu = self.mut * (self.location_decay + self.tau)
        self.sigma = self.scale_decay + self.tau

    def jacobian(self) -> Array:
        """Of mu, sigma and xi, as (..., parameter, coefficient)."""
        jacobian = np.zeros((*self.mu.shape, 3, len(COEFFICIENTS)))
        of_mu, of_sigma, of_xi = np.moveaxis(jacobian, -2, 0)
        decay = self.mut * self.location_decay
        of_mu[..., MUT] = self.location_decay + self.tau
        of_mu[..., SIGMA0] = decay / self.sigma0
        of_mu[..., THETA] = -decay * self.eta / self.shifted
        of_mu[..., ETA] = -decay * self.log_shifted
        of_mu[..., TAU] = self.mut
        of_sigma[..., SIGMA0] = self.scale_decay / self.sigma0
        of_sigma[..., THETA] = -self.scale_decay * self.scale_eta / self.shifted
        of_sigma[..., ETA] = of_sigma[..., ETA2] = -self.scale_decay * self.log_shifted
        of_sigma[..., TAU] = 1
        of_xi[..., XI] = 1
        return jacobian

    def depth_falls(self, u: Array) -> Array:
        """Whether a positive depth at this reduced variate or over it falls with the duration.

        Both exponents are at most 1, so the location and the scale of depths rise. A level can
        then fall only if it is under the location, and the scale rises much the faster.
        """
        share = self.hours / self.shifted
        mu_rise = self.mut * (self.location_decay * (1 - self.eta * share) + self.tau)
        sigma_rise = self.scale_decay * (1 - self.scale_eta * share) + self.tau
        lowest = np.maximum(growth(u, self.xi), -self.mu / self.sigma)
        return mu_rise + lowest * sigma_rise < -1e-9 * self.mu
