"""The largest storms of each block."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe
from tests.helpers import series


def slow_largest(data, r, reach, years):
    """Of a pandas series, by the definition. `years` is each time's block, or NaN for none."""
    data = data[pd.notna(years) & data.notna()]
    found = {}
    for time, value in data.items():
        near = data[time - reach : time + reach]
        if near.idxmax() == time and (len(near) == 1 or near.min() < value):
            found.setdefault(years[time], []).append(value)
    return np.array([[*sorted(row)[::-1], *[np.nan] * r][:r] for row in found.values()]).T


@pytest.fixture(scope="module")
def ragged():
    """Rounded, with missing values and missing timestamps, in no order."""
    rng = np.random.default_rng(1)
    data = series(rng.exponential(5, 1096).round())
    return data.where(rng.random(1096) > 0.02).isel(time=rng.permutation(1096)[:1070])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("chunks", [None, 4, 365])
def test_storms_are_those_of_the_definition(ragged, chunks, sign):
    plain = ragged.sortby("time").to_series()
    years = pd.Series(plain.index.year, plain.index)
    expected = slow_largest(plain, 40, pd.Timedelta("6D"), years)
    data = ragged if chunks is None else ragged.sortby("time").chunk(time=chunks * 10)
    found = xe.block_largest(sign * data, 40, run="6D", tail="upper" if sign > 0 else "lower")
    assert np.isnan(expected[-1]).all()
    np.testing.assert_array_equal(sign * found, expected)


def test_windows_of_one_storm_count_once_and_other_seasons_are_not_seen():
    data = series(periods=1096, seed=2)
    sums = data.rolling(time=3).sum().to_series()
    years = pd.Series(sums.index.year, sums.index).where(sums.index.month.isin([6, 7, 8]))
    expected = slow_largest(sums, 6, pd.Timedelta("4D"), years)
    for each in (data, data.chunk(time=53)):
        found = xe.block_largest(each, 6, run=2, duration="3D", season="JJA")
        np.testing.assert_allclose(found, expected)


def test_a_storm_over_new_year_counts_once_and_a_dry_year_still_counts():
    data = series(np.zeros(1096))
    data[[100, 364, 365, 366, 500]] = [7, 30, 40, 35, 9]
    expected = [[40, 9, 0], [7, np.nan, np.nan]]
    for each in (data, data.chunk(time=366), data.chunk(time=365)):
        np.testing.assert_array_equal(xe.block_largest(each, 2), expected)


def test_a_map_of_seasons_gives_each_cell_its_own():
    data = xr.concat([series(periods=1461, seed=seed) for seed in (0, 1)], "site")
    data[:, 365:367] = [[-50, -60], [70, 80]]
    seasons = xr.DataArray(["JJA", "DJF"], dims="site")
    for tail in ("upper", "lower"):
        found = xe.block_largest(data.chunk(time=800), 3, season=seasons, tail=tail).compute()
        for site, season in enumerate(seasons.values):
            alone = xe.block_largest(data[site], 3, season=str(season), tail=tail)
            np.testing.assert_array_equal(
                found.isel(site=site).dropna("time"), alone.dropna("time")
            )


def test_the_default_run_is_three_days_at_any_step():
    hourly = series(periods=24 * 366, freq="h")
    xr.testing.assert_identical(xe.block_largest(hourly, 90), xe.block_largest(hourly, 90, run=72))


def test_incomplete_blocks_are_missing_at_every_rank():
    assert xe.block_largest(series(periods=500), 3).count("rank").values.tolist() == [3, 0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"r": 0}, "r=0"),
        ({"r": 2, "run": -1}, "run=-1"),
        ({"r": 2, "run": "5h"}, "whole time steps"),
    ],
)
def test_bad_calls(options, words):
    with pytest.raises(ValueError, match=words):
        xe.block_largest(series(periods=800), **options)
