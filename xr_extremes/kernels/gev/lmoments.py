"""GEV parameters from L-moments."""

import numpy as np

from xr_extremes.kernels.gev.distribution import growth, growth_derivatives
from xr_extremes.kernels.types import Array

_LOG_2 = np.log(2.0)
_LOG_3 = np.log(3.0)


def rough_shape(skewness: Array) -> Array:
    """Hosking's approximation, within 0.001 for |xi| < 0.5."""
    c = 2 / (3 + skewness) - _LOG_2 / _LOG_3
    return -c * (7.859 + 2.9554 * c)


def exact_shape(skewness: Array) -> Array:
    """Solve 2 (3^xi - 1)/(2^xi - 1) - 3 = skewness. It is NaN without a root under 1."""
    skewness = np.where(np.abs(skewness) < 1 - 1e-9, skewness, np.nan)
    xi = rough_shape(skewness)
    rows = np.flatnonzero(np.isfinite(xi))
    for _ in range(50):
        three, three_slope, _ = growth_derivatives(_LOG_3, xi[rows])
        two, two_slope, _ = growth_derivatives(_LOG_2, xi[rows])
        step = (three - two * (skewness[rows] + 3) / 2) / (three_slope - three * two_slope / two)
        xi[rows] -= step
        rows = rows[np.abs(step) > 1e-8]
        if not rows.size:
            break
    xi[rows] = np.nan
    return xi


def theta_at_shape(mean: Array, xi: Array) -> Array:
    """The (mu, log sigma, xi) that has this mean and a second L-moment of 1."""
    from scipy.special import gammaln

    log_gamma = gammaln(1 - xi)
    log_sigma = -log_gamma - np.log(growth(_LOG_2, xi))
    tiny = np.abs(xi) < 1e-6
    ratio = np.where(tiny, np.euler_gamma + np.pi**2 / 12 * xi, log_gamma / np.where(tiny, 1, xi))
    return np.stack([mean - np.exp(log_sigma) * growth(ratio, xi), log_sigma, xi], axis=-1)
