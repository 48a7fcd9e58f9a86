"""Damped Newton minimisation of many small problems at once, within bounds.

scipy takes one problem a call, at a thousand times the cost. Here the objective is any Python
callable that evaluates all unfinished rows together, and one compiled step advances them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xr_extremes.kernels.compile import inlined, kernel, short_loops
from xr_extremes.kernels.types import Array

Derivatives = tuple[Array, Array, Array]
# From row numbers and those rows' parameters to their values, gradients and Hessians.
Objective = Callable[[Array, Array], Derivatives]

_MAX_HALVINGS = 30


class Minimum(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array  # The Hessian is positive definite there, bounded directions aside.


def minimise(
    objective: Objective,
    start: Array,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    max_step: ArrayLike = np.inf,
    tolerance: ArrayLike = 1e-10,
    most_evaluations: int = 200,
) -> Minimum:
    """Find a local minimum from each row of `start`. Equal bounds fix a parameter.

    The objective is inf or NaN where parameters are infeasible. A row stops when g' H^-1 g is
    under `tolerance`, and takes that last step unevaluated.
    """
    count, size = start.shape
    low = _filled(lower, start.shape)
    high = _filled(upper, start.shape)
    limits = (low, high, _filled(max_step, (size,)), _filled(tolerance, (count,)))
    trial = np.ascontiguousarray(np.clip(start, low, high))
    unknown = np.full(count, np.inf), np.zeros((count, size)), np.zeros((count, size, size))
    best = Minimum(trial.copy(), *unknown, np.zeros(count, dtype=bool))
    rows = np.arange(count)
    halvings = np.zeros(count, dtype=np.int64)
    work = (np.empty((size, size)), np.empty(size), np.empty(size, dtype=bool))
    for _ in range(most_evaluations):
        if not count:
            break
        at_trial = tuple(map(np.ascontiguousarray, objective(rows[:count], trial[:count])))
        count = _advance(rows, trial, at_trial, best, halvings, limits, work)
    return best


def inverse(hessian: Array, free: Array) -> Array:
    """Invert each matrix over its `free` parameters, with zeros for the others.

    A matrix that is not positive definite gives NaN.
    """
    size = hessian.shape[-1]
    result = np.empty(hessian.shape)
    free = np.array(np.broadcast_to(free, hessian.shape[:-1]), order="C")
    _invert(np.ascontiguousarray(hessian), free, result, np.empty((size, size)), np.empty(size))
    return result


def _filled(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    result = np.empty(shape)
    result[...] = values
    return result


@inlined
def _factorise(matrix: Array, free: Array, damping: float, factor: Array) -> bool:
    """L D L' of the free part of a matrix, with 1/D on the diagonal of `factor`."""
    short_loops()
    for i in range(len(free)):
        pivot = matrix[i, i] + damping * (abs(matrix[i, i]) + 1e-8) if free[i] else 1.0
        for j in range(i):
            entry = matrix[i, j] if free[i] & free[j] else 0.0
            for k in range(j):
                entry -= factor[k, i] * factor[j, k]
            factor[j, i] = entry
            factor[i, j] = entry * factor[j, j]
            pivot -= entry * factor[i, j]
        if not pivot > 0.0:
            return False
        factor[i, i] = 1.0 / pivot
    return True


@inlined
def _substitute(factor: Array, vector: Array) -> float:
    """Solve in place, and return the quadratic form of the vector with the inverse."""
    short_loops()
    size = len(vector)
    form = 0.0
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        form += vector[i] * vector[i] * factor[i, i]
    for back in range(size):
        i = size - 1 - back
        vector[i] *= factor[i, i]
        for j in range(i + 1, size):
            vector[i] -= factor[j, i] * vector[j]
    return form


@kernel
def _invert(matrices: Array, free: Array, result: Array, factor: Array, column: Array) -> None:
    short_loops()
    for row in range(len(matrices)):
        definite = _factorise(matrices[row], free[row], 0.0, factor)
        for i in range(len(column)):
            for j in range(len(column)):
                column[j] = 1.0 if (i == j) & free[row, i] else 0.0
            _substitute(factor, column)
            for j in range(i + 1):
                result[row, i, j] = result[row, j, i] = column[j] if definite else math.nan


@inlined
def _take_step(
    theta: Array, step: Array, lower: Array, upper: Array, max_step: Array, trial: Array
) -> None:
    """Shorten the step to its limits and to the first bound in its way."""
    short_loops()
    length = 1.0
    for i in range(len(step)):
        room = upper[i] - theta[i] if step[i] > 0.0 else theta[i] - lower[i]
        # The slight excess lands the step on the bound and not a rounding error before it.
        room = room * (1 + 1e-9) if 0.0 < room < max_step[i] else max_step[i]
        if length * abs(step[i]) > room:
            length = room / abs(step[i])
    for i in range(len(step)):
        moved = theta[i] + length * step[i]
        trial[i] = lower[i] if moved < lower[i] else upper[i] if moved > upper[i] else moved


@kernel
def _advance(
    rows: Array,
    trial: Array,
    at_trial: Derivatives,
    best: Minimum,
    halvings: Array,
    limits: tuple[Array, ...],
    work: tuple[Array, ...],
) -> int:
    """Accept or halve each trial. Pack the unfinished rows to the front and count them."""
    short_loops()
    new_value, new_gradient, new_hessian = at_trial
    theta, value, gradient, hessian, converged = best
    lower, upper, max_step, tolerance = limits
    factor, step, free = work
    size = len(step)
    left = 0
    for k in range(len(new_value)):
        row = rows[k]
        rows[left] = row
        # The slack is for rounding, which would otherwise refuse the last, tiny steps.
        if not new_value[k] < value[row] + 1e-13 * abs(value[row]) + 0.01 * tolerance[row]:
            halvings[row] += 1
            if (value[row] < math.inf) & (halvings[row] <= _MAX_HALVINGS):
                for i in range(size):
                    trial[left, i] = 0.5 * (theta[row, i] + trial[k, i])
                left += 1
            continue
        value[row] = new_value[k]
        halvings[row] = 0
        for i in range(size):
            at = trial[k, i]
            slope = new_gradient[k, i]
            theta[row, i] = at
            gradient[row, i] = slope
            held_low = (at <= lower[row, i]) & (slope >= 0.0)
            held_high = (at >= upper[row, i]) & (slope <= 0.0)
            free[i] = not (held_low | held_high)
            step[i] = -slope if free[i] else 0.0
            for j in range(size):
                hessian[row, i, j] = new_hessian[k, i, j]
        damping = 0.0
        while damping < 1e12 and not _factorise(hessian[row], free, damping, factor):
            damping = 4.0 * damping + 1e-3
        if damping >= 1e12:
            continue
        decrement = _substitute(factor, step)
        _take_step(theta[row], step, lower[row], upper[row], max_step, trial[left])
        if decrement > tolerance[row]:
            left += 1
        elif (damping == 0.0) & (decrement <= tolerance[row]):
            converged[row] = True
            value[row] -= 0.5 * decrement
            for i in range(size):
                theta[row, i] = trial[left, i]
    return left
