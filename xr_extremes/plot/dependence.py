"""Plots of madograms and Pickands functions."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.dependence import pairwise
from xr_extremes.fits.reading import single_fit
from xr_extremes.plot.labels import label_of, panels, plain, title_of, without_prefix
from xr_extremes.processes.measures import measure
from xr_extremes.processes.model import PROCESSES, is_process, whole

_MEASURES = ("extremal_coefficient", "concurrence", "extremogram")


def madogram(
    obj: Labelled,
    *,
    model: xr.Dataset | None = None,
    variable: str | None = None,
    level: float = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Dependence against distance: a cloud of pairs, or a line through bins for each direction.

    It draws the result of `madogram`, `concurrence` or `extremogram`, with a band if that has
    bootstrap replicates. Given block maxima, it draws their cloud and 20 bins.

    Parameters
    ----------
    model
        A process model whose curve to add; for an anisotropic one, along its long axis.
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
    """
    if "distance" not in obj.coords:
        if "replicate" not in obj.dims:
            ax = madogram(pairwise.madogram(obj), variable=variable, ax=ax)
        return madogram(
            pairwise.madogram(obj, bins=20),
            model=model,
            variable=variable,
            level=level,
            ax=ax,
            **style,
        )
    values = _measure(obj, variable).compute()
    along = values["distance"].dims
    values = values.squeeze(
        [dim for dim in values.dims if values.sizes[dim] == 1 and dim not in along]
    )
    if extra := [dim for dim in values.dims if dim not in (*along, "direction", "replicate")]:
        raise ValueError(f"plot.madogram draws one slice; select along {listed(extra)}.")
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    if along != ("distance",):
        cloud = values.median("replicate") if "replicate" in values.dims else values
        dots = {
            "marker": ".",
            "linestyle": "none",
            "markersize": 2.5,
            "color": "0.55",
            "rasterized": True,
        }
        ax.plot(
            values["distance"].values.ravel(),
            cloud.transpose(*along).values.ravel(),
            **(dots | style),
        )
    else:
        for line in values.transpose("direction", ...) if "direction" in values.dims else [values]:
            _draw_bins(ax, line, level, style)
    if model is not None:
        _draw_model(ax, model, values)
    if str(values.name).endswith("extremal_coefficient"):
        ax.axhline(2, color="0.3", linewidth=0.8, linestyle="--")
    ax.set(xlabel=label_of(values["distance"]), ylabel=label_of(values), xlim=(0, None))
    ax.set_title(title_of(values), fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def pickands(obj: xr.Dataset, *, ax: Any = None, **style: Any) -> Any:
    """The result of `pickands`: a curve for two sites, contours on a triangle for three.

    Parameters
    ----------
    ax
        The axes to draw on.
    **style
        For the curve, or for ``tricontourf``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    own = without_prefix(obj, "pickands", "pickands").compute()
    own = own.squeeze([dim for dim, size in own.sizes.items() if size == 1 and dim != "point"])
    weights = own["weights"].values.reshape(own.sizes["point"], -1)
    if own["pickands"].ndim > 1 or weights.shape[1] > 3:
        raise ValueError(
            f"plot.pickands draws one slice of two or three sites, not {weights.shape[1]} along "
            f"{listed(own['pickands'].dims)}."
        )
    if own["pickands"].isnull().all():
        raise ValueError(f"There is no estimate to draw: its status is {own['status'].item()}.")
    dims = own["weights"].dims[1:]
    sites = [
        plain(label)
        for label in (own[dims[0]].values if len(dims) == 1 else range(weights.shape[1]))
    ]
    (ax,) = panels(ax, 1, 1, (5.8, 4.4))
    if len(sites) == 2:
        _draw_curve(
            ax,
            own.sortby(xr.DataArray(weights[:, 0], dims="point")),
            np.sort(weights[:, 0]),
            sites[0],
            style,
        )
    else:
        _draw_triangle(ax, own["pickands"], weights, sites, style)
    ax.set_title(
        f"extremal coefficient {own['extremal_coefficient'].item():.2f}", fontsize="medium", pad=14
    )
    return ax


def _measure(obj: Labelled, variable: str | None) -> xr.DataArray:
    if isinstance(obj, xr.DataArray):
        return obj
    names: list[Any] = [name for name in obj.data_vars if name == variable]
    names = names or [name for name in obj.data_vars if str(name).endswith(variable or _MEASURES)]
    if len(names) != 1:
        raise ValueError(
            f"Choose what to draw with variable=, from {listed(names or obj.data_vars)}."
        )
    return obj[names[0]]


def _draw_model(ax: Any, model: xr.Dataset, values: xr.DataArray) -> None:
    if not is_process(model) or whole(single_fit(model, "model=", PROCESSES)[1], "range").ndim:
        raise ValueError(
            "model= must be one result of fit_maxstable or fit_pareto, or a model like it."
        )
    name, lags = str(values.name), np.linspace(0, float(values["distance"].max()), 200)
    what = "concurrence" if name.endswith("concurrence") else "extremal_coefficient"
    curve = measure(what, single_fit(model, "model=", PROCESSES)[1], None, lags, None, 0).values
    curve = (
        (curve - 1) / (2 * curve + 2)
        if name.endswith("madogram")
        else 2 - curve
        if name.endswith("extremogram")
        else curve
    )
    ax.plot(lags, curve, label=model.attrs["extremes_family"], zorder=3)


def _draw_bins(ax: Any, values: xr.DataArray, level: float, style: dict[str, Any]) -> None:
    values = values.dropna("distance", how="all")
    label = (
        f"{values['direction'].item():g}\N{DEGREE SIGN} from east"
        if "direction" in values.coords
        else None
    )
    middle = values.median("replicate") if "replicate" in values.dims else values
    (line,) = ax.plot(
        values["distance"],
        middle,
        **({"marker": "o", "markersize": 4, "label": label, "zorder": 2.2} | style),
    )
    if "replicate" in values.dims:
        lower, upper = values.quantile([(1 - level) / 2, (1 + level) / 2], "replicate")
        look = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "zorder": 2.1}
        ax.fill_between(
            values["distance"],
            lower,
            upper,
            label=None if label else f"{100 * level:g}% band",
            **look,
        )


def _draw_curve(ax: Any, own: xr.Dataset, weight: Any, site: str, style: dict[str, Any]) -> None:
    (line,) = ax.plot(weight, own["pickands"], **({"label": "projection"} | style))
    ax.plot(weight, own["raw"], color="0.3", linewidth=0.8, linestyle="--", label="raw")
    if "lower" in own:
        ax.fill_between(
            weight,
            own["lower"],
            own["upper"],
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
            label="band",
        )
    ax.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"weight of site {site}", ylabel="A(w)")
    ax.legend(frameon=False, loc="lower left")


def _draw_triangle(
    ax: Any, values: xr.DataArray, weights: Any, sites: list[str], style: dict[str, Any]
) -> None:
    corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
    filled = ax.tricontourf(*(weights @ corners).T, values, **({"levels": 12} | style))
    ax.figure.colorbar(filled, ax=ax, label="A(w)", shrink=0.8)
    for corner, site, lift in zip(corners, sites, (-12, -12, 3), strict=True):
        ax.annotate(
            site, corner, (0, lift), textcoords="offset points", ha="center", annotation_clip=False
        )
    ax.set_aspect("equal")
    ax.set_axis_off()
