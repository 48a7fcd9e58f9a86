"""Draws of a field at new sites, given its draws at the fitted ones.

Each new site has the exact Gaussian conditional. What kriging leaves unexplained takes its pattern
from a fixed set of waves, so a site's draws do not depend on which others are asked for. Its
correlation between new sites is therefore approximate.
"""

import numpy as np

from xr_extremes.kernels.latent.posterior import JITTER
from xr_extremes.kernels.types import Array

WAVES = 256
_TILE = 64  # Targets are padded to whole tiles, so that BLAS rounds the same for any number.


def _waves(vectors: Array, offsets: Array) -> Array:
    phases = vectors[:, : offsets.shape[1]] @ offsets.T
    return np.vstack([np.cos(phases), np.sin(phases)])


class Conditional:
    """A field at the targets, given its values at the fitted sites."""

    def __init__(self, sites: Array, targets: Array, seed: int) -> None:
        from scipy.spatial.distance import cdist

        self.count = len(targets)
        padded = np.pad(targets, ((0, -len(targets) % _TILE), (0, 0)), "edge")
        self.among = cdist(sites, sites)
        self.across = cdist(sites, padded)
        nearest = np.where(self.among > 0, self.among, self.among.max()).min(axis=1)
        spacing = np.median(nearest) or 1.0
        extent = max(self.among.max(), spacing)
        self.wavenumbers = np.geomspace(1 / extent, 100 / spacing, WAVES // 2)
        directions = np.random.default_rng([seed, 1]).normal(size=(WAVES // 2, 3))
        vectors = directions * (self.wavenumbers / np.linalg.norm(directions, axis=1))[:, None]
        self.at_sites = _waves(vectors, sites - sites[0])
        self.at_targets = _waves(vectors, padded - sites[0])

    def draw(self, residuals: Array, ranges: Array, sd: Array, noise: Array) -> Array:
        """From (row, site) departures from the trend and (row, wave) normals, to (row, target)."""
        fields = np.empty((len(residuals), self.across.shape[1]))
        for length in np.unique(ranges):
            rows = ranges == length
            near = np.exp(-self.across / length)
            correlation = np.exp(-self.among / length) + JITTER * np.eye(len(near))
            weights = np.linalg.inv(correlation) @ near
            left = np.maximum(1 + JITTER - (weights * near).sum(axis=0), 0)
            # The exponential's spectrum, on a logarithmic axis.
            k = np.tile(self.wavenumbers * length, 2)[:, None]
            waves = (self.at_targets - self.at_sites @ weights) * (k**1.5 / (1 + k * k))
            waves *= np.sqrt(left / np.maximum((waves * waves).sum(axis=0), 1e-300))
            fields[rows] = residuals[rows] @ weights + (sd[rows, None] * noise[rows]) @ waves
        return fields[:, : self.count]
