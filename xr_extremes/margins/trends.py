"""Fits of each cell with covariates in time: their inputs, kernel and labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.time.matching import on_sample
from xr_extremes.kernels.gev.fit import Estimates
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.trend import fit_trends
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins import regression
from xr_extremes.margins.options import Options

FEATURE = "<covariate>"


class Trend:
    """One variable's covariates in time."""

    def __init__(
        self,
        formula: Formula,
        given: Mapping[str, Any],
        data: xr.DataArray,
        dims: Sequence[Hashable],
        options: Options,
    ) -> None:
        if options.method == "lmoments" or options.common:
            raise ValueError(
                "Covariates in time need method='mle' or 'gmle', and a shape that is not common."
            )
        regression.require_free_shape(formula, options)
        self.formula, self.data, self.dims = formula, data, dims
        self.values = {name: on_sample(given[name], data, dims) for name in formula.names}
        for name, values in self.values.items():
            self._check(name, values, isinstance(given[name], str))
        self.design = regression.design_of(formula, formula.names)

    def features(self, core: Sequence[Hashable]) -> Input:
        sizes = {dim: self.data.sizes[dim] for dim in core}
        features = stacked(list(self.values.values()), FEATURE)
        return Input(features.set_dims({**features.sizes, **sizes}), [FEATURE, *core])

    @property
    def is_shared(self) -> bool:
        return all(set(values.dims) <= set(self.dims) for values in self.values.values())

    def outputs(self) -> dict[str, Output]:
        size = len(self.formula.all_labels)
        return {
            "coefficients": Output(float, {"parameter": size}),
            "covariance": Output(float, dict.fromkeys(layout.MATRIX, size)),
            "log_likelihood": Output(),
            "n": Output(np.int32, {}, 0),
            "status": Output(np.int8, {}, Status.NO_DATA),
        }

    def labels(self, labels: Labelled) -> xr.Dataset:
        """With the covariates as coordinates, from which intervals are made later."""
        new = {name: values for name, values in self.values.items() if name not in labels.coords}
        return labels.coords.to_dataset().assign_coords(new)

    def parameters(
        self, found: dict[str, xr.Variable], sign: xr.Variable
    ) -> dict[str, xr.Variable]:
        """Each parameter, along time if it has covariates."""
        coefficients, labels, parameters = found["coefficients"], self.formula.all_labels, {}
        for name, terms in self.formula.terms.items():
            value, *slopes = (
                coefficients.isel(parameter=labels.index(label))
                for label in self.formula.labels(name)
            )
            for term, slope in zip(terms, slopes, strict=True):
                value = self.values[term] * slope + value
            if name in self.formula.logged:
                value = xr.Variable(value.dims, np.exp(value.data)) * (sign if name == "mu" else 1)
            elif name == "sigma":
                value = value.where(value > 0)
            parameters[name] = value.transpose(*self.data.dims, ..., missing_dims="ignore")
        return parameters

    def _check(self, name: str, values: xr.Variable, is_coordinate: bool) -> None:
        if set(self.dims).isdisjoint(values.dims):
            raise ValueError(
                f"The covariate {name!r} does not change along the sample. For properties of the "
                f"sites see fit_spatial_gev and fit_weighted_gev."
            )
        if not is_coordinate and name in self.data.coords:
            own = on_sample(name, self.data, self.dims)
            if (
                own.chunks is not None
                or values.chunks is not None
                or not own.broadcast_equals(values)
            ):
                raise ValueError(
                    f"The data have another {name!r} than the covariate of that name; rename it."
                )
        gappy = values.chunks is None and self.data.chunks is None and values.isnull().any()
        if gappy and (count := int((values.isnull() & self.data.variable.notnull()).sum())):
            raise ValueError(
                f"The covariate {name!r} is NaN at {count} of the data's values. Fill it in, "
                f"or mask those values with where."
            )


def fit_rows(
    design: Design,
    min_size: int,
    years: Array | None,
    values: Array,
    weights: Array | None,
    features: Array,
    cells: Mapping[str, Array],
) -> list[Array]:
    """What `Trend.outputs` names. A GPD's threshold is left out of the coefficients."""
    fit = fit_trends(values, weights, features, design, layout.rules_from(cells), min_size, years)
    return coefficient_arrays(fit, design, cells["sign"], "threshold" in cells)


def coefficient_arrays(
    fit: Estimates, design: Design, sign: Array, without_mu: bool = False
) -> list[Array]:
    order = regression.label_order(design)[int(without_mu) :]
    coefficients, covariance = fit.parameters[:, order], fit.covariance[:, order[:, None], order]
    if (sign < 0).any():
        flip = regression.mirror(design, sign)[:, order]
        coefficients, covariance = (
            coefficients * flip,
            covariance * flip[:, :, None] * flip[:, None, :],
        )
    return [coefficients, covariance, *fit[2:]]
