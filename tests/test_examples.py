"""The examples, run as written."""

import os
import runpy
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import rioxarray
import xarray as xr
from distributed import LocalCluster

import xr_extremes

ROOT = Path(__file__).parents[1]

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Drawing without coastlines")]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def example(monkeypatch):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(ROOT / "examples" / f"{name}.py", run_name="__main__")

    return run


def test_the_tour_runs():
    tour = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    offline = "from xr_extremes.plot import coastlines; coastlines._download = lambda scale: None"
    tour.cells.insert(0, nbformat.v4.new_code_cell(offline))
    nbclient.execute(tour, kernel_name="python3", timeout=300)
    outputs = [output for cell in tour.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6


def test_the_map_example_on_tutorial_data(example):
    example("return_level_map")
    result = xr.load_dataset("return_levels.nc")
    truth = xr_extremes.tutorial.true_model(result).extremes.return_level(100)
    assert ((result.pr_lower < truth) & (truth < result.pr_upper)).mean() > 0.88
    with rioxarray.open_rasterio("return_levels.tif") as raster:
        np.testing.assert_array_equal(raster.sel(band=2), result.pr_estimate[::-1])
        np.testing.assert_allclose(raster.y, result.lat[::-1])
    assert Path("return_levels.png").stat().st_size > 10_000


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


def test_the_stations_example_on_tutorial_data(example):
    example("stations_to_map")
    band = xr.load_dataset("return_levels_from_stations.nc").drop_vars("period")
    truth = xr_extremes.tutorial.true_model(band).extremes.return_level(50)
    assert ((band.lower < truth) & (truth < band.upper)).sum() > 0.8 * band.estimate.count() > 4000


@pytest.mark.parametrize(
    ("name", "said", "real"),
    [
        ("peaks_over_threshold", "events a year", ["fort_collins_daily.csv", "prcp_in"]),
        ("peaks_over_threshold", "events a year", ["colorado_daily.nc", "prcp"]),
        ("heat_attribution", "probability ratio: ", ["CanESM2_1950-2100.nc", "tasmax"]),
        ("change_detection", "JJA: the last window", ["ahccd_1950-2013.nc", "tasmax"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The value is past the end")
@pytest.mark.parametrize("synthetic", [True, False])
def test_the_examples_on_one_series(name, said, real, synthetic, example, capsys, request):
    if not synthetic:
        request.getfixturevalue("reference")
    arguments = (
        [] if synthetic else [Path(os.environ["XR_EXTREMES_REFERENCE"], "data", real[0]), real[1]]
    )
    example(name, *arguments, "--output", "out.png")
    printed = capsys.readouterr().out
    assert said in printed
    assert "nan" not in printed.lower()
    assert Path("out.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("real", "level"),
    [
        ([], None),
        (["orestimba_peaks.csv", "peak_cfs", "--law", "pearson3"], 12539.5),
        (["uk_floods.nc", "flow", "--gauge", "55002"], None),
    ],
)
@pytest.mark.filterwarnings("ignore:Some fits are in doubt")
def test_the_floods_example(real, level, example, capsys, request):
    if real:
        request.getfixturevalue("reference")
        real = [Path(os.environ["XR_EXTREMES_REFERENCE"], "data", real[0]), *real[1:]]
    example("design_floods", *real)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-7:]]
    period, estimate, lower, upper = np.array(rows, float).T
    assert ((lower < estimate) & (estimate < upper)).all()
    if level:
        assert estimate[period == 100] == pytest.approx(level, rel=1e-5)
    if not real:  # The growth curve is Gumbel's.
        assert estimate[period == 100] / estimate[0] == pytest.approx(2.21 / 0.937, rel=0.1)


@pytest.mark.parametrize("table", [None, "uccle_maxima.csv"])
@pytest.mark.filterwarnings("ignore:Some fits are in doubt")  # Those of the models that lose.
def test_the_idf_example(table, example, capsys, request):
    arguments = []
    if table:
        request.getfixturevalue("reference")(table).to_csv(table, index=False)
        arguments = [table, "--values", "depth"]
    example("idf_curves", *arguments, "--durations", "15min", "3h")
    assert "with the doubts 0" in (printed := capsys.readouterr().out)
    assert "NaN" not in printed
    assert len(Path("idf.csv").read_text().splitlines()) == 1 + 2 * 6
    assert Path("idf.png").stat().st_size > 10_000


@pytest.mark.parametrize("real", [False, True])
def test_the_drought_example(real, example, capsys, request):
    files = []
    if real:
        request.getfixturevalue("reference")
        names = ("amazon_drought", "gmst_smoothed", "amazon_drought_models")
        files = [Path(os.environ["XR_EXTREMES_REFERENCE"], "data", f"{name}.csv") for name in names]
    example("drought_attribution", *files)
    rows = {row[0]: row[1:4] for row in map(str.split, capsys.readouterr().out.splitlines())}
    estimate, lower, upper = map(float, rows["weighted"])
    assert 1 < lower < estimate < upper
    assert not real or float(rows["observed"][0]) == 118.0
    assert Path("synthesis.png").stat().st_size > 10_000


def test_the_risk_example(example, capsys):
    example("areal_risk", "--draws", 2000)
    printed = capsys.readouterr().out
    assert "return_period" in printed
    assert "NaN" not in printed
    assert len(list(Path().glob("areal_risk_*.png"))) == 3


def test_the_events_example(example, capsys):
    example("single_events")
    assert "events a year" in (printed := capsys.readouterr().out)
    assert "NaN" not in printed
    assert len(list(Path().glob("single_events_*.png"))) == 3
    assert "misfits" not in printed


def test_the_latent_example(example, capsys):
    example("latent_map")
    assert "R-hat is at most 1.0" in capsys.readouterr().out
    assert Path("latent_map.png").stat().st_size > 10_000


def test_the_warping_example(example, capsys):
    example("warping")
    assert "held-out misfit 0.0" in capsys.readouterr().out
    assert Path("warping.png").stat().st_size > 10_000


def test_the_dependence_example(example, capsys):
    example("dependence")
    assert "clusters, mean silhouette 0." in capsys.readouterr().out
    assert Path("dependence.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "options", "written"),
    [
        ("colorado_daily.nc", ["--season", "AMJJASO"], [".nc", ".png"]),
        ("prsn_day_*.nc", ["--freq", "YS-JUL"], [".nc", ".png", ".tif"]),
        ("CanESM2_1950-2100.nc", [], [".nc", "_pr.png", "_tasmax.png"]),
    ],
)
def test_the_map_example_on_real_data(name, options, written, example, reference):
    example("return_level_map", reference(name).encoding["source"], *options, "--output", "out/map")
    assert sorted(path.name for path in Path("out").iterdir()) == [f"map{end}" for end in written]
    for key, lower in xr.load_dataset("out/map.nc").items():
        assert not key.endswith("_lower") or (lower > 0).mean() > 0.9
