"""Resampling whole years, as one more dimension."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along, single_dim
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import take_rows
from xr_extremes.core.labels import build_array, require_free
from xr_extremes.core.observations import Same, each_variable, require_observations
from xr_extremes.core.time.seasons import parse_year_start
from xr_extremes.core.time.years import DRAWN_ATTR, places_in_years, year_coordinate
from xr_extremes.kernels.types import Array


def bootstrap(
    obj: Same, n: int, *, seed: int = 0, year_start: int | str = 1, dim: str | None = None
) -> Same:
    """Draw whole years with replacement, the same ones at all sites.

    Any chain can follow; its spread along ``replicate`` is its uncertainty, with the dependence
    between sites and within years kept. It is cheapest after `block_maxima`.

    Parameters
    ----------
    n
        The number of replicates.
    seed
        Of the draw.
    year_start
        For data finer than yearly, the month (``10``, ``"Oct"``) or day (``"10-01"``) on which a
        year starts. A step that the drawn year lacks is NaN.
    dim
        The sample dimension. Without dates each step is a year, unless a ``year`` coordinate
        groups them.

    Returns
    -------
    DataArray or Dataset
        With a first dimension ``replicate``. Time labels stay, and the coordinate ``source_time``
        says where each value came from. Other coordinates along time follow their values.
    """
    require_observations(obj)
    require_free(obj, "replicate", "source_time")
    along = single_dim(obj, dim, "bootstrap")
    years, keys = places_in_years(obj, along, parse_year_start(year_start))
    rows, year_rows = _draw(years, keys, whole_number("n", n, 1), whole_number("seed", seed, 0))
    table = xr.Variable(("replicate", along), rows)
    coords: dict[str, Any] = {
        "replicate": ("replicate", np.arange(n), {"long_name": "bootstrap replicate"})
    }
    coords["source_time"] = _source_time(obj, along, table, year_rows)
    return each_variable(obj, (along,), functools.partial(_resample, table, coords))


def _draw(years: Array, keys: Array, n: int, seed: int) -> tuple[Array, Array]:
    """The row that each step is taken from (-1 for none), and a row of the same drawn year."""
    _, first, year = np.unique(years, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise ValueError("bootstrap draws whole years, and the data have only one.")
    distinct, key = np.unique(keys, return_inverse=True)
    row_of = np.full((len(first), len(distinct)), -1, dtype=np.int32)
    row_of[year, key] = np.arange(len(years))
    drawn = np.random.default_rng(seed).integers(len(first), size=(n, len(first)))[:, year]
    return row_of[drawn, key], first[drawn]


def _source_time(obj: Labelled, dim: Hashable, table: xr.Variable, year_rows: Array) -> xr.Variable:
    dates: Any = dates_along(obj, dim)
    if getattr(dates, "tz", None) is not None:
        dates = dates.tz_localize(None)
    labels = np.asarray(obj[dim].values if dates is None else dates.values)
    # Only numpy's dates have a missing value; the others fall back on the start of the year.
    source = labels[np.where(table.values < 0, year_rows, table.values)]
    if source.dtype.kind == "M":
        source[table.values < 0] = np.datetime64("NaT")
    return xr.Variable(table.dims, source, {"long_name": "time that the value was drawn from"})


def _resample(table: xr.Variable, coords: dict[Any, Any], data: xr.DataArray) -> xr.DataArray:
    dim = table.dims[1]
    covariates = {
        name: take_rows(coordinate.variable, table)
        for name, coordinate in data.coords.items()
        if dim in coordinate.dims
        and coordinate.dtype.kind in "fiu"
        and name not in (dim, year_coordinate(data, dim))
    }
    for covariate in covariates.values():
        covariate.attrs[DRAWN_ATTR] = 1
    drawn = take_rows(data.variable, table)
    return build_array(data.name, drawn, data.drop_vars(list(covariates)), coords | covariates)
