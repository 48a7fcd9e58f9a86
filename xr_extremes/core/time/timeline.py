"""The time step of a record, and each timestamp's place among the steps it should have."""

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
        # Days follow the wall clock, hours do not.
        self._on_wall_clock = self.step >= DAY
        self._clock = self.seconds if self._on_wall_clock else steady
        self.months = 0
        self.regular = True
        if not self._snap_to_months():
            self._snap(self._clock)

    def first_place_from(self, seconds: Array) -> Array:
        """The place of the first step at or after each wall-clock time."""
        if self.months:
            month = self.calendar.month_of(seconds)
            month += seconds > self.calendar.month_start(month) * DAY + self._into_month
            return -((self._phase - month) // self.months)
        seconds = seconds if self._on_wall_clock else self.calendar.steady(seconds)
        return -((self._phase - seconds) // (self.step if self.regular else 1))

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
        return self.seconds + self.places * self.step + self._phase - self._clock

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
        shifted = 4 * np.abs(seconds - self._phase - self.places * self.step).max() > self.step
        if shifted:
            self._phase = 0
            self.places = seconds // self.step
        if (shifted and self.step > DAY) or not np.diff(self.places).all():
            self._phase = 0
            self.regular = False
            self.places = seconds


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
