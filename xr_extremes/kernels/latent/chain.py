"""One chain: its start, its warm-up and its random numbers. `sampler` takes the steps."""

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.latent.posterior import LOG_RANGE_STEP, Posterior
from xr_extremes.kernels.latent.sampler import CENTRED_JUMPS, SITE_STEPS, Noise, State, Work, sweeps
from xr_extremes.kernels.types import Array

_BATCH = 25  # Sweeps a call. Changing it changes every seeded result.
_JUMPS = 12
_CRAMPED = 0.1  # A share of the patterns.


def run_chain(
    posterior: Posterior, warmup: int, draws: int, thin: int, rng: np.random.Generator
) -> State:
    state, work = _start(posterior, rng)
    for _ in range(-(-warmup // _BATCH)):
        work.taken[:] = 0
        _batch(posterior, state, work, np.arange(3), rng)
        wanted = work.sizes * np.exp(2 * (work.taken / (2 * _BATCH) - 0.5))
        work.sizes[:] = np.clip(np.rint(wanted), posterior.terms + 1, len(work.cost))
    # A bounded tail at many sites leaves room for small blocks only, and so needs more of them.
    cramped = np.flatnonzero(work.sizes - posterior.terms < _CRAMPED * len(work.cost) - 1)
    fields = np.concatenate([np.arange(3), cramped, cramped])
    batches = []
    for done in range(0, draws * thin, _BATCH):
        batch = _batch(posterior, state, work, fields, rng)
        batches.append([values[-done % thin :: thin].copy() for values in batch])
    return State(*(np.concatenate(pieces)[:draws] for pieces in zip(*batches, strict=True)))


def _start(posterior: Posterior, rng: np.random.Generator) -> tuple[State, Work]:
    """Scattered, so that chains which agree have something to say."""
    _, ranges, terms, sites = posterior.trend.shape
    mode = posterior.mode

    def cost(theta: Array) -> Array:
        rows = np.arange(sites)
        parameters = posterior.parameters(theta).T
        return likelihood.derivatives(posterior.values, posterior.weights, rows, parameters)[0]

    root = np.sqrt(np.einsum("kki->ki", posterior.hessian))
    theta = mode + rng.normal(size=mode.shape) / np.maximum(root, [[2], [3], [10]])
    theta = np.where(cost(theta) < cost(mode) + 10, theta, mode)
    place = rng.integers(ranges, size=3)
    coefficients = np.einsum("kpi,ki->kp", posterior.trend[range(3), place], theta)
    # An sd that is too small for its field would fling the field far out when it moves.
    along = np.einsum("kij,ki->kj", posterior.patterns[range(3), place], theta)
    variance = (posterior.stiffness[range(3), place] * along**2).mean(axis=1)
    least = 0.2 * posterior.sd_prior
    log_sd = np.log(np.maximum(np.sqrt(variance), least) * rng.uniform(1, 2, 3))
    state = State(theta, coefficients, log_sd, place)
    sizes = np.full(3, sites)
    scratch = np.empty((10, sites))
    return state, Work(cost(theta), np.zeros((3, terms)), sizes, np.zeros(3, np.int64), *scratch)


def _batch(
    posterior: Posterior, state: State, work: Work, fields: Array, rng: np.random.Generator
) -> State:
    sites = len(work.cost)
    moves = (_BATCH, len(fields))
    shape = (*moves, _JUMPS + CENTRED_JUMPS)
    places = np.rint(rng.normal(0, 5, shape)) * (rng.random(shape) < 0.6)
    # Data tell sd^2 / range best, so jumps follow that ridge, at all scales across it.
    across = rng.normal(size=shape) * np.exp(rng.uniform(-3, 0.7, shape))
    log_sd = places * LOG_RANGE_STEP * rng.uniform(0.1, 0.55, shape) + across
    # Given the field itself they are told better, and the ridge is narrow.
    centred = (*moves, CENTRED_JUMPS)
    places[..., _JUMPS:] = rng.choice([-3, -2, -1, -1, 0, 1, 1, 2, 3], centred)
    log_sd[..., _JUMPS:] = rng.normal(size=centred) * 0.7 / np.sqrt(sites)
    normal = rng.normal(size=(*moves, 2 + SITE_STEPS, sites))
    for visit, k in enumerate(fields):
        whitened = normal[:, visit, :2].reshape(-1, sites) @ posterior.whitener[k]
        normal[:, visit, :2] = whitened.reshape(_BATCH, 2, sites)
    noise = Noise(
        fields,
        normal,
        rng.normal(size=(*moves, 2, work.trend.shape[1])),
        rng.standard_exponential((*moves, SITE_STEPS * sites + 4)),
        np.stack([places, log_sd, rng.standard_exponential(shape)], axis=-1),
        rng.random(moves),
    )
    kept = State(*(np.empty((_BATCH, *values.shape), values.dtype) for values in state))
    sweeps(posterior, state, work, noise, kept)
    return kept
