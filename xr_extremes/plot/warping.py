"""A warp's space, and what each of its dimensions gains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels.types import Array
from xr_extremes.plot.geography import stretch_at
from xr_extremes.plot.labels import key_of, label_of, legend_below, line_colours, panels, plain
from xr_extremes.processes.warped import WarpedFit

_SCORES = {"misfit": "mean squared error in theta", "log_likelihood": "pairwise log-likelihood"}
_LINKS: dict[str, Any] = {"color": "0.75", "lw": 0.6, "zorder": 1, "label": "neighbours on the map"}
_SIDES = {"": "Fitted sites", "held_out_": "Held-out sites"}


def warp(fit: xr.Dataset, *, color: str | None = None, ax: Any = None) -> Any:
    """Draw the sites on the map, and in the warped space along its three widest axes.

    Lines join neighbours on the map. Those that the warp stretches are of weak dependence.

    Parameters
    ----------
    color
        A coordinate of the sites, such as altitude. By default the colours follow the map, so that
        a site can be found in each panel.
    ax
        Two axes, or three for a warp of more than two dimensions.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    fit_warped : The fit that is drawn.
    extremal_coefficient : A map of its dependence on one site.

    References
    ----------
    Chevalier, C., Martius, O. and Ginsbourger, D. (2021). Modeling nonstationary extreme dependence
    with stationary max-stable processes and multidimensional scaling. arXiv:1711.01878.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> axes = maxima.extremes.fit_warped(components=2).extremes.plot.warp(color="alt")
    >>> [ax.get_title() for ax in axes]
    ['On the map', 'In the warped space of 2 dimensions']
    >>> plt.close()
    """
    from matplotlib.collections import LineCollection

    view = _one_slice(fit, "plot.warp")
    if not isinstance(view.kind, WarpedFit):
        raise TypeError("plot.warp draws the result of fit_warped.")
    names = view.settings.sites
    sites = find_sites(view.dataset, *(names[:2] if names else ()))
    places = places_of(view.dataset, sites)
    count = int(view["components"].item())
    points = np.column_stack(
        [places.flat(view["coordinates"].isel(component=i).variable) for i in range(count)]
    )
    position = np.column_stack([places.flat(each.variable) for each in (sites.x, sites.y)])
    known = np.isfinite(points + position.sum(axis=1, keepdims=True)).all(axis=1)
    position = position[known]
    points = _widest_first(points[known])
    if color is not None and color not in view.dataset.coords:
        raise ValueError(f"color={color!r} is none of {listed(view.dataset.coords)}.")
    colours = places.flat(view.dataset[color].variable)[known] if color else _by_place(position)
    views = [position, points[:, :2], *[points[:, 0:3:2]] * (count > 2)]
    axes = panels(ax, 1, len(views), (4.2 * len(views), 4))
    links = _neighbours(position)
    for panel, plane in zip(axes, views, strict=True):
        panel.add_collection(LineCollection(list(plane[links]), **_LINKS))
        look = {"s": 26, "edgecolor": "0.2", "linewidth": 0.4, "zorder": 2, "label": "sites"}
        dots = panel.scatter(*plane.T, c=colours, **look)
    axes[0].set_aspect(stretch_at(position[:, 1]) if sites.geographic else 1, "datalim")
    axes[0].locator_params(nbins=5)
    axes[0].set(title="On the map", xlabel=label_of(sites.x), ylabel=label_of(sites.y))
    for number, panel in enumerate(axes[1:], 2):
        title = f"In the warped space of {count} dimensions" * (number == 2)
        panel.set(title=title, xlabel="axis 1 [ranges]", ylabel=f"axis {number} [ranges]")
        panel.set_aspect("equal", "datalim")
        panel.locator_params(nbins=5)
    if color:
        axes[0].figure.colorbar(dots, ax=axes, label=label_of(view.dataset[color]), pad=0.02)
    legend_below(axes, key_of(*axes), own_figure=ax is None)
    return axes


def warp_scores(
    fit: xr.Dataset,
    others: Sequence[xr.Dataset] = (),
    *,
    against: Mapping[str, xr.Dataset] | None = None,
    ax: Any = None,
) -> Any:
    """Draw the misfit and log-likelihood of warps against their number of dimensions.

    At the fitted sites both nearly always improve. Choose by those that `holdout` left out.

    Parameters
    ----------
    others
        Warps of the same data with other `components`.
    against
        Results of `fit_maxstable` by name, which are drawn as level lines.
    ax
        Two axes, or four if the fits have `holdout`.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    See Also
    --------
    fit_warped : The fits that are compared.
    fit_maxstable : A stationary model to compare them with.

    References
    ----------
    Chevalier, C., Martius, O. and Ginsbourger, D. (2021). Modeling nonstationary extreme dependence
    with stationary max-stable processes and multidimensional scaling. arXiv:1711.01878.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> two, three = (maxima.extremes.fit_warped(components=count) for count in (2, 3))
    >>> axes = two.extremes.plot.warp_scores([three])
    >>> [ax.get_ylabel() for ax in axes.flat]
    ['mean squared error in theta', 'pairwise log-likelihood']
    >>> plt.close()
    """
    others = [others] if isinstance(others, xr.Dataset) else others
    warps = [_one_slice(each, "plot.warp_scores") for each in (fit, *others)]
    if not all(isinstance(each.kind, WarpedFit) for each in warps):
        raise TypeError("plot.warp_scores draws warps. Give other models as against={name: fit}.")
    warps.sort(key=lambda each: each["components"].item())
    counts = [each["components"].item() for each in warps]
    if len(set(counts)) < len(counts):
        raise ValueError(f"The warps have {counts} dimensions; give one of each number.")
    rivals = {name: _one_slice(each, "against") for name, each in (against or {}).items()}
    _require_same_pairs([*warps, *rivals.values()])
    sides = list(_SIDES)[: 1 + bool(warps[0].optional("held_out"))]
    axes = panels(ax, len(sides), 2, (8.5, 3.3 * len(sides))).reshape(len(sides), 2)
    for side, row in zip(sides, axes, strict=True):
        for (score, label), panel in zip(_SCORES.items(), row, strict=True):
            panel.plot(counts, [each[side + score].item() for each in warps], "o-", label="warps")
            for number, (name, rival) in enumerate(rivals.items(), 1):
                colour = line_colours()[number % len(line_colours())]
                look = {"color": colour, "linestyle": "--", "label": plain(name)}
                panel.axhline(rival[side + score].item(), **look)
            panel.set(title=_SIDES[side], xlabel="dimensions", ylabel=label, xticks=counts)
            panel.ticklabel_format(axis="y", useOffset=False, style="plain")
            panel.grid(alpha=0.3)
    legend_below(axes.ravel(), key_of(*axes.flat), own_figure=ax is None)
    return axes


def _one_slice(dataset: Any, method: str) -> Fit:
    fit = single_fit(dataset, ["maxstable"], method)
    if fit["status"].size > 1:
        raise ValueError(f"{method} draws one slice; select along {listed(fit['status'].dims)}.")
    fit = fit.holding(fit.dataset.squeeze(fit["status"].dims).compute())
    if fit["log_likelihood"].isnull():
        raise ValueError(f"There is no fit to draw: its status is {fit['status'].item()}.")
    return fit


def _require_same_pairs(fits: list[Fit]) -> None:
    first, *others = (fit.optional("pairs", "held_out_pairs", "held_out") for fit in fits)
    for other in others:
        if list(other) != list(first) or not all(other[key].equals(first[key]) for key in first):
            raise ValueError(
                "These fits are of different pairs of sites, so their scores cannot be compared. "
                "Give all the same data, holdout= and seed=."
            )


def _widest_first(points: Array) -> Array:
    """A warp may be turned in any way, so its principal axes show most."""
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2].T


def _by_place(position: Array) -> Array:
    spread = np.where(np.ptp(position, axis=0) > 0, np.ptp(position, axis=0), 1)
    east, north = ((position - position.min(axis=0)) / spread).T
    return np.column_stack([east, 0.15 + 0.75 * north, 1 - east])


def _neighbours(position: Array) -> Array:
    """Each site with its three nearest."""
    from scipy.spatial import KDTree

    nearest = KDTree(position).query(position, 4)[1]
    return np.column_stack([nearest[:, 0].repeat(3), nearest[:, 1:].ravel()])
