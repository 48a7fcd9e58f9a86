"""The events over a chosen threshold, and the fit by which intervals allow for the choice."""

import copy
import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import Variables, dims_last, require_free
from xr_extremes.core.observations import number_or_map, per_cell, tail_sign
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.thresholds.candidate import unrounded_in_place
from xr_extremes.kernels.types import Array, Doubt, Status
from xr_extremes.laws.chosen_threshold import TERMS, allowance
from xr_extremes.laws.law import Cells
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.event_sample import EventSample
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import Rows
from xr_extremes.margins.threshold_candidates import CANDIDATE, ladder_of
from xr_extremes.margins.threshold_race import Rule, race
from xr_extremes.series.exceedances import Picking

_TERM = "choice_term"
_COMPARED = ("threshold", "sigma", "xi", "rate", "n", "cluster_effect", "rate_dispersion")


def is_chosen(threshold: Any) -> bool:
    """Whether it asks for a choice, or is the result of one."""
    if isinstance(threshold, str) and threshold != "auto":
        raise ValueError(f"threshold={threshold!r} must be a number, a map or 'auto'.")
    return isinstance(threshold, str) or (
        isinstance(threshold, xr.Dataset)
        and any(str(name).endswith("candidate_threshold") for name in threshold.data_vars)
    )


class ChosenSample(EventSample):
    """The series is read once: the values over the lowest candidate serve every step."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        picking: Picking,
        years: Any,
        seed: int,
    ) -> None:
        require_free(data, _TERM)
        self.rule = Rule(seed=seed, min_size=options.min_size, progress=options.progress).checked()
        sign = tail_sign(data, options.tail)
        if isinstance(picking.threshold, str):
            require_free(data, CANDIDATE)
            picking = picking._replace(threshold=None, listed=years is not None)
            ladder = ladder_of(data, dims, sign, picking, options.per_year)
            super().__init__(data, dims, options, ladder.picking, years)
            choice = race(self.series, ladder, self.rule)
            self.series.inputs["threshold"] = Input(choice["threshold"])
        else:
            threshold, choice = _read_choice(picking.threshold, data, dims, sign)
            super().__init__(data, dims, options, picking._replace(threshold=threshold), years)
        self.higher_threshold = choice["higher_threshold"]
        doubts = choice["doubts"]
        if "doubts" in self.length:
            doubts = doubts | self.length["doubts"].variable
        self.length["doubts"] = Input(doubts)

    def built(self, estimates: Variables, *arguments: Any, **recorded: Any) -> xr.Dataset:
        higher = _Refit(self, self.higher_threshold)
        higher.read = functools.partial(_unrounded, self.read, self.rule.seed)
        fits = {"higher": _variables(higher), "chosen": estimates}
        if "coefficients" in estimates:
            fits["chosen"] = _variables(_Refit(self, self.series.inputs["threshold"].variable))
        inputs = {"sign": self.series.inputs["sign"]}
        for which, fit in fits.items():
            inputs |= {f"{which} {name}": Input(fit[name]) for name in _COMPARED if name in fit}
            inputs[f"{which} covariance"] = Input(fit["covariance"], MATRIX)
        output = Output(float, {_TERM: len(TERMS)})
        added = {
            "higher_threshold": fits["higher"]["threshold"],
            "choice_allowance": map_single(_allowance, inputs, output, name="choice_allowance"),
        }
        dataset = super().built(
            estimates | dims_last(added, self.data.dims), *arguments, **recorded
        )
        attrs = {"long_name": "term of the allowance"}
        return dataset.assign_coords({_TERM: (_TERM, list(TERMS), attrs)})


class _Refit(EventSample):
    """The same record and estimator over another threshold, without covariates."""

    def __init__(self, sample: EventSample, threshold: xr.Variable) -> None:
        vars(self).update(vars(sample))
        self.series = copy.copy(sample.series)
        self.series.inputs = sample.series.inputs | {"threshold": Input(threshold)}
        min_size = min(sample.options.min_size, FitOptions().min_size)
        self.options = sample.options._replace(
            covariates=None, link=None, min_size=min_size, progress=False
        )

    def finished(self, estimates: Variables, *_: Any, **__: Any) -> xr.Dataset:
        return xr.Dataset(estimates)


def _variables(sample: _Refit) -> Variables:
    return {str(name): each for name, each in fit_each_cell(sample).variables.items()}


def _read_choice(
    result: xr.Dataset, data: xr.DataArray, dims: tuple[Hashable, ...], sign: int
) -> tuple[xr.DataArray, Variables]:
    """The threshold, and the rest as `race` gives it."""
    prefix = "" if "candidate_threshold" in result.data_vars else f"{data.name}_"
    names = ("threshold", "higher_threshold", "candidate_threshold", "status", "doubts")
    if lost := [prefix + name for name in names if prefix + name not in result.data_vars]:
        raise ValueError(
            f"threshold has no variable {lost[0]!r}. Pass the whole result of choose_threshold "
            f"for these data, or one map."
        )
    chosen, higher, candidates, status, doubts = (result[prefix + name] for name in names)
    if CANDIDATE in candidates.dims:
        candidates = sign * (sign * candidates).fillna(np.inf).min(CANDIDATE)
    # Over the lowest candidate the fit finds the same reason why nothing could be chosen.
    stand_in = candidates.variable.where(np.isfinite(candidates.variable))
    chosen = chosen.copy(data=chosen.variable.fillna(stand_in).transpose(*chosen.dims).data)
    doubts = doubts.where(status == Status.OK, Doubt.LOW_THRESHOLD.value).drop_attrs(deep=False)
    cells = [dim for dim in data.dims if dim not in dims]
    return chosen, {
        "higher_threshold": number_or_map(higher, data, dims, "threshold"),
        "doubts": per_cell(doubts, data, cells, "threshold").astype(np.int16),
    }


def _unrounded(read: Callable[[Cells], Rows], seed: int, cells: Cells) -> Rows:
    """The higher the threshold, the fewer steps lie over it, and the more they bend the shape."""
    rows = read(cells)
    if "rounding" not in cells:
        return rows
    threshold = cells["sign"] * rows.variables["threshold"]
    peaks = rows.values.astype(cells["candidates"].flat[0].table.values.dtype)
    return rows._replace(values=unrounded_in_place(peaks, threshold, cells["rounding"], seed))


def _allowance(sign: Array, **cells: Array) -> Array:
    chosen, higher = (
        {key.split()[1]: each for key, each in cells.items() if key.startswith(which)}
        for which in ("chosen", "higher")
    )
    return allowance(chosen, higher, sign)
