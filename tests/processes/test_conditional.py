"""Fields through given values."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from xr_extremes.kernels.maxstable.hitting import advance, first_storms, gauges_of

MODELS = {
    "brown_resnick": ("brown-resnick", {"range": 2}),
    "extremal_t": ("extremal-t", {"range": 3, "df": 3}),
    "schlather": ("schlather", {"range": 3}),
}
each_model = pytest.mark.parametrize("name", MODELS)


def model(name="brown_resnick", **more):
    family, parameters = MODELS[name]
    return xe.maxstable_model(family, **{"smoothness": 1} | parameters | more)


def sites(points, dim="point"):
    x, y = np.transpose(points).astype(float)
    return xr.Dataset(coords={"x": (dim, x), "y": (dim, y)})


def gauges(values, points):
    dims = ("year", "station")[-np.ndim(values) :]
    return xr.DataArray(np.array(values, float), sites(points, "station").coords, dims)


POINTS = [(0, 0), (1, 0), (0.2, 1.3)]
GIVEN = gauges([2, 6, 0.8], POINTS)
TARGETS = sites([(0.5, 0.4), (2.5, 2)])


@functools.cache
def network():
    rain = xe.tutorial.rainfall("stations", years=24, stations=10, extent=(8, 10, 45, 46.5))
    maxima = xe.block_maxima(rain)
    margins = xe.fit_gev(maxima, xi=0.1)
    return maxima, margins, xe.fit_maxstable(maxima, margins=margins, fixed={"smoothness": 1})


@each_model
def test_partitions_have_the_reference_probabilities(name, reference):
    case = reference("conditional_simulation.json")[name]
    points = np.array(case["sites"])
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    df = {"brown_resnick": 0.0, "extremal_t": 3.0, "schlather": 1.0}[name]
    matrix = np.exp(-distance / 3) if df else distance
    given = gauges_of(matrix, df, np.log(case["values"]), np.ones(3, bool))
    shared = advance(given, first_storms(given, True), 100_000, np.random.default_rng(0))
    for partition, expected in case["results"]["partition_probability"].items():
        sizes = [partition.count(block) for block in partition]
        assert (shared == sizes).all(axis=1).mean() == pytest.approx(expected, abs=0.007)


@each_model
def test_distribution_functions_are_the_reference_ones(name, reference):
    case = reference("conditional_simulation.json")[name]
    given = gauges(case["values"], case["sites"])
    fields = xe.simulate(model(name), 5000, sites(case["targets"]), given=given)
    found = (fields.values[..., None] <= case["levels"]).mean(axis=0)
    assert_allclose(found, case["results"]["cdf"], atol=0.021)  # Three standard errors.


def test_one_gauge_gives_the_conditional_law_of_a_husler_reiss_pair():
    fields = xe.simulate(model(), 3000, sites([(1, 0)]), given=GIVEN[0])

    def cdf(y):
        near, far = (stats.norm.cdf(0.5 + sign * np.log(y / 2)) for sign in (1, -1))
        return near * np.exp(1 / 2 - near / 2 - far / y)

    assert stats.kstest(fields.values.ravel(), cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["brown_resnick", "extremal_t"])
def test_given_an_unconditional_field_they_have_its_law(name):
    process = model(name, ratio=2, angle=30)
    everywhere = sites(np.random.default_rng(0).uniform(0, 3, (9, 2)))
    truth = xe.simulate(process, 100, everywhere, seed=1).rename(realization="year")
    drawn = xe.simulate(process, 9, truth[0, 6:], given=truth[:, :6])
    others = xe.simulate(process, 5000, everywhere, seed=2)
    first = drawn.isel(realization=0)
    assert stats.kstest(np.exp(-1 / first[:, 0]), "uniform").pvalue > 0.01
    # With the gauges' values too, which fields that ignored them would fail.
    steps = [
        np.log(a[:, -1].values / b[:, 0].values) for a, b in [(first, truth), (others, others)]
    ]
    assert stats.ks_2samp(*steps).pvalue > 0.01
    rank = (drawn.max("point") < truth[:, 6:].max("point")).sum("realization")
    assert stats.chisquare(np.bincount(rank, minlength=10)).pvalue > 0.01


def test_a_censored_value_says_only_that_the_maximum_was_under_the_level():
    margins = xe.fit_gev(network()[0][:, 0].reset_coords(drop=True), xi=0.1)
    level = xe.return_level(margins, 2).item()
    margins = xe.fit_gev(network()[0][:, 0].reset_coords(drop=True), xi=0.1, censor=level)
    limit = xe.to_frechet(xr.DataArray([level], dims="year"), margins).item()
    both = xe.simulate(model(), 20_000, sites([(0, 0), (0.3, 0)]), seed=1).values
    given = gauges([level - 5], [(0, 0)])
    fields = xe.simulate(model(), 2000, sites([(0.3, 0)]), given=given, given_margins=margins)
    assert stats.ks_2samp(fields.values.ravel(), both[both[:, 0] < limit, 1]).pvalue > 0.01


@pytest.mark.slow
def test_ranges_hold_a_left_out_swiss_station(reference):
    """Of a few stations. The benchmark takes them all."""
    rain = reference("swiss_rain.nc").rain[:, :8]
    margins = xe.fit_gev(rain)
    fit = xe.fit_maxstable(rain, margins=margins)
    marginal = xe.return_level(margins, [1 / 0.95, 20]).diff("period").squeeze()
    held = []
    for i in range(4):
        drawn = xe.simulate(fit, 39, rain[0, i], margins=margins, given=rain.drop_isel(station=i))
        low, high = np.sort(drawn, axis=0)[[1, -2]]
        held += list((low <= rain[:, i]) & (rain[:, i] <= high))
        assert np.mean(high - low) < marginal[i]
    assert 0.85 <= np.mean(held) <= 0.95


def test_gaps_are_filled_and_the_rest_is_kept_in_any_units():
    maxima, margins, fit = network()
    given = maxima[:3].copy()
    given[0, 2] = given[1] = np.nan
    fields = xe.simulate(fit, 5, margins=margins, given=given)
    assert fields.dims == ("realization", *given.dims)
    assert fields.notnull().all()
    assert_array_equal(fields.where(given.notnull()), given.broadcast_like(fields))
    assert ((fields.std("realization") > 1e-6) == given.isnull()).all()
    metres = (given / 1000).assign_attrs(units=given.units.replace("mm", "m"))
    assert_allclose(xe.simulate(fit, 5, margins=margins, given=metres), fields, rtol=1e-4)


def test_minima_mirror_maxima():
    maxima, margins, fit = network()
    lower = xe.fit_gev(-maxima, xi=0.1, tail="lower")
    fields = xe.simulate(fit, 5, margins=margins, given=maxima[0, :5])
    assert_allclose(xe.simulate(fit, 5, margins=lower, given=-maxima[0, :5]), -fields, rtol=1e-4)


def test_draws_depend_on_the_seed_alone_and_years_are_independent():
    given = gauges([GIVEN.values] * 2, POINTS)
    fields = xe.simulate(model(), 300, TARGETS, given=given)
    lazy = xe.simulate(model(), 140, TARGETS, given=given.chunk(year=1, station=2), chunks=50)
    assert lazy.chunks
    assert_array_equal(lazy, fields[:140])
    assert (xe.simulate(model(), 2, TARGETS, given=given, seed=1) != fields[:2]).all()
    assert abs(stats.spearmanr(fields[:, 0, 1], fields[:, 1, 1]).statistic) < 0.2


@pytest.mark.parametrize("kind", ["warped", "anisotropic", "climate space"])
def test_fields_tend_to_a_gauge_as_the_target_nears_it(kind):
    maxima, margins, _ = network()
    if kind == "warped":
        fit = xe.fit_warped(maxima, components=2, covariates=["alt"], scaling="classical")
    else:
        options = {"anisotropic": True} if kind == "anisotropic" else {"metric": ["alt"]}
        fit = xe.fit_maxstable(maxima, fixed={"smoothness": 1}, **options)
    given = xe.to_frechet(maxima, margins)[0]
    near = given[[4, 7]].assign_coords(lon=given.lon[[4, 7]] + 2e-4)
    miss = abs(np.log(xe.simulate(fit, 40, near, given=given) / given.values[[4, 7]]))
    assert 0 < miss.min() <= miss.median("realization").max() < 0.1


def test_gauges_may_be_in_other_coordinates_than_the_targets():
    in_metres = GIVEN.assign_coords({k: (GIVEN[k] * 1000).assign_attrs(units="m") for k in "xy"})
    targets = TARGETS.assign_coords({k: TARGETS[k].assign_attrs(units="km") for k in "xy"})
    expected = xe.simulate(model(), 5, TARGETS, given=GIVEN)
    assert_allclose(xe.simulate(model(), 5, targets, given=in_metres), expected)


def test_sites_at_one_place_count_once():
    twice = gauges([[2, 6, 0.8, 6], [2, np.nan, 0.8, 6], [2, 6, 0.8, 7]], [*POINTS, (1, 0)])
    at = sites([(1, 0), (1 + 1e-8, 0), (0.5, 0.5), (0.5, 0.5)])
    with pytest.warns(UserWarning, match="at one place"):
        fields = xe.simulate(model(nugget=0.1), 5, at, given=twice)
    assert (fields[:, :2, :2] == 6).all()
    assert_allclose(fields[:, :2, 2], fields[:, :2, 3], rtol=1e-4)
    assert fields[:, 2].isnull().all()


@pytest.mark.parametrize("value", [0, -1, np.inf])
def test_an_impossible_value_spoils_its_own_year_alone(value):
    given = gauges([[2, value, 1], [2, 3, 1]], POINTS)
    with pytest.warns(UserWarning, match="impossible"):
        fields = xe.simulate(model(), 2, TARGETS, given=given)
    assert fields[:, 0].isnull().all()
    assert fields[:, 1].notnull().all()


def test_risk_counts_the_same_fields():
    maxima, margins, fit = network()
    options = {"margins": margins, "given": maxima[:2, :5]}
    means = xe.simulate(fit, 300, **options).mean("station")
    level = means.isel(time=0).median().item()
    found = xe.risk(fit, level, n=300, **options)
    assert_allclose(found.probability, (means > level).mean("realization"))
    assert found.standard_error[0] >= (0.25 / 300) ** 0.5
    assert "return_period" not in found
    levels = means.median("realization")[::-1]
    assert_allclose(xe.risk(fit, levels, n=300, **options).probability, 0.5)


def test_margins_that_change_in_time_are_those_of_each_year():
    maxima, _, fit = network()
    trend = xe.fit_gev(maxima, xi=0.1, covariates=["year"])
    given = maxima[[20, 3], :5]
    fields = xe.simulate(fit, 3, margins=trend, given=given)
    frechet = xe.simulate(fit, 3, given=xe.to_frechet(given, trend))
    assert_allclose(fields, xe.from_frechet(frechet, trend).transpose(*fields.dims), rtol=1e-5)
    for one in (given[0], given[0, 0]):  # The year of `at` says nothing.
        fields = xe.simulate(fit, 1, maxima[5], margins=trend, given=one)
        assert fields.dims == ("realization", "station")
        assert fields.time == given.time[0]


@pytest.mark.parametrize(
    ("process", "words"),
    [
        (xe.pareto_model(range=2, smoothness=1), "a Pareto process"),
        (xe.maxstable_model("smith", range=2), "the 'smith' model"),
        (model(inverted=True), "the inverted 'brown-resnick' model"),
    ],
)
def test_other_models_are_refused(process, words):
    with pytest.raises(ValueError, match=words):
        xe.simulate(process, 2, TARGETS, given=GIVEN)
