"""Series on the unit Frechet scale, made a slab of sites at a time and never held whole."""

import functools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import (
    Input,
    Output,
    as_inputs,
    laid_out,
    map_cells,
    map_single,
    spread_over,
)
from xr_extremes.core.labels import Variables
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.results.frechet import to_frechet

_SLAB_VALUES = 4_000_000
_OF_STEPS = {"size": Output(), "present": Output(np.int32)}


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

    @property
    def split_dim(self) -> Hashable:
        """Of the sites' dimensions, the one with the most chunks."""
        chunks = self.data.variable.chunksizes
        return max(self.places.sizes, key=lambda dim: len(chunks.get(dim, ())))

    def parts(self) -> list[dict[Hashable, slice]]:
        """The sites of each slab, in order along `split_dim`."""
        data = self.data
        dim = self.split_dim
        size = data.sizes[dim]
        most = max(_SLAB_VALUES * size // max(data.size, 1), 1)
        lengths = data.variable.chunksizes[dim] if data.chunks else [1] * size
        return [{dim: span} for span in _spans(lengths, most)]

    def slabs(self) -> Iterator[Slab]:
        usable = has_own_place(self.places)
        for sites in self.parts():
            z, constant = self._standardised(sites)
            # Slabs would share one mask of all sites, and dask may hold them all until it is made.
            placed = usable.isel(sites)
            yield Slab(sites, z if placed.all() else z.where(placed), constant)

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

    def read_after(self, first: Iterable[xr.Variable]) -> "StandardSeries":
        """Lazy data are read again once `first` are known, or dask would hold them until then."""
        # As `map_cells` takes them, so that no step is left for all slabs to wait for.
        cells = [dim for dim in self.data.dims if dim not in self.dims]
        awaited = [
            laid_out(variable, cells, [dim for dim in variable.dims if dim not in cells])
            for variable in first
            if variable.chunks is not None
        ]
        if self.data.chunks is None or not awaited:
            return self
        from dask.base import tokenize
        from dask.graph_manipulation import bind

        again = bind(self.data.data, awaited, seed=tokenize(*awaited), assume_layers=False)
        return self._replace(data=self.data.copy(data=again))


class StepRisks(NamedTuple):
    size: xr.Variable
    present: xr.Variable  # The sites with a value at each step.
    live: xr.Variable  # The sites with a value at any.
    site_status: xr.Variable  # Of the site that is the risk; OK for other risks.


def step_risks(series: StandardSeries, risk: Risk) -> StepRisks:
    """The risk at each step. A norm of all sites is the norm of the slabs' norms."""
    sites = tuple(series.places.sizes)
    shape = tuple(series.places.sizes.values())
    numbers = xr.Variable(sites, np.arange(math.prod(shape)).reshape(shape))
    parts = []
    live = xr.Variable((), 0)
    status = xr.Variable((), np.int8(Status.OK))
    for slab in series.slabs():
        is_site = numbers.isel(slab.sites).values == risk.site
        here = risk._replace(site=int(is_site.argmax()) if is_site.any() else None)
        function = functools.partial(_of_slab, here, here.site is None and risk.site is not None)
        inputs = {"z": Input(slab.z, sites)}
        parts.append(map_cells(function, inputs, _OF_STEPS, name="event_risk"))
        has_values = slab.z.notnull().any(series.dims)
        live = live + has_values.sum(sites)
        if here.site is not None:
            sizes = dict(zip(sites, is_site.shape, strict=True))
            inputs = spread_over(sizes, as_inputs({"live": has_values, "constant": slab.constant}))
            of_site = functools.partial(_status_of_site, here.site)
            status = map_single(of_site, inputs, Output(np.int8), name="risk_site")
    whole = _merged(parts, Risk(risk.power))
    return StepRisks(whole["size"], whole["present"], live, status)


def _merged(parts: Sequence[Variables], norm: Risk) -> Variables:
    """By halves, so that few wait for the others, in whatever order dask makes them."""
    if len(parts) == 1:
        return parts[0]
    first = _merged(parts[: len(parts) // 2], norm)
    second = _merged(parts[len(parts) // 2 :], norm)
    inputs = as_inputs(first | {f"more_{name}": each for name, each in second.items()})
    return map_cells(functools.partial(_of_both, norm), inputs, _OF_STEPS, name="event_risk")


def has_own_place(places: Places) -> xr.Variable:
    """Two sites at one place would be one to the model, so the first stands for both."""
    position = places.positions()
    first = np.zeros(len(position), dtype=bool)
    first[np.unique(position.round(6) + 0.0, axis=0, return_index=True)[1]] = True
    usable = first & np.isfinite(position).all(axis=1)
    return xr.Variable(tuple(places.sizes), usable.reshape(*places.sizes.values()))


def _spans(lengths: Sequence[int], most: int) -> Iterator[slice]:
    """Runs of whole chunks, of `most` sites unless one chunk has more."""
    start = stop = 0
    for length in lengths:
        if stop > start and stop + length - start > most:
            yield slice(start, stop)
            start = stop
        stop += length
    yield slice(start, stop)


def _of_slab(risk: Risk, elsewhere: bool, z: Array) -> Cells:
    """`elsewhere` says that the risk is a site of another slab."""
    z = np.maximum(np.ascontiguousarray(z.reshape(len(z), -1), dtype=float), 0)
    size = np.full(len(z), np.nan) if elsewhere else risk(z)
    return {"size": size, "present": (~np.isnan(z)).sum(axis=1)}


def _of_both(norm: Risk, **steps: Array) -> Cells:
    size = norm(np.column_stack([steps["size"], steps["more_size"]]))
    return {"size": size, "present": steps["present"] + steps["more_present"]}


def _status_of_site(site: int, live: Array, constant: Array) -> Array:
    live, constant = (each.reshape(len(each), -1)[:, site] for each in (live, constant))
    return np.select([live, constant], [Status.OK, Status.DEGENERATE], Status.NO_DATA)
