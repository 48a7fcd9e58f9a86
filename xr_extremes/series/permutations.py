"""Which values a test of change compares, and which it permutes together."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.years import calendar_years
from xr_extremes.kernels.divergence import Comparison
from xr_extremes.kernels.types import Array

_ENOUGH_YEARS = 8
_BLOCKS = 40


class Permutations(NamedTuple):
    dim: Hashable
    season: Season | None
    block: int | None
    draws: int
    seed: int

    def of_two_samples(self, first: xr.DataArray, second: xr.DataArray) -> Comparison:
        in_first, in_second = self._units(first, second)
        count = in_first.max() + 1
        unit = np.concatenate([in_first, in_second + count])
        columns = np.arange(len(unit))
        if self.dim in first.indexes and first.indexes[self.dim].equals(
            second.indexes.get(self.dim)
        ):
            return Comparison.paired(columns, unit, count, self.draws, self.seed)
        of_first = np.arange(unit.max() + 1) < count
        return Comparison.shuffled(columns, unit, of_first, ~of_first, self.draws, self.seed)

    def of_windows(
        self, data: xr.DataArray, length: int, step: int
    ) -> tuple[Array, list[Comparison]]:
        """The first year of each window, and its comparison with the first window."""
        if (years := self._years(data)) is None:
            raise ValueError(f"window= counts years, and {self.dim!r} has no dates.")
        # A record that starts after the season does has a stub of a year, which starts no window.
        inside = years[Exposure(data, [self.dim], self.season).inside] if self.season else years
        distinct, sizes = np.unique(inside, return_counts=True)
        whole = distinct[sizes > 0.8 * np.median(sizes)]
        if not (starts := np.arange(whole[0], whole[-1] - length + 2, step))[1:].size:
            raise ValueError(
                f"window={length} leaves no second window in {whole[-1] - whole[0] + 1} years."
            )
        comparisons = []
        for start in starts:
            window, reference = np.add.outer([start, starts[0]], np.arange(length))
            both = np.union1d(window, reference)
            columns = np.flatnonzero(np.isin(years, both))
            unit = np.searchsorted(both, years[columns])
            sides = (np.isin(both, window), np.isin(both, reference))
            comparisons.append(Comparison.shuffled(columns, unit, *sides, self.draws, self.seed))
        return starts, comparisons

    def _years(self, data: xr.DataArray) -> Any:
        return calendar_years(data, self.dim, self.season.first if self.season else (1, 1))

    def _units(self, *samples: xr.DataArray) -> list[Array]:
        """For each sample, the year or block of each of its steps."""
        years = [self._years(sample) for sample in samples]
        enough = all(each is not None and len(np.unique(each)) >= _ENOUGH_YEARS for each in years)
        if self.block is None and enough:
            return [np.unique(each, return_inverse=True)[1] for each in years]
        size = self.block or max(min(sample.sizes[self.dim] for sample in samples) // _BLOCKS, 1)
        return [self._ranks(sample) // size for sample in samples]

    def _ranks(self, data: xr.DataArray) -> Array:
        dates = dates_along(data, self.dim)
        return np.arange(data.sizes[self.dim]) if dates is None else dates.argsort().argsort()
