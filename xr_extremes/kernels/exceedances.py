"""Values over a threshold, picked from pieces of series and joined, and their clusters.

Rows are cells, padded with NaN. Each value remembers its row in the series and how many values were
missing before it, which is all that declustering needs, so pieces need no overlap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.block_extremes import result_type
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.dependence import quantile_from_largest
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 2**23
_THINNING = 11  # No divisor of a day, a week or a year.


class Candidates(NamedTuple):
    values: Array  # In time order.
    rows: Array
    missing_before: Array
    missing: Array  # For each cell, in the whole piece.
    length: int

    def kept(self, floor: Array | None, count: int) -> "Candidates":
        columns = _columns(self.values, floor, count)
        values, rows, before = (np.take_along_axis(part, columns, axis=1) for part in self[:3])
        return self._replace(
            values=np.where(columns < 0, np.nan, values), rows=rows, missing_before=before
        )


def pick(values: Array, sign: int, floor: Array | None, count: int) -> Candidates:
    """The values of each row that are over its `floor`, or else its `count` largest."""
    step = max(_VALUES_AT_A_TIME // values.shape[1], 32)
    parts = []
    for start in range(0, len(values), step):
        own = values[start : start + step].astype(result_type(values.dtype), copy=False)
        if floor is not None:
            parts.append(_over(own, sign, at_precision_of(own, floor[start : start + step])))
            continue
        # Every few values tell a floor that nearly always has enough over it, and saves a
        # selection.
        least = np.full(len(own), -np.inf)
        share = count / _THINNING
        if values.shape[1] > 4 * count + 200:
            least = largest(sign * own[:, ::_THINNING], int(share + 4 * share**0.5 + 2))[
                :, -1
            ].astype(float)
        found = _over(own, sign, least)
        short = (~np.isnan(found.values)).sum(axis=1) < np.minimum(
            count, found.length - found.missing
        )
        if short.any() and np.isfinite(least).any():
            found = _over(own, sign, np.where(short, -np.inf, least))
        parts.append(found.kept(None, count))
    return stacked(parts)


def _over(values: Array, sign: int, floor: Array) -> Candidates:
    """One pass over the values where they lie, or two if the first had too little room."""
    view = values.view()
    view.flags.writeable = False
    length = values.shape[1]
    width = length if np.isneginf(floor).any() else length // 16 + 1
    while True:
        picked = np.full((len(values), width), np.nan, values.dtype)
        rows = np.zeros((2, len(values), width), np.int32)
        sizes, missing = np.zeros((2, len(values)), np.int32)
        _scan(
            view, values.dtype.type(sign), floor.astype(values.dtype), picked, *rows, sizes, missing
        )
        if (needed := max(sizes.max(), 1)) <= width:
            return Candidates(
                picked[:, :needed], rows[0, :, :needed], rows[1, :, :needed], missing, length
            )
        width = needed


def stacked(parts: Sequence[Candidates]) -> Candidates:
    """Different cells of one stretch of time, as one table."""
    shape = sum(len(part.values) for part in parts), max(part.values.shape[1] for part in parts)
    tables = (np.full(shape, np.nan, parts[0].values.dtype), *np.zeros((2, *shape), np.int32))
    first = 0
    for part in parts:
        for table, own in zip(tables, part[:3], strict=True):
            table[first : first + len(own), : own.shape[1]] = own
        first += len(part.values)
    return Candidates(
        tables[0],
        tables[1],
        tables[2],
        np.concatenate([part.missing for part in parts]),
        parts[0].length,
    )


def joined(parts: Sequence[Candidates], count: int) -> Candidates:
    """Stretches of time that follow each other; a `count` of 0 keeps all their values."""
    starts = np.cumsum([0, *(part.length for part in parts)], dtype=np.int32)
    missing = np.cumsum(
        [0 * parts[0].missing, *(part.missing for part in parts)], axis=0, dtype=np.int32
    )
    whole = Candidates(
        np.hstack([part.values for part in parts]),
        np.hstack([part.rows + start for part, start in zip(parts, starts, strict=False)]),
        np.hstack(
            [part.missing_before + own[:, None] for part, own in zip(parts, missing, strict=False)]
        ),
        missing[-1],
        int(starts[-1]),
    )
    return whole.kept(None if count else np.full(len(whole.values), -np.inf), count)


class Exceedances(NamedTuple):
    threshold: Array
    values: Array
    rows: Array
    steps: Array  # Observed steps since the one before.
    broken: Array  # Whether a gap lies between them.
    observed: Array  # For each cell, how many values it has in all.

    @classmethod
    def of(
        cls, found: Candidates, threshold: Array | None, level: float, places: Array
    ) -> "Exceedances":
        """Over `threshold`, or else the quantile at `level`. `places` number the series' steps."""
        observed = found.length - found.missing
        if threshold is None:
            threshold = quantile_from_largest(
                largest(found.values, found.values.shape[1]), observed, level
            )
        threshold = at_precision_of(found.values, threshold)
        values, rows, before, _, _ = found.kept(threshold, 0)
        apart = np.diff(rows, axis=1, prepend=0)
        skipped = np.diff(before, axis=1, prepend=0)
        broken = (skipped > 0) | (
            np.diff(places[rows], axis=1, prepend=places[0] - len(places)) != apart
        )
        return cls(threshold, values, rows, apart - skipped, broken, observed)

    @property
    def sizes(self) -> Array:
        return (~np.isnan(self.values)).sum(axis=1)

    def peaks(self, run: int) -> tuple[Array, Array]:
        """The values and rows of each cluster's first largest; `run` quiet steps end a cluster."""
        if not run:
            return self.values, self.rows
        values = np.full(self.values.shape, np.nan)
        rows = np.zeros(self.rows.shape, np.int32)
        _peaks(self.values.astype(float), self.rows, self.broken | (self.steps > run), values, rows)
        return values, rows

    def intervals_index(self) -> Array:
        """Ferro and Segers' estimate of the extremal index. Across a gap, observed steps count."""
        there = ~np.isnan(self.values[:, 1:])
        steps = np.where(self.broken, np.maximum(self.steps, 2), self.steps)[:, 1:] * there.astype(
            np.int64
        )
        shift = (steps.max(axis=1, initial=0) > 2)[:, None] * there
        with np.errstate(divide="ignore", invalid="ignore"):
            second = ((steps - shift) * (steps - 2 * shift)).sum(axis=1) * there.sum(axis=1).astype(
                float
            )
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
    _choose(
        np.require(values, requirements=["C", "W"]), np.array(floor, dtype=float), ties, columns
    )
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
