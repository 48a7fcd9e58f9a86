import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.helpers import (
    by_year,
    distances,
    gev_sample,
    hessian,
    jacobian,
    network,
    no_compute,
    series,
)


def warming(n=70, sites=None, xi=-0.1, seed=0):
    data = gev_sample(n, sites, 30, 2, xi, seed)
    data = data.assign_coords(
        gmst=("year", np.linspace(0, 1.1, n) ** 2), soi=("year", np.sin(np.arange(n)))
    )
    return (data + 3 * data.gmst).assign_attrs(units="degC")


def assert_at_maximum(fit, objective):
    best = fit.coefficients.values
    covariance = np.linalg.inv(hessian(objective, best))
    assert_allclose(covariance @ jacobian(objective, best, 1e-6), 0, atol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=2e-3, atol=1e-6)
    assert_allclose(fit.log_likelihood, -objective(best))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("link", [None, {"mu": "log", "sigma": "identity"}], ids=["usual", "other"])
def test_covariates_in_every_parameter(link, sign):
    data, weights = warming(150), np.linspace(0.5, 1.5, 150)
    data[3:9] = np.nan
    terms = {"mu": ["gmst", "soi"], "sigma": ["gmst"], "xi": ["soi"]}
    fit = (sign * data).extremes.fit_gev(
        covariates=terms,
        link=link,
        weights=weights,
        censor=sign * 29,
        tail="upper" if sign > 0 else "lower",
    )
    g, s, y = data.gmst.values, data.soi.values, data.values

    def natural(b):
        mu, sigma = b[0] + b[1] * g + b[2] * s, b[3] + b[4] * g
        return (
            (np.exp(mu), sigma, b[5] + b[6] * s)
            if link
            else (sign * mu, np.exp(sigma), b[5] + b[6] * s)
        )

    def objective(b):
        mu, sigma, xi = natural(b)
        law = stats.genextreme(-xi, mu, sigma)
        return -np.nansum(weights * np.where(y <= 29, law.logcdf(29), law.logpdf(y)))

    assert_at_maximum(fit, objective)
    assert_allclose([sign * fit.mu, fit.sigma, fit.xi], natural(fit.coefficients.values))


def test_a_trend_in_the_scale_of_a_gpd():
    time = np.linspace(0, 1, 7305)
    data = series(stats.genpareto.rvs(0.1, scale=5 + 2 * time, random_state=0)).assign_coords(
        t=("time", time)
    )
    fit, over = data.extremes.fit_gpd(threshold=12, covariates=["t"]), data.values > 12
    assert list(fit.parameter) == ["log_sigma", "log_sigma_t", "xi"]
    assert_at_maximum(
        fit,
        lambda b: (
            -stats.genpareto.logpdf(data[over], b[2], 12, np.exp(b[0] + b[1] * time[over])).sum()
        ),
    )
    band = fit.extremes.predict({"t": [0, 1]}).extremes.return_level_interval(20)
    assert_allclose(band.upper, fit.extremes.return_level_interval(20).upper[[0, -1]])
    assert xe.compare(data.extremes.fit_gpd(threshold=12), fit).p_value[1] < 0.05


def test_calendar_years_converge_as_well_as_centred_ones():
    data = warming(sites=500).chunk()
    raw, centred = (
        data.extremes.fit_gev(covariates=each).compute()
        for each in ("year", ((data.year - 1985) / 1e6).rename("t"))
    )
    assert (raw.status == 0).mean() > 0.99
    assert_allclose(raw.mu, centred.mu, rtol=1e-7)
    assert_allclose(
        raw.extremes.return_level_interval(50).upper,
        centred.extremes.return_level_interval(50).upper,
        rtol=1e-6,
    )


def test_each_cell_may_have_its_own_covariate():
    data = warming(sites=4)
    own = by_year(np.random.default_rng(0).normal(size=(70, 4))).rename("soil")
    own[:, 2], own[5, 3] = 1, np.nan
    fit = data.chunk(site=1).extremes.fit_gev(covariates=[own]).compute()
    assert_array_equal(fit.status, [0, 0, 3, 3])
    assert_allclose(
        fit.coefficients[:, 1], data[:, 1].extremes.fit_gev(covariates=[own[:, 1]]).coefficients
    )
    assert_allclose(fit.extremes.predict(own[7]).mu[:2], fit.mu[7, :2])
    with pytest.raises(ValueError, match="'soil' is NaN at 1"):
        data.extremes.fit_gev(covariates=[own])


def test_fremantle(reference):
    table, expected = (
        reference("fremantle.csv").set_index("year").to_xarray(),
        reference("single_site.json")["fremantle_gev"],
    )
    given = {"t": (table.year - 1896).rename("t"), "soi": table.soi}
    fits = [table.sea_level_m.extremes.fit_gev()]
    for case in (expected["trend"], expected["trend_soi"]):
        fits.append(
            table.sea_level_m.extremes.fit_gev(
                covariates={"mu": [given[name] for name in case["covariates"]]},
                link={"sigma": "identity"},
            )
        )
        assert_allclose(-fits[-1].log_likelihood, case["nllh"], atol=1e-6, rtol=0)
        assert_allclose(
            fits[-1].extremes.summary().standard_error, list(case["se_exact"].values()), rtol=1e-3
        )
    assert_allclose(xe.compare(*fits).deviance, [np.nan, 12.69, 7.97], atol=0.01)


YEARS = np.arange(1965, 2010)
VALUES = np.random.default_rng(0).normal(size=45)


def dated(labels, values=VALUES):
    return xr.DataArray(values, {"time": labels}, name="c")


@pytest.mark.parametrize("season", [None, "JJA"])
@pytest.mark.parametrize(
    "covariate",
    [
        xr.DataArray(VALUES, {"year": YEARS}, name="c")[::-1],
        dated(YEARS + 0.5),
        dated(pd.to_datetime([f"{year}-07-01" for year in YEARS])),
        dated(pd.date_range("1965", periods=45, freq="YE")),
        dated(pd.date_range("1965", periods=45, freq="YS")),
        dated(xr.date_range("1965", periods=45, freq="YS", calendar="noleap")),
    ],
)
def test_a_yearly_covariate_is_matched_by_block(covariate, season, daily):
    maxima = daily[:, 0, 0].extremes.block_maxima(season=season)
    assert_array_equal(maxima.extremes.fit_gev(covariates=[covariate], xi=0).c, VALUES[6:36])


def test_a_monthly_covariate_serves_days(daily):
    monthly = series(periods=400, start="1970", freq="MS").rename("c")
    fit = daily[:, 0, 0].extremes.fit_gpd(
        quantile=0.98, covariates=[monthly.assign_coords(time=monthly.time + pd.Timedelta("14D"))]
    )
    assert_array_equal(fit.c, monthly.sel(time=daily.time, method="ffill"))


@pytest.mark.parametrize(
    ("blocks", "covariate", "message"),
    [
        ({}, xr.DataArray(VALUES, {"year": YEARS + 10}, name="c"), "no value for 4"),
        ({}, series(periods=600, start="1965", freq="MS"), "several values"),
        ({}, xr.DataArray(VALUES, dims="time", name="c"), "no labels"),
        ({}, xr.DataArray(VALUES, {"year": YEARS}), "needs a name"),
        ({}, xr.DataArray(VALUES, {"year": YEARS}, name="alt"), "another 'alt'"),
        ({}, dated(pd.date_range("1964-12", periods=45, freq="YS-DEC")), "over New Year"),
        ({}, "alt", "does not change"),
        ({}, "gmst", "'gmst'.*'alt'"),
    ],
)
def test_a_covariate_that_cannot_be_matched_is_refused(blocks, covariate, message, daily):
    with no_compute(), pytest.raises(ValueError, match=message):
        daily.chunk().extremes.block_maxima(**blocks).extremes.fit_gev(covariates=[covariate])


@pytest.mark.parametrize("with_dates", [False, True])
def test_replicates_carry_their_covariates(with_dates):
    data = warming()
    later = data.gmst.reset_coords(drop=True).rename("later")
    if with_dates:
        data = data.rename(year="time").assign_coords(
            time=pd.date_range("1950", periods=70, freq="YS")
        )
    drawn = data.extremes.bootstrap(60)
    slopes = [
        drawn.extremes.fit_gev(covariates={"mu": each}, xi=-0.1).coefficients[1]
        for each in ("gmst", later, "year")
    ]
    assert_allclose(slopes[0], slopes[1])
    whole = data.extremes.fit_gev(covariates={"mu": "gmst"}, xi=-0.1).coefficients[1]
    assert_allclose(slopes[0].mean(), whole, atol=0.3)
    assert_allclose(
        slopes[2].mean(),
        data.extremes.fit_gev(covariates={"mu": "year"}, xi=-0.1).coefficients[1],
        rtol=0.2,
    )


def test_replicates_never_lose_their_trend_in_silence():
    data = (
        warming()
        .rename(year="time")
        .assign_coords(time=pd.date_range("1950", periods=70, freq="YS"))
    )
    drawn, later = data.extremes.bootstrap(5), data.gmst.reset_coords(drop=True).rename("later")
    slopes = [
        own.extremes.fit_gev(covariates=name, xi=0).coefficients
        for own, name in ((drawn, "gmst"), (drawn.assign_coords(later=later.variable), "later"))
    ]
    assert_allclose(*slopes)
    with pytest.raises(ValueError, match="then bootstrap"):
        drawn.sel(time=slice("1981", None)).extremes.fit_gev(covariates=later)
    with pytest.raises(ValueError, match="then bootstrap"):
        drawn.extremes.to_frechet(data.extremes.fit_gev(covariates="gmst"))


def test_joined_fits_with_different_formulas_are_refused():
    fits = [warming().extremes.fit_gev(covariates=each) for each in ({"mu": "gmst"}, "gmst")]
    with pytest.raises(ValueError, match="different covariates"):
        xr.concat(fits, "k", join="outer", data_vars="all").isel(k=1).extremes.predict({"gmst": 1})
    with pytest.raises(ValueError, match="'alt'.*at="):
        fits[0].extremes.predict({"gmst": 1, "alt": 4000})


def test_attribution_follows_its_definitions():
    fit = warming().extremes.fit_gev(covariates={"mu": "gmst"})
    found = fit.extremes.attribute([36, 38], factual={"gmst": 1.2}, counterfactual={"gmst": 0})
    now, then = (fit.extremes.predict({"gmst": each}).extremes.to_scipy() for each in (1.2, 0))
    assert_allclose(found.probability_ratio, now.sf([36, 38]) / then.sf([36, 38]))
    assert_allclose(found.intensity_change, 1.2 * fit.coefficients.sel(parameter="mu_gmst").item())
    assert found.intensity_change.units == "degC"
    assert not found.beyond_bound.any()


def test_a_ratio_past_a_bounded_tail_is_infinite_and_says_so():
    fit = warming().extremes.fit_gev(covariates={"mu": "gmst"}, xi=-0.3)
    end = fit.extremes.predict({"gmst": 0}).extremes.to_scipy().support()[1]
    with pytest.warns(UserWarning, match="past the end of a bounded tail in 2 of 3"):
        found = fit.extremes.attribute(
            [end - 1, end + 1, end + 99], factual={"gmst": 1.2}, counterfactual={"gmst": 0}
        )
    assert_array_equal(found.probability_ratio[1:], [np.inf, np.nan])
    assert_array_equal(found.beyond_bound, [False, True, True])


def test_likelihood_ratio_tests_keep_their_level_and_need_nesting():
    data = warming(200, 1500).chunk()
    fits = {
        name: data.extremes.fit_gev(covariates={"mu": terms})
        for name, terms in {
            "true": ["gmst"],
            "more": ["gmst", "soi"],
            "other": ["soi", "year"],
        }.items()
    }
    found = xe.compare(**fits)
    assert (found.p_value.sel(model="more") < 0.05).mean() == pytest.approx(0.05, abs=0.017)
    assert found.p_value.sel(model=["true", "other"]).isnull().all()
    assert_allclose(found.bic - found.aic, found.parameters * (np.log(200) - 2))
    gumbel = xe.compare(data.extremes.fit_gev(xi=0), data.extremes.fit_gev()).isel(site=0)
    assert_array_equal(gumbel.parameters, [2, 3])
    assert_allclose(gumbel.p_value[1], stats.chi2.sf(gumbel.aic[0] - gumbel.aic[1] + 2, 1))


def test_what_compare_refuses_and_what_gets_a_clic():
    data = network(12)
    plain = data.extremes.fit_gev()
    for other, message in [
        (data[1:].extremes.fit_gev(), "differ in 'n'"),
        (data.extremes.fit_gev(method="gmle"), "method='mle'"),
        (data.extremes.fit_gev(xi="common"), "Pooled"),
    ]:
        with pytest.raises(ValueError, match=message):
            xe.compare(plain, other)
    found = xe.compare(
        *(data.extremes.fit_spatial_gev(covariates=terms) for terms in ([], ["x", "alt"]))
    )
    assert found.clic[1] < found.clic[0]
    assert "p_value" not in found


def test_a_weighted_trend_is_at_its_maximum():
    data = network(20).assign_coords(t=("year", np.linspace(-1, 1, 40)))
    data = data + 4 * data.t
    fit = data.extremes.fit_weighted_gev(
        bandwidth=50, covariates={"mu": ["t", "alt"]}, degree=0
    ).isel(site=0)
    weight, height = (
        np.maximum(1 - (distances(data)[0] / 50) ** 2, 0) ** 2,
        (data.alt - data.alt[0]).values / 1000,
    )
    near = weight > 0

    def yearly(b):
        mu = b[0] + b[1] * data.t.values[:, None] + b[4] * height
        return -(weight * stats.genextreme.logpdf(data, -b[3], mu, np.exp(b[2])))[:, near].sum(
            axis=1
        )

    best = np.append(fit.coefficients, 0)
    for _ in range(6):
        bread = np.linalg.inv(hessian(lambda b: yearly(b).sum(), best))
        best -= bread @ jacobian(yearly, best).sum(axis=0)
    assert_allclose(fit.coefficients, best[:4], atol=1e-5)
    assert_allclose(
        fit.covariance, 40 * np.cov(bread @ jacobian(yearly, best).T)[:4, :4], rtol=5e-3
    )
    assert_allclose(fit.extremes.predict({"t": 1}).mu, fit.mu[-1])


def test_only_delta_intervals_allow_for_covariates():
    fit = warming().extremes.fit_gev(covariates="gmst")
    for each in (fit, fit.extremes.predict({"gmst": 1})):
        with pytest.raises(ValueError, match="has covariates.*bootstrap"):
            each.extremes.return_level_interval(50, method="bootstrap")
