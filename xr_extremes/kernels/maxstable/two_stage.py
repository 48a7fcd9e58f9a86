"""The error of a score whose margins were estimated first, from the same years."""

import numpy as np

from xr_extremes.kernels.maxstable import gev_margins, rank_margins
from xr_extremes.kernels.maxstable.errors import SKEWNESS_OF_MAXIMA, Error, FirstStage
from xr_extremes.kernels.maxstable.likelihood import Sample, pairwise
from xr_extremes.kernels.maxstable.multivariate import COARSE_POWER, yearly_log_likelihood
from xr_extremes.kernels.maxstable.search import Search
from xr_extremes.kernels.maxstable.sensitivity import full_slopes, pairwise_slopes
from xr_extremes.kernels.sandwich import spread_of, sum_by_label
from xr_extremes.kernels.types import Array

_SPLITS = 4
_NEAREST_PAIRS = 40
_ENOUGH_PAIRS = 400
_MOST_THINNING = 8


def score_error(
    search: Search,
    theta: Array,
    sample: Sample,
    scores: Array,
    years: Array,
    stage: FirstStage,
    full: bool,
) -> Error:
    """From the (parameter, year) `scores` at theta, of the pairwise or the `full` likelihood.

    The bias is found from how much it grows when each half of the years has margins of its own.
    """
    margins = rank_margins if stage == "ranks" else gev_margins
    limits = np.full(len(sample.x), -np.inf) if sample.limits is None else sample.limits
    slopes = (full_slopes if full else pairwise_slopes)(search, theta, sample)
    influence = scores + margins.influence(slopes, sample.x, limits[:, None])
    influence = sum_by_label(influence[None], years)
    count = int(influence.any(axis=1).sum())

    order = _neutral_order(sample.x)
    halves = _halves(order, 2 if full else _SPLITS)
    x, of_halves = margins.refitted(sample.x, limits[:, None], _taken(sample.x, halves))
    if full:
        growth = _full_growth(search, theta, sample, x)
    else:
        stacked = sample._replace(
            coordinates=np.tile(sample.coordinates, (len(halves), 1)),
            x=np.concatenate(x),
            limits=None if sample.limits is None else of_halves.ravel(),
            when=None if sample.when is None else np.concatenate(_taken(sample.when, halves)),
        )
        growth = _pairwise_growth(search, theta, sample, scores, stacked, order)
    bias = growth / (2**margins.BIAS_POWER - 1)
    return Error(
        spread_of(influence)[0], bias, count - 1, SKEWNESS_OF_MAXIMA[stage] / np.sqrt(count)
    )


def _neutral_order(x: Array) -> Array:
    """Of the years with data, from the values alone: the order of years and sites never matters."""
    years = np.flatnonzero(np.isfinite(x).any(axis=0))
    return years[np.argsort(np.nansum(x[:, years], axis=0).round(9), kind="stable")]


def _halves(years: Array, splits: int) -> Array:
    """(half, year) indices, two halves for each split. An odd number is filled up with -1."""
    years = np.append(years, np.full(len(years) % 2, -1))
    shuffled = np.random.default_rng(0).permuted(np.tile(years, (splits, 1)), axis=1)
    return shuffled.reshape(2 * splits, -1)


def _taken(values: Array, halves: Array) -> Array:
    return np.where(halves >= 0, values[:, halves], np.nan).transpose(1, 0, 2)


def _pairwise_growth(
    search: Search, theta: Array, sample: Sample, scores: Array, stacked: Sample, order: Array
) -> Array:
    """How the score changes, on average, with the splits. Each half is a set of sites of `stacked`.

    The nearest pairs bring most of the bias and take every split. The others are dealt out among
    the splits, and thinned if there are many.
    """

    def score(values: Sample, pairs: Array) -> Array:
        at = search.decode(theta)
        return pairwise(search.model, at, values._replace(pairs=pairs), len(theta)).scores.sum(1)

    def halved(pairs: Array) -> Array:
        first = pairs + 2 * len(sample.x) * (np.arange(len(pairs)) % _SPLITS)[:, None]
        return score(stacked, np.concatenate([first, first + len(sample.x)]))

    marks = np.nan_to_num(sample.x[:, order]) @ np.cos(np.arange(len(order)))
    pairs = sample.pairs[np.lexsort((marks[sample.pairs].sum(axis=1), search.distances.round(6)))]
    nearest, others = np.split(pairs, [_NEAREST_PAIRS])
    growth = halved(np.repeat(nearest, _SPLITS, axis=0)) / _SPLITS
    if (thinning := min(len(others) // _ENOUGH_PAIRS, _MOST_THINNING)) < 2:
        return growth + (halved(others) if len(others) else 0.0) - scores.sum(axis=1)
    few = others[thinning // 2 :: thinning]
    growth += (halved(few) - score(sample, few)) * (len(others) / len(few))
    return growth - score(sample, nearest)


def _full_growth(search: Search, theta: Array, sample: Sample, halves: Array) -> Array:
    x = np.concatenate([sample.x, *halves], axis=1)
    weights = np.where(np.arange(x.shape[1]) < sample.x.shape[1], -1, 2 / len(halves))

    def gain(at: Array) -> Array:
        p = search.decode(at, derivatives=False)
        return yearly_log_likelihood(search.model, p, sample.coordinates, x, COARSE_POWER) @ weights

    centre = gain(theta)
    return np.array(
        [(gain(theta + step) - centre) / step.sum() for step in search.inward(theta, 1e-4)]
    )
