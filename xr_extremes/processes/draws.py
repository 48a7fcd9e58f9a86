"""What simulation and areal risk share: the sites, their margins, and seeded batches of draws."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import one_of
from xr_extremes.core.chunks.cells import Input, as_inputs, spread_over
from xr_extremes.core.labels import with_coords_of
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets, as_labelled, is_lazy
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import fit_named
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law, at_least_censor
from xr_extremes.laws.seasonal import SeasonalMaximum
from xr_extremes.margins.gpd import tail_of
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.pooling.surfaces import SurfaceFit
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.kinds import Pareto, parameter_inputs, process_of
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.targets import TargetSites

MOST_SITES = 5000
BATCH = 128  # Draws that share a seed. Changing it changes every seeded result.
FieldMargins = xr.Dataset | Literal["joint"]


class SimulationSites(TargetSites):
    """The sites to simulate at, and the `inputs` that describe the model and their margins."""

    def __init__(self, fit: Fit, at: Targets | None, margins: Any, seed: int) -> None:
        super().__init__(fit, at)
        if margins is None:
            _require_few(math.prod(self.places.sizes.values()))
        coordinates = self.coordinates()
        self.inputs = parameter_inputs(fit, to_draw=True)
        self._add_dimensions()
        self.margins = None if margins is None else self._margins(fit, at, margins)
        if self.margins is not None:
            _require_few(self._count_with(self.margins))
        self.sampler = Sampler(
            self.model, coordinates, seed, self.margins.law if self.margins else None
        )
        if self.margins is not None:
            self.coords = with_coords_of(self.coords, self.margins.first)
            variables = self.margins.optional(*self.margins.law.parameters, "sign", "censor")
            self.inputs |= spread_over(self.places.sizes, as_inputs(variables))
        lazy_inputs = any(variable.chunks is not None for variable, _ in self.inputs.values())
        self.is_lazy = lazy_inputs or (at is not None and is_lazy(as_labelled(at)))

    def _add_dimensions(self) -> None:
        """For a subclass to add to `coords` those that the margins must be matched with."""

    def _count_with(self, margins: Fit) -> int:
        """How many sites have margins. Of lazy ones, all may."""
        sizes = self.places.sizes
        first = margins.first.variable
        if first.chunks is not None:
            return math.prod(sizes.values())
        there = first.notnull().any([dim for dim in first.dims if dim not in sizes])
        return int(there.sum()) * math.prod(n for dim, n in sizes.items() if dim not in there.dims)

    def _margins(self, fit: Fit, at: Targets | None, argument: Any) -> Fit:
        of_events = isinstance(fit.kind, Pareto)
        margins = margins_named(fit, argument)
        if at is not None and isinstance(margins.kind, SurfaceFit):
            return _masked_like(predict_parameters(margins, as_labelled(at)), margins)
        margins = margins.holding(aligned(margins.dataset, self.coords, "margins"))
        sites = sites_if_any(margins.dataset)
        if sites and (elsewhere := [dim for dim in sites.dims if dim not in self.places.sizes]):
            raise ValueError(
                f"margins is at other sites, along {elsewhere[0]!r}. Fit it at the same"
                + ("." if of_events else ", with predict or fit_weighted_gev(at=...).")
            )
        return margins


def _require_few(count: int) -> None:
    if count > MOST_SITES:
        raise ValueError(
            f"Exact simulation takes {MOST_SITES} sites at most, not {count}. Crop or coarsen at=."
        )


def margins_named(fit: Fit, argument: Any) -> Fit:
    """The fit that a process's `margins` argument stands for."""
    of_events = isinstance(fit.kind, Pareto)
    if isinstance(argument, str) and not of_events:
        one_of("margins", argument, ["joint"])
        argument = process_of(fit).margins(fit).dataset
    margins = fit_named(argument, fit.name, ["gpd" if of_events else "gev"], "margins")
    if isinstance(margins.law, SeasonalMaximum):
        raise ValueError(
            "margins is a seasonal point process, whose annual maximum is no GEV. Simulate "
            "without margins and use from_frechet, or fit it with no seasonal covariates."
        )
    if of_events and fit.settings.tail not in (None, tail := tail_of(margins)):
        raise ValueError(f"margins is of the {tail} tail, and the process of the other.")
    return margins


def _masked_like(predicted: Fit, surfaces: Fit) -> Fit:
    """NaN where the surfaces were masked, if they are predicted at their own sites."""
    old, new = (sites_if_any(fit.dataset) for fit in (surfaces, predicted))
    if not (
        old
        and new
        and old.x.variable.equals(new.x.variable)
        and old.y.variable.equals(new.y.variable)
    ):
        return predicted
    mu = predicted["mu"].variable
    mask = 0 * surfaces["mu"].variable.max(
        [dim for dim in surfaces["mu"].dims if dim not in mu.dims]
    )
    return predicted.holding(predicted.dataset.assign(mu=mu.copy(data=(mu + mask).data)))


def batch_inputs(n: int, in_a_chunk: int | None) -> dict[str, Input]:
    """Each batch's number and size, along "<batch>"."""
    numbers = np.arange(-(-n // BATCH))
    batches = xr.Dataset(
        {
            "batch": ("<batch>", numbers),
            "draws": ("<batch>", np.minimum(n - numbers * BATCH, BATCH)),
        }
    )
    batches = batches.chunk({"<batch>": in_a_chunk}) if in_a_chunk else batches
    return {name: Input(batches[name].variable) for name in ("batch", "draws")}


class Batch(NamedTuple):
    """One row's draws, at the sites that can be simulated."""

    row: int
    cells: Cells
    sites: Array
    simulator: Simulator
    size: int
    rng: np.random.Generator
    conditions: Any = None  # Of fields through given values.


@dataclasses.dataclass(frozen=True)
class Sampler:
    model: Model
    coordinates: Array
    seed: int
    law: Law | None  # Of the margins.

    def batches(self, rows: Cells) -> Iterator[Batch]:
        @functools.lru_cache(maxsize=4)
        def simulator(parameters: tuple[Any, ...], placed: bytes, count: int) -> Simulator:
            return Simulator(self.model, dict(parameters), np.frombuffer(placed).reshape(count, -1))

        for row, batch in enumerate(rows["batch"].tolist()):
            cells = {name: array[row] for name, array in rows.items()}
            sites = self.usable(cells)
            if (parameters := parameters_in(self.model, cells)) and sites.any():
                placed = located(self.model, self.coordinates[sites], cells)
                ready = simulator(tuple(parameters.items()), placed.tobytes(), len(placed))
                rng = np.random.default_rng([self.seed, batch])
                yield Batch(row, cells, sites, ready, int(cells["draws"]), rng)

    def usable(self, cells: Cells) -> Array:
        """Which sites can be simulated."""
        sites = np.asarray(np.isfinite(self.coordinates).all(axis=1))
        if "n" in cells:
            sites &= cells["n"].ravel() > 0
        if self.law:
            sites &= np.isfinite(self.law.parameters_in(cells)).all(axis=-1).ravel()
        return sites

    def maxima(self, batch: Batch) -> Array:
        """(draw, site) block maxima, on the scale of the margins if there are any."""
        return self.on_data_scale(batch, batch.simulator.draw(batch.size, batch.rng))

    def on_data_scale(self, batch: Batch, gumbel: Array) -> Array:
        if self.law is None:
            return np.exp(gumbel)
        parameters = self.law.parameters_in(batch.cells).reshape(len(batch.sites), -1)[batch.sites]
        sites = {
            name: batch.cells[name].ravel()[batch.sites]
            for name in {"sign", "censor"} & set(batch.cells)
        }
        return sites["sign"] * at_least_censor(self.law.quantile(gumbel, parameters), sites)
