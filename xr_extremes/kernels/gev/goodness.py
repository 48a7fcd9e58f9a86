"""Goodness of fit of a GEV, with p-values by simulation."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import reduced
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.null_cases import Case, Records, shared_cases
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Estimator

TESTS = ("anderson_darling", "cramer_von_mises", "kolmogorov_smirnov")
_OF_DEPENDENT_VALUES = (Estimator.POOLED, Estimator.LARGEST, Estimator.SLIDING)
_TIED = 1e-12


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
    limits = at_precision_of(values, fitted.rules.censor)
    usable = fitted.rows_by(*(kind for kind in Estimator if kind not in _OF_DEPENDENT_VALUES))
    usable &= ~np.isnan(values).all(axis=1) & ~np.isinf(values).any(axis=1)
    rows = np.flatnonzero(usable)
    ordered = np.sort(values.astype(float), axis=1)
    sizes = (~np.isnan(ordered)).sum(axis=1)
    _fill_in_steps(result.resolution, rows, ordered, limits)
    for size in np.unique(sizes[rows]).tolist():
        alike = rows[sizes[rows] == size]
        law = (fitted.parameters[alike], limits[alike], fitted.rules.is_gev)
        result.statistic[alike] = edf_statistics(ordered[alike, :size], *law)
    records = Records(sizes, result.resolution, limits, in_sample)
    cases, own = shared_cases(fitted, records, rows)
    for case, members in cases:
        null = _null_of(case, draws, seed)
        statistics = result.statistic[members]
        statistics[:, -1] *= np.sqrt(sizes[members] / case.size)  # As KS shrinks with the size.
        result.p_value[members] = p_values(statistics, null)
    for row in own.tolist():
        simulated = np.sort(fitted.simulate(row, cell_draws(values[row], draws, seed)), axis=1)
        cuts = (fitted.rules.threshold[row], limits[row])
        simulated = as_rounded(
            simulated, ordered[row, sizes[row] - 1], result.resolution[row], *cuts
        )
        null = _null_statistics(fitted, row, simulated, limits[row], in_sample[row])
        result.p_value[row] = p_values(result.statistic[row], null)
    return result


def _fill_in_steps(steps: Array, rows: Array, ordered: Array, limits: Array) -> None:
    unknown = rows[np.isnan(steps[rows])]
    steps[unknown] = 0.0
    tied = np.diff(ordered[unknown], axis=1) <= _TIED * np.abs(ordered[unknown, 1:])
    for row in unknown[tied.any(axis=1)].tolist():
        steps[row] = rounding_step(ordered[row, ordered[row] > np.fmax(limits[row], -np.inf)])


def _null_of(case: Case, draws: int, seed: int) -> Array:
    """Each case has draws of its own, so that their error does not shift a whole map."""
    rng = np.random.default_rng([seed, case.number])
    law = case.law
    reduced_draws = -np.log(rng.standard_exponential((draws, case.size)))
    simulated = np.sort(law.simulate(0, reduced_draws), axis=1)
    censor = law.rules.censor[0]
    simulated = as_rounded(simulated, case.step * rng.random((draws, 1)), case.step)
    return _null_statistics(law, 0, simulated, censor, case.in_sample)


def _null_statistics(
    fitted: Fitted, row: int, simulated: Array, censor: float, in_sample: bool
) -> Array:
    refits = fitted.refit(row, simulated) if in_sample else fitted.parameters[row][None]
    return edf_statistics(simulated, refits, censor, fitted.rules.is_gev)


def as_rounded(
    simulated: Array, anchor: Any, step: float, threshold: float = np.nan, censor: float = np.nan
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
    """For one row of statistics or several. NaN if over half of the simulated samples have none."""
    known = null[~np.isnan(null[:, 0])]
    columns = zip(np.sort(known, axis=0).T, statistics.T * (1 - 1e-9), strict=True)
    as_large = np.array([len(known) - np.searchsorted(*column) for column in columns]).T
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
    tied = gaps <= _TIED * np.abs(ordered[1:])
    if not tied.any() or tied.all():
        return 0.0
    gaps = gaps[~tied]
    return float(gaps[gaps < 1.55 * gaps.min()].mean())


def edf_statistics(ordered: Array, parameters: Array, censor: Any, is_gev: bool) -> Array:
    """The three statistics of sorted rows, over the part of the distribution above `censor`."""
    mu, sigma, xi = parameters.T[:, :, None]
    n = ordered.shape[1]
    censor = np.reshape(censor, (-1, 1))
    first = np.broadcast_to(np.fmax(censor, -np.inf), (len(ordered), 1))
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
