"""Fitting the GEV to the maxima of a window that slides along a series."""

import functools
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import options_in
from xr_extremes.core.chunks.cells import Input, map_cells
from xr_extremes.core.labels import dims_last
from xr_extremes.core.observations import (
    each_variable,
    require_observations,
    require_unranked,
    tail_sign,
)
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.doubts import concluded
from xr_extremes.kernels.gev.sliding import fit_sliding
from xr_extremes.kernels.staircases import side_by_side
from xr_extremes.kernels.types import Array
from xr_extremes.kernels.windows import window_maxima
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.driver import Estimation
from xr_extremes.margins.estimates import estimate_arrays, estimate_outputs
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.several_a_year import (
    OUTPUTS,
    SLIDING,
    MaximaAndMore,
    checked,
    criterion_arrays,
)
from xr_extremes.series.block_reduction import BlockOptions
from xr_extremes.series.blocks import Durations
from xr_extremes.series.sliding import SlidingBlocks


def fit_sliding_gev(
    obj: Labelled,
    freq: str = "YS",
    *,
    season: SeasonLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    min_coverage: float = 0.9,
    wrap: bool = True,
    method: Literal["mle", "gmle"] = "mle",
    xi: float | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    censor: float | Labelled | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the GEV of the annual maximum to the maxima of a sliding one-year window.

    The window starts at every step and not only at New Year, which draws more from a short record.
    The years or seasons that :func:`block_maxima` would keep are joined end to end. The windows are
    fitted as if they were independent, but the errors allow for their overlap: they are a sandwich
    estimate over pairs of years, each pair closed into a circle.

    Parameters
    ----------
    obj
        A series with dates, as a DataArray or a Dataset. Each cell is treated on its own.
    freq
        Where the years start whose coverage is judged: ``"YS"``, or water years ``"YS-OCT"``.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`, with one season for
        all sites. The window is then a season long.
    duration
        Take running sums or means this long first (``"7D"``), as in :func:`block_maxima`.
    how
        Whether the windows of `duration` are summed or averaged.
    min_coverage
        A year with a smaller share of its values is left out.
    wrap
        Join the last year to the first too, so that every day lies in as many windows. Without it a
        storm near either end of the record counts for little.
    method
        ``"mle"`` is maximum likelihood, and ``"gmle"`` adds a Beta prior on the shape.
    xi
        None leaves the shape free, and a number fixes it.
    xi_bounds, prior, censor
        As in :func:`fit_gev`.
    tail
        ``"lower"`` fits the windows' minima.
    min_size
        Cells with fewer years get the status ``too_few``.
    dim
        The time dimension, if it cannot be told.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        As from :func:`fit_gev`. ``n`` counts years, and in ``log_likelihood`` a year's windows
        together weigh as one value. ``clic`` is for :func:`compare`.

    See Also
    --------
    fit_gev : Fit one maximum a year.
    fit_largest : Fit the largest few storms of each year.
    return_level_interval : Return levels of the fit, with limits.

    References
    ----------
    Bücher, A. and Segers, J. (2018). Inference for heavy tailed stationary time series based on
    sliding blocks. arXiv:1706.01968.

    Bücher, A. and Staud, T. (2024). Bootstrapping block maxima estimators in time series. Preprint.
    (For the errors.)

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1, years=30).squeeze()
    >>> fit = rain.extremes.fit_sliding_gev()
    >>> fit.n.item(), round(fit.extremes.return_level(50).item())
    (30, 112)
    """
    options = checked(options_in(locals(), FitOptions))
    if not isinstance(wrap, bool | np.bool_):
        raise TypeError(f"wrap={wrap!r} must be True or False.")
    require_observations(obj)
    require_unranked(obj)
    blocks = SlidingBlocks(obj, options_in(locals(), BlockOptions), tail_sign(xr.DataArray(), tail))
    fit = each_variable(obj, (blocks.dim,), _fit_variable, blocks, options, wrap, unwritten=False)
    blocks.raise_warnings()
    return concluded(fit, options.remedy)


def _fit_variable(
    data: xr.DataArray, blocks: SlidingBlocks, options: FitOptions, wrap: bool
) -> xr.Dataset:
    tail_sign(data, options.tail)  # Monthly minima must name their tail, as they must elsewhere.
    extremes = blocks.extremes_of(data)
    sample = MaximaAndMore(extremes, (blocks.dim,), options, SLIDING, blocks.options)
    estimates = map_cells(
        functools.partial(_fit_cells, Estimation.of(sample), blocks.lengths, bool(wrap)),
        sample.inputs() | {"staircases": Input(blocks.staircases(data))},
        estimate_outputs(sample.law.estimated) | OUTPUTS,
        name="fit_sliding_gev",
        batch=128,
        progress=options.progress,
    )
    return sample.fit_of(dims_last(estimates, extremes.dims))


def _fit_cells(how: Estimation, lengths: Array, wrap: bool, **cells: Array) -> dict[str, Array]:
    maxima = upper_samples(cells)[0]
    usable = ~np.isnan(maxima)
    years = usable.sum(axis=1)
    rules = rules_in(cells)
    windows = window_maxima(side_by_side(list(cells["staircases"])), usable, lengths, wrap)
    result = fit_sliding(windows, years, rules, how.min_size)
    arrays = estimate_arrays(result.fit, cells["sign"], how.law)
    arrays |= how.screening(maxima, None, rules.censor)
    # The same maxima on other days, or without the wrap, are other data.
    with np.errstate(invalid="ignore"):
        sliding = windows.value * windows.weight * ~windows.turned
        arrays["signature"] = arrays["signature"] + sliding.cumsum(axis=1)[:, -1]
    return arrays | criterion_arrays(result) | {"sandwich_years": years}
