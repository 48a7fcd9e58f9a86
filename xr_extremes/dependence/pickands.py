"""Pickands' dependence function of a few sites."""

import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, flagged, require_free
from xr_extremes.core.observations import each_variable
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.dependence.sample import Margins, SampleOptions, sample_options
from xr_extremes.kernels import pickands as kernel
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array, Status

MOST_COEFFICIENTS = 2000
MOST_DEGREE = 60
_LONG_NAMES = {
    "raw": "raw estimate of the dependence function",
    "pickands": "Pickands dependence function",
    "coefficients": "Bernstein coefficients",
    "extremal_coefficient": "extremal coefficient",
    "raw_extremal_coefficient": "extremal coefficient from the largest ranks",
    "n": "blocks that all sites have",
    "status": "status of the projection",
    "lower": "lower limit of the band",
    "upper": "upper limit of the band",
    "weights": "point of the simplex",
    "exponents": "exponents of the Bernstein basis",
}


class _Settings(NamedTuple):
    degree: int
    estimator: str
    draws: int
    level: float
    seed: int
    min_size: int
    ranked: bool


def pickands(
    obj: Labelled,
    *,
    degree: int = 7,
    estimator: Literal["madogram", "hall-tajvidi"] = "madogram",
    weights: ArrayLike | None = None,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: int = 0,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """Estimate Pickands' function, which describes the dependence of a few sites' maxima.

    On the unit Frechet scale, all the maxima stay under levels z with the probability
    ``exp(-A(w) sum(1/z))``, where ``w = (1/z)/sum(1/z)``. The function A is 1 for independent
    sites, and ``max(w)`` for fully dependent ones. A raw estimate, from the years that all sites
    have, is projected on the Bernstein polynomials that are convex and within those bounds.

    Parameters
    ----------
    obj
        Block maxima or minima at 2 to 20 sites.
    degree
        The polynomial's degree. A low one is smooth but cannot show strong dependence. With d sites
        there are (degree + d - 1 choose degree) coefficients, and 2,000 at most.
    estimator
        The raw estimate: ``"madogram"`` or ``"hall-tajvidi"``.
    weights
        The points w at which to give A, as (point, site) rows that sum to 1. For two sites, the
        first one's weights will do. The default is the even grid on which the projection is always
        made.
    bootstrap
        The number of resamples of the years for a band, which joins the quantiles of each
        coefficient. 0 gives no band.
    level
        The confidence level of that band.
    seed
        The seed of the resamples.
    margins, tail, dim, x, y
        As in :func:`madogram`.
    min_size
        The fewest years that all sites must share.

    Returns
    -------
    Dataset
        ``raw`` and ``pickands`` along ``point``, with ``weights``; ``coefficients`` and their
        ``exponents``; ``extremal_coefficient``, d A at the centre, and
        ``raw_extremal_coefficient``, that of :func:`extremal_coefficient`; ``lower`` and ``upper``
        with a bootstrap; ``n``; and ``status``, which is ``at_bound`` if the degree is too low for
        the dependence.

    See Also
    --------
    extremal_coefficient : One number for a set of any size.
    madogram : The dependence of pairs, by distance.

    References
    ----------
    Pickands, J. (1981). Multivariate extreme value distributions. Bulletin of the International
    Statistical Institute, 49, 859-878.

    Hall, P. and Tajvidi, N. (2000). Distribution and dependence-function estimation for bivariate
    extreme-value distributions. Bernoulli, 6, 835-844.

    Marcon, G., Padoan, S. A., Naveau, P., Muliere, P. and Segers, J. (2017). Multivariate
    nonparametric estimation of the Pickands dependence function using Bernstein polynomials.
    Journal of Statistical Planning and Inference, 183, 1-17.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=2, extent=(8, 9, 46, 47))
    >>> estimate = rain.extremes.block_maxima().extremes.pickands(weights=[0, 0.25, 0.5, 1])
    >>> estimate.pickands.values.round(2).tolist()
    [1.0, 0.76, 0.66, 1.0]
    """
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    settings = _Settings(
        whole_number("degree", degree, 2),
        one_of("estimator", estimator, kernel.ESTIMATORS),
        whole_number("bootstrap", bootstrap, 0),
        number("level", level, 0, 1),
        whole_number("seed", seed, 0),
        sample.min_size,
        margins is None,
    )
    return each_variable(obj, sample.dims, functools.partial(_pickands, sample, settings, weights))


def _pickands(
    sample: SampleOptions, settings: _Settings, weights: ArrayLike | None, data: xr.DataArray
) -> xr.Dataset:
    require_free(data, "point", "coefficient")
    sizes = sample.site_sizes(data)
    sites = math.prod(sizes.values())
    degree = settings.degree
    _require_feasible(sites, degree)
    points = kernel.simplex_grid(sites, degree) if weights is None else _points(weights, sites)
    exponents = kernel.compositions(degree, sites)
    curve = Output(float, {"point": len(points)})
    outputs = {
        "raw": curve,
        "pickands": curve,
        "coefficients": Output(float, {"coefficient": len(exponents)}),
        "extremal_coefficient": Output(),
        "raw_extremal_coefficient": Output(),
        "n": Output(np.int32),
        "status": Output(np.int8),
    } | ({"lower": curve, "upper": curve} if settings.draws else {})
    inputs = {"probabilities": Input(sample.probabilities(data), [*sizes, FEATURE])}
    estimate = functools.partial(_estimate, settings, points, outputs)
    results = map_cells(estimate, inputs, outputs, name="pickands")
    by_site = (-1, *sizes.values())
    results["weights"] = xr.Variable(("point", *sizes), points.reshape(by_site))
    results["exponents"] = xr.Variable(("coefficient", *sizes), exponents.reshape(by_site))
    variables = {name: described(results[name], _LONG_NAMES[name], "1") for name in results}
    variables["status"] = flagged(results["status"], _LONG_NAMES["status"], Status)
    return build(variables, data)


def _require_feasible(sites: int, degree: int) -> None:
    if sites < 2:
        raise ValueError("pickands needs two sites or more.")
    degrees = range(2, MOST_DEGREE + 1)
    feasible = [k for k in degrees if math.comb(k + sites - 1, k) <= MOST_COEFFICIENTS]
    if sites > 20 or degree not in feasible:
        remedy = "extremal_coefficient, or 20 sites at most"
        if sites <= 20:
            remedy = f"degree={feasible[-1]} or less, or fewer sites"
        raise ValueError(
            f"degree={degree} with {sites} sites is past the limit of {MOST_COEFFICIENTS} "
            f"coefficients and degree {MOST_DEGREE}. Use {remedy}."
        )


def _points(weights: ArrayLike, sites: int) -> Array:
    points = np.asarray(weights, dtype=float)
    if points.ndim < 2 and sites == 2:
        points = np.column_stack([points.ravel(), 1 - points.ravel()])
    points = np.atleast_2d(points)
    on_simplex = (points > -1e-9).all() and np.allclose(points.sum(axis=1), 1)
    if points.shape[1:] != (sites,) or not on_simplex:
        raise ValueError(f"weights must be rows of {sites} numbers, none negative, that sum to 1.")
    return points.clip(min=0)


def _estimate(
    settings: _Settings, points: Array, outputs: dict[str, Output], probabilities: Array
) -> dict[str, Array]:
    sites = points.shape[1]
    projection = kernel.Projection(sites, settings.degree)
    basis = kernel.bernstein_basis(points, projection.exponents)
    shapes = {name: (len(probabilities), *output.core.values()) for name, output in outputs.items()}
    results = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    for cell, by_site in enumerate(probabilities):
        years = by_site.reshape(sites, -1).T
        shared = years[~np.isnan(years).any(axis=1)]
        for name, value in _estimate_cell(settings, projection, points, basis, shared).items():
            results[name][cell] = value
    return results


def _estimate_cell(
    settings: _Settings, projection: kernel.Projection, points: Array, basis: Array, years: Array
) -> dict[str, Any]:
    """The outputs that can be had from `years`, which is F by (year, site)."""
    n, sites = years.shape
    if n < settings.min_size:
        return {"n": n, "status": Status.TOO_FEW if n else Status.NO_DATA}
    with_centre = np.vstack([points, np.full(sites, 1 / sites)])
    raw = kernel.raw_estimate(years, with_centre, settings.estimator)
    coefficients = _project(settings, projection, years)
    centre = projection.centre @ coefficients
    at_bound = min(centre - 1e-4, raw[-1]) <= projection.centre @ projection.least
    largest = years.max(axis=1).mean()
    results = {
        "raw": raw[:-1],
        "pickands": basis @ coefficients,
        "coefficients": coefficients,
        "extremal_coefficient": sites * centre,
        "raw_extremal_coefficient": largest / (1 - largest),
        "n": n,
        "status": np.select([np.isnan(centre), at_bound], [Status.NO_MAXIMUM, Status.AT_BOUND]),
    }
    if settings.draws:
        results["lower"], results["upper"] = _bootstrap(settings, projection, years) @ basis.T
    return results


def _project(settings: _Settings, projection: kernel.Projection, years: Array) -> Array:
    return projection.solve(kernel.raw_estimate(years, projection.grid, settings.estimator))


def _bootstrap(settings: _Settings, projection: kernel.Projection, years: Array) -> Array:
    """The lower and the upper limit of each coefficient."""
    generator = np.random.default_rng(settings.seed)
    coefficients = []
    for rows in generator.integers(len(years), size=(settings.draws, len(years))):
        resample = plotting_positions(years[rows].T).T if settings.ranked else years[rows]
        coefficients.append(_project(settings, projection, resample))
    return np.nanquantile(coefficients, [(1 - settings.level) / 2, (1 + settings.level) / 2], 0)
