"""Checking a Pareto process: the record's largest events against those of simulated records."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import Label, build, labelled
from xr_extremes.fits.fit import Fit
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.risk import Risk, shapes
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.processes.events import EventJob, EventOptions, PickedEvents
from xr_extremes.processes.fitted_events import for_each_slice, picking_of
from xr_extremes.processes.fitted_sites import coords_with
from xr_extremes.processes.kinds import Pareto, parameter_inputs
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.targets import TargetSites

STATISTICS = ("max", "mean", "min")
ENVELOPE_LABELS = {
    "observed": Label("observed"),
    "expected": Label("median of the simulations"),
    "lower": Label("lower envelope"),
    "upper": Label("upper envelope"),
}
_VERDICT_LABELS = {
    "bias": Label("simulated less observed, on the Gumbel scale, averaged over the ranks"),
    "growth": Label("simulated less observed slope of the statistic in the event's log risk"),
    "p_value": Label("chance of so large a misfit in any group and statistic"),
    "misfit": Label("1 if the model is too high, -1 if it is too low, 0 if neither is shown"),
}
_LEAST_SCATTER = 1e-3  # A statistic that is the risk itself varies by rounding alone.
_RANKS = 100  # The number of events is not known before lazy data are read.


class Envelope(NamedTuple):
    n: int
    level: float
    seed: int

    def of(self, simulated: Any) -> dict[str, Any]:
        shares = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        expected, lower, upper = np.quantile(simulated, shares, axis=0)
        return {"expected": expected, "lower": lower, "upper": upper}


def group_statistics(values: Array, group: Array) -> Array:
    """From (site, sample) to (statistic, group, sample)."""
    statistics = []
    for members in (values[group == label] for label in np.unique(group[group >= 0])):
        with np.errstate(invalid="ignore"):
            mean = np.nansum(members, axis=0) / np.isfinite(members).sum(axis=0)
            statistics.append((np.fmax.reduce(members), mean, np.fmin.reduce(members)))
    return np.array(statistics).transpose(1, 0, 2)


def check_events(
    fit: Fit,
    data: xr.DataArray,
    targets: TargetSites,
    dim: Dims,
    group: Array,
    picking: EventOptions,
    envelope: Envelope,
) -> xr.Dataset:
    assert isinstance(fit.kind, Pareto)
    dims, risk, picking = picking_of(fit, data, targets.places, dim, picking)
    data = for_each_slice(fit, data)
    risk = risk.smoothed() if fit.kind.objective == "gradient-score" else risk
    picked = PickedEvents(data, dims, targets.places, risk, picking)
    ranks = min(math.prod(data.sizes[name] for name in dims), _RANKS)
    panels: dict[str, Any] = {"statistic": list(STATISTICS), "group": np.unique(group[group >= 0])}
    sizes = {name: len(labels) for name, labels in panels.items()}
    outputs = dict.fromkeys(ENVELOPE_LABELS, Output(float, sizes | {"rank": ranks}))
    outputs |= dict.fromkeys(_VERDICT_LABELS, Output(float, sizes))
    job = EventJob(targets.model, "censored", targets.coordinates(), risk, 1)  # It takes zeros.
    ranked = picked.margins is None and picked.tail is not None
    function = functools.partial(_check_slice, job, group, ranks, ranked, envelope)
    inputs = picked.inputs() | parameter_inputs(fit, data)
    results = map_slices(function, inputs, outputs, name="check")
    variables = labelled(results, ENVELOPE_LABELS | _VERDICT_LABELS)
    return build(variables, coords_with(data, fit), panels | {"rank": np.arange(1, ranks + 1)})


def _check_slice(
    job: EventJob, group: Array, ranks: int, ranked: bool, envelope: Envelope, **cells: Array
) -> Cells:
    events, sites, status = job.events_in(cells)
    panels = (len(STATISTICS), len(np.unique(group[group >= 0])))
    results = dict.fromkeys(ENVELOPE_LABELS, np.full((*panels, ranks), np.nan))
    results |= dict.fromkeys(_VERDICT_LABELS, np.full(panels, np.nan))
    if status != Status.OK:
        return results
    # The model knows neither that dry days tie nor that ranks end.
    floor = cells["least"].ravel()[sites]
    ceiling = cells["most"].ravel()[sites] if ranked else np.inf

    def statistics(over_threshold: Array) -> Array:
        """(statistic, group, event), with the log risk as one more statistic."""
        z = np.clip(over_threshold * cells["threshold"], floor, ceiling)
        values = np.full((len(sites), len(z)), np.nan)
        values[sites] = np.log(z).T
        log_risk = np.broadcast_to(np.log(events.risk(z)), (1, panels[1], len(z)))
        return np.concatenate([group_statistics(values, group), log_risk])

    observed = statistics(np.exp(events.y))
    results["observed"] = _largest(observed[:-1], ranks)
    if (parameters := parameters_in(job.model, cells)) is None:
        return results
    simulator = Simulator(job.model, parameters, events.coordinates)
    simulated = _records(simulator, events.risk, ~np.isnan(events.y), statistics, envelope)
    if simulated is None:
        return results
    results |= envelope.of(_largest(simulated[:, :-1], ranks))
    return results | _verdict(np.concatenate([observed[None], simulated]), ranks, envelope.level)


def _records(
    simulator: Simulator,
    risk: Risk,
    present: Array,
    statistics: Callable[[Array], Array],
    envelope: Envelope,
) -> Array | None:
    """(record, statistic, group, event), with each event's gaps. None if shapes are too rare."""
    rng = np.random.default_rng(envelope.seed)
    by_event = []
    for there in present:
        drawn = shapes(simulator, risk, envelope.n, rng, there)
        if np.isnan(drawn[-1]).all():
            return None
        by_event.append(statistics(drawn / (1 - rng.random((envelope.n, 1)))))
    return np.array(by_event).transpose(3, 1, 2, 0)


def _largest(values: Array, count: int) -> Array:
    """The largest along the last axis, in rising order, and NaN after them if they are fewer."""
    largest = np.sort(-np.sort(-values)[..., :count])
    padding = [(0, 0)] * (values.ndim - 1) + [(0, count - largest.shape[-1])]
    return np.pad(largest, padding, constant_values=np.nan)


def _verdict(records: Array, ranks: int, level: float) -> dict[str, Array]:
    """A Monte Carlo test of the first record, against the worst panel of each.

    Storms that shrink as they get stronger can fit on average, so the slope is tested too.
    """
    values = records[:, :-1]
    log_risk = np.where(np.isnan(values), np.nan, records[:, -1:])
    with np.errstate(all="ignore"):
        centred = log_risk - _mean(log_risk)[..., None]
        slope = _mean(centred * values) / _mean(centred**2)
    summaries = np.stack([_mean(_largest(values, ranks)), slope], axis=1)
    scatter = np.maximum(summaries.std(axis=0), _LEAST_SCATTER)
    distance = np.nan_to_num(abs(summaries - summaries.mean(axis=0)) / scatter)
    worst = distance.reshape(len(records), -1).max(axis=1)
    bias, growth = summaries[1:].mean(axis=0) - summaries[0]
    p_value = (worst >= distance[0].max(axis=0)[..., None]).mean(axis=-1)
    side = np.sign(np.where(distance[0, 1] > distance[0, 0], growth, bias))
    verdict = {"p_value": p_value, "misfit": np.where(p_value <= 1 - level, side, 0)}
    verdict = {name: np.where(np.isnan(bias), np.nan, each) for name, each in verdict.items()}
    return verdict | {"bias": bias, "growth": growth}


def _mean(values: Array) -> Array:
    """Along the last axis, of the values that are there."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)
