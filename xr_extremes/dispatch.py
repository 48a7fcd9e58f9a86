"""Methods that several families of results share. Each hands over by what it is given."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import whole_number
from xr_extremes.core.fits import each_fit
from xr_extremes.core.frames import Targets, as_labelled
from xr_extremes.core.results import MODEL_ATTR
from xr_extremes.dependence.margins import Margins
from xr_extremes.dependence.sets import cluster_maxima
from xr_extremes.margins.regression import FORMULA_ATTR, predict_parameters
from xr_extremes.pooling.embedding import cluster_embedding, predict_embedding


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """A fit at new sites or covariate values.

    Parameters
    ----------
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS. A list in a dict adds a dimension: ``{"gmst": [0, 1.2]}``.

    Returns
    -------
    Dataset
        For a fit with covariates or surfaces, a plain fit with its covariance. For `embed`,
        ``coordinates``.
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

    return each_fit(fit, at_targets, ["gev", "gpd", "embedding"])


def cluster(
    obj: Labelled,
    n: int,
    *,
    seed: int = 0,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """Group sites: block maxima by k-medoids on their F-madogram, an embedding by k-means.

    The first finds sites that see the same events (5,000 at most), and the second sites that have
    the same distribution. The options not listed here are for maxima, as in `madogram`; a pair that
    shares too few years counts as independent.

    Parameters
    ----------
    n
        The number of clusters.
    seed
        Of the starts of k-means.

    Returns
    -------
    DataArray
        Each site's cluster from 0 up, or -1 for a site with too little data. For maxima it has the
        coordinates ``medoid`` and ``silhouette``, which is near 1 where a site fits its cluster
        well.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    if isinstance(obj, xr.Dataset) and MODEL_ATTR in obj.attrs:
        return each_fit(obj, lambda own, _: cluster_embedding(own, n, seed), ["embedding"])
    return cluster_maxima(obj, n, margins, tail, min_size, dim, x, y)
