"""The log-Pearson III distribution: Pearson III of the common logarithms of the values.

The mean of the logs is kept as a geometric mean, which has the data's units. Low flows are
mirrored, so their geometric mean is negative here, and their logs are mirrored too.
"""

from typing import Any, ClassVar

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.types import Array, Estimator
from xr_extremes.laws.law import Cells
from xr_extremes.laws.pearson3 import Pearson3


class LogPearson3(Pearson3):
    name = "log-pearson3"
    title = "log-Pearson III"
    code = 7
    parameters = estimated = ("geometric_mean", "log_sd", "skew")
    variables = (*parameters, "zero_probability", "sign", "per_year")
    optional_variables = ()
    in_logs = True
    labels: ClassVar[Labels] = {
        **{name: each for name, each in Pearson3.labels.items() if name not in ("mu", "sigma")},
        "geometric_mean": Label("10 to the mean of the logs", DATA_UNITS),
        "log_sd": Label("standard deviation of the common logarithms"),
        "skew": Label("skew of the logarithms"),
    }

    @property
    def family(self) -> str:
        return Pearson3.name

    def quantile(self, u: Array, parameters: Array) -> Array:
        logs = super().quantile(u, _of_logs(parameters))
        return _from_logs(logs, np.sign(parameters[..., 0]))

    def reduced(self, value: Array, parameters: Array) -> Array:
        return super().reduced(to_logs(value, np.sign(parameters[..., 0])), _of_logs(parameters))

    def log_density(self, value: Array, parameters: Array) -> Array:
        logs = to_logs(value, np.sign(parameters[..., 0]))
        return super().log_density(logs, _of_logs(parameters)) - np.log(np.abs(value) * np.log(10))

    def has_moment(self, order: int, parameters: Array) -> Any:
        mean, sd, skew = np.moveaxis(parameters, -1, 0)
        return order * np.log(10) * sd * skew * np.sign(mean) < 2

    def estimate(self, ordered: Array, cells: Cells, min_size: int) -> dict[str, Array]:
        fit = super().estimate(to_logs(ordered, cells["sign"][:, None]), cells, min_size)
        fit["parameters"][:, 0] = _from_logs(fit["parameters"][:, 0], cells["sign"])
        return fit

    def curve(self, parameters: Array) -> tuple[Array, Array, Curve]:
        return super().curve(_of_logs(parameters))

    def own_limits(self, cells: Cells, u: Array, confidence: float, by: Estimator) -> Array:
        logs = super().own_limits(cells, u, confidence, by)
        return _from_logs(logs, cells["sign"][:, None, None])


def to_logs(upper: Array, sign: Array) -> Array:
    with np.errstate(divide="ignore"):
        return sign * np.log10(np.maximum(sign * upper, 0, dtype=float))


def _from_logs(logs: Array, sign: Array) -> Array:
    with np.errstate(over="ignore"):
        return sign * 10 ** (sign * logs)


def _of_logs(parameters: Array) -> Array:
    mean = parameters[..., :1]
    return np.concatenate([to_logs(mean, np.sign(mean)), parameters[..., 1:]], axis=-1)
