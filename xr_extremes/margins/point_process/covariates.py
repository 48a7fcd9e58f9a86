"""The covariates of a point process: those of the climate, and those that change within a year."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.checks import listed, whole_number
from xr_extremes.core.covariates import PARAMETERS, Formula, parse_formula
from xr_extremes.core.space.places import read
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.matching import ends_next_year, on_sample
from xr_extremes.core.time.tables import ROW, TimeTable
from xr_extremes.kernels.types import Array, is_missing_code
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.regression import require_free_shape

Harmonics = int | Mapping[str, int]
_MOST_WITHIN_YEARS = 0.1  # Of a climate covariate's variance. Its yearly mean then stands for it.
_LEAST_BETWEEN_MONTHS = 0.5  # Of the variance within years, for a covariate that is the season.


def waves(day: Any, count: int, year_days: float) -> dict[str, Any]:
    """The harmonics at days of the year, which count from 1."""
    return {
        f"{function.__name__}{k}": function(2 * np.pi * k * day / year_days)
        for k in range(1, count + 1)
        for function in (np.sin, np.cos)
    }


class Dates:
    """The year, month and day of each step, in the data's order."""

    def __init__(self, exposure: Exposure, per_year: float | None) -> None:
        self.dim = exposure.dim
        self.timeline = timeline = exposure.timeline
        self.inside = exposure.inside
        self.season = exposure.season
        self.year_days = timeline.calendar.year_days if timeline else 365.25
        if timeline is None:
            self.year = (np.arange(len(self.inside)) // (per_year or 1)).astype(np.int64)
            self.month = np.zeros_like(self.year)
            self.day = self.part = self.month
            return
        seconds = timeline.snapped_seconds()[np.argsort(timeline.order)]
        self.year, self.month = np.divmod(timeline.calendar.month_of(seconds), 12)
        self.day = seconds // DAY - timeline.calendar.month_start(12 * self.year)  # From 0.
        late = ends_next_year(exposure.marked, self.dim)
        self.year = self.year + late  # A winter is one year: that in which it ends.
        # Values that are days apart stand for all of their month.
        self.part = self.month if timeline.step > 1.5 * DAY else self.day

    def shares(self, labels: Array, count: int) -> Array:
        """Of a year, for labels of the steps in the season. Each day of the year counts once."""
        parts = self.part[self.inside]
        worth = 1 / np.bincount(self.part)[parts]
        if self.year_days == 365.25:
            worth[parts == 365] /= 4
        return np.bincount(labels, worth, count) / worth.sum()

    def years(self, data: xr.DataArray) -> tuple[Array, Array]:
        """The first step in the season of each year, and labels as `block_maxima` gives them."""
        steps = np.flatnonzero(self.inside)
        years, first = np.unique(self.year[steps], return_index=True)
        if self.timeline is None:
            return steps[first], data[self.dim].values[steps[first]]
        calendar = self.timeline.calendar
        starts = calendar.month_start(12 * years) * DAY
        if self.season:
            starts = self.season.spans(calendar, years - (self.season.last < self.season.first))[0]
        return steps[first], calendar.dates(starts)


class TimeCovariates:
    """One variable's formula, and a table of each covariate."""

    def __init__(
        self, exposure: Exposure, dates: Dates, options: FitOptions, harmonics: Harmonics
    ) -> None:
        self.data = data = exposure.marked
        self.dates = dates
        formula, given = parse_formula(options.covariates, options.link, data)
        self.tables = {
            name: TimeTable.of(given[name], data, exposure.dims, dates.dim)
            for name in formula.names
        }
        for name in formula.names:
            self._check(name, given[name], exposure.dims)
        self.climate = [name for name in formula.names if self._is_climate(self.tables[name])]
        self.formula = self._with_harmonics(formula, harmonics)
        self.cycling = [name for name in self.formula.names if name not in self.climate]
        require_free_shape(self.formula, options)
        if options.link and not self.formula.names:
            raise ValueError(
                "link= is the scale on which covariates act, and there are none. Leave it out."
            )
        members = set(exposure.core[:-1])
        for name in self.cycling:
            if along := members & set(self.tables[name].values.dims):
                raise ValueError(
                    f"The covariate {name!r} changes within the year and along {listed(along)}, so "
                    f"the pooled members have no year in common. Fit them one at a time."
                )

    @property
    def know_the_season(self) -> bool:
        """Whether the fit will know that some months have more events than others."""
        for table in (self.tables[name] for name in self.cycling):
            if not table.is_shared:
                return True
            departures = self._less_means(self._series(table), self.dates.year)
            rest = self._less_means(departures, self.dates.month)
            if np.nanvar(rest) < (1 - _LEAST_BETWEEN_MONTHS) * np.nanvar(departures):
                return True
        return False

    def by_year(self, first: Array) -> dict[str, xr.Variable]:
        """The climate of the years that begin at these steps."""
        dim = self.dates.dim
        climate = {name: self.tables[name].at(first, dim) for name in self.climate}
        year = np.unique(self.dates.year[self.dates.inside], return_inverse=True)[1]
        for name, start in climate.items():
            if not self.tables[name].is_yearly:
                values = read(self.tables[name].at(np.flatnonzero(self.dates.inside), dim)).values
                # Counted from its first value, one that holds all year stays exactly that.
                origin = np.nan_to_num(read(start).values)
                means = np.apply_along_axis(_means, 0, values - origin[year], year)
                climate[name] = xr.Variable(start.dims, origin + means)
        return climate

    def _with_harmonics(self, formula: Formula, harmonics: Harmonics) -> Formula:
        both = dict.fromkeys(("mu", "sigma"), harmonics)
        wanted: Mapping[str, Any] = harmonics if isinstance(harmonics, Mapping) else both
        if unknown := [key for key in wanted if key not in PARAMETERS]:
            raise ValueError(f"harmonics has the key {listed(unknown)}; use {listed(PARAMETERS)}.")
        counts = {key: whole_number("harmonics", wanted.get(key, 0), 0, 12) for key in PARAMETERS}
        self.harmonics = max(counts.values())
        if self.harmonics and self.dates.timeline is None:
            raise ValueError(f"harmonics= needs dates, and {self.dates.dim!r} has none.")
        if 2 * self.harmonics >= len(np.unique(self.dates.part[self.dates.inside])) > 0:
            raise ValueError(
                f"harmonics={harmonics!r} needs more than {2 * self.harmonics} steps in a year. "
                f"Take fewer."
            )
        columns = waves(np.arange(1, 367), self.harmonics, self.dates.year_days)
        if taken := [name for name in columns if name in self.tables]:
            raise ValueError(f"harmonics= needs the name {listed(taken)}; rename that covariate.")
        for name, values in columns.items():
            self.tables[name] = TimeTable(xr.Variable(ROW, values), self.dates.day)
        terms = {key: formula.terms[key] + list(columns)[: 2 * counts[key]] for key in PARAMETERS}
        return formula._replace(terms=terms)

    def _is_climate(self, table: TimeTable) -> bool:
        if table.is_yearly or not table.is_shared:
            return table.is_yearly
        series = self._series(table)
        within = np.nanvar(self._less_means(series, self.dates.year))
        return bool(within <= _MOST_WITHIN_YEARS * np.nanvar(series))

    def _series(self, table: TimeTable) -> Array:
        """In the season; of the first replicate, if there are any."""
        values = read(table.values).transpose(ROW, ...).values
        return values.reshape(len(values), -1)[table.rows[self.dates.inside], 0]

    def _less_means(self, series: Array, labels: Array) -> Array:
        groups = np.unique(labels[self.dates.inside], return_inverse=True)[1]
        return series - _means(series, groups)[groups]

    def _check(self, name: str, given: Any, dims: Sequence[Hashable]) -> None:
        data = self.data
        table = self.tables[name]
        if ROW not in table.values.dims:
            raise ValueError(
                f"The covariate {name!r} does not change in time. For properties of the sites see "
                f"fit_spatial_gev and fit_weighted_gev."
            )
        is_dated = name == self.dates.dim and dates_along(data, name) is not None
        if not isinstance(given, str) and name in data.coords:
            every = np.arange(len(table.rows))
            namesake = on_sample(name, data, dims)
            ours = table.at(every, self.dates.dim)
            lazy = namesake.chunks is not None or ours.chunks is not None
            if is_dated or lazy or not namesake.broadcast_equals(ours):
                raise ValueError(
                    f"The data have another {name!r} than the covariate of that name; rename it."
                )
        if table.values.chunks is not None:
            return
        if table.values.isnull().all():
            raise ValueError(f"The covariate {name!r} is NaN throughout.")
        if is_missing_code(least := table.values.min().values):
            raise ValueError(
                f"The covariate {name!r} holds {least:g}, a code for a missing value. Fill it in, "
                f"or leave those times out."
            )
        if data.chunks is None and (gaps := table.values.isnull()).any():
            steps = np.flatnonzero(self.dates.inside)
            unknown = table._replace(values=gaps).at(steps, self.dates.dim) > 0
            if count := int(
                (unknown & data.variable.isel({self.dates.dim: steps}).notnull()).sum()
            ):
                raise ValueError(
                    f"The covariate {name!r} is NaN at {count} of the data's values. Fill it in, "
                    f"or mask those values with where."
                )


def distinct_times(labels: Sequence[Array], inside: Array) -> tuple[Array, Array]:
    """Steps in the season that differ in any of these labels, and which of them each step is like.

    Steps outside the season are like the first.
    """
    steps = np.flatnonzero(inside)
    first = np.zeros(1, np.int64)
    group = np.zeros(len(steps), np.int64)
    for label in labels:
        combined = group * (label.max() + 1) + label[steps]
        _, first, group = np.unique(combined, return_index=True, return_inverse=True)
    like = np.zeros(len(inside), np.int64)
    like[steps] = group
    return steps[first], like


def _means(values: Array, groups: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.bincount(groups, np.nan_to_num(values)) / np.bincount(groups, ~np.isnan(values))
