"""The time step of a record, and each timestamp's place among the steps it should have."""

import functools
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from xr_extremes.core.time.calendar import DAY, calendar_of, instants
from xr_extremes.kernels.types import Array

_ROUND_STEPS = np.array(
    [1, 5, 10, 15, 30]
    + [60 * minutes for minutes in (1, 2, 5, 6, 10, 15, 20, 30)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
)
_ERA = 300 * 365 * DAY


class Timeline:
    """Timestamps in time order, snapped to whole steps.

    Attributes
    ----------
    order : the positions that sort the timestamps.
    step : the usual gap, in seconds.
    months : the step in calendar months, or 0 if it is a fixed length.
    places : each sorted timestamp's step number. Absent timestamps leave holes.
    regular : False where two timestamps share a step; `places` are then seconds.
    """

    def __init__(self, dates: pd.Index, dim: Hashable) -> None:
        self.calendar = calendar_of(dates, dim)
        if len(dates) < 2:
            raise ValueError(f"{dim!r} has one timestamp, which gives no time step.")
        steady = instants(dates, self.calendar)
        self.order = np.argsort(steady, kind="stable")
        self.seconds = self.calendar.seconds[self.order]
        steady = steady[self.order]
        self.step = _usual_gap(np.diff(steady))
        self._absent = np.empty(0, np.int64)
        _require_one_era(dates[self.order], steady, self.step, dim)
        # Days follow the wall clock, hours do not.
        self._on_wall_clock = self.step >= DAY
        self._clock = self.seconds if self._on_wall_clock else steady
        self.months = 0
        self.regular = True
        if not self._snap_to_months():
            self._snap(self._clock)
        if self.regular and self.step == DAY and self.calendar.year_days > 365:
            self._close_up_other_calendar()

    def first_place_from(self, seconds: Array) -> Array:
        """The place of the first step at or after each wall-clock time."""
        if self.months:
            month = self.calendar.month_of(seconds)
            month += seconds > self.calendar.month_start(month) * DAY + self._into_month
            return -((self._phase - month) // self.months)
        seconds = seconds if self._on_wall_clock else self.calendar.steady(seconds)
        places = -((self._phase - seconds) // (self.step if self.regular else 1))
        return places - np.searchsorted(self._absent, places)

    def steps_between(self, start: Array, stop: Array) -> Array:
        """How many timestamps a full record would have from each start up to its stop."""
        count = self.first_place_from(stop) - self.first_place_from(start)
        return count if self.regular else count // self.step

    def snapped_seconds(self) -> Array:
        """The sorted wall-clock times, without their jitter."""
        if self.months:
            return self.calendar.month_start(self.places * self.months + self._phase) * DAY
        if not self.regular:
            return self.seconds
        places = self.places + np.searchsorted(
            self._absent - np.arange(len(self._absent)), self.places, "right"
        )
        return self.seconds + places * self.step + self._phase - self._clock

    @functools.cached_property
    def tick(self) -> float:
        """The seconds in which `ticks` count: the step, or a divisor of all uneven gaps."""
        if self.months:
            return self.months * self.calendar.year_days * DAY / 12
        if self.regular:
            return self.step
        exact = np.gcd.reduce(np.diff(self.places))
        return float(exact * np.ceil(np.ptp(self.places) / exact / 2**30))  # Ticks fit 32 bits.

    @functools.cached_property
    def ticks(self) -> Array:
        """The sorted times since the first."""
        elapsed = self.places - self.places[0]
        return elapsed if self.regular else np.rint(elapsed / self.tick).astype(np.int64)

    @property
    def usual_ticks(self) -> float:
        return 1.0 if self.regular else max(float(np.median(np.diff(self.ticks))), 1.0)

    @property
    def is_yearly(self) -> bool:
        """True also for annual peaks on the dates when they came."""
        return bool(np.median(np.diff(self.seconds)) > 0.75 * 365 * DAY)

    @property
    def lists_events(self) -> bool:
        """Whether these are the dates of events, which do not tell what time was observed."""
        gaps = np.diff(self.places)
        if self.regular:
            return bool(np.mean(gaps == 1) < 0.5 and len(gaps) < 0.15 * gaps.sum())
        alike = np.zeros(len(gaps), bool)
        for lag in (1, 2):  # Tides, and runs that were joined, alternate between two gaps.
            alike[lag:] |= np.abs(gaps[lag:] - gaps[:-lag]) <= 0.25 * np.maximum(
                gaps[lag:], gaps[:-lag]
            )
        daily = np.isin(self.places + DAY, self.places)
        return bool(np.median(gaps) > 31 * DAY or max(alike.mean(), daily.mean()) < 0.55)

    def days_of_year(self) -> Array:
        """Of the sorted times, from 0, counted with 31 to every month."""
        seconds = self.snapped_seconds()
        month = self.calendar.month_of(seconds)
        return month % 12 * 31 + seconds // DAY - self.calendar.month_start(month)

    def ticks_in(self, duration: Any, argument: str) -> float:
        if self.regular:
            return self.steps_in(duration, argument)
        if (seconds := _seconds_in(duration)) <= 0:
            raise ValueError(f"{argument}={duration!r} must be a duration, such as '6h' or '3D'.")
        return seconds / self.tick

    def steps_in(self, duration: Any, argument: str = "duration") -> int:
        """A duration as a whole number of time steps."""
        if not self.regular:
            raise ValueError(f"{argument}= needs regular time steps. Resample the data first.")
        if self.months:
            match = re.fullmatch(r"(\d*)M[SE]?", str(duration))
            length = int(match[1] or 1) if match else 0
        else:
            length = _seconds_in(duration)
        step = self.months or self.step
        if length <= 0 or length % step:
            name = f"{self.months}MS" if self.months else str(pd.Timedelta(seconds=self.step))
            raise ValueError(
                f"{argument}={duration!r} must have a unit and span whole time steps, which here "
                f"are {name!r}. Write it as '6h' or '3D', and for monthly data as '3MS'."
            )
        return length // step

    def _snap_to_months(self) -> bool:
        months = round(self.step / (DAY * self.calendar.year_days / 12))
        if not months or abs(self.step / DAY - months * self.calendar.year_days / 12) > 3:
            return False
        for slack in (0, DAY):  # The second try is for jitter around the first of the month.
            month = self.calendar.month_of(self.seconds + slack)
            gaps = np.diff(month)
            if gaps.all() and not (gaps % months).any():
                into = np.median(self.seconds - self.calendar.month_start(month) * DAY)
                self._into_month = int(np.clip(into, 0, 27 * DAY))
                self.months = months
                self._phase = int(month[0] % months)
                self.places = month // months
                return True
        return False

    def _snap(self, seconds: Array) -> None:
        self._phase = _usual_phase(seconds, self.step)
        self.places = (seconds - self._phase + self.step // 2) // self.step
        # More than jitter, as when a station changes its hour of reading.
        jitter = np.abs(seconds - self._phase - self.places * self.step).max()
        shifted = jitter > min(self.step / 4, 3 * DAY)
        # High waters come every 12.4 hours, and only seem to skip some steps of 12.
        drift = abs((np.median(np.diff(seconds)) / self.step + 0.5) % 1 - 0.5)
        if shifted:
            self._phase = 0
            self.places = seconds // self.step
        if (shifted and (self.step > DAY or drift > 0.01)) or not np.diff(self.places).all():
            self._phase = 0
            self.regular = False
            self.places = seconds

    def _close_up_other_calendar(self) -> None:
        """A model's run on real dates lacks days that it never had, and that are no gaps.

        They are every 29 February, or five to eight single days of every year.
        """
        gaps = np.diff(self.places)
        absent = self.places[:-1][gaps == 2] + 1
        years = (self.places[-1] - self.places[0]) / 365.25
        if not len(absent) or gaps.max() > 2 or years < 2:
            return
        month = self.calendar.month_of(absent * DAY + self._phase)
        day = (absent * DAY + self._phase) // DAY - self.calendar.month_start(month)
        leap_days = np.all((month % 12 == 1) & (day == 28)) and len(absent) >= years // 4 > 1
        in_years = np.bincount(month // 12 - month[0] // 12)[1:-1]
        recurring = len(np.unique(month % 12 * 31 + day)) <= 12 and 4.5 < len(absent) / years < 8.5
        if leap_days or (recurring and np.all((in_years >= 5) & (in_years <= 8))):
            self._absent = absent
            self.places = self.places - np.searchsorted(absent, self.places)


def _require_one_era(dates: pd.Index, seconds: Array, step: int, dim: Hashable) -> None:
    """A year typed 9019 would stretch a record over thousands of empty ones."""
    gaps = np.diff(seconds)
    widest = int(gaps.argmax())
    stray = widest + 1 if 2 * widest >= len(gaps) - 1 else widest
    few = min(widest + 1, len(gaps) - widest) <= max(len(gaps) // 100, 2)
    # Floods from centuries ago may stand before a record of annual peaks, but not after it.
    if gaps[widest] > max(_ERA, 20 * step) and few and (stray > widest or step < 31 * DAY):
        raise ValueError(
            f"{dim!r} has the date {dates[stray]}, {gaps[widest] / DAY / 365:,.0f} years from the "
            f"rest. Correct it, or drop it."
        )


def _seconds_in(duration: Any) -> int:
    """The length of a duration; 0 if it is none. pandas would take a bare number as nanoseconds."""
    if isinstance(duration, str):
        duration = re.sub(r"(?<=\d)H$", "h", re.sub(r"(?<=\d)d$", "D", duration))
    try:
        return int(pd.Timedelta(duration).total_seconds())
    except (ValueError, TypeError):
        return 0


def _usual_gap(gaps: Array) -> int:
    """The shortest gap that is common, rounded where jitter blurs it."""
    typical = np.quantile(gaps, 0.1, method="lower")
    for _ in range(2):
        alike = gaps[(gaps >= 0.55 * typical) & (gaps <= 1.45 * typical)]
        typical = np.quantile(alike, 0.5, method="lower")
    if 2 * np.count_nonzero(alike == typical) > len(alike):
        return max(int(typical), 1)
    if typical > 0.75 * DAY:
        return round(typical / DAY) * DAY
    return int(_ROUND_STEPS[np.argmin(np.abs(np.log(_ROUND_STEPS / typical)))])


def _usual_phase(seconds: Array, step: int) -> int:
    """Where in its step a timestamp falls, rounded where jitter blurs it."""
    offsets = (seconds - seconds[0] + step // 2) % step - step // 2
    typical = int(np.quantile(offsets, 0.5, method="lower"))
    phase = (int(seconds[0]) + typical) % step
    if 2 * np.count_nonzero(offsets == typical) > len(offsets):
        return phase
    unit = min(max(step // 4, 1), 6 * 3600)
    return round(phase / unit) * unit % step
