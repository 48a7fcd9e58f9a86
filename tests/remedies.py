"""Following the remedy that a message names, and the small data that such tests share."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe


class Remedy(NamedTuple):
    """`fails` raises or warns with the `words`; `follows` does as they say, and is silent.

    Its result has the values of `gives()`, or passes `holds`. `limits` lowers size limits, by their
    paths in the package, so that small data reach them.
    """

    words: str
    fails: Callable[[], Any]
    follows: Callable[[], Any]
    gives: Callable[[], Any] | None = None
    holds: Callable[[Any], Any] | None = None
    limits: dict[str, Any] | None = None


def each_remedy(table):
    return pytest.mark.parametrize("remedy", table, ids=[row.words[:50] for row in table])


def follow(remedy, monkeypatch):
    for path, limit in (remedy.limits or {}).items():
        monkeypatch.setattr(f"xr_extremes.{path}", limit)
    assert remedy.words in said_by(remedy.fails)
    result = remedy.follows()
    if remedy.gives:
        expected = remedy.gives()
        np.testing.assert_allclose(values_of(result), values_of(expected), rtol=1e-5)
    else:
        assert (remedy.holds or is_sound)(result)


def said_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except (TypeError, ValueError) as error:
            return str(error)
    return "\n".join(str(each.message) for each in caught)


def values_of(result):
    if isinstance(result, xr.Dataset):
        names = [name for name in ("mu", "sigma", "xi", "rate", "per_year") if name in result]
        return np.concatenate([result[name].values.ravel() for name in names or result.data_vars])
    return np.ravel(result)


def is_sound(result):
    """A fit succeeded everywhere; anything else has finite numbers alone."""
    if isinstance(result, xr.Dataset) and "status" in result:
        return result.status.isin([0, 5]).all()
    return values_of(result).size and np.isfinite(values_of(result)).all()


def has_the_true_levels(fit):
    ratio = xe.return_level(fit, 10) / xe.return_level(xe.tutorial.true_model(fit), 10)
    return abs(np.log(ratio)).max() < 0.4


@functools.cache
def gauges():
    return xe.tutorial.rainfall("stations", years=24, stations=10, extent=(8, 10, 45, 46.5))


@functools.cache
def network():
    return xe.block_maxima(gauges())


@functools.cache
def rain():
    return gauges()[:, 0].reset_coords(drop=True)


@functools.cache
def annual():
    return xe.block_maxima(rain())


@functools.cache
def grid():
    return xe.block_maxima(xe.tutorial.rainfall(years=24, shape=(4, 4), extent=(8, 10, 45, 46.5)))


@functools.cache
def fit():
    return xe.fit_gev(annual())


@functools.cache
def fits():
    return xe.fit_gev(network(), xi=0.1)


@functools.cache
def pareto():
    return xe.fit_gpd(rain(), threshold=20)


def warming():
    years = np.arange(1971, 1995)
    return xr.DataArray(np.linspace(0, 1, 24), {"year": years}, name="gmst")


def with_trend(maxima=None, covariate=None, **options):
    maxima = annual() if maxima is None else maxima
    covariate = warming() if covariate is None else covariate
    return xe.fit_gev(maxima, covariates={"mu": [covariate]}, **({"xi": 0.1} | options))


trend = functools.cache(with_trend)
