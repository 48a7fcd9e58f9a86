"""Durations as users write them, in hours."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.units import conversion, size_in
from xr_extremes.core.values import decoded

DURATION = "duration"
HOURS = "duration_hours"  # The numeric coordinate beside the labels.
HOURS_ATTRS = {"long_name": "duration in hours", "units": "h"}  # "hours" may be read as timedelta.
VALUES_ATTR = "extremes_values"  # Whether block extremes are depths or intensities.
_NUMBER_AND_UNIT = re.compile(r"(\d+\.?\d*|\.\d+)?[\s_-]*([A-Za-z]+)")
_HOW_TO_WRITE = (
    "Write durations as '10min', '1h' or '2D', as timedeltas, or as numbers with a units attribute "
    "such as 'min'."
)


def hours_of(label: Any) -> float:
    """Of text or a timedelta; NaN for anything else. A month is a twelfth of 365.25 days."""
    label = label.decode() if isinstance(label, bytes) else label
    if isinstance(label, str):
        label = label.strip()
        if match := _NUMBER_AND_UNIT.fullmatch(label):
            count = float(match[1] or 1)
            unit = "month" if match[2] in ("M", "MS", "ME") else match[2]
            if unit == "month" and match[2] == "M":  # Minutes to some, and months to others.
                return np.nan
            if change := conversion(unit, "s"):
                return count * change[0] / 3600
        if not re.search("[A-Za-z:]", label):  # pandas would take it as nanoseconds.
            return np.nan
    elif not isinstance(label, datetime.timedelta | np.timedelta64):
        return np.nan
    try:
        return pd.Timedelta(label).total_seconds() / 3600
    except ValueError:
        return np.nan


def in_hours(durations: xr.DataArray, gaps: bool = False) -> xr.Variable:
    """With `gaps`, as in a map, some may be missing. Lazy ones are NaN unless they are positive."""
    labels = durations.variable.to_base_variable()
    if labels.dtype.kind == "m":
        hours = labels / np.timedelta64(1, "s") / 3600
    elif labels.dtype.kind in "fiu":
        if (seconds := size_in(durations, "s")) is None:
            raise ValueError(f"The durations are numbers with no unit of time. {_HOW_TO_WRITE}")
        hours = decoded(durations).variable.to_base_variable().astype(float) * seconds / 3600
    else:
        lengths = [hours_of(label) for label in labels.values.ravel()]
        hours = xr.Variable(labels.dims, np.reshape(lengths, labels.shape))
    usable = (hours > 0) & (hours < np.inf)
    if labels.chunks is None and (wrong := ~(usable | (labels.isnull() & gaps))).any():
        label = str(labels.values[wrong.values].flat[0])
        raise ValueError(f"The duration {label!r} is no positive length of time. {_HOW_TO_WRITE}")
    return xr.Variable(labels.dims, hours.where(usable).data, HOURS_ATTRS)


def hours_along(data: xr.DataArray | xr.Dataset) -> xr.Variable:
    """From the labels of the duration dimension, or if they do not tell, the numeric coordinate."""
    try:
        return in_hours(data[DURATION]).compute()
    except ValueError:
        if HOURS not in data.coords or data[HOURS].dims != data[DURATION].dims:
            raise
    return in_hours(data[HOURS].compute().assign_attrs({"units": "h"} | data[HOURS].attrs))
