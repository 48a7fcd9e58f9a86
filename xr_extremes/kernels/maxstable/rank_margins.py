"""How margins from ranks would change with the years that they are taken from."""

import numpy as np

from xr_extremes.kernels.maxstable.sensitivity import Slopes
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array

# Ranks bias an estimate by about log(n)^2 / n, which over usual records is this power of 1/n.
BIAS_POWER = 0.7


def influence(slopes: Slopes, x: Array, limits: Array) -> Array:
    """What each year adds to the score through the ranks, as (parameter, year).

    These are the Genest-Ghoudi-Rivest terms in the jackknife's form: leaving a year
    out moves every other value by a known step, and the score follows by its slope.
    """
    present = np.isfinite(x)
    count = np.maximum(present.sum(axis=1, keepdims=True), 2)
    ranks = np.where(present, plotting_positions(x) * (count + 1), 1.0)
    if_lower, if_higher = (slopes.in_values * rise for rise in _rises(ranks, count))
    extra = if_higher - if_lower
    # Tied values are summed in both orders, so each counts as half lower and half higher.
    under = _sum_under(extra, x) + _sum_under(extra[..., ::-1], x[:, ::-1])[..., ::-1]
    terms = if_lower.sum(axis=2, keepdims=True) - if_lower + under / 2
    censored = x <= limits
    rises = _rises(np.maximum(censored.sum(axis=1, keepdims=True), 1), count)
    terms += slopes.in_limits * np.where(censored, *rises) * censored.any(axis=1, keepdims=True)
    return (terms * present).sum(axis=1)


def refitted(x: Array, limits: Array, parts: Array) -> tuple[Array, Array]:
    """The (part, site, year) values of some years ranked by themselves, and their limits."""
    positions = plotting_positions(parts.reshape(-1, parts.shape[-1])).reshape(parts.shape)
    count = np.isfinite(parts).sum(axis=2, keepdims=True)
    return _gumbel(positions), _gumbel((parts <= limits).sum(axis=2, keepdims=True) / (count + 1))


def _sum_under(terms: Array, x: Array) -> Array:
    """For each value, the sum of the terms of its site's lower values."""
    order = np.argsort(x, axis=1, kind="stable")
    sites = np.arange(len(x))[:, None]
    sums = np.empty(terms.shape)
    sums[:, sites, order] = np.cumsum(terms[:, sites, order], axis=2)
    return sums - terms


def _rises(ranks: Array, count: Array) -> tuple[Array, Array]:
    """How much a lower and a higher value, by being in the sample, add to a Gumbel position."""
    position = _gumbel(ranks / (count + 1))
    without_lower = _gumbel(np.maximum(ranks - 1, 0.5) / count)
    without_higher = _gumbel(np.minimum(ranks, count - 0.5) / count)
    return position - without_lower, position - without_higher


def _gumbel(share: Array) -> Array:
    return -np.log(-np.log(share))
