"""Coverage of the 95% intervals of a tail index's levels, and of the latent model's.

Run as ``python benchmarks/intervals/tail_and_latent.py [tail_index] [latent]``. Each line gives,
for each period, the percentage covered, with the truth over the upper limit, and under the lower.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

import xr_extremes as xe

PERIODS = xr.DataArray([10, 100, 200], dims="period", coords={"period": [10, 100, 200]})


def shares(band: xr.Dataset, truth: xr.DataArray) -> str:
    over = 100 * (truth > band.upper).groupby("period").mean(...)
    under = 100 * (truth < band.lower).groupby("period").mean(...)
    lost = 100 * band.upper.isnull().groupby("period").mean(...)
    rows = zip(PERIODS.values, over.values, under.values, lost.values, strict=True)
    return "  ".join(f"T{t} {100 - a - b - c:4.1f} {a:3.1f} {b:3.1f}" for t, a, b, c in rows)


def frechet_fields(
    rng: np.random.Generator, count: int, places: np.ndarray, storms: str, reach: float
) -> np.ndarray:
    """Unit Frechet values as (field, site). A reach of 0 makes sites independent.

    "gaussian" storms are a Gaussian copula, whose dependence fades in the tail. "cells" are
    max-stable: each of a grid of centres has its own strength, which falls off with distance.
    """
    if not reach:
        return 1 / rng.standard_exponential((count, len(places)))
    if storms == "gaussian":
        apart = np.linalg.norm(places[:, None] - places, axis=-1)
        root = np.linalg.cholesky(np.exp(-apart / reach))
        return -1 / special.log_ndtr(rng.standard_normal((count, len(places))) @ root.T)
    axis = np.linspace(places.min() - reach / 2, places.max() + reach / 2, 5)
    centres = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
    profiles = np.exp(-2 * (np.linalg.norm(centres - places, axis=-1) / reach) ** 2)
    fields = 0.1 / rng.standard_exponential((count, len(places)))
    for profile in 0.9 * profiles / profiles.sum(axis=0):
        np.maximum(fields, profile / rng.standard_exponential((count, 1)), out=fields)
    return fields


def placed(values: np.ndarray, dims: tuple[str, ...], places: np.ndarray) -> xr.DataArray:
    coords = {name: ("site", places[:, i], {"units": "km"}) for i, name in enumerate("xy")}
    return xr.DataArray(values, coords, dims)


class TailCase(NamedTuple):
    storms: str = "cells"
    reach: float = 40
    effect: float = 0  # The standard deviation of the sites' log scales.
    index: float = 0.25
    k: int = 200
    years: int = 20
    sites: int = 6
    neighbors: int = 6
    memory: float = 0  # The share of a day's strength that lasts into the next.
    estimator: str = "hill"


TAIL_CASES = (
    TailCase(reach=0),
    TailCase(),
    TailCase(reach=150),
    TailCase(storms="gaussian", reach=150),
    TailCase(reach=0, effect=0.05),
    TailCase(reach=0, effect=0.1),
    TailCase(effect=0.05),
    TailCase(effect=0.1),
    TailCase(reach=150, effect=0.1),
    TailCase(memory=0.6),
    TailCase(reach=0, memory=0.6, neighbors=1, k=60),
    TailCase(reach=0, index=0.5, k=30),
    TailCase(reach=150, index=0.5, k=50),
    TailCase(effect=0.1, index=0.1, k=100),
    TailCase(effect=0.1, neighbors=3),
    TailCase(effect=0.1, neighbors=1, k=100),
    TailCase(effect=0.05, sites=20, neighbors=20, k=400, years=50),
    TailCase(reach=0, k=1000, years=150),
    TailCase(effect=0.1, k=1000, years=150),
    TailCase(reach=150, estimator="zipf"),
    TailCase(effect=0.05, estimator="pi", years=50),
)


def label(case: TailCase) -> str:
    defaults = case._field_defaults
    changed = (f"{key}={value}" for key, value in case._asdict().items() if value != defaults[key])
    return " ".join(changed)


def pareto_records(
    rng: np.random.Generator, case: TailCase, trials: int, per_year: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """Exact Pareto values, so that no estimator has a bias, and each site's scale.

    The first site is in the middle, and has no gauge.
    """
    places = np.vstack([[20, 20], rng.uniform(0, 40, (case.sites, 2))])
    steps = case.years * per_year
    fields = frechet_fields(rng, steps * trials, places, case.storms, case.reach)
    fields = fields.reshape(steps, trials, -1)
    for step in range(1, steps if case.memory else 0):
        fields[step] = np.maximum(case.memory * fields[step - 1], (1 - case.memory) * fields[step])
    scale = np.exp(case.effect * rng.standard_normal(fields.shape[1:]))
    values = scale * (-np.expm1(-1 / fields)) ** -case.index
    dims = ("step", "trial", "site")
    return placed(values, dims, places), placed(scale, dims[1:], places)


def tail_fits(case: TailCase, trials: int) -> list[tuple[xr.Dataset, xr.DataArray]]:
    """At the gauges, and at a place without one; each with the true levels."""
    per_year = 50 if case.years < 50 else 15
    rng = np.random.default_rng(TAIL_CASES.index(case))
    data, scale = pareto_records(rng, case, trials, per_year)
    truth = scale * (PERIODS * per_year) ** case.index
    options = {"k": case.k, "neighbors": case.neighbors, "estimator": case.estimator}
    options |= {"per_year": per_year, "dim": "step"}
    return [
        (xe.tail_index(data[..., 1:], **options), truth.isel(site=slice(1, None))),
        (xe.tail_index(data[..., 1:], {"x": 20, "y": 20}, **options), truth.isel(site=0)),
    ]


def tail_index(trials: int = 1000) -> None:
    for case in TAIL_CASES:
        gauged, ungauged = (
            shares(xe.return_level_interval(fit, PERIODS), z) for fit, z in tail_fits(case, trials)
        )
        print(f"tail index {label(case):52s} gauges {gauged} | elsewhere {ungauged}", flush=True)


class LatentCase(NamedTuple):
    storms: str = "gaussian"
    reach: float = 60
    effect: float = 0.05  # The standard deviation of the log of a factor in location and scale.
    xi: float = 0.1
    years: int = 50
    sites: int = 30
    tail: str = "upper"
    gaps: bool = False


LATENT_CASES = (
    LatentCase(reach=0),
    LatentCase(),
    LatentCase(reach=400),
    LatentCase(storms="cells", reach=100),
    LatentCase(reach=0, effect=0),
    LatentCase(reach=150, effect=0),
    LatentCase(reach=0, effect=0.1),
    LatentCase(reach=150, effect=0.1),
    LatentCase(reach=150, years=20),
    LatentCase(reach=150, years=20, xi=-0.3, tail="lower"),
    LatentCase(storms="cells", reach=300, years=20, xi=0.3),
    LatentCase(storms="cells", reach=150, xi=-0.3, effect=0),
    LatentCase(years=150, xi=-0.3, effect=0.1),
    LatentCase(storms="cells", reach=150, years=150, xi=0.3, tail="lower"),
    LatentCase(reach=150, xi=-0.1, sites=12, gaps=True),
)


def latent_bands(case: LatentCase, seed: int) -> tuple[xr.Dataset, xr.DataArray]:
    """At the gauges and then at ten other places, with the true levels."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 200, (case.sites + 10, 2))
    factor = (0.9 + places[:, 0] / 1000) * np.exp(case.effect * rng.standard_normal(len(places)))
    factor = placed(factor * (1 if case.tail == "upper" else -1), ("site",), places)
    fields = frechet_fields(rng, case.years, places, case.storms, case.reach)
    if case.gaps:
        starts = rng.integers(0, case.years - 10, len(places))
        fields[np.arange(case.years)[:, None] < starts] = np.nan

    def gev(frechet: xr.DataArray) -> xr.DataArray:
        return (30 + 10 * (frechet**case.xi - 1) / case.xi) * factor

    data = gev(placed(fields, ("year", "site"), places))
    options = {"draws": 400, "chains": 1, "warmup": 100, "tail": case.tail, "seed": seed}
    fit = xe.fit_latent_gev(data[:, : case.sites], covariates=["x"], **options)
    both = (fit, xe.predict(fit, data[:, case.sites :]))
    bands = [xe.return_level_interval(each, PERIODS.values) for each in both]
    return xr.concat(bands, "site"), gev(-1 / np.log1p(-1 / PERIODS))


def latent(trials: int = 100, cases: tuple[LatentCase, ...] = LATENT_CASES) -> None:
    for case in cases:
        first = 1000 * LATENT_CASES.index(case)
        results = (latent_bands(case, first + trial) for trial in range(trials))
        band, truth = (
            xr.concat([each.drop_vars(["x", "y"]) for each in side], "trial")
            for side in zip(*results, strict=True)
        )
        gauged, ungauged = (
            shares(band.isel(site=sites), truth.isel(site=sites))
            for sites in (slice(case.sites), slice(case.sites, None))
        )
        print(f"latent {label(case):52s} gauges {gauged} | elsewhere {ungauged}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (tail_index, latent):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
