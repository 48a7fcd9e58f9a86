"""The normal distribution by likelihood, as attribution studies take it for seasonal means."""

from typing import Any

import numpy as np

from xr_extremes.kernels.calibration.band import Band
from xr_extremes.kernels.calibration.errors import Errors
from xr_extremes.kernels.types import Array
from xr_extremes.laws.generalized_normal import Normal
from xr_extremes.laws.gev import Gev
from xr_extremes.laws.law import Cells


class Gaussian(Gev):
    """It has the GEV's variables, with xi = 0, and the normal quantile for its variate."""

    name = "gaussian"
    title = "normal"
    code = 10
    is_normal = True

    def variate(self, u: Array) -> Array:
        return Normal().variate(u)

    def reduced(self, value: Array, parameters: Array) -> Array:
        from scipy.special import log_ndtr

        normal = super().reduced(value, parameters)
        with np.errstate(divide="ignore"):  # Far out F rounds to 1, and its complement does not.
            return np.where(normal > 10, -log_ndtr(-normal), -np.log(np.abs(log_ndtr(normal))))

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        mu, sigma, curve = self.curve(self.parameters_in(cells))
        with np.errstate(all="ignore"):
            errors = Errors.of(self.upper_covariance(cells, cells["covariance"]), sigma, sigma)
            variates = self.variate(self.reduced_at(cells, periods.T).T)
            limits = Band(self.name, curve, errors, False).limits(variates, confidence)
        return mu[:, None, None] + sigma[:, None, None] * limits

    def frozen(self, mu: Array, sigma: Array, xi: Array, *, lower: bool) -> Any:
        return Normal().frozen_without_zeros(mu, sigma, lower=lower)


GAUSSIAN = Gaussian()
