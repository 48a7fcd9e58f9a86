"""Groups of sites."""

import numpy as np

from xr_extremes.kernels.types import Array

_RESTARTS = 20


def k_means(points: Array, count: int, seed: int) -> Array:
    """The best of a few runs. Rows with a NaN get -1, as do all if too few are distinct."""
    from scipy.cluster.vq import ClusterError, kmeans2

    labels, placed = np.full(len(points), -1), np.lexsort(points.T[::-1])
    placed = placed[np.isfinite(points[placed]).all(axis=1)]
    points, rng, least = points[placed], np.random.default_rng(seed), np.inf
    for _ in range(_RESTARTS if len(np.unique(points, axis=0)) >= count else 0):
        try:
            centres, found = kmeans2(points, count, 50, minit="++", missing="raise", seed=rng)
        except ClusterError:
            continue
        if (cost := ((points - centres[found]) ** 2).sum()) < least:
            least, labels[placed] = cost, by_first_member(found)
    return labels


def by_first_member(labels: Array) -> Array:
    """Number the groups in the order in which they first appear."""
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group]
