"""The diagram of L-moment ratios."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, whole_number
from xr_extremes.core.observations import tail_sign
from xr_extremes.margins import lmoments as moments
from xr_extremes.margins.distribution import DISTRIBUTIONS
from xr_extremes.plot.labels import key_of, legend_below, panels, title_of
from xr_extremes.plot.pooling import coloured_dots
from xr_extremes.pooling.regional_tests import CANDIDATES

_LINES = (
    ("#0072B2", "-"),
    ("#D55E00", "-"),
    ("#009E73", "--"),
    ("#CC79A7", "-."),
    ("#E69F00", ":"),
)
_POINTS = {"gumbel": "^", "normal": "s"}
_DOTS = {"s": 16, "linewidths": 0, "alpha": 0.8}


def lmoments(
    obj: Labelled,
    *,
    color: str | xr.DataArray | None = None,
    tail: str | None = None,
    min_size: int = 10,
    dim: Dims = None,
    ax: Any = None,
    **style: Any,
) -> Any:
    """Draw each site's L-kurtosis against its L-skewness, among the curves of the laws.

    A law suits a region if its curve passes near the sites' mean. Single sites scatter widely.
    The data are block extremes, or a table as from `lmoments`.

    Parameters
    ----------
    color
        A coordinate's name, or values at the sites such as their regions.
    tail
        ``"lower"`` mirrors the laws, as a fit of minima does.
    min_size
        Sites with fewer values are left out, as they are from a region.
    dim
        The sample dimension.
    ax
        The axes to draw on.
    **style
        For the sites' ``scatter``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    lmoments : The ratios as numbers.
    regional_tests : Tests of a region and of the laws that may suit it.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> ax = maxima.extremes.plot.lmoments()
    >>> ax.get_xlabel(), len(ax.collections[0].get_offsets())
    ('L-skewness', 12)
    >>> plt.close()
    """
    tables = moments.tables_in(obj) or moments.tables_in(moments.lmoments(obj, dim=dim))
    if len(tables) > 1:
        raise ValueError(f"plot.lmoments draws one variable; select one of {listed(tables)}.")
    table = next(iter(tables.values())).compute()
    sign = tail_sign(table["l1"], tail)
    long_enough = table["n"] >= whole_number("min_size", min_size, 4)
    t3, t4, n = (table[name].where(long_enough) for name in ("t3", "t4", "n"))
    if not (drawn := t4.notnull()).any():
        raise ValueError("No site has an L-kurtosis to draw; it takes min_size values that vary.")
    own_figure = ax is None
    (ax,) = panels(ax, 1, 1, (7, 5.4))
    colours = table[color] if isinstance(color, str) else color
    look = _DOTS | ({"c": "0.55"} if colours is None else {}) | style
    example = {"color": "0.55", "markerfacecolor": "0.55" if colours is None else "white"}
    ax.plot([], [], "o", markersize=4, label=look.pop("label", "sites"), **example)
    coloured_dots(ax, t3, t4, colours, look)
    mean = [float((ratio * n).where(drawn).sum() / n.where(drawn).sum()) for ratio in (t3, t4)]
    ax.plot(*mean, "P", color="black", markersize=10, markeredgecolor="white", zorder=4)
    ax.lines[-1].set_label("mean of the sites")
    ends = [min(float(t3.min()), 0.2 * sign - 0.3), max(float(t3.max()), 0.2 * sign + 0.3)]
    _draw_laws(ax, np.linspace(max(ends[0], -0.94), min(ends[1], 0.94), 120), sign)
    ax.set(xlabel="L-skewness", ylabel="L-kurtosis")
    ax.set_title(title_of(table), fontsize="medium")
    ax.grid(alpha=0.3)
    legend_below([ax], key_of(ax), own_figure)
    return ax


def _draw_laws(ax: Any, t3: Any, sign: int) -> None:
    for name, (colour, line) in zip(CANDIDATES, _LINES, strict=True):
        law = DISTRIBUTIONS[name]
        ax.plot(t3, law.kurtosis(sign * t3), color=colour, linestyle=line, label=law.title)
    for name, marker in _POINTS.items():
        law = DISTRIBUTIONS[name]
        skewness = sign * np.log2(9 / 8) if name == "gumbel" else 0
        look = {"color": "black", "markerfacecolor": "white", "label": law.title}
        ax.plot(skewness, law.kurtosis(np.zeros(1)), marker, zorder=3, **look)
