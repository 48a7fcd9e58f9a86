"""How a sample of block extremes lies in years: how many a year, and which belong together."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along
from xr_extremes.core.space.sites import HORIZONTAL_NAMES
from xr_extremes.core.time.calendar import DAY, calendar_of
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.types import Array

FREQUENCY_ATTR = "extremes_freq"
STRADDLES_ATTR = "extremes_over_new_year"
SEASON_START_ATTR = "<season start>"  # Month and day, on a series whose season runs over New Year.
REPLICATE = "bootstrap replicate"  # The long name by which such a dimension is known.
DRAWN_ATTR = "extremes_drawn"  # On a coordinate that has followed the draw of a bootstrap.
_ENOUGH_YEARS = 10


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
        if not timeline.is_yearly:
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
