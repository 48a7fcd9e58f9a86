"""The models. Each says which law its pairs have, and how that depends on their separation."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels import jets
from xr_extremes.kernels.geometry import east_and_north
from xr_extremes.kernels.types import Array

Parameters = Mapping[str, Any]
_PAIRS_AT_A_TIME = 30_000
HUSLER_REISS = "husler-reiss"
STUDENT = "student"
GAUSSIAN_COPULA = "gaussian-copula"
STUDENT_COPULA = "t-copula"


def _powexp(log_lag: Any, smoothness: Any) -> Any:
    return -jets.expm1(-jets.exp(smoothness * log_lag))


def _cauchy(log_lag: Any, smoothness: Any) -> Any:
    return -jets.expm1(-smoothness * jets.log1p(jets.exp(2 * log_lag)))


def _matern(log_lag: Any, smoothness: Any) -> Any:
    return jets.with_index(_matern_terms, log_lag, smoothness)


def _matern_terms(log_lag: Array, order: float) -> tuple[Array, Array, Array]:
    from scipy import special

    lag = np.exp(np.clip(log_lag, -250 / max(order, 1), 6.5))
    factor = np.exp((1 - order) * np.log(2) - special.gammaln(order) + order * np.log(lag))
    rho = factor * special.kv(order, lag)
    fall = factor * lag * special.kv(order - 1, lag)
    return np.maximum(1 - rho, 1e-15), fall, 2 * order * fall - lag * lag * rho


# One less the correlation, which keeps its precision for near pairs; and the largest smoothness.
CORRELATIONS = {"powexp": (_powexp, 2.0), "cauchy": (_cauchy, 20.0), "matern": (_matern, 10.0)}


class Family(NamedTuple):
    """`pair` gives a law's variables from the parameters, the gap and the log distance.

    The gap is one less the correlation, or for a model without one, its semivariogram.
    """

    law: str
    parameters: tuple[str, ...]
    pair: Callable[[Parameters, Any, Any], dict[str, Any]]
    variogram: Callable[[Parameters, Any], Any] | None = None


def _overlap(log_share: Any) -> Any:
    """The share of a disc that another covers, from their distance over its diameter."""
    u = jets.exp(log_share)
    at = np.minimum(jets.value_of(u), 1 - 1e-9)
    root = np.sqrt(1 - at * at)
    near = jets.value_of(u) < 1 - 1e-9
    value = np.maximum(2 / np.pi * (np.arccos(at) - at * root), 1e-14)
    if not isinstance(u, jets.Jet):
        return value
    return u.through(value, -4 / np.pi * root * near, 4 / np.pi * at / root * near)


_SHAPED = ("range", "smoothness")
FAMILIES = {
    "brown-resnick": Family(
        HUSLER_REISS,
        _SHAPED,
        lambda p, gap, _: {"a": (2 * gap) ** 0.5},
        lambda p, lag: jets.exp(p["smoothness"] * lag),
    ),
    "smith": Family(
        HUSLER_REISS,
        ("range",),
        lambda p, gap, _: {"a": (2 * gap) ** 0.5},
        lambda p, lag: jets.exp(2 * lag) / 2,
    ),
    "geometric-gaussian": Family(
        HUSLER_REISS,
        (*_SHAPED, "variance"),
        lambda p, gap, _: {"a": (2 * p["variance"] * gap) ** 0.5},
    ),
    "extremal-t": Family(STUDENT, (*_SHAPED, "df"), lambda p, gap, _: {"gap": gap, "df": p["df"]}),
    "schlather": Family(STUDENT, _SHAPED, lambda p, gap, _: {"gap": gap, "df": 1.0}),
    "random-set": Family(
        STUDENT,
        (*_SHAPED, "radius"),
        lambda p, gap, h: {
            "gap": gap,
            "df": 1.0,
            "overlap": _overlap(h - jets.log(2 * p["radius"])),
        },
    ),
    "gaussian-copula": Family(GAUSSIAN_COPULA, _SHAPED, lambda p, gap, _: {"gap": gap}),
    "t-copula": Family(
        STUDENT_COPULA, (*_SHAPED, "df"), lambda p, gap, _: {"gap": gap, "df": p["df"]}
    ),
}


class Model(NamedTuple):
    """A family by name, so that it can be pickled, with its options.

    Coordinates are a position, then the `metric` covariates, then the `local` ones.
    """

    name: str
    correlation: str
    inverted: bool
    parameters: tuple[str, ...]
    metric: tuple[str, ...] = ()  # Further axes, each with a scale.
    local: tuple[tuple[str, float], ...] = ()  # Covariates of the log range, and their centres.
    warped: tuple[str, ...] | None = None  # If there is a map, its covariates.
    centre: tuple[float, ...] = ()  # Of the tangent plane, if a fit has settled it.

    @property
    def scales(self) -> list[str]:
        return [f"{name}_scale" for name in self.metric]

    @property
    def slopes(self) -> list[str]:
        return [f"{name}_slope" for name, _ in self.local]

    @property
    def covariates(self) -> list[str]:
        return [*self.metric, *dict(self.local), *(self.warped or ())]

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def is_copula(self) -> bool:
        return self.family.law in (GAUSSIAN_COPULA, STUDENT_COPULA)

    def limits(self, name: str) -> tuple[float, float]:
        """What a parameter may be."""
        bounded = self.family.variogram is None
        return {
            "smoothness": (0.02, CORRELATIONS[self.correlation][1] if bounded else 2.0),
            "variance": (1e-3, 50.0),
            "df": (0.5 if self.is_copula else 0.1, 100.0),
            "nugget": (0.0, 0.99 if bounded else 50.0),
            "ratio": (1.0, 100.0),
            **dict.fromkeys(("angle", *self.slopes), (-np.inf, np.inf)),
        }.get(name, (1e-300, np.inf))

    def coordinates(self, position: Array) -> Array:
        """Positions whose chords are the distances; with anisotropy, on their tangent plane."""
        if "ratio" not in self.parameters or position.shape[1] == 2:
            return position
        return position @ east_and_north(np.array(self.centre or np.nanmean(position, axis=0))).T

    def stretched(self, p: Parameters, offset: Array) -> list[Any]:
        """The components of offsets, in the space where the model is isotropic."""
        axes = list(np.moveaxis(offset, -1, 0))
        for i, name in enumerate(self.scales, len(axes) - len(self.metric)):
            axes[i] = axes[i] * p[name]
        if "ratio" not in p:
            return axes
        angle = p["angle"] * (np.pi / 180)
        cos = jets.cos(angle)
        sin = jets.sin(angle)
        east, north = axes[:2]
        return [cos * east + sin * north, (cos * north - sin * east) * p["ratio"], *axes[2:]]

    def between(self, first: Array, second: Array) -> Array:
        """Offsets: the differences of the coordinates, then the means of the local covariates."""
        if not (count := len(self.local)):
            return first - second
        return np.concatenate([first - second, (first + second)[..., -count:] / 2], axis=-1)

    def apart(self, offset: Array) -> Array:
        """Which offsets join two different places."""
        return np.asarray(offset[..., : offset.shape[-1] - len(self.local)].any(axis=-1))

    def pair(self, parameters: Parameters, offset: Array) -> dict[str, Any]:
        """The law's variables for pairs at these offsets, which are not 0."""
        width = offset.shape[-1] - 2 * len(self.local)
        axes = self.stretched(parameters, offset[..., :width])
        log_distance = 0.5 * jets.log(sum(jets.square(axis) for axis in axes))
        log_lag = log_distance - jets.log(parameters["range"])
        nugget = parameters.get("nugget", 0.0)
        if self.family.variogram:
            gap = self.family.variogram(parameters, log_lag) + nugget
        else:
            gap = self._gap(parameters, log_lag, offset[..., width:], width) * (1 - nugget) + nugget
        return self.family.pair(parameters, gap, log_distance)

    def _gap(self, p: Parameters, log_lag: Any, local: Array, dimensions: int) -> Any:
        """Paciorek and Schervish's correlation, if each site has a range of its own."""
        gap = CORRELATIONS[self.correlation][0]
        if not self.local:
            return gap(log_lag, p["smoothness"])
        slopes = [p[name] for name in self.slopes]
        difference = sum(slope * local[..., i] for i, slope in enumerate(slopes))
        mean = sum(slope * local[..., i] for i, slope in enumerate(slopes, len(slopes)))
        log_cosh = jets.log1p(0.5 * jets.square(jets.expm1(difference)) * jets.exp(-difference))
        lost = -jets.expm1(log_cosh * (-dimensions / 2))
        return gap(log_lag - mean - 0.5 * log_cosh, p["smoothness"]) * (1 - lost) + lost

    def matrix(self, parameters: Parameters, coordinates: Array) -> Array:
        """For all pairs of sites a^2, or for the other laws the correlation."""
        count = len(coordinates)
        is_variogram = self.family.law == HUSLER_REISS
        matrix = np.empty((count, count))
        for start in range(0, count, step := max(_PAIRS_AT_A_TIME // count, 1)):
            offset = self.between(coordinates[start : start + step, None], coordinates[start:])
            apart = self.apart(offset)
            pair = self.pair(parameters, np.where(apart[..., None], offset, 1.0))
            block = pair["a"] ** 2 * apart if is_variogram else 1 - pair["gap"] * apart
            matrix[start : start + step, start:] = block
            matrix[start:, start : start + step] = block.T
        return matrix
