"""Putting the layouts in which archives deliver data into the form that methods take."""

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import PLACED_TIME, Labelled, has_usual_name, is_dates
from xr_extremes.core.checks import listed, warn
from xr_extremes.core.observations import Same
from xr_extremes.core.space.places import read
from xr_extremes.core.space.sites import HORIZONTAL_NAMES


def without_quantities(obj: Any) -> Any:
    """pint keeps units in the data, and CF in the attrs."""
    if _is_quantity(obj):
        if np.ndim(obj.magnitude):
            raise TypeError(
                f"A list with the units {obj.units} must be a DataArray, with a dimension."
            )
        return xr.DataArray(obj.magnitude, attrs={"units": f"{obj.units:~}"})
    if type(obj) is dict:
        return {key: without_quantities(value) for key, value in obj.items()}
    if not isinstance(obj, xr.DataArray | xr.Dataset) or "pint" not in sys.modules:
        return obj
    if hasattr(obj, "pint"):  # Its accessor knows its indexes too.
        arrays = [obj] if isinstance(obj, xr.DataArray) else obj.data_vars.values()
        quantified = any(each.pint.units is not None for each in (*arrays, *obj.coords.values()))
        return obj.pint.dequantify(format="~") if quantified else obj
    if isinstance(obj, xr.Dataset):
        return obj.assign({name: without_quantities(obj[name]).variable for name in obj.data_vars})
    if not _is_quantity(obj.data):
        return obj
    return obj.copy(deep=False, data=obj.data.magnitude).assign_attrs(units=f"{obj.data.units:~}")


def with_fixed_sites(obj: Same) -> Same:
    """WRF repeats its longitudes and latitudes at every time."""
    fixed = {}
    for name, coordinate in obj.coords.variables.items():
        if str(name).lower() in HORIZONTAL_NAMES and coordinate.ndim > 1:
            for dim in filter(has_usual_name, coordinate.dims):
                ends = read(coordinate.isel({dim: [0, -1]})) if coordinate.sizes[dim] else None
                if ends is not None and ends.isel({dim: 0}).equals(ends.isel({dim: 1})):
                    fixed[name] = coordinate.isel({dim: 0})
    return obj.assign_coords(fixed) if fixed else obj


def with_placed_times(obj: Same) -> Same:
    """A value belongs where its time bounds say, though its stamp may be at their end."""
    for dim in obj.dims:
        name = (obj[dim].encoding | obj[dim].attrs).get("bounds") if dim in obj.coords else None
        name = name or next(
            (key for key in (f"{dim}_bnds", f"{dim}_bounds") if _has(obj, key)), None
        )
        if not is_dates(obj.indexes.get(dim)) or name is None or PLACED_TIME in obj.coords:
            continue
        if not _has(obj, name):
            _warn_of_lost_bounds(obj.indexes[dim], dim)
            continue
        bounds = obj[name].variable.transpose(dim, ...).compute(scheduler="synchronous").values
        stamps = obj[dim].values
        if bounds.shape != (len(stamps), 2) or bounds.dtype.kind != stamps.dtype.kind:
            continue
        start, stop = np.sort(bounds, axis=1).T
        if ((start < stop) & ((stamps >= stop) | (stamps < start))).any():
            attrs = {"long_name": "middle of the time bounds"}
            return obj.assign_coords({PLACED_TIME: (dim, start + (stop - start) / 2, attrs)})
    return obj


class Forecast(NamedTuple):
    """Runs and their steps, which together are one series along `valid`."""

    valid: Hashable
    sizes: dict[Any, int]

    @classmethod
    def named_by(cls, obj: Labelled, dim: Any) -> "Forecast | None":
        """`dim` lists both dimensions, or names the coordinate of their dates."""
        wanted = set(dim) if isinstance(dim, list | tuple) else {dim}
        for name, coordinate in obj.coords.variables.items():
            dated = coordinate.ndim == 2 and coordinate.dtype.kind == "M" and name != "source_time"
            if dated and (name in wanted or set(coordinate.dims) <= wanted):
                runs = any(obj[each].dtype.kind in "Mm" for each in coordinate.dims)
                if not (runs or name == "valid_time" or set(coordinate.dims) <= wanted):
                    raise ValueError(
                        f"{name!r} has dates along {listed(coordinate.dims)}. If each station has "
                        f"its own, make a table with to_dataframe and pass it to "
                        f"xr_extremes.stations. If they are one series, list both in dim=."
                    )
                return cls(name, dict(coordinate.sizes))
        return None

    def overlaps(self, obj: Labelled) -> bool:
        """Whether several runs reach one time. Each step is then a series, as a member is."""
        dates = obj[self.valid].variable.compute(scheduler="synchronous").values
        if pd.Index(dates.ravel()).is_unique:
            return False
        runs, steps = (np.abs(np.diff(dates, axis=axis)).min() for axis in (0, 1))
        if steps < runs:
            raise ValueError(
                f"The forecasts overlap: {self.valid!r} has duplicates. Select the steps that "
                f"reach up to the next run."
            )
        return True

    def stacked(self, obj: Same) -> Same:
        series = obj.stack({"<series>": list(self.sizes)}, create_index=False)
        dates = series[self.valid].variable.compute(scheduler="synchronous")
        return series.assign_coords({self.valid: dates}).swap_dims({"<series>": self.valid})

    def unstacked(self, result: Any) -> Any:
        """For a result that has a value at each step."""
        along = isinstance(result, xr.DataArray | xr.Dataset) and self.valid in result.dims
        if not (along and set(self.sizes) <= set(result.coords)):
            return result
        series = result.swap_dims({self.valid: "<series>"})
        return series.set_index({"<series>": list(self.sizes)}).unstack("<series>")


def _is_quantity(obj: Any) -> bool:
    return type(obj).__module__.partition(".")[0] == "pint" and hasattr(obj, "magnitude")


def _has(obj: Labelled, name: Hashable) -> bool:
    return isinstance(obj, xr.Dataset) and name in obj.variables


def _warn_of_lost_bounds(dates: Any, dim: Hashable) -> None:
    """A record that starts a step after New Year and ends on it is stamped at the steps' ends."""
    if len(dates) < 3:
        return
    first, second, last = dates[[0, 1, -1]]
    ends_on_new_year = (last.month, last.day, last.hour, last.minute) == (1, 1, 0, 0)
    since_new_year = first - first.replace(month=1, day=1, hour=0, minute=0)
    if ends_on_new_year and 0.85 < since_new_year / (second - first) < 1.15:
        warn(
            f"{dim!r} seems to be stamped at the end of each step, but its bounds are not here to "
            f"say so. Pass a Dataset that has them, so that each value goes to its own block."
        )
