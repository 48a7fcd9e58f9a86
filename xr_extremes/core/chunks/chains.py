"""Reducing the chunks of the last axis one after another.

A tree holds a partial result at each of its levels, and a chain only one. A step can also use what
the chunks before it have shown.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

_LONGEST = 48  # Longer chains would leave a cluster waiting.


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


def merged_in_order(merge: Callable[[Any, Any], Any], pieces: Any, size: int, name: str) -> Any:
    """One block of `size` along the last axis, by merge(earlier, later)."""
    while pieces.numblocks[-1] > 1:
        pieces = in_chains(_as_it_is, merge, None, pieces, name=name, size=size, dtype=pieces.dtype)
    return pieces


def _as_it_is(values: Any) -> Any:
    return values
