import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests.helpers import field, hessian, jacobian, network, parameters


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("logged", [False, True])
def test_a_trend_surface_is_at_the_maximum_with_its_sandwich(logged, sign):
    data = network(25).assign_coords(x=lambda d: d.x / 100 + 1, alt=lambda d: d.alt / 1000)
    data[:, 0] = np.nan
    options = {"link": {"mu": "log"} if logged else None, "tail": "upper" if sign > 0 else "lower"}
    fit = (sign * data).extremes.fit_spatial_gev(
        covariates={"mu": ["x", "alt"], "sigma": "x", "xi": "alt"}, **options
    )
    stem = "log_mu" if logged else "mu"
    assert list(fit.parameter) == [
        stem,
        f"{stem}_x",
        f"{stem}_alt",
        "log_sigma",
        "log_sigma_x",
        "xi",
        "xi_alt",
    ]

    def natural(b, x=data.x.values, alt=data.alt.values):
        mu = b[0] + b[1] * x + b[2] * alt
        return np.array(
            [sign * np.exp(mu) if logged else mu, np.exp(b[3] + b[4] * x), b[5] + b[6] * alt]
        )

    def yearly(b):
        mu, sigma, xi = natural(b)
        return -np.nansum(stats.genextreme.logpdf(data, -xi, sign * mu, sigma), axis=1)

    best = fit.coefficients.values
    scores = jacobian(yearly, best, 1e-6)
    bread, meat = np.linalg.inv(hessian(lambda b: yearly(b).sum(), best)), 40 * np.cov(scores.T)
    assert_allclose(bread @ scores.sum(axis=0), 0, atol=1e-6)
    assert_allclose(np.diag(fit.covariance), np.diag(bread @ meat @ bread), rtol=2e-3)
    assert_allclose(fit.clic, 2 * yearly(best).sum() + 2 * np.trace(bread @ meat), atol=0.02)
    assert_allclose(fit.effective_parameters, 7, rtol=1e-4)
    assert_allclose(parameters(fit)[1:], natural(best).T[1:])
    assert fit.mu[0].isnull()

    point = fit.extremes.predict({"x": 1.5, "y": 0, "alt": 0.3})
    slope = jacobian(lambda b: natural(b, 1.5, 0.3), best)
    assert_allclose(parameters(point), natural(best, 1.5, 0.3))
    assert_allclose(point.covariance, slope @ fit.covariance.values @ slope.T, rtol=1e-5)
    own = fit.extremes.predict(data).extremes.return_level_interval(50)
    assert_allclose(fit.extremes.return_level_interval(50).upper[1:], own.upper[1:])


def test_swiss_trend_surfaces(reference):
    expected = reference("swiss_trend_surfaces.json")["spatial_gev"]
    fit = reference("swiss_rain.nc").rain.extremes.fit_spatial_gev(link={"sigma": "identity"})
    table = fit.extremes.summary()
    assert_allclose(fit.log_likelihood, expected["loglik"], atol=1e-6, rtol=0)
    assert_allclose(table.estimate, list(expected["estimate"].values()), rtol=1e-5)
    assert_allclose(table.standard_error, list(expected["se_observed_hessian"].values()), rtol=1e-3)
    assert_allclose(fit.clic, expected["tic_observed_hessian"], atol=0.05, rtol=0)


def test_splines_follow_a_hill_and_leave_a_plain_alone():
    def hill(sites):
        return 20 * np.exp(-((sites.x - 50) ** 2 + (sites.y - 40) ** 2) / 800)

    plain = network(120, slope=0)
    fits = [data.extremes.fit_spatial_gev(smooth=True) for data in (plain, plain + hill(plain))]
    assert fits[0].effective_parameters < 9 < 15 < fits[1].effective_parameters
    grid = xr.Dataset(coords={"x": np.arange(10, 91, 5), "y": np.arange(10, 91, 5)})
    found = fits[1].extremes.predict(grid)
    error = found.mu - 30 - hill(grid)
    assert np.sqrt((error**2).mean()) < 1
    assert (abs(error) < 2 * found.covariance[0, 0] ** 0.5).mean() > 0.8


@pytest.mark.parametrize("smooth", [False, True])
def test_longitude_conventions_agree_across_the_seam(smooth, tmp_path):
    signed = field(np.arange(40, 46.0), np.arange(-4, 5.0))
    positive = signed.assign_coords(lon=signed.lon % 360).sortby("lon")
    positive.extremes.fit_spatial_gev(smooth=smooth).to_netcdf(tmp_path / "fit.nc")
    reopened, expected = (
        xr.load_dataset(tmp_path / "fit.nc"),
        signed.extremes.fit_spatial_gev(smooth=smooth),
    )
    for at in (signed, positive.roll(lon=4, roll_coords=True)):
        assert_allclose(reopened.extremes.predict(at).mu, expected.mu, rtol=1e-6)


def test_a_masked_fit_still_predicts():
    data = network(20)
    for fit in (data.extremes.fit_spatial_gev(), data.extremes.embed(hidden=1)):
        xr.testing.assert_allclose(
            fit.where(fit.alt < 500).extremes.predict(data[:, :3]),
            fit.extremes.predict(data[:, :3]),
        )


def test_what_cannot_be_fitted_or_predicted():
    data = network(20)
    with pytest.warns(UserWarning, match="1 degenerate.*collinear"):
        fit = data.extremes.fit_spatial_gev(covariates=["x", (2 * data.x).rename("twice")])
    assert fit.mu.isnull().all()
    assert (data * np.nan).extremes.fit_spatial_gev().status == 1
    fit = data.extremes.fit_spatial_gev(covariates=["alt"])
    assert list(fit.extremes.predict({"alt": [np.nan, 500]}).status) == [1, 0]
    with pytest.raises(ValueError, match="'alt', which at must have"):
        fit.extremes.predict({"x": 1, "y": 2})
    with pytest.raises(ValueError, match="no covariates"):
        data.extremes.fit_gev().extremes.predict(data)
    with pytest.raises(ValueError, match="pools sites"):
        fit.extremes.return_level_interval(10, method="profile", data=data)
