"""The latent GEV model's three maps: a return level's posterior mean between its 95% limits.

With no argument this runs on synthetic rain. The stations' file holds block maxima with coordinates
and ``alt``; the elevation file holds ``alt`` on the grid of the map.
"""

import argparse

import matplotlib.pyplot as plt
import xarray as xr
from inputs import VARIABLE_HELP, errors_in_one_line, read_elevation, read_variable

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="?", help="NetCDF file of block maxima")
    parser.add_argument("elevation", nargs="?", help="NetCDF file with the variable alt")
    parser.add_argument("--period", type=float, default=25, help="in years; default: 25")
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument("--output", default="latent_map.png")
    arguments = parser.parse_args()
    if arguments.stations and not arguments.elevation:
        parser.error("give an elevation file with the stations")
    return arguments


def around(stations: xr.DataArray, grid: xr.DataArray) -> xr.DataArray:
    """Far from all stations the model has only its mean to show."""
    for dim in set(grid.dims) & set(stations.coords):
        low, high = stations[dim].min().item(), stations[dim].max().item()
        grid = grid.isel({dim: abs(grid[dim] - (low + high) / 2) < 0.55 * (high - low)})
    return grid


def main(arguments: argparse.Namespace) -> xr.Dataset:
    if arguments.stations:
        maxima = read_variable(arguments.stations, arguments.variable, ["alt"])
        elevation = read_elevation(arguments.elevation)
    else:
        maxima = xr_extremes.tutorial.rainfall("stations", stations=50).extremes.block_maxima()
        elevation = xr_extremes.tutorial.rainfall(years=1, shape=(28, 44)).alt

    # Lazy data let the chains run in parallel.
    fit = maxima.chunk().extremes.fit_latent_gev(covariates=["alt"]).compute()
    print(f"R-hat is at most {fit.rhat.max():.3f}, the effective size at least {fit.ess.min():.0f}")
    print(fit.coefficients.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).T.to_pandas())

    on_grid = fit.extremes.predict(around(maxima, elevation))
    band = on_grid.extremes.return_level_interval(arguments.period)
    band.extremes.plot.map(cmap="YlGnBu", robust=True)
    plt.savefig(arguments.output, dpi=110, bbox_inches="tight")
    print(f"Wrote {arguments.output}")
    return band


if __name__ == "__main__":
    with errors_in_one_line():
        band = main(parse_arguments())
