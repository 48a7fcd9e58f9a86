"""How many blocks a year a sample of extremes has, in each cell."""

import functools
import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import dates_along, has_usual_name, is_short_step
from xr_extremes.core.checks import listed, number, warn
from xr_extremes.core.chunks.cells import Input, map_single
from xr_extremes.core.time.block_plan import parse_frequency
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, year_coordinate
from xr_extremes.core.units import size_in
from xr_extremes.kernels.types import Array

_SHORTEST_UNMARKED_BLOCK = 5 * DAY
_YEAR = 365.25 * DAY
_USUAL_MONTH = 0.4  # A month counts if it was observed this often, against the best one.


def blocks_per_year(
    data: xr.DataArray, dims: Sequence[Hashable], per_year: float | None
) -> xr.Variable:
    """One number for yearly dates. Under that, each cell's follows from where it has values."""
    if per_year is not None:
        return xr.Variable((), number("per_year", per_year, 0))
    dated = [(dim, dates) for dim in dims if (dates := dates_along(data, dim)) is not None]
    if not dated and is_one_a_year(data, dims):
        return xr.Variable((), _without_dates(data, dims))
    if len(dated) != 1:
        raise ValueError(
            f"Cannot tell how many blocks a year {listed(dims)} holds. Pass per_year= (1 for "
            "annual maxima); for a raw series, give it dates and take block_maxima first."
        )
    dim, dates = dated[0]
    freq = data.attrs.get(FREQUENCY_ATTR)
    stacked = isinstance(data.indexes.get(dim), pd.MultiIndex)  # Members then share their dates.
    if len(dates := dates.unique() if stacked else dates) < 2:
        return xr.Variable((), 1.0)
    timeline = Timeline(dates, dim)
    if timeline.is_yearly:
        return xr.Variable((), _long_blocks_per_year(timeline, freq))
    if len(dates) < data.sizes[dim]:
        return xr.Variable((), _short_blocks_per_year(timeline, dim, freq))
    return _of_each_cell(
        data.variable, [dim, *(name for name in dims if name != dim)], timeline, freq
    )


def is_one_a_year(data: xr.DataArray, dims: Sequence[Hashable]) -> bool:
    """Whether an undated sample is taken as yearly."""
    steps = (_years_between(data[dim]) for dim in dims if has_usual_name(dim) or data.ndim == 1)
    if any(map(is_short_step, dims)) or any(0 < step < 0.75 for step in steps):
        return False
    return data.ndim == 1 or any(map(has_usual_name, dims))


def _years_between(axis: xr.DataArray) -> float:
    """The usual step of elapsed times or decimal years; 0 for labels that say nothing."""
    if axis.size < 2 or axis.dtype.kind not in "fium":
        return 0.0
    step = np.median(np.abs(np.diff(axis.values)))
    if axis.dtype.kind == "m":
        return step / np.timedelta64(1, "s") / _YEAR
    unit = size_in(axis, "years")
    return step * (unit or (axis.dtype.kind == "f" and has_usual_name(axis.name)))


def _of_each_cell(
    values: xr.Variable, dims: list[Hashable], timeline: Timeline, freq: str | None
) -> xr.Variable:
    refusal = None
    try:
        shared = _short_blocks_per_year(timeline, dims[0], freq)
    except ValueError as error:
        # Cells on different dates, joined, have an uneven axis although each may be even.
        stamps_a_year = len(timeline.seconds) * _YEAR / np.ptp(timeline.seconds)
        if values.ndim == 1 or stamps_a_year > min(values.size / values.sizes[dims[0]] * 12.5, 30):
            raise
        refusal = error
        shared = np.nan
    month = timeline.calendar.month_of(timeline.snapped_seconds())
    step = np.inf if timeline.months else timeline.step
    function = functools.partial(
        _cells_per_year, timeline.order, timeline.seconds, month, shared, 0 if refusal else step
    )
    per_year = map_single(
        function, {"values": Input(values, [*dims[1:], dims[0]])}, name="per_year"
    )
    if refusal and per_year.chunks is None and (per_year.isnull() & (values.count(dims) > 2)).any():
        raise refusal
    return per_year


def _cells_per_year(
    order: Array, seconds: Array, month: Array, shared: float, step: float, values: Array
) -> Array:
    """`values` is (cell, ..., time). Pooled members count by their sizes."""
    present = (values == values).reshape(-1, values.shape[-1])[:, order]
    patterns = present[:1] if present.all() else present
    stamps, years = (np.bincount(months % 12, minlength=12) for months in (month, np.unique(month)))
    in_month = stamps / np.maximum(years, 1)
    observed = patterns.astype(np.float32) @ np.eye(12, dtype=np.float32)[month % 12]
    observed = observed / np.where(in_month > 0, in_month, 1)
    used = observed >= _USUAL_MONTH * observed.max(axis=1, keepdims=True)
    share = (used * in_month).sum(axis=1) / in_month.sum()
    per_year = shared * share
    if step < np.inf:  # Months were counted already.
        per_year = _by_own_gaps(
            patterns, seconds, per_year, (used & (observed > 0)).mean(axis=1), step
        )
    per_year = np.where(
        np.isclose(per_year, per_year.round(), rtol=1e-9), per_year.round(), per_year
    )
    per_year = np.broadcast_to(per_year, len(present)).reshape(len(values), -1)
    sizes = present.sum(axis=1).reshape(len(values), -1)
    with np.errstate(invalid="ignore"):
        pooled = sizes.sum(axis=1) / np.where(sizes > 0, sizes / per_year, 0).sum(axis=1)
    return np.where((per_year == per_year[:, :1]).all(axis=1), per_year[:, 0], pooled)


def _by_own_gaps(
    present: Array, seconds: Array, per_year: Array, season: Array, step: float
) -> Array:
    """For the cells whose values are farther apart than the axis's `step`."""
    times = np.sort(np.where(present, seconds, np.nan), axis=1)
    gaps = np.sort(np.diff(times, axis=1), axis=1)
    count = np.maximum(present.sum(axis=1) - 1, 0)
    shortest, middle = (
        gaps[np.arange(len(gaps)), (count * share).astype(int)] for share in (0.1, 0.5)
    )
    alike = gaps <= 1.45 * shortest[:, None]
    with np.errstate(invalid="ignore"):
        mean = np.where(alike, gaps, 0).sum(axis=1) / alike.sum(axis=1)
    counted = season * _YEAR / mean
    counted = np.where(
        np.abs(counted - counted.round()) < 0.03 * np.minimum(counted, 12), counted.round(), counted
    )
    even = (2 * alike.sum(axis=1) > count) & (shortest > max(1.75 * step, _SHORTEST_UNMARKED_BLOCK))
    return np.select([middle > 0.75 * _YEAR, even], [1.0, counted], per_year)


def _without_dates(data: xr.DataArray, dims: Sequence[Hashable]) -> float:
    for dim in dims:
        name = year_coordinate(data, dim) or (dim if "year" in str(dim).lower() else None)
        if name is not None and not pd.Index(data[name].values).is_unique:
            raise ValueError(
                f"{name!r} has duplicate years. Pass per_year= if a year has several blocks."
            )
        if name is not None and data[name].dtype.kind in "iu" and data[name].size > 2:
            gaps = np.unique(np.diff(np.sort(data[name].values)))
            if len(gaps) == 1 and gaps[0] >= 5:
                warn(
                    f"The values of {name!r} are {gaps[0]} years apart. They are taken as annual "
                    f"extremes; if each is that of {gaps[0]} years, pass per_year={1 / gaps[0]:g}."
                )
    return 1.0


def _short_blocks_per_year(timeline: Timeline, dim: Hashable, freq: str | None) -> float:
    if timeline.step < _SHORTEST_UNMARKED_BLOCK and freq is None:
        raise ValueError(
            f"{dim!r} has a step of {pd.Timedelta(seconds=timeline.step)}, so these are not block "
            "extremes: take block_maxima first. If they are, pass per_year=."
        )
    if timeline.months:
        if 12 % timeline.months and (np.diff(timeline.places) == 1).all():
            return 12 / timeline.months
        return float(len(np.unique(timeline.places * timeline.months % 12)))
    if not timeline.regular and timeline.step >= _SHORTEST_UNMARKED_BLOCK:
        gaps = np.diff(timeline.seconds) / timeline.step
        if np.mean(np.abs(gaps - 1) < 0.25) < 0.75:
            raise ValueError(f"{dim!r} has no regular step to count blocks by. Pass per_year=.")
    return _fixed_blocks_per_year(timeline)


def _long_blocks_per_year(timeline: Timeline, freq: str | None) -> float:
    by_dates = 1.0
    if timeline.regular and (np.diff(timeline.places) == 1).all():
        year = 12 if timeline.months else timeline.calendar.year_days * DAY
        by_dates = year / (timeline.months or timeline.step)
    if freq is None or (years := parse_frequency(freq).years) < 1:
        return by_dates
    # Every other year of annual maxima has the same dates as their maxima over two years.
    if timeline.months and not math.isclose(by_dates * years, 1) and by_dates != 1:
        warn(
            f"These blocks were made with freq={freq!r} but are {1 / by_dates:g} years apart. "
            f"They are taken as a selection; if they have been merged since, pass "
            f"per_year={by_dates:g}."
        )
    return 1 / years


def _fixed_blocks_per_year(timeline: Timeline) -> float:
    """A whole year's blocks, or where the dates keep to a season, the season's."""
    year = timeline.calendar.year_days * DAY
    phases = np.sort(timeline.seconds % year)
    gaps = np.diff(phases, append=phases[0] + year)
    if gaps.max() <= timeline.step + 2 * DAY or timeline.seconds[-1] - timeline.seconds[0] < year:
        return year / timeline.step
    off_season = phases[gaps.argmax()] + gaps.max() / 2
    counts = np.unique((timeline.seconds - off_season) // year, return_counts=True)[1]
    # Whole seasons differ by at most a block or a leap day; the others have gaps.
    whole = counts >= counts.max() - math.ceil(DAY / timeline.step)
    return float(counts[whole].mean())
