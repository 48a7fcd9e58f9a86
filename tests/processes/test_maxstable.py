import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.helpers import network, no_compute

TRUE = xe.maxstable_model("brown-resnick", range=30, smoothness=0.8)


def simulated(sites=15, years=100, model=TRUE, seed=0):
    like = network(sites, years)
    return like.copy(data=30 + 10 * np.log(model.extremes.simulate(years, like, seed=seed).values))


SWISS = {
    "smith_isotropic": ("smith", {}),
    "smith_anisotropic": ("smith", {"anisotropic": True}),
    "schlather_powexp": ("schlather", {}),
    "schlather_whitmat": ("schlather", {"correlation": "matern"}),
    "schlather_cauchy": ("schlather", {"correlation": "cauchy"}),
    "brown_resnick": ("brown-resnick", {}),
    "extremal_t_powexp": ("extremal-t", {}),
    "geometric_gaussian_powexp": ("geometric-gaussian", {}),
    "geometric_gaussian_powexp_sigma2_5": ("geometric-gaussian", {"fixed": {"variance": 5}}),
}
R_NAMES = {"smooth": "smoothness", "DoF": "df", "sigma2": "variance", "range": "range"}


def ours(values):
    if "cov" in values:
        return {"range": values["cov"] ** 0.5}
    if "cov11" in values:
        axes, vectors = np.linalg.eigh(
            [[values["cov11"], values["cov12"]], [values["cov12"], values["cov22"]]]
        )
        return {
            "range": axes[1] ** 0.5,
            "ratio": (axes[1] / axes[0]) ** 0.5,
            "angle": np.degrees(np.arctan2(*vectors[::-1, 1])) % 180,
        }
    return {R_NAMES[key]: value for key, value in values.items()}


@pytest.mark.parametrize("case", SWISS)
def test_swiss_rain(case, reference):
    rain, expected, (name, options) = (
        reference("swiss_rain.nc").rain,
        reference("swiss_maxstable.json")["models"][case],
        SWISS[case],
    )
    parameters = ours(expected["fixed_parameters"]) | options.get("fixed", {})
    given = xe.maxstable_model(name, correlation=options.get("correlation", "powexp"), **parameters)
    assert_allclose(
        given.extremes.log_likelihood(rain), expected["loglik_at_fixed"], atol=1e-3, rtol=0
    )
    fit = rain.extremes.fit_maxstable(name, **options)
    assert_allclose(fit.log_likelihood, expected["loglik"], atol=0.01, rtol=0)
    assert fit.status == (5 if case == "geometric_gaussian_powexp" else 0)
    if fit.status == 0:
        for key, value in ours(expected["estimate"]).items():
            assert_allclose(fit[key], value, rtol=1e-3)
        assert_allclose(fit.clic, expected["tic_observed_hessian"], atol=10, rtol=0)
        # R takes the ranks as known margins.
        known = rain.extremes.to_frechet().extremes.fit_maxstable(
            name, margins="frechet", **options
        )
        errors = known.extremes.summary().standard_error
        for key, value in expected["se_observed_hessian"].items():
            if key in R_NAMES or key == "cov":
                assert_allclose(
                    errors.sel(parameter=R_NAMES.get(key, "range"))
                    * (2 * fit.range if key == "cov" else 1),
                    value,
                    rtol=0.02,
                )


def test_swiss_joint_fit(reference):
    expected = reference("swiss_trend_surfaces.json")["brown_resnick_joint"]
    fit = reference("swiss_rain.nc").rain.extremes.fit_maxstable(
        margins="joint", link={"sigma": "identity"}
    )
    assert_allclose(fit.log_likelihood, expected["loglik"], atol=0.01, rtol=0)
    table = fit.extremes.summary()
    assert_allclose(table.estimate, list(expected["estimate"].values()), rtol=1e-3)
    errors = np.array([*expected["se_observed_hessian"].values()])
    assert_allclose(table.standard_error[2:], errors[2:], rtol=0.02)
    # R's are plain sandwich errors. Ours reach Student's limits, and the range's for skew too.
    quantile = stats.t.ppf(0.975, 46)
    assert_allclose(1.96 * table.standard_error[1], quantile * errors[1], rtol=0.02)
    reach = (quantile + 1.447 * 2.5 / 47**0.5) * errors[0] / fit.range
    assert_allclose(1.96 * table.standard_error[0], fit.range * np.expm1(reach), rtol=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_joint_margins_are_recovered_and_chain_on(sign):
    data = simulated(years=200)
    data = sign * (data + 0.1 * data.x)
    fit = data.extremes.fit_maxstable(
        margins="joint", margin_covariates={"mu": ["x"]}, tail="upper" if sign > 0 else "lower"
    )
    table = fit.extremes.summary()
    assert (
        abs(table.estimate - [30, 0.8, sign * 30, sign * 0.1, np.log(10), 0])
        < 3.5 * table.standard_error
    ).all()
    at = {"x": [0, 100], "y": [0, 0]}
    levels = fit.extremes.predict(at).extremes.return_level(2)
    assert_allclose(
        fit.extremes.simulate(4000, at, margins="joint").median("realization"), levels, atol=0.8
    )


@pytest.mark.parametrize(("method", "sites"), [("least-squares", 15), ("full", 4)])
def test_other_objectives_recover_the_parameters(method, sites):
    fit = simulated(sites, 600).extremes.fit_maxstable(method=method)
    assert_allclose([fit.range, fit.smoothness], [30, 0.8], rtol=0.25)


def test_dates_of_maxima_sharpen_the_fit():
    """The largest of many fields is max-stable, and its number serves as the date."""
    like = network(10, 150)
    events = TRUE.extremes.simulate(150 * 200, like).values.reshape(150, 200, 10)
    data, when = like.copy(data=events.max(axis=1)), like.copy(data=events.argmax(axis=1))
    plain, dated = (
        data.extremes.fit_maxstable(),
        data.extremes.fit_maxstable(method="occurrence", when=when),
    )
    assert_allclose([dated.range, dated.smoothness], [30, 0.8], rtol=0.2)
    assert dated.covariance[1, 1] < plain.covariance[1, 1]
    details = xr.Dataset({"value": data, "when": when})
    assert details.extremes.fit_maxstable(method="occurrence").range == dated.range


def test_censoring_ignores_what_lies_below():
    data = simulated(years=400)
    margins = data.extremes.fit_gev(censor=30)
    fits = [
        own.extremes.fit_maxstable(**options)
        for own in (data, data.where(data > 30, 0))
        for options in ({"censor": 30}, {"margins": margins})
    ]
    assert_allclose([fit.range for fit in fits[:2]], [fit.range for fit in fits[2:]])
    assert_allclose([fit.range for fit in fits], 30, rtol=0.3)


def test_units_duplicates_gaps_and_a_choice_of_pairs():
    data = simulated()
    fit = data.extremes.fit_maxstable()
    in_metres = data.assign_coords(
        {name: (data[name] * 1000).assign_attrs(units="m") for name in "xy"}
    )
    assert_allclose(in_metres.extremes.fit_maxstable().range, fit.range)
    more = xr.concat(
        [data, data[:, :1] * np.nan, data[:, 1:2] * 0], "site"
    ).extremes.fit_maxstable()
    assert_allclose([more.range, more.pairs, more.n[-1]], [fit.range, 105, 0])
    assert xr.concat([data, data[:, :1]], "site").extremes.fit_maxstable().pairs == 119
    few = [data.extremes.fit_maxstable(max_pairs=40, seed=seed) for seed in (0, 0, 1)]
    assert few[0].pairs == 40
    assert few[0].range == few[1].range != few[2].range
    assert (
        data.extremes.fit_maxstable(max_distance=40).pairs
        == data.extremes.madogram(max_distance=40).sizes["pair"]
    )
    assert (data * np.nan).extremes.fit_maxstable().status == 1


@pytest.mark.parametrize("name", ["brown-resnick", "smith", "extremal-t"])
def test_independent_data_show_no_dependence(name):
    fit = network(15, 100).extremes.fit_maxstable(name)
    assert fit.status in (0, 5)  # Independence is a limit of each model, so it may end on a bound.
    assert 1.95 < fit.extremes.extremal_coefficient(distance=30) <= 2


def test_two_sites_tell_one_parameter():
    data = simulated(2, 500)
    with pytest.raises(ValueError, match="fixed="):
        data.extremes.fit_maxstable()
    assert_allclose(data.extremes.fit_maxstable(fixed={"smoothness": 0.8}).range, 30, rtol=0.3)


def test_clic_picks_the_true_model():
    data = simulated(years=400)
    found = xe.compare(
        **{
            name: data.extremes.fit_maxstable(name)
            for name in ("smith", "brown-resnick", "gaussian-copula")
        }
    )
    assert found.clic.idxmin() == "brown-resnick"
    with pytest.raises(ValueError, match="'pairs'"):
        xe.compare(data.extremes.fit_maxstable(), data.extremes.fit_maxstable(max_pairs=50))


def test_a_simulation_depends_on_its_seed_alone():
    grid = xr.Dataset(coords={"lon": np.arange(4) / 5, "lat": 45 + np.arange(3) / 5})
    whole = TRUE.extremes.simulate(300, grid)
    assert whole.dims == ("realization", "lat", "lon")
    for chunks in (7, 200):
        with no_compute():
            lazy = TRUE.extremes.simulate(300, grid, chunks=chunks)
        xr.testing.assert_identical(lazy.compute(), whole)
    assert_array_equal(TRUE.extremes.simulate(5, grid), whole[:5])
    assert not whole.equals(TRUE.extremes.simulate(300, grid, seed=1))
    same = TRUE.extremes.simulate(50, {"x": [0, 0, 9], "y": [0, 0, 0]})
    assert_allclose(same[:, 0], same[:, 1], rtol=1e-4)


def test_risk_has_its_closed_forms_and_constant_memory():
    at, margins = network(6)[0], xe.gev_model(30, 10, 0.1, per_year=2)
    found = TRUE.extremes.risk([50, 80], at, margins=margins, aggregate="max", n=40_000)
    expected = (
        1
        - stats.genextreme.cdf([50, 80], -0.1, 30, 10)
        ** TRUE.extremes.extremal_coefficient(at).item()
    )
    assert (abs(found.probability - expected) < 3.5 * found.standard_error).all()
    assert_allclose(found.return_period, 1 / (1 - (1 - found.probability) ** 2))
    masked = xe.gev_model(30 + 0 * at.where(at.x < 60), 10, 0.1)
    fields = TRUE.extremes.simulate(3000, at, margins=masked)
    assert_allclose(
        TRUE.extremes.risk(45, at, margins=masked, n=3000).probability,
        (fields.mean("site") > 45).mean(),
    )
    tracemalloc.start()
    TRUE.extremes.risk(45, at, margins=margins, n=200_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_500_000


def test_check_passes_the_truth_and_fails_a_wrong_model():
    data = simulated(years=200)
    data[:30, 0] = np.nan

    def outside(model):
        found = model.extremes.check(data, n=60)
        return ((found.observed < found.lower) | (found.observed > found.upper)).mean()

    assert outside(TRUE) < 0.15
    assert outside(xe.maxstable_model("smith", range=5)) > 0.5


def test_plots_draw_the_public_numbers():
    data = simulated()
    ax = data.extremes.plot.madogram(model=TRUE)
    lags, curve = next(line for line in ax.lines if line.get_label() == "brown-resnick").get_data()
    assert_allclose(curve, 2 * stats.norm.cdf(np.sqrt((lags / 30) ** 0.8 / 2)))
    found = TRUE.extremes.check(data, groups=2, n=10)
    axes = found.extremes.plot.check()
    axes[0, 0].figure.canvas.draw()
    assert_allclose(axes[1, 2].lines[0].get_ydata(), found.observed[2, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.extremes.fit_maxstable("brown"), "model='brown'"),
        (lambda d: d.extremes.fit_maxstable(correlation="matern"), "no correlation"),
        (lambda d: d.extremes.fit_maxstable(fixed={"df": 3}), "'df'.*'range', 'smoothness'"),
        (lambda d: d.extremes.fit_maxstable(fixed={"smoothness": 3}), "smoothness=3"),
        (lambda d: d.extremes.fit_maxstable(method="full"), "7 sites"),
        (lambda d: d.extremes.fit_maxstable(method="occurrence"), "when="),
        (lambda d: d.extremes.fit_maxstable(margins="joint", censor=3), "Censoring"),
        (lambda d: d.extremes.fit_maxstable(margin_covariates=["alt"]), "margins='joint'"),
        (lambda d: xe.maxstable_model("extremal-t", range=3, smoothness=1), "needs 'df'"),
        (lambda d: TRUE.extremes.simulate(3), "at="),
        (lambda d: TRUE.extremes.simulate(3, network(5001, 1)), "5000 sites at most"),
        (
            lambda d: TRUE.extremes.simulate(3, {"x": [1], "y": [1]}, margins=d.extremes.fit_gev()),
            "other sites",
        ),
        (lambda d: d.extremes.extremal_coefficient(distance=3), "fit_maxstable"),
    ],
)
def test_bad_calls_fail_at_once(call, message):
    with no_compute(), pytest.raises(ValueError, match=message):
        call(network(9).chunk())


def test_risk_weighs_cells_by_area_on_awkward_grids():
    def chance(lat, lon, broken=False):
        mu = xr.DataArray(
            np.add.outer(lat, np.abs((np.array(lon) + 180) % 360 - 180)), {"lat": lat, "lon": lon}
        )
        mean = mu.weighted(np.cos(np.radians(mu.lat))).mean().item()
        if broken:
            mu = (
                mu.rename(lat="j", lon="i")
                .assign_coords(
                    {
                        name: (
                            ("j", "i"),
                            np.where(mu == mu.max(), np.nan, mu[name].broadcast_like(mu)),
                        )
                        for name in ("lat", "lon")
                    }
                )
                .drop_vars(["j", "i"])
            )
            mean = mu.weighted(np.cos(np.radians(mu.lat)).fillna(0)).mean().item()
        return TRUE.extremes.risk(
            [mean - 0.05, mean + 0.05, np.nan], mu, margins=xe.gev_model(mu, 1e-4, 0), n=20
        ).probability

    assert_array_equal(chance([40.0, 45, 50], [0.0, 5, 10, 15, 350, 355]), [1, 0, np.nan])
    assert_array_equal(chance([15.0, 45, 75], [5.0]), [1, 0, np.nan])
    assert_array_equal(chance([40.0, 41, 42], [0.0, 1, 2, 3], broken=True), [1, 0, np.nan])


def test_slices_of_a_fit_meet_data_and_levels_by_label():
    data = xr.concat([simulated(), simulated(seed=1)], "member").assign_coords(member=["a", "b"])
    fit = data.extremes.fit_maxstable()
    for which in (["b", "a"], ["b"], "b"):
        assert_allclose(
            fit.extremes.log_likelihood(data.sel(member=which)),
            fit.log_likelihood.sel(member=which),
        )
    with pytest.raises(ValueError, match="lacks some of the labels"):
        fit.extremes.check(data.assign_coords(member=["p", "q"]))
    levels = xr.DataArray([1e3, 0], {"member": ["b", "a"]})
    found = fit.extremes.risk(levels, margins=xe.gev_model(30, 1, 0), n=20)
    assert_array_equal(found.probability.sel(member=["a", "b"]), [1, 0])


def test_margins_keep_their_places_and_their_mask():
    data = simulated().assign_coords(site=range(15))
    with pytest.raises(ValueError, match="other places"):
        TRUE.extremes.simulate(1, data, margins=data.assign_coords(x=data.x + 1).extremes.fit_gev())
    masked = data.extremes.fit_spatial_gev().where(data.x > 50)
    assert_array_equal(TRUE.extremes.simulate(1, data, margins=masked)[0].notnull(), data.x > 50)


def test_only_like_fits_are_compared_and_the_tail_is_remembered():
    data = simulated()
    fit = data.extremes.fit_maxstable
    for first, second in [
        ({"censor": 20}, {"censor": 30}),
        ({}, {"tail": "lower"}),
        ({}, {"margins": data.extremes.fit_gev()}),
    ]:
        with pytest.raises(ValueError, match="signature"):
            xe.compare(fit(**first), fit(**second))
    lower = fit(tail="lower")
    assert_allclose(lower.extremes.log_likelihood(data), lower.log_likelihood)


def test_a_fit_keeps_its_own_compass():
    data = simulated()
    data = data.assign_coords(lon=data.x / 80, lat=45 + data.y / 110).drop_vars(["x", "y"])
    fit = data.extremes.fit_maxstable(anisotropic=True)
    thetas = [
        fit.extremes.extremal_coefficient(
            {"lon": [0, 0.4, far], "lat": [45, 45, 45]}, reference={"lon": 0, "lat": 45}
        )[1]
        for far in (1, 60)
    ]
    assert_allclose(*thetas)


def test_a_site_without_a_position_is_left_out_of_the_full_likelihood():
    data = simulated(4)
    lost = data.assign_coords(x=data.x.where(data.x != data.x[0]))
    assert_allclose(
        *(each.extremes.fit_maxstable(method="full").range for each in (lost, data[:, 1:]))
    )
