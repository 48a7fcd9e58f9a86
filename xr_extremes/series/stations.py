"""From pandas tables to station arrays."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

from xr_extremes.core.axes import USUAL_NAMES
from xr_extremes.core.checks import listed
from xr_extremes.core.space.sites import HORIZONTAL_NAMES
from xr_extremes.series.table_times import looks_like_dates, times_of

_STATION_NAMES = frozenset({"station", "station_id", "site", "site_id", "id", "gauge", "location"})
_TIME_NAMES = USUAL_NAMES | {"datetime", "timestamp", "yyyymmdd"}
_DATE_PARTS = ("year", "month", "day", "hour", "minute")
_DESCRIPTIONS = HORIZONTAL_NAMES | {"alt", "altitude", "elev", "elevation", "name"}


def stations(
    table: pd.DataFrame | pd.Series,
    sites: pd.DataFrame | None = None,
    *,
    time: str | None = None,
    station: str | None = None,
    value: str | None = None,
    units: str | None = None,
) -> xr.DataArray:
    """Turn a long or wide pandas table into a (time, station) array.

    Use it for gauge records from ``pandas.read_csv``. Codes for missing values such as -999 stay
    numbers, so give them to that as ``na_values=``.

    Parameters
    ----------
    table
        Long: a row for each station and time. Its columns for position, altitude and name become
        coordinates. Wide: a row for each time and a column for each station. Index levels count as
        columns.
    sites
        A row for each station, with the ids in its index or in a column. Its columns become
        coordinates.
    time, station, value
        Column names, needed where they are not usual ones (``date``, ``time``, ``year``;
        ``station``, ``site``, ``id``) or several columns hold values. A table with a station column
        is long. In a wide table, `value` picks one column. Times are years, or dates in any
        spelling that can be read only one way: ISO 8601, 19510131, or columns for year, month and
        day.
    units
        The values' units.

    Returns
    -------
    DataArray
        Sorted by time, with NaN where a station has no row. The first dimension is ``year`` if the
        times are years.

    See Also
    --------
    block_maxima : Take the annual maxima of the array.
    fit_gpd : Fit its values over a threshold.

    Examples
    --------
    >>> import pandas as pd, xr_extremes
    >>> dates = ["2020-06-01", "2020-06-01", "2020-06-02"]
    >>> table = pd.DataFrame({"date": dates, "station": ["A", "B", "A"], "rain": [12.5, 0.0, 3.0]})
    >>> rain = xr_extremes.stations(table, units="mm")
    >>> rain.dims, rain.values.tolist()
    (('time', 'station'), [[12.5, 0.0], [3.0, nan]])
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise TypeError(f"table must be a pandas DataFrame, not {type(table).__name__}.")
    frame = _tidy(
        _with_index_as_columns(table.to_frame() if isinstance(table, pd.Series) else table)
    )
    times = times_of(_pop_times(frame, time))
    if (station_column := _column(frame, "station", station, _STATION_NAMES)) is not None:
        wide, name, described = _from_long(frame, times, station_column, value)
    else:
        wide = _from_wide(frame, times, value)
        name = value
        described = pd.DataFrame()
    wide = wide.sort_index()
    coords: dict[Hashable, Any] = {times.name: wide.index, "station": _plain(wide.columns)}
    for source in (described, () if sites is None else _rows_for(sites, wide.columns, station)):
        coords |= {key: ("station", _plain(source[key])) for key in source}
    attrs = {} if units is None else {"units": units}
    return xr.DataArray(wide.to_numpy(float), coords, (times.name, "station"), name, attrs)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _column(
    frame: pd.DataFrame, argument: str, chosen: str | None, usual: frozenset[str], likely: Any = ()
) -> Any:
    if chosen is not None:
        if chosen not in frame:
            raise ValueError(f"{argument}={chosen!r} is not among the columns {listed(frame)}.")
        return chosen
    matches = likely or [name for name in frame if str(name).strip().lower() in usual]
    if len(matches) > 1:
        raise ValueError(f"The {argument} could be {listed(matches)}. Name it with {argument}=.")
    return matches[0] if matches else None


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the padding, empty rows and empty columns that spreadsheets leave."""
    if len(frame.columns) == 1 and (mark := re.search(r"[;\t|,]| +(?=\w)", str(frame.columns[0]))):
        separator = mark[0] if mark[0].strip(" ") else r"\s+"
        raise ValueError(
            f"The table has only the column {frame.columns[0]!r}. Read the file with "
            f"sep={separator!r}, or if that is its title, with skiprows=."
        )
    frame = frame.rename(
        columns=lambda name: name.strip("\ufeff\xa0 ") if isinstance(name, str) else name
    )
    if frame.columns.has_duplicates:
        raise ValueError(
            f"The table has several columns {listed(frame.columns[frame.columns.duplicated()])}."
        )
    for name in frame:
        if (
            pd.api.types.is_string_dtype(frame[name].dropna().infer_objects())
            and frame[name].notna().any()
        ):
            text = frame[name].str.strip()
            frame[name] = text.where(text != "")
    empty = [name for name in frame if _is_unnamed(name) and frame[name].isna().all()]
    return frame.drop(columns=empty).dropna(how="all")


def _is_unnamed(name: Hashable) -> bool:
    return name == "" or str(name).startswith("Unnamed: ")


def _pop_times(frame: pd.DataFrame, time: str | None) -> pd.Series:
    """Take the time out of the table: one column, or year, month and day."""
    parts = {str(name).lower(): name for name in frame if str(name).lower() in _DATE_PARTS}
    dated = [name for name in frame if pd.api.types.is_datetime64_any_dtype(frame[name])]
    dated = dated or [name for name in frame if _is_unnamed(name) and looks_like_dates(frame[name])]
    whole = dated or [
        name for name in frame if str(name).lower() in _TIME_NAMES and name not in parts.values()
    ]
    if time is None and not whole and {"year", "month"} <= set(parts):
        numbers = pd.DataFrame(
            {"day": 1} | {part: _numbers(frame.pop(parts[part])) for part in parts}
        )
        return pd.to_datetime(numbers, errors="coerce").rename("/".join(parts))
    if (name := _column(frame, "time", time, _TIME_NAMES, dated)) is None:
        raise ValueError(
            f"Found no time among the columns {listed(frame)}. Name it with time=. If these are "
            f"not the file's headings, read it with skiprows=, sep= or encoding=."
        )
    times = frame.pop(name)
    # Row numbers, as to_csv writes them.
    for other in [name for name in frame if _is_unnamed(name)]:
        if (
            pd.api.types.is_numeric_dtype(frame[other])
            and (frame[other].diff().iloc[1:] == 1).all()
        ):
            del frame[other]
    return times


def _from_wide(frame: pd.DataFrame, times: pd.Index, value: str | None) -> pd.DataFrame:
    if times.has_duplicates:
        raise ValueError(
            f"The table has duplicate times, the first at {times[times.duplicated()][0]}. "
            "If it is long, name its column of ids with station=. If a clock was set back for "
            "winter, give the times in UTC."
        )
    if value is not None:
        frame = frame[[_column(frame, "value", value, frozenset())]]
    if not len(frame.columns) or not len(frame):
        raise ValueError("The table has no values besides its times.")
    return frame.apply(_numbers).set_axis(times)


def _numbers(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    if (text := column[numbers.isna() & column.notna()]).size:
        raise ValueError(
            f"Column {column.name!r} holds {text.iloc[0]!r}, which is no number, in row "
            f"{text.index[0]}. Pick a column with value=, or read the file with na_values=, "
            f"decimal= or thousands=."
        )
    return numbers.astype(float)


def _from_long(
    frame: pd.DataFrame, times: pd.Index, station: Hashable, value: str | None
) -> tuple[pd.DataFrame, Hashable, pd.DataFrame]:
    ids = frame[station].astype(object).infer_objects()
    if ids.isna().any():
        raise ValueError(f"Column {station!r} has rows with no station. Drop them first.")
    frame = frame.drop(columns=[station])
    described = [name for name in frame if str(name).lower() in _DESCRIPTIONS and name != value]
    others = [name for name in frame if name not in described]
    others = [name for name in others if frame[name].notna().any()]
    numeric = [name for name in others if pd.api.types.is_numeric_dtype(frame[name])]
    name = _column(frame, "value", value, frozenset(), numeric or others)
    if name is None:
        raise ValueError(f"Found no values among the columns {listed(frame)}.")
    index = pd.MultiIndex.from_arrays([times, ids])
    if index.has_duplicates:
        when, where = index[index.duplicated()][0]
        raise ValueError(f"Station {where!r} has duplicate rows for {when}. Drop one of them.")
    values = pd.Series(_numbers(frame[name]).to_numpy(), index)
    wide = values.unstack().reindex(columns=ids.unique())
    by_station = frame[described].groupby(ids.to_numpy())
    if moved := [key for key in described if (by_station[key].nunique() > 1).any()]:
        raise ValueError(
            f"Column {listed(moved)} changes within a station. Drop it, and give one row for each "
            "station in sites=."
        )
    return wide, name, by_station.first().reindex(wide.columns)


def _rows_for(sites: pd.DataFrame, ids: pd.Index, station: str | None) -> pd.DataFrame:
    if not isinstance(sites, pd.DataFrame):
        raise TypeError(f"sites must be a pandas DataFrame, not {type(sites).__name__}.")
    column = _column(sites, "station", station if station in sites else None, _STATION_NAMES)
    sites = sites if column is None else sites.set_index(column)
    # A header makes text of the ids that are numbers in a column.
    sites = sites.set_axis(sites.index.map(str))
    wanted = ids.map(str)
    if sites.index.has_duplicates:
        raise ValueError(
            f"sites has several rows for {sites.index[sites.index.duplicated()][0]!r}."
        )
    if (missing := wanted[~wanted.isin(sites.index)]).size:
        raise ValueError(
            f"sites has no row for {listed(missing[:5])} ({missing.size} in all); its ids start "
            f"with {listed(sites.index[:3])}. To keep leading zeros, read the ids of both "
            f"tables as text: dtype={{{column or 'station'!r}: str}}."
        )
    return sites.loc[wanted]


def _plain(values: Any) -> Any:
    """A numpy array that NetCDF can hold."""
    if pd.api.types.is_numeric_dtype(values) or pd.api.types.is_datetime64_any_dtype(values):
        return values.to_numpy()
    return values.astype(object).fillna("").to_numpy().astype(str)
