"""The largest values of each series, without gathering the time axis."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, bounded_chunks, map_single
from xr_extremes.kernels.block_extremes import result_type
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 100_000


def largest_values(data: xr.Variable, dims: Sequence[Hashable], count: int) -> xr.Variable:
    """In falling order along "<rank>", with -inf where a series has no more."""
    longest = max(dims, key=lambda dim: data.sizes[dim])
    in_pieces = data.chunks is not None and len(data.chunksizes[longest]) > 1
    if in_pieces and count < data.sizes[longest]:
        series = data.transpose(..., longest)
        data = xr.Variable(series.dims, _streamed(series.data, count))
    output = Output(result_type(data.dtype), {"<rank>": count})
    function = functools.partial(_largest, count)
    return map_single(function, {"values": Input(data, dims)}, output, name="largest")


def _streamed(values: Any, count: int) -> Any:
    """Chunks are thinned where they lie, and merged in pairs, which holds the fewest at once."""
    import dask.array as da

    thin = functools.partial(_thinned, count)
    dtype = result_type(values.dtype)
    meta = np.empty((0,) * values.ndim, dtype)
    lengths = tuple(min(n, count) for n in values.chunks[-1])
    chunks = (*values.chunks[:-1], lengths)
    thinned = values.map_blocks(thin, chunks=chunks, token="largest_of_chunk", meta=meta)
    thinned = bounded_chunks(thinned, [], 4 * count / max(lengths))
    options = {"axis": -1, "keepdims": True, "output_size": count, "split_every": 2, "meta": meta}
    return da.reduction(thinned, _as_it_is, thin, dtype=dtype, name="largest_merge", **options)


def _as_it_is(values: Array, **_: Any) -> Array:
    return values


def _thinned(count: int, values: Array, **_: Any) -> Array:
    """A few series at a time, so that a large chunk is never copied whole."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    tops = np.empty((len(rows), min(count, rows.shape[1])), result_type(values.dtype))
    for start in range(0, len(rows), step := max(_VALUES_AT_A_TIME // max(rows.shape[1], 1), 16)):
        batch = np.ascontiguousarray(np.fmax(rows[start : start + step], -np.inf, dtype=tops.dtype))
        batch.sort(axis=1)  # Vectorised, and so quicker than a partition.
        tops[start : start + step] = batch[:, -tops.shape[1] :]
    return tops.reshape(*values.shape[:-1], tops.shape[1])


def _largest(count: int, values: Array) -> Array:
    rows = np.ascontiguousarray(values.reshape(len(values), -1), result_type(values.dtype))
    return largest(rows, count)
