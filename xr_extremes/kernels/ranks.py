"""Empirical distribution functions. scipy's rankdata falls back to a Python loop on gaps."""

import numpy as np

from xr_extremes.kernels.types import Array


def plotting_positions(values: Array) -> Array:
    """rank / (n + 1) along rows, with ties averaged. NaN stays NaN and is not counted."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    place = np.arange(1, values.shape[1] + 1)
    known = ~np.isnan(ordered)
    twice_ranks = np.tile(2.0 * place, (len(values), 1))
    differs = ordered[:, 1:] != ordered[:, :-1]
    tied = np.flatnonzero(~differs.all(axis=1))
    starts, ends = np.ones((2, len(tied), len(place)), dtype=bool)
    starts[:, 1:] = ends[:, :-1] = differs[tied]
    first = np.maximum.accumulate(np.where(starts, place, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends, place, len(place))[:, ::-1], axis=1)[:, ::-1]
    twice_ranks[tied] = first + last
    shares = twice_ranks / (2.0 * known.sum(axis=1)[:, None] + 2)
    shares[~known] = np.nan
    positions = np.empty(values.shape)
    np.put_along_axis(positions, order, shares, axis=1)
    return positions
