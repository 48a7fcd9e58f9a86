"""One shape for all sites, each with its own location and scale."""

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.fit import (
    Fit,
    lmoment_start,
    match_lmoments,
    restore_covariance,
    screen,
    status_of,
)
from xr_extremes.kernels.gev.problem import MAX_STEP, Problem, Rules, add_prior
from xr_extremes.kernels.gev.samples import at_precision_of, prepare
from xr_extremes.kernels.newton import Derivatives, Minimum, inverse, minimise
from xr_extremes.kernels.types import Array, Status

_OWN = np.array([True, True, False])


def fit_common_shape(
    values: Array,
    weights: Array | None,
    rules: Rules,
    by_lmoments: bool,
    min_size: int,
    years: Array,
) -> Fit:
    """Fit (site, sample) values. Samples with one label in `years` may depend on each other."""
    fit, rows, problem = screen(prepare(values, weights, rules.censor, min_size), rules)
    if not rows.size:
        return fit
    with np.errstate(all="ignore"):
        if by_lmoments:
            regional = np.average(problem.samples.skewness, weights=problem.samples.n)
            fit.put(rows, match_lmoments(problem, np.full(len(rows), regional)))
            return fit
        fit.status[rows] = Status.NO_MAXIMUM
        profile = _ShapeProfile(problem)
        shape = profile.maximise()
        if shape is None:
            return fit
        rows, problem, sites = rows[profile.kept], profile.problem, profile.sites
        scores = _scores(values[rows], None if weights is None else weights[rows], problem, sites)
        covariance = _sandwich(sites.hessian, shape.hessian[0, 0, 0], sum_by_label(scores, years))
        parameters = problem.samples.restore(sites.theta)
        covariance = restore_covariance(covariance, problem.samples.scale, parameters)
        status = status_of(sites.converged, problem.rules.at_bound(sites.theta[:, 2]))
        log_likelihood = problem.samples.restore_log_likelihood(sites.value)
        fit.put(rows, Fit(parameters, covariance, log_likelihood, problem.samples.n, status))
    return fit


def sum_by_label(scores: Array, labels: Array) -> Array:
    """Sum the second axis within each label."""
    order = np.argsort(labels, kind="stable")
    return np.add.reduceat(scores[:, order], np.unique(labels[order], return_index=True)[1], axis=1)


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
            self.kept, self.problem = self.kept[rest], self.problem.take(rest)
            self.start, self.lost = self.start[rest], self.lost[rest]
        return None

    def _objective(self, rows: Array, shape: Array) -> Derivatives:
        if not self.lost.any():
            self.start[:, 2] = shape[0, 0]
            self.sites = self.problem.solve(self.start, hold_shape=True)
            self.lost = ~self.sites.converged
        if self.lost.any():
            return np.full(1, np.inf), np.zeros((1, 1)), np.ones((1, 1, 1))
        self.start = self.sites.theta.copy()
        gradient, hessian = self.sites.gradient, self.sites.hessian
        response = _response(hessian)
        slope = np.einsum("si,si->", response, gradient)
        curvature = np.einsum("si,si->", response, hessian[:, :, 2])
        found = np.array([self.sites.value.sum()]), np.array([[slope]]), np.array([[[curvature]]])
        return add_prior(found, shape[:, 0], self.rules, rows)


def _response(hessian: Array) -> Array:
    """How each site's best (mu, log sigma, xi) moves with the shape."""
    return ~_OWN - np.einsum("sij,sj->si", inverse(hessian, _OWN), hessian[:, :, 2])


def _scores(values: Array, weights: Array | None, problem: Problem, sites: Minimum) -> Array:
    """Each value's gradient, in the order of the data."""
    censor = at_precision_of(values, problem.rules.censor)[:, None]
    weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else np.nan_to_num(weights))
    weights = np.where(values <= censor, -weights, weights)
    standard = (np.fmax(values, censor) - problem.samples.centre[:, None]) / problem.samples.scale[
        :, None
    ]
    return likelihood.scores(np.where(weights == 0, 0.0, standard), weights, sites.theta)


def _sandwich(hessian: Array, curvature: float, yearly_scores: Array) -> Array:
    """Each site's block of H^-1 J H^-1, without forming H: it is an arrow of 2 x 2 blocks."""
    response = _response(hessian)
    on_shape = np.einsum("si,sti->t", response, yearly_scores) / curvature
    influence = np.einsum("sij,stj->sti", inverse(hessian, _OWN), yearly_scores)
    influence += response[:, None, :] * on_shape[None, :, None]
    influence -= influence.mean(axis=1, keepdims=True)  # Not zero on a bound or under a prior.
    return np.einsum("sti,stj->sij", influence, influence)
