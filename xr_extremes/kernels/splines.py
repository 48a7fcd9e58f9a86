"""Low-rank splines in space: Matern 3/2 bumps on knots, whose penalty is a plain ridge."""

import numpy as np

from xr_extremes.kernels.types import Array


def spline_basis(position: Array, knots: Array) -> Array:
    """(site, knot) features. The range is the knots' span, which leaves the penalty to smooth."""
    from scipy.spatial.distance import cdist

    between = cdist(knots, knots)
    span = between.max() / 2

    def correlation(distance: Array) -> Array:
        return (1 + distance / span) * np.exp(-distance / span)

    root = np.linalg.cholesky(correlation(between) + 1e-9 * np.eye(len(knots)))
    # Not by BLAS, whose rounding would depend on how many sites there are.
    return np.einsum("sk,jk->sj", correlation(cdist(position, knots)), np.linalg.inv(root))
