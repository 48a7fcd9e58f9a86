"""Distributions, one to a file. Importing a file here adds its law."""

from xr_extremes.laws import generalized_logistic, generalized_normal, gev, gpd, weissman  # noqa: F401
