"""Reducing the chunks of the last axis one after another.

A tree holds a partial result at each of its levels, and a chain only one. A step can also use what
the chunks before it have shown.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import chunk_limit

_LONGEST = 48  # Longer chains would leave a cluster waiting.
_FEW_CHUNKS = 4


def in_chains(
    start: Callable[[Any], Any],
    extend: Callable[[Any, Any], Any],
    finish: Callable[[Any], Any] | None,
    pieces: Any,
    *,
    name: str,
    size: int,
    dtype: Any,
) -> Any:
    """A block for each chain: start(first), extend(so_far, later) for the rest, finish(so_far).

    Its length along the last axis is `size`. A block of objects stands for all its cells.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    *cells, count = pieces.numblocks
    chains = np.array_split(np.arange(count), -(-count // _LONGEST))
    token = tokenize(pieces.name, start, extend, finish)
    link = f"{name}-{token}"
    end = f"{name}_of_chain-{token}"
    graph: dict[Any, Any] = {}
    for block in np.ndindex(*cells):
        for number, chain in enumerate(chains):
            first, *rest = chain.tolist()
            graph[link, *block, first] = (start, (pieces.name, *block, first))
            for at in rest:
                graph[link, *block, at] = (
                    extend,
                    (link, *block, at - 1),
                    (pieces.name, *block, at),
                )
            graph[end, *block, number] = (finish or _as_it_is, (link, *block, first + len(rest)))
    layers = HighLevelGraph.from_collections(end, graph, dependencies=[pieces])
    meta = np.empty((0,) * pieces.ndim, dtype)
    chunks = [(1,) * each for each in cells] if meta.dtype == object else pieces.chunks[:-1]
    return da.Array(layers, end, (*chunks, (size,) * len(chains)), meta=meta)


def read_apart(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """Large lazy data with reading tasks of their own, for a chain over whole chunks along `dims`.

    Another result of the same data may read the chunks in any order. If it shared them with the
    chain, each would be held until its turn came: most of the record.
    """
    if data.chunks is None or data.nbytes <= chunk_limit():
        return data
    if max(len(data.variable.chunksizes[dim]) for dim in dims) <= _FEW_CHUNKS:
        return data
    from dask.graph_manipulation import clone

    # With one seed, all chains share one reading, since they take the same order.
    return data.copy(deep=False, data=clone(data.data, seed="in_chains"))


def merged_in_order(merge: Callable[[Any, Any], Any], pieces: Any, size: int, name: str) -> Any:
    """One block of `size` along the last axis, by merge(earlier, later)."""
    while pieces.numblocks[-1] > 1:
        pieces = in_chains(_as_it_is, merge, None, pieces, name=name, size=size, dtype=pieces.dtype)
    return pieces


def _as_it_is(values: Any) -> Any:
    return values
