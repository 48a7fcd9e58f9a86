"""The likelihood of sites that share storms (after Ribatet, Cooley and Davison, 2012).

Shared storms correlate the sites' scores. What the sites have in common is then known less well
than independence says, and their differences better, so no one power of the likelihood will do.
The power here suits the pattern that is shared most, and keeps the likelihood's skew and support.
A quadratic term gives every other pattern the rest of its sandwich curvature, H J^-1 H.

A few dozen years cannot tell J for many sites, so its correlations are a function of distance.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.types import Array

_SHORTEST_RECORD = 8  # For ranks that tell of storms.
_EVIDENCE = 2.5  # The standard errors by which sites must agree, or they are independent.
_LEAST_VARIANCE = 0.2  # Of any pattern, against independence: the correlations are only fitted.
# In a short record, ranks understate what is shared, and an unsure variance needs wider limits.
# The shared part grows by this number over the years; it was set by simulation.
_LOST_YEARS = 8
_STEP_LENGTHS = np.geomspace(1 / 8, 2**0.5, 15)
_GUMBEL_GRID = -np.log(-np.log((np.arange(256) + 0.5) / 256))


class Adjustment(NamedTuple):
    """Minus the log-likelihood is `power` times that of independent sites, plus a quadratic."""

    power: float
    gradient: Array  # (field, site), at the mode.
    hessian: Array  # (field, field, site, site)


def adjustment(
    values: Array, weights: Array, mode: Array, gradient: Array, distances: Array
) -> Adjustment:
    """`mode` and the `gradient` there, of minus the log-likelihood, are (field, site)."""
    sites = len(values)
    hessian = np.zeros((3, 3, sites, sites))
    counts = (weights != 0).sum(axis=1)
    censor = np.where(weights < 0, values, -np.inf).max(axis=1)
    root = np.linalg.cholesky(_information(mode.T, censor) * counts[:, None, None])
    whiten = np.linalg.inv(root)
    positions = _plotting_positions(values, weights)
    pairs = _Pairs(weights != 0, distances)
    if (nearness := pairs.shared(positions)) is None:
        return Adjustment(1.0, np.zeros((3, sites)), hessian)

    # Ranks keep one wild value, or a poor fit, from deciding.
    ranked = _scores(-np.log(-np.log(positions)), mode.T, censor) @ whiten.transpose(0, 2, 1)
    scores = _orthonormal(ranked, pairs.used)
    # Storms are shared more in some combinations of the parameters than in others.
    axes = np.linalg.eigh(np.einsum("ita,itb->ab", scores, np.tensordot(nearness, scores, 1)))[1]
    spectra = [np.linalg.eigh(pairs.correlation(scores @ axis)) for axis in axes.T]
    caution = _LOST_YEARS / np.median(counts[counts >= _SHORTEST_RECORD])
    for variances, _ in spectra:
        variances += caution * np.maximum(variances - 1, 0)
    power = 1 / max(variances[-1] for variances, _ in spectra)
    slopes = _whitened_slopes(values, weights, mode, gradient, whiten)
    added = np.zeros((3, sites))
    for axis, (variances, patterns) in zip(axes.T, spectra, strict=True):
        rest = (patterns * (1 / np.maximum(variances, _LEAST_VARIANCE) - power)) @ patterns.T
        loading = (root @ axis).T
        added += loading * (rest @ (slopes @ axis))
        hessian += np.einsum("ki,ij,lj->klij", loading, rest, loading)
    return Adjustment(power, added, hessian)


def _whitened_slopes(
    values: Array, weights: Array, mode: Array, gradient: Array, whiten: Array
) -> Array:
    """As (site, part): how far the quadratic puts each site's optimum from the mode.

    A step of scoring overshoots where one value lies near a bound, so it ends where the site's
    likelihood is best. The sum over the sites is kept, since it has no bias.
    """
    slopes = np.einsum("iak,ki->ia", whiten, gradient)
    step = np.einsum("iak,ia->ik", whiten, slopes)
    rows = np.arange(len(values))
    costs = [
        likelihood.derivatives(values, weights, rows, mode.T - t * step)[0] for t in _STEP_LENGTHS
    ]
    lengths = _STEP_LENGTHS[np.nan_to_num(costs, nan=np.inf).argmin(axis=0)]
    counts = (weights != 0).sum(axis=1)
    change = np.where(counts < _SHORTEST_RECORD, 0, lengths - 1)[:, None] * slopes
    common = np.sqrt(counts / counts.sum())
    return slopes + change - np.outer(common, common @ change)


def _scores(gumbel: Array, theta: Array, censor: Array) -> Array:
    """Those of the values that have these (site, value) Gumbel variates."""
    theta = np.column_stack([theta[:, :2], theta[:, 2].clip(-0.5, 0.5)])
    parameters = np.column_stack([theta[:, 0], np.exp(theta[:, 1]), theta[:, 2]])
    values = quantile(gumbel, parameters[:, None])
    weights = np.where(values <= censor[:, None], -1.0, 1.0)
    return np.nan_to_num(likelihood.scores(np.maximum(values, censor[:, None]), weights, theta))


def _information(theta: Array, censor: Array) -> Array:
    """Expected, of one value. The observed one would weight each site by its own error."""
    scores = _scores(_GUMBEL_GRID, theta, censor)
    information = scores.transpose(0, 2, 1) @ scores / len(_GUMBEL_GRID)
    return information + 1e-6 * np.eye(3)


def _plotting_positions(values: Array, weights: Array) -> Array:
    from scipy.stats import rankdata

    present = weights != 0
    ranks = rankdata(np.where(present, values, np.inf), axis=1)
    return np.where(present, (ranks - 0.5) / present.sum(axis=1, keepdims=True), 0.5)


def _orthonormal(scores: Array, used: Array) -> Array:
    """The nearest (site, year, part) values that are centred and orthonormal at each site."""
    used = used[..., None]
    mean = (scores * used).sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1)[:, None], 1)
    left, sizes, right = np.linalg.svd((scores - mean) * used, full_matrices=False)
    return (left * (sizes > 1e-6 * sizes[:, :1] + 1e-12)[:, None]) @ right


class _Pairs:
    """The pairs of sites, and the curves of distance that their correlation is a sum of."""

    def __init__(self, present: Array, distances: Array) -> None:
        self.distances = distances
        self.counts = present.sum(axis=1)
        long_enough = self.counts >= _SHORTEST_RECORD
        self.used = present & long_enough[:, None]
        unit = present / np.sqrt(self.counts)[:, None]
        self.overlap = unit @ unit.T  # Years that only one site has add no correlation.
        self.rows = np.nonzero(np.triu(np.outer(long_enough, long_enough), 1))
        spacing = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
        ranges = np.geomspace(spacing, 4 * distances.max(), 7)
        self.curves = [(length, power) for length in ranges for power in (1, 2)]
        apart = distances[self.rows]
        design = [np.exp(-((apart / length) ** power)) for length, power in self.curves]
        self.design = np.array(design) * self.overlap[self.rows]

    def _curve(self, number: int) -> Array:
        length, power = self.curves[number]
        matrix = self.overlap * np.exp(-((self.distances / length) ** power))
        np.fill_diagonal(matrix, 0)
        return matrix

    def shared(self, positions: Array) -> Array | None:
        """The curve along which the sites' ranks agree most clearly, if they do along any."""
        from scipy.special import ndtri

        normal = _orthonormal(ndtri(positions)[..., None], self.used)[..., 0]
        by_chance = (self.overlap / np.sqrt(np.outer(self.counts, self.counts)))[self.rows]
        error = np.sqrt(self.design**2 @ by_chance)
        evidence = self.design @ (normal @ normal.T)[self.rows] / np.maximum(error, 1e-300)
        return self._curve(int(evidence.argmax())) if evidence.max() > _EVIDENCE else None

    def correlation(self, scores: Array) -> Array:
        """Fitted to (site, year) scores. No curve has a negative weight, which keeps it valid."""
        from scipy.optimize import nnls

        gram = self.design @ self.design.T
        root = np.linalg.cholesky(gram + 1e-6 * np.diag(np.diag(gram) + 1))
        products = self.design @ (scores @ scores.T)[self.rows]
        shares = nnls(root.T, np.linalg.solve(root, products), maxiter=1000)[0]
        matrix = sum(share * self._curve(number) for number, share in enumerate(shares) if share)
        return np.minimum(matrix, 1) + np.eye(len(scores))
