"""From yearly series to a synthesis: did warming make last year's drought likelier?

    python examples/drought_attribution.py [observed.csv gmst.csv models.csv]

The files have the columns year and spei; year and gmst; and model, year, gmst and spei.
"""

import argparse

import pandas as pd
import xarray as xr
from droughts import synthetic_tables
from inputs import errors_in_one_line, read_table, require_numbers

import xr_extremes as xe

COLUMNS = (("year", "spei"), ("year", "gmst"), ("model", "year", "gmst", "spei"))


def read_tables(paths: list[str]) -> list[pd.DataFrame]:
    if len(paths) != len(COLUMNS):
        raise ValueError("give three files (observed.csv gmst.csv models.csv), or none")
    tables = []
    for path, columns in zip(paths, COLUMNS, strict=True):
        tables.append(read_table(path, columns))
        require_numbers(path, tables[-1], (name for name in columns if name != "model"))
    return tables


def attributed(
    series: xr.DataArray, warming: xr.DataArray, year: int, **event: float
) -> xr.Dataset:
    options = {"method": "mle", "covariates": [warming], "change": "shift", "tail": "lower"}
    fit = series.extremes.fit_distribution("normal", **options)
    now = warming.sel(year=year, drop=True)
    worlds = {"factual": {"gmst": now}, "counterfactual": {"gmst": now - 1.2}}
    return fit.extremes.attribute(data=series, **worlds, **event)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("paths", nargs="*", help="the three CSV files; default: synthetic")
    paths = parser.parse_args().paths
    observed, world, runs = read_tables(paths) if paths else synthetic_tables()
    year = observed.year.max()
    for path, table in zip(paths, (observed, world, runs), strict=False):
        if year not in table.year.values:
            span = f"{table.year.min()} to {table.year.max()}"
            raise ValueError(f"{path} lacks {year}, the year of the event; it has {span}")
    spei = observed.set_index("year").to_xarray().spei
    gmst = world.set_index("year").to_xarray().gmst
    runs = runs.set_index(["model", "year"]).to_xarray().sel(year=slice(year))

    # The observations give the event's value, and the models are asked about an event as rare.
    observations = attributed(spei, gmst, year, value=spei[-1].item())
    models = attributed(runs.spei, runs.gmst, year, period=observations.factual_period.item())
    result = xe.synthesize(observations, models)
    names = ["probability_ratio", "probability_ratio_lower", "probability_ratio_upper"]
    print(result[names].to_pandas().round(1).to_string())
    result.extremes.plot.synthesis().figure.savefig("synthesis.png", dpi=130)


if __name__ == "__main__":
    with errors_in_one_line():
        main()
