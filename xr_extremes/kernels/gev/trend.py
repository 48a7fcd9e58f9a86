"""Fits of one sample a row, with parameters that are linear in features of each value."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.confidence_region import ConfidenceRegion
from xr_extremes.kernels.gev import ties
from xr_extremes.kernels.gev.fit import Estimates, inverse_information, status_of
from xr_extremes.kernels.gev.pool import Pool, Records
from xr_extremes.kernels.gev.problem import Rules, prior_penalty, shape_bounds
from xr_extremes.kernels.gev.regression import Design, Regression
from xr_extremes.kernels.gev.surface import to_data_scale
from xr_extremes.kernels.newton import Derivatives, Minimum
from xr_extremes.kernels.sandwich import labels_of_rows, spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status


class Solved(NamedTuple):
    """The search of the `rows` that could be searched. `status` is of all."""

    pool: Pool
    regression: Regression
    status: Array
    rows: Array
    best: Minimum
    shift: Array  # With the matrix, from its coefficients to those on the data's scale.
    matrix: Array

    @property
    def log_likelihood(self) -> Array:
        rules = self.pool.rules.take(self.rows)
        prior = prior_penalty(self.best.theta[:, -1], rules.prior_a, rules.prior_b)[0]
        return prior - self.best.value

    @property
    def free_coefficients(self) -> Array:
        design = self.regression.design
        rules = self.pool.rules
        return len(design.owner) - len(design.tied) - (not rules.is_gev) - ~rules.shape_is_free()

    def confidence_region(self, height: Array, inflation: Array) -> tuple[ConfidenceRegion, Array]:
        """Of the likelihood over its `inflation`, and the `matrix` for that region's points."""
        pool, regression, _, rows, best, _, matrix = self
        size = best.theta.shape[1]
        tied = regression.design.tied
        expansion = ties.expansion(tied, size, (regression.centre / regression.scale)[rows])
        objective = pool.objective(regression, rows, np.zeros(size))
        objective = ties.tied_objective(objective, tied, expansion) if len(tied) else objective
        centre = best.theta * expansion.diagonal(axis1=1, axis2=2)
        least = objective(np.arange(len(rows)), centre)[0]

        def above_least(active: Array, theta: Array) -> Derivatives:
            value, gradient, hessian = objective(active, theta)
            share = 1 / inflation[active]
            gradient *= share[:, None]
            return (value - least[active]) * share, gradient, hessian * share[:, None, None]

        lower, upper = shape_bounds(size, *pool.rules.take(rows).shape_range())
        if not regression.is_gev:  # The location is the threshold.
            lower[:, 0] = upper[:, 0] = centre[:, 0]
        return ConfidenceRegion(above_least, centre, height, lower, upper), matrix @ expansion


@np.errstate(all="ignore")
def solve_trends(
    values: Array,
    weights: Array | None,
    features: Array,
    design: Design,
    rules: Rules,
    min_size: int,
) -> Solved:
    """`features` are (row, feature, sample), or have one row for all."""
    records = Records.of(values, weights, rules.censor)
    rows = np.arange(len(values))
    timed, offset, stretch = standardised_in_time(features, records.values.shape[1])
    pool = Pool(records, rows, rows, np.ones(len(rows)), rules)
    status = pool.screen(min_size)
    gaps = ~np.isfinite(features).all(axis=1)
    unknown = (gaps & (records.weights[:, : values.shape[1]] != 0)).any(axis=1)
    unfit = (status == Status.OK) & (unknown | are_collinear(timed, design))
    status[records.degenerate | unfit] = Status.DEGENERATE
    rows = np.flatnonzero(status == Status.OK)
    regression = pool.regression(np.ones((len(values), 1)), design, timed)
    best = pool.maximise(regression, rows, np.zeros(len(design.owner)))
    source = rows if len(offset) > 1 else 0 * rows
    units = regression.centre[rows], regression.scale[rows], offset[source], stretch[source]
    return Solved(pool, regression, status, rows, best, *to_data_scale(design, *units))


@np.errstate(all="ignore")
def fit_trends(
    values: Array,
    weights: Array | None,
    features: Array,
    design: Design,
    rules: Rules,
    min_size: int,
    years: Array | None,
) -> Estimates:
    """The fit's parameters are the coefficients, in the design's order.

    With `years`, the covariance is a sandwich.
    """
    solved = solve_trends(values, weights, features, design, rules, min_size)
    pool, regression, status, rows, best, shift, matrix = solved
    fit = Estimates.blank(pool.n, status, len(design.owner))
    rules = rules.take(rows)
    covariance = inverse_information(best.hessian, rules)
    if years is not None:
        scores = sum_by_label(regression.scores(rows, best.theta), labels_of_rows(years, rows))
        covariance = spread_of(covariance @ scores)
    coefficients = shift + (matrix @ best.theta[:, :, None])[:, :, 0]
    covariance = matrix @ covariance @ matrix.transpose(0, 2, 1)
    status = status_of(best.converged, rules.at_bound(best.theta[:, -1]))
    fit.put(rows, Estimates(coefficients, covariance, solved.log_likelihood, pool.n[rows], status))
    return fit


def fit_normal(values: Array, rules: Rules, min_size: int, years: Array | None) -> Estimates:
    """Without covariates, so that its parameters are mu, sigma and a xi of 0."""
    design = Design.of([], False, True)._replace(normal=True)
    fit = fit_trends(
        values, None, np.empty((1, 0, values.shape[1])), design, rules, min_size, years
    )
    fit.parameters[:, 1] = sigma = np.exp(fit.parameters[:, 1])
    fit.covariance[:, 1] *= sigma[:, None]
    fit.covariance[:, :, 1] *= sigma[:, None]
    return fit


def standardised_in_time(features: Array, length: int) -> tuple[Array, Array, Array]:
    """The features padded to `length`, 0 where unknown; offsets and stretches of (1, *them)."""
    known = np.isfinite(features)
    count = known.sum(axis=2)
    # Sums in order, whose rounding does not depend on the padding.
    offset = np.where(known, features, 0.0).cumsum(axis=2)[:, :, -1] / count
    centred = np.where(known, features - offset[:, :, None], 0.0)
    stretch = np.sqrt((centred * centred).cumsum(axis=2)[:, :, -1] / count)
    stretch = np.where(stretch > 1e-12 * np.abs(offset), stretch, np.inf)
    timed = np.zeros((*features.shape[:2], length))
    timed[:, :, : features.shape[2]] = centred / stretch[:, :, None]
    first = ((0, 0), (1, 0))
    return timed, np.pad(offset, first), np.pad(stretch, first, constant_values=1)


def are_collinear(timed: Array, design: Design) -> Array:
    gram = timed @ timed.transpose(0, 2, 1)
    collinear = np.zeros(len(timed), dtype=bool)
    for owner in range(3):
        if (used := design.column[(design.owner == owner) & (design.column > 0)] - 1).size:
            spread = np.linalg.eigvalsh(gram[:, used[:, None], used])
            collinear |= spread[:, 0] <= 1e-12 * spread[:, -1]
    return collinear
