"""Fitting a Pareto process to single events."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, one_of, options_in, warn, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_slices
from xr_extremes.core.labels import require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.places import Places, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.kind import MATRIX, matrix_coords
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.maxstable.errors import FirstStage
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import Result
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.fit import fit_events
from xr_extremes.kernels.pareto.risk import Risk, linear_measure, measure
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.processes.coordinates import coordinates_of
from xr_extremes.processes.event_margins import margins_to_record
from xr_extremes.processes.event_risk import RiskLike, checked_risk, risk_at, risk_to_record
from xr_extremes.processes.events import (
    EventJob,
    EventOptions,
    PickedEvents,
    event_dims,
    near_events_in,
)
from xr_extremes.processes.kinds import fitted_on, process_dataset
from xr_extremes.processes.model import (
    EVENT_MODELS,
    centred,
    checked_model,
    checked_values,
    search_outputs,
    with_named_parameters,
)
from xr_extremes.processes.sample import first_stage
from xr_extremes.processes.standard_series import has_own_place

METHODS = ("gradient-score", "spectral", "poisson", "censored")
EventMargins = xr.Dataset | Literal["pareto", "ranks"] | None
_MOST_SITES = 10_000
_MOST_SITES_BY_INTEGRAL = 100
_REMEDY = (
    "Only method='censored' takes values of 0. None takes a value that is infinite or past the "
    "end of its margin's tail: fit the margins to these data, or with xi_bounds=(0, None). If "
    "the data cannot tell all parameters, hold some with fixed=."
)


class _Options(NamedTuple):
    family: Model
    fixed: dict[str, float]
    risk: Any
    method: str
    per_year: float | None
    min_size: int
    x: str | None
    y: str | None
    progress: bool


def fit_pareto(
    obj: Labelled,
    model: str = "brown-resnick",
    *,
    risk: RiskLike = "sum",
    quantile: float = 0.99,
    threshold: float | Labelled | None = None,
    method: Literal["gradient-score", "spectral", "poisson", "censored"] = "gradient-score",
    margins: EventMargins = None,
    fixed: Mapping[str, float] | None = None,
    run: int | str | None = None,
    season: SeasonLike = None,
    min_coverage: float = 0.5,
    correlation: Literal["powexp", "cauchy", "matern"] = "powexp",
    anisotropic: bool = False,
    nugget: bool = False,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a Pareto process, a joint model of the single events in raw series.

    It extends peaks over a threshold to many sites. Each site is put on the unit Frechet scale, and
    each time step gets one number, its risk, such as the sum over the sites. The steps whose risk
    passes a threshold are the events, and the model describes their shape in space.

    Parameters
    ----------
    obj
        Raw series, such as daily rain, at stations or on a grid.
    model
        ``"brown-resnick"``, or with the censored likelihood also ``"extremal-t"``.
    risk
        How the standardised values of a step become one number: ``"sum"``, ``"max"``, ``"min"``,
        the power p of a p-norm, or one site, as ``{"station": "A"}`` or the nearest to
        ``{"lon": 8, "lat": 47}``.
    quantile
        The threshold is this quantile of the risk.
    threshold
        In place of `quantile`, the threshold itself, on the unit Frechet scale.
    method
        ``"gradient-score"`` takes any risk, with maximum and minimum smoothed by the powers 20 and
        -20, and up to 10,000 sites. ``"spectral"`` takes the sum or a site; ``"poisson"`` those,
        and at up to 100 sites the maximum and minimum. ``"censored"`` takes the maximum or a site,
        at up to 100 sites; it alone does not trust small values, such as those of dry gauges.
    margins
        None for ranks, a fit from :func:`fit_gpd`, or ``"pareto"`` for data on a unit Pareto or
        Frechet scale. The fit remembers them for :func:`log_likelihood` and :func:`check`.
    fixed
        Parameters to hold at given values. With all of them the objective is only evaluated.
    run
        Keep only the peak of each cluster of the risk. This many quiet steps, or a duration such as
        ``"3D"``, end a cluster.
    season
        Use only this part of the year, as in :func:`block_maxima`.
    min_coverage
        An event uses the sites that it has, if they are at least this share of those with data.
    correlation, anisotropic, nugget
        As in :func:`fit_maxstable`.
    tail, per_year
        As in :func:`fit_gpd`.
    min_size
        The fewest events.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        The parameters, ``covariance``, ``clic`` and ``status``; ``log_likelihood``, or for the
        gradient score the mean ``score``; ``threshold``; the number of ``events``, their ``rate`` a
        year and each site's ``n``; and ``dropped``, the steps over the threshold with too few
        sites.

    See Also
    --------
    check : Whether the events keep their shape as they grow, as the model assumes.
    risk : How often one event's mean over an area passes a level.
    extremogram : The dependence of events, without a model.
    fit_maxstable : A joint model of block maxima.

    Notes
    -----
    With ranks or a fit as `margins`, the covariance includes the margins' errors: they are
    estimated again, and the events picked again, in balanced halves of the years. It is widened for
    bias and skew as in :func:`fit_maxstable`. ``"pareto"`` margins count as known, as all do for
    ``clic``.

    References
    ----------
    Dombry, C. and Ribatet, M. (2015). Functional regular variations, Pareto processes and peaks
    over thresholds. Statistics and Its Interface, 8, 9-17.

    Thibaud, E. and Opitz, T. (2015). Efficient inference and simulation for elliptical Pareto
    processes. Biometrika, 102, 855-870.

    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika, 105, 575-592.

    Examples
    --------
    The events a year in synthetic rain, and the chance that a site is extreme when one 10 or 100 km
    away is:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=8, extent=(8, 9, 46, 47))
    >>> fit = rain.extremes.fit_pareto(quantile=0.99, fixed={"smoothness": 1.5})
    >>> round(fit.rate.item(), 1)
    3.7
    >>> fit.extremes.extremogram(distance=[10, 100]).values.round(1).tolist()
    [0.9, 0.5]
    """
    require_observations(obj)
    nugget = nugget or "nugget" in (fixed or {})
    one_of("model", model, EVENT_MODELS)
    family = checked_model(model, correlation, anisotropic=anisotropic, nugget=nugget)
    fixed = checked_values(family, fixed or {}, "fixed")
    risk = checked_risk(risk)
    margins = None if isinstance(margins, str) and margins == "ranks" else margins
    min_size = whole_number("min_size", min_size, 1)
    options = options_in(locals(), _Options)
    dims = event_dims(obj, dim, x, y)
    fit = each_variable(obj, dims, _fit_variable, dims, options, options_in(locals(), EventOptions))
    return warn_of_failures(fit, _REMEDY)


def _fit_variable(
    data: xr.DataArray, dims: Sequence[Hashable], options: _Options, picking: EventOptions
) -> xr.Dataset:
    require_free(data, *MATRIX)
    sites = find_sites(data, options.x, options.y)
    places = places_of(data, sites)
    model = centred(options.family, places)
    risk = risk_at(options.risk, data, sites, places)
    job = EventJob(
        model, options.method, coordinates_of(model, places, data, data), risk, options.min_size
    )
    job, picked = pick_events(job, data, dims, places, picking)
    free = [name for name in model.parameters if name not in options.fixed]
    if math.comb(count := len(job.coordinates), 2) < len(set(free) - {"df"}):
        raise ValueError(f"{count} sites cannot tell {listed(free)} apart. Hold some with fixed=.")
    outputs = search_outputs(model.parameters)
    outputs |= {"events": Output(np.int32), "n": Output(np.int32, places.sizes)}
    outputs |= {"signature": Output(), "risk_measure": Output()}
    stage = first_stage(picking.margins, data.name, "gpd") if free else None
    inputs = picked.inputs(near=bool(stage)) | {"site_status": Input(picked.steps.site_status)}
    function = functools.partial(_fit_slice, job, options.fixed, stage)
    results = map_slices(function, inputs, outputs, name="fit_pareto", progress=options.progress)
    results = with_named_parameters(results, model)
    if options.method == "gradient-score":
        results["score"] = -results["log_likelihood"] / results["events"].clip(min=1)
        results["log_likelihood"] = results["log_likelihood"] * np.nan
    results |= {"threshold": picked.peaks["threshold"], "dropped": picked.dropped}
    results["rate"] = results["events"] / picked.years_observed(options.per_year)
    settings = {"method": "mle", "objective": options.method, "pooled": True, "tail": picked.tail}
    settings |= fitted_on(dims, sites) | {
        "risk": risk_to_record(options.risk, risk.site, sites, places)
    }
    settings["choice"] = {
        name: getattr(picking, name) for name in ("run", "season", "min_coverage")
    }
    settings["margins"], of_margins = margins_to_record(picked.margins, picked.tail, dims)
    results |= of_margins
    return process_dataset(
        results, model, data, matrix_coords(model.parameters), "pareto", **settings
    )


def pick_events(
    job: EventJob,
    data: xr.DataArray,
    dims: Sequence[Hashable],
    places: Places,
    picking: EventOptions,
) -> tuple[EventJob, PickedEvents]:
    """The events that the job's method takes, and the job with the risk that picked them."""
    _require_possible(
        job.model, one_of("method", job.method, METHODS), job.risk, len(job.coordinates)
    )
    if job.risk.site is not None and not has_own_place(places).values.flat[job.risk.site]:
        raise ValueError(
            "The site of risk= is left out, because it has no position or shares it with an "
            "earlier site. Drop that site, or choose it as the risk."
        )
    if job.method == "gradient-score":
        job = job._replace(risk=job.risk.smoothed())
    elif job.method == "poisson" and job.risk == Risk(-np.inf):
        picking = picking._replace(min_coverage=1.0)  # The exposure with gaps is not known.
    picked = PickedEvents(data, dims, places, job.risk, picking)
    _warn_of_site(picked.steps.site_status)
    return job._replace(years=picked.source.years()), picked


def _warn_of_site(status: xr.Variable) -> None:
    """On lazy data the fit's status says it alone."""
    reasons = {
        Status.NO_DATA: "has no values, or its margin has no fit",
        Status.DEGENERATE: "has values that never vary",
    }
    for fault, reason in reasons.items():
        if status.chunks is None and (count := np.count_nonzero(status.values == fault)):
            where = f" in {count} of {status.size} slices" if status.size > 1 else ""
            warn(f"There are no events{where}: the site of risk= {reason}. Choose another site.")


def _require_possible(model: Model, method: str, risk: Risk, sites: int) -> None:
    by_integral = method == "censored" or (method == "poisson" and not risk.is_linear)
    problem = None
    if sites < 2:
        problem = "a joint model needs two sites or more"
    elif by_integral and sites > _MOST_SITES_BY_INTEGRAL:
        problem = (
            f"it takes {_MOST_SITES_BY_INTEGRAL} sites at most, not {sites}. The gradient score, "
            "method='gradient-score', takes thousands"
        )
    elif sites > _MOST_SITES:
        problem = f"it takes {_MOST_SITES:,} sites at most, not {sites:,}. Crop or coarsen the data"
    elif model.name == "extremal-t" and method != "censored":
        problem = "extremal-t events have zeros, so it needs method='censored' and risk='max'"
    elif method == "censored" and risk.power != np.inf and risk.site is None:
        problem = "it needs risk='max' or one site, which do not rest on the censored values"
    elif method == "spectral" and not risk.is_linear:
        problem = "it needs risk='sum' or one site. The gradient score of fit_pareto takes any risk"
    elif method == "poisson" and not (risk.is_linear or np.isinf(risk.power)):
        problem = "the region of a p-norm has no known measure. Use fit_pareto's gradient score"
    if problem:
        raise ValueError(f"method={method!r} cannot be used: {problem}.")


def _fit_slice(
    job: EventJob, fixed: dict[str, float], stage: FirstStage | None, **cells: Array
) -> dict[str, Any]:
    events, sites, status = job.events_in(cells)
    status = Status(int(cells["site_status"])) or status
    result = Result.failure(len(job.model.parameters), status)
    if status == Status.OK:
        near = near_events_in(cells, sites, stage) if stage else None
        result = fit_events(job.model, fixed, events, job.method, job.groups(cells["rows"]), near)
    present = ~np.isnan(events.y)
    size = np.nan
    if has_parameters(np.asarray(result.status)) and events.risk.is_linear:
        size = linear_measure(events.risk, present)
    elif has_parameters(np.asarray(result.status)):
        parameters = dict(zip(job.model.parameters, result.parameters, strict=True))
        size = measure(Simulator(job.model, parameters, events.coordinates), events.risk, present)
    n = np.zeros(len(sites))
    n[sites] = present.sum(axis=0)
    counts = {"events": len(events.y), "n": n.reshape(cells["share"].shape)}
    return (
        result._asdict()
        | counts
        | {"signature": np.tanh(events.y[present]).sum(), "risk_measure": size}
    )
