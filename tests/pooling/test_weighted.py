import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import xr_extremes as xe
from tests.helpers import (
    despite_doubts,
    distances,
    hessian,
    jacobian,
    network,
    no_compute,
    parameters,
    slow_minimum,
)

KERNELS = {
    "biweight": lambda u: (1 - u**2) ** 2,
    "epanechnikov": lambda u: 1 - u**2,
    "tricube": lambda u: (1 - u**3) ** 3,
    "uniform": np.ones_like,
}


@pytest.mark.parametrize(
    "options",
    [{"kernel": name, "degree": 0} for name in KERNELS]
    + [
        {},
        {"covariates": ["alt"]},
        {"covariates": ["alt"], "degree": 0, "censor": 30},
        {"link": {"mu": "log", "sigma": "identity"}},
        {"method": "gmle", "weights": np.linspace(0.5, 1.5, 40)},
    ],
    ids=lambda options: "-".join(f"{k}={v}"[:20] for k, v in options.items()),
)
def test_fits_equal_a_plain_minimisation_with_its_sandwich(options):
    data = network(30, seed=1)
    data[:7, 5] = np.nan
    fit = data.extremes.fit_weighted_gev(neighbors=12, **options).isel(site=0)
    d = distances(data)[0]
    h = np.sort(d)[12]
    near, k = data[:, d < h], KERNELS[options.get("kernel", "biweight")](d[d < h] / h)
    names = ["x", "y"] * options.get("degree", 1) + options.get("covariates", [])
    features = np.column_stack(
        [np.ones(12), *((near[name] - data[name][0]) / data[name].std() for name in names)]
    )
    size, y, censor = features.shape[1], near.values, options.get("censor", -np.inf)

    def natural(theta, features):
        mu, sigma = features @ theta[:size], features @ theta[size:-1]
        return (
            (np.exp(mu), sigma, theta[-1]) if "link" in options else (mu, np.exp(sigma), theta[-1])
        )

    def yearly(theta):
        mu, sigma, xi = natural(theta, features)
        terms = np.where(
            y <= censor,
            stats.genextreme.logcdf(np.fmax(y, censor), -xi, mu, sigma),
            stats.genextreme.logpdf(y, -xi, mu, sigma),
        )
        return -np.where(np.isnan(y), 0, np.nan_to_num(terms, nan=-1e3, neginf=-1e3) * k).sum(
            axis=1
        ) * options.get("weights", 1)

    def objective(theta):
        return yearly(theta).sum() - (
            stats.beta.logpdf(theta[-1] + 0.5, 9, 6) if "method" in options else 0
        )

    start = np.zeros(2 * size + 1)
    start[[0, size, -1]] = (np.log(35), 12, 0.05) if "link" in options else (35, np.log(12), 0.05)
    with np.errstate(all="ignore"):
        best = optimize.minimize(objective, start, method="SLSQP", tol=1e-12).x
    curvature = hessian(objective, best)
    best -= np.linalg.solve(curvature, jacobian(objective, best))

    def at_target(theta):
        return np.array(natural(theta, np.eye(size)[0]))

    assert_allclose(parameters(fit), at_target(best), atol=1e-5)
    assert_allclose(fit.log_likelihood, -yearly(best).sum(), atol=1e-4)
    pull = jacobian(at_target, best) @ np.linalg.solve(curvature, jacobian(yearly, best).T)
    assert_allclose(fit.covariance, 40 * np.cov(pull), rtol=5e-3)


def test_degree_0_equals_the_papers_two_parameter_profile():
    data = network(30, xi=0.25)
    fit = data.extremes.fit_weighted_gev(bandwidth=40, degree=0).isel(site=0)
    d = distances(data)[0]
    y = data.values[:, d < 40].ravel()
    w = np.tile((1 - (d[d < 40] / 40) ** 2) ** 2, 40)

    def profile(point):
        theta, k = point
        found = (
            -np.log(k)
            + (k + 1) * np.average(np.log(y - theta), weights=w)
            + np.log(w @ (y - theta) ** -k)
        )
        return found if np.isfinite(found) else np.inf

    theta, k = slow_minimum(profile, [y.min() - 20, 4]).x
    beta = np.average((y - theta) ** -k, weights=w) ** (1 / k)
    assert_allclose(parameters(fit), [theta + 1 / beta, 1 / (beta * k), 1 / k], atol=1e-5)
    assert_allclose(
        fit.extremes.return_level(50), theta + (-np.log(0.98)) ** (-1 / k) / beta, rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore:Some cells")
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"xi": 0.1},
        {"xi": "common"},
        {"xi_bounds": (0, 0.15)},
        {"method": "gmle"},
        {"censor": 30},
        {"tail": "lower"},
    ],
    ids=str,
)
def test_a_site_alone_has_the_fit_of_fit_gev(degree, options):
    data = network(40) * (-1 if "tail" in options else 1)
    data[:, 0], data[5:, 1], data[:, 2], data[:, 3] = np.nan, np.nan, 44.0, 40 + np.arange(40) % 2
    if "xi" in options:  # Two values can tell two parameters.
        data[:, 3] = np.nan
    alone = data.extremes.fit_weighted_gev(
        neighbors=1, degree=degree, covariates=["alt"], **options
    )
    expected = data.extremes.fit_gev(**options)
    assert_array_equal(alone.status, expected.status)
    assert_allclose(parameters(alone), parameters(expected), atol=1e-6)
    if options.get("xi") == "common":
        assert_allclose(alone.covariance, expected.covariance, rtol=1e-3)


def test_collinear_sites_and_a_change_of_units():
    line = network(20).assign_coords(y=lambda d: 2 * d.x, alt=lambda d: 0 * d.alt + 7)
    fit = line.extremes.fit_weighted_gev(neighbors=9, covariates=["alt"])
    flat = line.assign_coords(x=line.x * 5**0.5, y=0 * line.y).extremes.fit_weighted_gev(
        neighbors=9
    )
    assert (fit.status == 0).all()
    assert_allclose(parameters(fit), parameters(flat), atol=1e-6)
    for scale, shift in [(1e-8, 0), (1e8, 0), (1, 1e5)]:
        changed = (line * scale + shift).extremes.fit_weighted_gev(neighbors=9, covariates=["alt"])
        assert_allclose(changed.xi, fit.xi, atol=1e-7)


def test_a_site_of_tiny_weight_does_not_stall_the_search():
    data = network(25, 100, xi=-0.35, slope=8)
    rim = np.sort(distances(data)[0])[5:]
    fits = [data.extremes.fit_weighted_gev(data[:, 0], bandwidth=h * 1.0001) for h in rim]
    assert all(fit.status == 0 for fit in fits)


@despite_doubts
def test_a_dead_gauge_adds_nothing():
    data = network(20)
    dead = data.where(np.arange(20) > 0, 0)
    with pytest.warns(UserWarning, match="1 degenerate"):
        found = dead.extremes.fit_weighted_gev(bandwidth=70)
    assert_allclose(found.mu, [np.nan, *data[:, 1:].extremes.fit_weighted_gev(bandwidth=70).mu])
    assert_allclose(
        dead.extremes.fit_spatial_gev().mu, [np.nan, *data[:, 1:].extremes.fit_spatial_gev().mu]
    )


def test_a_target_that_its_neighbours_cannot_reach_is_flagged():
    data = network(6).assign_coords(
        x=("site", [0, 1, 2, 3, -90, 90]), y=("site", [0, 0.1, 0, 0.1, -90, 90])
    )
    with pytest.warns(UserWarning, match="unknown_departure in 1 of 2"):
        fit = data.extremes.fit_weighted_gev({"x": 1.5, "y": [0.05, 5]}, bandwidth=20)
    assert_array_equal(fit.extrapolated, [False, True])


def test_covariates_of_targets_are_taken_in_the_datas_terms():
    data = network(30, span=10, spherical=True).assign_coords(
        lon=lambda d: d.lon - 5, alt=lambda d: d.alt.assign_attrs(units="m")
    )
    west, east = (
        data.extremes.fit_weighted_gev({"lon": lon, "lat": 0}, covariates=["lon"], degree=0)
        for lon in (-2, 358)
    )
    assert_allclose(west.mu, east.mu)
    with pytest.raises(ValueError, match="'alt' is in km"):
        data.extremes.fit_weighted_gev(
            data.assign_coords(alt=data.alt.assign_attrs(units="km")), covariates=["alt"]
        )
    plane = network(30)
    in_metres = plane.assign_coords(
        x=plane.x.assign_attrs(units="m"), y=plane.y.assign_attrs(units="m")
    )
    assert_allclose(
        plane.extremes.fit_weighted_gev(in_metres).mu, plane.extremes.fit_weighted_gev().mu
    )


def test_leaving_out_is_fitting_without_the_site():
    data = network(20)
    left_out = data.extremes.fit_weighted_gev(neighbors=9, leave_out=True).isel(site=0)
    without = data[:, 1:].extremes.fit_weighted_gev(data[:, 0], neighbors=9)
    assert_allclose(parameters(left_out), parameters(without))


@despite_doubts
@pytest.mark.slow
def test_intervals_cover_on_dependent_maxima():
    sites = network(40)
    root = np.linalg.cholesky(np.exp(-distances(sites) / 60))
    p = stats.norm.cdf(np.random.default_rng(0).normal(size=(1500, 50, 40)) @ root.T)
    values = stats.genextreme.ppf(p, -0.1, 30 + 0.1 * sites.x.values, 10)
    data = xr.DataArray(values, sites[0].drop_vars("year").coords, ("trial", "year", "site"))
    fit = data.extremes.fit_weighted_gev({"x": 50, "y": 50})
    covered = abs(fit.mu - 35) < 1.96 * fit.covariance[0, 0] ** 0.5
    assert 0.92 < covered.mean() < 0.97


def test_cross_validation_scores_the_left_out_fits():
    data = network(30)
    data[:4, 2] = np.nan
    scores = data.extremes.cross_validate(neighbors=[8, 20], bandwidth=[1.0, 50.0], degree=0)
    assert scores.pinball.dims == ("neighbors", "bandwidth", "site")
    law = data.extremes.fit_weighted_gev(
        neighbors=8, bandwidth=50, degree=0, leave_out=True
    ).extremes.to_scipy()
    own, levels = (
        scores.sel(neighbors=8, bandwidth=50),
        np.array([0.5, 0.8, 0.9, 0.95, 0.98])[:, None, None],
    )
    miss = data.values - law.ppf(levels)
    assert_allclose(
        own.pinball, np.nanmean(np.maximum(levels * miss, (levels - 1) * miss), axis=(0, 1))
    )
    assert_allclose(own.log_score, -np.nanmean(law.logpdf(data), axis=0))
    mirrored = (-data).extremes.cross_validate(neighbors=8, bandwidth=50, degree=0, tail="lower")
    assert_allclose(mirrored.pinball, own.pinball)
    assert list(data.extremes.cross_validate(degree=0).neighbors) == [5, 10, 15, 25]


@pytest.mark.parametrize(
    ("name", "variable", "most"), [("swiss_rain", "rain", 3.445), ("ushcn_tmax", "tmax", 0.826)]
)
def test_real_stations_are_predicted_well(name, variable, most, reference):
    scores = reference(f"{name}.nc")[variable].extremes.cross_validate(
        neighbors=25, covariates=["alt"]
    )
    assert scores.pinball.mean(skipna=False) <= most


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "gaussian"}, "kernel='gaussian'"),
        ({"degree": 2}, "degree=2"),
        ({"method": "lmoments"}, "method='lmoments'"),
        ({"bandwidth": -1}, "bandwidth=-1"),
        ({"neighbors": 0}, "neighbors=0"),
        ({"neighbors": 2.5}, "neighbors=2.5"),
        ({"covariates": ["height"]}, "'height'.*'alt'"),
        ({"covariates": {"loc": ["alt"]}}, "key 'loc'"),
        ({"covariates": {"xi": ["alt"]}, "xi": 0}, "shape with covariates"),
        ({"covariates": ["alt"], "at": {"x": 1, "y": 1}}, "'alt', which at= must have"),
        ({"link": {"mu": "logit"}}, "'logit'"),
        ({"metric": ["alt"]}, "km for each unit"),
        ({"metric": xe.gev_model(0, 1, 0)}, "no embedding"),
        ({"mask": xr.DataArray(np.ones(30), dims="site")}, "boolean"),
        ({"at": {"x": 1, "y": 1}, "leave_out": True}, "takes no at="),
        ({"at": [1, 2]}, "xarray object or a dict"),
    ],
)
def test_bad_options_fail_before_any_compute(options, message):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        network(30).chunk().extremes.fit_weighted_gev(**options)
