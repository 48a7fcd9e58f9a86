"""Fits that are draws from a posterior, and their summaries."""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.fits.reading import collapsed
from xr_extremes.kernels.types import Array

DRAWS, MCMC = ("chain", "draw"), "mcmc"


def is_posterior(fit: xr.Dataset) -> bool:
    return fit.attrs.get("extremes_method") == MCMC


def with_whole_settings(fit: xr.Dataset, method: str) -> xr.Dataset:
    """With the settings as they were before `where` or `concat` spread them over the draws."""
    if not fit["mu"].sizes.get("draw"):
        raise ValueError(
            f"{method} needs the posterior's draws, and this fit has none along 'draw'. Call it "
            f"before you select one draw, average or stack them."
        )
    return collapsed(fit, ["sign", "per_year"], DRAWS, ["status", "n", "fitted_by", "censor"])


def draw_dims(draws: xr.DataArray | xr.Variable) -> list[str]:
    return [dim for dim in DRAWS if dim in draws.dims]


def summarised(draws: xr.Variable, level: float = 0.95) -> dict[str, xr.Variable]:
    """The mean, the standard deviation and equal-tailed limits of the draws that are not masked."""
    inputs = {"draws": Input(draws, draw_dims(draws))}
    outputs = dict.fromkeys(("estimate", "standard_error", "lower", "upper"), Output())
    return map_cells(
        functools.partial(_summarise, level), inputs, outputs, name="posterior_summary"
    )


def posterior_means(fit: xr.Dataset) -> xr.Dataset:
    """One distribution for each site."""
    means = {
        name: fit[name].mean(draw_dims(fit[name]), keep_attrs=True)
        for name in ("mu", "sigma", "xi")
    }
    return fit.drop_dims(draw_dims(fit["mu"])).assign(means)


def _summarise(level: float, draws: Array) -> list[Array]:
    ordered = np.sort(np.ascontiguousarray(draws).reshape(len(draws), -1), axis=1)
    found, counts = np.full((4, len(ordered)), np.nan), (~np.isnan(ordered)).sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        own = ordered[counts == count, :count]
        limits = np.quantile(own, [(1 - level) / 2, (1 + level) / 2], axis=1)
        found[:, counts == count] = own.mean(axis=1), own.std(axis=1), *limits
    return list(found)
