"""Dependence that changes across the map, by warping (Chevalier, Martius and Ginsbourger, 2021)."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import one_of, whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build, require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.places import places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.kernels.kriging import Kriging, krige
from xr_extremes.kernels.maxstable import criteria, scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.warping import MOST_COMPONENTS, Warping
from xr_extremes.kernels.types import Array, Status
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import holdout as validation
from xr_extremes.processes import model as layout
from xr_extremes.processes.sample import pairs_of, sample_inputs, sample_of

_MOST_SITES, _FEWEST_SITES = 1000, MOST_COMPONENTS + 2


class _Job(NamedTuple):
    model: Model
    fixed: dict[str, float]
    method: str
    scaling: str
    components: int | None
    shape: tuple[int, ...]
    coordinates: Array
    pairs: Array
    holdout: validation.Holdout
    ranked: bool
    min_size: int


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
    require_observations(obj)
    one_of("method", method, ("extremal-coefficient", "likelihood"))
    one_of("scaling", scaling, ("sammon", "smacof", "classical", "direct"))
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])
    if components is not None and whole_number("components", components, 2) > MOST_COMPONENTS:
        raise ValueError(f"components={components} must be {MOST_COMPONENTS} at most.")
    model = layout.checked_model("geometric-gaussian", correlation, False, False, False)
    model = model._replace(warped=space.names_in(covariates, "covariates"))
    searched = model._replace(parameters=("smoothness", "variance"))
    held_values, dims = layout.checked_values(searched, fixed or {}, "fixed"), sample_dims(obj, dim)

    def fit_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "component", "knot", "axis")
        sites = find_sites(data, x, y)
        places = places_of(data, sites)
        if not _FEWEST_SITES <= (count := math.prod(places.sizes.values())) <= _MOST_SITES:
            raise ValueError(
                f"fit_warped takes {_FEWEST_SITES} to {_MOST_SITES} sites, not {count}. For more, "
                "fit a selection; the map reaches the rest."
            )
        coordinates = space.coordinates_of(model, places, data, data)
        held = validation.checked_holdout(places, holdout, seed)
        inputs, ranked = sample_inputs(data, dims, places, margins, None, tail)
        job = _Job(
            model,
            held_values,
            method,
            scaling,
            components,
            tuple(places.sizes.values()),
            coordinates,
            pairs_of(places, None, count**2, seed),
            held,
            ranked,
            whole_number("min_size", min_size, 2),
        )
        sizes = {"component": components or MOST_COMPONENTS, "knot": count}
        sizes["axis"] = coordinates.shape[1]
        outputs = {name: Output() for name in (*model.parameters, "log_likelihood")}
        outputs |= {"components": Output(np.int8), "status": Output(np.int8)}
        outputs["coordinates"] = Output(float, {"component": sizes["component"], **places.sizes})
        for name, core in space.KRIGING.items():
            outputs[name] = Output(float, {each: sizes[each] for each in core})
        found = map_cells(
            functools.partial(_fit_slice, job),
            inputs,
            outputs | validation.outputs(held, places.sizes),
            name="fit_warped",
            batch=1,
            progress=progress,
        )
        attrs = layout.model_attrs(
            model,
            method="warping",
            objective=method,
            tail=tail,
            **layout.fitted_on(dims, sites),
        )
        coords = {"component": np.arange(sizes["component"])}
        return build(
            layout.labelled(layout.in_order(found, data), model), data, coords, attrs=attrs
        )

    fit = each_variable(obj, dims, fit_variable)
    warn_of_failures(fit, f"Warping needs {_FEWEST_SITES} sites with min_size years in common.")
    return fit


def predict_warped(fit: xr.Dataset, at: Labelled) -> xr.Dataset:
    places, labels = layout.targets_of(fit, at)
    model, sizes = layout.model_of(fit), {"component": fit.sizes["component"], **places.sizes}
    found = map_cells(
        functools.partial(
            _place, model, layout.coordinates_at(fit, at, places), tuple(sizes.values())
        ),
        layout.parameter_inputs(fit),
        {"coordinates": Output(float, sizes)},
        name="predict",
        batch=1,
    )
    found["coordinates"] = found["coordinates"].transpose("component", ..., *places.sizes)
    return build(layout.labelled(found, model), labels, {"component": fit["component"].values})


def _place(model: Model, coordinates: Array, shape: tuple[int, ...], **cells: Array) -> list[Array]:
    return [space.located(model, coordinates, cells, 0).T.reshape(1, *shape)]


def _fit_slice(job: _Job, **region: Array) -> list[Array]:
    cells = {name: part[0] for name, part in region.items()}
    sample = sample_of(cells, job.coordinates, job.pairs, job.ranked, job.min_size)
    held = job.holdout.sites(cells["values"], job.min_size)
    rest, width = scores.split(sample, held)[0], job.components or MOST_COMPONENTS
    used, compact = _distinct_sites(rest)
    count, axes = job.coordinates.shape
    shapes = [(count, axes), (count, width), (width,), (width, axes)]
    stored = Kriging(*(np.full(shape, np.nan) for shape in shapes))
    p, placed = dict.fromkeys(job.model.parameters, np.nan), np.full((count, width), np.nan)
    summary: list[Any] = [
        np.nan,
        0,
        Status.NO_DATA if np.isnan(cells["values"]).all() else Status.TOO_FEW,
    ]
    if len(used) >= _FEWEST_SITES:
        with np.errstate(all="ignore"):
            warping = _warping(job, compact)
            warp = warping.best(job.scaling, job.components)
        p, components = warp.p, warp.points.shape[1]
        stored.knots[used] = job.coordinates[used]
        points = np.pad(warp.points, ((0, 0), (0, width - components)))
        kriged = krige(space.flattened(job.model, stored.knots, stored.knots[used]), points)
        stored.weights[used], stored.means[:] = kriged.weights, kriged.means
        stored.lengths[:, : kriged.lengths.shape[1]] = kriged.lengths
        placed = space.warped(job.model, stored, job.coordinates)
        value = scores.log_likelihood(job.model, p, rest._replace(coordinates=placed))
        summary = [value, components, Status.AT_BOUND if warping.at_bound(warp) else Status.OK]
    found = (
        *(p[name] for name in job.model.parameters),
        *summary,
        placed.T.reshape(width, *job.shape),
        *stored,
        *validation.scored(
            job.model, p, sample._replace(coordinates=placed), job.holdout, held, job.shape
        ),
    )
    return [np.asarray(part)[None] for part in found]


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


def _warping(job: _Job, sample: Sample) -> Warping:
    known = np.zeros((len(sample.x),) * 2, dtype=bool)
    known[tuple(sample.pairs.T)] = True
    criterion = (
        criteria.Likelihood(job.model, sample)
        if job.method == "likelihood"
        else criteria.Misfit(sample)
    )
    return Warping(job.model, job.fixed, criterion, known[np.triu_indices(len(known), 1)])
