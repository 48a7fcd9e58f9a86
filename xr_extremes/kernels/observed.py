"""When each cell of a series has values, as a small table that pieces of the series can merge.

Times are whole ticks. The gaps between a cell's values are counted in classes of doubling length.
A class in which gaps mostly follow each other is a time step. Any other gap is missing time.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.types import Array, is_missing_code, read_only

CLASSES = 12
SLOTS = 72  # Six to a month.
# The columns of the table. A class is stored plus one, so that 0 is none.
COUNTS = 0
SUMS = COUNTS + CLASSES
REPEATS = SUMS + CLASSES
IN_SLOT = REPEATS + CLASSES
DAYS_SEEN = IN_SLOT + SLOTS  # For each month, a bit for each of its days.
SIZE, FIRST, LAST, FIRST_CLASS, LAST_CLASS, HAS_ZERO = range(DAYS_SEEN + 12, DAYS_SEEN + 18)
HAS_CODE = HAS_ZERO + 1
WIDTH = HAS_CODE + 1
_VALUES_AT_A_TIME = 2**22
_STEADY = 0.6  # The share of a step's gaps that follow one like them.
_COMMON = 0.1


class Steps(NamedTuple):
    """For each cell, in ticks. The steps are NaN for a list of events, which has none."""

    mean: Array
    longest: Array
    changes: Array  # Whether it has several.
    broken: Array  # The share of its values that a gap follows.


def class_edges(usual_gap: float) -> Array:
    return usual_gap * 2 ** (np.arange(CLASSES - 1) + 0.5)


def slot_of(day: Array) -> Array:
    """From the day of the year, counted with 31 to every month."""
    return day // 31 * 6 + np.minimum(day % 31 // 5, 5)


def table_of(values: Array, stamps: Array, edges: Array) -> Array:
    """From (..., time) to (..., WIDTH). `stamps` has each time's tick and day, or -1 to skip it."""
    wanted = stamps[:, 1] >= 0
    stamps = np.column_stack([stamps[wanted], slot_of(stamps[wanted, 1])])
    rows = (values if wanted.all() else values[..., wanted]).reshape(
        math.prod(values.shape[:-1]), len(stamps)
    )
    table = np.zeros((len(rows), WIDTH), np.int32)
    if len(stamps):
        # Most cells have all values or none, and share one answer.
        least = rows.min(axis=1)
        complete = least == least
        table[complete] = _walked(np.ones((1, len(stamps)), bool), stamps, edges)
        if not complete.all():
            least = np.fmin.reduce(rows, axis=1)
        gappy = np.flatnonzero(~complete & (least == least))
        for start in range(0, len(gappy), step := max(_VALUES_AT_A_TIME // len(stamps), 1)):
            cells = gappy[start : start + step]
            table[cells] = _walked(~np.isnan(rows[cells]), stamps, edges)
        table[:, HAS_ZERO] = least <= 0
        low = least < -99
        table[low, HAS_CODE] = is_missing_code(rows[low]).any(axis=1)
    return table.reshape(*values.shape[:-1], WIDTH)


def merged(earlier: Array, later: Array, edges: Array) -> Array:
    """From the tables of two pieces that follow each other to that of the whole."""
    whole = np.array(earlier, order="C")
    later = read_only(np.ascontiguousarray(later))
    _merge(whole.reshape(-1, WIDTH), later.reshape(-1, WIDTH), edges)
    return whole


def steps_of(table: Array, usual_gap: float) -> Steps:
    counts, sums, repeats = (table[:, first : first + CLASSES] for first in (COUNTS, SUMS, REPEATS))
    gaps = counts.sum(axis=1, keepdims=True)
    steady = (repeats >= _STEADY * counts) & (counts >= np.minimum(gaps, 20)) & (counts > 0)
    # Scattered missing values break the runs of the shortest step, which is a step all the same.
    common = (counts >= _COMMON * gaps) & (counts > 0)
    steady[:, 0] |= common[:, 0]
    steady[:, 1] |= common[:, 1] & (counts[:, 0] == 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        regular = (counts * steady).sum(axis=1)
        mean = (sums * steady).sum(axis=1) / regular
        longest = np.fmax.reduce(np.where(steady, sums / counts, np.nan), axis=1)
        broken = 1 - regular / gaps[:, 0]
    lone = gaps[:, 0] == 0
    changes = steady.sum(axis=1) > 1
    return Steps(
        np.where(lone, usual_gap, mean), np.where(lone, usual_gap, longest), changes, broken
    )


def days_seen(table: Array) -> Array:
    """As (cell, 372): whether each day of each month ever has a value."""
    return ((table[:, DAYS_SEEN:SIZE, None] >> np.arange(31, dtype=np.int32)) & 1).reshape(
        len(table), -1
    )


def _walked(present: Array, stamps: Array, edges: Array) -> Array:
    table = np.zeros((len(present), WIDTH), np.int32)
    _walk(np.ascontiguousarray(present), np.ascontiguousarray(stamps, np.int64), edges, table)
    return table


@inlined
def _count_gap(row: Array, gap: int, edges: Array) -> None:
    kind = 0
    while kind < len(edges) and gap > edges[kind]:
        kind += 1
    row[COUNTS + kind] += 1
    row[SUMS + kind] += gap
    row[REPEATS + kind] += row[LAST_CLASS] == kind + 1
    row[LAST_CLASS] = kind + 1
    if not row[FIRST_CLASS]:
        row[FIRST_CLASS] = kind + 1


@kernel
def _merge(whole: Array, piece: Array, edges: Array) -> None:
    for cell in range(len(whole)):
        row = whole[cell]
        later = piece[cell]
        if not later[SIZE]:
            continue
        if row[SIZE]:
            _count_gap(row, later[FIRST] - row[LAST], edges)
            row[REPEATS + row[LAST_CLASS] - 1] += row[LAST_CLASS] == later[FIRST_CLASS]
        else:
            row[FIRST] = later[FIRST]
            row[FIRST_CLASS] = later[FIRST_CLASS]
        row[LAST] = later[LAST]
        if later[LAST_CLASS]:
            row[LAST_CLASS] = later[LAST_CLASS]
        for column in range(DAYS_SEEN):
            row[column] += later[column]
        for column in range(DAYS_SEEN, SIZE):
            row[column] |= later[column]
        row[SIZE] += later[SIZE]
        row[HAS_ZERO] |= later[HAS_ZERO]
        row[HAS_CODE] |= later[HAS_CODE]


@kernel
def _walk(present: Array, stamps: Array, edges: Array, table: Array) -> None:
    for cell in range(len(present)):
        row = table[cell]
        for time in range(len(stamps)):
            if not present[cell, time]:
                continue
            tick = stamps[time, 0]
            day = stamps[time, 1]
            row[IN_SLOT + stamps[time, 2]] += 1
            row[DAYS_SEEN + day // 31] |= 1 << day % 31
            if row[SIZE]:
                _count_gap(row, tick - row[LAST], edges)
            else:
                row[FIRST] = tick
            row[LAST] = tick
            row[SIZE] += 1
