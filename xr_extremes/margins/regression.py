"""Fits whose parameters are linear in covariates, and their values anywhere.

`coefficients` are in the data's sign, except that ``log_mu`` of a lower tail is the log of -mu.
"""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.fits import SUBJECT_ATTR
from xr_extremes.core.frames import km_per_unit, look_up, places_in_frame, read
from xr_extremes.core.mapping import Input, map_cells
from xr_extremes.core.results import at_targets, build, subject_of
from xr_extremes.core.sites import find_sites
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.gev.regression import MU, Design
from xr_extremes.kernels.splines import spline_basis
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gev_options import Options

FORMULA_ATTR, SITES_ATTR = "extremes_formula", "extremes_sites"
KNOT_DIMS = ("knot", "knot_axis")
_SPLINE = "spline_"


def spline_names(count: int) -> list[str]:
    return [f"{_SPLINE}{number}" for number in range(count)]


def design_of(formula: Formula, features: Sequence[str], shared: Sequence[str] = ()) -> Design:
    """`features` name the columns after the constant. Location and scale both get the `shared`."""
    terms = [
        [*(shared if name != "xi" else ()), *formula.terms.get(name, [])]
        for name in layout.PARAMETERS
    ]
    columns = [[features.index(term) + 1 for term in own] for own in terms]
    return Design.of(columns, "mu" in formula.logged, "sigma" in formula.logged)


def label_order(design: Design) -> Array:
    """The design's coefficients in the order of their labels: by parameter, intercept first."""
    return np.lexsort((design.column > 0, design.owner))


def mirror(design: Design, sign: Array) -> Array:
    """For each row, the factors that put its coefficients in the data's sign."""
    return np.where((design.owner == MU) & (not design.log_mu), sign[:, None], 1)


def require_free_shape(formula: Formula, options: Options) -> None:
    if formula.terms["xi"] and (options.shape_rules or options.common):
        raise ValueError(
            "A shape with covariates or a spline cannot also be fixed, bounded, common or given a "
            "prior. Drop one of the two."
        )


def unwrapped(values: xr.Variable, name: Hashable, sites: Mapping[str, Any]) -> xr.Variable:
    """Longitude as a covariate, in one run around the sites whatever its convention."""
    if name != sites.get("x") or "centre" not in sites:
        return values
    return (values.to_base_variable() - sites["centre"] + 180) % 360 - 180 + sites["centre"]


def with_parameters(
    fit: xr.Dataset, data: xr.DataArray, dims: Sequence[Hashable], labels: Labelled
) -> xr.Dataset:
    """Add the parameters at the fit's own sites, NaN at those with no data."""
    found, _ = evaluate(fit, labels.coords.to_dataset(), labels, covariance=False)
    present = data.variable.notnull().any(dims)
    own = {
        name: found[name].where(present).transpose(*data.dims, missing_dims="ignore")
        for name in layout.PARAMETERS
    }
    variables = layout.label(own, subject_of(data), data.attrs.get("units"))
    variables |= {str(name): array.variable for name, array in fit.data_vars.items()}
    new = {name: fit[name].variable for name in ("parameter", *layout.MATRIX)}
    new |= {name: labels[name].variable for name in {"knots"} & set(labels.coords)}
    return build(variables, labels.drop_vars("knots", errors="ignore"), new, attrs=fit.attrs)


def at_own_sites(fit: xr.Dataset) -> xr.Dataset:
    """The fit with the covariance of (mu, sigma, xi) in place of the coefficients'."""
    found = predict_parameters(fit, fit["mu"].rename(None))
    return found.assign({name: fit[name].variable for name in layout.PARAMETERS})


def predict_parameters(fit: xr.Dataset, at: Labelled) -> xr.Dataset:
    """A plain fit at `at`, with the covariance of (mu, sigma, xi)."""
    found, labels = evaluate(fit, at, fit, covariance=True)
    labels = labels.drop_vars(layout.MATRIX, errors="ignore")
    kept = (
        name
        for name in ("per_year", "sign", "fitted_by", "n", "log_likelihood", "censor")
        if name in fit
    )
    dims = set(found["mu"].dims) & set(fit["coefficients"].dims)
    found |= {name: fit[name].variable for name in kept if set(fit[name].dims) <= dims}
    variables = layout.label(
        found, fit["mu"].attrs.get(SUBJECT_ATTR, ""), fit["mu"].attrs.get("units")
    )
    attrs = {
        key: value for key, value in fit.attrs.items() if key not in (FORMULA_ATTR, SITES_ATTR)
    }
    return build(variables, labels, layout.MATRIX_COORDS, attrs=attrs)


def evaluate(
    fit: xr.Dataset, at: Labelled, frame: Labelled, *, covariance: bool
) -> tuple[dict[str, xr.Variable], Labelled]:
    """The parameters and status at `at`, and their labels. `frame` has the fitted sites."""
    formula, sites = Formula.from_json(fit.attrs[FORMULA_ATTR]), json.loads(fit.attrs[SITES_ATTR])
    source = find_sites(frame, sites["x"], sites["y"])
    knots = (
        read(frame["knots"].variable).transpose(*KNOT_DIMS).values
        if "knots" in frame.coords
        else None
    )
    splines = spline_names(0 if knots is None else len(knots))
    plain = [name for name in formula.names if name not in splines]
    values, inputs = {}, {}
    if splines or {sites["x"], sites["y"]} & set(plain):
        places = places_in_frame(at, source)
        unit = 1 if places.spherical else km_per_unit(source)
        values = {sites["x"]: places.x / unit, sites["y"]: places.y / unit}
        inputs = {"x": Input(places.x.set_dims(places.sizes)), "y": Input(places.y)}
    values |= {
        name: look_up(at, name, "The fit", "at").variable for name in plain if name not in values
    }
    features = stacked([unwrapped(values[name], name, sites) for name in plain], "<feature>")
    order = dict.fromkeys(("parameter", *layout.MATRIX), formula.all_labels)
    chosen = fit[["coefficients", "covariance"]].sel(order)
    inputs = {"coefficients": Input(chosen["coefficients"].variable, ["parameter"])} | inputs
    inputs |= {"features": Input(features, ["<feature>"])} | {
        name: Input(fit[name].variable) for name in ("sign", "status")
    }
    if covariance:
        inputs["covariance"] = Input(chosen["covariance"].variable, layout.MATRIX)
    outputs = {
        k: v for k, v in layout.outputs().items() if k in (*layout.PARAMETERS, "status", *inputs)
    }
    function = functools.partial(_evaluate, formula, plain + splines, knots, "centre" in sites)
    found = map_cells(function, inputs, outputs, name="predict")
    targets = {
        d: size
        for d, size in at.sizes.items()
        if d in found["mu"].dims and d not in chosen["coefficients"].dims
    }
    order_of = next(
        (
            a.dims
            for a in ([at] if isinstance(at, xr.DataArray) else at.data_vars.values())
            if set(targets) <= set(a.dims)
        ),
        (),
    )
    found = {
        name: each.transpose(..., *(d for d in order_of if d in targets))
        for name, each in found.items()
    }
    return found, at_targets(
        frame, source.dims, at, targets, (source.x.name, source.y.name, *plain)
    )


def _evaluate(
    formula: Formula, names: list[str], knots: Array | None, spherical: bool, **cells: Array
) -> list[Array]:
    features, count = cells["features"], len(cells["sign"])
    if knots is not None:
        features = np.hstack(
            [features, spline_basis(positions(cells["x"], cells["y"], spherical), knots)]
        )
    features = np.column_stack([np.ones(count), features])
    jacobian, parameters, first = (
        np.zeros((count, 3, len(formula.all_labels))),
        np.empty((count, 3)),
        0,
    )
    for i, name in enumerate(layout.PARAMETERS):
        own = features[:, [0, *(names.index(term) + 1 for term in formula.terms[name])]]
        span, first = slice(first, first + own.shape[1]), first + own.shape[1]
        parameters[:, i], jacobian[:, i, span] = (
            (own * cells["coefficients"][:, span]).sum(axis=1),
            own,
        )
        if name in formula.logged:
            with np.errstate(over="ignore"):
                parameters[:, i] = np.exp(parameters[:, i]) * (cells["sign"] if name == "mu" else 1)
            jacobian[:, i] *= parameters[:, i, None]
    faults = [
        ~has_parameters(cells["status"]),
        np.isnan(parameters).any(axis=1),
        ~(parameters[:, 1] > 0),
    ]
    status = np.select(
        faults,
        [np.nan_to_num(cells["status"], nan=Status.NO_DATA), Status.NO_DATA, Status.DEGENERATE],
        cells["status"],
    )
    parameters[~has_parameters(status)] = jacobian[~has_parameters(status)] = np.nan
    spread = (
        [jacobian @ np.ascontiguousarray(cells["covariance"]) @ jacobian.transpose(0, 2, 1)]
        if "covariance" in cells
        else []
    )
    return [*parameters.T, *spread, status]
