"""Empirical distribution functions. scipy's rankdata falls back to a Python loop on gaps."""

import numpy as np

from xr_extremes.kernels.types import Array


def plotting_positions(values: Array) -> Array:
    """rank / (n + 1) along rows, with ties averaged. NaN stays NaN and is not counted."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    place = np.arange(1, values.shape[1] + 1)
    starts, ends = np.ones((2, *values.shape), dtype=bool)
    starts[:, 1:] = ends[:, :-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(np.where(starts, place, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends, place, len(place))[:, ::-1], axis=1)[:, ::-1]
    known = ~np.isnan(ordered)
    shares = np.where(known, (first + last) / (2 * known.sum(axis=1)[:, None] + 2), np.nan)
    positions = np.empty(values.shape)
    np.put_along_axis(positions, order, shares, axis=1)
    return positions
