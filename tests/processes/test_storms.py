"""The check and areal risk of Pareto fits, what they remember and hold, and joined processes."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import xr_extremes as xe
from tests.remedies import gauges, network

HELD = {"range": 60, "smoothness": 1}
SLAB = "xr_extremes.processes.standard_series._SLAB_VALUES"


@pytest.fixture(scope="module")
def guide():
    """The names that the first block of the guide leaves."""
    page = (Path(__file__).parents[2] / "docs" / "events.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    return names


@pytest.fixture(scope="module")
def margins():
    return xe.fit_gpd(gauges(), quantile=0.98, xi="common")


@pytest.fixture(scope="module")
def fit(margins):
    return xe.fit_pareto(gauges(), margins=margins, fixed=HELD, run=1)


def areal_mean(fields):
    return fields.weighted(np.cos(np.deg2rad(fields.lat))).mean(("lat", "lon"))


def direct_levels(rain, periods):
    return xe.return_level_interval(xe.fit_gpd(areal_mean(rain), quantile=0.99, run=1), periods)


@pytest.mark.slow
def test_the_guides_storms_lie_in_the_interval_of_a_direct_fit(guide):
    fit = guide["fit"]
    direct = direct_levels(guide["rain"], [2, 10, 50])
    ends = direct[["lower", "upper"]].to_dataarray("end")
    periods = xe.risk(fit, ends, margins=guide["margins"], n=10_000).return_period
    assert (periods.sel(end="lower") < direct.period).all()
    assert (periods.sel(end="upper") > direct.period).all()
    storms = xe.simulate(fit, 100, margins=guide["margins"], intensity=50 * fit.rate)
    assert direct.lower[-1] < areal_mean(storms).median() < direct.upper[-1]
    assert (xe.check(fit, guide["rain"]).misfit == 0).all()


@pytest.mark.slow
def test_check_and_its_plot_show_storms_that_shrink(guide):
    rain = guide["gaussian"]
    margins = xe.fit_gpd(rain, quantile=0.98, xi="common")
    fit = xe.fit_pareto(rain, margins=margins, run=1)
    storms = xe.simulate(fit, 100, margins=margins, intensity=50 * fit.rate)
    assert areal_mean(storms).median() > direct_levels(rain, 50).upper
    checked = xe.check(fit, rain)
    assert (checked.misfit.sel(statistic="mean") == 1).all()
    assert (checked.growth.sel(statistic="mean") > 0).all()
    assert "model too high" in checked.extremes.plot.check()[0, 1].get_title()


def test_check_passes_the_true_model_with_gaps_and_tells_a_wrong_range_by_its_side():
    sites = dict(zip("xy", np.random.default_rng(0).uniform(0, 50, (2, 8)), strict=True))
    events = xe.simulate(xe.pareto_model(range=30, smoothness=1), 300, sites)
    events = events.where(np.random.default_rng(1).random(events.shape) > 0.1)
    models = xr.concat([xe.pareto_model(range=r, smoothness=1) for r in (5, 30, 200)], "model")
    checked = xe.check(models, events, margins="pareto", groups=1, n=60)
    assert checked.misfit.sel(statistic="min").values.ravel().tolist() == [-1, 0, 1]


def test_a_statistic_that_is_the_risk_is_no_misfit():
    model = xe.pareto_model(risk="max", range=30, smoothness=1)
    events = xe.simulate(model, 80, {"x": [0, 10, 25, 40], "y": [0, 20, 5, 30]})
    checked = xe.check(model, events.astype("float32"), margins="pareto", groups=1, n=60)
    assert (checked.misfit == 0).all()


@pytest.mark.parametrize("aggregate", ["mean", "max", "min"])
def test_risk_is_the_share_of_simulated_events(fit, margins, aggregate):
    totals = getattr(xe.simulate(fit, 20_000, margins=margins, seed=1), aggregate)("station")
    level = totals.quantile(0.97).item()
    found = xe.risk(fit, level, margins=margins, aggregate=aggregate, n=10_000)
    assert abs(found.probability - 0.03) < 3 * np.hypot(found.standard_error, 0.0012)
    assert found.return_period == pytest.approx(1 / (found.probability * fit.rate).item())


def test_the_risk_at_the_risk_site_has_the_period_of_its_margin(margins):
    fit = xe.fit_pareto(gauges(), margins=margins, fixed=HELD, risk={"station": "S000"})
    only = xr.DataArray(np.arange(10) == 0, dims="station").astype(float)
    level = xe.return_level(margins, 50)[0].item()
    found = xe.risk(fit, level, margins=margins, areas=only, n=20_000)
    assert found.return_period == pytest.approx(50, rel=0.15)


def test_a_level_that_ordinary_days_pass_has_no_risk(fit, margins):
    with pytest.warns(UserWarning, match="no events"):
        found = xe.risk(fit, [2, 90], margins=margins, n=2000)
    assert found.probability.isnull().values.tolist() == [True, False]


def test_a_saved_fit_remembers_its_margins(fit, margins, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    late = gauges().sel(time=slice("1985", None))
    expected = xe.log_likelihood(fit, late, margins=margins)
    xr.testing.assert_allclose(xe.log_likelihood(saved, late), expected)
    assert abs(xe.log_likelihood(fit, late, margins="ranks") - expected) > 1


def test_a_fit_remembers_that_its_data_were_standard():
    events = xe.simulate(xe.pareto_model(**HELD), 50, {"x": [0, 10, 25], "y": [0, 20, 5]})
    fit = xe.fit_pareto(events, margins="pareto", threshold=1, method="spectral", fixed=HELD)
    assert xe.log_likelihood(fit, events) == pytest.approx(fit.log_likelihood.item())


@pytest.mark.parametrize(("value", "words", "status"), [(np.nan, "no values", 1), (0, "vary", 3)])
@pytest.mark.filterwarnings("ignore:.*degenerate")
def test_a_risk_site_without_data_says_why(value, words, status, monkeypatch):
    monkeypatch.setattr(SLAB, 30_000)
    rain = gauges().where(gauges().station != "S007", value)
    with pytest.warns(UserWarning, match=words):
        assert xe.fit_pareto(rain, risk={"station": "S007"}).status == status
    assert xe.fit_pareto(rain.chunk(station=4), risk={"station": "S007"}).status == status


@pytest.mark.parametrize("risk", ["min", {"lon": 9.6, "lat": 46.2}])
def test_slabs_change_nothing(risk, monkeypatch):
    rain = xe.tutorial.rainfall(shape=(2, 4), extent=(8, 10, 45, 46.5), years=6)
    rain = rain.where(np.random.default_rng(0).random(rain.shape) > 0.05)
    expected = xe.fit_pareto(rain, risk=risk, fixed=HELD)
    monkeypatch.setattr(SLAB, 1)
    for data in (rain, rain.chunk(lon=2)):
        xr.testing.assert_allclose(xe.fit_pareto(data, risk=risk, fixed=HELD), expected)


@pytest.mark.slow
def test_a_lazy_fit_holds_a_small_part_of_the_series(monkeypatch):
    monkeypatch.setattr(SLAB, 1)
    rain = xe.tutorial.rainfall(shape=(16, 16), years=3, chunks={"lat": 1})
    margins = xe.fit_gpd(rain.compute(), quantile=0.95, xi=0.1)
    fit = xe.fit_pareto(rain, margins=margins, fixed=HELD)
    held = []

    def measure(key, result, graph, state, worker):
        held.append(sum(map(sizeof, state["cache"].values())))

    with Callback(posttask=measure):
        assert fit.compute(scheduler="synchronous").status == 0
    assert max(held) < rain.nbytes / 2


def known(name="brown-resnick", **options):
    return xe.maxstable_model(name, **HELD, **options)


def joined(*fits):
    return xr.concat(fits, "fit", data_vars="all", coords="minimal", join="outer", compat="equals")


def theta(fit):
    return xe.extremal_coefficient(fit, distance=[10, 50])


def test_joined_models_of_other_families_are_refused_or_lazily_nan():
    both = joined(known("schlather"), known("schlather", correlation="cauchy"))
    for fits in (both, both.isel(fit=1)):
        with pytest.raises(ValueError, match="differ in their model"):
            theta(fits)
    assert theta(both.chunk()).isnull().any("distance").values.tolist() == [False, True]


def test_a_model_without_a_nugget_is_right_beside_one_with():
    fits = [known(), known(nugget=0.3)]
    xr.testing.assert_allclose(theta(joined(*fits)), xr.concat(map(theta, fits), "fit").T)


def test_joined_pareto_fits_are_refused_only_where_their_options_matter(fit, margins):
    other = xe.fit_pareto(gauges(), margins=margins, fixed=HELD, risk="max", run=1)
    assert xe.extremogram(joined(fit, other), distance=[10]).notnull().all()
    with pytest.raises(ValueError, match="differ in their risk"):
        xe.simulate(joined(fit, other), 1)
    ranked = xe.fit_pareto(gauges(), fixed=HELD)
    found = xe.simulate(joined(fit, ranked), 2).isel(fit=1)
    xr.testing.assert_allclose(found, xe.simulate(ranked, 2))
    with pytest.raises(ValueError, match="differ in their tail, margins"):
        xe.log_likelihood(joined(fit, ranked), gauges())


@pytest.mark.slow
def test_joined_warps_are_right_or_refused():
    options = {"scaling": "classical", "fixed": {"variance": 3, "smoothness": 2}}
    flat, deep = (xe.fit_warped(network(), components=count, **options) for count in (2, 3))
    found = xe.log_likelihood(joined(flat, deep), network())
    np.testing.assert_allclose(found, [flat.log_likelihood, deep.log_likelihood])
    other = xe.fit_warped(network(), components=2, correlation="cauchy", **options)
    with pytest.raises(ValueError, match="differ in their model"):
        xe.simulate(joined(flat, other), 1)


@pytest.mark.slow
def test_joint_fits_with_other_surfaces_are_refused():
    fits = [
        xe.fit_maxstable(
            network(), margins="joint", margin_covariates={"mu": [name]}, fixed={"smoothness": 1}
        )
        for name in ("alt", "lat")
    ]
    with pytest.raises(ValueError, match="differ in their trend surfaces"):
        xe.predict(joined(*fits), network())
