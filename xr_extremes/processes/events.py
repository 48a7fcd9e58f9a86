"""Picking single events from raw series: standard margins, a risk at each step, and its peaks."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells
from xr_extremes.core.observations import number_or_map, upper_level
from xr_extremes.core.space.places import Places
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.kernels.maxstable.errors import FirstStage
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.pareto.design import Design
from xr_extremes.kernels.pareto.halves import NEAR, NearEvents
from xr_extremes.kernels.pareto.objectives import Events
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.processes.event_margins import checked_margins
from xr_extremes.processes.standard_series import StandardSeries, step_risks
from xr_extremes.series.exceedances import EventFinder, Picking, Thresholded

_ENOUGH_GROUPS = 10


class EventOptions(NamedTuple):
    """The options of `fit_pareto` that say which steps are events."""

    margins: Any
    quantile: float | None
    threshold: Any
    run: int | str | None
    season: SeasonLike
    min_coverage: float | None
    tail: Any


def event_dims(
    obj: Labelled, dim: Dims, x: str | None = None, y: str | None = None
) -> tuple[Hashable, ...]:
    """A list of events has no usual name, so the only dimension besides the sites' serves too."""
    sites = sites_if_any(obj, x, y)
    others = [each for each in obj.dims if not sites or each not in sites.dims]
    return (others[0],) if dim is None and len(others) == 1 else sample_dims(obj, dim)


class PickedEvents:
    """One variable's events. The series are standardised twice: for the risk, and for these."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        places: Places,
        risk: Risk,
        options: EventOptions,
    ) -> None:
        require_distinct_times(data, dims)
        season = parse_season(options.season)
        coverage = number("min_coverage", options.min_coverage, 0, 1, closed=True)
        data = Exposure(data, dims, season).selected() if season else data
        self.margins, self.tail = checked_margins(
            data, options.margins, options.tail, options.season
        )
        margins = None if self.margins is None else self.margins.dataset
        self._series = StandardSeries(data, dims, places, margins, self.tail)
        fitted = [] if margins is None else [margins[name].variable for name in margins.data_vars]
        self.steps = steps = step_risks(self._series.read_after(fitted), risk)
        covered = (steps.present >= coverage * steps.live - 1e-9) & (steps.present >= 2)
        kept = steps.size.where(covered)
        coords = {k: v for k, v in data.coords.variables.items() if set(v.dims) <= set(kept.dims)}
        self.risks = xr.DataArray(kept, coords)
        level = _threshold_or_quantile(options, self.risks.rename(data.name), dims, self.tail)
        self.source = source = Thresholded(
            self.risks, dims, 1, Picking(*level, options.run, season)
        )
        outputs = {"rows": Output(object)} | dict.fromkeys(
            ("threshold", "steps", "passed"), Output()
        )
        function = functools.partial(_peaks, source.finder)
        self.peaks = map_cells(function, source.inputs, outputs, name="pick_events")
        left_out = (steps.size > self.peaks["threshold"]) & ~covered
        self.dropped = left_out.sum(dims).astype(np.int32)
        self._dims = dims
        self._picking = Picking(run=options.run, season=season)

    def inputs(self, near: bool = False) -> dict[str, Input]:
        """For `map_slices`. `events_in` reads them.

        `near` adds what the errors of estimated margins need, which `near_events_in` reads.
        """
        of_steps = as_inputs(self.peaks | {"live": self.steps.live})
        shared = {name: of_steps[name] for name in ("rows", "threshold")}
        outputs = {"values": Output(object)} | dict.fromkeys(("share", "least", "most"), Output())
        if near:
            shared |= self._near_steps()
            outputs |= dict.fromkeys(("near_values", "shifts", "sizes"), Output(object))
        exposure = self.source.exposure
        tails = self._fitted_shares()
        series = self._series.read_after([*tails, *(variable for variable, _ in shared.values())])
        parts = []
        for slab, tail in zip(series.slabs(), tails, strict=True):
            inputs = {"z": Input(exposure.in_order(slab.z), exposure.core), "tail": Input(tail)}
            parts.append(map_cells(_of_sites, inputs | shared, outputs, name="gather_events"))
        sites = list(series.places.sizes)
        along: Any = series.split_dim
        joined = {k: xr.Variable.concat([part[k] for part in parts], along) for k in outputs}
        return of_steps | shared | {name: Input(each, sites) for name, each in joined.items()}

    def _fitted_shares(self) -> list[xr.Variable]:
        """For each slab, the share of a site's values that a GPD describes."""
        share = xr.Variable((), 0.0)
        if self.margins is not None:
            share = self.margins["exceedance_probability"].variable
        if share.ndim and (chunks := self._series.data.variable.chunksizes):
            share = share.chunk({dim: chunks.get(dim, -1) for dim in share.dims})  # To be awaited.
        return [share.isel(sites, missing_dims="ignore") for sites in self._series.parts()]

    def _near_steps(self) -> dict[str, Input]:
        lower = xr.DataArray(self.peaks["threshold"] * NEAR)
        source = Thresholded(self.risks, self._dims, 1, self._picking._replace(threshold=lower))
        # Each year is known by its first row, so that the order of the dimensions does not matter.
        _, firsts, years = np.unique(source.years(), return_index=True, return_inverse=True)
        function = functools.partial(_near_rows, source.finder, firsts[years])
        events = {"events": self.peaks["rows"], "level": self.peaks["threshold"]}
        outputs = dict.fromkeys(("near_rows", "design"), Output(object))
        inputs = source.inputs | as_inputs(events)
        return as_inputs(map_cells(function, inputs, outputs, name="pick_near_events"))

    def years_observed(self, per_year: float | None) -> xr.Variable:
        """NaN if nothing tells, as for a list of events alone."""
        exposure = self.source.exposure
        steps = self.peaks["steps"]
        a_year = exposure.per_year(per_year) if per_year is not None or exposure.timeline else None
        if a_year is None:
            return steps * np.nan
        known = steps.where(steps > (self.peaks["passed"] if per_year is None else 0))
        return known / a_year


class EventJob(NamedTuple):
    """All that a task needs to fit or score one slice's events."""

    model: Model
    method: str
    coordinates: Array
    risk: Risk
    min_size: int
    years: Any = None  # Of each step, once the events are picked.

    def events_in(self, cells: Cells) -> tuple[Events, Array, Status]:
        """The events, a mask of the sites that have a value in one, and their status."""
        count = len(cells["rows"])
        z = np.stack(cells["values"].ravel().tolist(), axis=1).astype(float)
        sites = (~np.isnan(z)).any(axis=0)
        with np.errstate(all="ignore"):
            y = np.log(np.maximum(z[:, sites], 0) / float(cells["threshold"]))
            share = np.nansum(cells["share"]) / cells["live"]
            exposure = share * cells["steps"] * count / cells["passed"]
        status = Status.OK
        if count < self.min_size:
            status = Status.TOO_FEW if cells["live"] else Status.NO_DATA
        elif (np.isposinf(y) if self.method == "censored" else np.isinf(y)).any():
            status = Status.DEGENERATE
        return Events(self.coordinates[sites], y, self.risk.among(sites), exposure), sites, status

    def groups(self, rows: Array) -> Array:
        """Years, or if they are too few, spells of consecutive steps, or single events."""
        spells = np.cumsum(np.diff(rows, prepend=-2) > 1)
        for labels in (self.years[rows], spells):
            if _ENOUGH_GROUPS <= len(np.unique(labels)) < len(rows):
                return labels
        return np.arange(len(rows))


def near_events_in(cells: Cells, sites: Array, stage: FirstStage) -> NearEvents:
    """At the sites of the mask that `events_in` gives."""
    z, shifts, sizes = (
        np.stack(cells[name].ravel()[sites].tolist(), axis=-1)
        for name in ("near_values", "shifts", "sizes")
    )
    with np.errstate(all="ignore"):
        y = np.log(np.maximum(z.astype(float), 0) / float(cells["threshold"]))
    design: Any = cells["design"]
    return NearEvents(design, cells["near_rows"], y, shifts, sizes.sum(axis=1), stage)


def _threshold_or_quantile(
    options: EventOptions, risks: xr.DataArray, dims: Sequence[Hashable], tail: str | None
) -> tuple[Any, float | None]:
    """Risk is always large in an event, so a lower tail's quantile may be given from either end."""
    if options.threshold is None:
        quantile = number("quantile", options.quantile, 0, 1)
        return None, upper_level(quantile, -1 if tail == "lower" and quantile < 0.5 else 1)
    if isinstance(options.threshold, xr.DataArray | xr.Dataset):
        return xr.DataArray(number_or_map(options.threshold, risks, dims, "threshold")), None
    return number("threshold", options.threshold, 0), None


def _peaks(finder: EventFinder, **cells: Array) -> Cells:
    exceedances = finder(cells)
    peaks = zip(*exceedances.peaks(), strict=True)
    rows = np.fromiter((steps[~np.isnan(values)] for values, steps in peaks), object)
    counts = {"steps": exceedances.observed, "passed": exceedances.sizes}
    return {"rows": rows, "threshold": exceedances.threshold, **counts}


def _of_sites(z: Array, rows: Array, threshold: Array, tail: Array, **near: Array) -> Cells:
    """Each site's values in the events, the share of all over the threshold, and their range."""
    z = z.reshape(len(z), -1)
    share = (z > threshold[:, None]).sum(axis=1) / np.maximum((~np.isnan(z)).sum(axis=1), 1)
    values = (series[steps] for series, steps in zip(z, rows, strict=True))
    results = {"values": np.fromiter(values, object), "share": share}
    results["most"] = np.fmax.reduce(z, axis=1)
    # Dry steps tie at the minimum, and stand for anything under the least wet one.
    wet = z > np.maximum(np.fmin.reduce(z, axis=1, keepdims=True), 0)
    results["least"] = np.fmin(np.fmin.reduce(np.where(wet, z, np.nan), axis=1), results["most"])
    return results | (_near_rows_of_sites(z, tail, **near) if near else {})


def _near_rows(finder: EventFinder, years: Array, **cells: Array) -> Cells:
    """The events and the peaks that fell short, and the halves of the record that has them."""
    peaks = zip(*finder(cells).peaks(), cells["events"], cells["level"], strict=True)
    rows = [np.union1d(events, steps[values <= level]) for values, steps, events, level in peaks]
    designs = (Design.of(years, each) for each in rows)
    return {"near_rows": np.fromiter(rows, object), "design": np.fromiter(designs, object)}


def _near_rows_of_sites(z: Array, tail: Array, near_rows: Array, design: Array) -> dict[str, Array]:
    results = {name: np.empty(len(z), object) for name in ("near_values", "shifts", "sizes")}
    for i, (series, rows) in enumerate(zip(z.reshape(len(z), -1), near_rows, strict=True)):
        results["near_values"][i] = series[rows]
        results["shifts"][i], results["sizes"][i] = design[i].shifts(series, rows, tail[i])
    return results
