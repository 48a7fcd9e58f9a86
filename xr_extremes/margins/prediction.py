"""The parameters of a fit with covariates or surfaces, at its own sites or anywhere."""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.chunks.cells import Input, map_cells
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.labels import at_targets, build, subject_of, with_coords_of
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import (
    Places,
    look_up_like,
    native_coordinates,
    places_in_frame,
    read,
)
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.matching import time_dim
from xr_extremes.core.time.years import DRAWN_ATTR
from xr_extremes.fits.reading import SUBJECT_ATTR, collapsed, data_scale_variable
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.splines import spline_basis
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.regression import (
    FORMULA_ATTR,
    KNOT_DIMS,
    SITES_ATTR,
    own_status,
    spline_names,
    unwrapped,
)

_CARRIED = (
    "per_year",
    "sign",
    "fitted_by",
    "n",
    "log_likelihood",
    "censor",
    "threshold",
    "rate",
    "exceedance_probability",
    "body",
    "run_length",
    "season_days",
)


def with_parameters(
    fit: xr.Dataset, data: xr.DataArray, dims: Sequence[Hashable], labels: Labelled
) -> xr.Dataset:
    """Add the parameters at the fit's own sites, NaN at those with no data."""
    found, _ = evaluate(fit, labels.coords.to_dataset(), labels, covariance=False)
    present = own_status(data.variable, dims, fit.variables) == Status.OK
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
    """The fit with the covariance of its parameters in place of the coefficients'."""
    own = fit.coords.to_dataset().drop_dims(["parameter", *layout.MATRIX])
    dim = time_dim(own, json.loads(fit.attrs["extremes_dims"]))
    names = Formula.from_json(fit.attrs[FORMULA_ATTR]).names
    if "source_time" in own.coords and any(
        own[name].dims == (dim,) and DRAWN_ATTR not in own[name].attrs
        for name in names
        if name in own.coords
    ):
        raise ValueError(
            "Replicates of a trend in time have no intervals of their own; predict first."
        )
    found = predict_parameters(fit, own)
    return found.assign({name: fit[name].variable for name in layout.estimated_names(fit)})


def predict_parameters(fit: xr.Dataset, at: Labelled) -> xr.Dataset:
    """A plain fit at `at`, with the covariance of its parameters."""
    sites = json.loads(fit.attrs[SITES_ATTR])
    over = (
        find_sites(fit, sites["x"], sites["y"]).dims
        if sites
        else json.loads(fit.attrs["extremes_dims"])
    )
    fit = collapsed(fit, ("coefficients", "covariance"), over, ("status", *_CARRIED))
    found, labels = evaluate(fit, at, fit, covariance=True)
    found |= {name: fit[name].variable for name in _CARRIED if name in fit}
    like = data_scale_variable(fit).attrs
    attrs = {k: v for k, v in fit.attrs.items() if k not in (FORMULA_ATTR, SITES_ATTR)} | {
        "extremes_predicted": 1
    }
    variables = layout.label(found, like.get(SUBJECT_ATTR, ""), like.get("units"))
    return build(
        variables,
        labels.drop_vars(layout.MATRIX, errors="ignore"),
        layout.matrix_coords(layout.estimated_names(fit)),
        attrs=attrs,
    )


def evaluate(
    fit: xr.Dataset, at: Labelled, frame: Labelled, *, covariance: bool
) -> tuple[dict[str, xr.Variable], Labelled]:
    """The parameters and status at `at`, and their labels. `frame` has the fit's coordinates."""
    formula, sites = Formula.from_json(fit.attrs[FORMULA_ATTR]), json.loads(fit.attrs[SITES_ATTR])
    knots = (
        read(frame["knots"].variable).transpose(*KNOT_DIMS).values
        if "knots" in frame.coords
        else None
    )
    require_one_formula(fit, formula)
    splines = spline_names(0 if knots is None else len(knots))
    plain = [name for name in formula.names if name not in splines]
    chosen = fit[["coefficients", "covariance"]].sel(
        dict.fromkeys(("parameter", *layout.MATRIX), formula.all_labels)
    )
    at = at if sites else aligned(at, chosen["coefficients"], "at")  # type: ignore[type-var]
    inputs = {"coefficients": Input(chosen["coefficients"].variable, ["parameter"])}
    places = None
    if splines or (sites and {sites["x"], sites["y"]} & set(plain)):
        places = places_in_frame(at, find_sites(frame, sites["x"], sites["y"]))
        inputs |= {"x": Input(places.x.set_dims(places.sizes)), "y": Input(places.y)}
    inputs["features"] = Input(features_at(plain, sites, at, frame, places), ["<feature>"])
    inputs |= {name: Input(fit[name].variable) for name in ("sign", "status")}
    if covariance:
        inputs["covariance"] = Input(chosen["covariance"].variable, layout.MATRIX)
    outputs = {
        k: v
        for k, v in layout.outputs(names=list(formula.terms)).items()
        if k in (*formula.terms, *inputs)
    }
    function = functools.partial(_evaluate, formula, plain + splines, knots, "centre" in sites)
    found = map_cells(function, inputs, outputs, name="predict")

    own = [dim for dim in chosen["coefficients"].dims if dim != "parameter"]
    arrays = [at] if isinstance(at, xr.DataArray) else at.data_vars.values()
    targets = [dim for dim in found["status"].dims if dim not in own]
    targets = next(
        (
            [d for d in each.dims if d in targets]
            for each in arrays
            if set(targets) <= set(each.dims)
        ),
        targets,
    )
    # New sites come last, and new values of a covariate first.
    order = (*own, *targets) if sites else (*targets, *own)
    found = {name: each.transpose(..., *order) for name, each in found.items()}
    if sites:
        over = find_sites(frame, sites["x"], sites["y"]).dims
        return found, at_targets(frame, over, at, targets, (sites["x"], sites["y"], *plain))
    sample = set(json.loads(fit.attrs["extremes_dims"]))
    gone = [name for name, each in frame.coords.items() if name in plain or sample & set(each.dims)]
    given = (
        at.set_coords([name for name in plain if name in at.data_vars])
        if isinstance(at, xr.Dataset)
        else at
    )
    return found, with_coords_of(frame.coords.to_dataset().drop_vars(gone), given)


def require_one_formula(fit: xr.Dataset, formula: Formula) -> None:
    if set(fit["parameter"].values) != set(formula.all_labels):
        raise ValueError(
            "This joins fits with different covariates, and keeps only the first one's formula. "
            "Predict from each, and join the results."
        )


def features_at(
    names: Sequence[str],
    sites: Mapping[str, Any],
    at: Labelled,
    frame: Labelled,
    places: Places | None,
) -> xr.Variable:
    """The covariates, stacked. With the `places` of `at`, coordinates among them are the fit's."""
    own = (
        {}
        if places is None
        else native_coordinates(places, find_sites(frame, sites["x"], sites["y"]))
    )
    values = (
        own[name] if name in own else look_up_like(at, name, frame, "The fit", "at").variable
        for name in names
    )
    return stacked(
        [unwrapped(*pair, sites) for pair in zip(values, names, strict=True)], "<feature>"
    )


def _evaluate(
    formula: Formula, names: list[str], knots: Array | None, spherical: bool, **cells: Array
) -> list[Array]:
    features, count = cells["features"], len(cells["sign"])
    if knots is not None:
        features = np.hstack(
            [features, spline_basis(positions(cells["x"], cells["y"], spherical), knots)]
        )
    features, first = np.column_stack([np.ones(count), features]), 0
    jacobian = np.zeros((count, len(formula.terms), len(formula.all_labels)))
    parameters = np.empty(jacobian.shape[:2])
    for i, (name, terms) in enumerate(formula.terms.items()):
        own = features[:, [0, *(names.index(term) + 1 for term in terms)]]
        span, first = slice(first, first + own.shape[1]), first + own.shape[1]
        parameters[:, i] = (own * cells["coefficients"][:, span]).sum(axis=1)
        jacobian[:, i, span] = own
        if name in formula.logged:
            with np.errstate(over="ignore"):
                parameters[:, i] = np.exp(parameters[:, i]) * (cells["sign"] if name == "mu" else 1)
            jacobian[:, i] *= parameters[:, i, None]
    status = np.nan_to_num(cells["status"], nan=Status.NO_DATA)
    faults = [~has_parameters(status), np.isnan(parameters).any(axis=1), ~(parameters[:, -2] > 0)]
    status = np.select(faults, [status, Status.NO_DATA, Status.DEGENERATE], status)
    parameters[~has_parameters(status)] = jacobian[~has_parameters(status)] = np.nan
    if "covariance" not in cells:
        return [*parameters.T, status]
    covariance = np.ascontiguousarray(cells["covariance"])
    return [*parameters.T, jacobian @ covariance @ jacobian.transpose(0, 2, 1), status]
