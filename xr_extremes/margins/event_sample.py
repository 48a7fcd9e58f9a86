"""The peaks of a raw series or a list of events, as `fit_gpd` takes them, and their rate."""

import datetime
import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_single
from xr_extremes.core.labels import Variables, require_free
from xr_extremes.core.observations import for_variable, per_cell, tail_sign
from xr_extremes.core.units import size_in
from xr_extremes.core.values import decoded
from xr_extremes.kernels import observed
from xr_extremes.kernels.clustering import cluster_effect, rate_dispersion
from xr_extremes.kernels.doubts import Screening, starts_far_over
from xr_extremes.kernels.exceedances import Exceedances
from xr_extremes.kernels.types import Array, Doubt
from xr_extremes.laws.gpd import BODY_LEVELS, GPD
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample, Rows
from xr_extremes.margins.trends import Trend
from xr_extremes.series.exceedances import EventFinder, Picking, Thresholded

_BODY_SAMPLE = 2048
_GOLDEN_RATIO = 0.6180339887498949


class EventSample(BlockSample):
    law = GPD
    batch = 256
    picked_variables: tuple[str, ...] = ("threshold", "rate", "exceedance_probability")
    picked_variables += ("rate_dispersion",)

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        picking: Picking,
        years: Any,
    ) -> None:
        super().__init__(data, dims, options)
        require_free(data, "body_level")
        picking = picking._replace(listed=years is not None)
        self.series = Thresholded(data, dims, tail_sign(data, options.tail), picking)
        self.exposure = exposure = self.series.exposure
        self.length: dict[str, Input] = {}  # What the rate needs besides per_year.
        self.length["undated"] = Input(xr.Variable((), exposure.timeline is None))
        slots = None
        if years is not None:
            self.length["years"] = Input(self._years_of_record(years))
        elif options.per_year is None and exposure.is_fine and exposure.timeline:
            slots = observed.slot_of(exposure.timeline.days_of_year())
            self.length["years_in_slot"] = Input(exposure.observed["years_in_slot"], ["<slot>"])
            self.length["doubts"] = Input(exposure.observed["doubts"])
        self.read = functools.partial(_events, self.series.finder, slots)
        if picking.run is None:
            self.picked_variables += ("cluster_effect",)
        # A list has no steps, so its events might have come at any moment.
        per_year = self._per_year() if years is None else xr.Variable((), np.inf)
        self.settings = options.shape_rules() | {
            "per_year": per_year,
            "sign": self.series.inputs["sign"].variable,
        }

    def inputs(self) -> dict[str, Input]:
        return self.series.inputs | as_inputs(self.settings) | self.length

    def years(self) -> Array:
        return self.series.years()

    def screening(self) -> Screening:
        return Screening(over_threshold=True)

    def timed_data(self) -> xr.DataArray:
        return self.data.assign_attrs(self.exposure.marked.attrs)

    def features(self, trend: Trend) -> Input:
        features, core = trend.features(self.exposure.core)
        return Input(self.exposure.in_order(features), core)

    def built(self, estimates: Variables, *arguments: Any, **recorded: Any) -> xr.Dataset:
        run = self.series.finder.run
        timeline = self.exposure.timeline
        self.settings |= {
            "body": _body(self.series, estimates["threshold"]),
            "fitted_by": self.fitted_by,
            "run_length": xr.Variable((), run.steps),
            "season_days": self.exposure.season_codes,
        }
        if run.ticks and timeline:
            self.settings["run_length"] = xr.Variable(
                (), math.ceil(run.ticks / timeline.usual_ticks)
            )
        if run.ticks and timeline and not timeline.months:
            self.settings["run_seconds"] = xr.Variable((), round(run.ticks * timeline.tick))
        attrs = {"long_name": "share of the values under the threshold"}
        fit = super().built(estimates, *arguments, **recorded)
        return fit.assign_coords(body_level=("body_level", BODY_LEVELS, attrs))

    def _per_year(self) -> xr.Variable:
        exposure = self.exposure
        per_year = exposure.per_year(self.options.per_year)
        yearly = any("year" in str(dim).lower() for dim in self.dims)
        if per_year is None and exposure.timeline:
            raise ValueError(
                f"{exposure.dim!r} has no regular step, so these seem to be events, whose dates "
                f"do not tell how long the record is. Pass its length as years=."
            )
        if per_year is None or not (self.options.per_year or exposure.timeline or yearly):
            raise ValueError(
                f"{exposure.dim!r} has no dates, so pass per_year=, the observations in a year "
                f"(365.25 for days), or for a list of events the record's length as years=."
            )
        return per_year

    def _years_of_record(self, years: Any) -> xr.Variable:
        """Of all pooled members together."""
        members = {dim: self.data.sizes[dim] for dim in self.exposure.core[:-1]}
        if isinstance(years, datetime.timedelta | np.timedelta64):
            years = pd.Timedelta(years) / pd.Timedelta(days=365.25)
        elif isinstance(years, xr.DataArray) and years.dtype.kind == "m":
            years = (years / np.timedelta64(1, "D")).assign_attrs(units="days")
        if isinstance(years, xr.DataArray | xr.Dataset):
            years = decoded(for_variable(years, self.data.name, "years"))
            years = years.astype(float) * (size_in(years, "years") or 1)
            allowed = [dim for dim in self.data.dims if dim != self.exposure.dim]
            length = per_cell(years, self.data, allowed, "years")
            if length.chunks is None and ((length < 0) | np.isinf(length)).any():
                raise ValueError("years must be finite and not negative.")
        else:
            length = xr.Variable((), number("years", years, 0))
        length = length.set_dims({**length.sizes, **members}).sum(list(members), skipna=False)
        return length.where(length > 0)


def _events(finder: EventFinder, slots: Array | None, cells: Cells) -> Rows:
    exceedances = finder(cells)
    values, steps = exceedances.peaks()
    has_data = (exceedances.observed > 0) & np.isfinite(exceedances.threshold)
    length = np.where(has_data, exceedances.observed, np.nan)
    events = (~np.isnan(values)).sum(axis=1)
    if "years" in cells:
        rate = np.where(has_data, events, np.nan) / cells["years"]
    else:
        rate = events * cells["per_year"] / length
    if slots is not None and (uneven := ~np.isnan(cells["years_in_slot"][:, 0])).any():
        # An event counts for more, the less often its time of the year was observed.
        years = np.take_along_axis(cells["years_in_slot"], slots[steps % len(slots)], axis=1)
        shares = 1 / np.where(np.isnan(values), np.inf, years)
        rate = np.where(uneven, shares.cumsum(axis=1)[:, -1], rate)
    variables = {
        "threshold": cells["sign"] * exceedances.threshold,
        "rate": rate,
        "exceedance_probability": exceedances.sizes / length,
    }
    variables |= {
        name: np.where(has_data, factor, np.nan)
        for name, factor in _dependence(exceedances, finder.ticks, cells).items()
    }
    too_low = starts_far_over(exceedances.values, exceedances.threshold)
    return Rows(values, None, variables, steps, has_data, too_low * np.int16(Doubt.LOW_THRESHOLD))


def _dependence(exceedances: Exceedances, ticks: Array, cells: Cells) -> Cells:
    """The factors by which clusters, and years that differ, raise the variances."""
    events = ~np.isnan(exceedances.values)
    steps = exceedances.steps
    if exceedances.starts is not None:
        events &= exceedances.starts
    factors = {
        "rate_dispersion": rate_dispersion(events, steps, exceedances.observed, cells["per_year"])
    }
    if "years" in cells:  # The gaps of a list are quiet time.
        member, time = np.divmod(exceedances.rows, len(ticks))
        steps = np.diff(member * (ticks[-1] + 1.0) + ticks[time], axis=1, prepend=0)
    if exceedances.starts is None:
        # A year with many exceedances tends to have larger ones too, though less surely.
        of_years = np.cbrt(factors["rate_dispersion"])
        effect = np.maximum(cluster_effect(exceedances.values, steps), of_years)
        # Neighbours in a list without dates may be years apart.
        effect[cells["undated"] & (2 * exceedances.sizes > exceedances.observed)] = 1
        factors["cluster_effect"] = effect
    return factors


def _body(source: Thresholded, threshold: xr.Variable) -> xr.Variable:
    """From a sample of the times, spread by the golden ratio so that it follows no cycle."""
    *members, dim = core = source.exposure.core
    times = np.flatnonzero(source.exposure.inside[source.exposure.order])
    count = max(_BODY_SAMPLE // math.prod(source.series.sizes[name] for name in members), 64)
    if len(times) > count:
        times = times[np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * len(times)).astype(int))]
    inputs = {
        "values": Input(source.series.isel({dim: times}), core),
        "threshold": Input(threshold),
        "sign": source.inputs["sign"],
    }
    return map_single(
        _body_cells, inputs, Output(float, {"body_level": len(BODY_LEVELS)}), name="body"
    )


def _body_cells(**cells: Array) -> Array:
    sign = cells["sign"][:, None]
    limit = sign * cells["threshold"][:, None]
    ordered = np.sort(np.ascontiguousarray(upper_samples(cells)[0]), axis=1)
    count = (ordered <= limit).sum(axis=1)[:, None]
    body = np.take_along_axis(ordered, np.rint(BODY_LEVELS * (count - 1)).astype(int), axis=1)
    return sign * np.where((count > 0) & (BODY_LEVELS < 1), body, limit)
