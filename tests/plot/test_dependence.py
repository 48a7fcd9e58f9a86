import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.helpers import network


def test_cloud_bins_and_band():
    data = network(15)
    cloud, bins = (line.get_ydata() for line in data.extremes.plot.madogram().lines[::2])
    assert_allclose(cloud, data.extremes.madogram().extremal_coefficient)
    assert_allclose(bins, data.extremes.madogram(bins=20).extremal_coefficient.dropna("distance"))
    resampled = data.extremes.bootstrap(50).extremes.madogram(bins=3)
    ax = resampled.extremes.plot.madogram(variable="madogram")
    ax.figure.canvas.draw()
    limits = resampled.madogram.quantile([0.025, 0.975], "replicate")
    assert_allclose(np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]), np.unique(limits))
    assert ax.get_xlabel() == "distance [km]"


def test_a_line_for_each_direction():
    ax = (
        network(15).to_dataset().extremes.concurrence(bins=3, directions=2).extremes.plot.madogram()
    )
    assert [line.get_label()[:2] for line in ax.lines] == ["0\N{DEGREE SIGN}", "90"]


def test_pickands_curve_and_triangle():
    data = network(4).assign_coords(site=[r"$\a$", "b", "c", "d"])
    two = data[:, :2].extremes.pickands(bootstrap=5)
    ax = two.extremes.plot.pickands()
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_data(), [two.weights[:, 0], two.pickands])
    triangle = data[:, :3].to_dataset().extremes.pickands().extremes.plot.pickands()
    triangle.figure.canvas.draw()
    assert [text.get_text() for text in triangle.texts][1:] == ["b", "c"]
    with pytest.raises(ValueError, match="two or three sites"):
        data.extremes.pickands(degree=3).extremes.plot.pickands()


@pytest.mark.parametrize("as_dataset", [False, True])
@pytest.mark.parametrize(
    "coords",
    [
        {"distance": 3.0},
        {"distance": ("site", np.arange(15.0), {"long_name": "distance", "units": "km"})},
        {"direction": "north", "period": "historical"},
    ],
)
def test_a_users_coordinates_are_not_taken_for_a_results(coords, as_dataset):
    data = network(15).to_dataset() if as_dataset else network(15)
    ax = data.assign_coords(coords).extremes.plot.madogram()
    for line, expected in zip(ax.lines, data.extremes.plot.madogram().lines, strict=True):
        assert_allclose(line.get_xydata(), expected.get_xydata())
    assert ax.get_legend() is None


def test_a_result_is_known_when_renamed_or_sliced():
    theta = network(15).extremes.madogram(bins=3, directions=2).extremal_coefficient
    ax = theta.rename("theta").sel(direction=90).extremes.plot.madogram()
    assert ax.lines[0].get_label().startswith("90")
    with pytest.raises(ValueError, match="select along 'member'"):
        theta.expand_dims(member=2).extremes.plot.madogram()
