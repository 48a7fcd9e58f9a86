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
from xr_extremes.plot.labels import label_of, panels, plain, plain_log_ticks, title_of, with_units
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
    """One site's return levels in both worlds, the observations moved to each, and the event.

    A moved observation is as rare in that world as it was in its own year. The options are those of
    `attribute`, whose ratio and change are the title.

    Returns
    -------
    matplotlib.axes.Axes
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
    longest = np.nan_to_num(result["factual_period"].item(), posinf=0)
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
    ax.legend(frameon=False, fontsize="small")
    return ax


def _stated(result: xr.Dataset, name: str) -> str:
    estimate, *limits = (
        f"{result[name + end].item():.3g}" for end in ENDINGS if name + end in result
    )
    text = f"{label_of(result[name], 80)}: {estimate}"
    if limits:
        text += f" ({' to '.join(limits)})"
    return text.replace("inf", "\N{INFINITY}")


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
    """One site's data against a covariate, with the return levels of each of its values.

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
    (ax,) = panels(ax, 1, 1, (6.5, 4.4))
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
    ax.legend(frameon=False, fontsize="small")
    return ax


def _draw_trend_levels(ax: Any, curves: Fit, grid: Any, periods: Any, level: float) -> None:
    for years, levels in zip(periods, levels_of(curves, periods).values, strict=True):
        ax.plot(grid, levels, label=f"{years:g}-year level")
    band = interval_of(curves, "calibrated", Request(periods[0], level))
    look = {"color": ax.lines[-len(periods)].get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(grid, band["lower"], band["upper"], label=f"{100 * level:g}% interval", **look)


def synthesis(result: xr.Dataset, variable: str = "probability_ratio", *, ax: Any = None) -> Any:
    """The result of `synthesize`: a bar from limit to limit for each source, and for their means.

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
    """
    if not isinstance(result, xr.Dataset) or "role" not in result.coords:
        raise TypeError("plot.synthesis draws the result of synthesize.")
    one_of("variable", variable, [str(name) for name in result if f"{name}_lower" in result])
    table = result[[variable + end for end in ENDINGS]].compute()
    if many := [dim for dim, size in table.sizes.items() if dim != SOURCE and size > 1]:
        raise ValueError(f"plot.synthesis draws one place; select along {listed(many)}.")
    roles = np.where(table["role"] == "summary", table[SOURCE], table["role"]).tolist()
    order = sorted(range(len(roles)), key=lambda row: list(_BARS).index(roles[row]))
    is_ratio = variable.endswith("probability_ratio")
    with np.errstate(divide="ignore"):
        values = table.to_dataarray().values.reshape(len(ENDINGS), -1)[:, order]
        scaled = np.log10(values) if is_ratio else values
    finite = np.append(scaled[np.isfinite(scaled)], 0)
    ends = np.array([finite.min(), finite.max()]) + np.ptp(finite) * np.array([-0.06, 0.06])
    estimate, lower, upper = 10 ** scaled.clip(*ends) if is_ratio else scaled.clip(*ends)
    (ax,) = panels(ax, 1, 1, (7, 1.4 + 0.32 * len(order)))
    rows = np.arange(len(order))
    colours = [_BARS[roles[row]] for row in order]
    ax.barh(rows, upper - lower, 0.6, lower, color=colours, edgecolor="0.3", linewidth=0.6)
    ax.plot(estimate, rows, "|", color="black", markersize=15, markeredgewidth=2)
    for end, scale, marker in ((lower, scaled[1], "<"), (upper, scaled[2], ">")):
        ax.plot(end[np.isinf(scale)], rows[np.isinf(scale)], marker, color="black", clip_on=False)
    ax.axvline(int(is_ratio), color="0.3", linewidth=0.8, linestyle="--")
    ax.set_yticks(rows, [plain(label) for label in table[SOURCE].values[order]])
    ax.set(xscale="log" if is_ratio else "linear", xlim=10**ends if is_ratio else ends)
    ax.set(xlabel=label_of(table[variable]), ylim=(len(order) - 0.4, -0.6))
    ax.set_title(f"estimates and {100 * result.attrs.get('confidence_level', 0.95):g}% intervals")
    if is_ratio:
        plain_log_ticks(ax.xaxis)
    return ax
