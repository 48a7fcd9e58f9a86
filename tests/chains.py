"""One table of chains that covers every public method."""

import functools

import pytest
import xarray as xr

ALIASES = {
    "time": ("time", "valid_time", "TIME"),
    "lat": ("lat", "latitude", "LAT", "y", "rlat"),
    "lon": ("lon", "longitude", "LON", "x", "rlon"),
    "station": ("station",),
}


def pick(daily, **indexers):
    """isel, whatever the dimensions are called."""
    own = {dim: at for name, at in indexers.items() for dim in ALIASES[name] if dim in daily.dims}
    return daily.isel(own, drop=True)


def middle(daily):
    names = [name for axis in ("lon", "lat") for name in ALIASES[axis] if name in daily.coords]
    return {
        name: 10 if name in ALIASES["lon"] else 45 for name in (names[0], names[len(names) // 2])
    }


def annual(daily):
    return daily.extremes.block_maxima()


def fit(daily, **options):
    return annual(daily).extremes.fit_gev(**options)


def interval(daily, method):
    return fit(daily).extremes.return_level_interval(
        [10, 50], method=method, data=annual(daily), n=40
    )


def logistic(daily):
    return annual(daily).extremes.fit_distribution("generalized-logistic")


def surface(daily):
    return annual(daily).extremes.fit_spatial_gev(covariates=["alt"], smooth=True, knots=4)


def embedding(daily):
    return annual(daily).extremes.embed(covariates=["alt"], hidden=2)


def stormy(daily):
    """With a storm that all sites share."""
    if isinstance(daily, xr.Dataset):
        return daily.assign({name: stormy(daily[name]) for name in ("pr", "snow")})
    return daily + pick(daily, lat=2, lon=2, station=1)


def process(daily):
    return annual(stormy(daily)).extremes.fit_maxstable(fixed={"smoothness": 1})


def few_sites(daily):
    return pick(daily, lat=[0], lon=[0, 1], station=[0, 1])


def warp(daily):
    return annual(stormy(daily)).extremes.fit_warped(
        components=2,
        covariates=["alt"],
        scaling="classical",
        fixed={"variance": 3, "smoothness": 2},
    )


def pareto(daily):
    return daily.extremes.fit_gpd(quantile=0.99, run=2)


def events(daily):
    return stormy(daily).extremes.fit_pareto(quantile=0.995, run=1)


def latent(daily):
    return annual(daily).extremes.fit_latent_gev(covariates=["alt"], draws=10, chains=2, warmup=0)


def trend(daily):
    return fit(daily, covariates={"mu": ["year"]}, method="gmle")


def curves(daily):
    return daily.extremes.block_maxima(duration=["1D", "3D", "9D"]).extremes.fit_idf()


def few(daily):
    return pick(daily, lat=[2], lon=[1, 2, 4], station=[1, 2, 3])


def grid_of(daily):
    return daily.alt


# Each chain starts from daily data. The name before a dash is the method that it is there for.
CHAINS = {
    "block_maxima": annual,
    "block_maxima-durations": lambda d: d.extremes.block_maxima(
        season="DJF", duration=["1D", "9D"]
    ),
    "block_minima": lambda d: d.extremes.block_minima("QS-DEC", duration="40D", how="mean"),
    "block_details": lambda d: d.extremes.block_details("YS-OCT"),
    "block_largest": lambda d: d.extremes.block_largest(3, "YS-OCT", run=2),
    "fit_largest": lambda d: d.extremes.block_largest(3).extremes.fit_largest(),
    "fit_sliding_gev": lambda d: d.extremes.fit_sliding_gev(),
    "bootstrap": lambda d: annual(d).extremes.bootstrap(4, seed=1),
    "bootstrap-daily": lambda d: annual(d.extremes.bootstrap(2)),
    "fit_gev": fit,
    "fit_gev-options": lambda d: fit(d, method="gmle", censor=40, xi_bounds=(0, 0.2)),
    "fit_gev-lmoments": lambda d: (-annual(d)).extremes.fit_gev(method="lmoments", tail="lower"),
    "fit_gev-common": lambda d: fit(d, xi="common"),
    "fit_distribution": logistic,
    "return_level_interval-distribution": lambda d: logistic(d).extremes.return_level_interval(
        [10, 50], method="bootstrap", n=40
    ),
    "fit_distribution-zeros": lambda d: (
        annual(d)
        .extremes.fit_distribution("log-pearson3", method="moments")
        .extremes.return_level_interval(50)
    ),
    "lmoments": lambda d: annual(d).extremes.lmoments(),
    "regional_tests": lambda d: annual(d).extremes.regional_tests(n=20),
    "fit_regional": lambda d: annual(d).extremes.fit_regional("kappa", neighbors=5),
    "fit_regional-at": lambda d: (
        annual(d)
        .extremes.fit_regional(at=grid_of(d), covariates=["alt"])
        .extremes.return_level_interval(50)
    ),
    "fit_idf": curves,
    "return_level_interval-idf": lambda d: (
        curves(d).extremes.predict({"duration": ["36h", "5D"]}).extremes.return_level_interval(50)
    ),
    "return_level": lambda d: fit(d).extremes.return_level([10, 100]),
    "return_period": lambda d: fit(d).extremes.return_period([60, 80]),
    "return_level_interval": lambda d: fit(d).extremes.return_level_interval([2, 50]),
    "return_period_interval": lambda d: fit(d).extremes.return_period_interval([60, 80]),
    "return_level_interval-blend": lambda d: (
        annual(d)
        .extremes.fit_weighted_gev(neighbors=9, blend=True)
        .extremes.return_level_interval(50)
    ),
    "return_level_interval-delta": lambda d: interval(d, "delta"),
    "return_level_interval-profile": lambda d: interval(d, "profile"),
    "return_level_interval-bootstrap": lambda d: interval(d, "bootstrap"),
    "summary": lambda d: fit(d).extremes.summary(),
    "goodness_of_fit": lambda d: annual(d).extremes.goodness_of_fit(fit(d), n=40),
    "to_frechet-ranks": lambda d: annual(d).extremes.to_frechet(),
    "to_frechet-fit": lambda d: annual(d).extremes.to_frechet(fit(d)),
    "from_frechet": lambda d: annual(d).extremes.to_frechet().extremes.from_frechet(fit(d)),
    "fit_weighted_gev": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=9, covariates=["alt"]
    ),
    "fit_weighted_gev-at": lambda d: annual(d).extremes.fit_weighted_gev(
        grid_of(d), bandwidth=350, degree=0, xi="common"
    ),
    "fit_weighted_gev-embedding": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=4,
        degree=0,
        metric=embedding(d.isel(member=0, missing_dims="ignore")),
        leave_out=True,
    ),
    "cross_validate": lambda d: annual(d).extremes.cross_validate(neighbors=[4, 8], degree=0),
    "fit_spatial_gev": surface,
    "return_level_interval-surface": lambda d: surface(d).extremes.return_level_interval([10, 50]),
    "summary-surface": lambda d: surface(d).extremes.summary(),
    "predict": lambda d: surface(d).extremes.predict(grid_of(d)),
    "embed": embedding,
    "predict-embedding": lambda d: embedding(d).extremes.predict(grid_of(d)),
    "cluster": lambda d: embedding(d).extremes.cluster(3),
    "tail_index": lambda d: d.extremes.tail_index(k=0.004, neighbors=3, estimator="pi"),
    "return_level_interval-tail": lambda d: d.extremes.tail_index(
        k=50, season="JJA"
    ).extremes.return_level_interval([10, 50]),
    "tail_index_scan": lambda d: d.extremes.tail_index_scan(neighbors=[1, 4], k=[30, 90]),
    "madogram": lambda d: annual(d).extremes.madogram(),
    "madogram-near": lambda d: annual(d).extremes.madogram(max_distance=300, margins=fit(d)),
    "madogram-bins": lambda d: (
        annual(d).extremes.bootstrap(3).extremes.madogram(bins=5, directions=2)
    ),
    "concurrence": lambda d: annual(d).extremes.concurrence(reference=middle(d)),
    "extremogram": lambda d: d.extremes.extremogram(bins=4, max_distance=400),
    "tail_dependence": lambda d: d.extremes.tail_dependence(bins=4, max_distance=400),
    "extremogram-lags": lambda d: d.extremes.extremogram(lags=3, season="JJA"),
    "extremal_coefficient": lambda d: annual(few(d)).extremes.extremal_coefficient(),
    "cluster-maxima": lambda d: annual(d).extremes.cluster(3),
    "pickands": lambda d: annual(few(d)).extremes.pickands(degree=3, bootstrap=5),
    "fit_gpd": pareto,
    "fit_gpd-map": lambda d: d.extremes.fit_gpd(
        threshold=d.alt / 100 + 25, season="MAMJJA", xi="common"
    ),
    "fit_gpd-trend": lambda d: d.extremes.fit_gpd(
        quantile=0.99, covariates=["year"]
    ).extremes.predict({"year": [1980, 2000]}),
    "return_level_interval-gpd": lambda d: pareto(d).extremes.return_level_interval(
        [5, 50], method="profile", data=d
    ),
    "goodness_of_fit-gpd": lambda d: d.extremes.goodness_of_fit(pareto(d), n=20),
    "from_frechet-gpd": lambda d: d.extremes.to_frechet(pareto(d)).extremes.from_frechet(pareto(d)),
    "fit_point_process": lambda d: d.extremes.fit_point_process(
        threshold=d.alt / 100 + 20, covariates={"mu": "year"}, harmonics=1
    ).extremes.predict({"year": [1980, 2000]}),
    "peaks": lambda d: d.extremes.peaks(threshold=20, run=2),
    "extremal_index": lambda d: d.extremes.extremal_index(quantile=0.95),
    "threshold_scan": lambda d: d.extremes.threshold_scan([0.97, 0.99]),
    "choose_threshold": lambda d: d.extremes.choose_threshold([0.98, 0.99], n=3),
    "fit_gpd-auto": lambda d: d.extremes.fit_gpd(
        threshold="auto", quantile=[0.99, 0.995], duration="2D"
    ),
    "fit_gev-trend": trend,
    "return_level_interval-trend": lambda d: trend(d).extremes.return_level_interval(20),
    "fit_weighted_gev-trend": lambda d: annual(d).extremes.fit_weighted_gev(
        neighbors=6, covariates={"mu": ["year"]}
    ),
    "attribute": lambda d: trend(d).extremes.attribute(
        70, factual={"year": 2000}, counterfactual={"year": 1971}
    ),
    "attribute-limits": lambda d: fit(
        few(d), covariates=["year"], change="scale", method="gmle"
    ).extremes.attribute(
        period=20, data=annual(few(d)), factual={"year": 2000}, counterfactual={"year": 1971}
    ),
    "fit_distribution-normal": lambda d: annual(d).extremes.fit_distribution(
        "normal", method="mle", covariates=["year"], change="shift"
    ),
    "anomalies": lambda d: d.extremes.anomalies(),
    "tail_divergence": lambda d: d.extremes.tail_divergence(
        pick(d, time=slice(4000)), permutations=19
    ),
    "tail_divergence-windows": lambda d: d.extremes.tail_divergence(
        window=10, step=10, season="DJF", permutations=19, fdr=0.5
    ),
    "fit_maxstable": process,
    "fit_maxstable-joint": lambda d: annual(stormy(d)).extremes.fit_maxstable(
        margins="joint", margin_covariates=[], fixed={"smoothness": 1}
    ),
    "fit_maxstable-covariates": lambda d: annual(stormy(d)).extremes.fit_maxstable(
        "schlather",
        metric=["alt"],
        range_covariates=["alt"],
        fixed={"smoothness": 1, "alt_scale": 0.1},
        holdout=2,
    ),
    "fit_warped": warp,
    "predict-warped": lambda d: warp(d).extremes.predict(grid_of(d)),
    "simulate-warped": lambda d: warp(d).extremes.simulate(3),
    "summary-process": lambda d: process(d).extremes.summary(),
    "log_likelihood": lambda d: process(d).extremes.log_likelihood(annual(d)),
    "simulate": lambda d: process(d).extremes.simulate(150, margins=fit(d)),
    "risk": lambda d: process(d).extremes.risk([60, 70], margins=fit(d), n=300),
    "simulate-given": lambda d: process(d).extremes.simulate(
        3, margins=fit(d), given=fit(few_sites(d)).extremes.return_level(5)
    ),
    "risk-limits": lambda d: process(d).extremes.risk(60, margins=fit(d), n=100, confidence=0.9),
    "check": lambda d: process(d).extremes.check(annual(d), n=5),
    "extremal_coefficient-model": lambda d: process(d).extremes.extremal_coefficient(
        reference=middle(d)
    ),
    "concurrence-model": lambda d: process(d).extremes.concurrence(distance=[10, 100]),
    "fit_pareto": events,
    "simulate-events": lambda d: events(d).extremes.simulate(3, margins=pareto(d), intensity=2),
    "log_likelihood-events": lambda d: events(d).extremes.log_likelihood(
        stormy(d), margins=pareto(stormy(d))
    ),
    "tail_dependence-model": lambda d: events(d).extremes.tail_dependence(distance=[10, 100]),
    "check-events": lambda d: events(d).extremes.check(stormy(d), n=5),
    "risk-events": lambda d: events(d).extremes.risk([150, 200], margins=pareto(d), n=300),
    "extremogram-model": lambda d: events(d).extremes.extremogram(distance=[10, 100]),
    "fit_latent_gev": latent,
    "simulate-latent": lambda d: latent(d).extremes.simulate(30),
    "predict-latent": lambda d: latent(d).extremes.predict(grid_of(d)),
    "return_level_interval-latent": lambda d: latent(d).extremes.return_level_interval([10, 50]),
}
each_chain = pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)


@functools.cache
def remembered(step):
    """Tests share results in memory. Holding on to the data keeps its id from being reused."""
    held = {}

    def call(daily, **options):
        if any(array.chunks for array in variables(daily).values()):
            return step(daily, **options)
        if (key := (id(daily), repr(options))) not in held:
            held[key] = daily, step(daily, **options)
        return held[key][1]

    return call


FIRST_STEPS = [annual, fit, surface, embedding, process, pareto, events, latent, warp, trend]


def variables(result):
    return result.data_vars if isinstance(result, xr.Dataset) else {result.name: result}
