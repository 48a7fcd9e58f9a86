"""The joint law of a few sites: its partial exponents, extremal coefficient and full likelihood."""

import functools
import itertools

import numpy as np

from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.models import HUSLER_REISS, Model, Parameters
from xr_extremes.kernels.types import Array

# For the errors from margins: a rule's own largely cancel between near values and parameters.
COARSE_POWER = 5


@functools.cache
def _fixed_points(dimensions: int, power: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=0).random_base2(power).T.clip(1e-12, 1 - 1e-12)


def log_probability(upper: Array, covariance: Array, df: float, power: int) -> Array:
    """That a centred normal (df infinite) or Student vector is under each row of `upper`.

    Genz's conditioning on 2^power fixed points, so that it is smooth in its arguments.
    """
    from scipy import special

    if not (size := upper.shape[1]):
        return np.zeros(len(upper))
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(size))
    points = _fixed_points(size, power)
    if size == 1:
        z = upper[:, 0] / root[0, 0]
        return special.log_ndtr(z) if np.isinf(df) else np.log(special.stdtr(df, z))
    radius = 1.0 if np.isinf(df) else np.sqrt(special.chdtri(df, points[-1]) / df)
    draws = np.zeros((size, len(upper), points.shape[1]))
    chance = np.ones((len(upper), points.shape[1]))
    for i in range(size):
        pull = np.tensordot(root[i, :i], draws[:i], 1)
        share = special.ndtr((upper[:, i, None] * radius - pull) / root[i, i])
        chance *= share
        if i < size - 1:
            draws[i] = special.ndtri(np.maximum(share * points[i], 1e-300))
    return np.log(np.maximum(chance.mean(axis=1), 1e-300))


def log_partial(
    model: Model, p: Parameters, matrix: Array, x: Array, group: tuple[int, ...], power: int
) -> Array:
    """By row of x, the log intensity of an event that makes `group` and stays under the rest."""
    first = group[0]
    k = len(group) - 1
    order = [*group[1:], *(site for site in range(x.shape[1]) if site not in group)]
    lean = x[:, order] - x[:, [first]]
    to_first = matrix[first, order]
    among = matrix[np.ix_(order, order)]
    if model.family.law == HUSLER_REISS:
        df = np.inf
        w = lean + to_first / 2
        covariance = (to_first[:, None] + to_first - among) / 2
        log_jacobian = -x[:, first]
    else:
        power_of = p.get("df", 1.0)
        df = power_of + 1
        w = np.exp(lean / power_of) - to_first
        covariance = (among - np.outer(to_first, to_first)) / df
        log_jacobian = (lean[:, :k] / power_of - np.log(power_of)).sum(axis=1) - x[:, first]
    density, form = log_elliptical(w[:, :k], covariance[:k, :k], df)
    pull = np.linalg.solve(covariance[:k, :k], covariance[:k, k:])
    widening = 1.0 if np.isinf(df) else np.sqrt((df + form) / (df + k))[:, None]
    upper = (w[:, k:] - w[:, :k] @ pull) / widening
    conditional = covariance[k:, k:] - covariance[k:, :k] @ pull
    return log_jacobian + density + log_probability(upper, conditional, df + k, power)


def log_elliptical(w: Array, covariance: Array, df: float) -> tuple[Array, Array]:
    """The normal or Student log density of each row, and its quadratic form."""
    from scipy.special import gammaln

    size = w.shape[1]
    form = (w * np.linalg.solve(covariance, w.T).T).sum(axis=1)
    constant = -0.5 * np.linalg.slogdet(covariance)[1] - size / 2 * np.log(2 * np.pi)
    if np.isinf(df):
        return constant - form / 2, form
    constant += gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df / 2)
    return constant - (df + size) / 2 * np.log1p(form / df), form


def extremal_coefficient(model: Model, parameters: Parameters, matrix: Array) -> float:
    """Of all the sites of `Model.matrix` together, from 1 to their number."""
    x = np.zeros((1, len(matrix)))
    sites = range(len(matrix))
    partials = (log_partial(model, parameters, matrix, x, (site,), 14) for site in sites)
    return sum(float(np.exp(partial)[0]) for partial in partials)


def yearly_log_likelihood(
    model: Model, p: Parameters, coordinates: Array, x: Array, power: int = 8
) -> Array:
    """The full likelihood of (site, year) Frechet values, each year with the sites it has."""
    scaled, slope = laws.to_law_scale(model, p, x)
    yearly = np.nansum(slope - x, axis=0)
    matrix = model.matrix(p, coordinates)
    patterns, which = np.unique(np.isfinite(x).T, axis=0, return_inverse=True)
    for number, there in enumerate(patterns):
        if there.any():
            values = scaled[np.ix_(there, which == number)].T
            among = matrix[np.ix_(there, there)]
            if model.is_copula:
                yearly[which == number] += log_elliptical(values, among, p.get("df", np.inf))[0]
            else:
                yearly[which == number] += _log_density(model, p, among, values, power)
    return yearly


def log_likelihood_slopes(model: Model, p: Parameters, coordinates: Array, x: Array) -> Array:
    """Of the full likelihood in each (site, year) value, up to terms without the parameters."""
    if not model.is_copula:
        step = 1e-5
        shifts = step * np.eye(len(x), len(x) + 1, 1)
        shifted = (x[:, None] + shifts[..., None]).reshape(len(x), -1)
        yearly = yearly_log_likelihood(model, p, coordinates, shifted, COARSE_POWER)
        yearly = yearly.reshape(len(x) + 1, -1)
        return (yearly[1:] - yearly[0]) / step
    scaled, log_slope = laws.to_law_scale(model, p, x)
    matrix = model.matrix(p, coordinates)
    slopes = np.zeros(x.shape)
    patterns, which = np.unique(np.isfinite(x).T, axis=0, return_inverse=True)
    for number, there in enumerate(patterns):
        cells = np.ix_(there, which == number)
        y = scaled[cells]
        pull = np.linalg.solve(matrix[np.ix_(there, there)], y)
        if df := p.get("df"):
            pull *= (df + len(y)) / (df + (y * pull).sum(axis=0))
            y = (df + 1) * y / (df + y * y)
        slopes[cells] = (y - pull) * np.exp(log_slope[cells])
    return slopes


def _log_density(model: Model, p: Parameters, matrix: Array, x: Array, power: int) -> Array:
    """The sum over partitions, built up by splitting off the group of each set's first site."""
    sites = range(x.shape[1])
    groups = [group for size in sites for group in itertools.combinations(sites, size + 1)]
    partial = {group: log_partial(model, p, matrix, x, group, power) for group in groups}
    total: dict[tuple[int, ...], Array] = {(): np.zeros(len(x))}
    for whole in groups:
        splits = (group for group in groups if group[0] == whole[0] and set(group) <= set(whole))
        terms = [partial[group] + total[tuple(sorted({*whole} - {*group}))] for group in splits]
        total[whole] = np.logaddexp.reduce(terms)
    return total[tuple(sites)] - sum(np.exp(partial[(site,)]) for site in sites)
