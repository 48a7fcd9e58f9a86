"""From a dated series to what its sliding maxima need, without gathering the time axis."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.chunks.cells import bounded_chunks
from xr_extremes.core.chunks.sidecars import sidecars, with_sidecars
from xr_extremes.core.chunks.streaming import planned_chunks
from xr_extremes.core.time.cell_seasons import CellSeasons
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.kernels.staircases import Staircases, one_after_another, staircases_of
from xr_extremes.kernels.types import Array
from xr_extremes.series.block_reduction import BlockOptions, BlockReduction

_FAN_IN = 8
_BYTES_A_YEAR = 1000  # For a staircase that seasons make long, and its copies in a merge.


class SlidingBlocks(BlockReduction):
    """The years or seasons through which a window slides."""

    def __init__(self, obj: Labelled, options: BlockOptions, sign: int) -> None:
        super().__init__(obj, options, sign)
        if self.frequency.years != 1:
            raise ValueError(
                f"freq={options.freq!r}: the window is one year or one season, so freq only says "
                f"where years start, as 'YS-OCT'. For part of the year give season=."
            )
        if isinstance(self.season, CellSeasons):
            raise ValueError(
                "season= must be one for all sites in this method, and not a map. Use "
                "block_largest or block_maxima, which take one."
            )
        if self.timeline.is_yearly:
            raise ValueError(
                f"{self.dim!r} has one value a year, so there is nothing to slide over. Pass the "
                f"raw series, or fit these with fit_gev."
            )
        if (self.blocks.of_time < 0).all():
            raise ValueError(f"No time of the record lies in season={options.season!r}.")
        self.lengths = self.blocks.expected.astype(np.int64)

    def staircases(self, data: xr.DataArray) -> xr.Variable:
        """One object for each cell and duration, because their sizes differ."""
        series = self._in_order(data)
        parts = [self._of_window(series, self._extreme(steps, False)) for steps in self.windows]
        if self.many:
            return xr.Variable(("duration", *series.dims[1:]), np.stack(parts))
        return xr.Variable(series.dims[1:], parts[0])

    def _keys(self) -> Array:
        timeline = self.timeline
        block = self.blocks.of_time
        into = timeline.places - timeline.first_place_from(self.blocks.starts)[block]
        into = into if timeline.regular else into // timeline.step
        keys = block * self.lengths.max() + np.minimum(into, self.lengths[block] - 1)
        return np.where(block < 0, -1, keys)

    def _of_window(self, series: xr.Variable, extreme: Extreme) -> Any:
        plan = np.stack([self._keys(), self.timeline.places], axis=1)
        span = int(self.lengths.max())
        if series.chunks is None:
            return staircases_of(series.values, plan, span, extreme).by_cell()
        return _lazily(series.data, plan, span, len(self.lengths), extreme)


def _lazily(values: Any, plan: Array, span: int, years: int, extreme: Extreme) -> Any:
    import dask.array as da

    # So few cells in a chunk that their staircases of all years take no more room than one.
    if values.ndim > 1:
        cells = bounded_chunks(values[0], [], years * _BYTES_A_YEAR / values.dtype.itemsize)
        values = values.rechunk((values.chunks[0], *cells.chunks), method="tasks")
    values, plans = planned_chunks(values, plan, extreme)
    axes = tuple(range(values.ndim))
    meta = np.empty((0,) * values.ndim, object)
    tables = da.blockwise(
        with_sidecars(functools.partial(_of_chunk, span, extreme)),
        axes,
        *(values, axes, sidecars(plans), (0,)),
        adjust_chunks=dict.fromkeys(axes, 1),
        align_arrays=False,
        concatenate=True,
        token="staircases",
        meta=meta,
    )
    while len(tables) > 1:
        tables = tables.rechunk({0: _FAN_IN}, method="tasks", threshold=10**9)
        join = functools.partial(_joined, span)
        tables = tables.map_blocks(
            join, chunks=(1,) * len(axes), token="staircases_merge", meta=meta
        )
    return da.blockwise(
        _by_cell,
        axes[1:],
        *(tables, axes),
        adjust_chunks={axis: values.chunks[axis] for axis in axes[1:]},
        concatenate=True,
        token="staircases_by_cell",
        meta=np.empty((0,) * (values.ndim - 1), object),
    )


def _boxed(stairs: Staircases, ndim: int) -> Array:
    return np.full((1,) * ndim, stairs, object)


def _of_chunk(span: int, extreme: Extreme, values: Array, plan: Array) -> Array:
    return _boxed(staircases_of(values, plan, span, extreme), values.ndim)


def _joined(span: int, tables: Array) -> Array:
    return _boxed(one_after_another(list(tables.flat), span), tables.ndim)


def _by_cell(tables: Array) -> Array:
    return tables.flat[0].by_cell()
