"""The kinds of fit that `fit_gev` and `fit_gpd` make without covariates."""

from typing import ClassVar

from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.fits.doubts import DOUBTS
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import (
    COMMON_LABELS,
    MATRIX,
    NOT_MAXIMISED,
    RESAMPLE,
    Ability,
    Kind,
    Refusals,
)
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.types import Estimator

_POOLED = "this fit pools sites that see the same events."
_TEST_AS_GIVEN = (
    "To test its parameters as given, pass xr_extremes.gev_model(fit.mu, fit.sigma, fit.xi), "
    "with tail='lower' for minima."
)
SHAPE_RULES = ("xi_min", "xi_max", "prior_a", "prior_b")
RULES = ("censor", *SHAPE_RULES)
DEPARTURES = ("mu_departure", "sigma_departure", "departure_correlation")
WIDENING: tuple[str, ...]
WIDENING = ("cluster_effect", "rate_dispersion", "sandwich_years", *DEPARTURES, "xi_departure")
WIDENING += ("choice_allowance",)
OF_PICKING = ("window_seconds", "window_mean", "higher_threshold")
ESTIMATE_LABELS = {
    **COMMON_LABELS,
    "doubts": DOUBTS,
    "signature": Label("sum over the fitted values, by which compare knows the data"),
    "n": Label("sample size"),
    "fitted_by": Label("estimator", flags=Estimator),
}


class MarginFit(Kind):
    """A GEV, a GPD or a normal law by likelihood, of one site or of several pooled."""

    makers: ClassVar = {
        "gev": "fit_gev",
        "gpd": "fit_gpd",
        "gaussian": "fit_distribution(method='mle')",
    }
    offers = ~(Ability.DRAWS | Ability.CLIC)
    options: ClassVar[tuple[str, ...]] = (*RULES, *WIDENING, "run_seconds", "doubts", "signature")
    options += (*OF_PICKING, "law_code")
    of_the_data: ClassVar[tuple[str, ...]] = ("n", "sign", "censor", "threshold", "signature")
    labels: ClassVar[Labels] = {
        **ESTIMATE_LABELS,
        "log_likelihood": Label("log-likelihood"),
        "sandwich_years": Label("years over which the covariance is a sandwich"),
        "mu_departure": Label("spread of a place's own location about this one, over the scale"),
        "sigma_departure": Label("spread of a place's own log-scale about this one"),
        "departure_correlation": Label("correlation of those departures, toward the tail"),
        "xi_departure": Label("spread of a place's own shape about this one"),
        "censor": Label("censoring level", DATA_UNITS),
        "xi_min": Label("lower bound on the shape"),
        "xi_max": Label("upper bound on the shape"),
        "prior_a": Label("first parameter of the Beta prior on xi + 0.5"),
        "prior_b": Label("second parameter of the Beta prior on xi + 0.5"),
    }

    def refusals(self) -> Refusals:
        reasons = {}
        if self.settings.weighted:
            reasons[Ability.REFIT] = "weighted samples cannot be simulated. Use method='profile'."
        if self.settings.model == "gaussian":
            reasons[Ability.REFIT] = f"this is a normal fit. Leave method= out, or {RESAMPLE}"
        if self.settings.pooled:
            reasons[Ability.LIKELIHOOD | Ability.REFIT] = (
                f"{_POOLED} Leave method= out, or {RESAMPLE}"
            )
        if self.settings.pooled or self.settings.weighted:
            reasons[Ability.TESTS] = (
                "A pooled or weighted fit cannot be repeated on one site's simulated sample. "
                + (_TEST_AS_GIVEN if self.settings.model == "gev" else "Test each site's own fit.")
            )
        if self.settings.method != "mle" or self.settings.predicted:
            reasons[Ability.CRITERIA] = NOT_MAXIMISED
        return reasons

    def error_inputs(self, fit: Fit) -> dict[str, Input]:
        covariance = fit["covariance"]
        names = list(fit.law.estimated)
        if any(covariance[dim].values.tolist() != names for dim in MATRIX):  # Selecting copies it.
            covariance = covariance.sel(dict.fromkeys(MATRIX, names))
        return super().error_inputs(fit) | {"covariance": Input(covariance.variable, MATRIX)}

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        optional = ("n", "xi_min", "xi_max", *WIDENING)
        return fit.inputs("fitted_by", optional=optional) | self.error_inputs(fit)


class LMomentFit(MarginFit):
    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.method == "lmoments"

    def refusals(self) -> Refusals:
        return {**super().refusals(), **lmoment_refusals(self.settings)}


def lmoment_refusals(settings: Settings) -> Refusals:
    errors = Ability.COVARIANCE | Ability.LIKELIHOOD
    if settings.recorded("jackknife"):
        return {Ability.LIKELIHOOD | Ability.REFIT: f"{_POOLED} Leave method= out, or {RESAMPLE}"}
    if settings.pooled:
        return {errors | Ability.REFIT | Ability.CALIBRATION: f"{_POOLED} Instead {RESAMPLE}"}
    return {
        errors: "an L-moment fit has no likelihood to take it from. Leave method= out, or use "
        "method='bootstrap'."
    }
