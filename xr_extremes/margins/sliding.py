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
    """Fit the GEV of the annual maximum to the maxima of every window of a year in a raw series.

    It takes the years, or seasons, that `block_maxima` would keep, and joins them end to end. The
    windows are fitted as if they were independent. Their errors are not taken so: they are a
    sandwich over pairs of years that are closed into circles.

    Parameters
    ----------
    freq
        Where the years start whose coverage is judged: ``"YS"``, or water years ``"YS-OCT"``.
    season, duration, how, min_coverage, dim
        As for `block_maxima`, with one season for all sites. The window is then a season long.
    wrap
        Join the last year to the first too, so that every day lies in as many windows. Without it
        a storm near either end of the record counts for little.
    method, xi, xi_bounds, prior, censor, tail, progress
        As for `fit_gev`, without L-moments and a common shape.
    min_size
        Cells with fewer years get the status ``too_few``.

    Returns
    -------
    Dataset
        As from `fit_gev`. ``n`` counts years, and in ``log_likelihood`` a year's windows together
        weigh as one value. ``clic`` is for `compare`.

    References
    ----------
    Bücher and Segers (2018), Inference for heavy tailed stationary time series based on sliding
    blocks, Electronic J. Statistics 12. For the circles, Bücher and Staud (2024).

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=3, years=30).isel(station=0)
    >>> fit = rain.extremes.fit_sliding_gev(season="JJA")
    >>> fit.n.item(), fit.status.item()
    (30, 0)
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
