"""Fitting the generalised Pareto distribution to peaks over a threshold."""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, warn
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import read
from xr_extremes.core.time.cell_seasons import CellSeasons, SeasonsLike
from xr_extremes.core.time.seasons import Season
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import split_fit
from xr_extremes.kernels.types import Status
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.event_sample import EventSample
from xr_extremes.margins.options import FitOptions
from xr_extremes.series.exceedances import Picking, Thresholded

_REMEDY = (
    "Excesses that are infinite, equal or all far over the threshold cannot be fitted; try another "
    "threshold."
)
_FEW_EXCESSES = " Where they are few, method='gmle' keeps the shape in a plausible range."


def fit_gpd(
    obj: Labelled,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonsLike = None,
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
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit P(excess > e) = (1 + xi e/sigma)^(-1/xi) to the values strictly over a threshold.

    The options not listed here are those of `fit_gev`.

    Parameters
    ----------
    threshold, quantile
        One of the two: a number or a map, or each cell's own quantile of all its values. For
        ``tail="lower"`` they are low, as 0.02.
    run
        Keep only each cluster's peak. This many quiet steps (or a duration, ``"3D"``) end a
        cluster, and so does any gap.
    season
        Use only this part of the year, as for `block_maxima`.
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
    covariates
        For the log-scale, or a dict for ``sigma`` and ``xi``. The threshold and the rate stay
        constant.

    Returns
    -------
    Dataset
        ``threshold``, ``sigma``, ``xi``, ``rate`` (events a year of observed time), ``n`` (events)
        and the rest as from `fit_gev`; ``exceedance_probability`` and ``body``, a small table of
        the quantiles under the threshold, serve `from_frechet`.
    """
    options = options_in(locals(), FitOptions).checked()
    picking = options_in(locals(), Picking)
    if years is not None and per_year is not None:
        raise ValueError("years= and per_year= both say how long the record is. Give one of them.")

    def fit_variable(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
        return fit_each_cell(EventSample(data, dims, options, picking, years))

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
    return Thresholded(data, dims, _one_setting(fit, "sign"), picking)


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
