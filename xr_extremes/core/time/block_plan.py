"""Calendar blocks: where each starts, which timestamps it holds and how many it should.

xarray's resamplers put a season under the wrong year when a record starts inside it or lacks a
year, and do not know a block's full length.
"""

import re
from typing import NamedTuple

import numpy as np

from xr_extremes.core.time.calendar import DAY, MONTHS
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.types import Array

_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_MONTHS_IN = {"Y": 12, "A": 12, "Q": 3, "M": 1}


class Frequency(NamedTuple):
    """Blocks of a `multiple` of units; a unit starts `offset` after a multiple of its length."""

    multiple: int
    unit: int
    offset: int
    in_months: bool  # Else in seconds.

    @property
    def years(self) -> float:
        """The length of a block made of months; 0 for the others."""
        return self.in_months * self.multiple * self.unit / 12


class Blocks(NamedTuple):
    starts: Array  # In seconds.
    expected: Array  # The timestamps of a full block.
    of_time: Array  # For each sorted timestamp its block, or -1.
    over_new_year: bool  # Whether any that is longer than a month runs into another year.


def parse_frequency(freq: str) -> Frequency:
    pattern = r"([1-9]\d*)?(?:([YAQM])([SE]?)|([WDHh]))(?:-([A-Za-z]{3}))?"
    if match := isinstance(freq, str) and re.fullmatch(pattern, freq):
        count = int(match[1] or 1)
        anchor = (match[5] or "").upper()
        if match[2] and (not anchor or (anchor in MONTHS and match[2] != "M")):
            unit = _MONTHS_IN[match[2]]
            first = MONTHS.index(anchor) + (match[3] != "S") if anchor else 0
            return Frequency(count, unit, first % unit, in_months=True)
        if match[4] == "W" and (not anchor or anchor in _WEEKDAYS):
            return Frequency(count, 7 * DAY, (_WEEKDAYS.index(anchor or "SUN") + 1) * DAY, False)
        if match[4] and not anchor:
            return Frequency(count, DAY if match[4] == "D" else 3600, 0, in_months=False)
    raise ValueError(
        f"freq={freq!r} is not a block length. Use pandas' names for years ('YS', 'YS-OCT'), "
        "quarters ('QS-DEC'), months ('MS'), weeks ('W'), days ('10D') or hours ('6h')."
    )


def plan_blocks(timeline: Timeline, frequency: Frequency, season: Season | None) -> Blocks:
    """The blocks that overlap the record."""
    count = 1
    if season and frequency.years >= 1:
        if frequency.years % 1:
            raise ValueError("With season=, freq must be whole years or shorter than the season.")
        starts, stops = _seasons(timeline, season)
        count = int(frequency.years)
    else:
        starts, stops = _spans(timeline, frequency)
        if season:
            opens, closes = _seasons(timeline, season)
            inside = stops <= closes[np.searchsorted(opens, starts, side="right") - 1]
            starts = starts[inside]
            stops = stops[inside]
    first, past = map(timeline.first_place_from, (starts, stops))
    overlap = np.flatnonzero((past > timeline.places[0]) & (first <= timeline.places[-1]))
    if not overlap.size:
        raise ValueError(
            "No block lies inside season= and overlaps the record. Check the season, "
            "and that freq is either yearly or shorter than it."
        )
    kept = slice(overlap[0], overlap[0] + -(-len(overlap) // count) * count)
    span = np.searchsorted(first[kept], timeline.places, side="right") - 1
    of_time = np.where((span >= 0) & (timeline.places < past[kept][span]), span // count, -1)
    steps = timeline.steps_between(starts[kept], stops[kept])
    expected = np.add.reduceat(steps, np.arange(0, len(steps), count))
    if not timeline.regular and frequency.years >= 1:  # Annual peaks are not a year apart.
        expected = np.maximum(expected, 1)
    if not expected.all():
        raise ValueError(
            f"The blocks are shorter than the time step of {timeline.step / DAY:g} days. "
            "Choose a longer freq or season."
        )
    opens, closes = (
        timeline.calendar.month_of(edge) // 12 for edge in (starts[kept], stops[kept] - 1)
    )
    straddling = (opens != closes) & (stops[kept] - starts[kept] > 31 * DAY)
    return Blocks(starts[kept][::count], expected, of_time, count > 1 or bool(straddling.any()))


def _seasons(timeline: Timeline, season: Season) -> tuple[Array, Array]:
    first, last = timeline.calendar.month_of(timeline.seconds[[0, -1]]) // 12
    # The years after the record let a last block of many seasons be counted in full.
    return season.spans(timeline.calendar, np.arange(first - 2, last + 102))


def _spans(timeline: Timeline, frequency: Frequency) -> tuple[Array, Array]:
    count, unit, offset, in_months = frequency
    calendar = timeline.calendar
    ends = timeline.seconds[[0, -1]]
    if in_months:
        ends = calendar.month_of(ends)
    elif unit > DAY:
        offset += calendar.monday * DAY

    def in_seconds(edges: Array) -> Array:
        return calendar.month_start(edges) * DAY if in_months else edges

    # As in pandas, blocks count from the unit that holds the first step, and hours from midnight.
    anchor = unit if in_months else max(unit, DAY)
    near = ends[0] - (ends[0] - offset) % anchor + anchor * np.arange(-1, 2)
    reached = timeline.first_place_from(in_seconds(near)) <= timeline.places[0]
    first = near[max(reached.sum() - 1, 0)]
    edges = in_seconds(np.arange(first, ends[1] + 2 * count * unit + 1, count * unit))
    return edges[:-1], edges[1:]
