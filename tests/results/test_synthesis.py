"""The synthesis of attributions, against its closed forms and the reference."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import no_compute

ENDS = ("", "_lower", "_upper")
RATIO = "probability_ratio"
CHANGE = "intensity_change"


def sources(rows, dim, name=CHANGE):
    columns = np.moveaxis(np.array(rows, float), -1, 0)
    return xr.Dataset({name + end: (dim, each) for end, each in zip(ENDS, columns, strict=True)})


def row(result, source, name=CHANGE):
    return [result[name + end].sel(source=source).item() for end in ENDS]


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("amazon_pr", RATIO),
        ("amazon_intensity", CHANGE),
        ("made_up_relative", "intensity_change_percent"),
        ("made_up_wide", CHANGE),
    ],
)
def test_against_the_reference(case, name, reference):
    case = reference("attribution.json")[f"synthesis_{case}"]
    result = xe.synthesize(*(sources(case[key], key, name) for key in ("observations", "models")))
    expected = case["results"]
    for source in ("observations", "models", "weighted", "unweighted"):
        assert_allclose(row(result, source, name), expected[source], rtol=1e-9)
    assert result[f"{name}_model_spread"] == pytest.approx(expected["s_mod"])
    assert result[f"{name}_chi_square"] == pytest.approx(expected["chi2_per_df"])


def test_equal_errors_have_closed_forms():
    estimates = np.array([-30.0, 0, 10, 60])
    models = sources(estimates[:, None] + [0, -1.96, 1.96], "model")
    result = xe.synthesize(sources([[1, 0, 2], [3, 2, 4]], "dataset"), models)
    assert_allclose(
        row(result, "observations"), 2 + np.array([0, -1, 1]) * np.hypot(1, 1.96 * 2**0.5)
    )
    assert_allclose(row(result, "models"), 10 + np.array([0, -1.96, 1.96]) * estimates.std(ddof=1))
    assert result.intensity_change.sel(source="unweighted") == pytest.approx(6)
    assert 2 < result.intensity_change.sel(source="weighted") < 2.02


def test_infinite_values_follow_the_rule_and_gaps_are_left_out():
    models = [[2, 1, 4], [np.nan] * 3, [8, 4, np.inf]]
    with pytest.warns(UserWarning, match="were replaced"):
        result = xe.synthesize(
            sources([[np.inf, 2, np.inf]], "a", RATIO), sources(models, "b", RATIO)
        )
    expected = xe.synthesize(
        sources([[8, 2, 512]], "a", RATIO), sources([[2, 1, 4], [8, 4, 64]], "b", RATIO)
    )
    assert_allclose(row(result, "weighted", RATIO), row(expected, "weighted", RATIO))
    assert result.probability_ratio_replaced
    ax = result.extremes.plot.synthesis()
    assert [text.get_text() for text in ax.get_yticklabels()][1::4] == ["observations", "models"]
    assert ax.lines[2].get_ydata().tolist() == [0, 4]  # The arrows.
    bar = ax.patches[2]
    assert_allclose([bar.get_x(), bar.get_x() + bar.get_width()], [1, 4])


def test_maps_broadcast_lazily_and_are_saved(tmp_path):
    rng = np.random.default_rng(0)
    observed = sources(rng.normal(size=(5, 1)) + np.array([0, -1, 2]), "lat")
    models = sources(rng.normal(size=(3, 5, 1)) + np.array([0, -1, 1]), ("run", "lat"))
    with no_compute():
        lazy = xe.synthesize(observed.chunk(lat=2), models.chunk(run=1))
    result = xe.synthesize(observed, models)
    xr.testing.assert_identical(lazy.compute(), result)
    listed = [models.isel(run=run, lat=3) for run in range(3)]
    xr.testing.assert_identical(xe.synthesize(observed.isel(lat=3), listed), result.isel(lat=3))
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda each: each.drop_vars("intensity_change_lower"), "Give attribute the fitted data="),
        (lambda each: each.assign_attrs(confidence_level=0.9), "use one for all"),
        (lambda each: each.assign({CHANGE: each[CHANGE].assign_attrs(units="in")}), "one unit"),
        (lambda each: each.expand_dims("run"), "give dim="),
        (lambda each: each[CHANGE], "must be a result of attribute"),
    ],
)
def test_what_does_not_go_together_is_refused(change, message):
    observed = sources([[1, 0, 2]], "a")
    observed[CHANGE].attrs["units"] = "mm"
    with pytest.raises((TypeError, ValueError), match=message):
        xe.synthesize(observed, change(sources([[1, 0, 2], [2, 1, 3]], "b")))
