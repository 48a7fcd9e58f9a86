"""Confidence intervals of return periods."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.posterior import draw_dims
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law
from xr_extremes.results.levels import Numbers, new_dims_first, periods_of, values_for

_LIMITS = ("estimate", "lower", "upper")
_LOG_WAITS = (-4.0, np.log(1e7))  # Of the mean wait in years.
_HALVINGS = 30


def return_period_interval(
    fit: xr.Dataset, value: Numbers | xr.Dataset, *, level: float = 0.95
) -> xr.Dataset:
    """Compute the return period of a value with confidence limits.

    The limits are the periods at which the default band of :func:`return_level_interval` meets the
    value. So a period is within them exactly when the value is within the limits of that period's
    level.

    Parameters
    ----------
    fit
        A fit, as from :func:`fit_gev`, :func:`fit_gpd` or :func:`fit_distribution`.
    value
        In the data's units. A list adds a ``value`` dimension; a DataArray, such as the maxima
        themselves, broadcasts; a Dataset gives each variable its own.
    level
        The confidence level.

    Returns
    -------
    Dataset
        ``estimate``, ``lower`` and ``upper``, in years. The upper limit is infinite where it is
        over ten million years, as it often is for the largest value on record. A posterior gives
        its median and equal-tailed credible limits.

    See Also
    --------
    return_period : The periods alone.
    return_level_interval : The band that these limits come from.

    References
    ----------
    Gumbel, E. J. (1941). The return period of flood flows. Annals of Mathematical Statistics, 12,
    163-190. (For the return period; the limits are this package's own.)

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> peaks = xr.DataArray([21.0, 34, 27, 45, 30, 25, 62, 38, 29, 33, 41, 24], dims="year")
    >>> rarity = peaks.extremes.fit_gev().extremes.return_period_interval(40)
    >>> [round(rarity[name].item(), 1) for name in ("lower", "estimate", "upper")]
    [2.0, 4.7, 12.1]
    """
    return each_fit(fit, Ability.LEVELS, _interval_of, value, number("level", level, 0, 1))


def _interval_of(fit: Fit, value: Any, level: float) -> xr.Dataset:
    outputs = dict.fromkeys(_LIMITS, Output())
    if fit.can(Ability.DRAWS):
        fit = fit.kind.settled(fit, "return_period_interval")
        source: Any = periods_of(fit, value)
        inputs = {"draws": Input(source.variable, draw_dims(source))}
        function = functools.partial(_credible, level)
    elif reason := fit.why_not(Ability.CALIBRATION):
        raise ValueError(f"This fit gives no interval: {reason}")
    else:
        fit.kind.require_own_times(fit)
        values, fit = values_for(fit, value)
        source = fit.dataset
        inputs = {"values": Input(values)} | fit.kind.calibration_inputs(fit)
        function = functools.partial(_inverted, fit.law, level)
    limits = map_cells(function, inputs, outputs, name="return_period_interval")
    names = {key: f"{key} {100 * level:g}% limit of the return period" for key in _LIMITS}
    names["estimate"] = "return period"
    variables = {
        key: described(new_dims_first(limits[key], fit), names[key], "years") for key in _LIMITS
    }
    method = "posterior" if fit.can(Ability.DRAWS) else "calibrated"
    return build(variables, source, attrs={"interval_method": method, "confidence_level": level})


def _credible(level: float, draws: Array) -> Cells:
    """From the nearest draws, since some may be infinite."""
    ordered = np.sort(draws.reshape(len(draws), -1), axis=1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)
    columns = np.rint(np.outer(last, [0.5, (1 - level) / 2, (1 + level) / 2])).astype(int)
    return dict(zip(_LIMITS, np.take_along_axis(ordered, columns, axis=1).T, strict=True))


def _inverted(law: Law, level: float, values: Array, **cells: Array) -> Cells:
    """By bisection: the band's upper edge meets the value at the lower period."""
    estimate = law.period(cells, values.astype(float))
    target = (cells.get("sign", 1) * values)[:, None]
    short, long = (np.full((len(values), 2), end) for end in _LOG_WAITS)
    if law.over_threshold:  # The law begins at the threshold's own period.
        short[:] = np.log(law.period(cells, cells[law.parameters[0]]))[:, None]
    known = np.zeros(short.shape, bool)
    for _ in range(_HALVINGS):
        middle = (short + long) / 2
        with np.errstate(all="ignore"):
            edges = law.calibrated_limits(cells, _period(law, middle), level)[:, [0, 1], [1, 0]]
        known |= ~np.isnan(edges)
        short = np.where(edges >= target, short, middle)
        long = np.where(edges >= target, middle, long)
    periods = _period(law, (short + long) / 2)
    periods[long[:, 1] == _LOG_WAITS[1], 1] = np.inf
    periods = np.where(known & ~np.isnan(estimate)[:, None], periods, np.nan)
    lower = np.minimum(periods[:, 0], estimate)
    return {"estimate": estimate, "lower": lower, "upper": np.maximum(periods[:, 1], estimate)}


def _period(law: Law, log_wait: Array) -> Array:
    wait = np.exp(log_wait)
    return wait if law.over_threshold else -1 / np.expm1(-1 / wait)
