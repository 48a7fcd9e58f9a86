"""Exact simulation by extremal functions (Dombry, Engelke and Oesting, 2016).

One Cholesky factor serves all sites. A candidate is built only as far as needed to reject it, at
the nearest earlier sites first.
"""

import functools
import math

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, random_kernel
from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.models import HUSLER_REISS, Model, Parameters
from xr_extremes.kernels.types import Array

_NEAREST = 12
# Its normal draws, its field at the origin, its Student divisor, and its disc's centre and radius.
_Candidate = tuple[Array, float, float, Array, float]


class Simulator:
    """Draws of one model, with given parameters, at fixed sites."""

    def __init__(self, model: Model, parameters: Parameters, coordinates: Array) -> None:
        self.model = model
        self.parameters = parameters
        self.matrix = model.matrix(parameters, coordinates)
        self.df = float(parameters.get("df", 0.0 if model.family.law == HUSLER_REISS else 1.0))
        axes = coordinates[:, : coordinates.shape[1] - len(model.local)]
        self.points = np.stack(model.stretched(parameters, axes - axes.mean(axis=0)), axis=1)
        covariance = self.matrix
        if model.family.law == HUSLER_REISS:  # Of the increments from the first site.
            covariance = (self.matrix[0][:, None] + self.matrix[0] - self.matrix) / 2
        self.root = _root(covariance)

    @functools.cached_property
    def nearest(self) -> Array:
        """For each site, the closest of those before it."""
        earlier = np.tri(len(self.root), k=-1, dtype=bool)
        apart = np.where(earlier, self.matrix * (-1 if self.df else 1), np.inf)
        nearest = np.argpartition(apart, min(_NEAREST, len(apart)) - 1, axis=1)[:, :_NEAREST]
        order = np.take_along_axis(apart, nearest, axis=1).argsort(axis=1)
        return np.take_along_axis(nearest, order, axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(draw, site) values of x. The first draws do not depend on `count`."""
        from scipy import special

        sites = len(self.root)
        if self.model.is_copula:
            first, second = rng.spawn(2)
            normal = np.array([self.root @ row for row in first.normal(size=(count, sites))])
            if "df" not in self.parameters:
                return -np.log(-special.log_ndtr(normal))
            student = normal / np.sqrt(second.chisquare(self.df, (count, 1)) / self.df)
            tail = special.stdtr(self.df, -np.abs(student))
            return -np.log(-np.where(student > 0, np.log1p(-tail), np.log(tail)))
        fields = np.full((count, sites), -np.inf)
        self.complete(fields, 0, rng)
        with np.errstate(all="ignore"):
            return laws.to_law_scale(self.model, self.parameters, fields)[0]

    def complete(self, fields: Array, first: int, rng: np.random.Generator) -> None:
        """Raise Gumbel `fields` by all storms that stay under them at the sites before `first`."""
        discs = (self.points, self._radius, self._plane)
        _simulate(self.root, self.matrix, self.nearest, self.df, discs, first, rng, fields)

    def profiles(self, count: int, rng: np.random.Generator, origin: Array | None = None) -> Array:
        """(draw, site) shapes of single events with a sum of 1, each extreme at its `origin`.

        By default the sites take turns. With one seed the shapes are smooth in the parameters.
        """
        from scipy.special import chdtri

        sites = len(self.root)
        origin = np.arange(count) % sites if origin is None else origin
        normal = rng.normal(size=(count, sites)) @ self.root.T
        link = self.matrix[origin]
        at_origin = normal[np.arange(count), origin][:, None]
        if not self.df:
            shapes = np.exp(normal - at_origin - link / 2)
        else:
            spread = np.sqrt(chdtri(self.df + 1, rng.random((count, 1))))
            shapes = np.maximum(link + (normal - link * at_origin) / spread, 0) ** self.df
        if math.isfinite(self._radius):
            reach = self._radius * np.sqrt(rng.random((count, 1)))
            turn = rng.uniform(0, 2 * np.pi, count)
            heading = np.stack([np.cos(turn), np.sin(turn)], axis=1)
            towards = np.einsum("pi,pij->pj", heading, self._plane[origin])
            centre = self.points[origin] + reach * towards
            shapes *= np.linalg.norm(self.points - centre[:, None], axis=2) <= self._radius
        return shapes / shapes.sum(axis=1, keepdims=True)

    @property
    def _radius(self) -> float:
        return float(self.parameters.get("radius", math.inf))

    @functools.cached_property
    def _plane(self) -> Array:
        """The two directions in which a disc's centre may lie: those the sites spread in."""
        padded = np.vstack([self.points, np.zeros((2, self.points.shape[1]))])
        directions = np.linalg.svd(padded, full_matrices=False)[2][:2]
        return np.tile(directions, (len(self.points), 1, 1))


def _root(covariance: Array) -> Array:
    """A Cholesky factor, with the least jitter that duplicate sites or a smooth field need."""
    for jitter in 10.0 ** np.arange(-13, -4):
        try:
            ridge = jitter * max(covariance.max(), 1e-30)
            return np.linalg.cholesky(covariance + ridge * np.eye(len(covariance)))
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("these parameters give no valid covariance")


@inlined_sum
def _row_times(root: Array, site: int, normal: Array) -> float:
    total = 0.0
    row = root[site]
    for i in range(site + 1):
        total += row[i] * normal[i]
    return total


@inlined
def _log_profile(
    root: Array, link: float, df: float, site: int, point: Array, candidate: _Candidate
) -> float:
    """The candidate at a site, relative to that at its origin; `link` is their matrix entry."""
    normal, at_origin, spread, centre, radius = candidate
    if radius < math.inf:
        squares = 0.0
        for axis in range(len(point)):
            squares += (point[axis] - centre[axis]) ** 2
        if squares > radius * radius:
            return -math.inf
    field = _row_times(root, site, normal)
    if df == 0.0:
        return field - at_origin - link / 2
    student = link + (field - link * at_origin) / spread
    return df * math.log(student) if student > 0.0 else -math.inf


@random_kernel
def _simulate(
    root: Array,
    matrix: Array,
    nearest: Array,
    df: float,
    discs: tuple[Array, float, Array],
    first: int,
    rng: np.random.Generator,
    fields: Array,
) -> None:
    points, radius, plane = discs
    normal = np.empty(len(root))
    centre = np.zeros(points.shape[1])
    sites = len(root)
    for field in fields:
        for origin in range(first, sites):
            arrival = rng.standard_exponential()
            while -math.log(arrival) > field[origin]:
                size = -math.log(arrival)
                spread = math.sqrt(rng.chisquare(df + 1.0)) if df else 1.0
                arrival += rng.standard_exponential()
                for i in range(origin + 1):
                    normal[i] = rng.standard_normal()
                if radius < math.inf:
                    reach = radius * math.sqrt(rng.random())
                    turn = 2 * math.pi * rng.random()
                    for axis in range(len(centre)):
                        along = math.cos(turn) * plane[origin, 0, axis]
                        across = math.sin(turn) * plane[origin, 1, axis]
                        centre[axis] = points[origin, axis] + reach * (along + across)
                candidate = (normal, _row_times(root, origin, normal), spread, centre, radius)
                near = min(origin, nearest.shape[1])
                new = True
                for turn_of in range(near + origin):
                    site = nearest[origin, turn_of] if turn_of < near else turn_of - near
                    link = matrix[origin, site]
                    profile = _log_profile(root, link, df, site, points[site], candidate)
                    if size + profile >= field[site] - 1e-9:
                        new = False
                        break
                if new:
                    field[origin] = size
                    for site in range(origin + 1, sites):
                        normal[site] = rng.standard_normal()
                        link = matrix[origin, site]
                        profile = _log_profile(root, link, df, site, points[site], candidate)
                        field[site] = max(field[site], size + profile)
