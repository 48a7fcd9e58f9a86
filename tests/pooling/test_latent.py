"""The latent model, against a plain sampler, closed forms and data drawn from it."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xr_extremes as xe
from tests.helpers import despite_doubts, distances, network, no_compute, pinball
from xr_extremes.kernels.latent.diagnostics import diagnose

pytestmark = pytest.mark.filterwarnings("ignore:The chains")
DRAWS = ["chain", "draw"]


def quick(data, **options):
    return data.extremes.fit_latent_gev(**({"draws": 20, "chains": 2, "warmup": 25} | options))


@pytest.fixture(scope="module")
def fit():
    return network(12, 25).extremes.fit_latent_gev(covariates=["alt"])


def random_walk(data, slope, walkers=400, steps=3500):
    """Metropolis on the model as the guide states it, written out with no shortcut."""
    y, apart, rng = data.values, distances(data), np.random.default_rng(0)
    centre, scale, count = np.median(np.median(y, 0)), np.median(y.std(0)), y.shape[1]
    of_mu, of_scale = (
        np.hypot(1, np.median(y, 0).std() / scale),
        np.hypot(0.5, np.log(y.std(0)).std()),
    )
    sd_prior, mean_prior = (
        np.array([of_mu, of_scale, 0.1]),
        np.array([5 * of_mu, 5 * of_scale, 0.5]),
    )
    scores = np.linspace(-2.5, 2.5, 33)
    ranges = np.median(apart[apart > 0]) / 2 * np.exp(1.2 * scores)
    roots, z = np.linalg.cholesky(np.exp(-apart / ranges[:, None, None])), (y - centre) / scale

    def unpack(state):
        place = np.rint((state[..., 2] + 2.5) * 6.4).astype(int)
        white = np.einsum("wkij,wkj->wki", roots[place.clip(0, 32)], state[..., 3:])
        departures = np.abs(state[..., 1:2]) * white
        departures[:, 1] += slope * scale * departures[:, 0]
        return state[..., :1] + departures, place

    def log_posterior(state):
        theta, place = unpack(state)
        mu, log_sigma, xi = np.moveaxis(theta, 1, 0)[:, :, None]
        with np.errstate(all="ignore"):
            u = np.log1p(xi * (z - mu) / np.exp(log_sigma)) / xi
            found = -(log_sigma + (1 + xi) * u + np.exp(-u)).sum(axis=(1, 2))
        prior = (state[..., 0] / mean_prior) ** 2 + (state[..., 1] / sd_prior) ** 2
        prior += scores[place.clip(0, 32)] ** 2 + (state[..., 3:] ** 2).sum(axis=2)
        inside = ((place >= 0) & (place <= 32)).all(axis=1) & ~np.isnan(found)
        return np.where(inside, found - prior.sum(axis=1) / 2, -np.inf)

    state = rng.normal(0, 0.03, (walkers, 3, 3 + count))
    value, kept = log_posterior(state), []
    reach = np.column_stack(
        [[0.3, 0.2, 0.15], [0.4, 0.25, 0.1], np.ones(3), *np.full((count, 3), 0.7)]
    )
    for step in range(steps):
        moved = rng.random(state.shape) < 0.2
        trial = state + moved * reach * rng.normal(size=state.shape)
        new = log_posterior(trial)
        taken = np.log(rng.random(walkers)) + value < new
        state[taken], value[taken] = trial[taken], new[taken]
        if step > steps // 3 and not step % 25:
            theta, place = unpack(state)
            sd = np.abs(state[..., 1]) * [scale, 1, 1]
            own = [centre + scale * theta[:, 0], scale * np.exp(theta[:, 1]), theta[:, 2]]
            kept.append(np.hstack([*own, sd, np.log(ranges[place]), state[:, 2:, 0]]))
    return np.vstack(kept)


@despite_doubts
@pytest.mark.slow
def test_the_sampler_agrees_with_a_plain_random_walk():
    data = network(4, 10, xi=0.2)
    found = data.extremes.fit_latent_gev(draws=6000).stack(sample=DRAWS).transpose("sample", ...)
    parts = [
        found.mu,
        found.sigma,
        found.xi,
        found.variance**0.5,
        np.log(found.range),
        found.coefficients[:, 2:],
    ]
    slope = (found.scale_slope / found.variance.sel(field="mu") ** 0.5)[0].item()
    ours, plain = np.hstack(parts), random_walk(data, slope)
    spread = plain.std(axis=0)
    np.testing.assert_allclose(ours.mean(axis=0) / spread, plain.mean(axis=0) / spread, atol=0.08)
    np.testing.assert_allclose(ours.std(axis=0), spread, rtol=0.08)


@despite_doubts
def test_intervals_cover_data_drawn_from_the_model():
    rng, like = np.random.default_rng(0), network(14, 25)
    root = np.linalg.cholesky(np.exp(-distances(like) / 30))
    mu, log_sigma, xi = np.moveaxis(rng.normal(size=(40, 3, 14)) @ root.T, 1, 0)
    truth = {"mu": 30 + 6 * mu, "sigma": 10 * np.exp(0.25 * log_sigma), "xi": 0.1 + 0.07 * xi}
    truth = xe.gev_model(
        *(
            xr.DataArray(each, like[0].drop_vars("year").coords, ("trial", "site"))
            for each in truth.values()
        )
    )
    data = like.expand_dims(trial=40, axis=1).copy(
        data=truth.extremes.to_scipy().rvs((25, 40, 14), random_state=rng)
    )
    data[:15, :, :3], data[..., 12:] = np.nan, np.nan
    found = quick(data, draws=400, chains=1, warmup=100).extremes.predict(like)
    band, level = (
        found.extremes.return_level_interval(25, level=0.9),
        truth.extremes.return_level(25),
    )
    assert 0.85 < ((band.lower < level) & (level < band.upper)).mean() < 0.95
    for name in ("mu", "sigma"):
        assert 0.85 < (abs((found[name] < truth[name]).mean(DRAWS) - 0.5) < 0.45).mean() < 0.95


def test_predictions_are_the_gaussian_conditional(fit):
    one = fit.isel(chain=0, draw=np.zeros(8000, int))
    new = {"x": [20, 23, 70, 150], "y": [30, 33, 60, 50], "alt": [100, 900, 500, 0]}
    found, first = one.extremes.predict(new), one.isel(draw=0)
    x, y, alt = (np.append(fit[name], new[name]) for name in new)
    from_mu = {}
    for name, stem, link in (("mu", "mu", np.array), ("sigma", "log_sigma", np.log)):
        own = first.sel(field=name)
        covariance = own.variance.item() * np.exp(
            -np.hypot(x - x[:, None], y - y[:, None]) / own.range.item()
        )
        trend = np.polyval(first.coefficients.sel(parameter=[f"{stem}_alt", stem]).values, alt)
        weights = np.linalg.solve(covariance[:12, :12], covariance[:12, 12:])
        known = link(first[name].values) - from_mu.get("known", 0)
        mean = trend[12:] + (known - trend[:12]) @ weights
        left = covariance[12:, 12:] - covariance[12:, :12] @ weights
        sd, draws = np.diag(left) ** 0.5, link(found[name].values) - from_mu.get("new", 0)
        slope = first.scale_slope.item() / first.variance.sel(field="mu").item() ** 0.5
        from_mu = {"known": slope * (known - trend[:12]), "new": slope * (draws - trend[12:])}
        np.testing.assert_allclose(draws.mean(axis=0) / sd, mean / sd, atol=0.04)
        np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.03)
        np.testing.assert_allclose(np.corrcoef(draws.T), left / np.outer(sd, sd), atol=0.25)


def test_predictions_do_not_depend_on_the_other_targets(fit):
    grid = xr.Dataset(coords={"y": np.arange(50.0), "x": np.arange(60.0)})
    grid = grid.assign(alt=(9 * grid.y + grid.x).where(grid.x > 0))
    with no_compute():
        large = fit.extremes.predict(grid)
    assert large.mu.chunks
    some = {"y": [3], "x": [0, 7, 50]}
    small = fit.extremes.predict(grid.isel(some))
    xr.testing.assert_allclose(large.isel(some).compute(), small, rtol=1e-12)
    assert small.status.values.tolist() == [[1, 0, 0]]
    np.testing.assert_allclose(fit.extremes.predict(fit).mu, fit.mu, rtol=5e-3)


def test_summaries_are_those_of_the_draws(fit):
    assert fit.mu.dims == ("chain", "draw", "site")
    assert (fit.status == 0).all()
    levels = stats.genextreme.ppf(0.96, -fit.xi, fit.mu, fit.sigma).reshape(4000, -1)
    band = fit.extremes.return_level_interval(25, level=0.9)
    np.testing.assert_allclose([band.lower, band.upper], np.quantile(levels, [0.05, 0.95], axis=0))
    np.testing.assert_allclose(band.estimate, levels.mean(axis=0))
    np.testing.assert_allclose(
        fit.extremes.summary().standard_error.sel(parameter="xi"), fit.xi.std(DRAWS)
    )


def test_units_sign_and_order_of_sites_change_nothing():
    data = network(8, 20)
    expected = quick(data, covariates=["alt"], censor=20)
    found = quick(
        5 - data[:, ::-1] / 86400, covariates=["alt"], tail="lower", censor=5 - 20 / 86400
    ).isel(site=slice(None, None, -1))
    np.testing.assert_allclose(found.xi, expected.xi, atol=1e-6)
    at = {"x": 5, "y": 5, "alt": 50}
    one, two = (
        each.extremes.predict(at).extremes.return_level_interval(20) for each in (found, expected)
    )
    np.testing.assert_allclose((5 - one.lower) * 86400, two.upper, rtol=1e-5)


@despite_doubts
def test_bad_sites_and_slices_get_a_status():
    data = network(9, 20)
    data[:, 0], data[:, 1], data[3, 2], data[1:, 3] = np.nan, 4, np.inf, np.nan
    slices = xr.concat([data, data * np.nan, data.where(data.site > 6)], "case")
    with pytest.warns(UserWarning, match="2 degenerate"):
        found = slices.extremes.fit_latent_gev()
    assert found.status.values.tolist() == [[1, 3, 3, 0, 0, 0, 0, 0, 0], [1] * 9, [1] * 7 + [2, 2]]
    assert (found.mu.notnull() == (found.status == 0)).all()
    np.testing.assert_array_equal(found.mu[..., 0, 3:], data[:, 3:].extremes.fit_latent_gev().mu)
    assert found.extremes.predict({"x": 1, "y": 1}).status.values.tolist() == [0, 1, 2]
    with pytest.warns(UserWarning, match="collinear"):
        assert (
            quick(
                data[:, 4:].assign_coords(twice=2 * data.alt[4:]), covariates=["alt", "twice"]
            ).status
            == 3
        ).all()


def test_poor_mixing_is_a_status_and_in_memory_a_warning():
    data = network(6, 20)
    with pytest.warns(UserWarning, match="have not mixed.*draws="):
        found = quick(data)
    assert found.status.flag_meanings.split()[found.status[0].item()] == "poor_mixing"
    assert found.mu.notnull().all()
    lazy = quick(data.chunk(site=2), chains=3)
    assert (
        sum(
            key[0].rpartition("-")[0] == "latent_chain"
            for key in lazy.mu.data.dask
            if isinstance(key, tuple)
        )
        == 3
    )


def test_thinning_keeps_every_few_sweeps():
    data = network(5, 20)
    np.testing.assert_array_equal(
        quick(data, draws=20, thin=3).xi, quick(data, draws=60).xi[:, ::3]
    )


def test_diagnostics_of_chains_with_known_memory():
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(20, 4, 2000)))
    rhat, ess = diagnose(np.exp(chains))
    assert rhat.max() < 1.01
    assert ess.mean() == pytest.approx(8000 * 0.4 / 1.6, rel=0.05)
    shifted, stretched = chains + np.eye(4)[0, :, None], chains * (1 + 2 * np.eye(4)[0, :, None])
    assert min(diagnose(shifted)[0].min(), diagnose(stretched)[0].min()) > 1.05


def test_bad_calls_fail_at_once(fit):
    with pytest.raises(ValueError, match="1000 sites at most.*fit_weighted_gev"):
        network(1001, 10).extremes.fit_latent_gev()
    with pytest.raises(ValueError, match="4 sites or more"):
        network(3).extremes.fit_latent_gev(covariates=["alt"])
    with pytest.raises(ValueError, match="credible"):
        fit.extremes.return_level_interval(10, method="bootstrap")
    with pytest.raises(ValueError, match="none along 'draw'"):
        fit.isel(draw=0).extremes.return_level_interval(10)
    with pytest.raises(ValueError, match="'alt'"):
        fit.extremes.predict({"x": 1, "y": 2})


@pytest.mark.slow
def test_swiss_rain(reference):
    rain = reference("swiss_rain.nc").rain
    found = rain.extremes.fit_latent_gev(covariates=["alt"])
    assert max(found.rhat.max(), found.hyper_rhat.max()) < 1.05
    losses = []
    for fold in range(10):
        out = np.arange(79) % 10 == fold
        drawn = quick(
            rain[:, ~out], covariates=["alt"], draws=400, chains=1, warmup=100
        ).extremes.predict(rain[:, out])
        losses.append(
            pinball(
                xe.gev_model(*drawn.extremes.summary().estimate.drop_vars("parameter")),
                rain[:, out],
            )
        )
    assert np.concatenate(losses).mean() <= 3.46


@pytest.mark.parametrize("fill", [1e20, 9999, -999])
def test_one_dry_site_or_fill_value_leaves_the_others_alone(fill):
    data = network(8, 30)
    data[:22, 0], data[3, 1] = 0, fill
    with pytest.warns(UserWarning, match="1 degenerate and 1 no_maximum"):
        found = quick(data)
    np.testing.assert_array_equal(found.mu[..., 2:], quick(data[:, 2:]).mu)
    assert data[:, [0, 2, 3, 4]].extremes.fit_latent_gev(censor=0, thin=3).status[0] == 0


@pytest.mark.parametrize(("years", "short"), [(2, 5), (1, 17)])
def test_very_short_records_mix(years, short, reference):
    rain = reference("swiss_rain.nc").rain[:, :20]
    rain[years:, -short:] = np.nan
    assert (rain.extremes.fit_latent_gev().status == 0).all()


def test_draws_may_be_masked_or_joined(fit):
    at, late = {"x": 5, "y": 5, "alt": 50}, fit.isel(draw=slice(100, None))
    masked = fit.where(fit.draw >= 100)
    joined = xr.concat([late.isel(chain=[0]), late.isel(chain=[1, 2, 3])], "chain", data_vars="all")
    for changed in (masked, joined):
        xr.testing.assert_allclose(changed.extremes.summary(), late.extremes.summary())
        found, expected = (
            each.extremes.predict(at).extremes.return_level_interval(20) for each in (changed, late)
        )
        xr.testing.assert_allclose(found, expected)


def test_joined_models_are_not_taken_for_one():
    data, at = network(10, 20), {"x": 5, "y": 5, "alt": 50}
    for fitter in (quick, xe.fit_spatial_gev):
        regions = xr.concat([fitter(data[:, :5]), fitter(data[:, 5:])], "site", data_vars="all")
        with pytest.raises(ValueError, match="one for the whole model"):
            regions.extremes.predict(at)
        assert regions.chunk().extremes.predict(at).mu.isnull().all()
    models = xr.concat(
        [quick(data), quick(data, covariates=["alt"])], "model", data_vars="all", join="outer"
    )
    with pytest.raises(ValueError, match="different covariates"):
        models.extremes.predict(at)


def test_one_site_is_drawn_with_its_credible_band(fit):
    ax = fit.isel(site=0).extremes.plot.diagnostics(network(12, 25)[:, 0]).flat[2]
    periods, levels = ax.lines[0].get_data()
    np.testing.assert_allclose(levels, fit.isel(site=0).extremes.return_level(periods).mean(DRAWS))
    assert "95% posterior interval" in ax.get_legend_handles_labels()[1]
