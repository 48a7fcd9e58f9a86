"""Axes, their labels and their titles."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.time.durations import DURATION, HOURS


def plain(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: Any, units: Any, width: int = 45) -> str:
    suffix = "" if units in (None, "", "1") else f" [{units}]".replace(" ", "\N{NO-BREAK SPACE}")
    return plain(textwrap.fill(f"{name}{suffix}".strip(), width).replace("\N{NO-BREAK SPACE}", " "))


def label_of(array: xr.DataArray, width: int = 45) -> str:
    name = array.attrs.get("long_name") or array.name or ""
    return with_units(name, array.attrs.get("units"), width)


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> Any:
    """The given axes, or those of a new figure, as a flat array."""
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained")
    return given_axes(ax, rows * columns)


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
    """Ticks at 1, 2 and 5, written as plain numbers."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    steps: tuple[float, ...] = (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 5, 7)
    if high > 2000 * low:
        steps = (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def title_of(obj: xr.DataArray | xr.Dataset, names: Any = None) -> str:
    """What scalar coordinates say about a slice."""
    stated = [
        _stated(coordinate)
        for name, coordinate in obj.coords.items()
        if not coordinate.ndim and (names is None or name in names)
        if name != HOURS or DURATION not in obj.coords  # It would say the same twice.
        if {"crs_wkt", "grid_mapping_name"}.isdisjoint(coordinate.attrs)
    ]
    return plain(textwrap.fill(", ".join(stated), 60))


def _stated(coordinate: xr.DataArray) -> str:
    value: Any = coordinate.values[()]
    if coordinate.name == "period" and coordinate.dtype.kind in "fiu":
        return f"{value:g}-year"
    if coordinate.dtype.kind == "M":
        value = np.datetime_as_string(value, "auto")
    if coordinate.dtype.kind == "f":
        value = f"{value:.5g}"
    return f"{coordinate.name} = {value}"
