"""A process model as a Dataset, and back."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed, number, one_of
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.labels import (
    MODEL_ATTR,
    at_targets,
    described,
    flagged,
    with_coords_of,
)
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Places, Targets, as_labelled, places_in_frame, places_of
from xr_extremes.core.space.sites import Sites, find_sites, sites_if_any
from xr_extremes.fits.reading import collapsed, fit_attrs
from xr_extremes.kernels.maxstable.models import CORRELATIONS, FAMILIES, Model
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins.gev_layout import MATRIX
from xr_extremes.processes import coordinates as space

MAXSTABLE, PROCESSES = ("maxstable",), ("maxstable", "pareto")
EVENT_MODELS = ("brown-resnick", "extremal-t")
_OF_PARAMETERS = ("cov_i", "cov_j", "parameter", "component")
_DESCRIBED = {
    "range": ("range, along the long axis", "km"),
    "smoothness": ("smoothness", "1"),
    "variance": ("variance of the Gaussian field", "1"),
    "df": ("degrees of freedom", "1"),
    "radius": ("radius of the discs", "km"),
    "nugget": ("nugget", "1"),
    "ratio": ("long axis over short axis", "1"),
    "angle": ("long axis, anticlockwise from east", "degrees"),
    "covariance": ("covariance of the parameters", None),
    "log_likelihood": ("log-likelihood, summed over pairs unless it is the full one", "1"),
    "clic": ("composite likelihood information criterion", "1"),
    "effective_parameters": ("number of free parameters", "1"),
    "pairs": ("pairs of sites used", "1"),
    "n": ("blocks used", "1"),
    "misfit": ("mean squared error of the pairs' extremal coefficients", "1"),
    "signature": ("mean product of the pairs' Gumbel values, by which compare knows the data", "1"),
    "held_out": ("site left out of the fit", "1"),
    "held_out_pairs": ("pairs with a held-out site", "1"),
    "held_out_misfit": ("misfit of the pairs with a held-out site", "1"),
    "held_out_log_likelihood": ("log-likelihood of the pairs with a held-out site", "1"),
    "coordinates": ("coordinate in the warped space", "1"),
    "components": ("dimensions of the warped space", "1"),
    "kriging_knots": ("position in km, then covariates, of the map's sites", None),
    "kriging_weights": ("weights of the map's sites", "1"),
    "kriging_means": ("mean of each warped coordinate", "1"),
    "kriging_lengths": ("correlation lengths east, north and in the covariates", None),
}


OF_EVENTS = {
    "log_likelihood": ("log-likelihood of the events over the threshold", "1"),
    "score": ("mean gradient score", "1"),
    "threshold": ("threshold of the risk, on the unit Frechet scale", "1"),
    "events": ("number of events", "1"),
    "n": ("events with a value at the site", "1"),
    "dropped": ("steps over the threshold left out for their gaps", "1"),
    "rate": ("events a year", "year-1"),
    "risk_measure": ("events whose risk passes a level, for each in which one site does", "1"),
    "signature": ("sum over the events' values, by which compare knows the data", "1"),
}


def checked_model(
    name: str, correlation: str, inverted: bool, anisotropic: bool, nugget: bool
) -> Model:
    family = FAMILIES[one_of("model", name, FAMILIES)]
    names = (
        *family.parameters,
        *["nugget"] * bool(nugget),
        *["ratio", "angle"] * bool(anisotropic),
    )
    model = Model(name, one_of("correlation", correlation, CORRELATIONS), bool(inverted), names)
    if family.variogram and correlation != "powexp":
        raise ValueError(
            f"correlation={correlation!r}: the {name} model has a variogram and no correlation."
        )
    if inverted and model.is_copula:
        raise ValueError(f"inverted=True is for max-stable models; the {name} is its own inverse.")
    return model


def centred(model: Model, places: Places) -> Model:
    """With its tangent plane settled, if directions matter."""
    if "ratio" in model.parameters and places.spherical:
        return model._replace(centre=tuple(np.nanmean(places.positions(), axis=0).round(6)))
    return model


def with_covariates(model: Model, metric: Sequence[str], local: Mapping[str, float]) -> Model:
    if local and model.family.variogram:
        raise ValueError(
            f"range_covariates= needs a correlation, which the {model.name} model lacks. Use "
            "'geometric-gaussian' or 'extremal-t'."
        )
    if metric and model.name == "random-set":
        raise ValueError("metric= adds axes, and the random-set model's discs have only two.")
    model = model._replace(metric=tuple(metric), local=tuple(local.items()))
    return model._replace(parameters=(*model.parameters, *model.scales, *model.slopes))


def checked_values(model: Model, values: Mapping[str, Any], argument: str) -> dict[str, float]:
    if unknown := [name for name in values if name not in model.parameters]:
        raise ValueError(
            f"{argument} has {listed(unknown)}, but this model has {listed(model.parameters)}."
        )
    return {
        name: number(name, value, *model.limits(name), closed=True)
        for name, value in values.items()
    }


def model_attrs(model: Model, kind: str = "maxstable", /, **settings: Any) -> dict[str, Any]:
    if model.covariates or model.warped is not None or model.centre:
        own = {
            "centre": model.centre,
            "metric": model.metric,
            "local": dict(model.local),
            "warped": model.warped,
        }
        settings |= {"space": json.dumps(own), "variables": json.dumps(model.scales + model.slopes)}
    return fit_attrs(
        kind,
        family=model.name,
        correlation=model.correlation,
        inverted=int(model.inverted),
        **{key: value for key, value in settings.items() if value is not None},
    )


def fitted_on(dims: Sequence[Hashable], sites: Sites) -> dict[str, str]:
    """The settings by which later steps find the sample and the sites."""
    return {
        "dims": json.dumps(list(map(str, dims))),
        "sites": json.dumps({"x": str(sites.x.name), "y": str(sites.y.name)}),
    }


def result_outputs(size: int) -> dict[str, Output]:
    """For the fields of a search's `Result`."""
    return {
        "values": Output(float, {"parameter": size}),
        "covariance": Output(float, dict.fromkeys(MATRIX, size)),
        **dict.fromkeys(("log_likelihood", "clic", "effective_parameters"), Output()),
        "status": Output(np.int8),
    }


def in_order(found: Mapping[str, xr.Variable], data: xr.DataArray) -> dict[str, xr.Variable]:
    """With the variables of sites in the order of the data's dimensions."""
    return {
        name: each.transpose(..., *data.dims, missing_dims="ignore")
        if name in ("n", "held_out", "coordinates")
        else each
        for name, each in found.items()
    }


def labelled(
    found: Mapping[str, xr.Variable], model: Model, own: Mapping[str, Any] | None = None
) -> dict[str, xr.Variable]:
    names = _DESCRIBED | dict(own or {})
    for name, covariate in zip(model.scales, model.metric, strict=True):
        names[name] = (f"distance that a unit of {covariate} counts as", "km")
    for name, (covariate, centre) in zip(model.slopes, model.local, strict=True):
        names[name] = (f"change of the log range for a unit of {covariate} over {centre:g}", "1")
    if model.warped is not None:
        names["range"] = ("range, in the warped space", "1")
    return {
        name: flagged(each, "status of the fit", Status)
        if name == "status"
        else described(each, *names[name])
        for name, each in found.items()
    }


def is_process(obj: Any) -> bool:
    return isinstance(obj, xr.Dataset) and obj.attrs.get(MODEL_ATTR) in PROCESSES


def model_of(fit: xr.Dataset) -> Model:
    name, correlation, inverted = (
        fit.attrs[f"extremes_{key}"] for key in ("family", "correlation", "inverted")
    )
    model = checked_model(name, correlation, inverted, "ratio" in fit, "nugget" in fit)
    if own := json.loads(fit.attrs.get("extremes_space", "{}")):
        model = with_covariates(model, own["metric"], own["local"])
        model = model._replace(centre=tuple(own["centre"]))
        model = model if own["warped"] is None else model._replace(warped=tuple(own["warped"]))
    if lost := [each for each in _cores(model) if each not in fit]:
        raise ValueError(f"The fit has lost {listed(lost)}.")
    return model


def _cores(model: Model) -> dict[str, tuple[str, ...]]:
    return dict.fromkeys(model.parameters, ()) | ({} if model.warped is None else space.KRIGING)


def parameter_inputs(fit: xr.Dataset, data: xr.DataArray | None = None) -> dict[str, Input]:
    """With `data`, of the slices that it has."""
    cores = _cores(model_of(fit))
    sites = sites_if_any(fit, *site_names(fit))
    fit = collapsed(fit, list(cores), sites.dims if sites else ())
    if data is not None:
        fit = aligned(fit[list(cores)], data, "The fit")
    return {name: Input(fit[name].variable, core) for name, core in cores.items()}


def whole(fit: xr.Dataset, name: str, given: xr.DataArray | None = None) -> xr.DataArray:
    """A variable of the whole model, or one `given` for it, which `where` may have spread."""
    sites, own = (
        sites_if_any(fit, *site_names(fit)),
        fit if given is None else given.to_dataset(name=name),
    )
    return collapsed(own, [name], sites.dims if sites else ())[name]


def parameters_in(model: Model, cells: Mapping[str, Array], row: int) -> dict[str, float] | None:
    """None for a slice that has no fit."""
    p = {name: float(cells[name][row]) for name in model.parameters}
    return p if np.isfinite(list(p.values())).all() else None


def targets_of(fit: xr.Dataset, at: Targets | None) -> tuple[Places, xr.Dataset]:
    """The sites of `at`, or else the fit's own, and the coordinates of a result there."""
    own = sites_if_any(fit, *site_names(fit))
    fit = fit.drop_dims(_OF_PARAMETERS, errors="ignore")
    if at is None and own is None:
        raise ValueError("This model has no sites of its own; say where with at=.")
    if at is None and own is not None:
        return places_of(fit, own), fit.coords.to_dataset()
    targets: Labelled = as_labelled(at)  # type: ignore[arg-type]
    # Distances need no common frame, so targets keep their own unless directions matter.
    in_frame = own is not None and ("ratio" in fit or "extremes_space" in fit.attrs)
    places = (
        places_in_frame(targets, own)
        if own and in_frame
        else places_of(targets, find_sites(targets, *shared_names(fit, targets)))
    )
    names: Sequence[Any] = (own.x.name, own.y.name) if own else ()
    return places, at_targets(fit, own.dims if own else (), targets, places.sizes, names)


def coordinates_at(fit: xr.Dataset, at: Targets | None, places: Places) -> Array:
    """Of the places that `targets_of` gave."""
    return space.coordinates_of(model_of(fit), places, fit if at is None else as_labelled(at), fit)


def fitted_tail(fit: xr.Dataset, tail: str | None) -> Any:
    return tail or fit.attrs.get("extremes_tail")


def labels_with(data: xr.DataArray, fit: xr.Dataset) -> xr.Dataset:
    """The data's coordinates, and the fit's along the dimensions that only it has."""
    return with_coords_of(
        data, fit.drop_dims([dim for dim in fit.dims if dim in data.coords or dim in data.dims])
    )


def site_names(fit: xr.Dataset) -> list[str]:
    sites = json.loads(fit.attrs.get("extremes_sites", "{}"))
    return [sites["x"], sites["y"]] if sites and sites["x"] in fit.coords else []


def shared_names(fit: xr.Dataset, targets: Labelled) -> list[str]:
    names = site_names(fit)
    return names if set(names) <= set(targets.coords) else []
