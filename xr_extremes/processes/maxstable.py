"""Fitting a max-stable process."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_slices
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.labels import require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import Places, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.matching import event_numbers, following_draws
from xr_extremes.core.time.years import independent_groups
from xr_extremes.fits.kind import MATRIX, matrix_coords
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.errors import FirstStage
from xr_extremes.kernels.maxstable.fit import fit_model
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import Result
from xr_extremes.kernels.types import Array
from xr_extremes.processes.coordinates import coordinates_of
from xr_extremes.processes.feasibility import MaxStableOptions
from xr_extremes.processes.holdout import Holdout, lacking_status
from xr_extremes.processes.joint_margins import FirstFit, Surfaces, frechet_values
from xr_extremes.processes.kinds import fitted_on, process_dataset
from xr_extremes.processes.model import (
    checked_model,
    checked_values,
    search_outputs,
    with_named_parameters,
)
from xr_extremes.processes.sample import (
    DEFAULT_PAIRS,
    MaximaOptions,
    Pairing,
    ProcessMargins,
    first_stage,
)

_REMEDY = (
    "The data may show no dependence, or too little to tell all parameters: hold some with fixed=."
)


class _Job(NamedTuple):
    model: Model
    fixed: dict[str, float]
    method: str
    pairing: Pairing
    years: Array
    holdout: Holdout
    surfaces: Surfaces | None
    stage: FirstStage | None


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
    """Fit a max-stable process, a joint model of the block maxima of all sites.

    It describes how the dependence between sites falls with distance, which a risk over an area
    needs. Each site's own distribution, its margin, is first taken out by putting its maxima on the
    unit Frechet scale. The default fit maximises the log-likelihood summed over pairs of sites.

    Parameters
    ----------
    obj
        Block maxima or minima at stations or on a grid.
    model
        ``"brown-resnick"``, ``"smith"``, ``"geometric-gaussian"``, ``"extremal-t"``,
        ``"schlather"`` or ``"random-set"``; or a baseline, ``"gaussian-copula"`` or ``"t-copula"``.
        :func:`maxstable_model` lists their parameters and sources.
    margins
        None for ranks, a GEV fit to use as given, ``"frechet"`` for data on that scale, or
        ``"joint"`` to estimate trend surfaces too.
    correlation
        ``"powexp"``, ``"cauchy"`` or ``"matern"``, for all models but Brown-Resnick and Smith.
    anisotropic
        Let the range depend on direction, by fitting ``ratio`` and ``angle``.
    nugget
        Fit a ``nugget``, by which even the nearest sites are not fully dependent.
    metric
        Coordinates that count as distance too, which makes a climate space. ``["alt"]`` fits
        ``alt_scale``, the km that a unit of altitude counts as.
    range_covariates
        Coordinates on which the log range depends, for models with a correlation. ``["alt"]`` fits
        ``alt_slope``, and ``range`` is that at the sites' mean altitude.
    margin_covariates, link
        For joint margins, as `covariates` and `link` in :func:`fit_spatial_gev`.
    method
        ``"pairwise"`` is the pairwise likelihood. ``"least-squares"`` matches the madogram's
        extremal coefficients, and gives no errors. ``"occurrence"`` is the pairwise likelihood
        given which maxima came on one date. ``"full"`` is the full likelihood, for 7 sites at most.
    when
        For ``"occurrence"``, the dates of the maxima. The result of :func:`block_details` brings
        its own.
    fixed
        Parameters to hold at given values, such as ``{"smoothness": 1}``.
    censor
        Use only pairs of values that are both over this, on the data's scale. By default it is that
        of `margins`.
    inverted
        Fit the inverted model, whose dependence fades for the rarest events.
    max_distance
        Use only pairs within this many km.
    max_pairs
        If there are more pairs than this, use a random choice of them.
    holdout
        A number of sites, or as a float a share, spread over the map and left out of the fit. Their
        ``held_out_pairs`` give ``held_out_misfit`` and ``held_out_log_likelihood``.
    seed
        The seed of the choice of pairs and of held-out sites.
    tail
        ``"lower"`` for minima.
    min_size
        Pairs that share fewer years are left out, as are pairs of sites at one place.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        ``range``, ``smoothness`` and the model's other parameters, their sandwich ``covariance``,
        ``log_likelihood``, ``clic``, ``misfit`` (the mean squared error in the extremal
        coefficient), ``pairs``, each site's ``n``, and ``status``. Joint margins add
        ``coefficients``, ``mu``, ``sigma`` and ``xi``.

    See Also
    --------
    check : Test the fit on groups of sites.
    risk : How often an area's mean passes a level.
    simulate : Draw fields from the fit.
    fit_pareto : A joint model of single events.

    Notes
    -----
    With ranks or a fit as `margins`, the covariance includes the margins' errors, taking them to
    come from these years. It is widened for bias and skew, so that the estimate plus or minus 1.96
    standard errors holds a 95% interval; with joint margins, for skew alone. ``"frechet"`` and a
    :func:`gev_model` count as known. ``clic`` takes margins that are not joint as given.

    References
    ----------
    Stephenson, A. and Tawn, J. (2005). Exploiting occurrence times in likelihood inference for
    componentwise maxima. Biometrika, 92.

    Padoan, S. A., Ribatet, M. and Sisson, S. A. (2010). Likelihood-based inference for max-stable
    processes. Journal of the American Statistical Association, 105, 263-277.

    Blanchet, J. and Davison, A. C. (2011). Spatial modeling of extreme snow depth. Annals of
    Applied Statistics, 5, 1699-1725.

    Davison, A. C., Padoan, S. A. and Ribatet, M. (2012). Statistical modeling of spatial extremes.
    Statistical Science, 27, 161-186.

    Examples
    --------
    The range in km of synthetic storms, and the extremal coefficient that it gives:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=12, extent=(8, 10, 46, 47))
    >>> fit = rain.extremes.block_maxima().extremes.fit_maxstable(fixed={"smoothness": 1.5})
    >>> round(fit["range"].item())
    46
    >>> fit.extremes.extremal_coefficient(distance=[10, 100]).values.round(1).tolist()
    [1.2, 1.8]
    """
    nugget = nugget or "nugget" in (fixed or {})
    family = checked_model(
        model, correlation, inverted=inverted, anisotropic=anisotropic, nugget=nugget
    )
    is_details = isinstance(obj, xr.Dataset) and {"value", "when"} <= set(obj)
    if method == "occurrence" and when is None and is_details:
        when = obj["when"]
        obj = obj["value"]
    options = options_in(locals(), MaxStableOptions)
    options.require_possible(family)
    min_size = whole_number("min_size", min_size, 2)
    maxima = options_in(locals(), MaximaOptions)
    return warn_of_failures(each_sample(obj, dim, _fit_variable, family, options, maxima), _REMEDY)


def _fit_variable(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    family: Model,
    options: MaxStableOptions,
    maxima: MaximaOptions,
) -> xr.Dataset:
    require_free(data, *MATRIX)
    sites = find_sites(data, options.x, options.y)
    places = places_of(data, sites)
    job, inputs, first = _plan(
        data, dims, places, options.model_at(family, places, data), options, maxima
    )
    names = [*job.model.parameters, *(first.formula.all_labels if first else ())]
    outputs = search_outputs(names) | job.holdout.outputs() | {"signature": Output()}
    function = functools.partial(_fit_slice, job)
    results = map_slices(function, inputs, outputs, name="fit_maxstable", progress=options.progress)
    objective = {options.method: True, "joint": options.joint, "censored": "limits" in inputs}
    settings = fitted_on(dims, sites) | {
        "method": "least-squares" if options.method == "least-squares" else "mle",
        "objective": ", ".join(filter(objective.get, objective)),
        "pooled": True,
        "tail": maxima.tail,
    }
    variables = with_named_parameters(results, job.model)
    fit = process_dataset(variables, job.model, data, matrix_coords(names), "maxstable", **settings)
    return first.added_to(fit, results["parameters"]) if first else fit


def _plan(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    places: Places,
    model: Model,
    options: MaxStableOptions,
    maxima: MaximaOptions,
) -> tuple[_Job, dict[str, Input], FirstFit | None]:
    fixed = checked_values(model, options.fixed or {}, "fixed")
    coordinates = coordinates_of(model, places, data, data)
    pairing = Pairing(coordinates, maxima.pairs(places), maxima.margins is None, maxima.min_size)
    inputs = maxima.inputs(data, dims, places)
    options.require_identifiable(model, pairing, censored="limits" in inputs)
    if options.when is not None:
        dates = following_draws(options.when, data, dims, "when").set_dims(data.sizes)
        inputs["when"] = Input(dates, (*places.sizes, *dims))
    first = None
    if options.joint:
        surfaces = {"covariates": options.margin_covariates, "link": options.link}
        first = FirstFit(data, dims, **surfaces, tail=maxima.tail, x=options.x, y=options.y)
        inputs |= first.inputs(places)
    holdout = Holdout.checked(places, options.holdout, maxima.seed)
    years = independent_groups(data, dims)
    joint = first.surfaces if first else None
    stage = first_stage(maxima.margins, data.name, "gev")
    job = _Job(model, fixed, options.method, pairing, years, holdout, joint, stage)
    return job, inputs, first


def _fit_slice(job: _Job, **cells: Array) -> dict[str, Any]:
    status = lacking_status(cells["values"])
    if "when" in cells:
        cells["when"] = event_numbers(cells["when"])
    margins = job.surfaces.margins(cells) if job.surfaces else None
    if margins:
        cells["values"] = frechet_values(margins)
    sample = job.pairing.sample(cells)
    held = job.holdout.sites(cells["values"], job.pairing.min_size)
    seen = scores.split(sample, held)[0]
    if len(seen.pairs):
        result = fit_model(job.model, job.fixed, seen, job.method, job.years, margins, job.stage)
    else:
        result = Result.failure(len(job.model.parameters) + len(cells.get("first", ())), status)
    if job.surfaces:
        result = job.surfaces.in_label_order(result, cells["sign"])
    parameters = dict(zip(job.model.parameters, result.parameters, strict=False))
    # Joint margins differ between fits that can be compared.
    signature = {"signature": np.nan if job.surfaces else scores.signature(seen)}
    return result._asdict() | job.holdout.scored(job.model, parameters, sample, held) | signature
