"""Sites in the frame where distances are taken, and targets brought into it."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.space.sites import Sites, find_sites, metres_per_unit
from xr_extremes.core.units import conversion, parse_units, size_in, stated_units
from xr_extremes.core.values import decoded
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.pairs import separation
from xr_extremes.kernels.types import Array

Targets: TypeAlias = Labelled | Mapping[str, Any]


class Places(NamedTuple):
    """Coordinates in memory and not broadcast: degrees on the sphere, or km on the plane."""

    x: xr.Variable
    y: xr.Variable
    sizes: dict[Hashable, int]
    spherical: bool

    def positions(self) -> Array:
        """A row for each site."""
        points = positions(self.flat(self.x), self.flat(self.y), self.spherical)
        return points.reshape(-1, points.shape[-1])

    def flat(self, variable: xr.Variable) -> Array:
        return variable.set_dims(self.sizes).values.ravel()


def places_of(obj: Labelled, sites: Sites) -> Places:
    x, y = (read(decoded(axis).variable) for axis in (sites.x, sites.y))
    spherical = is_spherical(sites)
    x = x * unit_of(sites.x, sites) + prime_meridian(sites)
    y = y * unit_of(sites.y, sites)
    if spherical and (np.abs(y) > 90.001).any():
        raise ValueError(
            f"{sites.y.name!r} is taken as latitude, but reaches {float(np.abs(y).max()):g}. "
            "Check the coordinates, or name others with x= and y=."
        )
    return Places(x, y, _sizes(obj, sites), spherical)


def places_in_frame(at: Labelled, frame: Sites) -> Places:
    """The sites of `at`, in the coordinates that `frame` has."""
    names = at.variables if isinstance(at, xr.Dataset) else at.coords
    same_names = frame.x.name in names and frame.y.name in names
    sites = find_sites(at, *((str(frame.x.name), str(frame.y.name)) if same_names else ()))
    if same_names and sites.crs is None and not metres_per_unit(sites.x):
        sites = sites._replace(geographic=sites.geographic or frame.geographic)  # A raster's x, y.
    if not (sites.x.size and sites.y.size):
        raise ValueError("at has no sites; check the selection.")
    places = places_of(at, sites)
    spherical = is_spherical(frame)
    if sites.geographic and frame.geographic and _on_other_datums(sites, frame):
        return _transformed(places, sites.crs, frame.crs, spherical)
    same_kind = sites.geographic == frame.geographic and places.spherical == spherical
    same_crs = sites.crs is None or frame.crs is None or sites.crs == frame.crs
    if not ((sites.geographic and frame.geographic) or (same_kind and same_crs)):
        return _transformed(places, _crs_of(sites, "at"), _crs_of(frame, "the data"), spherical)
    if spherical or all(each.crs is not None or metres_per_unit(each.x) for each in (sites, frame)):
        return places
    # One has no unit, so both are taken as they are.
    factor = unit_of(frame.x, frame) / unit_of(sites.x, sites)
    return places._replace(x=places.x * factor, y=places.y * factor)


def _transformed(places: Places, source: Any, target: Any, spherical: bool) -> Places:
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    east, north = (places.flat(axis) / _km_per_crs_unit(source) for axis in (places.x, places.y))
    moved = np.reshape(transformer.transform(east, north), (2, *places.sizes.values()))
    moved = np.where(np.isfinite(moved), moved, np.nan) * _km_per_crs_unit(target)
    x, y = (xr.Variable(tuple(places.sizes), axis) for axis in moved)
    return Places(x, y, places.sizes, spherical)


def native_coordinates(places: Places, frame: Sites) -> dict[Hashable, xr.Variable]:
    """Under the names and in the units that `frame` has."""
    x = (places.x - prime_meridian(frame)) / unit_of(frame.x, frame)
    return {frame.x.name: x, frame.y.name: places.y / unit_of(frame.y, frame)}


def as_labelled(at: Targets, argument: str = "at") -> Labelled:
    """A mapping's lists run along the dimension ``point``, or if there is one, along its name."""
    if isinstance(at, xr.DataArray | xr.Dataset):
        return at
    if not isinstance(at, Mapping):
        raise TypeError(f"{argument} must be an xarray object or a dict, not {type(at).__name__}.")
    given: dict[Any, Any] = {**at}
    lists = [k for k, v in given.items() if not isinstance(v, xr.DataArray) and np.ndim(v)]
    dim = lists[0] if len(lists) == 1 else "point"
    if len(sizes := {len(given[name]) for name in lists}) > 1:
        raise ValueError(f"The lists in {argument} have different lengths: {sorted(sizes)}.")
    plain = [name for name, value in given.items() if lists and not isinstance(value, xr.DataArray)]
    spread = {name: (dim, np.full(max(sizes), given[name])) for name in plain}
    return xr.Dataset({**given, **spread}).set_coords(list(given))


def look_up(obj: Labelled, name: Hashable, argument: str, where: str) -> xr.DataArray:
    """A numeric coordinate, variable, or the array itself, by name. Dates become years."""
    names = [*obj.coords, *(obj.data_vars if isinstance(obj, xr.Dataset) else [obj.name])]
    if name not in names:
        raise ValueError(
            f"{argument} names {name!r}, which {where} must have; there are {listed(names)}."
        )
    values = obj if isinstance(obj, xr.DataArray) and name not in obj.coords else obj[name]
    if values.dtype.kind == "M" or isinstance(obj.indexes.get(name), xr.CFTimeIndex):
        return values.dt.decimal_year.rename(name)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{argument} names {name!r}, which is not numeric but {values.dtype}.")
    return decoded(values)


def look_up_like(
    at: Labelled, name: Hashable, fitted: Labelled, argument: str, where: str
) -> xr.DataArray:
    """As `look_up`, for a property that the `fitted` sites may have in other units."""
    values = look_up(at, name, argument, where)
    asked, known = (stated_units(each) for each in (values, fitted.coords.get(name, values)))
    if asked and known and _differ(asked, known):
        raise ValueError(
            f"{name!r} is in {values.attrs['units']} in {where}, but in "
            f"{fitted[name].attrs['units']} at the sites. Convert it."
        )
    return values


def is_lazy(at: Labelled) -> bool:
    arrays = [at] if isinstance(at, xr.DataArray) else at.data_vars.values()
    return any(array.chunks is not None for array in arrays)


def read(coordinate: xr.Variable) -> xr.Variable:
    """A coordinate in memory. Reading one needs no scheduler, unless a cluster holds it."""
    coordinate = coordinate.to_base_variable()
    if coordinate.chunks is not None:
        from distributed import futures_of

        scheduler = None if futures_of(coordinate.data) else "synchronous"
        coordinate = coordinate.compute(scheduler=scheduler)
    return xr.Variable(coordinate.dims, coordinate.values.astype(float))


def unit_of(axis: xr.DataArray, sites: Sites) -> float:
    """Of one of the sites' coordinates: in degrees on the sphere, or else in km."""
    spherical = is_spherical(sites)
    stated = stated_units(axis)
    if spherical and stated and stated.lower().startswith("deg"):
        return -1.0 if re.search(r"[ _](w|west|s|south)$", stated.lower()) else 1.0
    if (size := size_in(axis, "degrees" if spherical else "km")) is not None:
        return size
    # A geostationary satellite's grid is in the angles at which it scans.
    angle = size_in(axis, "radians") if sites.crs is not None else None
    if angle and (height := sites.crs.to_cf().get("perspective_point_height")):
        return angle * height / 1000
    if stated:
        kind = "an angle, such as 'degrees'" if spherical else "a length, such as 'm'"
        raise ValueError(
            f"The coordinate {axis.name!r} has the units {stated!r}, which are not known as "
            f"{kind}. Convert it, and state its new units in its attrs."
        )
    if sites.crs is None or (spherical and not _is_axis_of_crs(sites)):
        return 1.0
    size = sites.crs.axis_info[0].unit_conversion_factor
    return round(math.degrees(size), 12) if spherical else _km_per_crs_unit(sites.crs)


def is_spherical(sites: Sites) -> bool:
    """A rotated pole keeps great-circle distances, so its own degrees serve."""
    rotated = sites.x.attrs.get("standard_name") == "grid_longitude"
    rotated = rotated or str(sites.x.name).lower() == "rlon"
    if sites.crs is None:
        return sites.geographic or rotated or size_in(sites.x, "degrees") is not None
    return sites.geographic or rotated or sites.crs.is_geographic


def _is_axis_of_crs(sites: Sites) -> bool:
    """Longitudes beside a projected or rotated grid are not of its CRS."""
    return sites.crs is not None and sites.crs.is_geographic and not sites.crs.is_derived


def prime_meridian(sites: Sites) -> float:
    meridian = sites.crs.prime_meridian if _is_axis_of_crs(sites) else None
    return math.degrees(meridian.longitude * meridian.unit_conversion_factor) if meridian else 0.0


def _on_other_datums(*both: Sites) -> bool:
    """Only where both count degrees from Greenwich, as their places do."""
    plain = all(
        _is_axis_of_crs(sites)
        and not prime_meridian(sites)
        and "degree" in sites.crs.axis_info[0].unit_name.lower()
        for sites in both
    )
    return plain and both[0].crs.datum != both[1].crs.datum


def _differ(asked: str, known: str) -> bool:
    """Labels such as "m a.s.l." are free text. A temperature may be an anomaly, in K or degC."""
    if not (parse_units(asked) and parse_units(known)):
        return False
    change = conversion(asked, known)
    return change is None or change[0] != 1


def _km_per_crs_unit(crs: Any) -> float:
    """1 for degrees, which stay as they are."""
    return crs.axis_info[0].unit_conversion_factor / 1000 if crs.is_projected else 1.0


def _sizes(obj: Labelled, sites: Sites) -> dict[Hashable, int]:
    """In the order of the object's own data."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else obj.data_vars.values()
    order = next((array.dims for array in arrays if set(sites.dims) <= set(array.dims)), sites.dims)
    return {dim: obj.sizes[dim] for dim in order if dim in sites.dims}


def _crs_of(sites: Sites, owner: str) -> Any:
    import pyproj

    if sites.geographic:
        return pyproj.CRS(4326)
    if sites.crs is None:
        raise ValueError(
            f"The data and at= have different kinds of coordinates, and {sites.x.name!r} and "
            f"{sites.y.name!r} of {owner} have no CRS. Give them one with rio.write_crs."
        )
    return sites.crs


def reference_site(
    data: Labelled, sites: Sites, places: Places, given: Any, argument: str = "reference"
) -> int:
    """By its label, by labels along its dimensions, or as the nearest to a position."""
    reference = given
    sizes = places.sizes
    position = places.positions()
    if not isinstance(reference, Mapping | xr.DataArray):
        if len(sizes) > 1:
            names = sites.x.name, sites.y.name
            raise TypeError(
                f"{argument}={reference!r}: on a grid give a position, as "
                f"{dict.fromkeys(names, 0)}."
            )
        reference = dict.fromkeys(sizes, reference)
    by_label = isinstance(reference, dict) and set(reference) == set(sizes)
    if by_label and sites.x.name not in reference:
        numbers = np.arange(len(position)).reshape(*sizes.values())
        labelled = xr.DataArray(numbers, {dim: data[dim].values for dim in sizes}, tuple(sizes))
        try:
            return int(labelled.sel(reference).item())
        except (KeyError, ValueError, TypeError) as error:
            raise ValueError(f"{argument}={given!r} is not the label of one site.") from error
    wanted = places_in_frame(as_labelled(reference, argument), sites).positions()
    if len(wanted) != 1 or not np.isfinite(wanted).all():
        raise ValueError(f"{argument} must be one site with coordinates, not {len(wanted)}.")
    return int(np.nanargmin(separation(position, wanted[0])))
