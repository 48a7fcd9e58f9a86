"""The same data, as users really hold them, give the same answer from every method."""

import functools

import numpy as np
import pytest
import rioxarray
import xarray as xr

import xr_extremes as xe
from tests.chains import CHAINS, remembered, stormy, variables
from tests.helpers import despite_doubts

pytestmark = pytest.mark.filterwarnings("ignore:The chains")
PACKING = {"dtype": "int16", "scale_factor": 1 / 64, "add_offset": 300.0, "_FillValue": -32768}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


@functools.cache
def plain(kind):
    """North first, with a gap and a masked site, in steps that packing keeps exactly."""
    options = {"years": 24, "shape": (4, 5), "stations": 12}
    layout, calendar = (
        "stations" if kind == "stations" else "grid",
        "noleap" if kind == "360 days" else "standard",
    )
    rain = stormy(xe.tutorial.rainfall(layout, calendar=calendar, **options))
    rain = rain.copy(data=np.rint(rain.values.astype(float) * 64) / 64)
    if kind == "stations":
        return rain.assign_coords(station=np.arange(12))
    rain[:, 0, 0] = rain[500:900, 1, 1] = np.nan
    return rain[:, ::-1].where(rain.time.dt.dayofyear <= (360 if kind == "360 days" else 366))


def era5(rain, _):
    rain = rain.rename(time="valid_time", lat="latitude", lon="longitude")
    return rain.assign_coords(number=0, expver=("valid_time", ["0001"] * len(rain)))


def upper_case(rain, _):
    return no_attrs(rain, _).rename(time="TIME", lat="LAT", lon="LON")


def no_attrs(rain, _):
    return rain.drop_attrs()


def packed(rain, folder, decode=False):
    rain.to_netcdf(path := folder / f"packed_{decode}.nc", encoding={"pr": PACKING})
    return xr.load_dataarray(path, mask_and_scale=decode)


def geotiff(rain, folder):
    rain.fillna(-9999).rio.write_nodata(-9999).rio.write_crs(4326).rio.to_raster(
        folder / "rain.tif"
    )
    with rioxarray.open_rasterio(folder / "rain.tif") as raster:
        stack = raster.load().rename(band="time")
    return stack.assign_coords(time=rain.time, alt=(("y", "x"), rain.alt.values))


def rotated_pole(rain, _):
    """The grid's own coordinates only, which keep all distances."""
    rain = rain.rename(lat="rlat", lon="rlon").assign_coords(pole=((), 0, POLE))
    for name, axis in (("rlat", "latitude"), ("rlon", "longitude")):
        rain[name] = (
            name,
            rain[name].values,
            {"standard_name": f"grid_{axis}", "units": "degrees"},
        )
    return rain.assign_attrs(grid_mapping="pole")


def curvilinear(rain, folder):
    """Two-dimensional longitudes and latitudes beside the rotated ones, as in CORDEX."""
    lat, lon = (each.values for each in xr.broadcast(rain.lat, rain.lon))
    turned = rotated_pole(rain.assign_coords(lat=rain.lat - 50, lon=rain.lon - 18), folder)
    return turned.assign_coords(lat=(("rlat", "rlon"), lat), lon=(("rlat", "rlon"), lon))


def selected(rain, _):
    wider = rain.expand_dims(member=["r1", "r2"], height=[2.0], lead=np.array([1], "m8[D]"))
    return (
        wider.sel(member="r2", height=2.0)
        .isel(lead=0)
        .assign_coords(issued=np.datetime64("1970-01-01"))
    )


def days_360(rain, _):
    dates = xr.date_range("1971", periods=360 * 24, calendar="360_day")
    return rain.isel(time=rain.time.dt.dayofyear <= 360).assign_coords(time=dates)


HOLDINGS = {
    "ERA5 names": ("grid", era5),
    "upper case": ("grid", upper_case),
    "no attrs": ("grid", no_attrs),
    "packed": ("grid", packed),
    "unpacked by xarray": ("grid", functools.partial(packed, decode=True)),
    "time last": ("grid", lambda rain, _: rain.transpose(..., "time").copy()),
    "GeoTIFF": ("grid", geotiff),
    "rotated pole": ("grid", rotated_pole),
    "curvilinear": ("grid", curvilinear),
    "scalar coordinates": ("grid", selected),
    "string ids": (
        "stations",
        lambda rain, _: rain.assign_coords(station=[f"id {n}" for n in range(12)]),
    ),
    "360 days": ("360 days", days_360),
}
# These turn on which days make a month or follow each other at New Year, or have a value a day.
BY_THE_CALENDAR = {
    "block_maxima-durations",
    "fit_idf",
    "return_level_interval-idf",
    "block_minima",
    "block_details",
    "block_largest",
    "fit_sliding_gev",
    "return_level_interval-tail",
    "extremogram-lags",
    *(name for name in CHAINS if "gpd" in name or name.endswith("-events")),
    "fit_point_process",
    "peaks",
    "extremal_index",
    "anomalies",
    "tail_divergence",
    "tail_divergence-windows",
}


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    folder = tmp_path_factory.mktemp("holdings")
    return {name: (kind, hold(plain(kind), folder)) for name, (kind, hold) in HOLDINGS.items()}


def numbers(result):
    """By position, with time first."""
    timed = ("time", "valid_time", "TIME")
    return [
        array.transpose(*(dim for dim in timed if dim in array.dims), ...).values
        for array in variables(result).values()
        if array.dtype.kind not in "MO"
    ]


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.slow
@despite_doubts
def test_every_holding_gives_the_same_answer(name, held, monkeypatch, shared_steps):
    monkeypatch.setattr("tests.chains.stormy", lambda rain: rain)  # No sums of packed values.
    expected, faults = (
        functools.cache(lambda kind: numbers(remembered(CHAINS[name])(plain(kind)))),
        [],
    )
    for holding, (kind, rain) in held.items():
        try:
            found = numbers(remembered(CHAINS[name])(rain))
            assert any(np.isfinite(part).any() for part in found)
            if kind != "360 days" or name not in BY_THE_CALENDAR:
                for one, two in zip(found, expected(kind), strict=True):
                    np.testing.assert_allclose(one, two, rtol=1e-5, atol=1e-8)
        except Exception as error:
            faults.append(f"{holding}: {type(error).__name__} {' '.join(str(error).split())[:300]}")
    assert not faults, "\n".join(faults)
