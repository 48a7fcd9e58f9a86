"""Checking a process model against groups of sites."""

import functools
from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build, described, require_free
from xr_extremes.core.observations import per_cell, require_observations, unpacked
from xr_extremes.core.space.places import read
from xr_extremes.fits.reading import data_for, each_fit, fitted_dims
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import model as layout
from xr_extremes.processes.draws import MOST_SITES
from xr_extremes.processes.sample import sample_inputs, sample_of

STATISTICS = ("max", "mean", "min")
_LONG_NAMES = {
    "observed": "observed",
    "expected": "median of the simulations",
    "lower": "lower envelope",
    "upper": "upper envelope",
}


def check(
    fit: xr.Dataset,
    data: Labelled,
    *,
    groups: int | xr.DataArray = 3,
    margins: xr.Dataset | Literal["frechet"] | None = None,
    n: int = 200,
    level: float = 0.95,
    seed: int = 0,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
) -> xr.Dataset:
    """Each year's maximum, mean and minimum over groups of sites, against simulations of the model.

    A pairwise fit has seen no more than two sites at a time, so this is a real test of it. Values
    are on the Gumbel scale, and simulated records have the data's gaps and ranking.

    Parameters
    ----------
    data, margins, tail, dim
        Block maxima, as for `fit_maxstable`.
    groups
        A number of compact groups, or each site's label as from `cluster`; -1 is none.
    n, level, seed
        The number of simulated records, and the pointwise level of their envelope.

    Returns
    -------
    Dataset
        ``observed``, ``expected``, ``lower`` and ``upper`` along ``statistic``, ``group`` and
        ``rank``.
    """
    require_observations(data, "data")
    settings = whole_number("n", n, 2), number("level", level, 0, 1), whole_number("seed", seed, 0)
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])

    def compare(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        model, values = layout.model_of(own), unpacked(data_for(data, own, name))
        require_free(values, "statistic", "group", "rank")
        places, dims = layout.targets_of(own, values)[0], fitted_dims(own, values, dim)
        position = places.positions()
        if isinstance(groups, xr.DataArray):
            labels = np.nan_to_num(
                places.flat(read(per_cell(groups, values, list(places.sizes), "groups"))), nan=-1
            ).astype(int)
        else:
            labels = k_means(position.round(6), whole_number("groups", groups, 1), seed)
        coordinates = layout.coordinates_at(own, values, places)
        labels[~np.isfinite(coordinates).all(axis=1)] = -1
        if not 0 < (labels >= 0).sum() <= MOST_SITES:
            raise ValueError(
                f"check takes from 1 to {MOST_SITES} sites, and no more groups than sites. Crop "
                f"or coarsen the data, or lower groups=."
            )
        inputs, ranked = sample_inputs(
            values, dims, places, margins, None, layout.fitted_tail(own, tail)
        )
        names, years = (
            np.unique(labels[labels >= 0]),
            int(np.prod([values.sizes[each] for each in dims])),
        )
        output = Output(float, {"statistic": len(STATISTICS), "group": len(names), "rank": years})
        function = functools.partial(_envelopes, model, coordinates, labels, ranked, *settings)
        found = map_cells(
            function,
            inputs | layout.parameter_inputs(own, values),
            dict.fromkeys(_LONG_NAMES, output),
            name="check",
            batch=1,
        )
        coords = {"statistic": list(STATISTICS), "group": names, "rank": np.arange(1, years + 1)}
        return build(
            {key: described(each, _LONG_NAMES[key], "1") for key, each in found.items()},
            layout.labels_with(values, own),
            coords,
        )

    return each_fit(fit, compare, layout.MAXSTABLE)


def _envelopes(
    model: Model,
    coordinates: Array,
    labels: Array,
    ranked: bool,
    n: int,
    level: float,
    seed: int,
    **region: Array,
) -> list[Array]:
    no_pairs, used = np.empty((0, 2), dtype=int), labels >= 0
    sample = sample_of(
        {name: part[0] for name, part in region.items()}, coordinates, no_pairs, ranked, 1
    )
    x, floor = sample.x[used], -np.inf if sample.limits is None else sample.limits[used, None]

    def summarise(values: Array) -> Array:
        parts = (
            np.maximum(values, floor)[labels[used] == label] for label in np.unique(labels[used])
        )
        with np.errstate(invalid="ignore"):
            found = [
                (
                    np.fmax.reduce(own),
                    np.nansum(own, axis=0) / np.isfinite(own).sum(axis=0),
                    np.fmin.reduce(own),
                )
                for own in parts
            ]
        return np.sort(found).transpose(1, 0, 2)

    observed = summarise(x)
    if (p := layout.parameters_in(model, region, 0)) is None:
        return [observed[None], *[np.full((1, *observed.shape), np.nan)] * 3]
    simulator, rng, simulated = (
        Simulator(model, p, space.located(model, coordinates[used], region, 0)),
        np.random.default_rng(seed),
        [],
    )
    for _ in range(n):
        fields = np.where(np.isnan(x), np.nan, simulator.draw(x.shape[1], rng).T)
        simulated.append(
            summarise(
                sample_of({"values": fields}, coordinates[used], no_pairs, True, 1).x
                if ranked
                else fields
            )
        )
    return [
        part[None]
        for part in (
            observed,
            *np.quantile(simulated, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0),
        )
    ]
