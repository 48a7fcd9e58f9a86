"""Fitting a model's parameters, by any of the objectives."""

from collections.abc import Mapping

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.maxstable import laws, multivariate
from xr_extremes.kernels.maxstable.errors import SKEWNESS_OF_MAXIMA, Error, FirstStage, widened
from xr_extremes.kernels.maxstable.likelihood import Sample, Totals, pairwise
from xr_extremes.kernels.maxstable.margins import JointMargins
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.scores import observed_coefficients
from xr_extremes.kernels.maxstable.search import (
    Evaluate,
    Result,
    Search,
    by_differences,
    maximise,
    with_errors,
    with_margin_errors,
)
from xr_extremes.kernels.maxstable.two_stage import score_error
from xr_extremes.kernels.sandwich import spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

_ROUGH_PAIRS = 350


@np.errstate(all="ignore")
def fit_model(
    model: Model,
    fixed: Mapping[str, float],
    sample: Sample,
    method: str,
    years: Array,
    margins: JointMargins | None,
    stage: FirstStage | None,
) -> Result:
    """`sample` has pairs, all apart and with years in common.

    `stage` says how its margins were estimated, if that was done beforehand.
    """
    width = sample.coordinates.shape[1] - len(model.covariates)
    distances = np.linalg.norm(sample.offsets(model)[:, 0, :width], axis=1)
    spreads = sample.coordinates[np.unique(sample.pairs), width:].std(axis=0)
    search = Search(model, fixed, distances, np.where(spreads > 0, spreads, 1.0))
    size = len(search.free)
    lower = search.lower
    upper = search.upper
    theta = _rough_fit(model, search, sample)
    evaluate = _pairwise(model, search, sample, margins)
    if margins:
        theta = np.append(theta, margins.start)
        lower = np.append(lower, np.full(len(margins.start), -np.inf))
        upper = np.append(upper, np.full(len(margins.start), np.inf))
    elif method == "full":
        evaluate = _full(model, search, sample)
    elif method == "least-squares":
        evaluate = _least_squares(model, search, sample)
    tolerance = 1e-7 if method in ("full", "least-squares") else 1e-4
    best, totals = maximise(evaluate, theta, lower, upper, tolerance)
    theta = best.theta[0]
    reported = search.reported(theta) + (margins.reported(theta, size) if margins else [])
    if not best.converged[0]:
        return Result.failure(len(reported), Status.NO_MAXIMUM)
    inside = (theta > lower) & (theta < upper)
    if method == "least-squares":
        values = np.array([jets.value_of(jet) for jet in reported], dtype=float)
        value = pairwise(model, search.decode(theta, derivatives=False), sample, 0).value
        blank = Result.failure(len(values), Status.OK if inside.all() else Status.AT_BOUND)
        return blank._replace(parameters=values, log_likelihood=value)
    full = method == "full"  # The true likelihood's information needs no correction.
    meat = best.hessian[0] if full else spread_of(sum_by_label(totals.scores[None], years))[0]
    result = with_errors(reported, best, inside, meat)
    if margins:  # The sandwich has their errors already, but not the skew that they bring.
        count = len(np.unique(years[totals.scores.any(axis=0)]))
        skewness = SKEWNESS_OF_MAXIMA["fitted"] / np.sqrt(count)
        error = Error(result.covariance, np.zeros(len(reported)), count - 1, skewness)
        return result._replace(covariance=widened(model, result.parameters, error))
    if stage is None:
        return result
    error = score_error(search, theta, sample, totals.scores, years, stage, full)
    return with_margin_errors(result, search, best, inside, error)


def _rough_fit(model: Model, search: Search, sample: Sample) -> Array:
    """From the best of some guesses, on a few pairs that are spread over the distances."""
    chosen = np.argsort(search.distances, kind="stable")
    few = sample._replace(pairs=sample.pairs[chosen[:: max(len(chosen) // _ROUGH_PAIRS, 1)]])
    fewer = few._replace(pairs=few.pairs[:: max(len(few.pairs) // 60, 1)])
    start = search.best_guess(lambda p: pairwise(model, p, fewer, 0).value)
    evaluate = _pairwise(model, search, few, None)
    return maximise(evaluate, start, search.lower, search.upper, 1.0)[0].theta[0]


def _pairwise(
    model: Model, search: Search, sample: Sample, margins: JointMargins | None
) -> Evaluate:
    def evaluate(theta: Array) -> Totals:
        transformed = margins.transform(theta, len(search.free)) if margins else ()
        return pairwise(model, search.decode(theta), sample, len(theta), *transformed)

    return evaluate


def _full(model: Model, search: Search, sample: Sample) -> Evaluate:
    def yearly(theta: Array) -> Array:
        p = search.decode(theta, derivatives=False)
        return multivariate.yearly_log_likelihood(model, p, sample.coordinates, sample.x)

    return by_differences(yearly)


def _least_squares(model: Model, search: Search, sample: Sample) -> Evaluate:
    """Minus the squared misses of the madogram's extremal coefficients."""
    observed = observed_coefficients(sample)[:, None]
    offsets = sample.offsets(model)

    def evaluate(theta: Array) -> Totals:
        miss = laws.extremal_coefficient(model.pair(search.decode(theta), offsets)) - observed
        total = (-jets.square(miss)).mapped(np.nansum)
        hessian = np.zeros((len(theta), len(theta)))
        for (i, j), bend in total.second.items():
            hessian[i, j] = hessian[j, i] = bend
        return Totals(total.value, np.array([[total.first[i]] for i in range(len(theta))]), hessian)

    return evaluate
