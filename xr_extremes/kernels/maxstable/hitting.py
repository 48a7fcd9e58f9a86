"""A Markov chain over the storms that made the maxima at some sites.

Dombry, Eyi-Minko and Ribatet (2013) sample which sites share a storm, with a normal or Student
probability for every move. Here each storm's values at all the sites are part of the state, so that
every move has a closed form and nothing is approximated.

Values are on a scale where a storm is Gaussian: log z for Brown-Resnick, which has `df` 0, and
z^(1/df) for extremal-t, where each storm has a `divisor` of its deviations.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import inlined, inlined_sum, random_kernel
from xr_extremes.kernels.types import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_MOST_SHRINKS = 40


class Gauges(NamedTuple):
    """The given sites. The last four fields have a row for a storm that starts from each."""

    values: Array
    exact: Array  # Elsewhere the maximum is only known to be under the value.
    df: float
    precision: Array  # With `pull`, a storm's log intensity: pull x - x precision x / 2.
    pull: Array
    order: Array  # Of the other sites, those that it is likeliest to pass first.
    mean: Array
    covariance: Array
    root: Array


class Storms(NamedTuple):
    """A chain's state. A row is in use if it `hits` some site."""

    values: Array
    divisor: Array
    hits: Array
    owner: Array  # For each site the row of its storm, or -1 if it is censored.

    def copy(self) -> "Storms":
        return Storms(*(array.copy() for array in self))


def gauges_of(matrix: Array, df: float, gumbel: Array, exact: Array) -> Gauges:
    """From `Model.matrix`. Raises LinAlgError if some sites determine another."""
    count = len(matrix)
    others = np.nonzero(~np.eye(count, dtype=bool))[1].reshape(count, count - 1)
    values = np.exp(gumbel / df) if df else gumbel.copy()
    sites = np.arange(count)[:, None]
    link = matrix[sites, others]
    mean = values[:, None] * link if df else values[:, None] - link / 2
    with np.errstate(all="ignore"):
        room = (values[others] - mean) / np.sqrt(1 - link**2 if df else link)
    ranked = room.round(9).argsort(axis=1, kind="stable")  # On a grid, rounding would break ties.
    order, link, mean = (each[sites, ranked] for each in (others, link, mean))
    among = matrix[order[:, :, None], order[:, None]]
    if df:
        covariance = among - link[:, :, None] * link[:, None]
        precision = np.linalg.inv(matrix)
        pull = np.zeros(count)
    else:
        covariance = (link[:, :, None] + link[:, None] - among) / 2
        increments = np.eye(count)[order[0]] - np.eye(count)[0]
        weighted = np.linalg.solve(covariance[0], increments)
        precision = increments.T @ weighted
        pull = -np.eye(count)[0] - link[0] / 2 @ weighted
    root = np.linalg.cholesky(covariance)
    return Gauges(values, exact.copy(), df, precision, pull, order, mean, covariance, root)


def first_storms(gauges: Gauges, together: bool) -> Storms:
    """One storm for all sites, or one for each: the two ends from which chains must meet."""
    count = len(gauges.values)
    owner = np.where(gauges.exact, 0 if together else np.arange(count), -1)
    made = owner == np.arange(count + 1)[:, None]
    values = np.where(made, gauges.values, gauges.values - 0.1 * np.abs(gauges.values) - 0.01)
    if not together:
        bounds = values[np.arange(count)[:, None], gauges.order]
        np.put_along_axis(values[:count], gauges.order, np.minimum(gauges.mean, bounds), axis=1)
    divisor = np.full(count + 1, 1 / gauges.values.max() if gauges.df else 1.0)
    return Storms(values, divisor, made.sum(axis=1), owner)


def advance(gauges: Gauges, storms: Storms, sweeps: int, rng: np.random.Generator) -> Array:
    """Move `storms` on, and give the (sweep, site) number of sites that each one's storm hits."""
    count = len(gauges.values)
    shared = np.zeros((sweeps, count))
    work = np.empty((count + 7, count + 1))
    _advance(gauges, storms, rng, work, np.empty(count, np.int64), shared)
    return shared


@inlined_sum
def _dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@inlined
def _log_normal_cdf(x: float) -> float:
    if x > 8.0:
        return 0.0
    if x > -35.0:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    return -0.5 * x * x - _LOG_ROOT_TWO_PI - math.log(-x - 1 / x)


@inlined
def _normal_under(bound: float, rng: np.random.Generator) -> float:
    """By rejection: from the normal itself, or in its tail from an exponential."""
    if not bound < -0.3:
        while True:
            draw = rng.standard_normal()
            if not draw > bound:
                return draw
    rate = (math.sqrt(bound * bound + 4) - bound) / 2
    while True:
        draw = rng.standard_exponential() / rate - bound
        if not (draw - rate) ** 2 > 2 * rng.standard_exponential():
            return -draw


@inlined
def _stands_alone(
    gauges: Gauges,
    storms: Storms,
    site: int,
    row: int,
    needed: float,
    rng: np.random.Generator,
    normal: Array,
) -> bool:
    """Whether the log weight of a storm that hits only this site is over what is `needed`.

    A row that is not in use is drawn first, site by site under the values. The weight is the
    storm's intensity over the density of that proposal. It only falls, so most end early.
    """
    df = gauges.df
    value = gauges.values[site]
    is_new = storms.hits[row] == 0
    weight = math.log(df) - (df + 1) * math.log(value) if df else -value
    if is_new:
        storms.values[row, site] = value
        storms.divisor[row] = math.sqrt(rng.chisquare(df + 1)) / value if df else 1.0
    divisor = storms.divisor[row]
    for i in range(len(gauges.values) - 1):
        if weight <= needed:
            return False
        other = gauges.order[site, i]
        centre = gauges.mean[site, i] + _dot(gauges.root[site, i], normal, i) / divisor
        spread = gauges.root[site, i, i] / divisor
        bound = (gauges.values[other] - centre) / spread
        weight += _log_normal_cdf(bound)
        if is_new:
            storms.values[row, other] = centre + spread * _normal_under(bound, rng)
        normal[i] = (storms.values[row, other] - centre) / spread
    return weight > needed


@inlined
def _update_site(
    gauges: Gauges, storms: Storms, site: int, rng: np.random.Generator, work: Array
) -> None:
    """Draw all storms at one site given their values elsewhere, and so which of them hits it."""
    centres = work[0]
    spreads = work[1]
    weights = work[2]
    count = len(gauges.values)
    value = gauges.values[site]
    diagonal = gauges.precision[site, site]
    owner = storms.owner[site]
    alone = owner if owner >= 0 and storms.hits[owner] == 1 else -1
    free = chosen = -1
    largest = -math.inf
    for row in range(count + 1):
        weights[row] = -math.inf
        if storms.hits[row] == 0:
            free = row
        elif row != alone:
            slope = gauges.pull[site] - _dot(gauges.precision[site], storms.values[row], count)
            centres[row] = storms.values[row, site] + slope / diagonal
            spreads[row] = 1 / (storms.divisor[row] * math.sqrt(diagonal))
            bound = (value - centres[row]) / spreads[row]
            density = -0.5 * bound * bound - _LOG_ROOT_TWO_PI - math.log(spreads[row])
            weights[row] = density - _log_normal_cdf(bound)
            largest = max(largest, weights[row])
    if largest == -math.inf:
        return
    if owner >= 0:
        total = 0.0
        for row in range(count + 1):
            if weights[row] > -math.inf:
                share = math.exp(weights[row] - largest)
                total += share
                if share > 0 and rng.random() * total <= share:
                    chosen = row
        needed = largest + math.log(total / (1 / rng.random() - 1))
        candidate = alone if alone >= 0 else free
        if _stands_alone(gauges, storms, site, candidate, needed, rng, work[3]):
            chosen = candidate
        storms.hits[owner] -= 1
        storms.hits[chosen] += 1
        storms.owner[site] = chosen
    for row in range(count + 1):
        if row == chosen:
            storms.values[row, site] = value
        elif weights[row] > -math.inf:
            bound = (value - centres[row]) / spreads[row]
            storms.values[row, site] = centres[row] + spreads[row] * _normal_under(bound, rng)


@inlined
def _krige(
    gauges: Gauges,
    storms: Storms,
    row: int,
    origin: int,
    rng: np.random.Generator,
    work: Array,
    hit: Array,
) -> float:
    """Given the sites that a storm hits: its mean in work[0], a random deviation in work[1].

    Both are in the order of `origin`, one of those sites. Returns their quadratic form.
    """
    centre = work[0]
    deviation = work[1]
    normal = work[2]
    for_centre = work[3]
    for_deviation = work[4]
    root = work[7:]
    covariance = gauges.covariance[origin]
    others = len(gauges.values) - 1
    size = 0
    form = gauges.values[origin] ** 2
    for i in range(others):
        normal[i] = rng.standard_normal()
        deviation[i] = _dot(gauges.root[origin, i], normal, i + 1)
        centre[i] = gauges.mean[origin, i]
        site = gauges.order[origin, i]
        if storms.owner[site] == row:
            hit[size] = i
            for j in range(size + 1):
                left = covariance[i, hit[j]] - _dot(root[size], root[j], j)
                root[size, j] = left / root[j, j] if j < size else math.sqrt(left)
            left = gauges.values[site] - centre[i] - _dot(root[size], for_centre, size)
            for_centre[size] = left / root[size, size]
            left = deviation[i] - _dot(root[size], for_deviation, size)
            for_deviation[size] = left / root[size, size]
            form += for_centre[size] ** 2
            size += 1
    for j in range(size - 1, -1, -1):
        for_centre[j] /= root[j, j]
        for_deviation[j] /= root[j, j]
        for i in range(j):
            for_centre[i] -= root[j, i] * for_centre[j]
            for_deviation[i] -= root[j, i] * for_deviation[j]
        for i in range(others):
            centre[i] += covariance[hit[j], i] * for_centre[j]
            deviation[i] -= covariance[hit[j], i] * for_deviation[j]
    return form


@inlined
def _try_blend(
    gauges: Gauges, storms: Storms, row: int, origin: int, kept: float, added: float, work: Array
) -> bool:
    """Mix a storm's deviation with that of `_krige`, if it then stays under the values."""
    blend = work[2]
    order = gauges.order[origin]
    for i in range(len(order)):
        site = order[i]
        blend[i] = gauges.values[site]
        if storms.owner[site] != row:
            centre = work[0, i]
            blend[i] = centre + kept * (storms.values[row, site] - centre) + added * work[1, i]
            if not blend[i] < gauges.values[site]:
                return False
    for i in range(len(order)):
        storms.values[row, order[i]] = blend[i]
    return True


@inlined
def _update_storm(
    gauges: Gauges, storms: Storms, row: int, rng: np.random.Generator, work: Array, hit: Array
) -> None:
    """Move a storm at all the sites that it misses at once, by elliptical slice sampling."""
    count = len(gauges.values)
    origin = 0
    while origin < count - 1 and storms.owner[origin] != row:
        origin += 1
    form = _krige(gauges, storms, row, origin, rng, work, hit)
    angle = high = 2 * math.pi * rng.random()
    low = high - 2 * math.pi
    for _ in range(_MOST_SHRINKS):
        added = math.sin(angle) / storms.divisor[row]
        if _try_blend(gauges, storms, row, origin, math.cos(angle), added, work):
            break
        if angle < 0:
            low = angle
        else:
            high = angle
        angle = low + (high - low) * rng.random()
    if gauges.df:  # The divisor moves once with the deviations, and once without them.
        divisor = math.sqrt(rng.chisquare(storms.hits[row] + gauges.df) / form)
        _try_blend(gauges, storms, row, origin, storms.divisor[row] / divisor, 0.0, work)
        storm = storms.values[row]
        form = 0.0
        for site in range(count):
            form += storm[site] * _dot(gauges.precision[site], storm, count)
        storms.divisor[row] = math.sqrt(rng.chisquare(count + gauges.df) / form)


@random_kernel
def _advance(
    gauges: Gauges, storms: Storms, rng: np.random.Generator, work: Array, hit: Array, shared: Array
) -> None:
    count = len(gauges.values)
    for sweep in range(len(shared)):
        for row in range(count + 1):
            if storms.hits[row]:
                _update_storm(gauges, storms, row, rng, work, hit)
        for site in range(count):
            _update_site(gauges, storms, site, rng, work)
        for site in range(count):
            if gauges.exact[site]:
                shared[sweep, site] = storms.hits[storms.owner[site]]
