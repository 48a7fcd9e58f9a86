"""A series against a threshold that changes in time, and its gaps, chunk by chunk."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import laid_out
from xr_extremes.core.chunks.sidecars import sidecars_like, with_sidecars
from xr_extremes.core.time.tables import ROW, TimeTable
from xr_extremes.kernels.point_process.presence import bit_of_steps, gaps_as_bits
from xr_extremes.kernels.types import Array, result_type

BYTE = "<byte>"
UNDER_ALL = -1e30  # A constant threshold that, in the upper tail, picks what `only_over` leaves.


def only_over(data: xr.DataArray, dim: Hashable, threshold: TimeTable, sign: int) -> xr.DataArray:
    """With quiet values infinitely far from the tail, and NaN where there is no threshold."""
    cells = [name for name in data.dims if name != dim]
    values = laid_out(data.variable, cells, [dim])
    table = laid_out(threshold.values, cells, [ROW])
    if isinstance(values, np.ndarray) and isinstance(table, np.ndarray):
        masked = _by_rows(sign, values, threshold.rows, table)
    else:
        import dask.array as da

        values = da.asarray(values)
        values = values.rechunk({-1: tuple(filter(None, values.chunks[-1]))})
        axes = tuple(range(values.ndim))
        alike = [values.chunks[i] if size > 1 else 1 for i, size in enumerate(table.shape[:-1])]
        meta = np.empty((0,) * values.ndim, result_type(values.dtype))
        options = {"token": "over_threshold", "meta": meta, "align_arrays": False}
        if 2 * table.shape[-1] > len(threshold.rows):  # As large as the data, so chunked alike.
            table = da.asarray(table)[..., threshold.rows].rechunk([*alike, values.chunks[-1]])
            function = functools.partial(_masked, sign)
            masked = da.blockwise(function, axes, values, axes, table, axes, **options)
        else:
            masked = da.blockwise(
                with_sidecars(functools.partial(_by_rows, sign)),
                axes,
                *(values, axes, sidecars_like(threshold.rows, values.chunks[-1]), axes[-1:]),
                *(da.asarray(table).rechunk([*alike, -1]), (*axes[:-1], len(axes))),
                concatenate=True,
                **options,
            )
    return data.copy(deep=False, data=xr.Variable((*cells, dim), masked).transpose(*data.dims).data)


def gaps_of(series: xr.Variable, dim: Hashable) -> tuple[xr.Variable, Array]:
    """One bit a step along BYTE, set where there is no value, and each step's place among them."""
    series = series.transpose(..., dim)
    dims = (*series.dims[:-1], BYTE)
    if series.chunks is None:
        return xr.Variable(dims, gaps_as_bits(series.values)), np.arange(series.sizes[dim])
    lengths = tuple(filter(None, series.chunks[-1]))
    bits = series.data.rechunk({-1: lengths}).map_blocks(
        gaps_as_bits,
        chunks=(*series.chunks[:-1], tuple(-(-length // 8) for length in lengths)),
        meta=np.empty((0,) * series.ndim, np.uint8),
        token="gaps",
    )
    return xr.Variable(dims, bits), bit_of_steps(lengths)


def _by_rows(sign: int, values: Array, rows: Array, table: Array) -> Array:
    return _masked(sign, values, table.astype(result_type(values.dtype))[..., rows])


def _masked(sign: int, values: Array, limit: Array) -> Array:
    masked = values.astype(result_type(values.dtype))
    limit = limit.astype(masked.dtype, copy=False)
    np.copyto(masked, -sign * np.inf, where=masked <= limit if sign > 0 else masked >= limit)
    np.copyto(masked, np.nan, where=np.isnan(limit))
    return masked
