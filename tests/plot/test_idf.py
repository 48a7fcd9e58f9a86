import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe


@pytest.fixture(scope="module")
def totals(daily):
    return xe.block_maxima(daily[:, 1, :2], duration=["4D", "1D", "2D"])


def test_the_curves_bands_and_data_are_the_sites_own(totals):
    site = xe.fit_idf(totals).isel(lon=1)
    own = totals.isel(lon=1)
    ax = site.extremes.plot.idf(totals, period=[2, 100], level=0.8)
    lines = {line.get_label(): line for line in ax.lines}
    band = xe.return_level_interval(site, 100, level=0.8).sel(duration=["1D", "4D"])
    assert_allclose(lines["100-year"].get_xydata()[[0, -1]], np.c_[[24, 96], band.estimate])
    heights = ax.collections[0].get_paths()[0].vertices
    assert_allclose(np.unique(heights[heights[:, 0] == 24, 1]), [band.lower[0], band.upper[0]])
    assert_allclose(lines["maxima"].get_ydata(), own.values.ravel())
    rare, common = (line.get_ydata() for line in ax.lines[:4] if line.get_marker() == "o")
    assert np.isnan(rare).all()
    assert_allclose(common, own.median("time"), 1e-6)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_ylabel()) == ("log", "log", "depth [mm]")


def test_the_curve_is_dashed_beyond_the_fitted_durations(totals):
    longer = xe.predict(xe.fit_idf(totals.isel(lon=0)), {"duration": "6D"})
    solid, dashed = longer.extremes.plot.idf(period=10, level=None).lines
    assert solid.get_xdata()[~np.isnan(solid.get_ydata())].max() == pytest.approx(96, rel=0.03)
    assert dashed.get_linestyle() == "--"
    assert_allclose(dashed.get_xydata()[-1], [144, xe.return_level(longer, 10)])


def test_one_duration_has_the_usual_plots(totals):
    site = xe.fit_idf(totals).isel(lon=0).sel(duration="2D")
    ax = site.extremes.plot.return_level(totals)
    assert_allclose(ax.lines[1].get_ydata(), np.sort(totals.isel(lon=0).sel(duration="2D")))
    assert ax.get_title().count("duration") == 1
    assert site.extremes.plot.diagnostics(totals).shape == (2, 2)


def test_refusals(totals):
    fit = xe.fit_idf(totals)
    with pytest.raises(ValueError, match="'lon'. Choose a site"):
        fit.extremes.plot.idf()
    with pytest.raises(ValueError, match="Pass this site's own"):
        fit.isel(lon=0, drop=True).extremes.plot.idf(totals)
    with pytest.raises(ValueError, match="status is 2"):
        xe.fit_idf(totals[:, :5, 0]).extremes.plot.idf()
    with pytest.raises(TypeError, match="result of fit_idf"):
        xe.fit_gev(totals[0, :, 0]).extremes.plot.idf()
