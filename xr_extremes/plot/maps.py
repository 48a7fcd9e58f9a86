"""Maps of grids and stations."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.space.sites import find_sites
from xr_extremes.plot.geography import Geography, geography_of, limits
from xr_extremes.plot.labels import given_axes, label_of, plain, plain_log_ticks, title_of
from xr_extremes.plot.panels import add_coastlines, draw_panel

_MOST_PANELS = 24
_PANEL_INCHES = 4.6


def map(
    obj: Labelled,
    *,
    ax: Any = None,
    projection: Any = None,
    coastlines: bool = True,
    colorbar: bool = True,
    robust: bool = False,
    x: str | None = None,
    y: str | None = None,
    **style: Any,
) -> Any:
    """Draw a grid, a curvilinear grid or stations. Other dimensions (``period``) are panels.

    The variables of an interval (``lower``, ``estimate``, ``upper``) are panels too, with
    logarithmic colours if they are positive and far apart.

    Parameters
    ----------
    ax
        The axes to draw on, one for each panel. Plain axes get no coastlines.
    projection
        A cartopy projection for new axes.
    coastlines
        Whether to draw them. They are fetched now, if need be, and never when the figure is saved.
        Where they cannot be had there is a warning.
    colorbar
        Whether to add one. All panels share it.
    robust
        Span the colours from the 2nd to the 98th percentile.
    x, y
        The sites' coordinates, if they cannot be told.
    **style
        For ``pcolormesh`` or ``scatter``: ``cmap``, ``vmin``, ``vmax``, ``norm``, ``s``.

    Returns
    -------
    matplotlib.axes.Axes
        Or an array of them for several panels.
    """
    data = _as_array(obj)
    sites = find_sites(data, x, y)
    if not sites.dims:
        raise ValueError("A map needs more than one site; for one, see plot.return_level.")
    data = data.squeeze([dim for dim, n in data.sizes.items() if n == 1 and dim not in sites.dims])
    facets = [dim for dim in data.dims if dim not in sites.dims]
    shape = tuple(data.sizes[dim] for dim in facets)
    if len(facets) > 2 or math.prod(shape) > _MOST_PANELS:
        raise ValueError(
            f"{listed(facets)} would make {math.prod(shape)} panels; the most is {_MOST_PANELS}, "
            "along two dimensions. Select or reduce first."
        )
    data = data.transpose(*facets, *sites.dims).compute()
    place = geography_of(sites)
    axes = _new_axes(shape, place, projection) if ax is None else given_axes(ax, math.prod(shape))
    if isinstance(obj, xr.Dataset) and data.max() > 4 * data.min() > 0:
        style = {"norm": "log"} | style  # Or the upper limits would wash out the estimates.
    colours, bar = _colours(data, robust, style)
    for panel, index in zip(axes, np.ndindex(shape), strict=True):
        drawn = draw_panel(panel, data.values[index], sites, place, colours)
        panel.set_title(_title(data[index], facets), fontsize="medium")
    if coastlines:
        add_coastlines([panel for panel in axes if hasattr(panel, "projection")])
    if colorbar:
        scale = panel.figure.colorbar(drawn, ax=list(axes), extend=bar.pop("extend"))
        scale.set_label(label_of(data, 36))
        if bar:
            scale.set_ticks(**bar)
        elif style.get("norm") == "log":
            plain_log_ticks(scale.ax.yaxis)
    return axes.reshape(shape) if facets else panel


def _as_array(obj: Labelled) -> xr.DataArray:
    if isinstance(obj, xr.DataArray):
        return obj
    interval = ["lower", "estimate", "upper"]
    if not set(interval) <= set(obj.data_vars):
        raise TypeError(f"A map shows one variable; pick one of {listed(obj.data_vars)}.")
    obj = obj.set_coords([name for name in obj.data_vars if name not in interval])
    return obj[interval].to_dataarray("limit").assign_attrs(obj["estimate"].attrs)


def _title(panel: xr.DataArray, facets: list[Hashable]) -> str:
    title = title_of(panel.drop_vars("limit", errors="ignore"))
    limit = plain(panel["limit"].item()) if "limit" in facets else ""
    return ", ".join(filter(None, [title, limit]))


def _new_axes(shape: tuple[int, ...], place: Geography, projection: Any) -> Any:
    import matplotlib.pyplot as plt

    if projection is not None and place.crs is None:
        raise ValueError("projection= needs lon and lat, or a CRS: see rio.write_crs.")
    count = math.prod(shape)
    columns = count if count < 4 else math.ceil(count**0.5)
    if len(shape) == 2:
        columns = shape[1]
    rows = math.ceil(count / columns)
    width = np.nanmax(place.x) - np.nanmin(place.x)
    height = np.nanmax(place.y) - np.nanmin(place.y)
    aspect = np.clip(height / width * _stretch(place, place.projection), 0.5, 1.4) if width else 1.0
    inches = _PANEL_INCHES * (1.25 if count == 1 else 1)
    size = (columns * inches / max(aspect, 1) + 1.6, rows * (inches * min(aspect, 1) + 0.5))
    figure = plt.figure(figsize=size, layout="compressed")
    axes = np.empty(count, dtype=object)
    projection = projection or place.projection
    for i in range(count):
        axes[i] = figure.add_subplot(rows, columns, i + 1, projection=projection)
        if (stretch := _stretch(place, projection)) != 1:
            axes[i].set_aspect(stretch)
    return axes


def _stretch(place: Geography, projection: Any) -> float:
    """The aspect that makes a degree of longitude as short on paper as on the ground."""
    if type(projection).__name__ != "PlateCarree":
        return 1.0
    return 1 / max(math.cos(math.radians(sum(limits(place.y)) / 2)), 0.3)


def _colours(
    data: xr.DataArray, robust: bool, style: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The style that all panels share, and the colour bar's ends and ticks."""
    import matplotlib as mpl

    style = dict(style)
    if {"flag_values", "flag_meanings"} <= set(data.attrs) and not {"norm", "cmap"} & set(style):
        flags = np.asarray(data.attrs["flag_values"])
        norm: Any = mpl.colors.BoundaryNorm(np.append(flags - 0.5, flags[-1] + 0.5), len(flags))
        cmap = mpl.colors.ListedColormap([f"C{i}" for i in range(len(flags))])
        labels = [plain(word) for word in data.attrs["flag_meanings"].split()]
        bar = {"extend": "neither", "ticks": flags, "labels": labels}
        return style | {"norm": norm, "cmap": cmap}, bar
    values = data.values[np.isfinite(data.values)].astype(float)
    values = values if values.size else np.array([0.0, 1.0])
    scaled = mpl.cm.ScalarMappable()
    scaled.set_norm(style.get("norm"))
    scaled.set_clim(style.pop("vmin", None), style.pop("vmax", None))
    norm = style["norm"] = scaled.norm
    norm.autoscale_None(values.clip(*np.percentile(values, (2, 98))) if robust else values)
    extend = "min" if (data.values < norm.vmin).any() else "neither"
    if (data.values > norm.vmax).any():
        extend = "both" if extend == "min" else "max"
    return style, {"extend": extend}
