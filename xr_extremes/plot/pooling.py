"""Plots of embeddings and tail indices."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import sample_dims
from xr_extremes.core.checks import candidates, listed, options_in
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets
from xr_extremes.core.values import decoded
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.plot.colours import add_bar, class_scale, scale_for
from xr_extremes.plot.labels import key_of, label_of, legend, panels, plain_log_ticks, title_of
from xr_extremes.pooling.neighbors import SearchOptions
from xr_extremes.pooling.tail_index import COMPARED, weights_of
from xr_extremes.pooling.tail_pools import TailPools

_MOST_NAMED = 20
_OPTIONS = ("metric", "mask", "max_distance", "season", "per_year", "x", "y", "dim", "bias")


def embedding(
    fit: xr.Dataset, *, color: str | xr.DataArray | None = None, ax: Any = None, **style: Any
) -> Any:
    """Draw an embedding's first two coordinates, and its Shepard diagram.

    That diagram sets each pair's distance in the embedding against the dissimilarity that it should
    equal.

    Parameters
    ----------
    color
        A coordinate's name, or values at the sites such as their clusters.
    ax
        Two axes to draw on.
    **style
        For the sites' ``scatter``.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    embed : The result that is drawn.
    cluster : Groups of sites to colour by.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> sites, pairs = maxima.extremes.embed(hidden=1).extremes.plot.embedding(color="alt")
    >>> len(sites.collections[0].get_offsets()), len(pairs.lines[0].get_xdata())
    (12, 66)
    >>> plt.close()
    """
    view = single_fit(fit, ["embedding"], "plot.embedding")
    if not view.optional("stress") or view["stress"].size > 1:
        raise ValueError("plot.embedding draws one whole result of embed. Select one with sel.")
    result = view.dataset.compute()
    of_sites, of_pairs = axes = panels(ax, 1, 2, (10, 4.2))
    colours = result[color] if isinstance(color, str) else color
    _draw_sites(of_sites, result["coordinates"].transpose(..., "component"), colours, style)
    pairs = (result["dissimilarity"], result["separation"])
    dots = {"markersize": 2, "alpha": 0.3, "rasterized": True, "label": "pairs of sites"}
    of_pairs.plot(*(values.values.ravel() for values in pairs), ".", **dots)
    of_pairs.axline((0, 0), slope=1, color="0.3", linewidth=0.8, label="perfect match")
    legend(of_pairs, loc="upper left", markerscale=3)
    title = f"Shepard diagram, stress {result['stress'].item():.3f}"
    of_pairs.set(title=title, xlabel=label_of(pairs[0]), ylabel=label_of(pairs[1]))
    return axes


def tail_index(
    obj: xr.DataArray,
    at: Targets | None = None,
    *,
    k: Sequence[int] | None = None,
    neighbors: float = 1,
    estimator: Any = COMPARED,
    level: float = 0.95,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw one target's tail index against k, the number of largest values that are used.

    Choose k where the curves are level and agree.

    Parameters
    ----------
    at
        The target, unless the data are one site's.
    k
        The values to draw; by default from 5 to 200, or to a fortieth of a large sample.
    neighbors
        The number of sites whose values are pooled.
    estimator
        One of those of `tail_index`, or a list. The first gets a band.
    level
        The confidence level of the band.
    ax
        The axes to draw on.
    **options
        As for `tail_index`: ``metric``, ``mask``, ``max_distance``, ``season``, ``per_year``,
        ``bias``, ``x``, ``y`` and ``dim``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    tail_index : The estimate at one k.
    tail_index_scan : The estimators' disagreement for each k and number of neighbours.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze(drop=True)
    >>> ax = rain.extremes.plot.tail_index(estimator="hill")
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['hill', '95% interval of hill']
    >>> plt.close()
    """
    if not isinstance(obj, xr.DataArray):
        raise TypeError("plot.tail_index draws one variable's observations; pass a DataArray.")
    single = isinstance(estimator, str) or not isinstance(estimator[0], str | tuple)
    names = [estimator] if single else list(estimator)
    weights = [
        weights_of(name, options.get("bias") if name == "optimal" else None) for name in names
    ]
    pools = _one_target(obj, at, options)
    ks = candidates("k", _usual_k(pools, neighbors) if k is None else k)
    estimates = xr.Dataset(pools.estimate([neighbors], ks, weights)[0]).compute()
    if estimates["tail_index"].size > len(ks) * len(names):
        raise ValueError(
            f"plot.tail_index draws one series; select along {listed(estimates['m'].dims)}."
        )
    index = estimates["tail_index"].values.reshape(len(ks), -1)
    used = estimates["k"].values.ravel()
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    lines = ax.plot(used, index, label=list(map(str, names)) if len(names) > 1 else str(names[0]))
    first = index[:, 0]
    reach = normal_quantile(level) * first * np.sqrt(weights[0].variance / np.maximum(used, 1))
    look = {"color": lines[0].get_color(), "alpha": 0.15, "linewidth": 0}
    label = f"{100 * level:g}% interval of {names[0]}"
    ax.fill_between(used, first - reach, first + reach, label=label, **look)
    ax.set(xscale="log", xlabel="k, the number of largest values", ylabel="tail index")
    ax.set_title(title_of(pools.coords), fontsize="medium")
    plain_log_ticks(ax.xaxis)
    legend(ax)
    return ax


def coloured_dots(ax: Any, x: xr.DataArray, y: Any, colours: Any, style: dict[str, Any]) -> None:
    """A dot for each site of `x`, with a bar for any colours."""
    if colours is None:
        ax.scatter(np.ravel(x), np.ravel(y), **style)
        return
    names: Any = ()
    if colours.dtype.kind in "OUS":
        names, numbers = np.unique(colours, return_inverse=True)
        colours = colours.copy(data=numbers.reshape(colours.shape))
    values = aligned(colours, x, "color").broadcast_like(x).values.ravel().astype(float)
    if 0 < len(names) <= _MOST_NAMED and "cmap" not in style:
        scale = class_scale(dict(enumerate(names)), style)
    else:
        scale = scale_for(colours, values, style)
    values = scale.shown(values)
    look = scale.style | {"cmap": scale.style["cmap"].with_extremes(bad=scale.missing_colour())}
    look = {"c": values, "plotnonfinite": True} | look
    add_bar(ax.scatter(np.ravel(x), np.ravel(y), **look), [ax], scale, colours)
    if (np.isnan(values) & np.isfinite(np.ravel(y))).any():
        ax.plot([], [], "o", color=scale.missing_colour(), markersize=4, label="no value to colour")


def _draw_sites(ax: Any, points: xr.DataArray, colours: Any, style: dict[str, Any]) -> None:
    first = points.isel(component=0)
    second = points.isel(component=1) if points.sizes["component"] > 1 else 0 * first
    coloured_dots(ax, first, second, colours, {"s": 22} | style)
    ax.set(title="Sites", xlabel="component 0", ylabel="component 1")
    ax.set_aspect("equal", "datalim")
    if key_of(ax):
        legend(ax)


def _one_target(data: xr.DataArray, at: Targets | None, options: dict[str, Any]) -> TailPools:
    dims = sample_dims(data, options.get("dim"))
    if unknown := set(options) - set(_OPTIONS):
        raise TypeError(f"plot.tail_index has no option {listed(unknown)}.")
    where = options_in(options | {"at": at}, SearchOptions)
    pools = TailPools(decoded(data), dims, where, options.get("season"), options.get("per_year"))
    if many := [dim for dim, size in pools.search.targets.sizes.items() if size > 1]:
        raise ValueError(
            f"plot.tail_index draws one target, not all along {listed(many)}. Choose it with at= "
            f"or sel."
        )
    return pools


def _usual_k(pools: TailPools, neighbors: float) -> Any:
    length = math.prod(pools.series.sizes[dim] for dim in pools.dims)
    pooled = length * int(pools.search.count(neighbors).max())
    return np.unique(np.geomspace(5, max(pooled / 40, min(pooled // 2, 200), 6), 80).astype(int))
