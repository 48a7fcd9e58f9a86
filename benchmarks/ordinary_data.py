"""How often clean synthetic cells are doubted, and what rounding does to a GPD fit."""

import warnings

import xarray as xr
from scipy import stats

import xr_extremes as xe

SHAPES = (-0.3, -0.2, 0.0, 0.1, 0.3)


def doubted_cells() -> None:
    print("| years, method |", " | ".join(f"xi = {xi}" for xi in SHAPES), "|")
    for years, method in ((20, "mle"), (30, "mle"), (50, "mle"), (100, "mle"), (50, "gmle")):
        shares = []
        for xi in SHAPES:
            values = stats.genextreme.rvs(-xi, 50, 10, size=(10_000, years), random_state=0)
            fit = xe.fit_gev(xr.DataArray(values, dims=("cell", "year")), method=method)
            shares.append(f"{(fit.doubts > 0).mean().item():.1%}")
        print(f"| {years}, {method} |", " | ".join(shares), "|")


def rounded_days() -> None:
    """The scale over the threshold is 1.6."""
    days = xr.date_range("1971", "2020-12-31")
    values = stats.genpareto.rvs(-0.2, 20, 3.5, size=(len(days), 500), random_state=0)
    exact = xr.DataArray(values, {"time": days}, ("time", "cell"))
    print("| step | mean xi | the same with resolution=0 |")
    for step in (0, 0.5, 1, 2):
        data = (exact / step).round() * step if step else exact
        fits = (xe.fit_gpd(data, quantile=0.98, resolution=each) for each in (None, 0))
        print(f"| {step} |", " | ".join(f"{fit.xi.mean().item():.2f}" for fit in fits), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    doubted_cells()
    rounded_days()
