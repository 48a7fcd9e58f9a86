import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.helpers import gev_sample, series


def test_all_sites_and_covariates_follow_one_draw():
    sample = gev_sample(sites=4).assign_coords(gmst=("year", np.linspace(0, 1, 50)))
    drawn = sample.extremes.bootstrap(400, seed=1)
    source = sample.sel(year=drawn.source_time.variable)
    assert drawn.dims == ("replicate", "year", "site")
    assert_array_equal(drawn, source)
    assert_array_equal(drawn.gmst, source.gmst)
    assert_array_equal(drawn.year, sample.year)
    assert drawn.mean("year").std("replicate").values == pytest.approx(
        sample.std("year").values / 50**0.5, rel=0.12
    )
    assert not drawn.equals(sample.extremes.bootstrap(400, seed=2))


@pytest.mark.parametrize("freq", ["D", "6h", "MS"])
def test_finer_data_are_drawn_in_whole_years(freq):
    time = xr.date_range("2000-10-01", "2008-10-01", freq=freq, inclusive="left")
    data = xr.DataArray(np.arange(len(time)), {"time": time})
    drawn = data.extremes.bootstrap(20, year_start="Oct")
    table = drawn.to_dataframe("value").reset_index()
    gaps, table = table[table.value.isna()], table.dropna()
    assert set(gaps.time.dt.strftime("%m-%d")) == (set() if freq == "MS" else {"02-29"})
    assert gaps.source_time.isna().all()
    assert_array_equal(
        table.time.dt.strftime("%m-%d %H"), table.source_time.dt.strftime("%m-%d %H")
    )
    assert_array_equal(table.value, data.sel(time=table.source_time.values))
    shift = table.source_time.dt.year - table.time.dt.year
    assert (shift.groupby([table.replicate, table.time.dt.to_period("Y-SEP")]).nunique() == 1).all()


def test_maxima_of_drawn_years_are_drawn_maxima():
    data = series(periods=3650, calendar="noleap")
    first, second = (
        data.extremes.bootstrap(5).extremes.block_maxima(),
        data.extremes.block_maxima().extremes.bootstrap(5),
    )
    xr.testing.assert_equal(first, second)


def test_a_year_coordinate_groups_undated_blocks():
    weeks = xr.DataArray(np.arange(60.0), {"year": ("week", np.repeat(np.arange(5), 12))}, "week")
    drawn = weeks.extremes.bootstrap(10).values.reshape(10, 5, 12)
    assert (drawn % 12 == np.arange(12)).all()
    assert (np.diff(drawn) == 1).all()


def test_replicates_are_split_over_chunks(daily):
    with dask.config.set({"array.chunk-size": "200kB"}):
        drawn = daily.chunk(time=365).extremes.bootstrap(6)
    assert np.prod(drawn.data.chunksize) * 4 <= 200_000
    xr.testing.assert_identical(drawn.compute(), daily.extremes.bootstrap(6))


def test_bad_calls(maxima):
    for options, message in [
        ({"n": 0}, "n=0"),
        ({"n": 5, "seed": None}, "seed=None"),
        ({"n": 5, "year_start": 13}, "year_start=13"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            maxima.extremes.bootstrap(**options)
    with pytest.raises(ValueError, match="only one"):
        series(periods=100).extremes.bootstrap(5)
