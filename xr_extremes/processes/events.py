"""Picking single events from raw series: standard margins, a risk at each step, and its peaks."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.observations import aligned, per_cell, tail_sign, upper_level
from xr_extremes.core.space.places import Places
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.reading import own_fit
from xr_extremes.kernels.pareto.objectives import Events
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins.gpd import season_of, tail_of
from xr_extremes.results.frechet import to_frechet
from xr_extremes.series.exceedances import EventFinder, Thresholded

_SLAB_VALUES, _ENOUGH_GROUPS = 4_000_000, 10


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
    """One variable's events. `inputs` are for `map_cells`, and `events_of` reads them."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        places: Places,
        risk: Risk,
        choice: EventOptions,
    ) -> None:
        require_distinct_times(data, dims)
        season, sites = parse_season(choice.season), tuple(places.sizes)
        data = Exposure(data, dims, season).select(data) if season else data
        z, self.tail = _standardised(data, dims, places, choice)
        coverage = number("min_coverage", choice.min_coverage, 0, 1, closed=True)
        outputs = {"size": Output(), "kept": Output()}
        live = z.notnull().any(dims).sum(sites)
        at_steps = map_cells(
            functools.partial(_risk, risk, coverage),
            {"z": Input(z, sites), "live": Input(live)},
            outputs,
            name="event_risk",
        )
        labels = {
            k: v.variable
            for k, v in data.coords.items()
            if set(v.dims) <= set(at_steps["kept"].dims)
        }
        self.series = xr.DataArray(at_steps["kept"], labels)
        threshold, quantile = _level(choice, self.series, dims, self.tail, data.name)
        self.source = source = Thresholded(
            self.series, dims, 1, threshold, quantile, choice.run, season
        )
        outputs = {
            "rows": Output(object),
            "threshold": Output(),
            "steps": Output(),
            "passed": Output(),
        }
        self.found = map_cells(
            functools.partial(_peaks, source.reader), source.inputs, outputs, name="pick_events"
        )
        left_out = (at_steps["size"] > self.found["threshold"]) & at_steps["kept"].isnull()
        self.dropped = left_out.sum(dims).astype(np.int32)
        self.inputs = {name: Input(each) for name, each in self.found.items()} | {
            "live": Input(live)
        }
        wanted = {name: self.inputs[name] for name in ("rows", "threshold")}
        values = map_cells(
            _at_rows,
            {"z": Input(source.in_order(z), source.core)} | wanted,
            {"values": Output(object), "share": Output()},
            name="gather_events",
        )
        self.inputs |= {name: Input(each, sites) for name, each in values.items()}
        self.years = source.years(self.series)

    def years_observed(self, per_year: float | None) -> xr.Variable:
        """NaN if nothing tells, as for a list of events alone."""
        timeline, steps = self.source.exposure.timeline, self.found["steps"]
        if per_year is None and not (timeline and timeline.regular):
            return steps * np.nan
        known = steps.where(steps > (self.found["passed"] if per_year is None else 0))
        return known / self.source.exposure.per_year(self.series, per_year)


@dataclasses.dataclass
class Slice:
    """`events` is at the `sites` that have a value in one."""

    events: Events
    sites: Array
    groups: Array
    status: Status


def events_of(
    region: Mapping[str, Array],
    coordinates: Array,
    risk: Risk,
    years: Array,
    censored: bool,
    min_size: int,
) -> Slice:
    rows, threshold = region["rows"][0], float(region["threshold"][0])
    x = np.stack(region["values"].ravel().tolist(), axis=1).astype(float)
    sites = (~np.isnan(x)).any(axis=0)
    with np.errstate(all="ignore"):
        y = np.log(np.maximum(x[:, sites], 0) / threshold)
        exposure = (
            np.nansum(region["share"])
            / region["live"][0]
            * region["steps"][0]
            * len(rows)
            / region["passed"][0]
        )
    status = Status.OK
    if len(rows) < min_size:
        status = Status.TOO_FEW if region["live"][0] else Status.NO_DATA
    elif (np.isposinf(y) if censored else np.isinf(y)).any():
        status = Status.DEGENERATE
    return Slice(
        Events(coordinates[sites], y, risk.among(sites), exposure),
        sites,
        _groups(rows, years),
        status,
    )


def _groups(rows: Array, years: Array) -> Array:
    """Years, or if there are too few, spells of steps that follow each other, or single events."""
    spells = np.cumsum(np.diff(rows, prepend=-2) > 1)
    for labels in (years[rows], spells):
        if _ENOUGH_GROUPS <= len(np.unique(labels)) < len(rows):
            return labels
    return np.arange(len(rows))


def _standardised(
    data: xr.DataArray, dims: Sequence[Hashable], places: Places, choice: EventOptions
) -> tuple[xr.Variable, str | None]:
    """NaN at a site with no place of its own or no variation; and the tail, if it is known."""
    margins, usable = choice.margins, _has_own_place(places)
    if isinstance(margins, str) and margins in ("pareto", "frechet"):
        return data.variable if usable.all() else data.variable.where(usable), None
    if margins is not None and not isinstance(margins, xr.Dataset):
        raise ValueError(
            f"margins={margins!r} must be None (ranks), a fit from fit_gpd, or 'pareto'."
        )
    if margins is not None:
        margins = aligned(own_fit(margins, data.name, "margins", ["gpd"]), data, "margins")
        _require_same_choice(margins, choice)
    tail = (
        tail_of(margins)
        if margins is not None
        else "upper"
        if tail_sign(data, choice.tail) > 0
        else "lower"
    )
    # What a margin all but rules out is as good as past its end, and would swamp the other events.
    most = 1e4 * math.prod(data.sizes[dim] for dim in (*dims, *places.sizes))

    def part(some: dict[Hashable, slice]) -> xr.Variable:
        own, fit = (
            data.isel(some),
            None if margins is None else margins.isel(some, missing_dims="ignore"),
        )
        z = to_frechet(
            own, fit, tail=choice.tail if fit is None else None, dim=list(map(str, dims))
        ).variable
        varies = own.variable.fillna(-np.inf).max(dims) > own.variable.fillna(np.inf).min(dims)
        # Single precision, because all of it is held until the events are known.
        return z.where(~(z > most), np.inf).astype(np.float32).where(varies & usable.isel(some))

    dim, size = next(iter(places.sizes.items()))
    step = size if data.chunks else max(_SLAB_VALUES * size // data.size, 1)
    parts = [part({dim: slice(start, start + step)}) for start in range(0, size, step)]
    return xr.Variable.concat(parts, dim), tail


def _require_same_choice(margins: xr.Dataset, choice: EventOptions) -> None:
    if choice.tail not in (None, tail_of(margins)):
        raise ValueError(f"tail={choice.tail!r}, but margins is of the {tail_of(margins)} tail.")
    if choice.season is not None and parse_season(choice.season) != season_of(margins):
        raise ValueError(
            f"season={choice.season!r} needs margins that were fitted with the same season=."
        )


def _has_own_place(places: Places) -> xr.Variable:
    """Two sites at one place would be one to the model, so the first stands for both."""
    position = places.positions()
    first = np.zeros(len(position), dtype=bool)
    first[np.unique(position.round(6) + 0.0, axis=0, return_index=True)[1]] = True
    own = first & np.isfinite(position).all(axis=1)
    return xr.Variable(tuple(places.sizes), own.reshape(*places.sizes.values()))


def _level(
    choice: EventOptions,
    series: xr.DataArray,
    dims: Sequence[Hashable],
    tail: str | None,
    name: Hashable,
) -> tuple[Any, float | None]:
    """Risk is always large in an event, so a lower tail's quantile may be given from either end."""
    if choice.threshold is None:
        quantile = number("quantile", choice.quantile, 0, 1)
        return None, upper_level(quantile, -1 if tail == "lower" and quantile < 0.5 else 1)
    if isinstance(choice.threshold, xr.DataArray | xr.Dataset):
        others = [dim for dim in series.dims if dim not in dims]
        return xr.DataArray(
            per_cell(choice.threshold, series.rename(name), others, "threshold")
        ), None
    return number("threshold", choice.threshold, 0), None


def _risk(risk: Risk, coverage: float, z: Array, live: Array) -> list[Array]:
    x = np.maximum(np.ascontiguousarray(z.reshape(len(z), -1), dtype=float), 0)
    size, count = risk(x), (~np.isnan(x)).sum(axis=1)
    return [size, np.where(count >= np.maximum(coverage * live - 1e-9, 2), size, np.nan)]


def _peaks(reader: EventFinder, **cells: Array) -> list[Array]:
    over = reader(cells)
    rows = (own[~np.isnan(values)] for values, own in zip(*over.peaks(reader.run), strict=True))
    return [np.fromiter(rows, object), over.threshold, over.observed, over.sizes]


def _at_rows(z: Array, rows: Array, threshold: Array) -> list[Array]:
    """Each site's values in the events, and the share of all its values over the threshold."""
    z = z.reshape(len(z), -1)
    share = (z > threshold[:, None]).sum(axis=1) / np.maximum((~np.isnan(z)).sum(axis=1), 1)
    return [np.fromiter((own[wanted] for own, wanted in zip(z, rows, strict=True)), object), share]
