"""Station records and tables as their owners keep them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xr_extremes
from tests.helpers import despite_doubts


def series(values, times):
    return xr.DataArray(values, {"time": times}, name="q")


def daily_rain(years=60, seed=0):
    rng = np.random.default_rng(seed)
    time = pd.date_range("1951", f"{1950 + years}-12-31")
    wet = rng.random(len(time)) < 0.5
    return series(wet * stats.genpareto.rvs(0.1, scale=4, size=len(time), random_state=rng), time)


def annual_peaks(seed, years=60):
    """One peak a water year, dated by the day on which it fell."""
    rng = np.random.default_rng(seed)
    starts = pd.date_range("1950-10-01", periods=years, freq="YS-OCT")
    dates = starts + pd.to_timedelta(rng.integers(30, 240, years), "D")
    return series(rng.gumbel(100, 30, years), dates)


def test_a_list_of_events_needs_its_years():
    rng = np.random.default_rng(0)
    minutes = np.sort(rng.choice(10 * 525960, 1400, replace=False))
    events = series(
        rng.exponential(9, 1400), pd.Timestamp("2000") + pd.to_timedelta(minutes, "min")
    )
    with pytest.raises(ValueError, match="years="):
        events.extremes.fit_gpd(threshold=30)
    fit = events.extremes.fit_gpd(threshold=30, years=10)
    assert fit.rate.item() == (events > 30).sum().item() / 10
    xi, _, sigma = stats.genpareto.fit(events[events > 30] - 30, floc=0)
    np.testing.assert_allclose([fit.sigma, fit.xi], [sigma, xi], atol=1e-3)


def test_undated_events_have_years_by_site():
    values = np.random.default_rng(0).exponential(9, (300, 2))
    values[200:, 1] = np.nan
    events = xr.DataArray(values, {"site": ["a", "b"]}, ("event", "site"))
    years = xr.DataArray([20, 30], {"site": ["b", "a"]})
    fit = events.extremes.fit_gpd(threshold=5, years=years, dim="event")
    np.testing.assert_allclose(fit.rate, (values > 5).sum(axis=0) / [30, 20])


def test_a_table_of_wet_days_is_doubted():
    rain = daily_rain()
    right = rain.extremes.fit_gpd(threshold=20).rate.item()
    with pytest.warns(UserWarning, match="sparse_record.*years="):
        assert rain[rain > 0].extremes.fit_gpd(threshold=20).doubts == 4
    fit = rain[rain > 0].extremes.fit_gpd(threshold=20, years=60)
    assert fit.rate.item() == pytest.approx(right)


def test_monthly_maxima_of_a_seasonal_river_are_doubted():
    time = pd.date_range("1961", "2020-12", freq="MS")
    cycle = np.array([60, 50, 130, 470, 420, 170, 110, 90, 80, 120, 150, 120])[time.month - 1]
    noise = series(np.random.default_rng(0).lognormal(0, 0.3, len(time)), time)
    with pytest.warns(UserWarning, match="strong_season.*annual maxima"):
        assert (cycle * noise).extremes.fit_gev().doubts == 2
    assert (cycle * noise).extremes.block_maxima().extremes.fit_gev().doubts == 0
    assert noise.extremes.fit_gev().doubts == 0


def test_stations_does_not_ignore_value():
    table = pd.DataFrame(
        {"date": pd.date_range("2000", periods=3), "STN": 967, "RD": [1.0, 2, 3], "SX": 0}
    )
    assert xr_extremes.stations(table, value="RD").values.tolist() == [[1], [2], [3]]
    with pytest.raises(ValueError, match="not among the columns"):
        xr_extremes.stations(table, value="no such column")


@despite_doubts
def test_levels_that_fall_with_duration_are_doubted():
    rain = xr.concat([daily_rain(40, seed) for seed in range(20)], "site")
    maxima = rain.extremes.block_maxima(duration=["1D", "2D", "4D"])
    for options, some_fall in (({}, True), ({"xi": 0.1}, False)):
        fit = maxima.extremes.fit_gev(**options)
        falls = (fit.extremes.return_level(100).diff("duration") < 0).any("duration")
        np.testing.assert_array_equal((fit.doubts & 32).any("duration"), falls)
        assert falls.any() == some_fall
    together = maxima.extremes.fit_idf()
    assert (together.extremes.return_level(100).diff("duration") >= 0).all()
    assert not (together.doubts & 32).any()


def test_durations_are_not_sites_with_a_common_shape():
    maxima = daily_rain().extremes.block_maxima(duration=["1D", "2D", "4D"])
    with pytest.raises(ValueError, match="only one"):
        maxima.extremes.fit_gev(xi="common")


@pytest.mark.parametrize("min_coverage", [0.9, 0])
def test_dated_annual_peaks_go_into_water_years(min_coverage):
    rng = np.random.default_rng(8)
    values = rng.gumbel(100, 30, 100)
    starts = pd.date_range("1900-10-01", periods=100, freq="YS-OCT")
    peaks = series(values, starts + pd.to_timedelta(rng.integers(60, 210, 100), "D"))
    blocks = peaks.extremes.block_maxima("YS-OCT", min_coverage=min_coverage)
    np.testing.assert_array_equal(blocks, peaks)


def test_a_network_of_dated_annual_peaks_goes_into_water_years():
    gauges = [annual_peaks(seed) for seed in range(7)]
    rows = [
        each.to_dataframe().reset_index().assign(station=f"S{k}") for k, each in enumerate(gauges)
    ]
    blocks = xr_extremes.stations(pd.concat(rows)).extremes.block_maxima("YS-OCT")
    np.testing.assert_array_equal(blocks.T, [each.values for each in gauges])


def test_integer_yyyymmdd_dates_are_read():
    table = pd.read_csv(io.StringIO("date,rain\n19510101,1.3\n19510102,2.5\n"))
    assert xr_extremes.stations(table).time[0] == np.datetime64("1951-01-01")


def test_a_csv_written_by_pandas_is_read():
    text = pd.Series([1.0, 2], pd.date_range("2019", periods=2), name="RH").to_csv()
    assert xr_extremes.stations(pd.read_csv(io.StringIO(text))).shape == (2, 1)


def test_the_bad_date_is_the_one_quoted():
    table = pd.read_csv(io.StringIO("date,rain\n1980-01-01,1.4\n1980-01-02,0\nTotal,1.4\n"))
    with pytest.raises(ValueError, match="Total"):
        xr_extremes.stations(table)


def test_a_fit_of_zarr_2_data_can_be_saved_to_zarr(tmp_path):
    rain = xr_extremes.tutorial.rainfall(shape=(2, 2), years=12)
    rain.to_dataset().to_zarr(tmp_path / "in.zarr", zarr_format=2)
    fit = xr.open_zarr(tmp_path / "in.zarr").pr.extremes.block_maxima().extremes.fit_gev()
    fit.to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr").xi, fit.xi)


def hourly_rain(years=3, seed=0):
    rng = np.random.default_rng(seed)
    time = pd.date_range("1991-01-01 01:00", periods=24 * 365 * years, freq="h")
    return series((rng.random(len(time)) < 0.1) * rng.gamma(0.7, 2, len(time)), time)


@pytest.mark.parametrize("hours", [24, 6])
def test_totals_that_run_up_are_not_summed_again(hours):
    rain = hourly_rain()
    running = rain.copy(data=rain.values.reshape(-1, hours).cumsum(axis=1).ravel())
    both = xr.concat([rain, running], "station")
    with pytest.warns(
        UserWarning, match=r"\(x - x.shift\(time=1\)\).where\(x.time.dt.hour != 1, x\)"
    ):
        maxima = both.extremes.block_maxima(duration="24h")
    expected = rain.rolling(time=24).sum().resample(time="YS").max()
    np.testing.assert_allclose(maxima[0], expected)
    assert maxima[1].isnull().all()
    xr.testing.assert_identical(both.chunk(time=5000).extremes.block_maxima(duration="24h"), maxima)
    amounts = (running - running.shift(time=1)).where(running.time.dt.hour % hours != 1, running)
    np.testing.assert_allclose(amounts.extremes.block_maxima(duration="24h"), expected)


@pytest.mark.parametrize("hours", [1, 3, 6])
def test_a_daily_cycle_is_no_running_total(hours):
    time = pd.date_range("1991", "1992-12-31 23:00", freq=f"{hours}h")
    noon = xr.DataArray(np.arange(0, 24, 0.5), dims="cell")
    clouds = series(np.random.default_rng(0).uniform(0.5, 1, len(time)), time)
    sun = clouds * (np.cos((clouds.time.dt.hour - noon) * np.pi / 12) + 0.3).clip(0)
    assert sun.extremes.block_maxima(duration="24h").notnull().all()


def test_a_daily_gauge_among_hourly_ones_is_named():
    rain = hourly_rain()
    daily = rain.resample(time="D").sum()
    network = xr.concat([rain, daily.reindex(time=rain.time)], "station")
    with pytest.warns(UserWarning, match="after dropna"):
        network.extremes.block_maxima(duration="24h")
    apart = network[1].dropna("time").extremes.block_maxima(duration="24h")
    np.testing.assert_allclose(apart, daily[1:].resample(time="YS").max())


def test_a_total_in_mm_is_refused_until_it_is_labelled_as_the_sums_are():
    rain = daily_rain().assign_attrs(units="mm/day")
    fit = rain.extremes.block_maxima(duration="3D").extremes.fit_gev()
    total = xr.DataArray(80.0, attrs={"units": "mm"})
    with pytest.raises(ValueError, match=r"assign_attrs\(units='mm/day'\)"):
        fit.extremes.return_period(total)
    assert fit.extremes.return_period(total.assign_attrs(units="mm/day")) == pytest.approx(
        fit.extremes.return_period(80).item()
    )
