"""How far places depart from a weighted fit, told by the sites in a wider window than its own.

The sites of one window are too few: the variance would often come out as 0, or as twice its size.
"""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import Variables
from xr_extremes.core.space.neighborhoods.mapping import map_neighborhoods
from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.kernels.gev.departure import Evidence, Variance, as_variables, pooled_variance
from xr_extremes.kernels.neighbors import Neighbors, kernel_weights
from xr_extremes.kernels.types import Array
from xr_extremes.margins.kinds import DEPARTURES
from xr_extremes.pooling.neighbors import NeighborSearch

_SITES = 80
_FEWEST_NEIGHBORS = 5
_OWN_FIT = 0.05
_MATRIX = {"<departure>": 2, "<other departure>": 2}
# What a local fit gives besides its estimates.
EVIDENCE = {
    "share": Output(),
    "site_square": Output(float, _MATRIX, 0),
    "site_noise": Output(float, _MATRIX, 0),
    "site_share": Output(float, {}, 0),
    "site_n": Output(float, {}, 0),
    "site_on_shape": Output(float, {"<departure>": 2}, 0),
}
_VARIANCE = dict.fromkeys(Variance._fields, Output(float, _MATRIX)) | {"shape_shift": Output()}


def wider(count: xr.Variable) -> xr.Variable:
    return count.clip(min=_SITES)


def count_at_sites(count: xr.Variable) -> xr.Variable:
    """The targets' usual count of neighbours, or enough for a site to differ from its fit."""
    return xr.Variable((), max(int(np.median(count.values)), _FEWEST_NEIGHBORS))


def variance_around(
    search: NeighborSearch, at_sites: Variables, count: xr.Variable
) -> dict[str, Input]:
    """The parts of each target's `Variance`. In a small network all sites count alike."""
    sources = {
        name: Input(at_sites[f"site_{name}"], list(EVIDENCE[f"site_{name}"].core))
        for name in Evidence._fields
    }
    variance = map_neighborhoods(
        functools.partial(_variance_around, "tricube" if search.size > _SITES else "uniform"),
        *search.sides(sources, {}, wider(count)),
        search.space(closed=False),
        _VARIANCE,
        name="departures",
    )
    return {name: Input(part, list(_VARIANCE[name].core)) for name, part in variance.items()}


def departure_variables(variance: dict[str, Input], estimates: Variables) -> Variables:
    inputs = {"share": Input(estimates["share"]), "between_sites": variance["between_sites"]}
    return map_cells(_at_share, inputs, dict.fromkeys(DEPARTURES, Output()), name="departure")


@np.errstate(all="ignore")
def _variance_around(kernel: str, near: Neighbors, sources: Table, targets: Table) -> Table:
    evidence = Evidence(*(sources[name] for name in Evidence._fields))
    weights = kernel_weights(kernel, near)
    return pooled_variance(evidence, near.target, near.site, weights, len(near.radius))._asdict()


def _at_share(share: Array, between_sites: Array) -> Table:
    # A fit that passes through its gauge has no departure there, however little is known of them.
    share = share[:, None, None]
    return as_variables(
        np.where(share < _OWN_FIT, np.nan_to_num(between_sites), between_sites) * share
    )
