"""The expected quantile discrepancy of Murphy, Tawn and Varty (2024).

A cell takes thousands of small fits, of which only the estimates are needed. So they have a solver
of their own: given theta = xi/sigma the best shape is the mean of log(1 + theta y), which leaves a
search in one dimension.
"""

import math

import numpy as np

from xr_extremes.kernels import elementary
from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.types import Array

_PROBABILITIES = np.arange(1, 501) / 501
_LEAST_THETA = 1e-4  # Of excesses whose mean is 1. Nearer 0 the derivatives cancel.
_LAST_STEP = 0.01  # It is still taken, so the error is about its square.
_MOST_STEPS = 60
_GOLDEN_GAP = np.uint64(0x9E3779B97F4A7C15)


def expected_discrepancy(excesses: Array, sigma: Array, xi: Array, draws: int, seed: int) -> Array:
    """The mean distance between a resample's quantiles and those of the GPD fitted to it.

    Rows are sorted, with NaN at their end. The searches start from each row's own fit; a row
    without one gives NaN.
    """
    sizes = np.where(np.isnan(xi), 0, (~np.isnan(excesses)).sum(axis=1))
    mean = mean_excess(excesses)
    standard = np.ascontiguousarray(excesses / mean[:, None])
    width = excesses.shape[1]
    result = np.full(len(excesses), np.nan)
    _discrepancies(
        standard,
        sizes,
        xi / sigma * mean,
        stream_keys(standard, seed),
        draws,
        np.stack([_PROBABILITIES, -np.log1p(-_PROBABILITIES)]),
        (np.empty(width, np.uint32), np.empty(width + 1, np.uint32), np.empty(width)),
        (np.empty(len(_PROBABILITIES), np.uint32), *np.empty((2, len(_PROBABILITIES)))),
        result,
    )
    return result * mean


def mean_excess(excesses: Array) -> Array:
    """Summed in order, so that the padding cannot change the rounding."""
    return np.nancumsum(excesses, axis=1)[:, -1] / np.maximum((excesses == excesses).sum(axis=1), 1)


def stream_keys(standard: Array, seed: int) -> Array:
    """Each row's random numbers follow from the seed and from counts that no unit or chunk changes.

    With one stream for all cells, its Monte Carlo error would shift a whole map.
    """
    keys = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    for limit in (-1.0, 1 / math.e, math.pi / 3, math.e):
        keys = scrambled(keys + (standard > limit).sum(axis=1).astype(np.uint64))
    return keys


def uniforms(keys: Array, count: int) -> Array:
    """The first numbers of each key's stream, between 0 and 1."""
    bits = scrambled(keys[:, None] + _GOLDEN_GAP * np.arange(count, dtype=np.uint64))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def scrambled(bits: Array) -> Array:
    """The SplitMix64 mixer, which makes random bits of a counter."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _discrepancies(
    excesses: Array,
    sizes: Array,
    theta: Array,
    keys: Array,
    draws: int,
    grid: Array,
    drawing: tuple[Array, Array, Array],
    comparing: tuple[Array, Array, Array],
    result: Array,
) -> None:
    counts, firsts, resample = drawing
    below, share, quantiles = comparing
    for row in range(len(sizes)):
        n = sizes[row]
        if n < 2:
            continue
        for j in range(len(below)):
            place = grid[0, j] * (n - 1)
            below[j] = int(place)
            share[j] = place - below[j]
        total = 0.0
        for draw in range(draws):
            key = scrambled(keys[row] + np.uint64(draw))
            _resample(excesses[row, :n], key, counts, firsts, resample)
            sigma, xi = _fit(resample[:n], theta[row])
            for j in range(len(below)):
                low = resample[below[j]]
                quantiles[j] = low + share[j] * (resample[below[j] + np.uint32(1)] - low)
            total += _distance(quantiles, grid[1], sigma, xi)
        result[row] = total / draws


@inlined
def _resample(ordered: Array, key: Array, counts: Array, firsts: Array, resample: Array) -> None:
    """Counting how often each value is drawn gives the resample in order, without a sort."""
    n = len(ordered)
    for i in range(n):
        counts[i] = 0
        firsts[i] = 0
    for i in range(n):
        bits = scrambled(key + _GOLDEN_GAP * np.uint64(i)) >> np.uint64(32)
        counts[(bits * np.uint64(n)) >> np.uint64(32)] += 1
    place = np.uint64(0)
    for i in range(n):
        firsts[place] = i  # The next value overwrites one that was never drawn.
        place += counts[i]
    source = np.uint32(0)
    for i in range(n):
        source = max(source, firsts[i])
        resample[i] = ordered[source]


@inlined
def _fit(ordered: Array, theta: float) -> tuple[float, float]:
    """Sigma and xi, by Newton's steps in log(1 + theta max), which stay inside the support."""
    most = ordered[len(ordered) - 1]
    low = -np.inf
    high = np.inf
    sigma = most
    for _ in range(_MOST_STEPS):
        if abs(theta) < _LEAST_THETA:
            theta = _LEAST_THETA
        xi, first, second = _sums(ordered, theta)
        sigma = xi / theta
        slope = 1 / theta - first / xi - first
        if xi <= -1 and slope < 0:  # No regular maximum: the uniform law is the likeliest.
            return most, -1.0
        stretch = 1 / most + theta
        bend = (second / xi + (first / xi) ** 2 - 1 / theta**2 + second) * stretch + slope
        step = -slope / bend if bend < 0 else math.copysign(1.0, slope)
        step = min(max(step, -1.0), 1.0)
        move = stretch * math.expm1(step)
        if abs(step) < _LAST_STEP or abs(theta + move) < _LEAST_THETA == theta:
            sigma += move * (first - sigma) / theta
            return sigma, sigma * (theta + move)
        if slope > 0:
            low = theta
        else:
            high = theta
        theta = theta + move if low < theta + move < high else (low + high) / 2
    return sigma, sigma * theta


@inlined_sum
def _sums(values: Array, theta: float) -> tuple[float, float, float]:
    """The mean of log(1 + theta y), its derivative in theta, and minus its second derivative."""
    logs = 0.0
    first = 0.0
    second = 0.0
    for i in range(len(values)):
        base = 1 + theta * values[i]
        ratio = values[i] / base
        logs += elementary.log(base)
        first += ratio
        second += ratio * ratio
    return logs / len(values), first / len(values), second / len(values)


@inlined_sum
def _distance(quantiles: Array, variates: Array, sigma: float, xi: float) -> float:
    xi = xi if abs(xi) > 1e-7 else 1e-7
    factor = sigma / xi
    total = 0.0
    for j in range(len(quantiles)):
        total += abs(factor * (elementary.exp(xi * variates[j]) - 1) - quantiles[j])
    return total / len(quantiles)
