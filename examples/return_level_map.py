"""From daily data to a map of return levels with their 95% limits.

With no argument this runs on synthetic rain. It writes a NetCDF file, and for each variable a PNG
and, if the sites are a regular grid, a GeoTIFF.
"""

import argparse
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import rioxarray
import xarray as xr
from dask.diagnostics import ProgressBar
from distributed import Client, progress
from inputs import errors_in_one_line, open_dataset, require

import xr_extremes


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="NetCDF file or Zarr store of daily data")
    parser.add_argument("variable", nargs="?", help="default: all that have a time axis")
    parser.add_argument("--scheduler", help="address of a dask scheduler; default: threads")
    parser.add_argument("--season", help="months (JJA, AMJJASO) or days (04-01:10-31)")
    parser.add_argument("--freq", default="YS", help="blocks; YS-JUL keeps winters whole")
    parser.add_argument("--method", default="mle", choices=["mle", "gmle"])
    parser.add_argument("--period", type=float, default=100, help="in years; default: 100")
    parser.add_argument("--output", default="return_levels", help="start of the files' paths")
    return parser.parse_args()


def open_daily(path: str | None, variable: str | None) -> xr.Dataset:
    if path is None:
        return xr_extremes.tutorial.rainfall(chunks={"time": 1826}).to_dataset()
    daily = open_dataset(path, chunks={})
    # An unchunked NetCDF file would be one chunk, whatever its size.
    daily = daily.assign({k: v.chunk("auto") for k, v in daily.items() if v.dtype.kind in "fiu"})
    if variable is None:
        return daily
    require(path, "variable", variable, daily.data_vars)
    # Variables with fewer dimensions stay: they may be the sites' coordinates or the CRS.
    others = [name for name in daily.data_vars if daily[name].ndim >= daily[variable].ndim]
    return daily.drop_vars(set(others) - {variable})


def compute(lazy: xr.Dataset, scheduler: str | None) -> xr.Dataset:
    if scheduler is None:
        with ProgressBar():
            return lazy.compute()
    with Client(scheduler):
        (running,) = dask.persist(lazy)
        progress(running)
        return running.compute()


def write_geotiff(bands: xr.Dataset, path: str) -> bool:
    """Write north-up bands, if the sites are evenly spaced rows and columns."""
    raster = bands.to_dataarray("band")
    try:
        x, y = raster.rio.x_dim, raster.rio.y_dim
    except rioxarray.exceptions.MissingSpatialDimensionError:
        return False
    if raster[x].attrs.get("standard_name") == "longitude":
        raster = raster.rio.write_crs(raster.rio.crs or 4326)
        if raster[x].min() >= 180:
            raster = raster.assign_coords({x: raster[x].copy(data=raster[x] - 360)})
    raster = raster.sortby(x).sortby(y, ascending=False).transpose(..., y, x)
    steps = [np.diff(raster[dim]) for dim in (x, y)]
    if raster.ndim != 3 or not all(len(s) and np.allclose(s, s.mean(), rtol=0.02) for s in steps):
        return False
    raster.attrs = {
        "long_name": tuple(bands.data_vars),
        "units": bands.estimate.attrs.get("units", ""),
    }
    raster.rio.write_nodata(np.nan).rio.to_raster(path, recalc_transform=True)
    return True


def main(arguments: argparse.Namespace) -> None:
    daily = open_daily(arguments.path, arguments.variable)
    season = arguments.season
    season = tuple(season.split(":")) if season and ":" in season else season

    maxima = daily.extremes.block_maxima(arguments.freq, season=season)
    fit = maxima.extremes.fit_gev(method=arguments.method)
    levels = fit.extremes.return_level_interval(arguments.period)
    # The file holds the fit too. With the period as an attribute, it can be asked for others.
    result = fit.assign(levels.drop_vars("period").data_vars).assign_attrs(period=arguments.period)
    result = compute(result, arguments.scheduler)

    Path(arguments.output).parent.mkdir(parents=True, exist_ok=True)
    result.to_netcdf(f"{arguments.output}.nc")
    print(f"\nWrote {arguments.output}.nc")
    for name in maxima.data_vars:
        status = result[f"{name}_status"]
        meanings = status.flag_meanings.split()
        counts = zip(*np.unique(status, return_counts=True), strict=True)
        print(f"{name}:", ", ".join(f"{count} {meanings[flag]}" for flag, count in counts))
        if result[f"{name}_estimate"].isnull().all():
            raise ValueError(f"No cell of {name} has a fit. For part of a year, give --season.")

        bands = xr.Dataset({key: result[f"{name}_{key}"] for key in ("lower", "estimate", "upper")})
        stem = arguments.output if len(maxima.data_vars) == 1 else f"{arguments.output}_{name}"
        bands.assign_coords(period=arguments.period).extremes.plot.map(robust=True, cmap="YlGnBu")
        plt.savefig(f"{stem}.png", dpi=110, bbox_inches="tight")
        print(f"Wrote {stem}.png")
        written = write_geotiff(bands, f"{stem}.tif")
        print(f"Wrote {stem}.tif" if written else "No GeoTIFF: the sites are no regular grid")


if __name__ == "__main__":
    with errors_in_one_line():
        main(parse_arguments())
