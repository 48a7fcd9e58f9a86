"""Coordinates in which an objective of events is nearly quadratic. A step can cost many seconds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.search import Search
from xr_extremes.kernels.types import Array


class NearSearch(Search):
    """In place of a variogram's range, minus its log between neighbours.

    Events tell that far better than the range, which would lie along a narrow, curved valley. A
    free log ratio and doubled angle are polar coordinates of the last two, which are smooth at
    isotropy.
    """

    def __init__(
        self, model: Model, fixed: Mapping[str, float], distances: Array, coordinates: Array
    ) -> None:
        from scipy.spatial import KDTree

        self.spacing = float(np.median(KDTree(coordinates).query(coordinates, 2)[0][:, 1]))
        self.polar = False
        super().__init__(model, fixed, distances)
        self.lower[0] = -5.0
        self.upper[0] = 13.0
        if self.free[-2:] == ["ratio", "angle"]:
            self.polar = True
            self.lower[-2:] = -4.0
            self.upper[-2:] = 4.0

    def encode(self, p: Mapping[str, float]) -> Array:
        theta = super().encode(p)
        if self.polar:
            size = theta[-2]
            turn = 2 * theta[-1]
            theta[0] = theta[0] - size / 2
            theta[-2:] = (size * np.cos(turn), size * np.sin(turn))
        theta[0] = (theta[0] - np.log(self.spacing)) * {**p, **self.fixed}["smoothness"]
        return theta

    def decode(self, theta: Array, *, derivatives: bool = True) -> dict[str, Any]:
        p = super().decode(theta, derivatives=derivatives)
        log_range = jets.log(p["range"]) / p["smoothness"]
        if self.polar:
            east = jets.log(p["ratio"])
            north = p["angle"] * (np.pi / 180)
            size = (east * east + north * north + 1e-300) ** 0.5
            turn = np.arctan2(theta[-1], theta[-2])
            # The tangent is exact in value and slope, which is all that the errors need.
            turn = turn + (north * np.cos(turn) - east * np.sin(turn)) / size
            p |= {"ratio": jets.exp(size), "angle": turn * (90 / np.pi)}
            log_range = log_range + size / 2
        return p | {"range": self.spacing * jets.exp(log_range)}
