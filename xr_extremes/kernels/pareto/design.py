"""Balanced halves of a record, and how a site's margin differs in each."""

import dataclasses
import functools

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array

_GROUP_COUNTS = (19, 11, 7, 3)  # Primes of the form 4 k + 3, for Paley's design.
_ENOUGH_YEARS = 11
_RIDGE = 0.01 * np.eye(2)  # For halves with hardly any excesses.


@dataclasses.dataclass
class Design:
    """As many halves as groups of steps. Any two groups are together in equally many halves."""

    groups: Array  # Of each step.
    count: int

    @classmethod
    def of(cls, years: Array, rows: Array) -> "Design":
        """The groups are runs of the years that have these rows, or if those are few, of rows."""
        labels = years if len(np.unique(years[rows])) >= _ENOUGH_YEARS else np.arange(len(years))
        used = np.unique(labels[rows])
        count = next((each for each in _GROUP_COUNTS if each <= len(used)), 1)
        firsts = used[np.arange(1, count) * len(used) // count]
        return cls(np.searchsorted(firsts, labels, "right").astype(np.int8), count)

    @functools.cached_property
    def offsets(self) -> Array:
        """Group g is in the halves g + offsets, modulo their count."""
        return np.arange(1, self.count // 2 + 1) ** 2 % self.count

    @functools.cached_property
    def members(self) -> Array:
        """A (half, group) mask."""
        index = np.arange(self.count)
        return np.isin((index[:, None] - index) % self.count, self.offsets)

    @np.errstate(all="ignore")
    def shifts(self, z: Array, rows: Array, tail: float) -> tuple[Array, Array]:
        """How one site's log Frechet values at `rows` move in each of their halves: (offset, row).

        Also how many values each half has. `tail` is the share that a GPD describes, 0 for ranks.
        """
        z = np.array(z, np.float32)
        at = z[rows]
        levels = np.append(np.sort(at[~np.isnan(at)]), np.float32(np.inf))
        counts = np.zeros((len(levels), self.count))
        _count_under(z, self.groups, levels, counts)
        under = counts[np.searchsorted(levels[:-1], at)] @ self.members.T
        sizes = self.members @ counts[-1]
        halves = (self.groups[rows] + self.offsets[:, None]) % self.count
        in_halves = (under[np.arange(len(at)), halves] + 0.5) / (sizes[halves] + 1)
        in_whole = (under.sum(axis=1) / len(self.offsets) + 0.5) / (counts[-1].sum() + 1)
        shifts = np.log(np.log(in_whole) / np.log(in_halves))
        if tail > 0:
            excess = _excess(at, tail)
            over = np.flatnonzero(z > -1 / np.log1p(-tail))
            changes = self._tail_changes(_excess(z[over], tail), self.groups[over], sizes)
            level, slope, bend = changes[:, halves]
            shifts = np.where(excess > 0, level + excess * (slope + excess * bend / 2), shifts)
        # Half precision, because there are more of these than of anything else that is held.
        return shifts.astype(np.float16), sizes

    def _tail_changes(self, excess: Array, groups: Array, sizes: Array) -> Array:
        """For each half, the coefficients of the quadratic that its own GPD adds to an excess.

        The first is from the rate, and the others from a Newton step in scale and shape.
        """
        finite = np.isfinite(excess)
        powers = (excess[finite] ** k for k in range(3))
        moments = np.array([np.bincount(groups[finite], each, self.count) for each in powers])
        count, first, second = moments @ self.members.T
        mean = moments.sum(axis=1) / moments[0].sum()
        # Less the score of all years, since the margins may come from another estimator.
        score = np.array([count * mean[1] - first, first - second / 2])
        score[1] -= count * (mean[1] - mean[2] / 2)
        information = np.array([[count, first], [first, second]]).T + _RIDGE
        step = np.linalg.solve(information, score.T[..., None])[..., 0].T
        rate = (count + 0.5) / sizes
        return np.nan_to_num(np.array([np.log((count + 0.5).sum() / sizes.sum() / rate), *step]))


def _excess(z: Array, tail: float) -> Array:
    """Over the GPD's threshold, on the standard exponential scale."""
    return np.log(tail / -np.expm1(-1 / z.astype(float)))


@kernel
def _count_under(z: Array, groups: Array, levels: Array, counts: Array) -> None:
    """Each group's values under each of the sorted levels, with half the ties. The last has all."""
    last = len(levels) - 1
    for step in range(len(z)):
        value = z[step]
        if np.isnan(value):
            continue
        place = 0
        width = len(levels)
        while width > 1:  # A bisection without branches, which the processor could not predict.
            half = width // 2
            place += half * (levels[place + half - 1] < value)
            width -= half
        counts[place, groups[step]] += 0.5
        counts[min(place + (levels[place] == value), last), groups[step]] += 0.5
    for place in range(last):
        for group in range(counts.shape[1]):
            counts[place + 1, group] += counts[place, group]
