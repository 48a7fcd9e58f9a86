"""Discordancy, and what the L-moment ratios of a homogeneous region would be by chance."""

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.lmoments import kappa
from xr_extremes.kernels.lmoments.sample import rank_weights
from xr_extremes.kernels.types import Array

_FEWEST_FOR_DISCORDANCY = 5
_VALUES_AT_A_TIME = 40_000  # Few enough to stay in the processor's cache.


def discordancy(ratios: Array) -> tuple[Array, float]:
    """Of each site's t, t3 and t4, and the value that marks a site as discordant."""
    from scipy.special import fdtri

    count = len(ratios)
    if count < _FEWEST_FOR_DISCORDANCY:
        return np.full(count, np.nan), np.nan
    centred = ratios - ratios.mean(axis=0)
    leverage = (centred @ np.linalg.pinv(centred.T @ centred, 1e-12) * centred).sum(axis=1)
    point = fdtri(3, count - 4, 1 - 0.1 / count)
    limit = (count - 1) * point / (count - 4 + 3 * point) if count < 15 else 3.0
    return count / 3 * leverage, limit


def dispersions(ratios: Array, years: Array) -> tuple[Array, Array]:
    """V1, V2 and V3 of regions whose t, t3 and t4 are (3, site, region), and their means."""
    weights = (years / years.sum())[:, None]
    means = (weights * ratios).sum(axis=1)
    of_t, of_t3, of_t4 = (ratios - means[:, None]) ** 2
    spreads = (weights * np.stack([of_t, np.sqrt(of_t + of_t3), np.sqrt(of_t3 + of_t4)])).sum(1)
    spreads[0] = np.sqrt(spreads[0])
    return spreads, means


def simulated_ratios(parameters: Array, years: Array, draws: int, seed: int) -> Array:
    """The t, t3 and t4 of independent kappa records of these lengths, as (3, site, draw)."""
    mu, sigma, xi, h = parameters
    rng = np.random.default_rng(seed)
    ratios = np.empty((3, len(years), draws))
    for site, n in enumerate(years.tolist()):
        weights = rank_weights(np.arange(n - 1, -1, -1), n)
        together = max(_VALUES_AT_A_TIME // n, 1)
        for start in range(0, draws, together):
            # Renyi: sums of exponential spacings are the order statistics, so nothing is sorted.
            spacings = rng.standard_exponential((n, min(together, draws - start)))
            log_probability = -(spacings / np.arange(n, 0, -1)[:, None]).cumsum(axis=0)
            y = -np.log(-growth(log_probability, h))
            l1, l2, l3, l4 = weights @ (mu + sigma * growth(y, xi))
            ratios[:, site, start : start + together] = l2 / np.abs(l1), l3 / l2, l4 / l2
    return ratios


def by_chance(means: Array, sign: int, years: Array, draws: int, seed: int) -> tuple[Array, Array]:
    """`dispersions` of simulated regions that have these mean ratios of the upper tail."""
    parameters = np.array(kappa.matched(np.array(float(sign)), *means))
    return dispersions(simulated_ratios(parameters, np.sort(years), draws, seed), np.sort(years))
