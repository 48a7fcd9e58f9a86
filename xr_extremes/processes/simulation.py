"""Simulated fields: block maxima, or single events."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number, options_in, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, chunk_limit, map_single
from xr_extremes.core.labels import build_array, described, require_free, with_coords_of
from xr_extremes.core.observations import aligned, for_variable
from xr_extremes.core.space.places import Targets
from xr_extremes.core.values import decoded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.risk import Risk, measure, shapes
from xr_extremes.kernels.types import Array
from xr_extremes.pooling.latent_simulate import simulate_latent
from xr_extremes.pooling.posterior import is_posterior
from xr_extremes.processes.conditioning import simulation_sites
from xr_extremes.processes.draws import (
    BATCH,
    Batch,
    FieldMargins,
    Sampler,
    SimulationSites,
    batch_inputs,
)
from xr_extremes.processes.event_risk import risk_of
from xr_extremes.processes.fitted_sites import of_whole_model
from xr_extremes.processes.kinds import PROCESSES, Pareto
from xr_extremes.results.frechet import from_frechet


class _Options(NamedTuple):
    n: int
    at: Targets | None
    margins: Any
    seed: int
    chunks: int | None
    intensity: Any
    given: Any
    given_margins: Any


def simulate(
    fit: xr.Dataset,
    n: int,
    at: Targets | None = None,
    *,
    margins: FieldMargins | None = None,
    seed: int = 0,
    chunks: int | None = None,
    intensity: float | Labelled | None = None,
    given: Labelled | None = None,
    given_margins: FieldMargins | None = None,
) -> Any:
    """Draw fields of block maxima, or single events, from a model.

    The draws of a max-stable or a Pareto process are exact, at 5,000 sites at most. Those of
    :func:`fit_latent_gev` are posterior predictive maxima on the data's scale, at any number of
    sites. They share no storms, so a risk over an area comes out wrong.

    Parameters
    ----------
    fit
        A fitted or known process model, or a fit from :func:`fit_latent_gev`.
    n
        The number of fields.
    at
        Any xarray object, or a dict, with coordinates; by default the fitted sites.
    margins
        A GEV fit at those sites, or surfaces that are predicted there, for fields on the data's
        scale; ``"joint"`` takes a joint fit's own. For events it is a GPD fit. Without it the
        fields are unit Frechet.
    seed
        The seed of the draws, which depend on neither `n` nor the chunks.
    chunks
        Fields in a chunk. The result is lazy if this is given, an input is lazy, or it is large.
    intensity
        For a Pareto process, the events' risk in multiples of the threshold: 1 is just an event,
        and ``fit.rate * 100`` the one of 100 years. By default it is drawn too. At other sites than
        the fitted ones, or if those had gaps, the threshold is the one that is as rare.
    given
        Block maxima at 100 sites at most, which the fields pass through; unit Frechet if there are
        no margins. For Brown-Resnick, geometric Gaussian, Schlather and extremal-t. Other
        dimensions, such as years, broadcast, and gaps are left out. Fields are NaN, with a warning,
        if none can pass through the values.
    given_margins
        A GEV fit at the sites of `given`, if `margins` does not reach them.

    Returns
    -------
    DataArray
        The fields, along ``realization``.

    See Also
    --------
    risk : Count how often an area passes a level, without keeping the fields.
    maxstable_model : A model to draw from, without data.
    from_frechet : Put unit Frechet fields on the data's scale.

    Notes
    -----
    With `given`, a Markov chain finds the storms that made the values, so successive fields are not
    quite independent.

    References
    ----------
    Dombry, C., Eyi-Minko, F. and Ribatet, M. (2013). Conditional simulation of max-stable
    processes. Biometrika.

    Dombry, C., Engelke, S. and Oesting, M. (2016). Exact simulation of max-stable processes.
    Biometrika, 103, 303-317.

    Examples
    --------
    Three fields that pass through the values of two gauges:

    >>> import xarray as xr
    >>> import xr_extremes
    >>> model = xr_extremes.maxstable_model("brown-resnick", range=30, smoothness=1)
    >>> gauges = xr.DataArray([2.0, 9.0], {"x": ("site", [0, 20]), "y": ("site", [0, 0])}, "site")
    >>> fields = model.extremes.simulate(3, {"x": [0, 10, 20], "y": [0, 0, 0]}, given=gauges)
    >>> fields.isel(point=[0, 2]).values.round(1).tolist()
    [[2.0, 9.0], [2.0, 9.0], [2.0, 9.0]]
    """
    n = whole_number("n", n, 1, 10**8)
    seed = whole_number("seed", seed, 0)
    chunks = None if chunks is None else whole_number("chunks", chunks, 1)
    if is_posterior(fit):
        return simulate_latent(fit, **options_in(locals(), _Options)._asdict())
    return each_fit(fit, PROCESSES, _simulate, options_in(locals(), _Options))


def _simulate(fit: Fit, options: _Options) -> xr.DataArray:
    sites = simulation_sites(
        fit, options.at, options.margins, options.seed, options.given, options.given_margins
    )
    require_free(sites.coords, "realization")
    risk = _add_events(sites, fit, options)
    fields = _draw(sites, risk, options.n, options.chunks)
    margins = sites.margins
    if margins is None or risk:
        fields = described(fields, "simulated unit Frechet value", "1")
    else:
        fields = margins.quantity.level(fields, "simulation")
    drawn = build_array("simulation", fields, sites.coords, {"realization": np.arange(options.n)})
    if margins is None or not risk:
        return drawn
    attrs = margins.quantity.level(fields, "simulation").attrs
    return from_frechet(drawn, margins.dataset).assign_attrs(attrs)


def _draw(sites: SimulationSites, risk: Risk | None, n: int, chunks: int | None) -> xr.Variable:
    sizes = sites.places.sizes
    field_bytes = 8 * math.prod(sizes.values())
    lazy = chunks is not None or sites.is_lazy or n * field_bytes > 4 * chunk_limit()
    chunks = chunks or max(chunk_limit() // field_bytes // 4, 1)
    core = {"<draw>": min(n, BATCH), **sizes}
    inputs = sites.inputs | batch_inputs(n, -(-chunks // BATCH) if lazy else None)
    function = functools.partial(_fields, sites.sampler, risk, tuple(core.values()))
    batches = map_single(function, inputs, Output(float, core), name="simulate", batch=64)
    batches = batches.transpose("<batch>", "<draw>", ..., *sizes)
    values = batches.data.reshape(-1, *batches.shape[2:])[:n]
    fields = xr.Variable(("realization", *batches.dims[2:]), values)
    return fields.chunk({"realization": chunks}) if lazy else fields


def _add_events(sites: SimulationSites, fit: Fit, options: _Options) -> Risk | None:
    """The risk of a Pareto process, whose further inputs are added to those of `sites`."""
    intensity = for_variable(options.intensity, fit.name, "intensity")
    if not isinstance(fit.kind, Pareto):
        require_unset("the events of a Pareto process", intensity=intensity)
        return None
    risk = risk_of(fit, fit.kind.risk, sites.coords, sites.places)
    sites.inputs["level"] = Input(of_whole_model(fit, "threshold").variable)
    if fit.optional("risk_measure"):
        sites.inputs["measure"] = Input(of_whole_model(fit, "risk_measure").variable)
    if options.at is None and fit.optional("n"):
        sites.inputs["n"] = Input(fit["n"].variable, list(sites.places.sizes))
    if isinstance(intensity, xr.DataArray):
        require_free(intensity, "realization")
        intensity = aligned(
            of_whole_model(fit, "intensity", decoded(intensity)), sites.coords, "intensity"
        )
        sites.inputs["intensity"] = Input(intensity.variable)
        sites.coords = with_coords_of(sites.coords, intensity)
        sites.is_lazy |= intensity.chunks is not None
    elif intensity is not None:
        sites.inputs["intensity"] = Input(xr.Variable((), number("intensity", intensity, 0)))
    return risk.smoothed() if fit.kind.objective == "gradient-score" else risk


def _fields(sampler: Sampler, risk: Risk | None, shape: tuple[int, ...], **rows: Array) -> Array:
    fields = np.full((len(rows["batch"]), shape[0], len(sampler.coordinates)), np.nan)
    measure_of = functools.lru_cache(4)(measure)
    for batch in sampler.batches(rows):
        drawn = fields[batch.row, : batch.size]
        if risk is None:
            drawn[:, batch.sites] = sampler.maxima(batch)
        elif risk.site is None or batch.sites[risk.site]:
            drawn[:, batch.sites] = _events(batch, risk.among(batch.sites), measure_of)
    return fields.reshape(len(fields), *shape)


def _events(batch: Batch, risk: Risk, measure_of: Callable[[Simulator, Risk], float]) -> Array:
    drawn = 1 / (1 - batch.rng.random(BATCH)[: batch.size, None])
    size = batch.cells["level"] * batch.cells.get("intensity", drawn)
    if "measure" in batch.cells:
        size = size * measure_of(batch.simulator, risk) / batch.cells["measure"]
    return np.where(size > 0, size, np.nan) * shapes(batch.simulator, risk, batch.size, batch.rng)
