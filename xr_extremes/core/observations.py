"""Observations as users hold them: a DataArray, or each fitting variable of a Dataset."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xr_extremes.core.axes import RANK, Dims, Labelled, is_short_step, sample_dims
from xr_extremes.core.checks import listed, number, one_of, warn
from xr_extremes.core.labels import gather
from xr_extremes.core.space.sites import HORIZONTAL_NAMES
from xr_extremes.core.values import decoded, in_units

Same = TypeVar("Same", xr.DataArray, xr.Dataset)
BLOCK_ATTR = "extremes_block"
RANK_LONG_NAME = "rank within the block"


def require_observations(obj: Any, argument: str = "The input") -> None:
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"{argument} must be an xarray DataArray or Dataset, not {type(obj).__name__}. "
            "For a pandas table see xr_extremes.stations."
        )
    if isinstance(obj, xr.Dataset) and "extremes_model" in obj.attrs:
        raise TypeError(f"{argument} is a fit, where observations are needed.")


def require_unranked(obj: Labelled) -> None:
    """A block's lesser storms are not its maximum, whether fitted apart or pooled."""
    message = (
        "The data have a 'rank', and only the first rank holds block extremes. Fit all ranks with "
        "fit_largest, or select the first."
    )
    if has_all_storms(obj) and (obj[RANK] > 1).any():
        raise ValueError(message)
    if obj.sizes.get(RANK, 0) > 1 and not has_all_storms(obj):  # The name may mean something else.
        warn(message)


def has_all_storms(obj: Labelled) -> bool:
    """Whether its ranks are from `block_largest`, so that a block which ends early had no more."""
    return RANK in obj.coords and obj[RANK].attrs.get("long_name") == RANK_LONG_NAME


def each_variable(
    obj: Labelled,
    dims: Sequence[Hashable],
    method: Callable[..., Any],
    *arguments: Any,
    unwritten: bool = True,
) -> Any:
    """Run a method on a DataArray, or on each variable of a Dataset and gather the results."""
    if isinstance(obj, xr.DataArray):
        return method(decoded(obj, unwritten=unwritten), *arguments)
    results = {
        name: method(decoded(data, unwritten=unwritten), *arguments)
        for name, data in variables_of(obj, dims).items()
    }
    return gather(results, obj.attrs)


def each_sample(obj: Any, dim: Dims, method: Callable[..., Any], *arguments: Any) -> Any:
    """As `each_variable`, from what a user passed. The method gets the sample's dims too."""
    require_observations(obj)
    require_unranked(obj)
    dims = sample_dims(obj, dim)
    return each_variable(obj, dims, method, dims, *arguments)


def variables_of(dataset: xr.Dataset, dims: Sequence[Hashable]) -> dict[Hashable, xr.DataArray]:
    """The numeric variables that have the sample. Those without it become their coordinates."""
    _require_not_ragged(dataset, dims)
    bounds = bounds_names(dataset)
    arrays = {name: array for name, array in dataset.data_vars.items() if name not in bounds}
    static = [name for name, array in arrays.items() if set(dims).isdisjoint(array.dims)]
    dataset = dataset.set_coords(static)
    chosen = [
        name
        for name, array in arrays.items()
        if set(dims) <= set(array.dims)
        and array.dtype.kind in "fiu"
        and "flag_meanings" not in array.attrs
    ]
    if not chosen:
        raise ValueError(
            f"No numeric variable has the dimension {listed(dims)}; there are {listed(arrays)}."
        )
    return {name: dataset[name] for name in chosen}


def _require_not_ragged(dataset: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """CF's ragged arrays hold all stations' series end to end."""
    for name, variable in dataset.variables.items():
        counts = variable.attrs.get("sample_dimension") in dims and variable.size > 1
        if counts or ("instance_dimension" in variable.attrs and set(variable.dims) & set(dims)):
            raise ValueError(
                f"{name!r} says that {listed(dims)} holds several stations' series. Make a table "
                f"with columns for station, time and value, and pass it to xr_extremes.stations."
            )


def bounds_names(dataset: xr.Dataset) -> set[Hashable]:
    pointed: Iterable[Any] = (
        source.get(key)
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
    )
    named = (name for name in dataset.variables if str(name).endswith(("_bnds", "_bounds")))
    return {name for name in pointed if isinstance(name, str)} | set(named)


def tail_sign(data: xr.DataArray, tail: str | None) -> int:
    if tail is None and data.attrs.get(BLOCK_ATTR) == "minima":
        raise ValueError(
            "These data came from block_minima, so say which tail is meant: tail='lower', "
            "or tail='upper' if you have negated them."
        )
    return 1 if tail is None or one_of("tail", tail, ("upper", "lower")) == "upper" else -1


def upper_level(quantile: float, sign: int) -> float:
    """A quantile in the data's sign, as one of the upper tail that kernels see."""
    level = quantile if sign > 0 else 1 - quantile
    if level < 0.5:
        raise ValueError(
            f"quantile={quantile:g} is not in the {'upper' if sign > 0 else 'lower'} tail. A "
            f"lower tail takes tail='lower' and a low quantile, such as 0.02."
        )
    return level


def for_variable(option: Any, name: Hashable, argument: str) -> Any:
    """An option's value for one variable: a Dataset gives each variable its own."""
    if not isinstance(option, xr.Dataset):
        return option
    if name not in option.data_vars:
        raise ValueError(f"{argument} has no variable {name!r}; it has {listed(option.data_vars)}.")
    return option[name]


def aligned(other: Same, to: Labelled, argument: str) -> Same:
    """`other` at the labels of `to`. It may have more, in any order, but none may be missing."""
    for dim in other.dims:
        if dim not in to.dims and dim not in to.coords:
            continue
        if dim not in other.indexes or dim not in to.coords:
            if to.sizes.get(dim, other.sizes[dim]) != other.sizes[dim]:
                raise ValueError(
                    f"{argument} has {other.sizes[dim]} values along {dim!r}, "
                    f"where {to.sizes[dim]} are needed."
                )
            _require_same_labels(other, to, dim, argument)
        elif not other.indexes[dim].equals(to.indexes.get(dim)):
            try:
                other = other.sel({dim: to[dim].variable})
            except (KeyError, ValueError, TypeError) as error:
                raise ValueError(
                    f"{argument} lacks some of the labels along {dim!r}. "
                    "Select the same sites and times in both."
                ) from error
    _require_same_places(other, to, argument)
    return other


def _require_same_places(other: Labelled, to: Labelled, argument: str) -> None:
    """Equal labels, or none, do not make two sets of sites the same."""
    for name in set(other.coords) & set(to.coords):
        one = other[name].variable.to_base_variable()
        two = to[name].variable.to_base_variable()
        if (
            str(name).lower() in HORIZONTAL_NAMES
            and one.ndim
            and dict(one.sizes) == dict(two.sizes)
            and one.dtype.kind == two.dtype.kind == "f"
            and one.chunks is two.chunks is None
        ):
            gap = abs(one - two)
            # The slack is for float32 copies, and for longitudes in the other convention.
            if (np.minimum(gap, abs(gap - 360)) > 1e-3 + 1e-6 * abs(one)).any():
                raise ValueError(
                    f"{argument} is at other places: its {name!r} differs. Use the same sites, in "
                    "one order or with labels."
                )


def _require_same_labels(other: Labelled, to: Labelled, dim: Hashable, argument: str) -> None:
    """A dimension with no index is matched by position, which its coordinates must bear out."""
    for name in set(other.coords) & set(to.coords):
        one = other[name].variable
        two = to[name].variable
        if one.dims == two.dims == (dim,) and one.chunks is None and two.chunks is None:
            numeric = one.dtype.kind == two.dtype.kind == "f"
            same = np.allclose(one, two, rtol=1e-6, equal_nan=True) if numeric else one.equals(two)
            if not same:
                raise ValueError(
                    f"{argument} has other values of {name!r}, and {dim!r} has no labels to match "
                    f"by. Put both in one order, or give {dim!r} labels."
                )


def number_or_map(
    option: Any, data: xr.DataArray, dims: Sequence[Hashable], argument: str, low: float = -np.inf
) -> xr.Variable:
    """An option in the data's units: one number, at least `low`, or one for each cell."""
    if isinstance(option, xr.DataArray | xr.Dataset):
        option = decoded(for_variable(option, data.name, argument))
        step = argument == "resolution"
        option = in_units(option, data.attrs.get("units"), argument, data, difference=step)
        return per_cell(option, data, [dim for dim in data.dims if dim not in dims], argument)
    return xr.Variable((), number(argument, option, low, closed=True))


def resolution_of(resolution: Any, data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Variable:
    """The step that the values were rounded to; NaN to find it from their ties."""
    if resolution is None:
        return xr.Variable((), np.nan)
    return number_or_map(resolution, data, dims, "resolution", 0)


def per_cell(
    option: Any, data: Labelled, allowed: Sequence[Hashable], argument: str, name: Hashable = None
) -> xr.Variable:
    """A DataArray option, lined up with the data and limited to the `allowed` dimensions."""
    option = for_variable(option, data.name if isinstance(data, xr.DataArray) else name, argument)
    if not isinstance(option, xr.DataArray):
        raise TypeError(f"{argument} must be a DataArray, not {type(option).__name__}.")
    option = aligned(decoded(option) if option.dtype.kind in "fiu" else option, data, argument)
    if extra := [dim for dim in option.dims if dim not in allowed]:
        cycle = argument == "threshold" and any(map(is_short_step, extra))
        rule = f"may vary along {listed(allowed)}" if allowed else "must be one value"
        remedy = " For a seasonal cycle, fit anomalies, or one season with season=." * cycle
        raise ValueError(f"{argument} {rule}, but has {listed(extra)}.{remedy}")
    return option.variable
