"""What changes along a long series, as a short table and each time's row in it.

A yearly covariate of a grid is then never spread over the days.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.checks import listed
from xr_extremes.core.observations import per_cell
from xr_extremes.core.space.places import read
from xr_extremes.core.time.matching import is_resampled, on_sample, time_dim
from xr_extremes.kernels.types import Array

ROW = "<row>"
CYCLES = ("dayofyear", "month", "season", "hour")  # As xarray's groupby names them.


class TimeTable(NamedTuple):
    values: xr.Variable  # Along ROW, and any dimensions of the cells.
    rows: Array  # For each time, in the data's order.
    is_yearly: bool = False  # Whether it was given with one value a year.

    @classmethod
    def of(
        cls, given: str | xr.DataArray, data: xr.DataArray, dims: Sequence[Hashable], dim: Hashable
    ) -> "TimeTable":
        """A coordinate's name, or a named array along times of its own or one of `CYCLES`."""
        if isinstance(given, str):
            return cls.of_series(on_sample(given, data, dims), dim, given in ("year", dim))
        if cycle := [name for name in CYCLES if name in given.dims and name not in data.dims]:
            rows = _rows_in_cycle(given, cycle[0], data, dim)
            return cls(_at_cells(given, cycle[0], data, dim), rows)
        its_time = dim if dim in given.dims else time_dim(given, given.dims)
        if its_time is None:
            return cls.of_series(on_sample(given, data, dims), dim)
        yearly = _has_one_value_a_year(given, its_time)
        if is_resampled(data) or (given.dims == (its_time,) and not yearly):
            return cls.of_series(on_sample(given, data, dims), dim, yearly)
        along = {name: each for name, each in given.coords.items() if each.dims == (its_time,)}
        numbers = xr.DataArray(np.arange(given.sizes[its_time]), along, [its_time], given.name)
        rows = on_sample(numbers, data, dims).values.astype(np.int64)
        return cls(_at_cells(given, its_time, data, dim), rows, yearly)

    @classmethod
    def of_series(cls, values: xr.Variable, dim: Hashable, is_yearly: bool = False) -> "TimeTable":
        """One that all sites share is read as a coordinate is, and its repeats are dropped."""
        if dim not in values.dims:
            return cls(values.to_base_variable(), np.zeros(0, np.int64))
        values = values.to_base_variable().transpose(dim, ...)
        dims = (ROW, *values.dims[1:])
        if not set(values.dims) <= {dim, "replicate"}:
            return cls(xr.Variable(dims, values.data), np.arange(len(values)), is_yearly)
        axis = 0 if values.ndim > 1 else None
        distinct, rows = np.unique(read(values).values, return_inverse=True, axis=axis)
        return cls(xr.Variable(dims, distinct), rows.ravel(), is_yearly)

    @property
    def is_shared(self) -> bool:
        """Whether all sites have the same."""
        return set(self.values.dims) <= {ROW, "replicate"}

    def at(self, times: Array, dim: Hashable) -> xr.Variable:
        """At these positions in the data, along a new first dimension."""
        picked = self.values.isel({ROW: self.rows[times]}).transpose(ROW, ...)
        return xr.Variable((dim, *picked.dims[1:]), picked.data).astype(float)


def changes_in_time(option: object, data: xr.DataArray, dim: Hashable) -> bool:
    if not isinstance(option, xr.DataArray):
        return False
    own = [name for name in option.dims if name == dim or name not in data.dims]
    return dim in own or bool(set(own) & set(CYCLES)) or time_dim(option, own) is not None


def _at_cells(
    given: xr.DataArray, along: Hashable, data: xr.DataArray, dim: Hashable
) -> xr.Variable:
    cells = [name for name in data.dims if name != dim]
    if extra := [name for name in given.dims if name not in (along, *cells)]:
        raise ValueError(
            f"{given.name!r} may run along {along!r} and the data's sites, but has {listed(extra)} "
            f"too. Select from it, or give it the data's own times."
        )
    labels = [name for name in given.coords if along in given[name].dims]
    table = given.drop_vars(labels).rename({along: ROW})
    return per_cell(table, data, [ROW, *cells], str(given.name))


def _rows_in_cycle(
    given: xr.DataArray, cycle: Hashable, data: xr.DataArray, dim: Hashable
) -> Array:
    if (dates := dates_along(data, dim)) is None or cycle not in given.indexes:
        raise ValueError(
            f"{given.name!r} runs along {cycle!r}, so it needs labels there, and the data dates."
        )
    wanted = getattr(xr.DataArray(dates, dims="time").dt, str(cycle)).values
    rows = given.indexes[cycle].get_indexer(wanted)
    if (rows < 0).any():
        raise ValueError(
            f"{given.name!r} has no value for {cycle}={wanted[rows.argmin()]}. Add it, as with "
            f"reindex."
        )
    return rows


def _has_one_value_a_year(given: xr.DataArray, its_time: Hashable) -> bool:
    if (dates := dates_along(given, its_time)) is not None:
        return len(np.unique(dates.year)) == len(dates)
    if "year" not in str(its_time).lower() or its_time not in given.indexes:
        return False
    return len(np.unique(np.floor(given[its_time].values))) == given.sizes[its_time]
