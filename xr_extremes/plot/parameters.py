"""Estimates and their intervals, across sites or against a coordinate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, number, one_of, warn
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.plot.labels import (
    LIMITS,
    is_interval,
    key_of,
    label_of,
    legend_below,
    line_colours,
    panels,
    plain,
    plain_log_ticks,
    title_of,
)

_SHAPES = ("xi", "tail_index", "skew")
_MOST_SERIES = 8
_MOST_NAMES = 40
_MOST_SITES = 5000


def parameters(
    obj: xr.Dataset,
    name: str | None = None,
    *,
    against: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw each site's parameter, tail index or return level, with its interval.

    It takes a fit, or the result of `return_level_interval` or `return_period_interval`. One more
    dimension, such as ``period``, gets colours. A fit in doubt has a hollow marker.

    Parameters
    ----------
    name
        Of a fit's parameter, as `summary` lists them. By default it is the shape or the tail index.
    against
        A coordinate along the axis, such as altitude. By default the sites are in the order of
        their estimates.
    level
        For a fit, whose bars are the estimate plus and minus a multiple of its standard error.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    summary : A fit's estimates and standard errors as numbers.
    return_level_interval : Levels with limits to draw.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=9).extremes.block_maxima()
    >>> ax = maxima.extremes.fit_gev().extremes.plot.parameters("xi", against="alt")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('synthetic altitude [m]', 'shape (positive is a heavy tail)')
    >>> plt.close()
    """
    if is_interval(obj):
        if name is not None:
            raise ValueError(f"name={name!r} is for a fit, and this is an interval. Leave it out.")
        table = obj[[key for key in (*LIMITS, "doubts") if key in obj]]
        bars = f"{100 * obj.attrs.get('confidence_level', 0.95):g}% intervals"
    else:
        reach = normal_quantile(number("level", level, 0, 1))
        table = _with_limits(obj, name, reach)
        bars = f"estimates \N{PLUS-MINUS SIGN} {reach:.3g} standard errors"
    dims = _dims_across(table, against)
    others = [dim for dim in table["estimate"].dims if dim not in dims and table.sizes[dim] > 1]
    if len(others) > 1 or (others and table.sizes[others[0]] > _MOST_SERIES):
        raise ValueError(
            f"plot.parameters takes one more dimension than the sites, of {_MOST_SERIES} at most. "
            f"Select along {listed(others)}."
        )
    if (count := np.prod([table.sizes[dim] for dim in dims])) > _MOST_SITES:
        raise ValueError(f"{count} sites are too many to tell apart. Select some, or use plot.map.")
    table = table.squeeze(
        [d for d in table.dims if d not in dims and table.sizes[d] == 1]
    ).compute()
    if table["estimate"].isnull().all():
        raise ValueError("No site has an estimate to draw.")
    if table["lower"].isnull().all():
        warn("This fit has no standard errors. Plot its return_level_interval, which has limits.")
        bars = "estimates"
    series = [table.isel({dim: i}) for dim in others for i in range(table.sizes[dim])] or [table]
    own_figure = ax is None
    (ax,) = panels(ax, 1, 1, (7.5, 4.8))
    x = _axis(ax, series[0], dims, against)
    ends = _span(ax, table)
    colours = line_colours()
    for i, each in enumerate(series):
        shifted = x if against else x + 0.6 * ((i + 0.5) / len(series) - 0.5)
        label = title_of(each, others) or "estimate"
        _draw(ax, shifted, each, dims, ends, {"color": colours[i % len(colours)], "label": label})
    ax.set_ylabel(label_of(table["estimate"]))
    ax.set_title(", ".join(filter(None, [title_of(table), bars])), fontsize="medium")
    ax.grid(alpha=0.3, axis="y")
    legend_below([ax], key_of(ax), own_figure)
    return ax


def _with_limits(obj: Any, name: str | None, reach: float) -> xr.Dataset:
    fit = single_fit(obj, Ability.SUMMARY, "plot.parameters")
    fit = fit.kind.settled(fit, "plot.parameters")
    estimates = fit.kind.estimates(fit)
    if name is None:
        name = next((each for each in _SHAPES if each in estimates), None)
    if name not in estimates:
        raise ValueError(f"Name one of the fit's parameters: {listed(estimates)}.")
    estimate, error = estimates[name]
    attrs = fit[name].attrs if name in fit.labels and not fit.optional("coefficients") else {}
    table = {
        "lower": estimate - reach * error,
        "estimate": xr.Variable(estimate.dims, estimate.data, {"long_name": name} | attrs),
        "upper": estimate + reach * error,
    }
    for doubts in fit.optional("doubts").values():
        table["doubts"] = doubts.max([dim for dim in doubts.dims if dim not in estimate.dims])
    coords = fit.dataset.coords
    return xr.Dataset(
        table, {k: coords[k].variable for k in coords if set(coords[k].dims) <= set(estimate.dims)}
    )


def _dims_across(table: xr.Dataset, against: str | None) -> tuple[Hashable, ...]:
    """Those of the sites, with any that `against` runs along."""
    dims = table["estimate"].dims
    if not dims:
        raise ValueError(
            "plot.parameters draws several sites, and this has one number. See summary, or for a "
            "surface, predict at the sites first."
        )
    try:
        sites = tuple(dim for dim in find_sites(table, None, None).dims if dim in dims)
    except ValueError:
        sites = ()
    if against is None:
        return sites or dims[-1:]
    along = table[one_of("against", against, [str(k) for k in table.coords if table[k].ndim])].dims
    return sites if set(along) <= set(sites) else along


def _flat(values: xr.DataArray, like: xr.Dataset, dims: tuple[Hashable, ...]) -> Any:
    return values.variable.set_dims({dim: like.sizes[dim] for dim in dims}).values.ravel()


def _axis(ax: Any, first: xr.Dataset, dims: tuple[Hashable, ...], against: str | None) -> Any:
    """Each site's place along it."""
    if against:
        ax.set_xlabel(label_of(first[against]))
        return _flat(first[against], first, dims)
    order = np.argsort(_flat(first["estimate"], first, dims), kind="stable")
    if len(dims) == 1 and len(order) <= _MOST_NAMES:
        names = [plain(label) for label in first[dims[0]].values[order]]
        ax.set_xticks(np.arange(1, len(order) + 1), names, rotation=90, fontsize="small")
    ax.set_xlabel(f"{plain(dims[0]) if len(dims) == 1 else 'cell'}, in the order of the estimates")
    return np.argsort(order) + 1


def _draw(
    ax: Any,
    x: Any,
    table: xr.Dataset,
    dims: tuple[Hashable, ...],
    ends: tuple[float, float],
    look: dict[str, str],
) -> None:
    colour = look["color"]
    lower, estimate, upper = (_flat(table[name], table, dims) for name in LIMITS)
    doubted = _flat(table.get("doubts", xr.DataArray(0)) > 0, table, dims)
    # An infinite limit reaches the edge of the axes.
    ax.vlines(x, lower.clip(*ends), upper.clip(*ends), color=colour, linewidth=1, alpha=0.55)
    dots = {"marker": "o", "linestyle": "", "markersize": 4, "color": colour}
    ax.plot(x[~doubted], estimate[~doubted], label=look["label"], **dots)
    if doubted.any():
        ax.plot(x[doubted], estimate[doubted], label="in doubt", markerfacecolor="white", **dots)


def _span(ax: Any, table: xr.Dataset) -> tuple[float, float]:
    """Fit the upright axis to the finite values."""
    values = table[LIMITS].to_dataarray().values
    values = values[np.isfinite(values)]
    if values.max() > 50 * values.min() > 0:
        ax.set(yscale="log", ylim=(values.min() / 1.3, values.max() * 1.3))
        plain_log_ticks(ax.yaxis)
    else:
        margin = 0.05 * np.ptp(values) or 1
        ax.set_ylim(values.min() - margin, values.max() + margin)
    return ax.get_ylim()
