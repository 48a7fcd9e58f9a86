"""Plots of threshold scans and tail divergences."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed, require_unset
from xr_extremes.core.observations import number_or_map
from xr_extremes.fits.settings import is_fit
from xr_extremes.kernels.gev.intervals import normal_quantile
from xr_extremes.margins.chosen_sample import is_chosen
from xr_extremes.margins.threshold_choice import choose_threshold
from xr_extremes.margins.threshold_scan import threshold_scan
from xr_extremes.plot.labels import (
    key_of,
    label_of,
    legend,
    legend_below,
    panels,
    title_of,
    without_prefix,
)

_OF_A_CHOICE = {"thresholds", "method", "n", "alpha", "seed", "duration", "years", "per_year"}
_CURVE = {"marker": "o", "markersize": 3, "label": "at each threshold"}


def threshold(
    obj: Labelled,
    *,
    choice: float | Labelled | Literal["auto"] | None = None,
    level: float = 0.95,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw one site's mean excess, modified scale and shape against the threshold.

    Take the lowest threshold above which the first is straight and the others are level, within
    their bands. The result of `choose_threshold` gives its rule's curve, the tests' p-values and
    the shape instead, with the choice marked.

    Parameters
    ----------
    choice
        A threshold to mark: a number, the result of `choose_threshold` or of `fit_gpd`, or for a
        series ``"auto"``.
    level
        Of the bands.
    ax
        Three axes to draw on.
    **options
        For `threshold_scan`, if this is given the series and not its result. With any that only
        `choose_threshold` takes, such as ``years``, its result is drawn.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    threshold_scan : The three curves as numbers.
    choose_threshold : A choice by rule.
    fit_gpd : The fit over the chosen threshold.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze(drop=True)
    >>> axes = rain.extremes.plot.threshold(choice=30)
    >>> [text.get_text() for text in axes[0].figure.legends[0].texts]
    ['at each threshold', '95% band', 'chosen: 30']
    >>> plt.close()
    """
    if is_fit(obj):
        raise TypeError(
            "A fit does not keep the curve of its choice. Plot the result of choose_threshold, or "
            "the series with choice=fit."
        )
    if _OF_A_CHOICE & set(options) and (choice is None or isinstance(choice, str)):
        return _draw_choice(choose_threshold(obj, **options), level, ax)
    if is_chosen(obj):
        require_unset("a series or its scan", choice=choice, **options)
        return _draw_choice(obj, level, ax)
    if isinstance(choice, str) and is_chosen(choice):
        if "quantile" in obj.dims:
            raise ValueError(
                "choice='auto' needs the series, and this is its scan. Give the result of "
                "choose_threshold as choice=."
            )
        choice = choose_threshold(obj, **options)
    scan = obj if "quantile" in obj.dims else threshold_scan(obj, **options)
    scan = without_prefix(scan, "mean_excess", "threshold_scan")
    scan = _one_series(scan, "threshold", "quantile").compute()
    axes = panels(ax, 1, 3, (11, 3.8))
    for panel, name in zip(axes, ("mean_excess", "modified_scale", "xi"), strict=True):
        reach = normal_quantile(level) * scan[f"{name}_error"]
        (line,) = panel.plot(scan["threshold"], scan[name], **_CURVE)
        band = _band(line, level)
        panel.fill_between(scan["threshold"], scan[name] - reach, scan[name] + reach, **band)
        panel.set(xlabel=label_of(scan["threshold"]), ylabel=label_of(scan[name]))
        panel.locator_params("x", nbins=5)
    if choice is not None:
        _mark(axes, _threshold_in(choice, scan))
    axes[1].set_title(title_of(scan), fontsize="medium")
    legend_below(axes, key_of(*axes), own_figure=ax is None)
    return axes


def _draw_choice(result: Labelled, level: float, ax: Any) -> Any:
    choice = without_prefix(result, "candidate_threshold", "choose_threshold")
    choice = _one_series(choice, "candidate_threshold", "candidate").compute()
    choice = choice.sortby("candidate_threshold")
    thresholds = choice["candidate_threshold"]
    criterion = "discrepancy" if "discrepancy" in choice.data_vars else "forward_stop"
    axes = panels(ax, 1, 3, (11, 3.8))
    for panel, name in zip(axes, (criterion, "p_value", "xi"), strict=True):
        (line,) = panel.plot(thresholds, choice[name], **_CURVE)
        panel.set(xlabel=label_of(thresholds), ylabel=label_of(choice[name], 30))
        panel.locator_params("x", nbins=5)
    least = choice[criterion].min().item()
    if criterion == "discrepancy" and choice[criterion].max() > 4 * least:
        axes[0].set_ylim(0.85 * least, 4 * least)  # One wild resample of a few events can be huge.
    axes[1].set_ylim(-0.03, 1.03)
    # The error of a GPD's shape in a large sample.
    reach = normal_quantile(level) * (1 + choice["xi"].clip(min=-0.5)) / choice["n"] ** 0.5
    band = _band(line, level)
    axes[2].fill_between(thresholds, choice["xi"] - reach, choice["xi"] + reach, **band)
    _mark(axes, choice["threshold"].item(), ", but none fits" if choice["doubts"] > 0 else "")
    axes[1].set_title(title_of(choice), fontsize="medium")
    legend_below(axes, key_of(*axes), own_figure=ax is None)
    return axes


def _band(line: Any, level: float) -> dict[str, Any]:
    label = f"{100 * level:g}% band"
    return {"color": line.get_color(), "alpha": 0.2, "linewidth": 0, "label": label}


def _threshold_in(choice: Any, scan: xr.Dataset) -> float:
    """At the scan's site, and in its units."""
    if isinstance(choice, xr.Dataset):
        marker = "candidate_threshold" if is_chosen(choice) else "exceedance_probability"
        choice = without_prefix(choice, marker, "choose_threshold or fit_gpd")["threshold"]
    site = scan["threshold"].isel(quantile=0, drop=True)
    return float(number_or_map(choice, site, (), "choice").values)


def _mark(axes: Any, chosen: float, remark: str = "") -> None:
    if np.isnan(chosen):
        return
    for panel in axes:
        label = f"chosen: {chosen:.4g}{remark}"
        panel.axvline(chosen, color="#D55E00", linestyle="--", linewidth=1.2, label=label)


def divergence(obj: xr.Dataset, *, ax: Any = None, **style: Any) -> Any:
    """Draw one site's divergence of each window from the first, and what is significant at 5%.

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

    See Also
    --------
    tail_divergence : The result that is drawn.
    compare : A test of a trend in a fit.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze(drop=True)
    >>> windows = rain.extremes.tail_divergence(window=20, step=10, permutations=99)
    >>> ax = windows.extremes.plot.divergence()
    >>> [line.get_label() for line in ax.lines[:2]]
    ['divergence', 'critical value at 5%']
    >>> plt.close()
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
    ax.plot(result["window"], result["critical"], label="critical value at 5%", **dashed)
    changed = result["divergence"].where(result["p_value"] <= 0.05)
    label = "significant" if changed.notnull().any() else ""
    ax.plot(result["window"], changed, "o", color=line.get_color(), markersize=4, label=label)
    ax.set(xlabel=label_of(result["window"]), ylabel="divergence from the first window")
    ax.set_title(title_of(result), fontsize="medium")
    legend(ax)
    return ax


def _one_series(result: xr.Dataset, name: str, along: str) -> xr.Dataset:
    others = [dim for dim in result[name].dims if dim != along]
    if many := [dim for dim in others if result.sizes[dim] > 1]:
        raise ValueError(f"This plot draws one site; select along {listed(many)}.")
    return result.squeeze(others)
