"""Nearest-neighbour tail indices (Gardes and Girard)."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import candidates, number, one_of, options_in
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import Labels, Quantity, build, described, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.fits.doubts import DOUBTS, concluded
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import COMMON_LABELS, RESAMPLE, Ability, Kind, Refusals, Summary
from xr_extremes.fits.settings import fit_attrs
from xr_extremes.kernels import tail
from xr_extremes.laws.law import LAWS, Law
from xr_extremes.laws.weissman import Weissman
from xr_extremes.pooling.neighbors import Metric, SearchOptions
from xr_extremes.pooling.tail_pools import TailPools

TailEstimator: TypeAlias = Literal["hill", "zipf", "pi", "optimal"] | tuple[float, float]
COMPARED = ("hill", "zipf", "pi")


class TailIndexFit(Kind):
    makers: ClassVar = {"tail_index": "tail_index"}
    offers = Ability.LEVELS | Ability.COVARIANCE | Ability.CALIBRATION | Ability.SUMMARY
    options = ("doubts", "sign", *LAWS["tail_index"].optional_error_variables)
    labels: ClassVar[Labels] = {**COMMON_LABELS, "doubts": DOUBTS, "sign": Law.labels["sign"]}

    def refusals(self) -> Refusals:
        reason = f"a tail index has no likelihood. Leave method= out, or {RESAMPLE}"
        reasons = {Ability.LIKELIHOOD | Ability.REFIT: reason}
        if not self.settings.recorded("timed", 1):
            reasons[Ability.LEVELS] = (
                "This fit does not know how many observations make a year, because its data had no "
                "dates, or those of events alone. Fit again with per_year=."
            )
        return reasons

    def error_inputs(self, fit: Fit) -> dict[str, Input]:
        return fit.inputs(*Weissman.error_variables, optional=Weissman.optional_error_variables)

    def estimates(self, fit: Fit) -> Summary:
        return {"tail_index": (fit["tail_index"].variable, fit["standard_error"].variable)}


def tail_index(
    obj: Labelled,
    at: Targets | None = None,
    *,
    k: float,
    neighbors: float | Labelled = 1,
    estimator: TailEstimator = "hill",
    bias: float | None = None,
    metric: Metric = None,
    mask: xr.DataArray | None = None,
    max_distance: float | None = None,
    season: SeasonsLike = None,
    per_year: float | None = None,
    resolution: float | Labelled | None = None,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """Estimate how heavy an upper tail is, from the largest values of nearby sites.

    The tail index is the shape xi of a heavy tail. With the m pooled values in falling order Z_i,
    it is the mean of ``i log(Z_i / Z_(i+1))`` over i <= k, weighted by
    ``p(s) = s^(1/lam - 1) (-log s)^(a - 1)`` at s = i/k. :func:`return_level` then gives Weissman's
    levels.

    Parameters
    ----------
    obj
        Values with a true zero, such as rain or flow. They may be raw series.
    at
        The targets: any xarray object, or a dict, with coordinates. By default they are the data's
        own sites.
    k
        How many of the largest values to use. A float is a share of m.
    neighbors
        How many sites to pool, with any that are just as near. A float is a share of the sites.
    estimator
        ``"hill"`` has the least variance and ``"zipf"`` a third of its squared bias; ``"pi"``
        minimises their product; ``"optimal"`` has the least variance at `bias`; or give (a, lam).
    bias
        For ``"optimal"``, the mean squared bias relative to Hill's. The default is Zipf's, 1/3.
    metric, mask, max_distance
        As in :func:`fit_weighted_gev`.
    season
        Use only this part of the year, as in :func:`block_maxima`.
    per_year
        Observations a year. By default they follow from where each site has values.
    resolution
        The step that the values were rounded to, as in :func:`fit_gpd`. On coarsely rounded values,
        ``anchor`` is midway between two steps, and ``k`` falls to the number of values over it.
    dim
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        ``tail_index``; ``anchor``, which is Z_k; ``k``, ``m`` and ``status``: ``too_few`` unless 2
        <= k < m, and ``degenerate`` unless Z_(k+1) is positive.

        The index's ``standard_error``, the relative ``anchor_error`` and their
        ``error_correlation`` are a sandwich over years with ``error_dof`` degrees of freedom, so
        sites may share storms and days may cluster. ``pooling_error``, with ``pooling_dof``, is how
        far the target's own scale may lie from the pool's. :func:`return_level_interval` includes
        all of them.

    See Also
    --------
    tail_index_scan : Choose `k` and `neighbors`.
    fit_gpd : A tail of any shape, by likelihood.

    References
    ----------
    Hill, B. M. (1975). A simple general approach to inference about the tail of a distribution.
    Annals of Statistics, 3, 1163-1174.

    Weissman, I. (1978). Estimation of parameters and large quantiles based on the k largest
    observations. Journal of the American Statistical Association, 73, 812-815.

    Gardes, L. and Girard, S. (2010). Conditional extremes from heavy-tailed distributions: an
    application to the estimation of extreme rainfall return levels. Extremes, 13, 177-204.

    Examples
    --------
    Three synthetic sites have Pareto tails with the index 0.2:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> values = 1 + np.random.default_rng(0).pareto(5, (2000, 3))
    >>> sites = {"x": ("site", [0, 10, 20]), "y": ("site", [0, 0, 0])}
    >>> series = xr.DataArray(values, sites, ("time", "site"))
    >>> fit = series.extremes.tail_index(k=500, neighbors=3)
    >>> round(fit.tail_index.isel(site=0).item(), 2)
    0.2
    """
    where = options_in(locals(), SearchOptions)
    weights = weights_of(estimator, bias)
    if np.ndim(k):
        raise TypeError(
            f"k={k!r} must be one number; tail_index_scan(k=, neighbors=) tries several."
        )

    def fit_variable(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Dataset:
        return _fit(
            TailPools(data, dims, where, season, per_year, resolution), neighbors, k, weights
        )

    remedy = "The k + 1 largest values must be positive, finite and not all equal; lower k."
    return concluded(each_sample(obj, dim, fit_variable), remedy)


def tail_index_scan(
    obj: Labelled,
    *,
    neighbors: Sequence[float],
    k: Sequence[float],
    metric: Metric = None,
    mask: xr.DataArray | None = None,
    max_distance: float | None = None,
    season: SeasonsLike = None,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """Compare choices of the number of sites and of values for a tail index.

    Where `neighbors` and `k` suit the data, the Hill, Zipf and pi estimators of :func:`tail_index`
    agree. Take the pair at which they disagree least.

    Parameters
    ----------
    obj
        Values with a true zero, such as rain or flow. They may be raw series.
    neighbors
        The numbers of sites to try. A float is a share of the sites.
    k
        The numbers of largest values to try. A float is a share of the pooled values.
    metric, mask, max_distance, season, dim, x, y
        As in :func:`tail_index`.

    Returns
    -------
    Dataset
        Along ``neighbors`` and ``k``: ``disagreement``, the largest gap between the three estimates
        at any site, and the number of ``sites`` with an estimate. The gap is NaN for a choice that
        fits fewer sites than another.

    See Also
    --------
    tail_index : The fit with the chosen pair.
    threshold_scan : The same for the threshold of a GPD.

    References
    ----------
    Gardes, L. and Girard, S. (2010). Conditional extremes from heavy-tailed distributions: an
    application to the estimation of extreme rainfall return levels. Extremes, 13, 177-204.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=12, years=30)
    >>> scan = rain.extremes.tail_index_scan(neighbors=[1, 5], k=[20, 100, 1000])
    >>> best = scan.disagreement.isel(scan.disagreement.argmin(...))
    >>> best.neighbors.item(), best.k.item()
    (5, 100)
    """
    where = options_in(locals(), SearchOptions)
    choices = {"neighbors": candidates("neighbors", neighbors), "k": candidates("k", k)}

    def scan(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Dataset:
        require_free(data, *choices)
        return _scan(TailPools(data, dims, where, season, 1), choices)

    return each_sample(obj, dim, scan)


def _fit(pools: TailPools, neighbors: Any, k: float, weights: tail.Weights) -> xr.Dataset:
    (estimates,) = pools.estimate([neighbors], [k], [weights], errors=True)
    only = {"<k>": 0, "<weights>": 0}
    estimates = {name: each.isel(only, missing_dims="ignore") for name, each in estimates.items()}
    pooling_error = (estimates.pop("site_variance") * estimates.pop("pooling_share")) ** 0.5
    estimates["pooling_error"] = pooling_error
    estimates["pooling_dof"] = estimates["pooling_dof"].where(pooling_error.notnull())
    estimates = {name: estimates[name] for name in ("tail_index", "standard_error")} | estimates
    estimates["sign"] = xr.Variable((), np.int8(1))
    variables = fit_variables(
        estimates, LAWS["tail_index"], TailIndexFit.labels, Quantity.of(pools.search.data)
    )
    attrs = fit_attrs("tail_index", a=weights.a, lam=weights.lam, timed=pools.per_year is not None)
    return build(variables, pools.coords, attrs=attrs)


def _scan(pools: TailPools, choices: dict[str, list[Any]]) -> xr.Dataset:
    weights = [weights_of(name, None) for name in COMPARED]
    estimates = pools.estimate(choices["neighbors"], choices["k"], weights)
    index = xr.Variable.concat([estimate["tail_index"] for estimate in estimates], "neighbors")
    gap = index.max("<weights>", skipna=False) - index.min("<weights>", skipna=False)
    gap = xr.Variable(tuple("k" if dim == "<k>" else dim for dim in gap.dims), gap.data)
    sites = list(pools.search.targets.sizes)
    fitted = gap.notnull().sum(sites)
    worst = gap.fillna(0).max(sites).where((fitted == fitted.max(list(choices))) & (fitted > 0))
    variables = {
        "disagreement": described(worst, "largest gap between tail-index estimators", "1"),
        "sites": described(fitted, "sites with an estimate", "1"),
    }
    return build(variables, pools.coords, choices)


def weights_of(estimator: Any, bias: float | None) -> tail.Weights:
    if bias is not None and estimator != "optimal":
        raise ValueError(f"bias={bias!r} belongs to estimator='optimal', but {estimator=}.")
    if not isinstance(estimator, str):
        if np.shape(estimator) != (2,):
            raise TypeError(f"estimator={estimator!r} must be a name or a pair (a, lam).")
        lam = number("lam of estimator", estimator[1], 1e-3, 1, closed=True)
        return tail.Weights(number("a of estimator", estimator[0], 1, 100, closed=True), lam)
    if one_of("estimator", estimator, (*COMPARED, "optimal")) == "optimal":
        bias = 1 / 3 if bias is None else number("bias", bias, 0.01, 1, closed=True)
        return tail.least_variance(bias)
    if estimator == "pi":
        return tail.least_product()
    return tail.Weights(2.0 if estimator == "zipf" else 1.0, 1.0)
