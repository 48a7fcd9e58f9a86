"""Moving a local fit toward the gauges at and around its target, by kriging their departures.

At a lone gauge the fit moves by the share of the gauge's departure that its record shows to be
real. The departures' correlation ends at the distance of the first gauge that is not used, so the
map has no seams.
"""

import numpy as np

from xr_extremes.kernels.gev.departure import Pooled, Variance, can_depart, departures
from xr_extremes.kernels.gev.pool import Pool
from xr_extremes.kernels.types import Array

GAUGES = 4
_POWER = 4.0
_SAME_PLACE = 0.1  # Of the reach.
_LEAST_RATIO = 0.05


def blend(
    pooled: Pooled, pool: Pool, offsets: Array, radius: Array, variance: Variance
) -> tuple[Pooled, Array]:
    """The fit moved, and the covariance of the departure that a place may still have.

    `offsets` are of each pair's site from its target. The rest are for the fitted rows.
    """
    pairs, used, reach = _nearest(pool, pooled.rows, np.linalg.norm(offsets, axis=1), radius)
    used &= can_depart(pool.records)[pool.site[pairs]]
    n = np.where(used, pool.records.n[pool.site[pairs]], 1)
    places = np.pad(offsets[pairs], ((0, 0), (1, 0), (0, 0)))  # The target comes first.
    apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1) / reach[:, None, None]
    present = np.pad(used, ((0, 0), (1, 0)), constant_values=True)
    correlation = _correlation(apart) * (present[:, :, None] & present[:, None])
    between, of_one_value = (np.nan_to_num(each) for each in variance[:2])
    covariance = _blocks(correlation, between)
    noise = _blocks(np.eye(GAUGES) / n[:, None], of_one_value + 1e-8 * np.eye(2))
    gain = np.linalg.solve(covariance[:, 2:, 2:] + noise, covariance[:, 2:, :2]).swapaxes(1, 2)
    # What is left is judged as if no two gauges shared a departure, for they may not.
    shared = np.tile(np.eye(GAUGES + 1), (len(n), 1, 1))
    shared[:, 0, 1] = shared[:, 1, 0] = _correlation(apart[:, 0, 1] / _SAME_PLACE)
    error = np.concatenate([np.broadcast_to(-np.eye(2), (len(n), 2, 2)), gain], axis=2)
    left = error @ _blocks(shared, variance.between_sites) @ error.swapaxes(1, 2)
    # The shape is freed from the pooling as far as location and scale are.
    freed = np.einsum("riki->r", gain.reshape(len(n), 2, GAUGES, 2)) / 2
    theta = pooled.theta.copy()
    theta[:, -1] += np.clip(freed, 0, 1) * np.nan_to_num(variance.shape_shift)
    theta[:, -1] = np.clip(theta[:, -1], *pool.rules.take(pooled.rows).shape_range())
    pooled = pooled._replace(theta=theta)
    chosen = pairs[used]
    features = pooled.regression.features[chosen]
    gauges = departures(pooled, pool.records, np.nonzero(used)[0], pool.site[chosen], features)
    shift, pulls = (
        gain @ _in_rows(each, used) for each in (gauges.shift[..., None], gauges.influence)
    )
    return _moved(pooled, shift[:, :, 0], pulls, left)


def _moved(pooled: Pooled, shift: Array, pulls: Array, left: Array) -> tuple[Pooled, Array]:
    parameters, slopes = pooled.regression.intercepts(pooled.rows, pooled.theta)
    units = parameters[:, 1:2] / slopes[:, :2]
    theta = pooled.theta.copy()
    theta[:, :2] += units * shift
    regression = pooled.regression
    if regression.design.log_mu:  # The shift is of mu itself.
        ratio = np.maximum(1 + shift[:, 0] * parameters[:, 1] / parameters[:, 0], _LEAST_RATIO)
        to_log = regression.centre[pooled.rows] / regression.scale[pooled.rows]
        theta[:, 0] = pooled.theta[:, 0] + to_log * np.log(ratio)
        units[:, 0] /= ratio
    if not regression.design.log_sigma:
        theta[:, 1] = pooled.theta[:, 1] + units[:, 1] * np.expm1(shift[:, 1])
        units[:, 1] *= np.exp(shift[:, 1])
    influence = pooled.influence.copy()
    influence[:, :2] += units[:, :, None] * pulls
    relative = np.column_stack([np.exp(-shift[:, 1]), np.ones(len(shift))])
    left = left * relative[:, :, None] * relative[:, None]
    return pooled._replace(theta=theta, influence=influence), left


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


def _in_rows(values: Array, used: Array) -> Array:
    """From (gauge, 2, any) to (row, gauge and 2, any), with 0 for those that are not used."""
    table = np.zeros((*used.shape, *values.shape[1:]))
    table[used] = values
    return table.reshape(len(used), 2 * GAUGES, values.shape[-1])


def _blocks(between_places: Array, within: Array) -> Array:
    """Each row's Kronecker product."""
    size = 2 * between_places.shape[1]
    return np.einsum("rij,rab->riajb", between_places, within).reshape(len(within), size, size)
