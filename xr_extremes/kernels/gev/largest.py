"""GEV fits to the largest values of each block, with a sandwich over years."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.composite import Composite, effective_parameters
from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.gev.fit import (
    Estimates,
    inverse_information,
    lmoment_start,
    screen,
    status_of,
)
from xr_extremes.kernels.gev.problem import (
    MAX_STEP,
    RESTART_SHAPES,
    Problem,
    Rules,
    add_prior,
    prior_penalty,
    scale_to_cover,
    shape_bounds,
)
from xr_extremes.kernels.gev.ranked import Ranked
from xr_extremes.kernels.gev.regression import MU, SIGMA, Design
from xr_extremes.kernels.gev.samples import at_precision_of, prepare
from xr_extremes.kernels.gev.surface import to_data_scale
from xr_extremes.kernels.gev.trend import are_collinear, standardised_in_time
from xr_extremes.kernels.newton import Derivatives, Minimum, minimise
from xr_extremes.kernels.sandwich import spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

_MOST_CHANCE = 1e-4  # On each side, that the maxima of a true model are as far from it.


class _Solution(NamedTuple):
    best: Minimum  # Its value is of the standardised sample.
    scores: Array  # (row, parameter, block)
    parameters: Array  # On the data's scale.
    to_data: Array  # How those move with the parameters that were searched.
    laws: Array  # Each block's (row, 3, block or 1) mu, sigma and xi.


@np.errstate(all="ignore")
def fit_ranked(
    values: Array,
    rules: Rules,
    min_size: int,
    years: Array,
    features: Array | None = None,
    design: Design | None = None,
) -> Composite:
    """`values` are (row, rank, block), falling, and `years` labels the blocks.

    With `features`, which are (row or 1, feature, block), the parameters are the `design`'s.
    """
    maxima = prepare(values[:, 0], None, rules.censor, min_size)
    faulty = np.isinf(values).any(axis=(1, 2))
    if features is not None and design is not None:
        faulty |= (~np.isfinite(features).all(axis=1) & ~np.isnan(values[:, 0])).any(axis=1)
        faulty |= are_collinear(standardised_in_time(features, values.shape[2])[0], design)
    maxima.status[(maxima.status == Status.OK) & faulty] = Status.DEGENERATE
    screened, rows, problem = screen(maxima, rules)
    result = Composite.blank(screened.n, screened.status, len(design.owner) if design else 3)
    if not rows.size:
        return result
    values = values[rows]
    rules = problem.rules
    ranked = Ranked.of(values, problem)
    if features is None or design is None:
        solution = _steady(ranked, problem)
    else:
        solution = _changing(ranked, problem, features[rows % len(features)], design)
    best = solution.best
    xi = best.theta[:, -1]
    influence = inverse_information(best.hessian, rules) @ sum_by_label(solution.scores, years)
    sandwich = spread_of(influence)
    covariance = solution.to_data @ sandwich @ solution.to_data.transpose(0, 2, 1)
    in_data_units = (ranked.weights > 0).sum(axis=1) * np.log(problem.samples.scale)
    log_likelihood = prior_penalty(xi, rules.prior_a, rules.prior_b)[0] - best.value - in_data_units
    status = status_of(best.converged, rules.at_bound(xi))
    fit = Estimates(solution.parameters, covariance, log_likelihood, problem.samples.n, status)
    result.fit.put(rows, fit)
    result.effective_parameters[rows] = effective_parameters(best.hessian, sandwich)
    result.misfit[rows] = _maxima_disagree(values[:, 0], solution.laws, rules.censor)
    return result


def _steady(ranked: Ranked, maxima: Problem) -> _Solution:
    best = _search(ranked.derivatives, maxima.rules, _starts(ranked, maxima), np.array(MAX_STEP))
    parameters = maxima.samples.restore(best.theta)
    stretch = np.stack([maxima.samples.scale, parameters[:, 1], np.ones(len(parameters))], axis=1)
    to_data = stretch[:, None] * np.eye(3)
    return _Solution(best, ranked.scores(best.theta), parameters, to_data, parameters[:, :, None])


def _changing(ranked: Ranked, maxima: Problem, features: Array, design: Design) -> _Solution:
    """With covariates. Each search starts without slopes, and sets the regression's units so."""
    samples = maxima.samples
    timed, offset, stretch = standardised_in_time(features, ranked.blocks)
    # A log link needs the data's own zero.
    shifted = ranked._replace(values=ranked.values + (samples.centre / samples.scale)[:, None])
    steady_start = _starts(shifted, maxima, samples.centre / samples.scale)
    first = steady_start(np.arange(len(timed)), None)
    regression = shifted.regression(timed, design, first[:, 0], np.exp(first[:, 1]))

    def start(rows: Array, shape: float | None) -> Array:
        _, log_sigma, xi = steady_start(rows, shape).T
        regression.scale[rows] = np.exp(log_sigma)
        return np.column_stack([np.zeros((len(rows), len(design.owner) - 1)), xi])

    best = _search(regression.derivatives, maxima.rules, start, np.take(MAX_STEP, design.owner))
    scores = ranked.by_block(regression.scores(np.arange(len(timed)), best.theta))
    units = (regression.centre * samples.scale, regression.scale * samples.scale)
    shift, to_data = to_data_scale(design, *units, offset, stretch)
    coefficients = shift + (to_data @ best.theta[:, :, None])[:, :, 0]
    return _Solution(best, scores, coefficients, to_data, _laws(coefficients, features, design))


def _laws(coefficients: Array, features: Array, design: Design) -> Array:
    laws = np.zeros((len(coefficients), 3, features.shape[2]))
    for j, (owner, column) in enumerate(zip(design.owner, design.column, strict=True)):
        laws[:, owner] += coefficients[:, j, None] * (features[:, column - 1] if column else 1)
    for owner, logged in ((MU, design.log_mu), (SIGMA, design.log_sigma)):
        laws[:, owner] = np.exp(laws[:, owner]) if logged else laws[:, owner]
    return laws


def _starts(
    ranked: Ranked, maxima: Problem, origin: Array | float = 0.0
) -> Callable[[Array, float | None], Array]:
    """The L-moment fit of the maxima, or that with another shape, widened to hold all values."""
    mu, log_sigma, usual_shape = lmoment_start(maxima).T
    mu = mu + origin
    below = mu - ranked.values.min(axis=1)
    above = ranked.values.max(axis=1) - mu

    def start(rows: Array, shape: float | None) -> Array:
        limits = maxima.rules.take(rows).shape_range()
        xi = usual_shape[rows] if shape is None else np.clip(shape, *limits)
        # With room to spare, since many values lie near the least.
        needed = 1.3 * scale_to_cover(below[rows], above[rows], xi)
        return np.stack([mu[rows], np.maximum(log_sigma[rows], np.log(needed)), xi], axis=1)

    return start


def _search(
    derivatives: Callable[[Array, Array], Derivatives],
    rules: Rules,
    start: Callable[[Array, float | None], Array],
    max_step: Array,
) -> Minimum:
    """From the usual start, and where that fails, from a few other shapes."""

    def solve(rows: Array, shape: float | None) -> Minimum:
        own = rules.take(rows)

        def objective(active: Array, theta: Array) -> Derivatives:
            return add_prior(derivatives(rows[active], theta), theta[:, -1], own, active)

        bounds = shape_bounds(len(max_step), *own.shape_range())
        best = minimise(objective, start(rows, shape), *bounds, max_step)
        return best._replace(converged=best.converged & ~own.ran_away(best.theta[:, -1]))

    best = solve(np.arange(len(rules.censor)), None)
    for shape in RESTART_SHAPES:
        if (failed := np.flatnonzero(~best.converged)).size:
            for whole, retried in zip(best, solve(failed, shape), strict=True):
                whole[failed] = retried
    return best


def _maxima_disagree(maxima: Array, laws: Array, censor: Array) -> Array:
    """Under the model, -log G of the maxima are standard exponential, so their sum is a gamma."""
    from scipy.special import gammainc

    mu, sigma, xi = laws.transpose(1, 0, 2)
    limit = at_precision_of(maxima, censor)[:, None]
    rates = np.exp(-reduced((np.fmax(maxima, limit) - mu) / sigma, xi))
    # An exponential that is known only to pass a limit passes it by 1 on average.
    rates = np.where(np.isnan(maxima), 0, rates + (maxima <= limit))
    chance = gammainc((maxima == maxima).sum(axis=1), rates.sum(axis=1))
    return np.minimum(chance, 1 - chance) < _MOST_CHANCE
