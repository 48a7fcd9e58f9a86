"""Conventions of archives and libraries: each gives the clean data's answer, or says why not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.helpers import series


def rain(seed=0, units="mm"):
    values = np.random.default_rng(seed).gamma(0.7, 8, 10958)
    return series(values, "1980").assign_attrs(units=units)


def annual_fit(data):
    return xe.fit_gev(xe.block_maxima(data))


def test_a_table_of_years_by_days_needs_per_year():
    days = rain()
    table = days.assign_coords(year=days.time.dt.year, dayofyear=days.time.dt.dayofyear)
    table = table.set_index(time=["year", "dayofyear"]).unstack()
    with pytest.raises(ValueError, match="per_year="):
        xe.fit_gpd(table, threshold=25, dim=["year", "dayofyear"])
    fit = xe.fit_gpd(table, threshold=25, dim=["year", "dayofyear"], per_year=365.25)
    assert_allclose(fit.rate, (days > 25).sum() / 30, rtol=1e-3)


@pytest.mark.parametrize("code", [-9999, -999.9, -99.9])
@pytest.mark.parametrize("duration", [None, "3D"])
@pytest.mark.parametrize("cells", [1, 9])
def test_low_codes_are_not_days_observed(code, duration, cells):
    days = rain().expand_dims(cell=cells, axis=1).copy()
    known = (days.time.dt.year % 3 > 0) | (days.time.dt.month == 1)
    expected = xe.block_maxima(days.where(known), duration=duration)
    for coded in (days.where(known, code), days.where(known, code).chunk(time=1000)):
        assert_array_equal(xe.block_maxima(coded, duration=duration), expected)
    assert (xe.fit_gpd(coded, threshold=25).doubts == 1).all()


def test_a_code_in_a_covariate_is_refused():
    maxima = xe.block_maxima(rain())
    index = xr.DataArray([*np.linspace(0, 1, 29), -99.99], maxima.coords, name="index")
    with pytest.raises(ValueError, match=r"-99\.99"):
        xe.fit_gev(maxima, covariates={"mu": [index]})


@pytest.mark.parametrize(("form", "fraction"), [("%Y%m", 0), ("%Y%m%d", 0.5)])
def test_dates_written_as_numbers(form, fraction):
    monthly = rain().resample(time="MS").max()
    numbers = monthly.indexes["time"].strftime(form).astype(int) + fraction
    assert xe.fit_gev(monthly.assign_coords(time=numbers)).per_year == 12


def test_a_range_that_hides_a_record_is_warned_of():
    with pytest.warns(UserWarning, match="valid_range"):
        xe.block_maxima(rain().assign_attrs(valid_range=[0.0, rain().max().item() - 0.01]))


@pytest.mark.parametrize(("value", "units"), [(15.0, "degC"), (27.0, "degF"), (15.0, "delta_degC")])
def test_anomalies_convert_as_differences(value, units):
    fit = annual_fit(xe.anomalies((rain() / 3 + 280).assign_attrs(units="K")))
    period = xe.return_period(fit, xr.DataArray(value, attrs={"units": units}))
    assert_allclose(period, xe.return_period(fit, 15))


def test_a_threshold_under_most_values_is_doubted():
    relabelled = rain(units="kg m-2 s-1")
    with pytest.warns(UserWarning, match="low_threshold"):
        xe.fit_gpd(relabelled, threshold=xr.DataArray(25.0, attrs={"units": "mm/day"}))


def test_maxima_of_decades_are_warned_of():
    maxima = xe.block_maxima(rain()).rename(time="year").assign_coords(year=range(1900, 2200, 10))
    with pytest.warns(UserWarning, match=r"per_year=0\.1"):
        xe.fit_gev(maxima)
    assert xe.fit_gev(maxima, per_year=0.1).per_year == 0.1


def test_periods_in_months_and_years_as_a_duration():
    fit = annual_fit(rain())
    months = xr.DataArray(120, attrs={"units": "months"})
    assert_allclose(xe.return_level(fit, months), xe.return_level(fit, 10))
    events = rain()[rain() > 25]
    listed = xe.fit_gpd(events, threshold=25, years=pd.Timedelta(days=365.25 * 30))
    assert_allclose(listed.rate, len(events) / 30)


def test_longitudes_west():
    maxima = xe.block_maxima(xe.tutorial.rainfall("stations", stations=12))
    west = maxima.assign_coords(lon=("station", -maxima.lon.values, {"units": "degrees_west"}))
    at = {"lon": [8.0], "lat": [45.0]}
    assert_allclose(
        *(xe.fit_weighted_gev(each, at, neighbors=5, degree=0).mu for each in (west, maxima))
    )


@pytest.mark.parametrize("floor", [0.5, 5, 25])
def test_a_list_has_the_clusters_of_its_series(floor):
    days = rain(seed=2)
    expected = xe.fit_gpd(days, threshold=25, run="3D")
    listed = days[days > floor]
    fit = xe.fit_gpd(listed, threshold=25, run="3D", years=30)
    assert fit.n == expected.n
    assert_allclose(
        *(xe.goodness_of_fit(*pair, n=20).statistic for pair in ((listed, fit), (days, expected)))
    )


def test_nullable_numbers():
    days = rain().where(rain() > 0.01)
    nullable = days.to_series().astype("Float64").to_xarray()
    assert_array_equal(xe.block_maxima(nullable), xe.block_maxima(days))


def test_ragged_and_padded_stations_are_sent_to_a_table():
    values = np.stack([rain(0), rain(1)])
    times = np.stack([rain().time, rain().time + np.timedelta64(11323, "D")])
    padded = xr.DataArray(values, {"time": (("station", "obs"), times)}, ("station", "obs"), "pr")
    ragged = xr.Dataset(
        {
            "pr": ("obs", values.ravel()),
            "row_size": ("station", [10958] * 2, {"sample_dimension": "obs"}),
        },
        {"time": ("obs", times.ravel())},
    )
    for data, dim in ((padded, "time"), (ragged, "obs")):
        with pytest.raises(ValueError, match="stations"):
            xe.block_maxima(data, dim=dim)
    table = xe.stations(padded.to_dataframe(), value="pr")
    assert_array_equal(table.sel(station=1).dropna("time"), values[1])


@pytest.mark.parametrize("reduce", [xe.block_maxima, xe.block_minima])
@pytest.mark.parametrize("duration", [None, "3D"])
@pytest.mark.parametrize("cells", [1, 9])
def test_unwritten_days_are_missing(reduce, duration, cells):
    days = rain().expand_dims(cell=cells, axis=1).astype("f4")
    written = days.time.dt.dayofyear != days.time.dt.year - 1900
    unwritten = days.where(written, np.float32(9.969209968386869e36))
    assert_array_equal(
        reduce(unwritten, duration=duration), reduce(days.where(written), duration=duration)
    )


def test_a_range_whose_packing_is_lost_is_warned_of():
    packed = (
        (rain() * 10).round().astype("i2").assign_attrs(scale_factor=0.1, valid_max=np.int16(500))
    )
    opened = xr.decode_cf(packed.to_dataset()).v
    with pytest.warns(UserWarning, match="packing is lost"):
        xe.block_maxima(opened.where(opened >= 0).chunk())
    masked = opened.where(opened <= 50.01).drop_attrs()
    assert xe.block_maxima(masked).max() <= 50.01


def test_a_step_that_changes_under_nan_padding_is_warned_of():
    hourly = series(start="1980", periods=87672, freq="h")
    padded = hourly.where((hourly.time.dt.year >= 1985) | (hourly.time.dt.hour % 3 == 0))
    with pytest.warns(UserWarning, match="step changes: 5 blocks.*Resample"):
        assert xe.block_maxima(padded).count() == 5
    assert xe.block_maxima(padded[::3]).count() == 10
