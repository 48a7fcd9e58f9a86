"""Samples made ready for a likelihood: screened, sorted, standardised and padded."""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.types import Array, Status

# Rows are padded to whole vectors, because a scalar remainder costs as much as the rest.
_LANES = 8


class Samples(NamedTuple):
    values: Array  # (y - centre) / scale, rising; the padding repeats the largest.
    weights: Array  # Zero for padding, negative for a censored value.
    n: Array
    mass: Array  # The sum of the weights that are not censored.
    centre: Array  # The median.
    scale: Array  # The second L-moment.
    mean: Array  # Of the standardised values.
    skewness: Array  # The L-skewness.
    varied: Array  # Whether there are three distinct values.
    status: Array

    def take(self, rows: Array) -> "Samples":
        return Samples(*(field[rows] for field in self))

    def standardise(self, parameters: Array) -> Array:
        """From (mu, sigma, xi) on the data's scale to the (mu, log sigma, xi) that is optimised."""
        mu, sigma, xi = parameters.T
        return np.stack([(mu - self.centre) / self.scale, np.log(sigma / self.scale), xi], axis=1)

    def restore(self, theta: Array) -> Array:
        mu, log_sigma, xi = theta.T
        return np.stack([self.centre + self.scale * mu, self.scale * np.exp(log_sigma), xi], axis=1)

    def restore_log_likelihood(self, value: Array) -> Array:
        return -value - self.mass * np.log(self.scale)


def prepare(
    values: Array, weights: Array | None, censor: Array, min_size: int, is_sorted: bool = False
) -> Samples:
    """Prepare one sample a row. NaN is missing, and a NaN `censor` is none."""
    count, length = values.shape
    ordered = np.empty((count, _padded_length(values)))
    ordered[:, :length] = values
    ordered[:, length:] = np.nan
    ordered_weights = np.ones(ordered.shape)
    if weights is None and not is_sorted:
        ordered.sort(axis=1)
    elif weights is not None:
        ordered[:, :length][~(weights > 0)] = np.nan
        ordered_weights[:, :length] = weights
        order = ordered.argsort(axis=1, kind="stable")
        ordered = np.take_along_axis(ordered, order, axis=1)
        ordered_weights = np.take_along_axis(ordered_weights, order, axis=1)
    samples = Samples(
        ordered,
        ordered_weights,
        np.empty(count, dtype=np.int64),
        np.zeros(count),
        np.zeros(count),
        np.ones(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, dtype=bool),
        np.full(count, Status.DEGENERATE, dtype=np.int8),
    )
    usable = np.zeros(count, dtype=bool)
    _standardise(samples, usable, at_precision_of(values, censor))
    if weights is not None:
        usable &= ~((weights < 0) | np.isinf(weights)).any(axis=1)
    samples.status[usable] = Status.OK
    samples.status[samples.n < min_size] = Status.TOO_FEW
    samples.status[samples.n == 0] = Status.NO_DATA
    return samples


def in_time_order(values: Array, weights: Array | None, censor: Array) -> tuple[Array, Array]:
    """Padded values and weights, unsorted and on the data's scale. A bad row gets no weight."""
    limit = at_precision_of(values, censor)[:, None]
    padded = np.zeros((2, len(values), _padded_length(values)))
    new_values, new_weights = padded[:, :, : values.shape[1]]
    new_values[:] = values
    if weights is None and np.isnan(limit).all() and np.isfinite(new_values).all():
        new_weights[:] = 1.0
        padded[0, :, values.shape[1] :] = new_values[:, :1]
        return padded[0], padded[1]
    new_weights[:] = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
    new_weights[np.isnan(new_weights)] = 0.0
    bad = (np.isinf(values) & (new_weights > 0)) | (new_weights < 0) | np.isinf(new_weights)
    new_weights[bad.any(axis=1)] = 0.0
    new_values[:] = np.fmax(values, limit)
    new_weights[values <= limit] *= -1
    used = padded[1] != 0
    first_used = padded[0, np.arange(len(values)), used.argmax(axis=1)]
    stand_in = np.where(used.any(axis=1), first_used, 0.0)
    return np.where(used, padded[0], stand_in[:, None]), padded[1]


def _padded_length(values: Array) -> int:
    return max(-(-values.shape[1] // _LANES), 1) * _LANES


def at_precision_of(values: Array, censor: Array) -> Array:
    """Round a limit as the data were, so that a float32 0.1 is at a limit of 0.1, not over it."""
    return censor.astype(np.float32 if values.dtype == np.float32 else float).astype(float)


@kernel
def _standardise(samples: Samples, usable: Array, censor: Array) -> None:
    values, weights, sizes, mass, centre, scale, mean, skewness, varied, _ = samples
    for row in range(len(values)):
        y = values[row]
        n = values.shape[1]
        while n > 0 and y[n - 1] != y[n - 1]:
            n -= 1
        sizes[row] = n
        if n < 3 or not y[n - 1] - y[0] < math.inf:
            continue
        for i in range(n):
            if not y[i] <= censor[row]:
                break
            y[i] = censor[row]
            weights[row, i] = -weights[row, i]
        median = y[n // 2]
        lowest = y[0]
        highest = y[n - 1]
        # A spread of a few rounding errors is a constant that went through arithmetic.
        if not highest - lowest > 1e-14 * abs(median):
            continue
        b0 = b1 = b2 = rank = total = 0.0
        between = False
        for i in range(n):
            between |= (y[i] > lowest) & (y[i] < highest)
            gap = y[i] - median
            b0 += gap
            b1 += rank * gap
            b2 += rank * (rank - 1.0) * gap
            rank += 1.0
            total += weights[row, i] if weights[row, i] > 0.0 else 0.0
        b0 /= n
        b1 /= n * (n - 1.0)
        b2 /= n * (n - 1.0) * (n - 2.0)
        spread = 2.0 * b1 - b0
        per_spread = 1.0 / spread
        for i in range(n):
            y[i] = (y[i] - median) * per_spread
        for i in range(n, len(y)):
            y[i] = y[n - 1]
            weights[row, i] = 0.0
        mass[row] = total
        centre[row] = median
        scale[row] = spread
        varied[row] = between
        usable[row] = True
        mean[row] = b0 * per_spread
        skewness[row] = (6.0 * (b2 - b1) + b0) * per_spread
