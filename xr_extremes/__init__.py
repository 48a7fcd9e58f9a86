"""Extreme-value statistics in space. Importing this registers ``.extremes`` on xarray objects."""

from xr_extremes import accessor as _accessor  # noqa: F401
from xr_extremes import tutorial
from xr_extremes.core.tables import stations
from xr_extremes.margins.blocks import block_details, block_maxima, block_minima
from xr_extremes.margins.bootstrap import bootstrap
from xr_extremes.margins.frechet import from_frechet, to_frechet
from xr_extremes.margins.gev import fit_gev
from xr_extremes.margins.goodness import goodness_of_fit
from xr_extremes.margins.intervals import return_level_interval
from xr_extremes.margins.levels import return_level, return_period
from xr_extremes.margins.model import gev_model, summary, to_scipy

__version__ = "0.1.0"

__all__ = [
    "block_details",
    "block_maxima",
    "block_minima",
    "bootstrap",
    "fit_gev",
    "from_frechet",
    "gev_model",
    "goodness_of_fit",
    "return_level",
    "return_level_interval",
    "return_period",
    "stations",
    "summary",
    "to_frechet",
    "to_scipy",
    "tutorial",
]
