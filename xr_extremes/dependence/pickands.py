"""Pickands' dependence function of a few sites."""

import functools
import math
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, flagged, require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.sites import site_dims
from xr_extremes.dependence.probabilities import Margins, probabilities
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
    """The dependence function of all the sites: V(z) = A(w) sum(1/z), with w = (1/z)/sum(1/z).

    A raw estimate is projected on the Bernstein polynomials that are convex and within A's bounds
    (Marcon, Padoan, Naveau and Muliere, 2014). It uses the years that all sites have. The options
    not listed here are those of `madogram`.

    Parameters
    ----------
    degree
        The polynomial's. A low one is smooth but cannot show strong dependence. With d sites there
        are (degree + d - 1 choose degree) coefficients, and 2,000 at most.
    estimator
        The raw estimate.
    weights
        (point, site) rows that sum to 1, at which to give A; for two sites, the first one's weights
        will do. The default is the even grid on which the projection is always made.
    bootstrap, level, seed
        The number of resamples of the years for a band, and its level. It joins the quantiles of
        each coefficient.

    Returns
    -------
    Dataset
        ``raw`` and ``pickands`` along ``point``, with ``weights``; ``coefficients`` and their
        ``exponents``; ``extremal_coefficient``, d A at the centre, and
        ``raw_extremal_coefficient``, that of `extremal_coefficient`; ``lower`` and ``upper`` with a
        bootstrap; ``n``; and ``status``, which is ``at_bound`` if the degree is too low for the
        dependence.
    """
    require_observations(obj)
    dims = sample_dims(obj, dim)
    settings = _Settings(
        whole_number("degree", degree, 2),
        one_of("estimator", estimator, kernel.ESTIMATORS),
        whole_number("bootstrap", bootstrap, 0),
        number("level", level, 0, 1),
        whole_number("seed", seed, 0),
        whole_number("min_size", min_size, 2),
        margins is None,
    )

    def estimate(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "point", "coefficient")
        sizes: dict[Hashable, int] = {
            each: data.sizes[each] for each in site_dims(data, dims, x, y)
        }
        sites = math.prod(sizes.values())
        _require_feasible(sites, degree)
        points = kernel.simplex_grid(sites, degree) if weights is None else _points(weights, sites)
        exponents, curve = kernel.compositions(degree, sites), Output(float, {"point": len(points)})
        outputs = {
            "raw": curve,
            "pickands": curve,
            "coefficients": Output(float, {"coefficient": len(exponents)}),
            "extremal_coefficient": Output(),
            "raw_extremal_coefficient": Output(),
            "n": Output(np.int32),
            "status": Output(np.int8),
        } | ({"lower": curve, "upper": curve} if bootstrap else {})
        inputs = {"p": Input(probabilities(data, dims, margins, tail), [*sizes, FEATURE])}
        found = map_cells(
            functools.partial(_estimate, settings, points), inputs, outputs, name="pickands"
        )
        found["weights"] = xr.Variable(("point", *sizes), points.reshape(-1, *sizes.values()))
        found["exponents"] = xr.Variable(
            ("coefficient", *sizes), exponents.reshape(-1, *sizes.values())
        )
        variables = {name: described(each, _LONG_NAMES[name], "1") for name, each in found.items()}
        return build(
            variables | {"status": flagged(found["status"], _LONG_NAMES["status"], Status)}, data
        )

    return each_variable(obj, dims, estimate)


def _require_feasible(sites: int, degree: int) -> None:
    if sites < 2:
        raise ValueError("pickands needs two sites or more.")
    fitting = [
        k for k in range(2, MOST_DEGREE + 1) if math.comb(k + sites - 1, k) <= MOST_COEFFICIENTS
    ]
    if sites > 20 or degree not in fitting:
        remedy = (
            f"degree={fitting[-1]} or less, or fewer sites"
            if sites <= 20
            else "extremal_coefficient, or 20 sites at most"
        )
        raise ValueError(
            f"degree={degree} with {sites} sites is past the limit of {MOST_COEFFICIENTS} "
            f"coefficients and degree {MOST_DEGREE}. Use {remedy}."
        )


def _points(weights: ArrayLike, sites: int) -> Array:
    points = np.asarray(weights, dtype=float)
    if points.ndim < 2 and sites == 2:
        points = np.column_stack([points.ravel(), 1 - points.ravel()])
    points = np.atleast_2d(points)
    if points.shape[1:] != (sites,) or not (
        (points > -1e-9).all() and np.allclose(points.sum(axis=1), 1)
    ):
        raise ValueError(f"weights must be rows of {sites} numbers, none negative, that sum to 1.")
    return points.clip(min=0)


def _estimate(settings: _Settings, points: Array, p: Array) -> list[Array]:
    projection = kernel.Projection(points.shape[1], settings.degree)
    basis = kernel.bernstein_basis(points, projection.exponents)
    slices = (each.reshape(points.shape[1], -1).T for each in p)
    found = [_estimate_slice(settings, projection, points, basis, each) for each in slices]
    return [np.array(part) for part in zip(*found, strict=True)]


def _estimate_slice(
    settings: _Settings, projection: kernel.Projection, points: Array, basis: Array, p: Array
) -> list[ArrayLike]:
    def project(sample: Array) -> Array:
        return projection.solve(kernel.raw_estimate(sample, projection.grid, settings.estimator))

    p, sites = p[~np.isnan(p).any(axis=1)], p.shape[1]
    if len(p) < settings.min_size:
        curve, status = np.full(len(points), np.nan), Status.TOO_FEW if len(p) else Status.NO_DATA
        return [
            curve,
            curve,
            projection.least * np.nan,
            np.nan,
            np.nan,
            len(p),
            status,
            *[curve] * 2 * bool(settings.draws),
        ]
    raw = kernel.raw_estimate(p, np.vstack([points, np.full(sites, 1 / sites)]), settings.estimator)
    coefficients, largest = project(p), p.max(axis=1).mean()
    centre, floor = projection.centre @ coefficients, projection.centre @ projection.least
    status = (
        Status.NO_MAXIMUM
        if np.isnan(centre)
        else Status.AT_BOUND
        if min(centre - 1e-4, raw[-1]) <= floor
        else Status.OK
    )
    found = [
        raw[:-1],
        basis @ coefficients,
        coefficients,
        sites * centre,
        largest / (1 - largest),
        len(p),
        status,
    ]
    if settings.draws:
        years = np.random.default_rng(settings.seed).integers(len(p), size=(settings.draws, len(p)))
        again = [
            project(plotting_positions(p[rows].T).T if settings.ranked else p[rows])
            for rows in years
        ]
        found += list(
            np.nanquantile(again, [(1 - settings.level) / 2, (1 + settings.level) / 2], axis=0)
            @ basis.T
        )
    return found
