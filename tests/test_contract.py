"""The rules that every public method keeps, checked from one table."""

import functools
import inspect
import pickle

import dask
import numpy as np
import pytest
import rioxarray
import xarray as xr

import xr_extremes as xe
from tests.chains import CHAINS, annual, each_chain, fit, remembered, variables
from tests.helpers import despite_doubts, no_compute
from xr_extremes.accessor import Extremes

COMPUTING = {"to_scipy", "plot"}
CONSTRUCTORS = {"compare", "maxstable_model", "gev_model", "pareto_model", "stations", "tutorial"}
CONSTRUCTORS |= {"synthesize"}
MIXED_UNITS = {
    "coefficients",
    "covariance",
    "cycle",
    "held",
    "estimate",
    "standard_error",
    "when",
    "kriging_knots",
    "kriging_lengths",
    "variance",
    "index_slope",
}
CHUNKINGS = [{"time": 365}, {"time": -1, "lat": 1, "lon": 2}, {"time": 1234, "lat": 3}]

pytestmark = [
    pytest.mark.filterwarnings("ignore:The chains"),
    pytest.mark.usefixtures("shared_steps"),
]


@pytest.fixture(scope="module")
def data(daily):
    masked = daily.where((daily.lat > daily.lat[0]) | (daily.lon > daily.lon[1]))
    return masked.rio.write_crs(4326, grid_mapping_name="crs")


@pytest.fixture(scope="module")
def two_variables(data):
    bounds = xr.concat([data.time, data.time], "bnds").T
    dataset = xr.Dataset({"pr": data, "snow": data * 1.5, "time_bnds": bounds.drop_vars("crs")})
    return dataset, {"pr": data, "snow": dataset["snow"]}


@pytest.fixture(scope="module")
def two_members(data):
    members = xr.concat([data, data * 1.1], "member")
    return {
        first: members.transpose(first, "member", second, "time")
        for first, second in (("lat", "lon"), ("lon", "lat"))
    }


@pytest.fixture(scope="module")
def packed(data):
    """And a copy, to see that it stays as it was."""
    data = data.copy()
    data.encoding |= {"dtype": "int16", "scale_factor": 0.01}
    return data, data.copy(deep=True)


@functools.cache
def gappy_stations(calendar):
    data = xe.tutorial.rainfall("stations", years=30, stations=12, calendar=calendar)
    data[:400, 0] = np.nan
    return data


def test_the_table_covers_every_method():
    methods = {name for name in vars(Extremes) if not name.startswith("_")}
    assert {name.partition("-")[0] for name in CHAINS} == methods - COMPUTING
    assert set(xe.__all__) == methods - {"plot"} | CONSTRUCTORS


@pytest.mark.parametrize("name", sorted(set(xe.__all__) - CONSTRUCTORS))
def test_the_accessor_keeps_signature_and_docstring(name, daily):
    function, method = getattr(xe, name), getattr(daily.extremes, name)
    assert method.__doc__ == function.__doc__
    assert len(function.__doc__) > 40
    expected = list(inspect.signature(function).parameters.values())[1:]
    assert list(inspect.signature(method).parameters.values()) == expected


@each_chain
@pytest.mark.parametrize("chunks", CHUNKINGS, ids=str)
@pytest.mark.slow
@despite_doubts
def test_lazy_and_equal_across_chunkings(chain, chunks, data):
    with no_compute():
        lazy = chain(data.chunk(chunks))
    assert any(array.chunks is not None for array in variables(lazy).values())
    expected, found = remembered(chain)(data), pickle.loads(pickle.dumps(lazy)).compute()
    xr.testing.assert_identical(found, expected)
    for name, array in variables(expected).items():
        assert variables(lazy)[name].dtype == variables(found)[name].dtype == array.dtype


@each_chain
@pytest.mark.slow
@despite_doubts
def test_dataset_form(chain, two_variables):
    dataset, arrays = two_variables
    with no_compute():
        chain(dataset.chunk(time=4000))
    found = remembered(chain)(dataset)
    for name in arrays:
        expected = remembered(chain)(arrays[name])
        for key, array in variables(expected).items():
            own = found[f"{name}_{key}" if isinstance(expected, xr.Dataset) else name]
            carried = {
                each: found[f"{name}_{each}"] for each in set(array.coords) - set(own.coords)
            }
            own = own.assign_coords({each: part.variable for each, part in carried.items()})
            xr.testing.assert_identical(own.rename(key), array)
    assert len(found.data_vars) == 2 * (len(variables(expected)) + len(carried))


@each_chain
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.slow
@despite_doubts
def test_netcdf_round_trip(chain, calendar, tmp_path):
    result = remembered(chain)(gappy_stations(calendar))
    result.to_netcdf(tmp_path / "result.nc")
    load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc"), result)


@each_chain
@pytest.mark.slow
@despite_doubts
def test_lazy_results_go_to_zarr(chain, data, tmp_path):
    with dask.config.set({"array.chunk-size": "1500B" if chain is fit else "128MiB"}):
        lazy = chain(data.chunk(time=3000, lat=3))
    xr.Dataset(variables(lazy)).to_zarr(tmp_path / "result.zarr")
    for name, array in variables(remembered(chain)(data)).items():
        np.testing.assert_array_equal(xr.open_zarr(tmp_path / "result.zarr")[name], array)


@each_chain
@despite_doubts
@pytest.mark.slow
def test_labels_and_crs_are_kept_and_the_input_is_not_changed(chain, packed):
    data, before = packed
    for name, array in variables(remembered(chain)(data)).items():
        assert array.attrs["long_name"]
        assert "units" in array.attrs or name in MIXED_UNITS
        assert array.rio.crs == data.rio.crs
        assert not {"dtype", "scale_factor"} & set(array.encoding)
        if "lat" in array.dims and "component" not in array.dims:
            assert array.dims[-2:] == ("lat", "lon")
            np.testing.assert_array_equal(array.alt, data.alt.sel(lat=array.lat, lon=array.lon))
    xr.testing.assert_identical(data, before)
    assert data.encoding == before.encoding


@each_chain
@pytest.mark.slow
@despite_doubts
def test_other_dimensions_broadcast_in_any_order(chain, data, two_members):
    # Pairs, points and knots are listed, and fields drawn, in the order of the sites.
    listed = chain in [
        CHAINS[name]
        for name in (
            "madogram",
            "madogram-near",
            "pickands",
            "simulate",
            "risk",
            "check",
            "fit_warped",
            "simulate-given",
            "risk-limits",
            "simulate-warped",
            "simulate-events",
            "check-events",
            "risk-events",
        )
    ]
    found = remembered(chain)(two_members["lat" if listed else "lon"]).isel(member=0)
    expected = remembered(chain)(data)
    for name, array in variables(expected).items():
        xr.testing.assert_allclose(variables(found)[name].transpose(*array.dims), array, rtol=1e-7)


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("as_dataset", [False, True])
@despite_doubts
def test_a_saved_fit_goes_on_chaining(store, as_dataset, data, tmp_path):
    maxima = annual(data.to_dataset() if as_dataset else data)
    saved = maxima.extremes.fit_gev(method="gmle", censor=35)
    getattr(saved, f"to_{store}")(tmp_path / "fit")
    engine = {"netcdf": "netcdf4", "zarr": "zarr"}[store]
    with xr.open_dataset(tmp_path / "fit", engine=engine, chunks={}) as opened:
        for method in ("delta", "profile", "bootstrap"):
            options = {"method": method, "data": maxima, "n": 30}
            with no_compute():
                found = opened.extremes.return_level_interval(100, **options)
            xr.testing.assert_equal(
                found.compute(), saved.extremes.return_level_interval(100, **options)
            )
        assert found.rio.crs == data.rio.crs


def test_a_fit_in_format_1_is_read():
    """The least that a format 1 file holds, written out so that a change of layout fails here."""
    values = {"mu": -10.0, "sigma": 2.0, "xi": 0.0, "per_year": 12.0, "sign": -1}
    saved = xr.Dataset(values, attrs={"extremes_model": "gev", "extremes_format": 1})
    expected = -10 + 2 * np.log(-np.log(0.99) / 12)
    assert saved.extremes.return_level(100) == pytest.approx(expected)
    with pytest.raises(ValueError, match="extremes_format=2.*Upgrade"):
        saved.assign_attrs(extremes_format=2).extremes.return_level(100)


def test_levels_go_to_a_geotiff_without_cf_attrs(data, tmp_path):
    bare = data.assign_coords(lat=data.lat.values, lon=data.lon.values)
    levels = fit(bare).extremes.return_level([10, 100])
    levels.rio.to_raster(tmp_path / "levels.tif")
    with rioxarray.open_rasterio(tmp_path / "levels.tif") as raster:
        np.testing.assert_array_equal(raster, levels)
        np.testing.assert_allclose(raster.x, data.lon)
        assert raster.rio.crs == data.rio.crs


@pytest.mark.parametrize(
    ("taken", "chain"),
    [
        ("sigma", "fit_gev"),
        ("status", "fit_gev"),
        ("cov_i", "fit_gev"),
        ("period", "return_level"),
        ("return_level", "return_level"),
        ("lower", "return_level_interval-delta"),
        ("duration", "block_maxima-durations"),
        ("when", "block_details"),
        ("replicate", "bootstrap"),
        ("parameter", "summary"),
        ("test", "goodness_of_fit"),
    ],
)
def test_a_name_that_is_taken_is_never_overwritten(taken, chain, data):
    for clashing in (data.assign_coords({taken: 0.5}), data.expand_dims(taken)):
        with pytest.raises(ValueError, match=f"'{taken}'.*rename"):
            CHAINS[chain](clashing)


def test_tasks_have_readable_names(data):
    graph = fit(data.chunk(time=1000)).extremes.return_level(100).data.dask
    names = {layer.rpartition("-")[0] for layer in graph.layers}
    assert {"block_extremes", "block_merge", "fit_gev", "return_level"} <= names


@pytest.mark.slow
def test_lazy_coordinates_are_not_computed(data):
    lazy = data.chunk(lat=2).to_dataset().assign(snow=lambda ds: ds.pr * 2)
    assert lazy.alt.chunks
    with no_compute():
        for chain in CHAINS.values():
            chain(lazy)
