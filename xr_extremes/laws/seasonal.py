"""The annual maximum of a point process whose parameters change within the year. It is no GEV."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.kernels.gev.regression import MU, Design
from xr_extremes.kernels.point_process.year import Year
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, at_least_censor
from xr_extremes.laws.point_process import AnnualMaximum, Estimate, Pareto

DAY_WORDS = 23  # Of 16 bits, which single precision holds too: one bit for each day of the year.
CYCLE_VARIABLES = ("held", "cycle", "cycle_share", "cycle_day", "days_counted")
_LEAST_RISE = 0.5  # Two levels that are closer in their reduced variates do not tell a scale.
_VALUES_AT_A_TIME = 2**14  # Few enough to stay in the processor's cache.


def days_as_words(counted: Array) -> Array:
    """From (cell, day) flags."""
    padded = np.pad(counted, ((0, 0), (0, 16 * DAY_WORDS - counted.shape[1])))
    return (padded.reshape(len(counted), DAY_WORDS, 16) << np.arange(16)).sum(axis=2)


class SeasonalMaximum(AnnualMaximum):
    """All follows from the coefficients. A feature is what is `held`, plus its `cycle`."""

    title = "whole year"
    variables: ClassVar[tuple[str, ...]] = (
        *AnnualMaximum.variables,
        *("coefficients", *CYCLE_VARIABLES),
    )

    def __init__(self, design: Design) -> None:
        """The design is in the order of the coefficients' labels."""
        self.design = design

    def year(self, cells: Cells) -> Year:
        day = np.nan_to_num(cells["cycle_day"]).astype(int)
        words = np.nan_to_num(cells["days_counted"]).astype(int)
        counted = (np.take_along_axis(words, day // 16, axis=1) >> day % 16) & 1
        cycle = cells["cycle"].transpose(0, 2, 1)
        known = ~np.isnan(cycle).any(axis=1)
        shares = np.ascontiguousarray(np.nan_to_num(cells["cycle_share"]) * counted * known, float)
        with np.errstate(invalid="ignore"):
            shares /= shares.sum(axis=1, keepdims=True)
        features = np.ones((len(day), cycle.shape[1] + 1, day.shape[1]))
        features[:, 1:] = np.nan_to_num(cycle) + cells["held"][:, :, None]
        coefficients = cells["coefficients"] * self._signs(cells)
        if "mu" in cells:  # A fit is masked by its first parameter.
            coefficients = np.where(np.isnan(cells["mu"])[:, None], np.nan, coefficients)
        return Year.of(self.design, coefficients, features, shares)

    def nearest_gev(self, cells: Cells) -> Array:
        """The upper tail's (mu, sigma, xi) that has the year's own 2- and 100-year levels."""

        def matched(year: Year, _: Cells) -> Array:
            common, rare = distribution.reduced_at_period(np.array([[2.0], [100.0]]), np.ones(1))
            levels = [year.level(u.repeat(len(year.mu))) for u in (common, rare)]
            xi = year.shape(levels[1])[0]
            low = distribution.growth(common, xi)
            sigma = (levels[1] - levels[0]) / (distribution.growth(rare, xi) - low)
            return np.column_stack([levels[0] - sigma * low, sigma, xi])

        return self._in_batches(matched, cells)

    def level(self, cells: Cells, period: Array) -> Array:
        return cells["sign"] * self._each(Year.level, cells, self.reduced_at(cells, period))

    def period(self, cells: Cells, value: Array) -> Array:
        u = self._each(Year.reduced, cells, cells["sign"] * value)
        return distribution.period_at_reduced(u, cells["per_year"])

    @np.errstate(all="ignore")
    def to_frechet(self, cells: Cells, values: Array) -> Array:
        upper = at_least_censor(cells["sign"] * values, cells)
        return np.exp(self._each(Year.reduced, cells, upper))

    @np.errstate(all="ignore")
    def from_frechet(self, cells: Cells, values: Array) -> Array:
        return cells["sign"] * at_least_censor(self._each(Year.level, cells, np.log(values)), cells)

    def density(self, cells: Cells, values: Array) -> Array:
        return self._each(Year.density, cells, cells["sign"] * values)

    def delta_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        def limits(year: Year, cells: Cells, u: Array) -> Array:
            level, gradient = _with_gradient(year, u)
            variance = gradient[:, None] @ self._covariance(cells) @ gradient[:, :, None]
            return level[:, None] + normal_quantile(confidence) * np.sqrt(variance[:, 0]) * [-1, 1]

        return self._each_period(limits, cells, periods)

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        def limits(year: Year, cells: Cells, u: Array) -> Array:
            base = -np.log(cells["rate"].astype(float))
            rise = np.maximum(u - base, _LEAST_RISE)
            top = _with_gradient(year, base + rise)
            shape = Estimate(*year.shape(top.value))
            start = _with_gradient(year, base)
            pareto = Pareto.through(start, top, rise, shape, self._covariance(cells))
            ends = pareto.limits(cells, (u - base)[:, None], confidence)[:, 0]
            if not (short := u - base < _LEAST_RISE).any():
                return ends
            centre = pareto.threshold + pareto.sigma * distribution.growth(u - base, pareto.xi)
            return ends + np.where(short, year.level(u) - centre, 0)[:, None]

        return self._each_period(limits, cells, periods)

    def _signs(self, cells: Cells) -> Array:
        mirrored = (self.design.owner == MU) & (not self.design.log_mu)
        return np.where(mirrored, cells["sign"][:, None], 1.0)

    def _covariance(self, cells: Cells) -> Array:
        signs = self._signs(cells)
        return np.ascontiguousarray(cells["covariance"] * signs[:, :, None] * signs[:, None])

    def _each(self, method: Callable[[Year, Array], Array], cells: Cells, values: Array) -> Array:
        """`values` have the cells last."""
        sign = cells["sign"]
        shape = np.broadcast_shapes(np.shape(values), sign.shape)
        table = np.broadcast_to(values, shape).reshape(-1, sign.size).T.astype(float)
        cells = {name: each.reshape(-1, *each.shape[sign.ndim :]) for name, each in cells.items()}

        def applied(year: Year, part: Cells) -> Array:
            return np.stack([method(year, column) for column in part["<table>"].T], axis=1)

        return self._in_batches(applied, {**cells, "<table>": table}).T.reshape(shape)

    def _each_period(self, limits: Callable[..., Array], cells: Cells, periods: Array) -> Array:
        def applied(year: Year, part: Cells) -> Array:
            return np.stack([limits(year, part, u) for u in part["<table>"].T], axis=1)

        variates = self.reduced_at(cells, periods.T).T
        return self._in_batches(applied, {**cells, "<table>": variates})

    @np.errstate(all="ignore")
    def _in_batches(self, function: Callable[[Year, Cells], Any], cells: Cells) -> Array:
        """Each cell has a whole year of parameters, so few are held at a time."""
        count, parts = cells["cycle_share"].shape
        step = max(_VALUES_AT_A_TIME // parts, 1)
        results = []
        for start in range(0, count, step):
            part = {name: values[start : start + step] for name, values in cells.items()}
            results.append(function(self.year(part), part))
        return np.concatenate(results)


def _with_gradient(year: Year, u: Array) -> Estimate:
    level = year.level(u)
    return Estimate(level, year.level_gradient(level))
