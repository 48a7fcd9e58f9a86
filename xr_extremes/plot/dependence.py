"""Plots of madograms and Pickands functions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.dependence import pairwise
from xr_extremes.dependence.pair_options import DIRECTION_NAME
from xr_extremes.plot.labels import (
    key_of,
    label_of,
    legend,
    legend_below,
    panels,
    plain,
    title_of,
    without_prefix,
)
from xr_extremes.plot.model_curves import Models, draw_models

_MEASURES = ("extremal_coefficient", "concurrence", "extremogram", "tail_dependence")
_LANDMARKS: dict[str, dict[str, tuple[float, str]]] = {
    "extremal_coefficient": {"independence": (2, "--")},
    "tail_dependence": {"dependence that lasts": (1, ":"), "independence": (0.5, "--")},
}


def madogram(
    obj: Labelled,
    *,
    model: Models | None = None,
    variable: str | None = None,
    level: float = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw dependence against distance: a cloud of pairs, or a line of bins for each direction.

    It draws the result of `madogram`, `concurrence`, `extremogram` or `tail_dependence`, with a
    band if that has bootstrap replicates. Given block maxima, it draws their cloud and 20 bins.

    Parameters
    ----------
    model
        A process model whose curve to add; for an anisotropic one, along its long axis.
        Several go in a list, or in a dict by their names for the legend. Tail dependence is
        drawn at the data's quantile.
    variable
        What to draw, such as ``"madogram"``; by default the extremal coefficient.
    level
        Of the band.
    ax
        The axes to draw on. Pass the same to lay bins over a cloud.
    **style
        For the dots or lines.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    madogram : Dependence of block maxima, as numbers.
    tail_dependence : Whether dependence fades for rarer events.
    fit_maxstable : A model whose curve to add.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> ax = maxima.extremes.plot.madogram(model=xr_extremes.maxstable_model("smith", range=60))
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['pairs of sites', 'independence', 'bins', 'smith']
    >>> plt.close()
    """
    if not _is_result(obj):
        obj = obj.drop_vars({"distance"} & set(obj.coords))  # The result needs the name.
        if "replicate" not in obj.dims:
            ax = madogram(pairwise.madogram(obj), variable=variable, ax=ax)
        obj = pairwise.madogram(obj, bins=20)
    values = _one_slice(_chosen_variable(obj, variable).compute())
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    distance = values["distance"]
    if distance.dims != ("distance",):
        cloud = _median(values).transpose(*distance.dims)
        dots = {"marker": ".", "linestyle": "none", "markersize": 2.5, "color": "0.6"}
        dots |= {"rasterized": True, "label": "pairs of sites"} | style
        ax.plot(distance.values.ravel(), cloud.values.ravel(), **dots)
    else:
        for line in values.transpose("direction", ...) if "direction" in values.dims else [values]:
            _draw_bins(ax, line, level, style)
    if model is not None:
        draw_models(ax, model, values)
    _draw_landmarks(ax, str(values.name))
    ax.set(xlabel=label_of(distance), ylabel=label_of(values), xlim=(0, None))
    ax.set_title(title_of(values), fontsize="medium")
    if str(values.name).endswith(("extremal_coefficient", "madogram")):
        legend(ax, loc="lower right")  # These rise with distance, so that corner is free.
    elif key := key_of(ax):
        legend_below([ax], key, own_figure=False)
    return ax


def pickands(obj: xr.Dataset, *, ax: Any = None, **style: Any) -> Any:
    """Draw the result of `pickands`: a curve for two sites, or contours on a triangle for three.

    Parameters
    ----------
    ax
        The axes to draw on.
    **style
        For the curve, or for ``tricontourf``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    pickands : The result that is drawn.
    extremal_coefficient : One number for the dependence of many sites.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=2).extremes.block_maxima()
    >>> ax = maxima.extremes.pickands().extremes.plot.pickands()
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['smooth estimate', 'raw estimate', 'bounds of A']
    >>> plt.close()
    """
    result = without_prefix(obj, "pickands", "pickands").compute()
    single = [dim for dim, size in result.sizes.items() if size == 1 and dim != "point"]
    result = result.squeeze(single)
    weights = result["weights"].values.reshape(result.sizes["point"], -1)
    if result["pickands"].ndim > 1 or weights.shape[1] > 3:
        raise ValueError(
            f"plot.pickands draws one slice of two or three sites, not {weights.shape[1]} along "
            f"{listed(result['pickands'].dims)}."
        )
    if result["pickands"].isnull().all():
        raise ValueError(f"There is no estimate to draw: its status is {result['status'].item()}.")
    dims = result["weights"].dims[1:]
    labels = result[dims[0]].values if len(dims) == 1 else range(weights.shape[1])
    sites = [
        plain(f"at {dims[0]} = {label:.5g}" if isinstance(label, float | np.floating) else label)
        for label in labels
    ]
    (ax,) = panels(ax, 1, 1, (5.8, 4.4))
    if len(sites) == 2:
        _draw_curve(ax, result, weights[:, 0], sites[0], style)
    else:
        _draw_triangle(ax, result["pickands"], weights, sites, style)
    theta = result["extremal_coefficient"].item()
    ax.set_title(
        f"extremal coefficient {theta:.2f}", fontsize="medium", pad=22 if len(sites) == 3 else None
    )
    return ax


def _is_result(obj: Labelled) -> bool:
    """Maxima may have a ``distance`` too, but they have their years and no measure's name."""
    names = obj.data_vars if isinstance(obj, xr.Dataset) else [obj.name]
    named = any(str(name).endswith((*_MEASURES, "madogram")) for name in names)
    return "distance" in obj.coords and (named or not _other_dims(obj))


def _other_dims(obj: Labelled) -> list[Hashable]:
    """The dimensions that a plot against distance has no way to show."""
    shown = (*obj["distance"].dims, "direction", "replicate")
    return [dim for dim, size in obj.sizes.items() if size != 1 and dim not in shown]


def _one_slice(values: xr.DataArray) -> xr.DataArray:
    if extra := _other_dims(values):
        raise ValueError(f"plot.madogram draws one slice; select along {listed(extra)}.")
    single = [dim for dim, size in values.sizes.items() if size == 1]
    return values.squeeze([dim for dim in single if dim not in values["distance"].dims])


def _median(values: xr.DataArray) -> xr.DataArray:
    return values.median("replicate") if "replicate" in values.dims else values


def _chosen_variable(obj: Labelled, variable: str | None) -> xr.DataArray:
    if isinstance(obj, xr.DataArray):
        return obj
    names: list[Any] = [name for name in obj.data_vars if name == variable]
    names = names or [name for name in obj.data_vars if str(name).endswith(variable or _MEASURES)]
    if len(names) != 1:
        choices = listed(names or obj.data_vars)
        raise ValueError(f"Choose what to draw with variable=, from {choices}.")
    return obj[names[0]]


def _draw_landmarks(ax: Any, name: str) -> None:
    for measure, landmarks in _LANDMARKS.items():
        for label, (height, dashes) in landmarks.items():
            if name.endswith(measure) and label not in key_of(ax):
                ax.axhline(height, color="0.3", linewidth=0.8, linestyle=dashes, label=label)
                ax.autoscale_view()  # Or the line may lie on the frame.


def _draw_bins(ax: Any, values: xr.DataArray, level: float, style: dict[str, Any]) -> None:
    values = values.dropna("distance", how="all")
    earlier = sum(label.startswith("bins") for label in key_of(ax))
    label = f"bins ({earlier + 1})" if earlier else "bins"
    if "direction" in values.coords and values.direction.attrs.get("long_name") == DIRECTION_NAME:
        label = f"{values['direction'].item():g}\N{DEGREE SIGN} from east"
    look = {"marker": "o", "markersize": 4, "label": label, "zorder": 2.2} | style
    (line,) = ax.plot(values["distance"], _median(values), **look)
    if "replicate" in values.dims:
        lower, upper = values.quantile([(1 - level) / 2, (1 + level) / 2], "replicate")
        band = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "zorder": 2.1}
        ax.fill_between(values["distance"], lower, upper, label=f"{100 * level:g}% band", **band)


def _draw_curve(ax: Any, result: xr.Dataset, weight: Any, site: str, style: dict[str, Any]) -> None:
    result = result.sortby(xr.DataArray(weight, dims="point"))
    weight = np.sort(weight)
    (line,) = ax.plot(weight, result["pickands"], **({"label": "smooth estimate"} | style))
    ax.plot(weight, result["raw"], color="0.3", linewidth=0.8, linestyle="--", label="raw estimate")
    if "lower" in result:
        band = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(weight, result["lower"], result["upper"], label="bootstrap band", **band)
    ax.plot(
        [0, 0.5, 1, 0], [1, 0.5, 1, 1], color="0.7", linewidth=0.8, zorder=0, label="bounds of A"
    )
    ax.set(xlabel=f"weight of site {site}", ylabel="A(w)")
    legend(ax, loc="lower left")


def _draw_triangle(
    ax: Any, values: xr.DataArray, weights: Any, sites: list[str], style: dict[str, Any]
) -> None:
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    filled = ax.tricontourf(*(weights @ corners).T, values, **({"levels": 12} | style))
    ax.figure.colorbar(filled, ax=ax, label="A(w)", shrink=0.8)
    look = {"textcoords": "offset points", "ha": "center", "annotation_clip": False}
    for corner, site, lift in zip(corners, sites, (-12, -12, 3), strict=True):
        ax.annotate(site, corner, (0, lift), **look)
    ax.set_aspect("equal")
    ax.set_axis_off()
