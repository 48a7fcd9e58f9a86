"""What simulation and areal risk share: the sites, their margins, and seeded blocks of draws."""

import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import one_of
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import (
    MODEL_ATTR,
    with_coords_of,
)
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets, as_labelled, is_lazy
from xr_extremes.core.space.sites import sites_if_any
from xr_extremes.fits.reading import data_scale_variable, own_fit
from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout
from xr_extremes.margins.gpd import tail_of
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.margins.regression import FORMULA_ATTR, SITES_ATTR
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import model as layout
from xr_extremes.processes.joint_margins import margins_of

MOST_SITES = 5000
BLOCK = 128  # Draws that share a seed. Changing it changes every seeded result.
FieldMargins = xr.Dataset | Literal["joint"]


class SimulationSites:
    """A model, the sites to simulate at, and their margins."""

    def __init__(self, fit: xr.Dataset, name: Hashable, at: Targets | None, margins: Any) -> None:
        model, (self.places, self.labels) = layout.model_of(fit), layout.targets_of(fit, at)
        if (count := math.prod(self.places.sizes.values())) > MOST_SITES:
            raise ValueError(
                f"Exact simulation takes {MOST_SITES} sites at most, not {count}. Crop or coarsen "
                f"at=."
            )
        self.arguments, self.inputs = (
            (model, layout.coordinates_at(fit, at, self.places)),
            layout.parameter_inputs(fit),
        )
        self.margins = None if margins is None else self._margins(fit, name, at, margins)
        if self.margins is not None:
            sizes, self.labels = (
                self.places.sizes,
                with_coords_of(self.labels, data_scale_variable(self.margins)),
            )
            for key, (variable, _) in gev_layout.inputs_of(self.margins).items():
                self.inputs[key] = Input(
                    variable.set_dims({**variable.sizes, **sizes}), list(sizes)
                )
        self.is_lazy = (at is not None and is_lazy(as_labelled(at))) or any(
            variable.chunks is not None for variable, _ in self.inputs.values()
        )

    def _margins(
        self, fit: xr.Dataset, name: Hashable, at: Targets | None, margins: Any
    ) -> xr.Dataset:
        of_events = fit.attrs[MODEL_ATTR] == "pareto"
        if isinstance(margins, str) and not of_events:
            one_of("margins", margins, ["joint"])
            margins = margins_of(fit)
        own = own_fit(margins, name, "margins", ["gpd" if of_events else "gev"])
        if of_events and fit.attrs.get("extremes_tail") not in (None, tail_of(own)):
            raise ValueError(
                f"margins is of the {tail_of(own)} tail, and the process of the other."
            )
        if at is not None and FORMULA_ATTR in own.attrs and own.attrs[SITES_ATTR] != "{}":
            predicted = predict_parameters(own, as_labelled(at))
            return predicted.assign(
                mu=predicted["mu"].copy(
                    data=(predicted["mu"].variable + _mask(own, predicted)).data
                )
            )
        own = aligned(own, self.labels, "margins")
        sites = sites_if_any(own)
        if sites and (elsewhere := [dim for dim in sites.dims if dim not in self.places.sizes]):
            raise ValueError(
                f"margins is at other sites, along {elsewhere[0]!r}. Fit it at the same"
                + ("." if of_events else ", with predict or fit_weighted_gev(at=...).")
            )
        return own


def _mask(surfaces: xr.Dataset, predicted: xr.Dataset) -> Any:
    """NaN where surfaces were masked, if they are predicted at their own sites, and else 0."""
    own, new = (sites_if_any(each) for each in (surfaces, predicted))
    if (
        own
        and new
        and own.x.variable.equals(new.x.variable)
        and own.y.variable.equals(new.y.variable)
    ):
        mu = surfaces["mu"].variable
        return 0 * mu.max([dim for dim in mu.dims if dim not in predicted["mu"].dims])
    return 0


def block_inputs(n: int, in_a_chunk: int | None) -> dict[str, Input]:
    numbers = np.arange(-(-n // BLOCK))
    own = {"block": numbers, "draws": np.minimum(n - numbers * BLOCK, BLOCK)}
    variables = {name: xr.Variable("<block>", values) for name, values in own.items()}
    return {
        name: Input(each.chunk({"<block>": in_a_chunk}) if in_a_chunk else each)
        for name, each in variables.items()
    }


class Block(NamedTuple):
    """One row's draws, at the sites that can be simulated."""

    row: int
    sites: Array
    simulator: Simulator
    size: int
    rng: np.random.Generator


def blocks_of(
    model: Model, coordinates: Array, seed: int, cells: Mapping[str, Array]
) -> Iterator[Block]:
    @functools.lru_cache(maxsize=4)
    def simulator(p: tuple[tuple[str, float], ...], placed: bytes, count: int) -> Simulator:
        return Simulator(model, dict(p), np.frombuffer(placed).reshape(count, -1))

    for row, block in enumerate(cells["block"].tolist()):
        sites = np.asarray(np.isfinite(coordinates).all(axis=1))
        if "n" in cells:
            sites &= cells["n"][row].ravel() > 0
        if "sign" in cells:
            sites &= np.isfinite(_margins_in(cells, row)).all(axis=1)
        if (p := layout.parameters_in(model, cells, row)) and sites.any():
            placed = space.located(model, coordinates[sites], cells, row)
            own = simulator(tuple(p.items()), placed.tobytes(), len(placed))
            yield Block(
                row, sites, own, int(cells["draws"][row]), np.random.default_rng([seed, block])
            )


def maxima_of(block: Block, cells: Mapping[str, Array]) -> Array:
    """(draw, site) block maxima, on the scale of the margins if there are any."""
    x = block.simulator.draw(block.size, block.rng)
    if "sign" not in cells:
        return np.exp(x)
    return cells["sign"][block.row].ravel()[block.sites] * quantile(
        x, _margins_in(cells, block.row)[block.sites]
    )


def _margins_in(cells: Mapping[str, Array], row: int) -> Array:
    names = (*gev_layout.parameter_names(cells), "sign")
    return gev_layout.parameters_from({name: cells[name][row].ravel() for name in names})
