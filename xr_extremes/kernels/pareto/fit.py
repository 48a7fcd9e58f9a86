"""Fitting a Pareto process. Derivatives are central differences of the events' terms."""

import functools
from collections.abc import Mapping

import numpy as np

from xr_extremes.kernels.geometry import spread_out
from xr_extremes.kernels.maxstable.likelihood import Totals
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import (
    Result,
    Search,
    by_differences,
    maximise,
    with_errors,
    with_margin_errors,
)
from xr_extremes.kernels.newton import Minimum
from xr_extremes.kernels.pareto.halves import NearEvents, score_error
from xr_extremes.kernels.pareto.intensity import Weights
from xr_extremes.kernels.pareto.objectives import Events, Objective, gradient_score, objective
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.pareto.search import NearSearch
from xr_extremes.kernels.sandwich import spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

_SMOOTHEST = 1.98  # At 2 the field is a plane and has no density.
_ROUGH_SITES = 300
_ROUGH_CENSORED_SITES = 8


@np.errstate(all="ignore")
def fit_events(
    model: Model,
    fixed: Mapping[str, float],
    events: Events,
    method: str,
    groups: Array,
    near: NearEvents | None,
) -> Result:
    """The result's log-likelihood is the objective's sum. Events of a group may be dependent.

    With `near`, the errors include those of estimated margins.
    """
    from scipy.spatial.distance import pdist

    distances = pdist(events.coordinates[:: len(events.coordinates) // 1000 + 1])
    if model.family.variogram and "range" not in fixed:
        search: Search = NearSearch(model, fixed, distances, events.coordinates)
    else:
        search = Search(model, fixed, distances)
    size = len(model.parameters)
    terms = objective(method, model, events)
    if "smoothness" in search.free and model.limits("smoothness")[1] == 2:
        search.upper[search.free.index("smoothness")] = np.log(_SMOOTHEST)
    if not search.free:
        if not np.isfinite(value := summed_objective(terms, fixed)):
            return Result.failure(size, Status.NO_MAXIMUM)
        parameters = np.array([fixed[name] for name in model.parameters])
        return Result(parameters, np.zeros((size, size)), value, -2 * value, 0, Status.OK)
    rough = _rough_objective(model, events, method)
    theta = search.best_guess(functools.partial(summed_objective, rough or terms))
    if rough:
        theta = _search(search, rough, theta, method, events)[0].theta[0]
    best, totals = _search(search, terms, theta, method, events)
    if not best.converged[0]:
        return Result.failure(size, Status.NO_MAXIMUM)
    meat = spread_of(sum_by_label(totals.scores[None], groups))[0]
    if method == "poisson" and events.risk == Risk(-np.inf):
        meat += _count_spread(search, model, events, best.theta[0])
    inside = (best.theta[0] > search.lower) & (best.theta[0] < search.upper)
    result = with_errors(search.reported(best.theta[0]), best, inside, meat)
    if near is None:
        return result
    del terms, rough  # They keep large factors.
    error = score_error(search, best.theta[0], events, method, near, len(np.unique(groups)))
    return with_margin_errors(result, search, best, inside, error)


def summed_objective(terms: Objective, parameters: Mapping[str, float]) -> float:
    """The objective's sum over the events; NaN if the parameters give no valid field."""
    try:
        return float(terms(parameters).sum())
    except np.linalg.LinAlgError:
        return np.nan


def _search(
    search: Search, terms: Objective, start: Array, method: str, events: Events
) -> tuple[Minimum, Totals]:
    def at(theta: Array) -> Array:
        p = search.decode(theta, derivatives=False)
        return terms(p | {"nugget": max(p["nugget"], 0.0)} if "nugget" in p else p)

    # Differences are exact only to a share of the objective, which grows with the values.
    tolerance = 1e-4 + 1e-6 * events.y.size
    step = 4e-3 if method in ("censored", "poisson") else 1e-3
    return maximise(by_differences(at, step), start, search.lower, search.upper, tolerance)


def _rough_objective(model: Model, events: Events, method: str) -> Objective | None:
    """A cheap stand-in at a few sites, if there are many."""
    coordinates = events.coordinates
    y = events.y
    if method == "censored" and len(coordinates) > 2 * _ROUGH_CENSORED_SITES:
        sites = spread_out(coordinates, _ROUGH_CENSORED_SITES)
        rows = (y[:, sites] > 0).any(axis=1) & (np.isfinite(y[:, sites]).sum(axis=1) > 1)
        few = Events(coordinates[sites], y[np.ix_(rows, sites)], Risk(np.inf))
        return objective(method, model, few) if rows.sum() >= 10 else None
    if method == "censored" or len(coordinates) <= 2 * _ROUGH_SITES:
        return None
    # The score rests on near neighbours, so these are a patch.
    sites = np.linalg.norm(coordinates - coordinates.mean(axis=0), axis=1).argsort()[:_ROUGH_SITES]
    kept = np.ix_((~np.isnan(y[:, sites])).sum(axis=1) > 1, sites)
    weights = Weights(*(part[kept] for part in Weights.of(y, events.risk.smoothed())))
    return gradient_score(model, Events(coordinates[sites], y[kept], events.risk), weights)


def _count_spread(search: Search, model: Model, events: Events, theta: Array) -> Array:
    """What the chance number of events adds to the score's covariance, if the exposure is fixed."""
    intensity = objective("spectral", model, events)
    evaluate = by_differences(lambda at: intensity(search.decode(at, derivatives=False)))
    slope = evaluate(theta).scores.mean(axis=1)
    return len(events.y) * np.outer(slope, slope)
