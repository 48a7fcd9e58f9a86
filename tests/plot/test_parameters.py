import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.helpers import despite_doubts, network


def bars(ax, series=0):
    return np.array(ax.collections[series].get_segments())


def test_a_parameter_in_the_order_of_its_estimates():
    fit = xe.fit_gev(network(7).chunk(site=3))
    ax = fit.extremes.plot.parameters(level=0.9)
    assert_array_equal(ax.lines[0].get_xdata(), np.argsort(np.argsort(fit.xi.values)) + 1)
    error = np.sqrt(fit.covariance.sel(cov_i="xi", cov_j="xi"))
    assert_allclose(bars(ax)[:, 1, 1], fit.xi + 1.645 * error, atol=1e-4)


def test_levels_against_a_coordinate():
    band = xe.return_level_interval(xe.fit_gev(network(7)), [10, 100])
    band["upper"][1, 0] = np.inf
    ax = band.extremes.plot.parameters(against="alt")
    assert [text.get_text() for text in ax.get_legend().texts] == ["10-year", "100-year"]
    assert_array_equal(bars(ax, 1)[:, 0], np.column_stack([band.alt, band.lower[1]]))
    assert bars(ax, 1)[0, 1, 1] == ax.get_ylim()[1]


@despite_doubts
def test_a_fit_in_doubt_is_hollow():
    data = network(5, years=80)
    data[3, 2] = 999
    fit = xe.fit_gev(data)
    hollow = fit.extremes.plot.parameters("mu", against="x").lines[1]
    assert hollow.get_label() == "in doubt"
    assert_array_equal(hollow.get_xydata(), [[fit.x[2], fit.mu[2]]])


def test_a_tail_index(daily):
    fit = xe.tail_index(daily, k=50)
    ax = fit.extremes.plot.parameters(against="lat")
    assert_array_equal(ax.lines[0].get_ydata(), fit.tail_index.values.ravel())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.extremes.plot.parameters("shape"), "'mu', 'sigma', 'xi'"),
        (lambda fit: fit.extremes.plot.parameters(against="height"), "'alt'"),
        (lambda fit: fit.isel(site=0).extremes.plot.parameters(), "several sites"),
        (lambda fit: fit.expand_dims(run=9).extremes.plot.parameters(), "along 'run'"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call(xe.fit_gev(network(4)))
