"""Axes, their labels, titles and legends."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.time.durations import DURATION, HOURS

LIMITS = ["lower", "estimate", "upper"]
# Okabe and Ito's colours, then three of Paul Tol's. Both sets are made for colour-blind readers.
SAFE_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442"),
    *("#332288", "#882255", "#999933"),
)


def plain(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: Any, units: Any, width: int = 45) -> str:
    suffix = "" if units in (None, "", "1") else f" [{units}]".replace(" ", "\N{NO-BREAK SPACE}")
    return plain(textwrap.fill(f"{name}{suffix}".strip(), width).replace("\N{NO-BREAK SPACE}", " "))


def inches_across(ax: Any) -> float:
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def label_of(array: xr.DataArray, width: int = 45) -> str:
    name = array.attrs.get("long_name") or array.name or ""
    return with_units(name, array.attrs.get("units"), width)


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> Any:
    """The given axes, or those of a new figure, as a flat array."""
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained")
        for panel in np.ravel(ax):
            panel.set_prop_cycle(color=line_colours())
    return given_axes(ax, rows * columns)


def line_colours() -> list[Any]:
    """Those of the user's style. matplotlib's own have a red, a green and an orange too alike."""
    import matplotlib as mpl

    cycle = mpl.rcParams["axes.prop_cycle"]
    own = None if cycle == mpl.rcParamsDefault["axes.prop_cycle"] else cycle.by_key().get("color")
    return list(own or SAFE_COLOURS)


def key_of(*axes: Any) -> dict[str, Any]:
    """What is drawn and labelled on the axes, with each label once."""
    key: dict[str, Any] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            key.setdefault(label, handle)
    return key


def legend(ax: Any, **options: Any) -> None:
    key = key_of(ax)
    look = {"fontsize": "small", "edgecolor": "none"} | options
    ax.legend(key.values(), key.keys(), **look)


def legend_below(axes: Any, key: dict[str, Any], own_figure: bool) -> None:
    """One legend for all the axes, where it hides nothing if the figure's layout makes room."""
    from matplotlib.transforms import offset_copy

    ax = axes[-1]
    figure = ax.figure
    look: dict[str, Any] = {"fontsize": "small", "edgecolor": "none"}
    if figure.get_layout_engine() is None:
        ax.legend(key.values(), key.keys(), **look)
        return
    inches = figure.bbox.width / figure.dpi if own_figure else inches_across(ax)
    most = max(int(inches / (0.6 + 0.062 * max(map(len, key)))), 1)
    look["ncols"] = math.ceil(len(key) / math.ceil(len(key) / most))
    if own_figure and len(axes) > 1:
        figure.legend(key.values(), key.keys(), loc="outside lower center", **look)
        return
    upright = [len(text.get_text()) for text in ax.get_xticklabels() if text.get_rotation()]
    # In points, past the ticks and the label.
    drop = 10 + 6 * max(upright, default=1) + 15 * len(ax.get_xlabel().splitlines())
    under = offset_copy(ax.transAxes, figure, y=-drop, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    ax.legend(key.values(), key.keys(), **place, **look)


def is_interval(obj: Any) -> bool:
    return isinstance(obj, xr.Dataset) and set(LIMITS) <= set(obj.data_vars)


def given_axes(ax: Any, count: int) -> Any:
    axes = np.array(ax, dtype=object).ravel()
    if axes.size != count:
        raise ValueError(f"ax has {axes.size} axes, but there are {count} panels to draw.")
    return axes


def without_prefix(result: Any, marker: str, made_by: str) -> xr.Dataset:
    """One variable's result under plain names, whether it came from a DataArray or a Dataset."""
    names = [str(name) for name in getattr(result, "data_vars", ()) if str(name).endswith(marker)]
    if len(names) != 1:
        raise TypeError(f"This plot draws the result of {made_by} for one variable.")
    prefix = names[0].removesuffix(marker)
    return result.rename({name: str(name).removeprefix(prefix) for name in result.data_vars})


def plain_log_ticks(axis: Any) -> None:
    """The roundest ticks of which there are five or more, written as plain numbers."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    locator: Any = ticker.MaxNLocator(7, steps=[1, 2, 5, 10], min_n_ticks=4)
    for steps in ((1, 1.5, 2, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(decades, steps)
        count = np.count_nonzero((ticks >= low) & (ticks <= high))
        if count >= (7 if steps == (1, 3) else 5):
            locator = ticker.LogLocator(subs=steps, numticks=9 if steps == (1,) else 99)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def title_of(obj: xr.DataArray | xr.Dataset, names: Any = None) -> str:
    """What scalar coordinates say about a slice."""
    return in_lines(title_parts(obj, names), 60)


def in_lines(parts: list[str], width: int) -> str:
    """With commas between them. A line ends within a part only if that is too long for one."""
    space = "\N{NO-BREAK SPACE}"
    whole = [part.replace(" ", space) if len(part) < width else part for part in parts]
    text = textwrap.fill(", ".join(whole), width, break_on_hyphens=False, break_long_words=False)
    return plain(text.replace(space, " "))


def title_parts(obj: xr.DataArray | xr.Dataset, names: Any = None) -> list[str]:
    return [
        _stated(coordinate)
        for name, coordinate in obj.coords.items()
        if not coordinate.ndim and (names is None or name in names)
        if name != HOURS or DURATION not in obj.coords  # It would say the same twice.
        if {"crs_wkt", "grid_mapping_name"}.isdisjoint(coordinate.attrs)
    ]


def _stated(coordinate: xr.DataArray) -> str:
    value: Any = coordinate.values[()]
    if coordinate.name == "period" and coordinate.dtype.kind in "fiu":
        return f"{value:g}-year"
    if coordinate.name == "tail_share" and coordinate.dtype.kind == "f":
        return f"the most extreme {100 * value:.3g}% of the values"
    if coordinate.dtype.kind == "M":
        value = np.datetime_as_string(value, "auto")
    if coordinate.dtype.kind == "f":
        value = f"{value:.5g}"
    return f"{coordinate.name} = {value}"
