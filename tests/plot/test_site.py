import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import gev_sample
from tests.plot.looking import legend_texts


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


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_the_quantile_band_holds_each_rank_of_95_percent_of_samples(sign, tail):
    sample = sign * gev_sample(40)
    fit = sample.extremes.fit_gev(tail=tail)
    probabilities, quantiles = fit.extremes.plot.diagnostics(sample)[0]
    law = xe.to_scipy(fit)
    draws = np.sort(law.ppf(np.random.default_rng(0).random((4000, 40))), axis=1)
    for ax, along, values in ((quantiles, 0, draws), (probabilities, 1, law.cdf(draws))):
        outline = ax.collections[0].get_paths()[0].vertices
        ranks = np.unique(outline[:, along])
        ends = [outline[outline[:, along] == rank, 1 - along] for rank in ranks]
        assert_allclose((values < [end.min() for end in ends]).mean(axis=0), 0.025, atol=0.01)
        assert_allclose((values > [end.max() for end in ends]).mean(axis=0), 0.025, atol=0.01)


def test_rounded_values_of_a_true_model_stay_in_the_band():
    sample = (gev_sample(2000) / 4).round() * 4
    axes = xe.fit_gev(sample).extremes.plot.diagnostics(sample)
    band = axes[0, 1].collections[0].get_paths()[0]
    assert band.contains_points(axes[0, 1].lines[0].get_xydata()).mean() > 0.9


def test_a_huge_band_does_not_flatten_the_data():
    sample = gev_sample(15)
    ax = xe.fit_gev(sample).extremes.plot.return_level(sample, period=[2, 100, 10_000])
    highest = max(line.get_ydata().max() for line in ax.lines)
    assert highest < ax.get_ylim()[1] < 3.2 * highest
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() > 5 * highest


def test_two_fits_on_one_axes_are_told_apart():
    sample = gev_sample()
    ax = xe.fit_gev(sample).extremes.plot.return_level(sample)
    xe.fit_gev(sample, xi=0).extremes.plot.return_level(sample, ax=ax)
    assert legend_texts(ax) == ["GEV", "95% calibrated interval", "observed", "GEV (2)"]


def test_a_known_model_has_no_band():
    assert not xe.gev_model(0, 1, 0).extremes.plot.return_level().collections


def test_one_site_and_its_own_data_are_needed(daily, maxima):
    fit = maxima.extremes.fit_gev()
    with pytest.raises(ValueError, match="'lat', 'lon'.*sel"):
        fit.extremes.plot.return_level()
    with pytest.raises(ValueError, match="30 were fitted"):
        fit.isel(lat=0, lon=0).extremes.plot.diagnostics(daily)
