"""Carreau and Girard's simulation studies, and real-data scores.

The last need XR_EXTREMES_REFERENCE.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import xr_extremes as xe

RNG = np.random.default_rng(0)
LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.98])[:, None, None]


def gev(mu, sigma, *shape: int) -> np.ndarray:
    return stats.genextreme.rvs(-0.2, mu, sigma, size=shape, random_state=RNG)


def two_sites() -> None:
    """A target lies 1/m of the way from one site to another. Which weight suits the far one?"""
    data = xr.DataArray(gev([14, 15], [0.7, 0.75], 1000, 100, 2), dims=("trial", "year", "site"))
    share = xr.DataArray(np.linspace(0, 1, 11), dims="share")
    weights = xr.concat([1 - share, share], "site")
    fit = data.expand_dims(share=11).extremes.fit_gev(dim=["year", "site"], weights=weights)
    for m in (2, 5):
        unseen = gev(14 + 1 / m, 0.7 + 0.05 / m, 1000, 100)
        p = np.sort(fit.extremes.to_scipy().cdf(unseen.T[:, None]), axis=0)
        cramer = ((p.T - (np.arange(100) + 0.5) / 100) ** 2).sum(axis=-1)
        print(f"m = {m}: the best weight is {share.values[np.median(cramer, axis=0).argmin()]:.1f}")


def grid_of_stations() -> None:
    """13 x 13 stations with one shape, 0.2. The paper draws its surfaces but gives no formula."""
    x, y = np.meshgrid(*[np.linspace(0, 1, 13)] * 2)
    bump = np.exp(-((x - 0.4) ** 2 + (y - 0.6) ** 2) / 0.15)
    for name, sigma in (("A", 0.7 + 0.3 * bump), ("B", 0.7 + 0.3 * x)):
        data = xr.DataArray(
            gev(14 + 3 * bump, sigma, 100, 13, 13), {"y": y[:, 0], "x": x[0]}, ("year", "y", "x")
        )
        fits = {"at-site": data.extremes.fit_gev()}
        for label, options in {
            "left out, embedding": {"metric": data.extremes.embed(), "neighbors": 10, "degree": 0},
            "left out, degree 1": {},
        }.items():
            fits[label] = data.extremes.fit_weighted_gev(leave_out=True, **options)
        print(
            f"Shapes of set {name}:",
            "; ".join(f"{k} {f.xi.mean():.3f} +- {f.xi.std():.3f}" for k, f in fits.items()),
        )


def pinball(fit: xr.Dataset, data: xr.DataArray) -> np.ndarray:
    miss = data.values - fit.extremes.to_scipy().ppf(LEVELS)
    return np.nanmean(miss * (LEVELS - (miss < 0)), axis=(0, 1))


def scores(data: xr.DataArray) -> Iterator[tuple[str, float]]:
    def left_out(**options) -> float:
        return data.extremes.cross_validate(**options).pinball.mean(skipna=False).item()

    def ten_folds(predict: Callable[[xr.DataArray, xr.DataArray], xr.Dataset]) -> float:
        folds = (np.arange(data.sizes["station"]) % 10 == fold for fold in range(10))
        return np.concatenate(
            [pinball(predict(data[:, ~out], data[:, out]), data[:, out]) for out in folds]
        ).mean()

    def embedded(known: xr.DataArray, at: xr.DataArray) -> xr.Dataset:
        return xe.fit_weighted_gev(
            known, at, metric=xe.embed(known, covariates=["alt"]), neighbors=20, degree=0
        )

    def latent(known: xr.DataArray, at: xr.DataArray) -> xr.Dataset:
        drawn = xe.predict(xe.fit_latent_gev(known, covariates=["alt"]), at)
        return xe.gev_model(*drawn.extremes.summary().estimate.drop_vars("parameter"))

    def surface(**options) -> float:
        return ten_folds(lambda known, at: xe.predict(xe.fit_spatial_gev(known, **options), at))

    yield "nearest station", left_out(neighbors=1, degree=0)
    yield "weighted, degree 0, 10 neighbours", left_out(neighbors=10, degree=0)
    for count in (15, 25):
        yield (
            f"weighted, degree 1, {count} neighbours",
            left_out(neighbors=count, covariates=["alt"]),
        )
    yield "embedding, degree 0, 20 neighbours (10 folds)", ten_folds(embedded)
    plane = [name for name in ("x", "y", "lon", "lat") if name in data.coords]
    yield "trend surfaces (10 folds)", surface(covariates=[*plane, "alt"])
    yield (
        "splines in all three parameters (10 folds)",
        surface(covariates=["alt"], smooth=["mu", "sigma", "xi"]),
    )
    yield "latent model, posterior means (10 folds)", ten_folds(latent)
    yield "the site's own fit, in sample", pinball(data.extremes.fit_gev(), data).mean()


def real_data(folder: str) -> None:
    sets = [
        xr.load_dataarray(Path(folder, "data", f"{name}.nc"))
        for name in ("swiss_rain", "ushcn_tmax")
    ]
    print("\n| pinball loss | Swiss rain | USHCN tmax |\n|---|---|---|")
    for (name, swiss), (_, ushcn) in zip(*map(scores, sets), strict=True):
        print(f"| {name} | {swiss:.3f} | {ushcn:.3f} |", flush=True)


if __name__ == "__main__":
    two_sites()
    grid_of_stations()
    if reference := os.environ.get("XR_EXTREMES_REFERENCE"):
        real_data(reference)
