"""Fits of one sample a row, with parameters that are linear in features of each value."""

import numpy as np

from xr_extremes.kernels.gev.fit import Estimates, inverse_information, status_of
from xr_extremes.kernels.gev.pool import Pool, Records
from xr_extremes.kernels.gev.problem import Rules, prior_penalty
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.surface import to_data_scale
from xr_extremes.kernels.sandwich import labels_of_rows, spread_of, sum_by_label
from xr_extremes.kernels.types import Array, Status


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
    """`features` are (row, feature, sample), or have one row for all.

    The fit's parameters are the coefficients, in the design's order. With `years`, the covariance
    is a sandwich.
    """
    records = Records.of(values, weights, rules.censor)
    rows = np.arange(len(values))
    timed, offset, stretch = standardised_in_time(features, records.values.shape[1])
    pool = Pool(records, rows, rows, np.ones(len(rows)), rules)
    status = pool.screen(min_size)
    gaps = ~np.isfinite(features).all(axis=1)
    unknown = (gaps & (records.weights[:, : values.shape[1]] != 0)).any(axis=1)
    unfit = (status == Status.OK) & (unknown | are_collinear(timed, design))
    status[records.degenerate | unfit] = Status.DEGENERATE
    fit = Estimates.blank(pool.n, status, len(design.owner))
    rows = np.flatnonzero(status == Status.OK)
    regression = pool.regression(np.ones((len(values), 1)), design, timed)
    best = pool.maximise(regression, rows, np.zeros(len(design.owner)))
    rules = rules.take(rows)
    covariance = inverse_information(best.hessian, rules)
    if years is not None:
        scores = sum_by_label(regression.scores(rows, best.theta), labels_of_rows(years, rows))
        covariance = spread_of(covariance @ scores)
    source = rows if len(offset) > 1 else 0 * rows
    units = regression.centre[rows], regression.scale[rows], offset[source], stretch[source]
    shift, matrix = to_data_scale(design, *units)
    xi = best.theta[:, -1]
    coefficients = shift + (matrix @ best.theta[:, :, None])[:, :, 0]
    log_likelihood = prior_penalty(xi, rules.prior_a, rules.prior_b)[0] - best.value
    covariance = matrix @ covariance @ matrix.transpose(0, 2, 1)
    status = status_of(best.converged, rules.at_bound(xi))
    fit.put(rows, Estimates(coefficients, covariance, log_likelihood, pool.n[rows], status))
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
