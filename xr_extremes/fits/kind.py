"""Kinds of fit, and what each offers to the methods that follow."""

import enum
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import xarray as xr

from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import Label, Labels
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.types import Status
from xr_extremes.laws.law import LAWS, Law

if TYPE_CHECKING:
    from xr_extremes.fits.fit import Fit

MATRIX = ("cov_i", "cov_j")
RESAMPLE = "resample whole years: data.extremes.bootstrap(n), then the same fit."
NOT_MAXIMISED = "compare needs maximised likelihoods: fits with method='mle', before predict."
CLIC = Label("composite likelihood information criterion")
COMMON_LABELS = {
    "status": Label("status of the fit", flags=Status),
    "covariance": Label("covariance of the parameters", None, core=MATRIX),
}


class Ability(enum.Flag):
    LEVELS = enum.auto()  # Return levels and periods.
    DISTRIBUTION = enum.auto()  # A law of each block or event: for scipy, Frechet margins, plots.
    COVARIANCE = enum.auto()  # Errors for the delta method.
    CALIBRATION = enum.auto()  # Errors or a record's length, from which limits that hold follow.
    LIKELIHOOD = enum.auto()  # One of independent values, which can be profiled.
    REFIT = enum.auto()  # Its sample can be simulated and fitted again.
    DRAWS = enum.auto()  # From a posterior.
    TESTS = enum.auto()  # Of goodness of fit.
    CRITERIA = enum.auto()  # A maximised likelihood, for `compare`.
    CLIC = enum.auto()  # That likelihood is composite, and the fit has its criterion.
    SUMMARY = enum.auto()
    PREDICT = enum.auto()


Refusals: TypeAlias = Mapping[Ability, str]
Summary: TypeAlias = dict[str, tuple[xr.Variable, xr.Variable]]


class Kind:
    """One way of fitting. Defining a subclass is all that it takes to add one.

    It is recognised by its `makers`. A subclass of it refines it, and takes over the fits that it
    `recognises`.
    """

    makers: ClassVar[Mapping[str, str]]  # For each model in the attrs, the function that makes it.
    offers: ClassVar[Ability] = Ability(0)
    labels: ClassVar[Labels] = COMMON_LABELS  # Its variables, besides its law's.
    needed: ClassVar[tuple[str, ...]] = ()  # Without a law, those without which it is no fit.
    options: ClassVar[tuple[str, ...]] = ()  # Those that it has only if the user set them.
    of_the_data: ClassVar[tuple[str, ...]] = ()  # Those that fits of the same data agree in.
    counts: ClassVar[tuple[str, ...]] = ()  # Whole numbers, for a kind that has no sign.
    draw_dims: ClassVar[tuple[str, ...]] = ()
    ties_durations: ClassVar[bool] = False  # Whether one model serves all durations.

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.model in cls.makers

    def variables(self) -> Labels:
        law = LAWS.get(self.settings.model)
        return {**(law.labels if law else {}), **self.labels}

    def law(self, fit: "Fit") -> Law:
        return LAWS[self.settings.model]

    def refusals(self) -> Refusals:
        """Why this fit lacks an ability, even one that the kind `offers`. Later entries win."""
        return {}

    def predict(self, fit: "Fit", at: Targets) -> xr.Dataset:
        raise ValueError(
            "This fit has no covariates, surface or network to predict from. For other sites "
            "use fit_weighted_gev(at=...) or fit_spatial_gev."
        )

    def require_own_times(self, fit: "Fit") -> None:
        """Refuse parameters that stand at one time and belong to another."""

    def settled(self, fit: "Fit", method: str) -> "Fit":
        """With what is one for all its draws made so again, after `where` or `concat`."""
        return fit

    def one_law(self, fit: "Fit") -> "Fit":
        """With one set of parameters for each site."""
        return fit

    def block_extremes(self, fit: "Fit", data: xr.DataArray) -> xr.DataArray:
        """Of the data that were fitted, what plots draw beside one site's law."""
        return data

    @property
    def cycling(self) -> list[str]:
        """The covariates that change within a year, and that its law sums over."""
        return []

    def frozen(self, fit: "Fit") -> Any:
        """Its distribution for scipy, if the law's parameters alone do not give it."""

    def overdispersion(self, fit: "Fit") -> xr.Variable:
        """The factor by which dependence raises the deviance of a term that does nothing."""
        return xr.Variable((), 1.0)

    def error_inputs(self, fit: "Fit") -> dict[str, Input]:
        """What the law's delta and calibrated intervals take."""
        return fit.inputs(*fit.law.error_variables, optional=fit.law.optional_error_variables)

    def calibration_inputs(self, fit: "Fit") -> dict[str, Input]:
        return self.error_inputs(fit)

    def estimates(self, fit: "Fit") -> Summary:
        """Each parameter and its standard error."""
        if not fit.optional("covariance"):
            raise ValueError("summary needs the fit's covariance, and this has none.")
        estimates = {}
        for name in fit["covariance"]["cov_i"].values.tolist():
            variance = fit["covariance"].sel(cov_i=name, cov_j=name)
            estimates[name] = (self.estimate(fit, name).variable, variance.variable**0.5)
        return estimates

    def estimate(self, fit: "Fit", name: str) -> xr.DataArray:
        """The parameter that has this label in the covariance."""
        formula = fit.settings.formula
        in_formula = formula is not None and name in fit["coefficients"].indexes["parameter"]
        return fit["coefficients"].sel(parameter=name) if in_formula else fit[name]


def kind_of(settings: Settings) -> Kind | None:
    """The finest kind that recognises these settings."""
    kind = Kind
    while finer := [each for each in kind.__subclasses__() if each.recognises(settings)]:
        (kind,) = finer
    return None if kind is Kind else kind(settings)


def makers_with(ability: Ability | None = None) -> dict[str, str]:
    """For each model whose fits offer the ability, the function that makes them."""
    makers: dict[str, str] = {}
    kinds = Kind.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
        if ability is None or ability in kind.offers:
            makers |= vars(kind).get("makers", {})
    return makers


def matrix_coords(names: Any, what: str = "parameter", dims: Any = MATRIX) -> dict[str, Any]:
    return {dim: (dim, list(names), {"long_name": what}) for dim in dims}
