"""The posterior, with the Gaussian approximation that the sampler proposes from.

The fields are mu, log sigma and xi of standardised data, the second less what follows from mu. Each
is X beta plus a process with the covariance sd^2 exp(-h/range). The range takes one of 33 values,
so that one eigendecomposition for each turns every later step into products of a matrix and a
vector.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.latent.slope import scale_slope
from xr_extremes.kernels.latent.storms import adjustment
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
    scale_slope: float  # Log sigma is the second field plus this times mu's departure
    baseline: Array  # from these, which are its trend at the mode.
    power: float  # Of the likelihood; under 1 where sites share storms.
    # With its adjustment, the expansion in one field is a normal law, given the other two.
    centre: Array  # (field, site): its mean while they are at the mode.
    coupling: Array  # (field, other, site, site): how that falls as they depart.
    covariance: Array  # (field, site, site)
    whitener: Array  # The symmetric root of that.
    # (site, pattern), smooth first. Along them that law is white, and the prior is diagonal.
    patterns: Array
    stiffness: Array  # The prior's precision at an sd of 1; 0 for the trend's patterns.
    log_weight: Array  # The range's prior and the field's normalising constant.
    trend: Array  # (coefficient, site): generalised least squares.
    trend_root: Array  # Of their covariance.
    terms: Array  # How many coefficients each field has.
    sd_prior: Array
    coefficient_prior: Array

    def parameters(self, theta: Array) -> Array:
        """From (..., field, site) to mu, log sigma and xi."""
        parameters = theta.copy()
        parameters[..., 1, :] += self.scale_slope * (theta[..., 0, :] - self.baseline)
        return parameters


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
    storms = adjustment(values, weights, mode, gradient, distances)
    pull = storms.power * gradient + storms.gradient
    curvature = storms.hessian
    curvature[:, :, range(sites), range(sites)] += storms.power * hessian
    slope = _scale_slope(mode, pull, curvature, distances, designs, priors)
    baseline = designs[0] @ np.linalg.lstsq(designs[0], mode[0], rcond=None)[0]
    mode[1] -= slope * (mode[0] - baseline)
    for derivative in (gradient, pull, hessian, curvature):
        derivative[0] += slope * derivative[1]
    for derivative in (hessian, curvature):
        derivative[:, 0] += slope * derivative[:, 1]
    centre, coupling, covariance, whitener = _conditionals(mode, pull, curvature)
    roots = np.linalg.inv(whitener)
    posterior = Posterior(
        values,
        weights,
        mode,
        gradient,
        hessian,
        slope,
        baseline,
        float(storms.power),
        centre,
        coupling,
        covariance,
        whitener,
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
            precision, constant, trend, of_trend = _without_trend(correlation, design)
            stiffness, patterns = np.linalg.eigh(whitener[k] @ precision @ whitener[k])
            posterior.patterns[k, place] = roots[k] @ patterns
            terms = design.shape[1]
            posterior.stiffness[k, place] = stiffness.clip(0) * (np.arange(sites) >= terms)
            posterior.log_weight[k, place] = priors.range_weights[place] + constant
            posterior.trend[k, place, :terms] = trend
            posterior.trend_root[k, place, :terms, :terms] = np.linalg.cholesky(of_trend)
    return posterior


def _scale_slope(
    mode: Array,
    pull: Array,
    curvature: Array,
    distances: Array,
    designs: Sequence[Array],
    priors: Priors,
) -> float:
    """From the adjusted expansion, with the shapes held at the mode."""
    from scipy.linalg import orth

    sites = len(distances)
    covariance = np.linalg.inv(curvature[:2, :2].transpose(0, 2, 1, 3).reshape(2 * sites, -1))
    estimates = mode[:2] - (covariance @ pull[:2].ravel()).reshape(2, sites)
    design = orth(np.hstack(designs[:2]), 1e-8)
    precisions = [
        (_without_trend(_correlation(distances, length), design)[0], design.shape[1])
        for length in priors.ranges[2::10]
    ]
    return scale_slope(estimates, covariance.reshape(2, sites, 2, sites), precisions, priors.sd)


def _conditionals(mode: Array, pull: Array, curvature: Array) -> tuple[Array, Array, Array, Array]:
    """Each field's centre, coupling, covariance and whitener."""
    bends, axes = np.linalg.eigh(curvature[range(3), range(3)])
    whitener = (axes / np.sqrt(bends)[:, None]) @ axes.transpose(0, 2, 1)
    covariance = whitener @ whitener
    centre = mode - np.einsum("kij,kj->ki", covariance, pull)
    return centre, covariance[:, None] @ curvature, covariance, whitener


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
