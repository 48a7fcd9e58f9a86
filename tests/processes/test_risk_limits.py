"""Confidence limits of an areal risk. Their coverage is measured in benchmarks/intervals."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe

SITES = xr.Dataset(coords={"x": ("station", np.arange(9) * 10.0), "y": ("station", np.zeros(9))})
KNOWN = xe.gev_model(30, 10, 0.1)


def process(reach):
    return xe.maxstable_model("brown-resnick", range=reach, smoothness=1)


def record(reach, years=60):
    return xe.simulate(process(reach), years, SITES, margins=KNOWN).rename(realization="year")


def test_with_nothing_estimated_they_are_clopper_and_pearsons():
    found = xe.risk(process(30), [0, 60, 1e4], SITES, margins=KNOWN, n=500, confidence=0.9)
    exact = stats.binomtest(round(500 * found.probability[1].item()), 500).proportion_ci(0.9)
    assert_allclose([found.lower[1], found.upper[1]], exact)
    assert found.upper[0] == 1 > found.lower[0] > 0.99
    assert found.lower[2] == 0 < found.upper[2] < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_at_one_site_they_invert_the_limits_of_a_return_level(sign):
    rain = sign * record(30)[:, :1]
    margins = xe.fit_gev(rain, tail="upper" if sign > 0 else "lower")
    band = xe.return_level_interval(margins, 10).squeeze()
    levels = [band.lower.item(), band.upper.item()][::sign]
    found = xe.risk(process(30), levels, rain, margins=margins, n=40_000, confidence=0.95)
    assert_allclose([found.lower[0], found.upper[1]], 0.1, rtol=0.06)


def test_errors_of_independent_sites_average_out():
    def width(reach):
        rain = record(reach)
        level = rain.mean("station").median().item()
        options = {"margins": xe.fit_gev(rain, xi=0.1), "n": 10_000, "confidence": 0.95}
        found = xe.risk(process(reach), level, SITES, **options)
        return (found.upper - found.lower).item()

    # The mean's spread shrinks as its error does. Errors taken as shared would treble the width.
    assert width(0.1) == pytest.approx(width(3000), rel=0.3)


def test_the_error_of_the_range_carries_over():
    fit = xe.fit_maxstable(record(30, 15), margins=KNOWN, fixed={"smoothness": 1})
    options = {"margins": KNOWN, "aggregate": "min", "n": 20_000}
    found = xe.risk(fit, 30, confidence=0.95, **options)
    longest = (fit.range + 1.96 * xe.summary(fit).standard_error.sel(parameter="range")).item()
    expected = xe.risk(process(longest), 30, SITES, **options).probability
    assert_allclose(found.upper, expected, atol=0.01)
    assert found.lower < found.probability - 0.03
    assert found.probability == xe.risk(fit, 30, **options).probability
