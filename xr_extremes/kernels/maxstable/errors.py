"""Standard errors of a process whose margins are estimated, with its bias and skew."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array

FirstStage: TypeAlias = Literal["ranks", "fitted"]

SKEWNESS_OF_MAXIMA = {"ranks": 0.5, "fitted": 2.5}  # Of a year; see `Error`.
_NORMAL = 1.959964
_MOST_LOG_REACH = 20.0


class Error(NamedTuple):
    """Of a score, or of the estimates.

    A rare, widespread year raises a range far more than any other lowers it, and a record without
    one cannot show that. So `skewness` is not estimated. It is a single year's, a round figure from
    simulations, over the root of the number of years. Ranks cap a year's size, and so have less.
    """

    covariance: Array
    bias: Array
    freedom: int  # The degrees of freedom of that covariance.
    skewness: float

    def mapped(self, response: Array) -> "Error":
        covariance = response @ self.covariance @ response.T
        return self._replace(covariance=covariance, bias=response @ self.bias)


def known_to_a_factor(model: Model, name: str) -> bool:
    return name in ("range", "radius", "variance", "df", *model.scales)


def widened(model: Model, estimates: Array, error: Error) -> Array:
    """The covariance, scaled so that 1.96 errors reach the farther of each parameter's 95% limits.

    The limits are Student's, about the estimate less its bias. Those of a length, and of other
    parameters that are known to within a factor, are on the log scale, and the upper one is raised
    by Cornish and Fisher's term for skew.
    """
    from scipy.special import stdtrit

    errors = np.sqrt(np.diag(error.covariance))
    quantile = stdtrit(error.freedom, 0.975)
    skew = (2 * _NORMAL**2 + 1) / 6 * error.skewness
    # The bias rests on an assumed rate, so it has an error of its own, of about half its size.
    farther = quantile * np.hypot(errors, error.bias / 2) + np.abs(error.bias)
    for i, name in enumerate(model.parameters):
        if known_to_a_factor(model, name):
            logs = (np.array([-quantile, quantile + skew]) * errors[i] - error.bias[i]) / estimates[
                i
            ]
            limits = estimates[i] * np.exp(np.minimum(logs, _MOST_LOG_REACH))
            farther[i] = np.abs(limits.clip(*model.limits(name)) - estimates[i]).max()
    factor = np.where(errors > 0, np.maximum(farther / (_NORMAL * errors), 1), 1)
    factor[len(model.parameters) :] = 1  # The coefficients of joint margins.
    return error.covariance * np.outer(factor, factor)
