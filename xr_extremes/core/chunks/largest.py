"""The largest values of each series and the years they fell in, without gathering the time axis.

A value and its year travel as one complex number, so that dask moves them together.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, bounded_chunks, map_single
from xr_extremes.core.chunks.chains import merged_in_order
from xr_extremes.core.chunks.sidecars import sidecars_like, with_sidecars
from xr_extremes.kernels.tail import dated_largest, dated_type
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 100_000


def largest_values(
    data: xr.Variable, dims: Sequence[Hashable], years: xr.Variable, count: int
) -> xr.Variable:
    """As value + 1j * year, in falling order along "<rank>", with -inf where there are no more.

    `years` runs along one of `dims`. Values equal to the last one may have no year.
    """
    (dim,) = years.dims
    data = data.transpose(..., dim)
    labels: Array | None = years.values
    if data.chunks is not None and len(data.chunks[-1]) > 1 and count < data.sizes[dim]:
        data = xr.Variable(data.dims, _streamed(data.data, years.values, count))
        labels = None
    output = Output(dated_type(data.dtype), {"<rank>": count})
    inputs = {"values": Input(data, [*(name for name in dims if name != dim), dim])}
    return map_single(functools.partial(_in_order, count, labels), inputs, output, name="largest")


def counts_by_year(data: xr.Variable, dims: Sequence[Hashable], years: xr.Variable) -> xr.Variable:
    """How many values each series has in each year, along "<year>"."""
    (dim,) = years.dims
    data = data.transpose(..., dim)
    size = int(years.values.max()) + 1
    count = functools.partial(_counted, size)
    if data.chunks is None:
        counts = count(data.values, years.values)
    else:
        growth = size / max(data.chunks[-1])
        values = bounded_chunks(data.data, [], growth) if growth > 1 else data.data
        pieces = _of_chunks(count, values, years.values, [size] * values.numblocks[-1], np.int32)
        counts = merged_in_order(np.add, pieces, size, "count_merge")
    by_year = xr.Variable((*data.dims[:-1], "<year>"), counts)
    others = [name for name in dims if name != dim]
    return by_year.sum(others) if others else by_year


def _streamed(values: Any, years: Array, count: int) -> Any:
    """Chunks are thinned where they lie."""
    thin = functools.partial(_thinned, count)
    lengths = [min(n, count) for n in values.chunks[-1]]
    thinned = _of_chunks(thin, values, years, lengths, dated_type(values.dtype))
    thinned = bounded_chunks(thinned, [], 4 * count / max(lengths))
    return merged_in_order(functools.partial(_of_both, count), thinned, count, "largest_merge")


def _of_chunks(function: Any, values: Any, years: Array, lengths: list[int], dtype: Any) -> Any:
    """Call a function on each chunk and its years. Its results have these `lengths` in time."""
    import dask.array as da

    axes = tuple(range(values.ndim))
    return da.blockwise(
        with_sidecars(function),
        axes,
        *(values, axes, sidecars_like(years, values.chunks[-1]), axes[-1:]),
        adjust_chunks={axes[-1]: tuple(lengths)},
        align_arrays=False,
        token="largest_of_chunk" if np.dtype(dtype).kind == "c" else "count_of_chunk",
        meta=np.empty((0,) * values.ndim, dtype),
    )


def _of_both(count: int, earlier: Array, later: Array) -> Array:
    return _thinned(count, np.concatenate([earlier, later], axis=-1))


def _thinned(count: int, values: Array, years: Array | None = None) -> Array:
    """A few series at a time, so that a large chunk is never copied whole."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    tops = np.empty((len(rows), min(count, rows.shape[1])), dated_type(values.dtype))
    for start in range(0, len(rows), step := max(_VALUES_AT_A_TIME // max(rows.shape[1], 1), 16)):
        tops[start : start + step] = dated_largest(rows[start : start + step], years, tops.shape[1])
    return tops.reshape(*values.shape[:-1], tops.shape[1])


def _in_order(count: int, years: Array | None, values: Array) -> Array:
    rows = values.reshape(len(values), -1)
    if years is not None:
        years = np.tile(years, rows.shape[1] // len(years))
    tops = _thinned(count, rows, years)
    ordered = np.full((len(rows), count), -np.inf, tops.dtype)
    ordered[:, : tops.shape[1]] = np.take_along_axis(tops, np.argsort(-tops.real, axis=1), axis=1)
    return ordered


def _counted(size: int, values: Array, years: Array) -> Array:
    counts = np.zeros((*values.shape[:-1], size), np.int32)
    starts = np.flatnonzero(np.diff(years, prepend=-1))
    for start, stop in itertools.pairwise([*starts, len(years)]):
        run = values[..., start:stop]
        counts[..., years[start]] += (run == run).sum(axis=-1, dtype=np.int32)
    return counts
