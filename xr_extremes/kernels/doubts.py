"""Signs in a sample that it does not suit a fit, and a number by which to know it again."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array, Doubt

_FAR = 6  # How many times the spread of the rest a gap must be.
_STRONG_SEASON = 0.2  # The share of the ranks' variance that lies between months.
_MOST_TIED = (0.3, 0.6)  # The shares that may equal the least value, without and with a cut.
_MOST_DRY = 0.08  # The share of block maxima that may be zero.
_UNLIKELY_GAP = 20  # Times its mean. An exponential gap is that long twice in a billion.
_SPARSE = 0.4  # The share of the years from first to last that have a value.


class Screening(NamedTuple):
    """What is known of when each value of a sample came."""

    month: Array | None = None  # Of the year, if there are several blocks a year.
    year: Array | None = None
    over_threshold: bool = False

    def __call__(
        self, values: Array, weights: Array | None, censor: Array, ordered: Array | None = None
    ) -> dict[str, Array]:
        """The "doubts" and "signature" of one sample of the upper tail a row.

        `ordered` is the rows sorted, if the caller has them.
        """
        if weights is not None:
            values = np.where(weights > 0, values, np.nan)
        if not np.isnan(censor).all():
            censored = values <= at_precision_of(values, censor)[:, None]
            ordered = sorted_rows(np.where(censored, np.nan, values))
        ordered = np.asarray(sorted_rows(values) if ordered is None else ordered, float)
        doubts = np.zeros(len(values), np.int16)
        with np.errstate(all="ignore"):
            if self.month is not None:
                doubts[_is_seasonal(values, self.month)] |= Doubt.STRONG_SEASON
            sizes = _sizes(ordered)
            if self.year is not None:
                doubts[_is_sparse(values, sizes, self.year)] |= Doubt.SPARSE_RECORD
            doubts[_has_outlier(ordered, sizes)] |= Doubt.OUTLIER
            # A threshold or a censor cuts through the values, so rounding alone ties many there.
            most = np.where(np.isnan(censor) & (not self.over_threshold), *_MOST_TIED)
            tied = _at(ordered, 0 * sizes) == _at(
                ordered, np.minimum(np.maximum(most * sizes, 3), sizes - 1).astype(int)
            )
            if not self.over_threshold:  # Far fewer dry years do the same harm.
                last_dry = np.minimum(np.maximum(_MOST_DRY * sizes, 2), sizes - 1).astype(int)
                tied |= (_at(ordered, 0 * sizes) == 0) & (_at(ordered, last_dry) == 0)
            doubts[tied & (sizes >= 6)] |= Doubt.COARSE_VALUES
            signature = _signature(ordered, sizes)
            if weights is not None:
                signature += np.nancumsum((weights - 1) * (1 + np.abs(values)), axis=1)[:, -1]
        return {"doubts": doubts, "signature": signature}


@np.errstate(all="ignore")
def starts_far_over(values: Array, threshold: Array) -> Array:
    """Whether an empty band lies over the threshold, as when a list was cut at a higher one."""
    there = ~np.isnan(values)
    sizes = there.sum(axis=1)
    least = np.fmin.reduce(values, axis=1, initial=np.inf)
    gap = least - threshold
    spread = np.where(there, values, 0).sum(axis=1, dtype=float) / sizes - least
    step = np.where(values > least[:, None], values, np.inf).min(axis=1, initial=np.inf) - least
    # By chance the gap is about spread / size, and rounding makes it a step at most.
    return (gap > spread * np.maximum(_UNLIKELY_GAP / sizes, 0.1)) & (gap > 3 * step)


def sorted_rows(values: Array) -> Array:
    ordered = np.array(values, order="C")
    ordered.sort(axis=1)
    return ordered


def median_and_largest(ordered: Array) -> Array:
    """Of sorted rows, along a last axis."""
    sizes = _sizes(ordered)
    return np.stack([_at(ordered, sizes // 2), _at(ordered, sizes - 1)], axis=-1)


def _sizes(ordered: Array) -> Array:
    sizes = np.full(len(ordered), ordered.shape[1])
    gappy = np.isnan(ordered[:, -1])
    sizes[gappy] = (~np.isnan(ordered[gappy])).sum(axis=1)
    return sizes


def _signature(ordered: Array, sizes: Array) -> Array:
    """The sum, and the spread, since standardised samples all have one sum."""
    total = ordered.sum(axis=1) if sizes.min() == ordered.shape[1] else np.zeros(len(ordered))
    if sizes.min() < ordered.shape[1]:
        for size in np.unique(sizes).tolist():  # So that the padding cannot change the rounding.
            total[sizes == size] = ordered[sizes == size, :size].sum(axis=1)
    return total + np.nan_to_num(np.pi * (_at(ordered, sizes - 1) - _at(ordered, sizes // 4)))


def _at(ordered: Array, columns: Array) -> Array:
    if columns.min() == columns.max():
        return ordered[:, max(columns[0], 0)].copy()
    return ordered[np.arange(len(ordered)), np.maximum(columns, 0)]


def _has_outlier(ordered: Array, sizes: Array) -> Array:
    """A gap near either end that dwarfs the rest, or one under a code that stands many times."""
    least, low, high, next_most, most = (
        _at(ordered, at)
        for at in (0 * sizes, sizes // 4, (3 * sizes + 3) // 4 - 1, sizes - 2, sizes - 1)
    )
    reach = _FAR * (high - low)
    suspects = np.flatnonzero(
        ((most - high > reach) | (low - least > reach) | (most == next_most)) & (sizes >= 6)
    )
    rows = ordered[suspects]
    size = sizes[suspects, None]
    gaps = np.diff(rows, axis=1)
    under = np.arange(1, rows.shape[1])  # The values under each gap.
    far_up = (4 * under >= 3 * size) & (gaps > _FAR * (rows[:, :-1] - low[suspects, None]))
    far_down = (4 * under <= size) & (gaps > _FAR * (high[suspects, None] - rows[:, 1:]))
    rest = rows[:, :-1] - least[suspects, None]
    coded = (under >= 3) & (rows[:, 1:] == most[suspects, None]) & (gaps > _FAR * rest) & (rest > 0)
    # Ties make any gap look wide, so the middle half must have some spread.
    spread = reach[suspects, None] > 0
    outlier = np.zeros(len(ordered), bool)
    outlier[suspects] = (((far_up | far_down) & spread) | coded).any(axis=1)
    return outlier


def _is_seasonal(values: Array, month: Array) -> Array:
    """By Kruskal and Wallis' statistic, less what chance gives, and well past what it may give."""
    ranks = plotting_positions(values.astype(float)) - 0.5
    in_month = np.eye(12)[month]
    counts = (ranks == ranks) @ in_month
    ranks = np.nan_to_num(ranks)
    between = np.nansum((ranks @ in_month) ** 2 / counts, axis=1) / (ranks * ranks).sum(axis=1)
    size = counts.sum(axis=1) - 1
    chance = (counts > 0).sum(axis=1) - 1
    excess = between * size - chance
    return (excess > _STRONG_SEASON * (size - chance)) & (excess > 5 * np.sqrt(2 * chance))


def _is_sparse(values: Array, sizes: Array, year: Array) -> Array:
    """`year` counts blocks, if those are longer."""
    gappy = sizes < len(year)
    present = np.vstack([~np.isnan(values[gappy]), np.ones(len(year), bool)])
    years = np.sort(np.where(present, year, np.nan), axis=1)
    distinct = (np.diff(years, axis=1) > 0).sum(axis=1) + 1
    sparse = distinct < _SPARSE * (np.fmax.reduce(years, axis=1) - years[:, 0] + 1)
    result = np.full(len(values), sparse[-1])
    result[gappy] = sparse[:-1]
    return result
