"""The likelihood of the largest values of each block (Smith 1986).

Every value adds log sigma + (1 + xi) u to minus its log, and only a block's last adds exp(-u). That
is the GEV's likelihood of all values, less that of all but the last as if they were censored. So
the kernels of annual maxima serve, with or without covariates.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.doubts import median_and_largest
from xr_extremes.kernels.elementary import exp
from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.likelihood import terms
from xr_extremes.kernels.gev.problem import Problem
from xr_extremes.kernels.gev.regression import Design, Regression
from xr_extremes.kernels.gev.samples import at_precision_of, in_time_order
from xr_extremes.kernels.newton import Derivatives
from xr_extremes.kernels.types import Array

_MOST_CHANCE = 0.005


def in_falling_order(values: Array) -> Array:
    """Of (row, rank, block). What follows a missing value has no known rank, and is dropped."""
    lesser = values[:, 1:]
    if not ((lesser == lesser) & ~(lesser <= values[:, :-1])).any():
        return values
    known = np.logical_and.accumulate(values == values, axis=1)
    return -np.sort(-np.where(known, values, np.nan), axis=1)


def only_rises(values: Array) -> Array:
    """Which rows of (row, rank, block) rise with the rank, and never fall."""
    rises = (values[:, 1:] > values[:, :-1]).any(axis=(1, 2))
    return np.asarray(rises & ~(values[:, 1:] < values[:, :-1]).any(axis=(1, 2)))


def ended_at_floor(values: Array, censor: Array) -> tuple[Array, Array]:
    """Falling (row, rank, block) and their censor, if a short block had no more storms.

    It then tells that nothing else passed the row's least value, which a censored value says.
    """
    ended = np.isnan(values) & ~np.isnan(values[:, :1])
    if not ended.any():
        return values, censor
    least = np.fmin.reduce(values, axis=(1, 2))
    censor = np.where(ended.any(axis=(1, 2)) & np.isnan(censor), least, censor)
    under = np.fmin(least, at_precision_of(values, censor)).astype(values.dtype)
    return np.where(ended, under[:, None, None], values), censor


def seems_to_run_out(values: Array) -> Array:
    """Rows whose short blocks end on low values, as they do if they had no more storms."""
    from scipy.special import bdtr

    low = np.zeros(len(values), np.int64)
    short = np.zeros(len(values), np.int64)
    for rank in range(values.shape[1] - 1):
        goes_on = ~np.isnan(values[:, rank + 1])
        ends = ~np.isnan(values[:, rank]) & ~goes_on & goes_on.any(axis=1, keepdims=True)
        if ends.any():
            others = np.sort(np.where(goes_on, values[:, rank], np.nan), axis=1)
            low += (ends & (values[:, rank] < median_and_largest(others)[:, :1])).sum(axis=1)
            short += ends.sum(axis=1)
    return bdtr(short - low, short, 0.5) < _MOST_CHANCE


class Ranked(NamedTuple):
    """Standardised samples, one a row: the blocks' first values, their second and so on."""

    values: Array
    weights: Array  # As `likelihood` takes them.
    surplus: Array  # The weights, as of censored values, of those that do not end their block.
    ranks: int
    blocks: int

    @classmethod
    def of(cls, values: Array, maxima: Problem) -> "Ranked":
        """From falling (row, rank, block), in the units of their maxima's problem."""
        count, ranks, blocks = values.shape
        censor = maxima.rules.censor
        if not np.isnan(censor).all():  # The first value under the limit ends its block.
            values = values.copy()
            values[:, 1:][values[:, :-1] <= at_precision_of(values, censor)[:, None, None]] = np.nan
        flat, weights = in_time_order(values.reshape(count, ranks * blocks), None, censor)
        surplus = np.zeros(weights.shape)
        surplus[:, : (ranks - 1) * blocks] = -np.abs(weights[:, blocks : ranks * blocks])
        flat -= maxima.samples.centre[:, None]
        flat /= maxima.samples.scale[:, None]
        return cls(flat, weights, surplus, ranks, blocks)

    def derivatives(self, rows: Array, theta: Array) -> Derivatives:
        totals = likelihood.derivatives(self.values, self.weights, rows, theta)
        surplus = likelihood.derivatives(self.values, self.surplus, rows, theta)
        for total, part in zip(totals, surplus, strict=True):
            total -= part
        return totals

    def scores(self, theta: Array) -> Array:
        """The gradient that each block adds, as (row, parameter, block)."""
        scores = np.empty((len(theta), 3, self.values.shape[1]))
        _scores(self.values, self.weights, self.surplus, theta, scores)
        return self.by_block(scores)

    def by_block(self, of_values: Array) -> Array:
        total = of_values[..., : self.blocks].copy()
        for rank in range(1, self.ranks):
            total += of_values[..., rank * self.blocks : (rank + 1) * self.blocks]
        return total

    def regression(self, timed: Array, design: Design, centre: Array, scale: Array) -> Regression:
        """Each row as two sites: its values, and with a share of -1 their surplus.

        `timed` are the blocks' features. `centre` and `scale` are in the units of the values.
        """
        count, length = self.values.shape
        of_values = np.zeros((*timed.shape[:2], length))
        of_values[..., : self.ranks * self.blocks] = np.tile(timed, self.ranks)
        unused = self.weights == 0  # What stands in there must not leave the support.
        of_values = np.where(unused[:, None], 0.0, of_values)
        values = np.where(unused, centre[:, None], self.values)
        return Regression(
            values.repeat(2, axis=0),
            np.stack([self.weights, self.surplus], axis=1).reshape(2 * count, length),
            np.arange(0, 2 * count + 1, 2),
            np.arange(2 * count),
            np.tile([1.0, -1.0], count),
            np.ones((2 * count, 1)),
            np.ascontiguousarray(centre),
            np.ascontiguousarray(scale),
            design,
            of_values.repeat(2, axis=0),
        )


@kernel
def _scores(values: Array, weights: Array, surplus: Array, theta: Array, scores: Array) -> None:
    for row in range(len(values)):
        mu = theta[row, 0]
        xi = theta[row, 2]
        per_sigma = exp(-theta[row, 1])
        per_xi = 1.0 / xi if xi != 0.0 else 0.0
        y = values[row]
        weight = weights[row]
        extra = surplus[row]
        by_mu = scores[row, 0]
        by_scale = scores[row, 1]
        by_shape = scores[row, 2]
        for i in range(len(y)):
            add = terms((y[i] - mu) * per_sigma, weight[i], 0.0, xi, per_xi, 1.0 + extra[i])
            by_mu[i] = add[1] * per_sigma
            by_scale[i] = add[2]
            by_shape[i] = add[3]
