"""Checking a process model against groups of sites."""

import functools
import math
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, require_unset, whole_number
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import build, labelled, require_free
from xr_extremes.core.observations import per_cell, require_observations
from xr_extremes.core.space.places import read
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import each_fit
from xr_extremes.fits.settings import model_name
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.clusters import k_means
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.draws import MOST_SITES
from xr_extremes.processes.event_checks import (
    ENVELOPE_LABELS,
    STATISTICS,
    Envelope,
    check_events,
    group_statistics,
)
from xr_extremes.processes.events import EventOptions
from xr_extremes.processes.fitted_sites import coords_with
from xr_extremes.processes.kinds import PROCESSES, parameter_inputs
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.sample import MaximaOptions, Pairing
from xr_extremes.processes.targets import TargetSites


def check(
    fit: xr.Dataset,
    data: Labelled,
    *,
    groups: int | xr.DataArray = 3,
    margins: xr.Dataset | Literal["frechet", "pareto", "ranks"] | None = None,
    n: int = 200,
    level: float = 0.95,
    seed: int = 0,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
    quantile: float | None = None,
    threshold: float | Labelled | None = None,
) -> xr.Dataset:
    """Test a process model on groups of sites, against its own simulations.

    Each year's maximum, mean and minimum over a group are sorted, and compared with those of
    simulated records. A pairwise fit has seen no more than two sites at a time, so this tests what
    it was not fitted to. Values are on the Gumbel scale, and simulated records have the data's gaps
    and ranking.

    For a Pareto process the statistics are those of single events, picked as the fit picked its
    own. The 100 largest of each are compared, by a Monte Carlo test that allows for the number of
    panels. A panel is one statistic of one group.

    Parameters
    ----------
    fit
        A fitted or known process model.
    data
        Block maxima for a max-stable model, or raw series for a Pareto process.
    groups
        A number of compact groups, or each site's label as from :func:`cluster`; -1 is none.
    margins
        As in :func:`fit_maxstable`, but not ``"joint"``. For a Pareto process they are as in
        :func:`fit_pareto`, and by default the fit's own.
    n
        The number of simulated records.
    level
        The pointwise level of their envelope.
    seed
        The seed of the simulations, and of the groups if they are a number.
    tail, dim
        As in :func:`fit_maxstable`. By default they are the fit's own.
    quantile, threshold
        For a Pareto process, what the risk of an event passes; by default the fit's threshold.
        Other sites than the fitted ones need one of the two.

    Returns
    -------
    Dataset
        ``observed``, ``expected``, ``lower`` and ``upper`` along ``statistic``, ``group`` and
        ``rank``. For a Pareto process also each panel's ``bias``; its ``growth``, by how much
        faster the statistic grows with the risk in the model than in the data; their ``p_value``;
        and ``misfit``, which is 1 where the model is too high at this `level` and -1 where too low.

    See Also
    --------
    log_likelihood : Score a model on other years or sites.
    madogram : The dependence of pairs, to compare with the model's.
    goodness_of_fit : Test the margins.

    References
    ----------
    Davison, A. C., Padoan, S. A. and Ribatet, M. (2012). Statistical modeling of spatial extremes.
    Statistical Science, 27, 161-186.

    Examples
    --------
    With the right range, most values lie within the envelope. With storms far too small, most do
    not:

    >>> import xr_extremes
    >>> models = [xr_extremes.maxstable_model("smith", range=km) for km in (50, 1)]
    >>> maxima = models[0].extremes.simulate(50, {"x": [0, 10, 20, 30], "y": [0, 0, 0, 0]})
    >>> for model in models:
    ...     test = model.extremes.check(maxima, groups=1, n=100, dim="realization")
    ...     inside = (test.lower <= test.observed) & (test.observed <= test.upper)
    ...     print(bool(inside.mean() > 0.5))
    True
    False
    """
    require_observations(data, "data")
    envelope = Envelope(
        whole_number("n", n, 2, 100_000),
        number("level", level, 0, 1),
        whole_number("seed", seed, 0),
    )
    if model_name(fit) == "pareto":
        picking = EventOptions(margins, quantile, threshold, None, None, None, tail)
        return each_fit(fit, PROCESSES, _check, data, dim, groups, picking, envelope)
    require_unset("a Pareto process", quantile=quantile, threshold=threshold)
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])
    return each_fit(
        fit, PROCESSES, _check, data, dim, groups, MaximaOptions(margins, tail=tail), envelope
    )


def _check(
    fit: Fit,
    observations: Labelled,
    dim: Dims,
    groups: Any,
    options: MaximaOptions | EventOptions,
    envelope: Envelope,
) -> xr.Dataset:
    data = data_for(fit, observations)
    require_free(data, "statistic", "group", "rank")
    targets = TargetSites(fit, data)
    group = _group_of_sites(groups, data, targets, envelope.seed)
    if isinstance(options, EventOptions):
        if len(group) > MOST_SITES:  # Those in no group have a part in the risk.
            raise ValueError(f"check takes {MOST_SITES} sites at most. Crop or coarsen the data.")
        return check_events(fit, data, targets, dim, group, options, envelope)
    dims = fitted_dims(fit.settings, data, dim)
    inputs = options._replace(tail=options.tail or fit.settings.tail).inputs(
        data, dims, targets.places
    )
    years = np.arange(1, math.prod(data.sizes[name] for name in dims) + 1)
    coords: dict[str, Any] = {
        "statistic": list(STATISTICS),
        "group": np.unique(group[group >= 0]),
        "rank": years,
    }
    outputs = dict.fromkeys(
        ENVELOPE_LABELS, Output(float, {name: len(coords[name]) for name in coords})
    )
    unpaired = Pairing(
        targets.coordinates(), np.empty((0, 2), dtype=int), options.margins is None, 1
    )
    function = functools.partial(_envelopes, targets.model, unpaired, group, envelope)
    results = map_slices(function, inputs | parameter_inputs(fit, data), outputs, name="check")
    return build(labelled(results, ENVELOPE_LABELS), coords_with(data, fit), coords)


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
    model: Model, pairing: Pairing, group: Array, envelope: Envelope, **cells: Array
) -> Cells:
    used = group >= 0
    sample = pairing.sample(cells)
    values = sample.x[used]
    floor = -np.inf if sample.limits is None else sample.limits[used, None]
    observed = np.sort(group_statistics(np.maximum(values, floor), group[used]))
    if (parameters := parameters_in(model, cells)) is None:
        return dict.fromkeys(ENVELOPE_LABELS, np.full(observed.shape, np.nan)) | {
            "observed": observed
        }
    pairing = pairing._replace(coordinates=pairing.coordinates[used])
    simulator = Simulator(model, parameters, located(model, pairing.coordinates, cells))
    rng = np.random.default_rng(envelope.seed)
    simulated = []
    for _ in range(envelope.n):
        fields = np.where(np.isnan(values), np.nan, simulator.draw(values.shape[1], rng).T)
        fields = pairing.sample({"values": fields}).x if pairing.ranked else fields
        simulated.append(np.sort(group_statistics(np.maximum(fields, floor), group[used])))
    return {"observed": observed} | envelope.of(simulated)
