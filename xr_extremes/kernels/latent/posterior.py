"""The posterior, with the Gaussian approximation that the sampler proposes from.

The fields are mu, log sigma and xi of standardised data. Each is X beta plus a process with the
covariance sd^2 exp(-h/range). The range takes one of 33 values, so that one eigendecomposition for
each turns every later step into products of a matrix and a vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.newton import Derivatives, minimise
from xr_extremes.kernels.types import Array

JITTER = 1e-6  # Added to each site's own correlation, so that two may share a place.
_RANGE_SCORES = np.linspace(-2.5, 2.5, 33)
LOG_RANGE_STEP = 1.2 * (_RANGE_SCORES[1] - _RANGE_SCORES[0])


_GUMBEL_INFORMATION = np.array([[1.0, -0.42, 0.41], [-0.42, 1.82, 0.33], [0.41, 0.33, 2.42]])


class Priors(NamedTuple):
    sd: Array  # Of each field, the scale of a half-normal.
    coefficient: Array  # Of each field, the standard deviation of a centred normal.
    ranges: Array
    range_weights: Array  # Logs.

    @classmethod
    def weak(cls, medians: Array, spreads: Array, distances: Array) -> "Priors":
        """From the sites' medians and standard deviations, whose typical one is 1."""
        of_mu = np.hypot(1, medians.std())
        of_scale = np.hypot(0.5, np.log(spreads).std())
        return cls(
            np.array([of_mu, of_scale, 0.1]),
            np.array([5 * of_mu, 5 * of_scale, 0.5]),
            np.median(distances[distances > 0]) / 2 * np.exp(1.2 * _RANGE_SCORES),
            -0.5 * _RANGE_SCORES**2,
        )


class Posterior(NamedTuple):
    """Arrays run over (field, range, ...). Coefficients are padded to the most that a field has."""

    values: Array  # (site, year)
    weights: Array
    mode: Array  # (field, site): where minus the log-likelihood is expanded.
    gradient: Array
    hessian: Array  # (field, field, site)
    root: Array  # Of the Hessian's diagonal. A field times this has pseudo-data of variance 1.
    patterns: Array  # (site, pattern): eigenvectors of that field's prior precision, smooth first.
    stiffness: Array  # Their eigenvalues at an sd of 1; 0 for the trend's patterns.
    log_weight: Array  # The range's prior and the field's normalising constant.
    trend: Array  # (coefficient, site): generalised least squares.
    trend_root: Array  # Of their covariance.
    terms: Array  # How many coefficients each field has.
    sd_prior: Array
    coefficient_prior: Array


def approximate(
    values: Array,
    weights: Array,
    start: Array,
    distances: Array,
    designs: Sequence[Array],
    priors: Priors,
) -> Posterior:
    """`start` has a rough location and log-scale of each site, as (2, site)."""
    sites = len(values)
    count = len(priors.ranges)
    most = max(x.shape[1] for x in designs)
    typical = _correlation(distances, priors.ranges[count // 2])
    precisions = [_without_trend(typical, design)[0] for design in designs]
    mode, gradient, hessian = _expansion(values, weights, start, precisions, priors)
    posterior = Posterior(
        values,
        weights,
        mode,
        gradient,
        hessian,
        np.sqrt(np.einsum("kki->ki", hessian), order="C"),
        np.empty((3, count, sites, sites)),
        np.empty((3, count, sites)),
        np.empty((3, count)),
        np.zeros((3, count, most, sites)),
        np.zeros((3, count, most, most)),
        np.array([design.shape[1] for design in designs]),
        priors.sd,
        priors.coefficient,
    )
    for place, length in enumerate(priors.ranges):
        correlation = _correlation(distances, length)
        for k, design in enumerate(designs):
            precision, constant, trend, covariance = _without_trend(correlation, design)
            stiffness, posterior.patterns[k, place] = _patterns(precision, posterior.root[k])
            terms = design.shape[1]
            posterior.stiffness[k, place] = stiffness * (np.arange(sites) >= terms)
            posterior.log_weight[k, place] = priors.range_weights[place] + constant
            posterior.trend[k, place, :terms] = trend
            posterior.trend_root[k, place, :terms, :terms] = np.linalg.cholesky(covariance)
    return posterior


def _correlation(distances: Array, length: float) -> tuple[Array, float]:
    """The matrix's inverse and log determinant."""
    matrix = np.exp(-distances / length) + JITTER * np.eye(len(distances))
    return np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1]


def _without_trend(
    correlation: tuple[Array, float], design: Array
) -> tuple[Array, float, Array, Array]:
    """Precision and constant less flat coefficients, and their weights and covariance."""
    inverse, log_determinant = correlation
    pulled = inverse @ design
    covariance = np.linalg.inv(design.T @ pulled)
    trend = covariance @ pulled.T
    constant = 0.5 * (np.linalg.slogdet(covariance)[1] - log_determinant)
    return inverse - pulled @ trend, constant, trend, covariance


def _patterns(precision: Array, root: Array) -> tuple[Array, Array]:
    stiffness, patterns = np.linalg.eigh(precision / np.outer(root, root))
    return np.maximum(stiffness, 0.0), patterns


def _expansion(
    values: Array, weights: Array, start: Array, precisions: Sequence[Array], priors: Priors
) -> tuple[Array, Array, Array]:
    """Near the joint mode: in turn, fit each site under what the others say of it.

    A poor expansion slows the sampler, and leaves it exact.
    """
    sites = np.arange(len(values))
    theta = np.column_stack([*start, np.zeros(len(sites))])
    centre = theta.copy()
    strength = np.tile([0.1, 4.0, 100.0], (len(sites), 1))

    # A short record's mode may be a spike of no mass, so scales are kept near their starts.
    count = (weights != 0).sum(axis=1)
    lower = np.tile([-np.inf, 0.0, -0.8], (len(sites), 1))
    lower[:, 1] = start[1] - np.minimum(count / 10, 3)

    def objective(rows: Array, at: Array) -> Derivatives:
        value, gradient, hessian = likelihood.derivatives(values, weights, rows, at)
        pull = strength[rows] * (at - centre[rows])
        value = value + 0.5 * (pull * (at - centre[rows])).sum(axis=1)
        return value, gradient + pull, hessian + strength[rows, :, None] * np.eye(3)

    for rounds_left in range(3, -1, -1):
        theta = minimise(objective, theta, lower, [np.inf, np.inf, 0.8]).theta
        _, gradient, hessian = likelihood.derivatives(values, weights, sites, theta)
        stretch = np.column_stack([np.exp(-theta[:, 1]), np.ones((len(sites), 2))])
        information = count[:, None, None] * _GUMBEL_INFORMATION
        expected = information * stretch[:, None] * stretch[..., None]
        hessian = np.where(count[:, None, None] < 8, expected / 2, _definite(hessian))
        for k in range(3 if rounds_left else 0):
            root = np.sqrt(hessian[:, k, k])
            data = root * theta[:, k] - gradient[:, k] / root
            mean, precision = _from_the_others(data, *_patterns(precisions[k], root), priors.sd[k])
            centre[:, k] = mean / root
            strength[:, k] = precision * root**2
    return theta.T.copy(), gradient.T.copy(), np.moveaxis(hessian, 0, -1).copy()


def _definite(hessian: Array) -> Array:
    """A censored record's curvature may be negative or 0."""
    bends, axes = np.linalg.eigh(hessian)
    least = 1e-9 * np.abs(bends).max(axis=1, keepdims=True) + 1e-3
    return (axes * np.maximum(np.abs(bends), least)[:, None]) @ axes.transpose(0, 2, 1)


def _from_the_others(
    data: Array, stiffness: Array, patterns: Array, scale: float
) -> tuple[Array, Array]:
    """Each site's mean and precision without its own pseudo-data, at the likeliest sd."""
    sd = scale * np.geomspace(0.02, 4, 30)[:, None]
    along = data @ patterns
    shrink = stiffness / (stiffness + sd**2)
    rough = stiffness > 1e-10 * stiffness.max()
    fit = (np.log(shrink[:, rough]) - (along**2 * shrink)[:, rough]).sum(axis=1)
    best = shrink[(fit - (sd[:, 0] / scale) ** 2).argmax()]
    share = np.clip(patterns**2 @ best, 1e-6, 1 - 1e-6)
    return data - patterns @ (best * along) / share, share / (1 - share)
