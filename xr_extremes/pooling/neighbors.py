"""From the options at=, metric=, mask= and neighbors= to the two sides of a neighbour search."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed, number, warn, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.covariates import stacked
from xr_extremes.core.labels import at_targets
from xr_extremes.core.observations import aligned, per_cell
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
from xr_extremes.kernels.geometry import middle_longitude, western_edge
from xr_extremes.kernels.neighbors import Window
from xr_extremes.margins.regression import unwrapped
from xr_extremes.pooling.embedding import embedding_for, placed_by_network

Metric: TypeAlias = Mapping[str, float] | xr.Dataset | None


class Search:
    """The sources and targets of one variable. Without `at` they are the same sites."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        at: Targets | None,
        metric: Metric,
        mask: xr.DataArray | None,
        x: str | None,
        y: str | None,
        *,
        leave_out: bool = False,
    ) -> None:
        self.data, self.at = data, None if at is None else as_labelled(at)
        self.leave_out = leave_out
        self.named: list[Hashable] = []  # What has been read from `at`.
        sites = find_sites(data, x, y)
        if moving := [dim for dim in dims if dim in sites.dims]:
            raise ValueError(
                f"The sites' coordinates change along {listed(moving)}, the sample. Check dim=."
            )
        self.named += [sites.x.name, sites.y.name]
        self.frame = sites
        self.sources = places_of(data, sites)
        self.targets = self.sources if self.at is None else places_in_frame(self.at, sites)
        self.usable = (
            self._mask(mask) & self.sources.x.notnull() & self.sources.y.notnull()
            if self._has_gaps()
            else self._mask(mask)
        )
        self.size = int(self.sources.flat(self.usable).sum())
        self.embedded = isinstance(metric, xr.Dataset)
        self.metrics = (
            self._embedding(metric) if isinstance(metric, xr.Dataset) else self._axes(metric)
        )

    def count(self, neighbors: Any, default: int | None = None) -> xr.Variable:
        """Each target's number of neighbours; 0 for none given. A float is a share of the sites."""
        most = self.size - self.leave_out
        if neighbors is None:
            return xr.Variable((), default or 0)
        if isinstance(neighbors, xr.DataArray | xr.Dataset):
            own = self.data if self.at is None else self.labels()
            counts = read(
                per_cell(neighbors, own, list(self.targets.sizes), "neighbors", self.data.name)
            )
            if ((counts < 1) | (counts % 1 > 0)).any():
                raise ValueError("neighbors must hold whole numbers, 1 or more, or NaN for no fit.")
            counts = counts.fillna(0).astype(np.int64)
        elif isinstance(neighbors, float | np.floating) and (neighbors <= 1 or neighbors % 1):
            if neighbors == 1:
                warn(
                    "neighbors=1.0 is a share, and so all the sites. For the nearest one pass the "
                    "integer 1."
                )
            share = number("neighbors", neighbors, 0, 1, closed=True)
            counts = xr.Variable((), max(round(share * most), 1))
        else:
            whole = int(neighbors) if isinstance(neighbors, float | np.floating) else neighbors
            counts = xr.Variable((), whole_number("neighbors", whole, 1))
        if counts.max() > most:
            raise ValueError(
                f"neighbors={int(counts.max())} is more than the {most} sites to choose from."
            )
        return counts

    def space(
        self, *, closed: bool, bandwidth: float | None = None, max_distance: float | None = None
    ) -> Space:
        window = Window(
            self.sources.spherical and not self.embedded,
            closed,
            0.0 if bandwidth is None else number("bandwidth", bandwidth, 0),
            math.inf if max_distance is None else number("max_distance", max_distance, 0),
            self.leave_out,
        )
        return Space(window, geographic=not self.embedded)

    def sides(
        self, sources: Mapping[str, Input], targets: Mapping[str, Input], count: xr.Variable
    ) -> tuple[Side, Side]:
        wanted = self.usable if self.at is None else xr.Variable((), True)
        return (
            Side(self.sources, sources, self.usable, self.metrics[0]),
            Side(self.targets, targets, wanted, self.metrics[1], count),
        )

    def at_targets(self, name: Hashable, of_sources: xr.Variable, argument: str) -> xr.Variable:
        """A property of the sites, at the targets."""
        if self.at is None:
            return of_sources
        if name in (self.frame.x.name, self.frame.y.name):
            return self.in_one_run(name, native_coordinates(self.targets, self.frame)[name])
        found = look_up_like(self.at, name, self.data, argument, "at=")
        self.named.append(name)
        if extra := [dim for dim in found.dims if dim not in self.targets.sizes]:
            raise ValueError(
                f"{name!r} of at= has the dimension {listed(extra)}, beyond its sites."
            )
        return found.variable

    def of_sites(self, values: xr.DataArray, argument: str) -> xr.Variable:
        found = per_cell(values, self.data, list(self.sources.sizes), f"{argument} {values.name!r}")
        return self.in_one_run(values.name, found)

    def in_one_run(self, name: Hashable, values: xr.Variable) -> xr.Variable:
        """Longitudes around the sites' own, whatever their convention."""
        if name != self.frame.x.name or not self.sources.spherical:
            return values
        return unwrapped(
            values, name, {"x": name, "centre": middle_longitude(self.sources.x.values)}
        )

    def outside_network(self, properties: Sequence[tuple[xr.Variable, xr.Variable]]) -> xr.Variable:
        """Where a target's position, or one of these properties, is out of the sites' range."""
        outside = xr.Variable((), False)
        if self.at is not None and self.size:
            for of_sites, of_targets in (*self._spans(), *properties):
                known = of_sites.where(self.usable) if self.usable.ndim else of_sites
                slack = 1e-9 * abs(known).max()
                outside = (
                    outside
                    | (of_targets < known.min() - slack)
                    | (of_targets > known.max() + slack)
                )
        return outside

    def labels(self) -> Labelled:
        """The coordinates of a result."""
        return (
            self.data
            if self.at is None
            else at_targets(self.data, self.sources.sizes, self.at, self.targets.sizes, self.named)
        )

    def _spans(self) -> list[tuple[xr.Variable, xr.Variable]]:
        sources, targets = self.sources, self.targets
        if not sources.spherical:
            return [(sources.y, targets.y), (sources.x, targets.x)]
        if (west := western_edge(sources.x.values)) is None:
            return [(sources.y, targets.y)]
        return [
            (sources.y, targets.y),
            ((sources.x - west + 1e-6) % 360, (targets.x - west + 1e-6) % 360),
        ]

    def _has_gaps(self) -> bool:
        return bool(self.sources.x.isnull().any() or self.sources.y.isnull().any())

    def _mask(self, mask: xr.DataArray | None) -> xr.Variable:
        if mask is None:
            return xr.Variable((), True)
        found = per_cell(mask, self.data, list(self.sources.sizes), "mask")
        if found.chunks is not None or found.dtype != bool:
            raise ValueError(
                "mask must be boolean, true at the sites to use, and in memory: compute() it."
            )
        return xr.Variable(found.dims, found.values)

    def _axes(self, metric: Any) -> tuple[xr.Variable | None, xr.Variable | None]:
        if metric is not None and not isinstance(metric, Mapping):
            raise TypeError(
                f"metric={metric!r} must be km for each unit, as {{'alt': 0.05}}, or an embedding."
            )
        sources, targets = [], []
        for name, km in (metric or {}).items():
            factor = number(f"metric[{name!r}]", km, 0, closed=True)
            own = self.of_sites(
                look_up(self.data.coords.to_dataset(), name, "metric", "the data"), "metric"
            )
            sources.append(read(own) * factor)
            targets.append(
                read(self.at_targets(name, sources[-1] / (factor or 1), "metric")) * factor
            )
        return (stacked(sources, "<axis>"), stacked(targets, "<axis>")) if sources else (None, None)

    def _embedding(self, metric: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
        own = embedding_for(metric, self.data)
        sources = aligned(own["coordinates"], self.data, "metric").variable
        if extra := [dim for dim in sources.dims if dim not in (*self.sources.sizes, "component")]:
            raise ValueError(f"metric has the dimension {listed(extra)}; select one embedding.")
        sources = sources.transpose(..., "component")
        if self.at is None and not self.leave_out:
            return sources, sources
        return sources, placed_by_network(own, self.data if self.at is None else self.at)[0]
