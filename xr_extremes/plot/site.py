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
from xr_extremes.plot.labels import (
    key_of,
    legend,
    line_colours,
    panels,
    plain_log_ticks,
    title_of,
    with_units,
)
from xr_extremes.results.intervals import Method, Request, best_method, interval_of
from xr_extremes.results.levels import levels_of
from xr_extremes.results.one_site import Observed, is_of_one_climate, observed, one_site
from xr_extremes.results.summary import frozen

DOTS = {"marker": "o", "linestyle": "none", "color": "0.15", "markersize": 3.5}
_BAND = {"alpha": 0.2, "linewidth": 0}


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
    """Draw one site's return levels against the period, with their confidence band.

    A band that reaches far beyond the curve and the data runs off the axes.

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

    See Also
    --------
    return_level_interval : The curve and its band as numbers.
    goodness_of_fit : A test of the fit.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=1).extremes.block_maxima()
    >>> ax = maxima.extremes.fit_gev().extremes.plot.return_level(maxima)
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['GEV', '95% calibrated interval', 'observed']
    >>> plt.close()
    """
    site, sample = one_site(fit, data, "plot.return_level", at)
    periods = usual_periods(site) if period is None else np.atleast_1d(period)
    request = Request(periods, number("level", level, 0, 1), sample)
    return draw_levels(site, request, method, ax, style)


def diagnostics(
    fit: xr.Dataset, data: Labelled, *, at: Targets | None = None, ax: Any = None
) -> Any:
    """Draw the probability, quantile, return-level and density plots of one site's fit.

    The model's curves are those of `to_scipy`. Censored values count, but are not drawn. The bands
    of the first two plots hold each ranked value in 95% of the samples that the fitted law would
    give, and are widened by half the step of rounded data. They take that law as known, so a good
    fit's points leave them less often than that.

    Parameters
    ----------
    data
        The block extremes or the series that were fitted. If they have more sites, the fit's own is
        picked by its labels.
    at
        For a fit with covariates in time, the climate to move the data to; by default its last.
    ax
        Four axes to draw on.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    goodness_of_fit : A test in place of a picture.
    to_scipy : The law that is drawn.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=1).extremes.block_maxima()
    >>> axes = maxima.extremes.fit_gev().extremes.plot.diagnostics(maxima)
    >>> [ax.get_title() for ax in axes.flat]
    ['Probability', 'Quantile', 'Return level', 'Density']
    >>> plt.close()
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
    lower, upper = _ranked_limits(model, points, probability)
    _against_diagonal(axes[0], model.cdf(points.values), probability, "probability", None)
    look = _BAND | {"color": axes[0].lines[-1].get_color(), "label": "95% band of each rank"}
    axes[0].fill_betweenx(probability, model.cdf(lower), model.cdf(upper), **look)
    quantiles = model.ppf(probability)
    _against_diagonal(axes[1], quantiles, points.values, "quantile", site.quantity.units)
    axes[1].set_ylim(axes[1].get_ylim())  # The band of the largest value may reach very far.
    axes[1].fill_between(quantiles, lower, upper, **look)
    for panel in axes[:2]:
        legend(panel, loc="upper left")
    request = Request(usual_periods(site), 0.95, sample)
    draw_levels(site, request, None, axes[2], {}).set_title("Return level")
    _density(axes[3], model, points, site)
    for panel in axes[1::2]:
        panel.locator_params("x", nbins=6)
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
    namesakes = sum(label.partition(" (")[0] == fit.law.title for label in key_of(ax))
    name = f"{fit.law.title} ({namesakes + 1})" if namesakes else fit.law.title
    (line,) = ax.plot(request.period, curve.values, **({"label": name} | style))
    if band is not None:
        label = f"{100 * request.level:g}% {band.attrs['interval_method']} interval"
        look = _BAND | {"color": line.get_color()}
        ax.fill_between(request.period, band["lower"], band["upper"], label=label, **look)
    if isinstance(request.data, xr.DataArray):
        points = observed(fit, request.data)
        label_of_dots = "observed" + (", moved to this climate" if is_of_one_climate(fit) else "")
        ax.plot(points.period, points.values, **DOTS | {"label": label_of_dots} | (dots or {}))
    _keep_lines_in_view(ax)
    ax.set(xscale="log", xlabel="return period [years]", ylabel=value_label(fit, "return level"))
    ax.set_title(title_of(fit.dataset), fontsize="medium")
    plain_log_ticks(ax.xaxis)
    ax.grid(alpha=0.3)
    legend(ax)
    return ax


def _keep_lines_in_view(ax: Any) -> None:
    """A short record's band would flatten the curve and the data, so it may leave the axes."""
    heights = np.concatenate([line.get_xydata()[:, 1] for line in ax.lines])
    heights = heights[np.isfinite(heights)]
    if heights.size and (room := 2 * np.ptp(heights)):
        ax.dataLim.intervaly = ax.dataLim.intervaly.clip(heights.min() - room, heights.max() + room)


def value_label(fit: Fit, fallback: str) -> str:
    return with_units(fit.quantity.subject or fallback, fit.quantity.units, 40)


def _ranked_limits(model: Any, points: Observed, probability: Any) -> tuple[Any, Any]:
    """Between these each ranked value lies in 95% of the model's samples, if rounded as the data.

    The probability of the i-th least of n values follows the law Beta(i, n + 1 - i).
    """
    from scipy.stats import beta

    rank = probability * (points.n + 1)
    lower, upper = (model.ppf(beta.ppf(end, rank, points.n + 1 - rank)) for end in (0.025, 0.975))
    half_a_step = rounding_step(np.sort(points.values)) / 2
    return lower - half_a_step, upper + half_a_step


def _against_diagonal(ax: Any, model: Any, empirical: Any, what: str, units: str | None) -> None:
    ax.plot(model, empirical, label="observed", **DOTS)
    colour = line_colours()[0]
    ax.axline((model[0], model[0]), slope=1, color=colour, zorder=1, label="perfect fit")
    ax.set_title(what.capitalize())
    ax.set(xlabel=with_units(f"model {what}", units), ylabel=with_units(f"observed {what}", units))


def _density(ax: Any, model: Any, points: Observed, fit: Fit) -> None:
    counts, edges = np.histogram(points.values, bins=_bins(points.values))
    ax.stairs(counts / np.diff(edges) / points.n, edges, fill=True, color="0.8", label="observed")
    margin = 0.15 * (edges[-1] - edges[0])
    grid = np.linspace(edges[0] - margin, edges[-1] + margin, 300)
    ax.plot(grid, model.pdf(grid), label=fit.law.title)
    legend(ax)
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
