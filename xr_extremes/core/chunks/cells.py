"""The one way to run a kernel over cells, in memory or chunk by chunk."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xr_extremes.core.checks import require_room
from xr_extremes.core.chunks.threads import in_threads, wait_for
from xr_extremes.kernels.types import Array

_BATCH_VALUES = 250_000  # Few enough to stay in the processor's cache.
_LESS = "Ask for fewer along the longest of these, or chunk the data."


class Input(NamedTuple):
    """A variable, and the dimensions of which a cell needs all."""

    variable: xr.Variable
    core: Sequence[Hashable] = ()


class Output(NamedTuple):
    """A result's type, and the dimensions and sizes that it has for each cell."""

    dtype: DTypeLike = float
    core: Mapping[Any, int] = {}
    blank: Any = np.nan  # For a target that has no neighbours.


def map_cells(
    function: Callable[..., Mapping[str, Array]],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    *,
    name: str,
    batch: int | None = None,
    progress: bool = False,
) -> dict[str, xr.Variable]:
    """Call `function` with each input as a (cell, *core) array, under its name.

    It returns a dict of the outputs, as (cell, *core). Inputs broadcast against each other, and the
    results have their core dimensions first. `function` must be picklable.
    """
    sizes = {
        dim: size
        for variable, core in inputs.values()
        for dim, size in variable.sizes.items()
        if dim not in core
    }
    arrays = [laid_out(variable, list(sizes), core) for variable, core in inputs.values()]
    widest = max(math.prod(array.shape[len(sizes) :]) for array in arrays)
    batch = batch or int(np.clip(_BATCH_VALUES // max(widest, 1), 1, 8192))
    run = functools.partial(_run, function, list(inputs), dict(outputs), len(sizes), batch)
    if all(isinstance(array, np.ndarray) for array in arrays):
        for output in outputs.values():
            shape = {**output.core, **sizes}
            require_room(f"A result of the sizes {shape}", 8 * math.prod(shape.values()), _LESS)
        results = run(*arrays, progress=name if progress else None)
    else:
        results = _run_lazily(run, arrays, outputs, len(sizes), name)
    return {key: xr.Variable((*outputs[key].core, *sizes), results[key]) for key in outputs}


def map_single(
    function: Callable[..., Array],
    inputs: Mapping[str, Input],
    output: Output | None = None,
    *,
    name: str,
    batch: int | None = None,
) -> xr.Variable:
    """As `map_cells`, for a function that returns one array: by default a float for each cell."""
    named = functools.partial(_as_only_output, function)
    outputs = {"values": output or Output()}
    return map_cells(named, inputs, outputs, name=name, batch=batch)["values"]


def map_slices(
    function: Callable[..., Mapping[str, Any]],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    *,
    name: str,
    progress: bool = False,
) -> dict[str, xr.Variable]:
    """As `map_cells`, one cell at a time and without that axis: for models of all sites at once."""
    on_one = functools.partial(_on_one_slice, function, list(outputs))
    return map_cells(on_one, inputs, outputs, name=name, batch=1, progress=progress)


def _as_only_output(function: Callable[..., Array], /, **cells: Array) -> dict[str, Array]:
    return {"values": function(**cells)}


def _on_one_slice(
    function: Callable[..., Any], names: list[str], /, **cells: Array
) -> dict[str, Array]:
    results = function(**{name: array[0] for name, array in cells.items()})
    return {name: np.asarray(results[name])[None] for name in names}


def spread_over(sizes: Mapping[Any, int], inputs: Mapping[str, Input]) -> dict[str, Input]:
    """For a function that takes all of these dimensions at once, first in each input's core."""
    return {
        name: Input(variable.set_dims({**variable.sizes, **sizes}), (*sizes, *core))
        for name, (variable, core) in inputs.items()
    }


def as_inputs(variables: Mapping[str, xr.Variable]) -> dict[str, Input]:
    return {name: Input(variable) for name, variable in variables.items()}


def take_rows(variable: xr.Variable, table: xr.Variable) -> xr.Variable:
    """Index one dimension by a (new dimension, that dimension) table; -1 gives NaN."""
    new, dim = table.dims
    series = variable.transpose(dim, ...)
    rows = table.data
    if series.dtype.kind != "f" and (table.chunks is not None or (rows < 0).any()):
        series = series.astype(float)
    if series.chunks is None and table.chunks is None:
        taken = _take_rows(series.values, rows)
    else:
        import dask.array as da

        values = bounded_chunks(da.asarray(series.data), [0])
        together = max(chunk_limit() // 4 // max(math.prod(values.chunksize) * 8, 1), 1)
        if table.chunks is None:
            rows = da.from_array(rows, chunks=(together, -1))
        elif together < rows.chunksize[0]:
            rows = rows.rechunk({0: smaller_chunk(rows.chunksize[0], together)})
        cells = tuple(range(2, values.ndim + 1))
        taken = da.blockwise(
            _take_rows,
            (0, 1, *cells),
            *(values, (1, *cells), rows, (0, 1)),
            token="take_rows",
            meta=np.empty((0,) * (values.ndim + 1), values.dtype),
        )
    return xr.Variable((new, *series.dims), taken, variable.attrs).transpose(new, *variable.dims)


def _take_rows(values: Array, rows: Array) -> Array:
    taken = values[rows]
    if (absent := rows < 0).any():
        taken[absent] = np.nan
    return taken


def chunk_limit() -> int:
    import dask
    from dask.utils import parse_bytes

    return parse_bytes(dask.config.get("array.chunk-size"))


def bounded_chunks(array: Any, whole: Sequence[int], growth: float = 1.0) -> Any:
    """Join a dask array's `whole` axes, and split the others where a chunk would grow too large."""
    limit = chunk_limit() / max(growth, 1.0)
    size = [array.shape[i] if i in whole else array.chunksize[i] for i in range(array.ndim)]
    chunks: dict[int, Any] = dict.fromkeys(whole, -1)
    for axis in (axis for axis in range(array.ndim) if axis not in whole):
        excess = math.prod(size) * array.dtype.itemsize / limit
        if excess > 1:
            size[axis] = chunks[axis] = smaller_chunk(size[axis], max(int(size[axis] / excess), 1))
    return array.rechunk(chunks)


def smaller_chunk(old: int, most: int) -> int:
    """One size for all chunks, as Zarr needs; a divisor of the old one if there is one near."""
    even = -(-old // -(-old // most))
    return next((size for size in range(even, even // 2, -1) if not old % size), even)


def laid_out(variable: xr.Variable, cells: list[Hashable], core: Sequence[Hashable]) -> Any:
    """The data as (*cells, *core), of length 1 along the cell dimensions that it lacks."""
    along = [dim for dim in cells if dim in variable.dims and dim not in core]
    data = variable.transpose(*along, *core).data
    data = np.asarray(data) if variable.chunks is None else data
    return data[(*(slice(None) if dim in along else None for dim in cells), ...)]


def _run(
    function: Callable[..., Any],
    names: list[str],
    outputs: dict[str, Output],
    ndim: int,
    batch: int,
    *arrays: Array,
    progress: str | None = None,
) -> dict[str, Array]:
    cells = np.broadcast_shapes(*(array.shape[:ndim] for array in arrays))
    count = math.prod(cells)
    rows = [
        np.broadcast_to(array, cells + array.shape[ndim:]).reshape(count, *array.shape[ndim:])
        for array in arrays
    ]
    results = {
        key: np.empty((*out.core.values(), count), out.dtype) for key, out in outputs.items()
    }

    def fill(start: int) -> None:
        some = slice(start, start + batch)
        parts = function(**{name: array[some] for name, array in zip(names, rows, strict=True)})
        for key, result in results.items():
            result[..., some] = np.moveaxis(parts[key], 0, -1)

    starts = range(0, count, batch)
    # A model of all sites at once may take gigabytes, and its linear algebra has its own threads.
    wait_for(map(fill, starts) if batch == 1 else in_threads(fill, starts), progress, len(starts))
    return {key: result.reshape(result.shape[:-1] + cells) for key, result in results.items()}


def _run_lazily(
    run: Callable[..., dict[str, Array]],
    arrays: list[Any],
    outputs: Mapping[str, Output],
    ndim: int,
    name: str,
) -> dict[str, Any]:
    import dask.array as da

    cells = tuple(range(ndim))
    widest = max(math.prod(output.core.values()) for output in outputs.values())
    arguments: list[Any] = []
    unused = itertools.count(ndim)
    for array in arrays:
        core = range(ndim, array.ndim)
        if isinstance(array, np.ndarray):
            array = da.from_array(array, chunks=-1)
        array = bounded_chunks(array, core, widest / max(math.prod(array.shape[ndim:]), 1))
        arguments += [array, (*cells, *(next(unused) for _ in core))]
    together = da.blockwise(
        run, cells, *arguments, concatenate=True, token=name, meta=np.empty((0,) * ndim, object)
    )
    return split_outputs(together, outputs, name)


def split_outputs(together: Any, outputs: Mapping[str, Output], name: str) -> dict[str, Any]:
    """A dask array for each output, from one whose blocks are dicts of them."""
    import dask.array as da

    cells = tuple(range(together.ndim))
    results = {}
    for key, output in outputs.items():
        new = dict(enumerate(output.core.values(), start=together.ndim))
        results[key] = da.blockwise(
            operator.itemgetter(key),
            (*new, *cells),
            *(together, cells),
            new_axes=new,
            token=f"{name}-{key}",
            meta=np.empty((0,) * (len(new) + together.ndim), output.dtype),
        )
    return results
