"""Fits that are draws from a posterior, and their summaries."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.mapping import Input, Output, map_cells
from xr_extremes.kernels.types import Array

DRAWS, MCMC = ("chain", "draw"), "mcmc"


def is_posterior(fit: xr.Dataset) -> bool:
    return fit.attrs.get("extremes_method") == MCMC


def draw_dims(fit: xr.Dataset, method: str) -> tuple[Hashable, ...]:
    if "draw" not in fit["mu"].dims:
        raise ValueError(
            f"{method} needs the posterior's draws, and this fit has no 'draw' dimension. Call it "
            f"before you select one draw, average or stack them."
        )
    return tuple(dim for dim in DRAWS if dim in fit["mu"].dims)


def summarised(draws: xr.Variable, level: float = 0.95) -> dict[str, xr.Variable]:
    """The mean, the standard deviation and equal-tailed limits."""
    inputs = {"draws": Input(draws, [dim for dim in DRAWS if dim in draws.dims])}
    outputs = dict.fromkeys(("estimate", "standard_error", "lower", "upper"), Output())
    return map_cells(
        functools.partial(_summarise, level), inputs, outputs, name="posterior_summary"
    )


def _summarise(level: float, draws: Array) -> list[Array]:
    ordered = np.sort(np.ascontiguousarray(draws).reshape(len(draws), -1), axis=1)
    limits = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=1)
    return [ordered.mean(axis=1), ordered.std(axis=1), *limits]
