"""The Pearson III distribution with mean 0 and standard deviation 1: a gamma law or its mirror."""

import numpy as np

from xr_extremes.kernels.types import Array

_ALL_BUT_NORMAL = 0.01  # Under this skew the gamma law's shape is too large for scipy.


def frequency_factor(normal: Array, skew: Array) -> Array:
    """The quantile that has the probability of this normal quantile."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    normal, skew = np.broadcast_arrays(normal, skew)
    with np.errstate(all="ignore"):
        factor = np.array(np.where(np.isinf(normal), normal, _nearly_normal(normal, skew)))
    rising = normal * np.sign(skew)
    for inverse, half in ((gammainccinv, rising > 0), (gammaincinv, rising <= 0)):
        chosen = half & (np.abs(skew) >= _ALL_BUT_NORMAL)
        shape = 4 / skew[chosen] ** 2
        gamma = inverse(shape, ndtr(-np.abs(normal[chosen])))
        factor[chosen] = skew[chosen] / 2 * (gamma - shape)
    return factor


def log_probability(factor: Array, skew: Array) -> Array:
    """The log of the distribution function, which keeps its precision in both tails."""
    from scipy.special import gammainc, gammaincc, log_ndtr

    slight = np.abs(skew) < _ALL_BUT_NORMAL
    with np.errstate(all="ignore"):
        shape = 4 / np.where(slight, 1, skew) ** 2
        gamma = np.maximum(shape + 2 * factor / skew, 0)
        shares = gammainc(shape, gamma), gammaincc(shape, gamma)
        under = np.where(skew > 0, *shares)
        over = np.where(skew < 0, *shares)
        exact = np.where(under < 0.5, np.log(under), np.log1p(-over))
    return np.where(slight, log_ndtr(_normal_of(factor, np.where(slight, skew, 0))), exact)


def log_density(factor: Array, skew: Array) -> Array:
    from scipy.special import gammaln, xlogy

    slight = np.abs(skew) < _ALL_BUT_NORMAL
    with np.errstate(all="ignore"):
        shape = 4 / skew**2
        gamma = shape + 2 * factor / skew
        exact = xlogy(shape - 1, gamma) - gamma - gammaln(shape) + np.log(shape) / 2
        normal = _normal_of(factor, skew)
        stretch = 1 + skew * normal / 3 + skew**2 * (3 * normal**2 - 7) / 144
        series = -(normal**2) / 2 - np.log(np.sqrt(2 * np.pi) * stretch)
    return np.where(slight, series, np.where(gamma < 0, -np.inf, exact))


def l_skewness(skew: Array) -> Array:
    from scipy.special import betainc

    shape = 4 / skew**2
    return np.sign(skew) * (6 * betainc(shape, 2 * shape, 1 / 3) - 3)


def sd_over_l_scale(skew: Array) -> Array:
    from scipy.special import gammaln

    slight = np.abs(skew) < 0.1  # There the logs cancel.
    shape = 4 / np.where(slight, 1, skew) ** 2
    exact = np.log(shape) / 2 + gammaln(shape) - gammaln(shape + 0.5)
    return np.sqrt(np.pi) * np.exp(np.where(slight, skew**2 / 32 - skew**6 / 12288, exact))


def skew_mean_squared_error(skew: Array, n: Array) -> Array:
    """Of a sample's skew, as Bulletin 17B approximates it."""
    size = np.abs(skew)
    intercept = np.where(size <= 0.9, -0.33 + 0.08 * size, -0.52 + 0.3 * size)
    slope = np.where(size <= 1.5, 0.94 - 0.26 * size, 0.55)
    return 10 ** (intercept - slope * np.log10(n / 10))


def _nearly_normal(normal: Array, skew: Array) -> Array:
    """The series of Cornish and Fisher."""
    square = normal * normal
    second = normal * (square - 7) / 144 - skew * (square * (3 * square + 7) - 16) / 6480
    return normal + skew * ((square - 1) / 6 + skew * second)


def _normal_of(factor: Array, skew: Array) -> Array:
    """The inverse of `_nearly_normal`, as far out as a float can hold the probability."""
    normal = factor = np.clip(factor, -40, 40)
    for _ in range(6):
        normal = normal - (_nearly_normal(normal, skew) - factor) / (1 + skew * normal / 3)
    return normal
