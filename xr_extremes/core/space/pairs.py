"""The one way to walk pairs of sites: as a list, into bins, or from a reference site.

A statistic sees each site's features, a variable with the dimension FEATURE.
"""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import (
    Input,
    Output,
    bounded_chunks,
    laid_out,
    map_cells,
    split_outputs,
)
from xr_extremes.core.chunks.threads import in_threads
from xr_extremes.core.space.neighborhoods.graph import block_boxes, packed, task_chunks
from xr_extremes.core.space.neighborhoods.packs import (
    Pack,
    Side,
    Space,
    Table,
    geometry_of,
    packer,
    side_arrays,
)
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.dependence import Statistic
from xr_extremes.kernels.geometry import box_distance
from xr_extremes.kernels.neighbors import Window
from xr_extremes.kernels.pairs import SUMS, Bins, PairWalk, add_to_bins, pairs_in_range
from xr_extremes.kernels.types import Array

FEATURE = "<feature>"
_TILE_SITES = 4096
_PAIRS_IN_A_TASK = 1_000_000
_OUTPUTS = {"value": Output(), "n": Output(np.int32)}


def other_sizes(features: xr.Variable, places: Places) -> dict[Hashable, int]:
    return {
        dim: size for dim, size in features.sizes.items() if dim not in (*places.sizes, FEATURE)
    }


def along_pairs(
    statistic: Statistic, features: xr.Variable, places: Places, pairs: Array | None, name: str
) -> tuple[xr.Variable, xr.Variable]:
    """The values and sample sizes along ``pair``: of the (pair, 2) flat site numbers, or of all."""
    others = other_sizes(features, places)
    sites = math.prod(places.sizes.values())
    count = sites * (sites - 1) // 2 if pairs is None else len(pairs)
    array = laid_out(features, list(others), [*places.sizes, FEATURE])
    run = functools.partial(_listed, statistic, len(others), sites)
    if isinstance(array, np.ndarray):
        results = run(array, np.arange(count) if pairs is None else pairs)
    else:
        import dask.array as da

        lead = len(others)
        array = bounded_chunks(array, range(lead, array.ndim))
        step = max(_PAIRS_IN_A_TASK // math.prod(array.chunksize[:lead]), 1000)
        which = da.arange(count, chunks=step) if pairs is None else da.from_array(pairs, (step, -1))
        together = da.blockwise(
            run,
            (*range(lead), -1),
            *(array, tuple(range(array.ndim)), which, (-1, -2)[: which.ndim]),
            concatenate=True,
            align_arrays=False,
            token=name,
            meta=np.empty((0,) * (lead + 1), object),
        )
        results = split_outputs(together, _OUTPUTS, name)
    value, n = (xr.Variable((*others, "pair"), results[key]) for key in _OUTPUTS)
    return value.transpose("pair", ...), n.transpose("pair", ...)


def in_bins(
    statistic: Statistic, features: xr.Variable, places: Places, bins: Bins, name: str
) -> tuple[xr.Variable, xr.Variable]:
    """The mean values and the numbers of pairs, along ``distance`` and perhaps ``direction``."""
    others = other_sizes(features, places)
    side = Side(places, {"features": Input(features, [FEATURE])})
    arrays = side_arrays(side, list(others))
    if features.chunks is None:
        sums = _binned(statistic, bins, packer(side, arrays, len(others), True)(*arrays.values()))
    else:
        sums = _binned_lazily(statistic, bins, side, arrays, name)
    sums = sums.reshape(*others.values(), max(bins.directions, 1), len(bins.edges) - 1, SUMS)
    dims = (*others, "direction", "distance")
    n, coarse, fine = (xr.Variable(dims, sums[..., part]) for part in range(SUMS))
    results = ((coarse + fine) / n.where(n > 0), n.astype(np.int64))
    direction = slice(None) if bins.directions else 0
    mean, n = (each.transpose("direction", "distance", ...)[direction] for each in results)
    return mean, n


def from_reference(
    statistic: Statistic, features: xr.Variable, site: dict[Hashable, int], name: str
) -> tuple[xr.Variable, xr.Variable]:
    """The values and sample sizes of the pairs of one site with each."""
    inputs = {"second": Input(features, [FEATURE]), "first": Input(features.isel(site), [FEATURE])}
    results = map_cells(functools.partial(_row_by_row, statistic), inputs, _OUTPUTS, name=name)
    return results["value"], results["n"]


def _row_by_row(statistic: Statistic, first: Array, second: Array) -> Table:
    value, n = statistic(first, second, np.arange(len(first)), np.arange(len(first)))
    return {"value": value, "n": n}


def _listed(
    statistic: Statistic, lead: int, sites: int, features: Array, pairs: Array
) -> dict[str, Array]:
    if pairs.ndim == 1:  # Numbers in the order of all pairs.
        pairs = pairs_in_range(sites, pairs[0], pairs[-1] + 1)
    others = features.shape[:lead]
    value = np.empty((*others, len(pairs)))
    n = np.empty((*others, len(pairs)), dtype=np.int32)
    for index in np.ndindex(others):
        series = np.ascontiguousarray(features[index].reshape(sites, -1))
        value[index], n[index] = statistic(series, series, pairs[:, 0], pairs[:, 1])
    return {"value": value, "n": n}


def _binned(statistic: Statistic, bins: Bins, first: Pack, second: Pack | None = None) -> Array:
    """The sums over the pairs between two blocks, or within one."""
    one_side, other_side = (each.inputs["features"] for each in (first, second or first))
    sums = np.zeros((*one_side.shape[:-2], bins.size, SUMS))
    if one_side.size and other_side.size:
        walk = PairWalk(first.position, second.position if second else None, bins)
        shape = sums.shape

        def of_tile(tile: int) -> Array:
            part = np.zeros(shape)
            for rows, columns, one, two, bin_of in walk.pairs_of(tile):
                for index in np.ndindex(shape[:-2]):
                    sides = (one_side[index][rows], other_side[index][columns])
                    add_to_bins(statistic(*sides, one, two)[0], bin_of, part[index])
            return part

        sums = sum(in_threads(of_tile, range(len(walk.rows.members))), sums)
    return sums


def _binned_lazily(statistic: Statistic, bins: Bins, side: Side, arrays: Table, name: str) -> Any:
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    others = other_sizes(side.inputs["features"].variable, side.places)
    lead = len(others)
    chunks = task_chunks(arrays, (*others.values(), *side.places.sizes.values()), lead, _TILE_SITES)
    packs = packed(packer(side, arrays, lead, True), arrays, chunks, f"{name}-sites")
    sites = geometry_of(side, Space(Window(bins.spherical)))
    blocks, low, high = block_boxes(sites, sites.position, chunks[lead:])
    reach = bins.straight_edges()[-1]
    tile_pairs = [
        [blocks[i][0], blocks[i + j][0]] if j else [blocks[i][0]]
        for i in range(len(blocks))
        for j in np.flatnonzero(box_distance(low[i], high[i], low[i:], high[i:]) <= reach).tolist()
    ]
    run = functools.partial(_binned_as_layer, statistic, bins)
    key = f"{name}-{tokenize(run, packs.name)}"
    graph: dict[Any, Any] = {
        (key, number, *outer, 0, 0): (run, *((packs.name, *outer, *block) for block in both))
        for outer in np.ndindex(packs.numblocks[:lead])
        for number, both in enumerate(tile_pairs)
    }
    shape = ((1,) * len(tile_pairs), *chunks[:lead], (bins.size,), (SUMS,))
    layers = HighLevelGraph.from_collections(key, graph, dependencies=[packs])
    sums = da.Array(layers, key, shape, meta=np.empty((0,) * len(shape)))
    return sums.sum(axis=0, split_every=16)


def _binned_as_layer(statistic: Statistic, bins: Bins, *packs: Pack) -> Array:
    return _binned(statistic, bins, *packs)[None]
