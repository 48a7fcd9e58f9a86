"""Maps of grids and stations."""

import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.space.places import Targets
from xr_extremes.core.space.sites import find_sites
from xr_extremes.plot.colours import Scale, add_bar, is_clusters, scale_for
from xr_extremes.plot.geography import Geography, geography_of
from xr_extremes.plot.labels import (
    given_axes,
    in_lines,
    inches_across,
    is_interval,
    legend_below,
    title_parts,
)
from xr_extremes.plot.overlays import as_panels, hatched_sites, landmarks, stations_on
from xr_extremes.plot.panels import Panel, add_coastlines

_MOST_PANELS = 24
_INCHES_ALONE = 5.4
_INCHES_IN_A_ROW = 3.5
_LETTERS_AN_INCH = 11


def map(
    obj: Labelled,
    *,
    hatch: Labelled | None = None,
    stations: Targets | None = None,
    ax: Any = None,
    projection: Any = None,
    coastlines: bool = True,
    colorbar: bool = True,
    robust: bool = False,
    x: str | None = None,
    y: str | None = None,
    **style: Any,
) -> Any:
    """Draw a map of a grid or of stations.

    Up to two other dimensions, such as ``period``, become panels on one colour scale. So do the
    ``lower``, ``estimate`` and ``upper`` of an interval, with a log scale if they are positive and
    far apart. A cell with no value is grey, and such a station is a cross.

    A variable with "ratio" in its name gets a log scale centred on 1, and ``xi`` and
    ``intensity_change`` get a scale centred on 0; ``norm="linear"`` turns that off. Clusters,
    statuses, doubts and booleans get a colour for each class. A star marks the reference site of a
    map of dependence, and the centre of each cluster.

    Parameters
    ----------
    hatch
        A boolean DataArray, whose true cells are hatched and whose name goes in the legend. Or a
        fit, whose cells in doubt are hatched. On a map of stations they are ringed instead.
    stations
        Any xarray object with site coordinates, to draw over the map. A DataArray or an interval
        with one value for each station and panel is coloured on the map's scale. Anything else,
        such as a series or a fit, gives black dots. Stations outside a grid are left out.
    ax
        The axes to draw on, one for each panel. Plain axes get no coastlines.
    projection
        A cartopy projection for new axes.
    coastlines
        Whether to draw them. They are fetched during this call, if need be, and never when the
        figure is saved or ``XR_EXTREMES_OFFLINE`` is set. Without them there is a warning.
    colorbar
        Whether to explain the colours, by one bar for all panels or by a legend of clusters.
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

    See Also
    --------
    return_level : Levels to map.
    return_level_interval : Levels with their limits, which make three panels.
    cluster : Groups of sites to map.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> fit = xr_extremes.tutorial.rainfall(shape=(4, 6)).extremes.block_maxima().extremes.fit_gev()
    >>> band = fit.extremes.return_level_interval(100)
    >>> axes = band.extremes.plot.map(hatch=fit, coastlines=False)
    >>> [ax.get_title() for ax in axes]
    ['100-year, lower 95% limit', '100-year, estimate', '100-year, upper 95% limit']
    >>> plt.close()
    """
    data = _as_array(obj)
    sites = find_sites(data, x, y)
    if not sites.dims:
        raise ValueError("A map needs more than one site; for one, see plot.return_level.")
    data, facets = _in_panels(data, sites.dims)
    shape = data.shape[: len(facets)]
    place = geography_of(sites)
    hatched = None if hatch is None else hatched_sites(hatch, data)
    points = None if stations is None else stations_on(stations, data, sites, place)
    at_points: Any = [] if points is None or points.values is None else points.values
    values = np.append(data.values.astype(float), at_points)
    if is_interval(obj) and _is_wide(values, style):
        style = {"norm": "log"} | style  # Or the upper limits would wash out the estimates.
    scale = scale_for(data, values, style, robust)
    axes = _new_axes(shape, place, projection) if ax is None else given_axes(ax, math.prod(shape))
    columns = _columns(shape)
    key: dict[str, Any] = {}
    for number, index in enumerate(np.ndindex(shape)):
        panel = Panel(axes[number], data.values[index], sites, place, scale)
        is_first = number % columns == 0
        is_lowest = number + columns >= len(axes)
        panel.add_frame(left=is_first or ax is not None, bottom=is_lowest or ax is not None)
        if hatched is not None:
            panel.hatch(hatched.values[index], hatched.name)
        if points is not None:
            own = None if points.values is None else points.values[index]
            panel.add_stations(points.x, points.y, own)
        for label, where in landmarks(data[index], sites).items():
            panel.star(where, label)
        key |= panel.key
    _add_titles(axes, [_title(data[index], obj) for index in np.ndindex(shape)], ax is None)
    if coastlines:
        add_coastlines([each for each in axes if hasattr(each, "projection")])
    if colorbar and scale.classes and is_clusters(data):
        key = _swatches(scale) | key
    elif colorbar:
        add_bar(panel.drawn, list(axes), scale, data)
    if key:
        legend_below(axes, key, own_figure=ax is None)
    return axes.reshape(shape) if facets else axes[0]


def _as_array(obj: Labelled) -> xr.DataArray:
    if isinstance(obj, xr.DataArray):
        return obj
    if not is_interval(obj):
        raise TypeError(f"A map shows one variable; pick one of {listed(obj.data_vars)}.")
    return as_panels(obj)


def _in_panels(data: xr.DataArray, dims: tuple[Hashable, ...]) -> tuple[xr.DataArray, list[Any]]:
    """In memory, and the dimensions of its panels, which come before the sites' `dims`."""
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim not in dims])
    facets = [dim for dim in data.dims if dim not in dims]
    count = math.prod(data.sizes[dim] for dim in facets)
    if len(facets) > 2 or count > _MOST_PANELS:
        raise ValueError(
            f"{listed(facets)} would make {count} panels; the most is {_MOST_PANELS}, "
            "along two dimensions. Select or reduce first."
        )
    return data.transpose(*facets, *dims).compute(), facets


def _is_wide(values: Any, style: dict[str, Any]) -> bool:
    known = values[~np.isnan(values)]
    starts_above_zero = style.get("vmin") is None or style["vmin"] > 0
    return known.size and starts_above_zero and known.max() > 4 * known.min() > 0


def _add_titles(axes: Any, titles: list[list[str]], own_figure: bool) -> None:
    """If the titles are too long for a line, what they share stands once, over all."""
    width = max(int(_LETTERS_AN_INCH * inches_across(axes[0])), 8)
    shared = [part for part in titles[0] if all(part in title for title in titles)]
    too_long = any(len(", ".join(title)) > width for title in titles)
    if own_figure and len(axes) > 1 and shared and too_long:
        figure = axes[0].figure
        figure.suptitle(
            in_lines(shared, int(_LETTERS_AN_INCH * figure.get_figwidth())), size="medium"
        )
        titles = [[part for part in title if part not in shared] for title in titles]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(in_lines(title, width), fontsize="medium")


def _title(panel: xr.DataArray, obj: Labelled) -> list[str]:
    parts = title_parts(panel.drop_vars("limit", errors="ignore"))
    if "limit" in panel.coords and not panel["limit"].ndim:
        limit = str(panel["limit"].item())
        parts.append(_limit_name(obj, limit) if isinstance(obj, xr.Dataset) else limit)
    return parts


def _limit_name(interval: xr.Dataset, limit: str) -> str:
    """With its level, which the limit's own long name keeps when the Dataset's attrs are lost."""
    if limit == "estimate":
        return limit
    if level := interval.attrs.get("confidence_level"):
        return f"{limit} {100 * level:g}% limit"
    stated = re.search(r"[\d.]+% limit", str(interval[limit].attrs.get("long_name")))
    return f"{limit} {stated[0] if stated else 'limit'}"


def _swatches(scale: Scale) -> dict[str, Any]:
    from matplotlib.patches import Patch

    classes = scale.classes or {}
    return {name: Patch(facecolor=scale.colour_of(code)) for code, name in classes.items()}


def _columns(shape: tuple[int, ...]) -> int:
    count = math.prod(shape)
    if len(shape) == 2:
        return shape[1]
    return count if count < 4 else math.ceil(count**0.5)


def _new_axes(shape: tuple[int, ...], place: Geography, projection: Any) -> Any:
    import matplotlib.pyplot as plt

    if projection is not None and place.crs is None:
        raise ValueError("projection= needs lon and lat, or a CRS: see rio.write_crs.")
    count = math.prod(shape)
    columns = _columns(shape)
    rows = math.ceil(count / columns)
    width = np.nanmax(place.x) - np.nanmin(place.x)
    height = np.nanmax(place.y) - np.nanmin(place.y)
    aspect = np.clip(height / width * _stretch(place, place.projection), 0.5, 1.8) if width else 1.0
    inches = _INCHES_ALONE if count == 1 else _INCHES_IN_A_ROW
    size = (columns * inches / max(aspect, 1) + 1.8, rows * (inches * min(aspect, 1) + 0.4) + 0.7)
    figure = plt.figure(figsize=size, layout="compressed")
    axes = np.empty(count, dtype=object)
    projection = projection or place.projection
    for i in range(count):
        axes[i] = figure.add_subplot(rows, columns, i + 1, projection=projection)
        if (stretch := _stretch(place, projection)) != 1:
            axes[i].set_aspect(stretch)
    return axes


def _stretch(place: Geography, projection: Any) -> float:
    return place.stretch if type(projection).__name__ == "PlateCarree" else 1.0
