"""Raw series: their season, and how many observations make a year of them."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, map_single
from xr_extremes.core.chunks.sidecars import sidecars_like, with_sidecars
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, blocks_per_year, is_one_a_year
from xr_extremes.kernels.types import Array

_SLOTS = 384  # 12 x 31 days of the year, in whole 64-bit words.


class Exposure:
    """The dated one of the sample dimensions, if there is one."""

    def __init__(
        self, data: xr.DataArray | xr.Dataset, dims: Sequence[Hashable], season: Season | None
    ) -> None:
        self.dims = dims
        self.season = season
        dated = [(dim, dates) for dim in dims if (dates := dates_along(data, dim)) is not None]
        self.dim = dated[0][0] if dated else None
        self.timeline = Timeline(dated[0][1], self.dim) if dated else None
        if season and not dated:
            raise ValueError(f"season= needs dates, and {dims[0]!r} has none.")

    @functools.cached_property
    def inside(self) -> Array:
        """Which timestamps, in the data's order, lie in the season."""
        assert self.timeline and self.season
        opens, closes = (self.timeline.first_place_from(edge) for edge in self._season_spans())
        inside = np.empty(len(self.timeline.order), dtype=bool)
        places = self.timeline.places
        inside[self.timeline.order] = (
            places < closes[np.searchsorted(opens, places, side="right") - 1]
        )
        if not inside.any():
            raise ValueError("No timestamp of the record lies inside season=.")
        return inside

    def select(self, data: xr.DataArray) -> xr.DataArray:
        """The data with NaN outside the season."""
        if not self.season:
            return data
        inside = data.variable.where(xr.Variable(self.dim, self.inside))
        return data.copy(deep=False, data=inside.data)

    def per_year(self, data: xr.DataArray, given: float | None) -> xr.Variable | None:
        """Observations a year at each site, or None if nothing tells."""
        if given is not None:
            return xr.Variable((), number("per_year", given, 0))
        if self.timeline is None:
            return xr.Variable((), 1.0) if is_one_a_year(data, self.dims) else None
        step = self.timeline.step
        if self.season and step <= DAY:
            starts, stops = self.season.spans(self.timeline.calendar, np.arange(2000, 2004))
            return xr.Variable((), (stops - starts).mean() / step)
        if step > DAY and (self.timeline.months != 1 or self.season):
            dates = data.isel({self.dim: self.inside}) if self.season else data
            marked = dates.assign_attrs({FREQUENCY_ATTR: "D"} | dates.attrs)
            return xr.Variable((), blocks_per_year(marked, self.dims, None))
        return self._observed_per_year(data.variable)

    def places(self, data: xr.DataArray, apart: int) -> Array:
        """The step number of each pooled observation. Members are more than `apart` steps apart."""
        dim = self.dim or self.dims[0]
        steps = np.arange(data.sizes[dim])
        if self.timeline:
            if not self.timeline.regular:
                raise ValueError(
                    f"{dim!r} has uneven time steps, which cannot be counted. Resample first."
                )
            steps[self.timeline.order] = self.timeline.places - self.timeline.places[0]
        others = [name for name in self.dims if name != dim]
        shape = [data.sizes[name] for name in others]
        member = xr.Variable(others, np.arange(math.prod(shape)).reshape(shape))
        places = member * (steps.max() + apart + 2) + xr.Variable(dim, steps)
        return places.transpose(*self.dims).values.ravel()

    def _season_spans(self) -> tuple[Array, Array]:
        assert self.timeline and self.season
        first, last = self.timeline.calendar.month_of(self.timeline.seconds[[0, -1]]) // 12
        return self.season.spans(self.timeline.calendar, np.arange(first - 2, last + 2))

    def _observed_per_year(self, data: xr.Variable) -> xr.Variable:
        """Count the days of the year, or for monthly steps the months, that ever have a value."""
        assert self.timeline
        calendar = self.timeline.calendar
        seconds = self.timeline.snapped_seconds()
        month = calendar.month_of(seconds)
        slots = np.empty(len(seconds), dtype=np.int64)
        day = 0 if self.timeline.months else seconds // DAY - calendar.month_start(month)
        slots[self.timeline.order] = month % 12 * 31 + day
        lengths = np.diff(calendar.month_start(np.arange(2000 * 12, 2004 * 12 + 1))).reshape(4, 12)
        # The share of years that have the day: a quarter for a leap day.
        worth = (np.arange(31) < lengths[:, :, None]).mean(axis=0).ravel()
        worth = worth * (1 if self.timeline.months else DAY / self.timeline.step)
        series = data.transpose(..., self.dim)
        seen = xr.Variable((*series.dims[:-1], "<word>"), _seen(series.data, slots))
        core = [dim for dim in self.dims if dim != self.dim] + ["<word>"]
        count = functools.partial(_count_seen, worth)
        return map_single(count, {"seen": Input(seen, core)}, name="per_year")


def _seen(values: Any, slots: Array) -> Any:
    """A bit for each slot that has a value, in place of the last axis."""
    if not hasattr(values, "dask"):
        return _seen_in_block(np.asarray(values), slots)
    import dask.array as da

    axes = tuple(range(values.ndim))
    meta = np.empty((0,) * values.ndim, np.uint64)
    words = da.blockwise(
        with_sidecars(_seen_in_block),
        axes,
        *(values, axes, sidecars_like(slots, values.chunks[-1]), axes[-1:]),
        adjust_chunks={axes[-1]: _SLOTS // 64},
        align_arrays=False,
        token="days_seen",
        meta=meta,
    )
    options = {"axis": -1, "keepdims": True, "output_size": _SLOTS // 64, "split_every": 8}
    return da.reduction(
        words, _any_word, _any_word, dtype=np.uint64, name="days_seen_merge", meta=meta, **options
    )


def _seen_in_block(values: Array, slots: Array) -> Array:
    words = np.zeros((_SLOTS // 64, *values.shape[:-1]), np.uint64)
    everywhere = np.zeros(len(words), np.uint64)
    for slot in np.unique(slots).tolist():
        rows = np.flatnonzero(slots == slot)
        bit = np.uint64(1 << slot % 64)
        if not np.isnan(values[..., rows[0]]).any():
            everywhere[slot // 64] |= bit
        else:
            words[slot // 64] |= ~np.isnan(values[..., rows]).all(axis=-1) * bit
    return np.moveaxis(words, 0, -1) | everywhere


def _any_word(words: Array, **_: Any) -> Array:
    return np.bitwise_or.reduce(words.reshape(*words.shape[:-1], -1, _SLOTS // 64), axis=-2)


def _count_seen(worth: Array, seen: Array) -> Array:
    words = np.ascontiguousarray(_any_word(seen.reshape(len(seen), -1)), dtype="<u8")
    bits = np.unpackbits(words.view(np.uint8), axis=1, count=len(worth), bitorder="little")
    return (bits * worth).sum(axis=1)
