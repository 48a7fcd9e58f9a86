"""Axes, their labels and their titles."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr


def plain(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: Any, units: Any, width: int = 45) -> str:
    suffix = (
        f" [{units}]".replace(" ", "\N{NO-BREAK SPACE}") if units not in (None, "", "1") else ""
    )
    return plain(textwrap.fill(f"{name}{suffix}".strip(), width).replace("\N{NO-BREAK SPACE}", " "))


def label_of(array: xr.DataArray, width: int = 45) -> str:
    return with_units(
        array.attrs.get("long_name") or array.name or "", array.attrs.get("units"), width
    )


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float]) -> Any:
    """The given axes, or those of a new figure, as a flat array."""
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots(rows, columns, figsize=size, layout="constrained")
    axes = np.array(ax, dtype=object).ravel()
    if axes.size != rows * columns:
        raise ValueError(f"ax has {axes.size} axes, but there are {rows * columns} panels to draw.")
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
    steps = (1,) if high > 2000 * low else (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def title_of(obj: xr.DataArray | xr.Dataset, names: Any = None) -> str:
    """What scalar coordinates say about a slice."""
    scalars = [k for k, v in obj.coords.items() if not v.ndim and "crs_wkt" not in v.attrs]
    scalars = [k for k in scalars if "grid_mapping_name" not in obj[k].attrs]
    parts = [_stated(obj[name]) for name in scalars if names is None or name in names]
    return plain(textwrap.fill(", ".join(parts), 60))


def _stated(coordinate: xr.DataArray) -> str:
    value = coordinate.values[()]
    if coordinate.name == "period":
        return f"{value:g}-year"
    if coordinate.dtype.kind == "M":
        value = np.datetime_as_string(value, "auto")
    return (
        f"{coordinate.name} = {value:.5g}"
        if coordinate.dtype.kind == "f"
        else f"{coordinate.name} = {value}"
    )
