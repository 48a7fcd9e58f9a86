"""Risk functionals as users name them, and as a Pareto process records them."""

import json
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number
from xr_extremes.core.space.places import Places, as_labelled, places_in_frame, read, reference_site
from xr_extremes.core.space.sites import Sites, find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.kernels.pairs import separation
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.processes.fitted_sites import site_names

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


def risk_at(
    risk: Any, labels: Labelled, sites: Sites, places: Places, fitted: bool = False
) -> Risk:
    """A position picks the nearest site. A `fitted` site must be there itself, or lie in a cell."""
    if not isinstance(risk, Mapping | xr.DataArray):
        return Risk(_POWERS.get(risk, risk))
    site = reference_site(labels, sites, places, risk, "risk")
    position = places.positions()
    if isinstance(risk, xr.DataArray) or sites.x.name in risk or set(risk) != set(places.sizes):
        miss = separation(position[site], places_in_frame(as_labelled(risk), sites).positions()[0])
        apart = separation(position, position[site])
        allowed = np.nanmax(apart)
        if fitted:
            allowed = 0.75 * np.sort(apart[apart > 0])[:3].max(initial=0) if sites.is_grid else 0.01
        if miss > allowed + 1e-9:
            raise ValueError(
                f"The site of the risk is not among these: the nearest is {miss:.3g} km from it."
            )
    return Risk(site=site)


def risk_to_record(risk: Any, site: int | None, sites: Sites, places: Places) -> str:
    """A site is recorded by its position, which other sets of sites can be searched for."""
    if site is not None:
        risk = {
            str(axis.name): places.flat(read(axis.variable))[site] for axis in (sites.x, sites.y)
        }
    return risk_text(risk)


def risk_text(risk: Any) -> str:
    if isinstance(risk, xr.DataArray):
        raise TypeError(
            "risk must be a dict here, with a position in the units of the sites to come."
        )
    risk = dict(risk) if isinstance(risk, Mapping) else risk
    return json.dumps(risk, default=lambda value: np.asarray(value).item())


def risk_of(fit: Fit, risk: Any, labels: Labelled, places: Places) -> Risk:
    """The `risk` that a fit recorded, at any sites. A fitted site keeps its units and CRS."""
    coords = fit.dataset.coords.variables
    if fitted := isinstance(risk, dict) and bool(site_names(fit)):
        frame = {name: coordinate for name, coordinate in coords.items() if not coordinate.ndim}
        position = {name: xr.Variable((), at, coords[name].attrs) for name, at in risk.items()}
        risk = xr.DataArray(0, frame | position)
    return risk_at(risk, labels, find_sites(labels, *site_names(fit, labels)), places, fitted)
