"""The ``.extremes`` accessor. It forwards to the functions, and keeps their signatures and docs."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xr_extremes import dispatch
from xr_extremes.dependence import pairwise, pickands
from xr_extremes.margins import (
    anomalies,
    attribution,
    blocks,
    bootstrap,
    change,
    frechet,
    gev,
    goodness,
    gpd,
    intervals,
    levels,
    model,
    thresholds,
)
from xr_extremes.plot import change as change_plots
from xr_extremes.plot import dependence, maps, pooling, processes, site
from xr_extremes.pooling import embedding, latent, surfaces, tails, validation, weighted
from xr_extremes.processes import areal, checking, fields, fitting, likelihood, pareto, warped

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    @functools.wraps(function)
    def forward(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._obj, *args, **kwargs)

    return forward


class Plots:
    """``.extremes.plot``"""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    map = _method(maps.map)
    return_level = _method(site.return_level)
    diagnostics = _method(site.diagnostics)
    threshold = _method(change_plots.threshold)
    divergence = _method(change_plots.divergence)
    embedding = _method(pooling.embedding)
    tail_index = _method(pooling.tail_index)
    madogram = _method(dependence.madogram)
    pickands = _method(dependence.pickands)
    check = _method(processes.check)


@xr.register_dataarray_accessor("extremes")
@xr.register_dataset_accessor("extremes")
class Extremes:
    """Extreme-value statistics. Each method is also a function of ``xr_extremes``."""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    @property
    def plot(self) -> Plots:
        """Maps, return-level plots and diagnostics."""
        return Plots(self._obj)

    block_maxima = _method(blocks.block_maxima)
    block_minima = _method(blocks.block_minima)
    block_details = _method(blocks.block_details)
    bootstrap = _method(bootstrap.bootstrap)
    fit_gev = _method(gev.fit_gev)
    fit_gpd = _method(gpd.fit_gpd)
    peaks = _method(thresholds.peaks)
    extremal_index = _method(thresholds.extremal_index)
    threshold_scan = _method(thresholds.threshold_scan)
    anomalies = _method(anomalies.anomalies)
    tail_divergence = _method(change.tail_divergence)
    goodness_of_fit = _method(goodness.goodness_of_fit)
    to_frechet = _method(frechet.to_frechet)
    from_frechet = _method(frechet.from_frechet)

    fit_weighted_gev = _method(weighted.fit_weighted_gev)
    cross_validate = _method(validation.cross_validate)
    fit_spatial_gev = _method(surfaces.fit_spatial_gev)
    fit_latent_gev = _method(latent.fit_latent_gev)
    embed = _method(embedding.embed)
    tail_index = _method(tails.tail_index)
    tail_index_scan = _method(tails.tail_index_scan)

    madogram = _method(pairwise.madogram)
    concurrence = _method(dispatch.concurrence)
    extremogram = _method(dispatch.extremogram)
    extremal_coefficient = _method(dispatch.extremal_coefficient)
    pickands = _method(pickands.pickands)

    fit_maxstable = _method(fitting.fit_maxstable)
    fit_warped = _method(warped.fit_warped)
    fit_pareto = _method(pareto.fit_pareto)
    log_likelihood = _method(likelihood.log_likelihood)
    simulate = _method(fields.simulate)
    risk = _method(areal.risk)
    check = _method(checking.check)

    attribute = _method(attribution.attribute)
    predict = _method(dispatch.predict)
    cluster = _method(dispatch.cluster)
    return_level = _method(levels.return_level)
    return_period = _method(levels.return_period)
    return_level_interval = _method(intervals.return_level_interval)
    summary = _method(model.summary)
    to_scipy = _method(model.to_scipy)
