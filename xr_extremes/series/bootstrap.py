"""Resampling whole years, as one more dimension."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along, single_dim
from xr_extremes.core.checks import require_room, whole_number
from xr_extremes.core.chunks.cells import take_rows
from xr_extremes.core.labels import build_array, require_free
from xr_extremes.core.observations import Same, each_variable, require_observations
from xr_extremes.core.space.places import is_lazy
from xr_extremes.core.time.seasons import parse_year_start
from xr_extremes.core.time.years import DRAWN_ATTR, REPLICATE, places_in_years, year_coordinate
from xr_extremes.core.values import decoded
from xr_extremes.kernels.types import Array

_MOST_REPLICATES = 1_000_000
_MOST_ROWS_HELD = 1_000_000  # For lazy data, a larger table of the drawn steps is lazy too.


def bootstrap(
    obj: Same, n: int, *, seed: int = 0, year_start: int | str = 1, dim: str | None = None
) -> Same:
    """Resample whole years with replacement, the same ones at all sites.

    Any chain of methods can follow. The spread of its result along ``replicate`` is its
    uncertainty, with the dependence between sites and within years kept. It is cheapest after
    :func:`block_maxima`.

    Parameters
    ----------
    obj
        Block extremes or a raw series, of two years or more, as a DataArray or a Dataset.
    n
        The number of replicates.
    seed
        The seed of the random draws.
    year_start
        For data finer than yearly, the month (``10``, ``"Oct"``) or day (``"10-01"``) on which a
        year starts. A step that the drawn year lacks is NaN.
    dim
        The sample dimension. Without dates each step is a year, unless a ``year`` coordinate groups
        them.

    Returns
    -------
    DataArray or Dataset
        With a first dimension ``replicate``. Time labels stay, and the coordinate ``source_time``
        says where each value came from. Other coordinates along time follow their values.

    See Also
    --------
    return_level_interval : Limits of return levels that cover better than percentiles of
        replicates.
    block_maxima : Reduce a series first, so that there is less to resample.

    References
    ----------
    Efron, B. (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics, 7,
    1-26.

    Examples
    --------
    The standard error of the mean shape of three sites:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=3).extremes.block_maxima()
    >>> replicates = maxima.extremes.bootstrap(100)
    >>> replicates.dims
    ('replicate', 'time', 'station')
    >>> shapes = replicates.extremes.fit_gev(method="lmoments").xi.mean("station")
    >>> round(shapes.std("replicate").item(), 2)
    0.08
    """
    require_observations(obj)
    require_free(obj, "replicate", "source_time")
    along = single_dim(obj, dim, "bootstrap")
    n = whole_number("n", n, 1, _MOST_REPLICATES)
    draw = _Draw(*places_in_years(obj, along, parse_year_start(year_start)))
    require_room(f"n={n}", 8 * n * len(draw.first), "Draw fewer replicates.")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    years = rng.integers(len(draw.first), size=(n, len(draw.first)))
    steps = obj.sizes[along]
    if is_lazy(obj) and n * steps > _MOST_ROWS_HELD:
        import dask.array as da

        years = da.from_array(years, chunks=(max(_MOST_ROWS_HELD // steps, 1), -1))
    elif not is_lazy(obj):
        require_room(
            f"n={n}", n * (obj.nbytes + 24 * steps), "Take block_maxima first, or chunk the data."
        )
    labels = _time_labels(obj, along)
    table = xr.Variable(("replicate", along), _by_step(draw.rows, years, steps, np.int32))
    source = _by_step(functools.partial(draw.source_time, labels), years, steps, labels.dtype)
    coords = {
        "replicate": ("replicate", np.arange(n), {"long_name": REPLICATE}),
        "source_time": (table.dims, source, {"long_name": "time that the value was drawn from"}),
    }
    return each_variable(obj, (along,), _resample, table, coords)


class _Draw:
    """From the years that replicates drew, as (replicate, year), to their steps."""

    def __init__(self, years: Array, keys: Array) -> None:
        _, self.first, self.year = np.unique(years, return_index=True, return_inverse=True)
        if len(self.first) < 2:
            raise ValueError("bootstrap draws whole years, and the data have only one.")
        distinct, self.key = np.unique(keys, return_inverse=True)
        self.row_of = np.full((len(self.first), len(distinct)), -1, dtype=np.int32)
        self.row_of[self.year, self.key] = np.arange(len(years))

    def rows(self, drawn: Array) -> Array:
        """The row that each step is taken from, or -1 for none."""
        return self.row_of[drawn[:, self.year], self.key]

    def source_time(self, labels: Array, drawn: Array) -> Array:
        rows = self.rows(drawn)
        # Only numpy's dates have a missing value; the others fall back on the start of the year.
        source = labels[np.where(rows < 0, self.first[drawn[:, self.year]], rows)]
        if source.dtype.kind == "M":
            source[rows < 0] = np.datetime64("NaT")
        return source


def _by_step(function: Callable[[Array], Array], years: Any, steps: int, dtype: Any) -> Any:
    if isinstance(years, np.ndarray):
        return function(years)
    import dask

    # One copy in the graph, and not one in each task.
    shared = dask.delayed(function, name=f"draw-{dask.base.tokenize(function)}")
    meta = np.empty((0, 0), dtype)
    return years.map_blocks(
        _call, shared, chunks=(years.chunks[0], steps), meta=meta, token="drawn"
    )


def _call(years: Array, function: Callable[[Array], Array]) -> Array:
    return function(years)


def _time_labels(obj: Labelled, dim: Hashable) -> Array:
    dates: Any = dates_along(obj, dim)
    if getattr(dates, "tz", None) is not None:
        dates = dates.tz_localize(None)
    return np.asarray(obj[dim].values if dates is None else dates.values)


def _resample(data: xr.DataArray, table: xr.Variable, coords: dict[Any, Any]) -> xr.DataArray:
    dim = table.dims[1]
    covariates = {
        name: take_rows(decoded(coordinate).variable, table)
        for name, coordinate in data.coords.items()
        if dim in coordinate.dims
        and coordinate.dtype.kind in "fiu"
        and name not in (dim, year_coordinate(data, dim))
    }
    for covariate in covariates.values():
        covariate.attrs[DRAWN_ATTR] = 1
    drawn = take_rows(data.variable, table)
    return build_array(data.name, drawn, data.drop_vars(list(covariates)), coords | covariates)
