"""Totals that run up from a fixed hour, as forecasts and ERA5-Land keep them.

Their attrs are those of ordinary amounts, so only the values tell: they rise at any hour, and fall
only where they start anew. Summing them again would count each amount many times.
"""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.kernels.types import Array

WARNING = (
    "Some series{} are totals that run up from a fixed hour, so duration= would count each amount "
    "many times, and their blocks are NaN. Take each step's own amount first: if they start anew "
    "at 01:00, that is (x - x.shift(time=1)).where(x.time.dt.hour != 1, x)."
)
_SAMPLE_VALUES = 10_000
_FEWEST_DAYS = 40
_FEWEST_STEPS = 4  # From one start to the next. With fewer, a daily cycle looks the same.
_NOISE = 0.01  # Packing leaves small falls.
_MOST_CHANCE = 1e-6


def are_running_totals(series: xr.Variable, timeline: Timeline) -> xr.Variable | None:
    """For each cell, from a sample of whole days. `series` has time first, and in order."""
    per_day, rest = divmod(DAY, timeline.step)
    if not timeline.regular or rest or per_day < _FEWEST_STEPS:
        return None
    places = timeline.places
    whole = places[per_day:] - places[:-per_day] == per_day
    starts = np.flatnonzero(whole & (places[:-per_day] % per_day == 0))
    if not len(starts):
        return None
    days = min(max(_SAMPLE_VALUES // per_day, _FEWEST_DAYS), len(starts))
    starts = starts[np.linspace(0, len(starts) - 1, days).astype(int)]
    sample = series[(starts[:, None] + np.arange(per_day + 1)).ravel()]
    inputs = {"values": Input(sample, series.dims[:1])}
    function = functools.partial(_run_up, per_day)
    return map_single(function, inputs, Output(bool), name="running_totals", batch=64)


def _run_up(per_day: int, values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        changes = np.diff(values.reshape(len(values), -1, per_day + 1).astype(float), axis=2)
    changes = np.where(np.isfinite(changes), changes, 0)
    falls = np.maximum(-changes, 0)
    notable = _NOISE * falls.max(axis=(1, 2), keepdims=True)
    fallen = falls.sum(axis=1)
    fall_count = (falls > notable).sum(axis=(1, 2))
    rises = (changes > notable).any(axis=1)
    running = np.zeros(len(values), bool)
    for steps in (steps for steps in range(_FEWEST_STEPS, per_day + 1) if per_day % steps == 0):
        by_phase = fallen.reshape(len(values), -1, steps).sum(axis=1)
        rising = rises.reshape(len(values), -1, steps).any(axis=1)
        rising[np.arange(len(values)), by_phase.argmax(axis=1)] = False
        running |= (
            (by_phase.max(axis=1) > (1 - _NOISE) * by_phase.sum(axis=1))
            & (rising.sum(axis=1) >= _FEWEST_STEPS - 1)
            & ((fall_count - 1) * np.log(steps) > -np.log(_MOST_CHANCE))
        )
    return running
