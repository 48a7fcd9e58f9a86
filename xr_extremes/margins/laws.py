"""For each kind of fit, the way from periods to levels and back."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import MODEL_ATTR
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout

Cells = Mapping[str, Array]


class Law(NamedTuple):
    variables: tuple[str, ...]
    shortest_period: float
    level: Callable[[Cells, Array], Array]
    period: Callable[[Cells, Array], Array]

    def chance(self, period: Array) -> Array:
        """The probability of reaching a level in a year. A threshold's period is a mean wait."""
        return 1 / period if self.shortest_period else -np.expm1(-1 / period)

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        if not fit.attrs.get("extremes_timed", 1):
            raise ValueError(
                "This fit does not know how many observations make a year, because its data had no "
                "dates. Fit again with per_year=."
            )
        return {name: Input(fit[name].variable) for name in self.variables}


def law_of(fit: xr.Dataset) -> Law:
    return LAWS[fit.attrs[MODEL_ATTR]]


def _gev_level(cells: Cells, period: Array) -> Array:
    u = distribution.reduced_at_period(period, cells["per_year"])
    return cells["sign"] * distribution.quantile(u, layout.parameters_from(cells))


def _gev_period(cells: Cells, value: Array) -> Array:
    u = distribution.reduced(cells["sign"] * (value - cells["mu"]) / cells["sigma"], cells["xi"])
    return distribution.period_at_reduced(u, cells["per_year"])


def _gpd_level(cells: Cells, period: Array) -> Array:
    return cells["sign"] * distribution.quantile(
        log_events(cells["rate"], period), layout.parameters_from(cells)
    )


def _gpd_period(cells: Cells, value: Array) -> Array:
    excess = cells["sign"] * (value - cells["threshold"]) / cells["sigma"]
    with np.errstate(over="ignore"):
        return (
            np.exp(distribution.reduced(np.where(excess >= 0, excess, np.nan), cells["xi"]))
            / cells["rate"]
        )


def _anchor_rate(cells: Cells) -> Array:
    """How often in a year the anchor is reached."""
    return cells["k"] * cells["per_year"] / np.where(cells["m"] > 0, cells["m"], np.nan)


def log_events(rate: Array, period: Array) -> Array:
    """The log of the events in a period; NaN under one, which is below the start of the tail."""
    events = rate * period
    return np.log(np.where(events >= 1 - 1e-12, events, np.nan))


def _weissman_level(cells: Cells, period: Array) -> Array:
    return cells["anchor"] * np.exp(cells["tail_index"] * log_events(_anchor_rate(cells), period))


def _weissman_period(cells: Cells, value: Array) -> Array:
    ratio = value / cells["anchor"]
    with np.errstate(over="ignore"):
        return np.where(ratio >= 1, ratio, np.nan) ** (1 / cells["tail_index"]) / _anchor_rate(
            cells
        )


def weissman_log_error(cells: Cells, period: Array) -> Array:
    """The standard error of a level's log, from the anchor's and the tail index's."""
    from_index = cells["standard_error"] * log_events(_anchor_rate(cells), period)
    return np.sqrt(cells["tail_index"] ** 2 / np.maximum(cells["k"], 1) + from_index**2)


LAWS = {
    "gev": Law((*layout.PARAMETERS, "sign", "per_year"), 1, _gev_level, _gev_period),
    "gpd": Law(("threshold", "sigma", "xi", "sign", "rate"), 0, _gpd_level, _gpd_period),
    "tail_index": Law(
        ("tail_index", "anchor", "k", "m", "per_year"), 0, _weissman_level, _weissman_period
    ),
}
MODELS = tuple(LAWS)
