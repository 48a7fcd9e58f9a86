"""Summaries of draws from a posterior."""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.kernels.types import Array

DRAWS = ("chain", "draw")
_SUMMARIES = ("estimate", "standard_error", "lower", "upper")


def draw_dims(draws: xr.DataArray | xr.Variable) -> list[str]:
    return [dim for dim in DRAWS if dim in draws.dims]


def summarised(draws: xr.Variable, level: float = 0.95) -> dict[str, xr.Variable]:
    """The mean, the standard deviation and equal-tailed limits of the draws that are not masked."""
    inputs = {"draws": Input(draws, draw_dims(draws))}
    summarise = functools.partial(_summarise, level)
    return map_cells(
        summarise, inputs, dict.fromkeys(_SUMMARIES, Output()), name="posterior_summary"
    )


def _summarise(level: float, draws: Array) -> dict[str, Array]:
    ordered = np.sort(np.ascontiguousarray(draws).reshape(len(draws), -1), axis=1)
    summaries = np.full((len(_SUMMARIES), len(ordered)), np.nan)
    counts = (~np.isnan(ordered)).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        kept = ordered[counts == count, :count]
        limits = np.quantile(kept, [(1 - level) / 2, (1 + level) / 2], axis=1)
        summaries[:, counts == count] = kept.mean(axis=1), kept.std(axis=1), *limits
    return dict(zip(_SUMMARIES, summaries, strict=True))
