"""A process model's extremal coefficients and concurrence probabilities."""

import functools
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build_array, described
from xr_extremes.core.space.places import Places, Targets, reference_site
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.maxstable import laws, multivariate
from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pairs import separation
from xr_extremes.kernels.types import Array
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import model as layout
from xr_extremes.processes.draws import MOST_SITES
from xr_extremes.results.levels import argument_for

_LONG_NAMES = {
    "extremal_coefficient": "extremal coefficient",
    "concurrence": "concurrence probability",
    "extremogram": "extremogram",
}
_MOST_SITES_BY_INTEGRAL = 12


def measure(
    what: str, fit: xr.Dataset, at: Targets | None, distance: Any, reference: Any, seed: int
) -> Any:
    """By distance, as a map from a reference, or of all the sites together."""
    if distance is not None and (at is not None or reference is not None):
        raise ValueError("distance= gives a curve, so it takes neither at= nor reference=.")
    if what == "extremogram" and distance is None and reference is None:
        raise ValueError(
            "A model's extremogram is of pairs: give distance=, or reference= for a map."
        )
    seed = whole_number("seed", seed, 0)

    def evaluate(own: xr.Dataset, _: Hashable) -> xr.DataArray:
        model, inputs = layout.model_of(own), layout.parameter_inputs(own)
        if model.inverted or model.is_copula:
            raise ValueError(
                f"Only a max-stable model has an {_LONG_NAMES[what]} at all levels. Measure it on "
                f"fields from simulate."
            )
        function, sizes, coords = _from_last, {}, {}
        if distance is not None:
            lags, labels = argument_for(
                own.coords.to_dataset(),
                "distance",
                distance,
                {"long_name": "distance", "units": "km"},
            )
            if (lags < 0).any():
                raise ValueError(f"distance={distance!r} must not be negative.")
            if model.warped is not None:
                raise ValueError(
                    "A warped model's dependence is no function of distance. Map it with "
                    "reference=."
                )
            kept = tuple(name for name in model.parameters if name not in ("ratio", "angle"))
            model = model._replace(parameters=kept, metric=(), local=())
            geometry, sizes = np.append(lags.values, 0.0)[:, None], dict(lags.sizes)
        else:
            places, labels = layout.targets_of(own, at)
            position, geometry = places.positions(), layout.coordinates_at(own, at, places)
            if reference is not None:
                sizes, (origin, point) = (
                    places.sizes,
                    _origin(own, labels, places, geometry, reference),
                )
                apart = separation(position, origin).reshape(*sizes.values())
                geometry, coords = (
                    np.vstack([geometry, point]),
                    {"distance": (tuple(sizes), apart, {"units": "km"})},
                )
            elif len(geometry := geometry[np.isfinite(geometry).all(axis=1)]) > MOST_SITES:
                raise ValueError(
                    f"A set takes {MOST_SITES} sites at most, not {len(geometry)}. Crop or "
                    f"coarsen at=."
                )
            elif len(geometry) < min(len(position), 2):
                raise ValueError(
                    f"Only {len(geometry)} of the sites have a position and the model's covariates."
                )
            else:
                function, geometry = functools.partial(_of_set, seed), np.unique(geometry, axis=0)  # type: ignore[assignment]
        run = functools.partial(
            _each_slice, functools.partial(function, what), model, geometry, tuple(sizes.values())
        )
        found = map_cells(run, inputs, {what: Output(float, sizes)}, name=what)[what]
        found = found.transpose(..., *sizes) if reference is not None else found
        return build_array(what, described(found, _LONG_NAMES[what], "1"), labels, coords)

    return each_fit(fit, evaluate, layout.PROCESSES)


def _origin(
    fit: xr.Dataset, labels: xr.Dataset, places: Places, geometry: Array, reference: Any
) -> tuple[Array, Array]:
    """The reference's position and coordinates.

    It is the nearest site. But covariates and warps change within a cell, so such models take a
    point that has them all as it is.
    """
    model, names = layout.model_of(fit), layout.shared_names(fit, labels)
    given = reference.coords if isinstance(reference, xr.DataArray) else reference
    needed = {*names, *model.covariates}
    if (
        (model.covariates or model.warped is not None)
        and isinstance(given, Mapping)
        and names
        and all(name in given and np.size(given[name]) == 1 for name in needed)
    ):
        # Bare numbers are in the units and CRS of the sites.
        frame = reference if isinstance(reference, xr.DataArray) else labels
        point = xr.Dataset(coords={k: v.variable for k, v in frame.coords.items() if not v.ndim})
        for name in needed:
            attrs = getattr(given[name], "attrs", labels[name].attrs if name in labels else {})
            point.coords[name] = ("point", np.ravel(given[name]), attrs)
        place = layout.targets_of(fit, point)[0]
        return place.positions()[0], layout.coordinates_at(fit, point, place)[0]
    site = reference_site(labels, find_sites(labels, *names), places, reference)
    return places.positions()[site], geometry[site]


def _each_slice(
    function: Any, model: Model, geometry: Array, shape: tuple[int, ...], **cells: Array
) -> list[Array]:
    found = np.full((len(cells["range"]), *shape), np.nan)
    for row in range(len(found)):
        if p := layout.parameters_in(model, cells, row):
            with np.errstate(all="ignore"):
                found[row] = np.reshape(
                    function(model, p, space.located(model, geometry, cells, row)), shape
                )
    return [found]


def _from_last(what: str, model: Model, p: Parameters, coordinates: Array) -> Array:
    """For each site but the last, with that one."""
    offsets = model.between(coordinates[:-1], coordinates[-1])
    function = laws.concurrence if what == "concurrence" else laws.extremal_coefficient
    parts = np.array_split(offsets, len(offsets) // 2000 + 1)
    found = np.concatenate([function(model.pair(p, part)) for part in parts])
    return np.where(model.apart(offsets), 2 - found if what == "extremogram" else found, 1.0)


def _of_set(seed: int, what: str, model: Model, p: Parameters, coordinates: Array) -> Any:
    sites = len(coordinates)
    if sites <= 2:
        return _from_last(what, model, p, coordinates[[0, -1]])
    if (
        what == "extremal_coefficient"
        and sites <= _MOST_SITES_BY_INTEGRAL
        and model.name not in ("smith", "random-set")
    ):
        return multivariate.extremal_coefficient(model, p, model.matrix(p, coordinates))
    simulator, rng = Simulator(model, p, coordinates), np.random.default_rng(seed)
    if what == "extremal_coefficient":
        batch = sites * math.ceil(1000 / sites)
        return sites * np.mean(
            [
                simulator.profiles(batch, rng).max(axis=1).mean()
                for _ in range(max(4_000_000 // batch // sites, 4))
            ]
        )
    # The mean of 1/V over profiles, each with its V from a second set of them.
    count = sites * max(round(3500 / sites**1.3), 1)
    outer, inner = (simulator.profiles(count, rng) for _ in range(2))
    outer = outer[:: max(len(outer) * sites // 50_000, 1)]
    return np.mean(
        [1 / np.nan_to_num(inner / row, posinf=np.inf).max(axis=1).mean() for row in outer]
    )
