"""Simulated fields, and the risk of an areal event."""

import functools
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, one_of, require_unset, whole_number
from xr_extremes.core.fits import each_fit, level_of, own_fit
from xr_extremes.core.frames import Places, Targets, as_labelled, is_lazy
from xr_extremes.core.mapping import Input, Output, chunk_limit, map_cells
from xr_extremes.core.observations import aligned
from xr_extremes.core.results import (
    MODEL_ATTR,
    build,
    build_array,
    described,
    require_free,
    with_coords_of,
)
from xr_extremes.core.sites import find_sites, sites_if_any
from xr_extremes.kernels.geometry import cell_areas
from xr_extremes.kernels.gev.distribution import quantile
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pareto.risk import Risk, measure, shapes
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout
from xr_extremes.margins.frechet import from_frechet
from xr_extremes.margins.levels import Numbers, argument_for
from xr_extremes.margins.regression import FORMULA_ATTR, SITES_ATTR, predict_parameters
from xr_extremes.processes import layout, risks, space
from xr_extremes.processes.joint import margins_of

MOST_SITES = 5000
_BLOCK = 128  # Draws that share a seed. Changing it changes every seeded result.
_AGGREGATES = ("mean", "sum", "max", "min")
FieldMargins = xr.Dataset | Literal["joint"]


def simulate(
    fit: xr.Dataset,
    n: int,
    at: Targets | None = None,
    *,
    margins: FieldMargins | None = None,
    seed: int = 0,
    chunks: int | None = None,
    intensity: float | xr.DataArray | None = None,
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
        the one of 100 years. By default it is drawn too. At other sites than the fitted ones the
        threshold is the one that is as rare there.

    Returns
    -------
    DataArray
        Along ``realization``.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)

    def draw(own: xr.Dataset, name: Hashable) -> xr.DataArray:
        stage = Stage(own, name, at, margins)
        require_free(stage.labels, "realization")
        risk = stage.add_events(own, at, intensity)
        sites = math.prod(stage.places.sizes.values())
        lazy = chunks is not None or stage.is_lazy or 8 * n * sites > 4 * chunk_limit()
        each = (
            max(chunk_limit() // 8 // sites // 4, 1)
            if chunks is None
            else whole_number("chunks", chunks, 1)
        )
        outputs = {"field": Output(float, {"<draw>": min(n, _BLOCK), **stage.places.sizes})}
        inputs = _blocks(n, -(-each // _BLOCK) if lazy else None) | stage.inputs
        found = map_cells(
            functools.partial(
                _fields,
                *stage.arguments,
                risk,
                seed,
                min(n, _BLOCK),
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


def risk(
    fit: xr.Dataset,
    levels: Numbers,
    at: Targets | None = None,
    *,
    margins: FieldMargins,
    aggregate: Literal["mean", "sum", "max", "min"] = "mean",
    n: int = 100_000,
    seed: int = 0,
) -> xr.Dataset:
    """How often the mean over an area of the sites' block maxima passes a level, by simulation.

    Draws are counted and dropped, so memory does not grow with `n`. The maxima of one year may come
    from different events, so this bounds the risk from a single event from above.

    Parameters
    ----------
    levels
        In the data's units. A list adds a ``level`` dimension.
    at, margins, seed
        As for `simulate`. Sites whose margins are NaN are outside the area, so mask a catchment
        with ``where``.
    aggregate
        Over the sites. The mean of a grid weights cells by their area.
    n
        The number of draws.

    Returns
    -------
    Dataset
        ``probability`` in a block; its Monte Carlo ``standard_error``, which leaves out the fit's
        own error; and ``return_period``.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    one_of("aggregate", aggregate, _AGGREGATES)
    if margins is None:
        raise TypeError(
            "margins=None: risk needs the GEV margins, to put fields on the data's scale."
        )

    def estimate(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        stage = Stage(own, name, at, margins)
        assert stage.margins is not None
        units = stage.margins["mu"].attrs.get("units")
        given, labels = argument_for(
            stage.labels.drop_dims(list(stage.places.sizes), errors="ignore"),
            "level",
            levels,
            {"units": units} if units else {},
        )
        shared = {dim for each, _ in stage.inputs.values() for dim in each.dims}
        sizes = {dim: size for dim, size in given.sizes.items() if dim not in shared}
        inputs = (
            _blocks(n, 200 if stage.is_lazy else None)
            | stage.inputs
            | {"levels": Input(given, list(sizes))}
        )
        function = functools.partial(
            _count, *stage.arguments, seed, aggregate, _areas(stage.places)
        )
        counts = map_cells(function, inputs, {"count": Output(float, sizes)}, name="risk")["count"]
        chance = counts.sum("<block>", skipna=False) / n
        per_year = stage.margins["per_year"].variable
        per_year = (
            per_year.max([dim for dim in stage.places.sizes if dim in per_year.dims])
            if per_year.ndim
            else per_year
        )
        yearly = 1 - (1 - chance) ** per_year
        variables = {
            "probability": described(
                chance, f"probability that the {aggregate} passes the level", "1"
            ),
            "standard_error": described(
                (chance * (1 - chance) / n) ** 0.5, "Monte Carlo standard error", "1"
            ),
            "return_period": described(
                (1 / yearly.where(yearly != 0)).where(yearly != 0, np.inf), "return period", "years"
            ),
        }
        return build(variables, labels)

    return each_fit(fit, estimate, layout.MAXSTABLE)


class Stage:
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
                with_coords_of(self.labels, level_of(self.margins)),
            )
            for key, (variable, _) in gev_layout.inputs_of(self.margins).items():
                self.inputs[key] = Input(
                    variable.set_dims({**variable.sizes, **sizes}), list(sizes)
                )
        self.is_lazy = (at is not None and is_lazy(as_labelled(at))) or any(
            variable.chunks is not None for variable, _ in self.inputs.values()
        )

    def add_events(self, fit: xr.Dataset, at: Targets | None, intensity: Any) -> Risk | None:
        """The risk of a Pareto process, whose further inputs are added."""
        if fit.attrs[MODEL_ATTR] != "pareto":
            require_unset("the events of a Pareto process", intensity=intensity)
            return None
        sites = find_sites(self.labels, *layout.shared_names(fit, self.labels))
        risk = risks.risk_at(risks.risk_of(fit), self.labels, sites, self.places)
        self.inputs["level"] = Input(layout.whole(fit, "threshold").variable)
        if "risk_measure" in fit:
            self.inputs["measure"] = Input(layout.whole(fit, "risk_measure").variable)
        if at is None and "n" in fit:
            self.inputs["n"] = Input(fit["n"].variable, list(self.places.sizes))
        if isinstance(intensity, xr.DataArray):
            intensity = aligned(intensity, self.labels, "intensity")
            self.inputs["intensity"], self.labels = (
                Input(intensity.variable),
                with_coords_of(self.labels, intensity),
            )
            self.is_lazy |= intensity.chunks is not None
        elif intensity is not None:
            self.inputs["intensity"] = Input(xr.Variable((), number("intensity", intensity, 0)))
        return risk.smoothed() if fit.attrs.get("extremes_objective") == "gradient-score" else risk

    def _margins(
        self, fit: xr.Dataset, name: Hashable, at: Targets | None, margins: Any
    ) -> xr.Dataset:
        of_events = fit.attrs[MODEL_ATTR] == "pareto"
        if isinstance(margins, str) and not of_events:
            one_of("margins", margins, ["joint"])
            margins = margins_of(fit)
        own = own_fit(margins, name, "margins", ["gpd" if of_events else "gev"])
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
                + ("." if of_events else " with fit_weighted_gev(at=...).")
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


def _blocks(n: int, in_a_chunk: int | None) -> dict[str, Input]:
    numbers = np.arange(-(-n // _BLOCK))
    own = {"block": numbers, "draws": np.minimum(n - numbers * _BLOCK, _BLOCK)}
    variables = {name: xr.Variable("<block>", values) for name, values in own.items()}
    return {
        name: Input(each.chunk({"<block>": in_a_chunk}) if in_a_chunk else each)
        for name, each in variables.items()
    }


def _areas(places: Places) -> Array:
    sizes = tuple(places.sizes.values())
    if len(sizes) != 2:
        return np.ones(math.prod(sizes))
    if min(sizes) < 2:
        return (
            np.cos(np.radians(places.flat(places.y))) if places.spherical else np.ones(max(sizes))
        )
    areas = cell_areas(places.positions().reshape(*sizes, -1)).ravel()
    return np.where(np.isnan(areas), np.nanmedian(areas), areas)


def _draws(
    model: Model,
    coordinates: Array,
    seed: int,
    cells: Mapping[str, Array],
    risk: Risk | None = None,
) -> Iterator[tuple[int, Array, Array]]:
    """Each row's sites that can be simulated, and its (draw, site) fields there."""

    @functools.lru_cache(maxsize=4)
    def simulator(p: tuple[tuple[str, float], ...], placed: bytes, count: int) -> Simulator:
        return Simulator(model, dict(p), np.frombuffer(placed).reshape(count, -1))

    @functools.lru_cache(maxsize=4)
    def region(own: Simulator, placed: bytes, among: Risk) -> float:
        return measure(model, own.p, np.frombuffer(placed).reshape(len(own.root), -1), among)

    for row, block in enumerate(cells["block"].tolist()):
        sites = np.asarray(np.isfinite(coordinates).all(axis=1))
        if "n" in cells:
            sites &= cells["n"][row].ravel() > 0
        if "sign" in cells:
            own = {
                name: cells[name][row].ravel()
                for name in (*gev_layout.parameter_names(cells), "sign")
            }
            margins = gev_layout.parameters_from(own)
            sites &= np.isfinite(margins).all(axis=1)
        if (p := layout.parameters_in(model, cells, row)) and sites.any():
            placed = space.located(model, coordinates[sites], cells, row)
            drawing = simulator(tuple(p.items()), placed.tobytes(), len(placed))
            count, rng = int(cells["draws"][row]), np.random.default_rng([seed, block])
            if risk is None:
                x = drawing.draw(count, rng)
                yield (
                    row,
                    sites,
                    own["sign"][sites] * quantile(x, margins[sites])
                    if "mu" in cells
                    else np.exp(x),
                )
            elif risk.site is None or sites[risk.site]:
                size = 1 / (1 - rng.random(_BLOCK)[:count, None])
                size = cells["level"][row] * (
                    cells["intensity"][row] if "intensity" in cells else size
                )
                if "measure" in cells:
                    size = (
                        size
                        * region(drawing, placed.tobytes(), risk.among(sites))
                        / cells["measure"][row]
                    )
                yield (
                    row,
                    sites,
                    np.where(size > 0, size, np.nan)
                    * shapes(drawing, risk.among(sites), count, rng),
                )


def _fields(
    model: Model,
    coordinates: Array,
    risk: Risk | None,
    seed: int,
    size: int,
    shape: tuple[int, ...],
    **cells: Array,
) -> list[Array]:
    found = np.full((len(cells["block"]), size, len(coordinates)), np.nan)
    for row, sites, fields in _draws(model, coordinates, seed, cells, risk):
        found[row, : len(fields), sites] = fields.T
    return [found.reshape(len(found), size, *shape)]


def _count(
    model: Model,
    coordinates: Array,
    seed: int,
    aggregate: str,
    areas: Array,
    levels: Array,
    **cells: Array,
) -> list[Array]:
    counts = np.full(levels.shape, np.nan)
    for row, sites, fields in _draws(model, coordinates, seed, cells):
        total = (
            np.average(fields, 1, areas[sites])
            if aggregate == "mean"
            else getattr(np, aggregate)(fields, axis=1)
        )
        sign = np.nanmax(cells["sign"][row])
        counts[row] = (sign * total > sign * levels[row, ..., None]).sum(axis=-1)
    return [np.where(np.isnan(levels), np.nan, counts)]
