import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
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
    assert list(curves(ax)) == ["pairs of sites", "independence", "bins"]


def test_a_result_is_known_when_renamed_or_sliced():
    theta = network(15).extremes.madogram(bins=3, directions=2).extremal_coefficient
    ax = theta.rename("theta").sel(direction=90).extremes.plot.madogram()
    assert ax.lines[0].get_label().startswith("90")
    with pytest.raises(ValueError, match="select along 'member'"):
        theta.expand_dims(member=2).extremes.plot.madogram()


def curves(ax):
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(set(labels)) == len(labels)
    return {line.get_label(): line.get_data() for line in ax.lines if line.get_label() in labels}


def smith(length, **options):
    return xe.maxstable_model("smith", range=length, **options)


def test_each_model_is_drawn_and_named_once():
    data = network(15)
    models = [smith(20), smith(40), smith(20, inverted=True), smith(20)]
    ax = xe.madogram(data, bins=2).extremes.plot.madogram(model=models)
    drawn = curves(data.extremes.plot.madogram(model=models, ax=ax))
    lengths = {"smith": 20, "smith (2)": 40, "inverted smith": 20}
    assert list(drawn) == ["bins", *lengths, "independence", "pairs of sites", "bins (2)"]
    for name, length in lengths.items():
        lags, theta = drawn[name]
        assert lags[-1] == xe.madogram(data, bins=20).distance[-1]
        assert_allclose(theta, 2 * stats.norm.cdf(lags / length / 2))
    named = data.extremes.plot.madogram(model={"near": smith(20), "far": smith(40)})
    assert list(curves(named))[-2:] == ["near", "far"]


def test_models_that_are_not_max_stable_have_the_madogram_of_their_fields():
    shape = {"range": 60, "smoothness": 1}
    models = {
        "gaussian": xe.maxstable_model("gaussian-copula", **shape),
        "student": xe.maxstable_model("t-copula", df=1, **shape),
        "inverted": xe.maxstable_model("schlather", inverted=True, **shape),
    }
    drawn = curves(network(15).extremes.plot.madogram(model=models, variable="madogram"))
    lags, nu = drawn["gaussian"]
    assert_allclose(nu, 1 / 4 - np.arcsin((1 + np.exp(-lags / 60)) / 2) / (2 * np.pi), atol=1e-5)
    for name, model in models.items():
        fields = xe.simulate(model, 20_000, {"x": [0, lags[150]], "y": [0, 0]})
        expected = np.abs(np.diff(np.exp(-1 / fields.values))).mean() / 2
        assert drawn[name][1][150] == pytest.approx(expected, abs=0.003)


def test_tail_dependence_of_models_is_drawn_at_the_datas_quantile():
    both = [xe.tail_dependence(network(8, 100), quantile=q, bins=3) for q in (0.6, 0.8)]
    eta = xr.concat(both, "level", coords="different", compat="equals").tail_dependence[1]
    models = [smith(30), smith(30, inverted=True)]
    for result in (eta, eta.rename("eta")):
        ax = result.extremes.plot.madogram(model=models)
        assert ax.get_ylabel() == "coefficient of tail dependence"
        assert_allclose(ax.lines[0].get_ydata(), eta)
        lags, inverted = curves(ax)["inverted smith"]
        assert_allclose(inverted, 0.5 / stats.norm.cdf(lags / 60))
        expected = xe.tail_dependence(smith(30), distance=lags, quantile=0.8)
        assert_allclose(curves(ax)["smith"][1], expected)
    assert ax.get_title() == "the most extreme 20% of the values"
    limits = eta.drop_vars("tail_share").extremes.plot.madogram(model=models)
    assert_allclose(curves(limits)["smith"][1], 1)


def test_a_site_whose_label_is_a_position_is_named_by_it():
    two = network(2).swap_dims(site="x").assign_coords(x=[25 / 3, 9]).extremes.pickands()
    assert two.extremes.plot.pickands().get_xlabel() == "weight of site at x = 8.3333"
