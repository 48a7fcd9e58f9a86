"""Return levels and return periods."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build_array, described, require_free, with_coords_of
from xr_extremes.core.observations import aligned, for_variable
from xr_extremes.fits.reading import cell_dims, each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.laws import MODELS, Cells, law_of

Numbers: TypeAlias = float | Sequence[float] | Array | xr.DataArray


def return_level(fit: xr.Dataset, period: Numbers) -> Any:
    """The level that a year's extreme passes with probability 1/period.

    With b blocks a year, it is the z that solves G(z)^b = 1 - 1/period. For a GPD or a
    tail index it is the level passed once in `period` years on average, and NaN where that is below
    the threshold. A fit with covariates gives the level of each time's climate.

    Parameters
    ----------
    period
        Years, over 1 for a GEV. A list adds a ``period`` dimension; a DataArray broadcasts.

    Returns
    -------
    DataArray
        Or for the fit of a Dataset, a Dataset with the original names.
    """

    def levels(own: xr.Dataset, _: Hashable) -> xr.DataArray:
        periods, source = periods_for(own, period)
        inputs = {"given": Input(periods)} | law_of(own).inputs(own)
        level = map_cells(
            functools.partial(_apply, law_of(own).level),
            inputs,
            {"level": Output()},
            name="return_level",
        )["level"]
        level = layout.as_level(new_dims_first(level, own), own, "return level")
        return build_array("return_level", level, source)

    return each_fit(fit, levels, MODELS)


def return_period(fit: xr.Dataset, value: Numbers | xr.Dataset) -> Any:
    """The return period of a value, in years: the inverse of `return_level`.

    It is infinite past the end of a bounded tail.

    Parameters
    ----------
    value
        In the data's units. A list adds a ``value`` dimension; a DataArray, such as the maxima
        themselves, broadcasts; a Dataset gives each variable its own.
    """

    def periods(own: xr.Dataset, name: Hashable) -> xr.DataArray:
        attrs = layout.as_level(xr.Variable((), 0), own, "value").attrs
        values, source = argument_for(own, "value", for_variable(value, name, "value"), attrs)
        inputs = {"given": Input(values)} | law_of(own).inputs(source)
        years = map_cells(
            functools.partial(_apply, law_of(own).period),
            inputs,
            {"period": Output()},
            name="return_period",
        )["period"]
        years = described(new_dims_first(years, own), "return period", "years")
        return build_array("return_period", years, source)

    return each_fit(fit, periods, MODELS)


def periods_for(fit: xr.Dataset, period: Numbers) -> tuple[xr.Variable, xr.Dataset]:
    """The checked periods, and the fit with their coordinates."""
    if isinstance(period, xr.DataArray):
        period = aligned(period, fit, "period")
    periods, source = argument_for(
        fit, "period", period, {"long_name": "return period", "units": "years"}
    )
    if periods.chunks is None:
        bad = (periods.values <= (least := law_of(fit).shortest_period)) | np.isinf(periods.values)
        if (bad := bad | (np.isnan(periods.values) & (not isinstance(period, xr.DataArray)))).any():
            raise ValueError(
                f"period={periods.values[bad][0]} must be a finite number of years over {least:g}."
                + " A year's extreme passes the level with probability 1/period." * (least == 1)
            )
    return periods, source


def new_dims_first(variable: xr.Variable, fit: xr.Dataset) -> xr.Variable:
    return variable.transpose(..., *cell_dims(fit), missing_dims="ignore")


def argument_for(
    fit: xr.Dataset, name: str, given: Any, attrs: dict[Any, Any]
) -> tuple[xr.Variable, xr.Dataset]:
    if isinstance(given, xr.DataArray):
        chosen = {
            dim: fit[dim].variable
            for dim in given.indexes
            if dim in fit.coords and not fit[dim].ndim
        }
        given = given.sel(chosen)
        fit = aligned(fit, given, "The fit")
        return given.variable, with_coords_of(fit, given)
    numbers = np.asarray(given)
    if numbers.dtype.kind not in "fiu" or numbers.ndim > 1 or not numbers.size:
        raise TypeError(f"{name}={given!r} must be a number, a list of numbers or a DataArray.")
    require_free(fit, name)
    variable = xr.Variable((name,) * numbers.ndim, numbers, attrs)
    return variable, fit.assign_coords({name: variable})


def _apply(function: Callable[[Cells, Array], Array], given: Array, **cells: Array) -> list[Array]:
    return [function(cells, given.astype(float))]
