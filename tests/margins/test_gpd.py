import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.helpers import hessian, no_compute, series, slow_minimum


def rain(days=7305, sites=None, xi=0.1, seed=0):
    shape = days if sites is None else (days, sites)
    return series(stats.genpareto.rvs(xi, scale=5, size=shape, random_state=seed)).assign_attrs(
        units="mm"
    )


def plain_peaks(values, limit, run):
    mask, best, quiet = np.zeros(len(values), dtype=bool), None, 0
    for i, value in enumerate(values):
        quiet = 0 if value > limit else quiet + 1
        if np.isnan(value) or quiet >= run:
            best = None
        elif value > limit and (best is None or value > values[best]):
            mask[i if best is None else best], mask[i], best = False, True, i
    return mask


@settings(max_examples=50)
@given(
    run=st.sampled_from([None, 1, 4]),
    by_quantile=st.booleans(),
    chunk=st.sampled_from([None, 7, 90]),
    absent=st.booleans(),
    sign=st.sampled_from([1, -1]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_peaks_equal_a_plain_loop(run, by_quantile, chunk, absent, sign, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 9, (400, 3)) + rng.integers(0, 9, (100, 3)).repeat(4, axis=0) * 1.0
    values[rng.random(values.shape) < 0.03], values[rng.random(400) < 0.03] = np.nan, np.nan
    data = series(sign * values)
    data = data.dropna("time", how="all")[::-1] if absent else data
    options = (
        {"quantile": 0.8 if sign > 0 else 1 - 0.8} if by_quantile else {"threshold": 11 * sign}
    )
    held = data.chunk(time=chunk, site=2) if chunk else data
    found = held.extremes.peaks(run=run, tail="upper" if sign > 0 else "lower", **options).compute()
    limits = np.nanquantile(values, 0.8, axis=0) if by_quantile else [11] * 3
    expected = [
        plain_peaks(own, limit, run) if run else own > limit
        for own, limit in zip(values.T, limits, strict=True)
    ]
    assert_array_equal(found.reindex(time=series(values).time, fill_value=False).T, expected)


@pytest.mark.parametrize("options", [{}, {"method": "gmle"}, {"xi": 0.0}], ids=str)
def test_fits_equal_a_plain_minimisation(options):
    data = rain()
    fit = data.extremes.fit_gpd(quantile=0.98, **options)
    excess = data.values[data > np.quantile(data, 0.98)] - np.quantile(data, 0.98)

    def objective(point):
        prior = stats.beta.logpdf(point[1] + 0.5, 9, 6) if "method" in options else 0
        return -stats.genpareto.logpdf(excess, point[1], scale=point[0]).sum() - prior

    if "xi" in options:
        assert_allclose(
            [fit.sigma, fit.covariance[0, 0]],
            [excess.mean(), excess.mean() ** 2 / len(excess)],
            rtol=1e-4,
        )
    else:
        best = slow_minimum(objective, [7, 0.1]).x
        assert_allclose([fit.sigma, fit.xi], best, atol=1e-5)
        assert_allclose(fit.covariance, np.linalg.inv(hessian(objective, best)), rtol=1e-3)
    assert_allclose([fit.n, fit.rate], [len(excess), len(excess) / 20])
    assert_allclose(fit.extremes.to_scipy().sf(fit.extremes.return_level(30)), 1 / (30 * fit.rate))
    assert_allclose(
        fit.extremes.return_period(fit.extremes.return_level([0.01, 0.5])), [np.nan, 0.5]
    )


def test_quantiles_of_awkward_series():
    values = rain(9000, 5).values
    values[:, 0], values[:, 1] = np.where(values[:, 0] > 30, values[:, 0], 0), np.sort(values[:, 1])
    values[::11, 2] += 50
    values[300:, 3] = np.nan
    found = series(values).chunk().extremes.fit_gpd(quantile=0.98).threshold
    assert_allclose(found, np.nanquantile(values, 0.98, axis=0))


def test_lmoments_units_and_the_lower_tail():
    data = rain()
    excess = data.values[data > 20] - 20
    by_moments = data.extremes.fit_gpd(threshold=20, method="lmoments")
    xi = 2 - excess.mean() / stats.lmoment(excess, 2)
    assert_allclose([by_moments.xi, by_moments.sigma], [xi, (1 - xi) * excess.mean()])
    upper, other = data.extremes.fit_gpd(quantile=0.98), 3 - data * 1e-6
    lower = other.extremes.fit_gpd(quantile=0.02, tail="lower")
    for method in ("delta", "profile", "bootstrap"):
        bands = [
            fit.extremes.return_level_interval(50, method=method, data=own)
            for fit, own in ((upper, data), (lower, other))
        ]
        assert_allclose((3 - bands[1].lower) * 1e6, bands[0].upper, rtol=1e-5)
    assert lower.extremes.to_scipy().cdf(bands[1].estimate) == pytest.approx(
        1 / 50 / lower.rate.item()
    )


def test_all_three_intervals_cover():
    data, truth = rain(3652, 600), stats.genpareto.isf(1 / (365.25 * 5), 0.1, scale=5)
    fit = data.extremes.fit_gpd(threshold=15)
    for method in ("delta", "profile", "bootstrap"):
        band = fit.extremes.return_level_interval(5, method=method, data=data, n=200)
        assert 0.87 < ((band.lower < truth) & (truth < band.upper)).mean() < 0.98


@pytest.mark.parametrize("step", [0, 0.5])
def test_goodness_of_fit_keeps_its_level(step):
    data = rain(2000, 300)
    data = (data / step).round() * step if step else data
    found = data.extremes.goodness_of_fit(data.extremes.fit_gpd(threshold=15), n=99)
    assert found.in_sample.all()
    assert_allclose((found.p_value <= 0.05).mean("site"), 0.05, atol=0.035)


def test_only_observed_time_counts():
    data = rain(14610)
    kept, whole = data.time.dt.year % 4 < 2, data.extremes.fit_gpd(threshold=15)
    blanked, absent = (own.extremes.fit_gpd(threshold=15) for own in (data.where(kept), data[kept]))
    assert blanked.rate == absent.rate
    assert_allclose(blanked.rate, whole.rate, rtol=0.06)


def test_a_seasons_end_ends_a_cluster():
    data = rain(731) * 0
    data.loc[["2000-08-31", "2001-06-01"]] = 9
    summer = data.time.dt.season == "JJA"
    for held, season in [(data[summer], None), (data.where(summer), None), (data, "JJA")]:
        assert held.extremes.peaks(threshold=1, run=400, season=season).sum() == 2
    assert data.extremes.peaks(threshold=1, run="400D").sum() == 1


def test_pooled_members_keep_their_own_clusters():
    data = rain(2000, 3).rename(site="member")
    data[-1, 0] = data[0, 1] = 99
    pooled = data.chunk(time=300).extremes.fit_gpd(threshold=15, run=3, dim=["time", "member"])
    each = data.extremes.fit_gpd(threshold=15, run=3)
    assert_allclose([pooled.n, pooled.rate], [each.n.sum(), each.rate.mean()])
    assert_allclose(
        data.extremes.fit_gpd(quantile=0.97, dim=["member", "time"]).threshold, data.quantile(0.97)
    )


def test_a_common_shape_is_the_joint_maximum_and_copies_add_nothing():
    data = rain(sites=3) * [1, 2, 3]
    fit = data.extremes.fit_gpd(quantile=0.97, xi="common")
    totals = [
        data.extremes.fit_gpd(quantile=0.97, xi=fit.xi[0].item() + h).log_likelihood.sum()
        for h in (-1e-3, 0, 1e-3)
    ]
    assert totals[0] < totals[1] > totals[2]
    assert_allclose(fit.log_likelihood.sum(), totals[1])
    two, copies = (
        data[:, sites].extremes.fit_gpd(quantile=0.97, xi="common") for sites in ([0, 0], [0] * 5)
    )
    assert_allclose(copies.covariance[..., 0], two.covariance[..., 0], rtol=1e-4)


def test_joined_fits_keep_their_own_seasons():
    data = rain()
    fits = [
        data.extremes.fit_gpd(quantile=0.95, season=season, run=run)
        for season, run in (("DJF", 1), ("JJA", 3))
    ]
    joined = xr.concat(fits, "season", data_vars="all")
    assert_allclose(
        data.extremes.to_frechet(joined.isel(season=1)), data.extremes.to_frechet(fits[1])
    )
    assert data.extremes.goodness_of_fit(joined.isel(season=1), n=9).in_sample
    with pytest.raises(ValueError, match="Select one"):
        data.extremes.to_frechet(joined)


def test_bad_cells_get_a_status():
    data = rain(2000, 5)
    data[:, 0], data[:, 1], data[:, 2], data[5, 3] = np.nan, 0, 30, np.inf
    with pytest.warns(UserWarning, match="2 degenerate"):
        fit = data.extremes.fit_gpd(threshold=15)
    assert_array_equal(fit.status, [1, 2, 3, 3, 0])
    assert_array_equal(fit.extremes.return_level_interval(10).upper.notnull(), fit.status == 0)


def test_time_chunks_stream_through():
    data, sizes = series(da.random.default_rng(0).random((40000, 4), chunks=(1000, 4))), []
    with dask.callbacks.Callback(
        posttask=lambda key, result, *_: sizes.append(getattr(result, "size", 0))
    ):
        data.extremes.fit_gpd(quantile=0.99, run=2, xi=0).compute(scheduler="sync")
    assert 0 < max(sizes) <= 2048 * 4


def test_frechet_margins_are_ranks_below_and_the_gpd_above():
    data = rain()
    fit = data.extremes.fit_gpd(quantile=0.95)
    z, over = data.extremes.to_frechet(fit), (data > fit.threshold).values
    assert_allclose(z[~over], data.extremes.to_frechet()[~over])
    assert_allclose(np.exp(-1 / z[over]), 1 - over.mean() * fit.extremes.to_scipy().sf(data[over]))
    back = z.extremes.from_frechet(fit)
    assert_allclose(back[over], data[over])
    assert np.abs(back - data).mean() < 0.04 * data.mean()


def test_the_extremal_index_of_a_moving_maximum():
    z = rain(40000, xi=1)
    data = z.rolling(time=3).max()
    for run in (None, 1):
        assert data.extremes.extremal_index(quantile=0.98, run=run) == pytest.approx(
            1 / 3, abs=0.04
        )
    assert z.extremes.extremal_index(quantile=0.98) > 0.9
    assert np.isnan(z.extremes.extremal_index(threshold=1e9))


def test_a_scan_is_the_fits_at_each_threshold():
    data = rain()
    scan, fit = (
        data.extremes.threshold_scan([0.99, 0.95], run=2).sel(quantile=0.99),
        data.extremes.fit_gpd(quantile=0.99, run=2),
    )
    excess = data[data.extremes.peaks(quantile=0.99, run=2)] - fit.threshold
    assert_allclose([scan.mean_excess, scan.mean_excess_error], [excess.mean(), stats.sem(excess)])
    assert_allclose([scan.xi, scan.modified_scale], [fit.xi, fit.sigma - fit.xi * fit.threshold])


@pytest.mark.parametrize("name", ["sw_england_gpd", "fort_collins_prcp_gpd"])
def test_reference_fits(name, reference):
    expected = reference("single_site.json")[name]
    if name == "sw_england_gpd":
        data, per_year = (
            reference("sw_england_rain_daily.csv").set_index("day").rain_mm.to_xarray(),
            365,
        )
    else:
        data, per_year = (
            xe.stations(reference("fort_collins_daily.csv")).sel(station="prcp_in"),
            None,
        )
    fit = data.extremes.fit_gpd(threshold=expected["threshold"], per_year=per_year)
    assert_allclose(-fit.log_likelihood, expected["nllh"], atol=1e-6, rtol=0)
    # The reference takes the days as independent.
    assert 1 < fit.cluster_effect < 1.6
    fit = fit.assign(covariance=fit.covariance / fit.cluster_effect).drop_vars("cluster_effect")
    assert_allclose(
        fit.extremes.summary().standard_error, list(expected["se_exact"].values()), rtol=1e-3
    )
    # With an event at every step the rate has no error.
    known_rate = fit.assign(per_year=fit.rate)
    for row in expected["return_levels"]:
        delta = fit.extremes.return_level_interval(row["period"], method="delta")
        assert_allclose(
            [delta.estimate, (delta.upper - delta.estimate) / 1.959964],
            [row["level"], row["se_delta_with_rate"]],
            rtol=1e-4,
        )
        profile = xe.return_level_interval(known_rate, row["period"], method="profile", data=data)
        assert_allclose([profile.lower, profile.upper], row["profile95_rate_fixed"], rtol=1e-5)


def test_reference_extremal_indices(reference):
    england = reference("sw_england_rain_daily.csv").set_index("day").rain_mm.to_xarray()
    heat = xe.stations(reference("fort_collins_daily.csv")).sel(station="tmax_degF")
    for data, name in ((england, "sw_england"), (heat, "fort_collins_tmax")):
        for row in reference("single_site.json")[f"{name}_extremal_index"]["results"]:
            found = [
                data.extremes.extremal_index(threshold=row["threshold"], run=run)
                for run in (None, 1, 3)
            ]
            assert_allclose(found, [row["intervals"], row["runs_r1"], row["runs_r3"]])


def test_colorados_rate_needs_no_season(reference):
    prcp = reference("colorado_daily.nc").prcp
    plain, seasonal = (
        prcp.extremes.fit_gpd(quantile=0.98, season=season) for season in (None, "AMJJASO")
    )
    assert_allclose(plain.rate, seasonal.rate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"threshold": 3, "quantile": 0.9}, "exactly one"),
        ({"quantile": 98}, "quantile=98"),
        ({"quantile": 0.98, "tail": "lower"}, "low quantile"),
        ({"threshold": 3, "run": 0}, "run=0"),
        ({"threshold": 3, "run": "5h"}, "run='5h'"),
        ({"threshold": rain(100)}, "must be one value"),
        ({"threshold": 3, "covariates": {"mu": ["year"]}}, "key 'mu'"),
    ],
)
def test_bad_options(options, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        rain(100).chunk().extremes.fit_gpd(**options)


def test_a_series_without_dates_needs_per_year():
    with pytest.raises(ValueError, match="per_year="):
        xr.DataArray(rain().values, dims="time").extremes.fit_gpd(quantile=0.9)


def test_fitting_picked_events_warns_of_their_rate(daily):
    rain = daily[:, 0, 0]
    with pytest.warns(UserWarning, match="whole series|sparse_record"):
        rain.where(rain.extremes.peaks(threshold=20)).extremes.fit_gpd(threshold=20)
