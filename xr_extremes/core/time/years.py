"""How a sample of block extremes lies in years: how many a year, and which belong together."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along, has_usual_name, is_short_step
from xr_extremes.core.checks import listed, number, warn
from xr_extremes.core.space.sites import HORIZONTAL_NAMES
from xr_extremes.core.time.block_plan import parse_frequency
from xr_extremes.core.time.calendar import DAY, calendar_of
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.types import Array

FREQUENCY_ATTR = "extremes_freq"
STRADDLES_ATTR = "extremes_over_new_year"
DRAWN_ATTR = "extremes_drawn"  # On a coordinate that has followed the draw of a bootstrap.
_SHORTEST_UNMARKED_BLOCK = 5 * DAY
_ENOUGH_YEARS = 10


def blocks_per_year(data: xr.DataArray, dims: Sequence[Hashable], per_year: float | None) -> float:
    if per_year is not None:
        return number("per_year", per_year, 0)
    dated = [(dim, dates) for dim in dims if (dates := dates_along(data, dim)) is not None]
    if len(dated) == 1:
        return _from_dates(*dated[0], data.attrs.get(FREQUENCY_ATTR))
    if not dated and is_one_a_year(data, dims):
        return _without_dates(data, dims)
    raise ValueError(
        f"Cannot tell how many blocks a year {listed(dims)} holds. Pass per_year= (1 for annual "
        "maxima); for a raw series, give it dates and take block_maxima first."
    )


def is_one_a_year(data: xr.DataArray, dims: Sequence[Hashable]) -> bool:
    """Whether an undated sample is taken as yearly."""
    labels = (data[dim].values for dim in dims if has_usual_name(dim) and data.sizes[dim] > 1)
    steps = (np.median(np.abs(np.diff(values))) for values in labels if values.dtype.kind == "f")
    if any(map(is_short_step, dims)) or any(0 < step < 0.75 for step in steps):
        return False
    return data.ndim == 1 or any(map(has_usual_name, dims))


def independent_groups(data: xr.DataArray, dims: Sequence[Hashable]) -> Array:
    """A label for each pooled sample, shared by the blocks and sites of one year and member."""
    labels = []
    for dim in dims:
        if dim in pooled_sites(data, dims):
            labels.append(np.zeros(data.sizes[dim], dtype=np.int64))
            continue
        years, _ = places_in_years(data, dim, (1, 1))
        enough = len(np.unique(years)) >= _ENOUGH_YEARS
        labels.append(np.unique(years, return_inverse=True)[1] if enough else np.arange(len(years)))
    sizes = [data.sizes[dim] for dim in dims]
    return np.ravel_multi_index(np.meshgrid(*labels, indexing="ij"), sizes).ravel()


def pooled_sites(data: xr.DataArray, dims: Sequence[Hashable]) -> list[Hashable]:
    """Those of several sample dimensions that run over sites."""
    names = [name for name in data.coords if str(name).lower() in HORIZONTAL_NAMES]
    along = {dim for name in names for dim in data[name].dims} | {"station", "site"}
    sites = [dim for dim in dims if dim in along or str(dim).lower() in HORIZONTAL_NAMES]
    return sites if len(sites) < len(dims) else []


def places_in_years(data: Labelled, dim: Hashable, start: tuple[int, int]) -> tuple[Array, Array]:
    """Each sample's year, and a key that the same time of other years shares.

    Yearly or undated samples are each a year of their own.
    """
    dates = dates_along(data, dim)
    size = data.sizes[dim]
    if dates is None and (name := year_coordinate(data, dim)):
        labels = pd.Series(data[name].values)
        return labels.to_numpy(), labels.groupby(labels).cumcount().to_numpy()
    years = np.arange(size)
    keys = np.zeros(size, dtype=np.int64)
    if dates is not None and size > 1:
        timeline = Timeline(dates, dim)
        years[timeline.order] = np.arange(size)
        if not _is_yearly(timeline):
            years[timeline.order], keys[timeline.order] = _split_years(timeline, start)
    return years, keys


def calendar_years(data: Labelled, dim: Hashable, start: tuple[int, int]) -> Array | None:
    """The number of each sample's year, which begins on the day `start`; None if nothing tells."""
    if (dates := dates_along(data, dim)) is None:
        named = "year" in str(dim).lower() and dim in data.coords
        name = dim if named else year_coordinate(data, dim)
        return None if name is None else np.floor(data[name].values).astype(np.int64)
    timeline = Timeline(dates, dim)
    years = np.empty(len(dates), dtype=np.int64)
    years[timeline.order] = _split_years(timeline, start)[0]
    return years


def require_distinct_times(data: Labelled, dims: Sequence[Hashable]) -> None:
    for dim in dims:
        if (dates := dates_along(data, dim)) is not None:
            calendar_of(dates, dim)


def year_coordinate(data: Labelled, dim: Hashable) -> Hashable | None:
    """A coordinate that groups undated blocks, such as the year of each week."""
    named = (name for name in data.coords if str(name).lower() == "year" and name != dim)
    return next((name for name in named if data[name].dims == (dim,)), None)


def _split_years(timeline: Timeline, start: tuple[int, int]) -> tuple[Array, Array]:
    calendar = timeline.calendar
    first, last = calendar.month_of(timeline.seconds[[0, -1]]) // 12
    months = np.arange((first - 1) * 12, (last + 2) * 12)
    first_days = calendar.day_in(months[start[0] - 1 :: 12], start[1] - 1)
    opens = timeline.first_place_from(first_days * DAY)
    year = np.searchsorted(opens, timeline.places, side="right") - 1
    if not timeline.regular:  # No step to count by, so count the timestamps.
        key = np.arange(len(year)) - np.searchsorted(year, year)
    elif timeline.step > DAY:
        key = timeline.places - opens[year]
    else:  # By month, so that a leap day does not shift the rest of the year.
        firsts = timeline.first_place_from(calendar.month_start(months) * DAY)
        month = np.searchsorted(firsts, timeline.places, side="right") - 1
        key = (timeline.places - firsts[month]) * 12 + month % 12
    return first - 1 + year, key


def _is_yearly(timeline: Timeline) -> bool:
    """True also for annual peaks on the dates when they came."""
    return bool(np.median(np.diff(timeline.seconds)) > 0.75 * 365 * DAY)


def _without_dates(data: xr.DataArray, dims: Sequence[Hashable]) -> float:
    for dim in dims:
        name = year_coordinate(data, dim) or (dim if "year" in str(dim).lower() else None)
        if name is not None and not pd.Index(data[name].values).is_unique:
            raise ValueError(
                f"{name!r} has duplicate years. Pass per_year= if a year has several blocks."
            )
    return 1.0


def _from_dates(dim: Hashable, dates: pd.Index, freq: str | None) -> float:
    if len(dates) < 2:
        return 1.0
    timeline = Timeline(dates, dim)
    if _is_yearly(timeline):
        return _long_blocks_per_year(timeline, freq)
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
