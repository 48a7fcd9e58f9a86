"""Sample L-moments, and tables of them as users hold them."""

import contextlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import DATA_UNITS, Label, build, labelled, subject_of
from xr_extremes.core.observations import BLOCK_ATTR, each_sample
from xr_extremes.core.time.per_year import blocks_per_year
from xr_extremes.core.values import decoded
from xr_extremes.fits.settings import is_fit
from xr_extremes.kernels.doubts import sorted_rows
from xr_extremes.kernels.lmoments.sample import sample_lmoments
from xr_extremes.kernels.types import Array

LABELS = {
    "l1": Label("mean", DATA_UNITS),
    "l2": Label("L-scale", DATA_UNITS),
    "t": Label("L-CV"),
    "t3": Label("L-skewness"),
    "t4": Label("L-kurtosis"),
    "t5": Label("fifth L-moment ratio"),
    "n": Label("sample size"),
    "per_year": Label("blocks a year"),
}
# The columns of a table, each with the other names that published tables give it.
_COLUMNS = {"n": (), "l1": ("mean", "l_1"), "t": (), "t3": ("t_3",), "t4": ("t_4",)}


def lmoments(obj: Labelled, *, dim: Dims = None) -> xr.Dataset:
    """Compute the L-moments of each cell's values.

    They describe a sample as the mean, variance, skew and kurtosis do, but are linear in the
    values, so one great flood moves them less. They come from the unbiased probability-weighted
    moments.

    Parameters
    ----------
    obj
        Any values, usually block extremes, as a DataArray or a Dataset.
    dim
        The sample dimension, or a list of them to pool.

    Returns
    -------
    Dataset
        The mean ``l1`` and the L-scale ``l2``; the ratios ``t`` (l2/l1), ``t3``, ``t4`` and ``t5``;
        ``n``; and ``per_year``, which is NaN unless the values are block extremes. The r-th needs r
        values. :func:`regional_tests`, :func:`fit_regional` and ``plot.lmoments`` take this in
        place of data.

    See Also
    --------
    fit_distribution : Fit a distribution by its L-moments.
    regional_tests : Test whether gauges share their L-moment ratios.
    fit_regional : Pool the ratios of a region.

    References
    ----------
    Hosking, J. R. M. (1990). L-moments: analysis and estimation of distributions using linear
    combinations of order statistics. Journal of the Royal Statistical Society B, 52, 105-124.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> moments = xr.DataArray([1.0, 2, 3, 4, 10], dims="year").extremes.lmoments()
    >>> [round(moments[name].item(), 2) for name in ("l1", "l2", "t3")]
    [4.0, 2.0, 0.5]
    """
    return each_sample(obj, dim, _of_variable)


def _of_variable(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
    outputs = dict.fromkeys(("l1", "l2", "t", "t3", "t4", "t5"), Output()) | {"n": Output(np.int32)}
    results = map_cells(_of_cells, {"values": Input(data.variable, dims)}, outputs, name="lmoments")
    results["per_year"] = xr.Variable((), np.nan)
    with contextlib.suppress(ValueError):  # Any values have L-moments.
        results["per_year"] = blocks_per_year(data, dims, None)
    variables = labelled(results, LABELS, data.attrs.get("units"))
    variables["l1"].attrs["long_name"] = f"mean of {subject_of(data)}"
    if BLOCK_ATTR in data.attrs:  # So that a later fit asks which tail is meant.
        variables["l1"].attrs[BLOCK_ATTR] = data.attrs[BLOCK_ATTR]
    return build(variables, data)


def _of_cells(values: Array) -> dict[str, Array]:
    moments = sample_lmoments(sorted_rows(values.reshape(len(values), -1)))
    return moments._asdict() | {"t": moments.l2 / np.where(moments.l1 == 0, np.nan, moments.l1)}


def tables_in(obj: Any) -> dict[Hashable, xr.Dataset]:
    """Each variable's table of L-moments, under None for a DataArray's. Data have none."""
    if not isinstance(obj, xr.Dataset) or is_fit(obj):
        return {}
    tables: dict[Hashable, xr.Dataset] = {}
    for prefix in (str(name)[:-1] for name in obj.data_vars if f"_{name}".endswith("_t")):
        spellings = {
            prefix + spelling: column
            for column, others in (_COLUMNS | {"per_year": ()}).items()
            for spelling in (*others, column)
            if prefix + spelling in obj.data_vars
        }
        missing = [column for column in _COLUMNS if column not in spellings.values()]
        if len(missing) == 1 and "n" not in missing:
            raise ValueError(f"This table of L-moments lacks the column {prefix + missing[0]!r}.")
        if not missing:
            # Of a table that stands alone, the other columns describe the sites.
            rest = [name for name in obj.data_vars if name not in (*spellings, *LABELS, "t_5")]
            sites = obj.set_coords([] if prefix else rest)
            columns = {column: decoded(sites[name]) for name, column in spellings.items()}
            tables[prefix[:-1] or None] = xr.Dataset(columns)
    return tables
