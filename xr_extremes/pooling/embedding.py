"""A space in which sites are near when their distributions are alike (Carreau and Girard)."""

import functools
import json
import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariate, as_list, named_covariate, stacked
from xr_extremes.core.labels import (
    at_targets,
    build,
    build_array,
    described,
    flagged,
    require_free,
)
from xr_extremes.core.observations import each_variable, per_cell, require_observations
from xr_extremes.core.space.places import Places, look_up_like, places_in_frame, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.reading import collapsed, fit_attrs, own_fit
from xr_extremes.kernels import embedding as kernel
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.network import WIDTHS, Network
from xr_extremes.kernels.types import Array, Status

MOST_SITES = 2000
_LAYERS = {
    "hidden_weights": ("input", "unit"),
    "hidden_bias": ("unit",),
    "output_weights": ("unit", "component"),
    "output_bias": ("component",),
}
_LONG_NAMES = {
    "coordinates": "embedding coordinates",
    "stress": "Kruskal's stress-1",
    "dissimilarity": "Kolmogorov-Smirnov statistic",
    "separation": "distance in the embedding",
    "hidden": "hidden units in use",
}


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
    """Place the sites so that those with like distributions are near; use it as ``metric=``.

    Non-metric scaling of the two-sample Kolmogorov-Smirnov statistics places the sites, and a
    network with one hidden layer learns to place any point (Carreau and Girard, 2011). All pairs
    are compared, so there can be 2,000 sites at most.

    Parameters
    ----------
    components
        The embedding's number of dimensions.
    covariates
        What the network sees besides position, such as ``["alt"]``.
    hidden
        The network's width. By default 10-fold cross-validation chooses among 1, 2, 4, 8 and 12.
    seed
        Of the folds and the network's start.
    min_size
        Sites with fewer values are left out.

    Returns
    -------
    Dataset
        ``coordinates(site, component)``, ``status``, ``stress``, ``hidden``, the network's weights,
        and ``dissimilarity`` and ``separation`` of up to 20,000 pairs for a Shepard diagram.
    """
    require_observations(obj)
    dims, components = sample_dims(obj, dim), whole_number("components", components, 1)
    width = max(WIDTHS) if hidden is None else whole_number("hidden", hidden, 1)
    settings = (
        components,
        hidden,
        whole_number("seed", seed, 0),
        whole_number("min_size", min_size, 1),
    )

    def embed_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "component", "input", "unit", "pair")
        require_distinct_times(data, dims)
        sites = find_sites(data, x, y)
        places = places_of(data, sites)
        count, together = math.prod(places.sizes.values()), tuple(places.sizes)
        if not components + 2 <= count <= MOST_SITES:
            raise ValueError(
                f"embed takes from {components + 2} to {MOST_SITES} sites, and there are {count}. "
                "Embed a selection of them; predict places the rest."
            )
        given = [named_covariate(each, data) for each in as_list(covariates)]
        of_sites = {
            str(each.name): per_cell(each, data, together, f"covariate {each.name!r}")
            for each in given
        }
        inputs = {"values": Input(data.variable, (*together, *dims))}
        for name, (variable, core) in _network_inputs(places, list(of_sites.values())).items():
            inputs[name] = Input(
                variable.set_dims(places.sizes | dict(variable.sizes)), (*together, *core)
            )
        sizes = {"component": components, "input": 2 + places.spherical + len(given), "unit": width}
        pairs = Output(float, {"pair": min(count * (count - 1) // 2, kernel.SHOWN_PAIRS)})
        outputs = {
            "coordinates": Output(float, places.sizes | {"component": components}),
            "status": Output(np.int8, places.sizes),
            "stress": Output(),
            "dissimilarity": pairs,
            "separation": pairs,
            "hidden": Output(np.int32),
        } | {name: Output(float, {d: sizes[d] for d in core}) for name, core in _LAYERS.items()}
        function = functools.partial(_embed, places.spherical, settings, width)
        found = map_cells(function, inputs, outputs, name="embed", batch=1, progress=progress)
        variables = {
            name: described(
                each.transpose(*data.dims, ..., missing_dims="ignore"),
                _LONG_NAMES.get(name, name.replace("_", " ")),
                "1",
            )
            for name, each in found.items()
        }
        variables["status"] = flagged(variables["status"], "status of the site", Status)
        attrs = fit_attrs("embedding", inputs=json.dumps([sites.x.name, sites.y.name, *of_sites]))
        labels = data.assign_coords(
            {name: each for name, each in of_sites.items() if name not in data.coords}
        )
        return build(variables, labels, {"component": np.arange(components)}, attrs=attrs)

    return each_variable(obj, dims, embed_variable)


def embedding_for(metric: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    if metric.attrs.get("extremes_model") != "embedding":
        raise TypeError("metric is a Dataset, but no embedding. Make one with embed.")
    return own_fit(metric, data.name, "metric", ["embedding"])


def placed_by_network(embedding: xr.Dataset, at: Labelled) -> tuple[xr.Variable, Labelled]:
    """The coordinates of any points, with ``component`` last, and their labels."""
    x, y, *covariates = json.loads(embedding.attrs["extremes_inputs"])
    frame = find_sites(embedding, x, y)
    embedding, places = collapsed(embedding, list(_LAYERS), frame.dims), places_in_frame(at, frame)
    inputs = {name: Input(embedding[name].variable, core) for name, core in _LAYERS.items()}
    inputs |= _network_inputs(
        places,
        [look_up_like(at, name, embedding, "The embedding", "at").variable for name in covariates],
    )
    outputs = {"coordinates": Output(float, {"component": embedding.sizes["component"]})}
    found = map_cells(functools.partial(_place, places.spherical), inputs, outputs, name="place")[
        "coordinates"
    ]
    labels = at_targets(embedding, frame.dims, at, places.sizes, (x, y, *covariates))
    return found.transpose(..., *places.sizes, "component"), labels


def predict_embedding(embedding: xr.Dataset, at: Labelled) -> xr.Dataset:
    found, labels = placed_by_network(embedding, at)
    variables = {"coordinates": described(found, _LONG_NAMES["coordinates"], "1")}
    return build(variables, labels, attrs=fit_attrs("embedding"))


def cluster_embedding(embedding: xr.Dataset, n: int, seed: int) -> xr.DataArray:
    coordinates = embedding["coordinates"]
    sites = find_sites(embedding, *json.loads(embedding.attrs.get("extremes_inputs", "[]"))[:2])
    sizes: dict[Hashable, int] = {
        d: size for d, size in coordinates.sizes.items() if d in sites.dims
    }
    if n > math.prod(sizes.values()):
        raise ValueError(f"n={n} is more than the {math.prod(sizes.values())} sites.")
    inputs = {"points": Input(coordinates.variable, [*sizes, "component"])}
    found = map_cells(
        functools.partial(_cluster, n, seed),
        inputs,
        {"label": Output(np.int32, sizes)},
        name="cluster",
        batch=1,
    )
    labels = found["label"].transpose(*coordinates.dims, missing_dims="ignore")
    return build_array("cluster", described(labels, "cluster (-1 is none)", "1"), embedding)


def _network_inputs(places: Places, covariates: list[xr.Variable]) -> dict[str, Input]:
    return {
        "x": Input(places.x),
        "y": Input(places.y),
        "covariates": Input(stacked(covariates, "<covariate>"), ["<covariate>"]),
    }


def _embed(
    spherical: bool,
    settings: tuple[int, int | None, int, int],
    width: int,
    values: Array,
    x: Array,
    y: Array,
    covariates: Array,
) -> list[Array]:
    position = positions(x.ravel(), y.ravel(), spherical)
    found = kernel.embed_sites(
        values.reshape(x.size, -1),
        position,
        covariates.reshape(x.size, covariates.shape[-1]),
        *settings,
        width,
    )
    rest = (np.asarray(part)[None] for part in (*found[2:-1], *found.network))
    return [found.coordinates.reshape(*x.shape, -1), found.status.reshape(x.shape), *rest]


def _place(spherical: bool, x: Array, y: Array, covariates: Array, **layers: Array) -> list[Array]:
    return [Network(**layers)(np.hstack([positions(x, y, spherical), covariates]))]


def _cluster(n: int, seed: int, points: Array) -> list[Array]:
    return [k_means(points.reshape(-1, points.shape[-1]), n, seed).reshape(points.shape[:-1])]
