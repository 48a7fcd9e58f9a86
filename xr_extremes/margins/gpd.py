"""Fitting the generalised Pareto distribution to peaks over a threshold."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, warn
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_single
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.labels import Variables, require_free
from xr_extremes.core.observations import each_sample, tail_sign
from xr_extremes.core.space.places import read
from xr_extremes.core.time.seasons import Season, SeasonLike, parse_season
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import split_fit, warn_of_failures
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.gpd import BODY_LEVELS, GPD
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample, Rows
from xr_extremes.margins.trends import Trend
from xr_extremes.series.exceedances import EventFinder, Thresholded

_BODY_SAMPLE = 2048
_GOLDEN_RATIO = 0.6180339887498949
_REMEDY = "Infinite or equal excesses cannot be fitted; try another threshold, or method='gmle'."


def fit_gpd(
    obj: Labelled,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    run: int | str | None = None,
    season: SeasonLike = None,
    per_year: float | None = None,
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
        Observations a year. By default they follow from the time step and the season, or the days
        of the year on which a cell ever has a value. Data without dates need it.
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
    picking = (threshold, quantile, run, parse_season(season))

    def fit_variable(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
        return fit_each_cell(EventSample(data, dims, options, picking))

    fit = warn_of_failures(each_sample(obj, dim, fit_variable), _REMEDY)
    if per_year is None:
        _warn_of_bare_events(fit)
    return fit


class EventSample(BlockSample):
    """The peaks of a raw series over its threshold."""

    law = GPD
    batch = 256
    picked_variables = ("threshold", "rate", "exceedance_probability")

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        picking: tuple[Any, ...],
    ) -> None:
        super().__init__(data, dims, options)
        require_free(data, "body_level")
        self.series = Thresholded(data, dims, tail_sign(data, options.tail), *picking)
        self.read = functools.partial(_events, self.series.finder)
        sign = self.series.inputs["sign"].variable
        self.settings = options.shape_rules() | {"per_year": self._per_year(), "sign": sign}

    def inputs(self) -> dict[str, Input]:
        return self.series.inputs | as_inputs(self.settings)

    def years(self) -> Array:
        return self.series.years(self.data)

    def features(self, trend: Trend) -> Input:
        features, core = trend.features(self.series.core)
        return Input(self.series.in_order(features), core)

    def built(self, estimates: Variables, *arguments: Any, **recorded: Any) -> xr.Dataset:
        season = self.series.exposure.season
        days = int("".join(f"{part:02d}" for part in np.ravel(season))) if season else 0
        self.settings |= {
            "body": _body(self.series, estimates["threshold"]),
            "fitted_by": self.fitted_by,
            "run_length": xr.Variable((), self.series.finder.run),
            "season_days": xr.Variable((), days),
        }
        shares = (
            "body_level",
            BODY_LEVELS,
            {"long_name": "share of the values under the threshold"},
        )
        return super().built(estimates, *arguments, **recorded).assign_coords(body_level=shares)

    def _per_year(self) -> xr.Variable:
        exposure = self.series.exposure
        per_year = exposure.per_year(self.data, self.options.per_year)
        yearly = any("year" in str(dim).lower() for dim in self.dims)
        if per_year is None or not (self.options.per_year or exposure.timeline or yearly):
            raise ValueError(
                f"{self.series.dim!r} has no dates, so pass per_year=, the observations in a year "
                f"(365.25 for days)."
            )
        return per_year


def tail_of(fit: Fit) -> str:
    return "upper" if _one_setting(fit, "sign") > 0 else "lower"


def season_of(fit: Fit) -> Season | None:
    first, last = divmod(_one_setting(fit, "season_days"), 10_000)
    return Season(divmod(first, 100), divmod(last, 100)) if first else None


def series_of(fit: Fit, data: xr.DataArray, dims: Sequence[Hashable]) -> Thresholded:
    """`data` with the threshold, declustering and season of a fit."""
    run = _one_setting(fit, "run_length") or None
    return Thresholded(
        data, dims, _one_setting(fit, "sign"), fit["threshold"], None, run, season_of(fit)
    )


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
            "series, with run= to decluster."
        )


def _events(finder: EventFinder, cells: Cells) -> Rows:
    exceedances = finder(cells)
    values, steps = exceedances.peaks(finder.run)
    observed = (exceedances.observed > 0) & np.isfinite(exceedances.threshold)
    length = np.where(observed, exceedances.observed, np.nan)
    variables = {
        "threshold": cells["sign"] * exceedances.threshold,
        "rate": (~np.isnan(values)).sum(axis=1) * cells["per_year"] / length,
        "exceedance_probability": exceedances.sizes / length,
    }
    return Rows(values, None, variables, steps, observed)


def _body(source: Thresholded, threshold: xr.Variable) -> xr.Variable:
    """From a sample of the times, spread by the golden ratio so that it follows no cycle."""
    times = np.arange(source.series.sizes[source.dim])
    times = times[source.exposure.inside[source.order]] if source.exposure.season else times
    count = max(_BODY_SAMPLE // math.prod(source.series.sizes[dim] for dim in source.members), 64)
    if len(times) > count:
        times = times[np.unique((np.arange(count) * _GOLDEN_RATIO % 1 * len(times)).astype(int))]
    inputs = {
        "values": Input(source.series.isel({source.dim: times}), source.core),
        "threshold": Input(threshold),
        "sign": source.inputs["sign"],
    }
    return map_single(
        _body_cells, inputs, Output(float, {"body_level": len(BODY_LEVELS)}), name="body"
    )


def _body_cells(**cells: Array) -> Array:
    sign = cells["sign"][:, None]
    limit = sign * cells["threshold"][:, None]
    ordered = np.sort(np.ascontiguousarray(upper_samples(cells)[0]), axis=1)
    count = (ordered <= limit).sum(axis=1)[:, None]
    body = np.take_along_axis(ordered, np.rint(BODY_LEVELS * (count - 1)).astype(int), axis=1)
    return sign * np.where((count > 0) & (BODY_LEVELS < 1), body, limit)
