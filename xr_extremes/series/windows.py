"""Running sums and means of a raw series, for methods that then put a threshold on them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, one_of, warn, whole_number
from xr_extremes.core.chunks.streaming import block_partials
from xr_extremes.core.labels import require_free, subject_of
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.series import running_totals

_RUN_UP = running_totals.WARNING.format("").replace("their blocks are NaN", "they count as missing")


class Window(NamedTuple):
    seconds: float
    mean: bool


class Windowing(NamedTuple):
    """As `fit_gpd` describes them."""

    duration: Any = None
    how: str = "sum"
    run: Any = None
    years: Any = None


def each_duration(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    sign: int,
    options: Windowing,
    method: Callable[[xr.DataArray, Any, Window | None], xr.Dataset],
) -> list[xr.Dataset]:
    """The method's result for each duration. It gets the series, its `run` and its window."""
    one_of("how", options.how, ("sum", "mean"))
    if options.duration is None:
        return [method(data, options.run, None)]
    if options.years is not None:
        raise ValueError(
            "duration= needs the whole series, and years= is for a list of events. Leave one out."
        )
    many = np.ndim(options.duration) == 1
    durations = list(options.duration) if many else [options.duration]
    if not durations:
        raise ValueError("duration=[] is empty; leave it out to use single time steps.")
    if many:
        require_free(data, "duration")
    timeline = _timeline_of(Exposure(data, dims, None))
    results = []
    for duration in durations:
        steps = timeline.steps_in(duration)
        if steps > timeline.ticks[-1] + 1:
            raise ValueError(f"duration={options.duration!r} is longer than the record.")
        window = Window(steps * timeline.tick, options.how == "mean")
        series = running(data, dims, sign, window)
        subject = f"{'running' if many else duration} {options.how} of {subject_of(data)}"
        series.attrs = {k: v for k, v in data.attrs.items() if k != "standard_name"}
        series.attrs["long_name"] = subject
        if many:
            series.coords["duration"] = ((), str(duration), {"long_name": "duration"})
        results.append(method(series, _run_over(steps, options.run, timeline), window))
    return results


def joined_durations(results: list[xr.Dataset], options: Windowing) -> xr.Dataset:
    if np.ndim(options.duration) != 1:
        return results[0]
    return xr.concat(
        results, "duration", data_vars="all", coords="minimal", compat="override", join="override"
    )


def running(
    data: xr.DataArray, dims: Sequence[Hashable], sign: int, window: Window
) -> xr.DataArray:
    """Each window stands at its last step, and is missing if any of its steps is."""
    exposure = Exposure(data, dims, None)
    timeline = _timeline_of(exposure)
    steps = round(window.seconds / timeline.tick)
    if not timeline.regular or abs(steps * timeline.tick / window.seconds - 1) > 0.02:
        raise ValueError(
            f"The fit is of windows of {window.seconds / 3600:g} hours, which the time steps of "
            f"these data do not make up. Pass a series with the step of the one that was fitted."
        )
    series = exposure.in_order(data.variable.transpose(exposure.dim, ...))
    run_up = running_totals.are_running_totals(series, timeline)
    if steps > 1:
        times = np.arange(len(timeline.places))
        values = series.values if series.chunks is None else series.data
        extreme = Extreme(sign, steps, window.mean, track_rows=False)
        partial = block_partials(values, times, timeline.places, len(times), extreme)
        totals = np.where(partial["count"] > 0, partial["best"] * sign, np.nan)
        series = xr.Variable(series.dims, totals)
    if run_up is not None:
        series = series.where(~run_up)
        if run_up.chunks is None and run_up.any():
            warn(_RUN_UP)
    if (np.diff(timeline.order) < 0).any():
        series = series[np.argsort(timeline.order)]
    return data.copy(deep=False, data=series.transpose(*data.dims).data)


def _timeline_of(exposure: Exposure) -> Timeline:
    if exposure.timeline is None or exposure.timeline.lists_events:
        raise ValueError(
            f"duration= needs a series with dates and regular steps, and {listed(exposure.dims)} "
            f"is none. Give it a datetime or cftime coordinate, and fill in the quiet times."
        )
    return exposure.timeline


def _run_over(steps: int, run: Any, timeline: Timeline) -> int | None:
    """Windows that share a step are of one cluster, however short the `run` that was asked for."""
    if run is None:
        return steps - 1 or None
    timed = not isinstance(run, int | float | np.integer) or isinstance(run, np.timedelta64)
    return max(steps - 1, timeline.steps_in(run, "run") if timed else whole_number("run", run, 1))
