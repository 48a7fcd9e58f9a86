"""A process model's extremal coefficients, concurrence probabilities and tail dependence."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import build_array, described
from xr_extremes.core.space.places import Targets, reference_site
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.maxstable import joint_tail, laws, multivariate
from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.pairs import separation
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.draws import MOST_SITES
from xr_extremes.processes.fitted_sites import site_names
from xr_extremes.processes.kinds import PROCESSES, Pareto, model_of, parameter_inputs
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.targets import TargetSites
from xr_extremes.results.levels import argument_for

LONG_NAMES = {
    "extremal_coefficient": "extremal coefficient",
    "concurrence": "concurrence probability",
    "extremogram": "extremogram",
    "madogram": "F-madogram",
    "tail_dependence": "coefficient of tail dependence",
}
_MOST_SITES_BY_INTEGRAL = 12


class _Geometry(NamedTuple):
    """The points to measure, and the layout of the result."""

    model: Model
    coordinates: Array
    sizes: Mapping[Any, int]
    source: xr.Dataset
    coords: Mapping[str, Any] = {}


def measure(
    what: str,
    fit: xr.Dataset,
    at: Targets | None,
    distance: Any,
    reference: Any,
    seed: int,
    share: float | None = None,
) -> Any:
    """By distance, as a map from a reference, or of all the sites together.

    Tail dependence is that of the top `share` of the steps, or without one its limit.
    """
    if distance is not None and (at is not None or reference is not None):
        raise ValueError("distance= gives a curve, so it takes neither at= nor reference=.")
    if what in ("extremogram", "tail_dependence") and distance is None and reference is None:
        raise ValueError(
            f"A model's {LONG_NAMES[what]} is of pairs: give distance=, or reference= for a map."
        )
    return each_fit(
        fit,
        PROCESSES,
        _measure,
        what,
        at,
        distance,
        reference,
        whole_number("seed", seed, 0),
        share,
    )


def _measure(
    fit: Fit, what: str, at: Any, distance: Any, reference: Any, seed: int, share: float | None
) -> xr.DataArray:
    model = model_of(fit)
    if (model.inverted or model.is_copula) and what not in ("tail_dependence", "madogram"):
        raise ValueError(
            f"Only a max-stable model has an {LONG_NAMES[what]} at all levels. Measure it on "
            f"fields from simulate, with dim='realization'."
        )
    if isinstance(fit.kind, Pareto):
        share = None  # Its events are alike at all levels.
    function = functools.partial(_from_last, what, share)
    if distance is not None:
        geometry = _by_distance(fit, model, distance)
    elif reference is not None:
        geometry = _from_reference(fit, TargetSites(fit, at), reference)
    else:
        geometry = _together(TargetSites(fit, at))
        function = functools.partial(_of_set, seed, what)
    model, coordinates, sizes, source, coords = geometry
    of_slice = functools.partial(_of_slice, function, model, coordinates, tuple(sizes.values()))
    values = map_slices(
        of_slice, parameter_inputs(fit), {"value": Output(float, sizes)}, name=what
    )["value"]
    values = values if reference is None else values.transpose(..., *sizes)
    return build_array(what, described(values, LONG_NAMES[what], "1"), source, coords)


def _by_distance(fit: Fit, model: Model, distance: Any) -> _Geometry:
    attrs = {"long_name": "distance", "units": "km"}
    lags, source = argument_for(fit.dataset.coords.to_dataset(), "distance", distance, attrs)
    if (lags < 0).any():
        raise ValueError(f"distance={distance!r} must not be negative.")
    if model.warped is not None:
        raise ValueError(
            "A warped model's dependence is no function of distance. Map it with reference=."
        )
    kept = tuple(name for name in model.parameters if name not in ("ratio", "angle"))
    model = model._replace(parameters=kept, metric=(), local=())
    return _Geometry(model, np.append(lags.values, 0.0)[:, None], dict(lags.sizes), source)


def _from_reference(fit: Fit, targets: TargetSites, reference: Any) -> _Geometry:
    """The reference is the nearest site.

    But covariates and warps change within a cell, so such models take a point that has them all as
    it is.
    """
    places = targets.places
    coordinates = targets.coordinates()
    if (point := _as_point(fit, targets, reference)) is None:
        sites = find_sites(targets.coords, *site_names(fit, targets.coords))
        site = reference_site(targets.coords, sites, places, reference)
        origin = places.positions()[site]
        last = coordinates[site]
    else:
        origin = point.places.positions()[0]
        last = point.coordinates()[0]
    apart = separation(places.positions(), origin).reshape(*places.sizes.values())
    coords = {"distance": (tuple(places.sizes), apart, {"units": "km"})}
    return _Geometry(
        targets.model, np.vstack([coordinates, last]), places.sizes, targets.coords, coords
    )


def _as_point(fit: Fit, targets: TargetSites, reference: Any) -> TargetSites | None:
    """The reference itself, if the model has covariates or a warp, and it has all they need."""
    coords = targets.coords
    names = site_names(fit, coords)
    values = reference.coords if isinstance(reference, xr.DataArray) else reference
    needed = {*names, *targets.model.covariates}
    changes_in_a_cell = targets.model.covariates or targets.model.warped is not None
    if not (changes_in_a_cell and names and isinstance(values, Mapping)):
        return None
    if not all(name in values and np.size(values[name]) == 1 for name in needed):
        return None
    # Bare numbers are in the units and CRS of the sites.
    frame = reference if isinstance(reference, xr.DataArray) else coords
    point = xr.Dataset(coords={k: v.variable for k, v in frame.coords.items() if not v.ndim})
    for name in needed:
        attrs = getattr(values[name], "attrs", coords[name].attrs if name in coords else {})
        point.coords[name] = ("point", np.ravel(values[name]), attrs)
    return TargetSites(fit, point)


def _together(targets: TargetSites) -> _Geometry:
    coordinates = targets.coordinates()
    known = coordinates[np.isfinite(coordinates).all(axis=1)]
    if len(known) > MOST_SITES:
        raise ValueError(
            f"A set takes {MOST_SITES} sites at most, not {len(known)}. Crop or coarsen at=."
        )
    if len(known) < min(len(coordinates), 2):
        raise ValueError(
            f"Only {len(known)} of the sites have a position and the model's covariates."
        )
    return _Geometry(targets.model, np.unique(known, axis=0), {}, targets.coords)


def _of_slice(function: Any, model: Model, coordinates: Array, shape: Any, **cells: Array) -> Cells:
    if not (parameters := parameters_in(model, cells)):
        return {"value": np.full(shape, np.nan)}
    with np.errstate(all="ignore"):
        values = function(model, parameters, located(model, coordinates, cells))
    return {"value": np.reshape(values, shape)}


def _from_last(
    what: str, share: float | None, model: Model, parameters: Parameters, coordinates: Array
) -> Array:
    """For each site but the last, with that one."""
    offsets = model.between(coordinates[:-1], coordinates[-1])
    batches = np.array_split(offsets, len(offsets) // 2000 + 1)
    pairs = (model.pair(parameters, batch) for batch in batches)
    values = np.concatenate([_of_pairs(what, share, model, each) for each in pairs])
    return np.where(model.apart(offsets), values, 0.0 if what == "madogram" else 1.0)


def _of_pairs(what: str, share: float | None, model: Model, pairs: Any) -> Any:
    if what == "tail_dependence" and share is not None:
        return joint_tail.eta_at(share, model, pairs)
    if what == "tail_dependence":
        return joint_tail.limit_of_eta(model, pairs)
    if what == "madogram":
        return joint_tail.madogram(model, pairs)
    if what == "concurrence":
        return laws.concurrence(pairs)
    theta = laws.extremal_coefficient(pairs)
    return 2 - theta if what == "extremogram" else theta


def _of_set(seed: int, what: str, model: Model, parameters: Parameters, coordinates: Array) -> Any:
    sites = len(coordinates)
    if sites <= 2:
        return _from_last(what, None, model, parameters, coordinates[[0, -1]])
    by_integral = sites <= _MOST_SITES_BY_INTEGRAL and model.name not in ("smith", "random-set")
    if what == "extremal_coefficient" and by_integral:
        matrix = model.matrix(parameters, coordinates)
        return multivariate.extremal_coefficient(model, parameters, matrix)
    simulator = Simulator(model, parameters, coordinates)
    rng = np.random.default_rng(seed)
    if what == "extremal_coefficient":
        size = sites * math.ceil(1000 / sites)
        repeats = range(max(4_000_000 // size // sites, 4))
        return sites * np.mean([simulator.profiles(size, rng).max(axis=1).mean() for _ in repeats])
    # The mean of 1/V over profiles, each with its V from a second set of them.
    count = sites * max(round(3500 / sites**1.3), 1)
    outer = simulator.profiles(count, rng)
    inner = simulator.profiles(count, rng)
    outer = outer[:: max(len(outer) * sites // 50_000, 1)]
    exponents = (np.nan_to_num(inner / row, posinf=np.inf).max(axis=1).mean() for row in outer)
    return np.mean([1 / exponent for exponent in exponents])
