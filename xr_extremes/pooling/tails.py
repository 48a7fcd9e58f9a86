"""Nearest-neighbour tail indices (Gardes and Girard)."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import candidates, number, one_of, whole_number
from xr_extremes.core.exposure import Exposure
from xr_extremes.core.fits import SUBJECT_ATTR, fit_attrs, warn_of_failures
from xr_extremes.core.frames import Targets
from xr_extremes.core.mapping import Input, Output
from xr_extremes.core.neighborhoods.blocks import Table
from xr_extremes.core.neighborhoods.mapping import map_neighborhoods, most_neighbors
from xr_extremes.core.observations import BLOCK_ATTR, each_variable, require_observations
from xr_extremes.core.order import largest_values
from xr_extremes.core.results import build, described, flagged, require_free, subject_of
from xr_extremes.core.seasons import SeasonLike, parse_season
from xr_extremes.core.sites import sites_if_any
from xr_extremes.kernels import tail
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.types import Array, Status
from xr_extremes.pooling.neighbors import Metric, Search

TailEstimator: TypeAlias = Literal["hill", "zipf", "pi", "optimal"] | tuple[float, float]
COMPARED = ("hill", "zipf", "pi")
_POOLED_VALUES = 4_000_000  # The most order statistics that are held at a time.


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


class Tails:
    """One variable's series and their neighbourhoods."""

    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        at: Targets | None,
        metric: Metric,
        mask: xr.DataArray | None,
        max_distance: float | None,
        season: SeasonLike,
        per_year: float | None,
        x: str | None,
        y: str | None,
    ) -> None:
        if data.attrs.get(BLOCK_ATTR) == "minima":
            raise ValueError(
                "These data came from block_minima, and tail indices are of an upper tail."
            )
        exposure = Exposure(data, dims, parse_season(season))
        self.data, self.dims, self.per_year = (
            exposure.select(data),
            dims,
            exposure.per_year(data, per_year),
        )
        self.placed = at is not None or metric is not None or sites_if_any(data, x, y) is not None
        if not self.placed:  # Series with no coordinates can still be taken one at a time.
            data, x, y = _on_a_line(data, dims), "<x>", "<y>"
        self.search = Search(data, dims, at, metric, mask, x, y)
        self.labels = self.search.labels().drop_vars(["<x>", "<y>"], errors="ignore")
        self.space = self.search.space(closed=True, max_distance=max_distance)

    def estimate(
        self, neighbors: list[Any], ks: list[Any], weights: list[tail.Weights]
    ) -> list[dict[str, xr.Variable]]:
        """For each choice of neighbours, the estimates along "<k>" and "<weights>"."""
        counts, ks = [self.search.count(each) for each in neighbors], [_checked(k) for k in ks]
        if not self.placed and any(count.max() > 1 for count in counts):
            raise ValueError("neighbors needs the sites' coordinates. Name them with x= and y=.")
        length = math.prod(self.data.sizes[dim] for dim in self.dims)
        depth = max(self._deepest(count, ks, length) for count in counts)
        series = self.data.variable
        m = (series == series).sum(self.dims)  # notnull would take twice the memory.
        sources = {
            "tops": Input(
                largest_values(self.data.variable, self.dims, min(depth + 1, length)), ["<rank>"]
            ),
            "m": Input(m),
            "per_year": Input(xr.Variable((), np.nan) if self.per_year is None else self.per_year),
        }
        targets = {"m": Input(m if self.search.at is None else xr.Variable((), 1))}
        by_k = {"<k>": len(ks)}
        outputs = {
            "tail_index": Output(float, by_k | {"<weights>": len(weights)}),
            "anchor": Output(float, by_k),
            "k": Output(np.int64, by_k, 0),
            "status": Output(np.int8, by_k, Status.NO_DATA),
            "m": Output(np.int64, {}, 0),
            "per_year": Output(),
        }
        function = functools.partial(_estimate, ks, weights)
        order = self.data.dims if self.search.at is None else ()
        return [
            {
                name: each.transpose(..., *(dim for dim in order if dim in each.dims))
                for name, each in map_neighborhoods(
                    function,
                    *self.search.sides(sources, targets, count),
                    self.space,
                    outputs,
                    name="tail_index",
                ).items()
            }
            for count in counts
        ]

    def _deepest(self, count: xr.Variable, ks: list[Any], length: int) -> int:
        """The largest k that any target can have."""
        whole = [k for k in ks if isinstance(k, int)]
        if len(whole) == len(ks) and min(whole) < length:
            return max(whole)
        most = length * most_neighbors(*self.search.sides({}, {}, count), self.space)
        if len(ks) == len(whole) == 1 and whole[0] >= most > 0:
            raise ValueError(
                f"k={whole[0]} must be under the {most} values that a target pools at most. Lower "
                f"it, or raise neighbors."
            )
        return max(k if isinstance(k, int) else math.ceil(k * most) for k in ks)


def _checked(k: Any) -> Any:
    if isinstance(k, float | np.floating):
        return whole_number("k", int(k), 2) if k >= 2 and not k % 1 else number("k", k, 0, 1)
    return whole_number("k", k, 2)


def _on_a_line(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    others = {
        dim: size for dim, size in data.sizes.items() if dim not in (*dims, "replicate", "duration")
    }
    place = np.arange(math.prod(others.values()), dtype=float).reshape(tuple(others.values()))
    return data.assign_coords({"<x>": (tuple(others), place), "<y>": 0.0})


def _estimate(
    ks: list[Any], weights: list[tail.Weights], near: Neighbors, sources: Table, targets: Table
) -> list[Array]:
    near, size = near.only(targets["m"] > 0), len(near.radius)
    m = np.bincount(near.target, sources["m"][near.site], size).astype(np.int64)
    with np.errstate(all="ignore"):
        years = np.where(sources["m"] > 0, sources["m"] / sources["per_year"], 0.0)
        per_year = m / np.bincount(near.target, years[near.site], size)
    k = np.stack(
        [
            np.full(size, each) if isinstance(each, int) else (each * m + 1e-9).astype(np.int64)
            for each in ks
        ],
        axis=1,
    )
    gamma, anchor, status = np.empty((*k.shape, len(weights))), np.empty(k.shape), np.empty(k.shape)
    depth = int(np.minimum(k, m[:, None]).max()) + 1
    for start in range(0, size, step := max(_POOLED_VALUES // depth, 1)):
        some = slice(start, start + step)
        ordered = tail.pooled_largest(
            sources["tops"], near.starts[start : start + step + 1], near.site, depth
        )
        for i in range(len(ks)):
            gamma[some, i], anchor[some, i], status[some, i] = tail.estimate(
                ordered, k[some, i], m[some], weights
            )
    return [gamma, anchor, k, status, m, per_year]
