"""Which values a test of change compares, and which it permutes together."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.years import calendar_years
from xr_extremes.kernels.divergence import Comparison
from xr_extremes.kernels.types import Array

_ENOUGH_YEARS, _BLOCKS = 8, 40


def two_samples(
    first: xr.DataArray,
    second: xr.DataArray,
    dim: Hashable,
    season: Season | None,
    block: int | None,
    draws: tuple[int, int],
) -> Comparison:
    years = [
        calendar_years(each, dim, season.first if season else (1, 1)) for each in (first, second)
    ]
    if block is None and all(
        own is not None and len(np.unique(own)) >= _ENOUGH_YEARS for own in years
    ):
        units = [np.unique(np.asarray(own), return_inverse=True)[1] for own in years]
    else:
        size = block or max(min(first.sizes[dim], second.sizes[dim]) // _BLOCKS, 1)
        dates = (dates_along(each, dim) for each in (first, second))
        ranks = (
            np.arange(each.sizes[dim]) if own is None else own.argsort().argsort()
            for each, own in zip((first, second), dates, strict=True)
        )
        units = [rank // size for rank in ranks]
    count = units[0].max() + 1
    unit = np.concatenate([units[0], units[1] + count])
    if dim in first.indexes and first.indexes[dim].equals(second.indexes.get(dim)):
        return Comparison.paired(np.arange(len(unit)), unit, count, *draws)
    in_first = np.arange(unit.max() + 1) < count
    return Comparison.shuffled(np.arange(len(unit)), unit, in_first, ~in_first, *draws)


def sliding_windows(
    data: xr.DataArray,
    dim: Hashable,
    season: Season | None,
    length: int,
    step: int,
    draws: tuple[int, int],
) -> tuple[Array, list[Comparison]]:
    if (years := calendar_years(data, dim, season.first if season else (1, 1))) is None:
        raise ValueError(f"window= counts years, and {dim!r} has no dates.")
    # A record that starts after the season does has a stub of a year, which starts no window.
    found, sizes = np.unique(
        years[Exposure(data, [dim], season).inside] if season else years, return_counts=True
    )
    whole = found[sizes > 0.8 * np.median(sizes)]
    if not (starts := np.arange(whole[0], whole[-1] - length + 2, step))[1:].size:
        raise ValueError(
            f"window={length} leaves no second window in {whole[-1] - whole[0] + 1} years."
        )
    comparisons = []
    for start in starts:
        own, reference = np.arange(start, start + length), np.arange(starts[0], starts[0] + length)
        both = np.union1d(own, reference)
        columns = np.flatnonzero(np.isin(years, both))
        comparisons.append(
            Comparison.shuffled(
                columns,
                np.searchsorted(both, years[columns]),
                np.isin(both, own),
                np.isin(both, reference),
                *draws,
            )
        )
    return starts, comparisons
