"""Picking single events from raw series: standard margins, a risk at each step, and its peaks."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells
from xr_extremes.core.observations import aligned, number_or_map, tail_sign, upper_level
from xr_extremes.core.space.places import Places
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.reading import fit_named
from xr_extremes.kernels.maxstable.errors import FirstStage
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.pareto.design import Design
from xr_extremes.kernels.pareto.halves import NEAR, NearEvents
from xr_extremes.kernels.pareto.objectives import Events
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.margins.gpd import season_of, tail_of
from xr_extremes.results.frechet import to_frechet
from xr_extremes.series.exceedances import EventFinder, Picking, Thresholded

_SLAB_VALUES = 4_000_000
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
    """One variable's events. `inputs` are for `map_slices`, and `events_in` reads them."""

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
        sites = tuple(places.sizes)
        data = Exposure(data, dims, season).selected() if season else data
        z, self.tail, fitted_share = _standardised(data, dims, places, options)
        live = Input(z.notnull().any(dims).sum(sites))
        function = functools.partial(
            _risk, risk, number("min_coverage", options.min_coverage, 0, 1, closed=True)
        )
        outputs = {"size": Output(), "kept": Output()}
        steps = map_cells(
            function, {"z": Input(z, sites), "live": live}, outputs, name="event_risk"
        )
        coords = {
            k: v for k, v in data.coords.variables.items() if set(v.dims) <= set(steps["kept"].dims)
        }
        self.risks = xr.DataArray(steps["kept"], coords)
        level = _threshold_or_quantile(options, self.risks.rename(data.name), dims, self.tail)
        self.source = source = Thresholded(
            self.risks, dims, 1, Picking(*level, options.run, season)
        )
        outputs = {"rows": Output(object)} | dict.fromkeys(
            ("threshold", "steps", "passed"), Output()
        )
        function = functools.partial(_peaks, source.finder)
        self.peaks = map_cells(function, source.inputs, outputs, name="pick_events")
        left_out = (steps["size"] > self.peaks["threshold"]) & steps["kept"].isnull()
        self.dropped = left_out.sum(dims).astype(np.int32)
        self.inputs = as_inputs(self.peaks) | {"live": live}
        inputs = {"z": Input(source.exposure.in_order(z), source.exposure.core)}
        inputs |= {name: self.inputs[name] for name in ("rows", "threshold")}
        outputs = {"values": Output(object), "share": Output()}
        gathered = map_cells(_at_rows, inputs, outputs, name="gather_events")
        self.inputs |= {name: Input(variable, sites) for name, variable in gathered.items()}
        self._of_sites = {"z": inputs["z"], "tail": Input(fitted_share)}
        self._sites = sites
        self._dims = dims
        self._picking = Picking(run=options.run, season=season)

    def near_inputs(self) -> dict[str, Input]:
        """What the errors of estimated margins need besides. `near_events_in` reads them."""
        lower = xr.DataArray(self.peaks["threshold"] * NEAR)
        source = Thresholded(self.risks, self._dims, 1, self._picking._replace(threshold=lower))
        # Each year is known by its first row, so that the order of the dimensions does not matter.
        _, firsts, years = np.unique(source.years(), return_index=True, return_inverse=True)
        function = functools.partial(_near_rows, source.finder, firsts[years])
        inputs = source.inputs | {"events": self.inputs["rows"], "level": self.inputs["threshold"]}
        outputs = dict.fromkeys(("near_rows", "design"), Output(object))
        near = as_inputs(map_cells(function, inputs, outputs, name="pick_near_events"))
        outputs = dict.fromkeys(("near_values", "shifts", "sizes"), Output(object))
        gathered = map_cells(
            _near_rows_of_sites, near | self._of_sites, outputs, name="halve_events"
        )
        return near | {name: Input(each, self._sites) for name, each in gathered.items()}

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


def _standardised(
    data: xr.DataArray, dims: Sequence[Hashable], places: Places, options: EventOptions
) -> tuple[xr.Variable, str | None, xr.Variable]:
    """NaN at a site with no place of its own or no variation.

    Also the tail, if it is known, and the share of each site's values that a GPD describes.
    """
    usable = _has_own_place(places)
    none = xr.Variable((), 0.0)
    if isinstance(options.margins, str) and options.margins in ("pareto", "frechet"):
        return data.variable if usable.all() else data.variable.where(usable), None, none
    margins, tail = _checked_margins(data, options)
    # What a margin all but rules out is as good as past its end, and would swamp the other events.
    most = 1e4 * math.prod(data.sizes[dim] for dim in (*dims, *places.sizes))

    def slab(sites: dict[Hashable, slice]) -> xr.Variable:
        values = data.isel(sites)
        scale: Any = (
            {"tail": tail}
            if margins is None
            else {"fit": margins.isel(sites, missing_dims="ignore")}
        )
        z = to_frechet(values, dim=list(map(str, dims)), **scale).variable
        varies = values.variable.fillna(-np.inf).max(dims) > values.variable.fillna(np.inf).min(
            dims
        )
        # Single precision, because all of it is held until the events are known.
        return z.where(~(z > most), np.inf).astype(np.float32).where(varies & usable.isel(sites))

    dim, size = next(iter(places.sizes.items()))
    step = size if data.chunks else max(_SLAB_VALUES * size // data.size, 1)
    slabs = [slab({dim: slice(start, start + step)}) for start in range(0, size, step)]
    fitted_share = none if margins is None else margins["exceedance_probability"].variable
    return xr.Variable.concat(slabs, dim), tail, fitted_share


def _checked_margins(data: xr.DataArray, options: EventOptions) -> tuple[xr.Dataset | None, str]:
    """The GPD fit at the data's sites, or None for ranks; and the tail."""
    if options.margins is None:
        return None, "upper" if tail_sign(data, options.tail) > 0 else "lower"
    if not isinstance(options.margins, xr.Dataset):
        raise ValueError(
            f"margins={options.margins!r} must be None (ranks), a fit from fit_gpd, or 'pareto'."
        )
    fit = fit_named(options.margins, data.name, ["gpd"], "margins")
    fit = fit.holding(aligned(fit.dataset, data, "margins"))
    if fit.optional("window_seconds"):
        raise ValueError(
            "margins was fitted with duration=, and events are picked from single steps. Take the "
            "running sums with rolling first, and fit both to those."
        )
    if options.tail not in (None, tail_of(fit)):
        raise ValueError(f"tail={options.tail!r}, but margins is of the {tail_of(fit)} tail.")
    if options.season is not None and parse_season(options.season) != season_of(fit):
        raise ValueError(
            f"season={options.season!r} needs margins that were fitted with the same season=."
        )
    return fit.dataset, tail_of(fit)


def _has_own_place(places: Places) -> xr.Variable:
    """Two sites at one place would be one to the model, so the first stands for both."""
    position = places.positions()
    first = np.zeros(len(position), dtype=bool)
    first[np.unique(position.round(6) + 0.0, axis=0, return_index=True)[1]] = True
    usable = first & np.isfinite(position).all(axis=1)
    return xr.Variable(tuple(places.sizes), usable.reshape(*places.sizes.values()))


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


def _risk(risk: Risk, coverage: float, z: Array, live: Array) -> Cells:
    z = np.maximum(np.ascontiguousarray(z.reshape(len(z), -1), dtype=float), 0)
    size = risk(z)
    covered = (~np.isnan(z)).sum(axis=1) >= np.maximum(coverage * live - 1e-9, 2)
    return {"size": size, "kept": np.where(covered, size, np.nan)}


def _peaks(finder: EventFinder, **cells: Array) -> Cells:
    exceedances = finder(cells)
    peaks = zip(*exceedances.peaks(), strict=True)
    rows = np.fromiter((steps[~np.isnan(values)] for values, steps in peaks), object)
    counts = {"steps": exceedances.observed, "passed": exceedances.sizes}
    return {"rows": rows, "threshold": exceedances.threshold, **counts}


def _at_rows(z: Array, rows: Array, threshold: Array) -> Cells:
    """Each site's values in the events, and the share of all its values over the threshold."""
    z = z.reshape(len(z), -1)
    share = (z > threshold[:, None]).sum(axis=1) / np.maximum((~np.isnan(z)).sum(axis=1), 1)
    values = (series[steps] for series, steps in zip(z, rows, strict=True))
    return {"values": np.fromiter(values, object), "share": share}


def _near_rows(finder: EventFinder, years: Array, **cells: Array) -> Cells:
    """The events and the peaks that fell short, and the halves of the record that has them."""
    peaks = zip(*finder(cells).peaks(), cells["events"], cells["level"], strict=True)
    rows = [np.union1d(events, steps[values <= level]) for values, steps, events, level in peaks]
    designs = (Design.of(years, each) for each in rows)
    return {"near_rows": np.fromiter(rows, object), "design": np.fromiter(designs, object)}


def _near_rows_of_sites(z: Array, tail: Array, near_rows: Array, design: Array) -> Cells:
    results = {name: np.empty(len(z), object) for name in ("near_values", "shifts", "sizes")}
    for i, (series, rows) in enumerate(zip(z.reshape(len(z), -1), near_rows, strict=True)):
        results["near_values"][i] = series[rows]
        results["shifts"][i], results["sizes"][i] = design[i].shifts(series, rows, tail[i])
    return results
