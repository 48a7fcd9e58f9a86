"""Clusters of sites."""

import functools
import math
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_slices
from xr_extremes.core.labels import build, described
from xr_extremes.core.observations import each_variable
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.dependence.sample import Margins, SampleOptions, sample_options
from xr_extremes.dependence.sets import main_variable
from xr_extremes.fits.reading import each_fit
from xr_extremes.fits.settings import is_fit
from xr_extremes.kernels import clusters
from xr_extremes.kernels.madogram import madogram_of_pairs
from xr_extremes.kernels.pairs import pairs_in_range
from xr_extremes.kernels.types import Array
from xr_extremes.pooling.embedding import cluster_embedding

MOST_CLUSTERED = 5000
_INDEPENDENT = 1 / 6  # The F-madogram of two independent sites.
_LONG_NAMES = {
    "cluster": "cluster (-1 is none)",
    "silhouette": "silhouette",
    "medoid": "centre of its cluster",
}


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
    """Group sites that see the same events, or that have the same distribution.

    Block maxima are grouped by k-medoids on their F-madogram, which finds sites that see the same
    events. An embedding is grouped by k-means, which finds sites with the same distribution.

    Parameters
    ----------
    obj
        Block maxima or minima at 5,000 sites at most, or an embedding from :func:`embed`.
    n
        The number of clusters.
    seed
        For an embedding, the seed of the starts of k-means.
    margins, tail, dim, x, y
        For maxima, as in :func:`madogram`.
    min_size
        For maxima, a site with fewer years gets no cluster, and a pair that shares fewer counts as
        independent.

    Returns
    -------
    DataArray
        Each site's cluster from 0 up, or -1 for a site with too little data. For maxima it has the
        coordinates ``medoid``, which is true at each cluster's central site, and ``silhouette``,
        which is near 1 where a site fits its cluster well.

    See Also
    --------
    madogram : The measure by which maxima are grouped.
    embed : The space in which distributions are grouped.
    fit_regional : Takes clusters as `regions`.

    References
    ----------
    Bernard, E., Naveau, P., Vrac, M. and Mestre, O. (2013). Clustering of maxima: spatial
    dependencies among heavy rainfall in France. Journal of Climate, 26, 7929-7937.

    Examples
    --------
    A row of synthetic grid cells falls into a western and an eastern half:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall(shape=(1, 8), extent=(8, 10, 46, 47))
    >>> clusters = rain.extremes.block_maxima().extremes.cluster(2)
    >>> clusters.values.ravel().tolist()
    [0, 0, 0, 0, 1, 1, 1, 1]
    """
    n = whole_number("n", n, 1)
    seed = whole_number("seed", seed, 0)
    if is_fit(obj):
        return each_fit(obj, ["embedding"], cluster_embedding, n, seed)
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    result = each_variable(obj, sample.dims, functools.partial(_cluster_maxima, sample, n))
    return main_variable("cluster", obj, result)


def _cluster_maxima(sample: SampleOptions, n: int, data: xr.DataArray) -> xr.Dataset:
    sizes = sample.site_sizes(data)
    count = math.prod(sizes.values())
    if not n <= count <= MOST_CLUSTERED:
        remedy = "Ask for fewer clusters." if count < n else "Coarsen a large grid first."
        raise ValueError(
            f"cluster compares all pairs, and takes from n={n} to {MOST_CLUSTERED} sites; "
            f"there are {count}. {remedy}"
        )
    sites = sites_if_any(data, sample.x, sample.y)
    # In the order of their positions, so that ties do not follow the order in the data.
    order = np.lexsort(places_of(data, sites).positions().round(6).T) if sites else np.arange(count)
    inputs = {"probabilities": Input(sample.probabilities(data), [*sizes, FEATURE])}
    dtypes = {"cluster": np.int32, "silhouette": float, "medoid": bool}
    outputs = {name: Output(dtype, sizes) for name, dtype in dtypes.items()}
    kernel = functools.partial(_k_medoids, n, sample.min_size, order)
    variables = {}
    for name, result in map_slices(kernel, inputs, outputs, name="cluster").items():
        like_data = result.transpose(..., *data.dims, missing_dims="ignore")
        variables[name] = described(like_data, _LONG_NAMES[name], "1")
    return build(variables, data)


def _k_medoids(n: int, min_size: int, order: Array, probabilities: Array) -> dict[str, Array]:
    from scipy.spatial.distance import squareform

    rows = probabilities.reshape(-1, probabilities.shape[-1])
    labels = np.full(len(rows), -1)
    silhouette = np.full(len(rows), np.nan)
    medoid = np.zeros(len(rows), bool)
    used = order[np.isfinite(rows[order]).sum(axis=1) >= min_size]
    if len(used) >= n:
        first, second = pairs_in_range(len(used), 0, math.comb(len(used), 2)).T
        nu = madogram_of_pairs(min_size, rows[used], rows[used], first, second)[0]
        dissimilarity = squareform(np.nan_to_num(nu, nan=_INDEPENDENT))
        labels[used], centres = clusters.k_medoids(dissimilarity, n)
        silhouette[used] = clusters.silhouettes(dissimilarity, labels[used])
        medoid[used[centres]] = True
    results = {"cluster": labels, "silhouette": silhouette, "medoid": medoid}
    return {name: result.reshape(probabilities.shape[:-1]) for name, result in results.items()}
