"""The Brown-Resnick intensity of whole events, and its gradient score.

In y = log x the log intensity is -y' P y / 2 + b' y plus a constant, with a precision P whose rows
sum to 0. Scaling the variogram scales P and leaves b, so one factorisation serves all ranges. An
event's gaps are integrated out through P's Schur complement, which needs no new factorisation.
"""

import functools
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array


class Field(NamedTuple):
    """The terms for an event without gaps, which any number of events can share."""

    precision: Array
    linear: Array
    drift: float
    log_determinant: float

    @classmethod
    def of(cls, variogram: Array) -> "Field":
        """The semivariogram matrix is overwritten."""
        first = variogram[0].copy()
        precision, log_determinant = _precision(variogram)
        linear = -precision @ first
        drift = -first @ linear
        linear[0] -= 1
        return cls(precision, linear, drift, log_determinant)


class Quadratic(NamedTuple):
    """For each event, over the sites it has. Arrays over (event, site) are 0 at its gaps."""

    pull: Array  # P y
    linear: Array  # b
    diagonal: Array
    drift: Array  # The parts of the constant: one grows with the variogram,
    log_determinant: Array  # and this with its log.

    @classmethod
    def of(cls, field: Field, y: Array) -> "Quadratic":
        precision, linear, drift, log_determinant = field
        there = ~np.isnan(y)
        pull = np.where(there, y - np.nanmean(y, axis=1, keepdims=True), 0.0) @ precision
        per_event = (linear, np.diag(precision), drift, log_determinant)
        repeated = (np.repeat(np.asarray(term)[None], len(y), axis=0) for term in per_event)
        quadratic = cls(pull, *repeated)
        for rows, sites in () if there.all() else by_pattern(there):
            if not sites.all():
                quadratic._leave_out(precision, rows, ~sites)
        return quadratic

    def _leave_out(self, precision: Array, rows: Array, gaps: Array) -> None:
        from scipy.linalg import solve_triangular

        root = np.linalg.cholesky(precision[np.ix_(gaps, gaps)])
        solve = functools.partial(solve_triangular, root, lower=True, check_finite=False)
        across = solve(precision[gaps])
        pull = solve(self.pull[np.ix_(rows, gaps)].T)
        linear = solve(self.linear[rows[0], gaps])
        losses = (pull.T @ across, linear @ across, (across * across).sum(axis=0))
        for whole, lost in zip(self, losses, strict=False):
            whole[rows] = (whole[rows] - lost) * ~gaps
        self.drift[rows] -= linear @ linear
        self.log_determinant[rows] += 2 * np.log(np.diag(root)).sum()

    def log_intensity(self, y: Array, scale: float) -> Array:
        """Of x, with the variogram multiplied by `scale`."""
        others = (~np.isnan(y)).sum(axis=1) - 1
        constant = scale * self.drift + self.log_determinant + others * np.log(2 * np.pi * scale)
        return np.nansum(y * (self.linear - 1 - self.pull / (2 * scale)), axis=1) - constant / 2

    def score(self, weights: "Weights", scale: float) -> Array:
        slope = self.linear - 1 - self.pull / scale  # x times that of the log intensity in x.
        bend = slope * (slope / 2 - 1) - self.diagonal / scale
        return (weights.of_slope * slope + weights.of_bend * bend).sum(axis=1)


class Weights(NamedTuple):
    """2 w w' / x and (w / x)^2 by (event, site), for w = x (1 - exp(1 - risk))."""

    of_slope: Array
    of_bend: Array

    @classmethod
    def of(cls, y: Array, risk: Risk) -> "Weights":
        x = np.exp(y)
        there = ~np.isnan(y)
        size = risk(x)[:, None]
        fade = -np.expm1(1 - size)
        of_slope = 2 * fade * (fade + (1 - fade) * size * risk.shares(x))
        return cls(np.where(there, of_slope, 0.0), there * fade**2)


def by_pattern(there: Array) -> list[tuple[Array, Array]]:
    """The rows that share each pattern of a mask, and the pattern."""
    groups: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(there):
        groups.setdefault(pattern.tobytes(), []).append(row)
    return [(np.array(rows), there[rows[0]]) for rows in groups.values()]


def _precision(matrix: Array) -> tuple[Array, float]:
    """In place, as a 3,600-site matrix has 100 MB; and the increments' log determinant."""
    from scipy.linalg import blas, lapack

    # A variance at the first site makes the field's covariance regular, and drops out again.
    half = matrix[0] + matrix[0].mean() / 2
    np.subtract(half, matrix, out=matrix)
    matrix += half[:, None]
    root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("these parameters give no valid variogram")
    log_determinant = 2 * np.log(np.diag(root)).sum()
    inverse = lapack.dpotri(root, overwrite_c=True)[0]
    for start in range(0, len(inverse), 128):  # Only the upper triangle has been filled.
        rows = slice(start, start + 128)
        inverse[rows, :start] = inverse[:start, rows].T
        inverse[rows, rows] += np.triu(inverse[rows, rows], 1).T
    sums = inverse.sum(axis=0)
    precision = blas.dger(-1 / sums.sum(), sums, sums, a=inverse, overwrite_a=True).T
    return precision, log_determinant + np.log(sums.sum())
