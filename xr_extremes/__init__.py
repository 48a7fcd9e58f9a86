"""Extreme-value statistics in space. Importing this registers ``.extremes`` on xarray objects."""

from xr_extremes.accessor import *  # noqa: F403
from xr_extremes.accessor import __all__ as __all__

__version__ = "0.1.0"
