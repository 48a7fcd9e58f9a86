"""Placing sites in a space where a geometric Gaussian process of range 1 is stationary."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets, scaling
from xr_extremes.kernels.maxstable.criteria import Criterion
from xr_extremes.kernels.maxstable.models import CORRELATIONS, Model
from xr_extremes.kernels.types import Array

MOST_COMPONENTS = 6
_CORRELATION_LIMITS = (np.exp(-3), 0.99)
_LOG_LAGS = np.linspace(-25, 12, 1481)
_GUESSES = {"variance": (1.5, 3.0, 7.0), "smoothness": (1.0, 1.9)}


class Warp(NamedTuple):
    points: Array
    parameters: dict[str, float]
    loss: float


class Warping:
    """`known` marks the pairs that the criterion has, among all in the order of pdist."""

    def __init__(
        self, model: Model, fixed: Mapping[str, float], criterion: Criterion, known: Array
    ) -> None:
        self.fixed = {"range": 1.0, **fixed}
        self.criterion = criterion
        self.known = known
        self.gap, smoothest = CORRELATIONS[model.correlation]
        limits = {"variance": (0.05, model.limits("variance")[1]), "smoothness": (0.4, smoothest)}
        self.free = [name for name in limits if name not in fixed]
        self.bounds = np.log([limits[name] for name in self.free]).reshape(-1, 2)

    def best(self, method: str, components: int | None) -> Warp:
        """Without `components`, dimensions are added while they gain enough."""
        warp = self._in(method, components or 2, None)
        for more in range(3, 0 if components else MOST_COMPONENTS + 1):
            larger = self._in(method, more, warp)
            if warp.loss - larger.loss <= self.criterion.worthwhile * abs(warp.loss):
                break
            warp = larger
        return warp

    def _in(self, method: str, components: int, smaller: Warp | None) -> Warp:
        from scipy.optimize import minimize

        tried: list[Warp] = []

        def loss(theta: Array) -> float:
            tried.append(self._scaled(method, components, self._decode(theta)))
            tried[:] = [min(tried, key=lambda warp: warp.loss), tried[-1]]
            return tried[-1].loss

        guesses: Any = itertools.product(*(_GUESSES[name] for name in self.free))
        if smaller:
            guesses = [[smaller.parameters[name] for name in self.free]]
        start = min((np.clip(np.log(guess), *self.bounds.T) for guess in guesses), key=loss)
        if self.free:
            # Scaling ends in local minima, so the loss has no useful slope.
            inward = np.where(start > self.bounds.mean(axis=1), -0.25, 0.25)
            options = {"initial_simplex": [start, *(start + np.diag(inward))], "maxfev": 30}
            options |= {"xatol": 0.02, "fatol": np.inf}
            minimize(loss, start, method="Nelder-Mead", bounds=self.bounds, options=options)
        return self._optimised(tried[0]) if method == "direct" else tried[0]

    def _decode(self, theta: Any) -> dict[str, Any]:
        return self.fixed | {name: jets.exp(t) for name, t in zip(self.free, theta, strict=True)}

    def _a(self, p: Mapping[str, Any], log_distance: Any) -> Any:
        return (2 * p["variance"] * self.gap(log_distance, p["smoothness"])) ** 0.5

    def _scaled(self, method: str, components: int, p: dict[str, float]) -> Warp:
        from scipy.spatial.distance import pdist

        rho = np.clip(1 - self.criterion.ideal**2 / (2 * p["variance"]), *_CORRELATION_LIMITS)
        ideal = np.exp(np.interp(1 - rho, self.gap(_LOG_LAGS, p["smoothness"]), _LOG_LAGS))
        distances = np.full(len(self.known), ideal.mean())
        distances[self.known] = ideal
        if method == "classical":
            points = scaling.classical(distances, components)
        elif method == "smacof":
            points = scaling.smacof(distances, components, self.known)
        else:
            points = scaling.sammon(distances, components, self.known)[0]
        apart = np.maximum(pdist(points)[self.known], 1e-9)
        return Warp(points, p, self.criterion(self._a(p, np.log(apart)))[0])

    def _optimised(self, start: Warp) -> Warp:
        """The points and parameters together, for the criterion itself."""
        from scipy.optimize import minimize
        from scipy.spatial.distance import pdist

        size = len(self.free)
        shape = start.points.shape
        # So that one tolerance suits both criteria, and parameters weigh as much as a point.
        unit = abs(start.loss) * self.criterion.worthwhile / shape[0]
        stretch = shape[0] ** 0.5

        def loss(at: Array) -> tuple[float, Array]:
            points = at[size:].reshape(shape)
            apart = np.maximum(pdist(points)[self.known], 1e-9)
            p = self._decode([jets.Jet.variable(i, at[i] / stretch) for i in range(size)])
            a = self._a(p, jets.Jet.variable(size, np.log(apart)))
            value, slope = self.criterion(a.value)
            pull = np.zeros(len(self.known))
            pull[self.known] = slope * a.first[size] / apart**2
            by_theta = [slope @ a.first[i] / stretch for i in range(size)]
            gradient = np.append(by_theta, scaling.pulled(points, pull))
            return (value - start.loss) / unit, gradient / unit

        first = np.append(
            np.log([start.parameters[name] for name in self.free]) * stretch, start.points
        )
        bounds = [*(self.bounds * stretch), *[(None, None)] * start.points.size]
        options = {"maxiter": 400, "ftol": 1e-6}
        best = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        p = self._decode(best.x[:size] / stretch)
        return Warp(best.x[size:].reshape(shape), p, start.loss + best.fun * unit)

    def at_bound(self, warp: Warp) -> bool:
        """Whether a free parameter ended on one of its limits."""
        theta = np.log([warp.parameters[name] for name in self.free])
        return bool(np.isclose(theta[:, None], self.bounds).any())
