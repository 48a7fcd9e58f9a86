"""From the options at=, metric=, mask= and neighbors= to the two sides of a neighbour search."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed, number, warn, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.covariates import SiteNames, stacked
from xr_extremes.core.labels import at_targets
from xr_extremes.core.observations import aligned, per_cell
from xr_extremes.core.space.neighborhoods.mapping import within_reach
from xr_extremes.core.space.neighborhoods.packs import Side, Space
from xr_extremes.core.space.places import (
    Targets,
    as_labelled,
    look_up,
    look_up_like,
    native_coordinates,
    places_in_frame,
    places_of,
    read,
)
from xr_extremes.core.space.sites import find_sites
from xr_extremes.kernels.geometry import western_edge
from xr_extremes.kernels.neighbors import Window
from xr_extremes.pooling.embedding import embedding_for, placed_by_network

Metric: TypeAlias = Mapping[str, float] | xr.Dataset | None


class SearchOptions(NamedTuple):
    """As `fit_weighted_gev` describes them."""

    at: Targets | None = None
    metric: Metric = None
    mask: xr.DataArray | None = None
    bandwidth: float | None = None
    max_distance: float | None = None
    leave_out: bool = False
    x: str | None = None
    y: str | None = None


class NeighborSearch:
    """The sources and targets of one variable. Without `at` they are the same sites."""

    def __init__(
        self, data: xr.DataArray, dims: Sequence[Hashable], options: SearchOptions
    ) -> None:
        self.data = data
        self.dims = dims
        self.options = options
        self.at = None if options.at is None else as_labelled(options.at)
        self.frame = sites = find_sites(data, options.x, options.y)
        if moving := [dim for dim in dims if dim in sites.dims]:
            raise ValueError(
                f"The sites' coordinates change along {listed(moving)}, the sample. Check dim=."
            )
        self.read_from_at = [sites.x.name, sites.y.name]
        self.sources = places_of(data, sites)
        self.targets = self.sources if self.at is None else places_in_frame(self.at, sites)
        self.usable = self._mask(options.mask)
        if self.sources.x.isnull().any() or self.sources.y.isnull().any():
            self.usable = self.usable & self.sources.x.notnull() & self.sources.y.notnull()
        self.wanted = self.usable if self.at is None else xr.Variable((), True)
        self.size = int(self.sources.flat(self.usable).sum())
        self.embedded = isinstance(options.metric, xr.Dataset)
        self.metrics = (
            self._embedding(options.metric) if self.embedded else self._axes(options.metric)
        )

    def count(self, neighbors: Any, default: int = 0) -> xr.Variable:
        """Each target's number of neighbours; 0 for none given. A float is a share of the sites."""
        most = self.size - self.options.leave_out
        if neighbors is None:
            return xr.Variable((), default)
        if isinstance(neighbors, xr.DataArray | xr.Dataset):
            dims = list(self.targets.sizes)
            counts = read(per_cell(neighbors, self.coords(), dims, "neighbors", self.data.name))
            if ((counts < 1) | (counts % 1 > 0)).any():
                raise ValueError("neighbors must hold whole numbers, 1 or more, or NaN for no fit.")
            counts = counts.fillna(0).astype(np.int64)
        else:
            counts = xr.Variable((), _one_count(neighbors, most))
        if counts.max() > most:
            raise ValueError(
                f"neighbors={int(counts.max())} is more than the {most} sites to choose from."
            )
        return counts

    def space(self, *, closed: bool) -> Space:
        """With `closed`, sites as far as the last neighbour count too."""
        options = self.options
        least = 0.0 if options.bandwidth is None else number("bandwidth", options.bandwidth, 0)
        most = (
            math.inf
            if options.max_distance is None
            else number("max_distance", options.max_distance, 0)
        )
        spherical = self.sources.spherical and not self.embedded
        return Space(Window(spherical, closed, least, most, options.leave_out), not self.embedded)

    def sides(
        self, sources: Mapping[str, Input], targets: Mapping[str, Input], count: xr.Variable
    ) -> tuple[Side, Side]:
        return (
            Side(self.sources, sources, self.usable, self.metrics[0]),
            Side(self.targets, targets, self.wanted, self.metrics[1], count),
        )

    def of_sites_around(self, count: xr.Variable) -> "NeighborSearch":
        """The search whose targets are the sites, or those among the neighbours of few targets."""
        wide = self.unbounded()
        options = wide.options if self.embedded else self.options
        search = NeighborSearch(self.data, self.dims, options._replace(at=None))
        if math.prod(self.targets.sizes.values()) * count.max() < self.size:
            reached = within_reach(*wide.sides({}, {}, count), wide.space(closed=False))
            search.wanted = search.usable & reached
        return search

    def unbounded(self) -> "NeighborSearch":
        """Without a longest distance, and by geography in place of an embedding.

        An embedding has seen each site's values, so sites look more like their neighbours in it
        than they are.
        """
        options = self.options._replace(max_distance=None)
        if self.embedded:
            return NeighborSearch(
                self.data, self.dims, options._replace(metric=None, bandwidth=None)
            )
        search = copy.copy(self)
        search.options = options
        return search

    def at_targets(self, name: Hashable, at_sources: xr.Variable, argument: str) -> xr.Variable:
        """A property of the sites, at the targets."""
        if self.at is None:
            return at_sources
        if name in (self.frame.x.name, self.frame.y.name):
            return self._unwrapped(name, native_coordinates(self.targets, self.frame)[name])
        values = look_up_like(self.at, name, self.data, argument, "at=")
        self.read_from_at.append(name)
        if extra := [dim for dim in values.dims if dim not in self.targets.sizes]:
            raise ValueError(
                f"{name!r} of at= has the dimension {listed(extra)}, beyond its sites."
            )
        return values.variable

    def at_sources(self, values: xr.DataArray, argument: str) -> xr.Variable:
        matched = per_cell(
            values, self.data, list(self.sources.sizes), f"{argument} {values.name!r}"
        )
        return self._unwrapped(values.name, matched)

    def outside_network(self, properties: Iterable[tuple[xr.Variable, xr.Variable]]) -> xr.Variable:
        """Where a target's position, or one of these properties, is out of the sites' range."""
        outside = xr.Variable((), False)
        if self.at is not None and self.size:
            for of_sources, of_targets in (*self._positions(), *properties):
                known = of_sources.where(self.usable) if self.usable.ndim else of_sources
                slack = 1e-9 * abs(known).max()
                beyond = (of_targets < known.min() - slack) | (of_targets > known.max() + slack)
                outside = outside | beyond
        return outside

    def coords(self) -> Labelled:
        """Those of a result."""
        if self.at is None:
            return self.data
        return at_targets(
            self.data, self.sources.sizes, self.at, self.targets.sizes, self.read_from_at
        )

    def _unwrapped(self, name: Hashable, values: xr.Variable) -> xr.Variable:
        return SiteNames.of(self.frame, self.sources).unwrapped(name, values)

    def _positions(self) -> list[tuple[xr.Variable, xr.Variable]]:
        """Each axis that has ends, at the sources and the targets."""
        axes = [(self.sources.y, self.targets.y)]
        if not self.sources.spherical:
            axes.append((self.sources.x, self.targets.x))
        elif (west := western_edge(self.sources.x.values)) is not None:
            axes.append(
                ((self.sources.x - west + 1e-6) % 360, (self.targets.x - west + 1e-6) % 360)
            )
        return axes

    def _mask(self, mask: xr.DataArray | None) -> xr.Variable:
        if mask is None:
            return xr.Variable((), True)
        usable = per_cell(mask, self.data, list(self.sources.sizes), "mask")
        if usable.chunks is not None or usable.dtype != bool:
            raise ValueError(
                "mask must be boolean, true at the sites to use, and in memory: compute() it."
            )
        return xr.Variable(usable.dims, usable.values)

    def _axes(self, metric: Any) -> tuple[xr.Variable | None, xr.Variable | None]:
        if metric is not None and not isinstance(metric, Mapping):
            raise TypeError(
                f"metric={metric!r} must be km for each unit, as {{'alt': 0.05}}, or an embedding."
            )
        sources = []
        targets = []
        for name, km in (metric or {}).items():
            factor = number(f"metric[{name!r}]", km, 0, closed=True)
            values = look_up(self.data.coords.to_dataset(), name, "metric", "the data")
            sources.append(read(self.at_sources(values, "metric")) * factor)
            of_targets = self.at_targets(name, sources[-1] / (factor or 1), "metric")
            targets.append(read(of_targets) * factor)
        return (stacked(sources, "<axis>"), stacked(targets, "<axis>")) if sources else (None, None)

    def _embedding(self, metric: Any) -> tuple[xr.Variable | None, xr.Variable | None]:
        embedding = embedding_for(metric, self.data)
        sources = aligned(embedding["coordinates"], self.data, "metric").variable
        if extra := [dim for dim in sources.dims if dim not in (*self.sources.sizes, "component")]:
            raise ValueError(f"metric has the dimension {listed(extra)}; select one embedding.")
        sources = sources.transpose(..., "component")
        if self.at is None and not self.options.leave_out:
            return sources, sources
        return sources, placed_by_network(embedding, self.data if self.at is None else self.at)[0]


def _one_count(neighbors: Any, sites: int) -> int:
    if not isinstance(neighbors, float | np.floating):
        return whole_number("neighbors", neighbors, 1)
    if neighbors > 1 and not neighbors % 1:
        return int(neighbors)
    if neighbors == 1:
        warn(
            "neighbors=1.0 is a share, and so all the sites. For the nearest one pass the "
            "integer 1."
        )
    return max(round(number("neighbors", neighbors, 0, 1, closed=True) * sites), 1)
