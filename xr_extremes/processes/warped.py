"""Dependence that changes across the map, by warping (Chevalier, Martius and Ginsbourger, 2021)."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, options_in, whole_number
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import Label, Labels, build, dims_last, labelled, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import Targets, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import COMMON_LABELS, Ability, Refusals
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.kriging import Kriging, krige
from xr_extremes.kernels.maxstable import criteria, scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.warping import MOST_COMPONENTS, Warping
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import (
    KRIGING,
    coordinates_of,
    covariate_names,
    flattened,
    located,
    warped,
)
from xr_extremes.processes.holdout import Holdout, lacking_status
from xr_extremes.processes.joined import CODE_LABELS
from xr_extremes.processes.kinds import (
    OF_PAIRS,
    MaxStable,
    fitted_on,
    parameter_inputs,
    process_dataset,
)
from xr_extremes.processes.model import checked_model, checked_values
from xr_extremes.processes.sample import MaximaOptions, Pairing
from xr_extremes.processes.targets import TargetSites

_MOST_SITES = 1000
_FEWEST_SITES = MOST_COMPONENTS + 2


class WarpedFit(MaxStable):
    options = tuple(CODE_LABELS)
    own_dims = ("component",)
    labels: ClassVar[Labels] = {
        **OF_PAIRS,
        **KRIGING,
        "status": COMMON_LABELS["status"],
        "range": Label("range, in the warped space"),
        "coordinates": Label("coordinate in the warped space"),
        "components": Label("dimensions of the warped space"),
    }

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.method == "warping"

    def refusals(self) -> Refusals:
        advice = "Fit each model with holdout= and compare those scores."
        return {Ability.CRITERIA: f"A warp has no CLIC. {advice}"}

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        targets = TargetSites(fit, at)
        components = fit.dataset["component"].values
        sizes = {"component": len(components), **targets.places.sizes}
        place = functools.partial(
            _place, targets.model, targets.coordinates(), tuple(sizes.values())
        )
        placed = map_slices(
            place, parameter_inputs(fit), {"coordinates": Output(float, sizes)}, name="predict"
        )
        variables = labelled(dims_last(placed, targets.places.sizes), self.labels)
        return build(variables, targets.coords, {"component": components})


class _Options(NamedTuple):
    model: Model
    fixed: dict[str, float]
    method: str
    scaling: str
    components: int | None
    holdout: float | None
    x: str | None
    y: str | None
    progress: bool


def fit_warped(
    obj: Labelled,
    *,
    method: Literal["extremal-coefficient", "likelihood"] = "extremal-coefficient",
    components: int | None = None,
    covariates: Sequence[str] | None = None,
    margins: xr.Dataset | Literal["frechet"] | None = None,
    scaling: Literal["sammon", "smacof", "classical", "direct"] = "sammon",
    correlation: Literal["powexp", "cauchy", "matern"] = "powexp",
    fixed: Mapping[str, float] | None = None,
    holdout: float | None = None,
    seed: int = 0,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Move sites to where a geometric Gaussian process is stationary, and krige that map.

    It takes the block maxima of 8 to 1,000 sites, and chains as `fit_maxstable` does.

    Parameters
    ----------
    method
        Match the madogram's extremal coefficients, or maximise the pairwise likelihood.
    components
        The dimensions of the new space, 2 to 6. By default they are added while each gains 5% of
        the misfit, or 0.025% of the log-likelihood.
    covariates
        Coordinates of the sites, such as altitude, over which the map is kriged besides position.
    scaling
        How the sites are placed, given each pair's ideal distance. ``"direct"`` goes on from
        Sammon's places to the best ones for `method` itself.
    correlation, fixed
        ``variance`` and ``smoothness`` are searched unless fixed. Matern 3/2 is ``"matern"`` with
        ``fixed={"smoothness": 1.5}``.
    margins, holdout, seed, tail, min_size, dim, x, y
        As for `fit_maxstable`.

    Returns
    -------
    Dataset
        ``coordinates`` along ``component``, of which those past ``components`` are 0;
        ``variance``, ``smoothness``, ``misfit``, ``log_likelihood``, ``status``; and the map, as
        variables that start with ``kriging``.
    """
    one_of("method", method, ("extremal-coefficient", "likelihood"))
    one_of("scaling", scaling, ("sammon", "smacof", "classical", "direct"))
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])
    if components is not None and whole_number("components", components, 2) > MOST_COMPONENTS:
        raise ValueError(f"components={components} must be {MOST_COMPONENTS} at most.")
    model = checked_model("geometric-gaussian", correlation)
    model = model._replace(warped=covariate_names(covariates, "covariates"))
    searched = model._replace(parameters=("smoothness", "variance"))
    fixed = checked_values(searched, fixed or {}, "fixed")
    maxima = MaximaOptions(
        margins, tail=tail, seed=seed, min_size=whole_number("min_size", min_size, 2)
    )
    fit = each_sample(obj, dim, _fit_variable, options_in(locals(), _Options), maxima)
    remedy = f"Warping needs {_FEWEST_SITES} sites with min_size years in common."
    return warn_of_failures(fit, remedy)


def _fit_variable(
    data: xr.DataArray, dims: Sequence[Hashable], options: _Options, maxima: MaximaOptions
) -> xr.Dataset:
    require_free(data, "component", "knot", "axis")
    sites = find_sites(data, options.x, options.y)
    places = places_of(data, sites)
    if not _FEWEST_SITES <= (count := math.prod(places.sizes.values())) <= _MOST_SITES:
        raise ValueError(
            f"fit_warped takes {_FEWEST_SITES} to {_MOST_SITES} sites, not {count}. For more, "
            "fit a selection; the map reaches the rest."
        )
    coordinates = coordinates_of(options.model, places, data, data)
    holdout = Holdout.checked(places, options.holdout, maxima.seed)
    inputs = maxima.inputs(data, dims, places)
    pairs = maxima._replace(max_pairs=count**2).pairs(places)
    pairing = Pairing(coordinates, pairs, maxima.margins is None, maxima.min_size)
    width = options.components or MOST_COMPONENTS
    sizes = {"component": width, "knot": count, "axis": coordinates.shape[1]}
    outputs = dict.fromkeys((*options.model.parameters, "log_likelihood"), Output())
    outputs |= {"components": Output(np.int8), "status": Output(np.int8)}
    outputs["coordinates"] = Output(float, {"component": width, **places.sizes})
    outputs |= {name: Output(float, {d: sizes[d] for d in KRIGING[name].core}) for name in KRIGING}
    function = functools.partial(_fit_slice, options, pairing, holdout)
    outputs |= holdout.outputs()
    results = map_slices(function, inputs, outputs, name="fit_warped", progress=options.progress)
    settings = {"method": "warping", "objective": options.method, "tail": maxima.tail}
    settings |= fitted_on(dims, sites)
    coords = {"component": np.arange(width)}
    return process_dataset(results, options.model, data, coords, "maxstable", **settings)


def _place(model: Model, coordinates: Array, shape: tuple[int, ...], **cells: Array) -> Cells:
    return {"coordinates": located(model, coordinates, cells).T.reshape(shape)}


def _fit_slice(
    options: _Options, pairing: Pairing, holdout: Holdout, **cells: Array
) -> dict[str, Any]:
    model = options.model
    sample = pairing.sample(cells)
    held = holdout.sites(cells["values"], pairing.min_size)
    seen = scores.split(sample, held)[0]
    used, distinct = _distinct_sites(seen)
    count, axes = pairing.coordinates.shape
    width = options.components or MOST_COMPONENTS
    shapes = [(count, axes), (count, width), (width,), (width, axes)]
    stored = Kriging(*(np.full(shape, np.nan) for shape in shapes))
    parameters = dict.fromkeys(model.parameters, np.nan)
    placed = np.full((count, width), np.nan)
    results = {"log_likelihood": np.nan, "components": 0, "status": lacking_status(cells["values"])}
    if len(used) >= _FEWEST_SITES:
        with np.errstate(all="ignore"):
            warping = _warping(options, distinct)
            warp = warping.best(options.scaling, options.components)
        parameters = warp.parameters
        stored.knots[used] = pairing.coordinates[used]
        points = np.pad(warp.points, ((0, 0), (0, width - warp.points.shape[1])))
        kriged = krige(flattened(model, stored.knots, stored.knots[used]), points)
        stored.weights[used] = kriged.weights
        stored.means[:] = kriged.means
        stored.lengths[:, : kriged.lengths.shape[1]] = kriged.lengths
        placed = warped(model, stored, pairing.coordinates)
        results = {
            "log_likelihood": scores.log_likelihood(
                model, parameters, seen._replace(coordinates=placed)
            ),
            "components": warp.points.shape[1],
            "status": Status.AT_BOUND if warping.at_bound(warp) else Status.OK,
        }
    scored = holdout.scored(model, parameters, sample._replace(coordinates=placed), held)
    coordinates = placed.T.reshape(width, *holdout.places.sizes.values())
    return {
        **parameters,
        **results,
        **scored,
        **dict(zip(KRIGING, stored, strict=True)),
        "coordinates": coordinates,
    }


def _distinct_sites(sample: Sample) -> tuple[Array, Sample]:
    """The sites to place, and their sample.

    Groups that no pair links have no place beside each other, so the largest stays. A map has one
    value at a point, so of twins the longer record stays.
    """
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(sample.pairs)), sample.pairs.T), (len(sample.x),) * 2)
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    paired = np.intersect1d(sample.pairs, np.flatnonzero(group == np.bincount(group).argmax()))
    paired = paired[np.argsort(np.isnan(sample.x[paired]).sum(axis=1), kind="stable")]
    used = paired[np.unique(sample.coordinates[paired].round(6), axis=0, return_index=True)[1]]
    number = np.full(len(sample.x), -1)
    number[used] = np.arange(len(used))
    pairs = np.sort(number[sample.pairs], axis=1)
    pairs = np.unique(pairs[pairs[:, 0] >= 0], axis=0)
    limits = None if sample.limits is None else sample.limits[used]
    return used, Sample(sample.coordinates[used], sample.x[used], pairs, limits)


def _warping(options: _Options, sample: Sample) -> Warping:
    known = np.zeros((len(sample.x),) * 2, dtype=bool)
    known[tuple(sample.pairs.T)] = True
    by_likelihood = options.method == "likelihood"
    criterion = (
        criteria.Likelihood(options.model, sample) if by_likelihood else criteria.Misfit(sample)
    )
    return Warping(options.model, options.fixed, criterion, known[np.triu_indices(len(known), 1)])
