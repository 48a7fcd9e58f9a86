"""One panel of a map: its cells or dots, the marks on them, graticule and coastlines."""

from typing import Any

import numpy as np

from xr_extremes.core.checks import warn
from xr_extremes.core.space.sites import Sites
from xr_extremes.kernels.types import Array
from xr_extremes.plot.coastlines import coastlines_for
from xr_extremes.plot.colours import Scale
from xr_extremes.plot.geography import Geography, limits
from xr_extremes.plot.labels import inches_across, label_of, plain

_HATCH = "////"
_LUMINANCE = (0.299, 0.587, 0.114, 0)
_MOST_VECTOR_CELLS = 5000


class Panel:
    """Draws the values at once. `key` collects an entry of the legend for each kind of mark."""

    def __init__(
        self, ax: Any, values: Array, sites: Sites, place: Geography, scale: Scale
    ) -> None:
        self.ax = ax
        self.sites = sites
        self.place = place
        self.scale = scale
        self.key: dict[str, Any] = {}
        self.on_earth = hasattr(ax, "projection") and place.crs is not None
        self.transform = {"transform": place.crs} if self.on_earth else {}
        self.values = scale.shown(self._in_order(values))
        self.size = scale.style.get("s", _dot_size(ax, values.size))
        placed = np.isfinite(place.x).all() and np.isfinite(place.y).all()
        self.has_cells = sites.is_grid and min(values.shape) > 1 and placed
        if self.has_cells:
            self.drawn = self._cells()
        else:
            x, y = self._centres()
            self.drawn = self._dots(x, y, self.values, {"s": self.size} | scale.style)

    def hatch(self, where: Array, label: Any) -> None:
        """Hatch cells, or ring dots, of those that have a value."""
        from matplotlib.patches import Patch

        where = self._in_order(where) & ~np.isnan(self.values)
        if not where.any():
            return
        if not self.has_cells:
            ring = {"facecolors": "none", "edgecolors": "black", "linewidths": 1.1, "zorder": 3.5}
            self._mark(where, label, s=(np.mean(self.size) ** 0.5 + 5) ** 2, **ring)
            return
        dark = self.scale.colour_of(np.nan_to_num(self.values, nan=1)) @ _LUMINANCE < 0.45
        for cells, colour in ((where & ~dark, "0.1"), (where & dark, "white")):
            if cells.any():
                self._hatch_cells(cells, colour)
        self.key[plain(label)] = Patch(facecolor="white", edgecolor="0.1", hatch=_HATCH, lw=0.5)

    def star(self, where: Array, label: str) -> None:
        """It covers a dot, so it takes the dot's colour."""
        where = self._in_order(where)
        colour = "white" if self.has_cells else self.scale.colour_of(self.values[where])
        edge = {"edgecolors": "black", "linewidths": 0.9, "zorder": 5}
        self._mark(where, label, marker="*", s=130 if self.has_cells else 330, c=colour, **edge)
        self.key[label] = _hollow("*", 11)

    def add_stations(self, x: Array, y: Array, values: Array | None) -> None:
        """Over a grid they keep its extent. Over other stations they are squares."""
        if self.has_cells:
            self.ax.set(xlim=self.ax.get_xlim(), ylim=self.ax.get_ylim())
        size = _dot_size(self.ax, len(x)) / 2
        look = {"marker": "o" if self.has_cells else "s", "zorder": 4, "linewidths": 0.7}
        if values is None:
            look |= {"s": size / 2 + 3, "c": "black", "edgecolors": "white", "linewidths": 0.4}
            self.key["stations"] = self.ax.scatter(x, y, **look, **self.transform)
            return
        colours = {name: self.scale.style[name] for name in ("norm", "cmap")}
        look |= {"s": size + 5, "edgecolors": "black"}
        self._dots(x, y, self.scale.shown(values), look | colours)
        self.key["stations, on the same scale"] = _hollow(look["marker"], 6)

    def add_frame(self, left: bool, bottom: bool) -> None:
        """The graticule or the axes, with labels on the sides that are asked for."""
        if self.on_earth:
            lon = limits(self.place.x) if self.sites.geographic else None
            _add_graticule(self.ax, left, bottom, lon)
            return
        self.ax.set_aspect(self.place.stretch if self.sites.geographic else "equal")
        letters = max(int(11 * inches_across(self.ax)), 20)
        self.ax.set_xlabel(label_of(self.sites.x, letters) if bottom else "")
        self.ax.set_ylabel(label_of(self.sites.y, 30) if left else "")
        self.ax.tick_params(labelleft=left, labelbottom=bottom, labelsize="small")
        self.ax.locator_params("x", nbins=_room_for_ticks(self.ax))
        self.ax.locator_params("y", nbins=_room_for_ticks(self.ax, upright=True))
        self.ax.ticklabel_format(style="plain", useOffset=False)

    def _in_order(self, values: Array) -> Array:
        return values[:, self.place.columns] if self.sites.is_grid else values

    def _centres(self) -> Any:
        x = self.place.x
        y = self.place.y
        return np.meshgrid(x, y) if self.sites.is_grid and x.ndim == 1 else (x, y)

    def _mark(self, where: Array, label: Any, **look: Any) -> None:
        x, y = self._centres()
        self.key[plain(label)] = self.ax.scatter(x[where], y[where], **look, **self.transform)

    def _dots(self, x: Array, y: Array, values: Array, style: dict[str, Any]) -> Any:
        look: dict[str, Any] = {"edgecolors": "0.25", "linewidths": 0.4, "zorder": 3} | style
        drawn = self.ax.scatter(x, y, c=values, **(look | self.transform))
        if (blank := np.isnan(values)).any():
            drawn.set_linewidths(np.where(blank, 0, drawn.get_linewidths()))
            crosses = {"s": np.mean(look["s"]) / 2 + 3, "c": "0.45", "marker": "x", "zorder": 2.5}
            label = "station with no value" if self.has_cells else "no value"
            self.key[label] = self.ax.scatter(
                x[blank], y[blank], linewidths=0.8, **crosses, **self.transform
            )
        return drawn

    def _cells(self) -> Any:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        drawn = self._mesh(self.values, self.scale.style)
        if (blank := np.isnan(self.values)).any():
            # cartopy cannot wrap a mesh whose own colour for missing cells is opaque.
            own = self.scale.style["cmap"].get_bad()
            colour = tuple(own) if own[3] else self.scale.missing_colour()
            self._mesh(
                np.where(blank, 0, np.nan), {"cmap": ListedColormap([colour]), "zorder": 0.5}
            )
            self.key["no value"] = Patch(facecolor=colour)
        return drawn

    def _mesh(self, values: Array, style: dict[str, Any]) -> Any:
        ax = self.ax
        x = self.place.x
        y = self.place.y
        style = {"shading": "auto", "rasterized": True} | style | self.transform
        if self.on_earth and x.ndim == 2:
            wraps = np.abs(np.diff(x)).max() + np.abs(np.diff(x, axis=0)).max() > 180
            if wraps and type(ax.projection).__name__.endswith("PolarStereo"):
                # Cell edges cannot be interpolated in longitude around a pole.
                x, y, _ = np.moveaxis(ax.projection.transform_points(self.place.crs, x, y), -1, 0)
                style["transform"] = ax.projection
        elif self.on_earth and type(self.place.crs).__name__ == "PlateCarree":
            x = _edges(x)
            y = np.clip(_edges(y), -90, 90)
        return ax.pcolormesh(x, y, values, **style)

    def _hatch_cells(self, where: Array, colour: str) -> None:
        """One path of all the cells, projected here, since cartopy would take each in turn."""
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        nodes = np.asarray(self.drawn.get_coordinates())
        to_axes = self.drawn.get_transform() - self.ax.transData
        nodes = to_axes.transform(nodes.reshape(-1, 2)).reshape(nodes.shape)
        row, column = np.nonzero(where)
        around = ((0, 0), (0, 1), (1, 1), (1, 0))
        corners = np.stack([nodes[row + up, column + right] for up, right in around], axis=1)
        corners = corners[np.isfinite(corners).all(axis=(1, 2))]
        if self.on_earth and self.sites.geographic:
            corners = _cut_at_edge(corners, *self.ax.projection.x_limits)
        look = {"fill": False, "hatch": _HATCH, "edgecolor": colour, "linewidth": 0, "zorder": 1.5}
        patch = PathPatch(Path.make_compound_path_from_polys(corners), **look)
        patch.set(rasterized=len(corners) > _MOST_VECTOR_CELLS, in_layout=False)
        self.ax.add_artist(patch)


def _cut_at_edge(corners: Array, left: float, right: float) -> Array:
    """A cell on the edge of a global map becomes two, or it would run right across the map."""
    wraps = np.ptp(corners[..., 0], axis=1) > (right - left) / 3
    western = corners[wraps]
    eastern = corners[wraps]
    in_west = western[..., 0] < (left + right) / 2
    western[~in_west, 0] = left
    eastern[in_west, 0] = right
    return np.concatenate([corners[~wraps], western, eastern])


def _dot_size(ax: Any, count: int) -> float:
    return float(np.clip(100 * inches_across(ax) / count**0.5, 5, 70))


def _hollow(marker: Any, size: float) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=marker, markersize=size, color="black", mfc="white")


def _edges(centres: Any) -> Any:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _add_graticule(ax: Any, left: bool, bottom: bool, lon: tuple[float, float] | None) -> None:
    import cartopy.crs as ccrs

    west, east, south, north = ax.get_extent(ccrs.PlateCarree())
    meridians = _round_degrees(east - west, _room_for_ticks(ax))
    if lon and lon[0] < 180 < lon[1] < lon[0] + 180:  # cartopy takes such a map for a global one.
        lines = _round_degrees(lon[1] - lon[0], _room_for_ticks(ax)).tick_values(*lon)
        meridians = np.sort((lines + 180) % 360 - 180)
    # cartopy leaves out a label whose box touches another, so the box keeps them apart.
    text = {"size": "small", "bbox": {"pad": 2, "facecolor": "none", "edgecolor": "none"}}
    sides = ({"bottom": "x"} if bottom else {}) | ({"left": "y"} if left else {})
    if left and isinstance(ax.projection, ccrs.Robinson):
        sides["geo"] = "y"  # Its sides are curved.
    ax.gridlines(
        draw_labels=sides or False,
        xlocs=meridians,
        ylocs=_round_degrees(north - south, _room_for_ticks(ax, upright=True)),
        x_inline=False,
        y_inline=False,
        rotate_labels=False,
        xlabel_style=text,
        ylabel_style=text,
        linewidth=0.3,
        color="0.5",
        alpha=0.5,
    )


def _room_for_ticks(ax: Any, upright: bool = False) -> int:
    inches_up = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    return int(np.clip(inches_up / 0.3 if upright else inches_across(ax) / 0.55, 2, 6))


def _round_degrees(span: float, most: int) -> Any:
    """cartopy's own steps give a region such lines as 43.5 and 46.5 degrees."""
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(most, steps=[1, 2, 3, 6, 10] if span > 60 else [1, 2, 5, 10])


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
