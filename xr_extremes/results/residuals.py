"""Goodness of fit from residuals: each value's reduced variate under its own law."""

from typing import Any

import numpy as np

from xr_extremes.kernels.gev.goodness import (
    TESTS,
    as_rounded,
    cell_draws,
    edf_statistics,
    p_values,
    rounding_step,
)
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.gev.trend import fit_trends
from xr_extremes.kernels.types import Array, has_parameters
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.results.trend_sample import TrendModel

_STANDARD = np.array([[0.0, 1.0, 0.0]])


@np.errstate(all="ignore")
def assess_trends(model: TrendModel, draws: int, seed: int, **cells: Array) -> Cells:
    """Simulated samples have the data's covariates, and are fitted as they were."""
    law = model.law
    sample, features = model.sample(cells)
    design = model.design(cells["sign"])
    rules = rules_in(cells)
    coefficients = model.coefficients(cells)
    result = _blank(cells, model.solved(cells)[1])
    censor = at_precision_of(sample.values, rules.censor)
    for row in _testable(sample.values, coefficients):
        present = ~np.isnan(sample.values[row])
        values = np.fmax(sample.values[row, present], censor[row])
        covariates = features[row][:, present]
        columns = design.columns_at(covariates.T)
        parameters = design.linked(columns @ coefficients[row])
        u = cell_draws(values, draws, seed)
        u = -np.log(-np.expm1(-np.exp(-u))) if law.over_threshold else u
        step = _step(result, row, values[~(values <= censor[row])])
        simulated = law.quantile(u, parameters)
        simulated = as_rounded(simulated, values.max(), step, rules.threshold[row], censor[row])
        simulated = np.fmax(simulated, censor[row])
        refits = parameters
        if result["in_sample"][row]:
            same = rules.take(np.full(draws, row))
            fits = fit_trends(simulated, None, covariates[None], design, same, 3, None)
            fitted = np.where(has_parameters(fits.status)[:, None], fits.parameters, np.nan)
            refits = design.linked((columns @ fitted.T).transpose(2, 0, 1))
        residuals = law.reduced(values, parameters), law.reduced(simulated, refits)
        _conclude(result, row, *residuals, law.over_threshold)
    return result


@np.errstate(all="ignore")
def assess_design_law(law: LMomentLaw, draws: int, seed: int, **cells: Array) -> Cells:
    """Zeros in a point mass are left out, since any share of them fits."""
    upper = upper_samples(cells)[0].astype(float)
    fit = {name: each for name, each in cells.items() if name not in ("values", "resolution")}
    in_sample = (upper == upper).sum(axis=1) == fit["n"]
    has_mass = ~np.isnan(fit.pop("zero_probability", np.full(len(upper), np.nan)))
    upper[(upper == 0) & has_mass[:, None]] = np.nan
    again = law.refitted(fit, upper)
    for name in law.parameters[:2]:
        in_sample &= np.isclose(again[name], fit[name], rtol=1e-5, atol=0)
    result = _blank(cells, in_sample)
    for row in _testable(upper, law.parameters_in(fit)):
        values = upper[row, ~np.isnan(upper[row])]
        repeated = {name: each[np.full(draws, row)] for name, each in fit.items()}
        parameters = refits = law.parameters_in(fit)[row]
        simulated = law.quantile(cell_draws(values, draws, seed), parameters)
        simulated = as_rounded(simulated, values.max(), _step(result, row, values))
        if law.in_logs:  # What rounds to zero would have joined the mass.
            simulated = np.where(
                simulated * fit["sign"][row] > 0, simulated, np.abs(values).min() * fit["sign"][row]
            )
        if in_sample[row]:
            refits = law.parameters_in(law.refitted(repeated, simulated))[:, None]
        _conclude(
            result, row, law.reduced(values, parameters), law.reduced(simulated, refits), False
        )
    return result


def _blank(cells: Cells, in_sample: Array) -> dict[str, Array]:
    statistic, p_value = np.full((2, len(in_sample), len(TESTS)), np.nan)
    resolution = cells["resolution"].astype(float)
    return dict(statistic=statistic, p_value=p_value, resolution=resolution, in_sample=in_sample)  # noqa: C408


def _testable(values: Array, parameters: Array) -> list[int]:
    varied = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    usable = varied & ~np.isinf(values).any(axis=1) & np.isfinite(parameters).all(axis=1)
    return np.flatnonzero(usable).tolist()


def _step(result: dict[str, Array], row: int, values: Array) -> float:
    if np.isnan(result["resolution"][row]):
        result["resolution"][row] = rounding_step(np.sort(values))
    return result["resolution"][row]


def _conclude(result: Any, row: int, observed: Array, simulated: Array, of_excesses: bool) -> None:
    rows = np.vstack([observed, simulated])
    statistics = edf_statistics(
        np.sort(np.nan_to_num(rows, nan=0), axis=1), _STANDARD, np.nan, not of_excesses
    )
    statistics[np.isnan(rows).any(axis=1)] = np.nan
    result["statistic"][row] = statistics[0]
    if not np.isnan(statistics[0]).any():
        result["p_value"][row] = p_values(statistics[0], statistics[1:])
