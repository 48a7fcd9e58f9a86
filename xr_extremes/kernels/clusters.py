"""Groups of sites."""

import numpy as np

from xr_extremes.kernels.types import Array

_RESTARTS = 20


def k_means(points: Array, count: int, seed: int) -> Array:
    """The best of a few runs. Rows with a NaN get -1, as do all if too few are distinct."""
    from scipy.cluster.vq import ClusterError, kmeans2

    labels = np.full(len(points), -1)
    placed = np.lexsort(points.T[::-1])
    placed = placed[np.isfinite(points[placed]).all(axis=1)]
    points = points[placed]
    rng = np.random.default_rng(seed)
    least = np.inf
    for _ in range(_RESTARTS if len(np.unique(points, axis=0)) >= count else 0):
        try:
            centres, groups = kmeans2(points, count, 50, minit="++", missing="raise", seed=rng)
        except ClusterError:
            continue
        if (cost := ((points - centres[groups]) ** 2).sum()) < least:
            least = cost
            labels[placed] = by_first_member(groups)
    return labels


def by_first_member(labels: Array) -> Array:
    """Number the groups in the order in which they first appear."""
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group]


def k_medoids(dissimilarity: Array, count: int) -> tuple[Array, Array]:
    """Labels and their medoids' rows, by Kaufman and Rousseeuw's build and swap."""
    medoids = [int(dissimilarity.sum(axis=0).argmin())]
    while len(medoids) < count:
        cost = np.minimum(dissimilarity, dissimilarity[:, medoids].min(axis=1)[:, None]).sum(axis=0)
        cost[medoids] = np.inf
        medoids.append(int(cost.argmin()))
    while True:
        no_medoid = np.full(len(dissimilarity), np.inf)
        to_medoids = np.column_stack([dissimilarity[:, medoids], no_medoid])
        labels = to_medoids.argmin(axis=1)
        nearest, second = np.sort(to_medoids, axis=1).T[:2, :, None]
        labels[medoids] = range(count)
        kept = np.minimum(dissimilarity, nearest)
        members = labels == np.arange(count)[:, None]
        cost = kept.sum(axis=0) + members @ (np.minimum(dissimilarity, second) - kept)
        if cost.min() >= nearest.sum() * (1 - 1e-12):
            return by_first_member(labels), np.array(medoids)
        leaving, coming = np.unravel_index(cost.argmin(), cost.shape)
        medoids[leaving] = int(coming)


def silhouettes(dissimilarity: Array, labels: Array) -> Array:
    """(b - a)/max(a, b), from the mean distances to its own and the next cluster; 0 if alone."""
    members = labels == np.arange(labels.max() + 1)[:, None]
    rows = np.arange(len(labels))
    sizes = members.sum(axis=1)
    totals = dissimilarity @ members.T
    within = totals[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    other = np.where(members.T, np.inf, totals / sizes).min(axis=1)
    with np.errstate(invalid="ignore"):
        widths = np.nan_to_num((other - within) / np.maximum(within, other))
        return np.where(sizes[labels] > 1, widths, 0.0)
