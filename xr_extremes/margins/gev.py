"""Fitting the GEV at each site."""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.fits import fit_attrs, warn_of_failures
from xr_extremes.core.mapping import Input, Output, map_cells
from xr_extremes.core.observations import each_variable, require_observations, tail_sign
from xr_extremes.core.results import build, require_free, subject_of
from xr_extremes.core.sites import site_dims
from xr_extremes.core.years import blocks_per_year, independent_groups
from xr_extremes.kernels.gev.common import fit_common_shape
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.types import Array, Estimator
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gev_options import Options, check_options, rule_variables, weights_input


def fit_gev(
    obj: Labelled,
    *,
    method: Literal["mle", "gmle", "lmoments"] = "mle",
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
        estimator = Estimator.POOLED if options.common else Estimator[method.upper()]
        facts = {
            "per_year": xr.Variable((), blocks_per_year(data, dims, per_year)),
            "sign": xr.Variable((), np.int8(tail_sign(data, tail))),
            "fitted_by": xr.Variable((), np.int8(estimator)),
        }
        rules = rule_variables(options, censor, data, dims)
        sites = site_dims(data, dims, x, y) if options.common else ()
        found = _fit(data, dims, sites, rules | {"sign": facts["sign"]}, weights, options, progress)
        attrs = fit_attrs("gev", method=method, dims=json.dumps(list(map(str, dims))))
        attrs |= {
            "extremes_pooled": int(options.common),
            "extremes_weighted": int(weights is not None),
        }
        variables = layout.label(found | facts | rules, subject_of(data), data.attrs.get("units"))
        return build(variables, data, layout.MATRIX_COORDS, attrs=attrs)

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, options.remedy)
    return fit


def _fit(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    sites: tuple[Hashable, ...],
    rules: Mapping[str, xr.Variable],
    weights: Any,
    options: Options,
    progress: bool,
) -> dict[str, xr.Variable]:
    together = {dim: data.sizes[dim] for dim in sites}
    inputs = {"values": Input(data.variable, sites + dims)}
    if weights is not None:
        own = weights_input(weights, data, dims)["weights"].variable
        inputs["weights"] = Input(own.set_dims({**own.sizes, **together}), sites + dims)
    for name, rule in rules.items():
        inputs[name] = Input(rule.set_dims({**rule.sizes, **together}), sites)
    outputs = {name: Output(float, together) for name in layout.PARAMETERS} | {
        "covariance": Output(float, together | dict.fromkeys(layout.MATRIX, 3)),
        "log_likelihood": Output(float, together),
        "n": Output(np.int32, together),
        "status": Output(np.int8, together),
    }
    function = functools.partial(_fit_cells, options, None)
    if options.common:
        function = functools.partial(_fit_region, options, independent_groups(data, dims))
    batch = 1 if options.common else None
    found = map_cells(function, inputs, outputs, name="fit_gev", batch=batch, progress=progress)
    order = (*layout.MATRIX, *data.dims)
    return {name: each.transpose(*order, missing_dims="ignore") for name, each in found.items()}


def _fit_cells(options: Options, years: Array | None, **cells: Array) -> list[Array]:
    problem = (*layout.samples_from(cells), layout.rules_from(cells))
    settings = (options.method == "lmoments", options.min_size)
    fit = (
        fit_samples(*problem, *settings)
        if years is None
        else fit_common_shape(*problem, *settings, years)
    )
    mu, sigma, xi = fit.parameters.T
    covariance = layout.mirrored(fit.covariance, cells["sign"])
    return [mu * cells["sign"], sigma, xi, covariance, fit.log_likelihood, fit.n, fit.status]


def _fit_region(options: Options, years: Array, **region: Array) -> list[Array]:
    shape = region["sign"].shape
    cells = {name: part.reshape(-1, *part.shape[len(shape) :]) for name, part in region.items()}
    return [part.reshape(shape + part.shape[1:]) for part in _fit_cells(options, years, **cells)]
