"""The figures of an attribution study."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed, number, one_of
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.fit import Fit
from xr_extremes.laws.seasonal import SeasonalMaximum
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.plot.labels import (
    key_of,
    label_of,
    legend,
    legend_below,
    panels,
    plain,
    plain_log_ticks,
    title_of,
    with_units,
)
from xr_extremes.plot.site import DOTS, draw_levels, usual_periods, value_label
from xr_extremes.results.attribution import MEASURES, Question, compare_worlds
from xr_extremes.results.intervals import Request, interval_of
from xr_extremes.results.levels import levels_of, values_for
from xr_extremes.results.one_site import covariates_in_time, in_climate, trend_at_site
from xr_extremes.results.synthesis import ENDINGS, SOURCE
from xr_extremes.results.trend_sample import covariate_of

_WORLDS = {"factual": "#D55E00", "counterfactual": "#0072B2"}
_BARS = {
    "observation": "#9ecae1",
    "observations": "#0072B2",
    "model": "#fcae91",
    "models": "#D55E00",
    "weighted": "#882255",
    "unweighted": "white",
}
_BAR_NAMES = {
    "observation": "one observed record",
    "observations": "all observed records",
    "model": "one model",
    "models": "all models",
    "weighted": "weighted mean of both",
    "unweighted": "plain mean of both",
}


def attribution(
    fit: xr.Dataset,
    data: Labelled,
    value: float | None = None,
    *,
    factual: Targets,
    counterfactual: Targets,
    period: float | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw one site's return levels in two worlds, the observations moved to each, and the event.

    A moved observation is as rare in that world as it was in its own year. The title has the ratio
    and the change that `attribute` gives.

    Parameters
    ----------
    data
        The values that were fitted.
    value
        The event, in the data's units.
    factual, counterfactual
        The covariates' values in the two worlds, such as ``{"gmst": 1.2}`` and ``{"gmst": 0}``.
    period
        In place of `value`, the event's return period in the factual world.
    level
        The confidence level of the bands and of the limits in the title.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    attribute : The ratio and the change as numbers.
    synthesize : Several such answers combined.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, numpy as np, xarray as xr, xr_extremes
    >>> gmst = xr.DataArray(np.linspace(0, 1.2, 70), {"year": np.arange(1951, 2021)}, name="gmst")
    >>> heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 70)
    >>> fit = heat.extremes.fit_gev(covariates=[gmst], change="shift")
    >>> worlds = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
    >>> ax = fit.extremes.plot.attribution(heat, 37.5, **worlds)
    >>> [text.get_text() for text in ax.get_legend().texts if ":" in text.get_text()]
    ['factual: gmst = 1.2', 'counterfactual: gmst = 0', 'event: 37.5']
    >>> plt.close()
    """
    if (value is None) == (period is None):
        raise TypeError("plot.attribution needs the event as one of value= and period=.")
    site, sample = trend_at_site(fit, data, "plot.attribution")
    fitted = None if isinstance(site.law, SeasonalMaximum) else data
    level = number("level", level, 0, 1)
    question = Question(value, period, factual, counterfactual, fitted, level)
    with warnings.catch_warnings():  # The title shows an infinite ratio.
        warnings.filterwarnings("ignore", "The value is past the end")
        result = compare_worlds(site, question).squeeze()
    if result["probability_ratio"].size > 1:
        raise ValueError("plot.attribution draws one event in two worlds; give single numbers.")
    (ax,) = panels(ax, 1, 1, (7, 4.6))
    longest = max(np.nan_to_num(result[f"{name}_period"].item(), posinf=0) for name in _WORLDS)
    for (name, colour), world in zip(_WORLDS.items(), (factual, counterfactual), strict=True):
        climate, moved = in_climate(site, sample, world)
        request = Request(usual_periods(climate, np.clip(3 * longest, 1000, 1e5)), level, moved)
        stated = title_of(climate.dataset, covariates_in_time(site))
        line = {"color": colour, "label": f"{name}: {stated}"}
        dots = {"color": colour, "label": f"observed, moved to the {name}", "markersize": 2.5}
        draw_levels(climate, request, None, ax, line, dots)
    event = result["event"].item() if value is None else values_for(site, value)[0].values.item()
    ax.axhline(event, color="0.25", linewidth=1, linestyle="--", label=f"event: {event:.4g}")
    ax.set_title("\n".join(_stated(result, name) for name in list(MEASURES)[:2]), fontsize="medium")
    legend(ax)
    return ax


def _stated(result: xr.Dataset, name: str) -> str:
    estimate, *limits = (
        _three_digits(result[name + end].item()) for end in ENDINGS if name + end in result
    )
    text = f"{label_of(result[name], 80)}: {estimate}"
    if limits:
        text += f" ({100 * result.attrs['confidence_level']:g}% interval {' to '.join(limits)})"
    return text.replace("inf", "\N{INFINITY}")


def _three_digits(value: float) -> str:
    """Written out up to a million."""
    return f"{float(f'{value:.3g}'):g}"


def trend(
    fit: xr.Dataset,
    data: Labelled,
    *,
    covariate: str | None = None,
    at: Targets | None = None,
    period: Sequence[float] = (2, 10, 100),
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw one site's data against a covariate, with the return levels at each of its values.

    Parameters
    ----------
    data
        The values that were fitted.
    covariate
        The one along the axis; by default the first.
    at
        The values of any other covariates; by default their means. The data are moved to those.
    period, level
        The levels to draw. The first gets a band at this confidence.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    fit_gev : A fit with covariates.
    predict : The fit at chosen values of its covariates.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, numpy as np, xarray as xr, xr_extremes
    >>> gmst = xr.DataArray(np.linspace(0, 1.2, 70), {"year": np.arange(1951, 2021)}, name="gmst")
    >>> heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 70)
    >>> fit = heat.extremes.fit_gev(covariates=[gmst], change="shift")
    >>> ax = fit.extremes.plot.trend(heat, period=[10])
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['10-year level', '95% interval of the 10-year level', 'observed']
    >>> plt.close()
    """
    site, sample = trend_at_site(fit, data, "plot.trend")
    names = covariates_in_time(site)
    name = one_of("covariate", covariate or names[0], names)
    values = {each: covariate_of(site.dataset, each) for each in names}
    others = {each: float(values[each].mean()) for each in names if each != name}
    given = as_labelled(at or {})
    if unknown := [each for each in given.coords if each not in others]:
        raise ValueError(
            f"at= is for the other covariates, {listed(others)}, not {listed(unknown)}."
        )
    others |= {str(each): given[each].item() for each in given.coords}
    along = xr.DataArray(values[name]).drop_attrs()
    moved = in_climate(site, sample, {name: along} | others)[1] if others else sample
    grid = np.linspace(float(along.min()), float(along.max()), 60)
    curves = predict_parameters(site, as_labelled({name: grid} | others))
    own_figure = ax is None
    (ax,) = panels(ax, 1, 1, (6.5, 4.9))
    _draw_trend_levels(ax, curves, grid, np.atleast_1d(period), number("level", level, 0, 1))
    if site.law.over_threshold:
        moved = moved.where(site["sign"] * (moved - site["threshold"]) > 0)
    label = "observed" + (f", moved to {title_of(xr.Dataset(coords=others))}" if others else "")
    ax.plot(
        along.variable.set_dims(moved.sizes).values.ravel(),
        moved.values.ravel(),
        label=label,
        **DOTS,
    )
    ax.set(
        xlabel=with_units(name, values[name].attrs.get("units")), ylabel=value_label(site, "value")
    )
    ax.set_title(title_of(site.dataset), fontsize="medium")
    ax.grid(alpha=0.3)
    legend_below([ax], key_of(ax), own_figure)
    return ax


def _draw_trend_levels(ax: Any, curves: Fit, grid: Any, periods: Any, level: float) -> None:
    for years, levels in zip(periods, levels_of(curves, periods).values, strict=True):
        ax.plot(grid, levels, label=f"{years:g}-year level")
    band = interval_of(curves, "calibrated", Request(periods[0], level))
    look = {"color": ax.lines[-len(periods)].get_color(), "alpha": 0.2, "linewidth": 0}
    label = f"{100 * level:g}% interval of the {periods[0]:g}-year level"
    ax.fill_between(grid, band["lower"], band["upper"], label=label, **look)


def synthesis(result: xr.Dataset, variable: str = "probability_ratio", *, ax: Any = None) -> Any:
    """Draw the result of `synthesize`: a bar from limit to limit for each source and each mean.

    Parameters
    ----------
    variable
        ``"probability_ratio"``, ``"intensity_change"`` or ``"intensity_change_percent"``. An arrow
        marks a limit that is infinite or zero.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    synthesize : The result that is drawn.
    attribute : The answer of one record or model.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, numpy as np, xarray as xr, xr_extremes
    >>> def changes(dim, rows):
    ...     names = [f"intensity_change{end}" for end in ("", "_lower", "_upper")]
    ...     return xr.Dataset({name: (dim, row) for name, row in zip(names, np.transpose(rows))})
    >>> observed = changes("record", [[2.1, 1.2, 3.0]])
    >>> models = changes("model", [[1.6, 1.1, 2.1], [1.9, 1.2, 2.6]])
    >>> ax = xr_extremes.synthesize(observed, models).extremes.plot.synthesis("intensity_change")
    >>> [label.get_text() for label in ax.get_yticklabels()][-3:]
    ['models', 'weighted', 'unweighted']
    >>> plt.close()
    """
    if not isinstance(result, xr.Dataset) or "role" not in result.coords:
        raise TypeError("plot.synthesis draws the result of synthesize.")
    one_of("variable", variable, [str(name) for name in result if f"{name}_lower" in result])
    table = result[[variable + end for end in ENDINGS]].compute()
    if many := [dim for dim, size in table.sizes.items() if dim != SOURCE and size > 1]:
        raise ValueError(f"plot.synthesis draws one place; select along {listed(many)}.")
    if table[variable].isnull().all():
        raise ValueError(
            f"{variable!r} is NaN for every source. A change in per cent needs positive values "
            f"with a true zero; for others draw 'intensity_change'."
        )
    roles = np.where(table["role"] == "summary", table[SOURCE], table["role"]).tolist()
    order = sorted(range(len(roles)), key=lambda row: list(_BARS).index(roles[row]))
    is_ratio = variable.endswith("probability_ratio")
    with np.errstate(divide="ignore"):
        values = table.to_dataarray().values.reshape(len(ENDINGS), -1)[:, order]
        scaled = np.log10(values) if is_ratio else values
    finite = np.append(scaled[np.isfinite(scaled)], 0)
    ends = np.array([finite.min(), finite.max()]) + np.ptp(finite) * np.array([-0.06, 0.06])
    estimate, lower, upper = 10 ** scaled.clip(*ends) if is_ratio else scaled.clip(*ends)
    own_figure = ax is None
    (ax,) = panels(ax, 1, 1, (7, 2 + 0.32 * len(order)))
    rows = np.arange(len(order))
    colours = [_BARS[roles[row]] for row in order]
    bars = ax.barh(rows, upper - lower, 0.6, lower, color=colours, edgecolor="0.3", linewidth=0.6)
    key = {_BAR_NAMES[roles[row]]: bar for row, bar in zip(order, bars, strict=True)}
    ax.plot(estimate, rows, "|", color="black", markersize=12, markeredgewidth=2, label="estimate")
    for end, scale, marker in ((lower, scaled[1], "<"), (upper, scaled[2], ">")):
        endless = np.isinf(scale)
        arrow = {"color": "black", "label": "no limit" * int(endless.any()), "clip_on": False}
        ax.plot(end[endless], rows[endless], marker, in_layout=False, **arrow)
    ax.axvline(int(is_ratio), color="0.3", linewidth=0.8, linestyle="--", label="no change")
    ax.set_yticks(rows, [plain(label) for label in table[SOURCE].values[order]])
    ax.set(xscale="log" if is_ratio else "linear", xlim=10**ends if is_ratio else ends)
    ax.set(xlabel=label_of(table[variable]), ylim=(len(order) - 0.4, -0.6))
    ax.set_title(f"estimates and {100 * result.attrs.get('confidence_level', 0.95):g}% intervals")
    if is_ratio:
        plain_log_ticks(ax.xaxis)
    legend_below([ax], key | key_of(ax), own_figure)
    return ax
