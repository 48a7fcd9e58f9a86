"""Which dimension holds the sample, and its dates."""

import contextlib
import re
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import pandas as pd
import xarray as xr

from xr_extremes.core.checks import listed

Labelled: TypeAlias = xr.DataArray | xr.Dataset
Dims: TypeAlias = str | Sequence[str] | None  # As a user names them.

USUAL_NAMES = frozenset(
    {"time", "valid_time", "date", "year", "years", "water_year", "hydro_year", "season_year"}
)
_SHORT_STEP = re.compile(
    r"(minute|hour|day|pentad|week|dekad|month|season)s?(_?of_?[a-z]+)?|doy|[jy]day|julian_?day"
)
RANK = "rank"  # Along which the largest values of a block lie.
PLACED_TIME = "time_of_value"  # Where the stamps themselves are not within their bounds.


def sample_dims(obj: Labelled, dim: Dims) -> tuple[Hashable, ...]:
    """`dim`, else the dated dimension, else the one with a usual name, else the only one."""
    if dim is not None:
        chosen = tuple(dim) if isinstance(dim, list | tuple) else (dim,)
        if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(obj.dims):
            raise ValueError(f"dim={dim!r} must name dimensions of the data: {listed(obj.dims)}.")
        return chosen
    dated = [name for name in obj.dims if is_dates(obj.indexes.get(name))]
    usual = [name for name in obj.dims if has_usual_name(name)]
    forecast = [name for name in obj.dims if _along(obj, "valid_time", name)]
    candidates = dated or usual or forecast or list(obj.dims)
    if len(candidates) != 1:
        raise ValueError(
            f"Cannot tell which dimension holds the sample; the candidates are "
            f"{listed(candidates)}. Name it with dim=."
        )
    return (candidates[0],)


def single_dim(obj: Labelled, dim: Dims, method: str) -> Hashable:
    first, *others = sample_dims(obj, dim)
    if others:
        raise ValueError(
            f"dim={dim!r}: {method} works along one dimension, and the others broadcast. "
            "Pool them in the fit."
        )
    return first


def is_short_step(dim: Hashable) -> bool:
    return bool(_SHORT_STEP.fullmatch(str(dim).lower()))


def has_usual_name(dim: Hashable) -> bool:
    return str(dim).lower() in USUAL_NAMES


def dates_along(obj: Labelled, dim: Hashable) -> pd.Index | None:
    """When its values hold: by time bounds, by its own dates, or by its only dated coordinate."""
    for name in (PLACED_TIME, "valid_time"):
        if name != dim and _along(obj, name, dim) and is_dates(dates := _index_of(obj[name])):
            return dates
    if is_dates(labels := obj.indexes.get(dim)):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    written = labels is not None and labels.inferred_type in ("string", "date", "datetime")
    if written and has_usual_name(dim):
        with contextlib.suppress(ValueError):
            return pd.to_datetime(labels, format="ISO8601")
    if labels is not None and " since " in str(obj[dim].attrs.get("units", "")):
        raise ValueError(
            f"{dim!r} holds undecoded times ({obj[dim].attrs['units']!r}). "
            "Decode them with xarray.decode_cf."
        )
    if labels is not None and has_usual_name(dim) and (spelled := _spelled(labels)) is not None:
        return spelled
    others = [
        _index_of(coordinate)
        for name, coordinate in obj.coords.items()
        if coordinate.dims == (dim,) and coordinate.dtype.kind in "MO" and name != "source_time"
    ]
    dated = [index for index in others if is_dates(index)]
    return dated[0] if len(dated) == 1 else None


def _spelled(labels: pd.Index) -> pd.Index | None:
    """Numbers such as 198001, or CDO's 19800131.5."""
    if labels.dtype.kind not in "fiu" or not len(labels):
        return None
    for form, first in (("%Y%m", 10**5), ("%Y%m%d", 10**7)):
        if first <= labels.min() <= labels.max() < 3 * first:
            whole = labels.astype("int64")
            dates = pd.to_datetime(whole.astype(str), format=form, errors="coerce")
            if dates.hasnans and dates.notna().mean() > 0.9:
                raise ValueError(
                    f"{labels.name!r} holds {labels[dates.isna()][0]}, which is no date of the "
                    f"standard calendar. Give it cftime dates."
                )
            if not dates.hasnans:
                return dates + pd.to_timedelta(labels - whole, "D").round("min")
    return None


def _along(obj: Labelled, name: Hashable, dim: Hashable) -> bool:
    return name in obj.coords and obj[name].dims == (dim,) and obj[name].dtype.kind in "MO"


def _index_of(coordinate: xr.DataArray) -> pd.Index:
    values = coordinate.variable.to_base_variable().compute(scheduler="synchronous")
    return values.to_index()


def is_dates(index: pd.Index | None) -> bool:
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)
