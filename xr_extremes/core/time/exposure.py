"""Raw series: their season, and how many observations make a year of them."""

import functools
import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.checks import number
from xr_extremes.core.labels import Variables
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.cell_seasons import CellSeasons, parts_of_seasons, season_code
from xr_extremes.core.time.observed import observed_time
from xr_extremes.core.time.per_year import blocks_per_year, is_one_a_year
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, SEASON_START_ATTR
from xr_extremes.kernels.types import Array


class Exposure:
    """The dated one of the sample dimensions, if there is one."""

    def __init__(
        self, data: xr.DataArray, dims: Sequence[Hashable], season: Season | CellSeasons | None
    ) -> None:
        self.data = data
        self.dims = dims
        self.season = season if isinstance(season, Season) else None
        self.season_codes = xr.Variable((), season_code(self.season))
        if isinstance(season, CellSeasons):
            self.season_codes = season.at_cells(data, dims)
        self._by_cell = isinstance(season, CellSeasons)
        dated = [(dim, dates) for dim in dims if (dates := dates_along(data, dim)) is not None]
        self.dim = dated[0][0] if dated else dims[0]
        self.timeline = Timeline(dated[0][1], self.dim) if dated else None
        self.order = self.timeline.order if self.timeline else np.arange(data.sizes[self.dim])
        # In the order in which the pooled values count.
        self.core = [*(dim for dim in dims if dim != self.dim), self.dim]
        if season and not dated:
            raise ValueError(f"season= needs dates, and {dims[0]!r} has none.")

    @functools.cached_property
    def inside(self) -> Array:
        """Which timestamps, in the data's order, lie in the season that all cells have."""
        if not (self.timeline and self.season):
            return np.ones(len(self.order), dtype=bool)
        first, last = self.timeline.calendar.month_of(self.timeline.seconds[[0, -1]]) // 12
        spans = self.season.spans(self.timeline.calendar, np.arange(first - 2, last + 2))
        opens, closes = map(self.timeline.first_place_from, spans)
        places = self.timeline.places
        inside = places < closes[np.searchsorted(opens, places, side="right") - 1]
        if not inside.any():
            raise ValueError("No timestamp of the record lies inside season=.")
        return inside[np.argsort(self.order)]

    @property
    def marked(self) -> xr.DataArray:
        """The data, marked so that a season takes the covariates of the year in which it ends."""
        if self.season is None or self.season.last >= self.season.first:
            return self.data
        return self.data.assign_attrs({SEASON_START_ATTR: self.season.first})

    def selected(self) -> xr.DataArray:
        """The data with NaN outside the season."""
        values = self.data.variable
        if self._by_cell and self.timeline:
            early, late = parts_of_seasons(self.season_codes, self.timeline, values, self.dim)
            values = values.where(early | late).transpose(*values.dims)
        elif self.season:
            values = values.where(xr.Variable(self.dim, self.inside))
        return self.data.copy(deep=False, data=values.data)

    def in_order(self, variable: xr.Variable) -> xr.Variable:
        unsorted = (np.diff(self.order) < 0).any() and self.dim in variable.dims
        return variable.isel({self.dim: self.order}) if unsorted else variable

    @functools.cached_property
    def observed(self) -> Variables:
        """What `observed_time` tells of a dated series."""
        assert self.timeline
        series = self.in_order((self.selected() if self._by_cell else self.data).variable)
        return observed_time(series, self.core, self.timeline, self.season, self.inside[self.order])

    @property
    def is_fine(self) -> bool:
        """Whether it has dates and steps of a day at most, or uneven ones."""
        return bool(self.timeline and (self.timeline.step <= DAY or not self.timeline.regular))

    def per_year(self, per_year: float | None) -> xr.Variable | None:
        """Observations a year at each site, or None if nothing tells."""
        if per_year is not None:
            return xr.Variable((), number("per_year", per_year, 0))
        if self.timeline is None:
            return xr.Variable((), 1.0) if is_one_a_year(self.data, self.dims) else None
        if self.timeline.lists_events and not self.timeline.is_yearly:
            return None
        if self.is_fine and not self.timeline.is_yearly:
            return self.observed["per_year"]
        blocks = self.selected().isel({self.dim: self.inside})
        return blocks_per_year(
            blocks.assign_attrs({FREQUENCY_ATTR: "D"} | blocks.attrs), self.dims, None
        )

    def places(self, apart: int) -> Array:
        """The step number of each pooled observation. Members are more than `apart` steps apart."""
        if self.timeline and not self.timeline.regular:
            raise ValueError(
                f"{self.dim!r} has uneven time steps, which cannot be counted. Resample first."
            )
        steps = self.timeline.ticks[np.argsort(self.order)] if self.timeline else self.order
        shape = [self.data.sizes[name] for name in self.core[:-1]]
        member = xr.Variable(self.core[:-1], np.arange(math.prod(shape)).reshape(shape))
        places = member * (steps.max() + apart + 2) + xr.Variable(self.dim, steps)
        return places.transpose(*self.dims).values.ravel()
