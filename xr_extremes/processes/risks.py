"""Risk functionals as users name them, and as a Pareto process records them."""

import json
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number
from xr_extremes.core.frames import Places, read
from xr_extremes.core.sites import Sites, sites_if_any
from xr_extremes.dependence.walk import reference_site
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.processes.layout import site_names

RiskLike: TypeAlias = str | float | Mapping[str, Any] | xr.DataArray
_POWERS = {"sum": 1.0, "max": math.inf, "min": -math.inf}


def checked_risk(risk: Any) -> Any:
    if isinstance(risk, Mapping | xr.DataArray):
        return risk
    if isinstance(risk, str):
        if risk not in _POWERS:
            raise ValueError(
                f"risk={risk!r} is not known; use 'sum', 'max', 'min', the power of a norm, or "
                f"one site as {{'station': 'A'}} or {{'lon': 8, 'lat': 47}}."
            )
        return risk
    return number("risk", risk, 0.05, closed=True)


def risk_at(risk: Any, labels: Labelled, sites: Sites, places: Places) -> Risk:
    if isinstance(risk, Mapping | xr.DataArray):
        return Risk(site=reference_site(labels, sites, places, risk, "risk"))
    return Risk(_POWERS.get(risk, risk))


def recorded(risk: Any, found: Risk, sites: Sites, places: Places) -> str:
    """A site is recorded by its position, which other sets of sites can be searched for."""
    if found.site is not None:
        risk = {
            str(each.name): places.flat(read(each.variable))[found.site]
            for each in (sites.x, sites.y)
        }
    return as_text(risk)


def as_text(risk: Any) -> str:
    if isinstance(risk, xr.DataArray):
        risk = {
            str(name): each.item() for name, each in risk.coords.items() if each.dtype.kind in "fiu"
        }
    return json.dumps(
        dict(risk) if isinstance(risk, Mapping) else risk,
        default=lambda value: np.asarray(value).item(),
    )


def risk_of(fit: xr.Dataset) -> Any:
    """As a user would give it. A fitted site keeps its units and CRS."""
    risk = json.loads(fit.attrs["extremes_risk"])
    if not isinstance(risk, dict) or not site_names(fit) or not sites_if_any(fit, *site_names(fit)):
        return risk
    frame = {name: each.variable for name, each in fit.coords.items() if not each.ndim}
    return xr.DataArray(
        0, frame | {name: xr.Variable((), at, fit[name].attrs) for name, at in risk.items()}
    )
