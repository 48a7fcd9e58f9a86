"""Eta, against closed forms, Hill's estimator, a plain likelihood and samples of known laws."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import xr_extremes as xe
from tests.samplers import logistic

PAIR = {"x": ("site", [0.0, 50.0]), "y": ("site", [0.0, 0.0])}
SHAPE = {"range": 50 / np.log(2), "smoothness": 1}  # A correlation of 1/2 for that pair.


def eta(values, quantile, **options):
    data = xr.DataArray(values, PAIR, ("step", "site"))
    result = xe.tail_dependence(data, quantile=quantile, dim="step", **options)
    return result.tail_dependence.item()


def gaussian(n, rho, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def hill(values, quantile):
    lesser = -np.log(stats.rankdata(-values, axis=0).max(axis=1))
    top = np.sort(lesser)[::-1][: round((1 - quantile) * len(values)) + 1]
    return np.mean(top[:-1] - top[-1])


def grouped_likelihood(values, quantile):
    """For two sites with the same set of values, so that one threshold serves both."""
    levels = np.unique(values)[:0:-1]
    joint = np.array([(values.min(axis=1) >= level).sum() for level in levels])
    single = np.array([(values[:, 0] >= level).sum() for level in levels])
    kept = joint <= (1 - quantile) * len(values)
    edges = np.log(single[kept][-1] / single[kept])
    counts = np.diff(joint[kept], prepend=0)

    def misfit(mean):
        return -counts @ np.log(np.diff(stats.expon.sf(edges, scale=mean), prepend=0))

    return optimize.minimize_scalar(misfit, bounds=(0.1, 3), options={"xatol": 1e-8}).x


@pytest.mark.parametrize("rho", [-0.3, 0, 0.5, 0.9])
def test_without_ties_it_is_near_hills_estimator(rho):
    values = gaussian(20_000, rho)
    assert eta(values, 0.95) == pytest.approx(hill(values, 0.95), abs=0.005)


@pytest.mark.parametrize("step", [0.01, 0.3, 0.7])
def test_with_ties_it_maximises_the_grouped_likelihood(step):
    values = gaussian(3000, 0.6)
    levels = np.sort(np.round(values[:, 0] / step))
    tied = levels[values.argsort(axis=0).argsort(axis=0)]
    assert eta(tied, 0.9) == pytest.approx(grouped_likelihood(tied, 0.9), abs=1e-6)


@pytest.mark.parametrize("alpha", [0.3, 0.7, 1])
@pytest.mark.parametrize("form", ["exact", "rounded", "gappy", "dry"])
def test_an_inverted_logistic_law_has_one_over_theta(alpha, form):
    rng = np.random.default_rng(1)
    values = 1 / logistic(100_000, 2, alpha, rng)  # Exponential, with the tails swapped.
    values = {
        "exact": values,
        "rounded": np.round(values / 0.5 + [0, 0.3]),
        "gappy": np.where(rng.random(values.shape) < 0.2, np.nan, values),
        "dry": np.maximum(values - [1, 2], 0),
    }[form]
    assert eta(values, 0.96) == pytest.approx(2**-alpha, abs=0.035)


def test_gaps_order_units_and_tails():
    values = gaussian(2000, 0.5).round(1)
    expected = eta(values, 0.9)
    alone = np.full((300, 2), np.nan)
    alone[:200, 0] = 9
    alone[250:, 1] = 1
    assert eta(np.vstack([alone, values]), 0.9) == pytest.approx(expected)
    assert eta(np.exp(values[::-1, ::-1]), 0.9) == pytest.approx(expected)
    assert eta(-values, 0.1, tail="lower") == pytest.approx(expected)


def test_pairs_that_tell_nothing_are_nan():
    values = gaussian(200, 0.5)
    assert np.isfinite(eta(values, 0.8))
    for other in (np.nan, 3.0, np.where(np.arange(200) < 30, values[:, 1], np.nan)):
        spoilt = values.copy()
        spoilt[:, 1] = other
        assert np.isnan(eta(spoilt, 0.8))


def test_bins_maps_and_seasons_agree_with_the_list():
    rain = xe.tutorial.rainfall("stations", years=12, stations=5)
    listed = xe.tail_dependence(rain.where(rain.time.dt.season == "JJA"), quantile=0.97)
    options = {"quantile": 0.97, "season": "JJA"}
    binned = xe.tail_dependence(rain, bins=1, **options)
    assert_allclose(binned.tail_dependence, listed.tail_dependence.mean())
    mapped = xe.tail_dependence(rain, reference=rain.station.values[0], **options)
    assert_allclose(mapped.tail_dependence[1:], listed.tail_dependence[:4])
    assert mapped.tail_share == 0.03


def test_limits_of_models():
    def limit(name, **parameters):
        return xe.tail_dependence(xe.maxstable_model(name, **parameters), distance=[0, 50])

    theta = 2 * stats.norm.cdf(np.sqrt(np.log(2) / 2))
    assert_allclose(limit("brown-resnick", inverted=True, **SHAPE), [1, 1 / theta])
    assert_allclose(limit("schlather", inverted=True, **SHAPE), [1, 1 / 1.5])
    assert_allclose(limit("gaussian-copula", **SHAPE), [1, 0.75])
    assert_allclose(limit("t-copula", df=4, **SHAPE), 1)
    assert_allclose(limit("smith", range=1), 1)
    assert_allclose(limit("random-set", radius=26, **SHAPE), 1)
    assert_allclose(limit("random-set", radius=24, **SHAPE), [1, 0.5])


@pytest.mark.parametrize("quantile", [0.55, 0.98, 0.9999])
def test_a_model_at_a_quantile_against_quadrature(quantile):
    def both_pass(level):
        def given(first):
            return stats.norm.pdf(first) * stats.norm.sf(level, first / 2, 0.75**0.5)

        return integrate.fixed_quad(given, level, 12, n=60)[0]

    start = optimize.brentq(lambda level: both_pass(level) - (1 - quantile), -5, 6)
    area, _ = integrate.quad(
        lambda z: both_pass(z) * stats.norm.pdf(z) / stats.norm.sf(z), start, 9
    )
    model = xe.maxstable_model("gaussian-copula", **SHAPE)
    result = xe.tail_dependence(model, distance=50, quantile=quantile)
    assert result == pytest.approx(area / (1 - quantile), abs=2e-4)
    mirrored = xe.tail_dependence(model, distance=50, quantile=1 - quantile, tail="lower")
    assert_allclose(mirrored, result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("brown-resnick", {}),
        ("brown-resnick", {"inverted": True}),
        ("random-set", {"radius": 60}),
        ("t-copula", {"df": 2}),
    ],
)
def test_a_model_at_a_quantile_is_what_its_fields_give(name, options):
    model = xe.maxstable_model(name, **SHAPE, **options)
    fields = xe.simulate(model, 30_000, xr.Dataset(coords=PAIR)).values
    result = xe.tail_dependence(model, distance=50, quantile=0.6)
    assert result == pytest.approx(hill(fields, 0.6), abs=0.015)


def test_dependence_of_colorado_rain_fades_and_rounding_changes_little(reference):
    rain = reference("colorado_daily.nc").prcp[:, ::3]
    exact = xe.tail_dependence(rain, bins=3).tail_dependence
    assert ((exact > 0.55) & (exact < 0.85)).all()
    rounded = xe.tail_dependence((rain / 2.54).round(), bins=3).tail_dependence
    assert_allclose(rounded, exact, atol=0.01)
