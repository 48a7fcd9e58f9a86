"""Process models with known parameters."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, number, one_of
from xr_extremes.core.labels import Variables
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Status
from xr_extremes.processes.event_risk import RiskLike, checked_risk, risk_text
from xr_extremes.processes.kinds import process_dataset
from xr_extremes.processes.model import EVENT_MODELS, checked_model, checked_values


def maxstable_model(
    name: str, *, correlation: str = "powexp", inverted: bool = False, **parameters: float
) -> xr.Dataset:
    """A process with known parameters, as a Dataset that chains like a fit.

    Parameters
    ----------
    name, correlation, inverted
        As for `fit_maxstable`.
    **parameters
        All of the model's, and if wanted ``nugget``, or ``ratio`` and ``angle``.
    """
    model, variables = _checked(name, correlation, inverted, parameters)
    return process_dataset(variables, model, xr.Dataset(), None, "maxstable", method="given")


def pareto_model(
    name: str = "brown-resnick",
    *,
    risk: RiskLike = "sum",
    threshold: float = 1.0,
    correlation: str = "powexp",
    **parameters: float,
) -> xr.Dataset:
    """A Pareto process with known parameters, as a Dataset that chains like a fit.

    Parameters
    ----------
    name, risk, correlation
        As for `fit_pareto`.
    threshold
        What the risk of an event passes, on the unit Frechet scale, at whichever sites it is drawn.
    **parameters
        As for `maxstable_model`.
    """
    model, variables = _checked(one_of("model", name, EVENT_MODELS), correlation, False, parameters)
    variables["threshold"] = xr.Variable((), number("threshold", threshold, 0))
    settings = {"method": "given", "risk": risk_text(checked_risk(risk))}
    return process_dataset(variables, model, xr.Dataset(), None, "pareto", **settings)


def _checked(
    name: str, correlation: str, inverted: bool, parameters: Any
) -> tuple[Model, Variables]:
    extras = {"anisotropic": {"ratio", "angle"} & set(parameters), "nugget": "nugget" in parameters}
    model = checked_model(name, correlation, inverted=inverted, **extras)
    values = checked_values(model, parameters, "parameters")
    if missing := [parameter for parameter in model.parameters if parameter not in values]:
        raise ValueError(f"The {name} model also needs {listed(missing)}.")
    variables = {parameter: xr.Variable((), values[parameter]) for parameter in model.parameters}
    return model, variables | {"status": xr.Variable((), np.int8(Status.OK))}
