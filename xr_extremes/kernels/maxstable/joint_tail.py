"""A model's chance that two sites both pass levels of the chance p, and what follows from it."""

import numpy as np

from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.models import GAUSSIAN_COPULA, Model, Parameters
from xr_extremes.kernels.types import Array

_NODES = 32
_HALVINGS = 36
_NO_OVERLAP = 1e-12  # Discs that do not meet keep a trace of one, so that its log is finite.


def madogram(model: Model, pairs: Parameters) -> Array:
    """Half the mean of |F1 - F2|, which is 1/2 less the mean of the smaller."""
    if not model.is_copula:  # Inversion turns each F into 1 - F, which changes nothing here.
        theta = laws.extremal_coefficient(pairs)
        return np.asarray((theta - 1) / (2 * theta + 2))
    # These copulas are their own inverses, so the upper half of the levels tells all.
    nodes, weights = _rule()
    chance = nodes / 2
    return np.asarray(0.25 - weights @ _both_pass(model, pairs, chance))


def limit_of_eta(model: Model, pairs: Parameters) -> Array:
    if model.inverted:
        return np.asarray(1 / laws.extremal_coefficient(pairs))
    if model.family.law == GAUSSIAN_COPULA:
        return np.asarray(1 - pairs["gap"] / 2)
    # Any dependence that lasts gives 1, however weak. Only discs leave sites independent.
    eta = np.where(pairs.get("overlap", 1.0) > _NO_OVERLAP, 1.0, 0.5)
    return np.where(np.isnan(pairs["a" if "a" in pairs else "gap"]), np.nan, eta)


def eta_at(share: float, model: Model, pairs: Parameters) -> Array:
    """What Hill's estimator tends to if it takes this share of the steps.

    With S(p0) = share, that is the integral of S(p) / p up to p0, over the share.
    """
    if model.inverted:  # S is a pure power of p.
        return limit_of_eta(model, pairs)
    low = np.full((1, 1), share)
    high = np.ones((1, 1))
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        too_rare = _both_pass(model, pairs, middle) < share
        low = np.where(too_rare, middle, low)
        high = np.where(too_rare, high, middle)
    nodes, weights = _rule()
    # With p = p0 w^2, since S(p) / p may rise steeply from 0.
    return np.asarray(weights @ (2 * _both_pass(model, pairs, high * nodes**2) / nodes) / share)


def _rule() -> tuple[Array, Array]:
    """Gauss and Legendre's on (0, 1), with the nodes as a column."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return (nodes[:, None] + 1) / 2, weights / 2


def _both_pass(model: Model, pairs: Parameters, chance: Array) -> Array:
    """S, as (chance, pair), of a model that is not inverted."""
    from scipy import special

    if not model.is_copula:
        theta = laws.extremal_coefficient(pairs)
        return np.asarray(2 * chance + np.expm1(theta * np.log1p(-chance)))
    # In polar coordinates the event is a wedge, and the radius has a tail in closed form.
    df = pairs.get("df")
    level = special.ndtri(chance) if df is None else special.stdtrit(df, chance)
    opening = np.arccos(np.sqrt(pairs["gap"] / 2))
    nodes, weights = _rule()
    squared_radius = (level / np.sin(nodes * opening)[:, None]) ** 2
    tail = np.exp(-squared_radius / 2) if df is None else (1 + squared_radius / df) ** (-df / 2)
    wedge = np.tensordot(weights, tail, 1) * opening / np.pi
    return np.asarray(wedge + np.maximum(2 * chance - 1, 0))
