"""From annual peak flows to a table of design floods, at one gauge or over a region of influence.

python examples/design_floods.py peaks.csv peak_cfs --law log-pearson3
python examples/design_floods.py floods.nc flow --gauge 55002 --neighbors 20
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from inputs import errors_in_one_line, listed, read_table, read_variable, require, require_numbers

import xr_extremes  # noqa: F401

PERIODS = [2, 5, 10, 25, 50, 100, 200]


def synthetic_peaks() -> xr.DataArray:
    """Thirty gauges whose floods share one Gumbel growth curve."""
    rng = np.random.default_rng(0)
    x, y, index = rng.uniform(20, 200, (3, 30))
    flow = index * rng.gumbel(0.827, 0.3, (40, 30))
    coords = {"year": np.arange(1981, 2021), "station": np.arange(30)}
    attrs = {"long_name": "synthetic peak flow", "units": "m3 s-1"}
    peaks = xr.DataArray(flow, coords, attrs=attrs)
    return peaks.assign_coords(x=("station", x), y=("station", y))


def read_peaks(path: str, variable: str | None) -> xr.DataArray:
    """A CSV file has the years in its first column."""
    if not path.endswith(".csv"):
        return read_variable(path, variable)
    table = read_table(path, index_col=0)
    if table.columns.empty:
        raise ValueError(f"{path} needs the years, then the peaks; it has only {table.index.name}")
    require(path, "column", variable, table.columns)
    require_numbers(path, table, [variable])
    return table[variable].rename_axis("year").to_xarray()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="CSV or NetCDF file; default: synthetic")
    parser.add_argument("variable", nargs="?", help="its column or variable of annual peaks")
    parser.add_argument("--law", default="generalized-logistic")
    parser.add_argument("--gauge", help="its label; default: the longest record")
    parser.add_argument("--neighbors", type=int, default=20)
    parser.add_argument("--output", default="design_floods.png")
    arguments = parser.parse_args()
    peaks = read_peaks(arguments.path, arguments.variable) if arguments.path else synthetic_peaks()

    site_dims = set(peaks.dims) - {"year", "time"}
    if peaks.ndim != 1 and (peaks.ndim, len(site_dims)) != (2, 1):
        raise ValueError(
            f"{peaks.name} must run along year or time, and gauges; it has {listed(peaks.dims)}"
        )

    _, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    peaks.extremes.plot.lmoments(ax=left)
    if peaks.ndim == 1:
        fit = peaks.extremes.fit_distribution(arguments.law)
    else:
        (dim,) = site_dims
        labels = [str(label) for label in peaks[dim].values]
        if arguments.gauge:
            require(arguments.path or "the synthetic region", "gauge", arguments.gauge, labels)
        longest = int(peaks.extremes.lmoments().n.argmax(dim))
        gauge = {dim: labels.index(arguments.gauge) if arguments.gauge else longest}
        fit = peaks.extremes.fit_regional(arguments.law, neighbors=arguments.neighbors).isel(gauge)
        peaks = peaks.isel(gauge)
        print(
            f"{fit.region_sites.item()} gauges tell as much as {fit.effective_n.item():.0f} years"
        )
    design = fit.extremes.return_level_interval(PERIODS)
    print(design.reset_coords(drop=True).to_pandas().round(1))
    fit.extremes.plot.return_level(peaks, ax=right)
    plt.savefig(arguments.output, dpi=130)


if __name__ == "__main__":
    with errors_in_one_line():
        main()
