"""The largest values of each series, without gathering the time axis."""

import functools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.mapping import Input, Output, map_cells
from xr_extremes.kernels.blocks import result_type
from xr_extremes.kernels.tail import largest
from xr_extremes.kernels.types import Array


def largest_values(data: xr.Variable, dims: Sequence[Hashable], count: int) -> xr.Variable:
    """In falling order along "<rank>", with -inf where a series has no more."""
    data = data.astype(result_type(data.dtype), copy=False)
    longest = max(dims, key=lambda dim: data.sizes[dim])
    if (
        data.chunks is not None
        and len(data.chunksizes[longest]) > 1
        and count < data.sizes[longest]
    ):
        reduced = data.fillna(-np.inf).data.topk(
            count, axis=data.get_axis_num(longest), split_every=8
        )
        data = xr.Variable(data.dims, reduced)
    outputs = {"tops": Output(data.dtype, {"<rank>": count})}
    function = functools.partial(_largest, count)
    return map_cells(function, {"values": Input(data, dims)}, outputs, name="largest")["tops"]


def _largest(count: int, values: Array) -> list[Array]:
    return [largest(values.reshape(len(values), -1), count)]
