"""Series less their annual cycle and trend."""

import functools

import xarray as xr

from xr_extremes.core.axes import dates_along, single_dim
from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import (
    build_array,
    described,
    subject_of,
)
from xr_extremes.core.observations import (
    Same,
    each_variable,
    require_observations,
)
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.timeline import Timeline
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
    terms = seasonal.cycle_and_trend(
        timeline.calendar.seconds / year,
        waves,
        None if trend is None else number("trend", trend, 1),
    )

    def remove(data: xr.DataArray) -> xr.DataArray:
        inputs, outputs = (
            {"values": Input(data.variable, [along])},
            {"rest": Output(float, {along: len(dates)})},
        )
        rest = map_cells(functools.partial(_residuals, *terms), inputs, outputs, name="anomalies")[
            "rest"
        ]
        marks = {
            key: value for key, value in data.attrs.items() if str(key).startswith("extremes_")
        }
        rest = described(
            rest.transpose(*data.dims),
            f"anomaly of {subject_of(data)}",
            data.attrs.get("units"),
            **marks,
        )  # type: ignore[misc]
        return build_array(data.name, rest, data)

    return each_variable(obj, (along,), remove)


def _residuals(design: Array, penalty: Array, values: Array) -> list[Array]:
    return [seasonal.residuals(values, design, penalty)]
