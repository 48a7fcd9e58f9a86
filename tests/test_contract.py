"""The rules that every public method keeps, checked from one table."""

import inspect
import pickle

import dask
import numpy as np
import pytest
import rioxarray
import xarray as xr

import xr_extremes as xe
from tests.helpers import no_compute
from xr_extremes.accessor import Extremes


def annual(daily):
    return daily.extremes.block_maxima()


def fit(daily, **options):
    return annual(daily).extremes.fit_gev(**options)


def interval(daily, method):
    return fit(daily).extremes.return_level_interval(
        [10, 50], method=method, data=annual(daily), n=40
    )


def surface(daily):
    return annual(daily).extremes.fit_spatial_gev(covariates=["alt"], smooth=True, knots=4)


def embedding(daily):
    return annual(daily).extremes.embed(covariates=["alt"], hidden=2)


def stormy(daily):
    """With a storm that all sites share."""
    if isinstance(daily, xr.Dataset):
        return daily.assign({name: stormy(daily[name]) for name in ("pr", "snow")})
    return daily + daily.isel(lat=2, lon=2, station=1, missing_dims="ignore", drop=True)


def process(daily):
    return annual(stormy(daily)).extremes.fit_maxstable(fixed={"smoothness": 1})


def warp(daily):
    return annual(stormy(daily)).extremes.fit_warped(
        components=2,
        covariates=["alt"],
        scaling="classical",
        fixed={"variance": 3, "smoothness": 2},
    )


def pareto(daily):
    return daily.extremes.fit_gpd(quantile=0.99, run=2)


def events(daily):
    return stormy(daily).extremes.fit_pareto(quantile=0.995, run=1)


def latent(daily):
    return annual(daily).extremes.fit_latent_gev(covariates=["alt"], draws=10, chains=2, warmup=0)


def trend(daily):
    return fit(daily, covariates={"mu": ["year"]}, method="gmle")


def few(daily):
    return daily.isel(lat=[2], lon=[1, 2, 4], station=[1, 2, 3], missing_dims="ignore")


def grid_of(daily):
    return daily.alt


# Each chain starts from daily data. The name before a dash is the method that it is there for.
CHAINS = {
    "block_maxima": annual,
    "block_maxima-durations": lambda d: d.extremes.block_maxima(
        season="DJF", duration=["1D", "9D"]
    ),
    "block_minima": lambda d: d.extremes.block_minima("QS-DEC", duration="40D", how="mean"),
    "block_details": lambda d: d.extremes.block_details("YS-OCT"),
    "bootstrap": lambda d: annual(d).extremes.bootstrap(4, seed=1),
    "bootstrap-daily": lambda d: annual(d.extremes.bootstrap(2)),
    "fit_gev": fit,
    "fit_gev-options": lambda d: fit(d, method="gmle", censor=40, xi_bounds=(0, 0.2)),
    "fit_gev-lmoments": lambda d: (-annual(d)).extremes.fit_gev(method="lmoments", tail="lower"),
    "fit_gev-common": lambda d: fit(d, xi="common"),
    "return_level": lambda d: fit(d).extremes.return_level([10, 100]),
    "return_period": lambda d: fit(d).extremes.return_period([60, 80]),
    "return_level_interval-delta": lambda d: interval(d, "delta"),
    "return_level_interval-profile": lambda d: interval(d, "profile"),
    "return_level_interval-bootstrap": lambda d: interval(d, "bootstrap"),
    "summary": lambda d: fit(d).extremes.summary(),
    "goodness_of_fit": lambda d: annual(d).extremes.goodness_of_fit(fit(d), n=40),
    "to_frechet-ranks": lambda d: annual(d).extremes.to_frechet(),
    "to_frechet-fit": lambda d: annual(d).extremes.to_frechet(fit(d)),
    "from_frechet": lambda d: annual(d).extremes.to_frechet().extremes.from_frechet(fit(d)),
    "fit_weighted_gev": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=9, covariates=["alt"]
    ),
    "fit_weighted_gev-at": lambda d: annual(d).extremes.fit_weighted_gev(
        grid_of(d), bandwidth=350, degree=0, xi="common"
    ),
    "fit_weighted_gev-embedding": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=4,
        degree=0,
        metric=embedding(d.isel(member=0, missing_dims="ignore")),
        leave_out=True,
    ),
    "cross_validate": lambda d: annual(d).extremes.cross_validate(neighbors=[4, 8], degree=0),
    "fit_spatial_gev": surface,
    "return_level_interval-surface": lambda d: surface(d).extremes.return_level_interval([10, 50]),
    "summary-surface": lambda d: surface(d).extremes.summary(),
    "predict": lambda d: surface(d).extremes.predict(grid_of(d)),
    "embed": embedding,
    "predict-embedding": lambda d: embedding(d).extremes.predict(grid_of(d)),
    "cluster": lambda d: embedding(d).extremes.cluster(3),
    "tail_index": lambda d: d.extremes.tail_index(k=0.004, neighbors=3, estimator="pi"),
    "return_level_interval-tail": lambda d: d.extremes.tail_index(
        k=50, season="JJA"
    ).extremes.return_level_interval([10, 50]),
    "tail_index_scan": lambda d: d.extremes.tail_index_scan(neighbors=[1, 4], k=[30, 90]),
    "madogram": lambda d: annual(d).extremes.madogram(),
    "madogram-near": lambda d: annual(d).extremes.madogram(max_distance=300, margins=fit(d)),
    "madogram-bins": lambda d: (
        annual(d).extremes.bootstrap(3).extremes.madogram(bins=5, directions=2)
    ),
    "concurrence": lambda d: annual(d).extremes.concurrence(reference={"lon": 10, "lat": 45}),
    "extremogram": lambda d: d.extremes.extremogram(bins=4, max_distance=400),
    "extremogram-lags": lambda d: d.extremes.extremogram(lags=3, season="JJA"),
    "extremal_coefficient": lambda d: annual(few(d)).extremes.extremal_coefficient(),
    "cluster-maxima": lambda d: annual(d).extremes.cluster(3),
    "pickands": lambda d: annual(few(d)).extremes.pickands(degree=3, bootstrap=5),
    "fit_gpd": pareto,
    "fit_gpd-map": lambda d: d.extremes.fit_gpd(
        threshold=d.alt / 100 + 25, season="MAMJJA", xi="common"
    ),
    "fit_gpd-trend": lambda d: d.extremes.fit_gpd(
        quantile=0.99, covariates=["year"]
    ).extremes.predict({"year": [1980, 2000]}),
    "return_level_interval-gpd": lambda d: pareto(d).extremes.return_level_interval(
        [5, 50], method="profile", data=d
    ),
    "goodness_of_fit-gpd": lambda d: d.extremes.goodness_of_fit(pareto(d), n=20),
    "from_frechet-gpd": lambda d: d.extremes.to_frechet(pareto(d)).extremes.from_frechet(pareto(d)),
    "peaks": lambda d: d.extremes.peaks(threshold=20, run=2),
    "extremal_index": lambda d: d.extremes.extremal_index(quantile=0.95),
    "threshold_scan": lambda d: d.extremes.threshold_scan([0.97, 0.99]),
    "fit_gev-trend": trend,
    "return_level_interval-trend": lambda d: trend(d).extremes.return_level_interval(20),
    "fit_weighted_gev-trend": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=6, covariates={"mu": ["year"]}
    ),
    "attribute": lambda d: trend(d).extremes.attribute(
        70, factual={"year": 2000}, counterfactual={"year": 1971}
    ),
    "anomalies": lambda d: d.extremes.anomalies(),
    "tail_divergence": lambda d: d.extremes.tail_divergence(
        d.isel(time=slice(4000)), permutations=19
    ),
    "tail_divergence-windows": lambda d: d.extremes.tail_divergence(
        window=10, step=10, season="DJF", permutations=19, fdr=0.5
    ),
    "fit_maxstable": process,
    "fit_maxstable-joint": lambda d: annual(stormy(d)).extremes.fit_maxstable(
        margins="joint", margin_covariates=[], fixed={"smoothness": 1}
    ),
    "fit_maxstable-covariates": lambda d: annual(stormy(d)).extremes.fit_maxstable(
        "schlather",
        metric=["alt"],
        range_covariates=["alt"],
        fixed={"smoothness": 1, "alt_scale": 0.1},
        holdout=2,
    ),
    "fit_warped": warp,
    "predict-warped": lambda d: warp(d).extremes.predict(grid_of(d)),
    "simulate-warped": lambda d: warp(d).extremes.simulate(3),
    "summary-process": lambda d: process(d).extremes.summary(),
    "log_likelihood": lambda d: process(d).extremes.log_likelihood(annual(d)),
    "simulate": lambda d: process(d).extremes.simulate(150, margins=fit(d)),
    "risk": lambda d: process(d).extremes.risk([60, 70], margins=fit(d), n=300),
    "check": lambda d: process(d).extremes.check(annual(d), n=5),
    "extremal_coefficient-model": lambda d: process(d).extremes.extremal_coefficient(
        reference={"lon": 10, "lat": 45}
    ),
    "concurrence-model": lambda d: process(d).extremes.concurrence(distance=[10, 100]),
    "fit_pareto": events,
    "simulate-events": lambda d: events(d).extremes.simulate(3, margins=pareto(d), intensity=2),
    "log_likelihood-events": lambda d: events(d).extremes.log_likelihood(
        stormy(d), margins=pareto(d)
    ),
    "extremogram-model": lambda d: events(d).extremes.extremogram(distance=[10, 100]),
    "fit_latent_gev": latent,
    "predict-latent": lambda d: latent(d).extremes.predict(grid_of(d)),
    "return_level_interval-latent": lambda d: latent(d).extremes.return_level_interval([10, 50]),
}
COMPUTING = {"to_scipy", "plot"}
CONSTRUCTORS = {"compare", "maxstable_model", "gev_model", "pareto_model", "stations", "tutorial"}
MIXED_UNITS = {
    "coefficients",
    "covariance",
    "estimate",
    "standard_error",
    "when",
    "kriging_knots",
    "kriging_lengths",
    "variance",
}
CHUNKINGS = [{"time": 365}, {"time": -1, "lat": 1, "lon": 2}, {"time": 1234, "lat": 3}]

pytestmark = pytest.mark.filterwarnings("ignore:The chains")
each_chain = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


@pytest.fixture(scope="module")
def data(daily):
    masked = daily.where((daily.lat > daily.lat[0]) | (daily.lon > daily.lon[1]))
    return masked.rio.write_crs(4326, grid_mapping_name="crs")


def variables(result):
    return result.data_vars if isinstance(result, xr.Dataset) else {result.name: result}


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
def test_lazy_and_equal_across_chunkings(chain, chunks, data):
    with no_compute():
        lazy = chain(data.chunk(chunks))
    assert any(array.chunks is not None for array in variables(lazy).values())
    expected, found = chain(data), pickle.loads(pickle.dumps(lazy)).compute()
    xr.testing.assert_identical(found, expected)
    for name, array in variables(expected).items():
        assert variables(lazy)[name].dtype == variables(found)[name].dtype == array.dtype


@each_chain
def test_dataset_form(chain, data):
    bounds = xr.concat([data.time, data.time], "bnds").T
    dataset = xr.Dataset({"pr": data, "snow": data * 1.5, "time_bnds": bounds.drop_vars("crs")})
    with no_compute():
        chain(dataset.chunk(time=4000))
    found = chain(dataset)
    for name in ("pr", "snow"):
        expected = chain(dataset[name])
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
def test_netcdf_round_trip(chain, calendar, tmp_path):
    data = xe.tutorial.rainfall("stations", years=30, stations=12, calendar=calendar)
    data[:400, 0] = np.nan
    result = chain(data)
    result.to_netcdf(tmp_path / "result.nc")
    load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc"), result)


@each_chain
def test_lazy_results_go_to_zarr(chain, data, tmp_path):
    with dask.config.set({"array.chunk-size": "1500B" if chain is fit else "128MiB"}):
        lazy = chain(data.chunk(time=3000, lat=3))
    xr.Dataset(variables(lazy)).to_zarr(tmp_path / "result.zarr")
    for name, array in variables(chain(data)).items():
        np.testing.assert_array_equal(xr.open_zarr(tmp_path / "result.zarr")[name], array)


@each_chain
def test_labels_and_crs_are_kept_and_the_input_is_not_changed(chain, data):
    data = data.copy()
    data.encoding |= {"dtype": "int16", "scale_factor": 0.01}
    before = data.copy(deep=True)
    for name, array in variables(chain(data)).items():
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
def test_other_dimensions_broadcast_in_any_order(chain, data):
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
            "simulate-warped",
            "simulate-events",
        )
    ]
    first, second = ("lat", "lon") if listed else ("lon", "lat")
    members = xr.concat([data, data * 1.1], "member").transpose(first, "member", second, "time")
    found, expected = chain(members).isel(member=0), chain(data)
    for name, array in variables(expected).items():
        xr.testing.assert_allclose(variables(found)[name].transpose(*array.dims), array, rtol=1e-7)


@pytest.mark.parametrize("store", ["netcdf", "zarr"])
@pytest.mark.parametrize("as_dataset", [False, True])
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


def test_lazy_coordinates_are_not_computed(data):
    lazy = data.chunk(lat=2).to_dataset().assign(snow=lambda ds: ds.pr * 2)
    assert lazy.alt.chunks
    with no_compute():
        for chain in CHAINS.values():
            chain(lazy)
