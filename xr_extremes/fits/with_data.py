"""Matching a fit with observations."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import listed
from xr_extremes.core.observations import aligned, for_variable, variables_of
from xr_extremes.core.values import decoded, in_units
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import fit_named, split_fit
from xr_extremes.fits.settings import Settings


def require_one_quantity(obj: Labelled, fit: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """One variable's fit must not be applied to a Dataset's variables of other units."""
    if isinstance(obj, xr.Dataset) and None in split_fit(fit, None):
        units = {name: data.attrs.get("units") for name, data in variables_of(obj, dims).items()}
        if len(set(units.values())) > 1:
            raise ValueError(
                f"fit is of one variable, and the data have {units}. Select that one, or fit the "
                f"Dataset."
            )


def fit_for(dataset: Any, data: xr.DataArray, dims: tuple[Hashable, ...] = ()) -> Fit:
    """The fit that belongs to `data`, at its sites."""
    fit = fit_named(dataset, data.name, Ability.DISTRIBUTION, "fit")
    coords = fit.dataset.coords
    resampled = "source_time" in data.coords and "source_time" not in coords
    if resampled and data["source_time"].dims[-1] in fit.dataset.dims:
        raise ValueError(
            "fit changes in time, and the data are resampled. Apply it first, then bootstrap."
        )
    if shared := [dim for dim in dims if dim in fit.dataset.dims]:
        raise ValueError(f"fit still has the sample dimension {listed(shared)}. Check dim=.")
    for dim in data.indexes:
        if dim in coords and not coords[dim].ndim and data.sizes[dim] > 1 and dim not in dims:
            raise ValueError(
                f"fit is of {dim}={coords[dim].values.item()!r} alone, and the data have more. "
                f"Select the same in the data, or drop {dim!r} from the fit to use it for all."
            )
    return fit.holding(aligned(fit.dataset, data, "fit"))


def data_for(fit: Fit, data: Any) -> xr.DataArray:
    """The variable of `data` that a fit belongs to."""
    name = fit.name
    if isinstance(data, xr.Dataset) and name is None:
        sites = {dim for size in fit.optional("n").values() for dim in size.dims}
        wider = [key for key, array in data.data_vars.items() if set(array.dims) > sites]
        if len(wider) != 1:
            raise ValueError(
                f"data has the variables {listed(wider)}; pass the one that was fitted."
            )
        name = wider[0]
    if isinstance(data, xr.DataArray) and None not in (name, data.name) and data.name != name:
        raise ValueError(
            f"data is {data.name!r} alone, and the fit has {name!r}. Pass the whole Dataset."
        )
    return in_units_of(fit, decoded(for_variable(data, name, "data")))


def in_units_of(fit: Fit, data: xr.DataArray) -> xr.DataArray:
    """A process has no units, and takes the data as they are."""
    if not fit.can(Ability.LEVELS):
        return data
    return in_units(data, fit.quantity.units, "data", data, difference=fit.quantity.difference)


def recorded_dims(settings: Settings, data: Labelled, dim: Dims) -> Dims:
    """`dim`, else those that the fit was made along, if the data have them."""
    usable = dim is None and settings.dims and set(settings.dims) <= set(data.dims)
    return settings.dims if usable else dim


def fitted_dims(settings: Settings, data: Labelled, dim: Dims) -> tuple[Hashable, ...]:
    return sample_dims(data, recorded_dims(settings, data, dim))
