"""GEV fits of one sample a row, by likelihood or by L-moments."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood, lmoments
from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.problem import RESTART_SHAPES, XI_FLOOR, Problem, Rules, prior_penalty
from xr_extremes.kernels.gev.samples import Samples, in_time_order, prepare
from xr_extremes.kernels.newton import Minimum, inverse
from xr_extremes.kernels.sandwich import labels_of_rows, spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status, has_parameters

# Past this the mean is all but infinite, and one value sets all the L-moments.
_HEAVIEST_BY_LMOMENTS = 0.95


class Estimates(NamedTuple):
    """A fit for each row, with NaN where it failed."""

    parameters: Array  # Rows of (mu, sigma, xi).
    covariance: Array
    log_likelihood: Array
    n: Array
    status: Array

    @classmethod
    def blank(cls, counts: Array, status: Array, size: int = 3) -> "Estimates":
        """All NaN, with `size` parameters in each row."""
        empty = (np.full((len(counts), *shape), np.nan) for shape in [(size,), (size, size), ()])
        return cls(next(empty), next(empty), next(empty), counts, status.copy())

    def put(self, rows: Array, fitted: "Estimates") -> None:
        """Fill in `rows`, which rise, with NaN for those whose status leaves no parameters."""
        places = slice(None) if len(rows) == len(self.n) else rows
        for whole, piece in zip(self, fitted, strict=True):
            whole[places] = piece
        failed = rows[~has_parameters(fitted.status)]
        self.parameters[failed] = self.covariance[failed] = self.log_likelihood[failed] = np.nan


@np.errstate(all="ignore")
def fit_samples(
    values: Array,
    weights: Array | None,
    rules: Rules,
    by_lmoments: bool,
    min_size: int,
    years: Array | None = None,
    ordered: Array | None = None,
) -> Estimates:
    """With `years`, samples that share a label may depend on each other, as pooled sites do.

    `ordered` is the rows sorted, if the caller has them and there are no weights.
    """
    is_sorted = ordered is not None
    samples = prepare(
        values if ordered is None else ordered, weights, rules.censor, min_size, is_sorted
    )
    fit, rows, problem = screen(samples, rules)
    if by_lmoments:
        fit.put(rows, match_lmoments(problem, lmoment_ratio(problem)))
        return fit
    best = find_maximum(problem)
    covariance = inverse_information(best.hessian, problem.rules)
    if years is not None:
        scores = yearly_scores(values, weights, years, rows, problem, best.theta)
        covariance = spread_of(covariance @ scores)
    fit.put(rows, _likelihood_fit(problem, best, covariance))
    return fit


def yearly_scores(
    values: Array, weights: Array | None, years: Array, rows: Array, problem: Problem, theta: Array
) -> Array:
    """The gradient that each year adds in the problem's `rows`, as (row, parameter, year)."""
    weights = None if weights is None else weights[rows]
    values, weights = in_time_order(values[rows], weights, problem.rules.censor)
    standard = (values - problem.samples.centre[:, None]) / problem.samples.scale[:, None]
    scores = likelihood.scores(standard, weights, theta, problem.rules.is_gev)
    return sum_by_label(scores.transpose(0, 2, 1), labels_of_rows(years, rows))


def screen(samples: Samples, rules: Rules) -> tuple[Estimates, Array, Problem]:
    """A blank fit with the statuses known so far, the rows left to fit, and their problem."""
    fit = Estimates.blank(samples.n, samples.status)
    # Two distinct values cannot tell three parameters.
    two_values = (fit.status == Status.OK) & ~samples.varied & rules.shape_is_free()
    fit.status[two_values] = Status.NO_MAXIMUM
    rows = np.flatnonzero(fit.status == Status.OK)
    problem = Problem(samples, rules)
    return fit, rows, problem if len(rows) == len(samples.n) else problem.take(rows)


def lmoment_ratio(problem: Problem) -> Array:
    """What sets the shape: the L-skewness, or for the GPD the L-CV of the excesses."""
    samples, rules = problem
    return samples.skewness if rules.is_gev else 1 / (samples.mean - problem.origin())


def match_lmoments(problem: Problem, ratio: Array) -> Estimates:
    samples, rules = problem
    xi = lmoments.exact_shape(ratio) if rules.is_gev else 2 - 1 / ratio
    xi = np.where(rules.shape_is_free(), xi, rules.xi_min)
    xi = np.where(xi < rules.xi_min, rules.xi_min, np.where(xi > rules.xi_max, rules.xi_max, xi))
    theta = _theta_at_shape(problem, xi)
    status = status_of((xi > XI_FLOOR) & (xi < _HEAVIEST_BY_LMOMENTS), rules.at_bound(xi))
    no_covariance = np.full((len(xi), 3, 3), np.nan)
    log_likelihood = problem.log_likelihood(theta)
    return Estimates(samples.restore(theta), no_covariance, log_likelihood, samples.n, status)


def _likelihood_fit(problem: Problem, best: Minimum, covariance: Array) -> Estimates:
    samples, rules = problem
    xi = best.theta[:, 2]
    parameters = samples.restore(best.theta)
    covariance = restore_covariance(covariance, samples.scale, parameters)
    value = best.value - prior_penalty(xi, rules.prior_a, rules.prior_b)[0]
    status = status_of(best.converged, rules.at_bound(xi))
    log_likelihood = samples.restore_log_likelihood(value)
    return Estimates(parameters, covariance, log_likelihood, samples.n, status)


def find_maximum(problem: Problem) -> Minimum:
    """Search from the L-moment fit, and where that fails, from a few other shapes."""
    best = _regular(problem.solve(lmoment_start(problem)), problem.rules)
    for shape in RESTART_SHAPES:
        failed = np.flatnonzero(~best.converged)
        if not failed.size:
            break
        rest = problem.take(failed)
        start = rest.solve(_quantile_start(rest, shape), hold_shape=True).theta
        for whole, retried in zip(best, _regular(rest.solve(start), rest.rules), strict=True):
            whole[failed] = retried
    return best


def lmoment_start(problem: Problem) -> Array:
    samples, rules = problem
    xi = rules.first_shape(samples.skewness)
    start = _theta_at_shape(problem, np.minimum(xi, 0.7))
    start[:, 2] = xi
    return start


def inverse_information(hessian: Array, rules: Rules) -> Array:
    """The inverse Hessian. On a bound where there is none, the shape counts as fixed."""
    free = np.ones(hessian.shape[:2], dtype=bool)
    free[:, -1] = rules.shape_is_free()
    result = inverse(hessian, free)
    if (pinned := np.flatnonzero(np.isnan(result[:, 0, 0]))).size:
        free[:, -1] = False
        result[pinned] = inverse(hessian[pinned], free[pinned])
    return result


def restore_covariance(covariance: Array, scale: Array, parameters: Array) -> Array:
    """From standardised (mu, log sigma, xi) to (mu, sigma, xi)."""
    stretch = np.stack([scale, parameters[:, 1], np.ones(len(scale))], axis=1)
    products = stretch[:, [0, 0, 0, 1, 1, 1, 2, 2, 2]] * stretch[:, [0, 1, 2] * 3]
    return covariance * products.reshape(-1, 3, 3)


def status_of(converged: Array, at_bound: Array) -> Array:
    return np.where(converged, np.where(at_bound, Status.AT_BOUND, Status.OK), Status.NO_MAXIMUM)


def _theta_at_shape(problem: Problem, xi: Array) -> Array:
    if problem.rules.is_gev:
        return lmoments.theta_at_shape(problem.samples.mean, xi)
    excess = problem.samples.mean - problem.origin()
    return np.stack([problem.origin(), np.log((1 - xi) * excess), xi], axis=1)


def _regular(best: Minimum, rules: Rules) -> Minimum:
    return best._replace(converged=best.converged & ~rules.ran_away(best.theta[:, 2]))


def _quantile_start(problem: Problem, shape: float) -> Array:
    """Match the quartiles, which an outlier that ruins the L-moments leaves alone."""
    samples, rules = problem
    xi = np.clip(shape, *rules.shape_range())
    rows = np.arange(len(xi))
    shares = np.array([0.25, 0.75])
    low, high = (samples.values[rows, (share * samples.n).astype(int)] for share in shares)
    z_low, z_high = (growth(u, xi) for u in -np.log(-np.log(shares)))
    sigma = np.where(high > low, (high - low) / (z_high - z_low), 1.0)
    return np.stack([low - sigma * z_low, np.log(sigma), xi], axis=1)
