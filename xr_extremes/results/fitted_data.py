"""The data that a fit was made from, as the methods that go back to them need them."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import xarray as xr

from xr_extremes.core.axes import Dims
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.observations import aligned, require_observations
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.margins.gpd import series_of
from xr_extremes.margins.kinds import RULES
from xr_extremes.margins.options import values_and_weights
from xr_extremes.series.exceedances import EventFinder

# From a kernel's inputs to one sample a row, in the upper tail, and its weights.
SampleReader: TypeAlias = Callable[[Cells], tuple[Array, Array | None]]
MOST_DRAWS = 1_000_000  # Simulated samples of a cell, which are held at once.


def fitted_data(fit: Fit, data: Any, dim: Dims) -> tuple[xr.DataArray, tuple[Hashable, ...]]:
    """The fit's variable of `data` at its sites, and the sample dimensions."""
    require_observations(data, "data")
    sample = aligned(data_for(fit, data), fit.dataset, "data")
    dims = fitted_dims(fit.settings, sample, dim)
    if extra := [name for name in sample.dims if name not in (*dims, *fit.first.dims)]:
        raise ValueError(
            f"data has the dimension {listed(extra)}, which the fit lacks. Select from it."
        )
    return sample, dims


def fitted_sample(
    fit: Fit, data: xr.DataArray, dims: Sequence[Hashable], weights: Any = None
) -> tuple[SampleReader, dict[str, Input]]:
    """The block extremes themselves, or the events that a GPD fit takes from a series."""
    if not fit.law.over_threshold:
        return upper_samples, values_and_weights(data, dims, weights)
    series = series_of(fit, data, dims)
    inputs = {name: each for name, each in series.inputs.items() if name in ("candidates", "step")}
    return functools.partial(_events, series.finder), inputs


def refit_inputs(fit: Fit) -> dict[str, Input]:
    """What it takes to repeat a fit on other values."""
    return fit.inputs(
        *fit.law.refit_variables, optional=(*RULES, *fit.law.optional_error_variables)
    )


def require_fitted(mismatch: xr.Variable) -> None:
    """Lazy cells whose data are others get NaN limits instead."""
    if mismatch.chunks is None and (count := int(mismatch.sum())):
        raise ValueError(
            f"data is not what was fitted: the size or the fit differs in {count} of "
            f"{mismatch.size} cells. Pass the same data, in the same units."
        )


def _events(finder: EventFinder, cells: Cells) -> tuple[Array, None]:
    return finder(cells).peaks()[0], None
