"""A process model from the options that name it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xr_extremes.core.checks import listed, number, one_of
from xr_extremes.core.chunks.cells import Output
from xr_extremes.core.labels import Variables
from xr_extremes.core.space.places import Places
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.maxstable.models import CORRELATIONS, FAMILIES, Model
from xr_extremes.laws.law import Cells

EVENT_MODELS = ("brown-resnick", "extremal-t")


def checked_model(
    name: str,
    correlation: str,
    *,
    inverted: Any = False,
    anisotropic: Any = False,
    nugget: Any = False,
) -> Model:
    family = FAMILIES[one_of("model", name, FAMILIES)]
    extras = {"nugget": nugget, "ratio": anisotropic, "angle": anisotropic}
    names = (*family.parameters, *filter(extras.get, extras))
    model = Model(name, one_of("correlation", correlation, CORRELATIONS), bool(inverted), names)
    if family.variogram and correlation != "powexp":
        raise ValueError(
            f"correlation={correlation!r}: the {name} model has a variogram and no correlation."
        )
    if inverted and model.is_copula:
        raise ValueError(f"inverted=True is for max-stable models; the {name} is its own inverse.")
    return model


def centred(model: Model, places: Places) -> Model:
    """With its tangent plane settled, if directions matter."""
    if "ratio" in model.parameters and places.spherical:
        return model._replace(centre=tuple(np.nanmean(places.positions(), axis=0).round(6)))
    return model


def with_covariates(model: Model, metric: Sequence[str], local: Mapping[str, float]) -> Model:
    if local and model.family.variogram:
        raise ValueError(
            f"range_covariates= needs a correlation, which the {model.name} model lacks. Use "
            "'geometric-gaussian' or 'extremal-t'."
        )
    if metric and model.name == "random-set":
        raise ValueError("metric= adds axes, and the random-set model's discs have only two.")
    model = model._replace(metric=tuple(metric), local=tuple(local.items()))
    return model._replace(parameters=(*model.parameters, *model.scales, *model.slopes))


def checked_values(model: Model, values: Mapping[str, Any], argument: str) -> dict[str, float]:
    if unknown := [name for name in values if name not in model.parameters]:
        raise ValueError(
            f"{argument} has {listed(unknown)}, but this model has {listed(model.parameters)}."
        )
    return {
        name: number(name, value, *model.limits(name), closed=True)
        for name, value in values.items()
    }


def parameters_in(model: Model, cells: Cells) -> dict[str, float] | None:
    """Those of one slice, or None if it has no fit."""
    parameters = {name: float(cells[name]) for name in model.parameters}
    return parameters if np.isfinite(list(parameters.values())).all() else None


def search_outputs(names: Sequence[str]) -> dict[str, Output]:
    """For the fields of a search's `Result`."""
    return {
        "parameters": Output(float, {"<parameter>": len(names)}),
        "covariance": Output(float, dict.fromkeys(MATRIX, len(names))),
        **dict.fromkeys(("log_likelihood", "clic", "effective_parameters"), Output()),
        "status": Output(np.int8),
    }


def with_named_parameters(results: Variables, model: Model) -> Variables:
    """Each of the model's as a variable, in place of the "parameters" of `search_outputs`."""
    named = {name: results["parameters"][i] for i, name in enumerate(model.parameters)}
    return named | {name: each for name, each in results.items() if name != "parameters"}
