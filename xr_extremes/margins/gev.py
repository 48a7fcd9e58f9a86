"""Fitting the GEV at each site."""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariates, Formula, Links, parse_formula
from xr_extremes.core.labels import build, require_free, subject_of
from xr_extremes.core.observations import each_variable, require_observations, tail_sign
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.time.years import blocks_per_year, independent_groups, pooled_sites
from xr_extremes.fits.reading import fit_attrs, warn_of_failures
from xr_extremes.kernels.gev.common import fit_common_shape
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.types import Array, Estimator, has_parameters
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.options import Options, check_options, rule_variables, weights_input
from xr_extremes.margins.regression import FORMULA_ATTR, SITES_ATTR
from xr_extremes.margins.trends import Trend, fit_rows


def fit_gev(
    obj: Labelled,
    *,
    method: Literal["mle", "gmle", "lmoments"] = "mle",
    covariates: Covariates = None,
    link: Links = None,
    xi: float | Literal["common"] | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    censor: float | Labelled | None = None,
    weights: Labelled | Sequence[float] | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit G(y) = exp(-(1 + xi (y - mu)/sigma)^(-1/xi)) to the block extremes of each cell.

    Parameters
    ----------
    method
        Maximum likelihood; the same with a Beta prior on the shape; or L-moments, which give no
        covariance.
    covariates
        What location and log-scale are linear in: coordinate names (``"year"`` needs none) or
        DataArrays along time, the same for all cells or not. A dict gives them by parameter:
        ``{"mu": ["gmst"]}``. The fit then has ``coefficients``, which label its ``covariance`` too,
        and its parameters run along time.
    link
        ``{"mu": "log"}`` or ``{"sigma": "identity"}`` changes the scale on which it is linear.
    xi
        None leaves the shape free, a number fixes it (0 is Gumbel), and ``"common"`` fits one value
        for all sites. A positive shape is a heavy tail.
    xi_bounds
        Lower and upper limits on the shape; None is no limit.
    prior
        For ``"gmle"``, the (a, b) of the Beta density of xi + 0.5. The default (9, 6) has a mean
        shape of 0.1 and suits rain; (6, 9) suits temperature.
    censor
        Values at or below this count only as being so, as dry years should. A number or a map.
    weights
        How many observations each value counts as. Their scale therefore scales the covariance.
    tail
        ``"lower"`` for minima. ``mu``, `censor` and levels stay in the data's sign.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        Cells with fewer values get the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    x, y
        The sites' coordinates for ``xi="common"``, if they cannot be told.
    progress
        Show a bar while data in memory are fitted.

    Returns
    -------
    Dataset
        ``mu``, ``sigma``, ``xi``, ``covariance``, ``log_likelihood``, ``n`` and ``status``, and the
        settings that later steps need. For a Dataset the names are ``pr_mu`` and so on.
    """
    require_observations(obj)
    options = check_options(method, xi, xi_bounds, prior, min_size, censor=censor, weights=weights)
    dims = sample_dims(obj, dim)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *layout.MATRIX)
        pooled = options.common or bool(pooled_sites(data, dims))
        facts = fit_facts(
            data, dims, per_year, tail, Estimator.POOLED if pooled else Estimator[method.upper()]
        )
        rules = rule_variables(options, censor, data, dims)
        sites = site_dims(data, dims, x, y) if options.common else ()
        inputs = region_inputs(data, dims, sites, rules | {"sign": facts["sign"]}, weights)
        years = independent_groups(data, dims) if pooled else None
        formula, given = parse_formula(covariates, link, data)
        if formula.names:
            trend = Trend(formula, given, data, dims, options)
            function = functools.partial(
                _fit_trends, trend.design, options.min_size, years, trend.is_shared
            )
            inputs["features"] = trend.features(dims)
            found = map_cells(function, inputs, trend.outputs(), name="fit_gev", progress=progress)
            found = trend.parameters(found, facts["sign"]) | found
            return finished_fit(
                found | facts | rules,
                data,
                dims,
                method,
                pooled,
                weights,
                trend.labels(data),
                formula=formula,
            )
        found = map_cells(
            functools.partial(_fit_region if options.common else _fit_cells, options, years),
            inputs,
            layout.outputs({dim: data.sizes[dim] for dim in sites}),
            name="fit_gev",
            batch=1 if options.common else None,
            progress=progress,
        )
        found = {
            k: v.transpose(*layout.MATRIX, *data.dims, missing_dims="ignore")
            for k, v in found.items()
        }
        return finished_fit(found | facts | rules, data, dims, method, pooled, weights, data)

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, options.remedy)
    return fit


def fit_facts(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    per_year: float | None,
    tail: str | None,
    estimator: Estimator,
) -> dict[str, xr.Variable]:
    return {
        "per_year": xr.Variable((), blocks_per_year(data, dims, per_year)),
        "sign": xr.Variable((), np.int8(tail_sign(data, tail))),
        "fitted_by": xr.Variable((), np.int8(estimator)),
    }


def finished_fit(
    found: Mapping[str, xr.Variable],
    data: xr.DataArray,
    dims: Sequence[Hashable],
    method: str,
    pooled: bool,
    weights: Any,
    labels: Labelled,
    extras: Mapping[str, xr.Variable] | None = None,
    formula: Formula | None = None,
    sites: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """A fit with the coordinates of `labels`. The `extras` are labelled already."""
    attrs = fit_attrs(
        "gpd" if "threshold" in found else "gev",
        method=method,
        dims=json.dumps(list(map(str, dims))),
        pooled=int(pooled),
        weighted=int(weights is not None),
    )
    coords: dict[str, Any] = layout.matrix_coords(layout.estimated_names(found))
    if formula is not None:
        attrs |= {FORMULA_ATTR: formula.to_json(), SITES_ATTR: json.dumps(sites or {})}
        coords = {
            dim: (dim, formula.all_labels, {"long_name": "coefficient"})
            for dim in ("parameter", *layout.MATRIX)
        }
    variables = layout.label(found, subject_of(data), data.attrs.get("units")) | dict(extras or {})
    return build(variables, labels, coords, attrs=attrs)


def region_inputs(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    sites: tuple[Hashable, ...],
    rules: Mapping[str, xr.Variable],
    weights: Any,
) -> dict[str, Input]:
    """For a kernel that takes all of `sites` at once, or with none, a cell at a time."""
    together = {dim: data.sizes[dim] for dim in sites}
    inputs = {"values": Input(data.variable, dims)} | weights_input(weights, data, dims)
    inputs |= {name: Input(rule) for name, rule in rules.items()}
    return {
        name: Input(variable.set_dims({**variable.sizes, **together}), (*sites, *core))
        for name, (variable, core) in inputs.items()
    }


def common_shape(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    sites: tuple[Hashable, ...],
    rules: Mapping[str, xr.Variable],
    weights: Any,
    options: Options,
) -> dict[str, Input]:
    """The shape that `fit_gev` finds for all sites, its status, and each year's pull on it."""
    years = independent_groups(data, dims)
    outputs = {
        "common_xi": Output(),
        "common_status": Output(np.int8),
        "on_shape": Output(float, {"<year>": len(np.unique(years))}),
    }
    function = functools.partial(_shape_of_region, options, years)
    found = map_cells(
        function,
        region_inputs(data, dims, sites, rules, weights),
        outputs,
        name="common_shape",
        batch=1,
    )
    return {name: Input(found[name], list(output.core)) for name, output in outputs.items()}


def _arguments(options: Options, years: Any, cells: Mapping[str, Array]) -> tuple[Any, ...]:
    by_lmoments = options.method == "lmoments"
    return (
        *layout.samples_from(cells),
        layout.rules_from(cells),
        by_lmoments,
        options.min_size,
        years,
    )


def _fit_cells(options: Options, years: Array | None, **cells: Array) -> list[Array]:
    return layout.arrays_from(fit_samples(*_arguments(options, years, cells)), cells["sign"])


def _fit_trends(
    design: Design,
    min_size: int,
    years: Array | None,
    shared: bool,
    features: Array,
    **cells: Array,
) -> list[Array]:
    features = features[:1] if shared else features
    features = np.ascontiguousarray(features.reshape(*features.shape[:2], -1))
    return fit_rows(design, min_size, years, *layout.samples_from(cells), features, cells)


def _fit_region(options: Options, years: Array | None, **region: Array) -> list[Array]:
    cells = layout.sites_of(region)
    found = layout.arrays_from(
        fit_common_shape(*_arguments(options, years, cells))[0], cells["sign"]
    )
    return [part.reshape(region["sign"].shape + part.shape[1:]) for part in found]


def _shape_of_region(options: Options, years: Array, **region: Array) -> list[Array]:
    fit, on_shape = fit_common_shape(*_arguments(options, years, layout.sites_of(region)))
    fitted = np.flatnonzero(has_parameters(fit.status))
    site = fitted[:1] if fitted.size else [fit.status.argmax()]
    return [fit.parameters[site, 2], fit.status[site], on_shape[None]]
