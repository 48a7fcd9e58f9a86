import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import gev_sample


def test_the_curve_band_and_points_are_the_public_numbers():
    sample = gev_sample(sites=3).assign_coords(site=["a", r"$\b$", "c"])
    fit = sample.extremes.fit_gev().isel(site=1)
    ax = fit.extremes.plot.return_level(sample, period=[2, 10, 100])
    ax.figure.canvas.draw()
    band = fit.extremes.return_level_interval([2, 10, 100])
    curve, points = ax.lines
    assert_allclose(curve.get_ydata(), band.estimate)
    assert_allclose(
        np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]),
        np.sort([*band.lower, *band.upper]),
    )
    assert_allclose(points.get_xydata()[-1], [51, sample[:, 1].max()])
    assert ax.get_ylabel() == "rain [mm]"


@pytest.mark.parametrize(
    ("sign", "options"),
    [
        (1, {}),
        (-1, {"tail": "lower"}),
        (1, {"censor": 25}),
        (1, {"method": "lmoments", "per_year": 4}),
    ],
)
@pytest.mark.slow
def test_diagnostics_of_a_true_model_lie_on_the_diagonal(sign, options):
    sample = sign * gev_sample(1000)
    axes = sample.extremes.fit_gev(**options).extremes.plot.diagnostics(sample)
    axes[0, 0].figure.canvas.draw()
    assert_allclose(*axes[0, 0].lines[0].get_data(), atol=0.04)
    assert np.median(np.abs(np.subtract(*axes[0, 1].lines[0].get_data()))) < 0.5


def test_a_known_model_has_no_band():
    assert not xe.gev_model(0, 1, 0).extremes.plot.return_level().collections


def test_one_site_and_its_own_data_are_needed(daily, maxima):
    fit = maxima.extremes.fit_gev()
    with pytest.raises(ValueError, match="'lat', 'lon'.*sel"):
        fit.extremes.plot.return_level()
    with pytest.raises(ValueError, match="30 were fitted"):
        fit.isel(lat=0, lon=0).extremes.plot.diagnostics(daily)
