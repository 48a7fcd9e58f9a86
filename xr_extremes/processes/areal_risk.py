"""The risk of an areal event, by simulation."""

import functools
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import one_of, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import build, described
from xr_extremes.core.space.areas import relative_areas
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.fit import Fit, collapsed
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.processes.draws import FieldMargins, Sampler, SimulationSites, batch_inputs
from xr_extremes.processes.event_areal_risk import risk_of_events
from xr_extremes.processes.kinds import PROCESSES, Pareto
from xr_extremes.results.levels import Numbers, argument_for

_AGGREGATES = ("mean", "sum", "max", "min")


def risk(
    fit: xr.Dataset,
    levels: Numbers,
    at: Targets | None = None,
    *,
    margins: FieldMargins,
    aggregate: Literal["mean", "sum", "max", "min"] = "mean",
    n: int = 100_000,
    seed: int = 0,
    areas: xr.DataArray | None = None,
) -> xr.Dataset:
    """How often the mean over an area of the sites' block maxima passes a level, by simulation.

    Draws are counted and dropped, so memory does not grow with `n`. The maxima of one year may come
    from different events, so this bounds the risk from a single event from above.

    For a Pareto process it is the risk from single events: ``probability`` is that in one event,
    and the level is passed once in ``return_period`` on average. It is NaN for a level so low that
    steps under the fit's threshold would add over a tenth to it. Run `check` first: if storms
    shrink as they get stronger, the model overstates the risk by far.

    Parameters
    ----------
    levels
        In the data's units. A list adds a ``level`` dimension.
    at, margins, seed
        As for `simulate`. Sites whose margins are NaN are outside the area, so mask a catchment
        with ``where``.
    aggregate
        Over the sites. The mean weights a grid's cells by their area, and stations alike.
    n
        The number of draws.
    areas
        What each site weighs in the mean, in any unit. By default they are the cell areas that come
        with `at`, or else follow from the grid, also if it is stacked or unstructured.

    Returns
    -------
    Dataset
        ``probability`` in a block; its Monte Carlo ``standard_error``, which leaves out the fit's
        own error; and ``return_period``.
    """
    n = whole_number("n", n, 1, 10**9)
    seed = whole_number("seed", seed, 0)
    one_of("aggregate", aggregate, _AGGREGATES)
    if aggregate != "mean":
        require_unset("aggregate='mean'", areas=areas)
    if margins is None:
        raise TypeError(
            "margins=None: risk needs the GEV or GPD margins, to put fields on the data's scale."
        )

    def estimate(view: Fit) -> xr.Dataset:
        sites = SimulationSites(view, at, margins, seed)
        weights = relative_areas(
            sites.places, sites.coords, None if at is None else as_labelled(at), areas
        )
        if isinstance(view.kind, Pareto):
            return risk_of_events(view, sites, levels, aggregate, weights, n, at is None)
        return _risk_over(sites, levels, aggregate, weights, n)

    return each_fit(fit, PROCESSES, estimate)


def _risk_over(
    sites: SimulationSites, levels: Numbers, aggregate: str, areas: Array, n: int
) -> xr.Dataset:
    assert sites.margins is not None
    units = sites.margins.quantity.units
    coords = sites.coords.drop_dims(list(sites.places.sizes), errors="ignore")
    values, coords = argument_for(coords, "level", levels, {"units": units} if units else {})
    shared = {dim for variable, _ in sites.inputs.values() for dim in variable.dims}
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in shared}
    inputs = batch_inputs(n, 200 if sites.is_lazy else None) | sites.inputs
    inputs["levels"] = Input(values, list(sizes))
    function = functools.partial(_count, sites.sampler, aggregate, areas)
    counts = map_single(function, inputs, Output(float, sizes), name="risk")
    chance = counts.sum("<batch>", skipna=False) / n
    per_year = collapsed(sites.margins["per_year"].variable, list(sites.places.sizes), None)
    yearly = 1 - (1 - chance) ** per_year
    period = (1 / yearly.where(yearly != 0)).where(yearly != 0, np.inf)
    error = (chance * (1 - chance) / n) ** 0.5
    variables = {
        "probability": described(chance, f"probability that the {aggregate} passes the level", "1"),
        "standard_error": described(error, "Monte Carlo standard error", "1"),
        "return_period": described(period, "return period", "years"),
    }
    return build(variables, coords)


def _count(sampler: Sampler, aggregate: str, areas: Array, levels: Array, **rows: Array) -> Array:
    counts = np.full(levels.shape, np.nan)
    for batch in sampler.batches(rows):
        fields = sampler.maxima(batch)
        if aggregate == "mean":
            total = np.average(fields, 1, areas[batch.sites])
        else:
            total = getattr(np, aggregate)(fields, axis=1)
        sign = np.nanmax(batch.cells["sign"])
        counts[batch.row] = (sign * total > sign * levels[batch.row, ..., None]).sum(axis=-1)
    return np.where(np.isnan(levels), np.nan, counts)
