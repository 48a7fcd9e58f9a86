"""Fitting the generalised Pareto distribution to peaks over a threshold."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariates, Links, parse_formula
from xr_extremes.core.labels import require_free
from xr_extremes.core.observations import each_variable, require_observations, tail_sign
from xr_extremes.core.space.places import read
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.time.seasons import Season, SeasonLike, parse_season
from xr_extremes.core.time.years import pooled_sites
from xr_extremes.fits.reading import split_fit, warn_of_failures
from xr_extremes.kernels.gev.common import fit_common_shape
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.types import Array, Estimator, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins import trends
from xr_extremes.margins.gev import finished_fit
from xr_extremes.margins.options import Options, check_options
from xr_extremes.series.exceedances import EventFinder, Thresholded

BODY_LEVELS = (1 - np.cos(np.linspace(0, np.pi, 49))) / 2
_BODY_SAMPLE = 2048
_FACTS = ("threshold", "rate", "exceedance_probability")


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
    require_observations(obj)
    options, dims, chosen = (
        check_options(method, xi, xi_bounds, prior, min_size),
        sample_dims(obj, dim),
        parse_season(season),
    )

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *layout.MATRIX, "body_level")
        source = Thresholded(data, dims, tail_sign(data, tail), threshold, quantile, run, chosen)
        pooled = options.common or bool(pooled_sites(data, dims))
        facts = {name: xr.Variable((), value) for name, value in options.shape_rules.items()}
        facts |= {
            "per_year": _per_year(source, data, per_year),
            "sign": source.inputs["sign"].variable,
        }
        inputs = source.inputs | {name: Input(each) for name, each in facts.items()}
        formula, given = parse_formula(covariates, link, data, ("sigma", "xi"))
        trend = trends.Trend(formula, given, data, dims, options) if formula.names else None
        sites = {
            each: data.sizes[each]
            for each in (site_dims(data, dims, x, y) if options.common else ())
        }
        outputs = trend.outputs() if trend else layout.outputs(sites, ("sigma", "xi"))
        if trend:
            features, core = trend.features(source.core)
            inputs["features"] = Input(source.in_order(features), core)
        inputs = {
            name: Input(each.set_dims({**each.sizes, **sites}), (*sites, *core))
            for name, (each, core) in inputs.items()
        }
        years = source.years(data) if pooled else None
        found = map_cells(
            functools.partial(_fit_cells, source.reader, options, trend and trend.design, years),  # type: ignore[arg-type]
            inputs,
            outputs | {name: Output(float, sites) for name in _FACTS},
            name="fit_gpd",
            batch=1 if options.common else 256,
            progress=progress,
        )
        found = {k: v.transpose(..., *data.dims, missing_dims="ignore") for k, v in found.items()}
        found |= trend.parameters(found, facts["sign"]) if trend else {}
        found |= facts | {"body": _body(source, found["threshold"])}
        found["fitted_by"] = xr.Variable(
            (), np.int8(Estimator.POOLED if pooled else Estimator[method.upper()])
        )
        found["run_length"] = xr.Variable((), source.reader.run)
        found["season_days"] = xr.Variable(
            (), int("".join(f"{part:02d}" for part in np.ravel(chosen))) if chosen else 0
        )
        labels = trend.labels(data) if trend else data
        fit = finished_fit(
            found, data, dims, method, pooled, None, labels, formula=formula if trend else None
        )
        fit = fit.assign_coords(
            body_level=(
                "body_level",
                BODY_LEVELS,
                {"long_name": "share of the values under the threshold"},
            )
        )
        return fit

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(
        fit, "Infinite or equal excesses cannot be fitted; try another threshold, or method='gmle'."
    )
    if per_year is None:
        _warn_of_bare_events(fit)
    return fit


def _warn_of_bare_events(fit: xr.Dataset) -> None:
    shares = (
        own["exceedance_probability"].variable.where(own["status"].variable == Status.OK)
        for own in split_fit(fit).values()
    )
    if any(share.chunks is None and (share == 1).any() for share in shares):
        warn(
            "Every value is over the threshold. If these are events picked from a series, the "
            "rate and levels are too high, since a NaN is time not observed. Fit the whole "
            "series, with run= to decluster."
        )


def peaks_of_fit(
    fit: xr.Dataset, data: xr.DataArray, dims: Sequence[Hashable]
) -> tuple[EventFinder, dict[str, Input]]:
    """What finds in `data` the events that a fit would take. Its own `sign` goes with them."""
    sign, run = _setting(fit, "sign"), _setting(fit, "run_length")
    source = Thresholded(data, dims, sign, fit["threshold"], None, run or None, season_of(fit))
    return source.reader, {"candidates": source.inputs["candidates"]}


def tail_of(fit: xr.Dataset) -> str:
    return "upper" if _setting(fit, "sign") > 0 else "lower"


def season_of(fit: xr.Dataset) -> Season | None:
    first, last = divmod(_setting(fit, "season_days"), 10_000)
    return Season(divmod(first, 100), divmod(last, 100)) if first else None


def _setting(fit: xr.Dataset, name: str) -> int:
    """A choice that shapes the graph, and so must be one for all cells."""
    values = read(fit[name].variable).values
    if len(found := np.unique(values[~np.isnan(values)])) > 1:
        raise ValueError(f"This joins fits that differ in {name!r}. Select one of them first.")
    return int(found[0]) if found.size else int(name == "sign")


def _per_year(source: Thresholded, data: xr.DataArray, given: float | None) -> xr.Variable:
    yearly = any("year" in str(dim).lower() for dim in source.core)
    found = source.exposure.per_year(data, given)
    if found is None or (given is None and not source.exposure.timeline and not yearly):
        raise ValueError(
            f"{source.dim!r} has no dates, so pass per_year=, the observations in a year (365.25 "
            f"for days)."
        )
    return found


def _fit_cells(
    reader: EventFinder,
    options: Options,
    design: Design | None,
    years: Array | None,
    **given: Array,
) -> list[Array]:
    cells = layout.sites_of(given)
    over = reader(cells)
    values, rows = over.peaks(reader.run)
    cells["threshold"], labels = (
        cells["sign"] * over.threshold,
        None if years is None else years[rows],
    )
    if design is not None:
        features = np.take_along_axis(
            cells["features"].reshape(*cells["features"].shape[:2], -1), rows[:, None], axis=2
        )
        found = trends.fit_rows(
            design,
            options.min_size,
            labels,
            values,
            None,
            np.where(np.isnan(values)[:, None], np.nan, features),
            cells,
        )
    else:
        arguments = (
            values,
            None,
            layout.rules_from(cells),
            options.method == "lmoments",
            options.min_size,
            labels,
        )
        fit = fit_common_shape(*arguments)[0] if options.common else fit_samples(*arguments)  # type: ignore[arg-type]
        found = [*fit.parameters.T[1:], fit.covariance[:, 1:, 1:], *fit[2:]]
    # A cell with data and no exceedance has too few of them.
    found[-1] = np.where(
        (found[-1] == Status.NO_DATA) & (over.observed > 0) & np.isfinite(over.threshold),
        Status.TOO_FEW,
        found[-1],
    )
    observed = np.where((over.observed > 0) & np.isfinite(over.threshold), over.observed, np.nan)
    events = (~np.isnan(values)).sum(axis=1)
    found += [cells["threshold"], events * cells["per_year"] / observed, over.sizes / observed]
    return [part.reshape(given["sign"].shape + part.shape[1:]) for part in found]


def _body(source: Thresholded, threshold: xr.Variable) -> xr.Variable:
    """From a sample of the times, spread by the golden ratio so that it follows no cycle."""
    times = np.arange(source.series.sizes[source.dim])
    times = times[source.exposure.inside[source.order]] if source.exposure.season else times
    count = max(_BODY_SAMPLE // math.prod(source.series.sizes[dim] for dim in source.members), 64)
    if len(times) > count:
        times = times[
            np.unique((np.arange(count) * 0.6180339887498949 % 1 * len(times)).astype(int))
        ]
    inputs = {
        "values": Input(source.series.isel({source.dim: times}), source.core),
        "threshold": Input(threshold),
        "sign": source.inputs["sign"],
    }
    return map_cells(
        _body_cells, inputs, {"body": Output(float, {"body_level": len(BODY_LEVELS)})}, name="body"
    )["body"]


def _body_cells(**cells: Array) -> list[Array]:
    sign, values = cells["sign"][:, None], layout.samples_from(cells)[0]
    limit, ordered = (
        sign * cells["threshold"][:, None],
        np.sort(np.ascontiguousarray(values), axis=1),
    )
    count = (ordered <= limit).sum(axis=1)[:, None]
    body = np.take_along_axis(ordered, np.rint(BODY_LEVELS * (count - 1)).astype(int), axis=1)
    return [sign * np.where((count > 0) & (BODY_LEVELS < 1), body, limit)]
