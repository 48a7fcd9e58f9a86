"""One shape for all sites, each with its own location and scale."""

import functools
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.departure import beyond_chance
from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.fit import (
    Estimates,
    lmoment_ratio,
    lmoment_start,
    match_lmoments,
    restore_covariance,
    screen,
    status_of,
    yearly_scores,
)
from xr_extremes.kernels.gev.problem import MAX_STEP, Problem, Rules, add_prior
from xr_extremes.kernels.gev.samples import prepare
from xr_extremes.kernels.newton import Derivatives, Minimum, minimise
from xr_extremes.kernels.sandwich import influence_given_shape, shape_response, spread_of
from xr_extremes.kernels.types import Array, Status


class CommonShape(NamedTuple):
    fit: Estimates
    on_shape: Array  # Each year's pull on it.
    departure: float = np.nan  # The spread of the sites' own shapes about it.


@np.errstate(all="ignore")
def fit_common_shape(
    values: Array,
    weights: Array | None,
    rules: Rules,
    by_lmoments: bool,
    min_size: int,
    years: Array,
) -> CommonShape:
    """The fit of (site, sample) values. Those with one label in `years` may be dependent."""
    fit, rows, problem = screen(prepare(values, weights, rules.censor, min_size), rules)
    on_shape = np.zeros(len(np.unique(years)))
    if not rows.size:
        return CommonShape(fit, on_shape)
    if by_lmoments:
        regional = np.average(lmoment_ratio(problem), weights=problem.samples.n)
        fit.put(rows, match_lmoments(problem, np.full(len(rows), regional)))
        return CommonShape(fit, on_shape)
    fit.status[rows] = Status.NO_MAXIMUM
    profile = _ShapeProfile(problem)
    if (shape := profile.maximise()) is None:
        return CommonShape(fit, on_shape)
    rows = rows[profile.kept]
    problem = profile.problem
    sites = profile.sites
    scores = yearly_scores(values, weights, years, rows, problem, sites.theta)
    # The Hessian is an arrow of 2 x 2 blocks, so it need not be formed.
    pulls = np.einsum("si,sit->st", shape_response(sites.hessian), scores)
    on_shape = pulls.sum(axis=0) / shape.hessian[0, 0, 0]
    departure = _shape_departure(pulls, problem.samples.n, sites.hessian)
    covariance = spread_of(influence_given_shape(sites.hessian, scores, on_shape))
    parameters = problem.samples.restore(sites.theta)
    covariance = restore_covariance(covariance, problem.samples.scale, parameters)
    status = status_of(sites.converged, problem.rules.at_bound(sites.theta[:, 2]))
    log_likelihood = problem.samples.restore_log_likelihood(sites.value)
    fit.put(rows, Estimates(parameters, covariance, log_likelihood, problem.samples.n, status))
    return CommonShape(fit, on_shape, departure)


def _shape_departure(pulls: Array, n: Array, hessian: Array) -> float:
    """From how far each site's scores for the shape add up to more than chance would have."""
    fraction = n / n.sum()
    information = fraction * np.einsum("si,si->", shape_response(hessian), hessian[:, :, 2])
    pulls = (pulls - fraction[:, None] * pulls.sum(axis=0)) / information[:, None]
    square = pulls.sum(axis=1)[:, None, None] ** 2
    # By simulation, the scores at a site's own location and scale vary this much too little.
    noise = np.nan_to_num(spread_of(pulls[:, None])) * (1 + 2 / np.sqrt(n))[:, None, None]
    weight = (n**2 / (n**2).sum())[:, None, None]
    square, noise = ((weight * each).sum(axis=0, keepdims=True) for each in (square, noise))
    return float(np.sqrt(beyond_chance(square, noise, 1 / (weight**2).sum(axis=(0, 1)) - 1)).item())


def usual_response(xi: Array, over_threshold: bool) -> Array:
    """How a long record's location, over its scale, log-scale and shape move with the shape.

    A fourth column is the variance of the shape, times the record's length.
    """
    shapes, responses = _responses(over_threshold)
    return np.stack([np.interp(xi, shapes, column) for column in responses.T], axis=1)


@functools.cache
def _responses(over_threshold: bool) -> tuple[Array, Array]:
    shapes = np.linspace(-0.4, 1, 15)
    exponential = -np.log((np.arange(4096) + 0.5) / 4096)
    values = growth(exponential if over_threshold else -np.log(exponential), shapes[:, None])
    theta = shapes[:, None] * [0.0, 0.0, 1.0]
    rows = np.arange(len(shapes))
    hessian = likelihood.derivatives(values, np.ones(values.shape), rows, theta, not over_threshold)
    response = shape_response(hessian[2])
    information = (response * hessian[2][:, 2]).sum(axis=1) / values.shape[1]
    return shapes, np.column_stack([response, 1 / information])


class _ShapeProfile:
    """The summed likelihood as a function of the shape. The prior counts once."""

    def __init__(self, problem: Problem) -> None:
        self.rules = problem.rules.take(np.arange(1))
        none = np.full(len(problem.samples.n), np.nan)
        self.problem = Problem(problem.samples, problem.rules._replace(prior_a=none, prior_b=none))
        self.kept = np.arange(len(none))
        self.start = lmoment_start(problem)
        self.lost = np.zeros(len(none), dtype=bool)

    def maximise(self) -> Minimum | None:
        """The best shape. A site with no maximum on the way there is left out."""
        first = np.median(self.start[:, 2]).reshape(1, 1)
        while self.kept.size:
            shape = minimise(self._objective, first, *self.rules.shape_range(), MAX_STEP[2], 1e-9)
            if shape.converged[0] and not self.rules.ran_away(shape.theta[:, 0])[0]:
                self._objective(np.arange(1), shape.theta)
                if not self.lost.any():
                    return shape
            if not self.lost.any():
                return None
            rest = np.flatnonzero(~self.lost)
            self.kept = self.kept[rest]
            self.problem = self.problem.take(rest)
            self.start = self.start[rest]
            self.lost = self.lost[rest]
        return None

    def _objective(self, rows: Array, shape: Array) -> Derivatives:
        if not self.lost.any():
            self.start[:, 2] = shape[0, 0]
            self.sites = self.problem.solve(self.start, hold_shape=True)
            self.lost = ~self.sites.converged
        if self.lost.any():
            return np.full(1, np.inf), np.zeros((1, 1)), np.ones((1, 1, 1))
        self.start = self.sites.theta.copy()
        gradient = self.sites.gradient
        hessian = self.sites.hessian
        response = shape_response(hessian)
        slope = np.einsum("si,si->", response, gradient)
        curvature = np.einsum("si,si->", response, hessian[:, :, 2])
        summed = np.array([self.sites.value.sum()]), np.array([[slope]]), np.array([[[curvature]]])
        return add_prior(summed, shape[:, 0], self.rules, rows)
