"""Nearest-neighbour tail indices (Gardes and Girard)."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import candidates, number, one_of
from xr_extremes.core.labels import build, described, flagged, require_free, subject_of
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.reading import SUBJECT_ATTR, fit_attrs, warn_of_failures
from xr_extremes.kernels import tail
from xr_extremes.kernels.types import Status
from xr_extremes.pooling.neighbors import Metric
from xr_extremes.pooling.tail_pools import Tails

TailEstimator: TypeAlias = Literal["hill", "zipf", "pi", "optimal"] | tuple[float, float]
COMPARED = ("hill", "zipf", "pi")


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
    season: SeasonLike = None,
    per_year: float | None = None,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """The index of a heavy upper tail, from the largest values of each target's nearest sites.

    With the m pooled values in falling order Z_i, it is the mean of i log(Z_i / Z_(i+1)) over
    i <= k, weighted by p(s) = s^(1/lam - 1) (-log s)^(a - 1) at s = i/k (Gardes and Girard, 2010).
    The data need a true zero, and may be raw series. `return_level` gives Weissman's levels.

    Parameters
    ----------
    at, metric, mask, max_distance
        As for `fit_weighted_gev`.
    k
        How many of the largest values to use. A float is a share of m.
    neighbors
        How many sites to pool, with any that are just as near. A float is a share of the sites.
    estimator
        ``"hill"`` has the least variance and ``"zipf"`` a third of its squared bias; ``"pi"``
        minimises their product; ``"optimal"`` has the least variance at `bias`; or give (a, lam).
    bias
        For ``"optimal"``, the mean squared bias relative to Hill's. The default is Zipf's, 1/3.
    season
        Use only this part of the year, as for `block_maxima`.
    per_year
        Observations a year. By default they follow from the time step and the season, or the days
        of the year on which a site ever has a value.

    Returns
    -------
    Dataset
        ``tail_index``; its ``standard_error``, which assumes independent values (else use
        `bootstrap`); ``anchor``, which is Z_k; ``k``, ``m`` and ``status``: ``too_few`` unless
        2 <= k < m, and ``degenerate`` unless Z_(k+1) is positive.
    """
    require_observations(obj)
    weights, dims = weights_of(estimator, bias), sample_dims(obj, dim)
    if np.ndim(k):
        raise TypeError(f"k={k!r} must be one number; tail_index_scan compares several.")

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        tails = Tails(data, dims, at, metric, mask, max_distance, season, per_year, x, y)
        found = {
            name: each.isel({"<k>": 0, "<weights>": 0}, missing_dims="ignore")
            for name, each in tails.estimate([neighbors], [k], [weights])[0].items()
        }
        error = found["tail_index"] * (weights.variance / found["k"].where(found["k"] > 0)) ** 0.5
        variables = {
            "tail_index": described(found["tail_index"], "tail index", "1"),
            "standard_error": described(error, "standard error of the tail index", "1"),
            "anchor": described(
                found["anchor"],
                "kth largest value",
                data.attrs.get("units"),
                **{SUBJECT_ATTR: subject_of(data)},
            ),
            "k": described(found["k"], "number of largest values used", "1"),
            "m": described(found["m"], "number of pooled values", "1"),
            "status": flagged(found["status"], "status of the fit", Status),
            "per_year": described(found["per_year"], "observations a year", "1"),
        }
        attrs = fit_attrs(
            "tail_index", a=weights.a, lam=weights.lam, timed=int(tails.per_year is not None)
        )
        return build(variables, tails.labels, attrs=attrs)

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(
        fit, "The k + 1 largest values must be positive, finite and not all equal; lower k."
    )
    return fit


def tail_index_scan(
    obj: Labelled,
    *,
    neighbors: Sequence[float],
    k: Sequence[float],
    metric: Metric = None,
    mask: xr.DataArray | None = None,
    max_distance: float | None = None,
    season: SeasonLike = None,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """Compare choices of `neighbors` and `k` for `tail_index`, whose options these are.

    Returns
    -------
    Dataset
        ``disagreement(neighbors, k)``: the largest gap between the Hill, Zipf and pi estimates at
        any site. Its minimum is the choice. It is NaN for a choice that fits fewer ``sites`` than
        another.
    """
    require_observations(obj)
    dims, weights = sample_dims(obj, dim), [weights_of(name, None) for name in COMPARED]
    choices = {"neighbors": candidates("neighbors", neighbors), "k": candidates("k", k)}

    def scan(data: xr.DataArray) -> xr.Dataset:
        require_free(data, *choices)
        tails = Tails(data, dims, None, metric, mask, max_distance, season, 1, x, y)
        found = tails.estimate(choices["neighbors"], choices["k"], weights)
        gamma = xr.Variable.concat([each["tail_index"] for each in found], "neighbors")
        gap = gamma.max("<weights>", skipna=False) - gamma.min("<weights>", skipna=False)
        gap = xr.Variable(tuple("k" if dim == "<k>" else dim for dim in gap.dims), gap.data)
        over = list(tails.search.targets.sizes)
        fitted = gap.notnull().sum(over)
        worst = gap.fillna(0).max(over).where((fitted == fitted.max(list(choices))) & (fitted > 0))
        variables = {
            "disagreement": described(worst, "largest gap between tail-index estimators", "1"),
            "sites": described(fitted, "sites with an estimate", "1"),
        }
        return build(variables, tails.labels, choices)

    return each_variable(obj, dims, scan)


def weights_of(estimator: Any, bias: float | None) -> tail.Weights:
    if bias is not None and estimator != "optimal":
        raise ValueError(
            f"bias={bias!r} belongs to estimator='optimal', but estimator={estimator!r}."
        )
    if not isinstance(estimator, str):
        if np.shape(estimator) != (2,):
            raise TypeError(f"estimator={estimator!r} must be a name or a pair (a, lam).")
        lam = number("lam of estimator", estimator[1], 1e-3, 1, closed=True)
        return tail.Weights(number("a of estimator", estimator[0], 1, 100, closed=True), lam)
    if one_of("estimator", estimator, (*COMPARED, "optimal")) == "optimal":
        return tail.least_variance(
            1 / 3 if bias is None else number("bias", bias, 0.01, 1, closed=True)
        )
    return (
        tail.least_product()
        if estimator == "pi"
        else tail.Weights(1.0 + (estimator == "zipf"), 1.0)
    )
