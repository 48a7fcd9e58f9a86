"""The kappa distribution of Hosking (1994), which has the sample's L-kurtosis too.

The quantile is mu + sigma (exp(xi y) - 1)/xi, with y = -log((1 - F^h)/h).
"""

from typing import Any, ClassVar

import numpy as np

from xr_extremes.core.labels import Label, Labels
from xr_extremes.kernels.calibration.curve import Curve, KappaCurve
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.lmoments import kappa
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.generalized_extreme_value import GeneralizedExtremeValue


class Kappa(LMomentLaw):
    name = "kappa"
    title = "kappa"
    code = 8
    parameters = estimated = ("mu", "sigma", "xi", "h")
    variables = (*parameters, "sign", "per_year")
    labels: ClassVar[Labels] = {
        **LMomentLaw.labels,
        "h": Label("second shape (-1 is the logistic, 0 the GEV, 1 the Pareto)"),
    }
    matched = staticmethod(kappa.matched)

    def quantile(self, u: Array, parameters: Array) -> Array:
        return distribution.quantile(kappa.variate(u, parameters[..., 3]), parameters[..., :3])

    def reduced(self, value: Array, parameters: Array) -> Array:
        y = super().reduced(value, parameters[..., :3])
        with np.errstate(all="ignore"):
            return -np.log(np.abs(distribution.reduced(-np.exp(-y), parameters[..., 3])))

    def log_density(self, value: Array, parameters: Array) -> Array:
        _, sigma, xi, h = np.moveaxis(parameters, -1, 0)
        y = super().reduced(value, parameters[..., :3])
        u = self.reduced(value, parameters)
        inside = (h - 1) * np.exp(-u) - (1 + xi) * y - np.log(sigma)
        return np.where(np.isinf(u), -np.inf, inside)

    def has_moment(self, order: int, parameters: Array) -> Any:
        xi, h = np.moveaxis(parameters[..., 2:], -1, 0)
        return (order * xi < 1) & (order * xi * np.minimum(h, 0) < 1)

    def judged(self, parameters: Array, status: Array) -> dict[str, Array]:
        fit = super().judged(parameters, status)
        return fit | {"status": np.where(parameters[:, 3] == -1, Status.AT_BOUND, fit["status"])}

    def curve(self, parameters: Array) -> tuple[Array, Array, Curve]:
        mu, sigma, xi, h = parameters.T
        mean, scale, skewness = kappa.standard_lmoments(xi, h)
        gev = GeneralizedExtremeValue().with_lmoments(mu + sigma * mean, sigma * scale, skewness)
        return gev[:, 0], gev[:, 1], KappaCurve(parameters, gev)
