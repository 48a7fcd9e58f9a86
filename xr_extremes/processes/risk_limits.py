"""Confidence limits of an areal risk, from simulations at the limits of the fit."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_single, map_slices, spread_over
from xr_extremes.core.labels import Variables, described
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX, RESAMPLE
from xr_extremes.kernels.gev.distribution import period_at_reduced
from xr_extremes.kernels.maxstable.risk_errors import (
    combined_limits,
    shared_part,
    weakest_and_strongest,
)
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.draws import Batch, Sampler, SimulationSites
from xr_extremes.processes.fitted_sites import site_dims_of
from xr_extremes.results.intervals import Request, interval_of

Inputs: TypeAlias = dict[str, Input]
_REDUCED = np.arange(-2.0, 13.0)  # The Gumbel values at which the margins' limits are tabulated.
_TABLE = "<reduced>"
_SIDE = "<side>"


def risk_limits(
    fit: Fit,
    sites: SimulationSites,
    areas: Array,
    chance_of: Callable[[Sampler, Inputs], xr.Variable],
    chance: xr.Variable,
    n: int,
    confidence: float,
) -> Variables:
    """`chance_of` simulates the probability as it did for `chance`, with other inputs."""
    _require_errors(fit, sites)
    varied = [
        *_varied_margins(sites, areas, confidence),
        *_varied_dependence(fit, sites, confidence),
    ]
    chances = [chance_of(sampler, inputs) for sampler, inputs in varied] or [chance, chance]
    inputs = {
        "chance": Input(chance),
        "varied": Input(xr.Variable.concat(chances, "<varied>"), ["<varied>"]),
    }
    function = functools.partial(combined_limits, draws=n, confidence=confidence)
    limits = map_single(function, inputs, Output(float, {_SIDE: 2}), name="risk_limits")
    return {
        name: described(limits[i], f"{name} {100 * confidence:g}% limit of the probability", "1")
        for i, name in enumerate(("lower", "upper"))
    }


def _require_errors(fit: Fit, sites: SimulationSites) -> None:
    assert sites.margins is not None
    method = fit.settings.method
    if method != "given" and (method != "mle" or not fit.optional("covariance")):
        raise ValueError(
            f"confidence= needs the process's covariance, which least squares and warps lack. Fit "
            f"it by likelihood, or {RESAMPLE}"
        )
    if sites.margins.kind.draw_dims:
        raise ValueError(
            "confidence= is not for margins that are posterior draws. Leave it out, and take "
            "quantiles of the probability over the draws."
        )


@dataclasses.dataclass(frozen=True)
class _Shifted(Sampler):
    """Each site's quantiles are moved by its table "shift"."""

    def usable(self, cells: Cells) -> Array:
        return super().usable(cells) & np.isfinite(cells["shift"]).all()

    def on_data_scale(self, batch: Batch, gumbel: Array) -> Array:
        table = batch.cells["shift"].reshape(len(batch.sites), -1)[batch.sites]
        place = (gumbel - _REDUCED[0]).clip(0, len(_REDUCED) - 1.000001)
        below = place.astype(int)
        site = np.arange(len(table))
        shift = table[site, below] + (place - below) * np.diff(table)[site, below]
        return super().on_data_scale(batch, gumbel) + shift


def _varied_margins(
    sites: SimulationSites, areas: Array, confidence: float
) -> Iterator[tuple[Sampler, Inputs]]:
    margins = sites.margins
    assert margins is not None
    if margins.settings.method == "given":
        return
    # As one block a year and uncensored, every Gumbel value has a period and a level.
    yearly = margins.dataset.drop_vars(list(margins.optional("censor")))
    yearly = yearly.assign(per_year=xr.ones_like(margins["per_year"]))
    periods = xr.DataArray(period_at_reduced(_REDUCED, np.ones(1)), dims=_TABLE)
    band = interval_of(margins.holding(yearly), "calibrated", Request(periods, confidence))
    reach = [band[name].variable - band["estimate"].variable for name in ("lower", "upper")]
    table = {"reach": Input(xr.Variable.concat(reach, _SIDE), [_TABLE, _SIDE])}
    shift = map_slices(
        functools.partial(_shifts, sites.sampler, areas, margins.settings.pooled),
        sites.inputs | spread_over(sites.places.sizes, table),
        {"shift": Output(float, {**sites.places.sizes, _TABLE: len(_REDUCED), _SIDE: 2})},
        name="risk_margins",
    )["shift"]
    plain = sites.sampler
    sampler = _Shifted(plain.model, plain.coordinates, plain.seed, plain.law)
    for side in range(2):
        moved = Input(shift.isel({_SIDE: side}), [*sites.places.sizes, _TABLE])
        yield sampler, sites.inputs | {"shift": moved}


def _shifts(
    sampler: Sampler, areas: Array, pooled: bool, reach: Array, **cells: Array
) -> dict[str, Array]:
    """The way to each site's limits, less what averages out over the area.

    Pooled estimates lean on each other, so their errors are taken as wholly shared.
    """
    shift = np.zeros((len(areas), *reach.shape[-2:]))
    if batch := _one_batch(sampler, cells):
        shift[batch.sites] = reach.reshape(shift.shape)[batch.sites]
        if not pooled and np.isfinite(shift).all():
            weights = (areas[:, None] * np.ptp(shift, axis=-1))[batch.sites]
            shift *= shared_part(batch.simulator, _REDUCED, weights)[:, None]
    return {"shift": shift.reshape(reach.shape)}


def _varied_dependence(
    fit: Fit, sites: SimulationSites, confidence: float
) -> Iterator[tuple[Sampler, Inputs]]:
    if fit.settings.method == "given":
        return
    names = list(sites.model.parameters)
    covariance = fit.collapsed(["covariance"], site_dims_of(fit))["covariance"]
    covariance = covariance.sel(dict.fromkeys(MATRIX, names))
    ends = map_slices(
        functools.partial(_dependence_limits, sites.sampler, confidence),
        sites.inputs | {"covariance": Input(covariance.variable, MATRIX)},
        {"ends": Output(float, {_SIDE: 2, "<parameter>": len(names)})},
        name="risk_dependence",
    )["ends"]
    for side in range(2):
        moved = {name: Input(ends[side, i]) for i, name in enumerate(names)}
        yield sites.sampler, sites.inputs | moved


def _dependence_limits(
    sampler: Sampler, confidence: float, covariance: Array, **cells: Array
) -> dict[str, Array]:
    from scipy.special import ndtri

    model = sampler.model
    sites = sampler.usable(cells)
    estimates = np.array([cells[name] for name in model.parameters], float)
    if not (sites.any() and np.isfinite(estimates).all() and np.isfinite(covariance).all()):
        return {"ends": np.full((2, len(estimates)), np.nan)}
    score = ndtri((1 + confidence) / 2)
    coordinates = sampler.coordinates[sites]
    return {"ends": weakest_and_strongest(model, estimates, covariance, coordinates, score)}


def _one_batch(sampler: Sampler, cells: Cells) -> Batch | None:
    rows = {name: np.asarray(values)[None] for name, values in cells.items()}
    return next(sampler.batches(rows | {"batch": np.zeros(1, int), "draws": np.ones(1, int)}), None)
