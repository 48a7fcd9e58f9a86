"""From a table of annual maximum rain by duration to IDF curves and a design table."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from inputs import errors_in_one_line, listed, read_table, require_numbers

import xr_extremes
from xr_extremes.core.time.durations import hours_of

MODELS = {"simple": 2, "offset": 3, "multiscaling": 3, "flattening": 4, "full": 4}  # Durations.


def synthetic_table() -> pd.DataFrame:
    """Depths in mm from 40 years of 30 storms, each with its own length and strength."""
    rng = np.random.default_rng(0)
    labels = ["10min", "30min", "1h", "2h", "6h", "12h", "24h"]
    hours = pd.to_timedelta(labels) / pd.Timedelta("1h")
    length = rng.lognormal(0, 1.5, (40, 30, 1))
    total = 8 * length**0.3 * rng.lognormal(0, 0.45, length.shape)
    depths = total * -np.expm1(-hours.to_numpy() / length)
    return pd.DataFrame(depths.max(axis=1).round(1), range(1981, 2021), labels)


def read_maxima(path: str) -> pd.DataFrame:
    table = read_table(path, index_col=0)
    labels = [name.rpartition("_")[2] for name in table.columns]  # From mm_1h to 1h.
    if len(labels) < 2 or not all(hours_of(label) > 0 for label in labels):
        raise ValueError(
            f"{path} needs the year, then two or more durations such as 10min or mm_1h; it has "
            f"{listed([table.index.name, *table.columns])}"
        )
    require_numbers(path, table, table.columns)
    return table.set_axis(labels, axis="columns")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "path", nargs="?", help="CSV file: the year, then columns such as 1h; default: synthetic"
    )
    parser.add_argument("--values", choices=["depth", "intensity"], help="required with a file")
    parser.add_argument("--units", help="for the labels; default: mm or mm/h")
    parser.add_argument(
        "--durations", nargs="+", help="of the design table; default: the fitted ones"
    )
    parser.add_argument("--output", default="idf", help="the stem of a PNG and a CSV file")
    arguments = parser.parse_args()
    if arguments.path and not arguments.values:
        parser.error("say with --values whether the table holds depths or intensities")
    values = arguments.values or "depth"
    units = arguments.units or {"depth": "mm", "intensity": "mm/h"}[values]

    table = read_maxima(arguments.path) if arguments.path else synthetic_table()
    maxima = xr.DataArray(table, dims=("year", "duration"), name="rain", attrs={"units": units})

    models = [model for model, fewest in MODELS.items() if fewest <= maxima.sizes["duration"]]
    fits = {model: maxima.extremes.fit_idf(model, values=values) for model in models}
    criteria = xr_extremes.compare(**fits)
    print(criteria.to_dataframe().round(1))
    if criteria.clic.isnull().all():
        raise ValueError("no model fits this table")
    # The simplest model that is about as good as the best.
    chosen = next(
        model for model in models if criteria.clic.sel(model=model) < criteria.clic.min() + 2
    )
    fit = fits[chosen]
    print(f"\nModel: {chosen}, with the doubts {fit.doubts.item()} (0 is none)")

    design = fit.extremes.predict({"duration": arguments.durations or list(table.columns)})
    band = design.extremes.return_level_interval([2, 5, 10, 25, 50, 100])
    print(f"\nDesign {values} in {units}:\n{band.estimate.to_pandas().round(1)}")
    band.to_dataframe().round(2).to_csv(f"{arguments.output}.csv")

    design.extremes.plot.idf(maxima).set_title(
        f"{arguments.path or 'Synthetic rain'}: {chosen} model"
    )
    plt.savefig(f"{arguments.output}.png", dpi=110)


if __name__ == "__main__":
    with errors_in_one_line():
        main()
