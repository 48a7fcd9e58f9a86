"""Fields from the latent model, against scipy's GEV over the posterior's draws."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.helpers import network, no_compute
from tests.pooling.test_latent import quick

pytestmark = pytest.mark.filterwarnings("ignore:The chains")


@pytest.fixture(scope="module")
def fit():
    return quick(network(6, 12))


def predictive_cdf(site, values):
    mu, sigma, xi = (site[name].values.reshape(-1, 1) for name in ("mu", "sigma", "xi"))
    return stats.genextreme.cdf(values, -xi, mu, sigma).mean(axis=0)


def test_each_site_has_the_mixture_of_its_draws(fit):
    wide = fit.assign(mu=fit.mu + 20 * fit.chain, sigma=fit.sigma * (1 + fit.draw % 2))
    fields = xe.simulate(wide, 4000)
    assert fields.dims == ("realization", "site")
    for site in range(6):
        chances = predictive_cdf(wide.isel(site=site), fields.values[:, site])
        assert stats.kstest(chances, "uniform").pvalue > 0.001


def test_sites_share_a_draw_and_nothing_else(fit):
    shifted = xe.simulate(fit.assign(mu=fit.mu + 1e5 * (20 * fit.chain + fit.draw)), 80)
    draw = (shifted / 1e5).round().values
    assert (draw == draw[:, :1]).all()
    assert_array_equal(np.sort(draw[:, 0]), np.repeat(np.arange(40), 2))
    ranks = stats.spearmanr(xe.simulate(fit.isel(chain=[0], draw=[0]), 4000)).statistic
    assert_allclose(ranks, np.eye(6), atol=0.06)


def test_sites_at_one_place_or_at_none_are_independent(fit):
    twins = fit.isel(site=[0, 0, 0])
    unplaced = twins.drop_vars(["x", "y"])
    nowhere = twins.assign_coords(x=twins.x * np.nan)
    for each in (twins, unplaced, nowhere, unplaced.assign_coords(lon=8, lat=47)):
        assert np.unique(xe.simulate(each, 20)).size == 60


def test_new_sites_are_those_of_predict(fit):
    grid = xr.Dataset(coords={"x": [10.0, 40, 70], "y": [20.0, 60]})
    fields = xe.simulate(fit, 50, grid)
    assert np.unique(fields).size == 300
    xr.testing.assert_identical(fields, xe.simulate(xe.predict(fit, grid), 50))


def test_only_the_seed_changes_the_fields(fit, monkeypatch):
    fields = xe.simulate(fit, 130)
    assert_array_equal(xe.simulate(fit, 7), fields[:7])
    assert (xe.simulate(fit, 130, seed=1) != fields).all()
    for chosen in ([4, 1], 3):
        assert_array_equal(xe.simulate(fit.isel(site=chosen), 130), fields[:, chosen])
    monkeypatch.setattr("xr_extremes.pooling.latent_simulate.chunk_limit", lambda: 1000)
    with no_compute():
        lazy = xe.simulate(fit.chunk(site=4, draw=7), 130, chunks=50)
    assert lazy.chunks[0] == (50, 50, 30)
    assert_array_equal(lazy, fields)


def test_minima_mirror_maxima_and_keep_to_the_censor():
    data = network(6, 20)
    censor = float(data.quantile(0.2))
    upper = xe.simulate(quick(data, censor=censor), 500)
    assert (upper == censor).mean() == pytest.approx(0.2, abs=0.07)
    assert upper.min() == censor
    assert_allclose(xe.simulate(quick(-data, censor=-censor, tail="lower"), 500), -upper)


def test_masked_sites_are_nan_and_masked_draws_are_left_out(fit):
    shifted = fit.assign(mu=fit.mu + 1e5 * fit.chain)
    fields = xe.simulate(shifted.where((fit.chain == 0) & (fit.x != fit.x[2])), 60)
    assert_array_equal((fields < 1e4).sum("realization"), [60, 60, 0, 60, 60, 60])
    assert fields[:, 2].isnull().all()


@pytest.mark.parametrize("option", [{"margins": "joint"}, {"intensity": 2}])
def test_options_of_processes_are_refused(fit, option):
    with pytest.raises(ValueError, match="is only for a process"):
        xe.simulate(fit, 2, **option)
