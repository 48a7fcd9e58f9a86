"""Colour scales that suit what is drawn, and their colour bars."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.kernels.types import Array
from xr_extremes.plot.labels import SAFE_COLOURS, label_of, plain, plain_log_ticks

_MOST_CLASSES = 20
_BAR_INCHES = 0.17
_DIVERGING = "RdBu_r"
_FOR_MISSING = ("#b3b3b3", "#d9a7c7", "#c2a060")
_NOTHING_TO_SEE = "#dbe9f6"
_OWN_SCALE = {"cmap", "norm", "vmin", "vmax"}


class Scale(NamedTuple):
    style: dict[str, Any]  # For pcolormesh and scatter, with a norm and a cmap.
    extend: str = "neither"
    classes: dict[float, str] | None = None  # The name of each value, if they are no amounts.

    @property
    def is_log(self) -> bool:
        from matplotlib.colors import LogNorm

        return isinstance(self.style["norm"], LogNorm)

    def shown(self, values: Array) -> Array:
        """matplotlib would leave infinity, and zero on a log scale, blank as if missing."""
        norm = self.style["norm"]
        span = norm.vmax - norm.vmin
        values = values.astype(float)
        if self.classes:
            return np.where(np.isin(values, list(self.classes)), values, np.nan)
        values = np.nan_to_num(values, nan=np.nan, posinf=norm.vmax + span, neginf=norm.vmin - span)
        return np.where(values <= 0, norm.vmin / 2, values) if self.is_log else values

    def colour_of(self, values: Any) -> Any:
        return self.style["cmap"](self.style["norm"](values))

    def missing_colour(self) -> str:
        """Grey, unless the scale has that grey."""
        from matplotlib.colors import to_rgb

        used = self.style["cmap"](np.linspace(0, 1, 256))[:, :3]
        gaps = [np.linalg.norm(used - to_rgb(each), axis=1).min() for each in _FOR_MISSING]
        return _FOR_MISSING[np.argmax(np.minimum(gaps, 0.12))]


def scale_for(
    data: xr.DataArray, values: Array, style: dict[str, Any], robust: bool = False
) -> Scale:
    """The scale of `values`, which are of the quantity that `data` names."""
    import matplotlib as mpl

    values = values[~np.isnan(values)]
    if _OWN_SCALE.isdisjoint(style) and (classes := _classes(data, values)):
        return class_scale(classes, style)
    style = dict(style)
    ends = [style.pop("vmin", None), style.pop("vmax", None)]
    centre = None if style.get("norm") is not None else _centre(data, values, ends)
    scaled: Any = mpl.cm.ScalarMappable()
    scaled.set_norm("log" if centre == 1 else style.get("norm"))
    norm = style["norm"] = scaled.norm
    usable = values[np.isfinite(values) & ((values > 0) | (not Scale(style).is_log))]
    usable = usable if usable.size else np.array([0.5, 1.0])
    if robust:
        usable = usable.clip(*np.percentile(usable, (2, 98)))
    if centre is not None:
        ends = _around(centre, usable, ends)
    scaled.set_clim(*ends)
    norm.autoscale_None(usable)
    if style.get("cmap") is None and centre is not None:
        style["cmap"] = _diverging(float(norm(centre)))
    style["cmap"] = mpl.colormaps.get_cmap(style.get("cmap") or mpl.rcParams["image.cmap"])
    beyond = (values < norm.vmin).any() + 2 * (values > norm.vmax).any()
    return Scale(style, ("neither", "min", "max", "both")[beyond])


def class_scale(classes: dict[float, str], style: dict[str, Any]) -> Scale:
    import matplotlib as mpl

    codes = np.array(sorted(classes), dtype=float)
    edges = np.concatenate([[codes[0] - 0.5], (codes[1:] + codes[:-1]) / 2, [codes[-1] + 0.5]])
    colours: Any = SAFE_COLOURS[: len(codes)]
    if classes.get(0) in ("ok", "none", "false"):
        colours = (_NOTHING_TO_SEE, *colours[1:])
    if len(codes) > len(SAFE_COLOURS):
        colours = mpl.colormaps["viridis"](np.linspace(0, 1, len(codes)))
    norm = mpl.colors.BoundaryNorm(edges, len(codes))
    look = style | {"norm": norm, "cmap": mpl.colors.ListedColormap(colours)}
    return Scale(look, classes={code: plain(classes[code]) for code in codes})


def is_clusters(data: xr.DataArray) -> bool:
    return data.name == "cluster" or str(data.attrs.get("long_name")).startswith("cluster (")


def _classes(data: xr.DataArray, values: Array) -> dict[float, str] | None:
    """Of a condition, a status, doubts or clusters."""
    if data.dtype == bool:
        return {0: "false", 1: "true"}
    words = str(data.attrs.get("flag_meanings", "")).split()
    flags = dict(zip(np.ravel(data.attrs.get("flag_values", [])), words, strict=False))
    if flags and np.isin(values, list(flags)).all():  # A mean of statuses keeps their attrs.
        return flags
    masks = dict(zip(np.ravel(data.attrs.get("flag_masks", [])), words, strict=False))
    if not (masks or is_clusters(data)) or not np.isfinite(values).all() or (values % 1).any():
        return None
    codes = np.unique(values[values >= 0]).astype(int)
    if masks:
        names = {code: [masks[bit] for bit in masks if code & int(bit)] for code in (0, *codes)}
        classes = {code: " + ".join(names[code]) or "none" for code in names}
    else:
        classes = {code: f"cluster {code}" for code in codes}
    return classes if len(classes) <= _MOST_CLASSES else None


def _centre(data: xr.DataArray, values: Array, ends: list[Any]) -> int | None:
    """The value that means no effect: 1 for a ratio, and 0 for a shape or a change."""
    name = str(data.name)
    words = re.findall("[a-z]+", f"{name} {data.attrs.get('long_name', '')}".lower())
    if "ratio" in words and "mixing" not in words:
        positive = (values >= 0).all() and all(end is None or end > 0 for end in ends)
        return 1 if positive else None
    return 0 if name.rpartition("_")[2] == "xi" or "intensity_change" in name else None


def _around(centre: int, values: Array, ends: list[Any]) -> list[Any]:
    """Ends as far below the centre as above it, but for those that are given."""
    given = [end for end in ends if end is not None]
    reached = np.append(values, given)
    if given and (ends[0] is None or ends[0] < centre) and (ends[1] is None or ends[1] > centre):
        reached = np.array(given, dtype=float)
    if centre == 1:
        factor = max(reached.max(), 1 / reached.min(), 1.01)
        # Rounding must not leave the farthest value outside.
        even = [min(1 / factor, reached.min()), factor]
    else:
        reach = np.abs(reached).max() or 0.1
        even = [-reach, reach]
    return [usual if end is None else end for end, usual in zip(ends, even, strict=True)]


def _diverging(white_at: float) -> Any:
    """The part of the diverging colours that is white at this share of the scale."""
    import matplotlib as mpl

    shares = np.linspace(0, 1, 255) - white_at
    colours = mpl.colormaps[_DIVERGING](0.5 + 0.5 * shares / np.abs(shares).max())
    return mpl.colors.ListedColormap(colours, _DIVERGING)


def add_bar(drawn: Any, axes: list[Any], scale: Scale, data: xr.DataArray) -> None:
    """One colour bar for all the axes, and as high as they are."""
    beside = axes if len(axes) > 1 else axes[0]  # Given a list, tight_layout overlooks the bar.
    bar = axes[0].figure.colorbar(drawn, ax=beside, extend=scale.extend, pad=0.03)
    if not (scale.classes and is_clusters(data)):  # Their ticks say it all.
        bar.set_label(label_of(data, 34) + "\n(log scale)" * scale.is_log)
    bar.ax.set_axes_locator(_AsHighAs(axes, bar.ax.get_axes_locator()))
    if scale.classes:
        edges = scale.style["norm"].boundaries
        bar.set_ticks((edges[1:] + edges[:-1]) / 2, labels=list(scale.classes.values()))
        bar.ax.tick_params(which="both", length=0)
    elif scale.is_log:
        plain_log_ticks(bar.ax.yaxis)


class _AsHighAs:
    """Places a colour bar. matplotlib gives it the height of a map's slot, not of the map."""

    def __init__(self, panels: list[Any], usual: Any) -> None:
        self.panels = panels
        self.usual = usual

    def __call__(self, bar: Any, renderer: Any) -> Any:
        from matplotlib.transforms import Bbox

        slot = bar.get_position(original=True)
        without_arrows = self.usual(bar, renderer)
        maps = Bbox.union([panel.get_position() for panel in self.panels])
        bottom, top = maps.y0 + (without_arrows.intervaly - slot.y0) * maps.height / slot.height
        width = _BAR_INCHES * bar.figure.dpi / bar.figure.bbox.width
        bar.set_box_aspect(None)
        return Bbox.from_extents(slot.x0, bottom, slot.x0 + width, top)

    def get_subplotspec(self) -> Any:
        """tight_layout asks for it."""
        return self.usual.get_subplotspec()
