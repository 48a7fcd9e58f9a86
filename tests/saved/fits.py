"""Every kind of fit, of synthetic rain, and a next step for each.

``python -m tests.saved.fits FOLDER`` saves them with their answers. The folders beside this file
were made so, one for each saved format, and never change: they stand for users' files.
"""

import sys
import warnings
from pathlib import Path

import xarray as xr

import xr_extremes as xe

AT = {"lon": [8.2, 8.7], "lat": [45.3, 45.6], "alt": [900.0, 1400.0]}
LOCAL = {
    "fixed": {"smoothness": 1, "alt_scale": 0.01},
    "metric": ["alt"],
    "range_covariates": ["alt"],
}


def levels(fit):
    """By the method whose answer a saved fit settles alone."""
    return xe.return_level_interval(fit, [10, 100], method="delta")


def at_new_sites(fit):
    return levels(xe.predict(fit, AT))


def theta(fit):
    return xe.extremal_coefficient(fit, AT)


def annual(fitter, *arguments, **options):
    return lambda rain: getattr(xe, fitter)(xe.block_maxima(rain), *arguments, **options)


# How each is made from daily rain, and what follows.
KINDS = {
    "gev": (annual("fit_gev", method="gmle", censor=35), levels),
    "gev_of_a_dataset": (
        lambda rain: annual("fit_gev")(xr.Dataset({"a": rain, "b": 2 * rain})),
        levels,
    ),
    "gev_of_minima": (lambda rain: xe.fit_gev(xe.block_minima(-rain), tail="lower"), levels),
    "gev_model": (lambda _: xe.gev_model(30, 10, 0.1), lambda fit: xe.return_level(fit, 50)),
    "distribution": (
        annual("fit_distribution", "generalized-logistic"),
        lambda fit: xe.return_level_interval(fit, [10, 100], method="bootstrap", n=50),
    ),
    "low_flows": (
        lambda rain: xe.fit_distribution(
            (xe.block_maxima(rain) - 35).clip(0),
            "log-pearson3",
            tail="lower",
            method="moments",
            regional_skew=-1,
            regional_skew_mse=0.5,
        ),
        lambda fit: xe.return_level(fit, [1.5, 2, 100]),
    ),
    "regional": (
        annual("fit_regional", "kappa", neighbors=8, at=AT, covariates=["alt"]),
        lambda fit: xe.return_level(fit, [10, 100]),
    ),
    "idf": (
        lambda rain: xe.fit_idf(xe.block_maxima(rain, duration=["1D", "2D", "4D", "8D"])),
        lambda fit: levels(xe.predict(fit, {"duration": ["36h", "4D"]})),
    ),
    "trend": (
        annual("fit_gev", covariates={"mu": ["year"]}),
        lambda fit: levels(xe.predict(fit, {"year": 2000})),
    ),
    "scale_model": (
        annual("fit_gev", covariates=["year"], change="scale"),
        lambda fit: levels(xe.predict(fit, {"year": 2000})),
    ),
    "normal_trend": (
        annual("fit_distribution", "normal", method="mle", covariates=["year"], change="shift"),
        lambda fit: levels(xe.predict(fit, {"year": 2000})),
    ),
    "gpd": (lambda rain: xe.fit_gpd(rain, quantile=0.98, run=2, season="JJA"), levels),
    "largest": (lambda rain: xe.fit_largest(xe.block_largest(rain, 3)), levels),
    "sliding": (lambda rain: xe.fit_sliding_gev(rain, season="JJA"), levels),
    "point_process": (lambda rain: xe.fit_point_process(rain, quantile=0.98, run=1), levels),
    "point_process_with_seasons": (
        lambda rain: xe.fit_point_process(rain, quantile=0.98, covariates="year", harmonics=1),
        lambda fit: levels(xe.predict(fit, {"year": 2000})),
    ),
    "weighted": (annual("fit_weighted_gev", AT, neighbors=6, degree=0), levels),
    "splines": (annual("fit_spatial_gev", covariates=["alt"], smooth=True, knots=4), at_new_sites),
    "gpd_of_events": (lambda rain: xe.fit_gpd(rain.round(), threshold=15, years=30), levels),
    "gpd_with_doubts": (lambda rain: xe.fit_gpd(rain, quantile=0.98, run="2D"), levels),
    "gpd_chosen": (lambda rain: xe.fit_gpd(rain, threshold="auto", duration="2D"), levels),
    "gev_with_doubts": (annual("fit_gev", xi=0.1), levels),
    "gpd_with_clusters": (
        lambda rain: xe.fit_gpd(rain.rolling(time=2).max(), quantile=0.98),
        levels,
    ),
    "blended": (annual("fit_weighted_gev", neighbors=8, blend=True), levels),
    "splines_with_departures": (annual("fit_spatial_gev", smooth=True, knots=4), at_new_sites),
    "common_shape": (annual("fit_gev", xi="common", method="lmoments"), levels),
    "tail_index_with_errors": (lambda rain: xe.tail_index(rain, k=80, neighbors=3), levels),
    "latent_with_slope": (annual("fit_latent_gev", draws=8, chains=1, warmup=0), at_new_sites),
    "embedding": (annual("embed", covariates=["alt"], hidden=2), lambda fit: xe.predict(fit, AT)),
    "tail_index": (lambda rain: xe.tail_index(rain, k=60, neighbors=2), levels),
    "maxstable": (annual("fit_maxstable", anisotropic=True), theta),
    "maxstable_local": (annual("fit_maxstable", "schlather", **LOCAL), theta),
    "maxstable_joint": (
        annual("fit_maxstable", margins="joint", margin_covariates=["alt"]),
        at_new_sites,
    ),
    "maxstable_model": (
        lambda _: xe.maxstable_model("extremal-t", range=30, smoothness=1, df=3),
        theta,
    ),
    "warped": (annual("fit_warped", components=2, covariates=["alt"]), theta),
    "pareto": (
        lambda rain: xe.fit_pareto(rain, risk={"station": "S002"}, run=1),
        lambda fit: xe.simulate(fit, 1, intensity=10 * fit.rate).sel(station="S002") * theta(fit),
    ),
    "pareto_with_margins": (
        lambda rain: xe.fit_pareto(rain, margins=xe.fit_gpd(rain, quantile=0.95), run=1),
        lambda fit: xe.log_likelihood(fit, rainfall()),
    ),
    "warped_with_penalty": (
        annual("fit_warped", components=2, covariates=["alt"], penalty=0.5),
        theta,
    ),
    "pareto_model": (lambda _: xe.pareto_model(risk="max", range=30, smoothness=1), theta),
    "latent": (annual("fit_latent_gev", covariates=["alt"], draws=20, chains=2), at_new_sites),
}


def rainfall():
    return xe.tutorial.rainfall("stations", stations=10, years=30, extent=(8, 9, 45, 46))


def fit_of(kind):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains")
        return KINDS[kind][0](rainfall())


def answer(kind, fit):
    """As a flat list."""
    found = KINDS[kind][1](fit)
    arrays = found.data_vars.values() if isinstance(found, xr.Dataset) else [found]
    return [float(value) for array in arrays for value in array.values.ravel()]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for kind in sys.argv[2:] or KINDS:
        fit = fit_of(kind)
        fit.assign_attrs(answer=answer(kind, fit)).to_netcdf(folder / f"{kind}.nc")
