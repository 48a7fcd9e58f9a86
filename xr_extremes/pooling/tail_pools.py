"""The pooled largest values of each target, and the tail indices from them."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.chunks.largest import largest_values
from xr_extremes.core.observations import BLOCK_ATTR
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods, most_neighbors
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.core.space.places import Targets
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.kernels import tail
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.types import Array, Status
from xr_extremes.pooling.neighbors import Metric, Search

_POOLED_VALUES = 4_000_000  # The most order statistics that are held at a time.


class Tails:
    """One variable's series and their neighbourhoods."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        at: Targets | None,
        metric: Metric,
        mask: xr.DataArray | None,
        max_distance: float | None,
        season: SeasonLike,
        per_year: float | None,
        x: str | None,
        y: str | None,
    ) -> None:
        if data.attrs.get(BLOCK_ATTR) == "minima":
            raise ValueError(
                "These data came from block_minima, and tail indices are of an upper tail."
            )
        exposure = Exposure(data, dims, parse_season(season))
        self.data, self.dims, self.per_year = (
            exposure.select(data),
            dims,
            exposure.per_year(data, per_year),
        )
        self.placed = at is not None or metric is not None or sites_if_any(data, x, y) is not None
        if not self.placed:  # Series with no coordinates can still be taken one at a time.
            data, x, y = _on_a_line(data, dims), "<x>", "<y>"
        self.search = Search(data, dims, at, metric, mask, x, y)
        self.labels = self.search.labels().drop_vars(["<x>", "<y>"], errors="ignore")
        self.space = self.search.space(closed=True, max_distance=max_distance)

    def estimate(
        self, neighbors: list[Any], ks: list[Any], weights: list[tail.Weights]
    ) -> list[dict[str, xr.Variable]]:
        """For each choice of neighbours, the estimates along "<k>" and "<weights>"."""
        counts, ks = [self.search.count(each) for each in neighbors], [_checked(k) for k in ks]
        if not self.placed and any(count.max() > 1 for count in counts):
            raise ValueError("neighbors needs the sites' coordinates. Name them with x= and y=.")
        length = math.prod(self.data.sizes[dim] for dim in self.dims)
        depth = max(self._deepest(count, ks, length) for count in counts)
        series = self.data.variable
        m = (series == series).sum(self.dims)  # notnull would take twice the memory.
        sources = {
            "tops": Input(
                largest_values(self.data.variable, self.dims, min(depth + 1, length)), ["<rank>"]
            ),
            "m": Input(m),
            "per_year": Input(xr.Variable((), np.nan) if self.per_year is None else self.per_year),
        }
        targets = {"m": Input(m if self.search.at is None else xr.Variable((), 1))}
        by_k = {"<k>": len(ks)}
        outputs = {
            "tail_index": Output(float, by_k | {"<weights>": len(weights)}),
            "anchor": Output(float, by_k),
            "k": Output(np.int64, by_k, 0),
            "status": Output(np.int8, by_k, Status.NO_DATA),
            "m": Output(np.int64, {}, 0),
            "per_year": Output(),
        }
        function = functools.partial(_estimate, ks, weights)
        order = self.data.dims if self.search.at is None else ()
        return [
            {
                name: each.transpose(..., *(dim for dim in order if dim in each.dims))
                for name, each in map_neighborhoods(
                    function,
                    *self.search.sides(sources, targets, count),
                    self.space,
                    outputs,
                    name="tail_index",
                ).items()
            }
            for count in counts
        ]

    def _deepest(self, count: xr.Variable, ks: list[Any], length: int) -> int:
        """The largest k that any target can have."""
        whole = [k for k in ks if isinstance(k, int)]
        if len(whole) == len(ks) and min(whole) < length:
            return max(whole)
        most = length * most_neighbors(*self.search.sides({}, {}, count), self.space)
        if len(ks) == len(whole) == 1 and whole[0] >= most > 0:
            raise ValueError(
                f"k={whole[0]} must be under the {most} values that a target pools at most. Lower "
                f"it, or raise neighbors."
            )
        return max(k if isinstance(k, int) else math.ceil(k * most) for k in ks)


def _checked(k: Any) -> Any:
    if isinstance(k, float | np.floating):
        return whole_number("k", int(k), 2) if k >= 2 and not k % 1 else number("k", k, 0, 1)
    return whole_number("k", k, 2)


def _on_a_line(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    others = {
        dim: size for dim, size in data.sizes.items() if dim not in (*dims, "replicate", "duration")
    }
    place = np.arange(math.prod(others.values()), dtype=float).reshape(tuple(others.values()))
    return data.assign_coords({"<x>": (tuple(others), place), "<y>": 0.0})


def _estimate(
    ks: list[Any], weights: list[tail.Weights], near: Neighbors, sources: Table, targets: Table
) -> list[Array]:
    near, size = near.only(targets["m"] > 0), len(near.radius)
    m = np.bincount(near.target, sources["m"][near.site], size).astype(np.int64)
    with np.errstate(all="ignore"):
        years = np.where(sources["m"] > 0, sources["m"] / sources["per_year"], 0.0)
        per_year = m / np.bincount(near.target, years[near.site], size)
    k = np.stack(
        [
            np.full(size, each) if isinstance(each, int) else (each * m + 1e-9).astype(np.int64)
            for each in ks
        ],
        axis=1,
    )
    gamma, anchor, status = np.empty((*k.shape, len(weights))), np.empty(k.shape), np.empty(k.shape)
    depth = int(np.minimum(k, m[:, None]).max()) + 1
    for start in range(0, size, step := max(_POOLED_VALUES // depth, 1)):
        some = slice(start, start + step)
        ordered = tail.pooled_largest(
            sources["tops"], near.starts[start : start + step + 1], near.site, depth
        )
        for i in range(len(ks)):
            gamma[some, i], anchor[some, i], status[some, i] = tail.estimate(
                ordered, k[some, i], m[some], weights
            )
    return [gamma, anchor, k, status, m, per_year]
