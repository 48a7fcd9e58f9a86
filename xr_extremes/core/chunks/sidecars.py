"""Tables that go with the chunks along one axis, such as their dates, inside those chunks' tasks.

As a dask array they would be tasks of their own. The scheduler may leave those for last, and until
then holds every chunk that waits for one: the whole data. Each task has its own copy, so they are
compressed; steps of a calendar take next to nothing.
"""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array

_MOST_COPIED_BYTES = 4_000_000


@dataclasses.dataclass(frozen=True)
class _Packed:
    steps: bytes  # Differences of the values' bits, which are exact for floats too.
    dtype: str
    shape: tuple[int, ...]

    @classmethod
    def of(cls, table: Array) -> "_Packed":
        wide = np.ascontiguousarray(table, np.float64 if table.dtype.kind == "f" else np.int64)
        steps = np.diff(wide.view(np.int64), axis=0, prepend=0)
        return cls(zlib.compress(steps.tobytes()), wide.dtype.str, wide.shape)

    def table(self) -> Array:
        steps = np.frombuffer(zlib.decompress(self.steps), np.int64).reshape(self.shape)
        return steps.cumsum(axis=0).view(self.dtype)


def sidecars(tables: Sequence[Array]) -> Any:
    """An argument of `blockwise`, whose function must be wrapped by `with_sidecars`."""
    from dask.layers import ArrayValuesDep

    packed: Any = {(i,): _Packed.of(table) for i, table in enumerate(tables)}
    return ArrayValuesDep((tuple(map(len, tables)),), packed)


def sidecars_like(table: Array, chunks: Sequence[int]) -> Any:
    return sidecars(np.split(table, np.cumsum(chunks)[:-1]))


def in_each_task(cells: Any, chunks: Sequence[tuple[int, ...]], copies: int) -> Any:
    """A value for each cell, as an argument of `blockwise` for so many chunks of time.

    It is a dask array only if it is lazy, or if the copies would make the graph large.
    """
    import dask.array as da
    from dask.layers import ArrayValuesDep

    if not isinstance(cells, np.ndarray) or cells.nbytes * copies > _MOST_COPIED_BYTES:
        return da.asarray(cells).rechunk(tuple(chunks))
    blocks = np.ndindex(*map(len, chunks))
    parts = (cells[part] for part in da.core.slices_from_chunks(chunks))
    return ArrayValuesDep(tuple(chunks), dict(zip(blocks, parts, strict=True)))


def with_sidecars(function: Callable[..., Any]) -> Callable[..., Any]:
    return functools.partial(_call, function)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*(each.table() if isinstance(each, _Packed) else each for each in arguments))
