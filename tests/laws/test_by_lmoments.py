"""Every law of fit_distribution, against what its L-moments and its quantiles must satisfy."""

import itertools
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts, gev_sample, no_compute
from xr_extremes.laws.law import LAWS
from xr_extremes.margins.distribution import DistributionFit

NAMES = list(DistributionFit.makers)
IN_REFERENCE = {"generalized-logistic": "glo", "generalized-normal": "gno"}
# With a positive shape, each is a law of scipy's that starts at mu - sigma/xi.
IN_SCIPY = {
    "generalized-logistic": lambda xi, **place: stats.fisk(1 / xi, **place),
    "generalized-normal": lambda xi, **place: stats.lognorm(xi, **place),
}

each_law = pytest.mark.parametrize("name", NAMES)


def sample_lmoments(values):
    """By their definition, as means over all pairs and triples."""
    pairs, triples = (np.array(list(itertools.combinations(np.sort(values), k))) for k in (2, 3))
    return np.mean(values), np.mean(pairs @ [-1, 1]) / 2, np.mean(triples @ [1, -2, 1]) / 3


def law_lmoments(frozen):
    def integral(order):
        return integrate.quad(lambda q: frozen.ppf(q) * special.eval_sh_legendre(order, q), 0, 1)[0]

    return [integral(order) for order in range(3)]


def test_no_two_laws_share_a_code():
    codes = [LAWS[name].code for name in ("gev", *NAMES)]
    assert len(set(codes)) == len(codes)


@each_law
@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("xi", [-0.6, -0.28, 0.3])
@pytest.mark.slow
def test_the_fitted_law_has_the_lmoments_of_the_sample(name, tail, xi):
    sample = gev_sample(30, xi=xi)
    fit = xe.fit_distribution(sample, name, tail=tail)
    np.testing.assert_allclose(law_lmoments(xe.to_scipy(fit)), sample_lmoments(sample), rtol=1e-6)


@each_law
@pytest.mark.parametrize("nudge", [0, 1e-12, 1e-6, 1e-3, 1e-2])
def test_a_sample_that_is_all_but_symmetric(name, nudge):
    values = np.linspace(-1, 1, 21) ** 3 + 5 + nudge * (np.arange(21) == 20)
    fit = xe.fit_distribution(by_year(values), name)
    np.testing.assert_allclose(law_lmoments(xe.to_scipy(fit)), sample_lmoments(values), atol=1e-8)


@pytest.mark.parametrize("name", [name for name in NAMES if name in IN_SCIPY])
def test_against_the_same_law_in_scipy(name):
    fit = xe.fit_distribution(gev_sample(200, xi=0.15), name)
    mu, sigma, xi = (fit[key].item() for key in ("mu", "sigma", "xi"))
    ours = pickle.loads(pickle.dumps(xe.to_scipy(fit)))
    theirs = IN_SCIPY[name](xi, loc=mu - sigma / xi, scale=sigma / xi)
    values = np.array([-1e3, 15, 30, 80, 400])
    for method in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(
            getattr(ours, method)(values), getattr(theirs, method)(values), rtol=1e-8
        )
    np.testing.assert_allclose(ours.support(), theirs.support())
    np.testing.assert_allclose(ours.stats(), theirs.stats(), rtol=1e-5)
    periods = np.array([1.01, 2, 100, 1e6])
    np.testing.assert_allclose(xe.return_level(fit, periods), theirs.isf(1 / periods), rtol=1e-9)


def test_a_moment_that_does_not_exist_is_no_number():
    fit = xe.fit_distribution(gev_sample(), "generalized-logistic")
    heavy = xe.to_scipy(fit.assign(xi=0.6))
    assert np.isfinite(heavy.mean())
    assert not np.isfinite(heavy.var())


@pytest.mark.parametrize("name", [name for name in NAMES if name in IN_REFERENCE])
@pytest.mark.parametrize("river", ["moose_river", "orestimba"])
def test_against_the_reference(name, river, reference):
    record = reference("distributions.json")[river]
    expected = record["results"][IN_REFERENCE[name]]
    fit = xe.fit_distribution(by_year(reference(f"{river}_peaks.csv").iloc[:, -1]), name)
    for key in ("mu", "sigma", "xi"):
        assert fit[key].item() == pytest.approx(expected[key], rel=1e-9)
    levels = xe.return_level(fit, 1 / (1 - np.array(record["probabilities"])))
    np.testing.assert_allclose(levels, expected["quantiles"], rtol=1e-9)
    np.testing.assert_allclose(levels, expected["lmom_quantiles"], rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in NAMES if name in IN_REFERENCE])
def test_the_grid_of_ratios_in_the_reference(name, reference):
    rows = reference("distributions.json")["grid"]["results"]
    rows = [row for row in rows if row["dist"] == IN_REFERENCE[name]]
    matched = LAWS[name].matched(1.0, 0.2, np.array([float(row["t3"]) for row in rows]))
    expected = [[row[key] for row in rows] for key in ("mu", "sigma", "xi")]
    assert len(rows) > 3
    np.testing.assert_allclose(matched, expected, rtol=1e-8, atol=1e-11)


@each_law
def test_levels_periods_and_frechet_margins_agree(name):
    monthly = gev_sample(60, 3)
    fit = xe.fit_distribution(monthly, name, per_year=12)
    levels = xe.return_level(fit, [1.5, 100, 1e9])
    np.testing.assert_allclose(xe.return_period(fit, levels), levels.period.broadcast_like(levels))
    frozen = xe.to_scipy(fit)
    np.testing.assert_allclose(frozen.cdf(levels.sel(period=100)) ** 12, 0.99)
    z = xe.to_frechet(monthly, fit)
    np.testing.assert_allclose(np.exp(-1 / z), frozen.cdf(monthly))
    np.testing.assert_allclose(xe.from_frechet(z, fit), monthly)


@each_law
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
    sample[:, 5] = np.arange(30) % 2
    sample[0, 6] = 1e9
    with pytest.warns(UserWarning, match="2 degenerate and 2 no_maximum"):
        fit = xe.fit_distribution(sample, name)
    assert fit.status.values.tolist() == [0, 1, 2, 3, 3, 4, 4]
    limits = xe.return_level_interval(fit, 50, method="bootstrap", n=20)
    assert limits.upper.notnull().values.tolist() == [True] + [False] * 6


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(["gev", *NAMES], 2)))
def test_joined_laws_are_never_read_as_the_first(first, second):
    def fit(name):
        sample = gev_sample(30, 2)
        return xe.fit_gev(sample) if name == "gev" else xe.fit_distribution(sample, name)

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
    assert legend == [LAWS[name].title, "95% calibrated interval", "observed"]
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
        (lambda _, fit: xe.return_level_interval(fit, 50, method="delta"), "method='bootstrap'"),
        (lambda sample, fit: xe.goodness_of_fit(sample, fit), "came from fit_distribution"),
        (lambda _, fit: xe.compare(fit, fit), "came from fit_distribution"),
    ],
)
def test_what_is_not_offered_is_refused(call, message):
    sample = gev_sample()
    with pytest.raises((TypeError, ValueError), match=message):
        call(sample, xe.fit_distribution(sample, NAMES[0]))
