"""L-moments, the tests of a region and index-flood fits, against plain sums and simulation."""

import itertools
import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import despite_doubts, distances, no_compute
from tests.remedies import Remedy, each_remedy, follow

IN_REFERENCE = {
    "glo": "generalized-logistic",
    "gev": "gev",
    "gno": "generalized-normal",
    "pe3": "pearson3",
    "gpa": "generalized-pareto",
}
REGIONS = ["cascades", "appalach", "uk_area_21", "uk_area_55"]


def floods(sites=14, years=35, trials=None, shared=0.0, unlike=0.0, seed=0):
    """Ragged records whose means follow the area, and their true 50-year levels."""
    rng = np.random.default_rng(seed)
    area = np.exp(rng.uniform(2, 7, sites))
    shape = (trials or 1, 1, sites)
    index = area**0.75 * np.exp(0.2 * rng.normal(size=shape))
    departure = unlike * rng.uniform(-0.5, 0.5, shape)
    truth = stats.genextreme(-0.1 - 0.4 * departure, index, 0.3 * (1 + departure) * index)
    common, alone = (rng.normal(size=(shape[0], years, size)) for size in (1, sites))
    values = truth.ppf(stats.norm.cdf(shared**0.5 * common + (1 - shared) ** 0.5 * alone))
    values[:, np.arange(years)[:, None] < rng.integers(0, years // 2, sites)] = np.nan
    places = dict(zip("xy", 100 * rng.random((2, sites)), strict=True), area=area)
    places["basin"] = np.where(np.arange(sites) % 2, "Wye", "Tweed")
    coords = {name: ("site", each) for name, each in places.items()}
    data = xr.DataArray(values, coords, ("trial", "year", "site"), "flow", {"units": "m3 s-1"})
    levels = xr.DataArray(truth.isf(0.02)[:, 0], dims=("trial", "site"))
    return (data, levels) if trials else data[0]


def plain_lmoments(values):
    x = np.sort(values[~np.isnan(values)])
    b = [
        np.mean([v * math.comb(j, r) for j, v in enumerate(x)]) / math.comb(len(x) - 1, r)
        for r in range(5)
    ]
    l1, l2, *higher = (
        sum((-1) ** (r - k) * math.comb(r, k) * math.comb(r + k, k) * b[k] for k in range(r + 1))
        for r in range(5)
    )
    return np.array([l1, l2 / l1, *(each / l2 for each in higher)])


def regional_ratios(data, weights=None):
    ratios = [plain_lmoments(each)[1:4] for each in data.values.T]
    return np.average(ratios, axis=0, weights=data.count("year") if weights is None else weights)


def ratios_of(result):
    return np.stack([result.t, result.t3, result.t4], axis=-1)


def real_region(name, reference):
    if not name.startswith("uk"):
        return reference(f"{name}_lmoments.csv").to_xarray()
    flow = reference("uk_floods.nc").flow
    return flow[:, (flow.hydrometric_area == int(name[-2:])) & (flow.count("year") >= 10)]


def test_lmoments_are_the_plain_sums():
    data = floods()
    moments = xe.lmoments(data)
    ours = moments[["l1", "t", "t3", "t4", "t5"]].to_dataarray().T
    assert_allclose(ours, [plain_lmoments(each) for each in data.values.T], rtol=1e-8)
    assert_allclose(moments.l2, moments.t * moments.l1)
    assert moments.l2.units == "m3 s-1"


def test_each_lmoment_needs_as_many_values():
    data = xr.DataArray(
        np.where(np.tri(6, 5, -1), [1.0, 2, 4, 8, 17], np.nan), dims=("site", "year")
    )
    known = xe.lmoments(data)[["l1", "l2", "t3", "t4", "t5"]].to_dataarray().notnull()
    np.testing.assert_array_equal(known.T, np.tri(6, 5, -1))


@pytest.mark.parametrize("name", REGIONS)
@despite_doubts
def test_against_the_reference(name, reference):
    record = reference("regional.json")[name]
    expected = record["results"]
    data = real_region(name, reference)
    tests = xe.regional_tests(data, n=2000)
    assert_allclose(tests.discordancy, expected["D"], rtol=1e-8)
    np.testing.assert_array_equal(
        tests.discordant, np.array(expected["D"]) > expected["D_critical"]
    )
    errors = np.array(expected["H_sd_at_nsim_500"]) / 2
    assert (abs(tests.heterogeneity - expected["H"]) < 3.5 * errors).all()
    periods = 1 / (1 - np.array(record["probabilities"]))
    for key, law in IN_REFERENCE.items():
        z = tests.z.sel(distribution=law)
        assert abs(z - expected["Z"][key]) < 3.5 * expected["Z_sd_at_nsim_500"][key] / 2
        fit = xe.fit_regional(data, law)
        growth = (xe.return_level(fit, periods) / fit.index_flood)[:, 0]
        assert_allclose(growth, expected["growth"][key]["quantiles"], rtol=1e-8)


@pytest.mark.parametrize("name", ["cascades", "uk_area_21"])
@despite_doubts
def test_without_departures_the_limits_are_the_references_simulated_bounds(name, reference):
    record = reference("regional.json")[name]
    data = real_region(name, reference)
    table = xe.lmoments(data) if name.startswith("uk") else data
    periods = 1 / (1 - np.array(record["probabilities"][1:6]))
    for bounds in record["results"]["bounds"]:
        fit = xe.fit_regional(table, IN_REFERENCE[bounds["dist"]], correlation=bounds["cor"])
        alike = fit.assign(t_departure=0 * fit.t, t3_departure=0 * fit.t)
        band = xe.return_level_interval(alike, periods, level=0.9)
        # Ours allow for storms that the record missed, where sites share them.
        assert_allclose(band.lower[:, 0], bounds["first_site"]["lower"][1:6], rtol=0.04)
        assert_allclose(
            band.upper[:, 0], bounds["first_site"]["upper"][1:6], 0.1 if bounds["cor"] else 0.01
        )


def test_the_measures_of_regions_that_are_and_are_not_homogeneous():
    alike, unlike = (
        xe.regional_tests(floods(trials=30, unlike=size)[0], n=100) for size in (0, 1.2)
    )
    first = alike.heterogeneity.sel(measure="H1")
    assert abs(first.mean()) < 0.5
    assert 0.6 < first.std() < 1.4
    assert unlike.heterogeneity.sel(measure="H1").median() > 3
    assert abs(alike.z.sel(distribution="gev").mean()) < 0.5
    assert alike.z.sel(distribution="generalized-pareto").mean() < -2.5
    assert_allclose(alike.discordancy.mean("site"), 1)


def test_a_site_with_a_slip_is_discordant_and_unlike_its_region():
    data = floods(20)
    data[-8:, 3] *= 0.01
    tests = xe.regional_tests(data, n=10)
    assert tests.discordant[3]
    assert tests.discordancy.argmax("site") == 3
    data[:, 3] = data[:, 3].mean() + 0.05 * data[:, 3]
    with pytest.warns(UserWarning, match="unlike_region in 1 of 20"):
        assert xe.fit_regional(data).doubts[3] == 8192


def test_labelled_regions_are_each_taken_alone():
    data = floods()
    fit = xe.fit_regional(data, regions="basin")
    tests = xe.regional_tests(data, "basin", n=50)
    for basin in ("Tweed", "Wye"):
        inside = data.basin == basin
        xr.testing.assert_allclose(fit.isel(site=inside), xe.fit_regional(data[:, inside]))
        alone = xe.regional_tests(data[:, inside], n=50)
        xr.testing.assert_allclose(tests.sel(region=basin, drop=True).isel(site=inside), alone)
        assert_allclose(ratios_of(alone), regional_ratios(data[:, inside]))
    renamed = xe.regional_tests(data.rename(basin="region"), "region", n=50)
    assert renamed.region.values.tolist() == ["Tweed", "Wye"]


def test_regions_may_be_lazy_clusters_and_a_site_may_have_none():
    data = floods(shared=0.3)
    data[:, 4] = np.nan
    with no_compute():
        lazy = data.chunk(site=5)
        fit = xe.fit_regional(lazy, regions=xe.cluster(lazy, 2))
    labels = xe.cluster(data, 2)
    xr.testing.assert_identical(fit.compute(), xe.fit_regional(data, regions=labels))
    statuses = xe.fit_regional(data, regions=labels.where(data.site != 0)).status
    assert np.flatnonzero(statuses).tolist() == [0, 4]


def test_a_region_of_influence_is_the_nearest_sites():
    data = floods()
    fit = xe.fit_regional(data, neighbors=5, metric={"area": 0.1})
    apart = np.hypot(distances(data), 0.1 * np.subtract.outer(*[data.area.values] * 2))
    expected = [regional_ratios(data[:, np.argsort(row)[:5]]) for row in apart]
    assert_allclose(ratios_of(fit), expected)
    assert_allclose(xe.to_scipy(fit).mean(), data.mean("year"))
    xr.testing.assert_allclose(xe.fit_regional(data, neighbors=14), xe.fit_regional(data))


def test_the_covariance_is_a_jackknife_over_years():
    data = floods(shared=0.6).isel(year=slice(17, None))
    left_out = [regional_ratios(data.drop_isel(year=year)) for year in range(18)]
    ours = xe.fit_regional(data).covariance.isel(site=0)[1:, 1:]
    assert_allclose(ours, np.cov(np.transpose(left_out)) * 17**2 / 18, rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"regions": "basin"}, {"neighbors": 14}])
def test_the_index_of_an_ungauged_place_is_a_regression_on_the_log_of_its_area(options):
    data = floods()
    data["area"][2] = np.nan
    at = {"area": [50, 1e5, np.nan], "basin": ["Wye"] * 3, "x": 50, "y": 50}
    fit = xe.fit_regional(data, at=at, covariates=["area"], **options)
    gauges = data[:, data.area.notnull() & ((data.basin == "Wye") | ("regions" not in options))]
    line = stats.linregress(np.log(gauges.area), np.log(gauges.mean("year")))
    assert_allclose(np.log(fit.index_flood), line.intercept + line.slope * np.log(at["area"]))
    assert fit.index_logged.item()
    assert fit.index_slope[0, 0] == pytest.approx(line.slope)
    assert fit.status.values.tolist() == [0, 0, 1]
    assert fit.extrapolated.values[:2].tolist() == [False, True]
    given = data.assign_coords(area=np.log(data.area))
    same = xe.fit_regional(
        given, at=at | {"area": np.log(at["area"])}, covariates="area", **options
    )
    assert not same.index_logged.item()
    assert_allclose(
        xe.return_level_interval(same, 50).upper, xe.return_level_interval(fit, 50).upper
    )


@pytest.mark.parametrize(("shared", "unlike"), list(itertools.product((0, 0.7), (0.3, 0.6))))
@despite_doubts
def test_limits_allow_for_shared_years_and_for_heterogeneity(shared, unlike):
    data, truth = floods(trials=150, shared=shared, unlike=unlike)
    band = xe.return_level_interval(xe.fit_regional(data), 50)
    assert 0.91 < ((band.lower < truth) & (truth < band.upper)).mean() < 0.985


@despite_doubts
def test_limits_of_an_ungauged_place():
    data, truth = floods(trials=300, shared=0.4, unlike=0.3)
    fit = xe.fit_regional(data[..., 2:], at=data[0, 0, :2], covariates=["area"])
    band = xe.return_level_interval(fit, 50)
    assert 0.92 < ((band.lower < truth[:, :2]) & (truth[:, :2] < band.upper)).mean() < 0.985


@pytest.mark.parametrize("law", ["gev", "kappa", "pearson3", "gumbel"])
@despite_doubts
def test_one_site_alone_has_its_own_fit_and_nearly_its_own_limits(law):
    data = floods(3, 60)
    for tail in ("upper", "lower"):
        fits = (
            xe.fit_regional(data, law, neighbors=1, tail=tail),
            xe.fit_distribution(data, law, tail=tail),
        )
        ours, own = (xe.return_level_interval(fit, [5, 50]) for fit in fits)
        assert_allclose(ours.estimate, own.estimate, rtol=1e-7)
        assert_allclose(ours.upper - ours.lower, own.upper - own.lower, rtol=0.15)


def test_a_table_gives_what_its_records_give():
    records = xr.Dataset({"flow": floods(), "level": floods(seed=1).variable})
    table = xe.lmoments(records)
    xr.testing.assert_allclose(*(xe.regional_tests(each, n=20) for each in (table, records)))
    levels = (xe.return_level(xe.fit_regional(each), 50) for each in (table, records))
    xr.testing.assert_allclose(*levels)
    monthly = xe.lmoments(
        xe.block_maxima(xe.tutorial.rainfall("stations", stations=3, years=4), "MS")
    )
    assert (xe.fit_regional(monthly).per_year == 12).all()


def test_a_bad_site_gets_a_status_and_leaves_its_region_alone():
    data = floods()
    spoilt = data.copy()
    spoilt[:, 0] = np.nan
    spoilt[:-6, 1] = np.nan
    spoilt[-1, 2] = -5
    spoilt[-1, 3] = np.inf
    with pytest.warns(UserWarning, match="2 degenerate.*negative or infinite"):
        fit = xe.fit_regional(spoilt)
    assert fit.status.values[:5].tolist() == [1, 2, 3, 3, 0]
    xr.testing.assert_allclose(fit.isel(site=slice(4, None)), xe.fit_regional(data[:, 4:]))


@despite_doubts
def test_dry_years_are_each_sites_own_point_mass():
    data = floods()
    data[-7:, 0] = 0
    fit = xe.fit_regional(data, tail="lower")
    assert_allclose(ratios_of(fit)[0], regional_ratios(data.where(data > 0)))
    assert (xe.return_level(fit, 10) == 0).values.tolist() == [True] + [False] * 13


@despite_doubts
def test_all_uk_gauges(reference):
    flow = reference("uk_floods.nc").flow
    for options in ({"neighbors": 20, "metric": {"bfihost": 500}}, {"regions": "hydrometric_area"}):
        fit = xe.fit_regional(flow, "generalized-logistic", **options)
        usable = (flow.count("year") >= 10) & (flow.bfihost.notnull() | ("regions" in options))
        band = xe.return_level_interval(fit, [2, 10, 100, 1000, 10_000])
        np.testing.assert_array_equal(fit.status == 0, usable)
        assert ((band.to_dataarray().diff("period") >= 0) == usable).all()
        assert (fit.doubts > 0).mean() < 0.04


@pytest.mark.parametrize("bad", [0, -9999])
def test_one_gauges_bad_area_leaves_only_that_gauge_out(bad):
    data = floods()
    fits = (
        xe.fit_regional(
            data.assign_coords(area=data.area.where(data.site > 0, fill)),
            at={"area": [10, 1000]},
            covariates="area",
        )
        for fill in (bad, np.nan)
    )
    assert_allclose(*(fit.index_flood for fit in fits))


def test_an_area_in_hectares_is_not_read_as_square_kilometres():
    data = floods()
    data["area"].attrs["units"] = "km2"
    at = xr.Dataset(coords={"area": ("place", [1e4], {"units": "ha"})})
    with pytest.raises(ValueError, match="'area' is in ha"):
        xe.fit_regional(data, at=at, covariates="area")


def test_a_gauge_that_bends_the_growth_curve_puts_its_region_in_doubt():
    data = floods(8)
    data[-3:, 0] = 9999
    with pytest.warns(UserWarning, match="outlier in 4 of 8"):
        fit = xe.fit_regional(data, regions="basin")
    np.testing.assert_array_equal(fit.doubts & 1, data.basin == "Tweed")


def test_a_growth_curve_that_ends_short_of_a_record_is_in_doubt():
    data = floods().copy(data=np.random.default_rng(0).uniform(10, 20, (35, 14)))
    data[0, 0] = 26
    with pytest.warns(UserWarning, match="beyond_bound in 1 of 14"):
        assert xe.return_period(xe.fit_regional(data, "generalized-pareto"), 26)[0] == np.inf


def test_low_flows_from_a_table_are_never_negative():
    fits = (xe.fit_regional(table(), "normal", tail="lower", zeros=z) for z in (None, False))
    floored, plain = (xe.return_level(fit, [2, 1e4]) for fit in fits)
    assert (plain[1] < 0).all()
    assert_allclose(floored, plain.clip(0))


def test_joined_regional_and_single_fits_keep_their_limits_or_refuse():
    fits = [xe.fit_regional(floods()), xe.fit_distribution(floods(), "gev")]
    bands = xr.concat([xe.return_level_interval(fit, 50) for fit in fits], "way")
    assert_allclose(
        xe.return_level_interval(xr.concat(fits, "way", join="outer"), 50).upper, bands.upper
    )
    with pytest.raises(ValueError, match="Take the intervals of each"):
        xe.return_level_interval(xr.concat(fits[::-1], "way", join="outer"), 50)


def test_the_ratio_diagram():
    data = floods()
    ax = data.extremes.plot.lmoments(color="basin")
    moments = xe.lmoments(data)
    assert_allclose(ax.collections[0].get_offsets(), np.stack([moments.t3, moments.t4], axis=1))
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    assert_allclose(np.ravel(lines["mean of the sites"]), regional_ratios(data)[1:])
    t3, t4 = lines["generalised Pareto"]
    assert_allclose(t4, t3 * (1 + 5 * t3) / (5 + t3), atol=1e-9)
    assert_allclose(np.ravel(lines["Gumbel"]), [0.1699, 0.1504], atol=1e-4)
    assert len(ax.get_legend().get_texts()) == 9
    mirrored = moments.extremes.plot.lmoments(tail="lower")
    assert mirrored.lines[-2].get_xdata()[0] == pytest.approx(-0.1699, abs=1e-4)


def table():
    return xe.lmoments(floods())


REMEDIES = [
    Remedy(
        "as with covariates=['area']",
        lambda: xe.fit_regional(floods(), at={"area": [20, 3000]}),
        lambda: xe.fit_regional(floods(), at={"area": [20, 3000]}, covariates=["area"]),
    ),
    Remedy(
        "Give fit_regional their mean correlation=",
        lambda: xe.return_level_interval(xe.fit_regional(table()), 50),
        lambda: xe.return_level_interval(xe.fit_regional(table(), correlation=0), 50),
    ),
    Remedy(
        "For a table of L-moments use regions=",
        lambda: xe.fit_regional(table(), neighbors=5),
        lambda: xe.fit_regional(table(), regions="basin"),
    ),
    Remedy(
        "Use fit_distribution",
        lambda: xe.fit_regional(floods()[:, 0]),
        lambda: xe.fit_distribution(floods()[:, 0], "gev"),
    ),
    Remedy(
        "does not suit temperatures. Use fit_weighted_gev, or fit_gev(xi='common')",
        lambda: xe.fit_regional(floods().assign_attrs(units="degC")),
        lambda: xe.fit_gev(floods().assign_attrs(units="degC"), xi="common"),
    ),
    Remedy(
        "must be in memory: compute() it",
        lambda: xe.regional_tests(floods(), (floods().x > 50).chunk()),
        lambda: xe.regional_tests(floods(), floods().x > 50, n=10).z,
    ),
    Remedy(
        "under the name that regions has: 'basin'",
        lambda: xe.fit_regional(floods(), regions="basin", at={"area": 50}, covariates="area"),
        lambda: xe.fit_regional(floods(), regions="basin", at={"basin": "Wye"}),
    ),
]


@each_remedy(REMEDIES)
def test_remedies(remedy, monkeypatch):
    follow(remedy, monkeypatch)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": "log-pearson3"}, "distribution='log-pearson3'.*'pearson3'"),
        ({"regions": "basin", "neighbors": 4}, "Give one of them"),
        ({"regions": "river"}, "no coordinate"),
        ({"regions": [1, 2]}, "label for each site"),
        ({"metric": {"area": 1}}, "only for neighbors="),
        ({"covariates": ["area"]}, "only for at="),
        ({"correlation": 0.3}, "only for a table"),
        ({"min_size": 4}, "5 or more"),
    ],
)
def test_a_bad_call_fails_at_once(options, message):
    with no_compute(), pytest.raises((TypeError, ValueError), match=message):
        xe.fit_regional(floods().chunk(), **options)
