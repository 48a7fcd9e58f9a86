"""The entry point: labelled sides in, labelled results out."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Output, split_outputs
from xr_extremes.core.chunks.threads import worker_count
from xr_extremes.core.labels import require_apart
from xr_extremes.core.space.neighborhoods.graph import run_lazily
from xr_extremes.core.space.neighborhoods.packs import (
    Kernel,
    Side,
    Space,
    can_plan,
    geometry_of,
    packer,
    run_block,
    side_arrays,
)
from xr_extremes.kernels.neighbors import Finder


def map_neighborhoods(
    function: Kernel,
    sources: Side,
    targets: Side,
    space: Space,
    outputs: Mapping[str, Output],
    *,
    name: str,
    progress: bool = False,
) -> dict[str, xr.Variable]:
    """Results are (*core, *other dimensions, *targets). Without neighbours they are blank."""
    others = {
        dim: size
        for side in (sources, targets)
        for variable, core in side.inputs.values()
        for dim, size in variable.sizes.items()
        if dim not in (*core, *side.places.sizes)
    }
    require_apart(targets.places.sizes, others)
    sides = (sources, targets)
    arrays = [side_arrays(side, list(others)) for side in sides]
    if all(isinstance(array, np.ndarray) for table in arrays for array in table.values()):
        source, target = (
            packer(side, table, len(others), space.geographic)(*table.values())
            for side, table in zip(sides, arrays, strict=True)
        )
        results = run_block(
            function, space.window, outputs, target, [source], name if progress else None
        )
    else:
        results = split_outputs(
            run_lazily(function, sides, others, space, outputs, name), outputs, name
        )
    dims = (*others, *targets.places.sizes)
    return {key: xr.Variable((*outputs[key].core, *dims), results[key]) for key in outputs}


def most_neighbors(sources: Side, targets: Side, space: Space) -> int:
    """An upper limit on any target's neighbours, ties included."""
    if not can_plan(sources, targets):
        return math.prod(sources.places.sizes.values())
    source, target = (geometry_of(side, space) for side in (sources, targets))
    if not len(source.points) or not len(target.points):
        return 0
    finder = Finder(source.points, space.window)
    reach = finder.reach(target.points, target.counts, worker_count())
    return int(finder.tree.query_ball_point(target.points, reach, return_length=True).max())


def within_reach(sources: Side, targets: Side, space: Space) -> xr.Variable:
    """True at the sources that may be a neighbour of any target."""
    source, target = (geometry_of(side, space) for side in (sources, targets))
    reached = np.zeros(math.prod(source.shape), bool)
    finder = Finder(source.points, space.window)
    for sites in finder.tree.query_ball_point(
        target.points, finder.reach(target.points, target.counts, worker_count())
    ):
        reached[source.rows[sites]] = True
    return xr.Variable(list(sources.places.sizes), reached.reshape(source.shape))
