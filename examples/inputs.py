"""How the examples read a user's files. A mistake ends in one line that lists what there is."""

import contextlib
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

MOST_LISTED = 20
VARIABLE_HELP = "which variable to read, if the file has several"


@contextlib.contextmanager
def errors_in_one_line() -> Iterator[None]:
    """The package's own errors name their cause and remedy, so they need no traceback either."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {' '.join(str(error).split())}") from error


def listed(names: Iterable[Hashable]) -> str:
    texts = [str(name) for name in names]
    more = f" and {len(texts) - MOST_LISTED} more" if len(texts) > MOST_LISTED else ""
    return (", ".join(texts[:MOST_LISTED]) or "none") + more


def require(path: str, kind: str, name: str | None, choices: Iterable[Hashable]) -> None:
    """`kind` says what the name is of, such as "column"."""
    if name not in (choices := list(choices)):
        fault = f"name a {kind} of {path}" if name is None else f"{path} has no {kind} {name!r}"
        raise ValueError(f"{fault}; it has {listed(choices)}")


def site_at(data: xr.DataArray, dims: Iterable[Hashable], place: int) -> xr.DataArray:
    """The site at this place along each of the dimensions."""
    for dim in dims:
        if not -(size := data.sizes[dim]) <= place < size:
            raise ValueError(f"there is no site {place}; {dim!r} has the places 0 to {size - 1}")
        data = data.isel({dim: place})
    return data


@contextlib.contextmanager
def _reading(path: str, form: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        file = Path(path).expanduser()
        if file.exists() or "://" in path:
            # These two errors speak of xarray's engines and of bytes, and not of the file.
            foreign = "IO backends" in str(error) or isinstance(error, UnicodeDecodeError)
            reason = "it has another format or encoding" if foreign else error
            raise ValueError(f"{path} cannot be read as {form}: {reason}") from error
        folder = next(parent for parent in file.parents if parent.is_dir())
        names = sorted(
            (entry.name for entry in folder.glob("[!.]*")),
            key=lambda name: (Path(name).suffix != file.suffix, name),
        )
        raise ValueError(
            f"there is no file {path}; {folder.resolve()} has {listed(names)}"
        ) from error


def _engine(path: str) -> str | None:
    return "zarr" if Path(path).is_dir() or path.rstrip("/").endswith(".zarr") else None


def open_dataset(path: str, **options: Any) -> xr.Dataset:
    with _reading(path, "Zarr" if _engine(path) else "NetCDF"):
        return xr.open_dataset(path, engine=_engine(path), **options)


def read_variable(path: str, name: str | None, coords: Iterable[str] = ()) -> xr.DataArray:
    """The named variable, or else the only one. It must have these coordinates."""
    with open_dataset(path) as dataset:
        if name is None and len(dataset.data_vars) == 1:
            data = xr.load_dataarray(path, engine=_engine(path))  # It may have no name.
        else:
            require(path, "variable", name, dataset.data_vars)
            data = dataset[name].load()
    for coord in coords:
        require(path, "coordinate", coord, data.coords)
    return data


def read_elevation(path: str, coords: Iterable[str] = ()) -> xr.DataArray:
    """The file's ``alt``, be it a variable or a coordinate."""
    with open_dataset(path) as dataset:
        require(path, "variable", "alt", dataset.variables)
        elevation = dataset.alt.load()
    for coord in coords:
        require(path, "coordinate", coord, elevation.coords)
    return elevation


def read_table(path: str, columns: Iterable[str] = (), **options: Any) -> pd.DataFrame:
    """A CSV file, which must have these columns."""
    with _reading(path, "CSV"):
        table = pd.read_csv(path, **options)
    for column in columns:
        require(path, "column", column, table.columns)
    return table


def require_numbers(path: str, table: pd.DataFrame, columns: Iterable[str]) -> None:
    numeric = table.select_dtypes("number").columns
    for column in columns:
        require(path, "column of numbers", column, numeric)
