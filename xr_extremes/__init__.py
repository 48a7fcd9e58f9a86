"""Extreme-value statistics in space. Importing this registers ``.extremes`` on xarray objects."""

from xr_extremes import accessor as _accessor  # noqa: F401
from xr_extremes import tutorial
from xr_extremes.core.tables import stations
from xr_extremes.dependence.pairwise import madogram
from xr_extremes.dependence.pickands import pickands
from xr_extremes.dispatch import cluster, concurrence, extremal_coefficient, extremogram, predict
from xr_extremes.margins.anomalies import anomalies
from xr_extremes.margins.attribution import attribute
from xr_extremes.margins.blocks import block_details, block_maxima, block_minima
from xr_extremes.margins.bootstrap import bootstrap
from xr_extremes.margins.change import tail_divergence
from xr_extremes.margins.comparison import compare
from xr_extremes.margins.frechet import from_frechet, to_frechet
from xr_extremes.margins.gev import fit_gev
from xr_extremes.margins.goodness import goodness_of_fit
from xr_extremes.margins.gpd import fit_gpd
from xr_extremes.margins.intervals import return_level_interval
from xr_extremes.margins.levels import return_level, return_period
from xr_extremes.margins.model import gev_model, summary, to_scipy
from xr_extremes.margins.thresholds import extremal_index, peaks, threshold_scan
from xr_extremes.pooling.embedding import embed
from xr_extremes.pooling.latent import fit_latent_gev
from xr_extremes.pooling.surfaces import fit_spatial_gev
from xr_extremes.pooling.tails import tail_index, tail_index_scan
from xr_extremes.pooling.validation import cross_validate
from xr_extremes.pooling.weighted import fit_weighted_gev
from xr_extremes.processes.areal import risk
from xr_extremes.processes.checking import check
from xr_extremes.processes.fields import simulate
from xr_extremes.processes.fitting import fit_maxstable
from xr_extremes.processes.given import maxstable_model, pareto_model
from xr_extremes.processes.likelihood import log_likelihood
from xr_extremes.processes.pareto import fit_pareto
from xr_extremes.processes.warped import fit_warped

__version__ = "0.1.0"

__all__ = [
    "anomalies",
    "attribute",
    "block_details",
    "block_maxima",
    "block_minima",
    "bootstrap",
    "check",
    "cluster",
    "compare",
    "concurrence",
    "cross_validate",
    "embed",
    "extremal_coefficient",
    "extremal_index",
    "extremogram",
    "fit_gev",
    "fit_gpd",
    "fit_latent_gev",
    "fit_maxstable",
    "fit_pareto",
    "fit_spatial_gev",
    "fit_warped",
    "fit_weighted_gev",
    "from_frechet",
    "gev_model",
    "goodness_of_fit",
    "log_likelihood",
    "madogram",
    "maxstable_model",
    "pareto_model",
    "peaks",
    "pickands",
    "predict",
    "return_level",
    "return_level_interval",
    "return_period",
    "risk",
    "simulate",
    "stations",
    "summary",
    "tail_divergence",
    "tail_index",
    "tail_index_scan",
    "threshold_scan",
    "to_frechet",
    "to_scipy",
    "tutorial",
]
