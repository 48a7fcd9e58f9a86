"""Making one task of the small reductions that read the same chunk.

With one reader, dask fuses the reading and the reduction, and the chunk is never stored. With
several, a worker keeps it while it loads the next, spills it, or sends it to another worker.
"""

import collections
import functools
import operator
from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

_SMALL_REDUCTIONS = ("days_seen", "largest_of_chunk", "count_of_chunk")


def read_in_one_pass(lazy: Sequence[xr.Variable]) -> None:
    """Rewrite the graphs of these variables, in place. Their keys and values stay the same."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    graph = HighLevelGraph.merge(*(variable.data.dask for variable in lazy))
    readers = collections.defaultdict(list)
    for name, sources in graph.dependencies.items():
        if str(name).rpartition("-")[0] in _SMALL_REDUCTIONS and len(sources) == 1:
            readers[next(iter(sources))].append(name)
    layers: dict[str, Any] = {}
    dependencies = dict(graph.dependencies)
    for source, names in readers.items():
        if len(names) > 1 and not source.startswith("one_pass"):
            joint = f"one_pass-{tokenize(sorted(names))}"
            layers |= _joined(joint, source, {name: graph.layers[name] for name in sorted(names)})
            dependencies |= {name: {joint} for name in names} | {joint: {source}}
    if layers:
        graph = HighLevelGraph({**graph.layers, **layers}, dependencies)
        for variable in lazy:
            old = variable.data
            own = graph.cull_layers([old.name])
            variable.data = da.Array(own, old.name, old.chunks, meta=old._meta)


def _joined(joint: str, source: str, readers: dict[str, Any]) -> dict[str, Any]:
    """The layer `joint`, and for each reader a layer that takes its part."""
    from dask.blockwise import blockwise
    from dask.layers import ArrayValuesDep

    tasks_of_chunk: dict[Any, list[Any]] = collections.defaultdict(list)
    layers: dict[str, Any] = {name: {} for name in readers}
    for name, layer in readers.items():
        for key, task in layer.items():
            (chunk,) = task.dependencies
            layers[name][key] = (operator.getitem, (joint, *chunk[1:]), len(tasks_of_chunk[chunk]))
            tasks_of_chunk[chunk].append(task)
    jobs: Any = {
        chunk[1:]: functools.partial(_run_all, tasks, chunk)
        for chunk, tasks in tasks_of_chunk.items()
    }
    counts = tuple(last + 1 for last in max(jobs))
    axes: Any = tuple(range(len(counts)))
    arguments = (ArrayValuesDep(tuple((1,) * count for count in counts), jobs), axes, source, axes)
    layers[joint] = blockwise(operator.call, joint, axes, *arguments, numblocks={source: counts})
    return layers


def _run_all(tasks: list[Any], key: Hashable, chunk: Any) -> list[Any]:
    return [task({key: chunk}) for task in tasks]
