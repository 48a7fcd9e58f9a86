"""What the GEV and the GPD share: one likelihood, to which the GPD's threshold is the location."""

from typing import Any, ClassVar

import numpy as np

from xr_extremes.kernels.gev import distribution, intervals
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law


class LikelihoodLaw(Law):
    refit_variables: ClassVar[tuple[str, ...]] = ("n", "log_likelihood", "fitted_by")
    level_covariance: Any  # (cells, u): of what moves the level at u, as (cell, period, 3, 3).

    def fitted(self, cells: Cells) -> Fitted:
        parameters = self.parameters_in(cells)
        rules = rules_in(cells)
        estimates = (parameters, cells["n"], cells["log_likelihood"], cells["fitted_by"], rules)
        inflation = np.fmax(cells.get("cluster_effect", np.ones(len(parameters))), 1)
        return Fitted(*estimates, inflation, self.log_rate_error(cells))

    def log_rate_error(self, cells: Cells) -> Array:
        return np.zeros(len(cells["sign"]))

    def delta_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        u = self.reduced_at(cells, periods.T).T
        parameters = self.parameters_in(cells)[:, None]
        covariance = self.level_covariance(cells, u)
        error = distribution.quantile_error(self.variate(u), parameters, covariance)
        reach = intervals.normal_quantile(confidence) * error
        estimate = self.quantile(u, parameters)
        return np.stack([estimate - reach, estimate + reach], axis=-1)

    def profile_limits(
        self, cells: Cells, periods: Array, confidence: float, values: Array, weights: Array | None
    ) -> tuple[Array, Array]:
        """The limits, and the cells whose values are not those that were fitted."""
        u = self.reduced_at(cells, periods.T).T
        return intervals.by_profile(self.fitted(cells), values, weights, u, confidence)

    def bootstrap_limits(
        self, cells: Cells, periods: Array, confidence: float, draws: int, seed: int
    ) -> Array:
        u = self.reduced_at(cells, periods.T).T
        return intervals.by_bootstrap(self.fitted(cells), u, confidence, draws, seed)


def rules_in(cells: Cells) -> Rules:
    """Each cell's options, in the upper tail."""
    sign = cells["sign"]
    unset = np.full(len(sign), np.nan)
    rules = Rules(*(np.asarray(cells.get(name, unset), dtype=float) for name in Rules._fields))
    return rules._replace(censor=rules.censor * sign, threshold=rules.threshold * sign)
