"""Dependence that changes across the map, by warping (Chevalier, Martius and Ginsbourger, 2021)."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, options_in, whole_number
from xr_extremes.core.chunks.cells import Output, map_slices
from xr_extremes.core.labels import Label, Labels, build, dims_last, labelled, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.core.space.places import Places, Targets, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import COMMON_LABELS, Ability, Refusals
from xr_extremes.fits.reading import warn_of_failures
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.warping import MOST_COMPONENTS
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import (
    KRIGING,
    coordinates_of,
    covariate_names,
    located,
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
from xr_extremes.processes.model import centred, checked_model, checked_values, with_covariates
from xr_extremes.processes.sample import MaximaOptions, Pairing
from xr_extremes.processes.targets import TargetSites
from xr_extremes.processes.warp_search import FEWEST_SITES, FoundWarp, WarpSearch

_MOST_SITES = 1000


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
        "penalty": Label("share of the way toward the climate space"),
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
    penalty: float | Literal["auto"]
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
    penalty: float | Literal["auto"] = 0,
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
    """Fit a max-stable process whose dependence changes across the map.

    Use it where distance alone does not tell dependence, as across a mountain range. The sites are
    moved to a space in which a geometric Gaussian process is stationary, and kriging extends that
    map to other places. The result takes the same methods as that of :func:`fit_maxstable`.

    Parameters
    ----------
    obj
        Block maxima or minima at 8 to 1,000 sites.
    method
        ``"extremal-coefficient"`` matches the madogram's extremal coefficients, and
        ``"likelihood"`` maximises the pairwise likelihood.
    components
        The dimensions of the new space, 2 to 6. By default they are added while each gains 5% of
        the misfit, or 0.025% of the log-likelihood.
    covariates
        Coordinates of the sites, such as altitude, over which the map is kriged besides position.
    penalty
        From 0 to 1: the share by which each pair is drawn toward the climate space of `covariates`,
        in which distance is made of position and those coordinates. ``"auto"`` takes the best of 0,
        0.25, 0.5 and 0.75 at held-out sites, in 13 fits.
    margins
        None for ranks, a GEV fit to use as given, or ``"frechet"`` for data on that scale.
    scaling
        How the sites are placed, given each pair's ideal distance: by ``"sammon"``, ``"smacof"`` or
        ``"classical"`` scaling. ``"direct"`` goes on from Sammon's places to the best ones for
        `method` itself.
    correlation
        ``"powexp"``, ``"cauchy"`` or ``"matern"``. Matern 3/2 is ``"matern"`` with
        ``fixed={"smoothness": 1.5}``.
    fixed
        Values at which to hold ``variance`` or ``smoothness``, which are otherwise searched.
    holdout, seed, tail, min_size, dim, x, y, progress
        As in :func:`fit_maxstable`.

    Returns
    -------
    Dataset
        ``coordinates`` along ``component``, of which those past ``components`` are 0; ``variance``,
        ``smoothness``, ``misfit``, ``log_likelihood``, ``status``; any ``penalty``; and the map, as
        variables that start with ``kriging``.

    See Also
    --------
    fit_maxstable : Stationary models, also in a climate space.
    extremal_coefficient : With `reference`, a map of the fitted dependence.
    predict : Where other places lie in the warped space.

    References
    ----------
    Sammon, J. W. (1969). A nonlinear mapping for data structure analysis. IEEE Transactions on
    Computers, 18, 401-409.

    Chevalier, C., Martius, O. and Ginsbourger, D. (2021). Modeling nonstationary extreme dependence
    with stationary max-stable processes and multidimensional scaling. Preprint at arXiv:1711.01878.

    Examples
    --------
    The fitted extremal coefficients between one synthetic gauge and three others:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=12, extent=(8, 10, 46, 47))
    >>> maxima = rain.extremes.block_maxima()
    >>> fit = maxima.extremes.fit_warped(components=2, fixed={"variance": 4, "smoothness": 1.5})
    >>> fit.extremes.extremal_coefficient(reference="S000").values[1:4].round(1).tolist()
    [1.3, 1.6, 1.6]
    """
    one_of("method", method, ("extremal-coefficient", "likelihood"))
    one_of("scaling", scaling, ("sammon", "smacof", "classical", "direct"))
    if isinstance(penalty, str):
        one_of("penalty", penalty, ["auto"])
    else:
        penalty = number("penalty", penalty, 0, 1, closed=True)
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
    remedy = f"Warping needs {FEWEST_SITES} sites with min_size years in common."
    return warn_of_failures(fit, remedy)


def _fit_variable(
    data: xr.DataArray, dims: Sequence[Hashable], options: _Options, maxima: MaximaOptions
) -> xr.Dataset:
    require_free(data, "component", "knot", "axis")
    sites = find_sites(data, options.x, options.y)
    places = places_of(data, sites)
    if not FEWEST_SITES <= (count := math.prod(places.sizes.values())) <= _MOST_SITES:
        raise ValueError(
            f"fit_warped takes {FEWEST_SITES} to {_MOST_SITES} sites, not {count}. For more, "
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
    if options.penalty:
        outputs["penalty"] = Output()
    function = functools.partial(
        _fit_slice, _search_of(options, places, maxima.seed), pairing, holdout
    )
    outputs |= holdout.outputs()
    results = map_slices(function, inputs, outputs, name="fit_warped", progress=options.progress)
    settings = {"method": "warping", "objective": options.method, "tail": maxima.tail}
    settings |= fitted_on(dims, sites)
    coords = {"component": np.arange(width)}
    return process_dataset(results, options.model, data, coords, "maxstable", **settings)


def _place(model: Model, coordinates: Array, shape: tuple[int, ...], **cells: Array) -> Cells:
    return {"coordinates": located(model, coordinates, cells).T.reshape(shape)}


def _fit_slice(
    search: WarpSearch, pairing: Pairing, holdout: Holdout, **cells: Array
) -> dict[str, Any]:
    model = search.model
    sample = pairing.sample(cells)
    held = holdout.sites(cells["values"], pairing.min_size)
    seen = scores.split(sample, held)[0]
    if found := search(seen):
        placed = seen._replace(coordinates=found.placed)
        log_likelihood = scores.log_likelihood(model, found.parameters, placed)
        status = Status.AT_BOUND if found.at_bound else Status.OK
    else:
        blank = search.blank_kriging(pairing.coordinates)
        parameters = dict.fromkeys(model.parameters, np.nan)
        found = FoundWarp(parameters, blank, blank.weights, 0, False, np.nan)
        log_likelihood = np.nan
        status = lacking_status(cells["values"])
    return {
        **found.parameters,
        **holdout.scored(model, found.parameters, sample._replace(coordinates=found.placed), held),
        **dict(zip(KRIGING, found.kriging, strict=True)),
        "log_likelihood": log_likelihood,
        "components": found.components,
        "penalty": found.penalty,
        "status": status,
        "coordinates": found.placed.T.reshape(-1, *holdout.places.sizes.values()),
    }


def _search_of(options: _Options, places: Places, seed: int) -> WarpSearch:
    model = options.model
    climate = None
    if options.penalty:
        plain = checked_model("geometric-gaussian", model.correlation, anisotropic=True)
        climate = centred(with_covariates(plain, model.warped or (), {}), places)
    how = (options.method, options.scaling, options.components, options.penalty)
    return WarpSearch(model, climate, options.fixed, *how, seed)
