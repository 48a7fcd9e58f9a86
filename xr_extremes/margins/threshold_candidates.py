"""The thresholds among which to choose, from what a user gives or from the kind of record."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import candidates, number
from xr_extremes.core.labels import DATA_UNITS, Label, labelled
from xr_extremes.core.observations import for_variable, number_or_map, upper_level
from xr_extremes.core.time.calendar import DAY
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.series.exceedances import Picking

CANDIDATE = "candidate"
_COUNT = 20
_FEWEST_FAR_OUT = 50
_UNDER_ALL = -3e38  # Single precision still holds it.
_QUANTILE = Label("quantile of the candidate threshold")
_VALUE = Label("candidate threshold, as given", DATA_UNITS)
_PLACE = Label("number of the candidate threshold")


class Ladder(NamedTuple):
    """Candidates, as `levels` of the upper tail or as `values` along a dimension."""

    levels: tuple[float, ...]
    values: xr.Variable | None
    coordinate: xr.Variable
    picking: Picking  # It finds the values over the lowest, which serve for all.


def ladder_of(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    sign: int,
    picking: Picking,
    per_year: float | None,
) -> Ladder:
    """`picking` has the candidates in the place of its threshold or its quantile."""
    if picking.threshold is None:
        return _of_quantiles(data, dims, sign, picking, per_year)
    if picking.quantile is not None:
        raise ValueError("Give the candidates as quantiles or as thresholds=, not as both.")
    given = for_variable(picking.threshold, data.name, "thresholds")
    if isinstance(given, xr.DataArray) and given.ndim:
        own = [dim for dim in given.dims if dim not in (*data.dims, *data.coords)]
        if len(own) != 1:
            raise ValueError(
                f"thresholds has the dimensions {given.dims}, of which just one must be new and "
                f"count the candidates. Join maps with xr.concat(maps, 'candidate')."
            )
        given = list(given.drop_vars(own, errors="ignore").transpose(*own, ...))
    elif not (isinstance(given, list | tuple) and given):
        given = candidates("thresholds", given)
    each = [number_or_map(value, data, dims, "thresholds") for value in given]
    sizes = {dim: size for value in each for dim, size in value.sizes.items()}
    values = xr.Variable.concat([value.set_dims(sizes) for value in each], CANDIDATE).astype(float)
    lowest = sign * (sign * values).fillna(np.inf).min(CANDIDATE)
    floor = xr.DataArray(
        lowest.where(np.isfinite(lowest)).to_base_variable().data, dims=lowest.dims
    )
    plain = not sizes and values.chunks is None
    coordinate = _coordinate(values.values, _VALUE, data) if plain else None
    if coordinate is None:
        coordinate = _coordinate(np.arange(len(each)), _PLACE, data)
    return Ladder((), values, coordinate, picking._replace(threshold=floor))


def _of_quantiles(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    sign: int,
    picking: Picking,
    per_year: float | None,
) -> Ladder:
    given = picking.quantile
    if given is None:
        shares = _usual_shares(Exposure(data, dims, None), picking.listed, per_year)
        given = (1 - shares if sign > 0 else shares).round(6)
    if any(np.ndim(each) == 0 and np.isreal(each) and abs(each) > 1 for each in np.ravel(given)):
        raise ValueError(
            f"quantiles={given!r} must be from 0 to 1. Give values to choose_threshold as "
            f"thresholds=."
        )
    quantiles = [
        number("quantiles", each, 0, 1, closed=True) for each in candidates("quantiles", given)
    ]
    levels = tuple(quantile if sign > 0 else 1 - quantile for quantile in quantiles)
    if not picking.listed:  # Any part of a list is in the tail.
        upper_level(quantiles[int(np.argmax(levels))], sign)
    if 0.5 <= min(levels) < 1:
        picking = picking._replace(quantile=quantiles[int(np.argmin(levels))])
    else:
        picking = picking._replace(quantile=None, threshold=sign * _UNDER_ALL)
    return Ladder(levels, None, _coordinate(quantiles, _QUANTILE, data), picking)


def _usual_shares(exposure: Exposure, listed: bool, per_year: float | None) -> Any:
    """Of the values over each. Short steps need smaller ones, though a storm fills several."""
    if listed:  # A long list, such as one of all wet days, has its tail farther out.
        size = math.prod(exposure.data.sizes[dim] for dim in exposure.dims)
        rarer = 0.1 / 2 ** np.arange(1, 6)
        return np.append(np.linspace(1, 0.1, _COUNT), rarer[rarer * size >= _FEWEST_FAR_OUT])
    timeline = exposure.timeline
    if per_year is not None:
        days = 365.25 / number("per_year", per_year, 0)
    elif timeline and (timeline.is_yearly or not timeline.lists_events):
        days = timeline.step / DAY
    elif any("year" in str(dim).lower() for dim in exposure.dims):
        days = 365.25
    else:
        raise ValueError(
            f"{exposure.dim!r} has no regular dates, so the usual candidates are not known. For a "
            f"list of events give the record's length as years=; for a series, per_year=."
        )
    most = min(float(f"{0.1 * days**0.5:.2g}"), 0.5)
    return most * np.geomspace(1, 0.02, _COUNT).round(3)


def _coordinate(values: Any, label: Label, data: xr.DataArray) -> xr.Variable:
    variables = {CANDIDATE: xr.Variable(CANDIDATE, values)}
    return labelled(variables, {CANDIDATE: label}, data.attrs.get("units"))[CANDIDATE]
