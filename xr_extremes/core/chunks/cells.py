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

from xr_extremes.kernels.types import Array

_BATCH_VALUES = 250_000  # Few enough to stay in the processor's cache.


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
    function: Callable[..., Sequence[Array]],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    *,
    name: str,
    batch: int | None = None,
    progress: bool = False,
) -> dict[str, xr.Variable]:
    """Call `function` with each input as a (cell, *core) array, under its name.

    It returns the outputs in order, as (cell, *core). Inputs broadcast against each other, and the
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
    run = functools.partial(_run, function, list(inputs), list(outputs.values()), len(sizes), batch)
    if all(isinstance(array, np.ndarray) for array in arrays):
        found = run(*arrays, progress=name if progress else None)
    else:
        found = _run_lazily(run, arrays, outputs, len(sizes), name)
    return {
        key: xr.Variable((*output.core, *sizes), array)
        for (key, output), array in zip(outputs.items(), found, strict=True)
    }


def take_rows(variable: xr.Variable, table: xr.Variable) -> xr.Variable:
    """Index one dimension by a (new dimension, that dimension) table; -1 gives NaN."""
    new, dim = table.dims
    series, rows = variable.transpose(dim, ...), table.values
    if (rows < 0).any() and series.dtype.kind != "f":
        series = series.astype(float)
    if series.chunks is None:
        taken = _take_rows(series.values, rows)
    else:
        import dask.array as da

        values = bounded_chunks(series.data, [0])
        together = max(chunk_limit() // 4 // max(math.prod(values.chunksize) * 8, 1), 1)
        cells = tuple(range(2, values.ndim + 1))
        taken = da.blockwise(
            _take_rows,
            (0, 1, *cells),
            *(values, (1, *cells), da.from_array(rows, chunks=(together, -1)), (0, 1)),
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
    data = variable.transpose(*(dim for dim in cells if dim in variable.dims), *core).data
    data = np.asarray(data) if variable.chunks is None else data
    return data[(*(slice(None) if dim in variable.dims else None for dim in cells), ...)]


def _run(
    function: Callable[..., Sequence[Array]],
    names: list[str],
    outputs: list[Output],
    ndim: int,
    batch: int,
    *arrays: Array,
    progress: str | None = None,
) -> list[Array]:
    cells = np.broadcast_shapes(*(array.shape[:ndim] for array in arrays))
    count = math.prod(cells)
    rows = [
        np.broadcast_to(array, cells + array.shape[ndim:]).reshape(count, *array.shape[ndim:])
        for array in arrays
    ]
    results = [np.empty((*output.core.values(), count), output.dtype) for output in outputs]
    starts: Any = range(0, count, batch)
    if progress:
        from tqdm.auto import tqdm

        starts = tqdm(starts, desc=progress, unit="batch")
    for start in starts:
        some = slice(start, start + batch)
        found = function(**{name: array[some] for name, array in zip(names, rows, strict=True)})
        for result, part in zip(results, found, strict=True):
            result[..., some] = np.moveaxis(part, 0, -1)
    return [result.reshape(result.shape[:-1] + cells) for result in results]


def _run_lazily(
    run: Callable[..., list[Array]],
    arrays: list[Any],
    outputs: Mapping[str, Output],
    ndim: int,
    name: str,
) -> list[Any]:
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


def split_outputs(together: Any, outputs: Mapping[str, Output], name: str) -> list[Any]:
    """A dask array for each output, from one whose blocks are lists of them."""
    import dask.array as da

    ndim, cells = together.ndim, tuple(range(together.ndim))
    results = []
    for position, (key, output) in enumerate(outputs.items()):
        new = {ndim + axis: size for axis, size in enumerate(output.core.values())}
        results.append(
            da.blockwise(
                operator.itemgetter(position),
                (*new, *cells),
                together,
                cells,
                new_axes=new,
                token=f"{name}-{key}",
                meta=np.empty((0,) * (len(new) + ndim), output.dtype),
            )
        )
    return results
