"""What is minimised for each sample: the likelihood, the prior and the bounds on the shape."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.lmoments import rough_shape
from xr_extremes.kernels.gev.rough import improved_start
from xr_extremes.kernels.gev.samples import Samples
from xr_extremes.kernels.newton import Derivatives, Minimum, minimise
from xr_extremes.kernels.types import Array

# The likelihood is unbounded under -1, and for large shapes when the minimum is tied. A search
# that ends on one of these has found no regular maximum.
XI_FLOOR = -0.99
XI_CEILING = 5.0
MAX_STEP = (np.inf, 1.0, 0.25)
RESTART_SHAPES = (0.0, -0.6, 0.6)


class Rules(NamedTuple):
    """The options of each row's fit. NaN is an option that is not set."""

    censor: Array
    xi_min: Array
    xi_max: Array
    prior_a: Array
    prior_b: Array
    threshold: Array  # With one, the law is the GPD over it.

    @property
    def is_gev(self) -> bool:
        return bool(np.isnan(self.threshold).all())

    def take(self, rows: Array) -> "Rules":
        """The rules of these rows."""
        return Rules(*(option[rows] for option in self))

    def shape_range(self) -> tuple[Array, Array]:
        """The shapes that a search may visit."""
        no_prior = np.isnan(self.prior_a)
        floor = np.where(no_prior, XI_FLOOR, -0.5 + 1e-9)
        ceiling = np.where(no_prior, XI_CEILING, 0.5 - 1e-9)
        return np.fmax(self.xi_min, floor), np.fmin(self.xi_max, ceiling)

    def first_shape(self, skewness: Array) -> Array:
        """Where a search starts, from the L-skewness."""
        limit = np.where(np.isnan(self.prior_a), 0.7, 0.35)
        xi = rough_shape(skewness) if self.is_gev else (3 * skewness - 1) / (1 + skewness)
        return np.clip(np.clip(xi, -limit, limit), *self.shape_range())

    def shape_is_free(self) -> Array:
        return self.xi_min != self.xi_max

    def at_bound(self, xi: Array) -> Array:
        return self.shape_is_free() & ((xi == self.xi_min) | (xi == self.xi_max))

    def ran_away(self, xi: Array) -> Array:
        chosen = (xi == self.xi_min) | (xi == self.xi_max)
        return ~chosen & ((xi <= XI_FLOOR) | (xi >= XI_CEILING))


def prior_penalty(xi: Array, a: Array, b: Array) -> Derivatives:
    """Minus the log of a Beta(a, b) density at xi + 0.5, less its constant; 0 where a is NaN."""
    used = ~np.isnan(a)
    if not used.any():
        return np.zeros(len(xi)), np.zeros(len(xi)), np.zeros(len(xi))
    left = np.where(used, 0.5 + xi, 1)
    right = np.where(used, 0.5 - xi, 1)
    a = np.where(used, a - 1, 0)
    b = np.where(used, b - 1, 0)
    return -a * np.log(left) - b * np.log(right), b / right - a / left, a / left**2 + b / right**2


def add_prior(totals: Derivatives, xi: Array, rules: Rules, rows: Array) -> Derivatives:
    """Add the penalty in place, to derivatives whose last parameter is the shape."""
    a = rules.prior_a[rows]
    if not np.isnan(a).all():
        value, gradient, hessian = totals
        penalty = prior_penalty(xi, a, rules.prior_b[rows])
        value += penalty[0]
        gradient[:, -1] += penalty[1]
        hessian[:, -1, -1] += penalty[2]
    return totals


def shape_bounds(size: int, lowest: Array, highest: Array) -> tuple[Array, Array]:
    """Bounds on `size` parameters, of which only the last, the shape, is bounded."""
    lower = np.full((len(lowest), size), -np.inf)
    upper = np.full((len(lowest), size), np.inf)
    lower[:, -1] = lowest
    upper[:, -1] = highest
    return lower, upper


def scale_to_cover(below: Array, above: Array, xi: Array) -> Array:
    """The least sigma that has values this far below and above mu well inside the support."""
    return np.maximum(1.05 * np.maximum(xi * below, -xi * above), below / 10)


class Problem(NamedTuple):
    samples: Samples
    rules: Rules

    def take(self, rows: Array) -> "Problem":
        return Problem(self.samples.take(rows), self.rules.take(rows))

    def objective(self, rows: Array, theta: Array) -> Derivatives:
        samples, rules = self
        totals = likelihood.derivatives(samples.values, samples.weights, rows, theta, rules.is_gev)
        return add_prior(totals, theta[:, 2], rules, rows)

    def log_likelihood(self, theta: Array) -> Array:
        """On the data's scale, without the prior."""
        samples, rules = self
        rows = np.arange(len(theta))
        totals = likelihood.derivatives(samples.values, samples.weights, rows, theta, rules.is_gev)
        return samples.restore_log_likelihood(totals[0])

    def origin(self) -> Array:
        """The GPD's standardised threshold."""
        return (self.rules.threshold - self.samples.centre) / self.samples.scale

    def tolerance(self) -> Array:
        """Of the search. It follows the weights, whose scale is the likelihood's."""
        return 1e-10 * np.abs(self.samples.weights[:, 0])

    def solve(self, start: Array, *, hold_shape: bool = False) -> Minimum:
        lowest, highest = self.rules.shape_range()
        xi = np.clip(start[:, 2], lowest, highest)
        bounds = shape_bounds(3, xi, xi) if hold_shape else shape_bounds(3, lowest, highest)
        start = self._feasible(start[:, 0] if self.rules.is_gev else self.origin(), start[:, 1], xi)
        tolerance = self.tolerance()
        prior = (self.rules.prior_a - 1, self.rules.prior_b - 1)
        limits = np.column_stack([bounds[0][:, 2], bounds[1][:, 2], *prior, tolerance])
        start = improved_start(*self.samples[:2], start, limits, self.rules.is_gev)
        return minimise(self.objective, start, *bounds, MAX_STEP, tolerance)

    def _feasible(self, mu: Array, log_sigma: Array, xi: Array) -> Array:
        below = mu - self.samples.values[:, 0]
        above = self.samples.values[:, -1] - mu
        needed = scale_to_cover(below, above, xi)
        return np.stack([mu, np.log(np.maximum(np.exp(log_sigma), needed)), xi], axis=1)
