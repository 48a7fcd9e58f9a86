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
    """Make a max-stable process with known parameters.

    Use it to simulate, or to see what a published model implies, without fitting one.

    Parameters
    ----------
    name
        The model. ``"smith"`` needs ``range``, in km. ``"brown-resnick"``, ``"schlather"`` and
        ``"gaussian-copula"`` need ``range`` and ``smoothness``. Besides those two,
        ``"geometric-gaussian"`` needs ``variance``, ``"extremal-t"`` and ``"t-copula"`` need
        ``df``, and ``"random-set"`` needs ``radius``.
    correlation, inverted
        As in :func:`fit_maxstable`.
    **parameters
        All of the model's, and if wanted ``nugget``, or ``ratio`` and ``angle``.

    Returns
    -------
    Dataset
        The parameters. It takes the same methods as a fit, but has no sites of its own.

    See Also
    --------
    fit_maxstable : Estimate the parameters from data.
    simulate : Draw fields from the model.
    gev_model : Margins with known parameters.

    References
    ----------
    Smith, R. L. (1990). Max-stable processes and spatial extremes. Unpublished manuscript,
    University of Surrey.

    Schlather, M. (2002). Models for stationary max-stable random fields. Extremes, 5, 33-44.

    Kabluchko, Z., Schlather, M. and de Haan, L. (2009). Stationary max-stable fields associated to
    negative definite functions. Annals of Probability, 37, 2042-2065.

    Opitz, T. (2013). Extremal t processes: elliptical domain of attraction and a spectral
    representation. Journal of Multivariate Analysis, 122, 409-413.

    Examples
    --------
    >>> import xr_extremes
    >>> model = xr_extremes.maxstable_model("extremal-t", range=50, smoothness=1, df=3)
    >>> model.extremes.extremal_coefficient(distance=[0, 10, 200]).values.round(2).tolist()
    [1.0, 1.44, 1.88]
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
    """Make a Pareto process, a model of single events, with known parameters.

    Parameters
    ----------
    name
        ``"brown-resnick"`` or ``"extremal-t"``.
    risk
        The number by which an event's size is measured: ``"sum"``, ``"max"``, ``"min"``, the power
        of a norm, or one site, as in :func:`fit_pareto`.
    threshold
        What the risk of an event passes, on the unit Frechet scale, at whichever sites it is drawn.
    correlation
        For extremal-t, as in :func:`fit_maxstable`.
    **parameters
        ``range`` in km, ``smoothness``, and for extremal-t ``df``; if wanted ``nugget``, or
        ``ratio`` and ``angle``.

    Returns
    -------
    Dataset
        The parameters. It takes the same methods as a fit, but has no sites of its own.

    See Also
    --------
    fit_pareto : Estimate the parameters from data.
    simulate : Draw events from the model.
    maxstable_model : The same for block maxima.

    References
    ----------
    Dombry, C. and Ribatet, M. (2015). Functional regular variations, Pareto processes and peaks
    over thresholds. Statistics and Its Interface, 8, 9-17.

    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika, 105, 575-592.

    Examples
    --------
    Events of twice the threshold differ in shape, and all have the same sum:

    >>> import xr_extremes
    >>> model = xr_extremes.pareto_model(threshold=10, range=30, smoothness=1)
    >>> events = model.extremes.simulate(3, {"x": [0, 10, 20], "y": [0, 0, 0]}, intensity=2)
    >>> events.sum("point").values.round(1).tolist()
    [20.0, 20.0, 20.0]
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
