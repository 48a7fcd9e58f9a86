"""Exact draws from multivariate extreme-value laws with unit Frechet margins, as (draw, site)."""

from collections.abc import Sequence

import numpy as np

from xr_extremes.kernels.types import Array


def logistic(n: int, sites: int, alpha: float, rng: np.random.Generator) -> Array:
    """V(z) = (sum z^(-1/alpha))^alpha, as a mixture over a positive stable variable."""
    if alpha == 1:
        return 1 / rng.standard_exponential((n, sites))
    angle, spread = rng.uniform(0, np.pi, (n, 1)), rng.standard_exponential((n, 1))
    # Kanter's representation of the stable variable, raised to alpha.
    shared = np.sin(alpha * angle) ** alpha * (np.sin((1 - alpha) * angle) / spread) ** (1 - alpha)
    return shared / np.sin(angle) / rng.standard_exponential((n, sites)) ** alpha


def asymmetric_logistic(
    n: int, shares: Array, alphas: Sequence[float], rng: np.random.Generator
) -> Array:
    """The maximum of logistic parts with (part, site) `shares`; the rest of 1 is a site's own."""
    shares = np.vstack([shares, 1 - np.sum(shares, axis=0)])
    parts = [
        own * logistic(n, len(own), alpha, rng)
        for own, alpha in zip(shares, [*alphas, 1], strict=True)
    ]
    return np.max(parts, axis=0)


def husler_reiss(n: int, variogram: Array, rng: np.random.Generator) -> Array:
    """By extremal functions. `variogram` holds a^2 for each pair, whose theta is 2 Phi(a/2)."""
    covariance = (variogram[0][:, None] + variogram[0] - variogram) / 2
    values, vectors = np.linalg.eigh(covariance)
    root, field = vectors * np.sqrt(np.maximum(values, 0)), np.zeros((n, len(variogram)))
    for site in range(len(variogram)):
        rows, arrival = np.arange(n), rng.standard_exponential(n)
        while (rows := rows[1 / arrival[rows] > field[rows, site]]).size:
            normal = rng.normal(size=(len(rows), len(root))) @ root.T
            function = (
                np.exp(normal - normal[:, [site]] - variogram[site] / 2) / arrival[rows, None]
            )
            new = (function[:, :site] < field[rows, :site]).all(axis=1)
            field[rows[new]] = np.maximum(field[rows[new]], function[new])
            arrival[rows] += rng.standard_exponential(len(rows))
    return field
