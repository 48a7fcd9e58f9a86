"""The Anderson-Darling test of a fitted GPD, with p-values that need no simulation.

The statistic is the sum of Z_j^2/(j (j + 1)), where Z_j is the standardised mean of the jth
Legendre polynomial of the fitted probabilities. In a large sample the Z_j are independent normals,
less their projection on the likelihood's scores. So the statistic is a weighted sum of chi-squares,
whose weights depend on the shape alone, and whose tail is Imhof's integral.
"""

import functools

import numpy as np
from numpy.polynomial import legendre

from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.types import Array

_SHAPES = np.linspace(-0.45, 1.45, 20)  # Under -0.5 the scores have no variance.
_STATISTICS = np.linspace(0, 2.5, 126)
_TERMS = 40  # The rest add their mean.


def statistic(excesses: Array, sigma: Array, xi: Array) -> Array:
    """Of sorted rows with NaN at their end."""
    n = (~np.isnan(excesses)).sum(axis=1)[:, None]
    odd = 2 * np.arange(excesses.shape[1]) + 1
    # A value outside the support counts as a very unlikely one, so that sums stay finite.
    variates = np.clip(reduced(excesses / sigma[:, None], xi[:, None]), 1e-300, 690)
    terms = odd * np.log(-np.expm1(-variates)) - (2 * n - odd) * variates
    total = np.nancumsum(terms, axis=1)[:, -1]
    return np.where(np.isnan(xi), np.nan, -n[:, 0] - total / n[:, 0])


def p_value(statistics: Array, xi: Array) -> Array:
    """Its log is interpolated, and goes on straight past the table's end."""
    table = _log_tails()
    place = np.interp(np.nan_to_num(xi), _SHAPES, np.arange(len(_SHAPES)))
    row = np.minimum(place.astype(int), len(_SHAPES) - 2)
    along = np.maximum(statistics, 0) / _STATISTICS[1]
    column = np.fmin(along, len(_STATISTICS) - 2).astype(int)
    lighter, heavier = (
        table[at, column] + (along - column) * (table[at, column + 1] - table[at, column])
        for at in (row, row + 1)
    )
    return np.exp(lighter + (place - row) * (heavier - lighter))


@functools.cache
def _log_tails() -> Array:
    """As (shape, statistic). Rounded, so that no linear algebra library leaves its mark."""
    times = np.arange(1500) + 0.5
    beyond = _STATISTICS[:, None] - 1 / (_TERMS + 1)
    tails = []
    for weights in _weights():
        scaled = weights[:, None] * times
        angle = (np.arctan(scaled).sum(axis=0) - beyond * times) / 2
        damping = times * np.exp(np.log1p(scaled**2).sum(axis=0) / 4)
        tails.append(0.5 + (np.sin(angle) / damping).sum(axis=1) / np.pi)
    return np.log(np.minimum(tails, 1)).round(6)


def _weights() -> list[Array]:
    """Of the chi-squares, for each shape."""
    nodes, widths = legendre.leggauss(200)
    root = (nodes + 1) / 2
    survival = root**4  # This crowds the nodes where the scores are steep.
    widths = 2 * widths * root**3
    orders = np.arange(1, _TERMS + 1)
    polynomials = legendre.legvander(1 - 2 * survival, _TERMS)[:, 1:] * np.sqrt(2 * orders + 1)
    sizes = 1 / np.sqrt(orders * (orders + 1))
    weights = []
    for xi in _SHAPES:
        pull = (1 + xi) * (1 - survival**xi) / xi
        scores = np.stack([pull - 1, (-np.log(survival) - pull) / xi])
        shared = (scores * widths) @ polynomials
        covariance = (1 + xi) * np.array([[2, -1], [-1, 1 + xi]])
        left = np.eye(_TERMS) - shared.T @ covariance @ shared
        weights.append(np.linalg.eigvalsh(left * np.outer(sizes, sizes)))
    return weights
