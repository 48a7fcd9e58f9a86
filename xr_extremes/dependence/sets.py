"""Dependence among many sites at once: their extremal coefficient, and their clusters."""

import functools
import math
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import require_unset, warn, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import MODEL_ATTR, build, described, flagged
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import Targets, places_of
from xr_extremes.core.space.sites import site_dims, sites_if_any
from xr_extremes.dependence.pair_options import FOR_MODELS
from xr_extremes.dependence.probabilities import Margins, probabilities
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels import clusters, dependence
from xr_extremes.kernels.pairs import pairs_in_range
from xr_extremes.kernels.types import Array, Status
from xr_extremes.pooling.embedding import cluster_embedding
from xr_extremes.processes.measures import measure
from xr_extremes.processes.model import is_process
from xr_extremes.results.levels import Numbers

MOST_CLUSTERED = 5000
_INDEPENDENT = 1 / 6  # The F-madogram of two independent sites.


def coefficient_of_maxima(
    obj: Labelled,
    margins: Margins,
    tail: Any,
    min_size: int,
    dim: Dims,
    x: str | None,
    y: str | None,
) -> Any:
    require_observations(obj)
    dims, min_size = sample_dims(obj, dim), whole_number("min_size", min_size, 2)

    def measure(data: xr.DataArray) -> xr.Dataset:
        sites, p = list(site_dims(data, dims, x, y)), probabilities(data, dims, margins, tail)
        used = p.notnull().any(FEATURE)
        largest = p.where(used, -1.0).max(sites, skipna=False) if sites else p
        outputs = {"theta": Output(), "n": Output(np.int32), "status": Output(np.int8)}
        inputs = {"largest": Input(largest, [FEATURE])}
        found = map_cells(
            functools.partial(_theta, min_size), inputs, outputs, name="extremal_coefficient"
        )
        if found["status"].chunks is None and (found["status"] == Status.AT_BOUND).any():
            warn(
                "The extremal coefficient is over a third of the number of years, so it is too "
                "low. Use fewer sites."
            )
        variables = {
            "extremal_coefficient": described(found["theta"], "extremal coefficient", "1"),
            "n": described(found["n"], "blocks that all sites have", "1"),
            "status": flagged(found["status"], "status of the estimate", Status),
        }
        return build(variables, data)

    return _led_by("extremal_coefficient", obj, each_variable(obj, dims, measure))


def cluster_maxima(
    obj: Labelled,
    n: int,
    margins: Margins,
    tail: Any,
    min_size: int,
    dim: Dims,
    x: str | None,
    y: str | None,
) -> Any:
    require_observations(obj)
    dims, min_size = sample_dims(obj, dim), whole_number("min_size", min_size, 2)

    def group(data: xr.DataArray) -> xr.Dataset:
        sizes: dict[Hashable, int] = {
            each: data.sizes[each] for each in site_dims(data, dims, x, y)
        }
        if not n <= (count := math.prod(sizes.values())) <= MOST_CLUSTERED:
            raise ValueError(
                f"cluster compares all pairs, and takes from n={n} to {MOST_CLUSTERED} sites; "
                f"there are {count}. Coarsen a large grid first."
            )
        sites = sites_if_any(data, x, y)
        # In the order of their positions, so that ties do not follow the order in the data.
        order = (
            np.lexsort(places_of(data, sites).positions().round(6).T) if sites else np.arange(count)
        )
        inputs = {"p": Input(probabilities(data, dims, margins, tail), [*sizes, FEATURE])}
        outputs = {
            "cluster": Output(np.int32, sizes),
            "silhouette": Output(float, sizes),
            "medoid": Output(bool, sizes),
        }
        found = map_cells(
            functools.partial(_clusters, n, min_size, order),
            inputs,
            outputs,
            name="cluster",
            batch=1,
        )
        names = {
            "cluster": "cluster (-1 is none)",
            "silhouette": "silhouette",
            "medoid": "centre of its cluster",
        }
        return build(
            {
                k: described(v.transpose(..., *data.dims, missing_dims="ignore"), names[k], "1")
                for k, v in found.items()
            },
            data,
        )

    return _led_by("cluster", obj, each_variable(obj, dims, group))


def _led_by(name: str, obj: Labelled, result: xr.Dataset) -> Labelled:
    """One array with the rest as its coordinates; for a Dataset, under each variable's own name."""
    if isinstance(obj, xr.DataArray):
        return result.set_coords([key for key in result.data_vars if key != name])[name]
    return result.rename_vars(
        {f"{key}_{name}": key for key in obj.data_vars if f"{key}_{name}" in result}
    )


def _theta(min_size: int, largest: Array) -> list[Array]:
    shared = np.ascontiguousarray(largest >= 0)
    n = shared.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.ascontiguousarray(np.where(shared, largest, 0)).sum(axis=1) / np.where(
            n >= min_size, n, np.nan
        )
        theta = mean / (1 - mean)
    faults = [(largest < 0).all(axis=1), n < min_size, theta > n / 3]
    return [theta, n, np.select(faults, [Status.NO_DATA, Status.TOO_FEW, Status.AT_BOUND])]


def _clusters(n: int, min_size: int, order: Array, p: Array) -> list[Array]:
    from scipy.spatial.distance import squareform

    rows = p.reshape(-1, p.shape[-1])
    labels, silhouette, medoid = (
        np.full(len(rows), -1),
        np.full(len(rows), np.nan),
        np.zeros(len(rows), bool),
    )
    used = order[np.isfinite(rows[order]).sum(axis=1) >= min_size]
    if len(used) >= n:
        one, two = pairs_in_range(len(used), 0, len(used) * (len(used) - 1) // 2).T
        nu = dependence.madogram(min_size, rows[used], rows[used], one, two)[0]
        dissimilarity = squareform(np.nan_to_num(nu, nan=_INDEPENDENT))
        labels[used], centres = clusters.k_medoids(dissimilarity, n)
        silhouette[used], medoid[used[centres]] = (
            clusters.silhouettes(dissimilarity, labels[used]),
            True,
        )
    return [part.reshape(p.shape[:-1]) for part in (labels, silhouette, medoid)]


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


def extremal_coefficient(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    seed: int = 0,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """How many independent sites the block maxima of all the object's sites are worth.

    theta = m/(1 - m), where m is the mean over years of the largest F. It uses the years that all
    sites have, less the sites with no data. The options are those of `madogram`.

    Of a process model it is a DataArray: along `distance` (km, on the long axis); as a map from
    a `reference` over the sites `at`; or with neither, of those sites together. Without `at` they
    are the fitted ones. `seed` is for large sets, which are simulated.

    Returns
    -------
    DataArray
        With the coordinates ``n``, those years, and ``status``. The estimate cannot pass n and is
        too low from about n/3 on, where the status is ``at_bound``. For a Dataset they are
        variables.
    """
    if is_process(obj):
        return measure("extremal_coefficient", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance, reference=reference)
    return coefficient_of_maxima(obj, margins, tail, min_size, dim, x, y)
