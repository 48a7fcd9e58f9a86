import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import no_compute, series

CALENDARS = ["standard", "noleap", "all_leap", "360_day", "julian"]


def labels(result):
    return list(result.time.dt.strftime("%Y-%m-%d").values)


@settings(max_examples=120)
@given(
    calendar=st.sampled_from(CALENDARS),
    freq=st.sampled_from(["YS", "YS-OCT", "QS-DEC", "MS"]),
    step=st.sampled_from([("D", 24), ("12h", 12)]),
    window=st.sampled_from([1, 1, 2, 7, 45]),
    sites=st.sampled_from([1, 3, 9]),
    chunk=st.sampled_from([None, None, 17, 200, 365]),
    time_last=st.booleans(),
    shuffled=st.booleans(),
    lower=st.booleans(),
    seed=st.integers(0, 999),
)
@pytest.mark.slow
def test_blocks_equal_a_plain_loop(
    calendar, freq, step, window, sites, chunk, time_last, shuffled, lower, seed
):
    rng = np.random.default_rng(seed)
    full = series(
        rng.integers(0, 50, (2300, sites)) * 1.0, "1998-10-01", freq=step[0], calendar=calendar
    )
    present = np.zeros(2300, dtype=bool)
    present[rng.integers(915, 1000) : rng.integers(1400, 1500)] = True
    present[rng.integers(0, 2300, 4)] = present[1100 : 1100 + rng.integers(100)] = False
    full = full.where(present[:, None] & (rng.random(full.shape) > 0.003))
    data = full.isel(time=rng.permutation(np.flatnonzero(present)) if shuffled else present)
    data = data.T.copy(data=data.values.T.copy()) if time_last else data
    data = data.chunk(time=chunk, site=8) if chunk else data

    options = {"duration": f"{window * step[1]}h", "min_coverage": 0.1}
    found = data.extremes.block_details(
        freq, tail="lower" if lower else "upper", **options
    ).compute()

    blocks = dict(iter(full.rolling(time=window).sum().resample(time=freq)))
    for start in found.time.values:
        block, own = blocks[start], found.sel(time=start)
        coverage = block.count("time").values / block.sizes["time"]
        assert_allclose(own.coverage, coverage)
        for site in range(sites):
            if coverage[site] == 0 or coverage[site] < options["min_coverage"]:
                assert np.isnan(own.value[site])
                continue
            row = (np.nanargmin if lower else np.nanargmax)(block.values[:, site])
            assert own.value.values[site] == block.values[row, site]
            assert own.when.values[site] == block.time.values[row]
    assert found.time[0] <= data.time.min()
    assert sum(blocks[start].count() for start in found.time.values) == sum(
        b.count() for b in blocks.values()
    )


@pytest.mark.parametrize("calendar", CALENDARS)
def test_eleven_years_have_ten_whole_winters(calendar):
    data = series(periods=4100, calendar=calendar).sel(time=slice(None, "2010"))
    found = data.extremes.block_maxima(season="DJF")
    assert labels(found) == [f"{year}-12-01" for year in range(1999, 2011)]
    expected = [
        data.sel(time=slice(f"{year}-12", f"{year + 1}-02")).max() for year in range(2000, 2010)
    ]
    assert_array_equal(found, [np.nan, *expected, np.nan])


def test_an_absent_year_keeps_its_place():
    data = series(periods=1827)
    for held in (data, data.chunk(time=100)):
        found = held.sel(time=held.time.dt.year != 2002).extremes.block_maxima(season="JJA")
        assert_array_equal(
            found, data.extremes.block_maxima(season="JJA").where(found.time.dt.year != 2002)
        )


@pytest.mark.parametrize(
    ("season", "first", "last"),
    [
        (("09-21", "12-20"), "2001-09-21", "2001-12-20"),
        (("12-15", "02-29"), "2001-12-15", "2002-02-28"),
        ("amjjaso", "2001-04-01", "2001-10-31"),
        ([11, 12, 1], "2001-11-01", "2002-01-31"),
        ("Jul", "2001-07-01", "2001-07-31"),
    ],
)
def test_seasons_include_both_ends(season, first, last):
    rising = series(np.arange(1200.0))
    for tail, day in (("lower", first), ("upper", last)):
        found = rising.extremes.block_details(season=season, tail=tail, min_coverage=1).sel(
            time=first
        )
        assert found.when == np.datetime64(day)


def test_a_shorter_freq_keeps_the_blocks_inside_the_season():
    data = series(periods=731)
    monthly = data.extremes.block_maxima("MS")
    xr.testing.assert_equal(
        data.extremes.block_maxima("MS", season="DJF"), monthly[monthly.time.dt.season == "DJF"]
    )
    weekly = data.extremes.block_maxima("W", season="SON").sel(time="2000")
    assert (labels(weekly)[0], labels(weekly)[-1]) == ("2000-09-04", "2000-11-20")


@pytest.mark.parametrize(
    "freq", ["W", "W-WED", "10D", "D", "5h", "2YS", "YE-SEP", "QE", "ME", "2MS"]
)
def test_other_frequencies_agree_with_pandas(freq):
    data = series(periods=30000, start="2000-02-03 07:00", freq="h")
    expected = data.to_series().resample(freq).max()
    assert_array_equal(data.extremes.block_maxima(freq, min_coverage=0), expected)


def test_a_block_of_several_seasons():
    data = series(periods=1827)
    single = data.extremes.block_maxima(season="JJA").values
    assert_array_equal(
        data.extremes.block_maxima("2YS", season="JJA"),
        [single[:2].max(), single[2:4].max(), np.nan],
    )


@pytest.mark.parametrize("calendar", ["noleap", "standard", "proleptic_gregorian"])
@pytest.mark.slow
def test_a_thousand_years_from_year_one(calendar):
    time = xr.date_range("0001-01-01", "1000-12-31", calendar=calendar, use_cftime=True)
    data = xr.DataArray(np.arange(len(time), dtype=float), {"time": time})
    found = data.chunk(time=50000).extremes.block_maxima(min_coverage=1)
    assert_array_equal(found.time.dt.year, np.arange(1, 1001))
    assert_array_equal(found, data[(data.time.dt.month == 12) & (data.time.dt.day == 31)])


def test_the_short_year_1582_is_complete():
    data = series(periods=1085, start="1581-01-01")
    assert_array_equal(data.extremes.block_details().coverage, 1)


@pytest.mark.parametrize("shift", ["0D", "14D", "27D"])
def test_monthly_steps(shift):
    data = series(periods=60, freq="MS")
    data = data.assign_coords(time=data.time + pd.Timedelta(shift))
    assert_array_equal(
        data.extremes.block_maxima(min_coverage=1), data.values.reshape(5, 12).max(axis=1)
    )
    summed = data.rolling(time=3).sum().values.reshape(5, 12)
    assert_allclose(data.extremes.block_maxima(duration="3MS")[1:], summed[1:].max(axis=1))
    assert data.drop_isel(time=[3, 4]).extremes.block_details().coverage[0] == 10 / 12


@pytest.mark.parametrize(("freq", "spread"), [("D", 1), ("D", 900), ("h", 100), ("MS", 60)])
def test_jitter_around_midnight_changes_nothing(freq, spread):
    data = series(np.arange({"D": 1096, "h": 26304, "MS": 36}[freq]) * 1.0, freq=freq)
    jitter = np.random.default_rng(0).uniform(-spread, spread, data.size) * np.timedelta64(
        10**9, "ns"
    )
    found = data.assign_coords(time=data.time + jitter).extremes.block_minima(min_coverage=1)
    xr.testing.assert_equal(found, data.extremes.block_minima())


def test_a_change_of_reading_hour_and_an_extra_reading():
    data = series(periods=731)
    hours = np.where(np.arange(731) < 400, 7, 21).astype("m8[h]")
    moved = data.assign_coords(time=data.time + hours)
    xr.testing.assert_equal(
        moved.extremes.block_maxima(duration="2D"), data.extremes.block_maxima(duration="2D")
    )
    extra = xr.concat([data, series([99.0], "2001-05-05 03:00")], "time")
    assert_array_equal(extra.extremes.block_maxima(min_coverage=1), [data[:366].max(), 99])
    with pytest.raises(ValueError, match="regular time steps"):
        extra.extremes.block_maxima(duration="2D")


@pytest.mark.parametrize("freq", ["h", "D"])
@pytest.mark.parametrize("zone", ["Europe/Zurich", "Australia/Adelaide"])
def test_blocks_follow_the_local_clock(freq, zone):
    time = pd.date_range("2000", "2002", freq=freq, tz=zone, inclusive="left")
    rising = pd.Series(np.arange(len(time)) * 1.0, time.rename("time"))
    found = xr.DataArray(rising).extremes.block_details("MS")
    assert_array_equal(found.value, rising.resample("MS").max())
    assert_array_equal(found.coverage, 1)
    assert labels(found)[:2] == ["2000-01-01", "2000-02-01"]


@pytest.mark.parametrize("dtype", ["int16", "uint8", "int64", ">f4", "float16"])
def test_other_dtypes(dtype):
    values = np.random.default_rng(0).integers(0, 127, (731, 10))
    for method in ("block_maxima", "block_minima"):
        found, expected = (
            getattr(series(v).extremes, method)("MS", duration=["1D", "5D"])
            for v in (values.astype(dtype), values * 1.0)
        )
        assert_array_equal(found, expected)


def test_undecoded_fill_values_are_gaps():
    packed = series(np.where(np.arange(366) % 50, 120, 32767).astype("int16"))
    found = packed.assign_attrs(_FillValue=32767, scale_factor=0.5).extremes.block_maxima()
    assert found.item() == 60
    assert not {"_FillValue", "scale_factor"} & set(found.attrs)


def test_an_infinity_stays_in_its_own_windows():
    data = series(np.ones(731))
    data[10] = np.inf
    assert_array_equal(data.extremes.block_maxima(duration="3D"), [np.inf, 3])


def test_a_summer_only_record_points_to_season():
    data = series(periods=1096)
    summer = data.time.dt.season == "JJA"
    for held in (data.where(summer), data[summer], data[summer].chunk(time=50)):
        with no_compute(), pytest.warns(UserWarning, match="season=") as caught:
            found = held.extremes.block_maxima()
        assert found.isnull().all()
        assert [warning.filename for warning in caught] == [__file__]
        assert held.extremes.block_maxima(season="JJA").notnull().all()


def test_a_change_of_time_step_is_reported():
    data = xr.concat([series(periods=1461), series(periods=8784, start="2004", freq="h")], "time")
    with pytest.warns(UserWarning, match="time step changes: 4 blocks"):
        assert data.extremes.block_maxima().count() == 1


def test_no_task_gathers_the_time_axis():
    values = da.random.default_rng(0).random((1461, 40), chunks=(1, 40))
    lazy = series(values).extremes.block_maxima()
    sizes = []
    with dask.callbacks.Callback(posttask=lambda key, result, *_: sizes.append(np.size(result))):
        found = lazy.compute(scheduler="sync", optimize_graph=False)
    assert max(sizes) <= 16 * 40
    xr.testing.assert_identical(found, series(values.compute()).extremes.block_maxima())


def test_chunks_outside_the_season_are_not_read():
    def read(block):
        assert block.size == 0 or block[-1] >= 150
        return block

    values = da.arange(366.0, chunks=30).map_blocks(read, meta=np.empty(0))
    assert series(values).extremes.block_maxima(season="JJA").values == [243]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq": "yearly"}, "freq='yearly'"),
        ({"freq": "6h"}, "shorter than the time step"),
        ({"season": "J"}, "season='J'"),
        ({"season": (4, 10)}, "one run of months"),
        ({"season": ("13-01", "02-01")}, "season="),
        ({"season": "Jul", "freq": "QS"}, "No block lies inside"),
        ({"duration": "36h"}, "whole time steps"),
        ({"duration": 3}, "duration=3.*'3D'"),
        ({"duration": []}, "empty"),
        ({"how": "max"}, "how='max'"),
        ({"min_coverage": 90}, "min_coverage=90.*at most 1"),
        ({"dim": "day"}, "dim='day'.*'time'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        series(periods=800).extremes.block_maxima(**options)


def test_bad_time_axes():
    data = series(periods=800)
    undecoded = data.assign_coords(
        time=("time", np.arange(800), {"units": "days since 2000-01-01"})
    )
    for bad, message in [
        (xr.concat([data, data[5:6]], "time"), "duplicate timestamps.*2000-01-06"),
        (data.drop_vars("time"), "need dates"),
        (data.assign_coords(time=data.time.where(data < 2).values), "NaT"),
        (data[:0], "empty"),
        (undecoded, "decode_cf"),
        (data.expand_dims(init=data.time.values[:2]), "'init', 'time'.*dim="),
    ]:
        with pytest.raises(ValueError, match=message):
            bad.extremes.block_maxima()
