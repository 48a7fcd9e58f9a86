"""Which cells may share the simulated samples of a test of fit.

A statistic's law does not depend on location or scale. It changes slowly with the size, the shape,
the rounding and the censoring, so each of these is taken to the nearest point of a fixed lattice.
A cell's case then depends on that cell alone, and no chunking changes it.
"""

import zlib
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import quantile, reduced
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.types import Array

_SHAPE_STEP = 0.1
_LOWEST_SHAPE = -0.55  # Under it refits often fail, and the law changes quickly.
_SIZES_IN_A_DOUBLING = 8
# Rounding acts through the step, in units of the scale, times the root of the size.
_ROUNDING_STEP = 0.2
_COARSEST = 5.0
_CENSORED_STEP = 0.02
_MOST_CENSORED = 0.7


class Records(NamedTuple):
    """Of each cell's values."""

    size: Array
    step: Array
    censor: Array
    in_sample: Array


class Case(NamedTuple):
    """A law of location 0 and scale 1 with its estimator, and how its samples are recorded."""

    law: Fitted
    size: int
    step: float
    in_sample: bool
    number: int  # For a seed.


@np.errstate(all="ignore")
def shared_cases(
    fitted: Fitted, records: Records, rows: Array
) -> tuple[list[tuple[Case, Array]], Array]:
    """The cases with their rows, and the rows that need samples of their own."""
    mu, sigma, xi = fitted.parameters.T
    rules = fitted.rules
    coarseness = records.step / sigma * np.sqrt(records.size)
    tail = np.exp(-reduced((records.censor - mu) / sigma, xi))
    censored = np.nan_to_num(np.exp(-tail) if rules.is_gev else 1 - np.minimum(tail, 1))
    # Coarse steps, and steps beside a censor or a threshold, matter by just where they fall.
    own = (coarseness > _COARSEST) | ((records.step > 0) & ((censored > 0) | (not rules.is_gev)))
    own |= (xi < _LOWEST_SHAPE) | (censored > _MOST_CENSORED) | ~(sigma > 0)
    points = [
        _on_lattice(records.size),
        np.rint(xi / _SHAPE_STEP),
        np.rint(coarseness / _ROUNDING_STEP),
        np.rint(censored / _CENSORED_STEP),
        records.in_sample,
        fitted.estimator,
    ]
    options = [rules.xi_min, rules.xi_max, rules.prior_a, rules.prior_b]
    shared = rows[~own[rows]]
    keys = np.nan_to_num(np.column_stack([*points, *options])[shared], nan=np.inf) + 0.0
    distinct, case_of = np.unique(keys, axis=0, return_inverse=True)
    members = [shared[case_of.ravel() == number] for number in range(len(distinct))]
    cases = [
        (_case_at(key[: len(points)], fitted, each[:1]), each)
        for key, each in zip(distinct, members, strict=True)
    ]
    return cases, rows[own[rows]]


def _on_lattice(size: Array) -> Array:
    spacing = np.maximum(2 ** np.floor(np.log2(size)) / _SIZES_IN_A_DOUBLING, 1)
    return np.rint(size / spacing) * spacing


def _case_at(point: Array, fitted: Fitted, first: Array) -> Case:
    size, shape, rounding, censored, in_sample, _ = point.tolist()
    rules = fitted.rules.take(first)
    xi = np.clip(shape * _SHAPE_STEP, *rules.shape_range())
    parameters = np.array([[0.0, 1.0, xi[0]]])
    share = censored * _CENSORED_STEP or np.nan
    variate = -np.log(-np.log(share)) if rules.is_gev else -np.log1p(-share)
    standard = Rules(quantile(variate, parameters), *rules[1:-1], 0 * rules.threshold)
    law = fitted._replace(parameters=parameters, estimator=fitted.estimator[first], rules=standard)
    step = rounding * _ROUNDING_STEP / np.sqrt(size)
    number = zlib.crc32(point.astype("<i8").tobytes())
    return Case(law, int(size), step, bool(in_sample), number)
