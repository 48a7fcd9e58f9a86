"""How much of a year each cell of a raw series has observed, without gathering the time axis."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, bounded_chunks, map_cells
from xr_extremes.core.chunks.chains import merged_in_order
from xr_extremes.core.chunks.sidecars import sidecars_like, with_sidecars
from xr_extremes.core.labels import Variables
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels import observed
from xr_extremes.kernels.types import Array, Doubt

_FEWEST_STEPS = 128  # In a chunk, so that its table is no larger than its values.
_UNEVEN = 1.15  # How much more one month may be observed than another, and count alike.
# A gap after this share of the values may be quiet time; fewer do if dry days are never given.
_SPARSE = 0.35
_SPARSE_WITHOUT_ZEROS = 0.15
_OUTPUTS = {
    "per_year": Output(),
    "step": Output(),
    "doubts": Output(np.int16),
    "years_in_slot": Output(float, {"<slot>": observed.SLOTS}),
}


class _Calendar(NamedTuple):
    tick: float  # In seconds.
    usual_ticks: float
    worth: Array  # For each day of the year, the share of years that have it in the season.
    seasonal: bool


def observed_time(
    series: xr.Variable,
    dims: Sequence[Hashable],
    timeline: Timeline,
    season: Season | None,
    inside: Any,
) -> Variables:
    """For each cell of a series in time order. `dims` end with time, and `inside` is the season.

    ``per_year`` is its values in a year that is observed like the rest; ``step`` its longest step,
    in ticks; and ``doubts`` those about its dates. Where some months were observed much more often
    than others, ``years_in_slot`` says how often each sixth of a month was; elsewhere it is NaN.
    """
    stamps = np.column_stack([timeline.ticks, np.where(inside, timeline.days_of_year(), -1)])
    values = series.transpose(..., dims[-1])
    tables = _tables(values.data, stamps, observed.class_edges(timeline.usual_ticks))
    tables = xr.Variable((*values.dims[:-1], "<table>"), tables)
    calendar = _Calendar(
        timeline.tick, timeline.usual_ticks, _worth(timeline, season), bool(season)
    )
    inputs = {"tables": Input(tables, [*dims[:-1], "<table>"])}
    return map_cells(
        functools.partial(_summarise, calendar), inputs, _OUTPUTS, name="observed_time"
    )


def _worth(timeline: Timeline, season: Season | None) -> Array:
    """A leap day is worth a quarter."""
    calendar = timeline.calendar
    days = np.arange(*calendar.month_start(np.array([2001, 2005]) * 12))
    if season:
        starts, stops = season.spans(calendar, np.arange(2000, 2005))
        days = days[days * DAY < stops[np.searchsorted(starts, days * DAY, side="right") - 1]]
    month = calendar.month_of(days * DAY)
    return np.bincount(month % 12 * 31 + days - calendar.month_start(month), minlength=372) / 4


def _tables(values: Any, stamps: Array, edges: Array) -> Any:
    if not hasattr(values, "dask"):
        return observed.table_of(np.asarray(values), stamps, edges)
    import dask.array as da
    from dask.array.overlap import ensure_minimum_chunksize

    lengths = tuple(filter(None, values.chunks[-1]))
    if max(lengths) < (fewest := min(_FEWEST_STEPS, sum(lengths))):
        values = bounded_chunks(values, [], fewest / max(lengths))
        lengths = ensure_minimum_chunksize(fewest, lengths)
    values = values.rechunk({-1: lengths}, method="tasks")
    axes = tuple(range(values.ndim))
    meta = np.empty((0,) * values.ndim, np.int32)
    tables = da.blockwise(
        with_sidecars(functools.partial(observed.table_of, edges=edges)),
        axes,
        *(values, axes, sidecars_like(stamps, lengths), axes[-1:]),
        adjust_chunks={axes[-1]: observed.WIDTH},
        align_arrays=False,
        concatenate=True,
        token="days_seen",
        meta=meta,
    )
    merge = functools.partial(observed.merged, edges=edges)
    return merged_in_order(merge, tables, observed.WIDTH, "days_seen_merge")


def _summarise(calendar: _Calendar, tables: Array) -> dict[str, Array]:
    """`tables` is (cell, ..., column), with any pooled members between."""
    cells = len(tables)
    table = tables.reshape(-1, observed.WIDTH)
    steps = observed.steps_of(table, calendar.usual_ticks)
    step = steps.mean * calendar.tick
    days = _days_of_a_year(table, step, calendar)
    in_slot = days @ np.eye(observed.SLOTS)[observed.slot_of(np.arange(372))]
    counts = table[:, observed.IN_SLOT : observed.DAYS_SEEN]
    size = table[:, observed.SIZE]
    with np.errstate(invalid="ignore", divide="ignore"):
        per_year = np.where(size > 0, days.sum(axis=1) * (DAY / step), np.nan)
        years = _over_members(np.where(size > 0, size / per_year, 0), cells).sum(axis=1)
        pooled = _over_members(size, cells).sum(axis=1) / years
        slot_years = np.where(counts > 0, counts * (step / DAY)[:, None] / in_slot, 0)
        by_month = [each.reshape(-1, 12, 6).sum(axis=2) for each in (counts, in_slot)]
        month_years = np.where(by_month[0] > 0, by_month[0] / by_month[1], np.nan)
        uneven = np.fmax.reduce(month_years, 1) > _UNEVEN * np.fmin.reduce(month_years, 1)
    # Steps of days fall unevenly into months, and give each month its whole worth.
    uneven = _over_members(uneven & (step < 1.5 * DAY), cells).any(axis=1, keepdims=True)
    most_broken = np.where(table[:, observed.HAS_ZERO], _SPARSE, _SPARSE_WITHOUT_ZEROS)
    doubts = (steps.broken > most_broken) * Doubt.SPARSE_RECORD
    doubts += steps.changes * Doubt.CHANGING_STEP + table[:, observed.HAS_CODE] * Doubt.OUTLIER
    return {
        "per_year": per_year if len(table) == cells else pooled,
        "step": np.fmax.reduce(
            _over_members(np.where(size > 1, steps.longest, np.nan), cells), axis=1
        ),
        "doubts": np.bitwise_or.reduce(_over_members(doubts, cells), axis=1),
        "years_in_slot": np.where(uneven, _over_members(slot_years, cells).sum(axis=1), np.nan),
    }


def _days_of_a_year(table: Array, step: Array, calendar: _Calendar) -> Array:
    """As (cell, 372): the season, or else the days on which the cell is ever observed."""
    if calendar.seasonal:
        return np.broadcast_to(calendar.worth, (len(table), 372))
    seen = observed.days_seen(table).reshape(-1, 12, 31)
    # Values that are days apart stand for all of their month.
    seen = np.where((step > 1.5 * DAY)[:, None, None], seen.any(axis=2, keepdims=True), seen)
    return seen.reshape(-1, 372) * calendar.worth


def _over_members(values: Array, cells: int) -> Array:
    return values.reshape(cells, -1, *values.shape[1:])
