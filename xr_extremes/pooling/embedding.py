"""A space in which sites are near when their distributions are alike (Carreau and Girard)."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_single, map_slices, spread_over
from xr_extremes.core.covariates import Covariate, as_list, named_covariate, stacked
from xr_extremes.core.labels import (
    Label,
    Labels,
    at_targets,
    build,
    build_array,
    described,
    labelled,
    require_free,
)
from xr_extremes.core.observations import each_sample, per_cell
from xr_extremes.core.space.places import (
    Places,
    Targets,
    as_labelled,
    look_up_like,
    places_in_frame,
    places_of,
)
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability, Kind
from xr_extremes.fits.reading import fit_named
from xr_extremes.fits.settings import fit_attrs, model_name
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.embedding import SHOWN_PAIRS, embed_sites
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.network import WIDTHS, Network
from xr_extremes.kernels.types import Array, Status

MOST_SITES = 2000
_NETWORK = {
    "hidden_weights": Label("hidden weights", core=("input", "unit")),
    "hidden_bias": Label("hidden bias", core=("unit",)),
    "output_weights": Label("output weights", core=("unit", "component")),
    "output_bias": Label("output bias", core=("component",)),
}


class EmbeddingFit(Kind):
    makers: ClassVar = {"embedding": "embed"}
    offers = Ability.PREDICT
    needed = ("coordinates",)
    counts = ("hidden",)
    labels: ClassVar[Labels] = {
        "coordinates": Label("embedding coordinates"),
        "status": Label("status of the site", flags=Status),
        "stress": Label("Kruskal's stress-1"),
        "dissimilarity": Label("Kolmogorov-Smirnov statistic"),
        "separation": Label("distance in the embedding"),
        "hidden": Label("hidden units in use"),
        **_NETWORK,
    }

    def variables(self) -> Labels:
        """A prediction has places, and no network."""
        whole = self.settings.table("inputs")
        return self.labels if whole else {"coordinates": self.labels["coordinates"]}

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        if not self.settings.table("inputs"):
            return super().predict(fit, at)
        coordinates, coords = placed_by_network(fit, as_labelled(at))
        variables = labelled({"coordinates": coordinates}, self.labels)
        return build(variables, coords, attrs=fit_attrs("embedding"))


class _Options(NamedTuple):
    components: int
    hidden: int | None
    seed: int
    min_size: int
    width: int  # Of the network as it is stored.


def embed(
    obj: Labelled,
    *,
    components: int = 2,
    covariates: Covariate | Sequence[Covariate] | None = None,
    hidden: int | None = None,
    seed: int = 0,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Place sites in a space where those with similar distributions are near.

    Give the result as ``metric=``, and a fit pools the sites that are alike and not those that are
    close. Non-metric scaling of the two-sample Kolmogorov-Smirnov statistics places the sites, and
    a neural network with one hidden layer learns to place any other point.

    Parameters
    ----------
    obj
        Block maxima at 2,000 sites at most, since all pairs are compared.
    components
        The embedding's number of dimensions.
    covariates
        What the network sees besides position, such as ``["alt"]``.
    hidden
        The network's width. By default 10-fold cross-validation chooses among 1, 2, 4, 8 and 12.
    seed
        The seed of the folds and of the network's start.
    min_size
        Sites with fewer values are left out.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        Each site's ``coordinates`` along ``component``, and its ``status``; ``stress``, which is 0
        if the distances keep the order of the statistics; ``hidden`` and the network's weights; and
        ``dissimilarity`` and ``separation`` of up to 20,000 pairs, for a Shepard diagram.

    See Also
    --------
    fit_weighted_gev : Takes an embedding as `metric`.
    cluster : Group the sites of an embedding.
    predict : Place other points in it.

    References
    ----------
    Kruskal, J. B. (1964). Multidimensional scaling by optimizing goodness of fit to a nonmetric
    hypothesis. Psychometrika, 29, 1-27.

    Carreau, J. and Girard, S. (2011). Spatial extreme quantile estimation using a weighted
    log-likelihood approach. Journal de la Société Française de Statistique, 152, 66-82.

    Examples
    --------
    In this synthetic rain, altitude is what makes sites differ most, and the embedding finds it:

    >>> import xarray as xr
    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=30).extremes.block_maxima()
    >>> space = maxima.extremes.embed(components=1, covariates=["alt"], hidden=2)
    >>> round(abs(xr.corr(space.coordinates, maxima.alt).item()), 1)
    0.8
    """
    components = whole_number("components", components, 1)
    width = max(WIDTHS) if hidden is None else whole_number("hidden", hidden, 1, 1000)
    seed = whole_number("seed", seed, 0)
    options = _Options(components, hidden, seed, whole_number("min_size", min_size, 1), width)
    return each_sample(obj, dim, _embed_variable, options, as_list(covariates), (x, y), progress)


def _embed_variable(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    options: _Options,
    covariates: list[Any],
    xy: Any,
    progress: bool,
) -> xr.Dataset:
    require_free(data, "component", "input", "unit", "pair")
    require_distinct_times(data, dims)
    sites = find_sites(data, *xy)
    places = places_of(data, sites)
    if not options.components + 2 <= (count := math.prod(places.sizes.values())) <= MOST_SITES:
        raise ValueError(
            f"embed takes from {options.components + 2} to {MOST_SITES} sites, and there are "
            f"{count}. For more, embed a selection of them; predict places the rest."
        )
    columns = {
        str(values.name): per_cell(values, data, list(places.sizes), f"covariate {values.name!r}")
        for values in (named_covariate(covariate, data) for covariate in covariates)
    }
    inputs = {"values": Input(data.variable, dims)} | _network_inputs(
        places, list(columns.values())
    )
    function = functools.partial(_embed, places.spherical, options)
    outputs = _outputs(places, options, len(columns))
    results = map_slices(
        function, spread_over(places.sizes, inputs), outputs, name="embed", progress=progress
    )
    results = {k: v.transpose(*data.dims, ..., missing_dims="ignore") for k, v in results.items()}
    attrs = fit_attrs("embedding", inputs=[sites.x.name, sites.y.name, *columns])
    source = data.assign_coords({k: v for k, v in columns.items() if k not in data.coords})
    coords = {"component": np.arange(options.components)}
    return build(labelled(results, EmbeddingFit.labels), source, coords, attrs=attrs)


def _outputs(places: Places, options: _Options, covariates: int) -> dict[str, Output]:
    count = math.prod(places.sizes.values())
    pairs = Output(float, {"pair": min(count * (count - 1) // 2, SHOWN_PAIRS)})
    inputs = (3 if places.spherical else 2) + covariates
    sizes = {"component": options.components, "input": inputs, "unit": options.width}
    return {
        "coordinates": Output(float, places.sizes | {"component": options.components}),
        "status": Output(np.int8, places.sizes),
        "stress": Output(),
        "dissimilarity": pairs,
        "separation": pairs,
        "hidden": Output(np.int32),
    } | {name: Output(float, {dim: sizes[dim] for dim in _NETWORK[name].core}) for name in _NETWORK}


def embedding_for(metric: xr.Dataset, data: xr.DataArray) -> Fit:
    if model_name(metric) != "embedding":
        raise TypeError("metric is a Dataset, but no embedding. Make one with embed.")
    return fit_named(metric, data.name, ["embedding"], "metric")


def placed_by_network(embedding: Fit, at: Labelled) -> tuple[xr.Variable, Labelled]:
    """The coordinates of any points, with ``component`` last, and their labels."""
    x, y, *covariates = names = embedding.settings.table("inputs")
    source = embedding.dataset
    frame = find_sites(source, x, y)
    embedding = embedding.collapsed(list(_NETWORK), frame.dims)
    places = places_in_frame(at, frame)
    columns = [
        look_up_like(at, name, source, "The embedding", "at").variable for name in covariates
    ]
    inputs = {name: Input(embedding[name].variable, _NETWORK[name].core) for name in _NETWORK}
    output = Output(float, {"component": source.sizes["component"]})
    function = functools.partial(_place, places.spherical)
    points = map_single(function, inputs | _network_inputs(places, columns), output, name="place")
    coords = at_targets(source, frame.dims, at, places.sizes, names)
    return points.transpose(..., *places.sizes, "component"), coords


def cluster_embedding(embedding: Fit, n: int, seed: int) -> xr.DataArray:
    points = embedding["coordinates"]
    sites = find_sites(embedding.dataset, *(embedding.settings.table("inputs") or [])[:2])
    sizes = {dim: size for dim, size in points.sizes.items() if dim in sites.dims}
    if n > math.prod(sizes.values()):
        raise ValueError(f"n={n} is more than the {math.prod(sizes.values())} sites.")
    inputs = {"points": Input(points.variable, [*sizes, "component"])}
    function = functools.partial(_cluster, n, seed)
    labels = map_single(function, inputs, Output(np.int32, sizes), name="cluster", batch=1)
    labels = labels.transpose(*points.dims, missing_dims="ignore")
    return build_array("cluster", described(labels, "cluster (-1 is none)", "1"), embedding.dataset)


def _network_inputs(places: Places, covariates: list[xr.Variable]) -> dict[str, Input]:
    return {
        "x": Input(places.x),
        "y": Input(places.y),
        "covariates": Input(stacked(covariates, "<covariate>"), ["<covariate>"]),
    }


def _embed(spherical: bool, options: _Options, **sites: Array) -> dict[str, Any]:
    shape = sites["x"].shape
    position = positions(sites["x"].ravel(), sites["y"].ravel(), spherical)
    covariates = sites["covariates"].reshape(len(position), sites["covariates"].shape[-1])
    result = embed_sites(sites["values"].reshape(len(position), -1), position, covariates, *options)
    placed = {
        "coordinates": result.coordinates.reshape(*shape, -1),
        "status": result.status.reshape(shape),
    }
    return result._asdict() | result.network._asdict() | placed


def _place(spherical: bool, x: Array, y: Array, covariates: Array, **layers: Array) -> Array:
    return Network(**layers)(np.hstack([positions(x, y, spherical), covariates]))


def _cluster(n: int, seed: int, points: Array) -> Array:
    return k_means(points.reshape(-1, points.shape[-1]), n, seed).reshape(points.shape[:-1])
