"""One shape for all sites, each with its own location and scale."""

import numpy as np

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


@np.errstate(all="ignore")
def fit_common_shape(
    values: Array,
    weights: Array | None,
    rules: Rules,
    by_lmoments: bool,
    min_size: int,
    years: Array,
) -> tuple[Estimates, Array]:
    """The fit of (site, sample) values, and each year's pull on the shape.

    Samples with one label in `years` may depend on each other.
    """
    fit, rows, problem = screen(prepare(values, weights, rules.censor, min_size), rules)
    on_shape = np.zeros(len(np.unique(years)))
    if not rows.size:
        return fit, on_shape
    if by_lmoments:
        regional = np.average(lmoment_ratio(problem), weights=problem.samples.n)
        fit.put(rows, match_lmoments(problem, np.full(len(rows), regional)))
        return fit, on_shape
    fit.status[rows] = Status.NO_MAXIMUM
    profile = _ShapeProfile(problem)
    if (shape := profile.maximise()) is None:
        return fit, on_shape
    rows = rows[profile.kept]
    problem = profile.problem
    sites = profile.sites
    scores = yearly_scores(values, weights, years, rows, problem, sites.theta)
    # The Hessian is an arrow of 2 x 2 blocks, so it need not be formed.
    pulls = np.einsum("si,sit->t", shape_response(sites.hessian), scores)
    on_shape = pulls / shape.hessian[0, 0, 0]
    covariance = spread_of(influence_given_shape(sites.hessian, scores, on_shape))
    parameters = problem.samples.restore(sites.theta)
    covariance = restore_covariance(covariance, problem.samples.scale, parameters)
    status = status_of(sites.converged, problem.rules.at_bound(sites.theta[:, 2]))
    log_likelihood = problem.samples.restore_log_likelihood(sites.value)
    fit.put(rows, Estimates(parameters, covariance, log_likelihood, problem.samples.n, status))
    return fit, on_shape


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
