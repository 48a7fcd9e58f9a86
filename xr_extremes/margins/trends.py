"""Covariates in time: their values on the sample, and the parameters that they give."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.labels import require_free
from xr_extremes.core.time.matching import on_sample
from xr_extremes.core.units import is_temperature
from xr_extremes.kernels.types import is_missing_code
from xr_extremes.margins.estimates import coefficient_outputs
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.regression import design_of, linear_parameters, require_free_shape

_COVARIATE = "<covariate>"


class Trend:
    """One variable's covariates in time."""

    def __init__(
        self,
        formula: Formula,
        covariates: Mapping[str, Any],
        data: xr.DataArray,
        dims: Sequence[Hashable],
        options: FitOptions,
        normal: bool = False,
    ) -> None:
        if options.method == "lmoments" or options.common_shape:
            raise ValueError(
                "Covariates in time need method='mle' or 'gmle', and a shape that is not common."
            )
        if formula.tied and is_temperature(data):
            raise ValueError(
                "change='scale' multiplies the values, which needs a true zero and does not suit "
                "temperatures. Use change='shift'."
            )
        require_free_shape(formula, options)
        self.formula = formula
        self.data = data
        self.dims = dims
        self.values = {name: on_sample(covariates[name], data, dims) for name in formula.names}
        for name, values in self.values.items():
            self._check(name, values, isinstance(covariates[name], str))
        require_free(data, "parameter")
        self.design = design_of(formula, formula.names, (), options.tail == "lower", normal)
        self.is_shared = all(set(values.dims) <= set(dims) for values in self.values.values())

    def features(self, core: Sequence[Hashable]) -> Input:
        sizes = {dim: self.data.sizes[dim] for dim in core}
        features = stacked(list(self.values.values()), _COVARIATE)
        return Input(features.set_dims({**features.sizes, **sizes}), [_COVARIATE, *core])

    def outputs(self) -> dict[str, Output]:
        return coefficient_outputs(self.formula.all_labels)

    def with_covariates(self, source: Labelled) -> xr.Dataset:
        """Its coordinates, and the covariates as more, from which intervals are made later."""
        new = {name: values for name, values in self.values.items() if name not in source.coords}
        return source.coords.to_dataset().assign_coords(new)

    def parameters(self, coefficients: xr.Variable, sign: xr.Variable) -> dict[str, xr.Variable]:
        """Each parameter, along time if it has covariates."""
        parameters = linear_parameters(self.formula, self.values, coefficients, sign)
        order = (*self.data.dims, ...)
        return {
            name: each.transpose(*order, missing_dims="ignore") for name, each in parameters.items()
        }

    def _check(self, name: str, values: xr.Variable, is_coordinate: bool) -> None:
        if set(self.dims).isdisjoint(values.dims):
            raise ValueError(
                f"The covariate {name!r} does not change along the sample. For properties of the "
                f"sites see fit_spatial_gev and fit_weighted_gev."
            )
        if not is_coordinate and name in self.data.coords:
            namesake = on_sample(name, self.data, self.dims)
            if not (namesake.chunks is values.chunks is None and namesake.broadcast_equals(values)):
                raise ValueError(
                    f"The data have another {name!r} than the covariate of that name; rename it."
                )
        if values.chunks is None and is_missing_code(least := values.min().values):
            raise ValueError(
                f"The covariate {name!r} holds {least:g}, a code for a missing value. Fill it in, "
                f"or leave those times out."
            )
        gappy = values.chunks is None and self.data.chunks is None and values.isnull().any()
        if gappy and (count := int((values.isnull() & self.data.variable.notnull()).sum())):
            raise ValueError(
                f"The covariate {name!r} is NaN at {count} of the data's values. Fill it in, "
                f"or mask those values with where."
            )
