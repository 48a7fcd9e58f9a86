"""Slopes that the logs of mu and sigma share, so that sigma/mu stays constant.

A search moves sigma's slope, and mu's follows it. In its place stands a dummy that stays at 0.
"""

import numpy as np

from xr_extremes.kernels.newton import Derivatives, Minimum, Objective
from xr_extremes.kernels.types import Array

_STIFFNESS = 1e7  # Of the dummy afterwards, over the largest curvature of an intercept.


def expansion(tied: Array, size: int, ratio: Array) -> Array:
    """For each row, the matrix from a search's coefficients to all. `ratio` is centre/scale."""
    matrix = np.tile(np.eye(size), (len(ratio), 1, 1))
    for follower, leader in tied:
        matrix[:, follower, follower] = 0
        matrix[:, follower, leader] = ratio
    return matrix


def tied_objective(objective: Objective, tied: Array, matrix: Array) -> Objective:
    followers = tied[:, 0]

    def reduced(rows: Array, theta: Array) -> Derivatives:
        part = matrix[rows]
        value, gradient, hessian = objective(rows, (part @ theta[:, :, None])[:, :, 0])
        gradient = (gradient[:, None] @ part)[:, 0]
        hessian = part.transpose(0, 2, 1) @ hessian @ part
        gradient[:, followers] = theta[:, followers]
        hessian[:, followers, followers] = 1
        return value + (theta[:, followers] ** 2).sum(axis=1) / 2, gradient, hessian

    return reduced


def untied(best: Minimum, tied: Array, matrix: Array) -> Minimum:
    """With all coefficients, and a Hessian so stiff across the ties that its inverse keeps them."""
    hessian = best.hessian.copy()
    stiffness = _STIFFNESS * np.maximum(hessian[:, 0, 0], hessian[:, 1, 1])
    for follower, leader in tied:
        across = np.zeros(best.theta.shape)
        across[:, follower] = 1
        across[:, leader] = -matrix[:, follower, leader]
        hessian[:, follower, follower] = 0
        hessian += stiffness[:, None, None] * across[:, :, None] * across[:, None]
    return best._replace(theta=(matrix @ best.theta[:, :, None])[:, :, 0], hessian=hessian)
