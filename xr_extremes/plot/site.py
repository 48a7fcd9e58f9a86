"""Plots of one site's fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.fit import Fit
from xr_extremes.kernels.gev.goodness import rounding_step
from xr_extremes.plot.labels import panels, plain_log_ticks, title_of, with_units
from xr_extremes.results.intervals import Method, Request, best_method, interval_of
from xr_extremes.results.levels import levels_of
from xr_extremes.results.one_site import Observed, is_of_one_climate, observed, one_site
from xr_extremes.results.summary import frozen

DOTS = {"marker": "o", "linestyle": "none", "color": "0.15", "markersize": 3.5}


def return_level(
    fit: xr.Dataset,
    data: Labelled | None = None,
    *,
    at: Targets | None = None,
    period: Sequence[float] | None = None,
    level: float = 0.95,
    method: Method | None = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """One site's return levels against the period, with their confidence band.

    Parameters
    ----------
    data
        The block extremes, or the series whose events are drawn at the periods of rank/(n + 1). If
        they have more sites, the fit's own is picked by its labels.
    at
        For a fit with covariates in time, the climate to draw; by default its last. The data are
        moved there, each as rare as it was in its own time.
    period
        The periods to draw; by default up to 500 years.
    level, method
        As for `return_level_interval`. By default the band is the calibrated one.
    ax
        The axes to draw on.
    **style
        For the line: ``color``, ``label``, ``linestyle``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    site, sample = one_site(fit, data, "plot.return_level", at)
    periods = usual_periods(site) if period is None else np.atleast_1d(period)
    request = Request(periods, number("level", level, 0, 1), sample)
    return draw_levels(site, request, method, ax, style)


def diagnostics(
    fit: xr.Dataset, data: Labelled, *, at: Targets | None = None, ax: Any = None
) -> Any:
    """Probability, quantile, return-level and density plots of one site's fit.

    The model's curves are those of `to_scipy`. Censored values count, but are not drawn.

    Parameters
    ----------
    data, at
        As for ``plot.return_level``.
    ax
        Four axes to draw on.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
    """
    site, sample = one_site(fit, data, "plot.diagnostics", at)
    if data is None:
        raise TypeError("data=None: plot.diagnostics needs the block extremes that were fitted.")
    if sample is None:
        raise ValueError("plot.diagnostics needs the fit with its trend; name the climate by at=.")
    axes = panels(ax, 2, 2, (9.5, 7.5))
    if ax is None:
        axes[0].figure.suptitle(title_of(site.dataset))
    points = observed(site, sample)
    model = frozen(site.kind.one_law(site))
    probability = points.probability if site["sign"] > 0 else 1 - points.probability
    _against_diagonal(axes[0], model.cdf(points.values), probability, "probability", None)
    _against_diagonal(
        axes[1], model.ppf(probability), points.values, "quantile", site.quantity.units
    )
    request = Request(usual_periods(site), 0.95, sample)
    draw_levels(site, request, None, axes[2], {}).set_title("Return level")
    _density(axes[3], model, points, site)
    return axes.reshape(2, 2)


def usual_periods(fit: Fit, longest: float = 500) -> Any:
    if fit.law.over_threshold:
        return np.geomspace(1.05 / fit["rate"].item(), longest, 70)
    return 1 + np.geomspace(0.02, longest - 1, 70)


def draw_levels(
    fit: Fit, request: Request, method: Any, ax: Any, style: dict[str, Any], dots: Any = None
) -> Any:
    method = method or best_method(fit, request)
    band = interval_of(fit, method, request) if method else None
    curve = levels_of(fit, request.period) if band is None else band["estimate"]
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    (line,) = ax.plot(request.period, curve.values, **({"label": fit.law.title} | style))
    if band is not None:
        label = f"{100 * request.level:g}% {band.attrs['interval_method']} interval"
        look = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        label = "" if label in ax.get_legend_handles_labels()[1] else label
        ax.fill_between(request.period, band["lower"], band["upper"], label=label, **look)
    if isinstance(request.data, xr.DataArray):
        points = observed(fit, request.data)
        label_of_dots = "observed" + (", moved to this climate" if is_of_one_climate(fit) else "")
        ax.plot(points.period, points.values, **DOTS | {"label": label_of_dots} | (dots or {}))
    ax.set(xscale="log", xlabel="return period [years]", ylabel=value_label(fit, "return level"))
    ax.set_title(title_of(fit.dataset), fontsize="medium")
    plain_log_ticks(ax.xaxis)
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    return ax


def value_label(fit: Fit, fallback: str) -> str:
    return with_units(fit.quantity.subject or fallback, fit.quantity.units, 40)


def _against_diagonal(ax: Any, model: Any, empirical: Any, what: str, units: str | None) -> None:
    ax.plot(model, empirical, **DOTS)
    ax.axline((model[0], model[0]), slope=1, color="C0", zorder=1)
    ax.set_title(what.capitalize())
    ax.set(xlabel=with_units(f"model {what}", units), ylabel=with_units(f"observed {what}", units))


def _density(ax: Any, model: Any, points: Observed, fit: Fit) -> None:
    counts, edges = np.histogram(points.values, bins=_bins(points.values))
    ax.stairs(counts / np.diff(edges) / points.n, edges, fill=True, color="0.8")
    margin = 0.15 * (edges[-1] - edges[0])
    grid = np.linspace(edges[0] - margin, edges[-1] + margin, 300)
    ax.plot(grid, model.pdf(grid))
    per_unit = fit.quantity.units and f"per {fit.quantity.units}"
    ax.set(
        title="Density", xlabel=value_label(fit, "value"), ylabel=with_units("density", per_unit)
    )


def _bins(values: Any) -> Any:
    """Edges between rounded values, so that no bin holds one more of them than its neighbour."""
    edges = np.histogram_bin_edges(values, int(np.clip(1.5 * len(values) ** 0.5, 5, 40)))
    if not (step := rounding_step(np.sort(values))):
        return edges
    width = step * np.ceil((edges[1] - edges[0]) / step)
    return np.arange(edges[0] - step / 2, edges[-1] + width, width)
