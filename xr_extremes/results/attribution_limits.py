"""The limits of a probability ratio and of a change in intensity."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.regression import MU
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law
from xr_extremes.results.climates import Climate, Climates
from xr_extremes.results.trend_sample import TrendModel, Uncertainty

_SHAPE_PULL = 1.5  # On the log-likelihood for each unit of the shape; set by simulation.
# A year's score for a slope has a kurtosis near 9, so a sum of squares of four is as steady as one
# normal square.
_YEARS_PER_DEGREE = 4
_NEAR_THE_END = 1e-6  # Of a bounded tail, in its distance from mu.


class Event(NamedTuple):
    """Of each cell, in the upper tail: its value, or else its factual reduced variate."""

    law: Law
    value: Array | None
    variate: Array | None
    rate: Array  # Blocks or events a year.

    def factual(self, rows: Array, now: Climate) -> Array:
        if self.value is not None:
            return self.value[rows]
        assert self.variate is not None
        return self.law.quantile(self.variate[rows] + now.log_rate, now.parameters)

    def counterfactual(self, rows: Array, now: Climate, then: Climate) -> Array:
        return as_rare(self.factual(rows, now), now.parameters, then.parameters)

    def change(self, rows: Array, now: Climate, then: Climate) -> Array:
        return self.factual(rows, now) - self.counterfactual(rows, now, then)

    def share(self, rows: Array, now: Climate, then: Climate) -> Array:
        """The change as an angle, which passes smoothly through a counterfactual value of 0."""
        value = self.factual(rows, now)
        before = self.counterfactual(rows, now, then)
        return np.arctan2(np.abs(value), np.sign(value) * before)

    def ratio(self, rows: Array, now: Climate, then: Climate) -> Array:
        """Past the end of both tails it is 0 or infinite, by which end is nearer."""
        value = self.factual(rows, now)
        logs = [self._log_chance(rows, value, each) for each in (now, then)]
        beyond = np.exp(np.inf * self.rising_ratio(rows, now, then))
        return np.where(np.isneginf(logs).all(axis=0), beyond, np.exp(logs[0] - logs[1]))

    def rising_ratio(self, rows: Array, now: Climate, then: Climate) -> Array:
        """The ratio's log, carried on past the end of a tail, so that a search has a slope."""
        value = self.factual(rows, now)
        return self._rising_chance(rows, value, now) - self._rising_chance(rows, value, then)

    def rarer_chance(self, rows: Array, now: Climate, then: Climate) -> Array:
        """Where this is greatest, the ratio is finite if it is anywhere."""
        value = self.factual(rows, now)
        return np.minimum(*(self._rising_chance(rows, value, each) for each in (now, then)))

    def _rising_chance(self, rows: Array, value: Array, climate: Climate) -> Array:
        mu, sigma, xi = climate.parameters.T
        last = np.where(xi < 0, mu + sigma * (_NEAR_THE_END - 1) / xi, np.inf)
        past = np.maximum(value - last, 0) / (sigma * _NEAR_THE_END)
        return self._log_chance(rows, np.minimum(value, last), climate) - past

    def _log_chance(self, rows: Array, value: Array, climate: Climate) -> Array:
        u = self.law.reduced(value, climate.parameters)
        log_mean = np.log(self.rate[rows]) + climate.log_rate - u
        return np.where(log_mean < -40, log_mean, np.log(-np.expm1(-np.exp(log_mean))))


def as_rare(value: Array, source: Array, target: Array) -> Array:
    """The value that is as rare under the `target` parameters, which lie along the last axis."""
    mu, sigma, xi = np.moveaxis(source, -1, 0)
    new_mu, new_sigma, new_xi = np.moveaxis(target, -1, 0)
    standard = (value - mu) / sigma
    with np.errstate(all="ignore"):
        variate = np.where(xi == 0, standard, np.log1p(np.maximum(xi * standard, -1)) / xi)
    return new_mu + new_sigma * np.where(xi == new_xi, standard, growth(variate, new_xi))


@np.errstate(all="ignore")
def attribution_limits(model: TrendModel, confidence: float, cells: Cells) -> dict[str, Array]:
    """Of the upper tail, as (cell, 2), and the "mismatch" of data that were not fitted."""
    sign = cells["sign"]
    mismatch = np.zeros(len(sign), bool)
    if "covariance" in cells:
        uncertainty = Uncertainty.of_covariance(model, _height_of_errors(confidence, cells), cells)
    else:
        solved, same = model.solved(cells)
        pull = _against_bias(model, sign)
        height = _height_of_likelihood(
            confidence, cells["n"] - pull[1], solved.free_coefficients - pull[1]
        )
        uncertainty = Uncertainty.of_likelihood(solved, same, height, cells)
        uncertainty = uncertainty._replace(region=uncertainty.region.tilted(pull))
        mismatch = ~same & ~np.isnan(cells["log_likelihood"] + cells["coefficients"][:, 0])
    rate = cells["rate" if model.law.over_threshold else "per_year"]
    if "period" in cells:
        event = Event(model.law, None, model.law.reduced_at(cells, cells["period"]), rate)
    else:
        event = Event(model.law, sign * cells["value"], None, rate)
    climates = Climates(model, uncertainty, cells, cells["factual"], cells["counterfactual"])
    of_change = climates.extremes(event.change)
    likeliest = climates.greatest(event.rarer_chance)
    of_ratio = climates.extremes(event.rising_ratio, *of_change, likeliest)
    angles = climates.limits(event.share, climates.extremes(event.share))
    return {
        "intensity_change": climates.limits(event.change, of_change),
        "intensity_change_percent": np.where(
            angles < np.pi / 2, 100 * (np.tan(angles) - 1), np.inf
        ),
        "probability_ratio": climates.limits(event.ratio, of_ratio),
        "mismatch": mismatch,
    }


def _against_bias(model: TrendModel, sign: Array) -> Array:
    """A short record's scale and shape come out too low, and so its bounded tail ends too soon.

    The scale's pull is that of restricted likelihood: one for each coefficient of the location.
    """
    design = model.design(sign)
    pull = np.zeros(len(design.owner))
    pull[1] = 0 if model.law.over_threshold else np.count_nonzero(design.owner == MU)
    pull[-1] = _SHAPE_PULL
    return pull


def _height_of_likelihood(confidence: float, n: Array, coefficients: Array) -> Array:
    """Half the deviance's quantile. It is exact for a slope of normal values, unlike chi-square."""
    from scipy.special import stdtrit

    degrees = np.maximum(n - coefficients + 1.0, 1)
    return n / 2 * np.log1p(stdtrit(degrees, (1 + confidence) / 2) ** 2 / degrees)


def _height_of_errors(confidence: float, cells: Cells) -> Array:
    """A covariance from few years is itself in error."""
    from scipy.special import stdtrit

    years = cells.get("sandwich_years", cells["n"]).astype(float)
    degrees = np.maximum(years - cells["covariance"].shape[1], 1)
    steady = np.maximum(degrees / _YEARS_PER_DEGREE, 1)
    return stdtrit(steady, (1 + confidence) / 2) ** 2 / 2 * years / degrees
