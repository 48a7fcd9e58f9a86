"""How the score of a likelihood of maxima changes with each value, and so with the margins."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable import husler_reiss, laws, multivariate
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.maxstable.search import Search
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 24_000
_STEP = 1e-5


class Slopes(NamedTuple):
    """Of the score, on the Gumbel scale."""

    in_values: Array  # (parameter, site, year)
    in_limits: Array  # (parameter, site, 1), for the censoring levels.


class _Scaled(NamedTuple):
    """Values on the law's own scale, and the slope of that change."""

    x: Array
    slope: Array

    @classmethod
    def of(cls, model: Model, p: Parameters, x: Array) -> "_Scaled":
        scaled, log_slope = laws.to_law_scale(model, p, x)
        return cls(scaled, np.exp(log_slope) * np.full(x.shape, -1 if model.inverted else 1))


def pairwise_slopes(search: Search, theta: Array, sample: Sample) -> Slopes:
    """They are found in the variables of each pair, and chained to the parameters from there."""
    model = search.model
    used = np.isfinite(sample.x) if sample.limits is None else sample.x > sample.limits[:, None]
    x = np.where(used, sample.x, 0.0)
    p = search.decode(theta, derivatives=False)
    scaled = _Scaled.of(model, p, x)
    # Only the t copula's scale depends on a parameter.
    with_df = _Scaled.of(model, _nudged(p, "df"), x) if "df" in p else scaled
    variables = model.pair(search.decode(theta), sample.offsets(model))
    free = [name for name, variable in variables.items() if isinstance(variable, Jet)]
    chains = {name: _chain(variables[name], len(theta), len(sample.pairs)) for name in free}
    slopes = Slopes(np.zeros((len(theta), *x.shape)), np.zeros((len(theta), len(x), 1)))
    for batch in _batches(len(sample.pairs), x.shape[1]):
        pairs = np.array(sample.pairs[batch].T, np.int64, order="C")
        v = {name: _rows(jets.value_of(each), batch) for name, each in variables.items()}
        both = used[pairs].all(axis=0)
        mixed = _in_values(model, v, free, pairs, sample.when, scaled, with_df)
        for name, terms in mixed.items():
            _add_to_sites(slopes.in_values, pairs, chains[name][batch], np.where(both, terms, 0.0))
            if sample.limits is not None:
                counts = both.sum(axis=1, keepdims=True)
                terms = _in_limits(model, v, name, np.maximum(sample.limits, -4.0)[pairs, None])
                terms = np.where(counts, terms * counts, 0.0)
                _add_to_sites(slopes.in_limits, pairs, chains[name][batch], terms)
    return slopes


def full_slopes(search: Search, theta: Array, sample: Sample) -> Slopes:
    def in_values(at: Array) -> Array:
        p = search.decode(at, derivatives=False)
        return multivariate.log_likelihood_slopes(search.model, p, sample.coordinates, sample.x)

    centre = in_values(theta)
    steps = search.inward(theta, 1e-3)
    changes = [(in_values(theta + step) - centre) / step.sum() for step in steps]
    return Slopes(np.array(changes), np.zeros((len(theta), len(centre), 1)))


def _in_values(
    model: Model,
    v: Mapping[str, Any],
    free: list[str],
    pairs: Array,
    when: Array | None,
    scaled: _Scaled,
    with_df: _Scaled,
) -> dict[str, Array]:
    """The log density's derivatives in each free variable and each value, as (2, pair, year)."""
    if "a" in v and when is None:
        terms = husler_reiss.mixed_slopes(v["a"], scaled.x, *pairs)
        return {"a": terms * scaled.slope[pairs] if model.inverted else terms}
    concurrent = None if when is None else when[pairs[0]] == when[pairs[1]]

    def slopes(at: Mapping[str, Any], values: _Scaled) -> Array:
        x1, x2 = values.x[pairs]
        return laws.log_density_slopes(model, at, x1, x2, concurrent) * values.slope[pairs]

    centre = slopes(v, scaled)
    nudged = {name: slopes(_nudged(v, name), with_df if name == "df" else scaled) for name in free}
    return {name: (centre - nudged[name]) / (_STEP * v[name]) for name in free}


def _in_limits(model: Model, v: Mapping[str, Any], name: str, limits: Array) -> Array:
    """As `_in_values`, for the term that conditions a pair on passing its limits."""

    def slope(at: Array) -> Array:
        scaled = laws.to_law_scale(model, {}, at)[0]
        return -laws.log_both_above(model, {**v, name: Jet.variable(0, v[name])}, *scaled).first[0]

    centre = slope(limits)
    steps = _STEP * np.eye(2)[..., None, None]
    return np.array([(slope(limits + step) - centre) / _STEP for step in steps])


def _nudged(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Downwards, because an overlap cannot pass 1."""
    return {**values, name: values[name] * (1 - _STEP)}


def _chain(variable: Jet, size: int, pairs: int) -> Array:
    """The slopes of a variable as (pair, parameter)."""
    columns = [np.broadcast_to(variable.first.get(i, 0.0), (pairs, 1)) for i in range(size)]
    return np.concatenate(columns, axis=1)


def _batches(pairs: int, years: int) -> Iterator[slice]:
    step = max(_VALUES_AT_A_TIME // years, 1)
    return (slice(start, start + step) for start in range(0, pairs, step))


def _rows(value: Any, batch: slice) -> Any:
    return value[batch] if np.ndim(value) else value


@kernel
def _add_to_sites(total: Array, pairs: Array, chain: Array, terms: Array) -> None:
    for side in range(2):
        for pair in range(len(chain)):
            source = terms[side, pair]
            for i in range(len(total)):
                target = total[i, pairs[side, pair]]
                factor = chain[pair, i]
                for t in range(len(source)):
                    target[t] += factor * source[t]
