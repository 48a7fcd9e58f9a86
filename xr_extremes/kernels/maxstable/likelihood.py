"""The pairwise likelihood with its exact derivatives.

It depends on the parameters only through a few variables of each pair. It is differentiated in
those, and the chain to the parameters is applied after summing over the years.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable import extremal_t, husler_reiss, laws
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
        """What separates each pair, as (pair, 1, coordinate)."""
        return model.between(*self.coordinates[self.pairs.T])[:, None]


class Totals(NamedTuple):
    value: float
    scores: Array  # (parameter, year)
    hessian: Array


def pairwise(
    model: Model,
    parameters: Mapping[str, Any],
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
    scaled, slope = laws.to_law_scale(model, parameters, x)
    limits = None
    if sample.limits is not None:
        limits = laws.to_law_scale(model, parameters, np.maximum(sample.limits, -4.0))[0][:, None]
    variables = model.pair(parameters, sample.offsets(model))
    years = used.shape[1]
    totals = _Sum(size, years)
    plain = limits is None and sample.when is None and not isinstance(scaled, Jet)
    compiled = plain and "a" in variables
    step = max(_VALUES_AT_A_TIME * (4 if compiled else 1) // years, 1)
    for start in range(0, len(sample.pairs), step):
        batch = slice(start, start + step)
        one, two = sample.pairs[batch].T
        inner = {name: _rows(variable, batch) for name, variable in variables.items()}
        if compiled:
            terms = husler_reiss.log_density(jets.value_of(inner["a"]), scaled, one, two)
            terms = terms if isinstance(inner["a"], Jet) else terms.value
        elif plain and set(inner) == {"gap", "df"} and not model.is_copula:
            v = _as_variables(inner)
            terms = extremal_t.log_density(v["gap"], v["df"], scaled, one, two)
        else:
            inner |= {"x1": _rows(scaled, one), "x2": _rows(scaled, two)}
            terms = _by_jets(model, inner, sample.when, limits, one, two)
        totals.add(terms, inner, None if used.all() else used[one] & used[two])
    # Each value's own change of scale counts once for each of its pairs.
    counts = _partners(sample.pairs, used)
    totals.add_directly((slope + log_slope) * counts)
    return Totals(totals.value, totals.scores, totals.hessian + np.triu(totals.hessian, 1).T)


def _as_variables(inner: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: Jet.variable(key, x.value) if isinstance(x, Jet) else x for key, x in inner.items()
    }


def _by_jets(
    model: Model, inner: Mapping[str, Any], when: Array | None, limits: Any, one: Array, two: Array
) -> Any:
    v = _as_variables(inner)
    concurrent = None if when is None else when[one] == when[two]
    terms = laws.log_density(model, v, v["x1"], v["x2"], concurrent)
    if limits is None:
        return terms
    return terms - laws.log_both_above(model, v, limits[one], limits[two])


def _partners(pairs: Array, used: Array) -> Array:
    from scipy import sparse

    if used.all():
        return np.bincount(pairs.ravel(), minlength=len(used))[:, None] * used
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(used), len(used))).tocsr()
    return (links @ used + links.T @ used) * used


def _rows(variable: Any, rows: Any) -> Any:
    if not np.ndim(jets.value_of(variable)):
        return variable
    if isinstance(variable, Jet):
        return variable.mapped(lambda array: array[rows])
    return variable[rows]


class _Sum:
    """The Hessian's upper triangle is filled."""

    def __init__(self, size: int, years: int) -> None:
        self.value = 0.0
        self.scores = np.zeros((size, years))
        self.hessian = np.zeros((size, size))

    def add_directly(self, terms: Any) -> None:
        self.value += float(np.sum(jets.value_of(terms)))
        if isinstance(terms, Jet):
            for i, derivative in terms.first.items():
                self.scores[i] += derivative.sum(axis=0)
            for key, derivative in terms.second.items():
                self.hessian[key] += derivative.sum()

    def add(self, terms: Any, inner: Mapping[str, Any], used: Array | None) -> None:
        """`terms` are in the `inner` variables, which are in the parameters."""
        terms = terms if isinstance(terms, Jet) else Jet(terms)
        terms = terms.mapped(lambda array: array if used is None else np.where(used, array, 0.0))
        self.value += float(terms.value.sum())
        for name, slope in terms.first.items():
            for i, derivative in inner[name].first.items():
                by_pair = np.shape(derivative)[1:] == (1,)
                self.scores[i] += (
                    derivative[:, 0] @ slope if by_pair else (slope * derivative).sum(axis=0)
                )
            slope = _summed_for(slope, inner[name])
            for key, derivative in inner[name].second.items():
                self.hessian[key] += (slope * derivative).sum()
        for (name, other), bend in terms.second.items():
            bend = _summed_for(bend, inner[name], inner[other])
            for i, left in inner[name].first.items():
                for j, right in inner[other].first.items():
                    if name != other or i <= j:
                        times = 2 if name != other and i == j else 1
                        self.hessian[min(i, j), max(i, j)] += (bend * left * right).sum() * times


def _summed_for(outer: Array, *inner: Jet) -> Array:
    """Summed over the years, if the inner variables do not change with them."""
    constant = all(np.shape(variable.value)[1:] in ((), (1,)) for variable in inner)
    return outer.sum(axis=1, keepdims=True) if constant else outer
