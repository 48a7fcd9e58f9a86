"""Series less their annual cycle and trend."""

import functools
from collections.abc import Hashable

import xarray as xr

from xr_extremes.core.axes import dates_along, single_dim
from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import build_array, described, subject_of
from xr_extremes.core.observations import BLOCK_ATTR, Same, each_variable, require_observations
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.core.time.years import FREQUENCY_ATTR, STRADDLES_ATTR
from xr_extremes.core.units import DIFFERENCE, is_temperature
from xr_extremes.kernels import seasonal
from xr_extremes.kernels.types import Array


def anomalies(
    obj: Same, *, harmonics: int = 3, trend: float | None = 30, dim: str | None = None
) -> Same:
    """A series less its annual cycle and a smooth trend, fitted together by least squares.

    Parameters
    ----------
    harmonics
        The number of sine waves in the annual cycle, as far as the time step can show them.
    trend
        The years between the knots of the trend, a cubic spline; a shorter record gets a line. None
        removes only the mean.
    dim
        The time dimension, if it cannot be told.
    """
    require_observations(obj)
    along = single_dim(obj, dim, "anomalies")
    if (dates := dates_along(obj, along)) is None:
        raise ValueError(f"anomalies needs dates, and {along!r} has none.")
    timeline = Timeline(dates, along)
    year = timeline.calendar.year_days * DAY
    waves = min(whole_number("harmonics", harmonics, 0), int(year / timeline.step / 2 - 0.1))
    spacing = None if trend is None else number("trend", trend, 1)
    terms = seasonal.cycle_and_trend(timeline.calendar.seconds / year, waves, spacing)
    return each_variable(obj, (along,), _remove, along, terms)


def _remove(data: xr.DataArray, dim: Hashable, terms: tuple[Array, Array]) -> xr.DataArray:
    function = functools.partial(seasonal.residuals, design=terms[0], penalty=terms[1])
    output = Output(float, {dim: data.sizes[dim]})
    rest = map_single(function, {"values": Input(data.variable, [dim])}, output, name="anomalies")
    marks = {
        key: data.attrs[key]
        for key in (BLOCK_ATTR, FREQUENCY_ATTR, STRADDLES_ATTR)
        if key in data.attrs
    }
    marks |= DIFFERENCE if is_temperature(data) else {}
    long_name = f"anomaly of {subject_of(data)}"
    rest = described(rest.transpose(*data.dims), long_name, data.attrs.get("units"), **marks)
    return build_array(data.name, rest, data)
