"""The exceedances of raw series, found chunk by chunk without gathering the time axis."""

import datetime
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.chunks.chains import read_apart
from xr_extremes.core.observations import number_or_map, resolution_of, upper_level
from xr_extremes.core.time.cell_seasons import parse_seasons
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.years import independent_groups
from xr_extremes.kernels.exceedances import Exceedances, Run
from xr_extremes.kernels.rounding import threshold_between_heaps
from xr_extremes.kernels.types import Array
from xr_extremes.series.candidates import candidates_in, candidates_of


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
        picked = candidates_in(cells["candidates"], self.largest)
        threshold = cells["sign"] * cells["threshold"] if "threshold" in cells else None
        step = cells.get("step", np.ones(len(picked.values)))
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
        if threshold is None:
            data = read_apart(data, dims)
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
        candidates = candidates_of(self.series, exposure.dim, sign, threshold, largest)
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
