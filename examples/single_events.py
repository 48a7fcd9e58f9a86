"""Fit a Pareto process to the storms of a daily or sub-daily record, check it, and draw new storms.

With no argument this runs on synthetic rain.
"""

import argparse

import matplotlib.pyplot as plt
import xarray as xr
from inputs import VARIABLE_HELP, errors_in_one_line, read_variable

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="NetCDF file of daily or sub-daily values")
    parser.add_argument("--risk", choices=["sum", "max", "min"], default="sum")
    parser.add_argument(
        "--method",
        choices=["gradient-score", "spectral", "poisson", "censored"],
        default="gradient-score",
    )
    parser.add_argument("--quantile", type=float, default=0.99, help="of the risk; default: 0.99")
    parser.add_argument("--period", type=float, default=20, help="of the storms; default: 20 years")
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument("--output", default="single_events", help="start of the pictures' paths")
    return parser.parse_args()


def synthetic_rain() -> xr.DataArray:
    """The tutorial's margins, with storms that keep their extent however strong they are."""
    rain = xr_extremes.tutorial.rainfall(shape=(6, 8), extent=(8, 11, 45, 47), years=30)
    weather = xr_extremes.maxstable_model("brown-resnick", range=60, smoothness=1)
    days = weather.extremes.simulate(rain.time.size, rain.isel(time=0, drop=True))
    days = days.rename(realization="time").assign_coords(time=rain.time)
    return days.extremes.from_frechet(rain.extremes.fit_gpd(quantile=0.98, xi="common"))


def compare_areal_levels(
    rain: xr.DataArray, fit: xr.Dataset, margins: xr.Dataset, period: float
) -> None:
    """The model's period for the level of a direct fit to the mean of the sites."""
    sites = list(fit.n.dims)
    direct = rain.mean(sites, keep_attrs=True).extremes.fit_gpd(quantile=0.99, run=1)
    levels = direct.extremes.return_level_interval(period).drop_vars("period").to_dataarray("of")
    alike = xr.ones_like(fit.n)
    chances = fit.extremes.risk(levels, margins=margins, areas=alike, n=20_000)
    print(f"The {period:g}-year areal mean of a direct fit, and its period in the model:")
    print(xr.Dataset({"areal mean": levels, "years": chances.return_period}).to_pandas())


def main(arguments: argparse.Namespace) -> None:
    rain = read_variable(arguments.file, arguments.variable) if arguments.file else synthetic_rain()
    margins = rain.extremes.fit_gpd(quantile=0.98, xi="common")
    fit = rain.extremes.fit_pareto(
        margins=margins,
        risk=arguments.risk,
        method=arguments.method,
        quantile=arguments.quantile,
        run=1,
    )
    print(
        f"{fit.events:d} events, {fit.dropped:d} more left out for gaps; {fit.rate:.1f} events a "
        f"year"
    )
    print(fit.extremes.summary().to_pandas())

    ax = rain.extremes.extremogram(quantile=0.99).extremes.plot.madogram()
    rain.extremes.extremogram(quantile=0.99, bins=15).extremes.plot.madogram(model=fit, ax=ax)
    plt.savefig(f"{arguments.output}_extremogram.png", dpi=110, bbox_inches="tight")

    checked = fit.extremes.check(rain)
    checked.extremes.plot.check()
    plt.savefig(f"{arguments.output}_check.png", dpi=110, bbox_inches="tight")
    if (abs(checked.misfit) == 1).any():
        print("The model misfits these storms. Take areal levels from the direct fit.")
    compare_areal_levels(rain, fit, margins, arguments.period)

    storms = fit.extremes.simulate(6, margins=margins, intensity=arguments.period * fit.rate)
    storms.extremes.plot.map(cmap="YlGnBu", robust=True)
    plt.savefig(f"{arguments.output}_storms.png", dpi=110, bbox_inches="tight")
    print(f"Wrote {arguments.output}_extremogram.png, _check.png and _storms.png")


if __name__ == "__main__":
    with errors_in_one_line():
        main(parse_arguments())
