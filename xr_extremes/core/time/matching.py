"""Putting a covariate on the sample's time axis: by label, else by calendar year, month or day."""

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along, has_usual_name, is_dates
from xr_extremes.core.chunks.cells import Input, Output, map_single, take_rows
from xr_extremes.core.observations import for_variable, per_cell
from xr_extremes.core.space.places import look_up, read
from xr_extremes.core.time.calendar import DAY, calendar_of
from xr_extremes.core.time.years import DRAWN_ATTR, REPLICATE, SEASON_START_ATTR, STRADDLES_ATTR
from xr_extremes.kernels.types import Array

_UNIT_DAYS = (366, 31, 1)


def time_dim(obj: Labelled, dims: Sequence[Hashable]) -> Hashable | None:
    """The one of `dims` that runs in time."""
    dated = (dim for dim in dims if is_dates(obj.indexes.get(dim)))
    return next(dated, next(filter(has_usual_name, dims), None))


def on_sample(
    covariate: str | xr.DataArray, data: xr.DataArray, dims: Sequence[Hashable]
) -> xr.Variable:
    """A coordinate, or a DataArray matched to the data. Bootstrap replicates get their draws'."""
    dim = time_dim(data, dims) or dims[0]
    if isinstance(covariate, str):
        if covariate in data.coords and covariate != dim:
            values = look_up(data.coords.to_dataset(), covariate, "covariates", "the data").variable
            return values if values.attrs.get(DRAWN_ATTR) else _drawn(values, data, dim)
        return _drawn(_time_in_years(covariate, data, dim), data, dim)
    argument = f"covariate {covariate.name!r}"
    its_time = dim if dim in covariate.dims else time_dim(covariate, covariate.dims)
    if its_time is None or "source_time" in covariate.coords:
        return per_cell(covariate, data, data.dims, argument)
    rows = xr.Variable(dim, _rows(covariate, its_time, data, dim))
    labels = [name for name in covariate.coords if its_time in covariate[name].dims]
    matched = covariate.drop_vars(labels).isel({its_time: rows})
    return _drawn(per_cell(matched, data, data.dims, argument), data, dim)


def following_draws(
    option: Any, data: xr.DataArray, dims: Sequence[Hashable], argument: str
) -> xr.Variable:
    """An option with a value for each of the data's, such as weights, also after `bootstrap`."""
    option = for_variable(option, data.name, argument)
    values = per_cell(option, data, data.dims, argument)
    if is_resampled(option):
        return values
    dim = data["source_time"].dims[-1] if "source_time" in data.coords else time_dim(data, dims)
    if values.dtype.kind not in "fiub" and is_resampled(data):  # Of dates, only ties matter.
        inputs = {"dates": Input(values, values.dims)}
        values = map_single(
            event_numbers, inputs, Output(float, dict(values.sizes)), name="number_dates"
        )
    return _drawn(values, data, dim)


def event_numbers(dates: Array) -> Array:
    """Equal numbers for equal dates, and NaN for none."""
    numbers = pd.factorize(dates.ravel())[0].reshape(dates.shape)
    return np.where(numbers < 0, np.nan, numbers)


def is_resampled(obj: Labelled) -> bool:
    marked = "replicate" in obj.coords and obj["replicate"].attrs.get("long_name") == REPLICATE
    return marked or "source_time" in obj.coords


def _time_in_years(name: str, data: Labelled, dim: Hashable) -> xr.Variable:
    """The time coordinate, or under the name "year" the calendar year."""
    if name == "year" and name not in data.coords and (dates := dates_along(data, dim)) is not None:
        return xr.Variable(dim, np.asarray(dates.year, dtype=float))
    years = look_up(data.coords.to_dataset(), name, "covariates", "the data's coordinates")
    return years.variable.to_base_variable()


def _drawn(values: xr.Variable, data: Labelled, dim: Hashable) -> xr.Variable:
    """The values at the times that bootstrap replicates were drawn from."""
    if dim not in values.dims or "replicate" in values.dims or not is_resampled(data):
        return values
    if "source_time" not in data.coords:
        raise ValueError(
            "These replicates have lost source_time, as resample makes them, so what is given by "
            "year cannot follow their draws. Use block_maxima, or bootstrap after resampling."
        )
    source = data["source_time"].variable.transpose(..., dim)
    dates = dates_along(data, dim)
    labels = pd.Index(data[dim].values if dates is None else dates.values)
    drawn = source.compute(scheduler="synchronous").values.ravel()
    known = ~pd.isna(drawn)
    if dates is None:
        rows = labels.get_indexer(drawn)
    else:  # A block's draw is recorded by its first timestamp, which may be after its label.
        order = labels.argsort()
        rows = np.where(known, order[np.searchsorted(labels.values[order], drawn, "right") - 1], -1)
    lost = (rows[known] < 0).any()
    if dates is not None and len(labels) > 1:
        after = drawn[known] - labels.values[rows[known]]
        lost = (after < 0 * after).any() or (after >= np.diff(np.sort(labels.values)).min()).any()
    if lost:
        raise ValueError(
            "These replicates were drawn from times that have since been cut. Select the times "
            "first, then bootstrap."
        )
    table = xr.Variable(("<replicate>", dim), rows.reshape(-1, len(labels)))
    taken = take_rows(values.astype(float), table)
    if source.ndim == 1:
        return xr.Variable(taken.dims[1:], taken.data[0], {DRAWN_ATTR: 1})
    return xr.Variable((source.dims[0], *taken.dims[1:]), taken.data, {DRAWN_ATTR: 1})


def _rows(covariate: xr.DataArray, its_time: Hashable, data: xr.DataArray, dim: Hashable) -> Array:
    """The covariate's row for each of the sample's times."""
    name = f"The covariate {covariate.name!r}"
    theirs = covariate.indexes.get(its_time)
    ours = data.indexes.get(dim)
    if theirs is None or ours is None:
        if its_time != dim or covariate.sizes[its_time] != data.sizes[dim]:
            raise ValueError(
                f"{name} cannot be matched to {dim!r}: one of them has no labels, and they differ."
            )
        return np.arange(data.sizes[dim])
    if theirs.equals(ours):
        return np.arange(len(ours))
    comparable = theirs.is_unique and type(theirs) is type(ours)
    if comparable and (rows := _positions(theirs, ours)) is not None:
        return rows
    keys = _calendar_keys(covariate, its_time)
    wanted = _calendar_keys(data, dim)
    unit = next((i for i, key in enumerate(keys) if len(np.unique(key)) == len(key)), len(keys))
    rename = "" if its_time == dim else f"rename({its_time}={dim!r})."
    fix = (
        f"Give it the data's own labels, as with {rename}assign_coords({dim}=...), after any "
        f"resampling."
    )
    if unit >= min(len(keys), len(wanted)) or _step_days(data, dim) > 1.05 * _UNIT_DAYS[unit]:
        raise ValueError(f"{name} has several values for one of the data's blocks. {fix}")
    if unit == 0:
        wanted = [_ending_years(data, dim, wanted[0], fix)]
        if _may_straddle(covariate, its_time, middle=7):
            if len(np.unique(wanted[0])) < len(ours) and SEASON_START_ATTR not in data.attrs:
                raise ValueError(f"{name} runs over New Year, and the data are finer. {fix}")
            keys = [_ending_years(covariate, its_time, keys[0], fix)]
    rows = pd.Index(keys[unit]).get_indexer(wanted[unit])
    if unit == 0 and SEASON_START_ATTR in data.attrs:
        # The record's last weeks may begin a season that ends after the covariate does.
        own_year = pd.Index(keys[0]).get_indexer(_calendar_keys(data, dim)[0])
        rows = np.where((rows < 0) & (wanted[0] == wanted[0].max()), own_year, rows)
    if (rows < 0).any():
        raise ValueError(
            f"{name} has no value for {np.count_nonzero(rows < 0)} of the data's times, the first "
            f"at {ours[np.argmax(rows < 0)]}. Select the times that both have."
        )
    return rows


def _positions(theirs: pd.Index, ours: pd.Index) -> Array | None:
    try:
        rows = theirs.get_indexer(ours)
    except TypeError:  # Two calendars.
        return None
    # A finer covariate has the blocks' labels too, and its first values would pass for theirs.
    skips = len(ours) > 1 and np.abs(np.diff(np.sort(rows))).min() > 1
    within_years = hasattr(theirs, "year") and not pd.Index(theirs.year).is_unique
    finer = skips and within_years and len(theirs) > 1.5 * len(ours)
    return rows if (rows >= 0).all() and not finer else None


def _calendar_keys(obj: xr.DataArray, dim: Hashable) -> list[Array]:
    """Numbers for each label's year, month and day, as far as it has them."""
    if (dates := dates_along(obj, dim)) is None:
        if obj[dim].dtype.kind not in "fiu" or not has_usual_name(dim):
            raise ValueError(
                f"The labels of {dim!r} differ between data and covariate, and are no dates or "
                f"years."
            )
        return [np.floor(read(obj[dim].variable).values)]
    year, month, day = np.array([dates.year, dates.month, dates.day], dtype=float)
    return [year, 12 * year + month, 31 * (12 * year + month) + day]


def _step_days(data: xr.DataArray, dim: Hashable) -> float:
    if (dates := dates_along(data, dim)) is None or len(dates) < 2:
        return 365.0
    return min(float(np.diff(np.sort(calendar_of(dates, dim).seconds)).min()) / DAY, 365.0)


def ends_next_year(data: xr.DataArray, dim: Hashable) -> Array:
    """Which steps of a series lie in the part of its season before New Year."""
    if SEASON_START_ATTR not in data.attrs or (dates := dates_along(data, dim)) is None:
        return np.zeros(data.sizes[dim], bool)
    month, day = data.attrs[SEASON_START_ATTR]
    return np.asarray((dates.month > month) | ((dates.month == month) & (dates.day >= day)))


def _ending_years(data: xr.DataArray, dim: Hashable, years: Array, fix: str) -> Array:
    """A block belongs to the year in which it ends, as winters and water years are named."""
    dates = dates_along(data, dim)
    if SEASON_START_ATTR in data.attrs:
        return years + ends_next_year(data, dim)
    if dates is None or not _may_straddle(data, dim):
        return years
    if STRADDLES_ATTR not in data.attrs:
        raise ValueError(
            f"The yearly labels of {data.name or 'the data'!r} may be of blocks that run over New "
            f"Year, or of a season that does not, so either year could be meant. Take the blocks "
            f"with block_maxima, or mend the covariate. {fix}"
        )
    if (days := _step_days(data, dim)) > 300:
        return years + 1
    lasting = dates + datetime.timedelta(days=days - 1)
    return np.asarray(lasting.year, dtype=float)


def _may_straddle(data: xr.DataArray, dim: Hashable, middle: int = 1) -> bool:
    """Unmarked yearly labels on the first of a later month are what water years look like.

    A covariate on the first of July, `middle`, is taken as stamped at mid-year.
    """
    if STRADDLES_ATTR in data.attrs or (dates := dates_along(data, dim)) is None:
        return bool(data.attrs.get(STRADDLES_ATTR))
    on_later_firsts = np.all((dates.day == 1) & ~np.isin(dates.month, (1, middle)))
    return _step_days(data, dim) > 300 and bool(on_later_firsts)
