"""How often does the mean over an area pass a level? Margins, four joint models, checks and risk.

With no argument this runs on synthetic rain. A file holds stations' block maxima in one variable.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from inputs import VARIABLE_HELP, errors_in_one_line, read_variable, require

import xr_extremes

MODELS = ("smith", "schlather", "brown-resnick", "extremal-t")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="NetCDF file of block maxima at stations")
    parser.add_argument("--x", default="lon", help="the stations' eastward coordinate")
    parser.add_argument("--y", default="lat", help="the stations' northward coordinate")
    parser.add_argument("--draws", type=int, default=20_000)
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument("--output", default="areal_risk", help="start of the pictures' names")
    return parser.parse_args()


def main(path: str | None, variable: str | None, x: str, y: str, draws: int, output: str) -> None:
    if path:
        maxima = read_variable(path, variable)
    else:
        rain = xr_extremes.tutorial.rainfall("stations", stations=50, extent=(8, 11, 45, 47))
        maxima = rain.extremes.block_maxima()
    for name in (x, y):
        require(path or "the synthetic rain", "coordinate", name, maxima.coords)
    local = {"neighbors": 10, "degree": 0, "censor": float(maxima.quantile(0.1))}
    margins = maxima.extremes.fit_weighted_gev(**local)

    fits = {name: maxima.extremes.fit_maxstable(name, margins=margins) for name in MODELS}
    table = xr_extremes.compare(**fits)
    best = fits[table.clic.idxmin().item()]
    print(table.to_pandas(), best.extremes.summary().to_pandas(), sep="\n\n")

    area = xr.Dataset(
        coords={
            name: (
                name,
                np.linspace(*np.quantile(maxima[name], [0.3, 0.7]), 15),
                maxima[name].attrs,
            )
            for name in (x, y)
        }
    )
    on_area = maxima.extremes.fit_weighted_gev(at=area, **local)
    levels = on_area.extremes.return_level([5, 20, 100]).mean([x, y]).round().values
    print("\nThe area's mean, at what are the 5, 20 and 100-year levels of a point:")
    print(best.extremes.risk(levels, area, margins=on_area, n=draws).to_pandas())

    maxima.extremes.plot.madogram(model=best)
    plt.savefig(f"{output}_madogram.png", dpi=100)
    best.extremes.check(maxima, margins=margins).extremes.plot.check()
    plt.savefig(f"{output}_check.png", dpi=100)
    best.extremes.simulate(3, area, margins=on_area).extremes.plot.map()
    plt.savefig(f"{output}_fields.png", dpi=100)


if __name__ == "__main__":
    with errors_in_one_line():
        main(**vars(parse_arguments()))
