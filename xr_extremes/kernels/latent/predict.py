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


class Conditional:
    def __init__(self, sites: Array, targets: Array, seed: int) -> None:
        from scipy.spatial.distance import cdist

        self.count = len(targets)
        padded = np.pad(targets, ((0, -len(targets) % _TILE), (0, 0)), "edge")
        self.among = cdist(sites, sites)
        self.across = cdist(sites, padded)
        spacing = (
            np.median(np.where(self.among > 0, self.among, self.among.max()).min(axis=1)) or 1.0
        )
        self.wavenumbers = np.geomspace(
            1 / max(self.among.max(), spacing), 100 / spacing, WAVES // 2
        )
        directions = np.random.default_rng([seed, 1]).normal(size=(WAVES // 2, 3))
        vectors = directions * (self.wavenumbers / np.linalg.norm(directions, axis=1))[:, None]
        phases = (vectors[:, : sites.shape[1]] @ (each - sites[0]).T for each in (sites, padded))
        self.at_sites, self.at_targets = (
            np.vstack([np.cos(each), np.sin(each)]) for each in phases
        )

    def draw(self, residuals: Array, ranges: Array, sd: Array, noise: Array) -> Array:
        """From (row, site) departures from the trend and (row, wave) normals, to (row, target)."""
        found = np.empty((len(residuals), self.across.shape[1]))
        for length in np.unique(ranges):
            rows = ranges == length
            near = np.exp(-self.across / length)
            weights = (
                np.linalg.inv(np.exp(-self.among / length) + JITTER * np.eye(len(near))) @ near
            )
            left = np.maximum(1 + JITTER - (weights * near).sum(axis=0), 0)
            # The exponential's spectrum, on a logarithmic axis.
            k = np.tile(self.wavenumbers * length, 2)[:, None]
            waves = (self.at_targets - self.at_sites @ weights) * (k**1.5 / (1 + k * k))
            waves *= np.sqrt(left / np.maximum((waves * waves).sum(axis=0), 1e-300))
            found[rows] = residuals[rows] @ weights + (sd[rows, None] * noise[rows]) @ waves
        return found[:, : self.count]
