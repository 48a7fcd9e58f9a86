"""One variable's data as a fit takes them, and the Dataset that the fit ends as."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import Label, Labels, Quantity, Variables, build
from xr_extremes.core.observations import number_or_map, tail_sign
from xr_extremes.core.time.matching import time_dim
from xr_extremes.core.time.per_year import blocks_per_year
from xr_extremes.core.time.years import independent_groups, pooled_sites
from xr_extremes.fits.fit import collapsed, fit_variables
from xr_extremes.fits.kind import MATRIX, matrix_coords
from xr_extremes.fits.settings import fit_attrs
from xr_extremes.kernels.doubts import Screening
from xr_extremes.kernels.types import Array, Estimator
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import Cells, Law, upper_samples
from xr_extremes.laws.likelihood import LikelihoodLaw, rules_in
from xr_extremes.margins.estimates import COEFFICIENTS
from xr_extremes.margins.kinds import RULES, MarginFit
from xr_extremes.margins.options import FitOptions, values_and_weights
from xr_extremes.margins.trends import Trend

_RULES = ("sign", *RULES)
SCREENED = {"doubts": Output(np.int16, {}, 0), "signature": Output()}


class Rows(NamedTuple):
    """A batch of cells' samples in the upper tail, one a row."""

    values: Array
    weights: Array | None
    variables: Cells  # What picking the values tells about each cell.
    steps: Array | None = None  # Where in the record each value lies, if they were picked from it.
    observed: Any = False  # The cells that have data, even if none were picked.
    doubts: Any = 0  # Those that picking the values raises.


class BlockSample:
    """Block extremes. `inputs` are for `map_cells`, and `read` turns them into `Rows`."""

    law: Law = GEV
    batch: int | None = None  # How many cells a kernel takes at a time.
    picked_variables: tuple[str, ...] = ()

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        pooled: bool = False,
    ) -> None:
        self.data = data
        self.dims = dims
        self.options = options
        self.pooled = pooled or options.common_shape or bool(pooled_sites(data, dims))
        estimator = Estimator.POOLED if self.pooled else Estimator[options.method.upper()]
        self.fitted_by = xr.Variable((), np.int8(estimator))
        self.read: Callable[[Cells], Rows] = _all_values

    @functools.cached_property
    def settings(self) -> dict[str, xr.Variable]:
        """What later steps need, and so the fit keeps as variables."""
        settings = {
            "per_year": blocks_per_year(self.data, self.dims, self.options.per_year),
            "sign": xr.Variable((), np.int8(tail_sign(self.data, self.options.tail))),
            "fitted_by": self.fitted_by,
            **self.options.shape_rules(),
        }
        if self.options.censor is not None:
            settings["censor"] = number_or_map(self.options.censor, self.data, self.dims, "censor")
        return settings

    def rules(self) -> dict[str, Input]:
        """The settings that the likelihood sees."""
        return as_inputs({name: each for name, each in self.settings.items() if name in _RULES})

    def inputs(self) -> dict[str, Input]:
        rules = self.rules()
        return values_and_weights(self.data, self.dims, self.options.weights) | rules

    def years(self) -> Array:
        """For each value, a label that those share which may depend on each other."""
        return independent_groups(self.data, self.dims)

    def screening(self) -> Screening:
        """With the month and year of each pooled value, as far as they tell anything."""
        dim = time_dim(self.data, self.dims) or self.dims[0]
        sizes = {name: self.data.sizes[name] for name in self.dims}
        dates: Any = dates_along(self.data, dim)
        if dates is not None:
            times = {"year": np.asarray(dates.year), "month": np.asarray(dates.month) - 1}
        elif "year" in str(dim).lower() and self.data[dim].dtype.kind in "fiu":
            times = {"year": np.floor(self.data[dim].values)}
        else:
            return Screening()
        years = np.unique(times["year"])
        if 2 * len(years) > sizes[dim]:
            times.pop("month", None)
        if len(years) > 1:  # Blocks may be several years long.
            times["year"] = times["year"] / np.diff(years).min()
        return Screening(
            **{k: xr.Variable(dim, v).set_dims(sizes).values.ravel() for k, v in times.items()}
        )

    def screened(self) -> Variables:
        """Each site's doubts and signature, for a fit that does not go a cell at a time."""
        function = functools.partial(_screen, self.screening())
        return map_cells(function, self.inputs(), SCREENED, name="screen")

    def for_all_sites(self, dims: Iterable[Hashable]) -> None:
        """A model of several sites has one count of blocks a year."""
        self.settings["per_year"] = collapsed(self.settings["per_year"], list(dims), None)

    def timed_data(self) -> xr.DataArray:
        """What covariates are matched to."""
        return self.data

    def features(self, trend: Trend) -> Input:
        return trend.features(self.dims)

    def attrs(self, **more: Any) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "method": self.options.method,
            "dims": list(map(str, self.dims)),
        }
        if (
            self.pooled
            and self.options.method == "lmoments"
            and isinstance(self.law, LikelihoodLaw)
        ):
            settings["jackknife"] = True
        return fit_attrs(self.law.name, **settings | {"pooled": self.pooled} | more)

    def finished(
        self, estimates: Variables, source: Labelled, trend: Trend | None = None, **labels: Label
    ) -> xr.Dataset:
        """The fit, with the coordinates of `source`. `labels` are for a method's own variables."""
        coords = matrix_coords(self.law.estimated)
        if trend is None:
            return self.built(estimates, source, coords, labels)
        parameters = trend.parameters(estimates["coefficients"], self.settings["sign"])
        source = trend.with_covariates(source)
        coords = coefficient_coords(trend.formula)
        recorded = {"formula": trend.formula.as_table(), "sites": {}}
        return self.built(parameters | estimates, source, coords, labels, **recorded)

    def built(
        self, estimates: Variables, source: Labelled, coords: Any, labels: Labels, **recorded: Any
    ) -> xr.Dataset:
        usual = {name: each for name, each in estimates.items() if name not in labels}
        labels = {**MarginFit.labels, "coefficients": COEFFICIENTS, **labels}
        variables = usual | self.settings | estimates
        variables = fit_variables(variables, self.law, labels, Quantity.of(self.data))
        attrs = self.attrs(weighted=self.options.weights is not None, **recorded)
        return build(variables, source, coords, attrs=attrs)


def coefficient_coords(formula: Formula) -> dict[str, Any]:
    return matrix_coords(formula.all_labels, "coefficient", ("parameter", *MATRIX))


def _all_values(cells: Cells) -> Rows:
    return Rows(*upper_samples(cells), {})


def _screen(screening: Screening, **cells: Array) -> Cells:
    return screening(*upper_samples(cells), rules_in(cells).censor)


def site_rows(region: Cells) -> dict[str, Array]:
    """From arrays that start with the dimensions of "sign", to a row for each site."""
    shape = region["sign"].shape
    return {
        name: each.reshape(math.prod(shape), *each.shape[len(shape) :])
        for name, each in region.items()
    }
