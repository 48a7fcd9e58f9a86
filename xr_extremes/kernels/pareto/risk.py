"""Risk functionals, and events that pass them."""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array

_SMOOTH_POWER = 20.0
_BATCH = 256
_MEASURE_BATCHES = 8
_MOST_TRIES = 400_000  # For one event.


class Risk(NamedTuple):
    """(sum x^power)^(1/power), with inf for the maximum and -inf for the minimum; or one site."""

    power: float = 1.0
    site: int | None = None

    @property
    def is_linear(self) -> bool:
        """Then the measure of its region is the same for all models."""
        return self.site is not None or self.power == 1

    def smoothed(self) -> "Risk":
        """A maximum or minimum as a high power, which has slopes."""
        power = math.copysign(_SMOOTH_POWER, self.power) if math.isinf(self.power) else self.power
        return self._replace(power=power)

    def among(self, kept: Array) -> "Risk":
        """For the sites that the mask keeps."""
        return self if self.site is None else self._replace(site=int(kept[: self.site].sum()))

    def __call__(self, x: Array) -> Array:
        """Of each row, over the sites that it has."""
        if self.site is not None:
            return x[:, self.site]
        leading = (np.fmax if self.power > 0 else np.fmin).reduce(x, axis=1)
        if math.isinf(self.power):
            return leading
        with np.errstate(all="ignore"):
            if self.power == 1:
                return np.where(np.isnan(leading), np.nan, np.nansum(x, axis=1))
            factor = np.nansum((x / leading[:, None]) ** self.power, axis=1) ** (1 / self.power)
        return leading * np.where((leading > 0) & (leading < np.inf), factor, 1.0)

    def shares(self, x: Array) -> Array:
        """The slope of a finite power's log risk in each log value."""
        if self.site is not None:
            return np.broadcast_to(np.arange(x.shape[1]) == self.site, x.shape)
        return (x / self(x)[:, None]) ** self.power

    def largest(self, sites: int) -> float:
        """Of values with a sum of 1."""
        return float(sites ** (1 / self.power - 1)) if self.power < 1 else 1.0


def measure(simulator: Simulator, risk: Risk, there: Array | None = None) -> float:
    """The mean number of events with a risk over 1, for each with one site over 1.

    `there` has the sites of some events with gaps, for the mean over the time they came from.
    """
    sites = len(simulator.root)
    rng = np.random.default_rng(0)
    count = _MEASURE_BATCHES * _BATCH
    if risk.is_linear:
        return linear_measure(risk, np.ones((1, sites), bool) if there is None else there)
    patterns: Any = [slice(None)]
    if there is not None and not there.all():
        patterns = there[:: len(there) // 60 + 1]
    origins = (np.arange(count) * sites // count).reshape(-1, _BATCH)
    batches = (simulator.profiles(_BATCH, rng, origin) for origin in origins)
    risks = [[risk(batch[:, present]).mean() for present in patterns] for batch in batches]
    return _over_time(sites * np.mean(risks, axis=0))


def linear_measure(risk: Risk, there: Array) -> float:
    """`measure` for a sum or a single site, which needs no model."""
    return 1.0 if risk.site is not None else _over_time(there.sum(axis=1))


def _over_time(measures: Array) -> float:
    """A pattern of gaps has events in proportion to its measure, so the mean is harmonic."""
    return float(1 / np.mean(1 / measures))


def shapes(
    simulator: Simulator,
    risk: Risk,
    count: int,
    rng: np.random.Generator,
    there: Array | None = None,
) -> Array:
    """Exact (event, site) draws with a risk of 1. The first do not depend on `count`.

    Shapes with a sum of 1 are kept in proportion to their risk. Where that is hopeless, as for the
    minimum of nearly independent sites, the rest are NaN. With the mask `there`, the other sites
    are NaN and have no part in the risk.
    """
    sites = len(simulator.root)
    events = np.full((count, sites), np.nan)
    present = np.arange(sites) if there is None else np.flatnonzero(there)
    largest = risk.largest(len(present))
    done = tries = 0
    while done < count and tries < _MOST_TRIES:
        if risk.site is None:
            origin = present[rng.integers(len(present), size=_BATCH)]
        else:
            origin = np.full(_BATCH, risk.site)
        drawn = simulator.profiles(_BATCH, rng, origin)
        if there is not None and len(present) < sites:
            drawn = np.where(there, drawn, np.nan) / drawn[:, there].sum(axis=1, keepdims=True)
        size = risk(drawn)
        kept = np.flatnonzero(risk.is_linear | (rng.random(_BATCH) * largest < size))
        kept = kept[: count - done]
        events[done : done + len(kept)] = drawn[kept] / size[kept, None]
        done += len(kept)
        tries = 0 if len(kept) else tries + _BATCH
    return events
