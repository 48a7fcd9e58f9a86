"""Plots of one site's fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.fits.reading import SUBJECT_ATTR, data_scale_variable
from xr_extremes.kernels.gev.goodness import rounding_step
from xr_extremes.plot.labels import panels, plain_log_ticks, title_of, with_units
from xr_extremes.results import intervals, levels
from xr_extremes.results.intervals import Method
from xr_extremes.results.one_site import Observed, observed, one_law, one_site
from xr_extremes.results.summary import to_scipy

_DOTS = {"marker": "o", "linestyle": "none", "color": "0.15", "markersize": 3.5}


def return_level(
    fit: xr.Dataset,
    data: Labelled | None = None,
    *,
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
    period
        The periods to draw; by default up to 500 years.
    level, method
        As for `return_level_interval`. By default the band is the profile's where that is possible.
    ax
        The axes to draw on.
    **style
        For the line: ``color``, ``label``, ``linestyle``.

    Returns
    -------
    matplotlib.axes.Axes
    """

    fit, sample = one_site(fit, data, "plot.return_level")
    usual = (
        np.geomspace(1.05 / fit["rate"].item(), 500, 70)
        if "rate" in fit
        else 1 + np.geomspace(0.02, 499, 70)
    )
    periods = usual if period is None else np.atleast_1d(period)
    curve = levels.return_level(fit, periods)
    method = method or _best_interval(fit, sample)
    band = method and intervals.return_level_interval(
        fit, periods, level=level, method=method, data=sample
    )
    curve = band["estimate"] if isinstance(band, xr.Dataset) else curve
    (ax,) = panels(ax, 1, 1, (6, 4.2))
    (line,) = ax.plot(
        periods, curve.values, **({"label": "GPD" if "rate" in fit else "GEV"} | style)
    )
    if isinstance(band, xr.Dataset):
        look = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(
            periods,
            band["lower"],
            band["upper"],
            label=f"{100 * level:g}% {band.attrs['interval_method']} interval",
            **look,
        )
    if sample is not None:
        points = observed(fit, sample)
        ax.plot(points.period, points.values, label="observed", **_DOTS)
    ax.set(xscale="log", xlabel="return period [years]", ylabel=_label(fit, "return level"))
    ax.set_title(title_of(fit), fontsize="medium")
    plain_log_ticks(ax.xaxis)
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    return ax


def diagnostics(fit: xr.Dataset, data: Labelled, *, ax: Any = None) -> Any:
    """Probability, quantile, return-level and density plots of one site's fit.

    The model's curves are those of `to_scipy`. Censored values count, but are not drawn.

    Parameters
    ----------
    data
        The block extremes, as for ``plot.return_level``.
    ax
        Four axes to draw on.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
    """

    fit, sample = one_site(fit, data, "plot.diagnostics")
    if sample is None:
        raise TypeError("data=None: plot.diagnostics needs the block extremes that were fitted.")
    axes = panels(ax, 2, 2, (9.5, 7.5)).reshape(2, 2)
    if ax is None:
        axes[0, 0].figure.suptitle(title_of(fit))
    points, model, upper = observed(fit, sample), to_scipy(one_law(fit)), fit["sign"] > 0
    probability = points.probability if upper else 1 - points.probability
    _against_diagonal(axes.flat[0], model.cdf(points.values), probability, "probability", None)
    _against_diagonal(
        axes.flat[1],
        model.ppf(probability),
        points.values,
        "quantile",
        data_scale_variable(fit).attrs.get("units"),
    )
    return_level(fit, sample, ax=axes.flat[2]).set_title("Return level")
    _density(axes.flat[3], model, points, fit)
    return axes


def _best_interval(fit: xr.Dataset, sample: xr.DataArray | None) -> Method | None:
    estimator, pooled = fit.attrs.get("extremes_method"), fit.attrs.get("extremes_pooled")
    if estimator in ("given", "lmoments"):
        return "bootstrap" if estimator == "lmoments" and not pooled else None
    derived = any(
        fit.attrs.get(f"extremes_{mark}") for mark in ("weighted", "predicted", "formula")
    )
    return "delta" if sample is None or pooled or derived else "profile"


def _label(fit: xr.Dataset, fallback: str) -> str:
    return with_units(
        data_scale_variable(fit).attrs.get(SUBJECT_ATTR) or fallback,
        data_scale_variable(fit).attrs.get("units"),
        40,
    )


def _against_diagonal(ax: Any, model: Any, empirical: Any, what: str, units: str | None) -> None:
    ax.plot(model, empirical, **_DOTS)
    ax.axline((model[0], model[0]), slope=1, color="C0", zorder=1)
    ax.set(
        title=what.capitalize(),
        xlabel=with_units(f"model {what}", units),
        ylabel=with_units(f"observed {what}", units),
    )


def _density(ax: Any, model: Any, points: Observed, fit: xr.Dataset) -> None:
    counts, edges = np.histogram(points.values, bins=_bins(points.values))
    ax.stairs(counts / np.diff(edges) / points.n, edges, fill=True, color="0.8")
    margin = 0.15 * (edges[-1] - edges[0])
    grid = np.linspace(edges[0] - margin, edges[-1] + margin, 300)
    ax.plot(grid, model.pdf(grid))
    units = data_scale_variable(fit).attrs.get("units")
    ax.set(
        title="Density",
        xlabel=_label(fit, "value"),
        ylabel=with_units("density", units and f"per {units}"),
    )


def _bins(values: Any) -> Any:
    """Edges between rounded values, so that no bin holds one more of them than its neighbour."""
    edges = np.histogram_bin_edges(values, int(np.clip(1.5 * len(values) ** 0.5, 5, 40)))
    if not (step := rounding_step(np.sort(values))):
        return edges
    width = step * np.ceil((edges[1] - edges[0]) / step)
    return np.arange(edges[0] - step / 2, edges[-1] + width, width)
