"""Rank-normalised split R-hat and the bulk effective size (Vehtari and others, 2021)."""

import numpy as np

from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array


def diagnose(draws: Array) -> tuple[Array, Array]:
    """For each row of (row, chain, draw). A row with a NaN gives NaN, and a stuck one inf and 0."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk = _normal_scores(split)
    # In single precision the two middle draws tie, and rounding cannot put either first.
    distances = np.abs(split - np.median(split, axis=(1, 2), keepdims=True)).astype(np.float32)
    folded = _normal_scores(distances)
    with np.errstate(all="ignore"):
        rhat = np.fmax(_rhat(bulk), _rhat(folded))
        size = _effective_size(bulk)
    rhat[np.isnan(rhat)] = np.inf
    size[np.isnan(size)] = 0.0
    missing = np.isnan(draws).any(axis=(1, 2))
    return np.where(missing, np.nan, rhat), np.where(missing, np.nan, size)


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    count = draws[0].size
    ranks = plotting_positions(draws.reshape(len(draws), count)) * (count + 1)
    return ndtri((ranks - 0.375) / (count + 0.25)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """Within the chains, and in all."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: Array) -> Array:
    within, total = _variances(draws)
    return np.sqrt(total / within)


def _effective_size(draws: Array) -> Array:
    """Autocorrelations are summed in pairs while those stay positive and falling (Geyer)."""
    count = draws[0].size
    length = draws.shape[2]
    within, total = (part[:, None] for part in _variances(draws))
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * length)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=1))[:, : length // 2 * 2] / length
    correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    return count / np.maximum(2 * np.maximum(pairs, 0).sum(axis=1) - 1, 1 / np.log10(count))
