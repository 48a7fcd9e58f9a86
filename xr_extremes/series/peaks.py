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
    """Mark the peak of each cluster of values over a threshold.

    These are the events that :func:`fit_gpd` takes with the same options. They are for looking at:
    give :func:`fit_gpd` the whole series, since it takes a NaN for time that was not observed.

    Parameters
    ----------
    obj
        A whole series, dry days included, as a DataArray or a Dataset.
    threshold, quantile
        One of the two: a number or a map, or each cell's own quantile of all its values.
    run
        This many quiet steps (or a duration, ``"3D"``) end a cluster, and so does any gap. Without
        it every exceedance is marked.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).

    Returns
    -------
    DataArray or Dataset
        True at each cluster's largest value, or the first of equal ones, and False elsewhere.
        ``obj.where(result)`` gives the values.

    See Also
    --------
    fit_gpd : Fit a distribution to the peaks.
    extremal_index : Measure how strongly exceedances cluster.
    block_largest : A fixed number of storms from each year.

    References
    ----------
    Smith, R. L. (1989). Extreme value analysis of environmental time series: an application to
    trend detection in ground-level ozone. Statistical Science, 4, 367-393.

    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of
    the Royal Statistical Society B, 52, 393-442.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> days = xr.date_range("2001-01-01", periods=10)
    >>> rain = xr.DataArray([0.0, 25, 40, 5, 30, 0, 0, 0, 22, 0], {"time": days})
    >>> rain[rain.extremes.peaks(threshold=20, run=2)].values.tolist()
    [40.0, 22.0]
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
    """Estimate how strongly the values over a threshold come in clusters.

    The extremal index is one over the mean number of exceedances in a cluster, and 1 if they come
    singly. If it is well under 1, give :func:`fit_gpd` a `run`.

    Parameters
    ----------
    obj
        A whole series, dry days included, as a DataArray or a Dataset.
    threshold, quantile
        One of the two: a number or a map, or each cell's own quantile of all its values.
    run
        This many quiet steps (or a duration, ``"3D"``) end a cluster, and the index is clusters
        over exceedances. Without it the index is the intervals estimate, from the times between
        exceedances.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    min_size
        Cells with fewer exceedances get NaN.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).

    Returns
    -------
    DataArray or Dataset
        The index of each cell, from 0 to 1.

    See Also
    --------
    peaks : Mark each cluster's peak.
    fit_gpd : Fit the peaks of the clusters.

    References
    ----------
    Ferro, C. A. T. and Segers, J. (2003). Inference for clusters of extreme values. Journal of the
    Royal Statistical Society B, 65, 545-556. (The intervals estimate.)

    Smith, R. L. and Weissman, I. (1994). Estimating the extremal index. Journal of the Royal
    Statistical Society B, 56, 515-528. (The estimate with `run`.)

    Examples
    --------
    In this synthetic series each value lasts two days, so the index is a half:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> values = np.random.default_rng(0).exponential(size=5000).repeat(2)
    >>> series = xr.DataArray(values, {"time": xr.date_range("1990-01-01", periods=10000)})
    >>> round(series.extremes.extremal_index(quantile=0.98, run=1).item(), 1)
    0.5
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
