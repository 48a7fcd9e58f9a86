"""Labelling results: coordinates, attributes, the CRS and flags."""

import enum
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.space.sites import (
    HORIZONTAL_NAMES,
    LATITUDE,
    LONGITUDE,
    grid_mapping_attr,
    grid_mapping_name,
)
from xr_extremes.core.units import DIFFERENCE, is_difference

_REFERENCES = {"bounds", "climatology", "ancillary_variables", "cell_measures", "coordinates"}
_REFERENCES |= {"formula_terms", "grid_mapping"}
_KEPT_ENCODING = {"units", "calendar", "dtype", "_FillValue", "missing_value", "_Unsigned"}
_KEPT_ENCODING |= {"scale_factor", "add_offset", "bounds"}
DATA_UNITS = "<the data's>"


class Label(NamedTuple):
    """How a result's variable is described, and the dimensions that it has for each cell."""

    long_name: str
    units: str | None = "1"
    flags: type[enum.IntEnum | enum.IntFlag] | None = None
    core: tuple[str, ...] = ()


Labels: TypeAlias = Mapping[str, Label]
Variables: TypeAlias = dict[str, xr.Variable]


class Quantity(NamedTuple):
    """What the data measure."""

    subject: str
    units: str | None
    difference: bool = False  # Of temperatures.

    @classmethod
    def of(cls, data: xr.DataArray) -> "Quantity":
        return cls(subject_of(data), data.attrs.get("units"), is_difference(data))

    def level(self, variable: xr.Variable, what: str) -> xr.Variable:
        """Describe values on the data's scale."""
        long_name = f"{what} of {self.subject}" if self.subject else what
        return described(variable, long_name, self.units, **(DIFFERENCE if self.difference else {}))


def labelled(
    variables: Mapping[str, xr.Variable], labels: Labels, data_units: str | None = None
) -> dict[str, xr.Variable]:
    results = {}
    for name, variable in variables.items():
        long_name, units, flags, _ = labels[name]
        results[name] = described(variable, long_name, data_units if units == DATA_UNITS else units)
        if flags:
            results[name] = flagged(variable, long_name, flags)
    return results


def dims_last(variables: Mapping[str, xr.Variable], dims: Iterable[Hashable]) -> dict[str, Any]:
    """With those of `dims` that each has at the end, in that order."""
    order = (..., *dims)
    return {name: each.transpose(*order, missing_dims="ignore") for name, each in variables.items()}


def described(
    variable: xr.Variable, long_name: str, units: str | None, **attrs: Any
) -> xr.Variable:
    attrs = {"long_name": long_name} | ({} if units is None else {"units": units}) | attrs
    return xr.Variable(variable.dims, variable.data, attrs)


def flagged(
    variable: xr.Variable, long_name: str, meanings: type[enum.IntEnum | enum.IntFlag]
) -> xr.Variable:
    """A CF flag variable."""
    flags: dict[str, Any]
    if issubclass(meanings, enum.IntFlag):
        flags = {"flag_masks": np.array(list(meanings), dtype=np.int16)}
    else:
        flags = {"flag_values": np.array(list(meanings), dtype=np.int8)}
    words = " ".join(str(member.name).lower() for member in meanings)
    return described(variable, long_name, "1", **flags, flag_meanings=words)


def subject_of(data: xr.DataArray) -> str:
    """What the values are, for long names."""
    return str(data.attrs.get("long_name") or data.name or "the data")


def require_free(source: Labelled, *names: Hashable) -> None:
    if taken := [name for name in names if name in source.coords or name in source.dims]:
        raise ValueError(
            f"The result needs the name {listed(taken)}, which the input already has. "
            f"Free it first, as with rename({{{taken[0]!r}: '{taken[0]}_in'}})."
        )


def require_apart(target_dims: Iterable[Hashable], other_dims: Collection[Hashable]) -> None:
    """New sites must not be paired off with the members of a dimension of the same name."""
    if clash := [dim for dim in target_dims if dim in other_dims]:
        raise ValueError(f"at= and the data both have the dimension {clash[0]!r}; rename one.")


def with_coords_of(first: Labelled, second: Labelled) -> xr.Dataset:
    """`first`, with the coordinates that only `second` has. Merging would compute lazy ones."""
    result = first.coords.to_dataset() if isinstance(first, xr.DataArray) else first
    shared = [name for name in second.coords if name in result.variables or name in result.dims]
    return result.assign_coords(second.coords.to_dataset().drop_vars(shared).coords)


def at_targets(
    source: Labelled,
    site_dims: Collection[Hashable],
    at: Labelled,
    target_dims: Collection[Hashable],
    replaced: Collection[Hashable] = (),
) -> xr.Dataset:
    """The coordinates of a result at `at`: its own, and those of `source` that are not of sites."""
    if isinstance(source, xr.Dataset):
        require_apart(target_dims, set(source.dims) - set(site_dims))
    # Of its values, only those that place or describe the sites; `at` may be any data.
    names = {*replaced, grid_mapping_name(at)}
    if isinstance(at, xr.Dataset):
        placing = {name for name in at.data_vars if str(name).lower() in HORIZONTAL_NAMES}
        at = at.set_coords([name for name in at.data_vars if name in names | placing])
    elif at.name is not None and at.name in names and at.name not in at.coords:
        at = at.assign_coords({at.name: at.variable})
    unwanted = [name for name in at.coords if not set(at[name].dims) <= set(target_dims)]
    left = [
        name
        for name, coordinate in source.coords.items()
        if not set(site_dims).isdisjoint(coordinate.dims)
        or name in (*replaced, grid_mapping_name(source))
    ]
    return with_coords_of(
        at.coords.to_dataset().drop_vars(unwanted), source.coords.to_dataset().drop_vars(left)
    )


def build(
    variables: Mapping[str, xr.Variable],
    source: Labelled,
    new_coords: Mapping[Any, Any] | None = None,
    *,
    without: tuple[Hashable, ...] = (),
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A result with the source's CRS, and its coordinates that avoid the dimensions `without`."""
    dims = {dim for variable in variables.values() for dim in variable.dims} - set(without)
    gone = [name for name, coordinate in source.coords.items() if not set(coordinate.dims) <= dims]
    kept = source.coords.to_dataset().drop_vars(gone).copy()
    require_free(kept, *variables, *(new_coords or {}))
    require_free(xr.Dataset(coords={dim: [] for dim in dims}), *variables)
    result = kept.assign_coords(new_coords or {}).assign(variables)
    result.attrs = dict(attrs or {})
    result.encoding = {}
    _mark_coordinates(result)
    if mapping := grid_mapping_attr(source, result):
        # In the attrs it outlives arithmetic; in the encoding too it would break to_netcdf.
        for name in variables:
            result.variables[name].attrs["grid_mapping"] = mapping
    for variable in result.variables.values():
        _drop_stale_references(variable, result)
    return result


def build_array(
    name: Hashable,
    variable: xr.Variable,
    source: Labelled,
    new_coords: Mapping[Any, Any] | None = None,
    *,
    without: tuple[Hashable, ...] = (),
) -> xr.DataArray:
    array = build({"<result>": variable}, source, new_coords, without=without)["<result>"]
    if name is not None:
        require_free(array, name)
    array.name = name
    return array


def gather(results: Mapping[Hashable, Labelled], attrs: Mapping[Any, Any]) -> xr.Dataset:
    """One Dataset from each variable's result, named as xarray's polyfit does."""
    variables: dict[Hashable, xr.Variable] = {}
    coords = xr.Dataset()
    for name, result in results.items():
        if isinstance(result, xr.Dataset):
            parts = {f"{name}_{key}": array.variable for key, array in result.data_vars.items()}
            attrs = result.attrs
        else:
            parts = {name: result.variable}  # type: ignore[dict-item]
        if clash := [key for key in parts if key in variables]:
            raise ValueError(f"Two results would be called {listed(clash)}; rename a variable.")
        variables.update(parts)
        coords = with_coords_of(coords, result)
    require_free(coords, *variables)
    gathered = coords.assign(variables)
    gathered.attrs = dict(attrs)
    return gathered


def _drop_stale_references(variable: xr.Variable, result: xr.Dataset) -> None:
    """CF forbids an attribute that names a variable which the file lacks."""
    for source in (variable.attrs, variable.encoding):
        for key in _REFERENCES & set(source):
            # Words before a colon are roles, as in "area: areacella", except in a grid mapping.
            names = re.sub(":" if key == "grid_mapping" else r"\w+:", " ", str(source[key]))
            if not set(names.split()) <= set(result.variables):
                del source[key]


def _mark_coordinates(result: xr.Dataset) -> None:
    for name, coordinate in result.coords.variables.items():
        # The codecs and chunks of the file that it came from may not suit the next one.
        coordinate.encoding = {k: v for k, v in coordinate.encoding.items() if k in _KEPT_ENCODING}
        # Without CF attrs, rioxarray does not know lon and lat as the axes of a raster.
        for axis, units in ((LONGITUDE, "degrees_east"), (LATITUDE, "degrees_north")):
            unmarked = {"standard_name", "axis"}.isdisjoint(coordinate.attrs)
            if str(name).lower() in axis.names and coordinate.dims == (name,) and unmarked:
                marks = {"standard_name": axis.standard_name, "units": units}
                coordinate.attrs = marks | coordinate.attrs
