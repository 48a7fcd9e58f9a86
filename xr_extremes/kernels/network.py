"""A network with one hidden layer of tanh units, as plain arrays.

scikit-learn's warns at its iteration limit, which cannot be silenced safely in dask's threads, and
fits one fold at a time.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.newton import Derivatives, minimise
from xr_extremes.kernels.types import Array

WIDTHS = (1, 2, 4, 8, 12)
_FOLDS = 10
_DAMPING = 0.3  # For the curvature that Gauss-Newton leaves out.
_DECAYS = (1.0, 0.03)  # On squared weights, against squared errors in units of the outputs' spread.


class Network(NamedTuple):
    """A network's weights. Call it with inputs to get its outputs."""

    hidden_weights: Array  # (input, unit)
    hidden_bias: Array
    output_weights: Array  # (unit, output)
    output_bias: Array

    def __call__(self, inputs: Array) -> Array:
        """The arrays may have a first axis, with one network for each row of the inputs."""
        hidden = np.tanh((inputs[:, :, None] * self.hidden_weights).sum(axis=1) + self.hidden_bias)
        return (hidden[:, :, None] * self.output_weights).sum(axis=1) + self.output_bias

    def padded(self, width: int) -> "Network":
        """The same function, with idle units up to `width`."""
        idle = (0, width - len(self.hidden_bias))
        return Network(
            np.pad(self.hidden_weights, ((0, 0), idle)),
            np.pad(self.hidden_bias, idle),
            np.pad(self.output_weights, (idle, (0, 0))),
            self.output_bias,
        )


def train(inputs: Array, outputs: Array, widths: Sequence[int], seed: int) -> Network:
    """The simplest network whose 10-fold error is within a standard error of the least.

    The very least is often a lucky wide one, which misplaces isolated sites. The inputs are
    standardised.
    """
    mean = outputs.mean(axis=0)
    spread = np.sqrt(outputs.var(axis=0).mean()) or 1.0
    wanted = (outputs - mean) / spread
    fold = np.random.default_rng(seed).permutation(len(inputs)) % _FOLDS
    seen = fold != np.arange(_FOLDS + 1)[:, None]  # The last row sees all.
    choices = itertools.product(widths, _DECAYS)
    fits = [_fit(inputs, wanted, seen, *choice, seed) for choice in choices]
    held_out = (Network(*(layer[fold] for layer in fit))(inputs) for fit in fits)
    errors = np.array([((guess - wanted) ** 2).sum(axis=1) for guess in held_out])
    excess = errors - errors[errors.mean(axis=1).argmin()]
    chosen = fits[np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(inputs)))]
    first, bias, second, offset = (layer[-1] for layer in chosen)
    return Network(first, bias, second * spread, offset * spread + mean)


def _fit(inputs: Array, wanted: Array, seen: Array, width: int, decay: float, seed: int) -> Network:
    """One network for each row of `seen`, by Gauss-Newton steps."""
    extended = np.column_stack([inputs, np.ones(len(inputs))])
    components = wanted.shape[1]
    cut = extended.shape[1] * width
    size = cut + (width + 1) * components

    def layers(weights: Array) -> tuple[Array, Array]:
        first = weights[:, :cut].reshape(len(weights), -1, width)
        return first, weights[:, cut:].reshape(len(weights), width + 1, -1)

    def objective(rows: Array, weights: Array) -> Derivatives:
        first, second = layers(weights)
        hidden = np.tanh(extended @ first)
        used = seen[rows, :, None]
        units = np.concatenate([hidden, np.ones(used.shape)], axis=2) * used
        slopes = extended[:, :, None] * ((1 - hidden * hidden) * used)[:, :, None]
        miss = units @ second - wanted * used
        onward = np.tile(second[:, :-1], (1, extended.shape[1], 1))
        # An output's gradient is (slopes * onward, units), so one product serves all outputs.
        both = np.concatenate([slopes.reshape(len(rows), -1, cut), units], axis=2)
        direct = np.tile(np.eye(components), (len(rows), width + 1, 1))
        factor = np.concatenate([onward, direct], axis=1)
        source = np.append(np.arange(cut), cut + np.repeat(np.arange(width + 1), components))
        transposed = both.transpose(0, 2, 1)
        gradient = ((transposed @ miss)[:, source] * factor).sum(axis=2)
        coupling = factor @ factor.transpose(0, 2, 1)
        hessian = (transposed @ both)[:, source[:, None], source] * coupling
        value = (miss * miss).sum(axis=(1, 2)) + decay * (weights * weights).sum(axis=1)
        return value / 2, gradient + decay * weights, hessian + (decay + _DAMPING) * np.eye(size)

    start = np.tile(np.random.default_rng([seed, width]).normal(0, 0.5, size), (len(seen), 1))
    best = minimise(objective, start, max_step=1.0, tolerance=1e-4 * len(inputs))
    first, second = layers(best.theta)
    return Network(first[:, :-1], first[:, -1], second[:, :-1], second[:, -1])
