"""The largest storms of each block."""

import datetime
import math
import re
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import RANK, Labelled
from xr_extremes.core.checks import listed, one_of, options_in, whole_number
from xr_extremes.core.labels import require_free, subject_of
from xr_extremes.core.observations import RANK_LONG_NAME, Same
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.kernels.partial_extremes import Extreme
from xr_extremes.series.block_reduction import BlockOptions, BlockReduction
from xr_extremes.series.blocks import Duration, Durations

_USUAL_RUN = 3 * DAY
_MOST_RANKS = 100


def block_largest(
    obj: Same,
    r: int,
    freq: str = "YS",
    *,
    run: int | Duration | None = None,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    tail: Literal["upper", "lower"] = "upper",
    dim: str | None = None,
) -> Same:
    """Take the peaks of the largest few storms of each calendar block.

    This is the step before :func:`fit_largest`. A peak is a value that none passes within `run`
    before or after it; of equal values the first is kept. A storm belongs to the block of its peak,
    and to no other.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    r
        How many storms to keep. Three to five suit most records.
    freq
        The blocks, in pandas' words: years ``"YS"``, water years ``"YS-OCT"``, months ``"MS"``.
    run
        The least time between two peaks, in steps (``2``) or as a duration (``"36h"``). The default
        is three days, which suits rain and surges; rivers and heat need more. With `duration` it
        lies between the two windows. ``0`` takes every value for a storm of its own.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`. Values outside the
        season are not looked at.
    duration
        Take running sums or means this long first (``"7D"``), as in :func:`block_maxima`.
    how
        Whether the windows of `duration` are summed or averaged.
    min_coverage
        A block is NaN if it has a smaller share of its values, as in :func:`block_maxima`.
    tail
        ``"lower"`` gives the deepest troughs, the lowest first.
    dim
        The time dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        With a first dimension ``rank``, from 1. A block with fewer storms ends in NaN. One with
        none, such as a dry year, has its mildest value at rank 1, so that it still counts.

    See Also
    --------
    fit_largest : Fit the GEV to these peaks.
    block_maxima : Only the largest value of each block.
    peaks : All the storms that pass a threshold.

    References
    ----------
    Smith, R. L. (1986). Extreme value theory based on the r largest annual events. Journal of
    Hydrology, 86, 27-43.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> days = xr.date_range("2001-01-01", "2001-12-31")
    >>> rain = xr.DataArray([0.0] * 365, {"time": days})
    >>> rain[[40, 41, 200, 300]] = [30, 50, 20, 10]  # The first two days are one storm.
    >>> rain.extremes.block_largest(2).values.ravel().tolist()
    [50.0, 20.0]
    """
    sign = 1 if one_of("tail", tail, ("upper", "lower")) == "upper" else -1
    ranks = whole_number("r", r, 1, _MOST_RANKS)
    reduction = _StormReduction(obj, options_in(locals(), BlockOptions), sign, ranks, run)
    return reduction.run(details=False)


def in_rank_order(obj: Same) -> Same:
    """By the number in each rank's label, as in 2 or "r2". Other labels stay in their order."""
    found = [re.findall(r"\d+(?:\.0*)?", str(label)) for label in obj[RANK].values]
    if not found:
        raise ValueError("The dimension 'rank' is empty.")
    if any(len(numbers) != 1 for numbers in found):
        return obj
    numbers = np.array(found, float)[:, 0]
    order = np.argsort(numbers)
    if numbers.min() > 1 or (np.diff(numbers[order]) != 1).any():
        raise ValueError(
            f"'rank' is {listed(obj[RANK].values.tolist())}, and must count from the largest value "
            f"with none left out. Keep the first ranks, or relabel them from 1."
        )
    return obj if (np.diff(order) == 1).all() else obj.isel({RANK: order})


class _StormReduction(BlockReduction):
    def __init__(
        self, obj: Labelled, options: BlockOptions, sign: int, ranks: int, run: Any
    ) -> None:
        super().__init__(obj, options, sign)
        require_free(obj, RANK)
        self.ranks = ranks
        self.run_places = self._in_places(run)

    def _in_places(self, run: Any) -> int:
        """Those are steps, or on an uneven axis seconds."""
        timeline = self.timeline
        if run is None:
            return math.ceil(_USUAL_RUN / timeline.tick) if timeline.regular else _USUAL_RUN
        if isinstance(run, str | datetime.timedelta | np.timedelta64):
            ticks = timeline.ticks_in(run, "run")
        else:
            ticks = whole_number("run", run, 0) * timeline.usual_ticks
            if run and timeline.lists_events:
                raise ValueError(
                    f"run={run!r} counts steps, and a list of events has none. Give a time, "
                    f"as '3D'."
                )
        return round(ticks if timeline.regular else ticks * timeline.tick)

    def _extreme(self, window: int, details: bool) -> Extreme:
        reach = self.run_places + window - 1  # Windows that share a step are of one storm.
        return super()._extreme(window, details)._replace(ranks=self.ranks, reach=reach)

    def _signed_values(self, partial: xr.Variable) -> xr.Variable:
        peaks = xr.Variable((*partial.dims, RANK), partial.data["peaks"]).transpose(RANK, ...)
        least = xr.Variable(partial.dims, partial.data["least"])
        stand_in = least.where(xr.Variable(RANK, np.arange(self.ranks) == 0))
        return peaks.where(peaks > -np.inf, stand_in)

    def _coords(self, data: xr.DataArray) -> dict[Hashable, Any]:
        ranks = (RANK, np.arange(1, self.ranks + 1), {"long_name": RANK_LONG_NAME})
        return super()._coords(data) | {RANK: ranks}

    def _attrs(self, data: xr.DataArray) -> dict[Hashable, Any]:
        attrs = super()._attrs(data)
        single, several = ("maximum", "peaks") if self.sign > 0 else ("minimum", "troughs")
        subject = attrs["long_name"].partition(f" {single} of ")[2] or subject_of(data)
        return attrs | {"long_name": f"{several} of {subject}"}
