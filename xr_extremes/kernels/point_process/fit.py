"""Maximum-likelihood fits of the point process, one cell a row, in the upper tail."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.fit import Estimates, fit_samples, inverse_information, status_of
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.gev.regression import MU, SIGMA, Design
from xr_extremes.kernels.gev.surface import to_data_scale
from xr_extremes.kernels.gev.trend import are_collinear, standardised_in_time
from xr_extremes.kernels.newton import inverse, minimise
from xr_extremes.kernels.point_process.likelihood import Likelihood, Points
from xr_extremes.kernels.types import Array, Status, has_parameters

# The starts that are tried in turn, as factors on the shape and the scale of the excesses' GPD.
# A shape of 0, or a wide enough scale, has every event and threshold within the support.
_STARTS = ((1.0, 1.0), (0.0, 1.0), (0.5, 3.0), (0.0, 20.0))


class Record(NamedTuple):
    """Each cell's events, and the time that it observed in each state."""

    values: Array  # (cell, event), with NaN at the end.
    state: Array  # Of each event.
    thresholds: Array  # (cell, state)
    years: Array  # (cell, state)
    features: Array  # (cell or 1, feature, state)

    def take(self, rows: Array) -> "Record":
        features = self.features[rows] if len(self.features) > 1 else self.features
        return Record._make([*(part[rows] for part in self[:-1]), features])

    def at_events(self, of_states: Array) -> Array:
        return np.take_along_axis(of_states, self.state, axis=1)

    def mean_threshold(self) -> Array:
        """Counted from the lowest, so that a constant one stays exactly what it was."""
        lowest = np.fmin.reduce(self.thresholds, axis=1)
        over = np.nan_to_num(self.thresholds - lowest[:, None])
        return lowest + (over * self.years).sum(axis=1) / self.years.sum(axis=1)


@np.errstate(all="ignore")
def fit_records(record: Record, design: Design, rules: Rules, min_size: int) -> Estimates:
    """The fit's parameters are the coefficients, in the design's order."""
    size = len(design.owner)
    excesses = record.values - record.at_events(record.thresholds)
    over_zero = rules._replace(threshold=np.zeros(len(excesses)))
    pareto = fit_samples(excesses, None, over_zero, False, max(min_size, size + 1))
    # Covariates may give a maximum to excesses that have none when they are taken as alike.
    status = np.where(pareto.status >= Status.NO_MAXIMUM, Status.OK, pareto.status)
    features, offset, stretch = standardised_in_time(record.features, record.years.shape[1])
    unknown = (~np.isfinite(record.features).all(axis=1) & (record.years > 0)).any(axis=1)
    status[(status == Status.OK) & (unknown | are_collinear(features, design))] = Status.DEGENERATE
    fit = Estimates.blank(pareto.n, status, size)
    record = record._replace(features=np.pad(features, ((0, 0), (1, 0), (0, 0)), constant_values=1))
    found = has_parameters(pareto.status)
    mean_excess = np.nancumsum(excesses, axis=1)[:, -1] / pareto.n
    scales = np.where(found, pareto.parameters[:, 1], mean_excess)
    shapes = np.where(found, pareto.parameters[:, 2], 0)
    rows = np.flatnonzero(status == Status.OK)
    for of_shape, of_scale in _STARTS:
        if not len(rows):
            break
        chosen = rules.take(rows)
        xi = np.clip(of_shape * shapes[rows], *chosen.shape_range())
        source = rows if len(offset) > 1 else 0 * rows
        start = (of_scale * scales[rows], xi)
        units = (offset[source], stretch[source])
        fit.put(rows, _search(record.take(rows), design, chosen, start, units))
        rows = rows[fit.status[rows] == Status.NO_MAXIMUM]
    return fit


def _search(
    record: Record,
    design: Design,
    rules: Rules,
    start: tuple[Array, Array],
    units: tuple[Array, Array],
) -> Estimates:
    """From the GEV that a GPD of the excesses implies, which without covariates is the answer."""
    gpd_scale, xi = start
    n = (~np.isnan(record.values)).sum(axis=1)
    log_rate = np.log(n / record.years.sum(axis=1))
    threshold = record.mean_threshold()
    mu = threshold + gpd_scale * growth(log_rate, xi)
    sigma = gpd_scale * np.exp(xi * log_rate)
    theta = np.zeros((len(n), len(design.owner)))
    theta[:, -1] = xi
    _follow_threshold(theta, record, design, (record.thresholds - threshold[:, None]).T / sigma)
    lower = np.full(theta.shape, -np.inf)
    upper = np.full(theta.shape, np.inf)
    lower[:, -1], upper[:, -1] = rules.shape_range()
    longest = np.select([design.owner == MU, design.owner == SIGMA], [np.inf, 1.0], 0.25)
    likelihood = _likelihood(record, design, mu, sigma, n)
    best = minimise(likelihood.derivatives, theta, lower, upper, longest)
    shift, matrix = to_data_scale(design, mu, sigma, *units)
    coefficients = shift + (matrix @ best.theta[:, :, None])[:, :, 0]
    covariance = matrix @ inverse_information(best.hessian, rules) @ matrix.transpose(0, 2, 1)
    xi = best.theta[:, -1]
    status = status_of(best.converged & ~rules.ran_away(xi), rules.at_bound(xi))
    if design.log_mu:
        status = np.where(mu > 0, status, Status.DEGENERATE)
    return Estimates(coefficients, covariance, -best.value - n * np.log(sigma), n, status)


def _follow_threshold(theta: Array, record: Record, design: Design, departure: Array) -> None:
    """Start the location's slopes where it moves with the threshold, as a temperature's does."""
    departure = np.ascontiguousarray(np.nan_to_num(departure.T))
    if not departure.any():
        return
    of_mu = np.flatnonzero(design.owner == MU)
    features = record.features[:, design.column[of_mu]]
    weighted = features * record.years[:, None]
    gram = weighted @ features.transpose(0, 2, 1)
    slopes = inverse(gram, np.ones(len(of_mu), bool)) @ (weighted @ departure[:, :, None])
    theta[:, of_mu] = np.nan_to_num(slopes[:, :, 0])


def _likelihood(record: Record, design: Design, mu: Array, sigma: Array, n: Array) -> Likelihood:
    def standard(values: Array) -> Array:
        return np.ascontiguousarray(np.nan_to_num((values - mu[:, None]) / sigma[:, None]))

    features = np.ascontiguousarray(record.features)
    of_events = np.ones((1, 1, record.values.shape[1]))
    if features.shape[1] > 1:
        of_events = np.take_along_axis(features, record.state[:, None], axis=2)
    events = Points(
        standard(record.values), np.ones(record.values.shape), np.ascontiguousarray(of_events), n
    )
    sizes = np.full(len(n), record.years.shape[1])
    states = Points(
        standard(record.thresholds), np.ascontiguousarray(-record.years), features, sizes
    )
    return Likelihood(events, states, design, sigma / mu)
