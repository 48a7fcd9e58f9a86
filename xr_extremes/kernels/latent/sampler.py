"""The Markov chain. Each field in turn, given the other two, takes four kinds of step.

Blocks of its smooth patterns are drawn afresh; its sd and range move with the field in tow, and
then with the field held; and each site moves alone. All propose from the Gaussian approximation,
and are corrected by Metropolis for what that leaves out: the rest of the likelihood, and the
coefficients' prior.
"""

import math
from typing import NamedTuple

from xr_extremes.kernels.compile import inlined, inlined_sum, kernel
from xr_extremes.kernels.elementary import log
from xr_extremes.kernels.gev.likelihood import sample_sums
from xr_extremes.kernels.latent.posterior import Posterior
from xr_extremes.kernels.types import Array

_LEAST_LOG_SD = -12.0  # Relative to the prior's scale.
CENTRED_JUMPS = 4  # The last of a sweep's jumps, which hold the field.
SITE_STEPS = 2


class State(NamedTuple):
    """Of one sweep, or with a leading axis, of many."""

    theta: Array  # (field, site)
    coefficients: Array  # (field, coefficient)
    log_sd: Array
    place: Array  # In the list of ranges.


class Noise(NamedTuple):
    """Arrays run over (sweep, visit, ...)."""

    fields: Array  # The one that each visit of a sweep moves.
    normal: Array  # For two blocks, times the whitener, and for the sites.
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
    slope: Array  # Of each site's own expansion at the field's mode, given the other fields.
    pulled: Array  # A field times its likelihood's precision.
    along: Array  # A field in the patterns.
    data_along: Array
    other: Array
    white: Array
    theta: Array  # Proposals are left here.
    new_cost: Array
    coefficients: Array


@kernel
def sweeps(posterior: Posterior, state: State, work: Work, noise: Noise, kept: State) -> None:
    sites = len(work.cost)
    for sweep in range(len(noise.first)):
        for visit in range(len(noise.fields)):
            k = noise.fields[visit]
            _pseudo_data(posterior, state, work, k)
            slack = noise.slack[sweep, visit]
            terms = posterior.terms[k]
            size = work.sizes[k]
            for move in range(4):
                place = state.place[k]
                log_sd = state.log_sd[k]
                trend = work.trend[k]
                if move == 3:
                    jumps = noise.jumps[sweep, visit, -CENTRED_JUMPS:]
                    place, log_sd = _propose_scales_alone(posterior, state, work, k, jumps)
                elif move == 2:
                    jumps = noise.jumps[sweep, visit, :-CENTRED_JUMPS]
                    place, log_sd = _propose_scales(posterior, state, work, k, jumps)
                else:
                    first = move * int(noise.first[sweep, visit] * (sites - size + 1))
                    first = first * (first >= terms)
                    trend = noise.trend[sweep, visit, move]
                    _propose_block(
                        posterior, state, work, k, first, noise.normal[sweep, visit, move]
                    )
                allowed = slack[SITE_STEPS * sites + move]
                taken = _decide(posterior, state, work, k, place, log_sd, trend, allowed)
                work.taken[k] += taken & (move < 2)
            _move_sites(posterior, state, work, k, noise.normal[sweep, visit, 2:], slack)
            _copy(state.theta[k], kept.theta[sweep, k])
            _copy(state.coefficients[k], kept.coefficients[sweep, k])
            kept.log_sd[sweep, k] = state.log_sd[k]
            kept.place[sweep, k] = state.place[k]


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def _pseudo_data(posterior: Posterior, state: State, work: Work, k: int) -> None:
    """Given the other fields, the adjusted expansion is a normal law around these."""
    _copy(posterior.centre[k], work.data)
    _copy(posterior.gradient[k], work.slope)
    departure = work.other
    for other in range(3):
        if other == k:
            continue
        for i in range(len(departure)):
            departure[i] = state.theta[other, i] - posterior.mode[other, i]
        for i in range(len(departure)):
            work.slope[i] += posterior.hessian[k, other, i] * departure[i]
            work.data[i] -= _dot(posterior.coupling[k, other, i], departure)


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
def _to_field(posterior: Posterior, work: Work, k: int, place: int) -> None:
    """From `along` to `theta`: the inverse of `_to_patterns`."""
    for i in range(len(work.theta)):
        work.pulled[i] = _dot(posterior.patterns[k, place, i], work.along)
    for i in range(len(work.theta)):
        work.theta[i] = _dot(posterior.covariance[k, i], work.pulled)


@inlined
def _field_in_patterns(posterior: Posterior, state: State, work: Work, k: int) -> None:
    _to_patterns(posterior.patterns[k, state.place[k]], state.theta[k], work.along)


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
    _to_field(posterior, work, k, state.place[k])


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
    _to_field(posterior, work, k, place)
    _copy(work.theta, white)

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
    _to_field(posterior, work, k, place)
    return place, log_sd


@inlined_sum
def _roughness(posterior: Posterior, state: State, work: Work, k: int, place: int) -> float:
    """Half the log of the field's square under the prior's precision, at an sd of 1."""
    along = work.along
    _to_patterns(posterior.patterns[k, place], state.theta[k], along)
    total = 0.0
    for j in range(len(along)):
        total += posterior.stiffness[k, place, j] * along[j] * along[j]
    return math.log(total) / 2


@inlined
def _prior_density(
    posterior: Posterior, k: int, place: int, log_sd: float, roughness: float
) -> float:
    """The log prior of a range, a log sd and the field."""
    rough_patterns = posterior.stiffness.shape[2] - posterior.terms[k] - 1
    squares = math.exp(2 * (roughness - log_sd)) + (math.exp(log_sd) / posterior.sd_prior[k]) ** 2
    return posterior.log_weight[k, place] - rough_patterns * log_sd - squares / 2


@inlined
def _propose_scales_alone(
    posterior: Posterior, state: State, work: Work, k: int, jumps: Array
) -> tuple[int, float]:
    """A short walk that holds the field, for when a bounded tail stops it from being towed."""
    place = state.place[k]
    log_sd = state.log_sd[k]
    roughness = _roughness(posterior, state, work, k, place)
    density = _prior_density(posterior, k, place, log_sd, roughness)
    least = math.log(posterior.sd_prior[k]) + _LEAST_LOG_SD
    for jump in range(len(jumps)):
        new_place = place + int(jumps[jump, 0])
        if new_place < 0 or new_place >= posterior.patterns.shape[1]:
            continue
        new_roughness = _roughness(posterior, state, work, k, new_place)
        new_log_sd = log_sd + new_roughness - roughness + jumps[jump, 1]
        new_density = _prior_density(posterior, k, new_place, new_log_sd, new_roughness)
        if new_log_sd >= least and new_density - density > -jumps[jump, 2]:
            place = new_place
            log_sd = new_log_sd
            roughness = new_roughness
            density = new_density
    _copy(state.theta[k], work.theta)
    return place, log_sd


@inlined
def _cost(posterior: Posterior, theta: Array, k: int, i: int, value: float) -> float:
    mu = value if k == 0 else theta[0, i]
    log_sigma = value if k == 1 else theta[1, i]
    log_sigma += posterior.scale_slope * (mu - posterior.baseline[i])
    xi = value if k == 2 else theta[2, i]
    return sample_sums(posterior.values[i], posterior.weights[i], mu, log_sigma, xi, 1.0)[0]


@inlined
def _left_out(
    posterior: Posterior, state: State, work: Work, k: int, i: int, value: float, cost: float
) -> float:
    """The gain in a site's log-likelihood on moving to `value`, less that in its expansion."""
    now = state.theta[k, i]
    midway = (now + value) / 2 - posterior.mode[k, i]
    expected = (value - now) * (work.slope[i] + posterior.hessian[k, k, i] * midway)
    return posterior.power * (work.cost[i] - cost + expected)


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
    theta = work.theta
    cost = work.new_cost
    coefficients = work.coefficients
    ratio = 0.0
    for i in range(len(theta)):
        held = theta[i] == state.theta[k, i]
        cost[i] = work.cost[i] if held else _cost(posterior, state.theta, k, i, theta[i])
        ratio += _left_out(posterior, state, work, k, i, theta[i], cost[i])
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
def _normal_at_site(row: Array, precision: Array, miss: Array) -> tuple[float, float]:
    """The approximate posterior's slope and curvature."""
    slope = bend = 0.0
    for j in range(len(row)):
        slope += row[j] * precision[j] * miss[j]
        bend += row[j] * precision[j] * row[j]
    return slope, bend


@inlined
def _move_sites(
    posterior: Posterior, state: State, work: Work, k: int, normal: Array, slack: Array
) -> None:
    """A fresh draw, then a walk, which frees a site where the approximation is poor."""
    place = state.place[k]
    per_variance = math.exp(-2 * state.log_sd[k])
    _field_in_patterns(posterior, state, work, k)
    _to_patterns(posterior.patterns[k, place], work.data, work.data_along)
    miss = work.along
    precision = work.other
    for j in range(len(miss)):
        precision[j] = 1 + posterior.stiffness[k, place, j] * per_variance
        miss[j] -= work.data_along[j] / precision[j]
    coefficients = state.coefficients[k]
    per_prior = 1 / posterior.coefficient_prior[k] ** 2
    for i in range(len(miss)):
        row = posterior.patterns[k, place, i]
        slope, bend = _normal_at_site(row, precision, miss)
        start = state.theta[k, i]
        for turn in range(SITE_STEPS):
            step = normal[turn, i] / math.sqrt(bend)
            ratio = 0.0
            if turn:
                step *= 1.5
                ratio -= step * (slope + bend * step / 2)
            else:
                step -= slope / bend
            value = state.theta[k, i] + step
            cost = _cost(posterior, state.theta, k, i, value)
            ratio += _left_out(posterior, state, work, k, i, value, cost)
            for p in range(len(coefficients)):
                change = posterior.trend[k, place, p, i] * step
                ratio -= change * (coefficients[p] + change / 2) * per_prior
            if ratio > -slack[SITE_STEPS * i + turn]:
                state.theta[k, i] = value
                work.cost[i] = cost
                slope += bend * step
                for p in range(len(coefficients)):
                    coefficients[p] += posterior.trend[k, place, p, i] * step
        moved = state.theta[k, i] - start
        for j in range(len(miss)):
            miss[j] += moved * row[j]
