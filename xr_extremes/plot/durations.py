"""The plot of one site's IDF curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number
from xr_extremes.core.time.durations import HOURS
from xr_extremes.kernels.types import Array
from xr_extremes.plot.labels import (
    key_of,
    legend_below,
    panels,
    plain_log_ticks,
    title_of,
    with_units,
)
from xr_extremes.results.idf_site import maxima_of, observed_levels, one_curve, smooth_curve
from xr_extremes.results.intervals import Request, interval_of

_TICKS = {
    **{f"{minutes} min": minutes / 60 for minutes in (1, 2, 5, 10, 30)},
    **{f"{hours} h": float(hours) for hours in (1, 2, 3, 6, 12)},
    **{f"{days} d": 24.0 * days for days in (1, 2, 3, 5, 10, 20, 30, 60, 90, 180, 365)},
}
_MOST_TICKS = 12
_RINGS = {"marker": "o", "linestyle": "", "mfc": "white", "label": "levels read from the maxima"}


def idf(
    fit: xr.Dataset,
    data: Labelled | None = None,
    *,
    period: float | Sequence[float] = (2, 10, 100),
    level: float | None = 0.95,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw one site's levels against the duration, on log axes, with their confidence bands.

    The curves are of the quantity that was fitted, and dashed beyond the fitted durations. Their
    form is that of Koutsoyiannis and others (1998), as `fit_idf` gives it.

    Parameters
    ----------
    data
        The maxima that were fitted, drawn as dots. A ring marks their own level for each period
        that the record is long enough for. If they have more sites, the fit's own is picked.
    period
        The return periods, one for each curve.
    level
        The confidence level of the bands; None draws none.
    ax
        The axes to draw on.
    **style
        For the curves: ``color``, ``linewidth``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    fit_idf : The fit that is drawn.
    predict : The fit at other durations.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze(drop=True)
    >>> maxima = rain.extremes.block_maxima(duration=["1D", "2D", "4D", "8D"])
    >>> ax = maxima.extremes.fit_idf().extremes.plot.idf(maxima, period=[2, 10])
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['10-year', '2-year', '95% band', 'levels read from the maxima', 'maxima']
    >>> plt.close()
    """
    site = one_curve(fit)
    confidence = 0.95 if level is None else number("level", level, 0, 1)
    data_hours, maxima = (np.empty(0), np.empty((0, 0))) if data is None else maxima_of(site, data)
    curve = smooth_curve(site, data_hours)
    bands = interval_of(curve, "calibrated", Request(np.atleast_1d(period), confidence))
    hours = curve.dataset[HOURS].values
    fitted = np.isclose(
        hours, hours.clip(site["shortest_hours"].item(), site["longest_hours"].item())
    )
    own_figure = ax is None
    (ax,) = panels(ax, 1, 1, (6.8, 5.2))
    for place in np.argsort(bands["period"].values)[::-1]:
        band = bands.isel(period=place)
        years = band["period"].item()
        levels = band["estimate"].values
        label = {"label": f"{years:g}-year"}
        (line,) = ax.plot(hours, np.where(fitted, levels, np.nan), **(label | style))
        colour = line.get_color()
        if not fitted.all():
            dashed = {"linestyle": "--", "linewidth": 1, "label": "beyond the fitted durations"}
            ax.plot(hours, levels, color=colour, **dashed)
        if level is not None:
            look = {"color": colour, "alpha": 0.16, "lw": 0, "label": f"{100 * level:g}% band"}
            ax.fill_between(hours, band["lower"], band["upper"], **look)
        if data is not None:
            own = observed_levels(site, maxima, years)
            ax.plot(data_hours, own, color=colour, zorder=3, **_RINGS)
    if data is not None:
        dots = {"color": "0.35", "markersize": 3, "alpha": 0.5, "zorder": 1.5}
        ax.plot(data_hours.repeat(maxima.shape[1]), maxima.ravel(), ".", label="maxima", **dots)
    quantity = "depth" if site["is_depth"] else "intensity"
    ax.set(xscale="log", yscale="log", xlabel="duration")
    ax.set_ylabel(with_units(quantity, site.quantity.units))
    ax.set_title(title_of(curve.dataset), fontsize="medium")
    plain_log_ticks(ax.yaxis)
    _duration_ticks(ax, hours)
    ax.grid(alpha=0.3)
    key = key_of(ax)
    curves_first = sorted(key, key=lambda label: not label.endswith("-year"))
    legend_below([ax], {label: key[label] for label in curves_first}, own_figure)
    return ax


def _duration_ticks(ax: Any, hours: Array) -> None:
    """Round durations, as far apart as their labels need."""
    low, high = ax.get_xlim()
    least_ratio = (hours[-1] / hours[0]) ** (1 / (_MOST_TICKS + 2))
    ticks: dict[str, float] = {}
    for label, at in _TICKS.items():
        if low <= at <= high and at >= least_ratio * max(ticks.values(), default=0):
            ticks[label] = at
    if len(ticks) < 2:
        ticks = {f"{at:.3g} h": at for at in np.geomspace(hours[0], hours[-1], 3)}
    ax.set_xticks(list(ticks.values()), list(ticks))
    ax.set_xticks([], minor=True)
