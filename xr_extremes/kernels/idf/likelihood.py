"""Minus the log-likelihood of all durations, as if they were independent, with its derivatives.

The search runs in coordinates in which its valleys are nearly straight and its bounds are a box.
They stand in the coefficients' places: log mut, log sigma0, xi, log(1 + theta/shortest duration),
eta, the scale's own exponent eta + eta2, and tau.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.elementary import exp, log
from xr_extremes.kernels.gev.likelihood import sample_sums, terms
from xr_extremes.kernels.idf.curve import COEFFICIENTS, ETA, ETA2, MUT, SIGMA0, TAU, THETA, XI
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array

SIZE = len(COEFFICIENTS)


class Intensities(NamedTuple):
    """Each cell's, in a unit of its own."""

    values: Array  # (cell, duration, block), with a duration's mean in place of a missing value.
    weights: Array  # 1, or 0 for a missing value.
    counts: Array  # (cell, duration)
    hours: Array  # In rising order.


def derivatives(data: Intensities, own_exponent: bool, rows: Array, points: Array) -> Derivatives:
    """Evaluate the cells `rows`. Without its `own_exponent`, the scale shares eta."""
    totals = np.zeros(len(rows)), np.zeros((len(rows), SIZE)), np.zeros((len(rows), SIZE, SIZE))
    exponent = ETA2 if own_exponent else ETA
    _derivatives(data, rows, np.ascontiguousarray(points), exponent, np.zeros((4, SIZE)), totals)
    return totals


def block_scores(data: Intensities, own_exponent: bool, points: Array) -> Array:
    """The gradient that each block adds with all its durations, as (cell, coordinate, block)."""
    blocks = data.values.shape[2]
    scores = np.zeros((len(points), SIZE, blocks))
    work = np.zeros((4, SIZE)), np.empty((3, blocks))
    _scores(data, np.ascontiguousarray(points), ETA2 if own_exponent else ETA, *work, scores)
    return scores


@inlined
def _at_duration(
    point: Array, hours: float, shortest: float, exponent: int, slopes: Array
) -> tuple[float, float, float, float, float]:
    """mu, log sigma, the decaying part of mu, that of sigma as a share, and log(d + theta)'s slope.

    `slopes` gets the gradients of mu, of log sigma, and of the logs of the two decaying parts.
    """
    stretched = shortest * exp(point[THETA])
    shifted = hours - shortest + stretched
    log_shifted = log(shifted)
    pull = stretched / shifted
    mut = exp(point[MUT])
    decay = mut * exp(point[SIGMA0] - point[ETA] * log_shifted)
    scale_decay = exp(point[SIGMA0] - point[exponent] * log_shifted)
    mu = decay + mut * point[TAU]
    sigma = scale_decay + point[TAU]
    share = scale_decay / sigma
    slopes[2, SIGMA0] = slopes[3, SIGMA0] = 1.0
    slopes[2, THETA] = -point[ETA] * pull
    slopes[3, THETA] = -point[exponent] * pull
    slopes[2, ETA] = slopes[3, exponent] = -log_shifted
    for i in range(SIZE):
        slopes[0, i] = decay * slopes[2, i]
        slopes[1, i] = share * slopes[3, i]
    slopes[0, MUT] = mu
    slopes[0, TAU] = mut
    slopes[1, TAU] = 1.0 / sigma
    return mu, log(sigma), decay, share, pull


@kernel
def _derivatives(
    data: Intensities, rows: Array, points: Array, exponent: int, slopes: Array, totals: Derivatives
) -> None:
    values, weights, counts, hours = data
    value, gradients, hessians = totals
    for k in range(len(rows)):
        row = rows[k]
        point = points[k]
        gradient = gradients[k]
        hessian = hessians[k]
        for d in range(len(hours)):
            if counts[row, d] == 0:
                continue
            mu, log_sigma, decay, share, pull = _at_duration(
                point, hours[d], hours[0], exponent, slopes
            )
            # By mu (m), log sigma (s) and xi (x).
            f, m, s, x, mm, ms, mx, ss, sx, xx = sample_sums(
                values[row, d], weights[row, d], mu, log_sigma, point[XI], 1.0
            )
            value[k] += f
            gradient[XI] += x
            hessian[XI, XI] += xx
            for i in range(SIZE):
                gradient[i] += m * slopes[0, i] + s * slopes[1, i]
                with_mu = mm * slopes[0, i] + ms * slopes[1, i]
                with_sigma = ms * slopes[0, i] + (ss - s) * slopes[1, i]
                with_decay = m * decay * slopes[2, i]
                with_share = s * share * slopes[3, i]
                for j in range(i + 1):
                    hessian[i, j] += (
                        with_mu * slopes[0, j]
                        + with_sigma * slopes[1, j]
                        + with_decay * slopes[2, j]
                        + with_share * slopes[3, j]
                    )
                hessian[i, MUT] += m * slopes[0, i]
                hessian[max(i, XI), min(i, XI)] += mx * slopes[0, i] + sx * slopes[1, i]
            bend = m * decay * point[ETA] + s * share * point[exponent]
            hessian[THETA, THETA] -= bend * pull * (1.0 - pull)
            hessian[ETA, THETA] -= m * decay * pull
            hessian[exponent, THETA] -= s * share * pull
        for i in range(SIZE):
            for j in range(i):
                hessian[j, i] = hessian[i, j]


@kernel
def _scores(
    data: Intensities, points: Array, exponent: int, slopes: Array, own: Array, scores: Array
) -> None:
    values, weights, counts, hours = data
    by_mu = own[0]
    by_sigma = own[1]
    by_xi = own[2]
    for row in range(len(points)):
        xi = points[row, XI]
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        for d in range(len(hours)):
            if counts[row, d] == 0:
                continue
            mu, log_sigma, _, _, _ = _at_duration(points[row], hours[d], hours[0], exponent, slopes)
            per_sigma = exp(-log_sigma)
            sample = values[row, d]
            weight = weights[row, d]
            for block in range(len(sample)):
                add = terms((sample[block] - mu) * per_sigma, weight[block], 0.0, xi, per_xi, 1.0)
                by_mu[block] = add[1] * per_sigma
                by_sigma[block] = add[2]
                by_xi[block] = add[3]
            for i in range(SIZE):
                of_mu = slopes[0, i]
                of_sigma = slopes[1, i]
                of_xi = 1.0 if i == XI else 0.0
                total = scores[row, i]
                for block in range(len(sample)):
                    total[block] += (
                        of_mu * by_mu[block] + of_sigma * by_sigma[block] + of_xi * by_xi[block]
                    )
