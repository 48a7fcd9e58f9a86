"""What fits to several dependent values a year give, besides their estimates."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.fit import Estimates
from xr_extremes.kernels.types import Array


class Composite(NamedTuple):
    fit: Estimates  # Its covariance is a sandwich over years.
    effective_parameters: Array  # What the likelihood gains by chance, for a criterion.
    misfit: Array  # Where the blocks' maxima speak against the fit.

    @classmethod
    def blank(cls, counts: Array, status: Array, size: int = 3) -> "Composite":
        rows = len(counts)
        return cls(
            Estimates.blank(counts, status, size), np.full(rows, np.nan), np.zeros(rows, bool)
        )


def effective_parameters(hessian: Array, sandwich: Array) -> Array:
    """The trace of H^-1 J, which is that of H times the sandwich."""
    size = hessian.shape[1]
    return (hessian * sandwich).reshape(len(hessian), size * size).cumsum(axis=1)[:, -1]
