import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xr_extremes as xe

LONG = pd.DataFrame(
    {
        "Date": ["2001-01-02", "2001-01-01", "2001-01-01"],
        "Station": ["007", "007", "b"],
        "rain": [2, 1, 5],
        "flag": ["x", "", ""],
        "lon": [8.0, 8.0, 9.0],
        "lat": [47.0, 47.0, 46.0],
    }
)
SITES = pd.DataFrame({"id": ["b", "c", "007"], "lon": [9.0, 0, 8.0], "lat": [46.0, 0, 47.0]})


def test_long_and_wide_tables_agree(tmp_path):
    found = xe.stations(LONG, units="mm")
    assert (found.name, found.dims, found.units) == ("rain", ("time", "station"), "mm")
    assert_array_equal(found, [[1, 5], [2, np.nan]])
    assert_array_equal(found.lon, [8, 9])
    wide = pd.DataFrame({"007": [1, 2], "b": [5, None]}, pd.date_range("2001-01-01", periods=2))
    indexed = LONG.set_index(["Date", "Station"]).rain
    for table in (wide, wide.reset_index(), indexed):
        xr.testing.assert_equal(xe.stations(table, SITES), found)
    found.to_netcdf(tmp_path / "stations.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "stations.nc"), found)


def test_years_and_numeric_ids():
    wide = pd.DataFrame({"year": [2001, 2000], "7": [1, 2]})
    found = xe.stations(wide, pd.DataFrame({"alt": [300]}, [7]))
    assert_array_equal(found.sel(year=2000), [2])
    assert_array_equal(found.alt, [300])


@pytest.mark.parametrize(
    ("table", "sites", "message"),
    [
        (LONG.assign(Date="01/02/2001"), None, "ISO 8601.*01/02/2001"),
        (LONG.assign(Date=20010102), None, "duplicate rows for 2001-01-02"),
        (LONG.assign(Date="2001-01-01"), None, "'007' has duplicate rows"),
        (LONG.assign(snow=1), None, "'rain', 'snow'.*value="),
        (LONG.assign(rain=["1", "T", "2"]).drop(columns="flag"), None, "'T', which is no number"),
        (LONG.assign(lon=[1, 2, 3]), None, "'lon' changes within a station"),
        (LONG.rename(columns={"Station": "who"}), None, "station="),
        (LONG.drop(columns="Date"), None, "time="),
        (LONG, SITES[:2], "no row for '007'"),
    ],
)
def test_unclear_tables_are_refused(table, sites, message):
    with pytest.raises(ValueError, match=message):
        xe.stations(table, sites)


@pytest.mark.parametrize(
    ("text", "remedy", "options"),
    [
        ("date;rain\n2001-01-13;1.5\n", "sep=';'", {"sep": ";"}),
        ("date\train\n2001-01-13\t1.5\n", r"sep='\\t'", {"sep": "\t"}),
        ("date  rain\n2001-01-13  1.5\n", r"sep='\\\\s\+'", {"sep": r"\s+"}),
        ("Daily rain,\ndate,rain\n2001-01-13,1.5\n", "skiprows=", {"skiprows": 1}),
        ('date,rain\n2001-01-13,"1,5"\n', "decimal=", {"decimal": ","}),
        ("date,rain\n2001-01-13,1.5\n2001-01-14,M\n", "na_values=", {"na_values": "M"}),
    ],
)
def test_the_advice_on_reading_a_file_works(text, remedy, options):
    with pytest.raises(ValueError, match=remedy):
        xe.stations(pd.read_csv(io.StringIO(text)))
    assert (
        xe.stations(pd.read_csv(io.StringIO(text), **options)).sel(time="2001-01-13").item() == 1.5
    )


@pytest.mark.parametrize(
    "date", ["20010113", "13.01.2001", "1/13/2001", "13 Jan 2001", "2001/01/13"]
)
def test_dates_that_read_one_way_are_read(date):
    rain = xe.stations(pd.read_csv(io.StringIO(f"date,rain,\n{date},1.5,\n,,\n")))
    assert rain.shape == (1, 1)
    assert rain.time.values[0] == np.datetime64("2001-01-13")
