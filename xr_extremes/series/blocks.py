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
    """The largest value of each calendar block.

    Parameters
    ----------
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
        last step, and is missing if any of its steps is. A list adds a ``duration`` dimension,
        with the numeric coordinate ``duration_hours``.
    how
        Whether a window is summed or averaged, which `fit_idf` reads as depth or intensity.
    min_coverage
        A block is NaN if it has a smaller share of the values that the calendar gives it at its
        cell's own step. A cell with one value a year has its annual peaks, which are kept.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The time dimension keeps its name and is labelled by the start of each block.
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
    """The smallest value of each calendar block, to be fitted with ``tail="lower"``.

    The options are those of `block_maxima`.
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
    """Each block's extreme, its date and how complete the block is.

    The options are those of `block_maxima`; ``tail="lower"`` gives minima.

    Returns
    -------
    Dataset
        ``value``; ``when``, its first timestamp (the last step of a window); and ``coverage``.
        Where ``value`` is NaN, ``when`` is NaT, or with cftime, which has none, the block's start.
    """
    sign = 1 if one_of("tail", tail, ("upper", "lower")) == "upper" else -1
    return BlockReduction(obj, options_in(locals(), BlockOptions), sign).run(details=True)
