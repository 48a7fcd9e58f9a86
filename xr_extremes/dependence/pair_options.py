"""The pair options that the measures of dependence share: bins, max_distance and reference."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.labels import build, described, require_free
from xr_extremes.core.space import pairs
from xr_extremes.core.space.areas import grid_areas
from xr_extremes.core.space.places import places_of, reference_site
from xr_extremes.core.space.sites import find_sites
from xr_extremes.dependence.sample import SampleOptions
from xr_extremes.kernels.dependence import Statistic
from xr_extremes.kernels.pairs import (
    Bins,
    close_pairs,
    count_close_pairs,
    longest_distance,
    pairs_in_range,
    separation,
)

BinsLike: TypeAlias = int | Sequence[float] | np.ndarray | None
_MOST_BINS = 10_000
MOST_LISTED = 20_000_000
MOST_BINNED = 50_000_000_000
FOR_MODELS = "a model, as from fit_maxstable. For pairs of observed sites see madogram"
DIRECTION_NAME = "direction, anticlockwise from east"
_KM = {"long_name": "distance", "units": "km"}


class PairOptions(NamedTuple):
    bins: BinsLike
    directions: int | None
    max_distance: float | None
    reference: Any


class PairValues(NamedTuple):
    value: xr.Variable
    n: xr.Variable
    coords: dict[Hashable, Any]


class PairSelection:
    """Which pairs of one variable's sites are wanted, and in what form."""

    def __init__(self, data: xr.DataArray, sample: SampleOptions, options: PairOptions) -> None:
        bins, directions, max_distance, reference = options
        if bins is not None and reference is not None:
            raise ValueError(
                "reference= gives a map and bins= gives means by distance; choose one."
            )
        if directions is not None and bins is None:
            raise ValueError(f"{directions=} splits bins by direction, so it needs bins=.")
        self.data = data
        self.bins = bins
        self.reference = reference
        self.directions = (
            0 if directions is None else whole_number("directions", directions, 1, 180)
        )
        self.limited = max_distance is not None
        self.max_distance = number("max_distance", max_distance, 0) if self.limited else math.inf
        self.sites = find_sites(data, sample.x, sample.y)
        self.places = places_of(data, self.sites)
        self.position = self.places.positions()
        self.placed = self.position[np.isfinite(self.position).all(axis=1)]
        if len(self.placed) < 2 or set(sample.dims) & set(self.places.sizes):
            raise ValueError(
                "Pairs need two sites or more with coordinates, apart from the sample."
            )

    def run(self, statistic: Statistic, features: xr.Variable, name: str) -> PairValues:
        if self.reference is not None:
            return self._mapped(statistic, features, name)
        return (self._listed if self.bins is None else self._binned)(statistic, features, name)

    def result(
        self, measured: PairValues, variables: Mapping[str, xr.Variable], counted: str
    ) -> xr.Dataset:
        long_name = f"shared {counted}" if self.bins is None else "pairs in the bin"
        n = described(measured.n, long_name, "1")
        return build({**variables, "n": n}, self.data, measured.coords)

    def area_under(self, values: xr.Variable) -> xr.Variable | None:
        """The integral of a map over its grid, in km2; None for stations, which cover no area."""
        sizes = self.places.sizes
        if self.reference is None or (areas := grid_areas(self.places)) is None:
            return None
        weighted = values * xr.Variable(tuple(sizes), areas.reshape(*sizes.values()))
        if weighted.chunks is not None:  # One sum, so that its rounding does not follow the chunks.
            weighted = weighted.chunk(dict.fromkeys(sizes, -1))
        return weighted.sum(list(sizes), min_count=1)

    def _listed(self, statistic: Statistic, features: xr.Variable, name: str) -> PairValues:
        require_free(self.data, "pair")
        count = count_close_pairs(self.placed if self.limited else self.position, self.max_distance)
        others = pairs.other_sizes(features, self.places)
        slices = math.prod(others.values()) if features.chunks is None else 1
        if max(count, count * slices / 10) > MOST_LISTED:
            raise ValueError(
                f"A list of about {count:,.0f} pairs is too large for memory; the limit is "
                f"{MOST_LISTED:,}, and less with other dimensions. Average them with bins=, or "
                f"keep the near ones with max_distance=."
            )
        if self.limited:
            chosen = close_pairs(self.position, self.max_distance)
        else:
            chosen = pairs_in_range(len(self.position), 0, int(count))
        if not len(chosen):
            raise ValueError(f"No two sites are within max_distance={self.max_distance:g} km.")
        subset = chosen if self.limited else None
        value, n = pairs.along_pairs(statistic, features, self.places, subset, name)
        return PairValues(value, n, self._pair_coords(chosen))

    def _pair_coords(self, chosen: np.ndarray) -> dict[Hashable, Any]:
        dim, *more = self.places.sizes
        labelled = not more and dim in self.data.indexes and self.data.indexes[dim].nlevels == 1
        labels = self.data[dim].values if labelled else np.arange(len(self.position))
        batches = np.array_split(chosen, len(chosen) // 1_000_000 + 1)
        distance = np.concatenate([separation(*self.position[batch.T]) for batch in batches])
        return {
            "site_1": ("pair", labels[chosen[:, 0]]),
            "site_2": ("pair", labels[chosen[:, 1]]),
            "distance": ("pair", distance, _KM),
        }

    def _binned(self, statistic: Statistic, features: xr.Variable, name: str) -> PairValues:
        new_dims = ["distance", "direction"] if self.directions else ["distance"]
        require_free(self.data, *new_dims)
        edges = self._edges(self.bins)
        all_pairs = count_close_pairs(self.placed, math.inf)
        if all_pairs > MOST_BINNED and count_close_pairs(self.placed, edges[-1]) > MOST_BINNED:
            raise ValueError(
                f"There are over {MOST_BINNED:,} pairs to bin. Lower max_distance=, or thin the "
                f"sites."
            )
        bins = Bins(edges, self.directions, self.places.spherical)
        coords: dict[Hashable, Any] = {
            "distance": ("distance", (edges[:-1] + edges[1:]) / 2, _KM),
            "distance_from": ("distance", edges[:-1], _KM),
            "distance_to": ("distance", edges[1:], _KM),
        }
        if self.directions:
            angles = np.arange(self.directions) * 180 / self.directions
            attrs = {"long_name": DIRECTION_NAME, "units": "degrees"}
            coords["direction"] = ("direction", angles, attrs)
        return PairValues(*pairs.in_bins(statistic, features, self.places, bins, name), coords)

    def _edges(self, bins: Any) -> np.ndarray:
        if not np.ndim(bins):
            last = self.max_distance if self.limited else longest_distance(self.placed)
            return np.linspace(0, last or 1, whole_number("bins", bins, 1, _MOST_BINS) + 1)
        whole_number("The number of bins", len(bins) - 1, 0, _MOST_BINS)
        edges = np.asarray(bins, dtype=float)
        rising = edges.ndim == 1 and len(edges) > 1 and (np.diff(edges) > 0).all()
        if not rising or edges[0] < 0:
            raise ValueError(f"bins={bins!r} must be a count, or two or more rising edges in km.")
        if edges[0] >= self.max_distance:
            raise ValueError(f"bins={bins!r} all lie beyond max_distance={self.max_distance:g}.")
        last = min(edges[-1], self.max_distance)
        last = max(longest_distance(self.placed), edges[-2] * 1.01) if math.isinf(last) else last
        return np.append(edges[:-1][edges[:-1] < last], last)

    def _mapped(self, statistic: Statistic, features: xr.Variable, name: str) -> PairValues:
        sizes = self.places.sizes
        shape = tuple(sizes.values())
        flat = reference_site(self.data, self.sites, self.places, self.reference)
        site = dict(zip(sizes, map(int, np.unravel_index(flat, shape)), strict=True))
        apart = separation(self.position, self.position[flat])
        distance = xr.Variable(tuple(sizes), apart.reshape(shape), _KM)
        value, n = pairs.from_reference(statistic, features, site, name)
        if self.limited:
            value = value.where(distance <= self.max_distance * (1 + 1e-9))
        return PairValues(value, n, {"distance": distance})
