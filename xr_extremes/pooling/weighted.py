"""The weighted-likelihood GEV fit (Carreau and Girard), with local linear terms."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, has_usual_name, sample_dims
from xr_extremes.core.checks import listed, one_of
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.covariates import (
    Covariates,
    Formula,
    Links,
    named_covariate,
    parse_formula,
    stacked,
)
from xr_extremes.core.labels import described, require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.years import independent_groups
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.gev.local import LocalModel, Location, design_in_time, fit_targets
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.neighbors import KERNELS, Neighbors
from xr_extremes.kernels.types import Array, Estimator, Status, has_parameters
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gev import common_shape, finished_fit, fit_facts
from xr_extremes.margins.options import (
    Options,
    check_options,
    require_likelihood,
    rule_variables,
    weights_input,
)
from xr_extremes.margins.regression import design_of, own_status, require_free_shape
from xr_extremes.margins.trends import Trend, coefficient_arrays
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
        DataArrays, or a dict of them by parameter. One in time, the same at all sites, gives a
        trend that is constant within the window, and ``coefficients`` as from `fit_gev`.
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
        where a target's position or covariates are outside the range of all sites, or so far from
        its neighbours' that their errors are more than doubled.
    """
    require_observations(obj)
    require_likelihood(method)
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
        terms = _Terms(search, dims, *parse_formula(covariates, link, data), options, degree)
        rules = rule_variables(options, censor, data, dims)
        sources, targets = _inputs(search, dims, rules | {"sign": facts["sign"]}, weights, options)
        model = LocalModel(terms.design, kernel, options.min_size, independent_groups(data, dims))
        count = search.count(neighbors, DEFAULT_NEIGHBORS if bandwidth is None else None)
        outputs = terms.trend.outputs() if terms.trend else layout.outputs()
        found = map_neighborhoods(
            functools.partial(_fit_targets, model),
            *search.sides(sources | terms.sources, targets | terms.targets, count),
            search.space(closed=False, bandwidth=bandwidth, max_distance=max_distance),
            outputs | {"bandwidth": Output(), "leveraged": Output(bool, {}, False)},
            name="fit_weighted_gev",
            progress=progress,
        )
        if at is None:
            found = {
                k: v.transpose(..., *data.dims, missing_dims="ignore") for k, v in found.items()
            }
        elif "censor" in rules and set(rules["censor"].dims) & set(search.sources.sizes):
            del rules["censor"]
        outside = found.pop("leveraged") | search.outside_network(terms.of_sites_and_targets)
        extras = {
            "bandwidth": described(
                found.pop("bandwidth"), "bandwidth", "1" if search.embedded else "km"
            ),
            "extrapolated": described(outside, "beyond what the sites can tell", "1"),
        }
        labels, formula = search.labels(), None
        if terms.trend:
            found = terms.trend.parameters(found, facts["sign"]) | found
            labels, formula = terms.trend.labels(labels), terms.trend.formula
        return finished_fit(
            found | facts | rules, data, dims, method, True, weights, labels, extras, formula
        )

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, f"{options.remedy} More neighbors or degree=0 may help too.")
    return fit


class _Terms:
    """The covariates, sorted into properties of the sites and those that change in time."""

    def __init__(
        self,
        search: Search,
        dims: tuple[Hashable, ...],
        formula: Formula,
        given: dict[str, Any],
        options: Options,
        degree: int,
    ) -> None:
        require_free_shape(formula, options)
        data = search.data
        in_time = [name for name in formula.names if _changes_in_time(given[name], data, dims)]
        in_space = [name for name in formula.names if name not in in_time]
        of_sites = [
            search.of_sites(named_covariate(given[name], data), "covariate") for name in in_space
        ]
        of_targets = [
            search.at_targets(name, own, "covariates")
            for name, own in zip(in_space, of_sites, strict=True)
        ]
        self.of_sites_and_targets = list(zip(of_sites, of_targets, strict=True))
        self.sources = {"covariates": Input(stacked(of_sites, "<property>"), ["<property>"])}
        self.targets = {"covariates": Input(stacked(of_targets, "<property>"), ["<property>"])}
        plane = ["<east>", "<north>"]
        self.design = design_of(formula, plane + in_space + in_time, plane[: 2 * degree])
        self.trend = None
        if in_time:
            own = {
                name: [term for term in terms if term in in_time]
                for name, terms in formula.terms.items()
            }
            self.trend = Trend(formula._replace(terms=own), given, data, dims, options)
            self.targets["in_time"] = self.trend.features(dims)
            if set(self.targets["in_time"].variable.dims) & set(search.sources.sizes):
                raise ValueError(
                    f"A covariate in time must be the same at all sites, unlike {listed(in_time)}."
                )


def _changes_in_time(covariate: Any, data: xr.DataArray, dims: tuple[Hashable, ...]) -> bool:
    if isinstance(covariate, str) and covariate not in data.coords:
        return covariate == "year"
    own = (data[covariate] if isinstance(covariate, str) else covariate).dims
    return any(dim in dims or has_usual_name(dim) for dim in own)


def _inputs(
    search: Search,
    dims: tuple[Hashable, ...],
    rules: dict[str, xr.Variable],
    weights: Any,
    options: Options,
) -> tuple[dict[str, Input], dict[str, Input]]:
    """What belongs to the sources, and what to the targets."""
    data = search.data
    sources = {"values": Input(data.variable, dims)} | weights_input(weights, data, dims)
    sources |= {name: Input(rule) for name, rule in rules.items() if name in ("sign", "censor")}
    targets = {name: Input(rule) for name, rule in rules.items() if name != "censor"}
    if search.at is None:
        targets["own_status"] = Input(own_status(data.variable, dims, rules))
    if options.common:
        usable = (
            data.copy(data=data.variable.where(search.usable).data) if search.usable.ndim else data
        )
        targets |= common_shape(usable, dims, tuple(search.sources.sizes), rules, weights, options)
    return sources, targets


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
    in_time = (
        targets["in_time"][0].reshape(targets["in_time"].shape[1], -1)
        if "in_time" in targets
        else None
    )
    near = near.only(ruled_out == 0)
    fit, leveraged = fit_targets(
        records, sites, places, near, rules, model, targets.get("on_shape"), in_time
    )
    status = np.where(ruled_out == 0, fit.status, ruled_out)
    if common is not None:
        status = np.where(status == Status.OK, targets["common_status"], status)
    fit, sign = fit._replace(status=status), targets["sign"]
    if in_time is None:
        found = layout.arrays_from(fit, sign)
    else:
        found = coefficient_arrays(
            fit, design_in_time(model.design, 3 + sites.covariates.shape[1]), sign
        )
    return [*found, np.where(fit.n > 0, near.radius, np.nan), leveraged]
