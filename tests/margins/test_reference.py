"""Real data against R's evd, lmom and SpatialExtremes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.helpers import by_year, despite_doubts, parameters

R_NAMES = ("loc", "scale", "shape")


@pytest.mark.parametrize(("name", "variable"), [("swiss_rain", "rain"), ("ushcn_tmax", "tmax")])
@despite_doubts
def test_every_station(name, variable, reference):
    data, expected = reference(f"{name}.nc")[variable], reference(f"gev_{name}.json")
    fit, mle = data.extremes.fit_gev(), expected["mle"]["results"]
    assert_allclose(-fit.log_likelihood, mle["nllh"], atol=1e-6, rtol=0)
    assert_allclose(
        fit.extremes.summary().standard_error,
        [mle[f"se_exact_{key}"] for key in R_NAMES],
        rtol=1e-3,
    )
    by_moments = parameters(data.extremes.fit_gev(method="lmoments")).T
    assert_allclose(
        by_moments, [expected["lmoments"]["results"][key] for key in R_NAMES], atol=1e-4, rtol=0
    )


def test_port_pirie(reference):
    data = reference("portpirie.csv").set_index("year").sea_level_m.to_xarray()
    fit, expected = data.extremes.fit_gev(), reference("single_site.json")["portpirie_gev"]
    assert_allclose(fit.covariance, expected["cov_exact"], rtol=1e-3)
    for row in expected["return_levels"]:
        for method in ("delta", "profile"):
            found = fit.extremes.return_level_interval(row["period"], method=method, data=data)
            assert_allclose(found.to_dataarray(), [row["level"], *row[f"{method}95"]], atol=1e-5)


def test_fort_collins_from_daily_data(reference):
    daily = xe.stations(reference("fort_collins_daily.csv")).sel(station="prcp_in")
    expected = reference("single_site.json")["fort_collins_prcp_gev"]["results"]
    assert_allclose(
        -daily.extremes.block_maxima().extremes.fit_gev().log_likelihood,
        expected["nllh"],
        atol=1e-6,
        rtol=0,
    )


@pytest.mark.parametrize(
    ("case", "key", "options"),
    [
        ("river_flow", "mle", {}),
        ("rain_flux", "mle", {}),
        ("bounded_negative", "mle", {}),
        ("tied_minimum", "gmle", {"method": "gmle"}),
        ("dry_years", "censored_at_3", {"censor": 3}),
    ],
)
@despite_doubts
def test_hard_samples(case, key, options, reference):
    record = reference("hard_samples.json")[case]
    fit = by_year(record["values"]).extremes.fit_gev(**options)
    found = [*parameters(fit), fit.extremes.return_level(100)]
    assert_allclose(
        found,
        [record[key][name] for name in ("location", "scale", "shape", "level_100")],
        rtol=1e-5,
    )


def test_a_tied_minimum_has_no_maximum(reference):
    with pytest.warns(UserWarning, match="gmle"):
        fit = by_year(reference("hard_samples.json")["tied_minimum"]["values"]).extremes.fit_gev()
    assert fit.status == 4


def test_swiss_common_shape_and_frechet_margins(reference):
    rain = reference("swiss_rain.nc").rain
    error = np.sqrt(rain.extremes.fit_gev(xi="common").covariance[2, 2, 0])
    # From finite differences of the whole 159-parameter likelihood; the naive error is 0.014.
    assert_allclose(error, 0.059137 * (47 / 46) ** 0.5, rtol=1e-4)
    assert_allclose(
        rain.extremes.to_frechet(), reference("swiss_frechet.json")["frechet"], rtol=1e-12
    )
