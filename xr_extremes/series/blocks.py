"""Block maxima and minima."""

import datetime
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import one_of, options_in
from xr_extremes.core.observations import Same
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.series.block_reduction import BlockOptions, BlockReduction

Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
Durations: TypeAlias = Duration | Sequence[Duration] | None


def block_maxima(
    obj: Same,
    freq: str = "YS",
    *,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    dim: str | None = None,
) -> Same:
    """Take the largest value of each year, season or other calendar block.

    This is the usual step before :func:`fit_gev`. A block with too many missing values is NaN,
    since its true maximum may be among them.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    freq
        The blocks, in pandas' words: ``"YS"``, water years ``"YS-OCT"``, ``"QS-DEC"``, ``"MS"``,
        ``"W"``, ``"10D"``.
    season
        Months (``"DJF"``, ``"Jul"``, ``[6, 7, 8]``) or a first and a last day
        (``("09-21", "12-20")``). With a yearly `freq` each season is one block; with a shorter one
        the blocks wholly inside the season are kept. For seasons that differ from cell to cell,
        give a DataArray of such names, or two DataArrays of the first and last day of the year.
    duration
        Take running sums or means this long first (``"3D"``). A window belongs to the block of its
        last step, and is missing if any of its steps is. A list adds a ``duration`` dimension, with
        the numeric coordinate ``duration_hours``.
    how
        Whether a window is summed or averaged, which :func:`fit_idf` reads as depth or intensity.
    min_coverage
        A block is NaN if it has a smaller share of the values that the calendar gives it at its
        cell's own step. A cell with one value a year has its annual peaks, which are kept.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The time dimension keeps its name and is labelled by the start of each block.

    See Also
    --------
    fit_gev : Fit a distribution to the maxima.
    block_minima : The smallest value of each block.
    block_details : The date of each maximum, and the coverage of its block.
    block_largest : The largest few storms of each block.

    References
    ----------
    Gumbel, E. J. (1958). Statistics of Extremes. Columbia University Press.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1, years=3).squeeze()
    >>> rain.extremes.block_maxima().round().values.tolist()
    [46.0, 27.0, 35.0]
    >>> rain.extremes.block_maxima(duration="10D").round().values.tolist()
    [75.0, 45.0, 64.0]
    """
    return BlockReduction(obj, options_in(locals(), BlockOptions), 1).run(details=False)


def block_minima(
    obj: Same,
    freq: str = "YS",
    *,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    dim: str | None = None,
) -> Same:
    """Take the smallest value of each year, season or other calendar block.

    Use it for low flows and cold spells. A fit of the result needs ``tail="lower"``.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    freq
        The blocks, in pandas' words: years ``"YS"``, water years ``"YS-OCT"``, months ``"MS"``.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    duration
        Take running sums or means this long first (``"7D"``), as in :func:`block_maxima`.
    how
        Whether the windows of `duration` are summed or averaged.
    min_coverage
        A block is NaN if it has a smaller share of its values, as in :func:`block_maxima`.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The time dimension keeps its name and is labelled by the start of each block.

    See Also
    --------
    block_maxima : The largest value of each block.
    fit_gev : Fit the minima, with ``tail="lower"``.
    fit_distribution : Fit low flows, also where some years ran dry.

    References
    ----------
    Gumbel, E. J. (1958). Statistics of Extremes. Columbia University Press.

    Examples
    --------
    The lowest 7-day mean of a river that has one dry week in each year:

    >>> import xarray as xr, xr_extremes
    >>> flow = xr.DataArray([10.0] * 730, {"time": xr.date_range("2001-01-01", periods=730)})
    >>> flow[200:207] = 3
    >>> flow[580:587] = 5
    >>> flow.extremes.block_minima(duration="7D", how="mean").round(1).values.tolist()
    [3.0, 5.0]
    """
    return BlockReduction(obj, options_in(locals(), BlockOptions), -1).run(details=False)


def block_details(
    obj: Labelled,
    freq: str = "YS",
    *,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    tail: Literal["upper", "lower"] = "upper",
    dim: str | None = None,
) -> xr.Dataset:
    """Find each block's extreme, its date, and how complete the block is.

    Use it to see when the extremes happen, or why :func:`block_maxima` left a year out.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    freq
        The blocks, in pandas' words: years ``"YS"``, water years ``"YS-OCT"``, months ``"MS"``.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    duration
        Take running sums or means this long first (``"7D"``), as in :func:`block_maxima`.
    how
        Whether the windows of `duration` are summed or averaged.
    min_coverage
        A block is NaN if it has a smaller share of its values, as in :func:`block_maxima`.
    tail
        ``"upper"`` gives maxima, and ``"lower"`` minima.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    Dataset
        ``value``; ``when``, its first timestamp (the last step of a window); and ``coverage``, the
        share of the block that has values. Where ``value`` is NaN, ``when`` is NaT, or with cftime,
        which has none, the block's start.

    See Also
    --------
    block_maxima : The maxima alone.
    block_minima : The minima alone.

    Examples
    --------
    The record stops halfway through its second year, which therefore has no maximum:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1, years=2).squeeze()
    >>> details = rain.sel(time=slice("1972-06-30")).extremes.block_details()
    >>> details.value.round().values.tolist(), details.coverage.round(2).values.tolist()
    ([46.0, nan], [1.0, 0.5])
    >>> str(details.when.values[0])[:10]
    '1971-02-06'
    """
    sign = 1 if one_of("tail", tail, ("upper", "lower")) == "upper" else -1
    return BlockReduction(obj, options_in(locals(), BlockOptions), sign).run(details=True)
