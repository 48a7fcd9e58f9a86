"""Series on the unit Frechet scale, made a slab of sites at a time and never held whole."""

import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells, spread_over
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.results.frechet import to_frechet

_SLAB_VALUES = 4_000_000


class Slab(NamedTuple):
    sites: dict[Hashable, slice]
    z: xr.Variable  # NaN at a site with no place of its own, no margin or no variation.
    constant: xr.Variable


class StandardSeries(NamedTuple):
    """`margins` is a GPD fit at the data's sites. Without a `tail` they are standard already."""

    data: xr.DataArray
    dims: Sequence[Hashable]
    places: Places
    margins: xr.Dataset | None
    tail: str | None

    def slabs(self) -> Iterator[Slab]:
        """In the order of the sites."""
        data = self.data
        dim, size = next(iter(self.places.sizes.items()))
        step = max(_SLAB_VALUES * size // max(data.size, 1), 1)
        lengths = data.variable.chunksizes[dim] if data.chunks else [step] * -(-size // step)
        usable = has_own_place(self.places)
        for stop, length in zip(np.cumsum(lengths).tolist(), lengths, strict=True):
            sites = {dim: slice(stop - length, stop)}
            z, constant = self._standardised(sites)
            yield Slab(sites, z.where(usable.isel(sites)), constant)

    def _standardised(self, sites: dict[Hashable, slice]) -> tuple[xr.Variable, xr.Variable]:
        values = self.data.isel(sites)
        if self.tail is None:
            return values.variable, xr.Variable((), False)
        scale: dict[str, Any] = {"tail": self.tail}
        if self.margins is not None:
            scale = {"fit": self.margins.isel(sites, missing_dims="ignore")}
        z = to_frechet(values, dim=list(map(str, self.dims)), **scale).variable
        highest = values.variable.fillna(-np.inf).max(self.dims)
        lowest = values.variable.fillna(np.inf).min(self.dims)
        # What a margin all but rules out is as good as past its end, and would swamp the rest.
        most = 1e4 * math.prod(self.data.sizes[dim] for dim in (*self.dims, *self.places.sizes))
        z = z.where(~(z > most), np.inf).astype(np.float32)
        return z.where(highest > lowest), highest == lowest

    def read_after(self, first: xr.Variable) -> "StandardSeries":
        """Lazy data are read again once `first` is known, or dask would hold them until then."""
        if self.data.chunks is None or first.chunks is None:
            return self
        from dask.graph_manipulation import bind

        again = bind(self.data.data, first.data, seed=first.data.name, assume_layers=False)
        return self._replace(data=self.data.copy(data=again))


class StepRisks(NamedTuple):
    size: xr.Variable
    present: xr.Variable  # The sites with a value at each step.
    live: xr.Variable  # The sites with a value at any.
    site_status: xr.Variable  # Of the site that is the risk; OK for other risks.


def step_risks(series: StandardSeries, risk: Risk) -> StepRisks:
    """The risk at each step, added up slab by slab."""
    sites = tuple(series.places.sizes)
    running = {"total": xr.Variable((), np.nan), "present": xr.Variable((), 0.0)}
    live = xr.Variable((), 0)
    status = xr.Variable((), np.int8(Status.OK))
    first = 0
    for slab in series.slabs():
        sizes = {dim: slab.z.sizes[dim] for dim in sites}
        count = math.prod(sizes.values())
        inputs = {"z": Input(slab.z, sites)} | as_inputs(running)
        function = functools.partial(_added, risk, first)
        running = map_cells(function, inputs, dict.fromkeys(running, Output()), name="event_risk")
        has_values = slab.z.notnull().any(series.dims)
        live = live + has_values.sum(sites)
        if risk.site is not None and first <= risk.site < first + count:
            inputs = spread_over(sizes, as_inputs({"live": has_values, "constant": slab.constant}))
            function = functools.partial(_status_of_site, risk.site - first)
            outputs = {"status": Output(np.int8)}
            status = map_cells(function, inputs, outputs, name="risk_site")["status"]
        first += count
    return StepRisks(risk.from_total(running["total"]), running["present"], live, status)


def has_own_place(places: Places) -> xr.Variable:
    """Two sites at one place would be one to the model, so the first stands for both."""
    position = places.positions()
    first = np.zeros(len(position), dtype=bool)
    first[np.unique(position.round(6) + 0.0, axis=0, return_index=True)[1]] = True
    usable = first & np.isfinite(position).all(axis=1)
    return xr.Variable(tuple(places.sizes), usable.reshape(*places.sizes.values()))


def _added(risk: Risk, first: int, z: Array, total: Array, present: Array) -> Cells:
    z = np.maximum(np.ascontiguousarray(z.reshape(len(z), -1), dtype=float), 0)
    return {"total": risk.added(total, z, first), "present": present + (~np.isnan(z)).sum(axis=1)}


def _status_of_site(site: int, live: Array, constant: Array) -> Cells:
    live, constant = (each.reshape(len(each), -1)[:, site] for each in (live, constant))
    return {"status": np.select([live, constant], [Status.OK, Status.DEGENERATE], Status.NO_DATA)}
