"""From stations and an elevation grid to a map of return levels with its uncertainty.

With no argument this runs on synthetic rain. The stations' file holds daily values or block maxima
with coordinates and ``alt``; the elevation file holds ``alt`` on the grid of the map.
"""

import argparse

import matplotlib.pyplot as plt
from inputs import VARIABLE_HELP, errors_in_one_line, read_elevation, read_variable

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="?", help="NetCDF file of daily values or maxima")
    parser.add_argument("elevation", nargs="?", help="NetCDF file with the variable alt")
    parser.add_argument("--season", help="months of daily data to use, such as JJA")
    parser.add_argument("--period", type=float, default=50, help="in years; default: 50")
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument(
        "--output", default="return_levels_from_stations", help="path, less its ending"
    )
    arguments = parser.parse_args()
    if arguments.stations and not arguments.elevation:
        parser.error("give an elevation file with the stations")
    return arguments


def main(arguments: argparse.Namespace) -> None:
    if arguments.stations:
        observed = read_variable(arguments.stations, arguments.variable, ["alt"])
        elevation = read_elevation(arguments.elevation)
    else:
        observed = xr_extremes.tutorial.rainfall("stations", stations=150)
        elevation = xr_extremes.tutorial.rainfall(years=1, shape=(70, 110)).alt
    maxima = (
        observed.extremes.block_maxima(season=arguments.season)
        if "time" in observed.dims
        else observed
    )

    scores = maxima.extremes.cross_validate(covariates=["alt"]).pinball
    loss = scores.where(scores.notnull().all("neighbors")).mean(
        [d for d in scores.dims if d != "neighbors"]
    )
    if loss.isnull().all():
        raise ValueError("No station has enough whole years. For part of a year, give --season.")
    neighbors = int(loss.idxmin())
    print(loss.to_series().round(3).to_string(), f"\nUsing {neighbors} neighbours")

    fit = maxima.extremes.fit_weighted_gev(
        elevation, neighbors=neighbors, covariates=["alt"], blend=True, progress=True
    )
    band = fit.extremes.return_level_interval(arguments.period).where(~fit.extrapolated)
    band.to_netcdf(f"{arguments.output}.nc")

    inside = band.estimate.notnull()
    shown = band.isel({dim: inside.any(set(inside.dims) - {dim}) for dim in inside.dims})
    shown.extremes.plot.map(cmap="YlGnBu", robust=True)
    plt.savefig(f"{arguments.output}.png", dpi=110, bbox_inches="tight")
    print(f"Wrote {arguments.output}.nc and .png; cells beyond the stations' range are blank")


if __name__ == "__main__":
    with errors_in_one_line():
        main(parse_arguments())
