"""Clusters of exceedances."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, whole_number
from xr_extremes.core.chunks.cells import Output, map_single
from xr_extremes.core.labels import build_array, described
from xr_extremes.core.observations import Same, each_sample, tail_sign
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.kernels.types import Array
from xr_extremes.series.exceedances import EventFinder, Picking, Thresholded


def peaks(
    obj: Same,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonsLike = None,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
) -> Same:
    """True at the events that `fit_gpd` takes with these options: each cluster's first peak.

    ``data.where(mask)`` gives their values.
    """
    return each_sample(obj, dim, _mark_peaks, tail, options_in(locals(), Picking))


def extremal_index(
    obj: Same,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonsLike = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
) -> Same:
    """One over the mean size of a cluster of exceedances; 1 if they come singly.

    The options are those of `fit_gpd`. With `run` it is clusters over exceedances; without, it is
    Ferro and Segers' intervals estimate. It is NaN with under `min_size` exceedances.
    """
    picking = options_in(locals(), Picking)
    return each_sample(
        obj, dim, _estimate_index, tail, picking, whole_number("min_size", min_size, 2)
    )


def _mark_peaks(
    data: xr.DataArray, dims: Sequence[Hashable], tail: Any, picking: Picking
) -> xr.DataArray:
    series = Thresholded(data, dims, tail_sign(data, tail), picking)
    sizes = {dim: data.sizes[dim] for dim in series.exposure.core}
    function = functools.partial(_mask, series.finder, series.exposure.order, tuple(sizes.values()))
    mask = map_single(function, series.inputs, Output(bool, sizes), name="peaks", batch=256)
    mask = described(mask.transpose(*data.dims), "peak over the threshold", "1")
    return build_array(data.name, mask, data)


def _estimate_index(
    data: xr.DataArray, dims: Sequence[Hashable], tail: Any, picking: Picking, min_size: int
) -> xr.DataArray:
    series = Thresholded(data, dims, tail_sign(data, tail), picking, timed=True)
    function = functools.partial(_index, series.finder, min_size)
    index = map_single(function, series.inputs, name="extremal_index", batch=256)
    return build_array("extremal_index", described(index, "extremal index", "1"), data)


def _mask(finder: EventFinder, order: Array, shape: tuple[int, ...], **cells: Array) -> Array:
    values, rows = finder(cells).peaks()
    cell, event = np.nonzero(~np.isnan(values))
    member, time = np.divmod(rows[cell, event], shape[-1])
    mask = np.zeros((len(values), math.prod(shape[:-1]), shape[-1]), dtype=bool)
    mask[cell, member, order[time]] = True
    return mask.reshape(-1, *shape)


def _index(finder: EventFinder, min_size: int, **cells: Array) -> Array:
    over = finder(cells)
    clusters = (~np.isnan(over.peaks()[0])).sum(axis=1)
    index = clusters / np.maximum(over.sizes, 1) if any(finder.run) else over.intervals_index()
    return np.where(over.sizes >= min_size, index, np.nan)
