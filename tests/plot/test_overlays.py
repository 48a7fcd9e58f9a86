import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.helpers import despite_doubts, field, network
from tests.plot.looking import draw, legend_texts, pixel_of


@pytest.fixture(scope="module")
def levels(maxima):
    return xe.return_level(xe.fit_gev(maxima), [10, 100])


@pytest.fixture(scope="module")
def gauges():
    return xe.block_maxima(xe.tutorial.rainfall("stations", stations=6, years=30))


def hatched(ax, cells):
    points = [[pixel_of(ax, lon, lat) for lon in cells.lon.values] for lat in cells.lat.values]
    return [[any(p.contains_point(at, 0) for p in ax.patches) for at in row] for row in points]


def test_each_panel_hatches_its_own_cells(levels):
    high = (levels > levels.median(["lat", "lon"])).rename("over the median")
    axes = draw(levels, hatch=high.isel(lon=slice(None, None, -1)).T.chunk())
    for ax, expected in zip(axes, high, strict=True):
        assert_array_equal(hatched(ax, levels), expected)
    assert legend_texts(axes) == ["over the median"]
    assert {patch.get_hatch() for patch in axes[1].patches} == {"////"}


def test_hatching_is_white_on_dark_cells(levels):
    for extreme, brightness in ((levels[0].min(), 1), (levels[0].max(), 0.1)):
        (patch,) = draw(levels[0], hatch=levels[0] == extreme).patches
        assert patch.get_edgecolor()[0] == pytest.approx(brightness)


@despite_doubts
@pytest.mark.parametrize("as_dataset", [False, True])
def test_a_fit_hatches_its_cells_in_doubt(as_dataset):
    data = field([40.0, 41, 42], [5.0, 6, 7], years=80)
    data[3, 1, 2] = 999
    doubted = xe.fit_gev(data).doubts > 0
    assert doubted[1, 2]
    fit = xe.fit_gev(data.to_dataset() if as_dataset else data)
    ax = draw(data.mean("year"), hatch=fit)
    assert_array_equal(hatched(ax, data), doubted)
    assert legend_texts(ax) == ["in doubt"]


def test_stations_are_ringed_and_nothing_marked_needs_no_legend():
    data = network(6).mean("year")
    rings = draw(data, hatch=data.x > 50).collections[1]
    assert_allclose(rings.get_offsets()[:, 0], data.x[data.x > 50])
    assert not len(rings.get_facecolors())
    assert not legend_texts(draw(data, hatch=data.x > 500))


def test_stations_with_values_share_the_scale(levels, gauges):
    own = 3 * xe.return_level(xe.fit_gev(gauges), [100, 50, 10]).assign_attrs(units="mm")
    axes = draw(levels, stations=own)
    for ax, period in zip(axes, (10, 100), strict=True):
        cells, dots = ax.collections[:2]
        assert_allclose(dots.get_array(), own.sel(period=period))
        assert_allclose(dots.get_offsets(), np.column_stack([own.lon, own.lat]))
        assert dots.norm is cells.norm
        assert cells.get_clim()[1] == own.max()
    assert legend_texts(axes) == ["stations, on the same scale"]


def test_each_limit_has_the_stations_own(maxima, gauges):
    band, own = (xe.return_level_interval(xe.fit_gev(each), 20) for each in (maxima, gauges))
    assert_allclose(draw(band, stations=own)[2].collections[1].get_array(), own.upper)
    assert_allclose(draw(band.estimate, stations=own).collections[1].get_array(), own.estimate)


def test_a_series_or_a_fit_gives_places_within_the_grid(levels, gauges):
    moved = gauges.assign_coords(lon=gauges.lon + np.array([40, 0, 0, 0, 0, 360]))
    for stations in (moved, xe.fit_gev(moved), moved.lat):
        ax = draw(levels[0], stations=stations)
        assert ax.collections[1].get_array() is None
        assert_allclose(ax.collections[1].get_offsets()[:, 0], gauges.lon[1:])
        assert_allclose(ax.get_xlim(), (5, 16))
        assert legend_texts(ax) == ["stations"]


def test_the_reference_site_is_marked(maxima):
    point = {"lon": maxima.lon[3].item(), "lat": maxima.lat[1].item()}
    model = xe.maxstable_model("smith", range=100)
    for theta in (
        xe.madogram(maxima, reference=point).extremal_coefficient.rename("theta").T,
        xe.extremal_coefficient(model, maxima, reference=point),
    ):
        ax = draw(theta)
        assert_allclose(ax.collections[1].get_offsets(), [list(point.values())])
        assert legend_texts(ax) == ["reference site"]
    data = network(8)
    ax = draw(xe.concurrence(data, reference={"x": data.x[5], "y": data.y[5]}).concurrence)
    assert_allclose(ax.collections[-1].get_offsets(), [[data.x[5], data.y[5]]])


def test_a_distance_to_the_coast_is_no_reference():
    data = network(8).mean("year")
    coast = (data.x - data.x.min()).assign_attrs(units="km")
    assert not legend_texts(draw(data.assign_coords(distance=coast)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda level, gauges: {"hatch": level / 1000}, "such as p_value < 0.05"),
        (lambda level, gauges: {"hatch": level.values > 0}, "ndarray is neither"),
        (lambda level, gauges: {"hatch": level[:2] > 0}, "lacks some of the labels"),
        (lambda level, gauges: {"hatch": gauges[0] > 0}, "hatch has 'station'"),
        (lambda level, gauges: {"hatch": xe.fit_gev(gauges)}, "fit of the mapped sites"),
        (lambda level, gauges: {"hatch": xe.maxstable_model("smith", range=9)}, "no doubts"),
        (lambda level, gauges: {"stations": gauges[0].assign_attrs(units="in")}, "are in in"),
        (lambda level, gauges: {"stations": gauges[0].assign_coords(period=5)}, "another 'period'"),
        (lambda level, gauges: {"stations": network(3)}, "cannot be placed"),
        (lambda level, gauges: {"stations": xr.DataArray([1.0])}, "cannot be placed"),
        (lambda level, gauges: {"stations": {"lon": [90], "lat": [0]}}, "None of the stations"),
    ],
)
def test_bad_calls(levels, gauges, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draw(levels[0], **options(levels[0], gauges))
