"""A process model as a Dataset, and back."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any, ClassVar

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.covariates import SiteNames
from xr_extremes.core.labels import Label, Labels, Variables, build, dims_last, labelled
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets
from xr_extremes.core.space.sites import Sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import (
    CLIC,
    COMMON_LABELS,
    MATRIX,
    NOT_MAXIMISED,
    Ability,
    Kind,
    Refusals,
    kind_of,
)
from xr_extremes.fits.settings import Settings, fit_attrs, model_name
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.processes.coordinates import KRIGING
from xr_extremes.processes.fitted_sites import site_dims_of
from xr_extremes.processes.joined import (
    CODE_LABELS,
    checksum,
    code_variables,
    of_same_options,
    with_absent_options,
)
from xr_extremes.processes.model import checked_model, with_covariates

MAXSTABLE = ("maxstable",)
PROCESSES = ("maxstable", "pareto")
_OF_SITES = ("n", "held_out", "coordinates")
_PARAMETERS = {
    "range": Label("range, along the long axis", "km"),
    "smoothness": Label("smoothness"),
    "variance": Label("variance of the Gaussian field"),
    "df": Label("degrees of freedom"),
    "radius": Label("radius of the discs", "km"),
    "nugget": Label("nugget"),
    "ratio": Label("long axis over short axis"),
    "angle": Label("long axis, anticlockwise from east", "degrees"),
}
_OF_A_SEARCH = {
    **COMMON_LABELS,
    "clic": CLIC,
    "effective_parameters": Label("number of free parameters"),
}
OF_PAIRS = {
    "log_likelihood": Label("log-likelihood, summed over pairs unless it is the full one"),
    "pairs": Label("pairs of sites used"),
    "n": Label("blocks used"),
    "misfit": Label("mean squared error of the pairs' extremal coefficients"),
    "held_out": Label("site left out of the fit"),
    "held_out_pairs": Label("pairs with a held-out site"),
    "held_out_misfit": Label("misfit of the pairs with a held-out site"),
    "held_out_log_likelihood": Label("log-likelihood of the pairs with a held-out site"),
}
OF_MARGINS = {
    "margin_threshold": Label("threshold of the site's GPD, in the data's units", None),
    "margin_sigma": Label("scale of the site's GPD, in the data's units", None),
    "margin_xi": Label("shape of the site's GPD"),
    "margin_rate": Label("events a year of the site's GPD", "year-1"),
    "margin_exceedance_probability": Label("share of the values over the site's threshold"),
    "margin_season_days": Label("season of the site's GPD as MMDDMMDD (0 is the whole year)"),
}


class Process(Kind):
    """What max-stable and Pareto processes share. One with known parameters has only those."""

    makers: ClassVar = {"maxstable": "fit_maxstable", "pareto": "fit_pareto"}
    offers = Ability.SUMMARY | Ability.CRITERIA | Ability.CLIC
    needed: ClassVar[tuple[str, ...]] = ("range",)
    options: ClassVar[tuple[str, ...]] = ("nugget", "ratio", "angle", *CODE_LABELS)
    of_the_data = ("n", "sign", "threshold", "pairs", "events", "signature")
    counts = ("n", "pairs", "events")
    own_dims: ClassVar[tuple[str, ...]] = MATRIX  # Those that a result at its sites lacks.

    def model(self, options: Collection[str]) -> Model:
        name, correlation, inverted = map(
            self.settings.recorded, ("family", "correlation", "inverted")
        )
        extras = {"anisotropic": "ratio" in options, "nugget": "nugget" in options}
        model = checked_model(name, correlation, inverted=inverted, **extras)
        if space := self.settings.table("space"):
            warped = None if space["warped"] is None else tuple(space["warped"])
            model = with_covariates(model, space["metric"], space["local"])
            model = model._replace(centre=tuple(space["centre"]), warped=warped)
        return model

    def codes(self) -> dict[str, int]:
        """Checksums of its options. Saved fits hold them, so what goes in cannot change."""
        of_model = ("model", "family", "correlation", "inverted", "space")
        return {
            "model_code": checksum(map(self.settings.recorded, of_model)),
            "sample_code": checksum([self.settings.tail]),
        }

    def variables(self) -> Labels:
        model = self.model(self.options)
        labels = {name: _PARAMETERS[name] for name in model.parameters if name in _PARAMETERS}
        for name, covariate in zip(model.scales, model.metric, strict=True):
            labels[name] = Label(f"distance that a unit of {covariate} counts as", "km")
        for name, (covariate, centre) in zip(model.slopes, model.local, strict=True):
            labels[name] = Label(
                f"change of the log range for a unit of {covariate} over {centre:g}"
            )
        labels |= {name: CODE_LABELS[name] for name in self.codes()}
        fitted = self.settings.method != "given"
        return labels | {
            k: v for k, v in self.labels.items() if fitted or k in ("status", *self.needed)
        }

    def refusals(self) -> Refusals:
        return {} if self.settings.method == "mle" else {Ability.CRITERIA: NOT_MAXIMISED}

    def margins(self, fit: Fit) -> Fit:
        raise ValueError(
            "This process was not fitted with margins='joint', so it has no margins of its own."
        )


class MaxStable(Process):
    makers: ClassVar = {"maxstable": "fit_maxstable"}
    offers = Process.offers | Ability.PREDICT
    labels: ClassVar[Labels] = {
        **_OF_A_SEARCH,
        **OF_PAIRS,
        "signature": Label(
            "mean product of the pairs' Gumbel values, by which compare knows the data"
        ),
    }

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        margins = self.margins(fit)
        return margins.kind.predict(margins, at)


class Pareto(Process):
    makers: ClassVar = {"pareto": "fit_pareto"}
    needed = ("range", "threshold")
    options = (*Process.options, *OF_MARGINS)
    labels: ClassVar[Labels] = {
        **_OF_A_SEARCH,
        "log_likelihood": Label("log-likelihood of the events over the threshold"),
        **OF_MARGINS,
        "score": Label("mean gradient score"),
        "threshold": Label("threshold of the risk, on the unit Frechet scale"),
        "events": Label("number of events"),
        "n": Label("events with a value at the site"),
        "dropped": Label("steps over the threshold left out for their gaps"),
        "rate": Label("events a year", "year-1"),
        "risk_measure": Label("events whose risk passes a level, for each in which one site does"),
        "signature": Label("sum over the events' values, by which compare knows the data"),
    }

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.risk = settings.table("risk")
        self.objective = settings.recorded("objective")
        self.event_options = settings.table("choice") or {}
        self.recorded_margins = settings.table("margins") or {"scale": "ranks"}

    def codes(self) -> dict[str, int]:
        smoothed = self.risk in ("max", "min") and self.objective == "gradient-score"
        of_sample = map(self.settings.recorded, ("tail", "objective", "choice", "margins"))
        return super().codes() | {
            "sample_code": checksum(of_sample),
            "risk_code": checksum([self.settings.recorded("risk"), smoothed, self.settings.tail]),
        }


def is_process(obj: Any) -> bool:
    return model_name(obj) in PROCESSES


def process_of(fit: Fit) -> Process:
    assert isinstance(fit.kind, Process)
    return fit.kind


def model_of(fit: Fit) -> Model:
    model = process_of(fit).model(fit.optional("nugget", "ratio"))
    if lost := [name for name in _model_variables(model) if not fit.optional(name)]:
        raise ValueError(f"The fit has lost {listed(lost)}.")
    return model


def parameter_inputs(
    fit: Fit, data: xr.DataArray | None = None, to_draw: bool = False
) -> dict[str, Input]:
    """With `data`, of the slices that it has. Joined fits must share the options that are used."""
    used = ["model_code"]
    if to_draw or data is not None:
        used.append("risk_code")
    if data is not None:
        used.append("sample_code")
    codes = {name: code for name, code in process_of(fit).codes().items() if name in used}
    fit = with_absent_options(of_same_options(fit, codes, "range"))
    names = _model_variables(model_of(fit))
    fit = fit.collapsed(names, site_dims_of(fit))
    values = fit.dataset if data is None else aligned(fit.dataset[names], data, "The fit")
    return {name: Input(values[name].variable, fit.labels[name].core) for name in names}


def process_dataset(
    variables: Variables, model: Model, source: Labelled, coords: Any, name: str, **settings: Any
) -> xr.Dataset:
    """`name` is that of the kind of process, and `settings` go into its attrs."""
    if model.covariates or model.warped is not None or model.centre:
        space = {"centre": model.centre, "metric": model.metric, "local": dict(model.local)}
        settings |= {
            "space": space | {"warped": model.warped},
            "variables": model.scales + model.slopes,
        }
    family = {"family": model.name, "correlation": model.correlation, "inverted": model.inverted}
    attrs = fit_attrs(name, **family, **settings)
    kind = kind_of(Settings(attrs))
    assert isinstance(kind, Process)
    variables |= code_variables(kind.codes())
    variables |= dims_last(
        {k: v for k, v in variables.items() if k in _OF_SITES or k in OF_MARGINS}, source.dims
    )
    return build(labelled(variables, kind.variables()), source, coords, attrs=attrs)


def fitted_on(dims: Sequence[Hashable], sites: Sites) -> dict[str, Any]:
    """The settings by which later steps find the sample and the sites."""
    return {"dims": list(map(str, dims)), "sites": SiteNames.of(sites).as_table()}


def _model_variables(model: Model) -> list[str]:
    return [*model.parameters, *(() if model.warped is None else KRIGING)]
