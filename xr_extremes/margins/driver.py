"""Fitting a GEV or a GPD to each cell: alone, with covariates in time, or with a common shape."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells, map_slices, spread_over
from xr_extremes.core.covariates import parse_formula
from xr_extremes.core.labels import dims_last, require_free
from xr_extremes.core.space.sites import site_dims
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.doubts import Screening, sorted_rows
from xr_extremes.kernels.gev.common import fit_common_shape
from xr_extremes.kernels.gev.fit import Estimates, fit_samples
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.trend import fit_normal, fit_trends
from xr_extremes.kernels.sandwich import jackknife, years_with_values
from xr_extremes.kernels.types import Array, Status, has_parameters
from xr_extremes.laws.law import Cells, Law, upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.estimates import coefficient_arrays, estimate_arrays, estimate_outputs
from xr_extremes.margins.kinds import MarginFit
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import SCREENED, BlockSample, Rows, site_rows
from xr_extremes.margins.trends import Trend


class Estimation(NamedTuple):
    """All that a task needs besides its cells."""

    law: Law
    read: Callable[[Cells], Rows]
    screening: Screening
    by_lmoments: bool
    common_shape: bool
    min_size: int
    years: Any  # Each value's label, if sites are pooled.
    design: Design | None = None
    shared_covariates: bool = False

    @classmethod
    def of(cls, sample: BlockSample, trend: Trend | None = None) -> "Estimation":
        options = sample.options
        how = (options.method == "lmoments", options.common_shape, options.min_size)
        plain = cls(
            sample.law,
            sample.read,
            sample.screening(),
            *how,
            sample.years() if sample.pooled else None,
        )
        return (
            plain._replace(design=trend.design, shared_covariates=trend.is_shared)
            if trend
            else plain
        )


def fit_each_cell(sample: BlockSample) -> xr.Dataset:
    data = sample.data
    options = sample.options
    require_free(data, *MATRIX)
    inputs = sample.inputs()
    shared_dims = site_dims(data, sample.dims, options.x, options.y) if options.common_shape else ()
    sites = {dim: data.sizes[dim] for dim in shared_dims}
    require_several_sites(options, sites)
    trend = trend_of(sample)
    if trend:
        inputs["features"] = sample.features(trend)
    outputs = trend.outputs() if trend else estimate_outputs(sample.law.estimated, sites)
    if options.common_shape:
        outputs["xi_departure"] = Output(float, sites)
    if sample.pooled:
        outputs["sandwich_years"] = Output(np.int32, sites, 0)
    outputs |= dict.fromkeys(sample.picked_variables, Output(float, sites))
    outputs |= {name: output._replace(core=sites) for name, output in SCREENED.items()}
    estimates = map_cells(
        functools.partial(_fit_cells, Estimation.of(sample, trend)),
        spread_over(sites, inputs),
        outputs,
        name=MarginFit.makers[sample.law.name].partition("(")[0],
        batch=1 if options.common_shape else sample.batch,
        progress=options.progress,
    )
    return sample.finished(dims_last(estimates, data.dims), data, trend)


def trend_of(sample: BlockSample) -> Trend | None:
    options = sample.options
    formula, covariates = parse_formula(
        options.covariates, options.link, sample.data, sample.law.estimated
    )
    if options.link and not formula.names:
        raise ValueError(
            "link= is the scale on which covariates act, and there are none. Leave it out."
        )
    formula = formula.under(options.change, formula.names)
    if not formula.names:
        return None
    return Trend(
        formula, covariates, sample.timed_data(), sample.dims, options, sample.law.is_normal
    )


def require_several_sites(options: FitOptions, sites: Mapping[Any, int]) -> None:
    if options.common_shape and math.prod(sites.values()) < 2:
        raise ValueError(
            "xi='common' shares one shape between sites, and there is only one; durations and "
            "replicates do not count. Leave xi= out, or fix the shape with a number."
        )


def common_shape_inputs(sample: BlockSample, sites: Mapping[Any, int]) -> dict[str, Input]:
    """The shape that `fit_gev` finds for all sites, its status, and each year's pull on it."""
    require_several_sites(sample.options, sites)
    outputs = {
        "common_xi": Output(),
        "common_status": Output(np.int8),
        "on_shape": Output(float, {"<year>": len(np.unique(sample.years()))}),
    }
    function = functools.partial(_common_shape, Estimation.of(sample))
    shape = map_slices(function, spread_over(sites, sample.inputs()), outputs, name="common_shape")
    return {name: Input(shape[name], list(output.core)) for name, output in outputs.items()}


def _fit_cells(how: Estimation, **region: Array) -> dict[str, Array]:
    cells = site_rows(region)
    rows = how.read(cells)
    rules = rules_in({**cells, **rows.variables})
    years = how.years if how.years is None or rows.steps is None else how.years[rows.steps]
    ordered = sorted_rows(rows.values) if rows.weights is None else None
    if how.design is not None:
        features = features_of(cells["features"], rows, how.shared_covariates)
        fit = fit_trends(
            rows.values, rows.weights, features, how.design, rules, how.min_size, years
        )
        arrays = coefficient_arrays(fit, how.design, cells["sign"], how.law)
    else:
        fit, departure = _fit_plain(how, rows, rules, years, ordered)
        arrays = estimate_arrays(fit, cells["sign"], how.law)
        if how.common_shape:
            arrays["xi_departure"] = np.where(has_parameters(fit.status), departure, np.nan)
    if years is not None:
        arrays["sandwich_years"] = years_with_values(~np.isnan(rows.values), years)
    elif "cluster_effect" in rows.variables:  # A sandwich allows for clusters itself.
        arrays["covariance"] = (
            arrays["covariance"] * rows.variables["cluster_effect"][:, None, None]
        )
    arrays |= how.screening(rows.values, rows.weights, rules.censor, ordered)
    arrays["doubts"] = arrays["doubts"] | cells.get("doubts", 0) | rows.doubts
    # A cell with data and no exceedance has too few of them.
    arrays["status"] = np.where(
        (fit.status == Status.NO_DATA) & rows.observed, Status.TOO_FEW, fit.status
    )
    shape = region["sign"].shape
    return {
        name: each.reshape(shape + each.shape[1:])
        for name, each in {**arrays, **rows.variables}.items()
    }


def _fit_plain(
    how: Estimation, rows: Rows, rules: Rules, years: Any, ordered: Array | None
) -> tuple[Estimates, float]:
    """Without covariates. Also how far the sites' shapes depart from one that is common."""

    def fitted(values: Array, ordered: Array | None = None) -> tuple[Estimates, float]:
        problem = (values, rows.weights, rules, how.by_lmoments, how.min_size, years)
        if how.law.is_normal:
            return fit_normal(values, rules, how.min_size, years), np.nan
        if how.common_shape:
            common = fit_common_shape(*problem)
            return common.fit, common.departure
        return fit_samples(*problem, ordered=ordered), np.nan

    fit, departure = fitted(rows.values, ordered)
    if how.by_lmoments and years is not None:  # They have no scores to make a sandwich of.
        covariance, bias = jackknife(
            lambda values: fitted(values)[0].parameters, rows.values, years
        )
        fit = fit._replace(covariance=covariance)
        # Short records bias the L-skewness, and more sites do not mend that.
        departure = float(np.abs(bias[:, 2]).max())
    return fit, departure


def features_of(features: Array, rows: Rows, shared: bool) -> Array:
    """The covariates of each value, as (cell, covariate, value)."""
    features = features[:1] if shared and rows.steps is None else features
    features = features.reshape(*features.shape[:2], math.prod(features.shape[2:]))
    if rows.steps is None:
        return np.ascontiguousarray(features)
    picked = np.take_along_axis(features, rows.steps[:, None], axis=2)
    return np.where(np.isnan(rows.values)[:, None], np.nan, picked)


def _common_shape(how: Estimation, **region: Array) -> dict[str, Any]:
    cells = site_rows(region)
    rules = rules_in(cells)
    fit, on_shape, _ = fit_common_shape(
        *upper_samples(cells), rules, False, how.min_size, how.years
    )
    fitted = has_parameters(fit.status)
    site = fitted.argmax() if fitted.any() else fit.status.argmax()
    return {
        "common_xi": fit.parameters[site, 2],
        "common_status": fit.status[site],
        "on_shape": on_shape,
    }
