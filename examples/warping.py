"""Maps of theta from one station under three models, beside the kriged empirical one.

With no argument this runs on synthetic maxima that a ridge divides. Files have planar x and y and
an altitude, alt: one holds stations' block maxima, and the other a grid.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from inputs import VARIABLE_HELP, errors_in_one_line, read_elevation, read_variable, site_at
from scipy.interpolate import RBFInterpolator

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="?", help="NetCDF file of block maxima")
    parser.add_argument("elevation", nargs="?", help="NetCDF file of a grid of alt")
    parser.add_argument("--station", type=int, default=0, help="the reference's place in the file")
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument("--output", default="warping.png")
    arguments = parser.parse_args()
    if bool(arguments.stations) != bool(arguments.elevation):
        parser.error("give both files, or neither")
    return arguments


def synthetic() -> tuple[xr.DataArray, xr.DataArray]:
    def altitude(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 500 + 2 * y + 1500 * np.exp(-(((x - 50) / 8) ** 2))

    x, y = np.random.default_rng(0).uniform(0, 100, (2, 60))
    model = xr_extremes.maxstable_model("geometric-gaussian", range=150, smoothness=1, variance=3)
    fields = model.extremes.simulate(80, {"x": x + 50 * np.tanh((x - 50) / 4), "y": y})
    maxima = fields.rename(realization="year").assign_coords(
        x=("point", x), alt=("point", altitude(x, y))
    )
    axis = np.arange(0.0, 101, 2)
    return maxima, xr.DataArray(altitude(axis, axis[:, None]), {"y": axis, "x": axis}, name="alt")


def kriged(values: xr.DataArray, grid: xr.DataArray) -> xr.DataArray:
    """Ordinary kriging with a linear variogram."""
    surface = RBFInterpolator(np.column_stack([values.x, values.y]), values, kernel="linear")
    points = np.column_stack([grid[name].broadcast_like(grid).values.ravel() for name in "xy"])
    return grid.copy(data=surface(points).reshape(grid.shape)).where(grid.notnull())


def main(
    stations: str | None, elevation: str | None, variable: str | None, station: int, output: str
) -> dict[str, xr.DataArray]:
    if stations and elevation:
        maxima = read_variable(stations, variable, ["x", "y", "alt"])
        grid = read_elevation(elevation, ["x", "y"])
        grid = grid.sel(
            {name: slice(maxima[name].min() - 5, maxima[name].max() + 5) for name in "xy"}
        )
    else:
        maxima, grid = synthetic()
    fit = maxima.extremes.fit_maxstable
    models = {
        "stationary": lambda **more: fit("geometric-gaussian", **more),
        "climate space": lambda **more: fit(
            "geometric-gaussian", anisotropic=True, metric=["alt"], **more
        ),
        "warped": lambda **more: maxima.extremes.fit_warped(covariates=["alt"], **more),
    }
    origin = site_at(maxima, maxima.x.dims[:1], station)
    maps = {}
    for name, fitted in models.items():
        trial = fitted(holdout=0.2)
        print(f"{name}: misfit {trial.misfit:.4f}, held-out misfit {trial.held_out_misfit:.4f}")
        maps[name] = fitted().extremes.extremal_coefficient(grid, reference=origin)
    observed = maxima.extremes.madogram(reference=origin).extremal_coefficient
    maps["kriged from the madogram"] = kriged(observed, grid)

    _, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
    for ax, (name, theta) in zip(axes.flat, maps.items(), strict=True):
        theta = theta.where(grid.notnull()).drop_attrs(deep=False).rename("theta")
        theta.extremes.plot.map(ax=ax, vmin=1, vmax=2, stations=maxima)
        ax.set_title(name)
    plt.savefig(output, dpi=100)
    return maps


if __name__ == "__main__":
    with errors_in_one_line():
        maps = main(**vars(parse_arguments()))
