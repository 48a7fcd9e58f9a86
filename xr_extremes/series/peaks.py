"""Clusters of exceedances, and aids to choosing a threshold."""

import functools
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build_array, described
from xr_extremes.core.observations import (
    Same,
    each_variable,
    require_observations,
    tail_sign,
)
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.kernels.types import Array
from xr_extremes.series.exceedances import EventFinder, Thresholded


def peaks(
    obj: Same,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
) -> Same:
    """True at the events that `fit_gpd` takes with these options: each cluster's first peak.

    ``data.where(mask)`` gives their values.
    """
    require_observations(obj)
    dims = sample_dims(obj, dim)

    def mark(data: xr.DataArray) -> xr.DataArray:
        source = Thresholded(
            data, dims, tail_sign(data, tail), threshold, quantile, run, parse_season(season)
        )
        sizes = {each: data.sizes[each] for each in source.core}
        function = functools.partial(_mask, source.reader, source.order, tuple(sizes.values()))
        mask = map_cells(
            function, source.inputs, {"mask": Output(bool, sizes)}, name="peaks", batch=256
        )["mask"]
        return build_array(
            data.name, described(mask.transpose(*data.dims), "peak over the threshold", "1"), data
        )

    return each_variable(obj, dims, mark)


def extremal_index(
    obj: Same,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
) -> Same:
    """One over the mean size of a cluster of exceedances; 1 if they come singly.

    The options are those of `fit_gpd`. With `run` it is clusters over exceedances; without, it is
    Ferro and Segers' intervals estimate. It is NaN with under `min_size` exceedances.
    """
    require_observations(obj)
    dims, min_size = sample_dims(obj, dim), whole_number("min_size", min_size, 2)

    def estimate(data: xr.DataArray) -> xr.DataArray:
        source = Thresholded(
            data, dims, tail_sign(data, tail), threshold, quantile, run, parse_season(season)
        )
        function = functools.partial(_index, source.reader, min_size)
        index = map_cells(
            function, source.inputs, {"index": Output()}, name="extremal_index", batch=256
        )["index"]
        return build_array("extremal_index", described(index, "extremal index", "1"), data)

    return each_variable(obj, dims, estimate)


def _mask(reader: EventFinder, order: Array, shape: tuple[int, ...], **cells: Array) -> list[Array]:
    values, rows = reader(cells).peaks(reader.run)
    cell, event = np.nonzero(~np.isnan(values))
    member, time = np.divmod(rows[cell, event], shape[-1])
    mask = np.zeros((len(values), len(reader.places) // shape[-1], shape[-1]), dtype=bool)
    mask[cell, member, order[time]] = True
    return [mask.reshape(-1, *shape)]


def _index(reader: EventFinder, min_size: int, **cells: Array) -> list[Array]:
    over = reader(cells)
    clusters = (~np.isnan(over.peaks(reader.run)[0])).sum(axis=1)
    index = clusters / np.maximum(over.sizes, 1) if reader.run else over.intervals_index()
    return [np.where(over.sizes >= min_size, index, np.nan)]
