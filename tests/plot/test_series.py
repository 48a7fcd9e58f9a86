import pytest
from numpy.testing import assert_allclose


def test_threshold_panels_are_the_scan(daily):
    site = daily[:, 0, 0]
    scan = site.extremes.threshold_scan([0.95, 0.99])
    for axes in (
        site.to_dataset().extremes.plot.threshold(quantiles=[0.95, 0.99]),
        scan.extremes.plot.threshold(),
    ):
        axes[0].figure.canvas.draw()
        assert_allclose(axes[2].lines[0].get_data(), [scan.threshold, scan.xi])
        assert axes[0].get_ylabel() == "mean excess [mm]"
    with pytest.raises(ValueError, match="one site"):
        daily.extremes.plot.threshold()


def test_divergence_by_window(daily):
    found = daily[:, 0, 0].extremes.tail_divergence(window=10, step=5, permutations=99)
    ax = found.extremes.plot.divergence()
    ax.figure.canvas.draw()
    assert_allclose([line.get_ydata() for line in ax.lines[:2]], [found.divergence, found.critical])


def test_a_gpds_diagnostics_show_its_events(daily):
    fit = daily.extremes.fit_gpd(quantile=0.97, run=2).isel(lat=1, lon=2)
    axes = fit.extremes.plot.diagnostics(daily)
    axes[0, 0].figure.canvas.draw()
    assert_allclose(*axes[0, 0].lines[0].get_data(), atol=0.06)
    periods, values = axes[1, 0].lines[1].get_data()
    assert_allclose(
        [len(values), values[-1], periods[-1]], [fit.n, daily[:, 1, 2].max(), 30], rtol=0.01
    )
