"""How fitted GEV margins would change with the years that they are fitted to.

A GEV is fitted by likelihood to each site's values on the Gumbel scale, which needs nothing of the
margins' own fit. That serves for other estimators and for pooled fits too: what moves a process is
the error that all sites share, and pooling does not remove it.
"""

import numpy as np

from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.maxstable.sensitivity import Slopes
from xr_extremes.kernels.types import Array

BIAS_POWER = 1.0
_LARGEST_SHAPE = 0.9  # Half of a short record often has no regular maximum.
_FEWEST_VALUES = 5
_RIDGE = 0.01 * np.eye(3)  # For sites with hardly any values.


def influence(slopes: Slopes, x: Array, limits: Array) -> Array:
    """What each year adds to the score through the margins, as (parameter, year).

    It is the two-stage sandwich's term, from a Newton step without that year. A small change of
    location, scale and shape adds a quadratic to x, so the step is in its coefficients.
    """
    present = np.isfinite(x)
    exact = present & ~(x <= _censoring(x))
    limits = np.nan_to_num(np.maximum(limits, np.fmin.reduce(x, axis=1, keepdims=True)))
    x = np.where(present, x, 0.0)
    rate = np.exp(-x) * present
    terms = _quadratic(x)
    rises = np.stack([np.zeros(x.shape), exact, exact * x], axis=-1)
    inverse = np.linalg.inv(terms.mT @ (terms * rate[..., None]) + rises.mT @ rises + _RIDGE)
    by_terms = terms @ inverse
    by_rises = rises @ inverse

    # A year's information has rank two, so Woodbury's identity takes it out.
    first = 1 - rate * np.vecdot(by_terms, terms)
    cross = np.vecdot(by_terms, rises)
    second = 1 - np.vecdot(by_rises, rises)
    residual = rate - exact
    determinant = first * second - rate * cross * cross
    step = by_terms * ((second * residual + rate * cross) / determinant)[..., None]
    step += by_rises * ((first + cross * residual) / determinant)[..., None]

    response = slopes.in_values[:, :, None] @ terms
    response += slopes.in_limits[..., None] * _quadratic(limits)
    own = slopes.in_values * np.vecdot(step, terms)
    return ((step @ response.mT)[..., 0] - own).sum(axis=1)


def refitted(x: Array, limits: Array, parts: Array) -> tuple[Array, Array]:
    """The (part, site, year) values of some years on margins fitted to them, and their limits."""
    samples = np.full((len(parts) + 1, *x.shape), np.nan)
    samples[0] = x
    samples[1:, :, : parts.shape[-1]] = parts
    censor = np.tile(_censoring(x)[:, 0], len(samples))
    unset = np.full(len(censor), np.nan)
    largest = np.full(len(censor), _LARGEST_SHAPE)
    rules = Rules(censor, -largest, largest, unset, unset, unset)
    fit = fit_samples(samples.reshape(len(censor), -1), None, rules, False, _FEWEST_VALUES)
    mu, sigma, xi = fit.parameters.T.reshape(3, len(samples), -1, 1)

    def moved(values: Array) -> Array:
        # Against the same fit to all years, since the margins may come from another estimator.
        change = reduced((values - mu[1:]) / sigma[1:], xi[1:])
        change -= reduced((values - mu[0]) / sigma[0], xi[0])
        return values + np.where(np.isfinite(change), change, 0.0)

    return np.where(parts > limits, moved(parts), np.nan), moved(limits)


def _quadratic(x: Array) -> Array:
    return np.stack([np.ones(x.shape), x, x * x / 2], axis=-1)


def _censoring(x: Array) -> Array:
    """Where the margins were censored, which shows as ties at a site's least value; else NaN."""
    least = np.fmin.reduce(x, axis=1, keepdims=True)
    return np.where((x == least).sum(axis=1, keepdims=True) > 1, least, np.nan)
