"""The annual maximum of a point process: a GEV, whose errors are those of events over a threshold.

Its calibrated limits are those of the GPD that has the same level, with the same error, and that
starts at the level which is passed as often as the fitted threshold was.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from xr_extremes.kernels.calibration.band import Band
from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.calibration.errors import Errors
from xr_extremes.kernels.gev.distribution import growth, growth_derivatives
from xr_extremes.kernels.types import Array
from xr_extremes.laws.gev import Gev
from xr_extremes.laws.law import Cells


class Estimate(NamedTuple):
    """An estimate for each cell, and its gradient in whatever the covariance is of."""

    value: Array
    gradient: Array


class AnnualMaximum(Gev):
    error_variables: ClassVar[tuple[str, ...]] = ("rate",)

    @np.errstate(all="ignore")
    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        mu, sigma, xi = self.parameters_in(cells).T

        def level(u: Array) -> Estimate:
            value, slope, _ = growth_derivatives(u, xi)
            gradient = np.column_stack([np.ones(len(xi)), value, sigma * slope])
            return Estimate(mu + sigma * value, gradient)

        base = -np.log(cells["rate"].astype(float))
        shape = Estimate(xi, np.tile([0.0, 0.0, 1.0], (len(xi), 1)))
        covariance = self.upper_covariance(cells, cells["covariance"])
        # One GPD serves all periods, and any level over the base tells it.
        pareto = Pareto.through(level(base), level(base + 1), 1.0, shape, covariance)
        return pareto.limits(cells, (self.reduced_at(cells, periods.T) - base).T, confidence)


class Pareto(NamedTuple):
    """A GPD, with the errors of the log of its rate, of its scale and of its shape."""

    threshold: Array
    sigma: Array
    xi: Array
    errors: Errors

    @classmethod
    def through(
        cls, base: Estimate, top: Estimate, rise: Array | float, shape: Estimate, covariance: Array
    ) -> "Pareto":
        """The one of this shape through two levels, whose reduced variates are `rise` apart."""
        xi = shape.value
        height, by_xi, _ = growth_derivatives(np.broadcast_to(rise, xi.shape), xi)
        sigma = (top.value - base.value) / height
        of_scale = top.gradient - np.exp(xi * rise)[:, None] * base.gradient
        of_scale = (of_scale - (sigma * by_xi)[:, None] * shape.gradient) / height[:, None]
        jacobian = np.stack([base.gradient / sigma[:, None], of_scale, shape.gradient], axis=1)
        covariance = jacobian @ np.array(covariance, float, order="C") @ jacobian.transpose(0, 2, 1)
        return cls(base.value, sigma, xi, Errors.of(covariance, 1.0, sigma))

    def limits(self, cells: Cells, variates: Array, confidence: float) -> Array:
        """As (cell, period, 2), at the logs of the events in each period."""
        # The table knows only rates whose error is in step with the rest. More is added apart.
        in_step = np.sqrt(np.fmax(cells.get("cluster_effect", 1), 1) / cells.get("n", np.nan))
        errors = self.errors._replace(location=np.fmin(self.errors.location, in_step))
        departure = np.zeros((len(self.xi), 3, 3))
        departure[:, 0, 0] = self.errors.location**2 - errors.location**2
        band = Band("gpd", Curve(self.xi), errors, True, None, departure)
        # Under its threshold the band keeps the width that it has there.
        inside = np.maximum(variates, 0)
        under = growth(variates, self.xi[:, None]) - growth(inside, self.xi[:, None])
        ends = band.limits(inside, confidence) + under[..., None]
        return self.threshold[:, None, None] + self.sigma[:, None, None] * ends


ANNUAL_MAXIMUM = AnnualMaximum()
