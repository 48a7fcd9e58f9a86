import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.helpers import (
    by_year,
    despite_doubts,
    gev_sample,
    hessian,
    jacobian,
    minus_log_likelihood,
    no_compute,
    parameters,
    series,
    slow_minimum,
)

METHODS = ["mle", "gmle", "lmoments"]


@pytest.mark.parametrize(
    ("options", "penalty"),
    [
        ({}, lambda xi: 0),
        ({"censor": 27}, lambda xi: 0),
        ({"weights": np.linspace(0.2, 3, 50)}, lambda xi: 0),
        ({"weights": np.linspace(3, 0.2, 50), "censor": 25}, lambda xi: 0),
        ({"method": "gmle"}, lambda xi: -stats.beta.logpdf(xi + 0.5, 9, 6)),
        ({"method": "gmle", "prior": (3, 12)}, lambda xi: -stats.beta.logpdf(xi + 0.5, 3, 12)),
    ],
)
def test_fits_equal_a_plain_minimisation(options, penalty):
    sample = gev_sample()
    fit = sample.extremes.fit_gev(**options)
    terms = {key: options[key] for key in ("weights", "censor") if key in options}

    def objective(theta):
        return minus_log_likelihood(theta, sample, **terms) + penalty(theta[2])

    best = slow_minimum(objective, [30, 10, 0.05]).x
    assert_allclose(parameters(fit), best, atol=1e-5)
    assert_allclose(
        fit.log_likelihood, -minus_log_likelihood(parameters(fit), sample, **terms), atol=1e-4
    )
    assert_allclose(fit.covariance, np.linalg.inv(hessian(objective, best, 3e-4)), rtol=2e-3)


def test_a_fixed_shape():
    sample = gev_sample()
    fit = sample.extremes.fit_gev(xi=0)
    assert_allclose(parameters(fit), [*stats.gumbel_r.fit(sample), 0], rtol=1e-8)
    assert fit.status == 0
    assert not fit.covariance.sel(cov_i="xi").any()
    by_moments = sample.extremes.fit_gev(xi=0, method="lmoments")
    sigma = stats.lmoment(sample, 2) / np.log(2)
    assert_allclose(parameters(by_moments), [sample.mean() - np.euler_gamma * sigma, sigma, 0])


def test_lmoment_fits_have_the_samples_lmoments():
    sample = gev_sample(xi=0.2)
    model = sample.extremes.fit_gev(method="lmoments").extremes.to_scipy()
    legendre = [lambda p: 1, lambda p: 2 * p - 1, lambda p: 6 * p * p - 6 * p + 1]
    moments = [
        model.expect(lambda y, weight=weight: y * weight(model.cdf(y))) for weight in legendre
    ]
    assert_allclose(moments, stats.lmoment(sample, [1, 2, 3], standardize=False), rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@despite_doubts
def test_bounds_hold_and_are_flagged(method):
    sample = gev_sample(sites=60)
    free, bounded = (
        sample.extremes.fit_gev(method=method, xi_bounds=b) for b in (None, (0.05, 0.15))
    )
    assert_allclose(bounded.xi, free.xi.clip(0.05, 0.15), atol=1e-8)
    assert_array_equal(bounded.status, np.where((free.xi < 0.05) | (free.xi > 0.15), 5, 0))
    top = (free.xi > 0.15).values
    assert_allclose(bounded.mu[top], sample.extremes.fit_gev(method=method, xi=0.15).mu[top])


@pytest.mark.parametrize("options", [{"method": method} for method in METHODS] + [{"xi": "common"}])
@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e5), (1, -1e5)])
@despite_doubts
def test_results_follow_a_change_of_units(options, scale, shift):
    sample = gev_sample(sites=200, xi=np.linspace(-0.3, 0.4, 200))
    plain, changed = (data.extremes.fit_gev(**options) for data in (sample, sample * scale + shift))
    assert_allclose(changed.xi, plain.xi, atol=1e-9)
    assert_allclose((changed.mu - shift) / scale, plain.mu, rtol=1e-8)
    assert_allclose(changed.covariance[1, 1] / scale**2, plain.covariance[1, 1], rtol=1e-4)


def test_simulated_samples_all_reach_a_maximum():
    xi = np.random.default_rng(0).uniform(-0.4, 0.5, 100_000)
    sample = gev_sample(sites=len(xi), xi=xi)
    fit = sample.chunk().extremes.fit_gev().compute()
    ok = (fit.status == 0).values
    assert ok.mean() > 0.995
    at_truth = stats.genextreme.logpdf(sample, -xi, 30, 10).sum(axis=0)
    assert (fit.log_likelihood.values >= at_truth)[ok].all()


@pytest.mark.parametrize("xi", [-0.8, 1.0, 2.0])
@despite_doubts
def test_far_shapes_are_recovered(xi):
    fit = gev_sample(500, 50, xi=xi).extremes.fit_gev()
    assert fit.xi.mean() == pytest.approx(xi, abs=0.04)


@pytest.mark.parametrize("method", METHODS)
def test_bad_cells_get_a_status_and_harm_no_other(method):
    good = gev_sample(sites=10)
    data = good.copy()
    data[:, :2] = np.nan
    data[2:, 2] = np.nan
    data[:, 3] = 7.0
    data[5, 4], data[5, 5] = np.inf, -np.inf
    data[:, 6] = np.arange(50) % 2
    with pytest.warns(UserWarning, match="3 degenerate and 1 no_maximum of 10.*censor=") as caught:
        fit = data.extremes.fit_gev(method=method)
    assert len(caught) == 1
    assert_array_equal(fit.status, [1, 1, 2, 3, 3, 3, 4, 0, 0, 0])
    assert_array_equal(fit.n[:3], [0, 0, 2])
    assert (
        fit[["mu", "sigma", "xi", "covariance", "log_likelihood"]]
        .isel(site=slice(7))
        .count()
        .to_dataarray()
        .sum()
        == 0
    )
    alone = good[:, 7:].extremes.fit_gev(method=method)
    xr.testing.assert_identical(fit.isel(site=slice(7, None)), alone)
    xr.testing.assert_identical(data.chunk(site=2).extremes.fit_gev(method=method).compute(), fit)
    assert fit.status.flag_meanings.split()[4] == "no_maximum"


def test_gaps_are_dropped_and_weights_count_observations():
    sample, counts = gev_sample(), np.arange(50) % 3
    repeated = by_year(np.repeat(sample.values, counts)).extremes.fit_gev()
    weighted = sample.extremes.fit_gev(weights=by_year(counts))
    for name in ("mu", "xi", "covariance", "log_likelihood"):
        assert_allclose(weighted[name], repeated[name], rtol=1e-4)
    assert_allclose(sample.extremes.fit_gev(weights=counts * 1e-9).xi, repeated.xi, atol=1e-7)
    xr.testing.assert_allclose(
        sample.where(counts).extremes.fit_gev(), sample[counts > 0].extremes.fit_gev()
    )


def test_censoring_by_a_map_and_at_single_precision():
    sample = gev_sample(sites=2).assign_coords(site=["a", "b"])
    fit = sample.extremes.fit_gev(censor=xr.DataArray([28.0, 24.0], {"site": ["b", "a"]}))
    assert_allclose(fit.xi.sel(site="b"), sample.sel(site="b").extremes.fit_gev(censor=28).xi)
    clipped = sample.clip(min=25.1)
    single, double = (
        data.extremes.fit_gev(censor=25.1) for data in (clipped.astype("float32"), clipped)
    )
    assert_allclose(single.xi, double.xi, atol=1e-5)


def test_the_lower_tail_mirrors_the_upper():
    sample = gev_sample()
    upper, lower = (
        sample.extremes.fit_gev(censor=22),
        (-sample).extremes.fit_gev(tail="lower", censor=-22),
    )
    flip = np.array([-1, 1, 1])
    assert_allclose(parameters(lower), parameters(upper) * flip)
    assert_allclose(lower.covariance, upper.covariance * np.outer(flip, flip))


def test_minima_need_their_tail_named(daily):
    minima = (-daily).extremes.block_minima()
    for held in (minima, -minima):
        with pytest.raises(ValueError, match="tail='lower'"):
            held.extremes.fit_gev()
    assert_allclose(
        minima.extremes.fit_gev(tail="lower").mu, -(-minima).extremes.fit_gev(tail="upper").mu
    )


def test_pooled_dimensions():
    sample = gev_sample(20, 6).rename(site="member")
    pooled = sample.extremes.fit_gev(dim=["year", "member"])
    assert_allclose(
        parameters(pooled), parameters(by_year(sample.values.ravel()).extremes.fit_gev())
    )
    assert (pooled.n, pooled.per_year) == (120, 1)


def test_common_shape_equals_a_joint_fit_with_its_sandwich():
    sample = gev_sample(40, 3, mu=[20, 30, 50], sigma=[5, 10, 8], seed=3)
    sample[:, 1] = 0.5 * sample[:, 1] + sample[:, 0]
    sample[3:6, 2] = np.nan
    fit = sample.extremes.fit_gev(xi="common")

    def yearly(theta):
        return -np.nansum(stats.genextreme.logpdf(sample, -theta[6], theta[:3], theta[3:6]), axis=1)

    best = np.concatenate([fit.mu, fit.sigma, fit.xi[:1]])
    scores = jacobian(yearly, best)
    assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    bread = np.linalg.inv(hessian(lambda theta: yearly(theta).sum(), best, 3e-4))
    sandwich = bread @ scores.T @ scores @ bread * 40 / 39
    for site in range(3):
        own = np.ix_(*[[site, 3 + site, 6]] * 2)
        assert_allclose(fit.covariance[..., site], sandwich[own], rtol=2e-3)
    assert_allclose(fit.log_likelihood.sum(), -yearly(best).sum())


@pytest.mark.parametrize(
    "options", [{"method": m} for m in METHODS] + [{"censor": 25}, {"xi_bounds": (0.3, 1)}]
)
def test_copies_of_one_site_have_its_shape(options):
    sample = gev_sample()
    alone = sample.extremes.fit_gev(**options)
    two = sample.expand_dims(site=2).extremes.fit_gev(xi="common", **options)
    many = sample.expand_dims(site=5).extremes.fit_gev(xi="common", **options)
    with pytest.raises(ValueError, match="only one"):
        sample.expand_dims(site=1).extremes.fit_gev(xi="common", **options)
    assert (many.status == alone.status).all()
    if options.get("method") != "gmle":  # Copies add no information, but they outvote a prior.
        assert_allclose(many.xi, alone.xi.item(), atol=1e-7)
        assert_allclose(many.covariance[..., 0], two.covariance[..., 0], rtol=1e-4)


def test_common_shape_leaves_bad_sites_out():
    data = gev_sample(sites=8, xi=0.2)
    data[:, 0], data[:47, 1] = np.nan, 1.0
    with pytest.warns(UserWarning, match="1 no_maximum"):
        fit = data.extremes.fit_gev(xi="common")
    assert_array_equal(fit.status[:3], [1, 4, 0])
    assert_allclose(fit.xi[2:], data[:, 2:].extremes.fit_gev(xi="common").xi, atol=1e-7)


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        ({}, 1),
        ({"season": "DJF"}, 1),
        ({"freq": "MS"}, 12),
        ({"freq": "MS", "season": "DJF"}, 3),
        ({"freq": "QS-DEC"}, 4),
        ({"freq": "2YS"}, 0.5),
        ({"freq": "5MS"}, 2.4),
        ({"freq": "W"}, 365.25 / 7),
        ({"freq": "W", "season": "DJF"}, 84.25 / 7),
        ({"freq": "30D"}, 365.25 / 30),
        ({"freq": "300D"}, 365.25 / 300),
    ],
)
def test_blocks_a_year_come_from_the_dates(blocks, expected):
    maxima = series(periods=14610).extremes.block_maxima(**blocks)
    for held in (maxima, maxima.drop_attrs(), maxima.sel(time=maxima.time.dt.year != 2010)):
        if (
            held.size == maxima.size
            or "freq" not in blocks
            or blocks["freq"] not in ("5MS", "300D")
        ):
            assert held.extremes.fit_gev(xi=0).per_year.item() == pytest.approx(expected, rel=0.005)
    assert maxima.extremes.fit_gev(xi=0, per_year=7).per_year == 7


def test_a_choice_of_years_and_dated_peaks_are_annual(maxima):
    with pytest.warns(UserWarning, match="merged since, pass per_year=0.5"):
        assert maxima[::2].extremes.fit_gev(xi=0).per_year == 1
    days = pd.to_timedelta(np.random.default_rng(0).integers(365, size=30), "D")
    peaks = maxima.drop_attrs().assign_coords(time=maxima.time + days.values)
    assert peaks.extremes.fit_gev().per_year == 1


def test_site_coordinates_as_data_variables_are_kept(maxima):
    stations = (
        maxima.stack(station=["lat", "lon"]).reset_index("station").to_dataset().reset_coords()
    )
    levels = stations.extremes.fit_gev(xi="common").extremes.return_level(10)
    assert list(levels.data_vars) == ["pr"]
    assert {"lon", "lat", "alt"} <= set(levels.coords)


@pytest.mark.parametrize(
    "labels", [lambda t: t.to_period(), lambda t: t.date, lambda t: t.strftime("%Y-%m-%d")]
)
def test_other_kinds_of_dates_are_read(labels):
    daily = series(periods=4000)
    monthly = daily.extremes.block_maxima("MS").drop_attrs()
    assert (
        monthly.assign_coords(time=labels(monthly.indexes["time"].to_period("M").to_timestamp()))
        .extremes.fit_gev()
        .per_year
        == 12
    )
    with pytest.raises(ValueError, match="block_maxima first"):
        daily.assign_coords(time=labels(daily.indexes["time"])).extremes.fit_gev()


def test_undated_short_blocks_need_per_year():
    monthly = gev_sample(20, 12).rename(site="month")
    decimal = gev_sample(240).assign_coords(year=2000 + np.arange(240) / 12)
    for data, dim in [
        (monthly, ["year", "month"]),
        (decimal, None),
        (gev_sample().rename(year="day"), None),
    ]:
        with pytest.raises(ValueError, match="per_year="):
            data.extremes.fit_gev(dim=dim)


def test_sites_pooled_through_dim_get_a_sandwich():
    one = gev_sample(2000)
    pooled = one.expand_dims(station=9).extremes.fit_gev(dim=["year", "station"])
    assert_allclose(
        np.diag(pooled.covariance), np.diag(one.extremes.fit_gev().covariance), rtol=0.15
    )
    with pytest.raises(ValueError, match="pools sites"):
        pooled.extremes.return_level_interval(100, method="bootstrap")


def test_lmoments_that_one_value_sets_give_no_fit():
    data = gev_sample(sites=2)
    data[:, 0], data[0, 1] = [0] * 48 + [0.1, 30], -9999
    with pytest.warns(UserWarning, match="2 no_maximum"):
        assert data.extremes.fit_gev(method="lmoments").mu.isnull().all()


def test_progress_is_shown(capsys):
    gev_sample().extremes.fit_gev(progress=True)
    assert "fit_gev: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "MLE"}, "method='MLE'.*'mle'"),
        ({"xi": "shared"}, "xi='shared'"),
        ({"xi": -1.5}, "xi=-1.5"),
        ({"xi": 0.7, "method": "gmle"}, "xi=0.7"),
        ({"xi": 0, "xi_bounds": (0, 1)}, "xi_bounds"),
        ({"xi_bounds": (0.5, 0)}, "xi_bounds"),
        ({"xi_bounds": 0.5}, "pair"),
        ({"prior": (6, 9)}, "gmle"),
        ({"method": "lmoments", "censor": 3}, "censor= needs a likelihood"),
        ({"censor": np.nan}, "censor=nan"),
        ({"weights": -np.ones(30)}, "weights must be"),
        ({"weights": np.ones(7)}, "7 values along 'time'"),
        ({"tail": "left"}, "tail='left'"),
        ({"per_year": 0}, "per_year=0"),
        ({"min_size": 2}, "min_size=2"),
        ({"dim": "lat"}, "per_year="),
    ],
)
def test_bad_options_fail_before_any_compute(options, message, maxima):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        maxima.chunk().extremes.fit_gev(**options)


def test_bad_samples_are_refused(daily, maxima):
    for bad, message in [
        (daily, "take block_maxima first"),
        (xr.concat([maxima, maxima], "time"), "duplicate"),
        (xr.concat([gev_sample()] * 2, "year"), "duplicate"),
        (xr.DataArray(np.ones((20, 3)), dims=("a", "b")), "'a', 'b'.*dim="),
        (maxima.astype(str), "numeric"),
        (maxima.extremes.fit_gev(), "is a fit"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            bad.extremes.fit_gev()
