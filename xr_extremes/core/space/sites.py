"""Where the sites are: found from CF attributes, then from exact usual names."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed


class Axis(NamedTuple):
    """The marks of one horizontal coordinate."""

    standard_name: str
    units: frozenset[str]
    names: frozenset[str]
    axis: str


def _degrees(point: str) -> frozenset[str]:
    ends = (f"_{point}", f"_{point[0]}", point[0])
    return frozenset(f"{word}{end}" for word in ("degree", "degrees") for end in ends)


LONGITUDE = Axis(
    "longitude", _degrees("east"), frozenset({"lon", "longitude", "long", "nav_lon", "xlong"}), "X"
)
LATITUDE = Axis(
    "latitude", _degrees("north"), frozenset({"lat", "latitude", "nav_lat", "xlat"}), "Y"
)
_EASTING = Axis("projection_x_coordinate", frozenset(), frozenset({"x", "easting", "rlon"}), "X")
_NORTHING = Axis("projection_y_coordinate", frozenset(), frozenset({"y", "northing", "rlat"}), "Y")
HORIZONTAL_NAMES = LONGITUDE.names | LATITUDE.names | _EASTING.names | _NORTHING.names
_METRES = {"m": 1, "meter": 1, "km": 1000, "kilometer": 1000, "ft": 0.3048, "feet": 0.3048}


class Sites(NamedTuple):
    x: xr.DataArray
    y: xr.DataArray
    geographic: bool  # x and y are longitude and latitude.
    crs: Any  # A pyproj.CRS, or None.

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return tuple(dict.fromkeys((*self.y.dims, *self.x.dims)))

    @property
    def is_grid(self) -> bool:
        return len(self.dims) == 2


def find_sites(obj: Labelled, x: str | None = None, y: str | None = None) -> Sites:
    if sites := sites_if_any(obj, x, y):
        return sites
    raise ValueError(
        f"Found no longitude and latitude, or x and y, among {listed(_variables(obj))}. "
        "Name them with x= and y=."
    )


def site_dims(
    data: xr.DataArray, sample: Sequence[Hashable], x: str | None, y: str | None
) -> tuple[Hashable, ...]:
    """The dimensions of the sites, for methods that need not know where they are."""
    others = [dim for dim in data.dims if dim not in (*sample, "replicate", "duration")]
    if sites := sites_if_any(data, x, y):
        return tuple(dim for dim in others if dim in sites.dims)
    if len(others) <= 1:
        return tuple(others)
    if len(named := [dim for dim in others if str(dim).lower() in HORIZONTAL_NAMES]) == 2:
        return tuple(named)
    raise ValueError(
        f"Cannot tell which of {listed(others)} run over sites. "
        "Name their coordinates with x= and y=."
    )


def sites_if_any(obj: Labelled, x: str | None = None, y: str | None = None) -> Sites | None:
    variables = _variables(obj)
    if x is not None or y is not None:
        if x not in variables or y not in variables:
            raise ValueError(f"x={x!r} and y={y!r} must both be among {listed(variables)}.")
        return _sites(obj, x, y)
    for pair in ((LONGITUDE, LATITUDE), (_EASTING, _NORTHING)):
        matches = [_matches(variables, axis) for axis in pair]
        if not all(matches):
            continue
        if len(matches[0]) > 1 or len(matches[1]) > 1:
            raise ValueError(
                f"Cannot tell which coordinates place the sites: x could be {listed(matches[0])} "
                f"and y could be {listed(matches[1])}. Name them with x= and y=."
            )
        return _sites(obj, matches[0][0], matches[1][0])
    return None


def metres_per_unit(coordinate: xr.DataArray) -> float | None:
    """From the coordinate's own units, if they are a length."""
    units = str(coordinate.attrs.get("units", "")).lower().removesuffix("s").replace("tre", "ter")
    return _METRES.get(units)


def grid_mapping_name(obj: Labelled) -> Hashable | None:
    """The variable that holds the CRS. Many operations drop the pointer to it, so look too."""
    variables = _variables(obj)
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    for array in arrays:
        pointer = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping"))
        if (name := pointer.partition(":")[0]) in variables:
            return name
    marked = [name for name, variable in variables.items() if is_grid_mapping(variable)]
    return marked[0] if len(marked) == 1 else None


def is_grid_mapping(variable: xr.Variable) -> bool:
    return not {"grid_mapping_name", "crs_wkt", "spatial_ref"}.isdisjoint(variable.attrs)


def _variables(obj: Labelled) -> dict[Hashable, xr.Variable]:
    return dict(obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables)


def _matches(variables: dict[Hashable, xr.Variable], axis: Axis) -> list[Hashable]:
    bounds = {v.attrs.get("bounds") or v.encoding.get("bounds") for v in variables.values()}
    numeric = {k: v for k, v in variables.items() if v.dtype.kind in "fiu" and k not in bounds}
    by_attrs = [name for name, variable in numeric.items() if _has_attrs_of(variable, axis)]
    if not by_attrs and not axis.units:
        by_attrs = [k for k, v in numeric.items() if v.attrs.get("axis") == axis.axis]
    return by_attrs or [name for name in numeric if _is_named_as(name, numeric[name], axis)]


def _has_attrs_of(variable: xr.Variable, axis: Axis) -> bool:
    if "standard_name" in variable.attrs:
        return str(variable.attrs["standard_name"]) == axis.standard_name
    return str(variable.attrs.get("units")).lower() in axis.units


def _is_named_as(name: Hashable, variable: xr.Variable, axis: Axis) -> bool:
    rotated = axis.units and str(variable.attrs.get("standard_name")).startswith("grid_")
    return str(name).lower() in axis.names and not rotated


def _sites(obj: Labelled, x: Hashable, y: Hashable) -> Sites:
    variables = _variables(obj)
    crs = _crs(obj)
    marked = all(
        _has_attrs_of(variables[name], axis) or _is_named_as(name, variables[name], axis)
        for name, axis in ((x, LONGITUDE), (y, LATITUDE))
    )
    # A rotated pole is a geographic CRS too, but its coordinates are not the Earth's.
    plain_degrees = crs is not None and crs.is_geographic and not crs.is_derived
    return Sites(obj[x], obj[y], marked or plain_degrees, crs)


def _crs(obj: Labelled) -> Any:
    if (name := grid_mapping_name(obj)) is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_cf(obj[name].attrs)
    except (pyproj.exceptions.CRSError, KeyError):
        return None
