"""Plots of threshold scans and tail divergences."""

from typing import Any

import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.margins.threshold_scan import threshold_scan
from xr_extremes.plot.labels import label_of, panels, title_of, without_prefix


def threshold(obj: Labelled, *, level: float = 0.95, ax: Any = None, **options: Any) -> Any:
    """One site's mean excess, modified scale and shape against the threshold.

    Take the lowest threshold above which the first is straight and the others are level, within
    their bands.

    Parameters
    ----------
    level
        Of the bands.
    ax
        Three axes to draw on.
    **options
        For `threshold_scan`, if this is given the series and not its result.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
    """
    scan = obj if "quantile" in obj.dims else threshold_scan(obj, **options)
    scan = without_prefix(scan, "mean_excess", "threshold_scan")
    scan = _one_series(scan, "threshold", "quantile").compute()
    axes = panels(ax, 1, 3, (12, 3.8))
    for panel, name in zip(axes, ("mean_excess", "modified_scale", "xi"), strict=True):
        reach = normal_quantile(level) * scan[f"{name}_error"]
        (line,) = panel.plot(scan["threshold"], scan[name], marker="o", markersize=3)
        band = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        panel.fill_between(scan["threshold"], scan[name] - reach, scan[name] + reach, **band)
        panel.set(xlabel=label_of(scan["threshold"]), ylabel=label_of(scan[name]))
    axes[1].set_title(title_of(scan), fontsize="medium")
    return axes


def divergence(obj: xr.Dataset, *, ax: Any = None, **style: Any) -> Any:
    """One site's divergence of each window from the first, beside what is significant at 5%.

    Neighbouring windows share most of their years, so a run of significant ones is one finding.

    Parameters
    ----------
    ax
        The axes to draw on.
    **style
        For the line.

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = without_prefix(obj, "divergence", "tail_divergence")
    if "window" not in result.dims:
        raise ValueError(
            "plot.divergence draws the result of window=. For two samples, map p_value."
        )
    result = _one_series(result, "divergence", "window").compute()
    (ax,) = panels(ax, 1, 1, (6.5, 4))
    (line,) = ax.plot(result["window"], result["divergence"], **({"label": "divergence"} | style))
    dashed = {"color": "0.4", "linestyle": "--", "linewidth": 1}
    ax.plot(result["window"], result["critical"], label="5% level", **dashed)
    changed = result["divergence"].where(result["p_value"] <= 0.05)
    ax.plot(result["window"], changed, "o", color=line.get_color(), markersize=4)
    ax.set(xlabel=label_of(result["window"]), ylabel="divergence from the first window")
    ax.set_title(title_of(result), fontsize="medium")
    ax.legend(frameon=False)
    return ax


def _one_series(result: xr.Dataset, name: str, along: str) -> xr.Dataset:
    others = [dim for dim in result[name].dims if dim != along]
    if many := [dim for dim in others if result.sizes[dim] > 1]:
        raise ValueError(f"This plot draws one site; select along {listed(many)}.")
    return result.squeeze(others)
