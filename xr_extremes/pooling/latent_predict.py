"""The latent model's posterior at new sites."""

import functools
import json
import math
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, chunk_limit, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import at_targets, build
from xr_extremes.core.space.places import is_lazy, places_in_frame, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.posterior import draw_dims, with_whole_settings
from xr_extremes.fits.reading import SUBJECT_ATTR, collapsed
from xr_extremes.kernels.latent.predict import WAVES, Conditional
from xr_extremes.kernels.types import Array, ChainStatus, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins import prediction
from xr_extremes.pooling.latent import LATENT_ATTR, labelled

_HYPER = {"coefficients": "parameter", "range": "field", "variance": "field"}


def predict_latent(fit: xr.Dataset, at: Labelled) -> xr.Dataset:
    fit = with_whole_settings(fit, "predict")
    settings, draws = json.loads(fit.attrs[LATENT_ATTR]), draw_dims(fit["mu"])
    formula, names = Formula.from_json(settings["formula"]), settings["sites"]
    if lost := [name for name, dim in _HYPER.items() if name not in fit or dim not in fit.dims]:
        raise ValueError(f"The fit has lost {listed(lost)}, which predict needs.")
    source = find_sites(fit, names["x"], names["y"])
    own, places = places_of(fit, source), places_in_frame(at, source)
    fit = collapsed(fit, [*_HYPER, "sign", "per_year", "fitted_by"], source.dims)
    prediction.require_one_formula(fit, formula)
    fit = fit.sel(parameter=formula.all_labels, field=list(layout.PARAMETERS))

    def rows(obj: Labelled, where: Any) -> xr.Variable:
        """Each site's position, then its covariates."""
        features = prediction.features_at(formula.names, names, obj, fit, where)
        position = xr.Variable(
            (*where.sizes, "<feature>"), where.positions().reshape(*where.sizes.values(), -1)
        )
        if extra := [dim for dim in features.dims if dim not in position.dims]:
            raise ValueError(
                f"A covariate must have one value a site, but runs along {listed(extra)}."
            )
        spread = features.set_dims({**where.sizes, "<feature>": len(formula.names)})
        return xr.Variable.concat([position, spread], "<feature>") if formula.names else position

    inputs = {name: Input(fit[name].variable, (*draws, *own.sizes)) for name in layout.PARAMETERS}
    inputs |= {name: Input(fit[name].variable, (*draws, dim)) for name, dim in _HYPER.items()}
    inputs["status"] = Input(fit["status"].variable, tuple(own.sizes))
    inputs["sign"] = Input(fit["sign"].variable)
    inputs["known"] = Input(rows(fit, own), (*own.sizes, "<feature>"))
    # One object a slice, so that the draws are not copied for each target.
    model = map_cells(_boxed, inputs, {"model": Output(object)}, name="latent_draws", batch=1)[
        "model"
    ]

    along = {dim: fit.sizes[dim] for dim in draws}
    targets, most = rows(at, places), max(chunk_limit() // (32 * math.prod(along.values())), 1)
    if (
        model.chunks is not None
        or is_lazy(at)
        or math.prod(places.sizes.values()) * model.size > 2 * most
    ):
        targets = targets.chunk(_tiles(places.sizes, most) | {"<feature>": -1})
    found = map_cells(
        functools.partial(_predict, formula, settings["seed"], tuple(along.values())),
        {"model": Input(model), "targets": Input(targets, ["<feature>"])},
        dict.fromkeys(layout.PARAMETERS, Output(float, along)) | {"status": Output(np.int8)},
        name="predict",
        batch=min(most, 1024),
    )
    found |= {name: fit[name].variable for name in ("per_year", "sign", "fitted_by") if name in fit}
    like = fit["mu"].attrs
    labels = at_targets(
        fit, source.dims, at, places.sizes, (names["x"], names["y"], *formula.names)
    )
    attrs = {k: v for k, v in fit.attrs.items() if k != LATENT_ATTR} | {"extremes_predicted": 1}
    return build(
        labelled(found, like.get(SUBJECT_ATTR, ""), like.get("units")), labels, attrs=attrs
    )


def _tiles(sizes: dict[Any, int], most: int) -> dict[Any, int]:
    """Even chunks of at most `most` targets, whole along the last dimensions."""
    chunks = {}
    for dim, size in reversed(sizes.items()):
        chunks[dim] = min(size, most)
        most = max(most // size, 1)
    return chunks


def _boxed(**region: Array) -> list[Array]:
    return [np.full(1, {name: part[0] for name, part in region.items()}, object)]


def _predict(
    formula: Formula, seed: int, shape: tuple[int, ...], model: Array, targets: Array
) -> list[Array]:
    fields = np.full((3, math.prod(shape), len(targets)), np.nan)
    status = np.full(len(targets), ChainStatus.NO_DATA, np.int8)
    owners = np.array([id(each) for each in model])
    for owner in np.unique(owners):
        rows = np.flatnonzero((owners == owner) & np.isfinite(targets).all(axis=1))
        if rows.size:
            fields[..., rows], status[rows] = _predict_slice(
                formula, seed, model[rows[0]], targets[rows]
            )
    return [*(np.moveaxis(field.reshape(*shape, -1), -1, 0) for field in fields), status]


def _predict_slice(
    formula: Formula, seed: int, fit: dict[str, Array], targets: Array
) -> tuple[Any, int]:
    known, width = fit["known"].reshape(-1, targets.shape[1]), targets.shape[1] - len(formula.names)
    fields = np.stack([fit[name].reshape(-1, len(known)) for name in layout.PARAMETERS])
    coefficients, ranges, variances = (fit[name].reshape(fields.shape[1], -1) for name in _HYPER)
    draws = np.flatnonzero(np.isfinite(ranges).all(axis=1))
    sites = np.lexsort(known[:, :width].round(6).T)
    sites = sites[np.isfinite(fields[:, draws]).all(axis=(0, 1))[sites]]
    status = np.nan_to_num(fit["status"].ravel(), nan=ChainStatus.NO_DATA)
    if not (sites.size and draws.size):
        return np.nan, int(status.max()) if 0 < status.max() < Status.AT_BOUND else Status.NO_DATA
    fields[1] = np.log(fields[1])
    conditional = Conditional(known[sites, :width], targets[:, :width], seed)
    found = np.full((3, fields.shape[1], len(targets)), np.nan)
    for k, (name, terms) in enumerate(formula.terms.items()):
        first = formula.all_labels.index(formula.labels(name)[0])
        trends = [
            coefficients[draws, first, None]
            + sum(
                coefficients[draws, first + i, None] * each[:, width + formula.names.index(term)]
                for i, term in enumerate(terms, 1)
            )
            for each in (known[sites], targets)
        ]
        noise = np.random.default_rng([seed, 2, k]).normal(size=(len(draws), WAVES))
        noise *= fit["sign"] if name == "mu" else 1  # So that minima mirror maxima exactly.
        residuals = fields[k][np.ix_(draws, sites)] - trends[0]
        found[k, draws] = trends[1] + conditional.draw(
            residuals, ranges[draws, k], np.sqrt(variances[draws, k]), noise
        )
    found[1] = np.exp(found[1])
    return found, int(status[sites].max())
