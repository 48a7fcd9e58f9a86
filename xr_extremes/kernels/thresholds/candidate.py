"""All that is measured of one candidate threshold, for a cell a row."""

import numpy as np

from xr_extremes.kernels.exceedances import Exceedances
from xr_extremes.kernels.gev.distribution import growth, reduced
from xr_extremes.kernels.gev.fit import Estimates, fit_samples
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.rounding import steps_kept, threshold_between_steps
from xr_extremes.kernels.thresholds import anderson_darling
from xr_extremes.kernels.thresholds.discrepancy import (
    expected_discrepancy,
    mean_excess,
    stream_keys,
    uniforms,
)
from xr_extremes.kernels.types import Array

# A test notices rounding sooner than a fit does: from this many standard errors of the mean excess.
_NOTICED = 0.2


def between_noticed_steps(over: Exceedances, resolution: Array) -> Array:
    """The threshold, midway between two steps wherever a test could tell the difference."""
    fine = _NOTICED / np.sqrt(np.maximum(over.sizes, 16))
    return threshold_between_steps(over.values, over.threshold, resolution, fine)


@np.errstate(all="ignore")
def measured(
    peaks: Array, threshold: Array, resolution: Array, min_size: int, draws: int, seed: int
) -> dict[str, Array]:
    """The fit, its test, and with any `draws` its discrepancy."""
    ordered = np.sort(peaks, axis=1)
    ordered = ordered[:, : max((ordered == ordered).sum(axis=1).max(), 1)]
    excesses = ordered - threshold[:, None]
    fit = _fitted(excesses, min_size)
    _, sigma, xi = fit.parameters.T.copy()
    results = {"sigma": sigma.copy(), "xi": xi.copy(), "n": fit.n, "status": fit.status}
    statistic = anderson_darling.statistic(excesses, sigma, xi)
    results["anderson_darling"] = statistic.copy()
    step = steps_kept(ordered, resolution)
    if (rounded := _is_noticed(step, excesses, fit)).any():
        smooth = _unrounded(excesses[rounded], step[rounded], sigma[rounded], xi[rounded], seed)
        excesses[rounded], sigma[rounded], xi[rounded] = smooth
        statistic[rounded] = anderson_darling.statistic(*smooth)
    results["p_value"] = anderson_darling.p_value(statistic, xi)
    if draws:
        results["discrepancy"] = expected_discrepancy(excesses, sigma, xi, draws, seed)
    return results


@np.errstate(all="ignore")
def unrounded_in_place(peaks: Array, threshold: Array, resolution: Array, seed: int) -> Array:
    """The peaks in their own order, those that were rounded spread within their steps."""
    order = np.argsort(peaks, axis=1, kind="stable")
    ordered = np.take_along_axis(peaks, order, axis=1)
    step = steps_kept(ordered, resolution)
    smooth = ordered.astype(float)
    if step.any():
        excesses = ordered - threshold[:, None]
        fit = _fitted(excesses, 3)
        if (rounded := _is_noticed(step, excesses, fit)).any():
            _, sigma, xi = fit.parameters[rounded].T
            drawn = _unrounded(excesses[rounded], step[rounded], sigma, xi, seed)[0]
            smooth[rounded] = threshold[rounded, None] + drawn
    return np.take_along_axis(smooth, np.argsort(order, axis=1), axis=1)


def _is_noticed(step: Array, excesses: Array, fit: Estimates) -> Array:
    is_fitted = ~np.isnan(fit.parameters[:, 2])
    return (step * np.sqrt(fit.n) > _NOTICED * mean_excess(excesses)) & is_fitted


def _fitted(excesses: Array, min_size: int) -> Estimates:
    unset = np.full(len(excesses), np.nan)
    rules = Rules(unset, unset, unset, unset, unset, threshold=np.zeros(len(excesses)))
    return fit_samples(excesses, None, rules, False, min_size)


def _unrounded(
    excesses: Array, step: Array, sigma: Array, xi: Array, seed: int
) -> tuple[Array, Array, Array]:
    """Each value drawn from the fitted law within its step, and the fit of those.

    Ties alone would fail any test. The second round undoes what rounding did to the first fit.
    """
    keys = stream_keys(excesses / mean_excess(excesses)[:, None], seed)
    shares = uniforms(keys, excesses.shape[1])
    edges = [np.maximum(excesses + side * step[:, None], 0) for side in (-0.5, 0.5)]
    for _ in range(2):
        start, end = (np.exp(-reduced(edge / sigma[:, None], xi[:, None])) for edge in edges)
        drawn = sigma[:, None] * growth(-np.log(start + shares * (end - start)), xi[:, None])
        drawn = np.sort(np.clip(drawn, *edges), axis=1)
        _, new_sigma, new_xi = _fitted(drawn, 3).parameters.T
        sigma = np.where(np.isnan(new_xi), sigma, new_sigma)
        xi = np.where(np.isnan(new_xi), xi, new_xi)
    return drawn, sigma, xi
