"""IDF fits: against R, against plain scipy, and against synthetic records whose truth is known."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import xr_extremes as xe
from tests.helpers import despite_doubts, hessian, jacobian, no_compute, slow_minimum
from tests.remedies import Remedy, each_remedy, follow

MODELS = ("simple", "offset", "multiscaling", "flattening", "full")
LABELS = ["10min", "30min", "1h", "3h", "12h", "2D"]
HOURS = np.array([1 / 6, 0.5, 1, 3, 12, 48])
OFFSET = (3.5, 5.5, 0.1, 0.15, 0.72, 0, 0)
FULL = (3.5, 5.5, 0.1, 0.15, 0.72, 0.08, 0.1)
TABLES = {
    "uccle": ("uccle_maxima.csv", "depth"),
    "montreal": ("montreal_intensities.csv", "intensity"),
    "vancouver": ("vancouver_intensities.csv", "intensity"),
    "braunschweig": ("braunschweig_maxima.csv", "depth"),
}
OUTLIER, CROSS, MISFIT, FAR = (1, 32, 1024, 2048)
fit_of = functools.partial(xe.fit_idf, values="intensity")


def law(coefficients, hours):
    mut, sigma0, xi, theta, eta, eta2, tau = coefficients
    mu = mut * (sigma0 * (hours + theta) ** -eta + tau)
    return -xi, mu, sigma0 * (hours + theta) ** -(eta + eta2) + tau


def synthetic(years=50, sites=1, truth=OFFSET, hours=HOURS, seed=0):
    """Intensities whose durations depend on each other about as real ones do."""
    normal = np.random.default_rng(seed).normal(size=(len(hours), years, sites))
    for place, kept in enumerate(np.exp(-np.diff(np.log(hours)) / 3), start=1):
        normal[place] = kept * normal[place - 1] + np.sqrt(1 - kept**2) * normal[place]
    values = stats.genextreme.ppf(special.ndtr(normal), *law(truth, hours[:, None, None]))
    labels = LABELS if hours is HOURS else ("duration", hours, {"units": "h"})
    coords = {"duration": labels, "year": 1950 + np.arange(years)}
    return xr.DataArray(values, coords, (*coords, "site"), "rain", {"units": "mm/h"}).squeeze()


GAUGE = synthetic()
LENGTHS = xr.DataArray(HOURS, {"duration": LABELS})


@functools.cache
def fitted(model="offset"):
    return fit_of(GAUGE, model)


def limits(fit):
    return xe.return_level_interval(fit, [10, 100]).to_dataarray().values


@pytest.mark.parametrize("station", TABLES)
@despite_doubts
def test_the_five_models_agree_with_r(station, reference):
    file, values = TABLES[station]
    table = reference(file).set_index("year").rename(columns=lambda name: name.removeprefix("mm_"))
    maxima = xr.DataArray(table, dims=("year", "duration"))
    expected = reference("idf.json")[station]
    factor = np.array(expected["duration_hours"]) ** (values == "depth")
    # R's likelihood is that of the intensities.
    change_of_variable = len(table) * np.log(factor).sum()
    for model, theirs in expected["results"].items():
        fit = xe.fit_idf(maxima, model, values=values)
        assert fit.status == 5 * bool(theirs["at_bound"])
        assert fit.doubts == 0 or model == "simple"
        assert_allclose(-fit.log_likelihood - change_of_variable, theirs["nllh"], atol=1e-6)
        assert_allclose(fit.clic - 2 * change_of_variable, theirs["clic"], atol=1e-4)
        summary = xe.summary(fit).to_dataframe()
        assert_allclose(summary.estimate, pd.Series(theirs["estimates"])[summary.index], 1e-6)
        errors = pd.Series(theirs["se_sandwich"], theirs["free"])
        assert_allclose(summary.standard_error, errors.reindex(summary.index).fillna(0), 1e-4)
        band = xe.return_level_interval(fit, 100, method="delta") / factor
        assert_allclose(band.estimate, theirs["level_100"], 1e-7)
        assert_allclose((band.upper - band.lower) / 3.919928, theirs["level_100_se_sandwich"], 1e-4)


def test_from_hours_to_curves_in_one_chain(reference):
    expected = reference("idf.json")["braunschweig"]
    durations = [f"{hours:g}h" for hours in expected["duration_hours"]]
    hourly = reference("braunschweig_hourly.nc").chunk(time=50_000)
    with no_compute():
        maxima = hourly.extremes.block_maxima(duration=durations, min_coverage=0.5)
        depths = maxima.extremes.fit_idf().extremes.return_level(100).pr
    assert_allclose(
        depths / depths.duration_hours, expected["results"]["offset"]["level_100"], 1e-6
    )


def test_a_ragged_record_against_plain_scipy():
    maxima = synthetic(80, truth=FULL, seed=1)
    maxima[:2, :25] = maxima[4, 60:] = np.nan

    def by_year(coefficients):
        terms = stats.genextreme.logpdf(maxima.values, *law(coefficients, HOURS[:, None]))
        return -np.where(maxima.notnull().values, terms, 0).sum(axis=0)

    def total(coefficients):
        return by_year(coefficients).sum()

    fit = fit_of(maxima, "full")
    best = slow_minimum(total, FULL)
    assert fit.status == 0
    assert_allclose(fit.coefficients, best.x, 1e-4)
    assert_allclose(fit.log_likelihood, -best.fun)
    influence = jacobian(by_year, best.x) @ np.linalg.inv(hessian(total, best.x, 2e-5))
    assert_allclose(fit.covariance, influence.T @ influence, 2e-3, 1e-7)

    def depth(coefficients):
        return 7 * stats.genextreme.ppf(0.98, *law(coefficients, 7.0))

    depths = xe.fit_idf(maxima * LENGTHS, "full", values="depth")
    band = xe.return_level_interval(xe.predict(depths, {"duration": "7h"}), 50, method="delta")
    error = np.linalg.norm(influence @ jacobian(depth, best.x))
    assert_allclose([band.estimate, band.upper], depth(best.x) + np.array([0, 1.96 * error]), 1e-4)


@despite_doubts
@pytest.mark.filterwarnings("ignore:Some cells have no fit")
def test_short_noisy_records_keep_their_order():
    """Depths that hardly rise, so that the best curves without bounds would often fall."""
    hours = np.array([24.0, 48, 72, 96])
    rates = synthetic(12, 150, (3.5, 5.5, 0.2, 0, 0.97, 0, 0), hours)
    depths = (rates * rates.duration).copy()
    depths.values = np.maximum.accumulate(depths.values)
    fits = {model: xe.fit_idf(depths, model, values="depth") for model in MODELS}
    for fit in fits.values():
        assert fit.xi.count() > 135
        anywhere = xe.predict(fit, {"duration": np.geomspace(0.1, 5000, 30)})
        levels = xe.return_level(anywhere, [1.6, 2, 10, 100, 10_000])
        assert not (levels.diff("duration") < -1e-12 * levels).any()
        assert not (levels.diff("period") <= 0).any()
        common = xe.return_level(fit, [1.01, 1.2])
        falls = ((common.diff("duration") < -1e-9) & (common > 0)).any(["period", "duration"])
        assert (fit.doubts & CROSS)[falls].all()
    assert (fits["full"].doubts & CROSS).any()
    for simpler, richer in (("simple", "offset"), ("multiscaling", "full"), ("flattening", "full")):
        assert not (fits[richer].log_likelihood < fits[simpler].log_likelihood - 1e-6).any()


@pytest.mark.parametrize(("model", "truth", "years"), [("offset", OFFSET, 20), ("full", FULL, 50)])
@despite_doubts
def test_default_intervals_hold_and_doubts_are_rare(model, truth, years):
    fit = fit_of(synthetic(years, 2000, truth), model)
    band = xe.return_level_interval(xe.predict(fit, {"duration": ["10min", "2h", "2D"]}), 100)
    level = band.duration_hours.copy(
        data=stats.genextreme.ppf(0.99, *law(truth, band.duration_hours.values))
    )
    under, over = (miss.mean("site") for miss in (level < band.lower, level > band.upper))
    assert ((under + over > 0.03) & (under + over < 0.08)).all()
    assert under.max() < 0.045
    assert 0.002 < over.min() <= over.max() < 0.035
    assert (fit.doubts > 0).mean() < 0.02


def test_a_shorter_record_of_a_duration_widens_its_limits():
    ragged = fit_of(GAUGE.where((LENGTHS > 1) | (GAUGE.year >= 1988)))
    assert (ragged.shortest_years, ragged.longest_years) == (12, 50)
    as_if_whole = ragged.assign(shortest_years=ragged.longest_years)
    widths = [np.diff(limits(fit)[1:, 1], axis=0)[0] for fit in (ragged, as_if_whole)]
    assert widths[0][0] > widths[1][0]
    assert widths[0][-1] == widths[1][-1]


@despite_doubts
def test_compare_prefers_the_true_model():
    maxima = synthetic(70, 20)
    table = xe.compare(**{model: fit_of(maxima, model) for model in MODELS[:2]})
    assert (table.clic.idxmin("model") == "offset").mean() > 0.9
    with pytest.raises(ValueError, match="not of the same data"):
        xe.compare(fitted(), fit_of(GAUGE * 1.01))
    with pytest.raises(ValueError, match="fit_idf too compare only with each other"):
        xe.compare(fitted(), xe.fit_gev(GAUGE))


@pytest.mark.parametrize(
    "labels",
    [
        ["10 minutes", "0.5h", "1H", "03:00:00", "12hr", "2d"],
        pd.to_timedelta(LABELS),
        [str(datetime.timedelta(hours=hours)) for hours in HOURS],
        ("duration", 60 * HOURS, {"units": "min"}),
    ],
)
def test_durations_in_any_form_and_order_and_from_a_file(labels, tmp_path):
    order = [3, 0, 5, 1, 4, 2]
    GAUGE.assign_coords(duration=labels)[order].to_netcdf(tmp_path / "maxima.nc")
    fit_of(xr.load_dataarray(tmp_path / "maxima.nc")).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert_allclose(fit.duration_hours, HOURS[order])
    assert_allclose(limits(fit), limits(fitted())[..., order], 1e-7)
    assert_allclose(limits(xe.predict(fit, {"duration": LABELS})), limits(fitted()), 1e-7)


@pytest.mark.parametrize("model", ["offset", "full"])
def test_levels_follow_the_units_and_the_quantity(model):
    expected = limits(fitted(model))
    assert_allclose(limits(fit_of(GAUGE / 3.6e6, model)), expected / 3.6e6, 1e-7)
    depths = xe.fit_idf(GAUGE * LENGTHS, model, values="depth")
    assert_allclose(limits(depths), expected * HOURS, 1e-7)


def test_block_maxima_record_the_quantity_and_the_hours(daily):
    gauge = daily[:, 1, 1]
    durations = ["1D", np.timedelta64(2, "D"), "120h"]
    sums, means = (xe.block_maxima(gauge, duration=durations, how=how) for how in ("sum", "mean"))
    assert_array_equal(sums.duration, ["1D", "2 days", "120h"])
    assert_array_equal(sums.duration_hours, [24, 48, 120])
    assert_allclose(limits(xe.fit_idf(sums)), limits(xe.fit_idf(means)) * [1, 2, 5], 1e-4)
    relabelled = sums.assign_coords(duration=["short", "middle", "long"])
    assert_array_equal(limits(xe.fit_idf(relabelled)), limits(xe.fit_idf(sums)))
    months = xe.block_maxima(gauge.resample(time="MS").sum(), duration=["1MS", "3MS"])
    assert_array_equal(months.duration_hours, [730.5, 2191.5])


def test_bad_cells_get_a_status_or_a_doubt_and_leave_the_others_alone():
    one_value = (LENGTHS == 1) & (GAUGE.year == 1960)
    cells = {
        "good": (GAUGE, 0, 0),
        "rounded": ((GAUGE * LENGTHS).round() / LENGTHS, 0, 0),
        "a duration missing": (GAUGE.where(LENGTHS != 1), 0, 0),
        "no short durations": (GAUGE.where(LENGTHS >= 1), 0, FAR),
        "few years of short ones": (GAUGE.where((LENGTHS >= 1) | (GAUGE.year < 1956)), 0, FAR),
        "a duration too high": (GAUGE * (1 + 0.3 * (LENGTHS == 3)), 0, MISFIT),
        "a code": (GAUGE.where(~one_value, 9999), 0, OUTLIER),
        "a zero": (GAUGE.where(~one_value, 0), 0, OUTLIER),
        "empty": (GAUGE * np.nan, 1, 0),
        "nine years": (GAUGE.where(GAUGE.year < 1959), 2, 0),
        "two durations": (GAUGE.where(LENGTHS > 3), 2, 0),
        "dry": (GAUGE * 0, 3, 0),
        "infinite": (GAUGE.where(~one_value, np.inf), 3, 0),
        "depths": (GAUGE * LENGTHS, 3, 0),
        "depths of other years": (
            (GAUGE * LENGTHS).where((LENGTHS < 2) == (GAUGE.year < 1975)),
            3,
            0,
        ),
        "divided twice": (GAUGE / LENGTHS, 3, 0),
    }
    maxima, status, doubts = zip(*cells.values(), strict=True)
    fit = fit_of(xr.concat(maxima, "site").chunk(site=3, year=20, duration=2)).compute()
    assert_array_equal(fit.status % 5, status)
    assert_array_equal(fit.doubts, doubts)
    assert_array_equal(fit.mu.notnull().all("duration"), np.equal(status, 0))
    xr.testing.assert_identical(fit.isel(site=0), fitted())
    assert_allclose(
        fit.coefficients[:, 2], fit_of(GAUGE.drop_sel(duration="1h")).coefficients, 1e-7
    )


def test_a_part_of_a_fit_is_the_whole_curve():
    fit = fitted()
    expected = limits(fit)
    for part in (fit.sel(duration="1h"), fit.sel(duration="1h", drop=True)):
        assert_allclose(limits(part), expected[..., 2])
    masked = fit.where(fit.duration_hours < 2)
    assert_allclose(limits(masked), np.where(HOURS < 2, expected, np.nan))
    for part in (fit.sel(duration="1h"), masked, xe.predict(fit, {"duration": ["2h", "4h"]})):
        assert_allclose(limits(xe.predict(part, GAUGE)), expected)
        assert_allclose(xe.summary(part).estimate, fit.coefficients)
    joined = xr.concat([fit, fitted("full")], "model")
    assert_allclose(limits(xe.predict(joined, GAUGE))[..., 1], limits(fitted("full")))


def test_each_site_at_its_own_duration():
    fit = fit_of(synthetic(sites=3).assign_coords(site=list("abc")))
    own = xr.DataArray([180, 20, np.nan], {"site": list("cab")}, attrs={"units": "min"})
    with no_compute():
        lazy = xe.predict(fit.chunk(), {"duration": own.chunk()})
    table = xe.return_level(xe.predict(fit, {"duration": ["20min", "3h"]}), 10)
    assert_allclose(xe.return_level(lazy, 10), [table[0, 0], np.nan, table[1, 2]])


def test_a_duration_far_from_the_fitted_ones_is_in_doubt():
    with pytest.warns(UserWarning, match="far_duration in 2 of 4"):
        far = xe.predict(fitted(), {"duration": ["1min", "7min", "3D", "10D"]})
    assert_array_equal(far.doubts, [FAR, 0, 0, FAR])
    assert xe.predict(far, {"duration": "2h"}).doubts == 0


def test_what_follows_any_fit():
    fit = fitted()
    model = stats.genextreme(*law(fit.coefficients.values, HOURS))
    table = xe.return_level(fit, [10, 100])
    assert table.to_pandas().columns.tolist() == LABELS
    assert_allclose(table, model.ppf([[0.9], [0.99]]))
    assert_allclose(xe.to_scipy(fit).median(), model.median())
    assert_allclose(xe.to_frechet(GAUGE, fit).T, -1 / model.logcdf(GAUGE.T))
    upper = xe.return_level_interval(fit, 50).upper.drop_vars("period")
    assert_allclose(xe.return_period_interval(fit, upper).lower, 50, 1e-5)
    for method in ("profile", "bootstrap"):
        with pytest.raises(ValueError, match="share their storms"):
            xe.return_level_interval(fit, 50, method=method, data=GAUGE)


def relabelled(*labels):
    return GAUGE.assign_coords(duration=[*labels, *LABELS[len(labels) :]])


REMEDIES = [
    Remedy("values='intensity'", lambda: xe.fit_idf(GAUGE), lambda: fit_of(GAUGE)),
    Remedy("check values=", lambda: xe.fit_idf(GAUGE, values="depth"), lambda: fit_of(GAUGE)),
    Remedy(
        "or rename the dimension",
        lambda: fit_of(GAUGE.rename(duration="window")),
        lambda: fit_of(GAUGE),
    ),
    Remedy(
        "'60min', '1h' are the same",
        lambda: fit_of(relabelled("60min")),
        lambda: fit_of(relabelled("60min")[1:]),
    ),
    Remedy("'10M' is no positive", lambda: fit_of(relabelled("10M")), lambda: fit_of(GAUGE)),
    Remedy(
        "numbers with a units attribute",
        lambda: fit_of(GAUGE.assign_coords(duration=HOURS)),
        lambda: fit_of(GAUGE.assign_coords(duration=("duration", HOURS, {"units": "h"}))),
        fitted,
    ),
    Remedy("the models 'simple'", lambda: fit_of(GAUGE[4:]), lambda: fit_of(GAUGE[4:], "simple")),
    Remedy("For one, use fit_gev", lambda: fit_of(GAUGE[:1]), lambda: xe.fit_gev(GAUGE[:1])),
    Remedy(
        "fit_gev(tail='lower')",
        lambda: xe.fit_idf(
            xe.block_minima(xe.tutorial.rainfall(shape=(1, 1)), duration=["1D", "2D", "3D"])
        ),
        lambda: xe.fit_gev(-GAUGE, tail="lower"),
    ),
    Remedy(
        "Write predict({'duration'",
        lambda: xe.predict(fitted(), {"hours": 2}),
        lambda: xe.predict(fitted(), {"duration": ["30min", "2h"]}),
    ),
    Remedy(
        "gev_model(fit.mu, fit.sigma, fit.xi)",
        lambda: xe.goodness_of_fit(GAUGE, fitted()),
        lambda: xe.goodness_of_fit(
            GAUGE, xe.gev_model(fitted().mu, fitted().sigma, fitted().xi), n=9
        ),
    ),
    Remedy("compare other models", lambda: fit_of(GAUGE, "simple"), lambda: fit_of(GAUGE)),
]


@each_remedy(REMEDIES)
def test_each_remedy_works(remedy, monkeypatch):
    follow(remedy, monkeypatch)


@pytest.mark.parametrize("slip", ["reversed", "inches"])
def test_a_year_that_cannot_be_is_in_doubt(slip):
    depths = GAUGE * LENGTHS
    depths[:, 7] = depths.values[::-1, 7] if slip == "reversed" else depths[:, 7] / 25.4
    with pytest.warns(UserWarning, match="outlier"):
        xe.fit_idf(depths, values="depth")
