"""Fits with covariates or surfaces, and their parameters at their own sites or anywhere."""

import functools
from collections.abc import Hashable, Sequence
from typing import ClassVar

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, as_inputs, map_cells
from xr_extremes.core.covariates import Formula, SiteNames, stacked
from xr_extremes.core.labels import (
    Labels,
    at_targets,
    build,
    dims_last,
    require_apart,
    with_coords_of,
)
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import (
    Places,
    Targets,
    as_labelled,
    is_spherical,
    look_up_like,
    native_coordinates,
    places_in_frame,
    places_of,
    read,
)
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.matching import is_resampled, time_dim
from xr_extremes.fits.doubts import with_any_doubt
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import MATRIX, RESAMPLE, Ability, Refusals, matrix_coords
from xr_extremes.fits.reading import view_of
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.margins.estimates import COEFFICIENTS, estimate_outputs
from xr_extremes.margins.kinds import OF_PICKING, WIDENING, MarginFit
from xr_extremes.margins.regression import KNOT_DIMS, spline_names, with_spline_basis

_CARRIED = (
    *("per_year", "sign", "fitted_by", "n", "log_likelihood", "censor", "threshold", "rate"),
    *("exceedance_probability", "body", "run_length", "run_seconds", "season_days", "doubts"),
    *("xi_min", "xi_max", "prior_a", "prior_b", "law_code", *WIDENING),
    *OF_PICKING,
)
_NO_REFIT = f"this fit has covariates. Leave method= out, or {RESAMPLE}"
_SAME_KM = 1e-3
PREDICTED_ALREADY = "This is a prediction already. Predict from the fit that it came from."
_NO_ONE_LAW = (
    "This fit pools sites, so it cannot be repeated on one site's simulated sample. Test "
    "data.extremes.to_frechet(fit) against xr_extremes.gev_model(1, 1, 1), which errs on the side "
    "of the fit."
)


class Regression(MarginFit):
    """Its parameters are linear in covariates, and its covariance is that of the coefficients."""

    labels: ClassVar[Labels] = {**MarginFit.labels, "coefficients": COEFFICIENTS}

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.formula is not None

    def refusals(self) -> Refusals:
        refusals = _without_refits(super().refusals(), self.settings)
        return {**refusals, Ability.TESTS: _NO_ONE_LAW} if self.settings.pooled else refusals

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        names = formula_of(fit).names
        unused = [key for key in at if key not in names] if isinstance(at, dict) else []
        if unused and not self.settings.sites:
            raise ValueError(
                f"The fit does not change with {listed(unused)}, only {listed(names)}. For other "
                f"sites fit block maxima with fit_weighted_gev(at=...)."
            )
        return predict_parameters(fit, as_labelled(at)).dataset

    def at(self, fit: Fit, at: Labelled) -> Fit:
        """What `predict_parameters` gives."""
        return linear_prediction(fit, at)

    def require_own_times(self, fit: Fit) -> None:
        coords = fit.dataset.coords
        dim = time_dim(fit.dataset, self.settings.dims)
        in_time = any(dim in coords[name].dims for name in formula_of(fit).names if name in coords)
        if in_time and is_resampled(fit.dataset):
            raise ValueError(
                "In replicates of a trend, each time has the climate of the year that was drawn "
                "for it. Name the climate that you mean with predict first."
            )

    def error_inputs(self, fit: Fit) -> dict[str, Input]:
        """With the covariance of its parameters in place of the coefficients'."""
        predicted = _at_own_covariates(fit)
        return predicted.kind.error_inputs(predicted) | as_inputs(fit.optional(*fit.law.estimated))

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        predicted = _at_own_covariates(fit)
        inputs = predicted.kind.calibration_inputs(predicted)
        return inputs | as_inputs(fit.optional(*fit.law.estimated))


class Prediction(MarginFit):
    """The parameters of a regression at given covariates."""

    options = (*MarginFit.options, "n", "log_likelihood")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.predicted and settings.method != "mcmc"

    def refusals(self) -> Refusals:
        return _without_refits(super().refusals(), self.settings)

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        raise ValueError(PREDICTED_ALREADY)

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        inputs = super().calibration_inputs(fit)
        varies = xr.Variable((), bool(self.settings.recorded("scale_varies", 1)))
        return inputs if self.settings.pooled else inputs | {"scale_varies": Input(varies)}


def _at_own_covariates(fit: Fit) -> Fit:
    coords = fit.dataset.coords.to_dataset().drop_dims(["parameter", *MATRIX])
    return predict_parameters(fit, coords)


def _without_refits(refusals: Refusals, settings: Settings) -> Refusals:
    """A prediction that an earlier release saved does not know its formula."""
    known = settings.formula or settings.source_formula
    lacked = Ability.REFIT if known else Ability.REFIT | Ability.LIKELIHOOD
    return refusals if settings.pooled else {**refusals, lacked: _NO_REFIT}


def formula_of(fit: Fit) -> Formula:
    assert fit.settings.formula is not None
    return fit.settings.formula


def predict_parameters(fit: Fit, at: Labelled) -> Fit:
    """The fit at `at`. Most kinds give a plain one, with the covariance of its parameters."""
    return fit.kind.at(fit, at) if isinstance(fit.kind, Regression) else linear_prediction(fit, at)


def linear_prediction(fit: Fit, at: Labelled) -> Fit:
    sites = fit.settings.sites
    dims = find_sites(fit.dataset, sites.x, sites.y).dims if sites else fit.settings.dims
    fit = with_any_doubt(fit, dims).collapsed(
        ("coefficients", "covariance"), dims, ("status", *_CARRIED)
    )
    parameters, coords = evaluate(fit, at, fit.dataset, ["covariance"])
    carried = fit.optional(*_CARRIED)
    for share in fit.optional("departure_share").values():
        left = _at_gauges(share, fit, at) ** 0.5
        for name, spread in fit.optional("mu_departure", "sigma_departure").items():
            carried[name] = (spread * left).transpose(*parameters["mu"].dims, missing_dims="ignore")
    variables = fit_variables(parameters | carried, fit.law, fit.labels, fit.quantity)
    varies = any(formula_of(fit).terms[name] for name in ("sigma", "xi"))
    source = None if sites else formula_of(fit).as_table()
    attrs = fit.settings.changed(
        formula=None, sites=None, predicted=True, scale_varies=varies, source_formula=source
    )
    coords = coords.drop_vars(MATRIX, errors="ignore")
    return view_of(build(variables, coords, matrix_coords(fit.law.estimated), attrs=attrs))


def _at_gauges(share: xr.Variable, fit: Fit, at: Labelled) -> xr.Variable:
    """The sites' `share` at the targets that are among them, and 1 at the others."""
    from scipy.spatial import KDTree

    names = fit.settings.sites
    assert names is not None
    sites = find_sites(fit.dataset, names.x, names.y)
    gauges = places_of(fit.dataset, sites)
    try:
        targets = places_in_frame(at, sites)
    except ValueError:  # A prediction from covariates alone is of no place.
        return xr.Variable((), 1.0)
    share = share.fillna(share.min(list(gauges.sizes)) if gauges.sizes else 1).fillna(
        1
    )  # If masked.
    gauge_points, points = (np.nan_to_num(each.positions(), nan=1e30) for each in (gauges, targets))
    distance, nearest = KDTree(gauge_points).query(points)
    shape = tuple(targets.sizes.values())
    if gauges.sizes:
        share = share.set_dims({**share.sizes, **gauges.sizes}).stack(
            {"<gauge>": list(gauges.sizes)}
        )
        share = share.isel({"<gauge>": xr.Variable(list(targets.sizes), nearest.reshape(shape))})
    return share.where(xr.Variable(list(targets.sizes), distance.reshape(shape) < _SAME_KM), 1.0)


def evaluate(
    fit: Fit, at: Labelled, frame: Labelled, also: Sequence[str] = ()
) -> tuple[dict[str, xr.Variable], Labelled]:
    """The parameters, `also` their covariance, and the status at `at`; and their coordinates.

    `frame` has the coordinates of the fitted sites.
    """
    formula = formula_of(fit)
    sites = fit.settings.sites
    require_one_formula(fit, formula)
    knots = None
    if "spline_0" in formula.names and "knots" in frame.coords:
        knots = read(frame["knots"].variable).transpose(*KNOT_DIMS).values
    plain = formula.without(spline_names(knots)).names
    coefficients = fit["coefficients"].sel(parameter=formula.all_labels)
    at = at if sites else aligned(at, coefficients, "at")  # type: ignore[type-var]
    slices = [dim for dim in coefficients.dims if dim != "parameter"]
    if sites and {sites.x, sites.y} <= set(at.coords):
        require_apart((*at[sites.x].dims, *at[sites.y].dims), slices)
    inputs = {"coefficients": Input(coefficients.variable, ["parameter"])}
    inputs |= _target_inputs(plain, knots is not None, sites, at, frame)
    inputs |= {name: Input(fit[name].variable) for name in ("sign", "status")}
    for name in also:
        inputs[name] = Input(
            fit[name].sel(dict.fromkeys(MATRIX, formula.all_labels)).variable, MATRIX
        )
    outputs = estimate_outputs(list(formula.terms))
    outputs = {name: outputs[name] for name in (*formula.terms, *also, "status")}
    spherical = sites is not None and is_spherical(find_sites(frame, sites.x, sites.y))
    function = functools.partial(_evaluate, formula, plain, knots, spherical)
    results = map_cells(function, inputs, outputs, name="predict")
    targets = _in_order_of(at, [dim for dim in results["status"].dims if dim not in slices])
    if sites:  # New sites come last, and new values of a covariate first.
        dims = find_sites(frame, sites.x, sites.y).dims
        coords = at_targets(frame, dims, at, targets, (sites.x, sites.y, *plain))
        return dims_last(results, (*slices, *targets)), coords
    return dims_last(results, (*targets, *slices)), coords_at_covariates(
        frame, at, plain, fit.settings.dims
    )


def require_one_formula(fit: Fit, formula: Formula) -> None:
    if set(fit.dataset["parameter"].values) != set(formula.all_labels):
        raise ValueError(
            "This joins fits with different covariates, and keeps only the first one's formula. "
            "Predict from each, and join the results."
        )


def features_at(
    names: Sequence[str],
    sites: SiteNames | None,
    at: Labelled,
    frame: Labelled,
    places: Places | None,
) -> xr.Variable:
    """The covariates, stacked. With the `places` of `at`, coordinates among them are the fit's."""
    placed = native_coordinates(places, find_sites(frame, *sites[:2])) if places and sites else {}
    columns = []
    for name in names:
        values = (
            placed[name]
            if name in placed
            else look_up_like(at, name, frame, "The fit", "at").variable
        )
        columns.append(sites.unwrapped(name, values) if sites else values)
    return stacked(columns, "<feature>")


def _target_inputs(
    names: list[str], smooth: bool, sites: SiteNames | None, at: Labelled, frame: Labelled
) -> dict[str, Input]:
    inputs = {}
    places = None
    if sites and (smooth or {sites.x, sites.y} & set(names)):
        places = places_in_frame(at, find_sites(frame, sites.x, sites.y))
        inputs = {"x": Input(places.x.set_dims(places.sizes)), "y": Input(places.y)}
    return inputs | {"features": Input(features_at(names, sites, at, frame, places), ["<feature>"])}


def _in_order_of(at: Labelled, dims: list[Hashable]) -> list[Hashable]:
    for array in [at] if isinstance(at, xr.DataArray) else at.data_vars.values():
        if set(dims) <= set(array.dims):
            return [dim for dim in array.dims if dim in dims]
    return dims


def coords_at_covariates(
    frame: Labelled, at: Labelled, names: list[str], sample: list[str]
) -> Labelled:
    """The coordinates of a trend, with those of `at` in place of its times and covariates."""
    gone = [name for name in frame.coords if name in names or set(sample) & set(frame[name].dims)]
    if isinstance(at, xr.DataArray) and at.name in names and at.name not in at.coords:
        at = at.to_dataset()
    if isinstance(at, xr.Dataset):
        at = at.set_coords([name for name in names if name in at.data_vars])
    return with_coords_of(frame.coords.to_dataset().drop_vars(gone), at)


def _evaluate(
    formula: Formula, plain: list[str], knots: Array | None, spherical: bool, **cells: Array
) -> dict[str, Array]:
    count = len(cells["sign"])
    names = plain + spline_names(knots)
    features = np.column_stack([np.ones(count), with_spline_basis(cells, knots, spherical)])
    jacobian = np.zeros((count, len(formula.terms), len(formula.all_labels)))
    parameters = np.empty(jacobian.shape[:2])
    span = slice(0, 0)
    for i, (name, terms) in enumerate(formula.terms.items()):
        columns = features[:, [0, *(names.index(term) + 1 for term in terms)]]
        span = slice(span.stop, span.stop + columns.shape[1])
        parameters[:, i] = (columns * cells["coefficients"][:, span]).sum(axis=1)
        jacobian[:, i, span] = columns
        if name in formula.logged:
            with np.errstate(over="ignore"):
                parameters[:, i] = np.exp(parameters[:, i]) * (
                    formula.mu_sign(cells["sign"]) if name == "mu" else 1
                )
            jacobian[:, i] *= parameters[:, i, None]
    status = np.nan_to_num(cells["status"], nan=Status.NO_DATA)
    faults = [~has_parameters(status), np.isnan(parameters).any(axis=1), ~(parameters[:, -2] > 0)]
    status = np.select(faults, [status, Status.NO_DATA, Status.DEGENERATE], status)
    parameters[~has_parameters(status)] = jacobian[~has_parameters(status)] = np.nan
    results = dict(zip(formula.terms, parameters.T, strict=True), status=status)
    if "covariance" in cells:
        covariance = np.ascontiguousarray(cells["covariance"])
        results["covariance"] = jacobian @ covariance @ jacobian.transpose(0, 2, 1)
    return results
