"""How well a model meets the pairs, and a split of the sites for validation."""

import numpy as np

from xr_extremes.kernels import dependence
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.madogram import madogram_of_pairs
from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.likelihood import Sample, pairwise
from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.types import Array


def observed_coefficients(sample: Sample) -> Array:
    """Each pair's theta, not capped: from the madogram, unless censoring would bias that."""
    if sample.limits is not None:
        parts = np.array_split(sample.pairs, len(sample.pairs) // 5000 + 1)
        rates = [_censored_rate(sample.x[pairs.T], sample.limits[pairs.T]) for pairs in parts]
        return np.concatenate(rates)
    p = dependence.padded_probabilities(np.exp(-np.exp(-sample.x)))
    nu = madogram_of_pairs(2, p, p, sample.pairs[:, 0], sample.pairs[:, 1])[0]
    return (1 + 2 * nu) / (1 - 2 * nu)


def _censored_rate(x: Array, limits: Array) -> Array:
    """One over the larger of two Frechet values is exponential, with the rate theta."""
    larger = x.max(axis=0)
    limit = limits.max(axis=0)[:, None]
    waited = np.nansum(np.exp(-np.maximum(larger, limit)), axis=1)
    return np.maximum((larger > limit).sum(axis=1) / waited, 1)


def misfit(model: Model, parameters: Parameters, sample: Sample) -> float:
    """The mean squared error in theta. Only a max-stable model has one."""
    if model.inverted or model.is_copula or not len(sample.pairs):
        return np.nan
    with np.errstate(all="ignore"):
        theta = laws.extremal_coefficient(model.pair(parameters, sample.offsets(model)))[:, 0]
    return float(np.mean(np.square(theta - np.minimum(observed_coefficients(sample), 2))))


def log_likelihood(model: Model, parameters: Parameters, sample: Sample) -> float:
    """The pairwise log-likelihood; NaN without pairs."""
    with np.errstate(all="ignore"):
        return pairwise(model, parameters, sample, 0).value if len(sample.pairs) else np.nan


def signature(sample: Sample) -> float:
    """A number that other margins, censoring or pairs would change, but no order of the sites."""
    used = np.isfinite(sample.x) if sample.limits is None else sample.x > sample.limits[:, None]
    x = np.where(used, sample.x, 0.0)
    parts = np.array_split(sample.pairs, len(sample.pairs) // 5000 + 1)
    total = sum(np.vdot(x[part[:, 0]], x[part[:, 1]]) for part in parts)
    return round(total / max(len(sample.pairs) * x.shape[1], 1), 9)


def space_filling(position: Array, count: int, seed: int) -> Array:
    """A mask of the central sites of compact groups. Farthest points would all lie on the rim."""
    labels = k_means(position.round(6), count, seed)
    chosen = np.zeros(len(position), dtype=bool)
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero(labels == label)
        gaps = np.linalg.norm(position[members] - position[members].mean(axis=0), axis=1)
        chosen[members[gaps.round(6).argmin()]] = True
    return chosen


def split(sample: Sample, held: Array) -> tuple[Sample, Sample]:
    """Without the held sites, and the pairs that have one."""
    touched = held[sample.pairs].any(axis=1)
    hidden = np.where(held[:, None], np.nan, sample.x)
    rest = sample._replace(x=hidden, pairs=sample.pairs[~touched])
    return rest, sample._replace(pairs=sample.pairs[touched])
