"""Ordinary kriging with an exponential covariance that has a length for each axis."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.types import Array


class Kriging(NamedTuple):
    """Several surfaces through the same knots. A knot with NaN in it is unused."""

    knots: Array  # (knot, axis)
    weights: Array  # (knot, surface)
    means: Array
    lengths: Array  # (surface, axis)

    def __call__(self, points: Array) -> Array:
        from scipy.spatial.distance import cdist

        used = np.isfinite(self.knots).all(axis=1)
        surfaces = np.empty((len(points), len(self.means)))
        for start in range(0, len(points), 2000):
            rows = slice(start, start + 2000)
            for i, length in enumerate(self.lengths):
                near = np.exp(-cdist(points[rows] / length, self.knots[used] / length))
                surfaces[rows, i] = self.means[i] + (near * self.weights[used, i]).sum(axis=1)
        return surfaces


def krige(knots: Array, values: Array) -> Kriging:
    """By maximum likelihood for each column of `values`. The knots are distinct."""
    from scipy.optimize import minimize

    spread = np.where(np.ptp(knots, axis=0) > 0, np.ptp(knots, axis=0), 1.0)
    squares = np.square((knots[:, None] - knots) / spread)
    lengths = np.tile(spread, (values.shape[1], 1))
    kriging = Kriging(knots, np.zeros(values.shape), values[0].copy(), lengths)
    for i in np.flatnonzero(np.ptp(values, axis=0)):
        best = minimize(
            lambda at, i=i: _profile(at, squares, values[:, i])[:2],
            np.zeros(len(spread)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-4, 4)] * len(spread),
        )
        kriging.means[i], kriging.weights[:, i] = _profile(best.x, squares, values[:, i])[2:]
        kriging.lengths[i] *= np.exp(best.x)
    return kriging


def _profile(
    log_lengths: Array, squares: Array, values: Array
) -> tuple[float, Array, float, Array]:
    """Minus the log-likelihood at the best mean and variance, its slopes, the mean and weights."""
    from scipy.linalg import cho_factor, cho_solve

    size = len(values)
    inverse_squares = np.exp(-2 * log_lengths)
    lag = np.sqrt(squares @ inverse_squares)
    factor = cho_factor(correlation := np.exp(-lag))
    precision = cho_solve(factor, np.eye(size))
    mean = precision.sum(axis=0) @ values / precision.sum()
    weights = cho_solve(factor, values - mean)
    misfit = weights @ (values - mean)
    change = (precision - size / misfit * np.outer(weights, weights)) * correlation
    slopes = np.tensordot(change / np.where(lag > 0, lag, np.inf), squares) * inverse_squares
    return size / 2 * np.log(misfit) + np.log(np.diag(factor[0])).sum(), slopes / 2, mean, weights
