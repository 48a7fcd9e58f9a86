"""From annual peak flows to a table of design floods, at one gauge or over a region of influence.

python examples/design_floods.py peaks.csv peak_cfs --law log-pearson3
python examples/design_floods.py floods.nc flow --gauge 55002 --neighbors 20
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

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
    if path.endswith(".csv"):
        table = pd.read_csv(path, index_col=0).rename_axis("year").to_xarray()
    else:
        table = xr.load_dataset(path)
    if variable not in table.data_vars:
        raise SystemExit(f"error: name one of {list(table.data_vars)} after the file")
    return table[variable]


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

    _, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    peaks.extremes.plot.lmoments(ax=left)
    if peaks.ndim == 1:
        fit = peaks.extremes.fit_distribution(arguments.law)
    else:
        (dim,) = set(peaks.dims) - {"year", "time"}
        labels = [str(label) for label in peaks[dim].values]
        if arguments.gauge not in (None, *labels):
            raise SystemExit(f"error: no gauge {arguments.gauge}; the first are {labels[:5]}")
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
    main()
