"""Goodness of fit of a GEV, with p-values by simulation."""

import zlib
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Estimator

TESTS = ("anderson_darling", "cramer_von_mises", "kolmogorov_smirnov")
_OF_DEPENDENT_VALUES = (Estimator.POOLED, Estimator.LARGEST, Estimator.SLIDING)


class Goodness(NamedTuple):
    statistic: Array
    p_value: Array
    resolution: Array
    in_sample: Array


def assess(fitted: Fitted, values: Array, resolution: Array, draws: int, seed: int) -> Goodness:
    """Test each row. A NaN `resolution` is taken from the row's ties."""
    _, in_sample = fitted.problem_of(values, None)
    blank = np.full((len(values), len(TESTS)), np.nan)
    result = Goodness(blank, blank.copy(), resolution.astype(float), in_sample)
    is_gev = fitted.rules.is_gev
    limits = at_precision_of(values, fitted.rules.censor)
    usable = fitted.rows_by(*(kind for kind in Estimator if kind not in _OF_DEPENDENT_VALUES))
    usable &= ~np.isnan(values).all(axis=1) & ~np.isinf(values).any(axis=1)
    for row in np.flatnonzero(usable).tolist():
        sample = np.sort(values[row][~np.isnan(values[row])].astype(float))
        censor = limits[row]
        if np.isnan(resolution[row]):
            result.resolution[row] = rounding_step(sample[~(sample <= censor)])
        simulated = np.sort(fitted.simulate(row, cell_draws(values[row], draws, seed)), axis=1)
        cuts = (fitted.rules.threshold[row], censor)
        simulated = as_rounded(simulated, sample[-1], result.resolution[row], *cuts)
        parameters = fitted.parameters[row][None]
        result.statistic[row] = edf_statistics(sample[None], parameters, censor, is_gev)[0]
        refits = fitted.refit(row, simulated) if in_sample[row] else parameters
        null = edf_statistics(simulated, refits, censor, is_gev)
        result.p_value[row] = p_values(result.statistic[row], null)
    return result


def as_rounded(
    simulated: Array, anchor: float, step: float, threshold: float = np.nan, censor: float = np.nan
) -> Array:
    """To the steps on which the value `anchor` lies."""
    if not step:
        return simulated
    if not np.isnan(threshold):  # Only what rounds to over the threshold is seen.
        steps = np.ceil((anchor - threshold) / step - 1e-3) - 0.5
        simulated = simulated + (anchor - step * steps - threshold)
    simulated = anchor + step * np.round((simulated - anchor) / step)
    return np.where(simulated <= censor + 1e-3 * step, censor, simulated)


def p_values(statistics: Array, null: Array) -> Array:
    """NaN if over half of the simulated samples have none."""
    known = null[~np.isnan(null[:, 0])]
    as_large = (known >= statistics * (1 - 1e-9)).sum(axis=0)
    return (1 + as_large) / (1 + len(known) if 2 * len(known) >= len(null) else np.nan)


def cell_draws(values: Array, draws: int, seed: int) -> Array:
    """Reduced variates seeded by the order of a cell's values, which no chunking or unit changes.

    With one set for all cells, its Monte Carlo error would shift a whole map of p-values.
    """
    order = np.argsort(values[~np.isnan(values)], kind="stable").astype("<i8")
    rng = np.random.default_rng([seed, zlib.crc32(order.tobytes())])
    return -np.log(rng.standard_exponential((draws, len(order))))


def rounding_step(ordered: Array) -> float:
    """The step of rounded values: 0 without ties, else the mean of the smallest gaps.

    The mean serves for whole degrees Fahrenheit kept in tenths of a degree Celsius too.
    """
    gaps = np.diff(ordered)
    tied = gaps <= 1e-12 * np.abs(ordered[1:])
    if not tied.any() or tied.all():
        return 0.0
    gaps = gaps[~tied]
    return float(gaps[gaps < 1.55 * gaps.min()].mean())


def edf_statistics(ordered: Array, parameters: Array, censor: float, is_gev: bool) -> Array:
    """The three statistics of sorted rows, over the part of the distribution above `censor`."""
    mu, sigma, xi = parameters.T[:, :, None]
    n = ordered.shape[1]
    first = np.full((len(ordered), 1), -np.inf if np.isnan(censor) else censor)
    knots = np.concatenate([first, np.fmax(ordered, censor)], axis=1)
    with np.errstate(all="ignore"):
        # A value outside the support counts as a very unlikely one, so that sums stay finite.
        tail = np.exp(-reduced((knots - mu) / sigma, xi))
        log_p = -np.clip(tail if is_gev else -np.log1p(-np.minimum(tail, 1)), 1e-300, 690.0)
        p = np.exp(log_p)
        log_q = np.log(-np.expm1(log_p))
    # The empirical distribution is `share` from each knot to the next.
    share = np.arange(n + 1) / n
    p_next = np.concatenate([p[:, 1:], np.ones((len(p), 1))], axis=1)
    log_p_rise = np.diff(log_p, axis=1, append=0.0)
    log_q_fall = -np.diff(log_q, axis=1, append=log_q[:, -1:])
    anderson = (share**2 * log_p_rise + (1 - share) ** 2 * log_q_fall - (p_next - p)).sum(axis=1)
    below = share - p
    above = p_next - share
    cramer = (above * above * above + below * below * below).sum(axis=1) / 3
    seen = np.concatenate([~(ordered <= censor), np.ones((len(ordered), 1), dtype=bool)], axis=1)
    kolmogorov = np.where(seen, np.maximum(above, below), 0.0).max(axis=1)
    return np.stack([n * anderson, n * cramer, kolmogorov], axis=1)
