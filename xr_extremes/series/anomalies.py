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
    """Remove the annual cycle and a smooth trend from a series.

    Both are fitted together by least squares, at each cell. Use it before a threshold method or
    :func:`tail_divergence` if the extremes of interest are those that are unusual for the time of
    year.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    harmonics
        The number of sine waves in the annual cycle, as far as the time step can show them.
    trend
        The years between the knots of the trend, a cubic spline; a shorter record gets a line. None
        removes only the mean.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The residuals, with the dimensions and units of `obj`.

    See Also
    --------
    tail_divergence : Test whether the tail of what is left has changed.
    fit_point_process : Model the annual cycle of the extremes, without removing it.

    Examples
    --------
    Synthetic temperatures, of which only the noise of 2 degrees is left:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> days = xr.date_range("2001-01-01", periods=3650)
    >>> cycle = 10 * np.sin(2 * np.pi * np.arange(3650) / 365.25)
    >>> heat = xr.DataArray(np.random.default_rng(0).normal(15 + cycle, 2), {"time": days})
    >>> round(heat.std().item(), 1), round(heat.extremes.anomalies().std().item(), 1)
    (7.4, 2.0)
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
