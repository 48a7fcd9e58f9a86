"""Sites as points in km: (x, y) on a plane, or three coordinates on the sphere."""

import functools

import numpy as np

from xr_extremes.kernels.types import Array

EARTH_RADIUS = 6371.0


def positions(x: Array, y: Array, spherical: bool) -> Array:
    """Stack coordinates along a new last axis. On the sphere they are degrees."""
    x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    if not spherical:
        return np.stack([x, y], axis=-1)
    lon = np.radians(x % 360)
    lat = np.radians(y)
    ring = EARTH_RADIUS * np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS * np.sin(lat)], axis=-1)


def arc(chord: Array) -> Array:
    """The great-circle distance. A chord too long for the sphere is stretched as its diameter."""
    half = chord / (2 * EARTH_RADIUS)
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(half, 1)) * np.maximum(half, 1)


def east_and_north(position: Array) -> Array:
    """Unit vectors of the plane that touches each position, as (..., 2, coordinate)."""
    if position.shape[-1] == 2:
        return np.broadcast_to(np.eye(2), (*position.shape[:-1], 2, 2))
    lon = np.arctan2(position[..., 1], position[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros(lon.shape)], axis=-1)
    up = position / np.linalg.norm(position, axis=-1, keepdims=True)
    return np.stack([east, np.cross(up, east)], axis=-2)


def western_edge(lon: Array) -> float | None:
    """The longitude, from -180 to 180, east of the widest gap. None if they circle the globe."""
    around = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if len(around) > 3 and gaps.max() < 1.5 * np.median(gaps):
        return None
    return float((around[(gaps.argmax() + 1) % len(around)] + 180) % 360 - 180)


def middle_longitude(lon: Array) -> float:
    """Halfway across the sites, from -180 to 180; 0 if they circle the globe."""
    if (west := western_edge(lon)) is None:
        return 0.0
    return float((west + np.nanmax((lon - west + 1e-6) % 360) / 2 + 180) % 360 - 180)


def box_distance(low: Array, high: Array, other_low: Array, other_high: Array) -> Array:
    """The distance between boxes, of which points are a case."""
    gap = np.maximum(np.maximum(low - other_high, other_low - high), 0)
    return np.sqrt((gap * gap).sum(axis=-1))


def spread_out(points: Array, count: int) -> Array:
    """Up to `count` distinct rows that fill the space, each the farthest from those before it."""
    gap = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen: list[int] = []
    while len(chosen) < count and (not chosen or gap.max() > 0):
        # Ties go by position, not by rounding errors or by the order of the sites.
        tied = np.flatnonzero(gap >= gap.max() * (1 - 1e-9))
        chosen.append(tied[np.lexsort(points[tied].round(6).T)[0]])
        new = np.linalg.norm(points - points[chosen[-1]], axis=1)
        gap = np.minimum(gap, new) if len(chosen) > 1 else new
        gap[gap < 1e-9] = 0
    return np.array(chosen)


def cell_areas(position: Array) -> Array:
    """The areas of a grid's cells, from its (row, column, coordinate) positions."""
    down = _sides(position)
    across = _sides(position.swapaxes(0, 1)).swapaxes(0, 1)
    squares = (down * down).sum(axis=-1) * (across * across).sum(axis=-1)
    return np.sqrt(np.maximum(squares - (down * across).sum(axis=-1) ** 2, 0))


def _sides(position: Array) -> Array:
    """The mean of the steps before and after, unless one is missing or jumps a seam in the grid."""
    steps = np.pad(np.diff(position, axis=0), ((1, 1), (0, 0), (0, 0)), constant_values=np.nan)
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    no_last = np.isnan(lengths[:-1]) | (lengths[:-1] > 2.5 * lengths[1:])
    before = np.where(no_last, steps[1:], steps[:-1])
    no_next = np.isnan(lengths[1:]) | (lengths[1:] > 2.5 * lengths[:-1])
    after = np.where(no_next, steps[:-1], steps[1:])
    norm = functools.partial(np.linalg.norm, axis=-1, keepdims=True)
    both = before + after
    return both / np.maximum(norm(both), 1e-300) * (norm(before) + norm(after)) / 2
