"""Seasons that differ from cell to cell, as the hemispheres' do."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.observations import per_cell
from xr_extremes.core.space.places import read
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.seasons import Season, SeasonLike, parse_season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.values import decoded
from xr_extremes.kernels.types import Array

SeasonsLike: TypeAlias = SeasonLike | xr.DataArray | tuple[xr.DataArray, xr.DataArray]


class CellSeasons(NamedTuple):
    """Each cell's first and last day as FFFFLLLL: MMDD each, or if negative, days of the year."""

    codes: xr.DataArray

    def at_cells(self, data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable:
        """0 where a cell has no season."""
        cells = [dim for dim in data.dims if dim not in dims]
        return read(per_cell(self.codes, data, cells, "season")).fillna(0).astype(np.int64)


def parse_seasons(season: Any) -> Season | CellSeasons | None:
    """A map of seasons' names, a pair of maps of days, or one season for all."""
    if isinstance(season, Season | CellSeasons):
        return season
    if isinstance(season, xr.DataArray):
        return CellSeasons(_coded(season, parse_season))
    pair = isinstance(season, tuple | list) and len(season) == 2
    if not (pair and any(isinstance(end, xr.DataArray) for end in season)):
        return parse_season(season)
    ends = [xr.DataArray(end).compute(scheduler="synchronous") for end in season]
    if all(end.dtype.kind in "OUS" for end in ends):
        first, last = (_coded(end, lambda day: parse_season((day, day))) % 10_000 for end in ends)
        return CellSeasons((first * 10_000 + last) * (first * last > 0))
    first, last = xr.align(*(decoded(end).astype(float) for end in ends), join="exact")
    if any(((end < 1) | (end > 366) | (end % 1 > 0)).any() for end in (first, last)):
        raise ValueError("season= must hold days of the year, from 1 to 366, or NaN for none.")
    return CellSeasons(-(first * 10_000 + last).drop_attrs(deep=False))


def season_code(season: Season | None) -> int:
    return int("".join(f"{part:02d}" for part in np.ravel(season))) if season else 0


def parts_of_seasons(
    codes: xr.Variable, timeline: Timeline, series: xr.Variable, dim: Hashable
) -> tuple[xr.Variable, xr.Variable]:
    """Where `series` is in its cell's season: in the year when that begins, and in the next."""
    seconds = timeline.snapped_seconds()
    days = timeline.days_of_year()
    if (codes < 0).any():
        new_year = timeline.calendar.month_start(timeline.calendar.month_of(seconds) // 12 * 12)
        keys = seconds // DAY - new_year + 1
    else:
        keys = (days // 31 + 1) * 100 + days % 31 + 1
    day = xr.Variable(dim, keys[np.argsort(timeline.order)])
    first = abs(codes) // 10_000
    last = abs(codes) % 10_000
    if series.chunks is not None:
        day, first, last = (
            each.chunk({k: series.chunksizes[k] for k in each.dims}) for each in (day, first, last)
        )
    wraps = last < first
    return (day >= first) & ((day <= last) | wraps) & (first > 0), (day <= last) & wraps


def season_lengths(codes: Array, timeline: Timeline, years: Array) -> Array:
    """As (code, year): the steps of the season that begins in each year."""
    lengths = np.ones((len(codes), len(years)), np.int64)
    for row, code in enumerate(codes.tolist()):
        first, last = divmod(abs(code), 10_000)
        if code > 0:
            season = Season(divmod(first, 100), divmod(last, 100))
            lengths[row] = timeline.steps_between(*season.spans(timeline.calendar, years))
        elif code:
            opens, closes, ends = (
                timeline.calendar.month_start(12 * (years + later))
                for later in (0, last < first, 1 + (last < first))
            )
            span = (opens + first - 1, np.minimum(closes + last, ends))
            lengths[row] = timeline.steps_between(span[0] * DAY, span[1] * DAY)
    return np.maximum(lengths, 1)


def _coded(names: xr.DataArray, parse: Callable[[Any], Season | None]) -> xr.DataArray:
    if names.dtype.kind not in "OUS":
        raise TypeError(
            "A map as season= must hold names, such as 'JJA'. For days of the year give two maps: "
            "season=(first, last)."
        )
    rows, distinct = pd.factorize(names.compute(scheduler="synchronous").values.ravel())
    codes = np.array([*(season_code(parse(str(name))) if name else 0 for name in distinct), 0])
    return xr.DataArray(codes[rows].reshape(names.shape), names.coords, names.dims)
