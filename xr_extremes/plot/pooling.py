"""Plots of embeddings and tail indices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import sample_dims
from xr_extremes.core.checks import candidates, listed
from xr_extremes.core.observations import aligned, unpacked
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.plot.labels import label_of, panels, plain_log_ticks, title_of
from xr_extremes.pooling.tail_index import COMPARED, weights_of
from xr_extremes.pooling.tail_pools import Tails


def embedding(
    fit: xr.Dataset, *, color: str | xr.DataArray | None = None, ax: Any = None, **style: Any
) -> Any:
    """An embedding's first two coordinates, and its Shepard diagram.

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
    """
    own = single_fit(fit, "plot.embedding", ["embedding"])[1].compute()
    if "stress" not in own or own["stress"].size > 1:
        raise ValueError("plot.embedding draws one whole result of embed. Select one with sel.")
    axes = panels(ax, 1, 2, (10, 4.2))
    points = own["coordinates"].transpose(..., "component")
    xy = np.pad(points.values.reshape(-1, points.shape[-1]), ((0, 0), (0, 1)))
    values = own[color] if isinstance(color, str) else color
    if values is not None and values.dtype.kind in "OUS":
        values = values.copy(data=np.unique(values, return_inverse=True)[1].reshape(values.shape))
    if values is not None:
        sites = points.isel(component=0)
        style = {"c": aligned(values, sites, "color").broadcast_like(sites).values.ravel()} | style
    dots = axes[0].scatter(xy[:, 0], xy[:, 1], **({"s": 22} | style))
    if values is not None:
        axes[0].figure.colorbar(dots, ax=axes[0], label=label_of(values))
    axes[0].set(title="Sites", xlabel="component 0", ylabel="component 1")
    axes[0].set_aspect("equal", "datalim")
    axes[1].plot(
        own["dissimilarity"].values.ravel(),
        own["separation"].values.ravel(),
        ".",
        markersize=2,
        alpha=0.3,
    )
    axes[1].axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    title = f"Shepard diagram, stress {own['stress'].item():.3f}"
    axes[1].set(
        title=title, xlabel=label_of(own["dissimilarity"]), ylabel=label_of(own["separation"])
    )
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
    """One target's tail index against k. Choose k where the curves are level and agree.

    Parameters
    ----------
    at
        The target, unless the data are one site's.
    k
        The values to draw; by default from 5 to 200, or to a fortieth of a large sample.
    neighbors, **options
        As for `tail_index`.
    estimator
        One, or a list. The first gets a band at the confidence `level`.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(obj, xr.DataArray):
        raise TypeError("plot.tail_index draws one variable's observations; pass a DataArray.")
    single = isinstance(estimator, str) or not isinstance(estimator[0], str | tuple)
    names = [estimator] if single else list(estimator)
    weights = [
        weights_of(name, options.get("bias") if name == "optimal" else None) for name in names
    ]
    dims = sample_dims(obj, options.get("dim"))
    known = ("metric", "mask", "max_distance", "season", "per_year", "x", "y")
    if unknown := set(options) - {*known, "dim", "bias"}:
        raise TypeError(f"plot.tail_index has no option {listed(unknown)}.")
    tails = Tails(unpacked(obj), dims, at, *map(options.get, known))
    if many := [dim for dim, size in tails.search.targets.sizes.items() if size > 1]:
        raise ValueError(
            f"plot.tail_index draws one target, not all along {listed(many)}. Choose it with at= "
            f"or sel."
        )
    if k is None:
        most = int(np.prod([obj.sizes[dim] for dim in dims])) * int(
            tails.search.count(neighbors).max()
        )
        k = np.unique(
            np.geomspace(5, max(most / 40, min(most // 2, 200), 6), 80).astype(int)
        ).tolist()
    found = xr.Dataset(tails.estimate([neighbors], candidates("k", k), weights)[0]).compute()
    if found["tail_index"].size > len(k) * len(names):
        raise ValueError(
            f"plot.tail_index draws one series; select along {listed(found['m'].dims)}."
        )
    gamma, used = found["tail_index"].values.reshape(len(k), -1), found["k"].values.ravel()
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    lines = ax.plot(used, gamma, label=list(map(str, names)) if len(names) > 1 else str(names[0]))
    reach = (
        normal_quantile(level) * gamma[:, 0] * np.sqrt(weights[0].variance / np.maximum(used, 1))
    )
    look = {"color": lines[0].get_color(), "alpha": 0.15, "linewidth": 0}
    ax.fill_between(
        used, gamma[:, 0] - reach, gamma[:, 0] + reach, label=f"{100 * level:g}% interval", **look
    )
    ax.set(xscale="log", xlabel="k, the number of largest values", ylabel="tail index")
    ax.set_title(title_of(tails.labels), fontsize="medium")
    plain_log_ticks(ax.xaxis)
    ax.legend(frameon=False)
    return ax
