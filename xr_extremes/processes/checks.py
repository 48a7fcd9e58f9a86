"""Checking a process model against groups of sites."""

import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import Label, build, labelled, require_free
from xr_extremes.core.observations import per_cell, require_observations
from xr_extremes.core.space.places import read
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import each_fit
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.draws import MOST_SITES
from xr_extremes.processes.fitted_sites import coords_with
from xr_extremes.processes.kinds import MAXSTABLE, parameter_inputs
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.sample import MaximaOptions, Pairing
from xr_extremes.processes.targets import TargetSites

STATISTICS = ("max", "mean", "min")
_LABELS = {
    "observed": Label("observed"),
    "expected": Label("median of the simulations"),
    "lower": Label("lower envelope"),
    "upper": Label("upper envelope"),
}


class _Envelope(NamedTuple):
    n: int
    level: float
    seed: int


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
    envelope = _Envelope(
        whole_number("n", n, 2, 100_000),
        number("level", level, 0, 1),
        whole_number("seed", seed, 0),
    )
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])
    return each_fit(
        fit, MAXSTABLE, _check, data, dim, groups, MaximaOptions(margins, tail=tail), envelope
    )


def _check(
    fit: Fit,
    observations: Labelled,
    dim: Dims,
    groups: Any,
    maxima: MaximaOptions,
    envelope: _Envelope,
) -> xr.Dataset:
    data = data_for(fit, observations)
    require_free(data, "statistic", "group", "rank")
    targets = TargetSites(fit, data)
    dims = fitted_dims(fit.settings, data, dim)
    group = _group_of_sites(groups, data, targets, envelope.seed)
    inputs = maxima._replace(tail=maxima.tail or fit.settings.tail).inputs(
        data, dims, targets.places
    )
    years = np.arange(1, math.prod(data.sizes[name] for name in dims) + 1)
    coords: dict[str, Any] = {
        "statistic": list(STATISTICS),
        "group": np.unique(group[group >= 0]),
        "rank": years,
    }
    outputs = dict.fromkeys(_LABELS, Output(float, {name: len(coords[name]) for name in coords}))
    unpaired = Pairing(
        targets.coordinates(), np.empty((0, 2), dtype=int), maxima.margins is None, 1
    )
    function = functools.partial(_envelopes, targets.model, unpaired, group, envelope)
    results = map_slices(function, inputs | parameter_inputs(fit, data), outputs, name="check")
    return build(labelled(results, _LABELS), coords_with(data, fit), coords)


def _group_of_sites(groups: Any, data: xr.DataArray, targets: TargetSites, seed: int) -> Array:
    places = targets.places
    if isinstance(groups, xr.DataArray):
        labels = places.flat(read(per_cell(groups, data, list(places.sizes), "groups")))
        group = np.nan_to_num(labels, nan=-1).astype(int)
    else:
        group = k_means(places.positions().round(6), whole_number("groups", groups, 1), seed)
    group[~np.isfinite(targets.coordinates()).all(axis=1)] = -1
    if not 0 < (group >= 0).sum() <= MOST_SITES:
        raise ValueError(
            f"check takes from 1 to {MOST_SITES} sites, and no more groups than sites. Crop or "
            f"coarsen the data, or lower groups=."
        )
    return group


def _envelopes(
    model: Model, pairing: Pairing, group: Array, envelope: _Envelope, **cells: Array
) -> Cells:
    used = group >= 0
    sample = pairing.sample(cells)
    values = sample.x[used]
    floor = -np.inf if sample.limits is None else sample.limits[used, None]
    observed = _ordered_statistics(np.maximum(values, floor), group[used])
    if (parameters := parameters_in(model, cells)) is None:
        return dict.fromkeys(_LABELS, np.full(observed.shape, np.nan)) | {"observed": observed}
    pairing = pairing._replace(coordinates=pairing.coordinates[used])
    simulator = Simulator(model, parameters, located(model, pairing.coordinates, cells))
    rng = np.random.default_rng(envelope.seed)
    simulated = []
    for _ in range(envelope.n):
        fields = np.where(np.isnan(values), np.nan, simulator.draw(values.shape[1], rng).T)
        fields = pairing.sample({"values": fields}).x if pairing.ranked else fields
        simulated.append(_ordered_statistics(np.maximum(fields, floor), group[used]))
    shares = [0.5, (1 - envelope.level) / 2, (1 + envelope.level) / 2]
    expected, lower, upper = np.quantile(simulated, shares, axis=0)
    return {"observed": observed, "expected": expected, "lower": lower, "upper": upper}


def _ordered_statistics(values: Array, group: Array) -> Array:
    """From (site, year) to (statistic, group, rank)."""
    statistics = []
    for members in (values[group == label] for label in np.unique(group)):
        with np.errstate(invalid="ignore"):
            mean = np.nansum(members, axis=0) / np.isfinite(members).sum(axis=0)
            statistics.append((np.fmax.reduce(members), mean, np.fmin.reduce(members)))
    return np.sort(statistics).transpose(1, 0, 2)
