"""Records and questions whose answers look sound, and are not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import despite_doubts
from xr_extremes.kernels.types import Doubt


def peaks_over(level, count, cells=1):
    values = level + np.random.default_rng(0).exponential(30, (count, cells))
    return xr.DataArray(values, dims=("event", "cell"))


@despite_doubts
def test_a_threshold_under_a_lists_own_is_doubted():
    peaks = peaks_over(65, 150)
    assert xe.fit_gpd(peaks, threshold=50, years=35, dim="event").doubts == Doubt.LOW_THRESHOLD
    assert xe.fit_gpd(peaks, threshold=65, years=35, dim="event").doubts == 0


@despite_doubts
@pytest.mark.filterwarnings("ignore:Some cells have no fit")
@pytest.mark.parametrize(("count", "step"), [(15, 1e-9), (150, 1e-9), (2000, 10)])
@pytest.mark.parametrize("resolution", [None, 0])
def test_a_sound_list_has_no_empty_band(count, step, resolution):
    peaks = step * np.ceil(peaks_over(60, count, cells=300) / step)
    fit = xe.fit_gpd(peaks, threshold=60, years=35, dim="event", resolution=resolution)
    assert not (fit.doubts & Doubt.LOW_THRESHOLD).any()


@despite_doubts
def test_a_plane_carried_far_from_the_gauges_is_doubted():
    gauges = xe.tutorial.rainfall("stations", stations=30, years=30, extent=(8, 9, 46, 47))
    places = {"lon": ("site", [8.5, 12.0]), "lat": ("site", [46.5, 46.5])}
    fit = xe.fit_weighted_gev(xe.block_maxima(gauges), xr.Dataset(coords=places))
    assert (fit.doubts & Doubt.UNKNOWN_DEPARTURE > 0).values.tolist() == [False, True]


@despite_doubts
def test_log_pearson_is_doubted_whenever_it_rules_out_a_recorded_flood():
    logs = 4 - np.random.default_rng(0).gamma(1.5, 0.5, (60, 200))
    floods = xr.DataArray(10**logs, dims=("year", "river"))
    fit = xe.fit_distribution(floods, "log-pearson3")
    ruled_out = np.isinf(xe.return_period(fit, floods.max("year")))
    assert 0 < ruled_out.sum() < ruled_out.size
    assert ((fit.doubts & Doubt.BEYOND_BOUND > 0) == ruled_out).all()


@pytest.mark.filterwarnings("ignore:The value is past the end")
def test_a_drought_under_a_fit_of_the_upper_tail_is_warned_of():
    gmst = xr.DataArray(np.linspace(0, 1.2, 60), {"year": range(1961, 2021)}, name="gmst")
    index = -gmst + np.random.default_rng(0).normal(size=60)
    model = {"method": "mle", "covariates": [gmst], "change": "shift"}
    worlds = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
    with pytest.warns(UserWarning, match="fit with tail='lower'"):
        xe.attribute(xe.fit_distribution(index, "normal", **model), -3.5, **worlds)
    dry = xe.fit_distribution(index, "normal", tail="lower", **model)
    assert xe.attribute(dry, -3.5, **worlds).probability_ratio > 1


@pytest.mark.parametrize("form", ["NaN at one gauge", "code", "absent", "absent and lazy"])
def test_a_month_that_every_year_lacks_is_warned_of(form):
    rain = xe.tutorial.rainfall("stations", stations=2, years=12)
    july = rain.time.dt.month == 7
    gappy = rain.where(~july | (rain.station == "S000")) if "NaN" in form else rain[~july]
    gappy = rain.where(~july, -999) if form == "code" else gappy
    gappy = gappy.chunk() if "lazy" in form else gappy
    with pytest.warns(UserWarning, match="lack July in nearly every year"):
        xe.block_maxima(gappy)
    assert xe.block_maxima(gappy, season=("08-01", "06-30")).count() == 22


def test_a_month_missing_in_turn_is_no_blind_spot():
    rain = xe.tutorial.rainfall("stations", stations=2, years=12)
    gappy = rain.where(rain.time.dt.month != rain.time.dt.year % 12 + 1)
    assert xe.block_maxima(gappy).notnull().all()


def test_short_gaps_that_cost_most_long_windows_are_warned_of():
    hours = pd.date_range("2001", "2012-12-31 23:00", freq="h")
    rng = np.random.default_rng(0)
    values = np.where(rng.random(len(hours)) < 0.005, np.nan, rng.gamma(0.1, 2, len(hours)))
    rain = xr.DataArray(values, {"time": hours})
    with pytest.warns(UserWarning, match="lower min_coverage"):
        xe.block_maxima(rain, duration=["1h", "48h"])
    assert xe.block_maxima(rain, duration=["1h", "48h"], min_coverage=0.6).notnull().all()


def test_a_masked_catchment_on_a_large_grid_has_the_risk_of_the_cropped_one():
    axis = np.arange(80.0)
    grid = xr.DataArray(np.full((80, 80), 30.0), {"y": axis, "x": axis})
    margins = xe.gev_model(grid, 10, 0.1).where((grid.x < 3) & (grid.y < 3))
    model = xe.maxstable_model("brown-resnick", range=10, smoothness=1)
    crop = {"x": slice(3), "y": slice(3)}
    whole = xe.risk(model, 50, grid, margins=margins, n=500)
    cropped = xe.risk(model, 50, grid.isel(crop), margins=margins.isel(crop), n=500)
    assert_allclose(whole.probability, cropped.probability)
    with pytest.raises(ValueError, match="5000 sites at most, not 6400"):
        xe.risk(model, 50, grid, margins=xe.gev_model(30, 10, 0.1))


def test_a_synthesis_without_values_is_not_drawn_empty():
    def changes(dim):
        limits = {"": 2.0, "_lower": 1.0, "_upper": 3.0}
        known = {f"intensity_change{end}": (dim, [value]) for end, value in limits.items()}
        unknown = {f"intensity_change_percent{end}": (dim, [np.nan]) for end in limits}
        return xr.Dataset(known | unknown)

    result = xe.synthesize(changes("record"), changes("model"))
    with pytest.raises(ValueError, match="draw 'intensity_change'"):
        result.extremes.plot.synthesis("intensity_change_percent")
