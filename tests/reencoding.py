"""Other ways to hold the same daily grid."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from xarray.coders import CFDatetimeCoder

import xr_extremes as xe

SHAPE = (3, 4)


@functools.cache
def plain(projected=False):
    """In eighths of a mm, which packing keeps exactly, and with a storm that all sites share."""
    rain = xe.tutorial.rainfall(years=21, shape=SHAPE, extent=(7, 13, 43, 47.4))
    values = rain.values.astype(float) + rain.values[:, 1:2, 1:2]
    values[100:130, 0, 0] = np.nan
    rain = rain.copy(data=np.rint(values * 8) / 8)
    # These labels go wherever the values go, and tell which of them were added.
    rain = rain.assign_coords(day=("time", np.arange(len(rain))))
    rain = rain.assign_coords(number=(("lat", "lon"), np.arange(rain[0].size).reshape(SHAPE)))
    if projected:
        rain = rain.rename(lon="x", lat="y")
        rain["x"] = ("x", 117.3 * np.arange(SHAPE[1]), {"units": "km"})
        rain["y"] = ("y", 163.1 * np.arange(SHAPE[0]), {"units": "km"})
    return rain.to_dataset()


def axes(data):
    return ("lat", "lon") if "lon" in data.coords else ("y", "x")


def empty_times(data):
    """More than a year at each end."""
    first, last = data.indexes["time"][[0, -1]]
    margin = pd.Timedelta(days=400)
    times = pd.date_range(first - margin, last + margin, unit=first.unit)
    return data.reindex(time=times, fill_value={"day": -1})


def empty_sites(data):
    """A column too far away to be anyone's neighbour."""
    x = data[axes(data)[1]]
    columns = np.append(x, x[-1] + 6 * (x[1] - x[0]))
    return data.reindex({x.name: columns}, fill_value={"number": -1, "alt": 500})


def other_units(data):
    """Radians for degrees, and m for km."""
    factor, units = (np.pi / 180, "radians") if "lon" in data.coords else (1000, "m")
    for name in axes(data):
        axis = data[name]
        data = data.assign_coords({name: (name, axis.values * factor, axis.attrs)})
        data[name].attrs = axis.attrs | {"units": units}
    return data


def stacked(data):
    return data.stack(cell=axes(data))


def noon(data):
    return data.assign_coords(time=data.indexes["time"] + pd.Timedelta(hours=12))


def cftime(data):
    """The bounds too."""
    dated = [name for name in ("time", "time_bnds") if name in data.variables]
    stored = xr.Dataset({name: CFDatetimeCoder().encode(data[name].variable) for name in dated})
    converted = xr.decode_cf(stored, decode_times=CFDatetimeCoder(use_cftime=True))
    return data.assign({name: converted[name].variable for name in dated})


def end_stamps(data):
    starts = data.indexes["time"]
    ends = starts + pd.Timedelta(days=1)
    data = data.assign_coords(time=("time", ends, {"bounds": "time_bnds"}))
    return data.assign(time_bnds=(("time", "bounds"), np.c_[starts, ends]))


def shuffled(data):
    return data.isel(time=np.random.default_rng(0).permutation(data.sizes["time"]))


def packed(data):
    stored = ((data.pr - 20) * 8).fillna(-30000).astype("i2")
    packing = {"scale_factor": 1 / 8, "add_offset": 20.0, "_FillValue": np.int16(-30000)}
    return data.assign(pr=stored.assign_attrs(data.pr.attrs | packing).variable)
