"""Values over a threshold, picked from pieces of series and joined, and their clusters.

Rows are cells, padded with NaN. Each value remembers its row in the series and how many values were
missing before it, which is all that declustering needs, so pieces need no overlap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.block_extremes import read_only, result_type
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.dependence import quantile_from_largest
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.rounding import threshold_between_steps
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 2**23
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
        columns = _columns(self.values, floor, count)
        values, rows, before = (np.take_along_axis(part, columns, axis=1) for part in self[:3])
        values = np.where(columns < 0, np.nan, values)
        return self._replace(values=values, rows=rows, missing_before=before)


def pick(values: Array, sign: int, floor: Array | None, count: int) -> Candidates:
    """The values of each row that are over its `floor`, or else its `count` largest."""
    step = max(_VALUES_AT_A_TIME // values.shape[1], 32)
    parts = []
    for start in range(0, len(values), step):
        batch = values[start : start + step].astype(result_type(values.dtype), copy=False)
        if floor is not None:
            parts.append(_over(batch, sign, at_precision_of(batch, floor[start : start + step])))
            continue
        # Every few values tell a floor that nearly always has enough over it, saving a selection.
        least = np.full(len(batch), -np.inf)
        share = count / _THINNING
        if values.shape[1] > 4 * count + 200:
            rank = int(share + 4 * share**0.5 + 2)
            least = largest(sign * batch[:, ::_THINNING], rank)[:, -1].astype(float)
        over = _over(batch, sign, least)
        wanted = np.minimum(count, over.length - over.missing)
        short = (~np.isnan(over.values)).sum(axis=1) < wanted
        if short.any() and np.isfinite(least).any():
            over = _over(batch, sign, np.where(short, -np.inf, least))
        parts.append(over.kept(None, count))
    return stacked(parts)


def _over(values: Array, sign: int, floor: Array) -> Candidates:
    """One pass over the values where they lie, or two if the first had too little room."""
    length = values.shape[1]
    width = length if np.isneginf(floor).any() else length // 16 + 1
    dtype = values.dtype.type
    floor = floor.astype(dtype)
    while True:
        picked = np.full((len(values), width), np.nan, values.dtype)
        rows, before = np.zeros((2, len(values), width), np.int32)
        sizes, missing = np.zeros((2, len(values)), np.int32)
        _scan(read_only(values), dtype(sign), floor, picked, rows, before, sizes, missing)
        if (needed := max(sizes.max(), 1)) <= width:
            kept = np.s_[:, :needed]
            return Candidates(picked[kept], rows[kept], before[kept], missing, length)
        width = needed


def stacked(parts: Sequence[Candidates]) -> Candidates:
    """Different cells of one stretch of time, as one table."""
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
    starts = np.cumsum([0, *(part.length for part in parts)], dtype=np.int32)
    gaps = [0 * parts[0].missing, *(part.missing for part in parts)]
    missing = np.cumsum(gaps, axis=0, dtype=np.int32)
    values = np.hstack([part.values for part in parts])
    rows = np.hstack([part.rows + starts[i] for i, part in enumerate(parts)])
    before = np.hstack([part.missing_before + missing[i, :, None] for i, part in enumerate(parts)])
    whole = Candidates(values, rows, before, missing[-1], int(starts[-1]))
    return whole.kept(None if count else np.full(len(whole.values), -np.inf), count)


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


def _columns(values: Array, floor: Array | None, count: int) -> Array:
    """The chosen columns of each row in their order, padded with -1."""
    ties = np.zeros(len(values), np.int64)
    if floor is None and count < values.shape[1]:
        filled = np.fmax(values, -np.inf)
        filled.partition(-count, axis=1)
        floor = filled[:, -count].astype(float)
        ties = count - (filled[:, -count:] > floor[:, None]).sum(axis=1)
    else:
        floor = np.full(len(values), -np.inf) if floor is None else floor
        count = int((values > floor[:, None]).sum(axis=1).max(initial=0))
    columns = np.full((len(values), max(count, 1)), -1, np.int32)
    values = np.require(values, requirements=["C", "W"])
    _choose(values, np.array(floor, dtype=float), ties, columns)
    return columns


@kernel
def _choose(values: Array, floor: Array, ties: Array, columns: Array) -> None:
    for row in range(len(values)):
        least = floor[row]
        count = 0
        for column in range(values.shape[1]):
            if values[row, column] >= least and (values[row, column] > least or ties[row] > 0):
                ties[row] -= values[row, column] == least
                columns[row, count] = column
                count += 1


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
) -> None:
    """In the order of memory: all cells a step at a time, or each cell's series in turn."""
    together = len(values) if abs(values.strides[0]) < abs(values.strides[1]) else 1
    for first in range(0, len(values), together):
        for time in range(values.shape[1]):
            for cell in range(np.uint64(first), np.uint64(first + together)):
                value = sign * values[cell, time]
                if not value <= floor[cell]:
                    if value != value:
                        missing[cell] += 1
                        continue
                    at = sizes[cell]
                    if at < picked.shape[1]:
                        picked[cell, at] = value
                        rows[cell, at] = time
                        before[cell, at] = missing[cell]
                    sizes[cell] += 1
