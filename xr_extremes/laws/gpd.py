"""The generalised Pareto distribution of the excesses over a threshold, with their yearly rate."""

from typing import Any, ClassVar

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.types import Array
from xr_extremes.laws.chosen_threshold import limits_after_choice
from xr_extremes.laws.law import Cells, Law, log_events
from xr_extremes.laws.likelihood import LikelihoodLaw

BODY_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2


class Gpd(LikelihoodLaw):
    name = "gpd"
    title = "GPD"
    parameters = ("threshold", "sigma", "xi")
    estimated = ("sigma", "xi")
    variables = (*parameters, "sign", "rate")
    error_variables = ("n", "per_year")
    optional_error_variables = ("cluster_effect", "rate_dispersion")
    refit_variables = (*LikelihoodLaw.refit_variables, "per_year")
    over_threshold = True
    unit_covariance = ((1, 0, 0), (0, 2, -1), (0, -1, 1))  # The first is of the log of the rate.
    labels: ClassVar[Labels] = {
        **Law.labels,
        "threshold": Label("threshold", DATA_UNITS),
        "rate": Label("events a year", "year-1"),
        "exceedance_probability": Label("share of the values over the threshold"),
        "body": Label("quantiles under the threshold", DATA_UNITS, core=("body_level",)),
        "cluster_effect": Label("factor by which clusters raise the variances"),
        "rate_dispersion": Label("variance of the events in a year, over that by chance"),
        "run_length": Label("quiet steps that end a cluster (0 is no declustering)"),
        "run_seconds": Label("quiet time that ends a cluster, in seconds"),
        "season_days": Label("first and last day of the season as MMDDMMDD (0 is the whole year)"),
        "window_seconds": Label("length of the running windows, in seconds"),
        "window_mean": Label("1 if the windows are averaged, 0 if they are summed"),
        "higher_threshold": Label("threshold of the fit that gives the intervals", DATA_UNITS),
        "choice_allowance": Label(
            "how the fit over the higher threshold differs", core=("choice_term",)
        ),
    }

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        if "choice_allowance" in cells:
            return limits_after_choice(self, cells, periods, confidence)
        return super().calibrated_limits(cells, periods, confidence)

    def reduced_at(self, cells: Cells, period: Array) -> Array:
        return log_events(cells["rate"], period)

    def period(self, cells: Cells, value: Array) -> Array:
        excess = cells["sign"] * (value - cells["threshold"]) / cells["sigma"]
        u = distribution.reduced(np.where(excess >= 0, excess, np.nan), cells["xi"])
        with np.errstate(over="ignore"):
            return np.exp(u) / cells["rate"]

    def period_at(self, cells: Cells, probability: Array) -> Array:
        return 1 / (cells["rate"] * (1 - probability))

    def upper_covariance(self, cells: Cells, covariance: Array) -> Array:
        """The log of the rate stands for the location."""
        covariance = np.pad(covariance, ((0, 0), (1, 0), (1, 0))).astype(float)
        covariance[:, 0, 0] = self.log_rate_error(cells) ** 2
        return covariance

    def log_rate_error(self, cells: Cells) -> Array:
        """That of a binomial count, and more if its events come in clusters or in some years."""
        factor = np.fmax(cells.get("cluster_effect", 1), cells.get("rate_dispersion", 1))
        variance = np.maximum(1 - cells["rate"] / cells["per_year"], 0) / np.maximum(cells["n"], 1)
        return np.sqrt(variance * np.fmax(factor, 1))

    def level_covariance(self, cells: Cells, u: Array) -> Array:
        _, sigma, xi = self.parameters_in(cells).T[..., None]
        covariance = self.upper_covariance(cells, cells["covariance"])
        covariance = covariance[:, None].repeat(u.shape[1], axis=1)
        covariance[:, :, 0, 0] *= (sigma * np.exp(xi * u)) ** 2
        return covariance

    def to_frechet(self, cells: Cells, values: Array) -> Array:
        """Under the threshold it takes the "ranked" values."""
        threshold, sigma, xi = self.parameters_in(cells).T
        excess = (cells["sign"] * values - threshold) / sigma
        survival = np.exp(-distribution.reduced(np.maximum(excess, 0), xi))
        with np.errstate(divide="ignore"):
            z = 1 / np.abs(np.log1p(-cells["exceedance_probability"] * survival))
        return np.where(excess > 0, z, np.minimum(cells["ranked"], z))

    def from_frechet(self, cells: Cells, values: Array) -> Array:
        """Under the threshold it interpolates the "body"."""
        with np.errstate(divide="ignore", invalid="ignore"):
            survival = -np.expm1(-1 / values)
            u = np.log(cells["exceedance_probability"] / survival)
            share = np.nan_to_num((1 - survival) / (1 - cells["exceedance_probability"])).clip(0, 1)
        place = np.interp(share, BODY_LEVELS, np.arange(len(BODY_LEVELS)))
        left = np.minimum(place.astype(int), len(BODY_LEVELS) - 2)
        below, above = cells["body"][np.arange(place.shape[-1]), [left, left + 1]]
        under = below + (place - left) * (above - below)
        return np.where(u <= 0, under, cells["sign"] * self.quantile(u, self.parameters_in(cells)))

    def frozen(self, threshold: Array, sigma: Array, xi: Array, *, lower: bool) -> Any:
        from xr_extremes.laws.scipy_forms import scipy_form

        form = scipy_form("genpareto_deficits" if lower else "genpareto")
        return form(xi, loc=threshold, scale=sigma)


GPD = Gpd()
