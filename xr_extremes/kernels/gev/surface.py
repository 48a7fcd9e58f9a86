"""One GEV regression over all sites: trend surfaces and penalised splines."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.departure import DOUBT, Departures, Pooled, departures, pooled_variance
from xr_extremes.kernels.gev.fit import inverse_information, status_of
from xr_extremes.kernels.gev.pool import Pool, Records
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.gev.regression import MU, SIGMA, Design, Regression
from xr_extremes.kernels.newton import Minimum
from xr_extremes.kernels.sandwich import spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status

_ROW = np.arange(1)
_SITES_AT_A_TIME = 500
_DOUBT_OF_SPLINES = 1.3  # Their smoothness is chosen to leave little beyond chance.
_PENALTIES = 10.0 ** np.arange(1, -8.1, -0.5)  # For each unit of weight, from flat to free.


class Surface(NamedTuple):
    coefficients: Array  # In the design's order, on the scale of the data and of the features.
    covariance: Array
    log_likelihood: float
    clic: float
    effective_parameters: float
    n: int
    status: int
    departure: Array  # The covariance of an ungauged place's location and log-scale about it.
    share: Array  # The part of that which is left at a gauge; 1 at a site with no data.


@np.errstate(all="ignore")
def fit_surface(
    records: Records,
    features: Array,
    splines: int,
    design: Design,
    rules: Rules,
    min_size: int,
    years: Array,
) -> Surface:
    """`features` lack the constant, and their last `splines` columns are penalised."""
    sites = np.flatnonzero((records.n > 0) & np.isfinite(features).all(axis=1))
    size = len(design.owner)
    plain = features.shape[1] - splines
    pool = Pool(records, np.zeros(len(sites), dtype=np.int64), sites, np.ones(len(sites)), rules)

    def failure(status: int) -> Surface:
        blank = np.full((size, size), np.nan)
        unknown = np.full((2, 2), np.nan), np.ones(len(features))
        return Surface(blank[0], blank, np.nan, np.nan, np.nan, pool.n[0], status, *unknown)

    if (status := pool.screen(min_size)[0]) != Status.OK:
        return failure(status)
    standard, offset, stretch = standardised(features[sites], plain)
    if is_collinear(standard, design, plain):
        return failure(Status.DEGENERATE)
    regression = pool.regression(standard, design)
    smooth = design.column > plain
    best = pool.maximise(regression, _ROW, smooth * _PENALTIES[0])
    if not best.converged[0]:
        return failure(Status.NO_MAXIMUM)
    best = _choose_smoothing(pool, regression, best, smooth, years)
    value, _, hessian = regression.derivatives(_ROW, best.theta)
    bread, meat = _sandwich_parts(regression, best, rules, years, min_size)
    units = regression.centre, regression.scale, offset[None], stretch[None]
    [shift], [matrix] = to_data_scale(design, *units)
    return Surface(
        shift + matrix @ best.theta[0],
        matrix @ bread @ meat @ bread @ matrix.T,
        -value[0],
        2 * value[0] + 2 * np.trace(bread @ meat),
        np.trace(bread @ hessian[0]),
        pool.n[0],
        status_of(best.converged, rules.at_bound(best.theta[:, -1]))[0],
        *_departure(pool, regression, best, hessian[0, 0, 0], years, splines),
    )


def _departure(
    pool: Pool,
    regression: Regression,
    best: Minimum,
    information: float,
    years: Array,
    splines: int,
) -> tuple[Array, Array]:
    """`information` is that on the intercept of mu. Each site's pull is as by least squares."""
    scores = sum_by_label(regression.scores(_ROW, best.theta), years)
    influence = inverse_information(best.hessian, pool.rules) @ scores
    pooled = Pooled(regression, _ROW, best.theta, influence, years)
    of_mu = np.flatnonzero(regression.design.owner == MU)
    design = regression.features[:, regression.design.column[of_mu]]
    weighted = design * (information * pool.fractions)[:, None]
    ridge = np.diagonal(best.hessian[0] - regression.derivatives(_ROW, best.theta)[2][0])[of_mu]
    pull = np.linalg.solve(design.T @ weighted + np.diag(np.maximum(ridge, 0)), design.T).T
    inflation = ((pull @ (weighted.T @ weighted)) * pull).sum(axis=1)
    share = np.maximum(1 - 2 * (pull * weighted).sum(axis=1) + inflation, 0)
    pairs = np.arange(len(share))
    parts = [
        departures(pooled, pool.records, pool.row[some], pool.site[some], regression.features[some])
        for some in np.array_split(pairs, len(pairs) // _SITES_AT_A_TIME + 1)
    ]
    evidence = Departures(*map(np.concatenate, zip(*parts, strict=True))).evidence(share)
    doubt = _DOUBT_OF_SPLINES if splines else DOUBT
    pooled_sites = pooled_variance(evidence, pool.row, pairs, np.ones(len(pairs)), 1, doubt)
    ungauged = 1 + inflation.mean()
    at_sites = np.ones(len(pool.records.n))
    at_sites[pool.site] = share.mean() / ungauged
    return pooled_sites.between_sites[0] * ungauged, at_sites


def standardised(features: Array, plain: int) -> tuple[Array, Array, Array]:
    """The constant and the centred features, of which the first `plain` are scaled too."""
    offset = features.mean(axis=0)
    stretch = features.std(axis=0)
    stretch[plain:] = 1.0
    stretch[stretch <= 1e-12 * np.abs(offset)] = np.inf
    standard = np.column_stack([np.ones(len(features)), (features - offset) / stretch])
    return standard, np.append(0.0, offset), np.append(1.0, stretch)


def is_collinear(standard: Array, design: Design, plain: int) -> bool:
    unpenalised = design.column <= plain
    groups = (design.column[(design.owner == owner) & unpenalised] for owner in range(3))
    return any(np.linalg.matrix_rank(standard[:, used], rtol=1e-7) < len(used) for used in groups)


def to_data_scale(
    design: Design, centre: Array, scale: Array, offset: Array, stretch: Array
) -> tuple[Array, Array]:
    """For each row, the shift and the matrix that undo the standardising of data and features."""
    size = len(design.owner)
    ones = np.ones(len(centre))
    shift = np.zeros((len(centre), size))
    matrix = np.zeros((len(centre), size, size))
    shift[:, MU] = np.log(np.abs(centre)) if design.log_mu else centre
    shift[:, SIGMA] = np.log(scale) if design.log_sigma else scale
    units = [scale / centre if design.log_mu else scale, ones if design.log_sigma else scale, ones]
    for j, (owner, column) in enumerate(zip(design.owner, design.column, strict=True)):
        matrix[:, j, j] = units[owner] / stretch[:, column]
        matrix[:, (0, 1, size - 1)[owner], j] -= matrix[:, j, j] * offset[:, column]
    return shift, matrix


def _sandwich_parts(
    regression: Regression, at: Minimum, rules: Rules, years: Array, min_years: int
) -> tuple[Array, Array]:
    scores = sum_by_label(regression.scores(_ROW, at.theta), years)
    return inverse_information(at.hessian, rules)[0], spread_of(scores, min_years)[0]


def _choose_smoothing(
    pool: Pool, regression: Regression, best: Minimum, smooth: Array, years: Array
) -> Minimum:
    """Loosen one parameter's penalty at a time, in two sweeps, while the criterion gains."""
    owner = regression.design.owner
    penalty = smooth * _PENALTIES[0]
    if not smooth.any():
        return best
    least = _criterion(pool, regression, best, years)
    for parameter in np.tile(np.unique(owner[smooth]), 2):
        latest = best
        trial = penalty.copy()
        for strength in _PENALTIES:
            trial[smooth & (owner == parameter)] = strength
            latest = pool.solve(regression, _ROW, trial, latest.theta)
            if not latest.converged[0]:
                break
            if (score := _criterion(pool, regression, latest, years)) < least - 1e-6:
                best = latest
                least = score
                penalty = trial.copy()
    return best


def _criterion(pool: Pool, regression: Regression, at: Minimum, years: Array) -> float:
    """Minus the log-likelihood, plus the larger of its optimisms: for new years and for new sites.

    The first guards against storms that many sites share, the second against each site's quirks.
    """
    bread, meat = _sandwich_parts(regression, at, pool.rules, years, 2)
    design = regression.design
    count = len(regression.site)
    rows = [regression.features[:, design.column] * (design.owner == owner) for owner in range(3)]
    each_alone = regression._replace(
        starts=np.arange(count + 1),
        centre=np.repeat(regression.centre, count),
        scale=np.repeat(regression.scale, count),
        design=Design.of([], design.log_mu, design.log_sigma),
    )
    predictors = np.stack([row @ at.theta[0] for row in rows], axis=1)
    value, gradient, hessian = each_alone.derivatives(np.arange(count), predictors)
    leverage = np.einsum("isp,jsp->sij", np.stack(rows) @ bread, np.stack(rows))
    # One Newton step towards the fit that lacks the site.
    move = np.linalg.solve(np.eye(3) - leverage @ hessian, leverage @ gradient[:, :, None])[:, :, 0]
    new_sites = (gradient * move).sum() + 0.5 * np.einsum("si,sij,sj->", move, hessian, move)
    return float(value.sum() + np.fmax(np.trace(bread @ meat), new_sites))
