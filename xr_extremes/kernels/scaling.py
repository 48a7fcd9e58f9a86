"""Multidimensional scaling. Dissimilarities are in the order of scipy's pdist.

scikit-learn's non-metric scaling takes a dissimilarity of 0 for a missing one, and forces tied ones
to one distance. Kolmogorov-Smirnov statistics have both in plenty.
"""

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array


def ks_statistics(values: Array) -> Array:
    """The two-sample Kolmogorov-Smirnov statistic of each pair of rows. NaN is missing."""
    statistics = np.empty(len(values) * (len(values) - 1) // 2)
    ordered = np.ascontiguousarray(np.sort(values, axis=1), dtype=float)
    _ks_statistics(ordered, (~np.isnan(values)).sum(axis=1), statistics)
    return statistics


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


def sammon(dissimilarity: Array, components: int, known: Array) -> tuple[Array, float]:
    """Points and Sammon's stress over the `known` pairs, from a classical start."""
    from scipy.optimize import minimize
    from scipy.spatial.distance import pdist

    start = classical(target := dissimilarity / dissimilarity.mean(), components)
    weights = np.divide(len(start), target, out=np.zeros(len(target)), where=known & (target > 0))
    weights /= target[known].sum()

    def stress(flat: Array) -> tuple[float, Array]:
        distance = pdist(points := flat.reshape(start.shape))
        miss = distance - target
        pull = weights * miss
        return pull @ miss, 2 * pulled(points, pull / np.maximum(distance, 1e-12)).ravel()

    best = minimize(stress, start.ravel(), jac=True, method="L-BFGS-B", options={"ftol": 1e-6})
    return best.x.reshape(start.shape) * dissimilarity.mean(), best.fun / len(start)


def smacof(dissimilarity: Array, components: int, known: Array) -> Array:
    """Points of least raw stress over the `known` pairs. The others aim at their own distance."""
    from scipy.spatial.distance import pdist

    points = classical(dissimilarity, components)
    last = np.inf
    for _ in range(300):
        distance = pdist(points)
        target = np.where(known, dissimilarity, distance)
        if (stress := np.square(distance - target).sum()) >= last * (1 - 1e-5):
            break
        points = _guttman_step(points, distance, target)
        last = stress
    return points


def pulled(points: Array, pull: Array) -> Array:
    """For each point, the sum over the others of their pair's pull times their offset."""
    from scipy.spatial.distance import squareform

    square = squareform(pull)
    return square.sum(axis=1)[:, None] * points - square @ points


def _guttman_step(points: Array, distance: Array, target: Array) -> Array:
    """SMACOF's step, which never raises the stress."""
    pull = np.divide(target, distance, out=np.zeros(len(target)), where=distance > 0)
    return pulled(points, pull) / len(points)


def nonmetric(dissimilarity: Array, components: int) -> tuple[Array, float]:
    """Points on the scale of the dissimilarities, and Kruskal's stress-1, with ties left free."""
    from scipy.optimize import isotonic_regression
    from scipy.spatial.distance import pdist

    points = classical(dissimilarity, components)
    size = np.linalg.norm(dissimilarity)
    level = np.unique(dissimilarity.round(12), return_inverse=True)[1]
    disparity = np.empty(len(level))
    order = np.arange(len(level))
    last = np.inf
    for _ in range(300):
        distance = pdist(points)
        reach = 1.01 * distance.max()
        order = order[np.argsort((level + distance / reach)[order], kind="stable")]
        disparity[order] = isotonic_regression(distance[order]).x
        stress = float(np.linalg.norm(distance - disparity) / np.linalg.norm(distance))
        if last - stress < 1e-6:
            break
        last = stress
        disparity = disparity * (size / np.linalg.norm(disparity))
        points = _guttman_step(points, distance, disparity)
    return points * (size / np.linalg.norm(pdist(points))), stress


@kernel
def _ks_statistics(ordered: Array, sizes: Array, statistics: Array) -> None:
    pair = 0
    for first in range(len(ordered)):
        for second in range(first + 1, len(ordered)):
            n = sizes[first]
            m = sizes[second]
            i = j = gap = 0
            while i < n and j < m:
                value = min(ordered[first, i], ordered[second, j])
                while i < n and ordered[first, i] <= value:
                    i += 1
                while j < m and ordered[second, j] <= value:
                    j += 1
                gap = max(gap, abs(i * m - j * n))
            statistics[pair] = gap / (n * m)
            pair += 1
