"""Confidence intervals of return levels."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build
from xr_extremes.fits.posterior import is_posterior, summarised, with_whole_settings
from xr_extremes.fits.reading import cell_dims, each_fit
from xr_extremes.kernels.gev import distribution, intervals
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.laws import LAWS, MODELS, Law, law_of, log_events, weissman_log_error
from xr_extremes.margins.prediction import at_own_sites
from xr_extremes.margins.regression import FORMULA_ATTR
from xr_extremes.results.fitted_data import SampleReader, fitted_data, fitted_sample
from xr_extremes.results.levels import Numbers, new_dims_first, periods_for, return_level

Method = Literal["delta", "profile", "bootstrap"]

_RESAMPLE = "resample whole years: data.extremes.bootstrap(n), then the same fit."
# From the cells and their (cell, period) periods to limits and mismatched cells.
_Limits = Callable[[dict[str, Array], Array], tuple[Array, Array]]


def return_level_interval(
    fit: xr.Dataset,
    period: Numbers,
    *,
    level: float = 0.95,
    method: Method = "delta",
    data: Labelled | None = None,
    weights: Labelled | Sequence[float] | None = None,
    n: int = 1000,
    seed: int = 0,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Return levels with confidence limits.

    Parameters
    ----------
    period
        As for `return_level`.
    level
        The confidence level.
    method
        ``"profile"`` keeps its level best, and needs `data`. ``"delta"`` is symmetric, and its
        upper limit is too low for long periods. ``"bootstrap"`` takes percentiles of refits to
        simulated samples, and is the one for L-moment fits.
    data, weights
        For the profile, the block extremes or raw series and any weights that were fitted. A GPD's
        profile holds its rate fixed; the other two allow for its error. Other data are an error, or
        give NaN limits if they are lazy.
    n, seed
        The number of bootstrap samples, and their seed.
    dim
        The sample dimension of `data`, if it has been renamed since the fit.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``estimate``, ``lower`` and ``upper``. A profile limit that the likelihood does not reach is
        infinite. The delta interval of a tail index's level is symmetric in its log. A posterior
        gives its mean and equal-tailed credible limits.
    """
    one_of("method", method, ("delta", "profile", "bootstrap"))
    level = number("level", level, 0, 1)
    draws, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)

    def interval(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        _require_valid(own, method, data, weights)
        if is_posterior(own):
            return _credible(own, period, level)
        periods, source = periods_for(own, period)
        if FORMULA_ATTR in own.attrs:
            own = at_own_sites(own)
        limits: _Limits
        if "anchor" in own:
            limits, batch = functools.partial(_weissman, level), None
            inputs = law_of(own).inputs(own) | {
                "standard_error": Input(own["standard_error"].variable)
            }
        elif method == "delta":
            limits, batch = functools.partial(_delta, level), None
            inputs = layout.inputs_of(own, *_timing(own), "covariance")
            order = {dim: list(layout.estimated_names(own)) for dim in layout.MATRIX}
            inputs["covariance"] = Input(own["covariance"].sel(order).variable, layout.MATRIX)
        elif method == "profile":
            sample, dims = fitted_data(own, name, data, dim)
            read, inputs = fitted_sample(own, sample, dims, weights)
            limits, batch = functools.partial(_profile, level, read), 256 if "rate" in own else None
            inputs = layout.fitted_inputs(own, *_timing(own)) | inputs
        else:
            limits, batch = functools.partial(_bootstrap, level, draws, seed), 64
            inputs = layout.fitted_inputs(own, *_timing(own))
        new = {d: size for d, size in periods.sizes.items() if d not in cell_dims(own)}
        inputs["period"] = Input(periods, list(new))
        outputs = dict.fromkeys(("estimate", "lower", "upper"), Output(float, new))
        found = map_cells(
            functools.partial(_interval, law_of(own), limits),
            inputs,
            outputs | {"mismatch": Output(bool)},
            name=f"{method}_interval",
            batch=batch,
            progress=progress,
        )
        _require_match(found.pop("mismatch"))
        return _labelled(found, own, source, method, level)

    return each_fit(fit, interval, MODELS)


def _labelled(
    found: dict[str, xr.Variable], fit: xr.Dataset, source: Labelled, method: str, level: float
) -> xr.Dataset:
    names = {key: f"{key} {100 * level:g}% limit of the return level" for key in ("lower", "upper")}
    variables = {
        key: layout.as_level(new_dims_first(found[key], fit), fit, name)
        for key, name in ({"estimate": "return level"} | names).items()
    }
    return build(variables, source, attrs={"interval_method": method, "confidence_level": level})


def _credible(fit: xr.Dataset, period: Numbers, level: float) -> xr.Dataset:
    levels = return_level(with_whole_settings(fit, "return_level_interval"), period)
    return _labelled(summarised(levels.variable, level), fit, levels, "posterior", level)


def _require_valid(fit: xr.Dataset, method: str, data: Any, weights: Any) -> None:
    estimator, weighted = fit.attrs.get("extremes_method"), fit.attrs.get("extremes_weighted")
    problem = None
    if estimator == "given":
        problem = "a model with known parameters has no uncertainty. Use return_level."
    elif is_posterior(fit) and method != "delta":
        problem = "a posterior gives its own credible limits. Leave method= out."
    elif "anchor" in fit and method != "delta":
        problem = f"a tail index has no likelihood. Use method='delta', or {_RESAMPLE}"
    elif fit.attrs.get("extremes_pooled") and (method != "delta" or estimator == "lmoments"):
        instead = "Use method='delta', or" if estimator != "lmoments" else "Instead"
        problem = f"this fit pools sites that see the same events. {instead} {_RESAMPLE}"
    elif method != "delta" and (FORMULA_ATTR in fit.attrs or fit.attrs.get("extremes_predicted")):
        problem = f"this fit has covariates. Use method='delta', or {_RESAMPLE}"
    elif estimator == "lmoments" and method != "bootstrap":
        problem = "an L-moment fit has no likelihood to take it from. Use method='bootstrap'."
    elif method == "profile" and data is None:
        problem = "it needs data=, the values that were fitted."
    elif method == "profile" and weighted and weights is None:
        problem = "this fit was weighted, so it needs the same weights=."
    elif method == "bootstrap" and weighted:
        problem = "weighted samples cannot be simulated. Use method='profile'."
    if problem:
        raise ValueError(f"method={method!r} gives no interval here: {problem}")


def _timing(fit: xr.Dataset) -> tuple[str, ...]:
    return ("rate", "n", "per_year") if "rate" in fit else ("per_year",)


def _require_match(mismatch: xr.Variable) -> None:
    if mismatch.chunks is None and (count := np.count_nonzero(mismatch.values)):
        raise ValueError(
            f"data is not what was fitted: the size or likelihood differs in {count} of "
            f"{mismatch.size} cells. Pass the same data, in the same units."
        )


def _interval(law: Law, limits: _Limits, period: Array, **cells: Array) -> list[Array]:
    periods = period.reshape(len(period), -1).astype(float)
    ends, mismatch = limits(cells, periods)
    sign = cells.get("sign", np.ones(len(period)))[:, None]
    near, far = sign * ends[..., 0], sign * ends[..., 1]
    found = (
        law.level(cells, periods.T).T,
        np.where(sign < 0, far, near),
        np.where(sign < 0, near, far),
    )
    return [*(part.reshape(period.shape) for part in found), mismatch]


def _reduced(cells: dict[str, Array], periods: Array) -> Array:
    if "rate" in cells:
        return log_events(cells["rate"][:, None], periods)
    return distribution.reduced_at_period(periods, cells["per_year"][:, None])


def _delta(level: float, cells: dict[str, Array], periods: Array) -> tuple[Array, Array]:
    u, parameters = _reduced(cells, periods), layout.parameters_from(cells)[:, None]
    if "rate" in cells:
        # The log of the rate moves the level as a location would, and is independent of the rest.
        covariance = np.pad(cells["covariance"], ((0, 0), (1, 0), (1, 0)))[:, None].repeat(
            u.shape[1], axis=1
        )
        of_rate = (1 - cells["rate"] / cells["per_year"]) / np.maximum(cells["n"], 1)
        covariance[:, :, 0, 0] = (
            of_rate[:, None] * (parameters[..., 1] * np.exp(parameters[..., 2] * u)) ** 2
        )
    else:
        covariance = layout.mirrored(cells["covariance"], cells["sign"])[:, None]
    reach = intervals.normal_quantile(level) * distribution.quantile_error(
        u, parameters, covariance
    )
    estimate = distribution.quantile(u, parameters)
    return np.stack([estimate - reach, estimate + reach], axis=-1), np.zeros(len(u), dtype=bool)


def _weissman(level: float, cells: dict[str, Array], periods: Array) -> tuple[Array, Array]:
    factor = np.exp(intervals.normal_quantile(level) * weissman_log_error(cells, periods.T)).T
    estimate = LAWS["tail_index"].level(cells, periods.T).T
    return np.stack([estimate / factor, estimate * factor], axis=-1), np.zeros(
        len(periods), dtype=bool
    )


def _profile(
    level: float, read: SampleReader, cells: dict[str, Array], periods: Array
) -> tuple[Array, Array]:
    fitted = layout.fitted_from(cells)
    return intervals.by_profile(fitted, *read(cells), _reduced(cells, periods), level)


def _bootstrap(
    level: float, draws: int, seed: int, cells: dict[str, Array], periods: Array
) -> tuple[Array, Array]:
    limits = intervals.by_bootstrap(
        layout.fitted_from(cells), _reduced(cells, periods), level, draws, seed
    )
    return limits, np.zeros(len(periods), dtype=bool)
