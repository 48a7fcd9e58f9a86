"""Climate spaces, local ranges and warping."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.spatial.distance import cdist, pdist

import xr_extremes as xe
from tests.helpers import network, no_compute
from tests.samplers import husler_reiss
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels import scaling
from xr_extremes.kernels.kriging import krige
from xr_extremes.kernels.maxstable import criteria, scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.pairs import pairs_in_range
from xr_extremes.processes.kinds import model_of


def with_correlation(like, rho, variance=3):
    """From the plain sampler, which shares nothing with the models."""
    z = husler_reiss(len(like), 2 * variance * (1 - rho), np.random.default_rng(0))
    return like.copy(data=np.log(z))


def theta_of(rho, variance):
    return 2 * stats.norm.cdf(np.sqrt(variance * (1 - rho) / 2))


def local_correlation(points, ranges, smoothness):
    """With the determinants of the definition."""
    rho = np.empty((len(points),) * 2)
    for i, j in np.ndindex(rho.shape):
        one, two = (ranges[k] ** 2 * np.eye(2) for k in (i, j))
        mean, h = (one + two) / 2, points[i] - points[j]
        factor = (np.linalg.det(one) * np.linalg.det(two)) ** 0.25 / np.linalg.det(mean) ** 0.5
        rho[i, j] = factor * np.exp(-((h @ np.linalg.solve(mean, h)) ** (smoothness / 2)))
    return np.minimum(rho, 1)


@pytest.fixture(scope="module")
def ridge():
    like = network(50, 100)
    points = np.column_stack([like.x, like.y, 60 * np.tanh((like.x - 50) / 4)])
    return with_correlation(like, np.exp(-cdist(points, points) / 150))


@pytest.fixture(scope="module")
def warp(ridge):
    return ridge.extremes.fit_warped(components=3, covariates=["alt"])


@pytest.mark.parametrize("stretch", [(1, 2), (2, 1)])
def test_a_climate_space_is_recovered(stretch):
    like = network(25, 500)
    points = np.column_stack([stretch[0] * like.x, stretch[1] * like.y, 0.1 * like.alt])
    data = with_correlation(like, np.exp(-cdist(points, points) / 150))
    fit = data.extremes.fit_maxstable(
        "geometric-gaussian", anisotropic=True, metric=["alt"], fixed={"variance": 3}
    )
    table = fit.extremes.summary().sel(parameter=["range", "smoothness", "ratio", "alt_scale"])
    assert (abs(table.estimate - [150, 1, 2, 0.1]) < 3.5 * table.standard_error).all()
    assert (table.standard_error < 0.2 * table.estimate).all()
    assert_allclose(fit.extremes.log_likelihood(data), fit.log_likelihood)


def test_local_ranges_are_recovered_and_follow_the_definition():
    like = network(25, 500)
    points, above = np.column_stack([like.x, like.y]), (like.alt - like.alt.mean()).values
    data = with_correlation(like, local_correlation(points, 100 * np.exp(-0.002 * above), 1))
    fit = data.extremes.fit_maxstable(
        "geometric-gaussian", range_covariates=["alt"], fixed={"variance": 3}
    )
    table = fit.extremes.summary().sel(parameter=["range", "smoothness", "alt_slope"])
    assert (abs(table.estimate - [100, 1, -0.002]) < 3.5 * table.standard_error).all()
    ranges = fit.range.item() * np.exp(fit.alt_slope.item() * above)
    expected = theta_of(local_correlation(points, ranges, fit.smoothness.item())[3, :9], 3)
    assert_allclose(fit.extremes.extremal_coefficient(data[:, :9], reference=data[0, 3]), expected)
    z = fit.extremes.simulate(30_000, data[:, :9]).values
    assert_allclose(1 / np.mean(1 / np.maximum(z, z[:, 3:4]), axis=0), expected, rtol=0.025)
    assert_allclose(
        fit.extremes.extremal_coefficient(distance=fit.range.item()), theta_of(np.exp(-1), 3)
    )


def test_scaling_finds_a_configuration_that_exists_despite_unknown_pairs():
    true = pdist(np.random.default_rng(0).normal(size=(30, 3)))
    known = np.arange(len(true)) % 7 > 0
    given = np.where(known, true, true.mean())
    assert_allclose(pdist(scaling.sammon(given, 3, known)[0]), true, atol=0.02)
    assert_allclose(pdist(scaling.smacof(given, 3, known)), true, atol=0.02)


def test_sammon_stress_against_mass(reference):
    expected = reference("mds_swiss.json")
    ks = np.array(expected["inputs"]["ks"])
    for case in expected["sammon"]["results"]:
        points, stress = scaling.sammon(ks, case["dim"], ks > 0)
        assert_allclose(stress, ((pdist(points) - ks) ** 2 / ks).sum() / ks.sum())
        assert stress < 1.01 * case["stress"]


def test_kriging_solves_the_usual_system_at_the_likeliest_lengths():
    rng = np.random.default_rng(0)
    knots, new = rng.random((60, 2)), rng.random((5, 2))

    def covariance(points, lengths):
        return np.exp(-cdist(points / lengths, knots / lengths))

    values = rng.multivariate_normal(np.full(60, 3), covariance(knots, [0.2, 1]))
    found = krige(knots, values[:, None])
    system = np.pad(covariance(knots, found.lengths[0]), (0, 1), constant_values=1)
    system[-1, -1] = 0
    shares = np.linalg.solve(system, np.vstack([covariance(new, found.lengths[0]).T, np.ones(5)]))
    assert_allclose(found(new)[:, 0], values @ shares[:-1])
    best = optimize.minimize(
        lambda t: (
            -stats.multivariate_normal.logpdf(
                values, np.full(60, t[0]), np.exp(t[1]) * covariance(knots, np.exp(t[2:]))
            )
        ),
        [3, 0, -1, 0],
    )
    assert_allclose(found.lengths[0], np.exp(best.x[2:]), rtol=0.01)


@pytest.mark.parametrize("limit", [None, -0.5])
def test_the_table_of_likelihoods_matches_the_exact_one(limit, ridge):
    given = xe.maxstable_model("geometric-gaussian", range=150, smoothness=1, variance=3)
    points, x = np.column_stack([ridge.x, ridge.y])[:9], ridge.values.T[:9].copy()
    x[0, :30] = np.nan
    sample = Sample(points, x, pairs_in_range(9, 0, 36), limit and np.full(9, limit))
    table = criteria.Likelihood(model_of(single_fit(given)), sample)
    exact = scores.log_likelihood(
        model_of(single_fit(given)), {"range": 150, "smoothness": 1, "variance": 3}, sample
    )
    a = np.sqrt(
        -6
        * np.expm1(
            -np.linalg.norm(points[sample.pairs[:, 0]] - points[sample.pairs[:, 1]], axis=1) / 150
        )
    )
    assert_allclose(-table(a)[0], exact, atol=0.1, rtol=0)
    assert abs(table(table.ideal)[1]).max() < 0.2


def test_swiss_rain(reference):
    rain = reference("swiss_rain.nc").rain
    climate = rain.extremes.fit_maxstable("geometric-gaussian", anisotropic=True, metric=["alt"])
    assert rain.extremes.fit_warped(components=5).misfit < min(0.002, climate.misfit / 3)
    assert rain.extremes.fit_warped(method="likelihood").log_likelihood > climate.log_likelihood


@pytest.mark.parametrize("method", ["extremal-coefficient", "likelihood"])
def test_warping_finds_a_ridge_at_held_out_sites(method, ridge):
    flat = ridge.extremes.fit_maxstable("geometric-gaussian", anisotropic=True, holdout=0.2)
    warped = ridge.extremes.fit_warped(method=method, holdout=10)
    assert_array_equal(flat.held_out, warped.held_out)
    assert warped.held_out_misfit < 0.7 * flat.held_out_misfit
    assert warped.held_out_log_likelihood > flat.held_out_log_likelihood


@pytest.mark.parametrize("method", ["fit_warped", "fit_maxstable"])
def test_held_out_sites_are_unseen_and_scored(method, ridge):
    options = {"components": 2} if method == "fit_warped" else {}
    fit = getattr(ridge.extremes, method)(holdout=8, **options)
    assert fit.held_out.sum() == 8
    alone = getattr(ridge[:, ~fit.held_out.values].extremes, method)(**options)
    assert_allclose(fit.log_likelihood, alone.log_likelihood)
    assert_allclose(
        fit.log_likelihood + fit.held_out_log_likelihood, alone.extremes.log_likelihood(ridge)
    )


@pytest.mark.parametrize("correlation", ["powexp", "matern"])
def test_direct_optimisation_gains_on_sammon(correlation, ridge):
    options = {"components": 2, "correlation": correlation, "fixed": {"smoothness": 1.5}}
    for method, score, sign in (
        ("likelihood", "log_likelihood", -1),
        ("extremal-coefficient", "misfit", 1),
    ):
        first, second = (
            ridge[:, :25].extremes.fit_warped(method=method, scaling=how, **options)[score]
            for how in ("sammon", "direct")
        )
        assert sign * second < sign * first


def test_the_map_and_everything_built_on_it(warp, ridge, tmp_path):
    points = warp.coordinates.values.T
    theta = theta_of(
        np.exp(-(cdist(points, points) ** warp.smoothness.item())), warp.variance.item()
    )
    observed = ridge.extremes.madogram().extremal_coefficient.clip(max=2)
    assert_allclose(warp.misfit, np.mean((theta[np.triu_indices(50, 1)] - observed) ** 2))
    warp.to_netcdf(tmp_path / "warp.nc")
    saved = xr.load_dataset(tmp_path / "warp.nc")
    assert_allclose(saved.extremes.predict(ridge[:, ::-2]).coordinates, points[::-2].T, atol=1e-9)
    new = network(7, seed=3)
    xr.testing.assert_identical(saved.extremes.predict(new), warp.extremes.predict(new))
    assert_allclose(
        saved.extremes.extremal_coefficient(ridge[:, :6], reference=ridge[0, 9]), theta[9, :6]
    )
    z = saved.extremes.simulate(30_000, ridge[:, :6]).values
    assert_allclose(1 / np.mean(1 / np.maximum(z, z[:, :1]), axis=0), theta[0, :6], rtol=0.025)
    risk = saved.extremes.risk(1, ridge[:, :2], margins=xe.gev_model(0, 1, 0), aggregate="max")
    assert_allclose(risk.probability, 1 - np.exp(-theta[0, 1] / np.e), atol=0.006)
    found = saved.extremes.check(ridge, n=40)
    assert ((found.observed < found.lower) | (found.observed > found.upper)).mean() < 0.2


def test_units_order_twins_and_gaps(warp, ridge):
    other = ridge.assign_coords(
        {name: (ridge[name] * 1000).assign_attrs(units="m") for name in "xy"}
    )
    extra = [
        other[:, :1].where(np.arange(100)[:, None] < 50),
        (other[:, 1:2] * np.nan).assign_coords(alt=("site", [5.0])),
    ]
    fit = xr.concat([other[:, ::-1], *extra], "site").extremes.fit_warped(
        components=3, covariates=["alt"]
    )
    assert_allclose(fit.coordinates[:, 49::-1], warp.coordinates, atol=1e-4)
    assert_allclose(fit.coordinates[:, 50], warp.coordinates[:, 0], atol=1e-4)
    assert np.isfinite(fit.coordinates).all()
    empty = (ridge * np.nan).extremes.fit_warped()
    assert empty.status == 1
    assert empty.extremes.simulate(2).isnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.extremes.fit_warped(components=7), "6 at most"),
        (lambda d: d[:, :5].extremes.fit_warped(), "8 to 1000 sites"),
        (lambda d: d.extremes.fit_warped(covariates=["height"]), "'height'"),
        (lambda d: d.extremes.fit_warped(holdout=11), "leaves no pair"),
        (lambda d: d.extremes.fit_warped().extremes.extremal_coefficient(distance=5), "reference="),
        (lambda d: d.extremes.fit_maxstable(range_covariates=["alt"]), "needs a correlation"),
        (lambda d: d.assign_coords(alt=3).extremes.fit_maxstable(metric=["alt"]), "same at all"),
        (
            lambda d: d.extremes.fit_maxstable(metric=["alt"]).extremes.simulate(
                1, {"x": [1], "y": [1]}
            ),
            "'alt'",
        ),
    ],
)
def test_bad_calls_fail_at_once(call, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        call(network(12).chunk())


def test_censoring_does_not_bias_the_warp_or_the_misfit():
    like = network(12, 2000)
    points = np.column_stack([like.x, like.y])
    data = with_correlation(like, rho := np.exp(-cdist(points, points) / 60))
    margins = data.extremes.fit_gev(censor=0.5)
    warp = data.extremes.fit_warped(margins=margins, components=3)
    assert_allclose(
        warp.extremes.extremal_coefficient(reference=data[0, 0]), theta_of(rho[0], 3), atol=0.08
    )
    assert data.extremes.fit_maxstable("geometric-gaussian", margins=margins).misfit < 0.003


def test_a_reference_keeps_its_units_and_covariates(warp, ridge):
    in_km, in_m = (
        ridge.assign_coords(
            {name: (ridge[name] * factor).assign_attrs(units=unit) for name in "xy"}
        )
        for factor, unit in ((1, "km"), (1000, "m"))
    )
    climate = in_km.extremes.fit_maxstable(metric=["alt"], fixed={"alt_scale": 0.1})
    for fit in (warp.assign_coords(in_km.coords), climate):
        expected = fit.extremes.extremal_coefficient(reference=in_km[0, 3])[5:]
        for reference in (in_m[0, 3], {name: in_m[name].item(3) for name in ("x", "y", "alt")}):
            assert_allclose(
                fit.extremes.extremal_coefficient(in_m[:, 5:], reference=reference), expected
            )


def test_only_sites_with_data_are_held_out_and_only_linked_ones_placed(ridge):
    fit = ridge.where(ridge.x < 50).extremes.fit_maxstable(holdout=4)
    assert (fit.held_out & (ridge.x < 50)).sum() == 4
    assert fit.held_out_pairs == 6 + 4 * ((ridge.x < 50).sum() - 4)
    apart = ridge.where((np.arange(100)[:, None] < 50) == (np.arange(50) < 30))
    both, larger = (each.extremes.fit_warped(components=2) for each in (apart, apart[:, :30]))
    assert_allclose(both.coordinates[:, :30], larger.coordinates, atol=1e-6)


@pytest.mark.parametrize("method", ["extremal-coefficient", "likelihood"])
def test_a_penalty_helps_where_the_climate_space_is_true(method):
    sites = network(24, years=30)
    points = np.column_stack([sites.x, sites.y, 0.05 * sites.alt])
    rho = np.exp(-cdist(points, points) / 80)
    data = with_correlation(sites, rho)
    options = {"method": method, "covariates": ["alt"], "components": 3}
    fits = [xe.fit_warped(data, penalty=share, **options) for share in (0, 0.5, 1)]
    climate = xe.fit_maxstable(data, "geometric-gaussian", anisotropic=True, metric=["alt"])
    misfits = [fit.misfit.item() for fit in fits]
    assert misfits == sorted(misfits)
    assert misfits[-1] == pytest.approx(climate.misfit.item(), rel=0.1)
    free, held = (xe.fit_warped(data, penalty=share, holdout=6, **options) for share in (0, 0.5))
    assert held.held_out_log_likelihood > free.held_out_log_likelihood


def test_the_chosen_penalty_is_the_best_at_held_out_sites(ridge):
    data = ridge.isel(site=slice(20))
    options = {"components": 2, "fixed": {"variance": 3, "smoothness": 1}}

    def score(share):
        fits = (xe.fit_warped(data, penalty=share, holdout=4, seed=k, **options) for k in range(3))
        return sum(fit.held_out_log_likelihood.item() for fit in fits)

    best = max((0, 0.25, 0.5, 0.75), key=score)
    chosen = xe.fit_warped(data, penalty="auto", **options)
    assert chosen.penalty == best
    assert_allclose(chosen.coordinates, xe.fit_warped(data, penalty=best, **options).coordinates)
    with pytest.raises(ValueError, match="at most 1"):
        xe.fit_warped(ridge, penalty=2)


def test_the_penalised_slope_is_that_of_its_loss(ridge):
    x = -np.log(-np.log(stats.rankdata(ridge.values, axis=0) / (len(ridge) + 1))).T[:6]
    pairs = np.column_stack(np.triu_indices(6, 1))
    own = criteria.Misfit(Sample(np.zeros((6, 2)), np.ascontiguousarray(x), pairs, None))
    penalised = criteria.Penalised(own, np.ones(15), 0.4)
    a = np.linspace(0.5, 2, 15)
    slow = optimize.approx_fprime(a, lambda at: penalised(at)[0], 1e-7)
    assert_allclose(penalised(a)[1], slow, rtol=1e-3, atol=1e-7)


def test_the_plot_keeps_the_distances_of_the_warp(warp):
    axes = warp.extremes.plot.warp()
    first, second = (panel.collections[1].get_offsets() for panel in (axes[1], axes[-1]))
    drawn = np.column_stack([first, second[:, 1:] * (len(axes) == 3)])
    assert_allclose(pdist(drawn), pdist(warp.coordinates.transpose("site", "component")))


def test_scores_against_dimensions(ridge):
    options = {"holdout": 5, "fixed": {"variance": 3, "smoothness": 1}}
    two, three = (xe.fit_warped(ridge, components=count, **options) for count in (2, 3))
    plain = xe.fit_maxstable(ridge, "geometric-gaussian", **options)
    curve, level = three.extremes.plot.warp_scores([two], against={"plain": plain})[1, 0].lines
    assert_array_equal(curve.get_xydata(), [[2, two.held_out_misfit], [3, three.held_out_misfit]])
    assert level.get_ydata()[0] == plain.held_out_misfit
    other = xe.fit_warped(ridge, components=3, **options | {"holdout": 4})
    with pytest.raises(ValueError, match="different pairs"):
        two.extremes.plot.warp_scores([other])
