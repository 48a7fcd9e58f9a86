"""The weighted-likelihood GEV fit (Carreau and Girard), with local linear terms."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import one_of
from xr_extremes.core.covariates import Covariates, Links, parse_formula, stacked
from xr_extremes.core.fits import warn_of_failures
from xr_extremes.core.frames import Targets
from xr_extremes.core.mapping import Input, Output
from xr_extremes.core.neighborhoods.blocks import Table
from xr_extremes.core.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.results import described, require_free
from xr_extremes.core.years import independent_groups
from xr_extremes.kernels.gev.local import LocalModel, Location, fit_targets
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.neighbors import KERNELS, Neighbors
from xr_extremes.kernels.types import Array, Estimator, Status, has_parameters
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gev import common_shape, finished_fit, fit_facts
from xr_extremes.margins.gev_options import check_options, rule_variables, weights_input
from xr_extremes.margins.regression import design_of, require_free_shape
from xr_extremes.pooling.neighbors import Metric, Search

DEFAULT_NEIGHBORS = 25


def fit_weighted_gev(
    obj: Labelled,
    at: Targets | None = None,
    *,
    neighbors: float | Labelled | None = None,
    bandwidth: float | None = None,
    kernel: Literal["biweight", "epanechnikov", "tricube", "uniform"] = "biweight",
    degree: int = 1,
    covariates: Covariates = None,
    link: Links = None,
    metric: Metric = None,
    leave_out: bool = False,
    mask: xr.DataArray | None = None,
    max_distance: float | None = None,
    method: Literal["mle", "gmle"] = "mle",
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
    """Fit a GEV at each target from the sites around it.

    It maximises the sum over sites s and years t of K(d_s / h) log g(y_st) (Carreau and Girard,
    2011). The options not listed here are those of `fit_gev`.

    Parameters
    ----------
    at
        The targets: any xarray object, or a dict, with coordinates and the covariates. By default
        they are the data's own sites, less those with no data.
    neighbors
        h is the distance to the site after this many; 25 if there is no `bandwidth` either. A
        DataArray gives each target its own count, and a float up to 1 is a share of the sites.
    bandwidth
        h in km. With `neighbors` too, h is the larger of the two.
    kernel
        K.
    degree
        1 makes location and log-scale linear in position within the window; 0 keeps them constant.
    covariates
        Properties of the sites in which location and log-scale are linear too: coordinate names or
        DataArrays, or a dict of them by parameter.
    link
        ``{"mu": "log"}`` or ``{"sigma": "identity"}`` changes the scale on which it is linear.
    metric
        ``{"alt": 0.05}`` adds a coordinate to the distance at that many km a unit. An embedding
        from `embed` replaces geography.
    leave_out
        Hide each site from its own fit.
    mask
        True at the sites to use, in memory. The others are not counted as neighbours.
    max_distance
        The most that h may be.

    Returns
    -------
    Dataset
        A GEV fit with a sandwich covariance over years; ``bandwidth``; and ``extrapolated``, true
        where a target's position or covariates are outside the range of all sites.
    """
    require_observations(obj)
    one_of("method", method, ("mle", "gmle"))
    options = check_options(method, xi, xi_bounds, prior, min_size)
    one_of("kernel", kernel, KERNELS)
    if degree not in (0, 1):
        raise ValueError(f"degree={degree!r} must be 0 (local constant) or 1 (local linear).")
    if leave_out and at is not None:
        raise ValueError("leave_out=True hides each site from its own fit, so it takes no at=.")
    dims = sample_dims(obj, dim)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        search = Search(data, dims, at, metric, mask, x, y, leave_out=leave_out)
        require_free(search.labels(), *layout.MATRIX)
        facts = fit_facts(data, dims, per_year, tail, Estimator.POOLED)
        formula, given = parse_formula(covariates, link, data)
        require_free_shape(formula, options)
        of_sites = [search.of_sites(given[name], "covariate") for name in formula.names]
        of_targets = [
            search.at_targets(*pair, "covariates")
            for pair in zip(formula.names, of_sites, strict=True)
        ]
        rules = rule_variables(options, censor, data, dims)
        shape_rules = {name: rule for name, rule in rules.items() if name != "censor"}

        sources = {"values": Input(data.variable, dims), "sign": Input(facts["sign"])}
        sources |= weights_input(weights, data, dims) | {
            k: Input(rules[k]) for k in {"censor"} & set(rules)
        }
        targets = {
            name: Input(rule) for name, rule in (shape_rules | {"sign": facts["sign"]}).items()
        }
        if options.common:
            usable = (
                data.copy(data=data.variable.where(search.usable).data)
                if search.usable.ndim
                else data
            )
            targets |= common_shape(
                usable,
                dims,
                tuple(search.sources.sizes),
                rules | {"sign": facts["sign"]},
                weights,
                options,
            )
        if at is None:
            targets["own_status"] = Input(_own_status(data.variable, dims))
        sources["covariates"] = Input(stacked(of_sites, "<covariate>"), ["<covariate>"])
        targets["covariates"] = Input(stacked(of_targets, "<covariate>"), ["<covariate>"])

        design = design_of(
            formula, ["<east>", "<north>", *formula.names], ["<east>", "<north>"][: 2 * degree]
        )
        model = LocalModel(design, kernel, options.min_size, independent_groups(data, dims))
        count = search.count(neighbors, DEFAULT_NEIGHBORS if bandwidth is None else None)
        found = map_neighborhoods(
            functools.partial(_fit_targets, model),
            *search.sides(sources, targets, count),
            search.space(closed=False, bandwidth=bandwidth, max_distance=max_distance),
            layout.outputs() | {"bandwidth": Output()},
            name="fit_weighted_gev",
            progress=progress,
        )
        outside = search.outside_network(list(zip(of_sites, of_targets, strict=True)))
        extras = {
            "bandwidth": described(
                found.pop("bandwidth"), "bandwidth", "1" if search.embedded else "km"
            ),
            "extrapolated": described(
                _spread(outside, search), "outside the range of the sites", "1"
            ),
        }
        if at is not None and set(rules.get("censor", xr.Variable((), 0)).dims) & set(
            search.sources.sizes
        ):
            rules = shape_rules
        if at is None:
            found = {
                k: v.transpose(*layout.MATRIX, *data.dims, missing_dims="ignore")
                for k, v in found.items()
            }
            extras = {k: v.transpose(*data.dims, missing_dims="ignore") for k, v in extras.items()}
        return finished_fit(
            found | facts | rules, data, dims, method, True, weights, search.labels(), extras
        )

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, f"{options.remedy} More neighbors or degree=0 may help too.")
    return fit


def _own_status(data: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
    """What a site's own values rule out."""
    empty, infinite = data.isnull().all(dims), (abs(data) == np.inf).any(dims)
    return (empty * Status.NO_DATA.value + infinite * Status.DEGENERATE.value).astype(np.int8)


def _spread(flags: xr.Variable, search: Search) -> xr.Variable:
    spread = flags.set_dims(search.targets.sizes)
    return spread.copy(deep=spread.chunks is None)


def _fit_targets(model: LocalModel, near: Neighbors, sources: Table, targets: Table) -> list[Array]:
    records = Records.of(*layout.samples_from(sources), layout.rules_from(sources).censor)
    rules, common = layout.rules_from(targets), targets.get("common_xi")
    ruled_out: Any = targets.get("own_status", np.zeros(len(near.radius), dtype=np.int8))
    if common is not None:
        failed = ~has_parameters(targets["common_status"])
        ruled_out = np.where((ruled_out == 0) & failed, targets["common_status"], ruled_out)
        none = np.full(len(common), np.nan)
        rules = rules._replace(xi_min=common, xi_max=common, prior_a=none, prior_b=none)
    sites, places = (Location(side["position"], side["covariates"]) for side in (sources, targets))
    fit = fit_targets(
        records, sites, places, near.only(ruled_out == 0), rules, model, targets.get("on_shape")
    )
    status = np.where(ruled_out == 0, fit.status, ruled_out)
    if common is not None:
        status = np.where(status == Status.OK, targets["common_status"], status)
    radius = np.where(fit.n > 0, near.radius, np.nan)
    return [*layout.arrays_from(fit._replace(status=status), targets["sign"]), radius]
