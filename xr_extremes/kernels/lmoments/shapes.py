"""From an L-skewness to a law's shape, and from a law to its L-kurtosis."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from xr_extremes.kernels.types import Array

_KNOTS = 4000  # An even number, which keeps them off a shape of 0, where the formulas cancel.


@functools.cache
def inverse_of(skewness: Callable[[Array], Array], lowest: float, highest: float) -> Any:
    """The shape as a function of its L-skewness, to 1e-10. A spline is faster than a search."""
    from scipy.interpolate import CubicSpline

    shapes = np.linspace(lowest, highest, _KNOTS)
    return CubicSpline(skewness(shapes), shapes, extrapolate=False)


def kurtosis_of(quantile: Callable[[Array], Array]) -> Array:
    """Of the laws that have these quantiles at Gumbel's variates, along their last axis.

    The integral's steps widen far out, where only a heavy tail still counts.
    """
    steps = np.arange(-6.5, 9.4, 0.05)
    u = steps + np.exp(steps - 3)
    weighted = quantile(u) * np.exp(-u - np.exp(-u)) * (1 + np.exp(steps - 3))
    centred = 2 * np.exp(-np.exp(-u)) - 1
    fourth = weighted * centred * (5 * centred**2 - 3) / 2
    return fourth.sum(axis=-1) / (weighted * centred).sum(axis=-1)
