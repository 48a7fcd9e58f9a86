"""The weighted-likelihood GEV fit (Carreau and Girard), with local linear terms."""

import copy
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, has_usual_name
from xr_extremes.core.checks import listed, one_of, options_in
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.covariates import Covariates, Links, named_covariate, parse_formula, stacked
from xr_extremes.core.labels import Label, Variables, dims_last, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.gev.local import LocalModel
from xr_extremes.kernels.neighbors import KERNELS
from xr_extremes.laws.gev import GEV
from xr_extremes.margins.driver import common_shape_inputs
from xr_extremes.margins.estimates import (
    estimate_outputs,
    site_status,
)
from xr_extremes.margins.kinds import DEPARTURES, SHAPE_RULES
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.regression import design_of, require_free_shape
from xr_extremes.margins.samples import SCREENED, BlockSample
from xr_extremes.margins.trends import Trend
from xr_extremes.pooling.departures import (
    EVIDENCE,
    count_at_sites,
    departure_variables,
    variance_around,
    wider,
)
from xr_extremes.pooling.neighbors import Metric, NeighborSearch, SearchOptions
from xr_extremes.pooling.weighted_task import fit_neighborhoods

DEFAULT_NEIGHBORS = 25


class _Window(NamedTuple):
    neighbors: Any
    kernel: str
    degree: int
    blend: bool


def fit_weighted_gev(
    obj: Labelled,
    at: Targets | None = None,
    *,
    neighbors: float | Labelled | None = None,
    bandwidth: float | None = None,
    kernel: Literal["biweight", "epanechnikov", "tricube", "uniform"] = "biweight",
    degree: int = 1,
    blend: bool = False,
    covariates: Covariates = None,
    link: Links = None,
    change: Literal["shift", "scale"] | None = None,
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
    """Fit a GEV at any place from the maxima of the sites around it.

    Use it to steady the estimates of short records, or to map return levels between gauges. At each
    target it maximises the sum over sites s and years t of ``K(d_s / h) log g(y_st)``. Here g is
    the GEV density, d_s the distance to the site, K a kernel and h the window's radius.

    Parameters
    ----------
    obj
        Block maxima or minima at stations or on a grid.
    at
        The targets: any xarray object, or a dict, with coordinates and the covariates. By default
        they are the data's own sites, less those with no data.
    neighbors
        How many sites a window holds: h is the distance to the next one. It is 25 if there is no
        `bandwidth` either. A DataArray gives each target its own count, and a float up to 1 is a
        share of the sites.
    bandwidth
        The radius h, in km. With `neighbors` too, h is the larger of the two.
    kernel
        How a site's weight falls with distance: ``"biweight"``, ``"epanechnikov"``, ``"tricube"``
        or ``"uniform"``.
    degree
        1 makes location and log-scale linear in position within the window; 0 keeps them constant.
    blend
        Move location and scale toward a gauge's own, by as much as its record shows that they
        differ from its neighbours', and carry that to the targets around it. This is the best
        estimate at a gauge.
    covariates
        Properties of the sites in which location and log-scale are linear too, such as ``["alt"]``:
        coordinate names or DataArrays, or a dict of them by parameter. One in time, the same at all
        sites, gives a trend that is constant within the window, and ``coefficients`` as from
        :func:`fit_gev`.
    link
        The scale on which a parameter is linear, such as ``{"mu": "log"}`` or
        ``{"sigma": "identity"}``.
    change
        How the covariates in time act, as in :func:`fit_gev`. It does not affect properties of the
        sites.
    metric
        What counts as near. ``{"alt": 0.05}`` adds a coordinate to the distance at that many km a
        unit. An embedding from :func:`embed` replaces geography.
    leave_out
        Hide each site from its own fit, to see how well its neighbours predict it. Not with `at`.
    mask
        True at the sites to use, in memory. The others are not counted as neighbours.
    max_distance
        The most that h may be, in km.
    method
        ``"mle"`` for maximum likelihood, or ``"gmle"`` to add a Beta prior on the shape.
    xi, xi_bounds, prior, censor, weights, tail, per_year
        As in :func:`fit_gev`.
    min_size
        The fewest values in a window, from all its sites together.
    dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        A GEV fit at the targets, whose ``covariance`` is a sandwich over years and so allows for
        shared storms. ``mu_departure``, ``sigma_departure`` and ``departure_correlation`` say how
        far a place may depart from the fit, and ``bandwidth`` is h. ``extrapolated`` is true where
        a target's position or covariates are outside the range of all sites, or so far from its
        neighbours' that their errors are more than doubled. The latter are in doubt too.

    See Also
    --------
    cross_validate : Choose `neighbors` or `bandwidth`.
    fit_spatial_gev : One model of smooth surfaces for all sites.
    fit_regional : Pool sites by the index-flood method.

    References
    ----------
    Davison, A. C. and Ramesh, N. I. (2000). Local likelihood smoothing of sample extremes. Journal
    of the Royal Statistical Society B, 62, 191-208.

    Carreau, J. and Girard, S. (2011). Spatial extreme quantile estimation using a weighted
    log-likelihood approach. Journal de la Société Française de Statistique, 152, 66-82.

    Examples
    --------
    The 100-year level at a place with no gauge, where that of this synthetic rain is 122 mm:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", years=30).extremes.block_maxima()
    >>> place = {"lon": [9.0], "lat": [45.0], "alt": [300.0]}
    >>> fit = maxima.extremes.fit_weighted_gev(place, neighbors=20, covariates=["alt"])
    >>> round(fit.extremes.return_level(100).item())
    125
    """
    options = options_in(locals(), FitOptions).checked(pooling=True)
    window = _Window(neighbors, one_of("kernel", kernel, KERNELS), degree, bool(blend))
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
    count = search.count(window.neighbors, DEFAULT_NEIGHBORS if where.bandwidth is None else 0)
    fitter = _Fitter(search, sample, window)
    one_pass = where.at is None and not search.embedded
    if one_pass:
        at_sites = fitter.run(search, terms, count, evidence=True)
    else:
        sites = search.of_sites_around(wider(count))
        usual = count_at_sites(count)
        at_sites = fitter.run(sites, _Terms(sites, sample, window.degree), usual, evidence=True)
    variance = variance_around(search.unbounded(), at_sites, count)
    if window.blend:
        estimates = fitter.run(search, terms, count, blended=variance)
    else:
        estimates = at_sites if one_pass else fitter.run(search, terms, count)
        estimates |= departure_variables(variance, estimates)
    estimates = {name: each for name, each in estimates.items() if name not in EVIDENCE}
    if where.at is None:
        estimates = dims_last(estimates, data.dims)
    if "censor" in estimates:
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
        formula = formula.under(sample.options.change, in_time)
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
        features = plane + in_space + in_time
        lower = sample.options.tail == "lower"
        self.design = design_of(formula, features, plane if degree else (), lower)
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


class _Fitter:
    """One variable's local fits, at its own sites or at other targets."""

    def __init__(self, search: NeighborSearch, sample: BlockSample, window: _Window) -> None:
        self.sample = sample
        self.kernel = window.kernel
        self.records = {k: each for k, each in sample.inputs().items() if k not in SHAPE_RULES}
        self.doubts = {"doubts": Input(sample.screened()["doubts"])}
        self.rules = {name: each for name, each in sample.rules().items() if name != "censor"}
        if sample.options.common_shape:
            usable = copy.copy(sample)
            if search.usable.ndim:
                usable.data = sample.data.copy(data=sample.data.variable.where(search.usable).data)
            self.rules |= common_shape_inputs(usable, search.sources.sizes)

    def run(
        self,
        search: NeighborSearch,
        terms: _Terms,
        count: xr.Variable,
        *,
        evidence: bool = False,
        blended: Mapping[str, Input] | None = None,
    ) -> Variables:
        """With `evidence` the targets are the sites, and each is set against its fit."""
        sample = self.sample
        targets = self.rules | terms.targets | dict(blended or {})
        outputs = terms.trend.outputs() if terms.trend else estimate_outputs(GEV.parameters)
        outputs |= {"doubts": SCREENED["doubts"], "share": EVIDENCE["share"]}
        outputs["sandwich_years"] = Output(np.int32, {}, 0)
        outputs |= dict.fromkeys((*DEPARTURES, "xi_departure") if blended else (), Output())
        if evidence:
            targets |= self.records
            outputs |= EVIDENCE
        censor = sample.settings.get("censor", xr.Variable((), 0))
        if search.at is None:
            status = site_status(sample.data.variable, sample.dims, sample.settings)
            targets["site_status"] = Input(status)
        elif set(censor.dims) & set(search.sources.sizes):
            outputs["censor"] = Output()  # A target takes the highest of its neighbours'.
        model = LocalModel(terms.design, self.kernel, sample.options.min_size, sample.years())
        return map_neighborhoods(
            functools.partial(fit_neighborhoods, model),
            *search.sides(self.records | self.doubts | terms.sources, targets, count),
            search.space(closed=False),
            outputs | {"bandwidth": Output(), "extrapolated": Output(bool, {}, False)},
            name="fit_weighted_gev",
            progress=sample.options.progress,
        )
