import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import LogNorm, to_hex
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import despite_doubts, network
from tests.plot.looking import draw, legend_texts
from xr_extremes.plot.labels import SAFE_COLOURS


def grid(low, high, name, **attrs):
    values = np.linspace(low, high, 12).reshape(3, 4)
    return xr.DataArray(values, {"y": range(3), "x": range(4)}, name=name, attrs=attrs)


def ticks_of(bar):
    low, high = bar.get_ylim()
    labels = bar.get_yticklabels()
    return [label.get_text() for label in labels if low <= label.get_position()[1] <= high]


@pytest.mark.parametrize(("low", "high"), [(41, 59), (35, 95), (80, 480), (2, 900), (0.3, 1e7)])
def test_a_log_scale_says_so_and_has_enough_ticks(low, high):
    bar = draw(grid(low, high, "flow"), norm="log").figure.axes[-1]
    assert bar.get_ylabel() == "flow\n(log scale)"
    assert 4 <= len([float(text) for text in ticks_of(bar)]) <= 10


def test_a_wide_interval_gets_a_log_scale_unless_it_starts_at_zero():
    level = grid(10, 20, None)
    band = xr.Dataset({"lower": level / 2, "estimate": level, "upper": 5 * level})
    assert isinstance(draw(band)[0].collections[0].norm, LogNorm)
    assert draw(band, vmin=0)[0].collections[0].get_clim() == (0, 100)


def test_a_ratio_has_a_log_scale_centred_on_one():
    ratio = grid(0.5, 20, "probability_ratio")
    ratio[0, 1:3] = [0, np.inf]
    ax = draw(ratio)
    (cells,) = ax.collections  # Neither 0 nor infinity is drawn as missing.
    assert_allclose(cells.norm([1 / 20, 1, 20]), [0, 0.5, 1], atol=1e-9)
    assert_allclose(cells.to_rgba(cells.get_array())[0, 1:3], cells.cmap([0.0, 1.0]))
    assert min(cells.to_rgba(1)) > 0.95
    assert cells.colorbar.extend == "both"
    assert "1" in ticks_of(ax.figure.axes[-1])


@pytest.mark.parametrize(
    ("name", "style"),
    [("ratio", {"norm": "linear"}), ("ratio", {"vmin": 0}), ("mixing_ratio", {}), ("duration", {})],
)
def test_what_keeps_a_linear_scale(name, style):
    norm = draw(grid(0.5, 20, name), **style).collections[0].norm
    assert norm((norm.vmin + 20) / 2) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("style", "ends"),
    [({}, (-0.3, 0.3)), ({"vmax": 0.2}, (-0.2, 0.2)), ({"vmin": -0.1, "vmax": 0.4}, (-0.1, 0.4))],
)
def test_the_shape_is_white_at_zero(style, ends):
    (cells,) = draw(grid(-0.05, 0.3, "pr_xi"), **style).collections
    assert_allclose(cells.get_clim(), ends)
    cold, zero, warm = cells.to_rgba(np.array([-0.1, 0, 0.1]))
    assert zero.min() > 0.95
    assert cold[2] > cold[0]
    assert warm[0] > warm[2]


def test_clusters_have_a_legend_safe_colours_and_their_centres():
    data = network(12)
    data[:, 0] = np.nan
    groups = xe.cluster(data, 3)
    ax = draw(groups)
    names = ["cluster 0", "cluster 1", "cluster 2", "no value", "centre of its cluster"]
    assert legend_texts(ax) == names
    assert ax.figure.axes == [ax]
    dots, crosses, stars = ax.collections
    expected = [SAFE_COLOURS[number].lower() for number in groups.values[1:]]
    assert [to_hex(colour) for colour in dots.get_facecolors()[1:]] == expected
    swatches = [to_hex(patch.get_facecolor()) for patch in ax.get_legend().get_patches()]
    assert [swatches[number] for number in groups.values[1:]] == expected
    assert_allclose(crosses.get_offsets(), [[data.x[0], data.y[0]]])
    assert_allclose(stars.get_offsets()[:, 0], groups.x[groups.medoid])


@despite_doubts
def test_doubts_are_named():
    data = network(5, years=80)
    data[3, 2] = 999
    assert ticks_of(draw(xe.fit_gev(data).doubts).figure.axes[-1]) == ["none", "outlier"]


def test_a_mean_of_statuses_is_an_amount():
    share = grid(0, 0.5, "status", flag_values=[0, 1], flag_meanings="ok no_data")
    (cells,) = draw(share).collections
    assert cells.get_clim() == (0, 0.5)


def test_a_map_with_no_value_at_all_says_so():
    for name in ("level", "ratio", "xi", "cluster"):
        assert legend_texts(draw(grid(np.nan, np.nan, name))) == ["no value"]
