"""Methods that several families of results share. Each hands over by what it is given."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_extremes.core.checks import whole_number
from xr_extremes.core.fits import each_fit
from xr_extremes.core.frames import Targets, as_labelled
from xr_extremes.margins.regression import FORMULA_ATTR, predict_parameters
from xr_extremes.pooling.embedding import cluster_embedding, predict_embedding


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """A fit at new sites or covariate values.

    Parameters
    ----------
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS.

    Returns
    -------
    Dataset
        For `fit_spatial_gev`, a plain GEV fit with its covariance. For `embed`, ``coordinates``.
    """
    targets = as_labelled(at)

    def at_targets(own: xr.Dataset, _: Hashable) -> xr.Dataset:
        if "hidden_weights" in own:
            return predict_embedding(own, targets)
        if FORMULA_ATTR not in own.attrs:
            raise ValueError(
                "This fit has no covariates, surface or network to predict from. For other sites "
                "use fit_weighted_gev(at=...) or fit_spatial_gev."
            )
        return predict_parameters(own, targets)

    return each_fit(fit, at_targets, ["gev", "embedding"])


def cluster(obj: xr.Dataset, n: int, *, seed: int = 0) -> Any:
    """Group the sites of an embedding by k-means.

    Parameters
    ----------
    n
        The number of clusters.
    seed
        Of the starts.

    Returns
    -------
    DataArray
        Each site's cluster from 0 up, or -1 for a site that has no place.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    return each_fit(obj, lambda own, _: cluster_embedding(own, n, seed), ["embedding"])
