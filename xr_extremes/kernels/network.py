"""A network with one hidden layer of tanh units, as plain arrays.

scikit-learn's warns at its iteration limit, which cannot be silenced safely in dask's threads.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.types import Array

WIDTHS = (1, 2, 4, 8, 12)
_FOLDS = 10
_DECAYS = (1.0, 0.03)  # On squared weights, against squared errors in units of the outputs' spread.


class Network(NamedTuple):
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


def choose(inputs: Array, outputs: Array, widths: Sequence[int], seed: int) -> tuple[int, float]:
    """The simplest width and decay whose 10-fold error is within a standard error of the least.

    The very least is often a lucky wide network, which misplaces isolated sites.
    """
    fold = np.random.default_rng(seed).permutation(len(inputs)) % _FOLDS
    choices = list(itertools.product(widths, _DECAYS))
    errors = np.empty((len(choices), len(inputs)))
    for error, choice in zip(errors, choices, strict=True):
        for out in (fold == each for each in np.unique(fold)):
            miss = train(inputs[~out], outputs[~out], *choice, seed)(inputs[out]) - outputs[out]
            error[out] = (miss * miss).sum(axis=1)
    excess = errors - errors[errors.mean(axis=1).argmin()]
    return choices[np.argmax(excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(len(inputs)))]


def train(inputs: Array, outputs: Array, width: int, decay: float, seed: int) -> Network:
    from scipy.optimize import minimize

    mean, spread = outputs.mean(axis=0), np.sqrt(outputs.var(axis=0).mean()) or 1.0
    wanted, extended = (outputs - mean) / spread, np.column_stack([inputs, np.ones(len(inputs))])
    cut = extended.shape[1] * width

    def layers(weights: Array) -> tuple[Array, Array]:
        return weights[:cut].reshape(-1, width), weights[cut:].reshape(width + 1, -1)

    def loss(weights: Array) -> tuple[float, Array]:
        first, second = layers(weights)
        hidden = np.tanh(extended @ first)
        miss = hidden @ second[:-1] + second[-1] - wanted
        back = (miss @ second[:-1].T) * (1 - hidden * hidden)
        gradient = np.concatenate(
            [(extended.T @ back).ravel(), (hidden.T @ miss).ravel(), miss.sum(axis=0)]
        )
        return 0.5 * ((miss * miss).sum() + decay * weights @ weights), gradient + decay * weights

    start = np.random.default_rng([seed, width]).normal(
        0, 0.5, cut + (width + 1) * outputs.shape[1]
    )
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300, "ftol": 1e-7}
    )
    first, second = layers(found.x)
    return Network(first[:-1], first[-1], second[:-1] * spread, second[-1] * spread + mean)
