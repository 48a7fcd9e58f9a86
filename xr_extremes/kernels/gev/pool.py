"""Sites pooled into regressions: their screening, their starts and their search."""

import functools
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev import lmoments, rough, ties
from xr_extremes.kernels.gev.problem import (
    MAX_STEP,
    RESTART_SHAPES,
    Rules,
    add_prior,
    scale_to_cover,
    shape_bounds,
)
from xr_extremes.kernels.gev.regression import Design, Regression
from xr_extremes.kernels.gev.samples import in_time_order, prepare
from xr_extremes.kernels.newton import Derivatives, Minimum, Objective, minimise
from xr_extremes.kernels.types import Array, Status

_FLOORS = 0.2 ** np.arange(20)
_MOST_NEGATIVE = 0.05  # The share of values under zero that the scale model passes over.


class Records(NamedTuple):
    """The sites' samples in time order, and what a start needs to know of each."""

    values: Array
    weights: Array
    n: Array  # 0 for a site that adds nothing.
    mean: Array
    spread: Array  # The second and third L-moments.
    asymmetry: Array
    varied: Array
    degenerate: Array  # Infinite, or constant as a dead gauge is; it adds nothing.

    @classmethod
    def of(cls, values: Array, weights: Array | None, censor: Array) -> "Records":
        """From (site, sample) values. NaN is missing, and a NaN `censor` is none."""
        samples = prepare(values, weights, censor, 1)
        values, weights = in_time_order(values, weights, censor)
        usable = samples.status == Status.OK
        total = np.abs(weights).sum(axis=1)
        mean = np.where(usable, samples.centre + samples.scale * samples.mean, values[:, 0])
        spread = np.where(usable, samples.scale, 0.0)
        # A site whose values are all censored is constant too, but that says something.
        constant = (samples.status == Status.DEGENERATE) & (samples.n >= 3)
        degenerate = constant & ~(weights < 0).any(axis=1)
        weights[degenerate] = 0.0
        n = np.where((total > 0) & ~degenerate, samples.n, 0)
        asymmetry = spread * samples.skewness
        return cls(values, weights, n, mean, spread, asymmetry, samples.varied, degenerate)


class Pool:
    """Row r pools the sites of the pairs whose `row` is r; those are in order."""

    def __init__(
        self, records: Records, row: Array, site: Array, share: Array, rules: Rules
    ) -> None:
        self.records = records
        self.row = row
        self.site = site
        self.share = share
        self.rules = rules
        self.count = len(rules.censor)
        self.scores: Array | None = None  # If set, each row's search leaves its scores here.
        self.starts = np.searchsorted(row, np.arange(self.count + 1))
        self.n = self._sum(records.n[site]).astype(np.int64)
        self._mass = share * np.abs(records.weights).sum(axis=1)[site]
        self.mass = self._sum(self._mass)
        self._ends = records.values.min(axis=1)[site], records.values.max(axis=1)[site]
        self.lowest = np.full(self.count, np.inf)
        self.highest = np.full(self.count, -np.inf)
        np.minimum.at(self.lowest, row, self._ends[0])
        np.maximum.at(self.highest, row, self._ends[1])

    def average(self, of_pairs: Array) -> Array:
        return self._sum(self._mass * of_pairs) / self.mass

    @property
    def fractions(self) -> Array:
        """Each pair's share of its row's weight."""
        return self._mass / self.mass[self.row]

    def screen(self, min_size: int) -> Array:
        """The statuses that are known before a search."""
        between = self.records.varied[self.site]
        for end in self._ends:
            between = between | ((end > self.lowest[self.row]) & (end < self.highest[self.row]))
        faults = {
            Status.NO_DATA: self.n == 0,
            Status.TOO_FEW: self.n < min_size,
            Status.DEGENERATE: ~(self.highest - self.lowest > 1e-14 * np.abs(self.lowest)),
            Status.NO_MAXIMUM: (self._sum(between) == 0) & self.rules.shape_is_free(),
        }
        return np.select(list(faults.values()), list(faults), Status.OK).astype(np.int8)

    def regression(self, features: Array, design: Design, timed: Array | None = None) -> Regression:
        records = self.records
        arrays = (records.values, records.weights, self.starts, self.site, self.share, features)
        units = (np.zeros(self.count), np.ones(self.count))
        fields = [*map(np.ascontiguousarray, arrays), *units, design, timed, self.rules.is_gev]
        return Regression._make(fields)

    def maximise(self, regression: Regression, rows: Array, penalty: Array) -> Minimum:
        """Search from the pooled L-moments, then from other shapes. Sets the regression's units."""
        best = self._attempt(regression, rows, penalty, None)
        for shape in RESTART_SHAPES:
            if not (failed := np.flatnonzero(~best.converged)).size:
                break
            retried = self._attempt(regression, rows[failed], penalty, shape)
            for whole, piece in zip(best, retried, strict=True):
                whole[failed] = piece
        return best

    def solve(
        self,
        regression: Regression,
        rows: Array,
        penalty: Array,
        start: Array,
        hold_shape: bool = False,
    ) -> Minimum:
        """Minimise with a ridge `penalty` on each coefficient, for each unit of weight."""
        rules = self.rules.take(rows)
        size = start.shape[1]
        objective = self.objective(regression, rows, penalty)
        if len(tied := regression.design.tied):
            matrix = ties.expansion(tied, size, (regression.centre / regression.scale)[rows])
            objective = ties.tied_objective(objective, tied, matrix)
            start = start * matrix.diagonal(axis1=1, axis2=2)
        limits = (start[:, -1], start[:, -1]) if hold_shape else rules.shape_range()
        max_step = np.where(penalty > 0, np.inf, np.take(MAX_STEP, regression.design.owner))
        tolerance = 1e-10 * self.mass[rows] / np.minimum(self.n[rows], 100)
        bounds = shape_bounds(size, *limits)
        if regression.is_steady and not len(tied):
            near_enough = rough.NEAR_ENOUGH * tolerance
            quick = self._rough_objective(regression, rows, penalty)
            first = minimise(quick, start, *bounds, max_step, near_enough, rough.MOST_STEPS)
            start = np.where(first.converged[:, None], first.theta, start)
        best = minimise(objective, start, *bounds, max_step, tolerance)
        best = ties.untied(best, tied, matrix) if len(tied) else best
        regular = best.converged & ~rules.ran_away(best.theta[:, -1])
        return best._replace(value=best.value + self.unit(regression, rows), converged=regular)

    def objective(self, regression: Regression, rows: Array, penalty: Array) -> Objective:
        """Minus the log-likelihood less its `unit`, with the ridge and the prior."""
        rules = self.rules.take(rows)
        unit = self.unit(regression, rows)

        def objective(active: Array, theta: Array) -> Derivatives:
            value, gradient, hessian = regression.derivatives(rows[active], theta, self.scores)
            totals = (value - unit[active], gradient, hessian)
            _add_ridge(totals, theta, self.mass[rows[active], None] * penalty)
            return add_prior(totals, theta[:, -1], rules, active)

        return objective

    def _rough_objective(self, regression: Regression, rows: Array, penalty: Array) -> Objective:
        """Its value is 0 wherever it is finite, so that every step inside the support is taken."""
        rules = self.rules.take(rows)

        def objective(active: Array, theta: Array) -> Derivatives:
            totals = regression.rough_derivatives(self._single, rows[active], theta)
            _add_ridge(totals, theta, self.mass[rows[active], None] * penalty)
            value, gradient, hessian = add_prior(totals, theta[:, -1], rules, active)
            return np.where(np.isfinite(value), 0.0, np.inf), gradient, hessian

        return objective

    def unit(self, regression: Regression, rows: Array) -> Array:
        """What the data's units add to minus the log-likelihood."""
        return np.log(regression.scale[rows]) * self._density_mass[rows]

    def _first_guess(self, design: Design, shape: float | None) -> tuple[Array, Array, Array]:
        """Each row's mu, sigma and xi from its pooled L-moments, or at a given shape."""
        rules = self.rules
        records = self.records
        site = self.site
        mean = self.average(records.mean[site])
        within = self.average(records.spread[site])
        # A second L-moment is about 0.55 standard deviations.
        spread = np.sqrt(within**2 + 0.3 * self.average((records.mean[site] - mean[self.row]) ** 2))
        spread = np.where(spread > 0, spread, self.highest - self.lowest)
        skewness = np.nan_to_num(self.average(records.asymmetry[site]) / within, nan=0.17)
        xi = rules.first_shape(skewness) if shape is None else np.clip(shape, *rules.shape_range())
        tame_xi = np.minimum(xi, 0.7)
        unit_mu, unit_log_sigma, _ = lmoments.theta_at_shape(np.zeros(self.count), tame_xi).T
        mu = mean + spread * unit_mu
        if design.log_mu:
            sign = -1 if design.negative_mu else 1
            mu = np.where(sign * mu > 0, mu, np.where(sign * mean > 0, mean, np.nan))
            if len(design.tied):  # A factor on values of both signs is no trend.
                negative = (sign * records.values < 0) * np.abs(records.weights)
                share = self._sum(self.share * negative.sum(axis=1)[site]) / self.mass
                mu = np.where(share > _MOST_NEGATIVE, np.nan, mu)
        sigma = spread * np.exp(unit_log_sigma)
        if not rules.is_gev:
            mu = rules.threshold
            sigma = (1 - tame_xi) * (mean - rules.threshold)
        needed = scale_to_cover(mu - self.lowest, self.highest - mu, xi)
        return mu, np.maximum(sigma, needed), xi

    def _attempt(
        self, regression: Regression, rows: Array, penalty: Array, shape: float | None
    ) -> Minimum:
        mu, sigma, xi = self._first_guess(regression.design, shape)
        regression.centre[rows] = mu[rows]
        regression.scale[rows] = sigma[rows]
        start = np.zeros((len(rows), len(penalty)))
        start[:, -1] = xi[rows]
        if shape is not None:
            # A site of tiny weight is a wall that Newton's steps stick to, so come at it by stages.
            least = np.ones(self.count)
            np.minimum.at(least, self.row, self.share)
            for floor in _FLOORS[least[rows].min() <= _FLOORS]:
                raised = regression._replace(share=np.maximum(self.share, floor))
                light = least[rows] <= floor
                staged = self.solve(raised, rows[light], penalty, start[light], floor == 1)
                start[light] = staged.theta
        return self.solve(regression, rows, penalty, start)

    @functools.cached_property
    def _single(self) -> rough.SinglePrecision:
        return rough.SinglePrecision.of(self.records.values, self.records.weights)

    @functools.cached_property
    def _density_mass(self) -> Array:
        return self._sum(self.share * np.maximum(self.records.weights, 0).sum(axis=1)[self.site])

    def _sum(self, of_pairs: Array) -> Array:
        return np.bincount(self.row, of_pairs, self.count)


def _add_ridge(totals: Derivatives, theta: Array, ridge: Array) -> None:
    if ridge.any():
        value, gradient, hessian = totals
        diagonal = range(theta.shape[1])
        value += 0.5 * (ridge * theta * theta).sum(axis=1)
        gradient += ridge * theta
        hessian[:, diagonal, diagonal] += ridge
