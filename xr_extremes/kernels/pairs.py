"""Walking pairs of sites tile by tile, and summing their statistics into bins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.geometry import EARTH_RADIUS, arc, box_distance, east_and_north
from xr_extremes.kernels.types import Array

_TILE = 256  # Sites; two tiles and their pairs stay in the processor's cache.
_SLACK = 1e-9  # A distance this close to an edge, relatively, is on it.
_LOOKUP = 4096
SUMS = 3  # A bin's count, and its sum in two parts.


class Bins(NamedTuple):
    """Distances from each edge up to the next; the last edge counts as inside."""

    edges: Array
    directions: int  # Sectors of the half circle, the first centred on east; 0 for none.
    spherical: bool

    @property
    def size(self) -> int:
        return (len(self.edges) - 1) * max(self.directions, 1)

    def straight_edges(self) -> Array:
        """The edges as straight-line distances, with some slack for rounding."""
        edges = self.edges * np.append(np.full(len(self.edges) - 1, 1 - _SLACK), 1 + _SLACK)
        return chord(edges) if self.spherical else edges


class TilePairs(NamedTuple):
    """Pair p joins the sites rows[one[p]] and columns[two[p]]. The next tile overwrites them."""

    rows: Array
    columns: Array
    one: Array
    two: Array
    bin_of: Array


def chord(distance: Array) -> Array:
    """The inverse of `arc`."""
    angle = distance / (2 * EARTH_RADIUS)
    past_antipode = np.maximum(angle / (np.pi / 2), 1)
    return 2 * EARTH_RADIUS * np.sin(np.minimum(angle, np.pi / 2)) * past_antipode


def separation(first: Array, second: Array) -> Array:
    """The distance between positions."""
    straight = np.sqrt(((first - second) ** 2).sum(axis=-1))
    return arc(straight) if first.shape[-1] == 3 else straight


def direction(first: Array, second: Array) -> Array:
    """Degrees anticlockwise from east, from 0 to 180, halfway between the positions."""
    with np.errstate(invalid="ignore"):
        east, north = np.einsum("pij,pj->ip", east_and_north(first + second), second - first)
    return np.degrees(np.arctan2(north, east)) % 180


def longest_distance(position: Array) -> float:
    """Only tiles whose boxes could hold a longer pair than the best so far are searched."""
    from scipy.spatial.distance import cdist

    members, low, high = tiles(position)
    best = 0.0
    diameter = 2 * EARTH_RADIUS * (1 - 1e-15) if position.shape[1] == 3 else np.inf
    for i in np.argsort(-np.linalg.norm(low + high - 2 * position.mean(axis=0), axis=1)):
        bound = np.linalg.norm(np.maximum(high - low[i], high[i] - low), axis=1)
        for j in np.argsort(-bound):
            if bound[j] <= best or best >= diameter:
                break
            best = max(best, cdist(position[members[i]], position[members[j]]).max())
    return float(arc(np.array(best)) if position.shape[1] == 3 else best)


class PairWalk:
    """The pairs of positions that fall in a bin; with no `second`, those within `first`."""

    def __init__(self, first: Array, second: Array | None, bins: Bins) -> None:
        self.bins = bins
        self.edges = edges = bins.straight_edges()
        self.within = second is None
        self.first = first
        self.second = first if second is None else second
        marks = np.arange(_LOOKUP + 1) * (edges[-1] / _LOOKUP) * (1 - 1e-12)
        self.lookup = (np.searchsorted(edges, marks, side="right") - 1).clip(0, len(edges) - 2)
        self.rows = tiles(first)
        self.columns = self.rows if second is None else tiles(second)

    def __iter__(self) -> Iterator[TilePairs]:
        for tile in range(len(self.rows.members)):
            yield from self.pairs_of(tile)

    def pairs_of(self, i: int) -> Iterator[TilePairs]:
        """Those of one tile of the first positions."""
        edges = self.edges
        directions = self.bins.directions
        tile = self.rows.members[i]
        first = self.first[tile]
        pairs = np.empty((3, _TILE * _TILE), dtype=np.int64)
        work = (edges, self.lookup, np.empty(_TILE), pairs)
        apart = box_distance(self.rows.low[i], self.rows.high[i], *self.columns[1:])
        close = np.flatnonzero(apart <= edges[-1])
        for j in close[close >= i] if self.within else close:
            other = self.columns.members[j]
            second = self.second[other]
            count = _pairs(first, second.T.copy(), bool(self.within and i == j), *work)
            one, two, bin_of = pairs[:, :count]
            if directions:
                angle = np.nan_to_num(direction(first[one], second[two]))
                sector = (angle * directions / 180 + 0.5 + 1e-7).astype(np.int64)
                bin_of = bin_of + sector % directions * (len(edges) - 1)
            yield TilePairs(tile, other, one, two, bin_of)


class Tiles(NamedTuple):
    members: list[Array]
    low: Array
    high: Array


def tiles(position: Array) -> Tiles:
    """Compact groups of sites with their boxes, by halving along the longest side."""
    members = []
    pending = [np.arange(len(position))]
    while pending:
        group = pending.pop()
        if len(group) <= _TILE:
            members.append(group)
        else:
            along = position[group, np.ptp(position[group], axis=0).argmax()]
            pending += np.array_split(group[np.argpartition(along, (len(group) - 1) // 2)], 2)
    low = np.array([position[group].min(axis=0) for group in members])
    high = np.array([position[group].max(axis=0) for group in members])
    return Tiles(members, low, high)


@kernel
def _pairs(
    first: Array,
    second: Array,
    same: bool,
    edges: Array,
    lookup: Array,
    distance: Array,
    pairs: Array,
) -> int:
    count = 0
    per_km = _LOOKUP / edges[-1]
    columns = second.shape[1]
    for i in range(len(first)):
        for j in range(columns):
            distance[j] = 0.0
        for axis in range(len(second)):
            for j in range(columns):
                distance[j] += (second[axis, j] - first[i, axis]) ** 2
        for j in range(columns):
            distance[j] = np.sqrt(distance[j])
        for j in range(np.uint64(i + 1 if same else 0), np.uint64(columns)):
            if edges[0] <= distance[j] < edges[-1]:
                which = lookup[np.uint64(distance[j] * per_km)]
                while distance[j] >= edges[np.uint64(which + 1)]:
                    which += 1
                pairs[0, count] = i
                pairs[1, count] = j
                pairs[2, count] = which
                count += 1
    return count


@kernel
def add_to_bins(values: Array, bin_of: Array, sums: Array) -> None:
    """Add values of at most 1 as two fixed-point parts, whose sums are exact in any order."""
    for pair in range(len(values)):
        if values[pair] == values[pair]:
            coarse = np.rint(values[pair] * 2.0**20) * 2.0**-20
            row = sums[np.uint64(bin_of[pair])]
            row[0] += 1.0
            row[1] += coarse
            row[2] += np.rint((values[pair] - coarse) * 2.0**46) * 2.0**-46


def pairs_in_range(sites: int, start: int, stop: int) -> Array:
    """A stretch of all pairs in the order of scipy's pdist, as (pair, 2)."""
    return _numbered_pairs(sites, np.arange(start, stop))


def _numbered_pairs(sites: int, number: Array) -> Array:
    firsts = np.append(0, np.cumsum(np.arange(sites - 1, 0, -1)))
    one = np.searchsorted(firsts, number, side="right") - 1
    return np.stack([one, number - firsts[one] + one + 1], axis=1)


def count_close_pairs(position: Array, max_distance: float) -> float:
    """How many pairs are within a distance; estimated from a thousand sites if there are more."""
    from scipy.spatial import KDTree

    if not np.isfinite(max_distance):
        return len(position) * (len(position) - 1) / 2
    reach = Bins(np.array([0, max_distance]), 0, position.shape[1] == 3).straight_edges()[-1]
    probes = position[np.random.default_rng(0).permutation(len(position))[:1000]]
    tree = KDTree(position, balanced_tree=False)
    counts = tree.query_ball_point(probes, reach, return_length=True)
    return float((counts - 1).mean() * len(position) / 2)


def close_pairs(position: Array, max_distance: float) -> Array:
    """The pairs within a distance in the order of pdist, as (pair, 2). NaN positions have none."""
    placed = np.flatnonzero(np.isfinite(position).all(axis=1))
    bins = Bins(np.array([0, max_distance]), 0, position.shape[1] == 3)
    parts = (
        np.sort([placed[rows[one]], placed[columns[two]]], axis=0)
        for rows, columns, one, two, _ in PairWalk(position[placed], None, bins)
    )
    keys = np.sort(np.concatenate([one * len(position) + two for one, two in parts]))
    return np.stack(np.divmod(keys, len(position)), axis=1).astype(np.int32)


def chosen_pairs(position: Array, max_distance: float, most: int, seed: int) -> Array:
    """The pairs that are apart and within a distance, or a random choice of `most` of them."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(position).all(axis=1))
    # Sorted, so that the order in the data does not matter.
    placed = placed[np.lexsort(position[placed].round(6).T)]
    points = position[placed]
    rng = np.random.default_rng(seed)
    every = len(placed) * (len(placed) - 1) // 2
    if not every:
        return np.empty((0, 2), dtype=np.int64)
    if not np.isfinite(max_distance):
        numbers = np.sort(rng.choice(every, min(most, every), replace=False))
        pairs = _numbered_pairs(len(points), numbers)
    elif (count := count_close_pairs(points, max_distance)) <= 20 * most:
        pairs = close_pairs(points, max_distance)
    else:  # Too many to list, so take all the pairs of some sites.
        sites = rng.permutation(len(points))[: int(10 * most / count * len(points)) + 1]
        reach = float(chord(np.array(max_distance))) if points.shape[1] == 3 else max_distance
        near = KDTree(points).query_ball_point(points[sites], reach)
        pairs = np.column_stack([np.repeat(sites, list(map(len, near))), np.concatenate(near)])
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    pairs = pairs[separation(*points[pairs.T]) > 1e-9]
    return placed[pairs[np.sort(rng.permutation(len(pairs))[:most])]]
