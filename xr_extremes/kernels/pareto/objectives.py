"""What each event adds to each objective. Higher is better, so the score is negated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.maxstable.multivariate import log_partial, log_probability
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.intensity import Field, Quadratic, Weights, by_pattern
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array

Objective = Callable[[Parameters], Array]
_PROFILES = 4096
_RULE_POWERS = ((12, 13), (30, 9), (math.inf, 7))  # Up to so many sites, 2^power points.


class Events(NamedTuple):
    """The events that a Pareto process is fitted to."""

    coordinates: Array
    y: Array  # (event, site): the log of the value over the threshold, NaN for gaps.
    risk: Risk
    exposure: float = math.nan  # How often one site passes the threshold, in the events' time.


def objective(method: str, model: Model, events: Events) -> Objective:
    """The method's function from parameters to each event's term."""
    if method == "gradient-score":
        return gradient_score(model, events, Weights.of(events.y, events.risk))
    builders: dict[str, Callable[[Model, Events], Objective]] = {
        "spectral": _spectral,
        "poisson": _poisson,
        "censored": censored,
    }
    return builders[method](model, events)


def gradient_score(model: Model, events: Events, weights: Weights) -> Objective:
    factorised = Factorised(model, events)

    def evaluate(p: Parameters) -> Array:
        quadratic, scale = factorised(p)
        return -quadratic.score(weights, scale)

    return evaluate


class Factorised:
    """Keeps the last few variograms' factors, since differences in the range need no new ones."""

    def __init__(self, model: Model, events: Events) -> None:
        self.model = model
        self.events = events
        self.reach = float(np.ptp(events.coordinates, axis=0).max())
        self.kept: dict[tuple[float, ...], Quadratic] = {}

    def __call__(self, p: Parameters) -> tuple[Quadratic, float]:
        unit, scale = self.rescaled(p)
        if (key := tuple(unit.values())) not in self.kept:
            self.kept = dict(list(self.kept.items())[-6:])
            self.kept[key] = Quadratic.of(self.field(unit), self.events.y)
        return self.kept[key], scale

    def rescaled(self, p: Parameters) -> tuple[Parameters, float]:
        """The parameters with a standard range, and the factor on their variogram."""
        scale = (self.reach / p["range"]) ** p["smoothness"]
        return {**p, "range": self.reach, "nugget": p.get("nugget", 0.0) / scale}, scale

    def field(self, unit: Parameters) -> Field:
        variogram = self.model.matrix(unit, self.events.coordinates)
        variogram /= 2
        return Field.of(variogram)


def _spectral(model: Model, events: Events) -> Objective:
    factorised = Factorised(model, events)

    def evaluate(p: Parameters) -> Array:
        quadratic, scale = factorised(p)
        return quadratic.log_intensity(events.y, scale)

    return evaluate


def _poisson(model: Model, events: Events) -> Objective:
    intensity = _spectral(model, events)
    exposure = exposures(events)
    return lambda p: intensity(p) + np.log(exposure.sum()) - exposure * measures(model, p, events)


def exposures(events: Events) -> Array:
    """Each event's share of the Poisson likelihood's exposure."""
    there = ~np.isnan(events.y)
    exposure = np.full(len(there), events.exposure / len(there))
    if events.risk.power == math.inf and events.risk.site is None:
        # All a site's exceedances are then in the events, which so carry their own exposure.
        exposure = (events.y > 0).sum(axis=1) / there.sum(axis=1)
    return exposure


def censored(model: Model, events: Events, power: int | None = None) -> Objective:
    """Its integrals take 2^power points, by default as many as the sites allow."""
    from scipy.spatial.distance import cdist

    apart = cdist(events.coordinates, events.coordinates)
    above = events.y > 0
    points = power or (11 if len(apart) <= 12 else 8)
    cases = []
    for rows, pattern in by_pattern(np.where(np.isnan(events.y), np.int8(-1), above)):
        over = np.flatnonzero(pattern == 1)
        under = np.flatnonzero(pattern == 0)
        # The tightest limits first make the rule accurate; an order from the map keeps it smooth.
        order = np.append(over, under[(1 / apart[np.ix_(under, over)]).sum(axis=1).argsort()[::-1]])
        y = np.maximum(events.y[np.ix_(rows, order)], 0)
        cases.append((rows, np.ix_(order, order), y, len(over)))

    def evaluate(p: Parameters) -> Array:
        matrix = model.matrix(p, events.coordinates)
        terms = -np.log(measures(model, p, events))
        for rows, among, y, count in cases:
            intensity = log_partial(model, p, matrix[among], y, tuple(range(count)), points)
            terms[rows] += intensity - y.sum(axis=1)
        return terms

    return evaluate


def measures(model: Model, p: Parameters, events: Events) -> Array:
    """For each event, the measure of the risk region at the sites that it has."""
    there = ~np.isnan(events.y)
    risk = events.risk
    if risk.is_linear:
        return there.sum(axis=1) * 1.0 if risk.site is None else np.ones(len(there))
    complete = _whole_measure(model, p, model.matrix(p, events.coordinates), risk)
    values = np.full(len(there), complete)
    if not there.all():
        # An integral for each pattern of gaps would cost a hundred times as much.
        sites = there.shape[1]
        simulator = Simulator(model, p, events.coordinates)
        profiles = simulator.profiles(_PROFILES // sites * sites, np.random.default_rng(0))
        by_site = np.ascontiguousarray(profiles.T)
        whole = risk(profiles).mean()
        for rows, present in by_pattern(there):
            values[rows] *= risk(by_site[present].T).mean() / whole
    return values


def _whole_measure(model: Model, p: Parameters, matrix: Array, risk: Risk) -> float:
    """The sum over sites of the chance that an event at one is largest, or least, there."""
    sites = len(matrix)
    total = 0.0
    power = next(power for most, power in _RULE_POWERS if sites <= most)
    for site in range(sites):
        order = np.argsort(np.arange(sites) != site, kind="stable")
        among = matrix[np.ix_(order, order)]
        if risk.power > 0:
            total += np.exp(log_partial(model, p, among, np.zeros((1, sites)), (0,), power))[0]
        else:
            covariance = (among[0, 1:, None] + among[0, 1:] - among[1:, 1:]) / 2
            total += np.exp(log_probability(-among[:1, 1:] / 2, covariance, np.inf, power))[0]
    return total
