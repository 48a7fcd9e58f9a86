"""The GEV in terms of its reduced variate u = -log(-log G), smooth through xi = 0."""

import math

import numpy as np

from xr_extremes.kernels.types import Array


def growth(u: Array, xi: Array) -> Array:
    """(exp(xi u) - 1) / xi: the quantile at u, less mu, in units of sigma."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(xi) < 1e-100, u, np.expm1(xi * u) / xi)


def growth_derivatives(u: Array, xi: Array) -> tuple[Array, Array, Array]:
    """`growth` with its first and second derivatives in xi."""
    value = growth(u, xi)
    x = xi * u
    small = np.abs(x) < 0.05
    with np.errstate(all="ignore"):
        rise = u * np.exp(x)
        first = (rise - value) / xi
        second = (u * rise - 2 * first) / xi
    if small.any():
        series = [[1 / (math.factorial(k) * (k + m)) for k in range(7, -1, -1)] for m in (2, 3)]
        first = np.where(small, u * u * np.polyval(series[0], x), first)
        second = np.where(small, u * u * u * np.polyval(series[1], x), second)
    return value, first, second


def reduced(z: Array, xi: Array) -> Array:
    """The inverse of `growth`: -inf under the support and inf over it."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(xi) < 1e-100, z, np.log1p(np.maximum(xi * z, -1)) / xi)


def reduced_at_period(period: Array, per_year: Array) -> Array:
    """The u that solves G^per_year = 1 - 1/period."""
    return -np.log(-np.log1p(-1 / np.where(period > 1, period, np.nan).astype(float)) / per_year)


def period_at_reduced(u: Array, per_year: Array) -> Array:
    """The inverse of `reduced_at_period`."""
    with np.errstate(all="ignore"):
        return 1 / np.abs(np.expm1(-per_year * np.exp(-u)))


def quantile(u: Array, parameters: Array) -> Array:
    """The quantile at u for rows of (mu, sigma, xi)."""
    mu, sigma, xi = np.moveaxis(parameters, -1, 0)
    return mu + sigma * growth(u, xi)


def quantile_error(u: Array, parameters: Array, covariance: Array) -> Array:
    """The delta-method standard error of `quantile`."""
    value, slope, _ = growth_derivatives(u, parameters[..., 2])
    gradient = (1.0, value, parameters[..., 1] * slope)
    terms = (gradient[i] * covariance[..., i, j] * gradient[j] for i, j in np.ndindex(3, 3))
    return np.sqrt(np.maximum(sum(terms), 0.0))
