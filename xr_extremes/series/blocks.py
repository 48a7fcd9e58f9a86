"""Block maxima and minima."""

import datetime
import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along, single_dim
from xr_extremes.core.checks import listed, number, one_of, options_in, warn
from xr_extremes.core.chunks.streaming import block_partials
from xr_extremes.core.labels import build, build_array, described, require_free, subject_of
from xr_extremes.core.observations import BLOCK_ATTR, Same, each_variable, require_observations
from xr_extremes.core.time.block_plan import parse_frequency, plan_blocks
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, STRADDLES_ATTR
from xr_extremes.kernels.block_extremes import Extreme

Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
Durations: TypeAlias = Duration | Sequence[Duration] | None


class _Options(NamedTuple):
    freq: str
    season: SeasonLike
    duration: Any
    how: str
    min_coverage: float
    dim: str | None


def block_maxima(
    obj: Same,
    freq: str = "YS",
    *,
    season: SeasonLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    dim: str | None = None,
) -> Same:
    """The largest value of each calendar block.

    Parameters
    ----------
    freq
        The blocks, in pandas' words: ``"YS"``, water years ``"YS-OCT"``, ``"QS-DEC"``, ``"MS"``,
        ``"W"``, ``"10D"``.
    season
        Months (``"DJF"``, ``"Jul"``, ``[6, 7, 8]``) or a first and a last day
        (``("09-21", "12-20")``). With a yearly `freq` each season is one block; with a shorter one
        the blocks wholly inside the season are kept.
    duration
        Take running sums or means this long first (``"3D"``). A window belongs to the block of its
        last step, and is missing if any of its steps is. A list adds a ``duration`` dimension.
    how
        Whether a window is summed or averaged.
    min_coverage
        A block is NaN if it has a smaller share of the values that the calendar gives it.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The time dimension keeps its name and is labelled by the start of each block.
    """
    return _Reduction(obj, options_in(locals(), _Options), 1).run(details=False)


def block_minima(
    obj: Same,
    freq: str = "YS",
    *,
    season: SeasonLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    dim: str | None = None,
) -> Same:
    """The smallest value of each calendar block, to be fitted with ``tail="lower"``.

    The options are those of `block_maxima`.
    """
    return _Reduction(obj, options_in(locals(), _Options), -1).run(details=False)


def block_details(
    obj: Labelled,
    freq: str = "YS",
    *,
    season: SeasonLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    tail: Literal["upper", "lower"] = "upper",
    dim: str | None = None,
) -> xr.Dataset:
    """Each block's extreme, its date and how complete the block is.

    The options are those of `block_maxima`; ``tail="lower"`` gives minima.

    Returns
    -------
    Dataset
        ``value``; ``when``, its first timestamp (the last step of a window); and ``coverage``.
        Where ``value`` is NaN, ``when`` is NaT, or with cftime, which has none, the block's start.
    """
    sign = 1 if one_of("tail", tail, ("upper", "lower")) == "upper" else -1
    return _Reduction(obj, options_in(locals(), _Options), sign).run(details=True)


class _Reduction:
    """One call's blocks and windows, planned once for all variables."""

    def __init__(self, obj: Labelled, options: _Options, sign: int) -> None:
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
        frequency = parse_frequency(options.freq)
        self.blocks = plan_blocks(self.timeline, frequency, parse_season(options.season))
        self.many = np.ndim(options.duration) == 1
        self.durations = list(options.duration) if self.many else [options.duration]
        if not self.durations:
            raise ValueError("duration=[] is empty; leave it out to use single time steps.")
        self.windows = (
            [1] if options.duration is None else list(map(self.timeline.steps_in, self.durations))
        )
        if self.many:
            require_free(obj, "duration")
        self.all_missing: list[Hashable] = []

    def run(self, details: bool) -> Any:
        result = each_variable(self.obj, (self.dim,), self._reduce, details, unwritten=False)
        if coarser := self._coarser_blocks():
            warn(
                f"The time step changes: {coarser} blocks have a longer one than the rest, and so "
                f"too little coverage. Resample the record to one step, or lower min_coverage."
            )
        elif self.all_missing:
            names = f" of {listed(self.all_missing)}" if isinstance(self.obj, xr.Dataset) else ""
            warn(
                f"Every block{names} is NaN: none has min_coverage={self.min_coverage:g} of its "
                "values. If the record covers part of the year, name that part with season=."
            )
        return result

    def _reduce(self, data: xr.DataArray, details: bool) -> Labelled:
        partial = self._partials(data, details)
        count = partial.copy(data=partial.data["count"])
        coverage = (count / xr.Variable(self.dim, self.blocks.expected)).clip(max=1)
        enough = (coverage >= self.min_coverage) & (count > 0)
        value = (partial.copy(data=partial.data["best"]) * self.sign).where(enough)
        value.attrs = self._attrs(data)
        if self._dates_too_few() or (value.chunks is None and count.any() and not enough.any()):
            self.all_missing.append(data.name)
        coords = self._coords(data)
        if not details:
            return build_array(data.name, value, data, coords, without=(self.dim,))
        variables = {
            "value": value,
            "when": described(self._when(partial, enough), "time of the extreme", None),
            "coverage": described(coverage, "share of the block with data", "1"),
        }
        return build(variables, data, coords, without=(self.dim,))

    def _partials(self, data: xr.DataArray, details: bool) -> xr.Variable:
        series = data.variable.transpose(self.dim, ...)
        if (np.diff(self.timeline.order) < 0).any():
            series = series[self.timeline.order]
        values = series.values if series.chunks is None else series.data
        plan = (self.blocks.of_time, self.timeline.places, len(self.blocks.starts))
        extremes = (
            Extreme(self.sign, steps, self.options.how == "mean", details) for steps in self.windows
        )
        partials = [block_partials(values, *plan, extreme) for extreme in extremes]
        if self.many:
            stacked = xr.Variable(("duration", *series.dims), np.stack(partials))
            return stacked.transpose("duration", *data.dims)
        return xr.Variable(series.dims, partials[0]).transpose(*data.dims)

    def _coarser_blocks(self) -> int:
        """How many blocks are short of timestamps although theirs are evenly spread over them."""
        if self.min_coverage <= 0.5 or not self.timeline.regular:
            return 0
        block = self.blocks.of_time
        gaps = np.diff(self.timeline.places)
        even = (
            (block[2:] == block[:-2]) & (block[2:] >= 0) & (gaps[1:] == gaps[:-1]) & (gaps[1:] > 1)
        )
        spanned = np.bincount(block[2:][even], gaps[1:][even], len(self.blocks.expected))
        return int(np.sum(spanned > 0.7 * self.blocks.expected))

    def _dates_too_few(self) -> bool:
        of_time = self.blocks.of_time
        expected = self.blocks.expected
        present = np.bincount(of_time[of_time >= 0], minlength=len(expected))
        return not ((present / expected >= self.min_coverage) & (present > 0)).any()

    def _when(self, partial: xr.Variable, enough: xr.Variable) -> xr.Variable:
        calendar = self.timeline.calendar
        steps = len(self.timeline.seconds)
        table = calendar.dates(np.concatenate([self.timeline.seconds, self.blocks.starts]))
        if table.dtype.kind == "M":
            table[steps:] = np.datetime64("NaT")
        stand_in = xr.Variable(self.dim, steps + np.arange(len(self.blocks.starts)))
        rows = partial.copy(data=partial.data["row"]).where(enough, stand_in)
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
        block = "annual" if parse_frequency(self.options.freq).years == 1 else "block"
        block = "seasonal" if block == "annual" and self.options.season is not None else block
        if self.many or self.durations[0] is not None:
            subject = (
                f"{'running' if self.many else self.durations[0]} {self.options.how} of {subject}"
            )
            attrs.pop("standard_name", None)
        return attrs | {
            "long_name": f"{block} {word} of {subject}",
            "cell_methods": f"{attrs.get('cell_methods', '')} {self.dim}: {word}".strip(),
            BLOCK_ATTR: "maxima" if self.sign > 0 else "minima",
            FREQUENCY_ATTR: self.options.freq,
            STRADDLES_ATTR: int(self.blocks.over_new_year),
        }
