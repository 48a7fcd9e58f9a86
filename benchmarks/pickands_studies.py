"""Errors of Pickands estimates for three logistic sites, and the coverage of bootstrap bands."""

import numpy as np
import xarray as xr

import xr_extremes  # noqa: F401
from tests import samplers

RNG = np.random.default_rng(0)
SIZES = (50, 100, 200)
# For each (alpha, degree): the raw errors on Naveau's slides, and the projected ones of a direct
# implementation with linear constraints.
PUBLISHED = {
    (0.3, 14): ((4.9e-4, 2.7e-4, 1.9e-4), (2.5e-4, 1.4e-4, 5.5e-5)),
    (0.6, 3): ((2.7e-3, 1.4e-3, 6.8e-4), (9.4e-4, 4.7e-4, 2.8e-4)),
    (0.9, 3): ((4.8e-3, 3.2e-3, 1.5e-3), (2.5e-3, 1.3e-3, 7.5e-4)),
}


def trials(count: int, n: int, sites: int, alpha: float) -> xr.DataArray:
    values = samplers.logistic(count * n, sites, alpha, RNG).reshape(count, n, sites)
    coords = {"x": ("site", np.arange(sites)), "y": ("site", np.zeros(sites))}
    return xr.DataArray(values, coords, ("trial", "year", "site")).chunk(trial=count // 2)


def truth(found: xr.Dataset, alpha: float) -> xr.DataArray:
    return (found.weights ** (1 / alpha)).sum("site") ** alpha


def errors() -> None:
    print("| alpha | degree | n | raw | to the slides' | projected | to the direct one's |")
    print("|---" * 7 + "|")
    for (alpha, degree), published in PUBLISHED.items():
        for n, *known in zip(SIZES, *published, strict=True):
            found = trials(600, n, 3, alpha).extremes.pickands(degree=degree).compute()
            ours = [
                ((found[name] - truth(found, alpha)) ** 2).mean().item()
                for name in ("raw", "pickands")
            ]
            cells = (
                f"{own:.1e} | {own / other:.2f}" for own, other in zip(ours, known, strict=True)
            )
            print(f"| {alpha} | {degree} | {n} |", " | ".join(cells), "|", flush=True)


def coverage() -> None:
    print("\n| sites | alpha | degree | at the centre | everywhere |\n|---|---|---|---|---|")
    for sites, alpha, degree in [(2, 0.4, 7), (2, 0.7, 7), (3, 0.6, 3), (3, 0.6, 5), (3, 0.9, 3)]:
        found = (
            trials(200, 100, sites, alpha).extremes.pickands(degree=degree, bootstrap=200).compute()
        )
        covered = (
            abs(truth(found, alpha).clip(found.lower, found.upper) - truth(found, alpha)) < 1e-6
        )
        centre = covered.isel(point=found.weights.max("site").argmin("point"))
        print(
            f"| {sites} | {alpha} | {degree} | {centre.mean():.0%} | "
            f"{covered.all('point').mean():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    errors()
    coverage()
