"""The Markov chain. Each field in turn, given the other two, takes three kinds of step.

Its sd and range move with the field in tow; blocks of its smooth patterns are drawn afresh; and
each site moves alone. All propose from the Gaussian approximation, and are corrected by Metropolis
for what that leaves out: the rest of the likelihood, and the coefficients' prior.
"""

import math
from typing import NamedTuple

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import log
from xr_extremes.kernels.gev.likelihood import sample_sums
from xr_extremes.kernels.latent.posterior import Posterior
from xr_extremes.kernels.types import Array

_LEAST_LOG_SD = -12.0  # Relative to the prior's scale.


class State(NamedTuple):
    """Of one sweep, or with a leading axis, of many."""

    theta: Array  # (field, site)
    coefficients: Array  # (field, coefficient)
    log_sd: Array
    place: Array  # In the list of ranges.


class Noise(NamedTuple):
    """Arrays run over (sweep, field, ...)."""

    normal: Array  # For two blocks and the sites.
    trend: Array
    slack: Array  # Exponential: a step is taken if its log ratio is over minus this.
    jumps: Array  # In place and log sd, and their slack.
    first: Array  # Where the second block starts, as a share.


class Work(NamedTuple):
    cost: Array  # Each site's minus log-likelihood.
    trend: Array  # (field, coefficient): the whitened part of the coefficients.
    sizes: Array  # Of each field's blocks.
    taken: Array  # How many of them were accepted.
    data: Array  # The field's pseudo-data. It and the rest are scratch, each as long as the sites.
    scaled: Array  # A field times its root; proposals are left here.
    along: Array  # That in the patterns.
    data_along: Array
    other: Array
    white: Array
    theta: Array
    new_cost: Array
    coefficients: Array


@kernel
def sweeps(posterior: Posterior, state: State, work: Work, noise: Noise, kept: State) -> None:
    sites = len(work.cost)
    data = work.data
    for sweep in range(len(noise.first)):
        for k in range(3):
            _pseudo_data(posterior, state, k, data)
            slack = noise.slack[sweep, k]
            terms = posterior.terms[k]
            size = work.sizes[k]
            for move in range(3):
                place = state.place[k]
                log_sd = state.log_sd[k]
                trend = work.trend[k]
                if move == 2:
                    jumps = noise.jumps[sweep, k]
                    place, log_sd = _propose_scales(posterior, state, work, k, jumps)
                else:
                    first = move * int(noise.first[sweep, k] * (sites - size + 1))
                    first = first * (first >= terms)
                    trend = noise.trend[sweep, k, move]
                    _propose_block(posterior, state, work, k, first, noise.normal[sweep, k, move])
                allowed = slack[sites + move]
                taken = _decide(posterior, state, work, k, place, log_sd, trend, allowed)
                work.taken[k] += taken & (move < 2)
            _move_sites(posterior, state, work, k, noise.normal[sweep, k, 2], slack, sweep % 3 == 2)
            _copy(state.theta[k], kept.theta[sweep, k])
            _copy(state.coefficients[k], kept.coefficients[sweep, k])
            kept.log_sd[sweep, k] = state.log_sd[k]
            kept.place[sweep, k] = state.place[k]


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def _pseudo_data(posterior: Posterior, state: State, k: int, data: Array) -> None:
    """Given the other fields, the expansion is a unit normal around these, for field times root."""
    for i in range(len(data)):
        slope = posterior.gradient[k, i]
        for other in range(3):
            if other != k:
                departure = state.theta[other, i] - posterior.mode[other, i]
                slope += posterior.hessian[k, other, i] * departure
        data[i] = posterior.root[k, i] * posterior.mode[k, i] - slope / posterior.root[k, i]


@inlined
def _to_patterns(patterns: Array, at_sites: Array, along: Array) -> None:
    for j in range(len(along)):
        along[j] = 0.0
    for i in range(len(along)):
        row = patterns[i]
        value = at_sites[i]
        for j in range(len(along)):
            along[j] += value * row[j]


@inlined_sum
def _dot(one: Array, two: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * two[i]
    return total


@inlined
def _to_sites(patterns: Array, along: Array, at_sites: Array) -> None:
    for i in range(len(at_sites)):
        at_sites[i] = _dot(patterns[i], along)


@inlined
def _field_in_patterns(posterior: Posterior, state: State, work: Work, k: int) -> None:
    scaled = work.scaled
    along = work.along
    for i in range(len(scaled)):
        scaled[i] = state.theta[k, i] * posterior.root[k, i]
    _to_patterns(posterior.patterns[k, state.place[k]], scaled, along)


@inlined
def _propose_block(
    posterior: Posterior, state: State, work: Work, k: int, first: int, normal: Array
) -> None:
    """Noise is drawn by site, so the patterns' signs do not matter."""
    patterns = posterior.patterns[k, state.place[k]]
    stiffness = posterior.stiffness[k, state.place[k]]
    _field_in_patterns(posterior, state, work, k)
    along = work.along
    data = work.data_along
    fresh = work.other
    _to_patterns(patterns, work.data, data)
    _to_patterns(patterns, normal, fresh)
    per_variance = math.exp(-2 * state.log_sd[k])
    for j in range(first, first + work.sizes[k]):
        variance = 1 / (1 + stiffness[j] * per_variance)
        along[j] = data[j] * variance + fresh[j] * math.sqrt(variance)
    _to_sites(patterns, along, work.scaled)


@inlined_sum
def _evidence(posterior: Posterior, k: int, place: int, log_sd: float, data: Array) -> float:
    """The approximate log posterior of a range and log sd, with the field integrated out."""
    per_variance = math.exp(-2 * log_sd)
    stiffness = posterior.stiffness[k, place]
    total = 0.0
    for j in range(len(data)):
        stiff = stiffness[j] * per_variance
        total += log(1 + stiff) + data[j] * data[j] * stiff / (1 + stiff)
    total += 1 / (per_variance * posterior.sd_prior[k] ** 2)
    rough_patterns = len(data) - posterior.terms[k] - 1
    return posterior.log_weight[k, place] - rough_patterns * log_sd - total / 2


@inlined
def _propose_scales(
    posterior: Posterior, state: State, work: Work, k: int, jumps: Array
) -> tuple[int, float]:
    """A short walk on the evidence. The field keeps its whitened departure from its mean."""
    place = state.place[k]
    log_sd = state.log_sd[k]
    _field_in_patterns(posterior, state, work, k)
    along = work.along
    data = work.data_along
    other = work.other
    white = work.white
    _to_patterns(posterior.patterns[k, place], work.data, data)
    per_variance = math.exp(-2 * log_sd)
    for j in range(len(along)):
        precision = 1 + posterior.stiffness[k, place, j] * per_variance
        along[j] = (along[j] - data[j] / precision) * math.sqrt(precision)
    _to_sites(posterior.patterns[k, place], along, white)

    evidence = _evidence(posterior, k, place, log_sd, data)
    least = math.log(posterior.sd_prior[k]) + _LEAST_LOG_SD
    for jump in range(len(jumps)):
        new_place = place + int(jumps[jump, 0])
        new_log_sd = log_sd + jumps[jump, 1]
        if new_place < 0 or new_place >= posterior.patterns.shape[1] or new_log_sd < least:
            continue
        if new_place == place:
            _copy(data, other)
        else:
            _to_patterns(posterior.patterns[k, new_place], work.data, other)
        new_evidence = _evidence(posterior, k, new_place, new_log_sd, other)
        if new_evidence - evidence > -jumps[jump, 2]:
            place = new_place
            log_sd = new_log_sd
            evidence = new_evidence
            _copy(other, data)

    _to_patterns(posterior.patterns[k, place], white, along)
    per_variance = math.exp(-2 * log_sd)
    for j in range(len(along)):
        precision = 1 + posterior.stiffness[k, place, j] * per_variance
        along[j] = data[j] / precision + along[j] / math.sqrt(precision)
    _to_sites(posterior.patterns[k, place], along, work.scaled)
    return place, log_sd


@inlined
def _cost(posterior: Posterior, theta: Array, k: int, i: int, value: float) -> float:
    mu = value if k == 0 else theta[0, i]
    log_sigma = value if k == 1 else theta[1, i]
    xi = value if k == 2 else theta[2, i]
    return sample_sums(posterior.values[i], posterior.weights[i], mu, log_sigma, xi, 1.0)[0]


@inlined
def _decide(
    posterior: Posterior,
    state: State,
    work: Work,
    k: int,
    place: int,
    log_sd: float,
    trend: Array,
    slack: float,
) -> bool:
    """Take or leave the proposal."""
    data = work.data
    scaled = work.scaled
    theta = work.theta
    cost = work.new_cost
    coefficients = work.coefficients
    ratio = 0.0
    for i in range(len(data)):
        root = posterior.root[k, i]
        theta[i] = scaled[i] / root
        cost[i] = _cost(posterior, state.theta, k, i, theta[i])
        ratio += work.cost[i] - cost[i]
        ratio += ((scaled[i] - data[i]) ** 2 - (state.theta[k, i] * root - data[i]) ** 2) / 2
    for p in range(len(trend)):
        coefficients[p] = _dot(posterior.trend[k, place, p], theta)
        coefficients[p] += math.exp(log_sd) * _dot(posterior.trend_root[k, place, p], trend)
        fall = state.coefficients[k, p] ** 2 - coefficients[p] ** 2
        ratio += fall / (2 * posterior.coefficient_prior[k] ** 2)
    if not ratio > -slack:
        return False
    _copy(theta, state.theta[k])
    _copy(cost, work.cost)
    _copy(coefficients, state.coefficients[k])
    _copy(trend, work.trend[k])
    state.place[k] = place
    state.log_sd[k] = log_sd
    return True


@inlined_sum
def _prior_at_site(row: Array, stiffness: Array, along: Array) -> tuple[float, float]:
    """The prior's slope and curvature, at an sd of 1."""
    slope = bend = 0.0
    for j in range(len(row)):
        slope += row[j] * stiffness[j] * along[j]
        bend += row[j] * stiffness[j] * row[j]
    return slope, bend


@inlined
def _move_sites(
    posterior: Posterior, state: State, work: Work, k: int, normal: Array, slack: Array, walk: bool
) -> None:
    """A `walk` frees a site from a tail that is heavier than the approximation's."""
    place = state.place[k]
    per_variance = math.exp(-2 * state.log_sd[k])
    _field_in_patterns(posterior, state, work, k)
    along = work.along
    data = work.data
    coefficients = state.coefficients[k]
    for i in range(len(data)):
        row = posterior.patterns[k, place, i]
        root = posterior.root[k, i]
        slope, bend = _prior_at_site(row, posterior.stiffness[k, place], along)
        slope *= per_variance
        bend *= per_variance
        miss = state.theta[k, i] * root - data[i]
        step = normal[i] / math.sqrt(1 + bend)
        if walk:
            step *= 2.0
            ratio = -step * (slope + bend * step / 2)
        else:
            step -= (slope + miss) / (1 + bend)
            ratio = step * (miss + step / 2)
        cost = _cost(posterior, state.theta, k, i, state.theta[k, i] + step / root)
        ratio += work.cost[i] - cost
        for p in range(len(coefficients)):
            change = posterior.trend[k, place, p, i] * step / root
            ratio -= change * (coefficients[p] + change / 2) / posterior.coefficient_prior[k] ** 2
        if ratio > -slack[i]:
            state.theta[k, i] += step / root
            work.cost[i] = cost
            for p in range(len(coefficients)):
                coefficients[p] += posterior.trend[k, place, p, i] * step / root
            for j in range(len(along)):
                along[j] += step * row[j]
