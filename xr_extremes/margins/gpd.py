"""Fitting the generalised Pareto distribution to peaks over a threshold."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, warn
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.observations import each_sample, tail_sign
from xr_extremes.core.space.places import read
from xr_extremes.core.time.cell_seasons import CellSeasons, SeasonsLike
from xr_extremes.core.time.seasons import Season
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import split_fit, view_of
from xr_extremes.kernels.types import Status
from xr_extremes.margins.chosen_sample import ChosenSample, is_chosen
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.event_sample import EventSample
from xr_extremes.margins.options import FitOptions
from xr_extremes.series.blocks import Durations
from xr_extremes.series.exceedances import Picking, Thresholded
from xr_extremes.series.windows import Window, Windowing, each_duration, joined_durations, running

_REMEDY = (
    "Excesses that are infinite, equal or all far over the threshold cannot be fitted; try another "
    "threshold."
)
_FEW_EXCESSES = " Where they are few, method='gmle' keeps the shape in a plausible range."


def fit_gpd(
    obj: Labelled,
    *,
    threshold: float | Labelled | Literal["auto"] | None = None,
    quantile: float | Sequence[float] | None = None,
    run: int | str | None = None,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    per_year: float | None = None,
    years: float | Labelled | None = None,
    resolution: float | Labelled | None = None,
    method: Literal["mle", "gmle", "lmoments"] = "mle",
    covariates: Covariates = None,
    link: Links = None,
    xi: float | Literal["common"] | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    seed: int = 0,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the generalised Pareto distribution (GPD) to the peaks over a threshold.

    It uses every large event and not only a year's largest, which suits short records. The excess
    of a value that is strictly over the threshold has P(excess > e) = (1 + xi e/sigma)^(-1/xi). The
    rate of events turns that into return periods.

    Parameters
    ----------
    obj
        A whole series, dry days included, or a list of events with `years`. It is a DataArray or a
        Dataset. In a series, NaN is time that was not observed.
    threshold, quantile
        One of the two: a number or a map, or each cell's own quantile of all its values. For
        ``tail="lower"`` they are low, as 0.02. ``threshold="auto"`` is the choice of
        :func:`choose_threshold`, among its usual candidates or a list given as `quantile`. For
        another rule or other candidates, give its whole result. Either way the default intervals
        allow for the choice.
    run
        Keep only each cluster's peak. This many quiet steps (or a duration, ``"3D"``) end a
        cluster, and so does any gap.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    duration, how
        Take running sums or means first, as for :func:`block_maxima`. Windows that overlap are of
        one cluster. Methods that take the fit and its data take the raw series, and make the
        windows.
    per_year
        Observations a year. By default they follow from where each cell has values. A series
        without dates needs it.
    years
        For a list of events, the years that it covers: a number, or one for each site. The list
        must hold every event over the threshold.
    resolution
        The step that the values were rounded to; 0 is none. By default each cell's ties tell it. If
        it is over a twentieth of the mean excess, the fit's threshold moves to midway between two
        steps, and keeps the same events.
    method
        ``"mle"`` is maximum likelihood, ``"gmle"`` adds a Beta prior on the shape, and
        ``"lmoments"`` matches L-moments.
    covariates
        What the log-scale is linear in, given as in :func:`fit_gev`, or a dict for ``sigma`` and
        ``xi``. The threshold and the rate stay constant.
    link, xi, xi_bounds, prior
        As in :func:`fit_gev`.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    min_size
        Cells with fewer events get the status ``too_few``.
    seed
        The seed of the resamples by which a threshold is chosen.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    x, y
        The names of the sites' coordinates for ``xi="common"``, if they cannot be told.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``threshold``, ``sigma``, ``xi``, ``rate`` (events a year of observed time), ``n`` (events),
        ``covariance``, ``log_likelihood``, ``status`` and ``doubts`` (see :doc:`/doubts`).
        ``exceedance_probability`` and ``body``, a small table of the quantiles under the threshold,
        serve :func:`from_frechet`.

    See Also
    --------
    choose_threshold : Choose the threshold by a rule.
    extremal_index : See whether `run` is needed.
    return_level_interval : Return levels of the fit, with limits.
    fit_point_process : Let the rate of events change too.

    References
    ----------
    Pickands, J. (1975). Statistical inference using extreme order statistics. Annals of Statistics,
    3, 119-131.

    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of
    the Royal Statistical Society B, 52, 393-442.

    Hosking, J. R. M. and Wallis, J. R. (1987). Parameter and quantile estimation for the
    generalized Pareto distribution. Technometrics, 29, 339-349. (For ``"lmoments"``.)

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> fit = rain.extremes.fit_gpd(threshold=30, run=2)
    >>> fit.n.item(), round(fit.rate.item(), 1)  # Events, and events a year.
    (140, 2.8)
    >>> fit.extremes.return_level([10, 50]).round().values.tolist()
    [78.0, 110.0]
    """
    options = options_in(locals(), FitOptions).checked()
    picking = options_in(locals(), Picking)
    if years is not None and per_year is not None:
        raise ValueError("years= and per_year= both say how long the record is. Give one of them.")

    windowing = Windowing(duration, how, run, years)
    sample_of: Any = EventSample
    if is_chosen(threshold):
        sample_of = functools.partial(ChosenSample, seed=seed)

    def fit_variable(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
        def fit_series(series: xr.DataArray, run: Any, window: Window | None) -> xr.Dataset:
            sample = sample_of(series, dims, options, picking._replace(run=run), years)
            if window:
                sample.settings["window_seconds"] = xr.Variable((), round(window.seconds))
                sample.settings["window_mean"] = xr.Variable((), np.int8(window.mean))
            return fit_each_cell(sample)

        fits = each_duration(data, dims, tail_sign(data, tail), windowing, fit_series)
        return joined_durations(_with_same_variables(fits), windowing)

    remedy = _REMEDY if method == "gmle" else _REMEDY + _FEW_EXCESSES
    fit = concluded(each_sample(obj, dim, fit_variable), remedy)
    if per_year is None and years is None:
        _warn_of_bare_events(fit)
    return fit


def tail_of(fit: Fit) -> str:
    return "upper" if _one_setting(fit, "sign") > 0 else "lower"


def season_of(fit: Fit, data: xr.DataArray | None = None) -> Season | CellSeasons | None:
    """Seasons may differ between the cells of `data`."""
    codes = fit["season_days"]
    if (
        data is not None
        and set(codes.dims) <= set(data.dims)
        and len(np.unique(read(codes.variable))) > 1
    ):
        return CellSeasons(codes)
    if (code := _one_setting(fit, "season_days")) < 0:
        return CellSeasons(xr.DataArray(code))
    first, last = divmod(code, 10_000)
    return Season(divmod(first, 100), divmod(last, 100)) if first else None


def series_of(fit: Fit, data: xr.DataArray, dims: Sequence[Hashable]) -> Thresholded:
    """`data` with the threshold, declustering and season of a fit."""
    seconds = _one_setting(fit, "run_seconds") if fit.optional("run_seconds") else 0
    run = f"{seconds}s" if seconds else _one_setting(fit, "run_length") or None
    per_year = fit["per_year"].variable
    listed = per_year.chunks is None and bool(np.isinf(per_year).all())
    picking = Picking(fit["threshold"], None, run, season_of(fit, data), listed=listed)
    return Thresholded(windows_of(fit, data, dims), dims, _one_setting(fit, "sign"), picking)


def windows_of(fit: Fit, data: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """The running sums or means of `data`, if the fit is of those."""
    if not (fit.optional("window_seconds") and (seconds := _one_setting(fit, "window_seconds"))):
        return data
    others = read(fit["window_seconds"].variable).isnull() & read(fit["sign"].variable).notnull()
    if others.any():
        raise ValueError("This joins fits with and without duration=. Select one of them first.")
    window = Window(seconds, bool(_one_setting(fit, "window_mean")))
    return running(data, dims, _one_setting(fit, "sign"), window)


def _with_same_variables(fits: list[xr.Dataset]) -> list[xr.Dataset]:
    """Single steps may be fitted as they come, while longer windows always form clusters."""
    views = [view_of(fit).optional("cluster_effect") for fit in fits] if len(fits) > 1 else []
    if not (effects := [view["cluster_effect"] for view in views if view]):
        return fits
    ones = xr.ones_like(effects[0])
    return [
        fit if view else fit.assign(cluster_effect=ones)
        for fit, view in zip(fits, views, strict=True)
    ]


def _one_setting(fit: Fit, name: str) -> int:
    """A choice that shapes the graph, and so must be one for all cells."""
    values = read(fit[name].variable).values
    if len(distinct := np.unique(values[~np.isnan(values)])) > 1:
        raise ValueError(f"This joins fits that differ in {name!r}. Select one of them first.")
    return int(distinct[0]) if distinct.size else int(name == "sign")


def _warn_of_bare_events(dataset: xr.Dataset) -> None:
    shares = (
        fit["exceedance_probability"].variable.where(fit["status"].variable == Status.OK)
        for fit in split_fit(dataset, None).values()
    )
    if any(share.chunks is None and (share == 1).any() for share in shares):
        warn(
            "Every value is over the threshold. If these are events picked from a series, the "
            "rate and levels are too high, since a NaN is time not observed. Fit the whole "
            "series, with run= to decluster, or give the record's length as years=."
        )
