"""Seasons and the starts of years, as users write them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xr_extremes.core.time.calendar import DAY, MONTHS, Calendar
from xr_extremes.kernels.types import Array

SeasonLike: TypeAlias = str | Sequence[int] | Sequence[str] | None

_INITIALS = "".join(month[0] for month in MONTHS) * 2
_LONGEST = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


class Season(NamedTuple):
    """The first and last (month, day) of a season; both are in it."""

    first: tuple[int, int]
    last: tuple[int, int]

    def spans(self, calendar: Calendar, years: Array) -> tuple[Array, Array]:
        """The start and stop, in seconds, of the season that starts in each year."""
        start = calendar.day_in(years * 12 + self.first[0] - 1, self.first[1] - 1)
        end_years = years + (self.last < self.first)
        return start * DAY, calendar.day_in(end_years * 12 + self.last[0] - 1, self.last[1]) * DAY


def parse_season(season: SeasonLike) -> Season | None:
    if season is None:
        return None
    if any(
        hasattr(end, "dims") for end in (season if isinstance(season, list | tuple) else [season])
    ):
        raise ValueError("season= must be one for all sites in this method, and not a map.")
    if isinstance(season, list | tuple) and len(season) == 2:
        first, last = map(_month_and_day, season)
        if first and last:
            return Season(first, last)
    months = _months(season)
    if not months or len(months) > 12 or np.any(np.diff(months) % 12 != 1):
        raise ValueError(
            f"season={season!r} is not one run of months or days. Give initials ('DJF'), one "
            "month ('Jul'), every month's number ([6, 7, 8]) or two days ('09-21', '12-20')."
        )
    return Season((months[0], 1), (months[-1], 31))


def parse_year_start(start: int | str) -> tuple[int, int]:
    if day := _month_and_day(start):
        return day
    months = _months(start if isinstance(start, str) else [start])
    if len(months) != 1:
        raise ValueError(f"year_start={start!r} must be a month (10 or 'Oct') or a day ('10-01').")
    return months[0], 1


def _months(season: Any) -> list[int]:
    """Month numbers, or none if `season` does not name any for certain."""
    if isinstance(season, str):
        text = season.upper()
        if text in MONTHS:
            return [MONTHS.index(text) + 1]
        starts = [month for month in range(12) if _INITIALS.startswith(text, month)]
        return [(starts[0] + i) % 12 + 1 for i in range(len(text))] if len(starts) == 1 else []
    months = np.atleast_1d(season)
    valid = months.ndim == 1 and months.dtype.kind in "iu" and np.isin(months, range(1, 13)).all()
    return months.tolist() if valid else []


def _month_and_day(text: Any) -> tuple[int, int] | None:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text) if isinstance(text, str) else None
    if not match:
        return None
    month, day = map(int, match.groups())
    # 30 February is a day of the 360-day calendar.
    return (month, day) if 1 <= month <= 12 and 1 <= day <= max(_LONGEST[month - 1], 30) else None
