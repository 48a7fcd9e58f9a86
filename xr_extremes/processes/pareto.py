"""Fitting a Pareto process to single events."""

import functools
import json
from collections.abc import Hashable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, one_of, whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build, require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.places import Places, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import Result
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.fit import fit_events
from xr_extremes.kernels.pareto.risk import Risk, linear_measure, measure
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.margins.gev_layout import MATRIX, matrix_coords
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import event_risk as risks
from xr_extremes.processes import model as layout
from xr_extremes.processes.events import EventOptions, PickedEvents, event_dims, events_of

METHODS = ("gradient-score", "spectral", "poisson", "censored")
_MOST_SITES, _MOST_SITES_BY_INTEGRAL = 10_000, 100
EventMargins = xr.Dataset | Literal["pareto"] | None


class Job(NamedTuple):
    model: Model
    method: str
    coordinates: Array
    risk: Risk
    years: Array
    min_size: int


def fit_pareto(
    obj: Labelled,
    model: str = "brown-resnick",
    *,
    risk: risks.RiskLike = "sum",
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
    """Fit a joint model to the single events of raw series (de Fondeville and Davison, 2018).

    Each site is put on the unit Frechet scale, and the steps whose risk passes a threshold are the
    events. The options not listed here are those of `fit_maxstable` and `fit_gpd`.

    Parameters
    ----------
    model
        ``"brown-resnick"``, or with the censored likelihood also ``"extremal-t"``.
    risk
        Of the standardised values: ``"sum"``, ``"max"``, ``"min"``, the power p of a p-norm, or one
        site, as ``{"station": "A"}`` or the nearest to ``{"lon": 8, "lat": 47}``.
    quantile, threshold
        The threshold is this quantile of the risk, unless it is given on the unit Frechet scale.
    method
        ``"gradient-score"`` takes any risk, with maximum and minimum smoothed by the powers 20 and
        -20, and 10,000 sites. ``"spectral"`` takes the sum or a site; ``"poisson"`` those, and at
        100 sites the maximum and minimum. ``"censored"`` takes the maximum or a site, at 100 sites;
        it alone does not trust small values, such as dry gauges.
    margins
        None for ranks, a fit from `fit_gpd`, or ``"pareto"`` for data on a unit Pareto or Frechet
        scale.
    fixed
        Parameters to hold. With all of them the objective is only evaluated.
    run
        Keep only the peak of each cluster of the risk, which this many quiet steps end.
    min_coverage
        An event uses the sites that it has, if they are at least this share of those with data.
    min_size
        The fewest events.

    Returns
    -------
    Dataset
        The parameters, ``covariance``, ``clic`` and ``status``; ``log_likelihood``, or for the
        gradient score the mean ``score``; ``threshold``; the number of ``events``, their ``rate`` a
        year and each site's ``n``; and ``dropped``, the steps over the threshold with too few
        sites.
    """
    require_observations(obj)
    plain = layout.checked_model(
        one_of("model", model, layout.EVENT_MODELS),
        correlation,
        False,
        anisotropic,
        nugget or "nugget" in (fixed or {}),
    )
    held, risk = layout.checked_values(plain, fixed or {}, "fixed"), risks.checked_risk(risk)
    choice = EventOptions(margins, quantile, threshold, run, season, min_coverage, tail)
    dims = event_dims(obj, dim, x, y)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *MATRIX)
        sites = find_sites(data, x, y)
        places = places_of(data, sites)
        chosen, exact = layout.centred(plain, places), risks.risk_at(risk, data, sites, places)
        coordinates = space.coordinates_of(chosen, places, data, data)
        job, picked = planned(
            chosen, method, coordinates, exact, min_size, data, dims, places, choice
        )
        free = [name for name in chosen.parameters if name not in held]
        if len(coordinates) * (len(coordinates) - 1) // 2 < len(set(free) - {"df"}):
            raise ValueError(
                f"{len(coordinates)} sites cannot tell {listed(free)} apart. Hold some with fixed=."
            )
        outputs = layout.result_outputs(len(chosen.parameters))
        outputs |= {"events": Output(np.int32), "n": Output(np.int32, places.sizes)}
        outputs |= {"signature": Output(), "risk_measure": Output()}
        found = map_cells(
            functools.partial(_fit_slice, job, held),
            picked.inputs,
            outputs,
            name="fit_pareto",
            batch=1,
            progress=progress,
        )
        values, found = found.pop("values"), layout.in_order(found, data)
        if method == "gradient-score":
            found["score"] = -found["log_likelihood"] / found["events"].clip(min=1)
            found["log_likelihood"] = found["log_likelihood"] * np.nan
        found |= {"threshold": picked.found["threshold"], "dropped": picked.dropped}
        found["rate"] = found["events"] / picked.years_observed(per_year)
        found = {name: values[i] for i, name in enumerate(chosen.parameters)} | found
        attrs = layout.model_attrs(
            chosen,
            "pareto",
            method="mle",
            objective=method,
            pooled=1,
            tail=picked.tail,
            **layout.fitted_on(dims, sites),
            risk=risks.recorded(risk, exact, sites, places),
            choice=json.dumps(
                {"run": run, "season": season, "min_coverage": min_coverage},
                default=lambda value: np.asarray(value).tolist(),
            ),
        )
        return build(
            layout.labelled(found, chosen, layout.OF_EVENTS),
            data,
            matrix_coords(chosen.parameters),
            attrs=attrs,
        )

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(
        fit,
        "Only method='censored' takes values of 0. None takes a value that is infinite or past the "
        "end of its margin's tail: fit the margins to these data, or with xi_bounds=(0, None). If "
        "the data cannot tell all parameters, hold some with fixed=.",
    )
    return fit


def planned(
    model: Model,
    method: str,
    coordinates: Array,
    risk: Risk,
    min_size: int,
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    places: Places,
    choice: EventOptions,
) -> tuple[Job, PickedEvents]:
    _require_possible(model, one_of("method", method, METHODS), risk, len(coordinates))
    if method == "gradient-score":
        risk = risk.smoothed()
    elif method == "poisson" and risk == Risk(
        -np.inf
    ):  # The exposure of each pattern of gaps is not known.
        choice = choice._replace(min_coverage=1.0)
    picked = PickedEvents(data, dims, places, risk, choice)
    return Job(
        model, method, coordinates, risk, picked.years, whole_number("min_size", min_size, 1)
    ), picked


def _require_possible(model: Model, method: str, risk: Risk, sites: int) -> None:
    by_integral, problem = (
        method == "censored" or (method == "poisson" and not risk.is_linear),
        None,
    )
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


def _fit_slice(job: Job, fixed: dict[str, float], **region: Array) -> list[Array]:
    own = events_of(
        region, job.coordinates, job.risk, job.years, job.method == "censored", job.min_size
    )
    events, result, size = own.events, Result.failure(len(job.model.parameters), own.status), np.nan
    if own.status == Status.OK:
        result = fit_events(job.model, fixed, events, job.method, own.groups)
    if has_parameters(np.asarray(result.status)):
        p = dict(zip(job.model.parameters, result.parameters, strict=True))
        there = ~np.isnan(events.y)
        size = (
            linear_measure(events.risk, there)
            if events.risk.is_linear
            else measure(Simulator(job.model, p, events.coordinates), events.risk, there)
        )
    n = np.zeros(len(own.sites))
    n[own.sites] = (~np.isnan(events.y)).sum(axis=0)
    signature = np.tanh(events.y[~np.isnan(events.y)]).sum()
    return [
        np.asarray(part)[None]
        for part in (*result, len(events.y), n.reshape(region["share"].shape[1:]), signature, size)
    ]
