"""Distributions, one to a file. Importing a file here adds its law."""

from xr_extremes.laws import (  # noqa: F401
    gaussian,
    generalized_extreme_value,
    generalized_logistic,
    generalized_normal,
    generalized_pareto,
    gev,
    gpd,
    kappa,
    log_pearson3,
    pearson3,
    weissman,
)
