"""The search for a process's parameters, whatever the objective, and their errors."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.jets import Jet
from xr_extremes.kernels.maxstable.errors import Error, widened
from xr_extremes.kernels.maxstable.likelihood import Totals
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.newton import Derivatives, Minimum, inverse, minimise
from xr_extremes.kernels.types import Array, Status

_LINEAR = {"nugget": 1.0, "angle": 180 / np.pi}  # In these units; the others are searched as logs.
_FIRST_GUESS = {
    "smoothness": 0.8,
    "variance": 4.0,
    "df": 3.0,
    "nugget": 0.05,
    "ratio": 1.3,
    "angle": 0.0,
}
Evaluate = Callable[[Array], Totals]


class Result(NamedTuple):
    """A fitted process, with NaN for what is not known."""

    parameters: Array  # The model's, then any margins' coefficients.
    covariance: Array
    log_likelihood: float
    clic: float
    effective_parameters: float
    status: int

    @classmethod
    def failure(cls, size: int, status: int) -> "Result":
        """A result with `size` parameters that are all NaN."""
        covariance = np.full((size, size), np.nan)
        return cls(np.full(size, np.nan), covariance, np.nan, np.nan, np.nan, status)


class Search:
    """The free parameters on the searched scale, within bounds that follow the distances."""

    def __init__(
        self,
        model: Model,
        fixed: Mapping[str, float],
        distances: Array,
        spreads: Iterable[float] = (),
    ) -> None:
        """`spreads` are those of the model's covariates."""
        spread = dict(zip([*model.scales, *model.slopes], spreads, strict=True))
        self.linear = _LINEAR | {name: 1 / spread[name] for name in model.slopes}
        self.start = _FIRST_GUESS | dict.fromkeys(model.slopes, 0.0)
        self.start |= {name: 0.3 * np.median(distances) / spread[name] for name in model.scales}
        self.model = model
        self.fixed = fixed
        self.distances = distances
        self.free = [name for name in model.parameters if name not in fixed]
        limits = {name: model.limits(name) for name in self.free}
        limits["range"] = (distances.min() / 1e3, distances.max() * 1e5)
        limits["radius"] = (distances.min() / 2, distances.max() * 1e3)
        limits |= {name: (self.start[name] / 1e3, self.start[name] * 1e3) for name in model.scales}
        limits |= {name: (-4 / spread[name], 4 / spread[name]) for name in model.slopes}
        # A ratio under 1 swaps the axes.
        if not {"range", "angle", "radius", *model.scales} & set(fixed):
            limits["ratio"] = (0.01, 100.0)
        self.lower = self.encode({name: low for name, (low, _) in limits.items()})
        self.upper = self.encode({name: high for name, (_, high) in limits.items()})

    def encode(self, p: Mapping[str, float]) -> Array:
        units = self.linear
        return np.array([p[k] / units[k] if k in units else np.log(p[k]) for k in self.free])

    def decode(self, theta: Array, *, derivatives: bool = True) -> dict[str, Any]:
        p: dict[str, Any] = dict(self.fixed)
        for i, name in enumerate(self.free):
            searched = Jet.variable(i, theta[i]) if derivatives else theta[i]
            p[name] = searched * self.linear[name] if name in self.linear else jets.exp(searched)
        return p

    def best_guess(self, value: Callable[[dict[str, Any]], float]) -> Array:
        """The start, among a few ranges and angles, whose parameters have the highest value."""
        scale = np.median(self.distances)
        angles = (0.0, 45.0, 90.0, 135.0) if "angle" in self.free else (0.0,)
        guesses = []
        for share, angle in itertools.product((0.1, 0.5, 2.5, 12.0), angles):
            p = self.start | {"range": scale * share, "radius": 2 * scale, "angle": angle}
            guesses.append(np.clip(self.encode(p), self.lower, self.upper))
        values = [value(self.decode(guess, derivatives=False)) for guess in guesses]
        return guesses[np.nan_to_num(values, nan=-np.inf).argmax()]

    def inward(self, theta: Array, step: float) -> Array:
        """A step in each parameter, as rows, for differences that stay within the bounds."""
        return np.diag(np.where(theta + step > self.upper, -step, step))

    def reported(self, theta: Array) -> list[Any]:
        """As jets, with the long axis as the one that has the range."""
        p = self.decode(theta)
        if "ratio" in p and jets.value_of(p["ratio"]) < 1:
            lengths = ("range", "radius", *self.model.scales)
            p |= {name: p[name] / p["ratio"] for name in lengths if name in p}
            p |= {"ratio": 1 / p["ratio"], "angle": p["angle"] + 90}
        if "angle" in p:
            p["angle"] = p["angle"] - jets.value_of(p["angle"]) // 180 * 180
        return [p[name] for name in self.model.parameters]


def maximise(
    evaluate: Evaluate, start: Array, lower: Array, upper: Array, tolerance: float
) -> tuple[Minimum, Totals]:
    """The search's end, and the last evaluation, which is one negligible step before it."""
    last: list[Totals] = []

    def objective(_: Array, theta: Array) -> Derivatives:
        last[:] = [totals := evaluate(theta[0])]
        gradient = totals.scores.sum(axis=1)
        known = np.isfinite(gradient).all() and np.isfinite(totals.hessian).all()
        value = -totals.value if known else np.inf
        return np.array([value]), -gradient[None], -totals.hessian[None]

    return minimise(objective, start[None], lower, upper, 1.0, tolerance), last[0]


def by_differences(yearly: Callable[[Array], Array], step: float = 1e-3) -> Evaluate:
    def evaluate(theta: Array) -> Totals:
        shifts = step * np.eye(len(theta))
        try:
            centre = yearly(theta)
            above = np.array([yearly(theta + shift) for shift in shifts])
            below = np.array([yearly(theta - shift) for shift in shifts])
            bends = (above + below - 2 * centre).sum(axis=1)
            hessian = np.diag(bends)
            for i, j in itertools.combinations(range(len(theta)), 2):
                ahead = yearly(theta + shifts[i] + shifts[j])
                both = ahead + yearly(theta - shifts[i] - shifts[j]) - 2 * centre
                hessian[i, j] = hessian[j, i] = (both.sum() - bends[i] - bends[j]) / 2
        except np.linalg.LinAlgError:  # Past a smoothness of 2 there is no such field.
            return Totals(-np.inf, np.zeros((len(theta), 1)), -np.eye(len(theta)))
        return Totals(centre.sum(), (above - below) / (2 * step), hessian / step**2)

    return evaluate


def with_errors(reported: list[Any], best: Minimum, inside: Array, meat: Array) -> Result:
    """The sandwich of `meat`, the covariance of the score, carried to the reported parameters."""
    bread = inverse(best.hessian, inside)[0]
    size = len(inside)
    slopes = _slopes(reported, size)
    return Result(
        np.array([jets.value_of(jet) for jet in reported], dtype=float),
        slopes @ bread @ meat @ bread @ slopes.T,
        -best.value[0],
        2 * best.value[0] + 2 * np.trace(bread @ meat),
        size,
        Status.OK if inside.all() else Status.AT_BOUND,
    )


def with_margin_errors(
    result: Result, search: Search, best: Minimum, inside: Array, error: Error
) -> Result:
    """With the covariance from the score's `error`. CLIC stays that for the margins as given."""
    slopes = _slopes(search.reported(best.theta[0]), len(inside))
    bread = inverse(best.hessian, np.ones_like(inside))[0]
    if np.isnan(bread).any():  # On a bound where there is no inverse, a parameter counts as fixed.
        bread = inverse(best.hessian, inside)[0]
    error = error.mapped(slopes @ bread)
    return result._replace(covariance=widened(search.model, result.parameters, error))


def _slopes(reported: list[Any], size: int) -> Array:
    firsts = (getattr(jet, "first", {}) for jet in reported)
    return np.array([[first.get(i, 0.0) for i in range(size)] for first in firsts])
