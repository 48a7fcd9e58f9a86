"""The error of a score of events whose margins were estimated first, from half-samples.

Other margins change which steps are events as well as their values, so no derivative serves. The
record is cut into groups of years. Balanced halves of these (repeated replication) are
ranked again, their events picked again, and their scores taken at the estimate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.maxstable.errors import Error, FirstStage
from xr_extremes.kernels.maxstable.rank_margins import BIAS_POWER
from xr_extremes.kernels.maxstable.search import Search
from xr_extremes.kernels.pareto.design import Design
from xr_extremes.kernels.pareto.objectives import Events
from xr_extremes.kernels.pareto.samples import sums_of_samples
from xr_extremes.kernels.types import Array

NEAR = 0.4  # Steps over this share of the threshold may be events with other margins.
_SKEWNESS = {"ranks": 1.0, "fitted": 3.5}  # Of a year; see `Error`.
_EVENTS_A_YEAR = 4  # Those figures are for years with at least so many.


class NearEvents(NamedTuple):
    """The events, and the steps that came near to being one."""

    design: Design
    rows: Array
    y: Array  # (row, site), as for `Events`.
    shifts: Array  # (offset, row, site)
    sizes: Array  # The number of values in each half.
    stage: FirstStage

    def halves(self, events: Events, takes_zeros: bool) -> Iterator[Events]:
        design = self.design
        groups = design.groups[self.rows]
        impossible = np.isposinf(self.y) if takes_zeros else np.isinf(self.y)
        usable = ~impossible.any(axis=1) & ((~np.isnan(self.y)).sum(axis=1) > 1)
        for half, members in enumerate(design.members):
            rows = np.flatnonzero(members[groups] & usable)
            offsets = ((groups[rows, None] + design.offsets) % design.count == half).argmax(axis=1)
            y = self.y[rows] + self.shifts[offsets, rows]
            exposure = events.exposure * len(design.offsets) * self.sizes[half] / self.sizes.sum()
            yield events._replace(y=y[events.risk(np.exp(y)) > 1], exposure=exposure)


def score_error(
    search: Search, theta: Array, events: Events, method: str, near: NearEvents, years: int
) -> Error:
    """At the estimate theta, from events in so many independent `years`. NaN for very few."""
    count = near.design.count
    if count == 1:
        return Error(np.outer(theta, theta) * np.nan, theta * np.nan, 0, np.nan)
    sizes = np.zeros(count)

    def samples() -> Iterator[Events]:
        yield events
        for i, half in enumerate(near.halves(events, method == "censored")):
            sizes[i] = len(half.y)
            if len(half.y):
                yield half

    steps = search.inward(theta, 1e-4)
    points = [search.decode(at, derivatives=False) for at in (theta, *(theta + steps))]
    sums = sums_of_samples(method, search.model, events, samples, points)
    scores = (sums[1:] - sums[0]) / steps.sum(axis=1, keepdims=True)
    # The whole record's score would be 0, but for the coarser rule and the one-sided difference.
    changes = scores[:, 1:] * (len(events.y) / sizes[sizes > 0]) - scores[:, :1]
    growth = changes.sum(axis=1) / changes.shape[1]
    centred = changes - growth[:, None]
    share = count // 2 / count
    covariance = centred @ centred.T / changes.shape[1] * share / (1 - share)
    bias = growth / (share**-BIAS_POWER - 1)
    skewness = _SKEWNESS[near.stage] / np.sqrt(min(years, len(events.y) / _EVENTS_A_YEAR))
    return Error(covariance, bias, changes.shape[1] - 1, skewness)
