"""The times of a table, as people and spreadsheets write them."""

import re

import numpy as np
import pandas as pd

_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
_LATEST_YEAR = 2600
# A day and a month in either order, then a year, and perhaps a time.
_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)\2(\d{4})(.*)$")
_MONTH_NAME = re.compile(r"^(?=.*\d{4})(?=.*[A-Za-z]{3})(?=.*\b\d\d?\b)[\w ,./:-]+$")


def times_of(column: pd.Series) -> pd.Index:
    """Dates, or years. Only spellings that cannot be misread are taken."""
    if (empty := column.isna()).any():
        raise ValueError(
            f"Column {column.name!r} has no time in row {empty.idxmax()}. Drop such rows first."
        )
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(column):
        return _without_strays(pd.DatetimeIndex(column, name="time"), column)
    text = column.astype(str).str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    if text.str.fullmatch(r"-?\d{1,4}").all():
        return _without_strays(pd.Index(text.astype(int), name="year"), column)
    try:
        dates = _dates(text, column)
    except ValueError as error:
        if "time zone" not in str(error).lower().replace("timezone", "time zone"):
            raise
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)  # Summer time.
    if (bad := dates.isna()).any():
        raise _unreadable(column, bad, "which is no year and no ISO 8601 date")
    return _without_strays(pd.DatetimeIndex(dates, name="time"), column)


def looks_like_dates(column: pd.Series) -> bool:
    return bool(len(column)) and bool(re.match(r"\d{4}-\d\d-\d\d", str(column.iloc[0])))


def _dates(text: pd.Series, column: pd.Series) -> pd.Series:
    digits = text.str.fullmatch(r"\d+")
    if digits.mean() > 0.5:
        width = int(text[digits].str.len().mode().iloc[0])
        usual = text.where(digits & (text.str.len() == width) & (width in _COMPACT))
        return pd.to_datetime(usual, format=_COMPACT.get(width, "%Y"), errors="coerce")
    if text.str.match(_MONTH_NAME).mean() > 0.5:
        return pd.to_datetime(
            text.where(text.str.match(_MONTH_NAME)), format="mixed", errors="coerce"
        )
    parts = text.str.extract(_YEAR_LAST)
    if parts[0].notna().mean() > 0.5:
        first, second = (parts[i].astype(float) for i in (0, 2))
        if (first.max() > 12) == (second.max() > 12):
            raise _unreadable(column, parts[0].notna(), "where either number may be the month")
        day, month = (parts[i] for i in ((0, 2) if first.max() > 12 else (2, 0)))
        text = parts[3] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
    return pd.to_datetime(text, format="ISO8601", errors="coerce")


def _without_strays(times: pd.Index, column: pd.Series) -> pd.Index:
    years = np.asarray(getattr(times, "year", times))
    if len(years) and (stray := (years > _LATEST_YEAR) & (years > np.median(years) + 1000)).any():
        row = column.index[stray.argmax()]
        raise ValueError(
            f"Column {column.name!r} has the year {years[stray][0]} in row {row}, far from the "
            f"rest. Correct it, or drop it."
        )
    return times


def _unreadable(column: pd.Series, rows: pd.Series, why: str) -> ValueError:
    value = column[rows].tolist()[0]
    return ValueError(
        f"Times must be years or dates that read one way, as in ISO 8601. Column {column.name!r} "
        f"holds {value!r} in row {rows.idxmax()}, {why}. Drop that row, or convert the column with "
        f"pandas.to_datetime and its format=."
    )
