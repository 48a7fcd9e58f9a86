"""The index flood where there is no gauge: a regression of its log within each region."""

import itertools
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.lmoments.regions import Members
from xr_extremes.kernels.types import Array, is_missing_code

_SPARE_SITES = 2  # Beyond the coefficients.
_STRAY_SHARE = 0.02
_CLEARLY_BETTER = 4.0  # In twice the log-likelihood.


class Index(NamedTuple):
    """At each target. It is NaN where its region has too few gauges with the covariates."""

    log_mean: Array
    variance: Array
    degrees: Array  # Of freedom of that variance.
    slopes: Array
    extrapolated: Array


def regressed(
    log_means: Array, used: Array, features: Array, members: Members, region: Array, at: Array
) -> Index:
    """By least squares over the `used` sites. Each target has a `region` and features `at`."""
    used = used & np.isfinite(features).all(axis=1)
    columns = np.where(used[:, None], np.column_stack([features, log_means]), np.nan)
    count = members.sum(np.ones(len(used)), used)
    degrees = count - features.shape[1] - 1
    count = np.where(degrees >= _SPARE_SITES, count, np.nan)
    means = members.sum(columns, used) / count[:, None]
    products = members.sum(columns[:, :, None] * columns[:, None], used)
    products -= count[:, None, None] * means[:, :, None] * means[:, None]
    highest = members.most(columns[:, :-1])
    lowest = -members.most(-columns[:, :-1])
    inverse = _inverse(products[:, :-1, :-1], highest > lowest)
    slopes = (inverse * products[:, None, :-1, -1]).sum(axis=2)
    residual = products[:, -1, -1] - (slopes * products[:, :-1, -1]).sum(axis=1)
    gaps = at - means[region, :-1]
    distance = (gaps[:, :, None] * inverse[region] * gaps[:, None]).sum(axis=(1, 2))
    variance = np.maximum(residual, 0) / np.maximum(degrees, 1)
    return Index(
        means[region, -1] + (gaps * slopes[region]).sum(axis=1),
        variance[region] * (1 + 1 / count[region] + distance),
        degrees[region],
        slopes[region],
        ((at < lowest[region]) | (at > highest[region])).any(axis=1) | (distance > 1),
    )


def _inverse(products: Array, varied: Array) -> Array:
    """A covariate that is constant in a region, or follows from the others, gets no slope."""
    if not products.shape[-1]:
        return products
    squares = np.diagonal(products, axis1=1, axis2=2)
    scale = np.where(varied & (squares > 0), squares, np.inf) ** -0.5
    scale = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(np.nan_to_num(products * scale), 1e-9, hermitian=True) * scale


def better_in_logs(log_means: Array, features: Array) -> Array:
    """Which covariates explain the sites' means clearly better by their logs, as an area does."""
    features = in_logs(features, np.array(False))
    used = np.isfinite(log_means) & np.isfinite(features).all(axis=1)
    # A stray zero must not decide the scale. Its gauge is left out if the log is taken.
    positive = (features[used] <= 0).sum(axis=0) <= max(_STRAY_SHARE * used.sum(), 1)
    used &= (features[:, positive] > 0).all(axis=1)
    features = features[used]
    choices = [(False, True) if may else (False,) for may in positive]
    if used.sum() < features.shape[1] + 1 + _SPARE_SITES:
        return np.zeros(features.shape[1], bool)

    def misfit(logged: tuple[bool, ...]) -> float:
        columns = in_logs(features, np.array(logged))
        columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
        target = log_means[used] - log_means[used].mean()
        residual = target - columns @ np.linalg.lstsq(columns, target)[0]
        return len(target) * np.log(residual @ residual + 1e-20) + _CLEARLY_BETTER * sum(logged)

    return np.array(min(itertools.product(*choices), key=misfit), bool)


def in_logs(features: Array, logged: Array) -> Array:
    """NaN where a covariate that is `logged` is not positive, and for codes such as -9999."""
    features = np.where(is_missing_code(features), np.nan, features)
    return np.where(logged, np.log(np.where(features > 0, features, np.nan)), features)
