"""What the examples on one daily series share: their arguments, and reading it."""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import xr_extremes


def parser_for(description: str, output: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "path", nargs="?", help="NetCDF or CSV file of daily data; default: synthetic"
    )
    parser.add_argument("variable", nargs="?", help="its variable or column")
    parser.add_argument("--site", type=int, default=0, help="which of its sites, counted from 0")
    parser.add_argument("--output", default=output)
    return parser


def read_series(arguments: argparse.Namespace) -> xr.DataArray:
    if arguments.variable is None:
        raise SystemExit("error: name the variable after the file")
    if arguments.path.endswith(".csv"):
        table = xr_extremes.stations(pd.read_csv(arguments.path))
        return table.sel(station=arguments.variable, drop=True).rename(arguments.variable)
    data = xr.load_dataset(arguments.path)[arguments.variable]
    return data.isel({dim: arguments.site for dim in data.dims if dim != "time"})


def synthetic_heat() -> xr.DataArray:
    """Daily temperature that warms by 2 degrees, and varies more from 1990 on."""
    time = xr.date_range("1921", "2020-12-31")
    years = np.arange(len(time)) / 365.25
    weather = np.convolve(np.random.default_rng(0).normal(size=len(time) + 4), np.ones(5), "valid")
    values = (
        15
        - 9 * np.cos(2 * np.pi * years)
        + 2 * (years / 100) ** 2
        + weather * np.where(time.year < 1990, 1.2, 1.4)
    )
    return xr.DataArray(
        values,
        {"time": time},
        name="tasmax",
        attrs={"long_name": "synthetic temperature", "units": "degC"},
    )
