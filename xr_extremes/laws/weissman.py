"""Weissman's power law, which carries a tail index on from the kth largest value."""

from typing import ClassVar

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law, log_events

_SKEW = 2 / 3  # That of a gamma law's limits.
_SKEW_OF_STORMS = 2.0  # Its growth in the upper limit where values cluster; set by simulation.


class Weissman(Law):
    name = "tail_index"
    parameters = ("anchor", "tail_index")
    variables = ("tail_index", "anchor", "k", "m", "per_year")
    error_variables = ("standard_error",)
    optional_error_variables: ClassVar[tuple[str, ...]] = (
        "anchor_error",
        "error_correlation",
        "error_dof",
        "pooling_error",
        "pooling_dof",
    )
    over_threshold = True
    labels: ClassVar[Labels] = {
        "tail_index": Label("tail index"),
        "standard_error": Label("standard error of the tail index"),
        "anchor": Label("kth largest value", DATA_UNITS),
        "anchor_error": Label("standard error of the anchor's log"),
        "error_correlation": Label("correlation of the errors of tail index and anchor"),
        "error_dof": Label("degrees of freedom of the errors of tail index and anchor"),
        "pooling_error": Label("standard deviation of the target's log scale around the pool's"),
        "pooling_dof": Label("degrees of freedom of the pooling error"),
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
        """Symmetric in the level's log, whose error is the anchor's, the index's and the pool's."""
        variance = _sampling_variance(cells, periods)[0] + cells.get("pooling_error", 0.0) ** 2
        reach = normal_quantile(confidence) * np.sqrt(variance)
        return self._around(cells, periods, reach, reach)

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        """As `delta_limits`, for errors that are estimated and that grow with the true index.

        The quantile is Student's, with Satterthwaite's degrees of freedom. The skew is that of
        Hill's estimator, which has a gamma law.
        """
        from scipy.special import stdtrit

        sampling, with_index = _sampling_variance(cells, periods)
        pooling = cells.get("pooling_error", 0.0) ** 2
        doubt = sampling**2 / cells.get("error_dof", np.inf)
        doubt = doubt + pooling**2 / cells.get("pooling_dof", np.inf)
        dof = 1 / np.maximum(doubt / (sampling + pooling) ** 2, 1e-6)
        quantile = stdtrit(dof, (1 + confidence) / 2)
        # How much the log of the error grows for each error that the truth lies higher.
        growth = with_index / (cells["tail_index"] * np.sqrt(sampling))
        skew = _SKEW * np.clip(growth, 0, 1) * normal_quantile(confidence)
        # A record that missed the great storms has both a low index and a low sandwich.
        shared = 1 - (_independent_error(cells) / _anchor_error(cells)) ** 2
        down = np.sqrt(sampling * np.exp(-2 * skew) + pooling)
        up = np.sqrt(sampling * np.exp(2 * skew * (1 + _SKEW_OF_STORMS * shared)) + pooling)
        return self._around(cells, periods, quantile * down, quantile * up)

    def _around(self, cells: Cells, periods: Array, down: Array, up: Array) -> Array:
        estimate = self.level(cells, periods.T)
        with np.errstate(over="ignore"):
            return np.stack([(estimate * np.exp(-down)).T, (estimate * np.exp(up)).T], axis=-1)


def _sampling_variance(cells: Cells, periods: Array) -> tuple[Array, Array]:
    """Of the level's log, as (period, cell), and its covariance with the index."""
    of_anchor = _anchor_error(cells)
    of_index = cells["standard_error"]
    covariance = cells.get("error_correlation", 0.0) * of_anchor * of_index
    u = log_events(_anchor_rate(cells), periods.T)
    return of_anchor**2 + 2 * u * covariance + (u * of_index) ** 2, covariance + u * of_index**2


def _independent_error(cells: Cells) -> Array:
    return cells["tail_index"] / np.sqrt(np.maximum(cells["k"], 1))


def _anchor_error(cells: Cells) -> Array:
    """A fit that holds none has that of independent values."""
    return cells.get("anchor_error", _independent_error(cells))


def _anchor_rate(cells: Cells) -> Array:
    """How often in a year the anchor is reached."""
    return cells["k"] * cells["per_year"] / np.where(cells["m"] > 0, cells["m"], np.nan)
