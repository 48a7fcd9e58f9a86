"""Each shortcut that exists for speed, against the plain way."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests import samplers
from tests.helpers import by_year, despite_doubts, gev_sample
from xr_extremes.kernels import pickands
from xr_extremes.kernels.gev import goodness, likelihood, problem, rough
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable import extremal_t, laws
from xr_extremes.kernels.maxstable.models import Model

RNG = np.random.default_rng


@pytest.mark.parametrize("xi", [-0.4, -1e-4, 0.0, 0.3])
def test_single_precision_sums_are_near_the_exact_ones(xi):
    values = stats.genextreme.rvs(-xi, size=(1, 64), random_state=0)
    weights = np.where(np.arange(64) % 7, 1.0, -0.5)[None]
    theta = np.array([[0.0, 0.0, xi]])
    _, gradient, hessian = likelihood.derivatives(values, weights, np.arange(1), theta)
    found = rough.rough_sums(np.float32(values[0]), np.float32(weights[0]), 0, 1, xi, 1)
    expected = [*gradient[0], *hessian[0][np.triu_indices(3)]]
    assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "gmle"}, {"xi": 0.1}, {"censor": 27}])
@despite_doubts
@pytest.mark.filterwarnings("ignore:Some cells have no fit")
def test_the_rough_search_saves_evaluations_and_changes_no_fit(options, monkeypatch):
    sample = gev_sample(30, 400)
    evaluated = []
    exact = likelihood.derivatives

    def counted(values, weights, rows, *rest):
        evaluated.append(len(rows))
        return exact(values, weights, rows, *rest)

    monkeypatch.setattr(likelihood, "derivatives", counted)
    quick = sample.extremes.fit_gev(**options)
    with_rough = sum(evaluated)
    monkeypatch.setattr(problem, "improved_start", lambda values, weights, start, *_: start)
    plain = sample.extremes.fit_gev(**options)
    assert with_rough < (0.8 if "censor" in options else 0.35) * (sum(evaluated) - with_rough)
    names = ["mu", "sigma", "xi", "log_likelihood", "status"]
    xr.testing.assert_allclose(quick[names], plain[names], rtol=1e-8, atol=1e-8)
    assert (
        abs(quick.covariance - plain.covariance) / abs(plain.covariance).max(axis=(0, 1))
    ).max() < 1e-3


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize(
    ("reduce", "tail"), [(xe.block_maxima, "upper"), (xe.block_minima, "lower")]
)
def test_totals_that_are_never_stored_equal_those_that_are(daily, reduce, tail, how):
    gappy = daily.where(RNG(0).random(daily.shape) > 0.01).drop_isel(time=[400, 401, 900])
    options = {"duration": ["2D", "7D"], "how": how, "season": "MJJAS", "min_coverage": 0.5}
    assert_array_equal(
        reduce(gappy, **options), xe.block_details(gappy, **options, tail=tail).value
    )


@pytest.mark.parametrize("length", [50, 365, 4000])
def test_a_chain_of_chunks_finds_the_largest_of_a_rising_gappy_record(length):
    time = xr.date_range("1991", periods=8000)
    values = RNG(0).exponential(size=(8000, 4)) * np.linspace(1, 3, 8000)[:, None]
    values[:3000, 1] = np.nan
    values[:, 2] = values[:, 2].round()
    values[:, 3] = values[::-1, 3]
    series = xr.DataArray(values, {"time": time}, ("time", "site"))
    options = {"quantile": 0.97, "run": 2, "resolution": 0}
    lazy = series.chunk(time=length).extremes.fit_gpd(**options).compute()
    assert_allclose(lazy.threshold, np.nanquantile(values, 0.97, axis=0))
    xr.testing.assert_equal(lazy, series.chunk().extremes.fit_gpd(**options).compute())


@pytest.mark.parametrize("years", [12, 180, 181])
def test_whole_ranks_give_the_plain_madogram(years):
    values = RNG(0).gumbel(size=(years, 30)).round(1)
    values[:, 1] = -values[:, 0]
    data = by_year(values).assign_coords(x=("site", np.arange(30.0)), y=("site", np.zeros(30)))
    p = stats.rankdata(values, axis=0) / (years + 1)
    one, two = np.triu_indices(30, 1)
    listed = data.extremes.madogram().madogram
    assert_allclose(listed, np.abs(p[:, one] - p[:, two]).mean(axis=0) / 2, rtol=1e-13)
    from_first = data.extremes.madogram(reference={"x": 0, "y": 0}).madogram
    assert_array_equal(listed[:29], from_first[1:])


@pytest.mark.parametrize("df", [0.3, 1.0, 7.0])
def test_the_compiled_extremal_t_law_equals_the_general_one(df):
    x = RNG(0).gumbel(size=(6, 40)) * 1.5
    one, two = np.arange(5), np.arange(1, 6)
    gap = Jet.variable("gap", np.array([[1e-4], [0.05], [0.6], [1.0], [1.7]]))
    v = {"gap": gap, "df": Jet.variable("df", df)}
    found = extremal_t.log_density(v["gap"], v["df"], x, one, two)
    expected = laws.log_density(Model("extremal-t", "powexp", False, ()), v, x[one], x[two])
    assert_allclose(found.value, expected.value, rtol=1e-9, atol=1e-9)
    for terms, others in ((found.first, expected.first), (found.second, expected.second)):
        for key, term in terms.items():
            assert_allclose(term, others[key], rtol=1e-3, atol=1e-4 * np.abs(others[key]).max())


@pytest.mark.parametrize(("sites", "degree", "alpha"), [(2, 7, 0.5), (4, 6, 1), (5, 6, 0.05)])
def test_both_solvers_give_one_projection(sites, degree, alpha, monkeypatch):
    ranks = stats.rankdata(samplers.logistic(50, sites, alpha, RNG(0)), axis=0) / 51
    projection = pickands.Projection(sites, degree)
    raw = pickands.raw_estimate(ranks, projection.grid, "madogram")
    curves = []
    for most in (0, 10**6):
        monkeypatch.setattr(pickands, "_MOST_FOR_CLARABEL", most)
        curves.append(projection.basis @ projection.solve(raw))
    assert_allclose(*curves, atol=1e-4, equal_nan=False)


@pytest.mark.parametrize(
    ("sample", "fit"),
    [
        (gev_sample(53, 8), xe.fit_gev),
        (gev_sample(53, 8, sigma=2.5).round(), xe.fit_gev),
        (gev_sample(53, 8), lambda data: xe.fit_gev(data, censor=27)),
        (gev_sample(21, 8), lambda data: xe.fit_gev(data, method="gmle")),
        (
            by_year(RNG(0).exponential(10, (3000, 8))),
            lambda data: xe.fit_gpd(data, quantile=0.98, per_year=100),
        ),
    ],
    ids=["exact", "rounded", "censored", "prior", "gpd"],
)
@despite_doubts
def test_shared_simulations_give_a_cells_own_p_values(sample, fit, monkeypatch):
    fitted = fit(sample)
    shared = xe.goodness_of_fit(sample, fitted, n=4000).p_value
    monkeypatch.setattr(goodness, "shared_cases", lambda fitted, records, rows: ([], rows))
    own = xe.goodness_of_fit(sample, fitted, n=4000).p_value
    assert (shared != own).mean() > 0.5
    assert_allclose(shared, own, atol=0.06)
    assert abs((shared - own).mean()) < 0.015
