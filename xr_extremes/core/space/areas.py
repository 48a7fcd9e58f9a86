"""The areas that sites stand for."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.observations import per_cell
from xr_extremes.core.space.places import Places, read
from xr_extremes.kernels.geometry import cell_areas, positions, western_edge
from xr_extremes.kernels.types import Array

_CELL_DIMS = {"cell", "cells", "ncells", "ncell", "ncol", "values", "rgrid", "landpoint", "face"}


def relative_areas(places: Places, labels: Labelled, at: Labelled | None, areas: Any) -> Array:
    """For each site: `areas`, else those that come with the sites, else from the layout.

    Stations count alike.
    """
    if areas is None:
        areas = _stated_areas(labels if at is None else at, places)
    if areas is not None:
        values = places.flat(read(per_cell(areas, labels, list(places.sizes), "areas")))
        if (values < 0).any() or np.isinf(values).any() or not (values > 0).any():
            raise ValueError("areas must be finite and 0 or more, and some of them over 0.")
        return np.nan_to_num(values)
    if (of_grid := grid_areas(places)) is not None:
        values = of_grid
    elif len(places.sizes) == 2 and places.spherical:
        values = np.cos(np.radians(places.flat(places.y)))
    else:
        values = _of_listed_cells(places, labels)
    return np.where(np.isnan(values), np.nanmedian(values), values)


def _stated_areas(obj: Labelled, places: Places) -> xr.DataArray | None:
    """The variable that CF's cell_measures names, or that says it is the cells' area."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    measures = " ".join(
        str((array.encoding | array.attrs).get("cell_measures")) for array in arrays
    )
    named = re.findall(r"area:\s*(\S+)", measures)
    for name in [*obj.coords, *getattr(obj, "data_vars", ())]:
        marked = (
            name in (*named, "cell_area") or obj[name].attrs.get("standard_name") == "cell_area"
        )
        if marked and obj[name].ndim and set(obj[name].dims) <= set(places.sizes):
            return obj[name]
    return None


def grid_areas(places: Places) -> Array | None:
    """In km2, for each cell of a grid, which may have been stacked. None for other sites."""
    sizes = tuple(places.sizes.values())
    position = places.positions()
    if len(sizes) == 2:
        return cell_areas(position.reshape(*sizes, -1)).ravel() if min(sizes) > 1 else None
    known = np.flatnonzero(np.isfinite(position).all(axis=1))
    columns, column = np.unique(places.flat(places.x)[known], return_inverse=True)
    rows, row = np.unique(places.flat(places.y)[known], return_inverse=True)
    repeats = min(len(rows), len(columns)) > 1 and 2 * max(len(rows), len(columns)) <= len(known)
    if not repeats or len(rows) * len(columns) > 20 * len(known):
        return None
    west = western_edge(columns) if places.spherical else None
    order = np.argsort(columns if west is None else (columns - west + 1e-6) % 360)
    x, y = np.meshgrid(columns[order], rows)
    grid = cell_areas(positions(x.ravel(), y.ravel(), places.spherical).reshape(*x.shape, -1))
    areas = np.full(len(position), np.nan)
    areas[known] = grid[row, np.argsort(order)[column]]
    return areas


def _of_listed_cells(places: Places, labels: Labelled) -> Array:
    """Sites along one dimension may be the cells of an unstructured grid."""
    position = places.positions()
    known = np.flatnonzero(np.isfinite(position).all(axis=1))
    areas = np.ones(len(position))
    if len(known) > 4 and any(_runs_over_cells(dim, labels) for dim in places.sizes):
        from scipy.spatial import KDTree

        spacing = KDTree(position[known]).query(position[known], 5)[0][:, 1:]
        areas[known] = spacing[:, :2].mean(axis=1) * spacing[:, 2:].mean(axis=1)
    return areas


def _runs_over_cells(dim: Hashable, labels: Labelled) -> bool:
    return str(dim).lower() in _CELL_DIMS or isinstance(labels.indexes.get(dim), pd.MultiIndex)
