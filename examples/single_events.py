"""Fit a Pareto process to the storms of a daily or sub-daily record, check it, and draw new storms.

With no argument this runs on synthetic rain.
"""

import argparse

import matplotlib.pyplot as plt
import xarray as xr

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="NetCDF file with one variable")
    parser.add_argument("--risk", choices=["sum", "max", "min"], default="sum")
    parser.add_argument(
        "--method",
        choices=["gradient-score", "spectral", "poisson", "censored"],
        default="gradient-score",
    )
    parser.add_argument("--quantile", type=float, default=0.99, help="of the risk; default: 0.99")
    parser.add_argument("--period", type=float, default=20, help="of the storms; default: 20 years")
    parser.add_argument("--output", default="single_events", help="start of the pictures' paths")
    return parser.parse_args()


def main(arguments: argparse.Namespace) -> None:
    if arguments.file:
        rain = xr.load_dataarray(arguments.file)
    else:
        rain = xr_extremes.tutorial.rainfall(shape=(12, 16), extent=(6, 13, 44, 48), years=30)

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

    storms = fit.extremes.simulate(6, margins=margins, intensity=arguments.period * fit.rate)
    storms.extremes.plot.map(cmap="YlGnBu", robust=True)
    plt.savefig(f"{arguments.output}_storms.png", dpi=110, bbox_inches="tight")
    print(f"Wrote {arguments.output}_extremogram.png and _storms.png")


if __name__ == "__main__":
    main(parse_arguments())
