"""GEV trend surfaces that are estimated together with the dependence."""

from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.types import Array


class JointMargins(NamedTuple):
    """The coefficients are those of a fit to independent sites, plus `root` times a step.

    `root` is a root of that fit's covariance, so the search sees steps of about one standard error.
    """

    values: Array
    features: Array  # With the constant.
    design: Design
    centre: Array
    root: Array

    @property
    def start(self) -> Array:
        return np.zeros(len(self.centre))

    def reported(self, theta: Array, first: int) -> list[Any]:
        values = self.centre + self.root @ theta[first:]
        return [Jet(values[i], dict(enumerate(row, first))) for i, row in enumerate(self.root)]

    def transform(self, theta: Array, first: int) -> tuple[Any, Any]:
        return self.reduced(self.reported(theta, first))

    def reduced(self, coefficients: list[Any]) -> tuple[Any, Any]:
        """x = log z and its log slope in the data, with harmless values in the gaps."""
        predictors: list[Any] = [0, 0, 0]
        for coefficient, owner, column in zip(coefficients, *self.design[:2], strict=True):
            predictors[owner] = predictors[owner] + coefficient * self.features[:, [column]]
        mu, sigma, xi = predictors
        mu = jets.exp(mu) if self.design.log_mu else mu
        log_sigma = sigma if self.design.log_sigma else jets.log(sigma)
        z = (np.nan_to_num(self.values) - mu) * jets.exp(-log_sigma) * np.isfinite(self.values)
        x = z * jets.log1p_ratio(xi * z)
        return x, -(xi * x) - log_sigma
