"""What every public function does to its arguments on the way in, and to its result."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import xarray as xr

from xr_extremes.core.chunks.one_pass import read_in_one_pass
from xr_extremes.core.layouts import (
    Forecast,
    with_fixed_sites,
    with_placed_times,
    without_quantities,
)
from xr_extremes.core.values import without_nullables
from xr_extremes.fits.settings import fitted_along, is_fit

Function = TypeVar("Function", bound=Callable[..., Any])


def public(function: Function) -> Function:
    """The function for objects as users hold them: quantities, forecasts and trees."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if arguments and isinstance(arguments[0], xr.DataTree):
            return _node_by_node(call, arguments, options)
        if arguments and _is_empty_node(arguments[0]):
            return xr.Dataset(attrs=arguments[0].attrs)
        admitted = [_admitted(argument) for argument in arguments]
        options = {name: _admitted(option) for name, option in options.items()}
        return _with_own_tasks(_on_forecasts(function, admitted, options))

    call.__module__ = "xr_extremes"  # Where pickle finds it.
    return call  # type: ignore[return-value]


def _admitted(argument: Any) -> Any:
    argument = without_quantities(argument)
    if isinstance(argument, xr.Dataset) and type(argument) is not xr.Dataset:
        argument = argument.copy()  # A tree's view of its node cannot be changed.
    if isinstance(argument, xr.DataArray | xr.Dataset) and not is_fit(argument):
        return with_placed_times(with_fixed_sites(without_nullables(argument)))  # type: ignore[type-var]
    return argument


def _on_forecasts(function: Any, arguments: list[Any], options: dict[str, Any]) -> Any:
    """Runs and steps that `dim` or a fit's sample names become one dated dimension."""
    everything = [*arguments, *options.values()]
    fitted = (fitted_along(argument) for argument in everything if is_fit(argument))
    dim = options.get("dim") or next(fitted, None)
    arrays = [each for each in everything if isinstance(each, xr.DataArray | xr.Dataset)]
    data = next((each for each in arrays if not is_fit(each)), None)
    forecast = Forecast.named_by(data, dim) if dim and data is not None else None
    if forecast is None or data is None or forecast.overlaps(data):
        return function(*arguments, **options)
    series = forecast.stacked(data)  # type: ignore[type-var]
    arguments = [series if each is data else each for each in arguments]
    options = {name: series if each is data else each for name, each in options.items()}
    if options.get("dim"):
        names = [dim] if isinstance(dim, str) else dim
        others = [name for name in names or () if name not in (*forecast.sizes, forecast.valid)]
        options["dim"] = [forecast.valid, *others] if others else forecast.valid
    return forecast.unstacked(function(*arguments, **options))


def _is_empty_node(obj: Any) -> bool:
    """A tree's groups often hold nothing, or only the coordinates of their children."""
    if not isinstance(obj, xr.Dataset) or obj.data_vars:
        return False
    return type(obj) is not xr.Dataset or not obj.variables


def _node_by_node(function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    """A tree of the results, or a dict by path where they are no arrays. Other trees go along."""
    tree = arguments[0]

    def at(path: str, argument: Any) -> Any:
        if not isinstance(argument, xr.DataTree):
            return argument
        if path not in dict(argument.subtree_with_keys):
            raise ValueError(f"The trees differ: one of them has no node {path!r}.")
        return argument[path].to_dataset()

    results = {}
    for path, node in tree.subtree_with_keys:
        if node.data_vars:
            chosen = {name: at(path, option) for name, option in options.items()}
            try:
                results[path] = function(*(at(path, each) for each in arguments), **chosen)
            except (TypeError, ValueError) as error:
                error.add_note(f"This is of the node {node.path!r}.")
                raise
    if not all(isinstance(result, xr.DataArray | xr.Dataset) for result in results.values()):
        return results
    nodes = {path: xr.Dataset(attrs=node.attrs) for path, node in tree.subtree_with_keys}
    for path, result in results.items():
        nodes[path] = result if isinstance(result, xr.Dataset) else result.to_dataset()
    return xr.DataTree.from_dict(nodes, name=tree.name)


def _with_own_tasks(result: Any) -> Any:
    """dask.compute loses a variable from which another one is computed, unless it is copied."""
    if not isinstance(result, xr.DataArray | xr.Dataset):
        return result
    result = result.copy(deep=False)
    arrays = [result] if isinstance(result, xr.DataArray) else result.data_vars.values()
    lazy = [
        array.variable for array in (*arrays, *result.coords.values()) if array.chunks is not None
    ]
    graphs = [variable.data.dask.dependencies for variable in lazy] if len(lazy) > 1 else []
    used = {name for graph in graphs for names in graph.values() for name in names}
    for variable in lazy:
        if (values := variable.data).name in used:
            variable.data = values.map_blocks(_same, meta=values._meta, token="result")
    if lazy:
        read_in_one_pass(lazy)
    return result


def _same(block: Any) -> Any:
    return block
