"""The risk of an areal event, by simulation."""

import functools
import math
from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import (
    build,
    described,
)
from xr_extremes.core.space.places import Places, Targets
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.geometry import cell_areas
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array
from xr_extremes.processes import model as layout
from xr_extremes.processes.draws import (
    FieldMargins,
    SimulationSites,
    block_inputs,
    blocks_of,
    maxima_of,
)
from xr_extremes.results.levels import Numbers, argument_for

_AGGREGATES = ("mean", "sum", "max", "min")


def risk(
    fit: xr.Dataset,
    levels: Numbers,
    at: Targets | None = None,
    *,
    margins: FieldMargins,
    aggregate: Literal["mean", "sum", "max", "min"] = "mean",
    n: int = 100_000,
    seed: int = 0,
) -> xr.Dataset:
    """How often the mean over an area of the sites' block maxima passes a level, by simulation.

    Draws are counted and dropped, so memory does not grow with `n`. The maxima of one year may come
    from different events, so this bounds the risk from a single event from above.

    Parameters
    ----------
    levels
        In the data's units. A list adds a ``level`` dimension.
    at, margins, seed
        As for `simulate`. Sites whose margins are NaN are outside the area, so mask a catchment
        with ``where``.
    aggregate
        Over the sites. The mean of a grid weights cells by their area.
    n
        The number of draws.

    Returns
    -------
    Dataset
        ``probability`` in a block; its Monte Carlo ``standard_error``, which leaves out the fit's
        own error; and ``return_period``.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    one_of("aggregate", aggregate, _AGGREGATES)
    if margins is None:
        raise TypeError(
            "margins=None: risk needs the GEV margins, to put fields on the data's scale."
        )

    def estimate(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        stage = SimulationSites(own, name, at, margins)
        assert stage.margins is not None
        units = stage.margins["mu"].attrs.get("units")
        given, labels = argument_for(
            stage.labels.drop_dims(list(stage.places.sizes), errors="ignore"),
            "level",
            levels,
            {"units": units} if units else {},
        )
        shared = {dim for each, _ in stage.inputs.values() for dim in each.dims}
        sizes = {dim: size for dim, size in given.sizes.items() if dim not in shared}
        inputs = (
            block_inputs(n, 200 if stage.is_lazy else None)
            | stage.inputs
            | {"levels": Input(given, list(sizes))}
        )
        function = functools.partial(
            _count, *stage.arguments, seed, aggregate, _areas(stage.places)
        )
        counts = map_cells(function, inputs, {"count": Output(float, sizes)}, name="risk")["count"]
        chance = counts.sum("<block>", skipna=False) / n
        per_year = stage.margins["per_year"].variable
        per_year = (
            per_year.max([dim for dim in stage.places.sizes if dim in per_year.dims])
            if per_year.ndim
            else per_year
        )
        yearly = 1 - (1 - chance) ** per_year
        variables = {
            "probability": described(
                chance, f"probability that the {aggregate} passes the level", "1"
            ),
            "standard_error": described(
                (chance * (1 - chance) / n) ** 0.5, "Monte Carlo standard error", "1"
            ),
            "return_period": described(
                (1 / yearly.where(yearly != 0)).where(yearly != 0, np.inf), "return period", "years"
            ),
        }
        return build(variables, labels)

    return each_fit(fit, estimate, layout.MAXSTABLE)


def _areas(places: Places) -> Array:
    sizes = tuple(places.sizes.values())
    if len(sizes) != 2:
        return np.ones(math.prod(sizes))
    if min(sizes) < 2:
        return (
            np.cos(np.radians(places.flat(places.y))) if places.spherical else np.ones(max(sizes))
        )
    areas = cell_areas(places.positions().reshape(*sizes, -1)).ravel()
    return np.where(np.isnan(areas), np.nanmedian(areas), areas)


def _count(
    model: Model,
    coordinates: Array,
    seed: int,
    aggregate: str,
    areas: Array,
    levels: Array,
    **cells: Array,
) -> list[Array]:
    counts = np.full(levels.shape, np.nan)
    for block in blocks_of(model, coordinates, seed, cells):
        row, sites, fields = block.row, block.sites, maxima_of(block, cells)
        total = (
            np.average(fields, 1, areas[sites])
            if aggregate == "mean"
            else getattr(np, aggregate)(fields, axis=1)
        )
        sign = np.nanmax(cells["sign"][row])
        counts[row] = (sign * total > sign * levels[row, ..., None]).sum(axis=-1)
    return [np.where(np.isnan(levels), np.nan, counts)]
