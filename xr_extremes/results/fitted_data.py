"""The data that a fit was made from, as the methods that go back to them need them."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr

from xr_extremes.core.axes import Dims
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.observations import aligned, require_observations, unpacked
from xr_extremes.fits.reading import data_for, data_scale_variable, fitted_dims
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gpd import peaks_of_fit
from xr_extremes.margins.options import weights_input
from xr_extremes.series.exceedances import EventFinder

# From a kernel's inputs to one sample a row, in the upper tail, and its weights.
SampleReader: TypeAlias = Callable[[Mapping[str, Array]], tuple[Array, Array | None]]


def fitted_data(
    fit: xr.Dataset, name: Hashable, data: Any, dim: Dims
) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """The fit's variable of `data` at its sites, and the sample dimensions."""
    require_observations(data, "data")
    sample = aligned(unpacked(data_for(data, fit, name)), fit, "data")
    dims = fitted_dims(fit, sample, dim)
    if extra := [d for d in sample.dims if d not in (*dims, *data_scale_variable(fit).dims)]:
        raise ValueError(
            f"data has the dimension {listed(extra)}, which the fit lacks. Select from it."
        )
    return sample, dims


def fitted_sample(
    fit: xr.Dataset, data: xr.DataArray, dims: Sequence[Hashable], weights: Any = None
) -> tuple[SampleReader, dict[str, Input]]:
    """The block extremes themselves, or the events that a GPD fit takes from a series."""
    if "threshold" not in fit:
        return layout.samples_from, {"values": Input(data.variable, dims)} | weights_input(
            weights, data, dims
        )
    reader, inputs = peaks_of_fit(fit, data, dims)
    return functools.partial(_events, reader), inputs


def _events(reader: EventFinder, cells: Mapping[str, Array]) -> tuple[Array, None]:
    return reader(cells).peaks(reader.run)[0], None
