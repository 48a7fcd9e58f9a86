"""The options that all measures of dependence share, and the observations as probabilities."""

import functools
import math
from collections.abc import Hashable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.observations import require_observations, tail_sign
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.kernels.dependence import padded_probabilities
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.results.frechet import to_frechet, warn_unless_frechet

Margins: TypeAlias = xr.Dataset | Literal["frechet"] | None


class SampleOptions(NamedTuple):
    """How to read the observations, as described in `madogram`."""

    dims: tuple[Hashable, ...]
    margins: Margins
    tail: Any
    min_size: int
    x: str | None
    y: str | None

    def site_sizes(self, data: xr.DataArray) -> dict[Hashable, int]:
        return {dim: data.sizes[dim] for dim in site_dims(data, self.dims, self.x, self.y)}

    def length(self, data: xr.DataArray) -> int:
        return math.prod(data.sizes[dim] for dim in self.dims)

    def probabilities(self, data: xr.DataArray) -> xr.Variable:
        """F along FEATURE, padded with NaN: by ranks, by a fit, or from unit Frechet values."""
        require_distinct_times(data, self.dims)
        convert = _from_frechet
        if self.margins is None:
            convert = functools.partial(_from_ranks, tail_sign(data, self.tail))
        elif isinstance(self.margins, xr.Dataset):
            data = to_frechet(data, self.margins, tail=self.tail)
        elif isinstance(self.margins, str) and self.margins == "frechet":
            warn_unless_frechet(data)
        else:
            raise ValueError(f"margins={self.margins!r} must be None (ranks), a fit, or 'frechet'.")
        inputs = {"values": Input(data.variable, self.dims)}
        padded = Output(float, {FEATURE: 8 * math.ceil(self.length(data) / 8)})
        return map_single(convert, inputs, padded, name="probabilities")


def sample_options(
    obj: Labelled, dim: Dims, margins: Margins, tail: Any, min_size: int, x: Any, y: Any
) -> SampleOptions:
    require_observations(obj)
    dims = sample_dims(obj, dim)
    return SampleOptions(dims, margins, tail, whole_number("min_size", min_size, 2), x, y)


def _from_ranks(sign: int, values: Array) -> Array:
    rows = values.reshape(len(values), -1).astype(float)
    return padded_probabilities(plotting_positions(sign * rows))


def _from_frechet(values: Array) -> Array:
    rows = values.reshape(len(values), -1).astype(float)
    with np.errstate(divide="ignore"):
        return padded_probabilities(np.exp(-1 / np.where(rows < 0, np.nan, rows)))
