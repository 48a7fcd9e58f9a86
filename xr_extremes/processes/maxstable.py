"""Fitting a max-stable process."""

import functools
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.labels import build, require_free
from xr_extremes.core.observations import each_variable, per_cell, require_observations
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.years import independent_groups
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.fit import fit_model
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import Result
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins.gev_layout import MATRIX, matrix_coords
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import holdout as validation
from xr_extremes.processes import joint_margins as joint
from xr_extremes.processes import model as layout
from xr_extremes.processes.feasibility import (
    covariate_centre,
    require_identifiable,
    require_possible,
)
from xr_extremes.processes.sample import (
    DEFAULT_PAIRS,
    ProcessMargins,
    pairs_of,
    sample_inputs,
    sample_of,
)


class _Job(NamedTuple):
    model: Model
    fixed: dict[str, float]
    method: str
    shape: tuple[int, ...]
    coordinates: Array
    pairs: Array
    years: Array
    ranked: bool
    min_size: int
    surfaces: joint.Surfaces | None
    holdout: validation.Holdout


def fit_maxstable(
    obj: Labelled,
    model: str = "brown-resnick",
    *,
    margins: ProcessMargins = None,
    correlation: Literal["powexp", "cauchy", "matern"] = "powexp",
    anisotropic: bool = False,
    nugget: bool = False,
    metric: Sequence[str] | None = None,
    range_covariates: Sequence[str] | None = None,
    margin_covariates: Covariates = None,
    link: Links = None,
    method: Literal["pairwise", "least-squares", "occurrence", "full"] = "pairwise",
    when: Labelled | None = None,
    fixed: Mapping[str, float] | None = None,
    censor: float | Labelled | None = None,
    inverted: bool = False,
    max_distance: float | None = None,
    max_pairs: int = DEFAULT_PAIRS,
    holdout: float | None = None,
    seed: int = 0,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a joint model to the block maxima of all sites (Davison, Padoan and Ribatet, 2012).

    Parameters
    ----------
    model
        ``"brown-resnick"``, ``"smith"``, ``"geometric-gaussian"``, ``"extremal-t"``,
        ``"schlather"`` or ``"random-set"``; or a baseline, ``"gaussian-copula"`` or ``"t-copula"``.
    margins
        None for ranks, a GEV fit to use as given, ``"frechet"`` for data on that scale, or
        ``"joint"`` to estimate trend surfaces too.
    correlation, anisotropic, nugget
        The family, for models that have one; and whether to fit ``ratio`` and ``angle``, and
        ``nugget``.
    metric
        Coordinates that become further axes of a climate space. ``["alt"]`` fits ``alt_scale``, the
        km that a unit of altitude counts as.
    range_covariates
        Coordinates on which the log range depends, for models with a correlation. ``["alt"]`` fits
        ``alt_slope``, and ``range`` is that at the sites' mean altitude.
    margin_covariates, link
        For joint margins, as ``covariates`` and ``link`` of `fit_spatial_gev`.
    method
        The pairwise likelihood; least squares on the madogram's extremal coefficients, which gives
        no errors; the pairwise likelihood given which maxima came on one date; or the full one, for
        7 sites at most.
    when
        For ``"occurrence"``, the dates of the maxima. The result of `block_details` brings its own.
    fixed
        Parameters to hold at given values.
    censor
        Use only pairs of values that are both over this, on the data's scale. By default it is that
        of `margins`.
    inverted
        Fit the inverted model, whose dependence fades for the rarest events.
    max_distance, max_pairs, seed
        Use only pairs within this many km, and of those a random choice if there are too many.
    holdout
        A number of sites, or as a float a share, spread over the map and left out of the fit. Their
        ``held_out_pairs`` give ``held_out_misfit`` and ``held_out_log_likelihood``. `seed` varies
        the choice.
    tail, min_size, dim, x, y
        As for `madogram`. Pairs of sites at one place are left out.

    Returns
    -------
    Dataset
        ``range``, ``smoothness`` and the model's other parameters, their sandwich ``covariance``,
        ``log_likelihood``, ``clic``, ``misfit`` (the mean squared error in theta), ``pairs``, each
        site's ``n``, and ``status``. Joint margins add ``coefficients``, ``mu``, ``sigma`` and
        ``xi``.
    """
    require_observations(obj)
    plain = layout.checked_model(
        model, correlation, inverted, anisotropic, nugget or "nugget" in (fixed or {})
    )
    axes, local = (
        space.names_in(metric, "metric"),
        space.names_in(range_covariates, "range_covariates"),
    )
    if (
        method == "occurrence"
        and when is None
        and isinstance(obj, xr.Dataset)
        and {"value", "when"} <= set(obj)
    ):
        obj, when = obj["value"], obj["when"]
    is_joint = isinstance(margins, str) and margins == "joint"
    require_possible(
        plain,
        one_of("method", method, ("pairwise", "least-squares", "occurrence", "full")),
        is_joint,
        when,
    )
    if not is_joint and (margin_covariates is not None or link):
        raise ValueError("margin_covariates= and link= belong to margins='joint'.")
    if is_joint and holdout is not None:
        raise ValueError("holdout= cannot go with margins='joint', whose surfaces see all sites.")
    dims = sample_dims(obj, dim)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *MATRIX)
        sites = find_sites(data, x, y)
        places = places_of(data, sites)
        chosen = layout.with_covariates(
            plain, axes, {name: covariate_centre(places, data, name) for name in local}
        )
        for name in axes:
            covariate_centre(places, data, name)
        chosen = layout.centred(chosen, places)
        held = layout.checked_values(chosen, fixed or {}, "fixed")
        coordinates, pairs = (
            space.coordinates_of(chosen, places, data, data),
            pairs_of(places, max_distance, max_pairs, seed),
        )
        inputs, ranked = sample_inputs(data, dims, places, margins, censor, tail)
        require_identifiable(chosen, held, method, coordinates, pairs, "limits" in inputs, is_joint)
        if when is not None:
            dates = per_cell(when, data, data.dims, "when").set_dims(data.sizes)
            inputs["when"] = Input(dates, (*places.sizes, *dims))
        first = (
            joint.FirstFit(data, dims, places, margin_covariates, link, tail, x, y)
            if is_joint
            else None
        )
        names = [*chosen.parameters, *(first.labels if first else ())]
        groups, surfaces = independent_groups(data, dims), first.surfaces if first else None
        job = _Job(
            chosen,
            held,
            method,
            tuple(places.sizes.values()),
            coordinates,
            pairs,
            groups,
            ranked,
            whole_number("min_size", min_size, 2),
            surfaces,
            validation.checked_holdout(places, holdout, seed),
        )
        outputs = layout.result_outputs(len(names)) | validation.outputs(job.holdout, places.sizes)
        outputs["signature"] = Output()
        found = map_cells(
            functools.partial(_fit_slice, job),
            inputs | (first.inputs if first else {}),
            outputs,
            name="fit_maxstable",
            batch=1,
            progress=progress,
        )
        values, found = found.pop("values"), layout.in_order(found, data)
        found = {name: values[i] for i, name in enumerate(chosen.parameters)} | found
        attrs = layout.model_attrs(
            chosen,
            method="least-squares" if method == "least-squares" else "mle",
            objective=f"{method}{', joint' * is_joint}{', censored' * ('limits' in inputs)}",
            pooled=1,
            tail=tail,
            **layout.fitted_on(dims, sites),
        )
        fit = build(layout.labelled(found, chosen), data, matrix_coords(names), attrs=attrs)
        return first.added_to(fit, values[len(chosen.parameters) :]) if first else fit

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(
        fit,
        "The data may show no dependence, or too little to tell all parameters: hold some with "
        "fixed=.",
    )
    return fit


def _fit_slice(job: _Job, **region: Array) -> list[Array]:
    cells = {name: part[0] for name, part in region.items()}
    if "when" in cells:
        cells["when"] = _event_numbers(cells["when"])
    margins = job.surfaces and job.surfaces.margins(cells)
    if margins:
        cells["values"] = job.surfaces.frechet(margins)  # type: ignore[union-attr]
    sample = sample_of(cells, job.coordinates, job.pairs, job.ranked, job.min_size)
    held = job.holdout.sites(cells["values"], job.min_size)
    if len((rest := scores.split(sample, held)[0]).pairs):
        result = fit_model(job.model, job.fixed, rest, job.method, job.years, margins)  # type: ignore[arg-type]
    else:
        size = len(job.model.parameters) + len(cells.get("first", ()))
        result = Result.failure(
            size, Status.NO_DATA if np.isnan(region["values"]).all() else Status.TOO_FEW
        )
    if job.surfaces:
        result = job.surfaces.in_label_order(result, cells["sign"])
    p = dict(zip(job.model.parameters, result.parameters, strict=False))
    # Joint margins differ between fits that can be compared.
    signature = np.nan if job.surfaces else scores.signature(rest)
    scored = validation.scored(job.model, p, sample, job.holdout, held, job.shape)
    return [np.asarray(part)[None] for part in (*result, *scored, signature)]


def _event_numbers(when: Array) -> Array:
    """Equal numbers for equal dates, and NaN for none."""
    import pandas as pd

    numbers = pd.factorize(when.ravel())[0].reshape(when.shape)
    return np.where(numbers < 0, np.nan, numbers)
