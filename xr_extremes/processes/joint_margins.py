"""Trend surfaces as the margins of a process: the fit that starts them, and the one they end as."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, spread_over
from xr_extremes.core.covariates import stacked
from xr_extremes.core.labels import Labels, build, labelled
from xr_extremes.core.space.places import Places
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX
from xr_extremes.fits.reading import view_of
from xr_extremes.fits.settings import Settings, with_settings
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.maxstable.margins import JointMargins
from xr_extremes.kernels.maxstable.search import Result
from xr_extremes.kernels.types import Array
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import Cells
from xr_extremes.margins.prediction import formula_of
from xr_extremes.margins.regression import coefficient_signs, design_of, label_order
from xr_extremes.pooling.surfaces import SurfaceFit, at_fitted_sites, fit_spatial_gev
from xr_extremes.processes.joined import CODE_LABELS, checksum, code_variables, of_same_options
from xr_extremes.processes.kinds import MaxStable, process_of

_SETTINGS = ("per_year", "sign", "fitted_by", "doubts")
_OF_MARGINS = (*GEV.parameters, "coefficients", *_SETTINGS)


class JointFit(MaxStable):
    options = (*MaxStable.options, "doubts")
    own_dims = (*MATRIX, "parameter")
    labels: ClassVar[Labels] = {
        **MaxStable.labels,
        **{name: {**GEV.labels, **SurfaceFit.labels}[name] for name in _OF_MARGINS},
    }

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.formula is not None

    def codes(self) -> dict[str, int]:
        return super().codes() | _formula_code(self.settings)

    def margins(self, fit: Fit) -> Fit:
        """The surfaces, as `fit_spatial_gev` would give them."""
        fit = of_same_options(fit, _formula_code(self.settings), "coefficients")
        surfaces = fit.dataset[list(fit.optional(*_OF_MARGINS, "covariance", "status"))]
        surfaces = surfaces.sel(dict.fromkeys(MATRIX, fit["coefficients"]["parameter"].values))
        return view_of(surfaces.assign_attrs(self.settings.changed(model="gev")))


def _formula_code(settings: Settings) -> dict[str, int]:
    return {"formula_code": checksum([settings.recorded("formula")])}


class Surfaces(NamedTuple):
    """Between the coefficients as a fit labels them, and as the kernels take them."""

    design: Design

    def margins(self, cells: Cells) -> JointMargins:
        """From the first fit, put in the design's order and the upper tail."""
        back = np.argsort(label_order(self.design))
        flip = self._flip(cells["sign"])
        covariance = cells["first_covariance"][np.ix_(back, back)] * np.outer(flip, flip)
        root = np.linalg.cholesky(covariance) if np.isfinite(covariance).all() else covariance
        features = cells["features"].reshape(-1, cells["features"].shape[-1])
        known = np.isfinite(features)
        values = cells["values"].reshape(len(features), -1)
        values = np.where(known.all(axis=1, keepdims=True), values, np.nan)
        features = np.where(known, features, np.nanmean(features, axis=0))
        return JointMargins(values, features, self.design, cells["first"][back] * flip, root)

    def in_label_order(self, result: Result, sign: Array) -> Result:
        of_dependence = len(result.parameters) - len(self.design.owner)
        order = np.append(np.arange(of_dependence), of_dependence + label_order(self.design))
        flip = np.append(np.ones(of_dependence), self._flip(sign))
        covariance = (result.covariance * np.outer(flip, flip))[np.ix_(order, order)]
        return result._replace(parameters=(result.parameters * flip)[order], covariance=covariance)

    def _flip(self, sign: Array) -> Array:
        return coefficient_signs(self.design, np.reshape(sign, 1))[0]


def frechet_values(margins: JointMargins) -> Array:
    with np.errstate(all="ignore"):
        z = np.exp(margins.reduced(list(margins.centre))[0])
    return np.where(np.isnan(margins.values), np.nan, z)


class FirstFit:
    """The surfaces with the sites taken as independent."""

    def __init__(self, data: xr.DataArray, dims: Sequence[Hashable], **options: Any) -> None:
        self.data = data
        self.dims = dims
        self.fit = view_of(fit_spatial_gev(data, dim=list(map(str, dims)), **options))
        self.formula = formula_of(self.fit)
        self.surfaces = Surfaces(design_of(self.formula, self.formula.names))

    def inputs(self, places: Places) -> dict[str, Input]:
        fit = self.fit
        assert fit.settings.sites is not None
        columns = [
            fit.settings.sites.unwrapped(name, fit.dataset[name].variable)
            for name in self.formula.names
        ]
        features = Input(stacked([xr.Variable((), 1.0), *columns], "<feature>"), ["<feature>"])
        return spread_over(places.sizes, {"features": features}) | {
            "first": Input(fit["coefficients"].variable, ["parameter"]),
            "first_covariance": Input(fit["covariance"].variable, MATRIX),
            "sign": Input(fit["sign"].variable),
        }

    def added_to(self, process: xr.Dataset, parameters: xr.Variable) -> xr.Dataset:
        """The process with the surfaces whose coefficients end its `parameters`."""
        first = self.fit["coefficients"].variable
        values = parameters[-len(self.formula.all_labels) :].transpose(
            "<parameter>", *first.dims[1:]
        )
        joint = process.assign(coefficients=first.copy(data=values.data)).assign(
            self.fit.optional(*_SETTINGS)
        )
        coords = self.fit.dataset.coords.variables
        joint = joint.assign_coords(
            {name: coords[name] for name in coords if name not in joint.coords}
        )
        recorded = {name: self.fit.settings.recorded(name) for name in ("formula", "sites")}
        joint = joint.assign_attrs(with_settings({}, **recorded))
        code = code_variables(_formula_code(self.fit.settings))
        coded = build(labelled(code, CODE_LABELS), self.data)
        fit = view_of(joint.assign(formula_code=coded["formula_code"].variable))
        margins = process_of(fit).margins(fit)
        at_sites = build(at_fitted_sites(margins, self.data, self.dims, self.fit["mu"]), self.data)
        return fit.dataset.assign({name: at_sites[name].variable for name in GEV.parameters})
