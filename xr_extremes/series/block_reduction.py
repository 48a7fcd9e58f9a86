"""From a dated series to each block's extreme, its date and its coverage."""

import functools
import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import PLACED_TIME, Labelled, dates_along, is_dates, single_dim
from xr_extremes.core.checks import listed, number, one_of, warn
from xr_extremes.core.chunks.cells import Input, map_single
from xr_extremes.core.labels import build, build_array, described, require_free, subject_of
from xr_extremes.core.observations import BLOCK_ATTR, each_variable, require_observations
from xr_extremes.core.time.block_plan import parse_frequency, plan_blocks
from xr_extremes.core.time.calendar import calendar_of
from xr_extremes.core.time.cell_seasons import CellSeasons, parse_seasons
from xr_extremes.core.time.durations import HOURS, HOURS_ATTRS, VALUES_ATTR, hours_of
from xr_extremes.core.time.seasons import Season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, STRADDLES_ATTR
from xr_extremes.kernels.partial_extremes import Extreme, common_stride
from xr_extremes.kernels.types import Array
from xr_extremes.series import running_totals
from xr_extremes.series.block_partials import expected_in_seasons, in_cell_seasons, partials_of
from xr_extremes.series.block_warnings import (
    block_warning,
    gap_warning,
    month_warning,
    window_warning,
)

_FEWEST_FOR_A_STEP = 10
_FEWEST_PEAKS = 3


class BlockOptions(NamedTuple):
    """As `block_maxima` describes them."""

    freq: str
    season: Any
    duration: Any
    how: str
    min_coverage: float
    dim: str | None


class BlockReduction:
    """One call's blocks and windows, planned once for all variables."""

    def __init__(self, obj: Labelled, options: BlockOptions, sign: int) -> None:
        require_observations(obj)
        self.obj = obj
        self.options = options
        self.sign = sign
        one_of("how", options.how, ("sum", "mean"))
        self.min_coverage = number("min_coverage", options.min_coverage, 0, 1, closed=True)
        self.dim = single_dim(obj, options.dim, "block_maxima")
        if (dates := dates_along(obj, self.dim)) is None:
            raise ValueError(
                f"Blocks need dates, and {self.dim!r} has none. Give it a datetime or cftime "
                "coordinate, or name the time dimension with dim=."
            )
        self.timeline = Timeline(dates, self.dim)
        self.frequency = parse_frequency(options.freq)
        self.season = parse_seasons(options.season)
        if isinstance(self.season, CellSeasons) and self.frequency != parse_frequency("YS"):
            raise ValueError(
                f"A map as season= makes each season a block, so it takes no freq={options.freq!r}."
            )
        shared = self.season if isinstance(self.season, Season) else None
        self.blocks = plan_blocks(self.timeline, self.frequency, shared)
        self.many = np.ndim(options.duration) == 1
        self.durations = list(options.duration) if self.many else [options.duration]
        self.windows = [1] if options.duration is None else self._windows()
        self.warnings: dict[str, list[Hashable]] = {}  # Each with the variables that it is about.

    def run(self, details: bool) -> Any:
        result = each_variable(self.obj, (self.dim,), self._reduce, details, unwritten=False)
        self.raise_warnings()
        return result

    def extremes_of(self, data: xr.DataArray) -> Any:
        """Of one decoded variable, for a caller that then calls `raise_warnings`."""
        return self._reduce(data, details=False)

    def raise_warnings(self) -> None:
        for message, names in self.warnings.items():
            warn(message.format(f" of {listed(names)}" if isinstance(self.obj, xr.Dataset) else ""))

    def _windows(self) -> list[int]:
        if not self.durations:
            raise ValueError("duration=[] is empty; leave it out to use single time steps.")
        if self.many:
            require_free(self.obj, "duration")
        windows = list(map(self.timeline.steps_in, self.durations))
        if max(windows) > self.timeline.ticks[-1] + 1:
            raise ValueError(f"duration={self.options.duration!r} is longer than the record.")
        return windows

    def _in_order(self, data: xr.DataArray) -> xr.Variable:
        series = data.variable.transpose(self.dim, ...)
        return series[self.timeline.order] if (np.diff(self.timeline.order) < 0).any() else series

    def _extreme(self, window: int, details: bool) -> Extreme:
        return Extreme(self.sign, window, self.options.how == "mean", details)

    def _signed_values(self, partial: xr.Variable) -> xr.Variable:
        return _field(partial, "best")

    def _reduce(self, data: xr.DataArray, details: bool) -> Labelled:
        series = self._in_order(data)
        extremes = [self._extreme(steps, details) for steps in self.windows]
        if isinstance(self.season, CellSeasons):
            codes = self.season.at_cells(data, [self.dim])
            partial = self._joined(
                [
                    in_cell_seasons(series, codes, self.timeline, self.blocks, each)
                    for each in extremes
                ],
                data,
            )
            coverage = _field(partial, "count") / expected_in_seasons(
                codes, self.timeline, self.blocks, series
            )
        else:
            extremes = [each._replace(least_stride=self._least_stride()) for each in extremes]
            partial = self._joined(
                [partials_of(series, self.timeline, self.blocks, each) for each in extremes], data
            )
            coverage = self._coverage(partial)
        count = _field(partial, "count")
        coverage = coverage.clip(max=1).transpose(*count.dims)
        enough = (coverage >= self.min_coverage) & (count > 0)
        messages = [
            block_warning(self.timeline, self.blocks, self.min_coverage, count, enough, self.dim)
        ]
        if self.season is None and self.frequency.years == 1 and self.min_coverage >= 0.9:
            messages.append(month_warning(series, self.timeline, coverage.where(enough)))
        if self.options.duration is not None:
            messages.append(window_warning(series, count))
            if max(self.windows) > 1 and not any(messages):
                messages.append(gap_warning(count, enough, coverage))
            if (running := running_totals.are_running_totals(series, self.timeline)) is not None:
                enough = enough & ~running
                if running.chunks is None and running.any():
                    messages.append(running_totals.WARNING)
        for message in filter(None, messages):
            self.warnings.setdefault(message, []).append(data.name)
        value = (self._signed_values(partial) * self.sign).where(enough)
        value.attrs = self._attrs(data)
        coords = self._coords(data)
        if not details:
            return build_array(data.name, value, data, coords, without=(self.dim,))
        variables = {
            "value": value,
            "when": described(self._when(partial, enough), "time of the extreme", None),
            "coverage": described(coverage, "share of the block with data", "1"),
        }
        return build(variables, data, coords, without=(self.dim,))

    def _joined(self, partials: list[xr.Variable], data: xr.DataArray) -> xr.Variable:
        if not self.many:
            return partials[0].transpose(*data.dims)
        values = np.stack([partial.data for partial in partials])
        return xr.Variable(("duration", *partials[0].dims), values).transpose(
            "duration", *data.dims
        )

    def _least_stride(self) -> int:
        """In places. Short blocks go without: a cell's stride needs all its blocks at once."""
        long_blocks = self.frequency.in_months and not self.timeline.is_yearly
        if self.windows != [1] or not long_blocks:
            return 0
        return 2 if self.timeline.regular else math.ceil(1.5 * self.timeline.step)

    def _coverage(self, partial: xr.Variable) -> xr.Variable:
        """The share of the values that a block would have at its own cell's step."""
        count = _field(partial, "count")
        coverage = count / xr.Variable(self.dim, self.blocks.expected)
        yearly = self.frequency.years == 1 and self.windows == [1]
        if not (yearly or self._least_stride()):
            return coverage
        step = 1 if self.timeline.regular else self.timeline.step
        function = functools.partial(
            _steps_per_value, step, int(self.blocks.expected.min()), yearly
        )
        factor = map_single(function, {"partial": Input(partial, [self.dim])}, name="cell_step")
        return coverage if factor.chunks is None and (factor == 1).all() else coverage * factor

    def _when(self, partial: xr.Variable, enough: xr.Variable) -> xr.Variable:
        stamps = self.timeline.calendar
        if is_dates(labels := self.obj.indexes.get(self.dim)) and PLACED_TIME in self.obj.coords:
            stamps = calendar_of(labels, self.dim)
        steps = len(self.timeline.seconds)
        table = stamps.dates(
            np.concatenate([stamps.seconds[self.timeline.order], self.blocks.starts])
        )
        if table.dtype.kind == "M":
            table[steps:] = np.datetime64("NaT")
        stand_in = xr.Variable(self.dim, steps + np.arange(len(self.blocks.starts)))
        rows = _field(partial, "row").where(enough, stand_in)
        if rows.chunks is None:
            return xr.Variable(rows.dims, table[rows.values])
        meta = np.empty((0,) * rows.ndim, table.dtype)
        return xr.Variable(
            rows.dims, rows.data.map_blocks(functools.partial(np.take, table), meta=meta)
        )

    def _coords(self, data: xr.DataArray) -> dict[Hashable, Any]:
        starts = self.timeline.calendar.dates(self.blocks.starts)
        attrs = {"standard_name": "time", "long_name": "start of the block"}
        coords: dict[Hashable, Any] = {self.dim: (self.dim, starts, attrs)}
        if self.many:
            names = list(map(str, self.durations))
            coords["duration"] = ("duration", names, {"long_name": "duration"})
            if HOURS not in data.coords:
                coords[HOURS] = ("duration", list(map(hours_of, self.durations)), HOURS_ATTRS)
        if "source_time" in data.coords and self.dim in data["source_time"].dims:
            opening = self.timeline.first_place_from(self.blocks.starts)
            first = np.searchsorted(self.timeline.places, opening)
            rows = self.timeline.order[np.minimum(first, len(self.timeline.order) - 1)]
            coords["source_time"] = data["source_time"].variable.isel({self.dim: rows})
        return coords

    def _attrs(self, data: xr.DataArray) -> dict[Hashable, Any]:
        word = "maximum" if self.sign > 0 else "minimum"
        attrs = {k: v for k, v in data.attrs.items() if k not in ("actual_range", "grid_mapping")}
        subject = subject_of(data)
        methods = [attrs["cell_methods"]] if attrs.get("cell_methods") else []
        block = "annual" if self.frequency.years == 1 else "block"
        block = "seasonal" if block == "annual" and self.options.season is not None else block
        if self.many or self.durations[0] is not None:
            subject = (
                f"{'running' if self.many else self.durations[0]} {self.options.how} of {subject}"
            )
            attrs.pop("standard_name", None)
            methods.append(f"{self.dim}: {self.options.how}")
            attrs[VALUES_ATTR] = "depth" if self.options.how == "sum" else "intensity"
        return attrs | {
            "long_name": f"{block} {word} of {subject}",
            "cell_methods": " ".join([*methods, f"{self.dim}: {word}"]),
            BLOCK_ATTR: "maxima" if self.sign > 0 else "minima",
            FREQUENCY_ATTR: self.options.freq,
            STRADDLES_ATTR: int(self.blocks.over_new_year or self._seasons_wrap()),
        }

    def _seasons_wrap(self) -> bool:
        codes = abs(self.season.codes) if isinstance(self.season, CellSeasons) else np.zeros(1)
        return bool((codes // 10_000 > codes % 10_000).any())


def _field(partial: xr.Variable, name: str) -> xr.Variable:
    return xr.Variable(partial.dims, partial.data[name])


def _steps_per_value(step: int, shortest_block: int, yearly: bool, partial: Array) -> Array:
    """How many of the axis's steps a value of each cell stands for, from (cell, block)."""
    count = partial["count"]
    most = count.max(axis=1)
    factor = np.ones(len(partial))
    sparse = np.flatnonzero((most > 0) & (most < shortest_block))
    if "stride" in (partial.dtype.names or ()):
        stride = common_stride(partial[sparse]) / step
        regular = (count[sparse].sum(axis=1) >= _FEWEST_FOR_A_STEP) & (4 * stride <= shortest_block)
        factor[sparse] = np.where(regular & (stride > 1), stride, 1)
    if yearly:  # One value a year is that year's peak.
        factor[sparse[(most[sparse] == 1) & (count[sparse].sum(axis=1) >= _FEWEST_PEAKS)]] = (
            2 * shortest_block
        )
    return factor
