"""The weighted-likelihood GEV fit (Carreau and Girard), with local linear terms."""

import copy
import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, has_usual_name
from xr_extremes.core.checks import listed, one_of, options_in
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.covariates import Covariates, Links, named_covariate, parse_formula, stacked
from xr_extremes.core.labels import Label, dims_last, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.gev.local import LocalModel, Location, design_in_time, fit_targets
from xr_extremes.kernels.gev.pool import Records
from xr_extremes.kernels.neighbors import KERNELS, Neighbors
from xr_extremes.kernels.types import Doubt, Status, has_parameters
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.driver import common_shape_inputs
from xr_extremes.margins.estimates import (
    coefficient_arrays,
    estimate_arrays,
    estimate_outputs,
    site_status,
)
from xr_extremes.margins.kinds import SHAPE_RULES
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.regression import design_of, require_free_shape
from xr_extremes.margins.samples import SCREENED, BlockSample
from xr_extremes.margins.trends import Trend
from xr_extremes.pooling.neighbors import Metric, NeighborSearch, SearchOptions

DEFAULT_NEIGHBORS = 25


class _Window(NamedTuple):
    neighbors: Any
    kernel: str
    degree: int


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
    options = options_in(locals(), FitOptions).checked(pooling=True)
    window = _Window(neighbors, one_of("kernel", kernel, KERNELS), degree)
    if degree not in (0, 1):
        raise ValueError(f"degree={degree!r} must be 0 (local constant) or 1 (local linear).")
    if leave_out and at is not None:
        raise ValueError("leave_out=True hides each site from its own fit, so it takes no at=.")
    fit = each_sample(obj, dim, _fit_variable, options, options_in(locals(), SearchOptions), window)
    return concluded(fit, f"{options.remedy} More neighbors or degree=0 may help too.")


def _fit_variable(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    options: FitOptions,
    where: SearchOptions,
    window: _Window,
) -> xr.Dataset:
    search = NeighborSearch(data, dims, where)
    require_free(search.coords(), *MATRIX)
    sample = BlockSample(data, dims, options, pooled=True)
    sample.for_all_sites(search.sources.sizes)
    terms = _Terms(search, sample, window.degree)
    sources, targets = _inputs(search, sample)
    model = LocalModel(terms.design, window.kernel, options.min_size, sample.years())
    count = search.count(window.neighbors, DEFAULT_NEIGHBORS if where.bandwidth is None else 0)
    outputs = terms.trend.outputs() if terms.trend else estimate_outputs(GEV.parameters)
    outputs["doubts"] = SCREENED["doubts"]
    censor = sample.settings.get("censor", xr.Variable((), 0))
    if where.at is not None and set(censor.dims) & set(search.sources.sizes):
        outputs["censor"] = Output()  # A target takes the highest of its neighbours'.
    estimates = map_neighborhoods(
        functools.partial(_fit_targets, model),
        *search.sides(sources | terms.sources, targets | terms.targets, count),
        search.space(closed=False),
        outputs | {"bandwidth": Output(), "extrapolated": Output(bool, {}, False)},
        name="fit_weighted_gev",
        progress=options.progress,
    )
    if where.at is None:
        estimates = dims_last(estimates, data.dims)
    if "censor" in outputs:
        sample.settings["censor"] = estimates.pop("censor")
    estimates["extrapolated"] = estimates["extrapolated"] | search.outside_network(terms.properties)
    labels = {
        "bandwidth": Label("bandwidth", "1" if search.embedded else "km"),
        "extrapolated": Label("beyond what the sites can tell"),
    }
    return sample.finished(estimates, search.coords(), terms.trend, **labels)


class _Terms:
    """The covariates, sorted into properties of the sites and those that change in time."""

    def __init__(self, search: NeighborSearch, sample: BlockSample, degree: int) -> None:
        data = sample.data
        formula, covariates = parse_formula(sample.options.covariates, sample.options.link, data)
        require_free_shape(formula, sample.options)
        in_time = [name for name in formula.names if _changes_in_time(covariates[name], sample)]
        in_space = formula.without(in_time).names
        at_sources = [
            search.at_sources(named_covariate(covariates[name], data), "covariate")
            for name in in_space
        ]
        at_targets = [
            search.at_targets(*pair, "covariates")
            for pair in zip(in_space, at_sources, strict=True)
        ]
        self.properties = zip(at_sources, at_targets, strict=True)
        self.sources = {"covariates": Input(stacked(at_sources, "<property>"), ["<property>"])}
        self.targets = {"covariates": Input(stacked(at_targets, "<property>"), ["<property>"])}
        plane = ["<east>", "<north>"]
        self.design = design_of(formula, plane + in_space + in_time, plane if degree else ())
        self.trend = None
        if in_time:
            self.trend = Trend(
                formula.without(in_space), covariates, data, sample.dims, sample.options
            )
            self.targets["in_time"] = sample.features(self.trend)
            if set(self.targets["in_time"].variable.dims) & set(search.sources.sizes):
                raise ValueError(
                    f"A covariate in time must be the same at all sites, unlike {listed(in_time)}."
                )


def _changes_in_time(covariate: Any, sample: BlockSample) -> bool:
    if isinstance(covariate, str) and covariate not in sample.data.coords:
        return covariate == "year"
    values = sample.data[covariate] if isinstance(covariate, str) else covariate
    return any(dim in sample.dims or has_usual_name(dim) for dim in values.dims)


def _inputs(
    search: NeighborSearch, sample: BlockSample
) -> tuple[dict[str, Input], dict[str, Input]]:
    """What belongs to the sources, and what to the targets."""
    data = sample.data
    sources = {name: each for name, each in sample.inputs().items() if name not in SHAPE_RULES}
    targets = {name: each for name, each in sample.rules().items() if name != "censor"}
    sources["doubts"] = Input(sample.screened()["doubts"])
    if search.at is None:
        targets["site_status"] = Input(site_status(data.variable, sample.dims, sample.settings))
    if sample.options.common_shape:
        usable = copy.copy(sample)
        if search.usable.ndim:
            usable.data = data.copy(data=data.variable.where(search.usable).data)
        targets |= common_shape_inputs(usable, search.sources.sizes)
    return sources, targets


def _fit_targets(model: LocalModel, near: Neighbors, sources: Table, targets: Table) -> Table:
    records = Records.of(*upper_samples(sources), rules_in(sources).censor)
    rules = rules_in(targets)
    known = targets.get("site_status", np.zeros(len(near.radius), dtype=np.int8))
    common = targets.get("common_status", np.zeros_like(known))
    ruled_out = np.where((known == Status.OK) & ~has_parameters(common), common, known)
    if (xi := targets.get("common_xi")) is not None:
        none = np.full(len(xi), np.nan)
        rules = rules._replace(xi_min=xi, xi_max=xi, prior_a=none, prior_b=none)
    sites, places = (Location(side["position"], side["covariates"]) for side in (sources, targets))
    if (in_time := targets.get("in_time")) is not None:
        in_time = in_time[0].reshape(in_time.shape[1], -1)
    near = near.only(ruled_out == Status.OK)
    fit, leveraged = fit_targets(
        records, sites, places, near, rules, model, targets.get("on_shape"), in_time
    )
    status = np.where(ruled_out == Status.OK, fit.status, ruled_out)
    fit = fit._replace(status=np.where(status == Status.OK, common, status))
    if in_time is None:
        arrays = estimate_arrays(fit, targets["sign"], GEV)
    else:
        design = design_in_time(model.design, 3 + sites.covariates.shape[1])
        arrays = coefficient_arrays(fit, design, targets["sign"], GEV)
    # A neighbour's missing years say nothing against the pool.
    doubts = sources["doubts"] & ~np.int16(Doubt.SPARSE_RECORD)
    arrays["doubts"] = near.reduced(np.bitwise_or, doubts, 0)
    arrays["censor"] = targets["sign"] * near.reduced(np.fmax, rules_in(sources).censor, np.nan)
    return arrays | {
        "bandwidth": np.where(fit.n > 0, near.radius, np.nan),
        "extrapolated": leveraged,
    }
