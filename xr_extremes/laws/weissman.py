"""Weissman's power law, which carries a tail index on from the kth largest value."""

from typing import ClassVar

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law, log_events


class Weissman(Law):
    name = "tail_index"
    parameters = ("anchor", "tail_index")
    variables = ("tail_index", "anchor", "k", "m", "per_year")
    error_variables = ("standard_error",)
    over_threshold = True
    labels: ClassVar[Labels] = {
        "tail_index": Label("tail index"),
        "standard_error": Label("standard error of the tail index"),
        "anchor": Label("kth largest value", DATA_UNITS),
        "k": Label("number of largest values used"),
        "m": Label("number of pooled values"),
        "per_year": Label("observations a year"),
    }

    def level(self, cells: Cells, period: Array) -> Array:
        u = log_events(_anchor_rate(cells), period)
        return cells["anchor"] * np.exp(cells["tail_index"] * u)

    def period(self, cells: Cells, value: Array) -> Array:
        ratio = value / cells["anchor"]
        with np.errstate(over="ignore"):
            rarity = np.where(ratio >= 1, ratio, np.nan) ** (1 / cells["tail_index"])
            return rarity / _anchor_rate(cells)

    def delta_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        """Symmetric in the level's log, whose error is the anchor's and the tail index's."""
        from_index = cells["standard_error"] * log_events(_anchor_rate(cells), periods.T)
        error = np.sqrt(cells["tail_index"] ** 2 / np.maximum(cells["k"], 1) + from_index**2)
        factor = np.exp(normal_quantile(confidence) * error).T
        estimate = self.level(cells, periods.T).T
        return np.stack([estimate / factor, estimate * factor], axis=-1)

    calibrated_limits = delta_limits


def _anchor_rate(cells: Cells) -> Array:
    """How often in a year the anchor is reached."""
    return cells["k"] * cells["per_year"] / np.where(cells["m"] > 0, cells["m"], np.nan)
