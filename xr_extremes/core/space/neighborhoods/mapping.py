"""The entry point: labelled sides in, labelled results out."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Output, split_outputs
from xr_extremes.core.space.neighborhoods.graph import run_lazily
from xr_extremes.core.space.neighborhoods.packs import (
    Kernel,
    Side,
    Space,
    can_plan,
    geometry_of,
    pack_block,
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
    if clash := [dim for dim in targets.places.sizes if dim in others]:
        raise ValueError(f"at= and the data both have the dimension {clash[0]!r}; rename one.")
    arrays = [side_arrays(side, list(others)) for side in (sources, targets)]
    packers = [
        functools.partial(
            pack_block,
            list(own),
            len(others),
            side.places.spherical,
            space.geographic,
            len(side.places.sizes),
        )
        for side, own in zip((sources, targets), arrays, strict=True)
    ]
    if all(isinstance(array, np.ndarray) for own in arrays for array in own.values()):
        source, target = (pack(*own.values()) for pack, own in zip(packers, arrays, strict=True))
        found = run_block(
            function,
            space.window,
            outputs,
            target,
            [source],
            name if progress else None,
        )
    else:
        together = run_lazily(
            function, (sources, targets), arrays, packers, others, space, outputs, name
        )
        found = split_outputs(together, outputs, name)
    return {
        key: xr.Variable((*output.core, *others, *targets.places.sizes), found[key])
        for key, output in outputs.items()
    }


def most_neighbors(sources: Side, targets: Side, space: Space) -> int:
    """An upper limit on any target's neighbours, ties included."""
    if not can_plan(sources, targets):
        return math.prod(sources.places.sizes.values())
    source, target = (geometry_of(side, space) for side in (sources, targets))
    if not len(source.points) or not len(target.points):
        return 0
    finder = Finder(source.points, space.window)
    reach = finder.reach(target.points, target.counts)
    return int(finder.tree.query_ball_point(target.points, reach, return_length=True).max())
