"""The weighted-likelihood GEV fit at each of some targets."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.geometry import east_and_north
from xr_extremes.kernels.gev.fit import Fit, inverse_information, status_of
from xr_extremes.kernels.gev.pool import Pool, Records
from xr_extremes.kernels.gev.problem import Rules, prior_penalty
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.neighbors import Neighbors, kernel_weights
from xr_extremes.kernels.sandwich import influence_given_shape, spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

# It holds the slopes that collinear or too few neighbours leave open at 0, and moves no others.
_RIDGE = 1e-8
_INTERCEPTS = [0, 1, -1]


class Location(NamedTuple):
    position: Array
    covariates: Array


class LocalModel(NamedTuple):
    """Features 1 and 2 are the offsets east and north, and the covariates follow."""

    design: Design
    kernel: str
    min_size: int
    years: Array


def fit_targets(
    records: Records,
    sites: Location,
    targets: Location,
    near: Neighbors,
    rules: Rules,
    model: LocalModel,
    on_shape: Array | None,
) -> Fit:
    """`on_shape` is each year's pull on a shape that `rules` fix because it is common."""
    usable = (records.n > 0) & np.isfinite(sites.covariates).all(axis=1)
    near = near.only(~np.isnan(targets.covariates.sum(axis=1)))
    pairs = usable[near.site]
    with np.errstate(all="ignore"):
        pool = Pool(
            records,
            near.target[pairs],
            near.site[pairs],
            kernel_weights(model.kernel, near)[pairs],
            rules,
        )
        fit = Fit.blank(pool.n, pool.screen(model.min_size))
        rows = np.flatnonzero(fit.status == Status.OK)
        regression = pool.regression(_features(pool, sites, targets), model.design)
        penalty = np.where(model.design.column > 0, _RIDGE, 0.0)
        best, rules = pool.maximise(regression, rows, penalty), rules.take(rows)
        scores = sum_by_label(regression.scores(rows, best.theta), model.years)
        if on_shape is None:
            influence = inverse_information(best.hessian, rules)[:, _INTERCEPTS] @ scores
        else:
            influence = influence_given_shape(best.hessian, scores, on_shape[rows])[:, _INTERCEPTS]
        parameters, slopes = regression.intercepts(rows, best.theta)
        covariance = spread_of(influence * slopes[:, :, None], model.min_size)
        xi = best.theta[:, -1]
        ridge = 0.5 * pool.mass[rows] * (penalty * best.theta**2).sum(axis=1)
        log_likelihood = ridge + prior_penalty(xi, rules.prior_a, rules.prior_b)[0] - best.value
        # A scale that is linear can be extrapolated to below 0.
        status = status_of(best.converged & (parameters[:, 1] > 0), rules.at_bound(xi))
        fit.put(rows, Fit(parameters, covariance, log_likelihood, pool.n[rows], status))
    return fit


def _features(pool: Pool, sites: Location, targets: Location) -> Array:
    """Each pair's (site - target), over its size among the target's neighbours."""
    offset = sites.position[pool.site] - targets.position[pool.row]
    plane = np.einsum("pij,pj->pi", east_and_north(targets.position)[pool.row], offset)
    groups = [(plane, np.abs(targets.position).max(axis=1))]
    for of_sites, of_targets in zip(sites.covariates.T, targets.covariates.T, strict=True):
        groups.append(((of_sites[pool.site] - of_targets[pool.row])[:, None], np.abs(of_targets)))
    features = [np.ones((len(offset), 1))]
    for difference, magnitude in groups:
        size = np.sqrt(pool.average((difference * difference).sum(axis=1)))
        features.append(
            difference * np.where(size > 1e-11 * magnitude, 1 / size, 0.0)[pool.row, None]
        )
    return np.concatenate(features, axis=1)
