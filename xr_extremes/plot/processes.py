"""Plots of process models."""

from typing import Any

import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.plot.labels import key_of, legend_below, panels, plain, without_prefix
from xr_extremes.plot.site import DOTS
from xr_extremes.processes import checks
from xr_extremes.processes.kinds import is_process


def check(obj: xr.Dataset, data: Any = None, *, ax: Any = None, **options: Any) -> Any:
    """Draw the result of `check`: observed against simulated values, in a row for each group.

    For a Pareto process, a red title marks each panel in which the model misfits.

    Parameters
    ----------
    data
        The observations, if this is given the model and not the result of `check`.
    ax
        Three axes for each group.
    **options
        For `check`, with `data`.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    check : The result that is drawn.
    fit_maxstable : A model of block maxima.
    fit_pareto : A model of single events.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=8).extremes.block_maxima()
    >>> model = xr_extremes.maxstable_model("smith", range=60)
    >>> axes = model.extremes.plot.check(maxima, groups=1, n=20)
    >>> [ax.get_title() for ax in axes.flat]
    ['group 0, max', 'group 0, mean', 'group 0, min']
    >>> plt.close()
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
            band = {"alpha": 0.25, "linewidth": 0, "label": "envelope of the simulations"}
            panel.fill_between(expected, ranks["lower"], ranks["upper"], **band)
            panel.plot(expected, ranks["observed"], label="observed", **DOTS | {"markersize": 3})
            panel.plot(
                expected, expected, linewidth=0.8, zorder=1, label="median of the simulations"
            )
            title = f"group {ranks['group'].item()}, {ranks['statistic'].item()}"
            panel.set_title(plain(title), fontsize="medium")
            if "misfit" in ranks.data_vars and abs(ranks["misfit"]) == 1:
                side = "high" if ranks["misfit"] > 0 else "low"
                panel.set_title(plain(f"{title}: model too {side}"), fontsize="medium", color="C3")
        axes[row, 0].set_ylabel("observed, Gumbel scale")
    for panel in axes[-1]:
        panel.set_xlabel("simulated, Gumbel scale")
    legend_below(axes.ravel(), key_of(*axes.flat), own_figure=ax is None)
    return axes
