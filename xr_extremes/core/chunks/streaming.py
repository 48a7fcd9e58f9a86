"""Block extremes of an array whose first axis is time, without ever gathering that axis.

Each chunk is reduced where it lies. Only those small partial results are then moved and merged.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np

from xr_extremes.core.chunks.cells import chunk_limit
from xr_extremes.core.chunks.sidecars import sidecars, with_sidecars
from xr_extremes.core.chunks.threads import WORTH_THREADS, in_threads, worker_count
from xr_extremes.kernels.block_extremes import reduce_blocks
from xr_extremes.kernels.partial_extremes import (
    Extreme,
    empty_partial,
    merge_partials,
    partial_type,
)
from xr_extremes.kernels.storms import NEIGHBOUR
from xr_extremes.kernels.types import Array

_FAN_IN = 8  # The most partial results of one block that a task holds.


def block_partials(values: Any, of_time: Array, places: Array, count: int, extreme: Extreme) -> Any:
    """A partial result for each of `count` blocks. One with no timestamps has a count of 0."""
    plan = np.stack([of_time, places, np.arange(len(places))], axis=1)
    touched = np.unique(of_time[of_time >= 0])
    if isinstance(values, np.ndarray):
        return _with_empty_blocks(_in_memory(values, plan, extreme), touched, np.arange(count))
    import dask.array as da

    if not touched.size:
        shape = (count, *values.shape[1:])
        chunks = (-1, *values.chunks[1:])
        return da.zeros(shape, chunks=chunks, dtype=partial_type(values.dtype, extreme))
    partial, blocks = _reduce_chunks(values, plan, extreme)
    while any(
        len(ids) and np.array_equal(ids, later)
        for ids, later in zip(blocks, blocks[_FAN_IN - 1 :], strict=False)
    ):
        partial, blocks = _merge(partial, _thinned(blocks))
    partial, blocks = _merge(partial, _whole_blocks(blocks))
    stops = [ids[-1] + 1 for ids in blocks[:-1]] + [count]
    wanted = [np.arange(start, stop) for start, stop in itertools.pairwise([0, *stops])]
    if len(touched) < count:
        partial = _map(_with_empty_blocks, "block_gaps", partial, [blocks, wanted], wanted)
    # Even chunks, which Zarr needs, and as few as fit, which spares a fit from joining them.
    fitting = chunk_limit() // max(math.prod(partial.chunksize[1:]) * partial.dtype.itemsize, 1)
    return _rechunked(partial, max(fitting, partial.chunksize[0]))


def _in_memory(values: Array, plan: Array, extreme: Extreme) -> Array:
    """A slab for each thread, cut so that each lies together in memory."""
    if values.size < WORTH_THREADS or (workers := worker_count()) < 2:
        return reduce_blocks(values, plan, extreme)
    axis = int(np.argmax(np.abs(values.strides) * (np.array(values.shape) > 1)))
    if axis:
        slabs = [(slab, plan) for slab in np.array_split(values, workers, axis) if slab.size]
    else:
        behind, ahead = _rows_needed(plan, extreme)
        used = np.flatnonzero(plan[:, 0] >= 0)
        firsts = used[np.unique(plan[used, 0], return_index=True)[1]]
        cuts = [group[0] for group in np.array_split(firsts, workers)[1:] if len(group)]
        slabs = []
        for start, stop in itertools.pairwise([0, *cuts, len(plan)]):
            rows = slice(max(start - behind, 0), min(stop + ahead, len(plan)))
            slabs.append((values[rows], _lending(plan[rows], start - rows.start, rows.stop - stop)))
    return np.concatenate(list(in_threads(lambda slab: reduce_blocks(*slab, extreme), slabs)), axis)


def _rows_needed(plan: Array, extreme: Extreme) -> tuple[int, int]:
    """How many rows before and after a row its result depends on."""
    places = plan[:, 1]
    within_reach = np.searchsorted(places, places + extreme.reach, "right") - np.arange(len(plan))
    ahead = int(within_reach.max()) - 1
    return extreme.window - 1 + ahead, ahead


def _rechunked(partial: Any, lengths: int | tuple[int, ...]) -> Any:
    """As plain bytes, which numpy copies several times faster than records."""
    plain = _viewed(partial, np.dtype(f"V{partial.dtype.itemsize}"))
    joined = plain.rechunk({0: lengths}, method="tasks", threshold=10**9)
    return partial if joined.chunks == partial.chunks else _viewed(joined, partial.dtype)


def _viewed(array: Any, dtype: np.dtype[Any]) -> Any:
    meta = np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(np.ndarray.view, dtype, meta=meta, token="block_view")


def planned_chunks(values: Any, plan: Array, extreme: Extreme) -> tuple[Any, list[Array]]:
    """The pieces of time that are needed, in order, and the plan of each.

    The plan's first column is negative where a row is not to be reduced, and its second has places.
    Rows that depend on the next chunk or the last are left to a small piece of their own, a seam.
    If whole chunks waited for their neighbours, the scheduler would hold a third of the record.
    """
    from dask.array.overlap import ensure_minimum_chunksize

    behind, ahead = _rows_needed(plan, extreme)
    width = min(behind + ahead, len(plan))
    lengths = tuple(length for length in values.chunks[0] if length)
    lengths = ensure_minimum_chunksize(width, lengths) if width else lengths
    values = values.rechunk({0: lengths}, method="tasks")
    plans = {}  # By the number of the chunk or seam.
    for chunk, (start, stop) in enumerate(itertools.pairwise(np.cumsum([0, *lengths]))):
        is_last = stop == len(plan)
        plans[chunk] = _lending(plan[start:stop], behind if chunk else 0, 0 if is_last else ahead)
        if width and not is_last:
            plans[len(lengths) + chunk] = _lending(plan[stop - width : stop + width], behind, ahead)
    if len(plans) > len(lengths):
        values = _with_seams(values, width)
    needed = [piece for piece, part in plans.items() if (part[:, 0] >= 0).any()]
    if needed != list(range(len(plans))):  # Chunks outside the season are never read.
        values = values.blocks[needed]
    return values, [plans[piece] for piece in needed]


def _lending(plan: Array, first: int, last: int) -> Array:
    """So many of its first and last rows only feed the others' windows, or outdo their peaks."""
    plan = plan.copy()
    for lent in (plan[:first, 0], plan[len(plan) - last :, 0]):
        lent[lent >= 0] = NEIGHBOUR
    return plan


def _with_seams(values: Any, width: int) -> Any:
    """After all its chunks, one for each edge between them, with `width` rows from each side."""
    import dask.array as da

    def each_chunk(function: Any, name: str, rows: int, *arrays: Any) -> Any:
        chunks = ((rows,) * arrays[0].numblocks[0], *values.chunks[1:])
        return da.map_blocks(function, *arrays, chunks=chunks, meta=values._meta, token=name)

    ends = each_chunk(functools.partial(_rows, slice(-width, None)), "chunk_end", width, values)
    starts = each_chunk(functools.partial(_rows, slice(width)), "chunk_start", width, values)
    seams = each_chunk(_end_to_end, "seam", 2 * width, ends.blocks[:-1], starts.blocks[1:])
    return da.concatenate([values, seams])


def _rows(rows: slice, values: Array) -> Array:
    return values[rows].copy()  # A view would keep the whole chunk.


def _end_to_end(first: Array, second: Array) -> Array:
    return np.concatenate([first, second])


def _reduce_chunks(values: Any, plan: Array, extreme: Extreme) -> tuple[Any, list[Array]]:
    values, plans = planned_chunks(values, plan, extreme)
    blocks = [np.unique(part[part[:, 0] >= 0, 0]) for part in plans]
    reduce = functools.partial(reduce_blocks, extreme=extreme)
    return _map(
        reduce, "block_extremes", values, [plans], blocks, partial_type(values.dtype, extreme)
    ), blocks


def _thinned(blocks: list[Array]) -> list[Array]:
    """Join runs of chunks that lie within one block, a few at a time."""
    joined = []
    for _, group in itertools.groupby(blocks, key=lambda ids: (ids[0], ids[-1])):
        run = list(group)
        joined += [np.concatenate(run[i : i + _FAN_IN]) for i in range(0, len(run), _FAN_IN)]
    return joined


def _whole_blocks(blocks: list[Array]) -> list[Array]:
    """Move each chunk's edge back to the start of the block that it cuts."""
    rows = np.concatenate(blocks)
    edges = np.unique(np.searchsorted(rows, [ids[0] for ids in blocks]))
    return np.split(rows, edges[1:])


def _merge(partial: Any, rows: list[Array]) -> tuple[Any, list[Array]]:
    partial = _rechunked(partial, tuple(map(len, rows)))
    blocks = [np.unique(ids) for ids in rows]
    if sum(map(len, blocks)) == len(partial):
        return partial, blocks
    return _map(merge_partials, "block_merge", partial, [rows], blocks), blocks


def _with_empty_blocks(partial: Array, blocks: Array, wanted: Array) -> Array:
    if len(blocks) == len(wanted):
        return partial
    full = np.full((len(wanted), *partial.shape[1:]), empty_partial(partial.dtype))
    full[blocks - wanted[0]] = partial
    return full


def _map(
    function: Any,
    name: str,
    array: Any,
    tables: list[list[Array]],
    rows: list[Array],
    dtype: Any = None,
) -> Any:
    """Call a function on each chunk with its time chunk's entry of each table. It gives `rows`."""
    import dask.array as da

    axes = tuple(range(array.ndim))
    arguments: list[Any] = [array, axes]
    for table in tables:
        arguments += [sidecars(table), (0,)]
    return da.blockwise(
        with_sidecars(function),
        axes,
        *arguments,
        adjust_chunks={0: tuple(map(len, rows))},
        align_arrays=False,
        concatenate=True,
        token=name,
        meta=np.empty((0,) * array.ndim, dtype or array.dtype),
    )
