"""Simulated fields: block maxima, or single events."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import number, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, chunk_limit, map_cells
from xr_extremes.core.labels import (
    MODEL_ATTR,
    build_array,
    described,
    require_free,
    with_coords_of,
)
from xr_extremes.core.observations import aligned, for_variable
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.risk import Risk, measure, shapes
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout
from xr_extremes.processes import event_risk as risks
from xr_extremes.processes import model as layout
from xr_extremes.processes.draws import (
    BLOCK,
    Block,
    FieldMargins,
    SimulationSites,
    block_inputs,
    blocks_of,
    maxima_of,
)
from xr_extremes.results.frechet import from_frechet


def simulate(
    fit: xr.Dataset,
    n: int,
    at: Targets | None = None,
    *,
    margins: FieldMargins | None = None,
    seed: int = 0,
    chunks: int | None = None,
    intensity: float | Labelled | None = None,
) -> Any:
    """Exact draws of block maxima, or of a Pareto process's events, at 5,000 sites at most.

    Parameters
    ----------
    n
        The number of fields.
    at
        Any xarray object, or a dict, with coordinates; by default the fitted sites.
    margins
        A GEV fit at those sites, or surfaces that are predicted there, for fields on the data's
        scale; ``"joint"`` takes a joint fit's own. For events it is a GPD fit. Without it they are
        unit Frechet.
    seed
        Of the draws, which depend on neither `n` nor the chunks.
    chunks
        Fields in a chunk. The result is lazy if this is given, an input is lazy, or it is large.
    intensity
        The events' risk, in multiples of the threshold: 1 is just an event, and ``fit.rate * 100``
        the one of 100 years. By default it is drawn too. At other sites than the fitted ones, or if
        those had gaps, the threshold is the one that is as rare.

    Returns
    -------
    DataArray
        Along ``realization``.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)

    def draw(own: xr.Dataset, name: Hashable) -> xr.DataArray:
        stage = SimulationSites(own, name, at, margins)
        require_free(stage.labels, "realization")
        risk = _add_events(stage, own, at, for_variable(intensity, name, "intensity"))
        sites = math.prod(stage.places.sizes.values())
        lazy = chunks is not None or stage.is_lazy or 8 * n * sites > 4 * chunk_limit()
        each = (
            max(chunk_limit() // 8 // sites // 4, 1)
            if chunks is None
            else whole_number("chunks", chunks, 1)
        )
        outputs = {"field": Output(float, {"<draw>": min(n, BLOCK), **stage.places.sizes})}
        inputs = block_inputs(n, -(-each // BLOCK) if lazy else None) | stage.inputs
        found = map_cells(
            functools.partial(
                _fields,
                *stage.arguments,
                risk,
                seed,
                min(n, BLOCK),
                tuple(stage.places.sizes.values()),
            ),
            inputs,
            outputs,
            name="simulate",
            batch=64,
        )["field"]
        found = found.transpose("<block>", "<draw>", ..., *stage.places.sizes)
        fields = xr.Variable(
            ("realization", *found.dims[2:]), found.data.reshape(-1, *found.shape[2:])[:n]
        )
        fields = fields.chunk({"realization": each}) if lazy else fields
        if stage.margins is None or risk:
            fields = described(fields, "simulated unit Frechet value", "1")
        else:
            fields = gev_layout.as_level(fields, stage.margins, "simulation")
        drawn = build_array("simulation", fields, stage.labels, {"realization": np.arange(n)})
        if stage.margins is None or not risk:
            return drawn
        return from_frechet(drawn, stage.margins).assign_attrs(
            gev_layout.as_level(fields, stage.margins, "simulation").attrs
        )

    return each_fit(fit, draw, layout.PROCESSES)


def _add_events(
    stage: SimulationSites, fit: xr.Dataset, at: Targets | None, intensity: Any
) -> Risk | None:
    """The risk of a Pareto process, whose further inputs are added to the stage."""
    if fit.attrs[MODEL_ATTR] != "pareto":
        require_unset("the events of a Pareto process", intensity=intensity)
        return None
    risk = risks.risk_of(fit, stage.labels, stage.places)
    stage.inputs["level"] = Input(layout.whole(fit, "threshold").variable)
    if "risk_measure" in fit:
        stage.inputs["measure"] = Input(layout.whole(fit, "risk_measure").variable)
    if at is None and "n" in fit:
        stage.inputs["n"] = Input(fit["n"].variable, list(stage.places.sizes))
    if isinstance(intensity, xr.DataArray):
        require_free(intensity, "realization")
        intensity = aligned(layout.whole(fit, "intensity", intensity), stage.labels, "intensity")
        stage.inputs["intensity"] = Input(intensity.variable)
        stage.labels = with_coords_of(stage.labels, intensity)
        stage.is_lazy |= intensity.chunks is not None
    elif intensity is not None:
        stage.inputs["intensity"] = Input(xr.Variable((), number("intensity", intensity, 0)))
    return risk.smoothed() if fit.attrs.get("extremes_objective") == "gradient-score" else risk


def _fields(
    model: Model,
    coordinates: Array,
    risk: Risk | None,
    seed: int,
    size: int,
    shape: tuple[int, ...],
    **cells: Array,
) -> list[Array]:
    found, region = (
        np.full((len(cells["block"]), size, len(coordinates)), np.nan),
        functools.lru_cache(4)(measure),
    )
    for block in blocks_of(model, coordinates, seed, cells):
        if risk is None:
            found[block.row, : block.size, block.sites] = maxima_of(block, cells).T
        elif risk.site is None or block.sites[risk.site]:
            found[block.row, : block.size, block.sites] = _events(
                block, risk.among(block.sites), region, cells
            ).T
    return [found.reshape(len(found), size, *shape)]


def _events(
    block: Block, risk: Risk, region: Callable[[Simulator, Risk], float], cells: Mapping[str, Array]
) -> Array:
    size = 1 / (1 - block.rng.random(BLOCK)[: block.size, None])
    size = cells["level"][block.row] * (
        cells["intensity"][block.row] if "intensity" in cells else size
    )
    if "measure" in cells:
        size = size * region(block.simulator, risk) / cells["measure"][block.row]
    return np.where(size > 0, size, np.nan) * shapes(block.simulator, risk, block.size, block.rng)
