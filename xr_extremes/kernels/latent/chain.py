"""One chain: its start, its warm-up and its random numbers. `sampler` takes the steps."""

import numpy as np

from xr_extremes.kernels.gev import likelihood
from xr_extremes.kernels.latent.posterior import LOG_RANGE_STEP, Posterior
from xr_extremes.kernels.latent.sampler import Noise, State, Work, sweeps
from xr_extremes.kernels.types import Array

_BATCH = 25  # Sweeps a call. Changing it changes every seeded result.
_JUMPS = 12


def run_chain(
    posterior: Posterior, warmup: int, draws: int, thin: int, rng: np.random.Generator
) -> State:
    state, work = _start(posterior, rng)
    for _ in range(-(-warmup // _BATCH)):
        work.taken[:] = 0
        _batch(posterior, state, work, rng)
        wanted = work.sizes * np.exp(2 * (work.taken / (2 * _BATCH) - 0.5))
        work.sizes[:] = np.clip(np.rint(wanted), posterior.terms + 1, len(work.cost))
    batches = []
    for done in range(0, draws * thin, _BATCH):
        batch = _batch(posterior, state, work, rng)
        batches.append([values[-done % thin :: thin].copy() for values in batch])
    return State(*(np.concatenate(pieces)[:draws] for pieces in zip(*batches, strict=True)))


def _start(posterior: Posterior, rng: np.random.Generator) -> tuple[State, Work]:
    """Scattered, so that chains which agree have something to say."""
    _, ranges, terms, sites = posterior.trend.shape
    mode = posterior.mode

    def cost(theta: Array) -> Array:
        rows = np.arange(sites)
        return likelihood.derivatives(posterior.values, posterior.weights, rows, theta.T)[0]

    theta = mode + rng.normal(size=mode.shape) / np.maximum(posterior.root, [[2], [3], [10]])
    theta = np.where(cost(theta) < cost(mode) + 10, theta, mode)
    place = rng.integers(ranges, size=3)
    coefficients = np.einsum("kpi,ki->kp", posterior.trend[range(3), place], theta)
    state = State(theta, coefficients, np.log(posterior.sd_prior * rng.uniform(0.2, 2, 3)), place)
    sizes = np.full(3, sites)
    scratch = np.empty((9, sites))
    return state, Work(cost(theta), np.zeros((3, terms)), sizes, np.zeros(3, np.int64), *scratch)


def _batch(posterior: Posterior, state: State, work: Work, rng: np.random.Generator) -> State:
    sites = len(work.cost)
    moves = (_BATCH, 3)
    shape = (*moves, _JUMPS)
    places = np.rint(rng.normal(0, 5, shape)) * (rng.random(shape) < 0.6)
    # Data tell sd^2 / range best, so jumps follow that ridge, at all scales across it.
    across = rng.normal(size=shape) * np.exp(rng.uniform(-3, 0.7, shape))
    log_sd = places * LOG_RANGE_STEP * rng.uniform(0.1, 0.55, shape) + across
    noise = Noise(
        rng.normal(size=(*moves, 3, sites)),
        rng.normal(size=(*moves, 2, work.trend.shape[1])),
        rng.standard_exponential((*moves, sites + 3)),
        np.stack([places, log_sd, rng.standard_exponential(shape)], axis=-1),
        rng.random(moves),
    )
    kept = State(*(np.empty((_BATCH, *values.shape), values.dtype) for values in state))
    sweeps(posterior, state, work, noise, kept)
    return kept
