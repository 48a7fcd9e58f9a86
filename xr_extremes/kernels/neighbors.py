"""Each target's neighbours, from a k-d tree.

Points are Euclidean. On the sphere their first three coordinates are a position, whose chords are
turned into arcs, and any others are the metric's.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.geometry import arc
from xr_extremes.kernels.types import Array

TIE = 1e-6  # Distances this close, relatively, are equal.
_TOUCHING = 1e-9  # And so are those this close absolutely, as the cells of a pole are.
_PAIRS_AT_A_TIME = 120_000
KERNELS = {"biweight": (2, 2), "epanechnikov": (2, 1), "tricube": (3, 3), "uniform": (1, 0)}


class Window(NamedTuple):
    """Which sites are a target's neighbours, given its count k of them (0 for no count).

    An open window reaches to the (k + 1)th site, or to `bandwidth` if that is more, and leaves out
    the sites on its rim. A closed one reaches to the kth and takes them in.
    """

    spherical: bool
    closed: bool = False
    bandwidth: float = 0.0
    max_distance: float = np.inf
    leave_out: bool = False
    network: int | None = None  # How many sites there are in all, if the search sees only some.


class Neighbors(NamedTuple):
    """Target t has the pairs from starts[t] to starts[t + 1], in the order of the sites."""

    starts: Array
    site: Array
    distance: Array
    radius: Array

    @property
    def target(self) -> Array:
        return np.repeat(np.arange(len(self.radius)), np.diff(self.starts))

    def reduced(self, function: np.ufunc, values: Array, blank: float) -> Array:
        """For each target, from the `values` of its neighbours."""
        result = np.full(len(self.radius), blank, values.dtype)
        if (filled := np.diff(self.starts) > 0).any():
            result[filled] = function.reduceat(values[self.site], self.starts[:-1][filled])
        return result

    def only(self, wanted: Array) -> "Neighbors":
        """The same, with no neighbours for the other targets."""
        pairs = wanted[self.target]
        starts = np.append(0, np.cumsum(np.diff(self.starts) * wanted))
        return Neighbors(starts, self.site[pairs], self.distance[pairs], self.radius)


class Finder:
    """Searches one set of points for the neighbours that a window takes in."""

    def __init__(self, points: Array, window: Window) -> None:
        from scipy.spatial import KDTree

        self.points = points
        self.window = window
        self.tree = KDTree(points, balanced_tree=False)

    def reach(self, targets: Array, counts: Array, workers: int) -> Array:
        """A straight-line distance that holds every site which `search` would look at."""
        window = self.window
        rank = np.where(counts > 0, counts + window.leave_out + (not window.closed), 0)
        reach = np.zeros(len(targets))
        for k in np.unique(rank[rank > 0]).tolist():
            reach[rank == k] = self.tree.query(targets[rank == k], [k], workers=workers)[0][:, 0]
        reach = arc(reach) if window.spherical else reach
        return _widened(np.minimum(np.maximum(reach, window.bandwidth), window.max_distance))

    def batches(self, targets: Array, counts: Array) -> list[tuple[slice, int]]:
        """A few targets at a time, each time with the `width` that `search` should start from."""
        guess = counts + 12
        if self.window.bandwidth:
            radius = min(self.window.bandwidth, self.window.max_distance)
            in_radius = self.tree.query_ball_point(targets, radius, return_length=True)
            guess = np.maximum(guess, in_radius + 2)
        edges = np.flatnonzero(np.diff(np.cumsum(guess) // _PAIRS_AT_A_TIME, prepend=-1))
        batches = map(slice, edges, [*edges[1:], len(targets)])
        return [(batch, int(guess[batch].max())) for batch in batches]

    def search(self, targets: Array, counts: Array, left_out: Array, width: int) -> Neighbors:
        """`left_out` is the site that each target leaves out, or -1."""
        rows = np.arange(len(targets))
        radius = np.empty(len(targets))
        pairs: list[tuple[Array, Array, Array]] = []
        while rows.size:
            width = min(width, self.tree.n)
            chord, site = self.tree.query(targets[rows], width)
            chord = chord.reshape(len(rows), width)
            site = site.reshape(len(rows), width)
            distance = self._distance(chord, targets[rows], site)
            distance[site == left_out[rows, None]] = np.inf
            radius[rows], inside = self._window(distance, counts[rows])
            done = (chord[:, -1] > _widened(radius[rows])) | (width == self.tree.n)
            row, column = np.nonzero(inside & done[:, None])
            pairs.append((rows[row], site[row, column], distance[row, column]))
            rows = rows[~done]
            width = 2 * width
        target, site, distance = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
        order = np.argsort(target * self.tree.n + site)
        starts = np.searchsorted(target[order], np.arange(len(targets) + 1))
        return Neighbors(starts, site[order], distance[order], radius)

    def _distance(self, chord: Array, targets: Array, site: Array) -> Array:
        if not self.window.spherical:
            return chord.copy()
        if targets.shape[1] == 3:
            return arc(chord)
        squares = (self.points[site] - targets[:, None]) ** 2
        on_ground = arc(np.sqrt(squares[..., :3].sum(axis=-1)))
        return np.hypot(on_ground, np.sqrt(squares[..., 3:].sum(axis=-1)))

    def _window(self, distance: Array, counts: Array) -> tuple[Array, Array]:
        window = self.window
        rows = np.arange(len(distance))
        ordered = np.sort(distance, axis=1)
        seen = np.isfinite(distance).sum(axis=1)
        rank = counts + (not window.closed)
        radius = ordered[rows, np.minimum(rank, seen) - 1]
        # Past the whole network, reach as far as more sites at the same density would.
        whole = distance.shape[1] == (window.network or self.tree.n)
        beyond = radius * np.sqrt(rank / np.maximum(seen, 1)) if whole else np.inf
        radius = np.where(counts > 0, np.where(rank > seen, beyond, radius), 0.0)
        capped = np.minimum(np.maximum(radius, window.bandwidth), window.max_distance)
        within_rim = (distance <= _widened(capped)[:, None]) & np.isfinite(distance)
        if window.closed:
            return capped, within_rim
        inside = _widened(distance) < capped[:, None]
        # Where even the nearest sites are tied on the rim, they are all in.
        all_tied = ~inside.any(axis=1) & (counts > 0) & (capped == radius)
        return capped, np.where(all_tied[:, None], within_rim, inside)


def _widened(distance: Array) -> Array:
    return distance * (1 + TIE) + _TOUCHING


def kernel_weights(name: str, near: Neighbors) -> Array:
    """(1 - u^a)^b for each pair. Sites that are in by being tied on the rim have the weight 1."""
    radius = near.radius[near.target]
    inside = _widened(near.distance) < radius
    u = np.divide(near.distance, radius, out=np.zeros(len(radius)), where=inside)
    inner, outer = KERNELS[name]
    return (1 - u**inner) ** outer
