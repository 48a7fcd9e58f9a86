"""The public names, and the ``.extremes`` accessor, which forwards to them."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xr_extremes import tutorial
from xr_extremes.dependence.clusters import cluster
from xr_extremes.dependence.extremogram import extremogram
from xr_extremes.dependence.pairwise import concurrence, madogram
from xr_extremes.dependence.pickands import pickands
from xr_extremes.dependence.sets import extremal_coefficient
from xr_extremes.dependence.tail_dependence import tail_dependence
from xr_extremes.door import public
from xr_extremes.margins.distribution import fit_distribution
from xr_extremes.margins.gev import fit_gev
from xr_extremes.margins.gpd import fit_gpd
from xr_extremes.margins.idf import fit_idf
from xr_extremes.margins.known import gev_model
from xr_extremes.margins.largest import fit_largest
from xr_extremes.margins.lmoments import lmoments
from xr_extremes.margins.point_process.fit import fit_point_process
from xr_extremes.margins.sliding import fit_sliding_gev
from xr_extremes.margins.threshold_choice import choose_threshold
from xr_extremes.margins.threshold_scan import threshold_scan
from xr_extremes.plot import (
    attribution,
    dependence,
    durations,
    maps,
    parameters,
    pooling,
    processes,
    series,
    site,
    warping,
)
from xr_extremes.plot import lmoments as ratio_diagram
from xr_extremes.pooling.embedding import embed
from xr_extremes.pooling.latent import fit_latent_gev
from xr_extremes.pooling.regional import fit_regional
from xr_extremes.pooling.regional_tests import regional_tests
from xr_extremes.pooling.surfaces import fit_spatial_gev
from xr_extremes.pooling.tail_index import tail_index, tail_index_scan
from xr_extremes.pooling.validation import cross_validate
from xr_extremes.pooling.weighted import fit_weighted_gev
from xr_extremes.processes.areal_risk import risk
from xr_extremes.processes.checks import check
from xr_extremes.processes.known import maxstable_model, pareto_model
from xr_extremes.processes.likelihood import log_likelihood
from xr_extremes.processes.maxstable import fit_maxstable
from xr_extremes.processes.pareto import fit_pareto
from xr_extremes.processes.simulation import simulate
from xr_extremes.processes.warped import fit_warped
from xr_extremes.results.attribution import attribute
from xr_extremes.results.comparison import compare
from xr_extremes.results.frechet import from_frechet, to_frechet
from xr_extremes.results.goodness import goodness_of_fit
from xr_extremes.results.intervals import return_level_interval
from xr_extremes.results.levels import return_level, return_period
from xr_extremes.results.period_intervals import return_period_interval
from xr_extremes.results.predict import predict
from xr_extremes.results.summary import summary, to_scipy
from xr_extremes.results.synthesis import synthesize
from xr_extremes.series.anomalies import anomalies
from xr_extremes.series.blocks import block_details, block_maxima, block_minima
from xr_extremes.series.bootstrap import bootstrap
from xr_extremes.series.divergence import tail_divergence
from xr_extremes.series.largest import block_largest
from xr_extremes.series.peaks import extremal_index, peaks
from xr_extremes.series.stations import stations

__all__ = [
    "anomalies",
    "attribute",
    "block_details",
    "block_largest",
    "block_maxima",
    "block_minima",
    "bootstrap",
    "check",
    "choose_threshold",
    "cluster",
    "compare",
    "concurrence",
    "cross_validate",
    "embed",
    "extremal_coefficient",
    "extremal_index",
    "extremogram",
    "fit_distribution",
    "fit_gev",
    "fit_gpd",
    "fit_idf",
    "fit_largest",
    "fit_latent_gev",
    "fit_maxstable",
    "fit_pareto",
    "fit_point_process",
    "fit_regional",
    "fit_sliding_gev",
    "fit_spatial_gev",
    "fit_warped",
    "fit_weighted_gev",
    "from_frechet",
    "gev_model",
    "goodness_of_fit",
    "lmoments",
    "log_likelihood",
    "madogram",
    "maxstable_model",
    "pareto_model",
    "peaks",
    "pickands",
    "predict",
    "regional_tests",
    "return_level",
    "return_level_interval",
    "return_period",
    "return_period_interval",
    "risk",
    "simulate",
    "stations",
    "summary",
    "synthesize",
    "tail_dependence",
    "tail_divergence",
    "tail_index",
    "tail_index_scan",
    "threshold_scan",
    "to_frechet",
    "to_scipy",
    "tutorial",
]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[Any, Arguments], Result]:
    opened = public(function)

    @functools.wraps(function)
    def forward(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return opened(self._obj, *args, **kwargs)

    return forward


class Plots:
    """The methods of ``.extremes.plot``. Each computes lazy input and returns matplotlib axes."""

    def __init__(self, obj: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._obj = obj

    map = _method(maps.map)
    return_level = _method(site.return_level)
    diagnostics = _method(site.diagnostics)
    lmoments = _method(ratio_diagram.lmoments)
    idf = _method(durations.idf)
    trend = _method(attribution.trend)
    synthesis = _method(attribution.synthesis)
    attribution = _method(attribution.attribution)
    threshold = _method(series.threshold)
    divergence = _method(series.divergence)
    embedding = _method(pooling.embedding)
    tail_index = _method(pooling.tail_index)
    madogram = _method(dependence.madogram)
    pickands = _method(dependence.pickands)
    check = _method(processes.check)
    warp = _method(warping.warp)
    warp_scores = _method(warping.warp_scores)
    parameters = _method(parameters.parameters)


@xr.register_dataarray_accessor("extremes")
@xr.register_dataset_accessor("extremes")
@xr.register_datatree_accessor("extremes")
class Extremes:
    """Extreme-value statistics. Each method is also a function of ``xr_extremes``."""

    def __init__(self, obj: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._obj = obj

    @property
    def plot(self) -> Plots:
        """Maps, return-level plots and diagnostics."""
        return Plots(self._obj)

    block_maxima = _method(block_maxima)
    block_minima = _method(block_minima)
    block_details = _method(block_details)
    block_largest = _method(block_largest)
    bootstrap = _method(bootstrap)
    fit_gev = _method(fit_gev)
    fit_largest = _method(fit_largest)
    fit_sliding_gev = _method(fit_sliding_gev)
    fit_distribution = _method(fit_distribution)
    lmoments = _method(lmoments)
    fit_gpd = _method(fit_gpd)
    fit_idf = _method(fit_idf)
    fit_point_process = _method(fit_point_process)
    peaks = _method(peaks)
    extremal_index = _method(extremal_index)
    threshold_scan = _method(threshold_scan)
    choose_threshold = _method(choose_threshold)
    anomalies = _method(anomalies)
    tail_divergence = _method(tail_divergence)
    goodness_of_fit = _method(goodness_of_fit)
    to_frechet = _method(to_frechet)
    from_frechet = _method(from_frechet)

    fit_weighted_gev = _method(fit_weighted_gev)
    cross_validate = _method(cross_validate)
    fit_spatial_gev = _method(fit_spatial_gev)
    fit_latent_gev = _method(fit_latent_gev)
    fit_regional = _method(fit_regional)
    regional_tests = _method(regional_tests)
    embed = _method(embed)
    tail_index = _method(tail_index)
    tail_index_scan = _method(tail_index_scan)

    madogram = _method(madogram)
    concurrence = _method(concurrence)
    extremogram = _method(extremogram)
    tail_dependence = _method(tail_dependence)
    extremal_coefficient = _method(extremal_coefficient)
    pickands = _method(pickands)

    fit_maxstable = _method(fit_maxstable)
    fit_warped = _method(fit_warped)
    fit_pareto = _method(fit_pareto)
    log_likelihood = _method(log_likelihood)
    simulate = _method(simulate)
    risk = _method(risk)
    check = _method(check)

    attribute = _method(attribute)
    predict = _method(predict)
    cluster = _method(cluster)
    return_level = _method(return_level)
    return_period = _method(return_period)
    return_level_interval = _method(return_level_interval)
    return_period_interval = _method(return_period_interval)
    summary = _method(summary)
    to_scipy = _method(to_scipy)


# The functions take what the methods take.
globals().update({name: public(globals()[name]) for name in __all__ if name != "tutorial"})
