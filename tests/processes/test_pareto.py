"""Pareto processes, against mvPot, plain formulas and simulations with known truth."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xr_extremes as xe
from tests.helpers import distances, no_compute

GIVEN = {"margins": "pareto", "threshold": 1}
TRUTH = {"range": 30.0, "smoothness": 1.0}


def sites(count, seed=0):
    return dict(zip("xy", np.random.default_rng(seed).uniform(0, 50, (2, count)), strict=True))


def drawn(n, count=6, name="brown-resnick", seed=0, **options):
    return xe.pareto_model(name, **(TRUTH | options)).extremes.simulate(n, sites(count), seed=seed)


def log_intensity(x, gamma):
    """Over the sites that the event has."""
    there = ~np.isnan(x)
    x, gamma = x[there], gamma[np.ix_(there, there)]
    covariance = gamma[0, 1:, None] + gamma[0, 1:] - gamma[1:, 1:]
    w = np.log(x[1:] / x[0]) + gamma[0, 1:]
    return stats.multivariate_normal(cov=covariance).logpdf(w) - np.log(x[0]) - np.log(x).sum()


def assert_recovers(fit, truth):
    table = fit.extremes.summary().sel(parameter=list(truth))
    assert fit.status == 0
    assert (abs(table.estimate - list(truth.values())) < 3 * table.standard_error).all()
    assert (table.standard_error < 0.35 * table.estimate).all()


@pytest.fixture(scope="module")
def stored(reference):
    table = reference("pareto_process.json")
    x, y = np.array(table["inputs"]["sites"], float).T
    coords = {"x": ("site", x), "y": ("site", y)}
    return table, *(
        xr.DataArray(table["inputs"][name], coords, ("event", "site"))
        for name in ("events_sum", "events_max")
    )


def test_the_spectral_likelihood_and_the_score_are_mvpots(stored):
    table, events, _ = stored
    for spectral, score in zip(
        table["spectral"]["results"], table["gradient_score"]["results"], strict=True
    ):
        fixed = {"range": score["range"], "smoothness": score["smooth"]}
        found = xe.pareto_model(**fixed).extremes.log_likelihood(events, margins="pareto")
        assert found == pytest.approx(-spectral["minus_sum_log_intensity"], abs=1e-8)
        assert events.extremes.fit_pareto(fixed=fixed, **GIVEN).score == pytest.approx(
            score["value"], abs=1e-8
        )


@pytest.mark.parametrize(
    ("name", "key"), [("brown-resnick", "corrected_all_events"), ("extremal-t", "value")]
)
def test_the_censored_likelihood_is_mvpots(name, key, stored):
    table, _, events = stored
    for row in table[f"censored_{name.replace('-', '_')}"]["results"]:
        df = {"df": row["nu"]} if "nu" in row else {}
        model = xe.pareto_model(
            name, risk="max", range=row["range"], smoothness=row["smooth"], **df
        )
        assert model.extremes.log_likelihood(events, margins="pareto") == pytest.approx(
            -row[key], abs=0.05
        )


@pytest.mark.parametrize(
    ("risk", "function"),
    [
        ("sum", np.nansum),
        (0.3, lambda x: np.nansum(x**0.3) ** (1 / 0.3)),
        ("max", lambda x: np.nansum(x**20) ** 0.05),
        ("min", lambda x: np.nansum(x**-20) ** -0.05),
        ({"point": 1}, lambda x: x[1]),
    ],
)
def test_the_score_with_gaps_is_that_of_differences_of_the_plain_intensity(risk, function):
    events = 3 * drawn(4, 5, risk="min")
    events[0, 0] = events[1, [2, 4]] = events[2, 0] = np.nan
    gamma, expected = distances(events) / 30 + 0.2 * (1 - np.eye(5)), 0
    for x in events.values / 2:
        for i in np.flatnonzero(~np.isnan(x)):
            step = 1e-4 * x[i]
            near = [x + side * step * np.eye(5)[i] for side in (-1, 0, 1)]
            low, at, high = (log_intensity(each, gamma) for each in near)
            under, weight, over = (each[i] * -np.expm1(1 - function(each)) for each in near)
            slope, bend = (high - low) / (2 * step), (high - 2 * at + low) / step**2
            expected += weight * (over - under) / step * slope + weight**2 * (bend + slope**2 / 2)
    fit = events.extremes.fit_pareto(
        risk=risk, margins="pareto", threshold=2, fixed=TRUTH | {"nugget": 0.2}, min_size=1
    )
    assert fit.score == pytest.approx(expected / 4, rel=1e-5)
    assert fit.n.values.tolist() == [2, 4, 3, 4, 3]


@pytest.mark.parametrize("method", ["spectral", "censored"])
def test_an_event_with_gaps_counts_as_at_the_sites_it_has(method):
    risk = "sum" if method == "spectral" else "max"
    events, model = 5 * drawn(20, risk="min"), xe.pareto_model(risk=risk, threshold=4.5, **TRUTH)
    events[:, 3] /= 4

    def value(data):
        return model.extremes.log_likelihood(data, margins="pareto", method=method).item()

    gappy = events.copy()
    gappy[:10, [0, 4]] = np.nan
    apart = value(events[:10, [1, 2, 3, 5]]) + value(events[10:])
    assert value(gappy) == pytest.approx(apart, abs=1e-8 if method == "spectral" else 0.1)
    if method == "spectral":
        assert apart == pytest.approx(
            sum(log_intensity(x / 4.5, distances(events) / 30) for x in gappy.values)
        )


@pytest.mark.parametrize(
    ("method", "risk"),
    [
        *(("gradient-score", risk) for risk in ("sum", "max", "min", 0.2, {"x": 20, "y": 20})),
        ("spectral", "sum"),
        ("spectral", {"x": 20, "y": 20}),
        ("poisson", "sum"),
        ("poisson", "max"),
        ("censored", "max"),
        ("censored", {"x": 20, "y": 20}),
    ],
)
@pytest.mark.slow
def test_each_method_recovers_the_truth(method, risk):
    assert_recovers(
        drawn(400, risk=risk).extremes.fit_pareto(risk=risk, method=method, **GIVEN), TRUTH
    )


@pytest.mark.slow
def test_extremal_t_is_recovered():
    events = drawn(400, 5, "extremal-t", risk="max", df=3)
    fit = events.extremes.fit_pareto(
        "extremal-t", risk="max", method="censored", fixed={"df": 3}, **GIVEN
    )
    assert_recovers(fit, TRUTH)


def test_the_poisson_likelihood_of_the_minimum_recovers_the_truth_from_all_steps():
    # Events with a sum over 1 hold all that pass 1 anywhere; six of them make one over 1 at a site.
    fit = (6 * drawn(6000)).extremes.fit_pareto(
        risk="min", method="poisson", margins="pareto", threshold=6
    )
    assert_recovers(fit, TRUTH)


def test_anisotropy_is_recovered_at_many_sites():
    truth, side = TRUTH | {"ratio": 2.0, "angle": 120.0}, np.arange(25.0)
    events = xe.pareto_model(**truth).extremes.simulate(
        40, xr.Dataset(coords={"y": side, "x": side})
    )
    assert_recovers(events.extremes.fit_pareto(anisotropic=True, dim="realization", **GIVEN), truth)


def test_standard_errors_match_the_scatter():
    events = xr.concat([drawn(150, seed=seed) for seed in range(60)], "trial")
    table = events.extremes.fit_pareto(dim="realization", **GIVEN).extremes.summary()
    np.testing.assert_allclose(
        table.standard_error.mean("trial"), table.estimate.std("trial"), rtol=0.25
    )


@pytest.mark.parametrize(("name", "options"), [("brown-resnick", {}), ("extremal-t", {"df": 2})])
def test_draws_have_pareto_risk_and_the_models_extremogram(name, options):
    model = xe.pareto_model(name, risk="max", **TRUTH, **options)
    events = model.extremes.simulate(20_000, sites(4))
    assert stats.kstest(1 / events.max("point"), "uniform").pvalue > 0.01
    over = events.values > 1
    np.testing.assert_allclose(
        over.mean(axis=0), 1 / model.extremes.extremal_coefficient(events).item(), atol=0.015
    )
    expected = model.extremes.extremogram(distance=distances(events)[0, 1:])
    np.testing.assert_allclose(over[over[:, 0], 1:].mean(axis=0), expected, atol=0.015)
    xr.testing.assert_identical(
        model.extremes.simulate(150, sites(4), chunks=70).compute(), events[:150]
    )


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.rainfall("stations", stations=8, years=12, extent=(8, 9, 45, 46))


@pytest.mark.parametrize("by_gpd", [False, True])
def test_events_are_the_peaks_of_the_risk(by_gpd, rain):
    rain = rain.copy()
    rain[:400, 1:], rain[1000:1500, 2] = np.nan, np.nan
    margins = rain.extremes.fit_gpd(quantile=0.97) if by_gpd else None
    z = rain.extremes.to_frechet(margins).astype(np.float32).astype(float)
    size = z.sum("station")
    threshold, peaks, quiet = np.quantile(size[400:], 0.98), [], 9
    for day in range(400, len(size)):
        if size.values[day] > threshold and quiet >= 3:
            peaks.append(day)
        elif size.values[day] > max(threshold, size.values[peaks[-1]] if peaks else 0):
            peaks[-1] = day
        quiet = 0 if size.values[day] > threshold else quiet + 1
    with no_compute():
        fit = rain.chunk(time=500)[::-1].extremes.fit_pareto(
            quantile=0.98, run="3D", margins=margins
        )
    expected = z[peaks].extremes.fit_pareto(margins="pareto", threshold=threshold)
    fit = fit.compute()
    assert (fit.events, fit.dropped) == (len(peaks), (size[:400] > threshold).sum())
    assert fit.dropped > 0
    np.testing.assert_allclose(
        [fit.threshold, fit.range, fit.score],
        [threshold, expected.range, expected.score],
        rtol=1e-6,
    )
    assert fit.rate == pytest.approx(len(peaks) * 365.25 / (len(size) - 400))


def test_a_lower_tail_and_other_units_give_the_same_fit(rain):
    expected = rain.extremes.fit_pareto(quantile=0.98)
    found = (-rain / 64).extremes.fit_pareto(quantile=0.02, tail="lower")
    of_the_tail = ["risk_code", "sample_code"]
    xr.testing.assert_allclose(found.drop_vars(of_the_tail), expected.drop_vars(of_the_tail))
    assert found.extremes.log_likelihood(-rain) == expected.extremes.log_likelihood(rain)


def test_masked_constant_and_doubled_sites_are_left_out(rain):
    bad = xr.concat([rain, rain[:, :3]], "station").assign_coords(station=range(11))
    bad["lon"] = bad.lon + 0.1 * (bad.station > 8)
    bad[:, 9], bad[:, 10] = np.nan, 0
    found, expected = bad.extremes.fit_pareto(), rain.extremes.fit_pareto()
    assert found.range == pytest.approx(expected.range.item())
    assert (found.n[8:] == 0).all()
    np.testing.assert_allclose(
        found.extremes.simulate(2)[:, :8], expected.extremes.simulate(2), rtol=1e-6
    )


@pytest.mark.parametrize("risk", ["sum", 2])
def test_events_have_the_intensity_asked_for_on_the_datas_scale(risk, rain):
    margins = rain.extremes.fit_gpd(quantile=0.97)
    fit, power = rain.extremes.fit_pareto(risk=risk, margins=margins), 1 if risk == "sum" else risk
    z = fit.extremes.simulate(5, intensity=10)
    np.testing.assert_allclose((z**power).sum("station") ** (1 / power), 10 * fit.threshold.item())
    found = fit.extremes.simulate(5, margins=margins, intensity=10)
    np.testing.assert_array_equal(found, z.extremes.from_frechet(margins))
    assert found.units == rain.units
    # At any sites, one of them passes a high level equally often.
    own, other = (fit.extremes.simulate(20_000, at) for at in (None, rain.isel(station=[0, 5])))
    level = fit.threshold.item()
    assert (other > level).mean() == pytest.approx(float((own > level).mean()), rel=0.1)


def test_bad_slices_get_a_status():
    events = drawn(30)
    slices = xr.concat(
        [events, events * np.nan, events / 100, events.where(events.point != 2, 0)], "case"
    )
    with pytest.warns(UserWarning, match="1 degenerate.*censored"):
        fit = slices.extremes.fit_pareto(dim="realization", **GIVEN)
    assert fit.status.values.tolist() == [0, 1, 2, 3]
    assert fit.range.isnull().values.tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (101, {"method": "censored"}, "100 sites at most.*gradient score"),
        (6, {"method": "censored"}, "risk='max'"),
        (6, {"model": "extremal-t"}, "method='censored'"),
        (6, {"model": "smith"}, "model='smith'"),
        (6, {"method": "spectral", "risk": "max"}, "risk='sum'"),
        (6, {"method": "poisson", "risk": 2}, "no known measure"),
        (6, {"risk": "mean"}, "risk='mean'"),
        (6, {"risk": {"point": 99}}, "risk=.*label"),
        (6, {"margins": "gpd"}, "margins='gpd'"),
        (6, {"quantile": 0.02}, "tail='lower'"),
        (2, {}, "fixed="),
    ],
)
def test_a_bad_call_fails_at_once(count, options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        drawn(20, count).chunk().extremes.fit_pareto(**options)


def test_colorado(reference):
    rain = reference("colorado_daily.nc").prcp
    fit = rain.extremes.fit_pareto(
        quantile=0.97, run=1, margins=rain.extremes.fit_gpd(quantile=0.98)
    )
    assert (fit.status, fit.dropped) == (0, 0)
    assert fit.n.min() < fit.events
    observed = rain.extremes.extremogram(quantile=0.99, bins=[0, 30, 60, 120, 240])
    np.testing.assert_allclose(
        fit.extremes.extremogram(distance=observed.distance.values), observed.extremogram, atol=0.12
    )


@pytest.mark.parametrize("past", [-1e-4, 0.01])
def test_a_value_at_the_end_of_its_margin_is_degenerate(past, rain):
    margins, rain = rain.extremes.fit_gpd(quantile=0.97, xi=-0.2), rain.astype(float)
    rain[100, 0] = (margins.threshold - margins.sigma / margins.xi)[0] + past
    with pytest.warns(UserWarning, match="degenerate.*past the end"):
        assert rain.extremes.fit_pareto(margins=margins).status == 3


@pytest.mark.parametrize("risk", ["sum", "max"])
def test_gaps_do_not_change_the_size_of_a_rare_event(risk):
    fields = xe.maxstable_model("brown-resnick", **TRUTH).extremes.simulate(20_000, sites(6))
    late = fields.where((fields.realization > 14_000) | (fields.point > 2))
    fits = (
        each.extremes.fit_pareto(risk=risk, quantile=0.96, per_year=365) for each in (fields, late)
    )
    whole, gappy = (
        fit.extremes.simulate(1, intensity=50 * fit.rate).pipe(getattr(np, risk)) for fit in fits
    )
    assert gappy == pytest.approx(whole.item(), rel=0.07)


def test_margins_must_be_of_the_same_tail_and_season(rain):
    upper, lower = (
        rain.extremes.fit_gpd(quantile=0.97),
        (-rain).extremes.fit_gpd(quantile=0.03, tail="lower"),
    )
    with pytest.raises(ValueError, match="of the upper tail"):
        rain.extremes.fit_pareto(margins=upper, tail="lower")
    with pytest.raises(ValueError, match="same season"):
        rain.extremes.fit_pareto(margins=upper, season="JJA")
    fit = (-rain).extremes.fit_pareto(margins=lower)
    assert fit.extremes.log_likelihood(-rain) == rain.extremes.fit_pareto(
        margins=upper
    ).extremes.log_likelihood(rain)
    with pytest.raises(ValueError, match="of the upper tail"):
        fit.extremes.simulate(1, margins=upper)


def test_the_site_of_a_risk_does_not_move(rain):
    fit = rain.extremes.fit_pareto(risk={"station": "S003"})
    assert fit.extremes.simulate(1, rain[:, ::-1], intensity=1).sel(station="S003") == fit.threshold
    grid = xr.Dataset(coords={"lon": np.linspace(8, 9, 5), "lat": np.linspace(45, 46, 5)})
    nearest = {name: rain[name][3].item() for name in ("lon", "lat")}
    assert (
        fit.extremes.simulate(1, grid, intensity=1).sel(nearest, method="nearest") == fit.threshold
    )
    for elsewhere in (rain.drop_sel(station="S003"), grid.assign_coords(lon=grid.lon + 2)):
        with pytest.raises(ValueError, match="not among these"):
            fit.extremes.simulate(1, elsewhere)
    with pytest.raises(ValueError, match="not among these"):
        rain.extremes.fit_pareto(risk={"lon": -8.5, "lat": 45.5})


def test_a_masked_fit_is_simulated_over_the_area_that_is_left(rain):
    fit = rain.extremes.fit_pareto()
    masked = fit.where(fit.station > "S003")
    total = masked.extremes.simulate(2, intensity=50 * masked.rate).sum("station")
    np.testing.assert_allclose(total, float(50 * fit.rate * fit.threshold / 2))
    with pytest.raises(ValueError, match="its own sites"):
        fit.extremes.log_likelihood(rain[:, :4])
