"""The exceedances of raw series, found chunk by chunk without gathering the time axis."""

import dataclasses
import datetime
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input, bounded_chunks, laid_out
from xr_extremes.core.observations import number_or_map, resolution_of, upper_level
from xr_extremes.core.time.cell_seasons import parse_seasons
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.years import independent_groups
from xr_extremes.kernels.exceedances import Candidates, Exceedances, Run, joined, pick, stacked
from xr_extremes.kernels.rounding import threshold_between_heaps
from xr_extremes.kernels.types import Array

_FAN_IN = 4


class Picking(NamedTuple):
    """As `fit_gpd` describes them."""

    threshold: Any = None
    quantile: Any = None
    run: Any = None
    season: Any = None
    resolution: Any = 0  # The events are the same for any; only a fit of their excesses needs it.
    listed: bool = False  # Whether it is known to be a list of events, whose gaps are quiet.


class EventFinder(NamedTuple):
    """Turns a kernel's inputs into exceedances. Rows count through members, then sorted time."""

    level: float
    largest: int  # How many values a quantile needs; 0 with a threshold.
    run: Run
    ticks: Array

    def __call__(self, cells: Mapping[str, Array], level: float | None = None) -> Exceedances:
        entries = cells["candidates"].reshape(len(cells["candidates"]), -1)
        members = [stacked([entry.candidates for entry in member]) for member in entries.T]
        threshold = cells["sign"] * cells["threshold"] if "threshold" in cells else None
        step = cells.get("step", np.ones(len(entries)))
        picked = joined(members, self.largest)
        over = Exceedances.of(picked, threshold, level or self.level, self.ticks, step, self.run)
        if "rounding" not in cells:
            return over
        raised = threshold_between_heaps(over.values, over.threshold, cells["rounding"])
        if (raised > over.threshold).any():
            over = Exceedances.of(picked, raised, self.level, self.ticks, step, self.run)
        return over.between_steps(cells["rounding"])


class Thresholded:
    """One variable's series with a threshold. `inputs` and `finder` are for `map_cells`."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        sign: int,
        picking: Picking,
        timed: bool = False,
    ) -> None:
        """With `timed`, the gaps between exceedances are known even without declustering."""
        threshold = picking.threshold
        if (threshold is None) == (picking.quantile is None):
            raise ValueError(
                "Give exactly one of threshold= (a number or a map) and quantile= (such as 0.98)."
            )
        self.exposure = exposure = Exposure(data, dims, parse_seasons(picking.season))
        self.series = exposure.in_order(exposure.selected().variable)
        self.inputs = {"sign": Input(xr.Variable((), np.int8(sign)))}
        level = math.nan
        largest = 0
        if threshold is None:
            level = upper_level(number("quantile", picking.quantile, 0, 1), sign)
            largest = math.ceil((1 - level) * math.prod(data.sizes[dim] for dim in dims)) + 2
        else:
            threshold = number_or_map(threshold, data, dims, "threshold")
            self.inputs["threshold"] = Input(threshold)
        candidates = _candidates(self.series, exposure.dim, sign, threshold, largest)
        self.inputs["candidates"] = Input(candidates, exposure.core[:-1])
        if not (isinstance(picking.resolution, int) and picking.resolution == 0):
            self.inputs["rounding"] = Input(resolution_of(picking.resolution, data, dims))
        timeline = exposure.timeline
        self.finder = EventFinder(
            level,
            largest,
            self._run(picking.run, picking.listed),
            timeline.ticks if timeline else exposure.order,
        )
        if timeline and (timed or picking.run is not None):
            listed = picking.listed or timeline.lists_events
            step = xr.Variable((), np.nan) if listed else exposure.observed["step"]
            self.inputs["step"] = Input(step)

    def years(self) -> Array:
        """For each row, a label that those share which may depend on each other."""
        exposure = self.exposure
        shape = [exposure.data.sizes[dim] for dim in exposure.dims]
        labels = independent_groups(exposure.data, exposure.dims).reshape(shape)
        return (
            exposure.in_order(xr.Variable(exposure.dims, labels))
            .transpose(*exposure.core)
            .values.ravel()
        )

    def _run(self, run: Any, listed: bool) -> Run:
        timeline = self.exposure.timeline
        if timeline and isinstance(run, str | datetime.timedelta | np.timedelta64):
            return Run(ticks=timeline.ticks_in(run, "run"))
        if run is not None and timeline and timeline.lists_events:
            raise ValueError(
                f"run={run!r} counts steps, and a list of events has none. Give a time, as '3D'."
            )
        steps = 0 if run is None else whole_number("run", run, 1)
        return Run(ticks=steps * timeline.usual_ticks) if timeline and listed else Run(steps)


def _candidates(
    series: xr.Variable, dim: Hashable, sign: int, limit: xr.Variable | None, largest: int
) -> xr.Variable:
    """One object for each cell, because their numbers of exceedances differ."""
    cells = [each for each in series.dims if each != dim]
    values = laid_out(series, cells, [dim])
    floor = [] if limit is None else [laid_out(limit * sign, cells, [])]
    run = functools.partial(_pick, sign, largest)
    if all(isinstance(part, np.ndarray) for part in (values, *floor)):
        return xr.Variable(cells, _by_cell(run(values, *floor)))
    return xr.Variable(cells, _pick_lazily(run, values, floor, largest))


def _pick_lazily(run: Any, values: Any, floor: list[Any], largest: int) -> Any:
    import dask.array as da

    axes = tuple(range(values.ndim))
    values = da.asarray(values)
    values = values.rechunk({-1: tuple(filter(None, values.chunks[-1]))})
    # A candidate takes three times the room of a value, and a merge holds several chunks' worth.
    kept = largest / values.chunksize[-1] if largest else 0.2
    kept = min(kept, max(kept / _FAN_IN, 1))  # Merged, they may outnumber a chunk's values.
    values = bounded_chunks(values, [], 3 * _FAN_IN * kept)
    arguments = [values, axes]
    for limit in floor:
        chunks = [values.chunks[i] if size > 1 else 1 for i, size in enumerate(limit.shape)]
        arguments += [da.asarray(limit).rechunk(chunks), axes[:-1]]
    meta = np.empty((0,) * len(axes), object)
    one_each = {"adjust_chunks": dict.fromkeys(axes, 1), "align_arrays": False}
    tables = da.blockwise(run, axes, *arguments, token="exceedances", meta=meta, **one_each)
    join = functools.partial(_join, largest)
    while tables.shape[-1] > 1:
        tables = tables.rechunk({-1: _FAN_IN}, method="tasks", threshold=10**9)
        tables = tables.map_blocks(
            join, chunks=(1,) * len(axes), token="exceedances_merge", meta=meta
        )
    options = {"adjust_chunks": dict(enumerate(values.chunks[:-1])), "concatenate": True}
    options["meta"] = np.empty((0,) * (len(axes) - 1), object)
    return da.blockwise(_by_cell, axes[:-1], tables, axes, token="exceedances_by_cell", **options)


@dataclasses.dataclass
class _Table:
    """Candidates and their cells' shape. No tuple, so that numpy holds it as one object."""

    shape: tuple[int, ...]
    candidates: Candidates

    def boxed(self) -> Array:
        return np.full((1,) * (len(self.shape) + 1), self, object)


def _pick(sign: int, largest: int, values: Array, floor: Array | None = None) -> Array:
    shape = values.shape[:-1]
    floor = None if floor is None else np.broadcast_to(floor, shape).ravel()
    return _Table(shape, pick(values.reshape(-1, values.shape[-1]), sign, floor, largest)).boxed()


def _join(largest: int, tables: Array) -> Array:
    candidates = joined([table.candidates for table in tables.flat], largest)
    return _Table(tables.flat[0].shape, candidates).boxed()


def _by_cell(tables: Array) -> Array:
    table = tables.flat[0]
    rows = zip(*(part[:, None] for part in table.candidates[:4]), strict=True)
    cells = (_Table((), Candidates._make([*row, table.candidates.length])) for row in rows)
    return np.fromiter(cells, object).reshape(table.shape)
