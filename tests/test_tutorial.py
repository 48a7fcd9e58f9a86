import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.helpers import no_compute
from xr_extremes import tutorial


@pytest.mark.parametrize("layout", ["grid", "stations"])
def test_chunks_do_not_change_the_rain(layout):
    options = {"years": 3, "shape": (5, 6), "stations": 7}
    whole = tutorial.rainfall(layout, **options)
    for chunks in ({"time": 100, whole.dims[1]: 2}, "auto", 400):
        xr.testing.assert_identical(
            tutorial.rainfall(layout, chunks=chunks, **options).compute(), whole
        )
    assert not whole.equals(tutorial.rainfall(layout, seed=1, **options))


@pytest.mark.slow
def test_the_true_model_is_true():
    rain = tutorial.rainfall("stations", years=2000, start=1, stations=4, calendar="360_day")
    z = rain.extremes.block_maxima().extremes.to_frechet(tutorial.true_model(rain))
    assert stats.kstest(np.exp(-1 / z.values), "uniform", axis=0).pvalue.min() > 0.01


def test_the_true_model_has_the_coordinates_of_a_fit():
    rain = tutorial.rainfall(years=1, shape=(2, 3))
    assert set(tutorial.true_model(rain).mu.coords) == {"lat", "lon", "alt"}


def test_storms_span_many_sites():
    rain = tutorial.rainfall(years=5, shape=(2, 44)).values[:, 0]
    correlation = np.corrcoef(rain.T)[0]
    assert correlation[1] > 0.8 > 0.3 > correlation[-1]
    assert 0.1 < (rain > 0).mean() < 0.25


def test_lazy_at_any_size():
    with no_compute():
        rain = tutorial.rainfall(
            years=80, shape=(3600, 7200), chunks={"time": 3650, "lat": 400, "lon": 400}
        )
    assert rain.nbytes > 3e12
    assert rain.alt.chunks
