"""The values of each series that may be over its threshold, gathered chunk by chunk."""

import dataclasses
import functools
import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import bounded_chunks, laid_out
from xr_extremes.core.chunks.chains import in_chains
from xr_extremes.core.chunks.sidecars import in_each_task
from xr_extremes.core.chunks.threads import in_threads
from xr_extremes.kernels.exceedances import (
    Candidates,
    Harvest,
    joined,
    pick,
    stacked,
)
from xr_extremes.kernels.types import Array

_FAN_IN = 4
_VALUES_AT_A_TIME = 2**23


def candidates_of(
    series: xr.Variable, dim: Hashable, sign: int, limit: xr.Variable | None, largest: int
) -> xr.Variable:
    """One object for each cell, because their numbers of exceedances differ."""
    cells = [each for each in series.dims if each != dim]
    values = laid_out(series, cells, [dim])
    floor = [] if limit is None else [laid_out(limit * sign, cells, [])]
    if all(isinstance(part, np.ndarray) for part in (values, *floor)):
        return xr.Variable(cells, _by_cell(_pick(sign, largest, values, *floor)))
    return xr.Variable(cells, _pick_lazily(values, sign, floor, largest))


def _pick_lazily(values: Any, sign: int, floor: list[Any], largest: int) -> Any:
    import dask.array as da

    axes = tuple(range(values.ndim))
    values = da.asarray(values)
    values = values.rechunk({-1: tuple(filter(None, values.chunks[-1]))})
    # A candidate takes three times the room of a value, and a merge holds several chunks' worth.
    kept = largest / values.chunksize[-1] if largest else 0.2
    kept = min(kept, max(kept / _FAN_IN, 1))  # Merged, they may outnumber a chunk's values.
    values = bounded_chunks(values, [], 3 * _FAN_IN * kept)
    arguments = [values, axes]
    for limit in floor:
        chunks = [values.chunks[i] if size > 1 else (1,) for i, size in enumerate(limit.shape)]
        arguments += [in_each_task(limit, chunks, values.numblocks[-1]), axes[:-1]]
    meta = np.empty((0,) * len(axes), object)
    one_each = {"adjust_chunks": dict.fromkeys(axes, 1), "align_arrays": False}
    if largest and values.numblocks[-1] > 1:
        tables = _harvested(values, sign, largest)
    else:
        run = functools.partial(_pick, sign, largest)
        tables = da.blockwise(run, axes, *arguments, token="exceedances", meta=meta, **one_each)
    join = (_as_list, _appended, functools.partial(_join, largest))
    while tables.numblocks[-1] > 1:
        tables = in_chains(*join, tables, name="exceedances_merge", size=1, dtype=object)
    options = {"adjust_chunks": dict(enumerate(values.chunks[:-1])), "concatenate": True}
    options["meta"] = np.empty((0,) * (len(axes) - 1), object)
    return da.blockwise(_by_cell, axes[:-1], tables, axes, token="exceedances_by_cell", **options)


def _harvested(values: Any, sign: int, largest: int) -> Any:
    """A table for each chain of chunks that follow each other in time.

    One year alone cannot tell which of its values are among a record's largest. The years before it
    can, so each chunk takes over from the last.
    """
    return in_chains(
        functools.partial(_first_harvest, sign, largest),
        functools.partial(_later_harvest, sign, largest),
        functools.partial(_as_table, largest),
        values,
        name="exceedances",
        size=1,
        dtype=object,
    )


_Gathered = tuple[tuple[int, ...], Harvest]  # With the shape of the cells.


def _first_harvest(sign: int, largest: int, values: Array) -> _Gathered:
    table = _pick(sign, largest, values).item()
    return table.shape, Harvest.of([table.candidates], largest)


def _later_harvest(sign: int, largest: int, earlier: _Gathered, values: Array) -> _Gathered:
    shape, harvest = earlier
    return shape, harvest.extended(values.reshape(-1, values.shape[-1]), sign, largest)


def _as_table(largest: int, gathered: _Gathered) -> Array:
    shape, harvest = gathered
    return _Table(shape, joined(harvest.parts, largest)).boxed()


@dataclasses.dataclass
class _Table:
    """Candidates and their cells' shape. No tuple, so that numpy holds it as one object."""

    shape: tuple[int, ...]
    candidates: Candidates

    def boxed(self) -> Array:
        return np.full((1,) * (len(self.shape) + 1), self, object)


def _pick(sign: int, largest: int, values: Array, floor: Array | None = None) -> Array:
    shape = values.shape[:-1]
    floor = None if floor is None else np.broadcast_to(floor, shape).ravel()
    rows = values.reshape(-1, values.shape[-1])
    step = max(_VALUES_AT_A_TIME // rows.shape[1], 32)

    def picked(start: int) -> Candidates:
        cells = slice(start, start + step)
        return pick(rows[cells], sign, None if floor is None else floor[cells], largest)

    return _Table(shape, stacked(list(in_threads(picked, range(0, len(rows), step))))).boxed()


def _as_list(boxed: Array) -> list[_Table]:
    return [boxed.item()]


def _appended(tables: list[_Table], boxed: Array) -> list[_Table]:
    return [*tables, boxed.item()]


def _join(largest: int, tables: list[_Table]) -> Array:
    candidates = joined([table.candidates for table in tables], largest)
    return _Table(tables[0].shape, candidates).boxed()


class _Cell:
    """One row of a table."""

    __slots__ = ("row", "table")

    def __init__(self, table: Candidates, row: int) -> None:
        self.table = table
        self.row = row


def _by_cell(tables: Array) -> Array:
    table = tables.flat[0]
    rows = range(len(table.candidates.values))
    cells = map(_Cell, itertools.repeat(table.candidates), rows)
    return np.fromiter(cells, object).reshape(table.shape)


def candidates_in(cells: Array, largest: int) -> Candidates:
    """From the (cell, *members) objects of `candidates_of` to one table, member after member."""
    return joined([_as_one_table(member) for member in cells.reshape(len(cells), -1).T], largest)


def _as_one_table(cells: Array) -> Candidates:
    parts = []
    for _, group in itertools.groupby(cells, lambda cell: id(cell.table)):
        first, *rest = group
        rows = np.array([cell.row for cell in (first, *rest)])
        parts.append(
            Candidates._make([*(each[rows] for each in first.table[:4]), first.table.length])
        )
    return stacked(parts)
