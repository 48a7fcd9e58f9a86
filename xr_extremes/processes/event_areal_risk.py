"""How often a single event of a Pareto process passes a level over an area."""

import functools
from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells, spread_over
from xr_extremes.core.labels import build, described
from xr_extremes.fits.fit import Fit
from xr_extremes.kernels.pareto.risk import Risk, measure, shapes
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.draws import Batch, Sampler, SimulationSites, batch_inputs
from xr_extremes.processes.event_risk import risk_of
from xr_extremes.processes.fitted_sites import of_whole_model
from xr_extremes.processes.kinds import Pareto
from xr_extremes.results.levels import Numbers, argument_for

_STRETCH = 3  # Intensities are drawn to this power and weighted back, so that rare ones are common.
_UNDER = 20  # Steps down to this many times under the threshold are tried too,
_MOST_MISSED = 0.1  # and may pass a level this often for each event that does.
_SUMS = ("passed", "squares", "missed")


def risk_of_events(
    fit: Fit,
    sites: SimulationSites,
    levels: Numbers,
    aggregate: str,
    areas: Array,
    n: int,
    own_sites: bool,
) -> xr.Dataset:
    assert isinstance(fit.kind, Pareto)
    assert sites.margins is not None
    risk = risk_of(fit, fit.kind.risk, sites.coords, sites.places)
    risk = risk.smoothed() if fit.kind.objective == "gradient-score" else risk
    inputs = sites.inputs | _event_inputs(fit, sites, own_sites)
    units = sites.margins.quantity.units
    coords = sites.coords.drop_dims(list(sites.places.sizes), errors="ignore")
    values, coords = argument_for(coords, "level", levels, {"units": units} if units else {})
    shared = {dim for variable, _ in inputs.values() for dim in variable.dims}
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in shared}
    inputs = batch_inputs(n, 200 if sites.is_lazy else None) | inputs
    inputs["levels"] = Input(values, list(sizes))
    function = functools.partial(_sums, sites.sampler, risk, aggregate, areas)
    batches = map_cells(function, inputs, dict.fromkeys(_SUMS, Output(float, sizes)), name="risk")
    inputs = {name: Input(each, ["<batch>"]) for name, each in batches.items()}
    outputs = dict.fromkeys(("chance", "error", "too_low"), Output())
    results = map_cells(functools.partial(_estimate, n), inputs, outputs, name="risk_of_events")
    if results["too_low"].chunks is None and results["too_low"].any():
        warn(
            f"The risk of some levels is NaN: the {aggregate} often passes them at steps under the "
            f"fit's threshold, which are no events. Ask for higher levels, or fit with a lower "
            f"quantile= or with a risk= that is closer to the {aggregate}."
        )
    chance = results["chance"]
    rate = of_whole_model(fit, "rate").variable if fit.optional("rate") else np.nan
    yearly = chance * rate
    period = (1 / yearly.where(yearly != 0)).where(yearly != 0, np.inf)
    what = f"probability that an event's {aggregate} passes the level"
    variables = {
        "probability": described(chance, what, "1"),
        "standard_error": described(results["error"], "Monte Carlo standard error", "1"),
        "return_period": described(period, "return period", "years"),
    }
    return build(variables, coords)


def _event_inputs(fit: Fit, sites: SimulationSites, own_sites: bool) -> dict[str, Input]:
    """The margins under their thresholds, and what sets the size of an event."""
    assert sites.margins is not None
    inputs = spread_over(sites.places.sizes, sites.margins.inputs("exceedance_probability", "body"))
    inputs["level"] = Input(of_whole_model(fit, "threshold").variable)
    if fit.optional("risk_measure"):
        inputs["measure"] = Input(of_whole_model(fit, "risk_measure").variable)
    if own_sites and fit.optional("n"):
        inputs["n"] = Input(fit["n"].variable, list(sites.places.sizes))
    return inputs


def _sums(
    sampler: Sampler, risk: Risk, aggregate: str, areas: Array, levels: Array, **rows: Array
) -> Cells:
    sums = {name: np.full(levels.shape, np.nan) for name in _SUMS}
    measure_of = functools.lru_cache(4)(measure)
    for batch in sampler.batches(rows):
        if risk.site is not None and not batch.sites[risk.site]:
            continue
        here = risk.among(batch.sites)
        threshold = batch.cells["level"]
        if "measure" in batch.cells:
            threshold = threshold * measure_of(batch.simulator, here) / batch.cells["measure"]
        events = threshold * shapes(batch.simulator, here, batch.size, batch.rng)
        if np.isnan(events).any():
            continue
        passes = _passing(sampler, batch, aggregate, areas, levels[batch.row])
        share = 1 - batch.rng.random(batch.size)
        passed = passes(events / share[:, None] ** _STRETCH) * _STRETCH * share ** (_STRETCH - 1)
        lesser = float(_UNDER) ** -share
        missed = passes(events * lesser[:, None]) * np.log(_UNDER) / lesser
        for name, terms in zip(_SUMS, (passed, passed**2, missed), strict=True):
            sums[name][batch.row] = terms.sum(axis=-1)
    return {name: np.where(np.isnan(levels), np.nan, each) for name, each in sums.items()}


def _passing(
    sampler: Sampler, batch: Batch, aggregate: str, areas: Array, levels: Array
) -> Callable[[Array], Array]:
    """A function from (event, site) unit Frechet values to a (*level, event) mask."""
    law = sampler.law
    assert law is not None
    names = (*law.parameters, "sign", "exceedance_probability")
    margins = {name: batch.cells[name].ravel()[batch.sites] for name in names}
    margins["body"] = batch.cells["body"].reshape(len(batch.sites), -1)[batch.sites]
    sign = np.nanmax(margins["sign"])

    def passes(z: Array) -> Array:
        with np.errstate(over="ignore"):
            fields = law.from_frechet(margins, z)
        if aggregate == "mean":
            total = np.average(fields, 1, areas[batch.sites])
        else:
            total = getattr(np, aggregate)(fields, axis=1)
        return sign * total > sign * levels[..., None]

    return passes


def _estimate(n: int, **batches: Array) -> Cells:
    # In one order, whatever the chunks and the layout in memory.
    passed, squares, missed = (batches[name].cumsum(axis=1)[:, -1] / n for name in _SUMS)
    too_low = missed > _MOST_MISSED * passed
    chance = np.where(too_low, np.nan, np.minimum(passed, 1))
    error = np.sqrt(np.maximum(squares - chance**2, 0) / n)
    return {"chance": chance, "error": error, "too_low": too_low}
