"""Where the sites are: found from CF attributes, then from exact usual names."""

import contextlib
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.units import size_in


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
    return size_in(coordinate, "m")


def grid_mapping_name(obj: Labelled, coordinate: Hashable = None) -> Hashable | None:
    """The variable that holds the CRS, of this `coordinate` if there are several.

    Many operations drop the pointer to it, so look too.
    """
    variables = _variables(obj)
    if mappings := {k: v for k, v in _grid_mappings(obj).items() if k in variables}:
        named = (name for name in mappings if coordinate in mappings[name])
        # Rasters are drawn on the mapping of their axes.
        of_axes = (name for name in mappings if set(mappings[name]) & set(map(str, obj.dims)))
        return next(named, next(of_axes, next(iter(mappings))))
    marked = [name for name, variable in variables.items() if is_grid_mapping(variable)]
    return marked[0] if len(marked) == 1 else None


def grid_mapping_attr(source: Labelled, result: xr.Dataset) -> str | None:
    """What points from a result's variables to the CRSs of `source` that it has kept."""
    mappings = _grid_mappings(source)
    if len(mappings) > 1 and all({k, *v} <= set(result.coords) for k, v in mappings.items()):
        return " ".join(f"{name}: {' '.join(mappings[name])}" for name in mappings)
    return str(name) if (name := grid_mapping_name(source)) in result.coords else None


def _grid_mappings(obj: Labelled) -> dict[str, list[str]]:
    """From "crs", or CF's longer form "osgb: x y wgs: lat lon", with each one's coordinates."""
    for array in obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]:
        if pointer := array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping"):
            first, *rest = re.split(r"([^\s:]+)\s*:", str(pointer))
            pairs = zip(rest[::2], rest[1::2], strict=True)
            return {name: names.split() for name, names in pairs} or {first.strip(): []}
    return {}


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
    mapping = grid_mapping_name(obj, x)
    crs = None if mapping is None else _crs(obj[mapping].attrs, obj[x])
    marked = all(
        _has_attrs_of(variables[name], axis) or _is_named_as(name, variables[name], axis)
        for name, axis in ((x, LONGITUDE), (y, LATITUDE))
    )
    # A rotated pole is a geographic CRS too, but its coordinates are not the Earth's.
    plain_degrees = crs is not None and crs.is_geographic and not crs.is_derived
    return Sites(obj[x], obj[y], marked or plain_degrees, crs)


def _crs(attrs: dict[Any, Any], x: xr.DataArray) -> Any:
    import pyproj

    # CF gives the false origin in the units of x, and pyproj takes it as metres.
    origin = {"false_easting", "false_northing"} & set(attrs)
    metres = metres_per_unit(x) or 1
    with contextlib.suppress(pyproj.exceptions.CRSError, KeyError):
        return pyproj.CRS.from_cf(attrs | {key: attrs[key] * metres for key in origin})
    return None
