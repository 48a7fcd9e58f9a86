"""The examples, run as written. Their numbers are held to the truth, or to scipy and pandas."""

import contextlib
import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from distributed import LocalCluster
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes
from tests.helpers import despite_doubts, minus_log_likelihood, slow_minimum

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Drawing without coastlines")]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(monkeypatch):
    """Run an example as a script. The result holds its global names."""
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")

    return run


@pytest.fixture
def real_file(request):
    """The path of a file of real data. Asking for one skips the test if there are none."""

    def find(name):
        request.getfixturevalue("reference")
        return next(Path(os.environ["XR_EXTREMES_REFERENCE"], "data").glob(name))

    return find


@pytest.fixture
def series_for(real_file, example):
    """An example's arguments for a file's first site, or for synthetic heat, and that series."""

    def find(name, variable):
        if name is None:
            return [], runpy.run_path(ROOT / "examples/gauge.py")["synthetic_heat"]()
        path = real_file(name)
        if path.suffix == ".csv":
            table = pd.read_csv(path, index_col=0, parse_dates=True).rename_axis("time")
            return [path, variable], table[variable].to_xarray()
        data = xr.load_dataset(path)[variable].transpose("time", ...)
        return [path, variable], data[:, 0].astype(float)

    return find


def numbers_after(start, printed):
    """Those in the rest of the first line that starts so."""
    rest = re.search(rf"^{start}(.*)", printed, re.M)[1]
    return [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?|\binf\b", rest)]


def last_rows(printed, count):
    """The columns of the table that ends the output."""
    return np.array([line.split() for line in printed.splitlines()[-count:]], float).T


def drawn(*names):
    return all(Path(name).stat().st_size > 10_000 for name in names)


def share_covered(band, period):
    truth = xr_extremes.tutorial.true_model(band).extremes.return_level(period)
    return ((band.lower < truth) & (truth < band.upper)).sum() / band.estimate.count()


def test_the_map_example_on_tutorial_data(example):
    example("return_level_map")
    result = xr.load_dataset("return_levels.nc")
    truth = xr_extremes.tutorial.true_model(result).extremes.return_level(100)
    assert ((result.pr_lower < truth) & (truth < result.pr_upper)).mean() > 0.88
    with rioxarray.open_rasterio("return_levels.tif") as raster:
        np.testing.assert_array_equal(raster.sel(band=2), result.pr_estimate[::-1])
        np.testing.assert_allclose(raster.y, result.lat[::-1])
    assert drawn("return_levels.png")


def test_the_map_example_on_a_zarr_store_and_a_scheduler(example, daily):
    xr.Dataset({"pr": daily, "other": daily}).to_zarr("daily.zarr")
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, **options) as cluster:
        address = cluster.scheduler_address
        example(
            "return_level_map",
            "daily.zarr",
            "pr",
            "--scheduler",
            address,
            "--season",
            "04-01:10-31",
        )
    expected = daily.extremes.block_maxima(season="AMJJASO").extremes.fit_gev()
    result = xr.load_dataset("return_levels.nc")
    np.testing.assert_array_equal(result.pr_xi, expected.xi)
    assert "other_xi" not in result


@pytest.mark.filterwarnings("ignore:Some fits are in doubt")  # In cells that it masks.
def test_the_stations_example_on_tutorial_data(example):
    example("stations_to_map")
    band = xr.load_dataset("return_levels_from_stations.nc").drop_vars("period")
    assert band.estimate.count() > 5000
    assert share_covered(band, 50) > 0.8


@pytest.mark.parametrize(
    ("name", "options", "written"),
    [
        ("colorado_daily.nc", ["--season", "AMJJASO"], [".nc", ".png"]),
        ("prsn_day_*.nc", ["--freq", "YS-JUL"], [".nc", ".png", ".tif"]),
        ("CanESM2_1950-2100.nc", [], [".nc", "_pr.png", "_tasmax.png"]),
    ],
)
def test_the_map_example_on_real_data(name, options, written, example, real_file):
    example("return_level_map", real_file(name), *options, "--output", "out/map")
    assert sorted(path.name for path in Path("out").iterdir()) == [f"map{end}" for end in written]
    result = xr.load_dataset("out/map.nc")
    for key, lower in result.items():
        assert not key.endswith("_lower") or (lower > 0).mean() > 0.9

    # The fullest record against scipy. Snow years start in July, so the two at the ends are halves.
    variable = next(key.removesuffix("_lower") for key in result if key.endswith("_lower"))
    daily = xr.load_dataset(real_file(name))[variable].astype(float)
    site = daily.count("time").argmax(...)
    series = daily.isel(site)
    winters = "YS-JUL" in options
    maxima = series.groupby(series.time.dt.year - winters * (series.time.dt.month < 7)).max()
    maxima = maxima.values[1:-1] if winters else maxima.values
    scaled = maxima / maxima.std()
    best = slow_minimum(lambda theta: minus_log_likelihood(theta, scaled), [scaled.mean(), 1, 0.1])
    mu, sigma, xi = best.x
    level = maxima.std() * stats.genextreme.isf(0.01, -xi, mu, sigma)
    assert_allclose(result[f"{variable}_estimate"].isel(site), level, rtol=1e-4)


def test_the_peaks_example_on_tutorial_data(example, capsys):
    example("peaks_over_threshold", "--site", 2)
    periods, _, lower, upper = last_rows(capsys.readouterr().out, 3)
    gauge = xr_extremes.tutorial.rainfall("stations", years=1).isel(station=[2])
    # A level that is passed once in T years on average is passed in 1 - exp(-1/T) of them.
    true_model = xr_extremes.tutorial.true_model(gauge)
    truth = true_model.extremes.return_level(-1 / np.expm1(-1 / periods)).squeeze()
    assert ((lower < truth) & (truth < upper)).all()
    assert (upper < 2.5 * lower).all()
    assert drawn("peaks.png")


@pytest.mark.parametrize(
    "source", [("fort_collins_daily.csv", "prcp_in"), ("colorado_daily.nc", "prcp")], ids=str
)
def test_the_peaks_example_on_real_data(source, example, series_for, capsys):
    arguments, daily = series_for(*source)
    example("peaks_over_threshold", *arguments, "--output", "out.png")
    periods, estimate, lower, upper = last_rows(capsys.readouterr().out, 3)
    rain = daily.to_series()
    threshold = rain.quantile(0.99)
    over = rain[rain > threshold]
    peaks = over.groupby((over.index.diff() > pd.Timedelta("3D")).cumsum()).max()
    xi, _, sigma = stats.genpareto.fit(peaks, floc=threshold)
    rate = len(peaks) / rain.index.year.nunique()
    assert_allclose(
        estimate, stats.genpareto.isf(1 / (rate * periods), xi, threshold, sigma), rtol=0.01
    )
    assert ((lower < estimate) & (estimate < upper)).all()
    assert drawn("out.png")


@pytest.mark.parametrize("name", [None, "CanESM2_1950-2100.nc"])
@pytest.mark.filterwarnings("ignore:The value is past the end")
def test_the_heat_example(name, example, series_for, capsys):
    arguments, daily = series_for(name, "tasmax")
    example("heat_attribution", *arguments, "--output", "out.png")
    printed = capsys.readouterr().out
    years = daily.groupby("time.year")
    maxima = years.max().values
    warming = years.mean().to_series().rolling(21, center=True, min_periods=5).mean().to_numpy()
    warming = warming - warming[-1]
    mu, sigma, xi, slope = slow_minimum(
        lambda theta: minus_log_likelihood(theta[:3], maxima - theta[3] * warming),
        [maxima[-20:].mean(), maxima.std(), -0.1, 1],
    ).x
    event = stats.genextreme.isf(0.1, -xi, mu, sigma)
    chance_before = stats.genextreme.sf(event - slope * warming[0], -xi, mu, sigma)
    assert_allclose(numbers_after("Today's 10-year heat", printed)[0], event, atol=0.06)
    assert_allclose(numbers_after("intensity change", printed)[0], -slope * warming[0], rtol=0.01)
    assert_allclose(0.1 / numbers_after("probability ratio", printed)[0], chance_before, rtol=0.03)
    assert "nan" not in printed.lower()
    assert drawn("out.png")


@pytest.mark.parametrize("name", [None, "ahccd_1950-2013.nc"])
def test_the_change_example(name, example, series_for, capsys):
    arguments, daily = series_for(name, "tasmax")
    example("change_detection", *arguments, "--output", "out.png")
    printed = capsys.readouterr().out
    p_value, divergence = numbers_after("JJA", printed)
    anomalies = daily.extremes.anomalies()
    summer = anomalies[anomalies.time.dt.season == "JJA"].dropna("time")
    year = summer.time.dt.year
    windows = [summer[year < year[0] + 30].values, summer[year > year[-1] - 30].values]
    threshold = np.quantile(np.concatenate(windows), 0.95)
    first, last = (values[values > threshold] for values in windows)

    def loss(x, y):
        return 1 + np.log(((y > x[:, None]).sum(axis=1) + 1) / (len(y) + 1)).mean()

    assert_allclose(divergence, -loss(first, last) - loss(last, first), atol=1e-4)
    assert 0 < p_value <= 1
    assert "nan" not in printed.lower()
    assert drawn("out.png")


@despite_doubts
def test_the_floods_example_on_synthetic_peaks(example, capsys):
    peaks = example("design_floods")["synthetic_peaks"]()
    periods, estimate, lower, upper = last_rows(capsys.readouterr().out, 7)
    growth = stats.gumbel_r.isf(1 / periods, 0.827, 0.3)  # Its mean is 1.
    assert_allclose(estimate, peaks[:, 0].mean().item() * growth, rtol=0.1)
    assert ((lower < estimate) & (estimate < upper)).all()


@despite_doubts
def test_the_floods_example_at_one_gauge(example, real_file, capsys):
    example("design_floods", real_file("orestimba_peaks.csv"), "peak_cfs", "--law", "pearson3")
    periods, estimate, lower, upper = last_rows(capsys.readouterr().out, 7)
    assert estimate[periods == 100] == pytest.approx(12539.5, rel=1e-5)
    assert ((lower < estimate) & (estimate < upper)).all()


@despite_doubts
def test_the_floods_example_over_a_region(example, real_file, capsys):
    example("design_floods", real_file("uk_floods.nc"), "flow", "--gauge", "55002")
    periods, estimate, lower, upper = last_rows(capsys.readouterr().out, 7)
    flow = xr.load_dataset(real_file("uk_floods.nc")).flow
    gauge = flow.isel(station=flow.station.astype(str) == "55002")
    # The region gives the growth curve, and the gauge its size: half its floods pass the first.
    assert_allclose(estimate[periods == 2], gauge.median(), rtol=0.03)
    assert ((lower < estimate) & (estimate < upper)).all()


def design_rain(example, capsys, *arguments):
    example("idf_curves", *arguments)
    printed = capsys.readouterr().out
    assert "with the doubts 0" in printed
    assert "NaN" not in printed
    assert drawn("idf.png")
    return pd.read_csv("idf.csv")


@despite_doubts  # Those of the models that lose.
def test_the_idf_example_on_synthetic_storms(example, capsys):
    table = design_rain(example, capsys, "--durations", "15min", "3h")
    assert len(table) == 2 * 6
    # The truth, from 20,000 years of the same storms.
    rng = np.random.default_rng(1)
    length = rng.lognormal(0, 1.5, (20_000, 30))
    total = 8 * length**0.3 * rng.lognormal(0, 0.45, length.shape)
    for hours, (_, rows) in zip((0.25, 3), table.groupby("duration", sort=False), strict=True):
        maxima = (total * -np.expm1(-hours / length)).max(axis=1)
        truth = np.quantile(maxima, 1 - 1 / rows.period)
        assert_allclose(rows.estimate[:3], truth[:3], rtol=0.1)  # Up to 10 years, from 40.
        assert ((rows.lower < truth) & (truth < rows.upper)).all()


@despite_doubts
def test_the_idf_example_on_a_real_table(example, real_file, capsys):
    path = real_file("uccle_maxima.csv")
    table = design_rain(example, capsys, path, "--values", "depth")
    assert_allclose(
        table.estimate[table.period == 2], pd.read_csv(path, index_col=0).median(), rtol=0.12
    )


@pytest.mark.parametrize("real", [False, True])
def test_the_drought_example(real, example, real_file, capsys):
    names = ("amazon_drought", "gmst_smoothed", "amazon_drought_models") if real else ()
    files = [real_file(f"{name}.csv") for name in names]
    script = example("drought_attribution", *files)
    printed = capsys.readouterr().out
    observed, world, _ = map(pd.read_csv, files) if real else script["synthetic_tables"]()
    spei = observed.spei.to_numpy()
    gmst = world.set_index("year").gmst[observed.year].to_numpy()
    line = np.polynomial.Polynomial.fit(gmst, spei, 1)
    now, before = stats.norm.cdf(spei[-1], line(gmst[-1] - [0, 1.2]), (spei - line(gmst)).std())
    assert_allclose(numbers_after("observed ", printed)[0], now / before, atol=0.06)
    estimate, lower, upper = numbers_after("weighted ", printed)
    assert 1 < lower < estimate < upper
    if not real:  # The index is standard normal about -gmst, and the event is -3.
        now, before = stats.norm.cdf(-3 + gmst[-1] - np.array([0, 1.2]))
        assert lower < now / before < upper
    assert drawn("synthesis.png")


def test_the_risk_example(example, capsys):
    example("areal_risk", "--draws", 2000)
    printed = capsys.readouterr().out
    assert "NaN" not in printed
    levels, chances, *_ = last_rows(printed, 3)
    # The truth, from 500 years of the same weather on that area.
    extent = (8, 11, 45, 47)
    gauges = xr_extremes.tutorial.rainfall("stations", stations=50, extent=extent, years=1)
    area = np.quantile([gauges.lon, gauges.lat], [0.3, 0.7], axis=1).T.ravel()
    rain = xr_extremes.tutorial.rainfall(years=500, start=1700, shape=(4, 4), extent=area, seed=1)
    means = rain.groupby("time.year").max().mean(["lat", "lon"])
    # The third level is too rare to be counted in that time.
    assert_allclose(levels[:2], means.quantile(1 - chances[:2]), rtol=0.08)
    assert drawn(*(f"areal_risk_{name}.png" for name in ("madogram", "check", "fields")))


def test_the_events_example(example, capsys):
    example("single_events")
    printed = capsys.readouterr().out
    assert "NaN" not in printed
    for name, truth in {"range": 60, "smoothness": 1}.items():
        assert_allclose(numbers_after(f"{name} ", printed)[0], truth, rtol=0.15)
    assert numbers_after("lower ", printed)[1] < 20 < numbers_after("upper ", printed)[1]
    assert "misfits" not in printed
    assert drawn(*(f"single_events_{name}.png" for name in ("extremogram", "check", "storms")))


def test_the_latent_example(example, capsys):
    band = example("latent_map")["band"].drop_vars("period")
    assert numbers_after("R-hat", capsys.readouterr().out)[0] < 1.1
    assert share_covered(band, 25) > 0.85
    assert (band.upper / band.lower).median() < 1.5
    assert drawn("latent_map.png")


def test_the_warping_example(example):
    script = example("warping")
    origin = script["synthetic"]()[0][:, 0]
    grid = script["maps"]["warped"]

    def stretched(x):
        return x + 50 * np.tanh((x - 50) / 4)

    distance = np.hypot(stretched(grid.x) - stretched(origin.x.item()), grid.y - origin.y.item())
    variogram = 2 * 3 * -np.expm1(-distance / 150)
    truth = xr.apply_ufunc(lambda a: 2 * stats.norm.cdf(a / 2), variogram**0.5)
    errors = {name: abs(theta - truth).mean().item() for name, theta in script["maps"].items()}
    assert errors["warped"] < min(0.05, errors["stationary"]), errors
    assert drawn("warping.png")


def test_the_dependence_example(example, capsys):
    theta = example("dependence")["theta"]
    rain = xr_extremes.tutorial.rainfall("stations", stations=120, extent=(8, 13, 45, 48))
    maxima = rain.groupby("time.year").max().values
    uniform = stats.rankdata(maxima, axis=0) / (len(maxima) + 1)
    madogram = abs(uniform - uniform[:, [np.argmin(theta.distance.values)]]).mean(axis=0) / 2
    assert_allclose(theta.clip(1, 2), ((1 + 2 * madogram) / (1 - 2 * madogram)).clip(1, 2))
    assert "clusters, mean silhouette 0." in capsys.readouterr().out
    assert drawn("dependence.png")


def write_files(maxima, daily):
    """Small files, each of which suits some example and not the others."""
    gauges = maxima.stack(station=["lat", "lon"]).reset_index("station").drop_attrs()
    gauges.to_netcdf("maxima.nc")
    gauges.drop_vars("alt").to_netcdf("flat.nc")
    gauges.rename(lon="x", lat="y").to_netcdf("planar.nc")
    xr.Dataset({"pr": daily[:40], "snow": daily[:40]}).to_netcdf("two.nc")
    summers = daily[daily.time.dt.season == "JJA"].stack(station=["lat", "lon"])
    summers.reset_index("station").to_netcdf("summers.nc")
    maxima.alt.reset_coords(drop=True).to_netcdf("alt.nc")
    Path("daily.csv").write_text("date,rain,wind\n2000-01-01,1,2\n2000-01-02,3,4\n")
    Path("yearly.csv").write_text("year,spei,remark\n2000,1,wet\n2001,-1,dry\n")
    Path("gmst.csv").write_text("year,gmst\n1990,0.4\n1991,0.5\n")
    Path("runs.csv").write_text("model,year,gmst,spei\nA,2001,0.4,1\n")


@pytest.fixture(scope="module")
def files(tmp_path_factory, maxima, daily):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("files")):
        write_files(maxima, daily)
    return folder


# Each example's arguments, with {} for its first file.
COMMANDS = {
    "areal_risk": "{}",
    "change_detection": "{} pr",
    "dependence": "{}",
    "design_floods": "{} pr",
    "drought_attribution": "{} gmst.csv runs.csv",
    "heat_attribution": "{} pr",
    "idf_curves": "{} --values depth",
    "latent_map": "{} alt.nc",
    "peaks_over_threshold": "{} pr",
    "return_level_map": "{}",
    "single_events": "{}",
    "stations_to_map": "{} alt.nc",
    "warping": "{} alt.nc",
}


def error_of(example, command):
    """Python prints the text of a SystemExit without a traceback, and exits with 1."""
    with pytest.raises(SystemExit) as stop:
        example(*command.split())
    assert re.fullmatch("error: .+", stop.value.code)
    return stop.value.code


def test_every_example_has_a_command():
    scripts = [path for path in ROOT.glob("examples/*.py") if "__main__" in path.read_text()]
    assert {path.stem for path in scripts} == set(COMMANDS)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_missing_or_unreadable_file_is_named(name, example):
    Path("picture.nc").write_bytes(b"\x89PNG\xff\xfe" * 10)
    command = f"{name} {COMMANDS[name]}"
    missing = error_of(example, command.format("lost.nc"))
    assert re.search("there is no file lost.nc; .* has picture.nc$", missing)
    assert "picture.nc cannot be read as" in error_of(example, command.format("picture.nc"))


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("areal_risk two.nc", "name a variable of two.nc; it has pr, snow"),
        ("areal_risk planar.nc", "no coordinate 'lon'; it has .*x"),
        ("change_detection two.nc rain", "no series 'rain'; it has pr, snow"),
        ("change_detection alt.nc alt", "no dimension 'time'; it has lat, lon"),
        ("dependence two.nc --variable rain", "no variable 'rain'; it has pr, snow"),
        ("dependence maxima.nc --dim season", "season.*station"),
        ("design_floods yearly.csv flow", "no column 'flow'; it has spei, remark"),
        ("design_floods yearly.csv remark", "no column of numbers 'remark'; it has spei"),
        ("design_floods two.nc pr", "it has time, lat, lon"),
        ("design_floods --gauge 99", "no gauge '99'; it has 0, 1, .* and 10 more"),
        ("drought_attribution yearly.csv", "give three files"),
        ("drought_attribution gmst.csv gmst.csv runs.csv", "no column 'spei'; it has year, gmst"),
        ("drought_attribution yearly.csv gmst.csv runs.csv", "gmst.csv lacks 2001.*1990 to 1991"),
        ("heat_attribution daily.csv", "name a column .*; it has rain, wind"),
        ("heat_attribution daily.csv tmax", "'tmax'; it has rain, wind"),
        ("heat_attribution two.nc pr", "needs 10 whole years, and this series has 0"),
        ("idf_curves daily.csv --values depth", "or more durations .*; it has date, rain, wind"),
        ("latent_map flat.nc alt.nc", "flat.nc has no coordinate 'alt'; it has .*lon"),
        ("latent_map maxima.nc flat.nc", "flat.nc has no variable 'alt'; it has .*pr"),
        ("peaks_over_threshold two.nc pr --site 4", "no site 4; 'lat' has the places 0 to 3"),
        ("peaks_over_threshold two.nc pr", "peaks of 40 values give no fit"),
        ("return_level_map two.nc rain", "no variable 'rain'; it has pr, snow"),
        ("single_events two.nc --variable rain", "no variable 'rain'; it has pr, snow"),
        ("stations_to_map two.nc alt.nc", "name a variable of two.nc; it has pr, snow"),
        ("stations_to_map summers.nc alt.nc", "whole years.*give --season"),
        ("warping maxima.nc alt.nc", "maxima.nc has no coordinate 'x'; it has .*lon"),
        ("warping planar.nc alt.nc", "alt.nc has no coordinate 'x'; it has .*lon"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")  # The package warns of such data too.
def test_a_wrong_input_is_answered_with_what_there_is(command, said, example, files, monkeypatch):
    monkeypatch.chdir(files)
    assert re.search(said, error_of(example, command))
