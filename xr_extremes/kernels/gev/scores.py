"""How well GEVs predict samples."""

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.gev.samples import in_time_order
from xr_extremes.kernels.types import Array

_LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.98])


@np.errstate(all="ignore")
def prediction_scores(values: Array, parameters: Array, censor: Array) -> tuple[Array, Array]:
    """Each row's mean pinball loss and mean negative log density."""
    values, weights = in_time_order(values, None, censor)
    n = np.where(np.isfinite(parameters[:, 0]), np.abs(weights).sum(axis=1), np.nan)
    floor = np.nan_to_num(censor, nan=-np.inf)[:, None]
    predicted = np.maximum(quantile(-np.log(-np.log(_LEVELS)), parameters[:, None]), floor)
    miss = values[:, :, None] - predicted[:, None]
    pinball = (miss * (_LEVELS - (miss < 0))).mean(axis=2)
    theta = np.column_stack([parameters[:, 0], np.log(parameters[:, 1]), parameters[:, 2]])
    cost, _, _ = likelihood.derivatives(values, weights, np.arange(len(values)), theta)
    return (pinball * np.abs(weights)).sum(axis=1) / n, np.where(n > 0, cost / n, np.nan)
