"""The pairwise likelihood with its exact derivatives.

It depends on the parameters only through a few variables of each pair. It is differentiated in
those, and the chain to the parameters is applied after summing over the years.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable import husler_reiss, laws
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 12_000  # Few enough that the many temporaries stay in the cache.


class Sample(NamedTuple):
    """(site, year) values with NaN for gaps, and the pairs that are used."""

    coordinates: Array
    x: Array
    pairs: Array
    limits: Array | None = None  # Only pairs of values over these count.
    when: Array | None = None  # Equal for the maxima of one event.

    def offsets(self, model: Model) -> Array:
        return model.between(*self.coordinates[self.pairs.T])[:, None]


class Totals(NamedTuple):
    value: float
    scores: Array  # (parameter, year)
    hessian: Array


def pairwise(
    model: Model,
    p: Mapping[str, Any],
    sample: Sample,
    size: int,
    x: Any = None,
    log_slope: Any = None,
) -> Totals:
    """Jets are in the first `size` parameters. Joint margins give `x` and its log slope."""
    used = np.isfinite(sample.x) if sample.limits is None else sample.x > sample.limits[:, None]
    if x is None:
        x = np.where(used, sample.x, 0.0)
        log_slope = -x
    own, slope = laws.own_scale(model, p, x)
    limits = (
        None
        if sample.limits is None
        else laws.own_scale(model, p, np.maximum(sample.limits, -4.0))[0][:, None]
    )
    variables = model.pair(p, sample.offsets(model))
    years = used.shape[1]
    totals = _Sum(size, years)
    compiled = (
        "a" in variables and not isinstance(own, Jet) and limits is None and sample.when is None
    )
    for start in range(
        0, len(sample.pairs), step := max(_VALUES_AT_A_TIME * (1 + 3 * compiled) // years, 1)
    ):
        some = slice(start, start + step)
        one, two = sample.pairs[some].T
        inner = {name: _rows(part, some) for name, part in variables.items()}
        if compiled:
            found = husler_reiss.log_density(jets.value_of(inner["a"]), own, one, two)
            found = found if isinstance(inner["a"], Jet) else found.value
        else:
            inner |= {"x1": _rows(own, one), "x2": _rows(own, two)}
            found = _by_jets(model, inner, sample.when, limits, one, two)
        totals.add(found, inner, None if used.all() else used[one] & used[two])
    # Each value's own change of scale counts once for each of its pairs.
    counts = _partners(sample.pairs, used)
    totals.add_directly((slope + log_slope) * counts)
    return Totals(totals.value, totals.scores, totals.hessian + np.triu(totals.hessian, 1).T)


def _by_jets(
    model: Model, inner: Mapping[str, Any], when: Array | None, limits: Any, one: Array, two: Array
) -> Any:
    v = {
        name: Jet.variable(name, part.value) if isinstance(part, Jet) else part
        for name, part in inner.items()
    }
    found = laws.log_density(
        model, v, v["x1"], v["x2"], None if when is None else when[one] == when[two]
    )
    return (
        found if limits is None else found - laws.log_both_above(model, v, limits[one], limits[two])
    )


def _partners(pairs: Array, used: Array) -> Array:
    from scipy import sparse

    if used.all():
        return np.bincount(pairs.ravel(), minlength=len(used))[:, None] * used
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(used), len(used))).tocsr()
    return (links @ used + links.T @ used) * used


def _rows(part: Any, rows: Any) -> Any:
    if not np.ndim(jets.value_of(part)):
        return part
    return part.each(lambda array: array[rows]) if isinstance(part, Jet) else part[rows]


class _Sum:
    """The Hessian's upper triangle is filled."""

    def __init__(self, size: int, years: int) -> None:
        self.value = 0.0
        self.scores = np.zeros((size, years))
        self.hessian = np.zeros((size, size))

    def add_directly(self, found: Any) -> None:
        self.value += float(np.sum(jets.value_of(found)))
        if isinstance(found, Jet):
            for i, part in found.first.items():
                self.scores[i] += part.sum(axis=0)
            for key, part in found.second.items():
                self.hessian[key] += part.sum()

    def add(self, found: Any, inner: Mapping[str, Any], used: Array | None) -> None:
        """`found` is in the `inner` variables, which are in the parameters."""
        found = found if isinstance(found, Jet) else Jet(found)
        found = found.each(lambda part: part if used is None else np.where(used, part, 0.0))
        self.value += float(found.value.sum())
        for name, slope in found.first.items():
            for i, part in inner[name].first.items():
                self.scores[i] += (
                    part[:, 0] @ slope if np.shape(part)[1:] == (1,) else (slope * part).sum(axis=0)
                )
            slope = _summed_for(slope, inner[name])
            for key, part in inner[name].second.items():
                self.hessian[key] += (slope * part).sum()
        for (name, other), bend in found.second.items():
            bend = _summed_for(bend, inner[name], inner[other])
            for i, left in inner[name].first.items():
                for j, right in inner[other].first.items():
                    if name != other or i <= j:
                        self.hessian[min(i, j), max(i, j)] += (bend * left * right).sum() * (
                            2 if name != other and i == j else 1
                        )


def _summed_for(outer: Array, *inner: Jet) -> Array:
    """Summed over the years, if the inner variables do not change with them."""
    constant = all(np.shape(part.value)[1:] in ((), (1,)) for part in inner)
    return outer.sum(axis=1, keepdims=True) if constant else outer
