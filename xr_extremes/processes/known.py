"""Process models with known parameters."""

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, number, one_of
from xr_extremes.core.labels import (
    build,
)
from xr_extremes.processes import event_risk as risks
from xr_extremes.processes.model import (
    EVENT_MODELS,
    OF_EVENTS,
    checked_model,
    checked_values,
    labelled,
    model_attrs,
    model_of,
)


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
    model = checked_model(
        name,
        correlation,
        inverted,
        bool({"ratio", "angle"} & set(parameters)),
        "nugget" in parameters,
    )
    values = checked_values(model, parameters, "parameters")
    if missing := [each for each in model.parameters if each not in values]:
        raise ValueError(f"The {name} model also needs {listed(missing)}.")
    found = {each: xr.Variable((), values[each]) for each in model.parameters} | {
        "status": xr.Variable((), np.int8(0))
    }
    return build(labelled(found, model), xr.Dataset(), attrs=model_attrs(model, method="given"))


def pareto_model(
    name: str = "brown-resnick",
    *,
    risk: risks.RiskLike = "sum",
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
    dependence = maxstable_model(
        one_of("model", name, EVENT_MODELS), correlation=correlation, inverted=False, **parameters
    )
    model, found = (
        model_of(dependence),
        {"threshold": xr.Variable((), number("threshold", threshold, 0))},
    )
    attrs = model_attrs(
        model, "pareto", method="given", risk=risks.as_text(risks.checked_risk(risk))
    )
    return dependence.assign(labelled(found, model, OF_EVENTS)).assign_attrs(attrs)
