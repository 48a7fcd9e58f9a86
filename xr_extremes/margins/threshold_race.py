"""Measuring every candidate threshold of each cell, and picking the winner."""

import functools
from typing import NamedTuple

import numpy as np

from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import Variables
from xr_extremes.kernels.dependence import quantile_from_largest
from xr_extremes.kernels.exceedances import Exceedances
from xr_extremes.kernels.rounding import threshold_over_noise
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.thresholds import rules
from xr_extremes.kernels.thresholds.candidate import between_noticed_steps, measured
from xr_extremes.kernels.types import Array, Doubt, Status
from xr_extremes.laws.law import Cells
from xr_extremes.margins.threshold_candidates import CANDIDATE, Ladder
from xr_extremes.series.candidates import candidates_in
from xr_extremes.series.exceedances import EventFinder, Thresholded

_FEWEST_EXCESSES = 11
_MOST_RESAMPLES = 1_000_000
_CURVES = ("candidate_threshold", "anderson_darling", "p_value", "forward_stop", "sigma", "xi")


class Rule(NamedTuple):
    """As `choose_threshold` describes them."""

    method: str = "eqd"
    n: int = 100
    alpha: float = 0.05
    seed: int = 0
    min_size: int = 10
    progress: bool = False

    def checked(self) -> "Rule":
        return self._replace(
            method=one_of("method", self.method, ("eqd", "forward_stop")),
            n=whole_number("n", self.n, 1, _MOST_RESAMPLES),
            alpha=number("alpha", self.alpha, 0, 1),
            seed=whole_number("seed", self.seed, 0),
            min_size=max(whole_number("min_size", self.min_size, 3), _FEWEST_EXCESSES),
        )

    @property
    def draws(self) -> int:
        return self.n if self.method == "eqd" else 0


def race(series: Thresholded, ladder: Ladder, rule: Rule) -> Variables:
    """Where no candidate has a fit, the lowest stands as the "threshold"."""
    along = {CANDIDATE: ladder.coordinate.size}
    outputs = {"threshold": Output(), "status": Output(np.int8), "doubts": Output(np.int16)}
    outputs["higher_threshold"] = Output()
    outputs |= dict.fromkeys(("discrepancy",) * bool(rule.draws) + _CURVES, Output(float, along))
    outputs["n"] = Output(np.int32, along)
    inputs = dict(series.inputs)
    if ladder.values is not None:
        inputs["values"] = Input(ladder.values, [CANDIDATE])
    function = functools.partial(_race, series.finder, ladder.levels, rule)
    return map_cells(
        function, inputs, outputs, name="choose_threshold", batch=64, progress=rule.progress
    )


def _race(finder: EventFinder, levels: tuple[float, ...], rule: Rule, **cells: Array) -> Cells:
    sign = cells["sign"][:, None]
    wanted = _quantiles(finder, levels, cells) if levels else sign * cells["values"]
    order = np.argsort(wanted, axis=1, kind="stable")
    rungs = [_rung(finder, rule, cells, each) for each in np.sort(wanted, axis=1).T]
    curves = {name: np.stack([rung[name] for rung in rungs], axis=1) for name in rungs[0]}
    thresholds = curves.pop("threshold")
    statuses = curves.pop("status")
    # Ties make several candidates one, and ForwardStop must not count its test again.
    repeated = np.diff(thresholds, axis=1, prepend=np.nan) == 0
    means = rules.forward_stop(np.where(repeated, np.nan, curves["p_value"]))
    winner, none_fits = rules.first_kept(means, rule.alpha)
    rows = np.arange(len(wanted))
    trusted = curves["n"][rows, winner]
    if rule.draws:
        winner = rules.least(curves["discrepancy"])
        none_fits &= ~(curves["p_value"][rows, winner] > rule.alpha)
    first_of_equals = np.maximum.accumulate(~repeated * np.arange(wanted.shape[1]), axis=1)
    curves["forward_stop"] = np.take_along_axis(means, first_of_equals, axis=1)
    curves["candidate_threshold"] = sign * thresholds
    as_given = np.argsort(order, axis=1)
    return {name: np.take_along_axis(each, as_given, axis=1) for name, each in curves.items()} | {
        "threshold": curves["candidate_threshold"][rows, winner],
        "higher_threshold": _higher(finder, cells, thresholds[rows, winner], trusted),
        "status": statuses[rows, winner],
        "doubts": none_fits * Doubt.LOW_THRESHOLD,
    }


def _quantiles(finder: EventFinder, levels: tuple[float, ...], cells: Cells) -> Array:
    picked = candidates_in(cells["candidates"], finder.largest)
    ordered = largest(picked.values, picked.values.shape[1] + 1)
    observed = picked.length - picked.missing
    return np.stack([quantile_from_largest(ordered, observed, level) for level in levels], axis=1)


def _rung(finder: EventFinder, rule: Rule, cells: Cells, wanted: Array) -> dict[str, Array]:
    """One candidate of each cell, in the upper tail."""
    over = _over(finder, cells, wanted)
    threshold = np.where(over.observed > 0, over.threshold, np.nan)
    peaks = over.peaks()[0].astype(over.values.dtype, copy=False)
    results = measured(peaks, threshold, _resolution(cells), rule.min_size, rule.draws, rule.seed)
    has_data = ~np.isnan(threshold)
    quiet = (results["status"] == Status.NO_DATA) & has_data
    results["status"] = np.where(quiet, Status.TOO_FEW, results["status"])
    return results | {"threshold": threshold}


def _higher(finder: EventFinder, cells: Cells, chosen: Array, trusted: Array) -> Array:
    wanted = rules.higher_threshold(_over(finder, cells, chosen).peaks()[0], chosen, trusted)
    return cells["sign"] * _over(finder, cells, wanted).threshold


def _over(finder: EventFinder, cells: Cells, threshold: Array) -> Exceedances:
    over = finder({**cells, "threshold": cells["sign"] * threshold})
    if ((raised := threshold_over_noise(over.values, over.threshold)) > over.threshold).any():
        over = finder({**cells, "threshold": cells["sign"] * raised})
    return over._replace(threshold=between_noticed_steps(over, _resolution(cells)))


def _resolution(cells: Cells) -> Array:
    return cells.get("rounding", np.zeros(len(cells["sign"])))
