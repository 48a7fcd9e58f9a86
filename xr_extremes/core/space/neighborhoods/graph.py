"""The tasks of a lazy run, and which source chunks each needs."""

import functools
import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xr_extremes.core.chunks.cells import Output, bounded_chunks
from xr_extremes.core.chunks.threads import worker_count
from xr_extremes.core.space.neighborhoods.packs import (
    Kernel,
    Pack,
    Side,
    Space,
    can_plan,
    geometry_of,
    packer,
    run_block,
    side_arrays,
)
from xr_extremes.kernels.geometry import box_distance
from xr_extremes.kernels.neighbors import Finder, Window
from xr_extremes.kernels.types import Array

_TILE_SITES = 16_384  # The most targets of one task, so that a large chunk still spreads.


def run_lazily(
    function: Kernel,
    sides: tuple[Side, Side],
    others: dict[Hashable, int],
    space: Space,
    outputs: Mapping[str, Output],
    name: str,
) -> Any:
    lead = len(others)
    arrays = [side_arrays(side, list(others)) for side in sides]
    shapes = [(*others.values(), *side.places.sizes.values()) for side in sides]
    source_chunks = target_chunks = task_chunks(arrays[0], shapes[0], lead, _TILE_SITES)
    if sides[0].places is not sides[1].places:
        target_chunks = (
            source_chunks[:lead] + task_chunks(arrays[1], shapes[1], lead, _TILE_SITES)[lead:]
        )
    if not can_plan(*sides):  # Lazy coordinates tell nothing yet, so every task needs all sources.
        source_chunks = source_chunks[:lead] + tuple((size,) for size in shapes[0][lead:])
    packers = [packer(side, arrays[i], lead, space.geographic) for i, side in enumerate(sides)]
    source = packed(packers[0], arrays[0], source_chunks, f"{name}-sources")
    target = packed(packers[1], arrays[1], target_chunks, f"{name}-targets")
    window = space.window
    needs = None
    if math.prod(source.numblocks[lead:]) > 1:
        sites, places = (geometry_of(side, space) for side in sides)
        network, needs = _plan(sites, places, source_chunks[lead:], target_chunks[lead:], window)
        window = window._replace(network=network)
    run = functools.partial(run_block, function, window, dict(outputs))
    return _tasks(run, source, target, target_chunks, lead, needs, name)


def _tasks(
    run: Any, source: Any, target: Any, chunks: Any, lead: int, needs: Any, name: str
) -> Any:
    """One for each block of targets. Without `needs`, the sources are in one block."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    key = f"{name}-{tokenize(run, source.name, target.name)}"
    halo = key.replace(name, f"{name}-halo", 1)
    graph: dict[Any, Any] = {}
    for outer in np.ndindex(target.numblocks[:lead]):
        shape = tuple(chunks[axis][i] for axis, i in enumerate(outer))
        for number, inner in enumerate(np.ndindex(target.numblocks[lead:])):
            pieces = [(source.name, *outer, *(0,) * (source.ndim - lead))]
            if needs is not None:
                cut, blocks = needs[number]
                pieces = [(halo, *outer, *inner, *block) for block in blocks]
                for piece, block in zip(pieces, blocks, strict=True):
                    graph[piece] = (cut, (source.name, *outer, *block))
            task = functools.partial(run, others=shape)
            graph[(key, *outer, *inner)] = (task, (target.name, *outer, *inner), pieces)
    layers = HighLevelGraph.from_collections(key, graph, dependencies=[source, target])
    return da.Array(layers, key, chunks, meta=np.empty((0,) * target.ndim, object))


def task_chunks(
    arrays: dict[str, Any], shape: tuple[int, ...], lead: int, most_sites: int
) -> tuple[tuple[int, ...], ...]:
    """The chunks of the largest lazy array, within the limits of a task."""
    import dask.array as da

    chunks: list[tuple[int, ...]] = [(size,) for size in shape]
    if lazy := [array for array in arrays.values() if isinstance(array, da.Array)]:
        largest = max(lazy, key=lambda array: array.size)
        bounded = bounded_chunks(largest, range(len(shape), largest.ndim)).chunks
        chunks = [
            tuple(filter(None, new)) if sum(new) == sum(old) else old
            for new, old in zip(bounded, chunks, strict=False)
        ]
    while math.prod(map(max, chunks[lead:])) > most_sites:
        axis = lead + int(np.argmax([max(sizes) for sizes in chunks[lead:]]))
        longest = max(chunks[axis])
        size = -(-longest // 2)
        chunks[axis] = tuple(
            min(size, shape[axis] - start) for start in range(0, shape[axis], size)
        )
    return tuple(chunks)


def packed(
    pack: Any, arrays: dict[str, Any], chunks: tuple[tuple[int, ...], ...], name: str
) -> Any:
    import dask.array as da

    axes = tuple(range(len(chunks)))
    unused = itertools.count(len(chunks))
    arguments: list[Any] = []
    for array in arrays.values():
        wanted = [chunks[i] if i in axes and size > 1 else -1 for i, size in enumerate(array.shape)]
        array = (
            array.rechunk(wanted) if isinstance(array, da.Array) else da.from_array(array, wanted)
        )
        arguments += [array, (*axes, *(next(unused) for _ in range(array.ndim - len(axes))))]
    # It gives the grid of blocks along dimensions that this side's arrays lack.
    blocks = tuple(map(len, chunks))
    grid = da.empty(blocks, chunks=1, dtype=bool, name=f"{name}-grid-{hash(chunks):x}")
    meta = np.empty((0,) * len(axes), object)
    options = {"concatenate": True, "align_arrays": False, "token": name, "meta": meta}
    function = functools.partial(_ignoring_first, pack)
    return da.blockwise(function, axes, grid, axes, *arguments, **options)


def _ignoring_first(function: Any, _: Any, *arguments: Any) -> Any:
    return function(*arguments)


def _plan(
    source: Pack, target: Pack, source_chunks: Any, target_chunks: Any, window: Window
) -> tuple[int, list[tuple[Any, list[tuple[int, ...]]]]]:
    """The number of sites, and for each block of targets its source blocks and how to cut them."""
    from scipy.spatial import KDTree

    blocks, low, high = block_boxes(source, source.points, source_chunks)
    if not blocks:
        return 0, [(None, []) for _ in by_block(target, target_chunks)]
    tree = functools.cache(lambda number: KDTree(blocks[number][1], balanced_tree=False))
    reaches = Finder(source.points, window).reach(target.points, target.counts, worker_count())

    def holds_neighbors(number: int, points: Array, reach: Array) -> bool:
        close = np.flatnonzero(box_distance(points, points, low[number], high[number]) <= reach)
        search = functools.partial(tree(number).query, distance_upper_bound=reach.max() * 1.01)
        batches = np.array_split(close, [64])  # The first few mostly settle it.
        return any((search(points[rows])[0] <= reach[rows]).any() for rows in batches)

    needs: list[tuple[Any, list[tuple[int, ...]]]] = []
    for _, rows in by_block(target, target_chunks):
        if not rows.size:
            needs.append((None, []))
            continue
        points = target.points[rows]
        reach = reaches[rows]
        box = points.min(axis=0), points.max(axis=0)
        candidates = np.flatnonzero(box_distance(*box, low, high) <= reach.max()).tolist()
        near = [blocks[i][0] for i in candidates if holds_neighbors(i, points, reach)]
        needs.append((functools.partial(_near_box, *box, reach.max()), near))
    return len(source.points), needs


def block_boxes(pack: Pack, points: Array, chunks: Any) -> tuple[list[Any], Array, Array]:
    """The blocks that have sites, each with its `points`, and the corners of their boxes."""
    blocks = [(block, points[rows]) for block, rows in by_block(pack, chunks) if rows.size]
    low, high = (np.array([end(inside, 0) for _, inside in blocks]) for end in (np.min, np.max))
    return blocks, low, high


def by_block(pack: Pack, chunks: Any) -> list[tuple[tuple[int, ...], Array]]:
    grid = tuple(map(len, chunks))
    number = np.zeros((), dtype=np.int64)
    for sizes in chunks:
        number = number[..., None] * len(sizes) + np.repeat(np.arange(len(sizes)), sizes)
    number = number.ravel()[pack.rows]
    order = np.argsort(number, kind="stable")
    groups = np.split(order, np.searchsorted(number[order], np.arange(1, math.prod(grid))))
    return list(zip(np.ndindex(grid), groups, strict=True))


def _near_box(low: Array, high: Array, reach: float, pack: Pack) -> Pack:
    near = box_distance(pack.points, pack.points, low, high) <= reach
    return pack if near.all() else pack.take(np.flatnonzero(near))
