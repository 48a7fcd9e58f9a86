"""How the log scale follows the location's departures from its trend.

A site that is wetter than its neighbours is mostly more variable too. The two departures then add
up in a return level, and independent fields would give limits that are too narrow. The slope is
fixed before sampling, because the sampler's factorisations depend on it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array

# In standard units, a factor on rain has a slope of about 0.5, and a shift of temperature 0.
_PRIOR_MEAN = 0.25
_PRIOR_SD = 0.35
_SCORES = np.linspace(-4, 4, 21)
_SHARES = np.geomspace(0.01, 4, 18)  # Of the scale of a field's prior.


def scale_slope(
    estimates: Array, covariance: Array, precisions: Sequence[tuple[Array, int]], sd_prior: Array
) -> float:
    """Its posterior mean, from normal `estimates` of location and log scale, as (2, site).

    `covariance` is theirs, as (2, site, 2, site). For a few ranges, `precisions` has that of a
    field less its trend, and the trend's number of terms.
    """
    bends, axes = np.linalg.eigh(covariance[0, :, 0])
    root = (axes * np.sqrt(bends)) @ axes.T
    whitener = (axes / np.sqrt(bends)) @ axes.T
    tables = []
    for precision, terms in precisions:
        stiffness, patterns = np.linalg.eigh(root @ precision @ root)
        contrasts = whitener @ patterns[:, terms:]
        noise = [(contrasts * (covariance[k, :, 1] @ contrasts)).sum(axis=0) for k in range(2)]
        tables.append((estimates @ contrasts, *noise, 1 / np.maximum(stiffness[terms:], 1e-12)))
    mean, sd = _moments(tables, _PRIOR_MEAN + _PRIOR_SD * _SCORES, sd_prior)
    step = _PRIOR_SD * (_SCORES[1] - _SCORES[0])
    return mean if sd > step else _moments(tables, mean + step / 2 * _SCORES, sd_prior)[0]


def _moments(tables: list[Any], slopes: Array, sd_prior: Array) -> tuple[float, float]:
    """The posterior's mean and standard deviation on a grid of slopes."""
    logs = np.array([_log_likelihood(table, slopes, sd_prior) for table in tables])
    of_shares = np.log(_SHARES) - _SHARES**2 / 2
    logs += of_shares[:, None, None] + of_shares[:, None]
    logs -= ((slopes - _PRIOR_MEAN) / _PRIOR_SD) ** 2 / 2
    weights = np.exp(logs - logs.max()).sum(axis=(0, 1, 2))
    mean = np.average(slopes, weights=weights)
    return float(mean), float(np.average((slopes - mean) ** 2, weights=weights) ** 0.5)


def _log_likelihood(table: tuple[Array, ...], slopes: Array, sd_prior: Array) -> Array:
    """As (sd of location, sd of the rest, slope). The location's contrasts have unit noise."""
    (location, scale), cross, noise, signal = table
    of_rest = (sd_prior[1] * _SHARES[:, None, None]) ** 2 * signal
    tables = []
    for sd in sd_prior[0] * _SHARES:
        total = 1 + sd**2 * signal
        follows = (slopes[:, None] * (total - 1) + cross) / total
        left = slopes[:, None] ** 2 * (total - 1) + noise - follows**2 * total + of_rest
        of_scale = (np.log(left) + (scale - follows * location) ** 2 / left).sum(axis=-1)
        tables.append(-(of_scale + (np.log(total) + location**2 / total).sum()) / 2)
    return np.array(tables)
