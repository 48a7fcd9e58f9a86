"""Max-stable fields through given values (Dombry, Eyi-Minko and Ribatet, 2013).

A field is the maximum of the storms that made those values, and of all that stayed under them.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.latent.diagnostics import diagnose
from xr_extremes.kernels.maxstable.hitting import Gauges, Storms, advance, first_storms, gauges_of
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array

_FIRST_SWEEPS = 200
_MOST_SWEEPS = 50_000
_ENOUGH_DRAWS = 25  # Independent ones, in the trial of the chains.
_FEW_SITES = 10  # Up to so many, draws are a whole `memory` apart.
_WORST_CONDITION = 1e12


class Chains(NamedTuple):
    """Two that have met, and the sweeps in which they forget their state."""

    gauges: Gauges
    ends: list[Storms]
    memory: int


def settled_chains(
    simulator: Simulator, gumbel: Array, exact: Array, rng: np.random.Generator
) -> Chains | None:
    """For values at the simulator's first sites. None if the chains do not come to agree."""
    count = len(gumbel)
    try:
        gauges = gauges_of(simulator.matrix[:count, :count], simulator.df, gumbel, exact)
    except np.linalg.LinAlgError:
        return None
    if count > 1 and not np.linalg.cond(gauges.covariance[0]) < _WORST_CONDITION:
        return None
    ends = [first_storms(gauges, together) for together in (True, False)]
    traces = np.empty((2, len(ends), 0))
    while traces.shape[-1] < _MOST_SWEEPS:
        sweeps = max(traces.shape[-1] // 2, _FIRST_SWEEPS)
        shared = np.array([advance(gauges, storms, sweeps, rng)[:, exact] for storms in ends])
        # The number of storms follows the small ones, and the sum of logs the large ones.
        latest = np.stack([(1 / shared).sum(axis=-1), np.log(shared).sum(axis=-1)]).round(6)
        traces = np.concatenate([traces, latest], axis=-1)
        kept = traces[..., traces.shape[-1] // 4 :]
        draws = kept[0].size
        effective = np.where(np.ptp(kept, axis=(1, 2)) > 0, diagnose(kept)[1], draws).min()
        if effective >= _ENOUGH_DRAWS:
            return Chains(gauges, ends, math.ceil(draws / effective))
    return None


def conditional_fields(
    simulator: Simulator, chains: Chains, draws: int, rng: np.random.Generator
) -> Array:
    """(draw, site) Gumbel values, also at the given sites. The first do not depend on `draws`."""
    gauges = chains.gauges
    count = len(gauges.values)
    storms = chains.ends[rng.integers(len(chains.ends))].copy()
    advance(gauges, storms, 2 * chains.memory, rng)
    # Of many sites, what the chain is slow to forget is a small part of a field's variance.
    spacing = max(math.ceil(chains.memory * min(_FEW_SITES / count, 1)), 2)
    whitening = np.linalg.inv(simulator.root[:count, :count])
    fields = np.empty((draws, len(simulator.root)))
    fields[:, :count] = _on_gumbel_scale(gauges.values, gauges.df)
    for field in fields:
        advance(gauges, storms, spacing, rng)
        field[count:] = _elsewhere(simulator, whitening, storms, rng).max(axis=0, initial=-np.inf)
        simulator.complete(field[None], count, rng)
    return fields


def _elsewhere(
    simulator: Simulator, whitening: Array, storms: Storms, rng: np.random.Generator
) -> Array:
    """(storm, site) Gumbel values at the other sites, given those at the first."""
    count = len(whitening)
    values = storms.values[storms.hits > 0]
    divisor = storms.divisor[storms.hits > 0, None]
    mean = (
        np.zeros(len(simulator.root)) if simulator.df else values[:, :1] - simulator.matrix[0] / 2
    )
    known = (values - mean[..., :count]) @ whitening.T
    new = rng.standard_normal((len(values), len(simulator.root) - count)) / divisor
    elsewhere = mean[..., count:] + np.hstack([known, new]) @ simulator.root[count:].T
    return _on_gumbel_scale(elsewhere, simulator.df)


def _on_gumbel_scale(values: Array, df: float) -> Array:
    with np.errstate(divide="ignore"):
        return df * np.log(np.maximum(values, 0)) if df else values
