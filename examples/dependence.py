"""How far do extreme events reach? A madogram, a map of theta, clusters and a Pickands function.

With no argument this runs on synthetic rain. A file holds stations' block maxima in one variable.
"""

import argparse

import matplotlib.pyplot as plt
import xarray as xr
from inputs import VARIABLE_HELP, errors_in_one_line, read_variable

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="NetCDF file of block maxima at stations")
    parser.add_argument("--dim", help="the sample dimension, if it is not time or year")
    parser.add_argument("--variable", help=VARIABLE_HELP)
    parser.add_argument("--output", default="dependence.png")
    return parser.parse_args()


def main(path: str | None, variable: str | None, dim: str | None, output: str) -> xr.DataArray:
    if path:
        maxima = read_variable(path, variable)
    else:
        maxima = xr_extremes.tutorial.rainfall(
            "stations", stations=120, extent=(8, 13, 45, 48)
        ).extremes.block_maxima()
    _, axes = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")

    maxima.extremes.madogram(dim=dim).extremes.plot.madogram(ax=axes[0, 0])
    resampled = maxima.extremes.bootstrap(200, dim=dim)
    resampled.extremes.madogram(bins=20, dim=dim).extremes.plot.madogram(ax=axes[0, 0])

    groups = max(
        (maxima.extremes.cluster(n, dim=dim) for n in range(3, 9)),
        key=lambda found: found.silhouette.mean(),
    )
    groups.extremes.plot.map(ax=axes[0, 1])

    centre = groups[groups.medoid][0]
    theta = maxima.extremes.madogram(reference=centre, dim=dim).extremal_coefficient
    theta.extremes.plot.map(ax=axes[1, 0], vmin=1, vmax=2)

    nearest = maxima.isel({theta.dims[0]: theta.distance.argsort().values[:3]})
    nearest.extremes.pickands(dim=dim).extremes.plot.pickands(ax=axes[1, 1])
    plt.savefig(output, dpi=100)
    print(
        f"Wrote {output}; {groups.max().item() + 1} clusters, mean silhouette "
        f"{groups.silhouette.mean():.2f}"
    )
    return theta


if __name__ == "__main__":
    with errors_in_one_line():
        theta = main(**vars(parse_arguments()))
