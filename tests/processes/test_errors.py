"""Standard errors of processes whose margins are estimated."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.helpers import no_compute
from xr_extremes.kernels.maxstable import gev_margins, multivariate, rank_margins
from xr_extremes.kernels.maxstable.likelihood import Sample, pairwise
from xr_extremes.kernels.maxstable.search import Search, by_differences
from xr_extremes.kernels.maxstable.sensitivity import full_slopes, pairwise_slopes
from xr_extremes.kernels.pareto.design import Design
from xr_extremes.processes.model import checked_model

TRUTH = {"range": 60.0, "smoothness": 1.0}
POINTS = np.random.default_rng(0).uniform(0, 100, (8, 2))
AT = {"x": POINTS[:, 0], "y": POINTS[:, 1]}


def drawn(model, sites=8, **sizes):
    at = {name: values[:sites] for name, values in AT.items()}
    values = model.extremes.simulate(int(np.prod([*sizes.values()])), at, seed=1).values
    coords = {name: ("station", values) for name, values in at.items()}
    return xr.DataArray(values.reshape(*sizes.values(), sites), coords, [*sizes, "station"])


def maxima(**sizes):
    return np.log(drawn(xe.maxstable_model("brown-resnick", **TRUTH), **sizes).astype(float))


def storms(sites=8, **sizes):
    return drawn(xe.pareto_model(**TRUTH), sites, **sizes).astype(float) ** 0.1


def errors_of(fit):
    return fit.extremes.summary().standard_error


def problem(name, x, inverted=False, **fields):
    model = checked_model(name, "powexp", inverted=inverted)
    pairs = np.transpose(np.triu_indices(len(x), 1))
    search = Search(model, {}, np.array([50.0]))
    theta = search.encode(TRUTH | {"df": 3.0, "radius": 70.0, "variance": 2.0})
    return search, theta, Sample(POINTS[: len(x)], x, pairs, **fields)


def score(search, theta, sample):
    return pairwise(search.model, search.decode(theta), sample, len(theta)).scores.sum(axis=1)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *((name, "plain") for name in ("smith", "random-set", "gaussian-copula", "t-copula")),
        *(
            (name, form)
            for name in ("brown-resnick", "extremal-t")
            for form in ("plain", "censored", "inverted", "inverted and censored", "occurrence")
        ),
    ],
)
def test_slopes_of_the_score_match_differences(name, form):
    rng = np.random.default_rng(0)
    x = rng.gumbel(size=(4, 12))
    x[0, :3] = np.nan
    limits = np.array([-0.5, 0, 0.2, -np.inf]) if "censored" in form else None
    when = rng.integers(2, size=x.shape) if form == "occurrence" else None
    search, theta, sample = problem(name, x, "inverted" in form, limits=limits, when=when)
    slopes = pairwise_slopes(search, theta, sample)
    centre = score(search, theta, sample)
    step = 1e-6 * rng.normal(size=x.shape)
    change = score(search, theta, sample._replace(x=x + step)) - centre
    assert_allclose((slopes.in_values * step).sum(axis=(1, 2)), change, rtol=2e-3)
    if limits is not None:
        step = 1e-6 * np.array([1, -2, 3, 0])
        change = score(search, theta, sample._replace(limits=limits + step)) - centre
        assert_allclose(slopes.in_limits[..., 0] @ step, change, rtol=2e-3)


@pytest.mark.parametrize("name", ["brown-resnick", "gaussian-copula", "t-copula"])
def test_slopes_of_the_full_score_match_differences(name):
    rng = np.random.default_rng(0)
    x = rng.gumbel(size=(3, 12))
    x[0, :3] = np.nan
    search, theta, sample = problem(name, x)

    def full_score(values):
        def yearly(at):
            p = search.decode(at, derivatives=False)
            return multivariate.yearly_log_likelihood(search.model, p, POINTS[:3], values)

        return by_differences(yearly)(theta).scores.sum(axis=1)

    step = 1e-4 * rng.normal(size=x.shape)
    change = (full_slopes(search, theta, sample).in_values * step).sum(axis=(1, 2))
    assert_allclose(
        change, full_score(x + step) - full_score(x), rtol=0.1 if name == "brown-resnick" else 0.02
    )


@pytest.mark.parametrize("margins", [rank_margins, gev_margins], ids=["ranks", "gev"])
@pytest.mark.parametrize("censor", [None, -0.3])
def test_influence_matches_a_plain_jackknife(margins, censor):
    data = maxima(year=80)
    data[:20, 0] = np.nan
    # The last trial leaves out no year.
    trials = data.where(xr.DataArray(~np.eye(81, 80, dtype=bool), dims=("trial", "year")))
    if margins is gev_margins:
        fit = trials.extremes.fit_gev(censor=censor, dim="year")
        z = trials.extremes.to_frechet(fit)
    else:
        z = trials.clip(min=censor).extremes.to_frechet(dim="year")
    x = np.log(z.transpose("trial", "station", "year").values)
    limits = [None] * len(x)
    if censor is not None and margins is gev_margins:
        limits = np.nanmin(x, axis=2) + 1e-9
    elif censor is not None:
        limits = -np.log(-np.log((trials <= censor).sum("year") / (trials.count("year") + 1)))
        limits = limits.transpose("trial", "station").values
    cases = [problem("brown-resnick", v, limits=u) for v, u in zip(x, limits, strict=True)]
    totals = np.array([score(*case) for case in cases])
    expected = (totals[-1] - totals[:-1]).T

    search, theta, sample = cases[-1]
    own = pairwise(search.model, search.decode(theta), sample, 2).scores
    floor = np.full(8, -np.inf) if censor is None else sample.limits
    found = own + margins.influence(pairwise_slopes(*cases[-1]), sample.x, floor[:, None])
    # The most extreme year moves a GEV by more than one Newton step.
    assert (np.quantile(abs(found - expected), 0.9, axis=1) < 0.25 * expected.std(axis=1)).all()


def assert_covers(fit):
    table = fit.extremes.summary()
    miss = abs(table.estimate - xr.DataArray([*TRUTH.values()], dims="parameter"))
    assert ((miss < 1.96 * table.standard_error).mean("trial") >= 0.86).all()
    assert (table.standard_error.median("trial") < 2 * (miss**2).mean("trial") ** 0.5).all()


@pytest.mark.filterwarnings("ignore:Some fits are in doubt")
@pytest.mark.parametrize("fitted", [False, True])
def test_max_stable_errors_cover_the_truth(fitted):
    data = maxima(trial=60, year=40)
    assert_covers(data.extremes.fit_maxstable(margins=data.extremes.fit_gev() if fitted else None))


@pytest.mark.parametrize("fitted", [False, True])
def test_pareto_errors_cover_the_truth(fitted):
    data = storms(6, trial=50, time=2000)
    margins = data.extremes.fit_gpd(quantile=0.94, per_year=100) if fitted else None
    assert_covers(data.extremes.fit_pareto(method="spectral", quantile=0.97, margins=margins))


@pytest.mark.parametrize(
    ("method", "risk"), [("gradient-score", "sum"), ("poisson", "min"), ("censored", "max")]
)
def test_pareto_errors_match_a_plain_jackknife(method, risk):
    data = storms(2, time=20_000)
    options = {"method": method, "risk": risk, "quantile": 0.97, "fixed": {"smoothness": 1}}
    kept = np.array([np.delete(np.arange(20_000).reshape(20, -1), i, 0) for i in range(20)])
    trials = data.isel(time=xr.Variable(("trial", "step"), kept.reshape(20, -1)))
    ranked = trials.extremes.to_frechet(dim="step")
    ranges = ranked.extremes.fit_pareto(margins="pareto", dim="step", **options).range
    ratio = errors_of(data.extremes.fit_pareto(**options))[0] / (ranges.std() * 19**0.5)
    assert 0.8 < ratio < 1.8


def test_known_margins_add_no_error_and_clic_takes_all_as_given():
    data = maxima(year=40)
    given = data.extremes.fit_maxstable(margins=xe.gev_model(0, 1, 0))
    assert_allclose(
        given.covariance, np.exp(data).extremes.fit_maxstable(margins="frechet").covariance
    )
    ranked = data.extremes.fit_maxstable()
    known = data.extremes.to_frechet().extremes.fit_maxstable(margins="frechet")
    assert_allclose([ranked.range, ranked.clic], [known.range, known.clic])
    assert errors_of(ranked)[0] > 1.5 * errors_of(known)[0]


@pytest.mark.parametrize("fitted", [False, True])
def test_the_order_of_years_and_sites_does_not_matter(fitted):
    data = maxima(year=41)
    data[:10, 0] = np.nan
    data = data.assign_coords(station=range(8))
    margins = data.extremes.fit_gev() if fitted else None
    fits = [each.extremes.fit_maxstable(margins=margins) for each in (data, data[::-1, ::-1])]
    assert_allclose(fits[0].covariance, fits[1].covariance, rtol=1e-3)


def test_pareto_errors_are_lazy_and_do_not_depend_on_chunks():
    data = storms(trial=2, time=1500)
    data[0, :400, 0] = data[1, :, 1] = np.nan
    options = {"margins": data.extremes.fit_gpd(quantile=0.9, per_year=100), "quantile": 0.95}
    with no_compute():
        lazy = data.chunk(trial=1, time=400, station=3).extremes.fit_pareto(run=1, **options)
    covariance = data.extremes.fit_pareto(run=1, **options).covariance
    assert covariance.notnull().all()
    assert_allclose(lazy.covariance, covariance, rtol=1e-6)


@pytest.mark.parametrize(("years", "count"), [(40, 19), (15, 11), (4, 19)])
def test_halves_are_balanced_and_ranked_by_themselves(years, count):
    rng = np.random.default_rng(0)
    values = rng.integers(40, size=years * 30).astype(np.float32)
    values[::7] = np.nan
    rows = np.flatnonzero(values > 30)
    design = Design.of(np.arange(len(values)) // 30, rows)
    together = design.members.T.astype(int) @ design.members
    assert design.count == count
    assert len(np.unique(together[~np.eye(count, dtype=bool)])) == 1

    def gumbel(sample):
        ranks = stats.rankdata(sample, nan_policy="omit")
        return -np.log(-np.log(ranks / (np.isfinite(sample).sum() + 1)))

    shifts, _ = design.shifts(values, rows, 0.0)
    halves = (design.groups[rows] + design.offsets[:, None]) % count
    for half, members in enumerate(design.members):
        expected = gumbel(np.where(members[design.groups], values, np.nan)) - gumbel(values)
        expected = np.broadcast_to(expected[rows], shifts.shape)
        assert_allclose(shifts[halves == half], expected[halves == half], atol=1e-3)
