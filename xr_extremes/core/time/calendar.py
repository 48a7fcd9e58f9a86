"""Dates of any calendar as integers: days, wall-clock seconds, and months since year 0."""

import datetime
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.kernels.types import Array

DAY = 86400
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}


class Calendar:
    """numpy's calendar. `seconds` are the dates on the wall clock of their time zone."""

    year_days = 365.25
    monday = 4  # A day that is one.

    def __init__(self, dates: Any) -> None:
        self._zone = dates.tz
        self._dtype = dates.tz_localize(None).dtype
        self.seconds = _whole_seconds(dates.tz_localize(None))

    def month_start(self, month: Array) -> Array:
        """The first day of each month."""
        return (month - 1970 * 12).astype("M8[M]").astype("M8[D]").astype(np.int64)

    def month_of(self, seconds: Array) -> Array:
        return seconds.astype("M8[s]").astype("M8[M]").astype(np.int64) + 1970 * 12

    def dates(self, seconds: Array) -> Array:
        return seconds.astype("M8[s]").astype(self._dtype)

    def steady(self, seconds: Array) -> Array:
        """Wall-clock seconds on a clock that does not change for summer."""
        if self._zone is None:
            return seconds
        local = pd.DatetimeIndex(seconds.astype("M8[s]")).tz_localize(
            self._zone, ambiguous=np.ones(len(seconds), dtype=bool), nonexistent="shift_forward"
        )
        return _whole_seconds(local.tz_convert(None))

    def day_in(self, month: Array, days: int) -> Array:
        """The day that is `days` into each month, or the next month's first if it is shorter."""
        return np.minimum(self.month_start(month) + days, self.month_start(month + 1))


class _CFCalendar(Calendar):
    monday = 0

    def __init__(self, dates: Any) -> None:
        self._zone = None
        self._first = dates[0]
        self.year_days = _YEAR_DAYS.get(self._first.calendar, 365.25)
        self._starts: dict[int, int] = {}
        self.seconds = np.fromiter(map(_cf_seconds, dates.values), np.int64, len(dates))

    def month_start(self, month: Array) -> Array:
        import cftime

        months, place = np.unique(month, return_inverse=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)  # About year 0, which only counts.
            for new in set(months.tolist()) - self._starts.keys():
                self._starts[new] = cftime.datetime(
                    new // 12, new % 12 + 1, 1, calendar=self._first.calendar, has_year_zero=True
                ).toordinal()
        return np.array([self._starts[each] for each in months.tolist()], dtype=np.int64)[place]

    def month_of(self, seconds: Array) -> Array:
        origin = self._first.year * 12 + self._first.month
        guess = origin + (seconds - self.seconds[0]) / (DAY * self.year_days / 12)
        months = np.arange(int(guess.min()) - 15, int(guess.max()) + 15)
        return months[np.searchsorted(self.month_start(months), seconds // DAY, side="right") - 1]

    def dates(self, seconds: Array) -> Array:
        first = self._first.replace(hour=0, minute=0, second=0, microsecond=0)
        offsets = (seconds - first.toordinal() * DAY).tolist()
        return np.array([first + datetime.timedelta(0, offset) for offset in offsets], object)


def calendar_of(dates: pd.Index, dim: Hashable) -> Calendar:
    """Check that dates are all there and all different, and read them."""
    if not len(dates):
        raise ValueError(f"The data have no time steps: {dim!r} is empty.")
    if isinstance(dates, pd.DatetimeIndex) and dates.hasnans:
        raise ValueError(f"{dim!r} has missing timestamps (NaT). Drop those rows first.")
    calendar = _CFCalendar(dates) if isinstance(dates, xr.CFTimeIndex) else Calendar(dates)
    if not (np.diff(calendar.seconds) > 0).all() and not dates.is_unique:
        raise ValueError(
            f"{dim!r} has duplicate timestamps, the first at {dates[dates.duplicated()][0]}. "
            f"Use drop_duplicates({dim!r}), or give each run or station a dimension of its own "
            f"(as with unstack) and pool them with dim=."
        )
    return calendar


def instants(dates: pd.Index, calendar: Calendar) -> Array:
    """Seconds that never run backwards, as the wall clock does when summer time ends."""
    if isinstance(dates, pd.DatetimeIndex) and dates.tz is not None:
        return _whole_seconds(dates.tz_convert(None))
    return calendar.seconds


def _cf_seconds(date: Any) -> int:
    minutes = (date.toordinal() * 24 + date.hour) * 60 + date.minute
    return minutes * 60 + date.second + (date.microsecond >= 500_000)


def _whole_seconds(dates: Any) -> Array:
    ticks = int(np.timedelta64(1, "s") // np.timedelta64(1, dates.unit))
    return (dates.values.view(np.int64) + ticks // 2) // ticks
