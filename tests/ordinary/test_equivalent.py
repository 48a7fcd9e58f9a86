"""Any equivalent encoding of the same data, in any argument, gives the same answer."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import despite_doubts

pytestmark = despite_doubts
few = settings(max_examples=12)
PACKINGS = st.tuples(
    st.sampled_from(["i2", "i4"]),
    st.sampled_from([1 / 8, -1 / 8, 1 / 16]),
    st.integers(-50, 50),
    st.sampled_from(["_FillValue", "missing_value", "valid_min"]),
)
DEPTHS = {"cm": 10, "m": 1000, "inches": 25.4, "kg m-2": 1}


@functools.cache
def rain():
    """In eighths of a mm, which packing keeps exactly."""
    data = xe.tutorial.rainfall("stations", years=20, stations=8)
    data = data.copy(data=np.rint(data.values.astype(float) * 8) / 8).assign_attrs(units="mm")
    data[100:130, 0] = np.nan
    return data


def by_station(values, units="mm"):
    return xr.DataArray(
        np.asarray(values, float), {"station": rain().station.values}, attrs={"units": units}
    )


def packed(array, dtype, scale, offset, missing):
    stored = ((array - offset) / scale).round().fillna(-30000).astype(dtype)
    code = np.dtype(dtype).type(-29000 if missing == "valid_min" else -30000)
    return stored.assign_attrs(
        array.attrs, scale_factor=scale, add_offset=offset, **{missing: code}
    )


def annual():
    return xe.block_maxima(rain())


LIMITS = 20.125 + np.arange(8)
# Each takes a function that encodes one of its arguments.
ARGUMENTS = {
    "threshold": lambda held: xe.fit_gpd(rain(), threshold=held(by_station(LIMITS))).sigma,
    "censor": lambda held: xe.fit_gev(annual(), censor=held(by_station(LIMITS + 15)), xi=0.1).mu,
    "value": lambda held: xe.return_period(
        xe.fit_gev(annual(), xi=0.1), held(by_station(LIMITS * 3))
    ),
    "data": lambda held: (
        xe.return_level_interval(
            xe.fit_gev(annual(), xi=0.1), 10, method="profile", data=held(annual())
        ).upper
    ),
    "to_frechet": lambda held: xe.to_frechet(held(annual()), xe.fit_gev(annual(), xi=0.1)),
}
UNITLESS = {
    "series": lambda held: xe.fit_gpd(held(rain()), quantile=0.98, run=2).sigma,
    "weights": lambda held: (
        xe.fit_gev(annual(), weights=held((annual() % 2).drop_attrs()), xi=0.1).mu
    ),
    "covariate": lambda held: (
        xe.fit_spatial_gev(
            annual().assign_coords(height=held(by_station(LIMITS**2 // 8, "m"))),
            covariates=["height"],
        ).coefficients
    ),
}


@pytest.mark.parametrize("chain", (ARGUMENTS | UNITLESS).values(), ids=list(ARGUMENTS | UNITLESS))
@few
@given(PACKINGS)
@pytest.mark.slow
def test_packing(chain, packing):
    assert_allclose(
        chain(lambda array: packed(array, *packing)), chain(lambda array: array), rtol=1e-5
    )


@pytest.mark.parametrize("chain", ARGUMENTS.values(), ids=list(ARGUMENTS))
@pytest.mark.parametrize("units", DEPTHS)
def test_units_of_values(chain, units):
    converted = chain(lambda array: (array / DEPTHS[units]).assign_attrs(units=units))
    assert_allclose(converted, chain(lambda array: array), rtol=1e-5)


@few
@given(
    st.sampled_from([("m", 1e-3), ("foot", 3.048e-4), ("miles", 1.609344), ("10 km", 10)]),
    st.sampled_from([("km", 1), ("metres", 1e-3)]),
)
def test_units_of_coordinates(of_x, of_y):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 8))
    placed = (
        annual()
        .drop_vars(["lon", "lat"])
        .assign_coords(
            x=("station", x / of_x[1], {"units": of_x[0]}),
            y=("station", y / of_y[1], {"units": of_y[0]}),
        )
    )
    first, second = np.triu_indices(8, 1)
    assert_allclose(
        xe.madogram(placed).distance, np.hypot(x[first] - x[second], y[first] - y[second])
    )


def answers(data):
    fit = xe.fit_gpd(data, threshold=20, run="2D")
    return [fit.rate, fit.xi, xe.return_level(xe.fit_gev(xe.block_maxima(data), xi=0.1), 50)]


def assert_same_answers(data, rtol=1e-9):
    for result, expected in zip(answers(data), answers(rain()), strict=True):
        assert_allclose(result, expected, rtol=rtol)


@few
@given(st.integers(0, 22), st.sampled_from(["s", "ns"]), st.booleans(), st.booleans())
def test_stamps(hour, unit, backwards, as_cftime):
    data = rain().assign_coords(
        time=(rain().indexes["time"] + pd.Timedelta(hours=hour)).as_unit(unit)
    )
    data = data.convert_calendar("standard", use_cftime=True) if as_cftime else data
    assert_same_answers(data[::-1] if backwards else data)


@few
@given(
    st.integers(0, 900),
    st.integers(0, 900),
    st.sampled_from(["D", "12h", "6h"]),
    st.integers(150, 9000),
)
@pytest.mark.slow
def test_padding_with_nan_in_any_chunks(before, after, step, chunk):
    first, last = rain().indexes["time"][[0, -1]]
    times = pd.date_range(
        first - pd.Timedelta(days=before), last + pd.Timedelta(days=after), freq=step
    )
    assert_same_answers(rain().reindex(time=times).chunk(time=max(chunk, len(times) // 12)))


@few
@given(st.permutations(["lat", "lon"]), st.integers(0, 99))
def test_stacking(order, seed):
    grid = xe.tutorial.rainfall(years=15, shape=(2, 3), seed=seed)
    limit = grid.quantile(0.97, "time").drop_vars("quantile")
    plain = xe.fit_gpd(grid, threshold=limit).xi
    stacked = xe.fit_gpd(grid.stack(cell=order), threshold=limit.stack(cell=order)).xi
    assert_allclose(stacked.unstack().transpose(*plain.dims), plain)
