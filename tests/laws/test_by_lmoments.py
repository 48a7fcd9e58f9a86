"""Every law of fit_distribution, against what its L-moments and its quantiles must satisfy."""

import itertools
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts, gev_sample, no_compute
from xr_extremes.laws.law import LAWS
from xr_extremes.margins.distribution import DISTRIBUTIONS

NAMES = list(DISTRIBUTIONS)
ON_THE_VALUES = [name for name in NAMES if name != "log-pearson3"]
IN_REFERENCE = {
    "generalized-logistic": "glo",
    "generalized-normal": "gno",
    "gev": "gev",
    "generalized-pareto": "gpa",
    "pearson3": "pe3",
    "kappa": "kap",
}
# With a positive shape, each is a law of scipy's.
IN_SCIPY = {
    "generalized-logistic": lambda mu, sigma, xi: stats.fisk(1 / xi, mu - sigma / xi, sigma / xi),
    "generalized-normal": lambda mu, sigma, xi: stats.lognorm(xi, mu - sigma / xi, sigma / xi),
    "gev": lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
    "gumbel": lambda mu, sigma, _: stats.gumbel_r(mu, sigma),
    "normal": lambda mu, sigma, _: stats.norm(mu, sigma),
    "generalized-pareto": lambda mu, sigma, xi: stats.genpareto(xi, mu, sigma),
    "pearson3": lambda mu, sd, skew: stats.gamma(4 / skew**2, mu - 2 * sd / skew, sd * skew / 2),
    "kappa": lambda mu, sigma, xi, h: stats.kappa4(h, -xi, mu, sigma),
}

each_law = pytest.mark.parametrize("name", NAMES)


def sample_lmoments(values):
    """By their definition, as means over all pairs, triples and fours."""
    weights = ([1], [-1, 1], [1, -2, 1], [-1, 3, -3, 1])
    groups = (itertools.combinations(np.sort(values), len(each)) for each in weights)
    return [
        np.mean(list(each) @ np.array(w)) / len(w) for each, w in zip(groups, weights, strict=True)
    ]


def law_lmoments(fit, name):
    """As many as it was given, by the midpoint rule on the logit of the probability."""
    logit = np.linspace(-60, 60, 2400)
    under, over = special.expit([logit, -logit])
    frozen = xe.to_scipy(fit)
    values = np.where(logit < 0, frozen.ppf(under.clip(0, 0.5)), frozen.isf(over.clip(0, 0.5)))
    values = np.log10(values) if name == "log-pearson3" else values
    weights = values * under * over * (logit[1] - logit[0])
    count = len(DISTRIBUTIONS[name].parameters) - (not DISTRIBUTIONS[name].has_shape)
    return [weights @ special.eval_sh_legendre(order, under) for order in range(count)]


def parameters_of(fit, name):
    return [fit[key].item() for key in DISTRIBUTIONS[name].parameters]


def test_no_two_laws_share_a_code():
    codes = [law.code for law in (LAWS["gev"], *DISTRIBUTIONS.values())]
    assert len(set(codes)) == len(codes)


@each_law
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("xi", [-0.3, 0.2])
@despite_doubts
def test_the_fitted_law_has_the_lmoments_of_the_sample(name, tail, xi):
    sample = by_year(stats.genextreme(-xi, 40, 10).ppf(np.linspace(0.03, 0.96, 16)))
    matched = law_lmoments(xe.fit_distribution(sample, name, tail=tail), name)
    expected = sample_lmoments(np.log10(sample) if name == "log-pearson3" else sample)
    np.testing.assert_allclose(matched, expected[: len(matched)], rtol=1e-6)


@pytest.mark.parametrize("name", ["generalized-logistic", "generalized-normal", "pearson3"])
@pytest.mark.parametrize("nudge", [0, 1e-12, 1e-6, 1e-3, 1e-2, 0.1])
def test_a_sample_that_is_all_but_symmetric(name, nudge):
    values = np.linspace(-1, 1, 21) ** 3 + 5 + nudge * (np.arange(21) == 20)
    fit = xe.fit_distribution(by_year(values), name)
    np.testing.assert_allclose(law_lmoments(fit, name), sample_lmoments(values)[:3], atol=1e-8)
    levels = xe.return_level(fit, [1.001, 2, 1e6])
    np.testing.assert_allclose(xe.return_period(fit, levels), levels.period, rtol=1e-8)


@pytest.mark.parametrize("name", IN_SCIPY)
def test_against_the_same_law_in_scipy(name):
    fit = xe.fit_distribution(gev_sample(200, xi=0.15), name)
    ours = pickle.loads(pickle.dumps(xe.to_scipy(fit)))
    theirs = IN_SCIPY[name](*parameters_of(fit, name))
    values = np.array([-50, 15, 30, 80, 150])
    for method in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(
            getattr(ours, method)(values), getattr(theirs, method)(values), rtol=1e-8
        )
    np.testing.assert_allclose(ours.support(), theirs.support())
    if name != "kappa":  # Scipy's own integrals warn there.
        np.testing.assert_allclose(ours.stats(), theirs.stats(), rtol=1e-5)
    periods = np.array([1.01, 2, 100, 1e6])
    np.testing.assert_allclose(xe.return_level(fit, periods), theirs.isf(1 / periods), rtol=1e-9)


def test_a_moment_that_does_not_exist_is_no_number():
    fit = xe.fit_distribution(gev_sample(), "generalized-logistic")
    heavy = xe.to_scipy(fit.assign(xi=0.6))
    assert np.isfinite(heavy.mean())
    assert not np.isfinite(heavy.var())


def reference_parameters(row):
    return [row[key] for key in ("mu", "sigma", "xi", "h", "mean", "sd", "skew") if key in row]


@pytest.mark.parametrize("name", IN_REFERENCE)
@pytest.mark.parametrize("river", ["moose_river", "orestimba"])
@despite_doubts  # The reference takes Orestimba's dry years for floods.
def test_against_the_reference(name, river, reference):
    record = reference("distributions.json")[river]
    expected = record["results"][IN_REFERENCE[name]]
    fit = xe.fit_distribution(by_year(reference(f"{river}_peaks.csv").iloc[:, -1]), name)
    assert parameters_of(fit, name) == pytest.approx(reference_parameters(expected), rel=1e-7)
    levels = xe.return_level(fit, 1 / (1 - np.array(record["probabilities"])))
    np.testing.assert_allclose(levels, expected["quantiles"], rtol=1e-8)
    np.testing.assert_allclose(levels, expected["lmom_quantiles"], rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in IN_REFERENCE if name != "kappa"])
def test_the_grid_of_ratios_in_the_reference(name, reference):
    rows = reference("distributions.json")["grid"]["results"]
    rows = [row for row in rows if row["dist"] == IN_REFERENCE[name]]
    t3 = np.array([float(row["t3"]) for row in rows])
    assert len(rows) > 3
    matched = DISTRIBUTIONS[name].with_lmoments(1.0, 0.2, t3)
    np.testing.assert_allclose(matched, list(map(reference_parameters, rows)), 1e-8, 1e-10)
    np.testing.assert_allclose(
        DISTRIBUTIONS[name].kurtosis(t3), [row["tau4"] for row in rows], 0, 1e-9
    )


def test_the_grid_of_kappas_in_the_reference(reference):
    for row in reference("distributions.json")["kappa_grid"]["results"]:
        ratios = np.array([[row["t3"]], [row["t4"]]], float)
        (matched,) = DISTRIBUTIONS["kappa"].with_lmoments(1.0, 0.2, *ratios)
        if row["fit"]:
            np.testing.assert_allclose(matched, reference_parameters(row["fit"]), 0, 1e-8)
        else:
            assert matched[2:].tolist() == [row["t3"], -1]


@pytest.mark.parametrize(
    ("xi", "h"), [(0, 0), (1e-9, -1e-9), (0, 1), (0.3, -0.6), (-0.8, 3), (0.6, 0.2)]
)
def test_a_kappa_is_found_again_from_its_lmoments(xi, h):
    truth = xe.fit_distribution(gev_sample(), "kappa").assign(mu=1.0, sigma=2.0, xi=xi, h=h)
    l1, l2, l3, l4 = np.array(law_lmoments(truth, "kappa"))[:, None]
    (matched,) = DISTRIBUTIONS["kappa"].with_lmoments(l1, l2, l3 / l2, l4 / l2)
    np.testing.assert_allclose(matched, [1, 2, xi, h], atol=1e-6)


def test_a_kappa_over_the_logistic_is_the_logistic_and_says_so():
    sample = by_year(stats.t(2).ppf(np.linspace(0.01, 0.995, 40)))
    fit = xe.fit_distribution(sample, "kappa")
    assert (fit.status, fit.h) == (5, -1)
    logistic = xe.fit_distribution(sample, "generalized-logistic")
    np.testing.assert_allclose(xe.return_level(fit, 100), xe.return_level(logistic, 100))


def test_the_gev_is_that_of_fit_gev():
    sample = gev_sample(40, 5)
    fits = xe.fit_distribution(sample, "gev"), xe.fit_gev(sample, method="lmoments")
    xr.testing.assert_allclose(*(xe.return_level_interval(fit, [5, 100]) for fit in fits))


@pytest.mark.parametrize(
    ("name", "truth", "options"),
    [
        ("gumbel", stats.gumbel_r(), {}),
        ("normal", stats.norm(), {}),
        ("generalized-pareto", stats.genpareto(-0.15), {}),
        ("pearson3", stats.pearson3(1.2), {}),
        ("kappa", stats.kappa4(0.3, -0.1), {}),
        ("log-pearson3", stats.lognorm(0.7), {"method": "moments"}),
        ("log-pearson3", stats.lognorm(0.7), {"tail": "lower"}),
    ],
)
@despite_doubts
def test_limits_keep_their_level_and_rise_with_the_period(name, truth, options):
    fit = xe.fit_distribution(by_year(truth.rvs((35, 2000), random_state=3)), name, **options)
    band = xe.return_level_interval(fit, [2, 10, 100])
    exact = band.period.copy(data=(truth.ppf if "tail" in options else truth.isf)(1 / band.period))
    for misses in (exact < band.lower, exact > band.upper):
        assert (abs(misses.mean("site") - 0.025) < 0.016).all()
    assert ((band.lower < band.estimate) & (band.estimate < band.upper)).all()
    assert ((band.to_dataarray() * fit.sign).diff("period") > 0).all()


def test_a_law_that_ends_short_of_the_record_is_in_doubt():
    sample = by_year([*range(1, 6), *np.linspace(20, 24, 24), 31])
    with pytest.warns(UserWarning, match="beyond_bound.*another law"):
        fit = xe.fit_distribution(sample, "gev")
    assert xe.return_level(fit, 1000) < 28
    assert xe.return_level(xe.fit_distribution(sample, "normal"), 1000) > 31


@each_law
@despite_doubts
def test_levels_periods_and_frechet_margins_agree(name):
    monthly = gev_sample(60, 3)
    fit = xe.fit_distribution(monthly, name, per_year=12)
    levels = xe.return_level(fit, [1.5, 100, 1e5])
    periods = levels.period.broadcast_like(levels)
    np.testing.assert_allclose(xe.return_period(fit, levels), periods, rtol=1e-6)
    frozen = xe.to_scipy(fit)
    np.testing.assert_allclose(frozen.cdf(levels.sel(period=100)) ** 12, 0.99)
    z = xe.to_frechet(monthly, fit)
    np.testing.assert_allclose(np.exp(-1 / z), frozen.cdf(monthly))
    inside = (z > 0) & (z < np.inf)
    np.testing.assert_allclose(xe.from_frechet(z, fit).where(inside), monthly.where(inside))


@pytest.mark.parametrize("name", ON_THE_VALUES)
def test_minima_mirror_maxima_and_results_follow_units(name):
    sample = gev_sample(40, 2)
    options = {"method": "bootstrap", "n": 50}
    upper = xe.return_level_interval(xe.fit_distribution(sample, name), 50, **options)
    fit = xe.fit_distribution(273 - 1e-5 * sample, name, tail="lower")
    lower = (273 - xe.return_level_interval(fit, 50, **options)) * 1e5
    np.testing.assert_allclose(
        [lower.upper, lower.estimate, lower.lower],
        [upper.lower, upper.estimate, upper.upper],
        rtol=1e-7,
    )


@each_law
@despite_doubts
def test_the_bootstrap_is_that_of_plain_refits(name):
    fit = xe.fit_distribution(gev_sample(40), name)
    samples = by_year(xe.to_scipy(fit).rvs((40, 4000), random_state=1))
    expected = xe.return_level(xe.fit_distribution(samples, name), 50).quantile([0.05, 0.95])
    limits = xe.return_level_interval(fit, 50, level=0.9, method="bootstrap", n=4000)
    np.testing.assert_allclose([limits.lower, limits.upper], expected, rtol=0.025)


@each_law
def test_a_bad_cell_gets_a_status(name):
    sample = gev_sample(30, 7)
    sample[:, 1] = np.nan
    sample[5:, 2] = np.nan
    sample[:, 3] = 4
    sample[0, 4] = np.inf
    sample[:, 5] = 1 + np.arange(30) % 2
    sample[0, 6] = 1e300
    with pytest.warns(UserWarning, match="2 degenerate and 2 no_maximum"):
        fit = xe.fit_distribution(sample, name)
    assert fit.status.values.tolist() == [0, 1, 2, 3, 3, 4, 4]
    limits = xe.return_level_interval(fit, 50, method="bootstrap", n=20)
    assert limits.upper.notnull().values.tolist() == [True] + [False] * 6


@pytest.mark.parametrize(
    ("first", "second"), list(itertools.permutations(["fit_gev", "gev", "normal"], 2))
)
def test_joined_laws_are_never_read_as_the_first(first, second):
    def fit(name):
        sample = gev_sample(30, 2)
        return xe.fit_gev(sample) if name == "fit_gev" else xe.fit_distribution(sample, name)

    joined = xr.concat([fit(first), fit(second)], "law")
    for mixed in (joined, joined.isel(law=1)):
        with pytest.raises(ValueError, match="different distributions"):
            xe.return_level(mixed, 50)
    with no_compute():
        lazy = xe.return_level(joined.chunk(), 50)
    np.testing.assert_array_equal(lazy.isel(law=0), xe.return_level(fit(first), 50))
    assert lazy.isel(law=1).isnull().all()


@each_law
def test_the_plots_name_the_law_and_have_a_band(name):
    sample = gev_sample()
    fit = xe.fit_distribution(sample, name)
    axes = fit.extremes.plot.diagnostics(sample)
    legend = [text.get_text() for text in axes[1, 0].get_legend().get_texts()]
    assert legend == [DISTRIBUTIONS[name].title, "95% calibrated interval", "observed"]
    periods, levels = axes[1, 0].lines[0].get_data()
    np.testing.assert_allclose(levels, xe.return_level(fit, periods))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda sample, _: xe.fit_distribution(sample, "logistic"),
            "name='logistic'.*'generalized-logistic'",
        ),
        (
            lambda sample, _: xe.fit_distribution(sample, NAMES[0], method="mle"),
            "method='mle'.*'lmoments'",
        ),
        (lambda sample, _: xe.fit_distribution(sample, "gev", method="moments"), "'lmoments'"),
        (
            lambda sample, _: xe.fit_distribution(sample, "log-pearson3", zeros=False),
            "no logarithm",
        ),
        (lambda sample, _: xe.fit_distribution(sample, "pearson3", regional_skew=0), "go together"),
        (lambda _, fit: xe.return_level_interval(fit, 50, method="delta"), "method='bootstrap'"),
        (lambda _, fit: xe.compare(fit, fit), "came from fit_distribution"),
    ],
)
def test_what_is_not_offered_is_refused(call, message):
    sample = gev_sample()
    with pytest.raises((TypeError, ValueError), match=message):
        call(sample, xe.fit_distribution(sample, NAMES[0]))
