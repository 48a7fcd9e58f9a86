"""Multidimensional scaling. Dissimilarities are in the order of scipy's pdist.

scikit-learn's non-metric scaling takes a dissimilarity of 0 for a missing one, and forces tied ones
to one distance. Kolmogorov-Smirnov statistics have both in plenty.
"""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array


def ks_statistics(values: Array) -> Array:
    """The two-sample Kolmogorov-Smirnov statistic of each pair of rows. NaN is missing."""
    found = np.empty(len(values) * (len(values) - 1) // 2)
    ordered = np.ascontiguousarray(np.sort(values, axis=1), dtype=float)
    _ks_statistics(ordered, (~np.isnan(values)).sum(axis=1), found)
    return found


def classical(dissimilarity: Array, components: int) -> Array:
    """Principal coordinates, each with its largest value positive."""
    from scipy.linalg import eigh
    from scipy.spatial.distance import squareform

    inner = -0.5 * squareform(dissimilarity) ** 2
    inner -= inner.mean(axis=0)
    inner -= inner.mean(axis=1, keepdims=True)
    values, vectors = eigh(inner, subset_by_index=(len(inner) - components, len(inner) - 1))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(components)])
    return (vectors * np.sqrt(np.maximum(values, 1e-9 * values[-1])))[:, ::-1]


def nonmetric(dissimilarity: Array, components: int) -> tuple[Array, float]:
    """Points on the scale of the dissimilarities, and Kruskal's stress-1, with ties left free."""
    from scipy.optimize import isotonic_regression
    from scipy.spatial.distance import pdist, squareform

    points, size = classical(dissimilarity, components), np.linalg.norm(dissimilarity)
    level = np.unique(dissimilarity.round(12), return_inverse=True)[1]
    disparity, order, last = np.empty(len(level)), np.arange(len(level)), np.inf
    for _ in range(300):
        distance = pdist(points)
        order = order[
            np.argsort((level + distance / (1.01 * distance.max()))[order], kind="stable")
        ]
        disparity[order] = isotonic_regression(distance[order]).x
        stress = float(np.linalg.norm(distance - disparity) / np.linalg.norm(distance))
        if last - stress < 1e-6:
            break
        last, disparity = stress, disparity * (size / np.linalg.norm(disparity))
        # SMACOF's step, which never raises the stress.
        pull = squareform(
            np.divide(disparity, distance, out=np.zeros(len(level)), where=distance > 0)
        )
        points = (pull.sum(axis=1)[:, None] * points - pull @ points) / len(points)
    return points * (size / np.linalg.norm(pdist(points))), stress


@kernel
def _ks_statistics(ordered: Array, sizes: Array, found: Array) -> None:
    pair = 0
    for first in range(len(ordered)):
        for second in range(first + 1, len(ordered)):
            n, m = sizes[first], sizes[second]
            i = j = gap = 0
            while i < n and j < m:
                value = min(ordered[first, i], ordered[second, j])
                while i < n and ordered[first, i] <= value:
                    i += 1
                while j < m and ordered[second, j] <= value:
                    j += 1
                gap = max(gap, abs(i * m - j * n))
            found[pair] = gap / (n * m)
            pair += 1
