"""Moving a local fit toward the gauges at and around its target, by kriging their departures.

At a lone gauge the fit moves by the share of the gauge's departure that its record shows to be
real. The departures' correlation ends at the distance of the first gauge that is not used, so the
map has no seams.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.departure import Pooled, Variance, departures
from xr_extremes.kernels.gev.pool import Pool
from xr_extremes.kernels.types import Array

GAUGES = 4
_POWER = 4.0


class Blend(NamedTuple):
    shift: Array  # (row, 2), as a departure.
    influence: Array  # Each year's pull on it.
    left: Array  # The covariance of what a place's departure may still be.


def blend(pooled: Pooled, pool: Pool, offsets: Array, radius: Array, variance: Variance) -> Blend:
    """`offsets` are of each pair's site from its target. The rest are for the fitted rows."""
    pairs, used, reach = _nearest(pool, pooled.rows, np.linalg.norm(offsets, axis=1), radius)
    row = np.nonzero(used)[0]
    chosen = pairs[used]
    features = pooled.regression.features[chosen]
    gauges = departures(pooled, pool.records, row, pool.site[chosen], features)
    n, shifts, pulls = (_spread_out(each, used) for each in (gauges.n, *gauges[:2]))
    used = n > 0
    places = np.pad(offsets[pairs], ((0, 0), (1, 0), (0, 0)))  # The target comes first.
    apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1) / reach[:, None, None]
    present = np.pad(used, ((0, 0), (1, 0)), constant_values=True)
    correlation = _correlation(apart) * (present[:, :, None] & present[:, None])
    between, of_one_value = (np.nan_to_num(each) for each in variance)
    covariance = _blocks(correlation, between)
    noise = _blocks(np.eye(GAUGES) / np.maximum(n, 1)[:, None], of_one_value + 1e-8 * np.eye(2))
    gain = np.linalg.solve(covariance[:, 2:, 2:] + noise, covariance[:, 2:, :2]).swapaxes(1, 2)
    # What is left is judged as if departures reached less far, which they may.
    error = np.concatenate([np.broadcast_to(-np.eye(2), (len(n), 2, 2)), gain], axis=2)
    left = error @ _blocks(correlation**3, variance.between_sites) @ error.swapaxes(1, 2)
    shift = (gain @ shifts.reshape(len(n), 2 * GAUGES, 1))[:, :, 0]
    return Blend(shift, gain @ pulls.reshape(len(n), 2 * GAUGES, pulls.shape[-1]), left)


def _nearest(pool: Pool, rows: Array, distance: Array, radius: Array) -> tuple[Array, Array, Array]:
    """Each row's nearest pairs, which of those exist, and the distance at which they end."""
    order = np.lexsort((distance, pool.row))
    places = pool.starts[rows, None] + np.arange(GAUGES + 1)
    exists = places < pool.starts[rows + 1, None]
    pairs = order[np.where(exists, places, places[:, :1])]
    reach = np.maximum(np.where(exists[:, -1], distance[pairs[:, -1]], radius), 1e-9)
    return (
        pairs[:, :-1],
        exists[:, :-1] & (distance[pairs[:, :-1]] < reach[:, None] * (1 - 1e-6)),
        reach,
    )


def _correlation(apart: Array) -> Array:
    """Wendland's, which is flat at 0 and ends at 1."""
    return np.maximum(1 - apart, 0) ** _POWER * (1 + _POWER * apart)


def _spread_out(values: Array, used: Array) -> Array:
    table = np.zeros((*used.shape, *values.shape[1:]))
    table[used] = values
    return table


def _blocks(between_places: Array, within: Array) -> Array:
    """Each row's Kronecker product."""
    size = 2 * between_places.shape[1]
    return np.einsum("rij,rab->riajb", between_places, within).reshape(len(within), size, size)
