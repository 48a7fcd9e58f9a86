"""The pooled largest values of each target, and the tail indices from them."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.chunks.largest import counts_by_year, largest_values
from xr_extremes.core.labels import Variables, dims_last
from xr_extremes.core.observations import BLOCK_ATTR, resolution_of
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods, most_neighbors
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.core.time.cell_seasons import parse_seasons
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.years import calendar_years, pooled_sites
from xr_extremes.kernels import tail, tail_errors
from xr_extremes.kernels.doubts import Screening
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.types import Doubt, Status
from xr_extremes.pooling.neighbors import NeighborSearch, SearchOptions

_POOLED_VALUES = 4_000_000  # The most order statistics that are held at a time.
_FEWEST_YEARS = 10  # For a sandwich. A shorter record is cut into `_SHORT_BLOCKS` instead.
_SHORT_BLOCKS = 20
_MOST_BLOCKS = 64  # More years are joined, since each chunk carries a count for every block.
_COMPARED_SITES = 6  # The fewest that tell how much a place with no gauge may differ.
_ERRORS = (*tail_errors.SAMPLING, *tail_errors.SITE_DIFFERENCES)


class TailPools:
    """One variable's series and their neighbourhoods."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        where: SearchOptions,
        season: Any,
        per_year: Any,
        resolution: Any = None,
    ) -> None:
        if data.attrs.get(BLOCK_ATTR) == "minima":
            raise ValueError(
                "These data came from block_minima, and tail indices are of an upper tail."
            )
        exposure = Exposure(data, dims, parse_seasons(season))
        self.series = exposure.selected().variable
        self.dims = dims
        self.per_year = exposure.per_year(per_year)
        self.years = _independent_blocks(data, dims, per_year)
        self.resolution = resolution_of(resolution, data, dims)
        self.doubts = xr.Variable((), np.int16(0))
        if per_year is None and self.per_year is not None and exposure.is_fine:
            # Unlike a GPD's events, the largest values have no dates to weight them by.
            uneven = exposure.observed["years_in_slot"].notnull().any("<slot>")
            self.doubts = exposure.observed["doubts"] | uneven * np.int16(Doubt.SPARSE_RECORD)
        unplaced = where.at is None and where.metric is None
        self.placed = not unplaced or sites_if_any(data, where.x, where.y) is not None
        if not self.placed:  # Series with no coordinates can still be taken one at a time.
            data = _on_a_line(data, dims)
            where = where._replace(x="<x>", y="<y>")
        self.search = NeighborSearch(data, dims, where)
        self.coords = self.search.coords().drop_vars(["<x>", "<y>"], errors="ignore")
        self.space = self.search.space(closed=True)

    def estimate(
        self, neighbors: list[Any], ks: list[Any], weights: list[tail.Weights], errors: bool = False
    ) -> list[Variables]:
        """For each choice of neighbours, the estimates along "<k>" and "<weights>".

        The `errors` are those of the first k and weights.
        """
        counts = [self.search.count(choice) for choice in neighbors]
        ks = [_checked(k) for k in ks]
        if not self.placed and any(count.max() > 1 for count in counts):
            raise ValueError("neighbors needs the sites' coordinates. Name them with x= and y=.")
        compared = errors and self.search.at is not None and bool(counts[0].min() < _COMPARED_SITES)
        if compared:
            counts.append(counts[0].clip(min=_COMPARED_SITES))
        length = math.prod(self.series.sizes[dim] for dim in self.dims)
        depth = min(max(self._deepest(count, ks, length) for count in counts) + 1, length)
        observed = counts_by_year(self.series, self.dims, self.years)
        m = observed.sum("<year>", dtype=np.int64)
        sources = {
            "tops": Input(largest_values(self.series, self.dims, self.years, depth), ["<rank>"]),
            "observed": Input(observed, ["<year>"]),
            "m": Input(m),
            "doubts": Input(self.doubts),
            "resolution": Input(self.resolution),
            "per_year": Input(xr.Variable((), np.nan) if self.per_year is None else self.per_year),
        }
        targets = {"m": Input(m if self.search.at is None else xr.Variable((), 1))}
        outputs = _outputs(len(ks), len(weights), errors)
        function = functools.partial(_estimate, ks, weights, errors)
        estimates = []
        for count in counts:
            sides = self.search.sides(sources, targets, count)
            results = map_neighborhoods(function, *sides, self.space, outputs, name="tail_index")
            estimates.append(dims_last(results, self.series.dims if self.search.at is None else ()))
        if compared:
            wider = estimates.pop()
            estimates[0] |= {name: wider[name] for name in ("site_variance", "pooling_dof")}
        return estimates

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
    others = [dim for dim in data.dims if dim not in (*dims, "replicate", "duration")]
    shape = [data.sizes[dim] for dim in others]
    place = np.arange(math.prod(shape), dtype=float).reshape(shape)
    return data.assign_coords({"<x>": (others, place), "<y>": 0.0})


def _independent_blocks(
    data: xr.DataArray, dims: Sequence[Hashable], per_year: float | None
) -> xr.Variable:
    """Labels along one dimension: years if there are enough, or else runs of steps."""
    dims = [dim for dim in dims if dim not in pooled_sites(data, dims)]
    longest = max(dims, key=lambda dim: data.sizes[dim])
    steps = np.arange(data.sizes[longest])
    choices = [(dim, calendar_years(data, dim, (1, 1))) for dim in dims]
    dates = dates_along(data, longest)
    if dates is None and per_year is not None:
        choices.append((longest, steps // per_year))
    for dim, years in choices:
        if years is not None and (count := len(np.unique(years))) >= _FEWEST_YEARS:
            labels = np.unique(years, return_inverse=True)[1]
            return xr.Variable(dim, labels // math.ceil(count / _MOST_BLOCKS))
    if dates is not None:
        steps = np.argsort(dates.argsort())
    blocks = _MOST_BLOCKS if dates is None and per_year is None else _SHORT_BLOCKS
    return xr.Variable(longest, steps * min(blocks, len(steps)) // len(steps))


def _outputs(ks: int, weights: int, errors: bool) -> dict[str, Output]:
    by_k = {"<k>": ks}
    return dict.fromkeys(_ERRORS if errors else (), Output()) | {
        "tail_index": Output(float, by_k | {"<weights>": weights}),
        "anchor": Output(float, by_k),
        "k": Output(np.int64, by_k, 0),
        "m": Output(np.int64, {}, 0),
        "status": Output(np.int8, by_k, Status.NO_DATA),
        "per_year": Output(),
        "doubts": Output(np.int16, by_k, 0),
    }


def _estimate(
    ks: list[Any],
    weights: list[tail.Weights],
    errors: bool,
    near: Neighbors,
    sources: Table,
    targets: Table,
) -> Table:
    size = len(near.radius)
    near = near.only(targets["m"] > 0)
    m = np.bincount(near.target, sources["m"][near.site], size).astype(np.int64)
    with np.errstate(all="ignore"):
        years = np.where(sources["m"] > 0, sources["m"] / sources["per_year"], 0.0)
        per_year = m / np.bincount(near.target, years[near.site], size)
    wanted = [
        np.full(size, k) if isinstance(k, int) else (k * m + 1e-9).astype(np.int64) for k in ks
    ]
    k = np.stack(wanted, axis=1)
    index = np.empty((*k.shape, len(weights)))
    anchor, status = np.empty((2, *k.shape))
    doubts = np.repeat(near.reduced(np.bitwise_or, sources["doubts"], 0)[:, None], len(ks), axis=1)
    resolution = near.reduced(np.fmax, sources["resolution"].astype(float), np.nan)
    depth = int(np.minimum(k, m[:, None]).max()) + 1
    sites = tail_errors.Records.of(sources["tops"], sources["observed"])
    sampling = {name: np.empty(size) for name in tail_errors.SAMPLING}
    for start in range(0, size, step := max(_POOLED_VALUES // depth, 1)):
        rows = slice(start, start + step)
        starts = near.starts[start : start + step + 1]
        ordered, dates = tail.pooled_largest(sites.tops, sites.years, starts, near.site, depth)
        for i in range(len(ks)):
            tops, k[rows, i], moved = tail.between_steps(ordered, k[rows, i], resolution[rows])
            index[rows, i], kth, status[rows, i] = tail.estimate(tops, k[rows, i], m[rows], weights)
            anchor[rows, i] = np.where(np.isnan(moved), kth, moved + 0 * kth)
            used = np.where(np.arange(depth) < k[rows, i, None], ordered, np.nan)
            doubts[rows, i] |= Screening()(used, None, np.full(len(used), np.nan))["doubts"]
            if errors and i == 0:
                observed = tail_errors.pooled_counts(sites, starts, near.site)
                sample = (tops, dates, k[rows, 0], index[rows, 0, 0], observed)
                for name, values in tail_errors.sampling_errors(*sample, weights[0]).items():
                    sampling[name][rows] = values
    estimates = {"tail_index": index, "anchor": anchor, "k": k, "m": m, "status": status}
    if errors:
        estimates |= sampling | tail_errors.site_differences(sites, near, k[:, 0], index[:, 0, 0])
    return estimates | {"per_year": per_year, "doubts": doubts}
