"""The risk of an areal event, by simulation."""

import functools
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number, one_of, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import build, described
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.areas import relative_areas
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.fit import Fit, collapsed
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.processes.conditioning import ConditionalSites, simulation_sites
from xr_extremes.processes.draws import FieldMargins, Sampler, SimulationSites, batch_inputs
from xr_extremes.processes.event_areal_risk import risk_of_events
from xr_extremes.processes.kinds import PROCESSES, Pareto
from xr_extremes.processes.risk_limits import risk_limits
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
    given: Labelled | None = None,
    given_margins: FieldMargins | None = None,
    confidence: float | None = None,
) -> xr.Dataset:
    """Find how often the mean over an area passes a level, by simulation.

    For a max-stable model it is the mean of the sites' block maxima. The maxima of one year may
    come from different events, so this bounds the risk from a single event from above.

    For a Pareto process it is the risk from single events: ``probability`` is that in one event,
    and the level is passed once in ``return_period`` on average. It is NaN for a level so low that
    steps under the fit's threshold would add over a tenth to it. Run :func:`check` first: if storms
    shrink as they get stronger, the model overstates the risk by far.

    Parameters
    ----------
    fit
        A fitted or known process model.
    levels
        The levels, in the data's units. A list adds a ``level`` dimension.
    at
        The sites of the area: any xarray object, or a dict, with coordinates. By default they are
        the fitted sites.
    margins
        A GEV fit at those sites, or for a Pareto process a GPD fit, as in :func:`simulate`. Sites
        whose margins are NaN are outside the area, so mask a catchment with ``where``.
    aggregate
        What is taken over the sites: ``"mean"``, ``"sum"``, ``"max"`` or ``"min"``. The mean
        weights a grid's cells by their area, and stations alike.
    n
        The number of draws. They are counted and dropped, so memory does not grow with it.
    seed
        The seed of the draws.
    areas
        What each site weighs in the mean, in any unit. By default they are the cell areas that come
        with `at`, or else follow from the grid, also if it is stacked or unstructured.
    given, given_margins
        As in :func:`simulate`: the chance is then that in a block with these values at the gauges.
    confidence
        Such as 0.95, for limits that include the errors of the process and of its margins. They
        take five simulations in place of one. Not with `given`, nor for a Pareto process.

    Returns
    -------
    Dataset
        ``probability`` in a block; its Monte Carlo ``standard_error``, which leaves out the fit's
        own error; ``return_period``, unless values are `given`; and with `confidence`, the
        probability's ``lower`` and ``upper`` limits.

    See Also
    --------
    simulate : The fields themselves.
    check : Test the model first.
    return_period : How often one site passes a level.

    References
    ----------
    Dombry, C., Engelke, S. and Oesting, M. (2016). Exact simulation of max-stable processes.
    Biometrika, 103, 303-317.

    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika, 105, 575-592.

    Examples
    --------
    The yearly chance that the mean of three sites passes 50 mm, and that any of them does:

    >>> import xr_extremes
    >>> model = xr_extremes.maxstable_model("brown-resnick", range=30, smoothness=1)
    >>> margins = xr_extremes.gev_model(30, 10, 0.1)
    >>> area = {"x": [0, 10, 20], "y": [0, 0, 0]}
    >>> for aggregate in ("mean", "max"):
    ...     chance = model.extremes.risk(50, area, margins=margins, aggregate=aggregate)
    ...     print(round(chance.probability.item(), 2))
    0.14
    0.23
    """
    n = whole_number("n", n, 1, 10**9)
    seed = whole_number("seed", seed, 0)
    one_of("aggregate", aggregate, _AGGREGATES)
    if aggregate != "mean":
        require_unset("aggregate='mean'", areas=areas)
    if confidence is not None:
        confidence = number("confidence", confidence, 0, 1)
        if given is not None:
            raise ValueError(
                "confidence= does not go with given=. Leave it out, and for the fit's error pass "
                "fits to data.extremes.bootstrap(n)."
            )
    if margins is None:
        raise TypeError(
            "margins=None: risk needs the GEV or GPD margins, to put fields on the data's scale."
        )

    def estimate(view: Fit) -> xr.Dataset:
        sites = simulation_sites(view, at, margins, seed, given, given_margins)
        weights = relative_areas(
            sites.places, sites.coords, None if at is None else as_labelled(at), areas
        )
        if isinstance(view.kind, Pareto):
            require_unset("max-stable processes", confidence=confidence)
            return risk_of_events(view, sites, levels, aggregate, weights, n, at is None)
        return _risk_over(view, sites, levels, aggregate, weights, n, confidence)

    return each_fit(fit, PROCESSES, estimate)


def _risk_over(
    fit: Fit,
    sites: SimulationSites,
    levels: Numbers,
    aggregate: str,
    areas: Array,
    n: int,
    confidence: float | None,
) -> xr.Dataset:
    assert sites.margins is not None
    units = sites.margins.quantity.units
    coords = sites.coords.drop_dims(list(sites.places.sizes), errors="ignore")
    if isinstance(levels, xr.DataArray):  # The inputs keep their order, so the levels must follow.
        levels = aligned(levels, coords, "levels")
    values, coords = argument_for(coords, "level", levels, {"units": units} if units else {})
    shared = {dim for variable, _ in sites.inputs.values() for dim in variable.dims}
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in shared}
    batches = batch_inputs(n, 200 if sites.is_lazy else None)

    def counts_of(sampler: Sampler, inputs: dict[str, Input]) -> xr.Variable:
        inputs = inputs | batches | {"levels": Input(values, list(sizes))}
        function = functools.partial(_count, sampler, aggregate, areas)
        return map_single(function, inputs, Output(float, sizes), name="risk", batch=200)

    def chance_of(sampler: Sampler, inputs: dict[str, Input]) -> xr.Variable:
        return counts_of(sampler, inputs).sum("<batch>", skipna=False) / n

    counts = counts_of(sites.sampler, sites.inputs)
    chance = counts.sum("<batch>", skipna=False) / n
    per_year = collapsed(sites.margins["per_year"].variable, list(sites.places.sizes), None)
    yearly = 1 - (1 - chance) ** per_year
    period = (1 / yearly.where(yearly != 0)).where(yearly != 0, np.inf)
    error = (chance * (1 - chance) / n) ** 0.5
    if conditional := isinstance(sites, ConditionalSites):
        error = _chain_error(error, counts - chance * batches["draws"].variable, n)
    variables = {
        "probability": described(chance, f"probability that the {aggregate} passes the level", "1"),
        "standard_error": described(error, "Monte Carlo standard error", "1"),
        "return_period": described(period, "return period", "years"),
    }
    if conditional:  # A block that has happened does not return.
        del variables["return_period"]
    if confidence is not None:
        variables |= risk_limits(fit, sites, areas, chance_of, chance, n, confidence)
    return build(variables, coords)


def _chain_error(independent: xr.Variable, surplus: xr.Variable, n: int) -> xr.Variable:
    """Draws of one batch come from one Markov chain, so the batches' own scatter may be more."""
    batches = surplus.sizes["<batch>"]
    scatter = ((surplus**2).sum("<batch>") * batches / max(batches - 1, 1)) ** 0.5 / n
    return independent.where(~(scatter > independent), scatter)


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
