"""The weighted-likelihood GEV fit at each of some targets."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.geometry import east_and_north
from xr_extremes.kernels.gev.blend import blend
from xr_extremes.kernels.gev.departure import Evidence, Pooled, Variance, departures
from xr_extremes.kernels.gev.fit import Estimates, inverse_information, status_of
from xr_extremes.kernels.gev.pool import Pool, Records
from xr_extremes.kernels.gev.problem import Rules, prior_penalty
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.surface import to_data_scale
from xr_extremes.kernels.gev.trend import standardised_in_time
from xr_extremes.kernels.neighbors import Neighbors, kernel_weights
from xr_extremes.kernels.newton import Minimum, inverse
from xr_extremes.kernels.sandwich import influence_given_shape, spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

# It holds the slopes that collinear or too few neighbours leave open at 0, and moves no others.
_RIDGE = 1e-8
_MOST_INFLATION = 4.0
_SAME_PLACE = 0.005  # Of the window's radius.


class Location(NamedTuple):
    """Where some sites or targets are, and their covariates there."""

    position: Array
    covariates: Array


class LocalModel(NamedTuple):
    """Features 1 and 2 are the offsets east and north, and the covariates follow."""

    design: Design
    kernel: str
    min_size: int
    years: Array


class LocalFit(NamedTuple):
    estimates: Estimates
    leveraged: Array  # Whether the neighbours reach the target only by extrapolation.
    years: Array  # Those in which any neighbour has a value.
    share: Array  # How much of the variance between sites is in the error at the target.
    evidence: Evidence | None  # Of the gauge at each target.
    departure: Array | None  # Its covariance, after a blend.
    shape_error: Array  # What a blend's move of the shape may be wrong by.


class Extras(NamedTuple):
    """What only some fits have."""

    on_shape: Array | None = None  # Each year's pull on a shape that is fixed because it is common.
    in_time: Array | None = None  # Features. The parameters are then intercepts and their slopes.
    gauges: Records | None = None  # The targets' own records, to set against the fit.
    blended: Variance | None = None  # That of the sites' departures, to blend them in.


@np.errstate(all="ignore")
def fit_targets(
    records: Records,
    sites: Location,
    targets: Location,
    near: Neighbors,
    rules: Rules,
    model: LocalModel,
    extras: Extras,
) -> LocalFit:
    pool, closeness = _pool(records, sites, targets, near, rules, model.kernel)
    offsets = sites.position[pool.site] - targets.position[pool.row]
    features = _features(pool, offsets, sites, targets)
    design = model.design
    in_space = (design.column > 0) & (design.column < features.shape[1])
    fit = Estimates.blank(pool.n, pool.screen(model.min_size), int((~in_space).sum()))
    timed = None
    if extras.in_time is not None:
        timed, offset, stretch = standardised_in_time(extras.in_time[None], records.values.shape[1])
        lacking = _lacks_features(pool, extras.in_time)
        fit.status[(fit.status == Status.OK) & lacking] = Status.DEGENERATE
    rows = np.flatnonzero(fit.status == Status.OK)
    regression = pool.regression(features, design, timed)
    penalty = _RIDGE * in_space
    pool.scores = regression.blank_scores() if regression.is_steady else None
    best = pool.maximise(regression, rows, penalty)
    rules = rules.take(rows)
    scores = regression.scores(rows, best.theta) if pool.scores is None else pool.scores[rows]
    scores = sum_by_label(scores, model.years)
    if extras.on_shape is None:
        influence = inverse_information(best.hessian, rules) @ scores
    else:
        influence = influence_given_shape(best.hessian, scores, extras.on_shape[rows])
    pool.scores = None
    pooled = Pooled(regression, rows, best.theta, influence, model.years)
    inflation, share = _leverage(pool, features, design, closeness)
    evidence = extras.gauges and _evidence(pooled, extras.gauges, share, best.converged)
    departure = None
    if extras.blended is not None:
        variance = Variance(*(part[rows] for part in extras.blended))
        departure = np.full((pool.count, 2, 2), np.nan)
        pooled, departure[rows] = blend(pooled, pool, offsets, near.radius[rows], variance)
    parameters, slopes = regression.intercepts(rows, pooled.theta)
    # A scale that is linear can be extrapolated to below 0.
    valid = best.converged & (parameters[:, 1] > 0)
    status = status_of(valid, rules.at_bound(pooled.theta[:, -1]))
    if timed is None:
        influence = pooled.influence[:, ~in_space] * slopes[:, :, None]
    else:
        units = regression.centre[rows], regression.scale[rows]
        timed_design = design_in_time(design, features.shape[1])
        shift, matrix = to_data_scale(timed_design, *units, offset, stretch)
        parameters = shift + (matrix @ pooled.theta[:, ~in_space, None])[:, :, 0]
        influence = matrix @ pooled.influence[:, ~in_space]
    log_likelihood = _log_likelihood(best, penalty, pool.mass[rows], rules)
    covariance = spread_of(influence, model.min_size)
    fit.put(rows, Estimates(parameters, covariance, log_likelihood, pool.n[rows], status))
    years = np.zeros(pool.count, np.int32)
    years[rows] = scores.any(axis=1).sum(axis=1)
    shape_error = np.full(pool.count, np.nan)
    shape_error[rows] = np.abs(pooled.theta[:, -1] - best.theta[:, -1]) / 2
    leveraged = inflation > _MOST_INFLATION
    return LocalFit(fit, leveraged, years, share, evidence, departure, shape_error)


def _evidence(pooled: Pooled, gauges: Records, share: Array, converged: Array) -> Evidence:
    rows = pooled.rows
    at_target = np.zeros((len(rows), pooled.regression.features.shape[1]))
    at_target[:, 0] = 1
    shifts = departures(pooled, gauges, np.arange(len(rows)), rows, at_target)
    parts = shifts.evidence(share[rows] * converged)
    evidence = Evidence(*(np.zeros((len(share), *part.shape[1:])) for part in parts))
    for whole, part in zip(evidence, parts, strict=True):
        whole[rows] = part
    return evidence


def design_in_time(design: Design, in_space: int) -> Design:
    """The intercepts, and the coefficients of the features that follow the first `in_space`."""
    kept = (design.column == 0) | (design.column >= in_space)
    column = np.maximum(design.column[kept] - in_space + 1, 0)
    return design._replace(owner=design.owner[kept], column=column, tied=design.tied[:0])


def _pool(
    records: Records, sites: Location, targets: Location, near: Neighbors, rules: Rules, kernel: str
) -> tuple[Pool, Array]:
    """Each target's neighbours, without the sites and targets that lack data or covariates.

    Also how far each pair's site may be taken for the target itself, from 0 to 1.
    """
    usable = (records.n > 0) & np.isfinite(sites.covariates).all(axis=1)
    near = near.only(~np.isnan(targets.covariates.sum(axis=1)))
    pairs = usable[near.site]
    shares = kernel_weights(kernel, near)[pairs]
    row = near.target[pairs]
    closeness = np.exp(-near.distance[pairs] / (_SAME_PLACE * near.radius[row] + 1e-300))
    return Pool(records, row, near.site[pairs], shares, rules), closeness


def _lacks_features(pool: Pool, in_time: Array) -> Array:
    """Which targets pool a value from a time whose features are unknown."""
    gaps = ~np.isfinite(in_time).all(axis=0)
    unknown = (pool.records.weights[:, : in_time.shape[1]] != 0) @ gaps
    return pool.average(unknown[pool.site]) > 0


def _log_likelihood(best: Minimum, penalty: Array, mass: Array, rules: Rules) -> Array:
    """Without the ridge and the prior that the search added."""
    ridge = 0.5 * mass * (penalty * best.theta**2).sum(axis=1)
    return ridge + prior_penalty(best.theta[:, -1], rules.prior_a, rules.prior_b)[0] - best.value


def _leverage(pool: Pool, features: Array, design: Design, closeness: Array) -> tuple[Array, Array]:
    """The variances of a least-squares value at each target and of its error, over one site's."""
    features = features[:, np.unique(design.column[design.column < features.shape[1]])]
    size = features.shape[1]
    gram = np.array([[pool.average(one * two) for two in features.T] for one in features.T])
    gram = gram.transpose(2, 0, 1) + np.diag(_RIDGE * (np.arange(size) > 0))
    pull = (inverse(gram, np.ones(size, dtype=bool))[pool.row, 0] * features).sum(axis=1)
    inflation = pool.average(pull * pull * pool.fractions)
    of_gauge = np.zeros(pool.count)
    np.fmax.at(of_gauge, pool.row, pull * pool.fractions * closeness)
    return inflation, np.maximum(1 - 2 * of_gauge + inflation, 0)


def _features(pool: Pool, offset: Array, sites: Location, targets: Location) -> Array:
    """Each pair's (site - target), over its size among the target's neighbours."""
    plane = np.einsum("pij,pj->pi", east_and_north(targets.position)[pool.row], offset)
    groups = [(plane, np.abs(targets.position).max(axis=1))]
    for of_sites, of_targets in zip(sites.covariates.T, targets.covariates.T, strict=True):
        groups.append(((of_sites[pool.site] - of_targets[pool.row])[:, None], np.abs(of_targets)))
    features = [np.ones((len(offset), 1))]
    for difference, magnitude in groups:
        size = np.sqrt(pool.average((difference * difference).sum(axis=1)))
        per_size = np.where(size > 1e-11 * magnitude, 1 / size, 0.0)
        features.append(difference * per_size[pool.row, None])
    return np.concatenate(features, axis=1)
