"""The kappa distribution (Hosking 1994), whose second shape h is -1, 0 and 1 for the generalised
logistic, the GEV and the generalised Pareto.

Its L-moments are differences of gamma functions, which cancel near xi = 0 and h = 0. They are
written here so that nothing does.
"""

import math

import numpy as np

from xr_extremes.kernels.compile import inlined, kernel
from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.types import Array

_MOST_STEPS = 20
_MOST_H = 40.0
_MOST_CANCELLED = 1e7  # How far mu may lie from the mean, in L-scales, and leave some digits.
_NUDGE = 1e-6


def variate(u: Array, h: Array) -> Array:
    """The y at Gumbel's u in which the quantile is mu + sigma (exp(xi y) - 1)/xi."""
    with np.errstate(all="ignore"):
        return -np.log(-growth(-np.exp(-u), h))


def logistic_kurtosis(t3: Array) -> Array:
    return (1 + 5 * t3**2) / 6


def matched(l1: Array, l2: Array, t3: Array, t4: Array) -> tuple[Array, Array, Array, Array]:
    """mu, sigma, xi and h, or NaN. Over the logistic's L-kurtosis they are the logistic's."""
    l1, l2, t3, t4 = np.broadcast_arrays(l1, l2, t3, t4)
    shapes = np.stack([t3.ravel(), np.full(t3.size, -1.0)], axis=1)
    under = ~(t4 >= logistic_kurtosis(t3)).ravel()
    solved = np.full((under.sum(), 2), np.nan)
    _solve(t3.ravel()[under].astype(float), t4.ravel()[under].astype(float), solved)
    shapes[under] = solved
    xi, h = shapes.T.reshape(2, *t3.shape)
    mean, scale, _ = standard_lmoments(xi, h)
    usable = np.where(np.abs(mean) < _MOST_CANCELLED * scale, 1, np.nan)
    sigma = l2 * usable / scale
    return l1 - sigma * mean, sigma, xi * usable, h * usable


def standard_lmoments(xi: Array, h: Array) -> tuple[Array, Array, Array]:
    """The mean, the L-scale and the L-skewness, with mu = 0 and sigma = 1."""
    results = np.empty((3, xi.size))
    _standard(np.array(xi, float).ravel(), np.array(h, float).ravel(), results)
    mean, scale, skewness = results.reshape(3, *xi.shape)
    return mean, scale, skewness


@kernel
def _standard(xi: Array, h: Array, results: Array) -> None:
    for row in range(len(xi)):
        # The y whose quantile is the mean.
        centre = _exponent(1.0, xi[row], h[row]) - _log_gamma_slope(1.0, -xi[row])
        spread, skewness, _ = _ratios(xi[row], h[row])
        results[0, row] = _growth(centre, xi[row])
        results[1, row] = math.exp(xi[row] * centre) * spread
        results[2, row] = skewness


@kernel
def _solve(t3: Array, t4: Array, shapes: Array) -> None:
    for row in range(len(t3)):
        xi, h = _start(t3[row], t4[row])
        for attempt in range(2):
            if attempt:
                xi, h = _bracketed(t3[row], t4[row])
            xi, h = _newton(t3[row], t4[row], xi, h)
            if h > -1:
                shapes[row, 0] = xi
                shapes[row, 1] = h
                break


@inlined
def _newton(t3: float, t4: float, xi: float, h: float) -> tuple[float, float]:
    """With halved steps where the miss would grow. NaN if it fails."""
    last_xi = xi
    last_h = h
    least = math.inf
    for _ in range(_MOST_STEPS):
        _, skewness, kurtosis = _ratios(xi, h)
        miss3 = skewness - t3
        miss4 = kurtosis - t4
        miss = abs(miss3) + abs(miss4)
        if not (miss < least and xi < 1 and -1.2 < h < _MOST_H):
            xi = (xi + last_xi) / 2
            h = (h + last_h) / 2
            continue
        least = miss
        last_xi = xi
        last_h = h
        _, skewness_xi, kurtosis_xi = _ratios(xi - _NUDGE, h)
        _, skewness_h, kurtosis_h = _ratios(xi, h + _NUDGE)
        a = skewness - skewness_xi
        b = skewness_h - skewness
        c = kurtosis - kurtosis_xi
        d = kurtosis_h - kurtosis
        xi -= (d * miss3 - b * miss4) * _NUDGE / (a * d - b * c)
        h -= (a * miss4 - c * miss3) * _NUDGE / (a * d - b * c)
        if miss < 1e-6:  # The step has squared it.
            return xi, h
    return math.nan, math.nan


@inlined
def _bracketed(t3: float, t4: float) -> tuple[float, float]:
    """A slow, sure start. At one L-skewness, an L-kurtosis under the logistic's has one h."""
    log_h = math.log(_MOST_H + 2) / 2  # Of h + 2.
    xi = h = 0.0
    for outer in range(2, 15):
        h = math.exp(log_h) - 2
        log_xi = kurtosis = 0.0  # Of 1 - xi.
        for inner in range(17):
            xi = 1 - math.exp(log_xi)
            _, skewness, kurtosis = _ratios(xi, h)
            log_xi += (3 if skewness > t3 else -3) / 2**inner
        log_h += (1 if kurtosis > t4 else -1) * math.log(_MOST_H + 2) / 2**outer
    return xi, h


@inlined
def _start(t3: float, t4: float) -> tuple[float, float]:
    """Between the logistic and the Pareto."""
    logistic = (1 + 5 * t3 * t3) / 6
    pareto = t3 * (1 + 5 * t3) / (5 + t3)
    share = min(max((logistic - t4) / (logistic - pareto), 0.3), 1.0)
    h = 2 * share * (0.6 + 0.4 * share) - 1
    return t3 + share * ((3 * t3 - 1) / (1 + t3) - t3), h


@inlined
def _ratios(xi: float, h: float) -> tuple[float, float, float]:
    """The L-scale, up to a factor, the L-skewness and the L-kurtosis."""
    first = _exponent(1.0, xi, h)
    second = _growth(_exponent(2.0, xi, h) - first, xi)
    third = _growth(_exponent(3.0, xi, h) - first, xi)
    fourth = _growth(_exponent(4.0, xi, h) - first, xi)
    return second, 2 * third / second - 3, 6 + (5 * fourth - 10 * third) / second


@inlined
def _exponent(r: float, xi: float, h: float) -> float:
    """Up to a constant, the y whose quantile is the mean of the largest of r values."""
    positive = max(h, 0.0)
    start = (r + positive) / max(abs(h), 1e-30)
    return math.log(r + positive) + _log_gamma_slope(start, -xi if h > 0 else xi)


@inlined
def _log_gamma_slope(x: float, step: float) -> float:
    """(log Gamma(x + step) - log Gamma(x))/step - log x, by Stirling's series at a larger x."""
    step = step if abs(step) > 1e-30 else 1e-30
    start = x
    excess = 0.0  # Of the product of (1 + step/x), over 1.
    if not x + step > 0:
        return math.nan
    while min(x, x + step) < 10:
        excess += (1 + excess) * step / x
        x += 1
    a = 1 / x
    b = 1 / (x + step)
    third = a * a + a * b + b * b  # (a^3 - b^3)/(a - b), and so on.
    fifth = a * a * third + b**3 * (a + b)
    seventh = a * a * fifth + b**5 * (a + b)
    series = a * b * (1 / 12 - third / 360 + fifth / 1260 - seventh / 1680)
    logs = (x + step - 0.5) * math.log1p(step * a) - math.log1p(excess)
    return logs / step - 1 + math.log(x / start) - series


@inlined
def _growth(y: float, xi: float) -> float:
    return math.expm1(xi * y) / xi if abs(xi) > 1e-30 else y
