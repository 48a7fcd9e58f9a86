import socket
import threading
from unittest import mock

import cartopy
import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
import xarray as xr
from cartopy.mpl.feature_artist import FeatureArtist
from numpy.testing import assert_allclose, assert_array_equal

from tests.plot.looking import colour_at, draw, legend_texts, pixel_of, touching_texts
from xr_extremes import tutorial
from xr_extremes.plot import coastlines

REAL_DOWNLOAD = coastlines._download.__wrapped__


@pytest.fixture(autouse=True)
def natural_earth(tmp_path, monkeypatch):
    """An empty data folder for cartopy, and no sockets."""
    for key in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, key, tmp_path)
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda *args, **kwargs: pytest.fail("used the network")
    )
    return tmp_path / "shapefiles/natural_earth/physical"


@pytest.fixture(scope="module")
def levels(maxima):
    return maxima.extremes.fit_gev().extremes.return_level([10, 100])


def test_periods_are_panels_on_one_scale(levels):
    axes = draw(levels.chunk())
    assert [ax.get_title() for ax in axes] == ["10-year", "100-year"]
    for ax, values in zip(axes, levels, strict=True):
        assert_array_equal(ax.collections[0].get_array(), values)
        assert ax.collections[0].get_clim() == (levels.min(), levels.max())
    assert axes[0].figure.axes[-1].get_ylabel().endswith("[mm]")


def test_an_interval_is_three_panels(maxima):
    axes = draw(maxima.extremes.fit_gev().extremes.return_level_interval(100))
    assert [ax.get_title() for ax in axes] == [
        f"100-year, {name}" for name in ("lower 95% limit", "estimate", "upper 95% limit")
    ]


def rotated(with_lonlat):
    pole = ccrs.RotatedPole(-162, 39.25)
    rlon, rlat = np.linspace(-10, 10, 21), np.linspace(-8, 8, 17)
    lon, lat, _ = np.moveaxis(
        ccrs.PlateCarree().transform_points(pole, *np.meshgrid(rlon, rlat)), -1, 0
    )
    cf = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 39.25,
        "grid_north_pole_longitude": -162.0,
    }
    data = xr.DataArray(lat, {"rlat": rlat, "rlon": rlon}).assign_coords(pole=((), 0, cf))
    return data.assign_coords(lon=(data.dims, lon), lat=(data.dims, lat)) if with_lonlat else data


def projected():
    x, y = np.linspace(300, 600, 31), np.linspace(5080, 5290, 22)
    lat, _ = pyproj.Transformer.from_crs(32632, 4326).transform(*np.meshgrid(x * 1e3, y * 1e3))
    coords = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    return xr.DataArray(lat, coords, ("y", "x")).assign_coords(
        crs=((), 0, pyproj.CRS(32632).to_cf())
    )


def polar():
    lon, lat, _ = np.moveaxis(
        ccrs.PlateCarree().transform_points(
            ccrs.NorthPolarStereo(), *np.meshgrid(*[np.linspace(-3e6, 3e6, 40)] * 2)
        ),
        -1,
        0,
    )
    return xr.DataArray(lat, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i"))


def regular(lon, lat):
    data = xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon})
    return data + data.lat + 20 * np.sin(np.radians(data.lon))


each_layout = pytest.mark.parametrize(
    ("data", "lon", "lat", "expected"),
    [
        (regular(np.arange(0, 360, 5.0), np.arange(90, -91, -5.0)), -90, 40, 20),
        (regular(np.r_[0:20, 340:360], np.arange(30, 60)).T, -13, 47, 42.5),
        (regular(np.r_[-180:-160, 160:180], np.arange(30, 60)), -167, 47, 42.5),
        (rotated(True), 13, 47, 47),
        (rotated(False), 13, 47, 47),
        (projected(), 8.3, 46.7, 46.7),
        (polar(), 175, 73, 73),
    ],
    ids=["global", "greenwich", "dateline", "curvilinear", "rotated", "projected", "polar"],
)


@each_layout
def test_values_are_drawn_where_they_are(data, lon, lat, expected):
    ax = draw(data)
    assert_allclose(colour_at(ax, lon, lat), ax.collections[0].to_rgba(expected), atol=0.06)


def is_hatched(ax, lon, lat):
    return any(patch.contains_point(pixel_of(ax, lon, lat), 0) for patch in ax.patches)


@each_layout
def test_hatching_and_stations_are_drawn_where_they_are(data, lon, lat, expected):
    ax = draw(data, hatch=abs(data - expected) < 4, stations={"lon": [lon], "lat": [lat]})
    assert is_hatched(ax, lon, lat)
    assert colour_at(ax, lon, lat)[:3].max() < 0.1
    assert not touching_texts(ax.figure)
    assert not is_hatched(draw(data, hatch=abs(data - expected) >= 4), lon, lat)


def test_a_cell_on_the_edge_of_a_global_map_is_hatched_on_both_sides():
    data = regular(np.arange(0, 360, 10.0), np.arange(-85, 90, 10.0))
    ax = draw(data, hatch=data.lon == 180)
    assert [is_hatched(ax, lon, 5) for lon in (-177, -90, 0, 177)] == [True, False, False, True]


def test_a_masked_cell_has_a_colour_that_no_value_has(levels):
    masked = levels[0].where(levels.lon > levels.lon[0])
    for cmap in ("YlGnBu", "RdBu_r", "Greys"):
        ax = draw(masked, cmap=cmap)
        seen = colour_at(ax, levels.lon[0] + 0.3, levels.lat[1] + 0.1)
        others = np.vstack([plt.get_cmap(cmap)(np.linspace(0, 1, 256)), np.ones(4)])
        assert np.linalg.norm(others - seen, axis=1).min() > 0.1
        assert legend_texts(ax) == ["no value"]
        assert_allclose(ax.get_legend().legend_handles[0].get_facecolor(), seen, atol=0.01)


def test_titles_give_the_level_even_if_the_attrs_are_lost(maxima):
    band = maxima.extremes.fit_gev().extremes.return_level_interval(50, level=0.8)
    for interval in (band, band.drop_attrs(deep=False)):
        assert draw(interval)[2].get_title() == "50-year, upper 80% limit"


def test_a_period_may_be_text(maxima):
    band = maxima.extremes.fit_gev().extremes.return_level_interval(50).drop_vars("period")
    both = xr.concat([band, band], pd.Index(["1951-1980", "1991-2020"], name="period"))
    assert draw(both)[0, 1].get_title().replace("\n", " ") == "period = 1991-2020, lower 95% limit"
    assert draw(both.estimate[0]).get_title() == "period = 1951-1980"


@pytest.mark.parametrize("given", [False, True])
def test_panels_share_one_bar_of_their_own_height(levels, given):
    own = plt.subplots(1, 2, figsize=(8, 8), layout="constrained")[1] if given else None
    axes = draw(levels, ax=own)
    (bar,) = set(axes[0].figure.axes) - set(axes)
    assert_allclose(bar.bbox.intervaly, axes[0].bbox.intervaly, atol=1)


@pytest.mark.parametrize("names", [("lon", "lat"), ("x", "y")])
@pytest.mark.parametrize(("width", "height"), [(2, 6), (12, 2)])
def test_labels_never_touch(names, width, height):
    coords = {
        "member": np.arange(6),
        names[1]: np.linspace(37, 37 + height, 5),
        names[0]: np.linspace(-106.25, -106.25 + width, 5),
    }
    data = xr.DataArray(np.random.default_rng(0).lognormal(size=(6, 5, 5)), coords)
    data = data.where(data < 4).assign_coords(model="a model of the climate", scenario="ssp585")
    figure = draw(data, norm="log", hatch=data > 1)[0].figure
    assert not touching_texts(figure)
    assert figure.get_suptitle() == "model = a model of the climate, scenario = ssp585"


def test_stations_with_gaps_and_dollar_signs():
    data = (
        tutorial.rainfall("stations", years=1, stations=9)
        .max("time")
        .assign_attrs(long_name=r"$\cost$")
    )
    data[0] = np.nan
    dots, crosses = draw(data.assign_coords(case=r"$\a$")).collections
    assert_allclose(dots.get_offsets()[1:], np.stack([data.lon, data.lat], 1)[1:])
    assert len(crosses.get_offsets()) == 1


def test_plain_axes_and_statuses(maxima):
    _, ax = plt.subplots()
    status = maxima.extremes.fit_gev().status.rename(lon="x", lat="y")
    assert draw(status.assign_coords(x=status.x.values, y=status.y.values), ax=ax) is ax
    assert [label.get_text() for label in ax.figure.axes[-1].get_yticklabels()][:2] == [
        "ok",
        "no_data",
    ]


def test_without_coastlines_there_is_a_warning_and_a_map(levels, tmp_path):
    with pytest.warns(UserWarning, match="without coastlines"):
        ax = levels[0].extremes.plot.map()
    ax.figure.savefig(tmp_path / "map.png")
    assert not ax.findobj(FeatureArtist)


def test_coastlines_on_disk_are_drawn(levels, natural_earth, tmp_path):
    with shapefile.Writer(natural_earth / "ne_110m_coastline") as writer:
        writer.field("name")
        writer.line([[(0, 40), (20, 50)]])
        writer.record("synthetic")
    ax = levels[0].extremes.plot.map()
    ax.figure.savefig(tmp_path / "map.png")
    assert ax.findobj(FeatureArtist)
    assert_allclose(ax.get_xlim(), (5, 16))


@pytest.mark.parametrize(("offline", "attempts"), [("1", 0), ("", 1)])
def test_offline_no_download_is_attempted(levels, monkeypatch, offline, attempts):
    download = mock.Mock(return_value=None)
    monkeypatch.setattr(coastlines, "_download", download)
    monkeypatch.setenv("XR_EXTREMES_OFFLINE", offline)
    with pytest.warns(UserWarning, match="without coastlines"):
        levels[0].extremes.plot.map().figure.canvas.draw()
    assert download.call_count == attempts


def test_a_stalled_download_is_left_behind(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(cartopy.io.Downloader, "path", lambda *args: released.wait(30))
    monkeypatch.setattr(coastlines, "_DOWNLOAD_SECONDS", 0.1)
    assert REAL_DOWNLOAD("10m") is None
    released.set()


def test_what_cannot_be_mapped(maxima):
    for obj, message in [
        (maxima, "30 panels"),
        (maxima[0, 0, 0], "more than one site"),
        (maxima.extremes.fit_gev(), "pick one"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            obj.extremes.plot.map()
