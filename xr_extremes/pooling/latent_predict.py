"""The latent model's posterior at new sites."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, chunk_limit, map_cells, map_slices
from xr_extremes.core.covariates import Formula, SiteNames
from xr_extremes.core.labels import Variables, at_targets
from xr_extremes.core.space.places import Places, is_lazy, places_in_frame, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.doubts import with_any_doubt
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.posterior import draw_dims
from xr_extremes.kernels.latent.predict import WAVES, Conditional
from xr_extremes.kernels.types import Array, ChainStatus, Status
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import Cells
from xr_extremes.margins.prediction import features_at, require_one_formula

_HYPER = {"coefficients": "parameter", "range": "field", "variance": "field"}
_SETTINGS = ("per_year", "sign", "fitted_by")


class FieldModel(NamedTuple):
    formula: Formula  # Of the fields' means.
    sites: SiteNames
    seed: int


def predict_latent(fit: Fit, model: FieldModel, at: Labelled) -> tuple[Variables, Labelled]:
    """The draws at `at`, and their coordinates."""
    formula, names, _ = model
    if lost := [
        name
        for name, dim in _HYPER.items()
        if not fit.optional(name) or dim not in fit.dataset.dims
    ]:
        raise ValueError(f"The fit has lost {listed(lost)}, which predict needs.")
    sites = find_sites(fit.dataset, names.x, names.y)
    places = places_in_frame(at, sites)
    of_model = [*_HYPER, "scale_slope", *_SETTINGS]
    fit = with_any_doubt(fit, sites.dims).collapsed(of_model, sites.dims, ["censor"])
    require_one_formula(fit, formula)
    fit = fit.holding(fit.dataset.sel(parameter=formula.all_labels, field=list(GEV.parameters)))
    posterior = _posterior_of_slices(fit, model, places_of(fit.dataset, sites))
    draws = {dim: fit.dataset.sizes[dim] for dim in draw_dims(fit["mu"])}
    targets = _described_sites(fit, model, at, places)
    most = max(chunk_limit() // (32 * math.prod(draws.values())), 1)
    large = math.prod(places.sizes.values()) * posterior.size > 2 * most
    if posterior.chunks is not None or is_lazy(at) or large:
        targets = targets.chunk(_tiles(places.sizes, most) | {"<feature>": -1})
    results = map_cells(
        functools.partial(_predict, model, tuple(draws.values())),
        {"posterior": Input(posterior), "targets": Input(targets, ["<feature>"])},
        dict.fromkeys(GEV.parameters, Output(float, draws)) | {"status": Output(np.int8)},
        name="predict",
        batch=min(most, 1024),
    )
    coords = at_targets(
        fit.dataset, sites.dims, at, places.sizes, (names.x, names.y, *formula.names)
    )
    return results | fit.optional(*_SETTINGS, "censor", "doubts"), coords


def _described_sites(fit: Fit, model: FieldModel, obj: Labelled, places: Places) -> xr.Variable:
    """Each site's position, then its covariates."""
    names = model.formula.names
    features = features_at(names, model.sites, obj, fit.dataset, places)
    points = places.positions().reshape(*places.sizes.values(), -1)
    position = xr.Variable((*places.sizes, "<feature>"), points)
    if extra := [dim for dim in features.dims if dim not in position.dims]:
        raise ValueError(f"A covariate must have one value a site, but runs along {listed(extra)}.")
    spread = features.set_dims({**places.sizes, "<feature>": len(names)})
    return xr.Variable.concat([position, spread], "<feature>") if names else position


def _posterior_of_slices(fit: Fit, model: FieldModel, places: Places) -> xr.Variable:
    """One object a slice, so that the draws are not copied for each target."""
    draws = draw_dims(fit["mu"])
    inputs = {name: Input(fit[name].variable, (*draws, *places.sizes)) for name in GEV.parameters}
    inputs |= {name: Input(fit[name].variable, (*draws, dim)) for name, dim in _HYPER.items()}
    # A fit without a slope has independent fields.
    slope = fit.optional("scale_slope").get("scale_slope", xr.Variable((), 0.0))
    inputs["scale_slope"] = Input(slope, [dim for dim in draws if dim in slope.dims])
    inputs["status"] = Input(fit["status"].variable, tuple(places.sizes))
    inputs["sign"] = Input(fit["sign"].variable)
    inputs["known"] = Input(
        _described_sites(fit, model, fit.dataset, places), (*places.sizes, "<feature>")
    )
    return map_slices(_boxed, inputs, {"model": Output(object)}, name="latent_draws")["model"]


def _tiles(sizes: dict[Any, int], most: int) -> dict[Any, int]:
    """Even chunks of at most `most` targets, whole along the last dimensions."""
    chunks = {}
    for dim, size in reversed(sizes.items()):
        chunks[dim] = min(size, most)
        most = max(most // size, 1)
    return chunks


def _boxed(**region: Array) -> dict[str, Any]:
    return {"model": region}


def _predict(model: FieldModel, shape: tuple[int, ...], posterior: Array, targets: Array) -> Cells:
    fields = np.full((3, math.prod(shape), len(targets)), np.nan)
    status = np.full(len(targets), ChainStatus.NO_DATA, np.int8)
    owners = np.array([id(each) for each in posterior])
    for owner in np.unique(owners):
        rows = np.flatnonzero((owners == owner) & np.isfinite(targets).all(axis=1))
        if rows.size:
            fields[..., rows], status[rows] = _predict_slice(
                model, posterior[rows[0]], targets[rows]
            )
    by_target = (np.moveaxis(field.reshape(*shape, -1), -1, 0) for field in fields)
    return dict(zip(GEV.parameters, by_target, strict=True), status=status)


def _predict_slice(model: FieldModel, fit: Cells, targets: Array) -> tuple[Any, int]:
    known = fit["known"].reshape(-1, targets.shape[1])
    axes = targets.shape[1] - len(model.formula.names)
    fields = np.stack([fit[name].reshape(-1, len(known)) for name in GEV.parameters])
    coefficients, ranges, variances = (fit[name].reshape(fields.shape[1], -1) for name in _HYPER)
    draws = np.flatnonzero(np.isfinite(ranges).all(axis=1))
    sites = np.lexsort(known[:, :axes].round(6).T)
    sites = sites[np.isfinite(fields[:, draws]).all(axis=(0, 1))[sites]]
    status = np.nan_to_num(fit["status"].ravel(), nan=ChainStatus.NO_DATA)
    if not (sites.size and draws.size):
        return np.nan, int(status.max()) if 0 < status.max() < Status.AT_BOUND else Status.NO_DATA
    fields[1] = np.log(fields[1])
    conditional = Conditional(known[sites, :axes], targets[:, :axes], model.seed)
    predicted = np.full((3, fields.shape[1], len(targets)), np.nan)
    slope = (np.ravel(fit["scale_slope"]) / np.sqrt(variances[:, 0]))[draws, None]
    from_mu: tuple[Any, Any] = (0.0, 0.0)  # What log sigma has from mu, at the sites and targets.
    for k, name in enumerate(GEV.parameters):
        mean_at = functools.partial(_field_mean, model.formula, name, coefficients[draws])
        noise = np.random.default_rng([model.seed, 2, k]).normal(size=(len(draws), WAVES))
        noise *= fit["sign"] if name == "mu" else 1  # So that minima mirror maxima exactly.
        residuals = fields[k][np.ix_(draws, sites)] - mean_at(known[sites, axes:]) - from_mu[0]
        drawn = conditional.draw(residuals, ranges[draws, k], np.sqrt(variances[draws, k]), noise)
        predicted[k, draws] = mean_at(targets[:, axes:]) + drawn + from_mu[1]
        from_mu = (slope * residuals, slope * drawn) if name == "mu" else (0.0, 0.0)
    predicted[1] = np.exp(predicted[1])
    return predicted, int(status[sites].max())


def _field_mean(formula: Formula, name: str, coefficients: Array, covariates: Array) -> Array:
    """As (draw, site)."""
    intercept, *slopes = (
        coefficients[:, [formula.all_labels.index(label)]] for label in formula.labels(name)
    )
    columns = (covariates[:, formula.names.index(term)] for term in formula.terms[name])
    return intercept + sum(slope * column for slope, column in zip(slopes, columns, strict=True))
