"""Each model's formulas, derivatives and simulation, against each other and against integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests import samplers
from tests.helpers import jacobian
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels import student
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable import husler_reiss, laws, multivariate
from xr_extremes.kernels.maxstable.fit import Search
from xr_extremes.kernels.maxstable.likelihood import Sample, pairwise
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.pairs import pairs_in_range
from xr_extremes.processes.kinds import model_of

SHAPED = {"range": 40, "smoothness": 1.2}
CASES = {
    "brown-resnick": SHAPED,
    "brown-resnick anisotropic": SHAPED | {"ratio": 2, "angle": 30},
    "brown-resnick inverted": SHAPED | {"inverted": True},
    "smith": {"range": 25},
    "geometric-gaussian": SHAPED | {"variance": 2, "correlation": "cauchy"},
    "extremal-t": SHAPED | {"df": 3},
    "schlather": SHAPED | {"correlation": "matern", "range": 20, "nugget": 0.1},
    "random-set": SHAPED | {"radius": 60},
    "gaussian-copula": SHAPED,
    "t-copula": SHAPED | {"df": 4},
}
POINTS = np.random.default_rng(0).uniform(0, 100, (14, 2))
SITES = {"x": POINTS[:, 0], "y": POINTS[:, 1]}
each_case = pytest.mark.parametrize("case", CASES)


def known(case):
    given = xe.maxstable_model(case.split()[0], **CASES[case])
    model = model_of(single_fit(given))
    return given, model, {name: given[name].item() for name in model.parameters}


@each_case
@pytest.mark.parametrize("variant", ["plain", "censored", "occurrence"])
def test_derivatives_match_finite_differences(case, variant):
    given, model, p = known(case)
    x = np.log(given.extremes.simulate(20, SITES).values.T)
    x[0, :5] = np.nan
    sample = Sample(POINTS, x, pairs_in_range(14, 0, 91))
    if variant == "censored" and not model.is_copula:
        sample = sample._replace(limits=np.full(14, -0.3))
    if variant == "occurrence":
        sample = sample._replace(when=np.random.default_rng(0).integers(2, size=x.shape))
    search = Search(model, {}, np.array([1.0, 100.0]))

    def totals(theta, derivatives=True):
        with np.errstate(all="ignore"):
            return pairwise(
                model, search.decode(theta, derivatives=derivatives), sample, len(theta)
            )

    theta = search.encode(p) + 0.05
    found = totals(theta)
    assert_allclose(
        found.scores.sum(axis=1),
        jacobian(lambda at: totals(at, False).value, theta),
        rtol=1e-4,
        atol=1e-3,
    )
    assert_allclose(
        found.hessian,
        jacobian(lambda at: totals(at).scores.sum(axis=1), theta),
        rtol=1e-3,
        atol=1e-2,
    )


@each_case
def test_the_pair_density_integrates_to_one_with_gumbel_margins(case):
    _, model, p = known(case)
    x = np.linspace(-3.2, 20, 1161)
    with np.errstate(all="ignore"):
        own, slope = laws.to_law_scale(model, p, x)
        log_density = laws.log_density(
            model, model.pair(p, np.array([[[20.0, 15.0]]])), own[:, None], own
        )
    density = np.exp(log_density + np.add.outer(slope + 0 * x, slope + 0 * x))
    assert_allclose(density.sum(axis=1)[:600] * 0.02, stats.gumbel_r.pdf(x[:600]), atol=2e-4)
    assert_allclose(density.sum() * 0.02**2, 1, atol=2e-4)


@each_case
@pytest.mark.slow
def test_simulations_have_frechet_margins_and_the_models_dependence(case):
    given, model, _ = known(case)
    z = given.extremes.simulate(40_000, SITES)
    assert stats.kstest(np.exp(-1 / z.values), "uniform", axis=0).pvalue.min() > 2e-4
    if model.inverted or model.is_copula:
        return
    theta = given.extremes.extremal_coefficient(SITES, reference={"x": 50, "y": 50})
    reference = z[:, theta.distance.argmin("point")].values[:, None]
    assert_allclose(1 / (1 / np.maximum(z, reference)).mean("realization"), theta, rtol=0.025)
    for count in (4, 14):
        assert_allclose(
            1 / (1 / z[:, :count].max("point")).mean(),
            given.extremes.extremal_coefficient(z[0, :count]),
            rtol=0.025,
        )
    taus = [stats.kendalltau(reference[:, 0], own).statistic for own in z.values.T]
    assert_allclose(
        given.extremes.concurrence(SITES, reference={"x": 50, "y": 50}), taus, atol=0.015
    )


@each_case
def test_a_fit_recovers_the_parameters(case):
    given, model, p = known(case)
    options = {
        key: value for key, value in CASES[case].items() if key in ("inverted", "correlation")
    }
    z = given.extremes.simulate(600, SITES)
    fit = z.extremes.fit_maxstable(
        model.name,
        margins="frechet",
        anisotropic="ratio" in p,
        nugget="nugget" in p,
        dim="realization",
        **options,
    )
    table = fit.extremes.summary()
    assert fit.status == 0
    assert (abs(table.estimate - list(p.values())) < 3.5 * table.standard_error).all()
    assert table.standard_error.sel(parameter="range") < 0.4 * p["range"]


@pytest.mark.parametrize(
    "case", ["brown-resnick", "extremal-t", "t-copula", "brown-resnick inverted"]
)
def test_the_full_likelihood_has_the_pair_law_as_its_margin(case):
    _, model, p = known(case)
    third = np.linspace(-3.2, 22, 2521)
    x = np.stack(np.broadcast_arrays(0.3, 1.1, third))
    with np.errstate(all="ignore"):
        triple = multivariate.yearly_log_likelihood(model, p, POINTS[:3], x)
        pair = pairwise(model, p, Sample(POINTS, x[:2, :1], np.array([[0, 1]])), 0).value
    assert_allclose(np.log((np.exp(triple + third)).sum() * 0.01), pair, atol=3e-3)


def test_sets_of_sites_against_an_independent_sampler():
    given, model, p = known("brown-resnick")
    z = samplers.husler_reiss(40_000, model.matrix(p, POINTS[:5]), np.random.default_rng(0))
    assert_allclose(
        given.extremes.extremal_coefficient({k: v[:5] for k, v in SITES.items()}),
        1 / np.mean(1 / z.max(axis=1)),
        rtol=0.015,
    )
    # Two draws are concurrent at all sites as often as one of them is the larger at all.
    expected = (z[::2] > z[1::2]).all(axis=1).mean() * 2
    found = given.extremes.concurrence({k: v[:5] for k, v in SITES.items()})
    assert 0 < found < expected
    nearly_two = given.extremes.concurrence({"x": [0, 1e-6, 30], "y": [0, 0, 0]})
    assert_allclose(nearly_two, given.extremes.concurrence(distance=30), atol=0.02)


@pytest.mark.parametrize(
    "case", ["brown-resnick", "smith", "extremal-t", "schlather", "random-set"]
)
def test_very_near_and_very_far_pairs_stay_finite(case):
    given, model, p = known(case)
    points = np.array([[0, 0], [1e-6, 0], [1e7, 0]])
    sample = Sample(
        points, np.array([[-1.5, 9.0], [8.0, -1.5], [0.0, 1.0]]), np.array([[0, 1], [0, 2]])
    )
    with np.errstate(all="ignore"):
        assert np.isfinite(pairwise(model, p, sample, 0).value)
    theta = given.extremes.extremal_coefficient(distance=[0, 1e-6, 1e7])
    assert ((theta >= 1) & (theta <= 2)).all()
    assert 0 <= given.extremes.concurrence(distance=1e7) < 0.3


@pytest.mark.parametrize("df", [1.1, 2.0, 5.4, 101.0])
def test_the_table_of_students_distribution(df):
    x = np.sinh(np.linspace(-6, 16, 999))
    assert_allclose(student.log_cdf(x, df), stats.t.logcdf(x, df), atol=2e-9, rtol=1e-9)


def test_the_compiled_pair_density_is_the_general_one():
    x, a = np.random.default_rng(0).gumbel(size=(400, 9)), np.geomspace(1e-3, 80, 200)[:, None]
    one, two = np.arange(200), np.arange(200, 400)
    x[two, :3] = x[one, :3] + a * [0, 0.3, -2]
    model = Model("brown-resnick", "powexp", False, ())
    with np.errstate(all="ignore"):
        general = laws.log_density(model, {"a": Jet.variable("a", a)}, x[one], x[two])
    found, near = husler_reiss.log_density(a, x, one, two), (a < 30) & (abs(general.value) < 1e4)
    np.testing.assert_allclose(found.value[:, 3:], general.value[:, 3:], rtol=1e-11, atol=1e-11)
    for ours, theirs in ((found.first, general.first), (found.second, general.second)):
        np.testing.assert_allclose(
            *(next(iter(each.values()))[near] for each in (ours, theirs)), rtol=1e-5, atol=1e-7
        )
