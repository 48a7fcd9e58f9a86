"""Plots of process models."""

from typing import Any

import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.plot.labels import panels, plain, without_prefix
from xr_extremes.processes import checks
from xr_extremes.processes.kinds import is_process


def check(obj: xr.Dataset, data: Any = None, *, ax: Any = None, **options: Any) -> Any:
    """The result of `check`: observed against simulated, a row for each group.

    For a Pareto process, a red title marks each panel in which the model misfits.

    Parameters
    ----------
    data, **options
        For `check`, if this is given the model and not its result.
    ax
        Three axes for each group.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
    """
    result = checks.check(obj, data, **options) if is_process(obj) else obj
    result = without_prefix(result, "observed", "check").compute()
    shown = ("statistic", "group", "rank")
    if extra := [dim for dim in result["observed"].dims if dim not in shown]:
        raise ValueError(f"plot.check draws one slice; select along {listed(extra)}.")
    if result["expected"].isnull().all():
        raise ValueError("There is nothing to draw: the model has no fit, or the data no events.")
    rows = result.sizes["group"]
    columns = result.sizes["statistic"]
    axes = panels(ax, rows, columns, (3.3 * columns, 2.9 * rows)).reshape(rows, columns)
    for row in range(rows):
        for column, panel in enumerate(axes[row]):
            ranks = result.isel(group=row, statistic=column)
            expected = ranks["expected"]
            panel.fill_between(expected, ranks["lower"], ranks["upper"], alpha=0.25, linewidth=0)
            panel.plot(expected, ranks["observed"], "o", color="0.15", markersize=3)
            panel.plot(expected, expected, linewidth=0.8, zorder=1)
            title = f"group {ranks['group'].item()}, {ranks['statistic'].item()}"
            panel.set_title(plain(title), fontsize="medium")
            if "misfit" in ranks.data_vars and abs(ranks["misfit"]) == 1:
                side = "high" if ranks["misfit"] > 0 else "low"
                panel.set_title(plain(f"{title}: model too {side}"), fontsize="medium", color="C3")
        axes[row, 0].set_ylabel("observed, Gumbel scale")
    for panel in axes[-1]:
        panel.set_xlabel("simulated, Gumbel scale")
    if ax is None:
        axes[0, 0].figure.set_layout_engine("constrained")
    return axes
