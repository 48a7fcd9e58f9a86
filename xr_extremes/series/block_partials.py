"""Each block's partial result: over the blocks of a plan, or over each cell's own season."""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.chunks.streaming import block_partials
from xr_extremes.core.time.block_plan import Blocks
from xr_extremes.core.time.cell_seasons import parts_of_seasons, season_lengths
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.partial_extremes import Extreme, merge_partials
from xr_extremes.kernels.types import Array


def partials_of(
    series: xr.Variable, timeline: Timeline, blocks: Blocks, extreme: Extreme
) -> xr.Variable:
    """`series` has time first, and in order."""
    values = series.values if series.chunks is None else series.data
    plan = (blocks.of_time, timeline.places, len(blocks.starts))
    return xr.Variable(series.dims, block_partials(values, *plan, extreme))


def in_cell_seasons(
    series: xr.Variable, codes: xr.Variable, timeline: Timeline, years: Blocks, extreme: Extreme
) -> xr.Variable:
    """A season belongs to the year in which it begins."""
    dim = series.dims[0]
    steps = years._replace(starts=timeline.seconds, of_time=np.arange(len(timeline.seconds)))
    if extreme.window > 1:  # Windows come first, since they may reach back before the season.
        running = extreme._replace(sign=1, track_rows=False, ranks=0, reach=0)
        windows = partials_of(series, timeline, steps, running).data
        series = xr.Variable(series.dims, np.where(windows["count"] > 0, windows["best"], np.nan))
    early, late = parts_of_seasons(codes, timeline, series, dim)
    year_before = years._replace(of_time=np.maximum(years.of_time - 1, -1))
    unlinked = extreme._replace(window=1, reach=0)

    def by_season(values: xr.Variable) -> xr.Variable:
        first, second = (
            Input(
                partials_of(values.where(part).transpose(*series.dims), timeline, blocks, unlinked)
            )
            for part, blocks in ((early, years), (late, year_before))
        )
        output = Output(first.variable.dtype)
        return map_single(_merged, {"first": first, "second": second}, output, name="season_merge")

    whole = by_season(series)
    if not extreme.reach:
        return whole
    # Peaks are found before a season is cut at New Year, since a storm may lie over that.
    in_season = series.where(early | late).transpose(*series.dims)
    alone = extreme._replace(window=1, ranks=1)
    peaks = partials_of(in_season, timeline, steps, alone).data["peaks"][..., 0]
    storms = by_season(
        xr.Variable(series.dims, np.where(peaks > -np.inf, peaks * extreme.sign, np.nan))
    )
    inputs = {"whole": Input(whole), "storms": Input(storms)}
    return map_single(_with_peaks, inputs, Output(whole.dtype), name="season_peaks")


def expected_in_seasons(
    codes: xr.Variable, timeline: Timeline, years: Blocks, series: xr.Variable
) -> xr.Variable:
    distinct, rows = np.unique(codes.values, return_inverse=True)
    lengths = season_lengths(distinct, timeline, timeline.calendar.month_of(years.starts) // 12)
    row = xr.Variable(codes.dims, rows.reshape(codes.shape))
    row = (
        row
        if series.chunks is None
        else row.chunk({dim: series.chunksizes[dim] for dim in row.dims})
    )
    output = Output(np.int32, {series.dims[0]: len(years.starts)})
    return map_single(
        functools.partial(_rows_of, lengths), {"row": Input(row)}, output, name="season_length"
    )


def _merged(first: Array, second: Array) -> Array:
    return merge_partials(np.stack([first, second]), np.zeros(2, int))[0]


def _with_peaks(whole: Array, storms: Array) -> Array:
    whole = whole.copy()
    whole["peaks"] = storms["peaks"]
    return whole


def _rows_of(table: Array, row: Array) -> Array:
    return table[row]
