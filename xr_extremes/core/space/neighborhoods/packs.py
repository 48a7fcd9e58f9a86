"""One block of targets with its sources: packing them, and running a kernel on them."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, as_inputs, laid_out
from xr_extremes.core.chunks.threads import in_threads, wait_for
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.neighbors import Finder, Neighbors, Window
from xr_extremes.kernels.types import Array

Table = dict[str, Array]
# From the neighbours, and the sources' and targets' inputs with "position", to the outputs.
Kernel = Callable[[Neighbors, Table, Table], Mapping[str, Array]]


class Side(NamedTuple):
    places: Places
    inputs: Mapping[str, Input]
    usable: xr.Variable | None = None
    metric: xr.Variable | None = None  # More coordinates, along its last dimension.
    counts: xr.Variable | None = None  # A target's number of neighbours.


class Space(NamedTuple):
    window: Window
    geographic: bool = True  # Whether the position counts, or the metric's coordinates alone.


class Pack(NamedTuple):
    """A block's usable sites. Inputs are (*others, site, *core), of length 1 where constant."""

    shape: tuple[int, ...]  # Of the block's sites.
    rows: Array  # Where in the block the usable ones are.
    ids: Array
    position: Array
    points: Array
    counts: Array
    inputs: Table
    others: int

    def take(self, rows: Array) -> "Pack":
        inputs = {name: array.take(rows, axis=self.others) for name, array in self.inputs.items()}
        return Pack._make([self.shape, *(part[rows] for part in self[1:6]), inputs, self.others])

    def table(self, index: tuple[int, ...], rows: Array | slice) -> Table:
        """Some sites' inputs, in one slice of the other dimensions."""
        table = {"position": self.position[rows]}
        for name, array in self.inputs.items():
            in_slice = tuple(i % size for i, size in zip(index, array.shape, strict=False))
            table[name] = array[in_slice][rows]
        return table


def side_arrays(side: Side, others: list[Hashable], *, inputs: bool = True) -> dict[str, Any]:
    """Everything about a side as (*others, *sites, *core). Its own names start with a dot."""
    sizes = side.places.sizes
    strides = [math.prod(list(sizes.values())[axis + 1 :]) for axis in range(len(sizes))]
    geometry = {
        f".id{axis}": xr.Variable(dim, np.arange(size) * strides[axis])
        for axis, (dim, size) in enumerate(sizes.items())
    }
    geometry |= {".x": side.places.x, ".y": side.places.y}
    geometry[".usable"] = xr.Variable((), True) if side.usable is None else side.usable
    geometry[".counts"] = xr.Variable((), 0) if side.counts is None else side.counts
    everything = as_inputs(geometry) | dict(side.inputs if inputs else {})
    if side.metric is not None:
        everything[".metric"] = Input(side.metric, side.metric.dims[-1:])
    return {
        name: laid_out(variable, [*others, *sizes], core)
        for name, (variable, core) in everything.items()
    }


def packer(side: Side, arrays: Table, others: int, geographic: bool) -> Callable[..., Pack]:
    """A function from blocks of the side's `arrays`, in their order, to a pack."""
    layout = (others, side.places.spherical, geographic, len(side.places.sizes))
    return functools.partial(_pack, list(arrays), *layout)


def _pack(
    names: list[str], others: int, spherical: bool, geographic: bool, ndim: int, *blocks: Array
) -> Pack:
    arrays = dict(zip(names, blocks, strict=True))
    first = (0,) * others
    ids = np.asarray(sum(arrays.pop(f".id{axis}")[first] for axis in range(ndim)), np.int64)

    def flat(array: Array) -> Array:
        lead = array.shape[:others]
        core = array.shape[others + ndim :]
        return np.broadcast_to(array, lead + ids.shape + core).reshape(*lead, ids.size, *core)

    sites = {name: flat(arrays.pop(name))[first] for name in list(arrays) if name.startswith(".")}
    position = positions(sites[".x"], sites[".y"], spherical)
    axes = [position] if geographic else []
    points = np.concatenate([*axes, sites[".metric"]] if ".metric" in sites else axes, axis=1)
    usable = sites[".usable"] & np.isfinite(position).all(axis=1) & np.isfinite(points).all(axis=1)
    inputs = {name: flat(array) for name, array in arrays.items()}
    rows = np.arange(ids.size)
    pack = Pack(ids.shape, rows, ids.ravel(), position, points, sites[".counts"], inputs, others)
    return pack if usable.all() else pack.take(np.flatnonzero(usable))


def _joined(packs: list[Pack]) -> Pack:
    """In the order of the whole domain, so that sums do not depend on the chunks."""
    first = packs[0]
    if len(packs) == 1:
        return first
    inputs = {
        k: np.concatenate([pack.inputs[k] for pack in packs], axis=first.others)
        for k in first.inputs
    }
    columns = (np.concatenate([pack[field] for pack in packs]) for field in range(1, 6))
    whole = Pack._make([first.shape, *columns, inputs, first.others])
    return whole.take(np.argsort(whole.ids))


def run_block(
    function: Kernel,
    window: Window,
    outputs: Mapping[str, Output],
    target: Pack,
    pieces: list[Pack],
    progress: str | None = None,
    others: tuple[int, ...] | None = None,
) -> dict[str, Array]:
    if others is None:
        arrays = (array for pack in (target, *pieces) for array in pack.inputs.values())
        others = np.broadcast_shapes(*(array.shape[: target.others] for array in arrays))
    results = {
        key: np.full((*out.core.values(), *others, math.prod(target.shape)), out.blank, out.dtype)
        for key, out in outputs.items()
    }
    if pieces and len((source := _joined(pieces)).ids) and len(target.ids):
        itself = np.minimum(np.searchsorted(source.ids, target.ids), len(source.ids) - 1)
        hidden = np.where(window.leave_out & (source.ids[itself] == target.ids), itself, -1)
        finder = Finder(source.points, window)

        def fill(batch: tuple[slice, int]) -> None:
            rows, width = batch
            near = finder.search(target.points[rows], target.counts[rows], hidden[rows], width)
            needed, site = np.unique(near.site, return_inverse=True)
            near = near._replace(site=site)
            for index in np.ndindex(others) if needed.size else ():
                parts = function(near, source.table(index, needed), target.table(index, rows))
                for key, result in results.items():
                    in_slice = result[(..., *index, slice(None))]
                    in_slice[..., target.rows[rows]] = np.moveaxis(parts[key], 0, -1)

        batches = finder.batches(target.points, target.counts)
        wait_for(in_threads(fill, batches), progress, len(batches))
    return {key: each.reshape(each.shape[:-1] + target.shape) for key, each in results.items()}


def geometry_of(side: Side, space: Space) -> Pack:
    arrays = side_arrays(side, [], inputs=False)
    return packer(side, arrays, 0, space.geographic)(*arrays.values())


def can_plan(*sides: Side) -> bool:
    return all(side.metric is None or side.metric.chunks is None for side in sides)
