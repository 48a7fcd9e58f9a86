"""Each remedy works that pooling, dependence, processes or plots name."""

import functools

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import xr_extremes as xe
from tests.remedies import (
    Remedy,
    annual,
    each_remedy,
    fit,
    fits,
    follow,
    gauges,
    grid,
    has_the_true_levels,
    network,
    rain,
    trend,
    warming,
)

SMOOTH = {"smoothness": 1}
POINTS = {"lon": [8.5, 9.0], "lat": [45.5, 46.0]}


def weighted(maxima=None, **options):
    options = {"neighbors": 6, "degree": 0, "xi": 0.1} | options
    return xe.fit_weighted_gev(network() if maxima is None else maxima, **options)


def usable():
    return network().alt > 0


@functools.cache
def embedding():
    return xe.embed(network(), hidden=2)


def embeddings():
    return embedding().expand_dims(member=2)


def with_copy():
    return network().assign_coords(height=network().alt * 2)


def short_chains(maxima):
    """Too short to mix, which is not at issue."""
    with pytest.warns(UserWarning, match="have not mixed"):
        return xe.fit_latent_gev(maxima, covariates=["alt"], draws=10, chains=2, warmup=0)


@functools.cache
def latent():
    return short_chains(network())


def ranked_year():
    return xe.to_frechet(network())[0]


def through(given, margins=None, given_margins=None, **parameters):
    process = xe.maxstable_model("brown-resnick", range=50, **SMOOTH | parameters)
    options = {"margins": margins, "given": given, "given_margins": given_margins}
    return xe.simulate(process, 2, POINTS, **options)


def risk_limits(process, **options):
    return xe.risk(process, 50, margins=fits(), n=200, confidence=0.9, **options)


def undated():
    return rain().drop_vars("time").rename(time="day")


def unplaced():
    return gauges().rename(lon="a", lat="b").drop_attrs()


POOLING = [
    Remedy(
        "cannot pool sites in this way; use 'mle' or 'gmle'",
        lambda: weighted(method="lmoments", xi=None),
        lambda: weighted(method="gmle", xi=None),
        holds=has_the_true_levels,
    ),
    Remedy(
        "compute() it",
        lambda: weighted(mask=usable().chunk()),
        lambda: weighted(mask=usable().chunk().compute()),
        weighted,
    ),
    Remedy(
        "For the nearest one pass the integer 1",
        lambda: weighted(neighbors=1.0),
        lambda: weighted(neighbors=1),
        fits,
    ),
    Remedy(
        "Make one with embed",
        lambda: weighted(metric=fits()),
        lambda: weighted(metric=embedding()),
        holds=has_the_true_levels,
    ),
    Remedy(
        "select one embedding",
        lambda: weighted(metric=embeddings()),
        lambda: weighted(metric=embeddings().isel(member=0)),
        lambda: weighted(metric=embedding()),
    ),
    Remedy(
        "embed a selection of them; predict places the rest",
        lambda: xe.embed(grid(), hidden=2),
        lambda: xe.predict(xe.embed(grid()[:, ::2], hidden=2), grid()).coordinates,
        limits={"pooling.embedding.MOST_SITES": 10},
    ),
    Remedy(
        "drop that covariate",
        lambda: xe.cross_validate(
            network(), neighbors=[6], degree=0, covariates={"mu": [warming()]}
        ),
        lambda: xe.cross_validate(network(), neighbors=[6], degree=0),
    ),
    Remedy(
        "Check for collinear covariates, or use fewer",
        lambda: xe.fit_spatial_gev(with_copy(), covariates=["alt", "height"]),
        lambda: xe.fit_spatial_gev(with_copy(), covariates=["alt"]),
        holds=has_the_true_levels,
    ),
    Remedy(
        "Compare fits of fit_spatial_gev with each other",
        lambda: xe.compare(weighted(), weighted(neighbors=4)),
        lambda: (
            xe.compare(*(xe.fit_spatial_gev(network(), covariates=c) for c in ([], ["alt"]))).clic
        ),
    ),
    Remedy(
        "Fit a selection and predict the rest",
        lambda: xe.fit_latent_gev(grid()),
        lambda: xe.predict(short_chains(grid()[:, ::2]), grid()),
        holds=has_the_true_levels,
        limits={"pooling.latent.MOST_SITES": 10},
    ),
    Remedy(
        "For one site use fit_gev",
        lambda: xe.fit_latent_gev(network()[:, :1]),
        lambda: xe.fit_gev(network()[:, :1]),
        fit,
    ),
    Remedy(
        "Call it before you select one draw",
        lambda: xe.return_level_interval(latent().isel(draw=0), 10),
        lambda: xe.return_level_interval(latent(), 10),
    ),
    Remedy(
        "Fit again with per_year=",
        lambda: xe.return_level(xe.tail_index(undated().expand_dims("site"), k=50, dim="day"), 10),
        lambda: xe.return_level(xe.tail_index(undated(), k=50, per_year=365.25), 10),
        lambda: xe.return_level(xe.tail_index(rain(), k=50), 10),
    ),
    Remedy(
        "not all equal; lower k",
        lambda: xe.tail_index(rain(), k=5000),
        lambda: xe.tail_index(rain(), k=50),
    ),
    Remedy(
        "Lower it, or raise neighbors",
        lambda: xe.tail_index(network(), k=30),
        lambda: xe.tail_index(network(), k=30, neighbors=5),
    ),
    Remedy(
        "tail_index_scan(k=, neighbors=) tries several",
        lambda: xe.tail_index(gauges(), k=[30, 60]),
        lambda: xe.tail_index_scan(gauges(), neighbors=[1], k=[30, 60]),
    ),
    Remedy(
        "needs the sites' coordinates. Name them with x= and y=",
        lambda: xe.tail_index(unplaced(), k=50, neighbors=3),
        lambda: xe.tail_index(unplaced(), k=50, neighbors=3, x="a", y="b"),
    ),
]


def halved(maxima):
    return maxima.coarsen(lat=2, lon=2).mean()


def scattered():
    """Independent sites."""
    noise = np.random.default_rng(0).gumbel(size=(24, 22))
    places = {name: ("site", np.arange(22.0)) for name in "xy"}
    return xr.DataArray(noise, places, ("year", "site"))


def is_dependence(theta):
    return ((theta > 0.9) & (theta < 2.4)).all()


DEPENDENCE = [
    Remedy(
        "Coarsen a large grid first",
        lambda: xe.cluster(grid(), 2),
        lambda: xe.cluster(halved(grid()), 2),
        limits={"dependence.clusters.MOST_CLUSTERED": 10},
    ),
    Remedy(
        "Ask for fewer clusters",
        lambda: xe.cluster(network()[:, :2], 3),
        lambda: xe.cluster(network()[:, :2], 2),
    ),
    Remedy(
        "Average them with bins=",
        lambda: xe.madogram(grid()),
        lambda: xe.madogram(grid(), bins=2).extremal_coefficient,
        holds=is_dependence,
        limits={"dependence.pair_options.MOST_LISTED": 50},
    ),
    Remedy(
        "keep the near ones with max_distance=",
        lambda: xe.madogram(grid()),
        lambda: xe.madogram(grid(), max_distance=45).extremal_coefficient,
        holds=is_dependence,
        limits={"dependence.pair_options.MOST_LISTED": 50},
    ),
    Remedy(
        "Lower max_distance=",
        lambda: xe.madogram(grid(), bins=1),
        lambda: xe.madogram(grid(), bins=1, max_distance=45).extremal_coefficient,
        holds=is_dependence,
        limits={"dependence.pair_options.MOST_BINNED": 50},
    ),
    Remedy(
        "For pairs of observed sites see madogram",
        lambda: xe.extremal_coefficient(network(), distance=[10]),
        lambda: xe.madogram(network()).extremal_coefficient,
        holds=is_dependence,
    ),
    Remedy(
        "Give a quantile nearer 0.5",
        lambda: xe.tail_dependence(network()),
        lambda: xe.tail_dependence(network(), quantile=0.55, bins=1),
    ),
    Remedy(
        "or use the raw series",
        lambda: xe.tail_dependence(network()),
        lambda: xe.tail_dependence(gauges()),
    ),
    Remedy(
        "Use degree=4 or less",
        lambda: xe.pickands(network()),
        lambda: xe.pickands(network(), degree=4),
    ),
    Remedy(
        "Use extremal_coefficient",
        lambda: xe.pickands(xr.concat([network()] * 3, "station")),
        lambda: xe.extremal_coefficient(xr.concat([network()] * 3, "station")),
        lambda: xe.extremal_coefficient(network()),
    ),
    Remedy(
        "Use fewer sites",
        lambda: xe.extremal_coefficient(scattered()),
        lambda: xe.extremal_coefficient(scattered()[:, :2]),
        holds=lambda theta: abs(theta - 2) < 0.7,  # The noise of 24 years.
    ),
    Remedy(
        "or use to_frechet first",
        lambda: xe.madogram(network(), margins="frechet"),
        lambda: xe.madogram(xe.to_frechet(network()), margins="frechet"),
        lambda: xe.madogram(network()),
    ),
]


@functools.cache
def process():
    return xe.fit_maxstable(network(), fixed=SMOOTH)


def model(name="brown-resnick", **options):
    return xe.maxstable_model(name, range=50, smoothness=1, **options)


def warp_of(maxima, **options):
    fixed = {"variance": 3, "smoothness": 2}
    return xe.fit_warped(maxima, components=2, scaling="classical", fixed=fixed, **options)


@functools.cache
def warp():
    return warp_of(network())


def few():
    return gauges()[:, :3]


def events_of(data=None, *arguments, **options):
    options = {"quantile": 0.995, "fixed": SMOOTH} | options
    return xe.fit_pareto(few() if data is None else data, *arguments, **options)


@functools.cache
def events():
    return events_of(gauges())


def all_fixed(fitted):
    return {name: fitted[name].item() for name in ("range", "smoothness")}


def worldwide():
    lon = network().lon.copy(data=np.append(network().lon[:-1], -170))
    lat = network().lat.copy(data=np.append(network().lat[:-1], -45))
    return network().assign_coords(lon=lon.variable, lat=lat.variable)


def on_grid():
    return xe.fit_gev(grid(), xi=0.1)


def short_tailed():
    return xe.fit_gpd(few()[:2000], quantile=0.98, xi=-0.4)


@functools.cache
def tails():
    return xe.fit_gpd(few(), quantile=0.98, xi=0.1)


def storms(data=None, **options):
    return events_of(data, fixed={"range": 60, "smoothness": 1}, **options)


def two_correlations():
    kinds = ("powexp", "cauchy")
    return [xe.maxstable_model("schlather", correlation=kind, range=9, **SMOOTH) for kind in kinds]


def twins():
    return few().isel(station=[0, 0, 1, 2]).assign_coords(station=list("abcd"))


PROCESSES = [
    Remedy(
        "Use the fits one at a time, and join the results",
        lambda: xe.simulate(xr.concat(two_correlations(), "fit"), 2, POINTS),
        lambda: xr.concat([xe.simulate(each, 2, POINTS) for each in two_correlations()], "fit"),
    ),
    Remedy(
        "Ask for higher levels",
        lambda: xe.risk(storms(), 2, margins=tails(), n=500),
        lambda: xe.risk(storms(), 70, margins=tails(), n=500),
    ),
    Remedy(
        "Give margins=: a fit from fit_gpd for these data, or 'ranks'",
        lambda: xe.log_likelihood(storms(margins=tails()), gauges()[:, 5:], quantile=0.99),
        lambda: xe.log_likelihood(
            storms(margins=tails()), gauges()[:, 5:], quantile=0.99, margins="ranks"
        ),
    ),
    Remedy(
        "Choose another site",
        lambda: storms(few().where(few().station != "S000"), risk={"station": "S000"}),
        lambda: storms(few().where(few().station != "S000"), risk={"station": "S001"}),
    ),
    Remedy(
        "Drop that site, or choose it as the risk",
        lambda: storms(twins(), risk={"station": "b"}),
        lambda: storms(twins(), risk={"station": "a"}),
    ),
    Remedy(
        "Use maxstable_model and log_likelihood",
        lambda: xe.fit_maxstable(network(), fixed=all_fixed(process())),
        lambda: xe.log_likelihood(
            xe.maxstable_model("brown-resnick", **all_fixed(process())), network()
        ),
        lambda: process().log_likelihood,
    ),
    Remedy(
        "pair(s) of sites cannot tell 'range', 'smoothness' apart. Hold some with fixed=",
        lambda: xe.fit_maxstable(network()[:, :2]),
        lambda: xe.fit_maxstable(network()[:, :2], fixed=SMOOTH),
    ),
    Remedy(
        "Use method='pairwise'",
        lambda: xe.fit_maxstable(network(), method="full", fixed=SMOOTH),
        lambda: xe.fit_maxstable(network(), method="pairwise", fixed=SMOOTH).range,
        lambda: process().range,
    ),
    Remedy(
        "when=, the dates from block_details",
        lambda: xe.fit_maxstable(network(), method="occurrence", fixed=SMOOTH),
        lambda: xe.fit_maxstable(
            network(), method="occurrence", fixed=SMOOTH, when=xe.block_details(gauges()).when
        ),
    ),
    Remedy(
        "Use 'geometric-gaussian' or 'extremal-t'",
        lambda: xe.fit_maxstable(network(), range_covariates=["alt"], fixed=SMOOTH),
        lambda: xe.fit_maxstable(
            network(), "geometric-gaussian", range_covariates=["alt"], fixed=SMOOTH
        ),
    ),
    Remedy(
        "Select a region",
        lambda: xe.fit_maxstable(worldwide(), anisotropic=True, fixed=SMOOTH),
        lambda: xe.fit_maxstable(worldwide()[:, :-1], anisotropic=True, fixed=SMOOTH),
    ),
    Remedy(
        "say where with at=",
        lambda: xe.simulate(model(), 2),
        lambda: xe.simulate(model(), 2, at=POINTS),
    ),
    Remedy(
        "not 16. Crop or coarsen at=",
        lambda: xe.simulate(model(), 2, at=grid()),
        lambda: xe.simulate(model(), 2, at=halved(grid())),
        limits={"processes.draws.MOST_SITES": 10},
    ),
    Remedy(
        "A set takes 10 sites at most, not 16. Crop or coarsen at=",
        lambda: xe.extremal_coefficient(model(), at=grid()),
        lambda: xe.extremal_coefficient(model(), at=grid()[:, :1, :2]),
        holds=is_dependence,
        limits={"processes.measures.MOST_SITES": 10},
    ),
    Remedy(
        "Crop or coarsen the data, or lower groups=",
        lambda: xe.check(model(), network()[:, :2], n=3),
        lambda: xe.check(model(), network()[:, :2], n=3, groups=2),
    ),
    Remedy(
        "with predict or fit_weighted_gev(at=...)",
        lambda: xe.simulate(model(), 2, at=POINTS, margins=fits()),
        lambda: xe.simulate(model(), 2, at=POINTS, margins=weighted(at=POINTS)),
        holds=lambda fields: fields.size == 4 and (fields > 15).all(),
    ),
    Remedy(
        "Use fit_maxstable with 'brown-resnick', 'schlather' or 'extremal-t', not inverted",
        lambda: xe.simulate(model(inverted=True), 2, POINTS, given=ranked_year()),
        lambda: through(ranked_year()),
    ),
    Remedy(
        "not 10. Select those nearest to the targets",
        lambda: through(ranked_year()),
        lambda: through(ranked_year()[:3]),
        limits={"processes.conditioning.MOST_GIVEN": 5},
    ),
    Remedy(
        "must be unit Frechet. Pass margins=",
        lambda: xe.simulate(process(), 2, given=network()[0, :3]),
        lambda: xe.simulate(process(), 2, given=network()[0, :3], margins=fits()),
    ),
    Remedy(
        "Pass a GEV fit at the sites of given as given_margins=",
        lambda: through(network()[0], margins=weighted(at=POINTS)),
        lambda: through(network()[0], margins=weighted(at=POINTS), given_margins=fits()),
    ),
    Remedy(
        "pass the whole fit as given_margins=",
        lambda: through(network()[0], given_margins=fits().where(fits().lon < 9)),
        lambda: through(network()[0], given_margins=fits()),
    ),
    Remedy(
        "use margins that hold them, as from fit_gev(xi=0)",
        lambda: through(network()[0] * 4, given_margins=xe.fit_gev(network(), xi=-0.3)),
        lambda: through(network()[0] * 4, given_margins=xe.fit_gev(network(), xi=0)),
    ),
    Remedy(
        "Pass margins=, or if it is on that scale, give it the units '1'",
        lambda: through(network()[0].drop_attrs()),
        lambda: through(network()[0].assign_attrs(units="1")),
    ),
    Remedy(
        "along 'time', so these are not block extremes: take block_maxima first",
        lambda: through(gauges()[:730], given_margins=fits()),
        lambda: through(xe.block_maxima(gauges()[:730]), given_margins=fits()),
    ),
    Remedy(
        "Keep one site",
        lambda: through(ranked_year()[[0, 1, 1]] * [1, 1, 2]),
        lambda: through(ranked_year()[[0, 1]]),
    ),
    Remedy(
        "as by fixed={'smoothness': 1.5}, or give fewer sites",
        lambda: through(ranked_year(), smoothness=2),
        lambda: through(ranked_year(), smoothness=1.5),
    ),
    Remedy(
        "Add them with assign_coords",
        lambda: through(ranked_year().drop_vars(["lon", "lat"])),
        lambda: through(ranked_year()),
    ),
    Remedy(
        "Fit it by likelihood",
        lambda: risk_limits(xe.fit_maxstable(network(), fixed=SMOOTH, method="least-squares")),
        lambda: risk_limits(xe.fit_maxstable(network(), fixed=SMOOTH)),
    ),
    Remedy(
        "take quantiles of the probability over the draws",
        lambda: xe.risk(process(), 50, margins=latent(), n=10, confidence=0.9),
        lambda: xe.risk(process(), 50, margins=latent(), n=10).probability.quantile([0.05, 0.95]),
    ),
    Remedy(
        "for the fit's error pass fits to data.extremes.bootstrap(n)",
        lambda: risk_limits(process(), given=network()[0, :3]),
        lambda: xe.risk(
            process(),
            50,
            margins=xe.fit_gev(xe.bootstrap(network(), 2), xi=0),
            given=network()[0, :3],
            n=10,
        ),
    ),
    Remedy(
        "give distance=, or reference= for a map",
        lambda: xe.extremogram(process()),
        lambda: xe.extremogram(process(), reference="S000")[0],
        lambda: xe.extremogram(process(), distance=0),
    ),
    Remedy(
        "Measure it on fields from simulate",
        lambda: xe.extremal_coefficient(model(inverted=True), at=POINTS),
        lambda: xe.extremal_coefficient(
            xe.simulate(model(inverted=True), 100, at=POINTS), dim="realization"
        ),
        holds=is_dependence,
    ),
    Remedy(
        "Map it with reference=",
        lambda: xe.extremal_coefficient(warp(), distance=[10]),
        lambda: xe.extremal_coefficient(warp(), reference="S000"),
        holds=is_dependence,
    ),
    Remedy(
        "Fit each model with holdout= and compare those scores",
        lambda: xe.compare(warp(), process()),
        lambda: [
            each.held_out_log_likelihood
            for each in (
                warp_of(grid(), holdout=2),
                xe.fit_maxstable(grid(), holdout=2, fixed=SMOOTH),
            )
        ],
    ),
    Remedy(
        "fit a selection; the map reaches the rest",
        lambda: warp_of(grid()),
        lambda: xe.extremal_coefficient(
            warp_of(grid()[:, ::2]), grid(), reference={"lon": 9, "lat": 46}
        ),
        holds=is_dependence,
        limits={"processes.warped._MOST_SITES": 10},
    ),
    Remedy(
        "2 sites cannot tell 'range', 'smoothness' apart. Hold some with fixed=",
        lambda: events_of(few()[:, :2], fixed=None),
        lambda: events_of(few()[:, :2]),
    ),
    Remedy(
        "method='gradient-score', takes thousands",
        lambda: events_of(method="censored", risk="max"),
        lambda: events_of(method="gradient-score", risk="max"),
        limits={"processes.pareto._MOST_SITES_BY_INTEGRAL": 2},
    ),
    Remedy(
        "it needs method='censored' and risk='max'",
        lambda: events_of(few()[:, :2], "extremal-t", fixed=SMOOTH | {"df": 3}),
        lambda: events_of(
            few()[:, :2], "extremal-t", fixed=SMOOTH | {"df": 3}, method="censored", risk="max"
        ),
    ),
    Remedy(
        "it needs risk='max' or one site",
        lambda: events_of(method="censored"),
        lambda: events_of(method="censored", risk={"station": "S000"}),
    ),
    Remedy(
        "it needs risk='sum' or one site",
        lambda: events_of(method="spectral", risk="max"),
        lambda: events_of(method="spectral", risk="sum"),
    ),
    Remedy(
        "Use fit_pareto's gradient score",
        lambda: events_of(method="poisson", risk=3),
        lambda: events_of(method="gradient-score", risk=3),
    ),
    Remedy(
        "fit the margins to these data",
        lambda: events_of(margins=short_tailed()),
        lambda: events_of(margins=xe.fit_gpd(few(), quantile=0.98)),
    ),
    Remedy(
        "For the score, use fit_pareto with all parameters in fixed=",
        lambda: xe.log_likelihood(events(), gauges(), method="gradient-score"),
        lambda: events_of(gauges(), fixed=all_fixed(events())).score,
        lambda: events().score,
    ),
    Remedy(
        "For these give quantile=",
        lambda: xe.log_likelihood(events(), few()),
        lambda: xe.log_likelihood(events(), few(), quantile=0.995),
    ),
]


def is_drawn(axes):
    return all(each.has_data() for each in np.ravel(axes))


def plot_remedy(words, fails, follows):
    return Remedy(words, fails, follows, holds=is_drawn)


def mapped(obj, **options):
    return obj.extremes.plot.map(coastlines=False, **options)


def projected():
    return (
        grid()[0]
        .drop_vars(["lon", "lat"])
        .rename(lon="x", lat="y")
        .assign_coords(
            x=("x", 5e5 + 1e4 * np.arange(4), {"units": "m"}),
            y=("y", 5e6 + 1e4 * np.arange(4), {"units": "m"}),
        )
    )


def plate_carree():
    return pytest.importorskip("cartopy.crs").PlateCarree()


def changes(**options):
    return xe.tail_divergence(few(), permutations=19, **options)


def two_madograms():
    return xe.madogram(network().expand_dims(member=2), bins=3)


def of_two_variables():
    return xe.madogram(xr.Dataset({"pr": network(), "snow": network()}), bins=3)


PLOTS = [
    plot_remedy("pick one of", lambda: mapped(fits()), lambda: mapped(fits().mu)),
    plot_remedy(
        "Select or reduce first",
        lambda: mapped(gauges()),
        lambda: mapped(gauges().max("time")),
    ),
    plot_remedy(
        "see rio.write_crs",
        lambda: mapped(projected(), projection=plate_carree()),
        lambda: mapped(projected().rio.write_crs(32632), projection=plate_carree()),
    ),
    plot_remedy(
        "for one, see plot.return_level",
        lambda: mapped(fits().mu[0]),
        lambda: fits().isel(station=0).extremes.plot.return_level(),
    ),
    plot_remedy(
        "Choose a site with sel, and the covariates' values with predict",
        lambda: xe.predict(trend(), {"gmst": [0, 1]}).extremes.plot.return_level(),
        lambda: xe.predict(trend(), {"gmst": 1}).extremes.plot.return_level(),
    ),
    plot_remedy(
        "Pass this site's own",
        lambda: fit().extremes.plot.return_level(rain()),
        lambda: fit().extremes.plot.return_level(annual()),
    ),
    plot_remedy(
        "plot.madogram draws one slice; select along 'member'",
        lambda: two_madograms().extremes.plot.madogram(),
        lambda: two_madograms().isel(member=0).extremes.plot.madogram(),
    ),
    plot_remedy(
        "variable=, from 'pr_extremal_coefficient'",
        lambda: of_two_variables().extremes.plot.madogram(),
        lambda: of_two_variables().extremes.plot.madogram(variable="pr_extremal_coefficient"),
    ),
    plot_remedy(
        "Give several as a list or a dict",
        lambda: network().extremes.plot.madogram(model=model().expand_dims(member=2)),
        lambda: network().extremes.plot.madogram(model=[model(), model(inverted=True)]),
    ),
    plot_remedy(
        "Select one with sel",
        lambda: embeddings().extremes.plot.embedding(),
        lambda: embeddings().sel(member=0).extremes.plot.embedding(),
    ),
    plot_remedy(
        "Choose it with at= or sel",
        lambda: gauges().extremes.plot.tail_index(),
        lambda: gauges().extremes.plot.tail_index(at={"lon": 9, "lat": 46}),
    ),
    plot_remedy(
        "not all along 'member'. Choose it with at= or sel",
        lambda: rain().expand_dims(member=2).extremes.plot.tail_index(),
        lambda: rain().expand_dims(member=2).isel(member=0).extremes.plot.tail_index(),
    ),
    plot_remedy(
        "For two samples, map p_value",
        lambda: changes(other=few() * 1.1).extremes.plot.divergence(),
        lambda: mapped(changes(other=few() * 1.1).p_value),
    ),
    plot_remedy(
        "This plot draws one site; select along 'station'",
        lambda: changes(window=10, step=10).extremes.plot.divergence(),
        lambda: changes(window=10, step=10).isel(station=0).extremes.plot.divergence(),
    ),
]


@each_remedy(POOLING + DEPENDENCE + PROCESSES + PLOTS)
@pytest.mark.slow
def test_the_remedy_works(remedy, monkeypatch):
    follow(remedy, monkeypatch)
