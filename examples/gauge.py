"""What the examples on one daily series share: their arguments, and reading it."""

import argparse

import numpy as np
import xarray as xr
from inputs import open_dataset, read_table, require, site_at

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
    path = arguments.path
    name = arguments.variable
    if path.endswith(".csv"):
        table = xr_extremes.stations(read_table(path))
        table = table.assign_coords(station=table.station.astype(str))
        require(path, "column of values", name, table.station.values)
        return table.sel(station=name, drop=True).rename(name)
    with open_dataset(path) as dataset:
        require(path, "dimension", "time", dataset.dims)
        require(path, "series", name, (key for key in dataset if "time" in dataset[key].dims))
        data = dataset[name]
        return site_at(data, (dim for dim in data.dims if dim != "time"), arguments.site).load()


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
