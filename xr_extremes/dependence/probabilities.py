"""Observations as probabilities, on which dependence is measured."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.observations import tail_sign
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.kernels.dependence import padded_probabilities
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.results.frechet import to_frechet, warn_unless_frechet

Margins: TypeAlias = xr.Dataset | Literal["frechet"] | None


def probabilities(
    data: xr.DataArray, dims: Sequence[Hashable], margins: Margins, tail: str | None
) -> xr.Variable:
    """F along FEATURE, padded with NaN: by ranks, by a fit, or from unit Frechet values."""
    require_distinct_times(data, dims)
    if isinstance(margins, xr.Dataset):
        data = to_frechet(data, margins, tail=tail)  # type: ignore[arg-type]
    elif not (margins is None or (isinstance(margins, str) and margins == "frechet")):
        raise ValueError(f"margins={margins!r} must be None (ranks), a fit, or 'frechet'.")
    elif margins is not None:
        warn_unless_frechet(data)
    function = functools.partial(_probabilities, tail_sign(data, tail) if margins is None else 0)
    length = -(-math.prod(data.sizes[dim] for dim in dims) // 8) * 8
    inputs, outputs = (
        {"values": Input(data.variable, dims)},
        {"p": Output(float, {FEATURE: length})},
    )
    return map_cells(function, inputs, outputs, name="probabilities")["p"]


def _probabilities(sign: int, values: Array) -> list[Array]:
    """A sign of 0 is for unit Frechet values."""
    values = values.reshape(len(values), -1).astype(float)
    with np.errstate(divide="ignore"):
        found = (
            plotting_positions(sign * values)
            if sign
            else np.exp(-1 / np.where(values < 0, np.nan, values))
        )
    return [padded_probabilities(found)]
