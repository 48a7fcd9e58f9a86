"""A fit's law in given climates, anywhere in the confidence region of its coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.confidence_region import ConfidenceRegion
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.margins.kinds import DEPARTURES
from xr_extremes.results.trend_sample import TrendModel, Uncertainty


class Climate(NamedTuple):
    parameters: Array  # Of the upper tail.
    log_rate: Array  # How far a GPD's is from its estimate.


# From cells' numbers and their climates, to a number for each.
Measure = Callable[..., Array]


class Climates:
    """Finds the extremes of a measure of one or more climates."""

    def __init__(
        self, model: TrendModel, uncertainty: Uncertainty, cells: Cells, *covariates: Array
    ) -> None:
        self.design: Design = model.design(cells["sign"])
        self.uncertainty = uncertainty
        self.count = len(cells["sign"])
        self.features = [self.design.columns_at(each[uncertainty.cells]) for each in covariates]
        self.loadings = _other_errors(model, cells)[uncertainty.cells]
        self.region: ConfidenceRegion = uncertainty.region
        if self.loadings.shape[2]:
            self.region = self.region.with_normal_errors(self.loadings.shape[2])

    def at(self, rows: Array, theta: Array) -> list[Climate]:
        _, _, shift, matrix = self.uncertainty
        size = matrix.shape[2]
        coefficients = shift[rows] + (matrix[rows] * theta[:, None, :size]).sum(axis=2)
        of_mu, of_sigma, of_rate = (self.loadings[rows] * theta[:, None, size:]).sum(axis=2).T
        climates = []
        for features in self.features:
            parameters = self.design.linked((features[rows] * coefficients[:, None]).sum(axis=2))
            parameters[:, 0] += of_mu * parameters[:, 1]
            parameters[:, 1] *= np.exp(of_sigma)
            climates.append(Climate(parameters, of_rate))
        return climates

    def extremes(self, measure: Measure, *rivals: Array) -> list[Array]:
        """The points at which it is least and greatest. A search may start from the `rivals`."""
        return [self.greatest(measure, *rivals, side=side) for side in (-1, 1)]

    def greatest(self, measure: Measure, *rivals: Array, side: int = 1) -> Array:
        def merit(rows: Array, theta: Array) -> Array:
            return side * measure(self.uncertainty.cells[rows], *self.at(rows, theta))

        return self.region.farthest(merit, *rivals)

    def limits(self, measure: Measure, points: list[Array]) -> Array:
        """A measure at those points, as (cell, 2). It is NaN in cells that have no region."""
        cells = self.uncertainty.cells
        limits = np.full((self.count, 2), np.nan)
        for side, theta in enumerate(points):
            limits[cells, side] = measure(cells, *self.at(np.arange(len(cells)), theta))
        return limits


def _other_errors(model: TrendModel, cells: Cells) -> Array:
    """How independent normal errors move mu over sigma, log sigma and the log of the rate."""
    zero = np.zeros(len(cells["sign"]))
    errors = []
    if model.law.over_threshold:
        errors.append([zero, zero, model.law.log_rate_error(cells)])
    if "mu_departure" in cells:
        of_mu, of_sigma, correlation = (np.nan_to_num(cells[name]) for name in DEPARTURES)
        errors.append([of_mu, correlation * of_sigma, zero])
        errors.append([zero, np.sqrt(np.maximum(1 - correlation**2, 0)) * of_sigma, zero])
    return np.reshape(errors, (len(errors), 3, len(zero))).transpose(2, 1, 0)


@np.errstate(all="ignore")
def profile_limits(
    model: TrendModel, confidence: float, cells: Cells, periods: Array
) -> tuple[Array, Array]:
    """Of the upper tail's levels in the "climate", and the cells whose data were not fitted."""
    from scipy.special import chdtri

    law = model.law
    solved, same = model.solved(cells)
    height = np.full(len(same), chdtri(1, 1 - confidence) / 2)
    uncertainty = Uncertainty.of_likelihood(solved, same, height, cells)
    climates = Climates(model, uncertainty, cells, cells["climate"])
    limits = []
    for u in law.reduced_at(cells, periods.T):

        def level(rows: Array, climate: Climate, u: Array = u) -> Array:
            return law.quantile(u[rows] + climate.log_rate, climate.parameters)

        limits.append(climates.limits(level, climates.extremes(level)))
    return np.stack(limits, axis=1), ~same & ~np.isnan(cells["xi"])
