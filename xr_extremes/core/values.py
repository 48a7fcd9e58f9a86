"""The one place that reads an array's values as CF and its own attrs say."""

import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import warn
from xr_extremes.core.units import conversion, is_difference, stated_units
from xr_extremes.kernels.types import UNWRITTEN, Array, result_type

_FILL_ATTRS = ("_FillValue", "missing_value")
_PACKING_ATTRS = (*_FILL_ATTRS, "scale_factor", "add_offset", "_Unsigned")
_RANGE_ATTRS = ("valid_range", "valid_min", "valid_max")
# What netCDF leaves in an integer that was never written. Bytes have no such value.
_UNWRITTEN_INTEGERS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_MOST_CODES = 10  # More distinct values than this outside a valid range are data, not codes.


class _Validity(NamedTuple):
    """In the units of the unpacked values."""

    low: float = -np.inf
    high: float = np.inf
    unwritten: float = np.nan
    slack: float = 0.0  # Half a step of the packing.

    def outside(self, values: Array) -> Array:
        return (values < self.low - self.slack) | (values > self.high + self.slack)


def decoded(array: xr.DataArray, *, unwritten: bool = True) -> xr.DataArray:
    """With packing undone, and NaN for fill values and for what is outside the valid range.

    `unwritten=False` is for a kernel that knows netCDF's default fill value for floats itself.
    """
    if array.dtype.kind not in "fiub":
        raise TypeError(f"The data must be numeric, but {array.name!r} has dtype {array.dtype}.")
    array = without_nullables(array)
    attrs = dict(array.attrs)
    if "nodata" in attrs:
        attrs.setdefault("_FillValue", attrs.pop("nodata"))
    values = _unpacked(array, attrs)
    validity = _validity(array, attrs)
    if math.isfinite(validity.low) or math.isfinite(validity.high):
        validity = _plausible(validity, values, array)
    if validity != _Validity() or (unwritten and values.dtype.kind == "f"):
        mask = functools.partial(_masked, validity, result_type(values.dtype))
        if array.chunks is None:
            values = mask(values)
        else:
            values = values.map_blocks(mask, dtype=result_type(values.dtype), token="mask_invalid")
    applied = {*_PACKING_ATTRS, *_RANGE_ATTRS, "nodata"} & set(array.attrs)
    if values is array.data and not applied:
        return array
    result = array.to_dataset(name="<values>").assign({"<values>": (array.dims, values)})[
        "<values>"
    ]
    result.attrs = {key: value for key, value in array.attrs.items() if key not in applied}
    result.name = array.name
    # The packing is spent, but the pointer to the CRS is not.
    result.encoding = {key: array.encoding[key] for key in {"grid_mapping"} & set(array.encoding)}
    return result


def without_nullables(obj: Any) -> Any:
    """pandas' Float64 and Int64 become floats with NaN."""

    def plain(variable: xr.Variable) -> xr.Variable:
        return variable.copy(data=variable.data.to_numpy(float, na_value=np.nan))

    def nullable(array: Any) -> bool:
        return (
            isinstance(array.dtype, pd.api.extensions.ExtensionDtype) and array.dtype.kind in "fiu"
        )

    for name, coordinate in obj.coords.variables.items():
        if name not in obj.xindexes and nullable(coordinate):
            obj = obj.assign_coords({name: plain(coordinate)})
    if isinstance(obj, xr.DataArray):
        return obj.copy(data=plain(obj.variable).data) if nullable(obj) else obj
    changed = {name: plain(each.variable) for name, each in obj.items() if nullable(each)}
    return obj.assign(changed) if changed else obj


def in_units(
    array: xr.DataArray, units: Any, argument: str, beside: Labelled, *, difference: bool = False
) -> xr.DataArray:
    """Converted, if both sides state their units. `beside` is what it is used with."""
    stated = stated_units(array)
    if not (stated and stated_units(xr.Variable((), 0, {"units": units}))) or _inherits(
        array, beside
    ):
        return array
    if (change := conversion(stated, str(units))) is None:
        raise ValueError(
            f"{argument} has the units {stated!r}, which cannot be converted to {units!r}. Convert "
            f"it, or if the label is wrong, set it with assign_attrs(units={units!r})."
        )
    factor, shift = change
    difference = difference or is_difference(array) or is_difference(beside)
    if factor == 1 and (difference or not shift):
        return array
    values = array.data.astype(float) * factor + (0 if difference else shift)
    values = _to_digits(values, 7 if array.dtype == np.float32 else 13)
    return array.copy(deep=False, data=values).assign_attrs(units=units)


def _to_digits(values: Any, digits: int) -> Any:
    """Rounding in a conversion must not put a threshold of 0.3 in under a reading of 7.62 mm."""
    size = np.where(np.isfinite(values) & (abs(values) > 1e-100), abs(values), 1)
    scale = 10 ** (digits - np.ceil(np.log10(size)))
    return np.rint(values * scale) / scale


def _inherits(array: xr.DataArray, beside: Labelled) -> bool:
    """Arithmetic keeps attrs, so a threshold worked out from altitude still says metres."""
    if array.name not in beside.coords or stated_units(beside[array.name]) != stated_units(array):
        return False
    source = beside[array.name].variable
    if array.chunks is None and source.chunks is None:
        return not array.variable.broadcast_equals(source)
    return getattr(array.data, "name", None) != getattr(source.data, "name", None)


def _unpacked(array: xr.DataArray, attrs: dict[Any, Any]) -> Any:
    """Apply fill values and scaling that are still in the attrs, as rioxarray leaves them."""
    idle = {"scale_factor": 1, "add_offset": 0}
    packing = {key: attrs[key] for key in _PACKING_ATTRS if key in attrs}
    active = {k: v for k, v in packing.items() if np.any((v != idle.get(k)) & (v == v))}
    if not active:
        return array.data
    return xr.decode_cf(xr.Dataset({"data": (array.dims, array.data, active)}))["data"].data


def _validity(array: xr.DataArray, attrs: dict[Any, Any]) -> _Validity:
    """The attrs state it in packed units, whether or not xarray has unpacked the values since."""
    stored = array.encoding | attrs
    dtype = np.dtype(array.dtype if array.dtype.kind != "f" else stored.get("dtype", array.dtype))
    scale = float(np.squeeze(stored.get("scale_factor", 1)))
    offset = float(np.squeeze(stored.get("add_offset", 0)))
    validity = _Validity(slack=abs(scale) / 2) if dtype.kind in "iu" else _Validity()
    from_file = "source" in array.encoding or "scale_factor" in stored
    if from_file and stored.get("_FillValue") is None and dtype.str[1:] in _UNWRITTEN_INTEGERS:
        validity = validity._replace(unwritten=_UNWRITTEN_INTEGERS[dtype.str[1:]] * scale + offset)
    elif not any(key in attrs for key in _RANGE_ATTRS):
        return _Validity()
    ends = dict(
        zip(("valid_min", "valid_max"), _numbers(attrs.get("valid_range", ())), strict=False)
    )
    ends |= {key: _numbers(attrs[key])[0] for key in _RANGE_ATTRS[1:] if key in attrs}
    for key, end in ends.items():
        if str(stored.get("_Unsigned")).lower() == "true" and end.dtype.kind == "i":
            end = end.view(f"u{end.itemsize}")
        # Against CF, many files give the range of packed integers as unpacked floats.
        packed = end.dtype.kind != "f" or dtype.kind == "f"
        side = "low" if (key == "valid_min") == (scale > 0 or not packed) else "high"
        validity = validity._replace(
            **{side: float(end) * scale + offset if packed else float(end)}
        )
    return validity


def _numbers(attr: Any) -> Array:
    """GDAL and some writers give numbers as text."""
    if isinstance(attr, str):
        return np.array(re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", attr), dtype=float)
    return np.ravel(attr)


def _plausible(validity: _Validity, values: Any, array: xr.DataArray) -> _Validity:
    """A range outlives the arithmetic and the loss of packing that make it wrong."""
    stated = [array.attrs[key] for key in _RANGE_ATTRS if key in array.attrs]
    of_packed = all(_numbers(attr).dtype.str[1:] in ("i1", "u1", "i2", "u2") for attr in stated)
    name = array.name or "the data"
    if of_packed and array.dtype.kind == "f" and "dtype" not in array.encoding:
        warn(
            f"The valid_range, valid_min or valid_max of {name} seems to be of packed values, and "
            f"the packing is lost, so it is not applied. Mask invalid values yourself, and drop "
            f"that attribute."
        )
        return validity._replace(low=-np.inf, high=np.inf)
    outside = np.unique(values[validity.outside(values)]) if array.chunks is None else np.zeros(0)
    # A code is a whole number, or far from the range.
    near = (outside > validity.high) & (outside < 2 * validity.high) & (outside != outside.round())
    if len(outside) > _MOST_CODES or (near.any() and not validity.slack):
        warn(
            f"Values of {name} that look like data are outside the valid_range, valid_min or "
            f"valid_max in its attrs, and count as missing. If the data have been converted since, "
            f"correct or drop that attribute."
        )
    return validity


def _masked(validity: _Validity, dtype: Any, values: Array) -> Array:
    """The same array if all is valid, as it mostly is."""
    values = np.asarray(values, dtype)
    invalid: Any = False
    if values.size and np.fmax.reduce(values, axis=None) >= UNWRITTEN:
        invalid = values == UNWRITTEN
    if validity != _Validity():
        invalid = (
            invalid | validity.outside(values) | (abs(values - validity.unwritten) < validity.slack)
        )
    return np.where(invalid, dtype.type(np.nan), values) if np.any(invalid) else values
