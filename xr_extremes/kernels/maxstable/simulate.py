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


class Simulator:
    def __init__(self, model: Model, p: Parameters, coordinates: Array) -> None:
        self.model = model
        self.p = p
        self.matrix = model.matrix(p, coordinates)
        self.df = float(p.get("df", 0.0 if model.family.law == HUSLER_REISS else 1.0))
        axes = coordinates[:, : coordinates.shape[1] - len(model.local)]
        self.points = np.stack(model.stretched(p, axes - axes.mean(axis=0)), axis=1)
        covariance = self.matrix
        if model.family.law == HUSLER_REISS:  # Of the increments from the first site.
            covariance = (self.matrix[0][:, None] + self.matrix[0] - self.matrix) / 2
        self.root = _root(covariance)

    @functools.cached_property
    def nearest(self) -> Array:
        """For each site, the closest of those before it."""
        apart = np.where(
            np.tri(len(self.root), k=-1, dtype=bool), self.matrix * (-1 if self.df else 1), np.inf
        )
        nearest = np.argpartition(apart, min(_NEAREST, len(apart)) - 1, axis=1)[:, :_NEAREST]
        return np.take_along_axis(
            nearest, np.take_along_axis(apart, nearest, axis=1).argsort(axis=1), axis=1
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(draw, site) values of x. The first draws do not depend on `count`."""
        from scipy import special

        sites = len(self.root)
        if self.model.is_copula:
            first, second = rng.spawn(2)
            normal = np.array([self.root @ row for row in first.normal(size=(count, sites))])
            if "df" not in self.p:
                return -np.log(-special.log_ndtr(normal))
            student = normal / np.sqrt(second.chisquare(self.df, (count, 1)) / self.df)
            tail = special.stdtr(self.df, -np.abs(student))
            return -np.log(-np.where(student > 0, np.log1p(-tail), np.log(tail)))
        found = np.full((count, sites), -np.inf)
        work = np.empty((3, sites))
        _simulate(
            self.root,
            self.matrix,
            self.nearest,
            self.df,
            self.points,
            self._radius,
            self._plane,
            rng,
            found,
            work,
        )
        with np.errstate(all="ignore"):
            return laws.own_scale(self.model, self.p, found)[0]

    def profiles(self, count: int, rng: np.random.Generator, origin: Array | None = None) -> Array:
        """(draw, site) shapes of single events with a sum of 1, each extreme at its `origin`.

        By default the sites take turns. With one seed the shapes are smooth in the parameters.
        """
        from scipy.special import chdtri

        sites = len(self.root)
        origin = np.arange(count) % sites if origin is None else origin
        normal = rng.normal(size=(count, sites)) @ self.root.T
        own = self.matrix[origin]
        at_origin = normal[np.arange(count), origin][:, None]
        if not self.df:
            shapes = np.exp(normal - at_origin - own / 2)
        else:
            spread = np.sqrt(chdtri(self.df + 1, rng.random((count, 1))))
            shapes = np.maximum(own + (normal - own * at_origin) / spread, 0) ** self.df
        if math.isfinite(self._radius):
            reach = self._radius * np.sqrt(rng.random((count, 1)))
            turn = rng.uniform(0, 2 * np.pi, count)
            centre = self.points[origin] + reach * np.einsum(
                "pi,pij->pj", np.stack([np.cos(turn), np.sin(turn)], axis=1), self._plane[origin]
            )
            shapes *= np.linalg.norm(self.points - centre[:, None], axis=2) <= self._radius
        return shapes / shapes.sum(axis=1, keepdims=True)

    @property
    def _radius(self) -> float:
        return float(self.p.get("radius", math.inf))

    @property
    def _plane(self) -> Array:
        """The two directions in which a disc's centre may lie: those the sites spread in."""
        directions = np.linalg.svd(
            np.vstack([self.points, np.zeros((2, self.points.shape[1]))]), full_matrices=False
        )[2][:2]
        return np.ascontiguousarray(
            np.broadcast_to(directions, (len(self.points), *directions.shape))
        )


def _root(covariance: Array) -> Array:
    """A Cholesky factor, with the least jitter that duplicate sites or a smooth field need."""
    for jitter in 10.0 ** np.arange(-13, -4):
        try:
            return np.linalg.cholesky(
                covariance + jitter * max(covariance.max(), 1e-30) * np.eye(len(covariance))
            )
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
    root: Array,
    link: float,
    df: float,
    site: int,
    normal: Array,
    at_origin: float,
    spread: float,
    point: Array,
    centre: Array,
    radius: float,
) -> float:
    """The candidate at a site, relative to that at its origin; `link` is their matrix entry."""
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
    points: Array,
    radius: float,
    plane: Array,
    rng: np.random.Generator,
    found: Array,
    work: Array,
) -> None:
    normal = work[0]
    centre = np.zeros(points.shape[1])
    sites = len(root)
    for field in found:
        for origin in range(sites):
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
                        towards = (
                            math.cos(turn) * plane[origin, 0, axis]
                            + math.sin(turn) * plane[origin, 1, axis]
                        )
                        centre[axis] = points[origin, axis] + reach * towards
                at_origin = _row_times(root, origin, normal)
                near = min(origin, nearest.shape[1])
                new = True
                for turn_of in range(near + origin):
                    site = nearest[origin, turn_of] if turn_of < near else turn_of - near
                    own = _log_profile(
                        root,
                        matrix[origin, site],
                        df,
                        site,
                        normal,
                        at_origin,
                        spread,
                        points[site],
                        centre,
                        radius,
                    )
                    if size + own >= field[site] - 1e-9:
                        new = False
                        break
                if new:
                    field[origin] = size
                    for site in range(origin + 1, sites):
                        normal[site] = rng.standard_normal()
                        own = _log_profile(
                            root,
                            matrix[origin, site],
                            df,
                            site,
                            normal,
                            at_origin,
                            spread,
                            points[site],
                            centre,
                            radius,
                        )
                        field[site] = max(field[site], size + own)
