"""Return levels and return periods."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, map_single
from xr_extremes.core.labels import build_array, described, require_free, with_coords_of
from xr_extremes.core.observations import aligned, for_variable
from xr_extremes.core.units import size_in
from xr_extremes.core.values import decoded, in_units
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells

Numbers: TypeAlias = float | Sequence[float] | Array | xr.DataArray
_MOST_LISTED = 1_000_000


def return_level(fit: xr.Dataset, period: Numbers) -> Any:
    """Compute the level that a year's extreme passes with probability 1/period.

    With b blocks a year, it is the z that solves G(z)^b = 1 - 1/period, where G is the fitted
    distribution function. For a GPD or a tail index it is the level passed once in `period` years
    on average, and NaN where that is below the threshold. A level under a censor is NaN too. A fit
    with covariates gives the level of each time's climate.

    Parameters
    ----------
    fit
        A fit, as from :func:`fit_gev`, :func:`fit_gpd` or :func:`fit_distribution`.
    period
        The return period in years, over 1 for block extremes. A list adds a ``period`` dimension; a
        DataArray broadcasts.

    Returns
    -------
    DataArray or Dataset
        The levels, in the data's units. The fit of a Dataset gives a Dataset with the original
        names.

    See Also
    --------
    return_level_interval : The levels with confidence limits.
    return_period : The inverse, from a value to its period.
    predict : The fit at other sites, covariate values or durations.

    References
    ----------
    Gumbel, E. J. (1941). The return period of flood flows. Annals of Mathematical Statistics, 12,
    163-190.

    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> fit = rain.extremes.block_maxima().extremes.fit_gev()
    >>> fit.extremes.return_level([2, 20, 100]).round().values.tolist()
    [47.0, 93.0, 136.0]
    """
    return each_fit(fit, Ability.LEVELS, levels_of, period)


def return_period(fit: xr.Dataset, value: Numbers | xr.Dataset) -> Any:
    """Compute the return period of a value, in years.

    It is the inverse of :func:`return_level`. With b blocks a year it is 1/(1 - G(value)^b), where
    G is the fitted distribution function. For a GPD it is the mean time between events that pass
    the value.

    Parameters
    ----------
    fit
        A fit, as from :func:`fit_gev`, :func:`fit_gpd` or :func:`fit_distribution`.
    value
        In the data's units. A list adds a ``value`` dimension; a DataArray, such as the maxima
        themselves, broadcasts; a Dataset gives each variable its own.

    Returns
    -------
    DataArray or Dataset
        The periods. They are infinite past the end of a bounded tail, and NaN under a censor or a
        threshold. The fit of a Dataset gives a Dataset with the original names.

    See Also
    --------
    return_period_interval : The periods with confidence limits.
    return_level : The inverse, from a period to its value.
    attribute : How the period differs between two climates.

    References
    ----------
    Gumbel, E. J. (1941). The return period of flood flows. Annals of Mathematical Statistics, 12,
    163-190.

    Examples
    --------
    >>> import xr_extremes
    >>> model = xr_extremes.gev_model(mu=45, sigma=13, xi=0.1, units="mm")
    >>> model.extremes.return_period([80, 120]).round().values.tolist()
    [11.0, 96.0]
    """
    return each_fit(fit, Ability.LEVELS, periods_of, value)


def levels_of(fit: Fit, period: Numbers, censored: bool = True) -> xr.DataArray:
    periods, source = periods_for(fit, period)
    levels = pointwise(fit.law.level, periods, fit.inputs(), "return_level")
    levels = over_censor(levels, fit) if censored else levels
    levels = fit.quantity.level(new_dims_first(levels, fit), "return level")
    return build_array("return_level", levels, source)


def periods_of(fit: Fit, value: Any) -> xr.DataArray:
    values, fit = values_for(fit, value)
    periods = pointwise(fit.law.period, values, fit.inputs(), "return_period")
    periods = described(new_dims_first(periods, fit), "return period", "years")
    return build_array("return_period", periods, fit.dataset)


def values_for(fit: Fit, value: Any) -> tuple[xr.Variable, Fit]:
    """The values in the fit's units, NaN under a censor, and the fit with their coordinates."""
    attrs = fit.quantity.level(xr.Variable((), 0), "value").attrs
    values, source = argument_for(
        fit.dataset, "value", for_variable(value, fit.name, "value"), attrs
    )
    fit = fit.holding(source)
    return over_censor(values, fit), fit


def over_censor(values: xr.Variable, fit: Fit, clip: bool = False) -> xr.Variable:
    """A fit says nothing of what is under its censor. That is NaN, or with `clip`, the censor."""
    for censor in fit.optional("censor").values():
        under = fit["sign"].variable * (values - censor) < 0
        return values.where(~under, censor) if clip else values.where(~under)
    return values


def periods_for(fit: Fit, period: Numbers) -> tuple[xr.Variable, xr.Dataset]:
    """The checked periods, and the fit with their coordinates."""
    fit.kind.require_own_times(fit)
    is_map = isinstance(period, xr.DataArray)
    if isinstance(period, xr.DataArray):
        period = aligned(period, fit.dataset, "period")
    attrs = {"long_name": "return period", "units": "years"}
    periods, source = argument_for(fit.dataset, "period", period, attrs)
    if periods.chunks is None:
        years = periods.values
        shortest = 0 if fit.law.over_threshold else 1
        why = " A year's extreme passes the level with probability 1/period." if shortest else ""
        if (bad := (years <= shortest) | np.isinf(years) | (np.isnan(years) & (not is_map))).any():
            raise ValueError(
                f"period={years[bad][0]} must be a finite number of years over {shortest}.{why}"
            )
    return periods, source


def new_dims_first(variable: xr.Variable, fit: Fit) -> xr.Variable:
    return variable.transpose(..., *fit.cell_dims, missing_dims="ignore")


def argument_for(
    fit: xr.Dataset, name: str, argument: Any, attrs: dict[Any, Any]
) -> tuple[xr.Variable, xr.Dataset]:
    """A number, a list or a DataArray as a variable, and the fit with its coordinates."""
    if isinstance(argument, xr.DataArray):
        argument = decoded(argument)
        # A period that was worked out from a map still has the units of that map.
        if name != "period" or size_in(argument, "years"):
            argument = in_units(
                argument, attrs.get("units"), name, fit, difference="units_metadata" in attrs
            )
        selected = [dim for dim in argument.indexes if dim in fit.coords and not fit[dim].ndim]
        argument = argument.sel({dim: fit[dim].variable for dim in selected})
        return argument.variable, with_coords_of(aligned(fit, argument, "The fit"), argument)
    numbers = np.asarray(argument[: _MOST_LISTED + 1] if isinstance(argument, range) else argument)
    if numbers.dtype.kind not in "fiu" or numbers.ndim > 1 or not numbers.size:
        raise TypeError(f"{name}={argument!r} must be a number, a list of numbers or a DataArray.")
    require_free(fit, name)
    if numbers.size > _MOST_LISTED:
        raise ValueError(f"{name} lists over {_MOST_LISTED:,} numbers, which is too many.")
    variable = xr.Variable((name,) * numbers.ndim, numbers, attrs)
    return variable, fit.assign_coords({name: variable})


def pointwise(
    function: Callable[[Cells, Array], Array],
    values: xr.Variable,
    inputs: dict[str, Input],
    name: str,
) -> xr.Variable:
    """Apply a law's function to values that broadcast against the fit's `inputs`."""
    return map_single(
        functools.partial(_apply, function), {"values": Input(values)} | inputs, name=name
    )


def _apply(function: Callable[[Cells, Array], Array], values: Array, **cells: Array) -> Array:
    return function(cells, values.astype(float))
