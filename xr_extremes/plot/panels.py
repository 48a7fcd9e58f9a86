"""One panel of a map: its cells or dots, graticule and coastlines."""

from typing import Any

import numpy as np

from xr_extremes.core.checks import warn
from xr_extremes.core.space.sites import Sites
from xr_extremes.plot.coastlines import coastlines_for
from xr_extremes.plot.geography import Geography
from xr_extremes.plot.labels import label_of


def draw_panel(ax: Any, values: Any, sites: Sites, place: Geography, style: dict[str, Any]) -> Any:
    on_earth = hasattr(ax, "projection") and place.crs is not None
    transform = {"transform": place.crs} if on_earth else {}
    style = style | transform
    # matplotlib would leave an infinite return period blank, as if it were missing.
    norm = style["norm"]
    span = norm.vmax - norm.vmin
    values = values.astype(float)
    values = np.nan_to_num(values, nan=np.nan, posinf=norm.vmax + span, neginf=norm.vmin - span)
    x = place.x
    y = place.y
    if sites.is_grid and min(values.shape) > 1 and np.isfinite(x).all() and np.isfinite(y).all():
        drawn = _mesh(ax, values[:, place.columns], place, style, on_earth)
    else:
        if sites.is_grid and x.ndim == 1:
            x, y = np.meshgrid(x, y)
            values = values[:, place.columns]
        size = float(np.clip(4000 / values.size, 6, 70))
        dots = {"s": size, "edgecolors": "0.25", "linewidths": 0.4}
        drawn = ax.scatter(x, y, c=values, zorder=3, **(dots | style))
        if (blank := np.isnan(values)).any():
            crosses = {"s": size / 2, "c": "0.6", "marker": "x", "linewidths": 0.8}
            ax.scatter(x[blank], y[blank], **crosses, **transform)
    if on_earth:
        _add_graticule(ax)
    else:
        ax.set(xlabel=label_of(sites.x), ylabel=label_of(sites.y))
        ax.set_aspect("auto" if sites.geographic else "equal")
    return drawn


def _mesh(ax: Any, values: Any, place: Geography, style: dict[str, Any], on_earth: bool) -> Any:
    x = place.x
    y = place.y
    if on_earth and x.ndim == 2:
        wraps = np.abs(np.diff(x)).max() + np.abs(np.diff(x, axis=0)).max() > 180
        if wraps and type(ax.projection).__name__.endswith("PolarStereo"):
            # Cell edges cannot be interpolated in longitude around a pole.
            x, y, _ = np.moveaxis(ax.projection.transform_points(place.crs, x, y), -1, 0)
            style = style | {"transform": ax.projection}
    elif on_earth and x.ndim == 1 and type(place.crs).__name__ == "PlateCarree":
        x = _edges(x)
        y = np.clip(_edges(y), -90, 90)
    return ax.pcolormesh(x, y, values, **({"shading": "auto", "rasterized": True} | style))


def _edges(centres: Any) -> Any:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _add_graticule(ax: Any) -> None:
    from cartopy.mpl.ticker import LatitudeLocator, LongitudeLocator

    text = {"size": "small"}
    ax.gridlines(
        draw_labels={"bottom": "x", "left": "y"},
        xlocs=LongitudeLocator(nbins=4),
        ylocs=LatitudeLocator(nbins=5),
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlabel_style=text,
        ylabel_style=text,
        linewidth=0.3,
        color="0.5",
        alpha=0.5,
    )


def add_coastlines(axes: list[Any]) -> None:
    import cartopy.crs as ccrs

    if not axes:
        return
    lines = coastlines_for(*axes[0].get_extent(ccrs.PlateCarree()))
    if lines is None:
        warn(
            "Drawing without coastlines: Natural Earth could not be read or fetched. Point "
            "CARTOPY_DATA_DIR to a copy of it, or pass coastlines=False."
        )
        return
    look = {"facecolor": "none", "edgecolor": "0.1", "linewidth": 0.6, "zorder": 2}
    for ax in axes:
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        ax.add_geometries(lines, ccrs.PlateCarree(), **look)
