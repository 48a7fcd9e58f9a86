"""Who is in whose region: sites with one label, or the nearest to each target."""

import functools
import math
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, map_slices, spread_over
from xr_extremes.core.covariates import named_covariate, stacked
from xr_extremes.core.labels import Variables, at_targets, dims_last, require_apart
from xr_extremes.core.observations import per_cell
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.core.space.places import as_labelled, look_up_like
from xr_extremes.core.space.sites import HORIZONTAL_NAMES, sites_if_any
from xr_extremes.kernels.lmoments.index import better_in_logs
from xr_extremes.kernels.types import Array
from xr_extremes.pooling.neighbors import NeighborSearch, SearchOptions
from xr_extremes.pooling.regional_sample import (
    RegionalSample,
    Regions,
    region_names,
    region_numbers,
)
from xr_extremes.pooling.regional_targets import Growth, fit_labelled, fit_neighborhoods

COVARIATE = "covariate"
_MOST_COVARIATES = 10
_AT = "target "  # Before the names of the targets' inputs, where both sides go to one function.


class Layout:
    """The inputs of the gauges and of the targets, which without `at` are the gauges."""

    run: Any  # (growth, outputs): the fit's variables.
    coords: Any  # (): those of the result.
    at_targets: Any  # (name, values at the gauges)

    def __init__(self, sample: RegionalSample, where: SearchOptions, covariates: Any) -> None:
        self.sample = sample
        self.at = None if where.at is None else as_labelled(where.at)
        self.sources = sample.site_ratios(errors=True)
        self.targets = dict(self.sources)
        if isinstance(covariates, Mapping):
            raise TypeError("covariates must be a list, since only the index flood has any.")
        single = isinstance(covariates, str | xr.DataArray)
        covariates = [covariates] if single else list(covariates or [])
        if len(covariates) > _MOST_COVARIATES:
            raise ValueError(f"covariates lists {len(covariates)}; {_MOST_COVARIATES} is the most.")
        self.covariates = [named_covariate(each, sample.data) for each in covariates]
        self.names = [str(each.name) for each in self.covariates]

    def require_all_used(self, at: Any, used: Collection[Hashable]) -> None:
        """A place's area says nothing until it is named as a covariate."""
        if isinstance(at, Mapping) and not self.names:
            placing = {name for name in at if str(name).lower() in HORIZONTAL_NAMES}
            if unused := [name for name in at if name not in (*used, *placing)]:
                raise ValueError(
                    f"at= gives {listed(unused)}, which nothing uses. Name what the index flood "
                    f"depends on, as with covariates={unused}."
                )

    def add_regression(self, at_gauges: list[xr.Variable]) -> None:
        at_targets = [self.at_targets(*pair) for pair in zip(self.names, at_gauges, strict=True)]
        self.sources["features"] = Input(stacked(at_gauges, COVARIATE), [COVARIATE])
        self.logged = xr.Variable(COVARIATE, np.zeros(0, bool))
        if self.names:
            inputs = {name: self.sources[name] for name in ("ratios", "years", "features")}
            output = {"logged": Output(bool, {COVARIATE: len(self.names)})}
            inputs = spread_over(self.sample.sizes, inputs)
            self.logged = map_slices(_logged, inputs, output, name="index_scales")["logged"]
        self.targets = {
            "at": Input(stacked(at_targets, COVARIATE), [COVARIATE]),
            "index_logged": Input(self.logged, [COVARIATE]),
        }


class Neighborhoods(Layout):
    def __init__(
        self, sample: RegionalSample, where: SearchOptions, covariates: Any, neighbors: Any
    ) -> None:
        if sample.is_table:
            raise ValueError("neighbors= needs the records. For a table of L-moments use regions=.")
        super().__init__(sample, where, covariates)
        self.search = search = NeighborSearch(sample.data, sample.dims, where)
        self.count = search.count(neighbors)
        self.coords = search.coords
        if self.at is not None:
            self.add_regression([search.at_sources(each, "covariate") for each in self.covariates])
            self.require_all_used(where.at, search.read_from_at)

    def at_targets(self, name: str, at_gauges: xr.Variable) -> xr.Variable:
        return self.search.at_targets(name, at_gauges, "covariates")

    def run(self, growth: Growth, outputs: Mapping[str, Output]) -> Variables:
        estimates = map_neighborhoods(
            functools.partial(fit_neighborhoods, growth),
            *self.search.sides(self.sources, self.targets, self.count),
            self.search.space(closed=True),
            outputs,
            name="fit_regional",
            progress=self.sample.options.progress,
        )
        if self.at is not None:
            estimates["extrapolated"] = estimates["extrapolated"] | self.search.outside_network([])
        return estimates


class Labelling(Layout):
    def __init__(
        self, sample: RegionalSample, where: SearchOptions, covariates: Any, regions: Regions
    ) -> None:
        super().__init__(sample, where, covariates)
        labels = of_targets = sample.labels(regions)
        self.sizes = sample.sizes
        self.read_from_at: list[Hashable] = [*self.names]
        if self.at is not None:
            allowed = list(sample.sizes)
            self.add_regression(
                [per_cell(each, sample.data, allowed, "covariates") for each in self.covariates]
            )
            of_targets = labels if regions is None else self._labels_at(self.at, labels.name)
            self.require_all_used(where.at, self.read_from_at)
            self.sizes = self._sizes_at(self.at, of_targets)
        numbers = [labels.variable, of_targets.variable]
        if labels.dtype.kind not in "fiub" or of_targets.dtype.kind not in "fiub":
            numbers = [region_numbers(each, region_names(labels)) for each in (labels, of_targets)]
        self.sources["region"] = Input(numbers[0].to_base_variable().astype(float))
        self.targets["region"] = Input(numbers[1].to_base_variable().astype(float))

    def at_targets(self, name: str, at_gauges: xr.Variable) -> xr.Variable:
        assert self.at is not None
        return look_up_like(self.at, name, self.sample.data, "covariates", "at=").variable

    def coords(self) -> Labelled:
        if self.at is None:
            return self.sample.data
        data = self.sample.data
        return at_targets(data, self.sample.sizes, self.at, self.sizes, self.read_from_at)

    def run(self, growth: Growth, outputs: Mapping[str, Output]) -> Variables:
        targets = self.targets if self.at is not None else {}
        inputs = spread_over(self.sample.sizes, self.sources)
        inputs |= {_AT + name: each for name, each in spread_over(self.sizes, targets).items()}
        outputs = {
            name: output._replace(core={**self.sizes, **output.core})
            for name, output in outputs.items()
        }
        shapes = (tuple(self.sample.sizes.values()), tuple(self.sizes.values()))
        function = functools.partial(_fit_slice, growth, *shapes)
        progress = self.sample.options.progress
        estimates = map_slices(function, inputs, outputs, name="fit_regional", progress=progress)
        return dims_last(estimates, self.sizes)

    def _labels_at(self, at: Labelled, name: Hashable) -> xr.DataArray:
        if isinstance(at, xr.DataArray) and at.name == name and name not in at.coords:
            return at
        if name not in (at.variables if isinstance(at, xr.Dataset) else at.coords):
            raise ValueError(
                f"at= must say which region each place is in, under the name that regions has: "
                f"{name!r}. It has {listed(at.coords)}."
            )
        self.read_from_at.append(name)
        return at[name]

    def _sizes_at(self, at: Labelled, labels: xr.DataArray) -> dict[Any, int]:
        """The dimensions of its sites, covariates and labels, in the order that it has them."""
        sites = sites_if_any(at)
        described = {*(sites.dims if sites else ()), *self.targets["at"].variable.dims}
        others = set(self.sample.data.dims) - set(self.sample.sizes)
        described |= set(labels.dims) - others
        require_apart(described, others)
        return {dim: size for dim, size in at.sizes.items() if dim in described}


def _logged(ratios: Array, years: Array, features: Array) -> Table:
    log_means = np.where(years > 0, ratios[..., 0], np.nan).ravel()
    return {"logged": better_in_logs(log_means, features.reshape(years.size, -1))}


def _fit_slice(growth: Growth, gauges: Any, places: Any, **arrays: Array) -> Table:
    """Both sides have the dimensions of their sites first, in these shapes."""

    def rows(array: Array, shape: tuple[int, ...]) -> Array:
        return array.reshape(math.prod(shape), *array.shape[len(shape) :])

    sources = {k: rows(each, gauges) for k, each in arrays.items() if not k.startswith(_AT)}
    targets = {k[len(_AT) :]: rows(arrays[k], places) for k in arrays if k.startswith(_AT)}
    results = fit_labelled(growth, sources, targets or sources)
    return {name: each.reshape(places + each.shape[1:]) for name, each in results.items()}
