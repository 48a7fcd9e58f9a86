"""Values over a threshold, picked from pieces of series and joined, and their clusters.

Rows are cells, padded with NaN. Each value remembers its row in the series and how many values were
missing before it, which is all that declustering needs, so pieces need no overlap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.dependence import quantile_from_largest
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.rounding import threshold_between_steps
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array, read_only, result_type

_WORTH_THINNING = 2.5  # Times as many candidates as are wanted.
_CELLS_AT_A_TIME = 128
_THINNING = 11  # No divisor of a day, a week or a year.


class Candidates(NamedTuple):
    """The values of each cell that may turn out to be over its threshold."""

    values: Array  # In time order.
    rows: Array
    missing_before: Array
    missing: Array  # For each cell, in the whole piece.
    length: int

    def kept(self, floor: Array | None, count: int) -> "Candidates":
        """Only the values over `floor`, or else the `count` largest."""
        return _chosen([self], floor, count)[0]


class Harvest(NamedTuple):
    """The largest values of a series so far. Later values need only be kept if over its `floor`."""

    parts: tuple[Candidates, ...]
    floor: Array

    @classmethod
    def of(cls, parts: Sequence[Candidates], count: int) -> "Harvest":
        whole, floor = _chosen(parts, None, count)
        return cls((whole,), floor)

    def extended(self, values: Array, sign: int, count: int) -> "Harvest":
        """With the next stretch of time."""
        values = values.astype(result_type(values.dtype), copy=False)
        parts = (*self.parts, _over(values, sign, self.floor))
        if sum(part.values.shape[1] for part in parts) < _WORTH_THINNING * count:
            return Harvest(parts, self.floor)
        return Harvest.of(parts, count)


def pick(values: Array, sign: int, floor: Array | None, count: int) -> Candidates:
    """The values of each row that are over its `floor`, or else its `count` largest."""
    values = values.astype(result_type(values.dtype), copy=False)
    if floor is not None:
        return _over(values, sign, at_precision_of(values, floor))
    # Every few values tell a floor that nearly always has enough over it, saving a selection.
    least = np.full(len(values), -np.inf)
    share = count / _THINNING
    if values.shape[1] > 4 * count + 200:
        rank = int(share + 4 * share**0.5 + 2)
        least = largest(sign * values[:, ::_THINNING], rank)[:, -1].astype(float)
    over = _over(values, sign, least)
    wanted = np.minimum(count, over.length - over.missing)
    short = (~np.isnan(over.values)).sum(axis=1) < wanted
    if short.any() and np.isfinite(least).any():
        over = _over(values, sign, np.where(short, -np.inf, least))
    return over.kept(None, count)


def _over(values: Array, sign: int, floor: Array) -> Candidates:
    """One quick pass over the values where they lie to count them, and one to pick them."""
    dtype = values.dtype.type
    floor = np.where(np.isnan(floor), np.inf, floor).astype(dtype)
    shape = (len(values), max(_most_over(values, sign, floor), 1))
    picked = np.full(shape, np.nan, values.dtype)
    rows, before = np.zeros((2, *shape), np.int32)
    sizes, missing = np.zeros((2, len(values)), np.int32)
    notable = np.empty(_CELLS_AT_A_TIME + 1, np.uint64)
    _scan(read_only(values), dtype(sign), floor, picked, rows, before, sizes, missing, notable)
    return Candidates(picked, rows, before, missing, values.shape[1])


def _most_over(values: Array, sign: int, floor: Array) -> int:
    sizes = np.zeros(len(values), np.int32)
    for start in range(0, values.shape[1], 255):  # So that a byte holds each count.
        stretch = values[:, start : start + 255]
        over = stretch > floor[:, None] if sign > 0 else stretch < -floor[:, None]
        sizes += over.view(np.uint8).sum(axis=1, dtype=np.uint8)
    return int(sizes.max(initial=0))


def stacked(parts: Sequence[Candidates]) -> Candidates:
    """Different cells of one stretch of time, as one table."""
    if len(parts) == 1:
        return parts[0]
    shape = sum(len(part.values) for part in parts), max(part.values.shape[1] for part in parts)
    tables = (np.full(shape, np.nan, parts[0].values.dtype), *np.zeros((2, *shape), np.int32))
    first = 0
    for part in parts:
        for table, piece in zip(tables, part[:3], strict=True):
            table[first : first + len(piece), : piece.shape[1]] = piece
        first += len(part.values)
    missing = np.concatenate([part.missing for part in parts])
    return Candidates(tables[0], tables[1], tables[2], missing, parts[0].length)


def joined(parts: Sequence[Candidates], count: int) -> Candidates:
    """Stretches of time that follow each other; a `count` of 0 keeps all their values."""
    return _chosen(parts, None if count else np.full(len(parts[0].values), -np.inf), count)[0]


class Run(NamedTuple):
    """What ends a cluster besides a gap: so many quiet steps, or so many ticks of quiet."""

    steps: int = 0
    ticks: float = 0


class Exceedances(NamedTuple):
    """The values of each cell that are over its threshold, and how far apart they are."""

    threshold: Array
    values: Array
    rows: Array
    steps: Array  # Observed steps since the one before.
    broken: Array  # Whether a gap lies between them.
    starts: Array | None  # Whether each begins a cluster, if they are declustered.
    observed: Array  # For each cell, how many values it has in all.

    @classmethod
    def of(
        cls,
        picked: Candidates,
        threshold: Array | None,
        level: float,
        ticks: Array,
        step: Array,
        run: Run,
    ) -> "Exceedances":
        """Over `threshold`, or else the quantile at `level`.

        `ticks` are the times of one member's rows, and `step` each cell's in ticks, or NaN.
        """
        observed = picked.length - picked.missing
        if threshold is None:
            ordered = largest(picked.values, picked.values.shape[1])
            threshold = quantile_from_largest(ordered, observed, level)
        threshold = at_precision_of(picked.values, threshold)
        values, rows, before, _, _ = picked.kept(threshold, 0)
        member, time = np.divmod(rows, len(ticks))
        steps = np.diff(rows - before, axis=1, prepend=0)
        elapsed = np.diff(ticks[time], axis=1, prepend=0)
        broken = (np.diff(member, axis=1, prepend=-1) != 0) | (
            elapsed > (steps + 0.5) * step[:, None]
        )
        quiet = elapsed > run.ticks if run.ticks else steps > run.steps
        return cls(
            threshold, values, rows, steps, broken, broken | quiet if any(run) else None, observed
        )

    @property
    def sizes(self) -> Array:
        return (~np.isnan(self.values)).sum(axis=1)

    def between_steps(self, resolution: Array) -> "Exceedances":
        """With the threshold of coarsely rounded values where their rounding puts it."""
        return self._replace(
            threshold=threshold_between_steps(self.values, self.threshold, resolution)
        )

    def peaks(self) -> tuple[Array, Array]:
        """The values and rows of each cluster's first largest."""
        if self.starts is None:
            return self.values, self.rows
        values = np.full(self.values.shape, np.nan)
        rows = np.zeros(self.rows.shape, np.int32)
        _peaks(self.values.astype(float), self.rows, self.starts, values, rows)
        return values, rows

    def intervals_index(self) -> Array:
        """Ferro and Segers' estimate of the extremal index. Across a gap, observed steps count."""
        there = ~np.isnan(self.values[:, 1:])
        steps = np.where(self.broken, np.maximum(self.steps, 2), self.steps)
        steps = steps[:, 1:] * there.astype(np.int64)
        shift = (steps.max(axis=1, initial=0) > 2)[:, None] * there
        with np.errstate(divide="ignore", invalid="ignore"):
            intervals = there.sum(axis=1).astype(float)
            second = ((steps - shift) * (steps - 2 * shift)).sum(axis=1) * intervals
            return np.minimum(2 * (steps - shift).sum(axis=1) ** 2.0 / second, 1)


def _chosen(
    parts: Sequence[Candidates], floor: Array | None, count: int
) -> tuple[Candidates, Array]:
    """Stretches of time as one, with the values over `floor` or else the `count` largest.

    Also the floor, which is -inf for a cell that has fewer.
    """
    cells = len(parts[0].values)
    ties = np.zeros(cells, np.int64)
    if floor is None and count <= sum(part.values.shape[1] for part in parts):
        floor, ties = _least_of_largest([part.values for part in parts], count)
    else:
        floor = np.full(cells, -np.inf) if floor is None else np.array(floor, float)
        count = int(np.max(sum((part.values > floor[:, None]).sum(axis=1) for part in parts)))
    shape = (cells, max(count, 1) + 1)  # The last column takes what is written and not kept.
    tables = (np.full(shape, np.nan, parts[0].values.dtype), *np.zeros((2, *shape), np.int32))
    sizes = np.zeros(cells, np.int64)
    missing = np.zeros(cells, np.int32)
    length = 0
    for part in parts:
        source = tuple(read_only(table) for table in part[:3])
        _append(*source, length, missing, floor, ties, *tables, sizes)
        missing += part.missing
        length += part.length
    values, rows, before = (table[:, :-1] for table in tables)
    return Candidates(values, rows, before, missing, length), floor


def _least_of_largest(tables: list[Array], count: int) -> tuple[Array, Array]:
    """Each row's value of the rank `count`, and how many of the largest are equal to it."""
    floor = np.empty(len(tables[0]))
    ties = np.empty(len(floor), np.int64)
    for start in range(0, len(floor), _CELLS_AT_A_TIME):
        cells = slice(start, start + _CELLS_AT_A_TIME)
        values = np.hstack([table[cells] for table in tables])
        np.fmax(values, -np.inf, out=values)
        values.partition(-count, axis=1)
        floor[cells] = values[:, -count]
        ties[cells] = (values[:, -count:] == values[:, -count, None]).sum(axis=1)
    return floor, ties


@kernel
def _append(
    values: Array,
    rows: Array,
    before: Array,
    first_row: int,
    missing: Array,
    floor: Array,
    ties: Array,
    kept_values: Array,
    kept_rows: Array,
    kept_before: Array,
    sizes: Array,
) -> None:
    """Every value is written, and the next overwrites one that fails: a branch would cost more."""
    for cell in range(len(values)):
        least = floor[cell]
        at = sizes[cell]
        for column in range(values.shape[1]):
            value = values[cell, column]
            kept_values[cell, np.uint64(at)] = value
            kept_rows[cell, np.uint64(at)] = rows[cell, column] + first_row
            kept_before[cell, np.uint64(at)] = before[cell, column] + missing[cell]
            at += value > least
            if value == least and ties[cell] > 0:
                ties[cell] -= 1
                at += 1
        kept_values[cell, at] = np.nan
        kept_rows[cell, at] = kept_before[cell, at] = 0
        sizes[cell] = at


@kernel
def _peaks(values: Array, rows: Array, opens: Array, peaks: Array, peak_rows: Array) -> None:
    for cell in range(len(values)):
        cluster = -1
        for i in range(values.shape[1]):
            if values[cell, i] == values[cell, i]:
                cluster += opens[cell, i] | (i == 0)
                if not values[cell, i] <= peaks[cell, cluster]:
                    peaks[cell, cluster] = values[cell, i]
                    peak_rows[cell, cluster] = rows[cell, i]


@kernel
def _scan(
    values: Array,
    sign: float,
    floor: Array,
    picked: Array,
    rows: Array,
    before: Array,
    sizes: Array,
    missing: Array,
    notable: Array,
) -> None:
    """In the order of memory: some cells a step at a time, or each cell's series in turn.

    A line's notable values are listed first, which needs no branch.
    """
    across = abs(values.strides[0]) < abs(values.strides[1])
    room = len(notable) - 1
    for first in range(0, len(values), room if across else 1):
        for start in range(0, values.shape[1], 1 if across else room):
            count = np.uint64(0)
            if across:
                for i in range(np.uint64(first), np.uint64(min(first + room, len(values)))):
                    notable[count] = i
                    count += np.uint64(not sign * values[i, start] <= floor[i])
            else:
                for i in range(np.uint64(start), np.uint64(min(start + room, values.shape[1]))):
                    notable[count] = i
                    count += np.uint64(not sign * values[first, i] <= floor[first])
            for k in range(count):
                cell = notable[k] if across else np.uint64(first)
                time = np.uint64(start) if across else notable[k]
                value = sign * values[cell, time]
                if value != value:
                    missing[cell] += 1
                elif sizes[cell] < picked.shape[1]:
                    at = np.uint64(sizes[cell])
                    picked[cell, at] = value
                    rows[cell, at] = time
                    before[cell, at] = missing[cell]
                    sizes[cell] += 1
