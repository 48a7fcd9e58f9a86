"""Trend surfaces as the margins of a process: the fit that starts them, and the one they end as."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.labels import MODEL_ATTR
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.maxstable.fit import Result
from xr_extremes.kernels.maxstable.margins import JointMargins
from xr_extremes.kernels.types import Array
from xr_extremes.margins import prediction, regression
from xr_extremes.margins.gev_layout import MATRIX, PARAMETERS
from xr_extremes.pooling.surfaces import fit_spatial_gev

_KEPT = ("per_year", "sign", "fitted_by")


class Surfaces(NamedTuple):
    design: Design

    def margins(self, cells: Mapping[str, Array]) -> JointMargins:
        """From the first fit, put in the design's order and the upper tail."""
        back, flip = np.argsort(regression.label_order(self.design)), self._flip(cells["sign"])
        covariance = cells["first_covariance"][np.ix_(back, back)] * np.outer(flip, flip)
        root = np.linalg.cholesky(covariance) if np.isfinite(covariance).all() else covariance
        features = cells["features"].reshape(-1, cells["features"].shape[-1])
        values = np.where(
            np.isfinite(features).all(axis=1, keepdims=True),
            cells["values"].reshape(len(features), -1),
            np.nan,
        )
        return JointMargins(
            values,
            np.where(np.isfinite(features), features, np.nanmean(features, axis=0)),
            self.design,
            cells["first"][back] * flip,
            root,
        )

    @staticmethod
    def frechet(margins: JointMargins) -> Array:
        with np.errstate(all="ignore"):
            return np.where(
                np.isnan(margins.values), np.nan, np.exp(margins.reduced(list(margins.centre))[0])
            )

    def in_label_order(self, result: Result, sign: Array) -> Result:
        own = len(result.parameters) - len(self.design.owner)
        order = np.append(np.arange(own), own + regression.label_order(self.design))
        flip = np.append(np.ones(own), self._flip(sign))
        covariance = (result.covariance * np.outer(flip, flip))[np.ix_(order, order)]
        return result._replace(parameters=(result.parameters * flip)[order], covariance=covariance)

    def _flip(self, sign: Array) -> Array:
        return regression.mirror(self.design, np.reshape(sign, 1))[0]


class FirstFit:
    """The surfaces with the sites taken as independent."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: Sequence[Hashable],
        places: Places,
        covariates: Any,
        link: Any,
        tail: Any,
        x: str | None,
        y: str | None,
    ) -> None:
        self.data, self.dims = data, dims
        self.fit = fit = fit_spatial_gev(
            data, covariates=covariates, link=link, tail=tail, dim=list(map(str, dims)), x=x, y=y
        )
        formula, sites = (
            Formula.from_json(fit.attrs[regression.FORMULA_ATTR]),
            json.loads(fit.attrs[regression.SITES_ATTR]),
        )
        self.labels, self.surfaces = (
            formula.all_labels,
            Surfaces(regression.design_of(formula, formula.names)),
        )
        columns = [
            xr.Variable((), 1.0),
            *(regression.unwrapped(fit[name].variable, name, sites) for name in formula.names),
        ]
        features = stacked(columns, "<feature>")
        self.inputs = {
            "first": Input(fit["coefficients"].variable, ["parameter"]),
            "first_covariance": Input(fit["covariance"].variable, MATRIX),
            "features": Input(
                features.set_dims(places.sizes | dict(features.sizes)), [*places.sizes, "<feature>"]
            ),
            "sign": Input(fit["sign"].variable),
        }

    def added_to(self, process: xr.Dataset, coefficients: xr.Variable) -> xr.Dataset:
        first = self.fit
        joint = process.assign(
            {
                "coefficients": first["coefficients"].variable.copy(
                    data=coefficients.transpose(*first["coefficients"].dims).data
                )
            }
            | {name: first[name].variable for name in _KEPT}
        )
        joint = joint.assign_coords(
            {name: first[name].variable for name in first.coords if name not in joint.coords}
        )
        joint.attrs |= {
            key: first.attrs[key] for key in (regression.FORMULA_ATTR, regression.SITES_ATTR)
        }
        surfaces = prediction.with_parameters(margins_of(joint), self.data, self.dims, first["mu"])
        return joint.assign({name: surfaces[name].variable for name in PARAMETERS})


def margins_of(process: xr.Dataset) -> xr.Dataset:
    """The surfaces of a joint fit, as `fit_spatial_gev` would give them."""
    if "coefficients" not in process:
        raise ValueError(
            "This process was not fitted with margins='joint', so it has no margins of its own."
        )
    names = process["parameter"].values
    own = process[
        [
            name
            for name in (*PARAMETERS, "coefficients", "covariance", "status", *_KEPT)
            if name in process
        ]
    ]
    own = own.sel(dict.fromkeys(MATRIX, names))
    return own.assign_attrs({MODEL_ATTR: "gev"})
