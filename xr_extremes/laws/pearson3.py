"""The Pearson III distribution: a gamma law with a mean mu, a standard deviation and a skew."""

from typing import Any, ClassVar

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.calibration.curve import SKEW_PER_SHAPE, Curve, PearsonCurve
from xr_extremes.kernels.calibration.errors import Errors
from xr_extremes.kernels.lmoments import pearson
from xr_extremes.kernels.lmoments.sample import sample_lmoments
from xr_extremes.kernels.lmoments.shapes import inverse_of
from xr_extremes.kernels.types import Array, Estimator
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.generalized_normal import GeneralizedNormal
from xr_extremes.laws.law import Cells

REGIONAL_SKEW = ("regional_skew", "regional_skew_mse")


class Pearson3(LMomentLaw):
    name = "pearson3"
    title = "Pearson III"
    code = 6
    parameters: ClassVar[tuple[str, ...]] = ("mu", "sigma", "skew")
    estimated = parameters
    variables: ClassVar[tuple[str, ...]] = (*parameters, "sign", "per_year")
    optional_error_variables = REGIONAL_SKEW
    estimators = (Estimator.LMOMENTS, Estimator.MOMENTS)
    unit_covariance = ((1, 0, 0), (0, 0.6, 0), (0, 0, 7 / SKEW_PER_SHAPE**2))
    labels: ClassVar[Labels] = {
        **{name: each for name, each in LMomentLaw.labels.items() if name != "xi"},
        "mu": Label("mean", DATA_UNITS),
        "sigma": Label("standard deviation", DATA_UNITS),
        "skew": Label("skew, in the data's sign"),
        "station_skew": Label("skew of the sample alone"),
        "regional_skew": Label("regional skew"),
        "regional_skew_mse": Label("mean squared error of the regional skew"),
    }

    def variate(self, u: Array) -> Array:
        return GeneralizedNormal().variate(u)

    def parameters_in(self, cells: Cells) -> Array:
        parameters = super().parameters_in(cells)
        parameters[..., 2] *= cells["sign"]
        return parameters

    def quantile(self, u: Array, parameters: Array) -> Array:
        mean, sd, skew = np.moveaxis(parameters, -1, 0)
        return mean + sd * pearson.frequency_factor(self.variate(u), skew)

    def reduced(self, value: Array, parameters: Array) -> Array:
        mean, sd, skew = np.moveaxis(parameters, -1, 0)
        with np.errstate(divide="ignore"):
            return -np.log(np.abs(pearson.log_probability((value - mean) / sd, skew)))

    def log_density(self, value: Array, parameters: Array) -> Array:
        mean, sd, skew = np.moveaxis(parameters, -1, 0)
        return pearson.log_density((value - mean) / sd, skew) - np.log(sd)

    def matched(self, l1: Array, l2: Array, t3: Array) -> tuple[Array, Array, Array]:
        skew = inverse_of(pearson.l_skewness, -16.0, 16.0)(t3)
        return l1, l2 * pearson.sd_over_l_scale(skew), skew

    def estimate(self, ordered: Array, cells: Cells, min_size: int) -> dict[str, Array]:
        if not (cells["fitted_by"] == Estimator.MOMENTS).any():
            return super().estimate(ordered, cells, min_size)
        moments = sample_lmoments(ordered)
        with np.errstate(all="ignore"):
            sd, skew = _sd_and_skew(ordered, moments.l1, moments.n)
            weighted = _with_regional_skew(skew, moments.n, cells)
        fit = self.judged(np.stack([moments.l1, sd, weighted], axis=1), moments.status(min_size))
        station_skew = cells["sign"] * skew + 0 * fit["parameters"][:, 0]
        return fit | {"n": moments.n, "station_skew": station_skew}

    def curve(self, parameters: Array) -> tuple[Array, Array, Curve]:
        return parameters[:, 0], parameters[:, 1], PearsonCurve(parameters[:, 2] / SKEW_PER_SHAPE)

    def errors(self, cells: Cells) -> Errors:
        errors = super().errors(cells)
        regional = np.nan_to_num(cells.get("regional_skew_mse", np.inf), nan=np.inf, posinf=np.inf)
        precision = errors.shape**-2 + SKEW_PER_SHAPE**2 / regional
        return errors.with_shape_error(precision**-0.5)

    def frozen_without_zeros(self, location: Array, scale: Array, *shapes: Any, lower: bool) -> Any:
        return super().frozen_without_zeros(location, scale, *shapes, lower=False)


def _sd_and_skew(ordered: Array, mean: Array, n: Array) -> tuple[Array, Array]:
    """Running sums, so that a row's padding cannot change their rounding."""
    deviations = ordered - mean[:, None]
    deviations[np.isnan(ordered)] = 0
    squares = deviations * deviations
    sd = np.sqrt(squares.cumsum(axis=1)[:, -1] / (n - 1))
    cubes = (squares * deviations).cumsum(axis=1)[:, -1]
    return sd, n * cubes / ((n - 1) * (n - 2) * sd**3)


def _with_regional_skew(skew: Array, n: Array, cells: Cells) -> Array:
    """Weighted by inverse mean squared errors. A cell that has no regional skew keeps its own."""
    if "regional_skew" not in cells:
        return skew
    of_station = pearson.skew_mean_squared_error(skew, n)
    weight = of_station / (of_station + cells["regional_skew_mse"])
    pull = weight * (cells["sign"] * cells["regional_skew"] - skew)
    return skew + np.where(np.isnan(pull), 0, pull)
