"""The shift and scale models and the limits of an attribution, against scipy and simulation."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import xr_extremes as xe
from tests.helpers import despite_doubts, hessian, no_compute, series, slow_minimum
from tests.remedies import Remedy, each_remedy, follow

YEARS = np.arange(1960, 2020)
GMST = xr.DataArray(1.2 * np.linspace(0, 1, 60) ** 2, {"year": YEARS}, name="gmst")
WORLDS = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
MODELS = [(law, change) for law in ("gev", "normal") for change in ("shift", "scale")]

pytestmark = pytest.mark.filterwarnings("ignore:The value is past the end")


def law_at(theta, gmst, law, change):
    """Theta is the location, the log of the scale, the slope and any shape."""
    mu, log_sigma, slope, *xi = theta
    factor = np.exp(slope * gmst) if change == "scale" else 1
    place = (mu * factor + (slope * gmst if change == "shift" else 0), np.exp(log_sigma) * factor)
    return stats.norm(*place) if law == "normal" else stats.genextreme(-xi[0], *place)


def truth_of(law, change, xi=-0.1):
    return [5, 0, 0.15 if change == "scale" else 0.9, xi][: 3 + (law == "gev")]


def record(law="gev", change="shift", trials=1, xi=-0.1, seed=1):
    values = law_at(truth_of(law, change, xi), GMST.values, law, change).rvs((trials, 60), seed)
    return xr.DataArray(values, {"year": YEARS}, ("trial", "year"), "x").squeeze()


def fit_of(data, law="gev", change="shift", **options):
    fitter = xe.fit_gev
    if law == "normal":
        fitter = functools.partial(xe.fit_distribution, name="normal", method="mle")
    return fitter(data, change=change, **({"covariates": [GMST]} | options))


def minus_log_likelihood(data, law, change):
    def objective(theta):
        return min(-law_at(theta, GMST.values, law, change).logpdf(data.values).sum(), 1e6)

    return objective


def slow_limits(objective, start, measure, height):
    """The extremes of a measure where the objective is within `height` of its least."""
    best = optimize.minimize(objective, start, method="BFGS")
    root = np.linalg.cholesky(np.linalg.inv(hessian(objective, best.x)))
    inside = {"type": "ineq", "fun": lambda z: best.fun + height - objective(best.x + root @ z)}
    options = {"constraints": inside, "bounds": [(-3.5, 3.5)] * len(start), "tol": 1e-8}
    searches = (
        optimize.minimize(lambda z, s=side: s * measure(best.x + root @ z), 0 * best.x, **options)
        for side in (1, -1)
    )
    return [measure(best.x + root @ search.x) for search in searches]


@pytest.mark.parametrize(("law", "change"), MODELS)
@pytest.mark.slow
def test_the_fit_is_the_maximum_and_has_its_curvature(law, change):
    data = record(law, change)
    fit = fit_of(data, law, change)
    objective = minus_log_likelihood(data, law, change)
    best = slow_minimum(objective, truth_of(law, change))
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    slope = xe.summary(fit).sel(parameter="mu_gmst" if change == "shift" else "log_sigma_gmst")
    error = np.linalg.inv(hessian(objective, best.x))[2, 2] ** 0.5
    assert_allclose([slope.estimate, slope.standard_error], [best.x[2], error], rtol=1e-4)
    table = xe.compare(fit_of(data, law, None, covariates=None), fit)
    assert table.parameters.values.tolist() == [len(best.x) - 1, len(best.x)]
    assert table.p_value[1] < 0.1


@pytest.mark.parametrize(("law", "change"), [("gev", "scale"), ("normal", "shift")])
@pytest.mark.slow
def test_limits_are_the_extremes_over_the_region_of_the_likelihood(law, change):
    data = record(law, change)
    fit = fit_of(data, law, change)
    objective = minus_log_likelihood(data, law, change)
    start = truth_of(law, change)

    def level(theta):
        return law_at(theta, 1.2, law, change).isf(0.02)

    expected = slow_limits(objective, start, level, stats.chi2(1).ppf(0.95) / 2)
    today = xe.predict(fit, {"gmst": 1.2})
    for each, sample in ((fit, data), (today, data.assign_coords(gmst=GMST))):
        band = xe.return_level_interval(each, 50, method="profile", data=sample)
        assert_allclose(
            band[["lower", "upper"]].to_dataarray().values.reshape(2, -1)[:, -1], expected, 1e-4
        )

    def restricted(theta):
        """With the allowance for bias, in which the scale is that of the mean climate."""
        log_sigma = theta[1] + (theta[2] * GMST.mean().item() if change == "scale" else 0)
        return objective(theta) - 2 * log_sigma - 1.5 * sum(theta[3:])

    def log_ratio(theta):
        now, then = (law_at(theta, gmst, law, change).logsf(7.5) for gmst in (1.2, 0))
        return now - then

    degrees = 60 - len(start) + 1
    height = 29 * np.log1p(stats.t(degrees).ppf(0.975) ** 2 / degrees)
    result = xe.attribute(fit, 7.5, data=data, **WORLDS)
    ours = np.log([result.probability_ratio_lower, result.probability_ratio_upper])
    assert_allclose(ours, slow_limits(restricted, start, log_ratio, height), atol=2e-3)


def test_the_change_of_a_normal_shift_has_students_limits():
    data = record("normal")
    result = xe.attribute(fit_of(data, "normal"), period=30, data=data, **WORLDS)
    line = stats.linregress(GMST, data)
    expected = 1.2 * stats.t(58, line.slope, line.stderr).ppf([0.025, 0.975])
    assert_allclose([result.intensity_change_lower, result.intensity_change_upper], expected, 1e-6)


@pytest.mark.parametrize(
    ("law", "change", "xi"), [(*each, 0.1) for each in MODELS[1:]] + [("gev", "shift", -0.2)]
)
@despite_doubts
@pytest.mark.slow
def test_the_limits_of_the_ratio_keep_their_level(law, change, xi):
    data = record(law, change, 400, xi)
    now, then = (law_at(truth_of(law, change, xi), gmst, law, change) for gmst in (1.2, 0))
    event = now.isf(0.01)
    result = xe.attribute(fit_of(data, law, change), event, data=data, **WORLDS)
    truth = 0.01 / then.sf(event)
    for misses in (truth < result.probability_ratio_lower, truth > result.probability_ratio_upper):
        assert 0.005 < misses.mean() < 0.05


def test_an_infinite_ratio_keeps_a_finite_lower_limit():
    data = record(xi=-0.25)
    fit = fit_of(data)
    end = xe.to_scipy(xe.predict(fit, {"gmst": 0})).support()[1]
    result = xe.attribute(fit, [end + 0.1, end + 2.5], data=data, **WORLDS)
    assert_allclose(result.probability_ratio, [np.inf, np.nan])
    assert ((result.probability_ratio_lower > 1) & (result.probability_ratio_lower < 1e4))[0]
    assert np.isinf(result.probability_ratio_upper).all()
    assert result.beyond_bound.all()


def test_an_event_by_its_period_and_the_change_in_per_cent():
    data = record(change="scale")
    fit = fit_of(data, change="scale")
    result = xe.attribute(fit, period=[10, 50], data=data, **WORLDS)
    assert_allclose(result.factual_period, [10, 50])
    by_value = xe.attribute(fit, result.event, data=data, **WORLDS)
    assert_allclose(by_value.probability_ratio, result.probability_ratio)
    slope = fit.coefficients.sel(parameter="log_mu_gmst").item()
    assert_allclose(result.intensity_change_percent, 100 * np.expm1(1.2 * slope))
    assert_allclose(
        by_value.intensity_change_percent_upper, result.intensity_change_percent_upper, 1e-6
    )
    heat = fit_of(data.assign_attrs(units="K"))
    assert xe.attribute(heat, 7, **WORLDS).intensity_change_percent.isnull()


def test_minima_mirror_maxima():
    data = record()
    upper = xe.attribute(fit_of(data), 7.5, data=data, **WORLDS)
    lower = xe.attribute(fit_of(-data, tail="lower"), -7.5, data=-data, **WORLDS)
    assert_allclose(lower.probability_ratio_lower, upper.probability_ratio_lower, 1e-6)
    assert_allclose(lower.intensity_change_upper, -upper.intensity_change_lower, 1e-6)


@pytest.mark.parametrize("tail", ["upper", "lower"])
@despite_doubts
def test_a_weighted_fit_scales_with_one_slope_and_has_limits(tail):
    places = {axis: ("site", np.random.default_rng(ord(axis)).random(30) * 50) for axis in "xy"}
    data = record(change="scale", trials=30).rename(trial="site").assign_coords(places)
    options = {"covariates": [GMST], "change": "scale", "tail": tail}
    fit = xe.fit_weighted_gev(data, neighbors=30, kernel="uniform", degree=0, **options)
    together = xe.fit_gev(data, dim=["year", "site"], **options)
    assert_allclose(fit.coefficients.isel(site=0), together.coefficients, rtol=1e-5)
    assert_allclose((fit.sigma / fit.mu).std("year"), 0, atol=1e-12)
    result = xe.attribute(fit, period=20, **WORLDS).isel(site=0)
    limits = [result.intensity_change_percent_lower, result.intensity_change_percent_upper]
    slope = xe.summary(fit).isel(site=0).sel(parameter="log_mu_gmst")
    reach = stats.t.ppf(0.975, 55 / 4) * np.sqrt(60 / 55)
    expected = slope.estimate.item() + reach * slope.standard_error.item() * np.array([-1, 1])
    assert_allclose(limits, 100 * np.expm1(1.2 * expected), rtol=0.01)
    assert limits[0] < 100 * np.expm1(0.18) < limits[1]


def test_a_threshold_fit_with_a_trend_has_a_profile_and_a_test():
    rain = xe.tutorial.rainfall("stations", stations=1).squeeze()
    fit = xe.fit_gpd(rain, quantile=0.98, covariates=["year"])
    today = xe.predict(fit, {"year": 2020})
    bands = (
        xe.return_level_interval(today, 50, method=m, data=rain) for m in ("profile", "calibrated")
    )
    assert_allclose(*(band.to_dataarray() for band in bands), rtol=0.05)
    tests = xe.goodness_of_fit(rain, fit, n=99)
    assert tests.in_sample
    assert (tests.p_value > 0.02).all()


@pytest.mark.parametrize(("law", "change"), [("gev", "scale"), ("normal", "shift")])
@despite_doubts
def test_goodness_of_fit_keeps_its_level_and_sees_a_wrong_law(law, change):
    data = record(law, change, 60).round(1)
    p_values = xe.goodness_of_fit(data, fit_of(data, law, change), n=39).p_value[0]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    lumpy = data[0] + 5 * (data.year % 2)
    assert xe.goodness_of_fit(lumpy, fit_of(lumpy, law, change), n=199).p_value[0] < 0.02


@pytest.mark.parametrize("name", ["generalized-logistic", "log-pearson3"])
@despite_doubts
def test_goodness_of_a_design_law(name):
    law = stats.fisk(5) if name.endswith("logistic") else stats.lognorm(0.5)
    data = xr.DataArray(law.rvs((60, 50), 0), dims=("site", "year"))
    data = data if name.endswith("logistic") else data.where(data.year % 9 > 0, 0)
    tests = xe.goodness_of_fit(data, xe.fit_distribution(data, name), n=39)
    assert tests.in_sample.all()
    assert (tests.p_value[0] < 0.1).mean() < 0.2
    lumpy = data[0] * (1 + 30 * (data.year % 2))
    assert xe.goodness_of_fit(lumpy, xe.fit_distribution(lumpy, name), n=199).p_value[0] < 0.05


@pytest.mark.parametrize("blocks", [{"season": "DJF"}, {"freq": "YS-OCT"}, {"freq": "QS-DEC"}])
def test_a_block_takes_the_covariate_of_the_year_in_which_it_ends(blocks):
    maxima = xe.block_maxima(series(start="1970", periods=11_000), **blocks)
    fit = xe.fit_gev(maxima, covariates=[GMST.year.astype(float).rename("ending")], change="shift")
    np.testing.assert_array_equal(fit.ending, maxima.time.dt.year + (maxima.time.dt.month >= 10))


def real_case(name, reference):
    gmst = reference("gmst_smoothed.csv").set_index("year").to_xarray().gmst
    covariates = [gmst - gmst.sel(year=2023, drop=True)]
    if name.startswith("fort"):
        daily = reference("fort_collins_daily.csv")
        daily = daily.set_index(pd.DatetimeIndex(daily.pop("date"), name="time")).to_xarray()
        column = {"fort_rx1": "prcp_in", "fort_txx": "tmax_degF", "fort_tnn": "tmin_degF"}[name]
        return (xe.block_minima if name == "fort_tnn" else xe.block_maxima)(
            daily[column]
        ), covariates
    table = reference("amazon_drought.csv").set_index("year").to_xarray()
    covariates += [table.nino34.clip(0)] * name.endswith("nino")
    return table["pr_mm" if name == "amazon_pr" else "spei"], covariates


@pytest.mark.parametrize(
    "name", ["amazon_spei", "amazon_spei_nino", "amazon_pr", "fort_rx1", "fort_txx", "fort_tnn"]
)
def test_against_the_reference(name, reference):
    case = reference("attribution.json")[name]
    expected = case["results"]
    data, covariates = real_case(name, reference)
    law = "normal" if "norm" in case["arguments"] else "gev"
    change = "scale" if "fixeddisp" in case["arguments"] else "shift"
    tail = "lower" if "lower = TRUE" in case["arguments"] else "upper"
    fit = fit_of(data, law, change, covariates=covariates, tail=tail)
    assert fit.log_likelihood == pytest.approx(-expected["nllh"], abs=1e-7)
    others = {each.name: each[-1].item() for each in covariates[1:]}
    worlds = {"factual": {"gmst": 0} | others, "counterfactual": {"gmst": -1.2} | others}
    result = xe.attribute(fit, expected["event"], data=data, **worlds)
    names = {
        "PR": "probability_ratio",
        "dI_abs": "intensity_change",
        "return_period": "factual_period",
    }
    for key, ours in (names | {"dI_rel": "intensity_change_percent"}).items():
        assert key not in expected or result[ours] == pytest.approx(expected[key], rel=1e-6)
    rough = case["bootstrap"]["dI_abs"]
    limits = [result.intensity_change_lower, result.intensity_change_upper]
    assert_allclose(limits, rough, atol=0.12 * np.ptp(rough))


def test_the_attribution_figure_moves_the_observations_to_each_world():
    data = record(change="scale")
    fit = fit_of(data, change="scale")
    ax = fit.extremes.plot.attribution(data, 7.5, **WORLDS)
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    slope = fit.coefficients.sel(parameter="log_mu_gmst").item()
    for world, gmst in (("factual", 1.2), ("counterfactual", 0)):
        moved = np.sort(data * np.exp(slope * (gmst - GMST)))
        assert_allclose(lines[f"observed, moved to the {world}"][1], moved)
        periods, levels = lines[f"{world}: gmst = {gmst}"]
        assert_allclose(levels, xe.return_level(xe.predict(fit, {"gmst": gmst}), periods))
    assert lines["event: 7.5"][1][0] == 7.5
    assert f"{xe.attribute(fit, 7.5, **WORLDS).probability_ratio.item():.3g} (" in ax.get_title()


def test_no_plot_shows_raw_observations_beside_another_climate():
    data = record()
    fit = fit_of(data)
    slope = fit.coefficients.sel(parameter="mu_gmst").item()
    for at, gmst in ((None, 1.2), ({"gmst": 3}, 3)):
        axes = fit.extremes.plot.diagnostics(data, at=at)
        assert_allclose(axes[1, 0].lines[1].get_ydata(), np.sort(data + slope * (gmst - GMST)))
    with pytest.warns(UserWarning, match="left out.*at="):
        assert len(xe.predict(fit, {"gmst": 3}).extremes.plot.return_level(data).lines) == 1


def test_the_trend_figure():
    data = record()
    nino = GMST.copy(data=np.sin(YEARS)).rename("nino")
    fit = fit_of(data, covariates=[GMST, nino])
    ax = fit.extremes.plot.trend(data, at={"nino": 1}, period=[10])
    gmst, levels = ax.lines[0].get_data()
    assert_allclose(levels, xe.return_level(xe.predict(fit, {"gmst": gmst, "nino": 1}), 10))
    slope = fit.coefficients.sel(parameter="mu_nino").item()
    assert_allclose(ax.lines[1].get_data(), [GMST, data + slope * (1 - nino)])


def test_other_data_are_an_error_or_nan_if_lazy():
    data = record()
    with pytest.raises(ValueError, match="not what was fitted"):
        xe.attribute(fit_of(data), 7, data=data.roll(year=9), **WORLDS)
    with no_compute():
        lazy = xe.attribute(fit_of(data), 7, data=data.roll(year=9).chunk(), **WORLDS)
    assert lazy.probability_ratio_lower.isnull()


def test_data_with_an_offset_are_not_those_that_were_fitted():
    data = record().assign_coords(gmst=GMST)
    fit = fit_of(data)
    with pytest.raises(ValueError, match="not what was fitted"):
        xe.attribute(fit, 7, data=data + 0.5, **WORLDS)
    with pytest.raises(ValueError, match="not what was fitted"):
        xe.return_level_interval(
            xe.predict(fit, {"gmst": 1}), 50, method="profile", data=data + 0.5
        )


def test_worlds_may_be_taken_from_the_covariate():
    taken = {"factual": GMST.sel(year=2019), "counterfactual": GMST.sel(year=1960)}
    data = record()
    found, expected = (xe.attribute(fit_of(data), 7, data=data, **each) for each in (taken, WORLDS))
    assert_allclose(found.to_dataarray(), expected.to_dataarray())


@despite_doubts
def test_values_of_both_signs_have_no_scale_model():
    cells = record() - xr.DataArray([0, record().quantile(0.2)], dims="site")
    with pytest.warns(UserWarning, match="needs positive values"):
        fit = fit_of(cells, change="scale")
    assert fit.coefficients.notnull().all("parameter").values.tolist() == [True, False]


def test_events_and_climates_are_not_taken_for_sources():
    data = record()
    fit = fit_of(data)
    models = [xe.attribute(fit, period=period, data=data, **WORLDS) for period in (10, 20)]
    both = xe.synthesize(xe.attribute(fit, [6, 7], data=data, **WORLDS), models)
    one = xe.synthesize(xe.attribute(fit, 7, data=data, **WORLDS), models)
    assert_allclose(both.intensity_change.sel(value=7), one.intensity_change)
    warmer = xe.attribute(fit, 7, data=data, **WORLDS | {"factual": {"gmst": [1, 2]}})
    with pytest.raises(ValueError, match="whether 'gmst' lists sources"):
        xe.synthesize(warmer, models)


REMEDIES = [
    Remedy(
        "as coordinates, with assign_coords",
        lambda: xe.return_level_interval(
            xe.predict(fit_of(record()), {"gmst": 1}), 50, method="profile", data=record()
        ),
        lambda: xe.return_level_interval(
            xe.predict(fit_of(record()), {"gmst": 1}),
            50,
            method="profile",
            data=record().assign_coords(gmst=GMST),
        ),
    ),
    Remedy(
        "does not suit temperatures. Use change='shift'",
        lambda: fit_of(record().assign_attrs(units="degC"), change="scale"),
        lambda: fit_of(record().assign_attrs(units="degC")),
    ),
    Remedy(
        "needs positive values; for others use change='shift'",
        lambda: fit_of(record() - 10, change="scale"),
        lambda: fit_of(record() - 10),
    ),
    Remedy(
        "Give them as a list",
        lambda: fit_of(record(), covariates={"mu": [GMST]}),
        lambda: fit_of(record()),
    ),
]


@each_remedy(REMEDIES)
def test_remedies(remedy, monkeypatch):
    follow(remedy, monkeypatch)
