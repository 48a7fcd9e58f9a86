"""Confidence intervals of return levels."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import listed, number, one_of, whole_number
from xr_extremes.core.fits import data_for, each_fit, fitted_dims
from xr_extremes.core.mapping import Input, Output, map_cells
from xr_extremes.core.observations import aligned, require_observations, unpacked
from xr_extremes.core.results import build
from xr_extremes.kernels.gev import distribution, intervals
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gev_options import weights_input
from xr_extremes.margins.levels import Numbers, new_dims_first, periods_for

Method = Literal["delta", "profile", "bootstrap"]

_RESAMPLE = "resample whole years: data.extremes.bootstrap(n), then the same fit."
# From the cells and their reduced variates, (cell, period), to limits and mismatched cells.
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
        For the profile, the block extremes and any weights that were fitted. Other data are an
        error, or give NaN limits if they are lazy.
    n, seed
        The number of bootstrap samples, and their seed.
    dim
        The sample dimension of `data`, if it has been renamed since the fit.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``estimate``, ``lower`` and ``upper``. A profile limit that the likelihood never reaches is
        infinite, and one that cannot be followed is NaN.
    """
    one_of("method", method, ("delta", "profile", "bootstrap"))
    level = number("level", level, 0, 1)
    draws, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)

    def interval(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        _require_valid(own, method, data, weights)
        periods, source = periods_for(own, period)
        limits: _Limits
        if method == "delta":
            limits, batch = functools.partial(_delta, level), None
            inputs = layout.inputs_of(own, "per_year", "covariance")
            order = {dim: list(layout.PARAMETERS) for dim in layout.MATRIX}
            inputs["covariance"] = Input(own["covariance"].sel(order).variable, layout.MATRIX)
        elif method == "profile":
            limits, batch = functools.partial(_profile, level), None
            inputs = layout.fitted_inputs(own, "per_year") | _sample(own, name, data, weights, dim)
        else:
            limits, batch = functools.partial(_bootstrap, level, draws, seed), 64
            inputs = layout.fitted_inputs(own, "per_year")
        new = {d: size for d, size in periods.sizes.items() if d not in own.dims}
        inputs["period"] = Input(periods, list(new))
        outputs = dict.fromkeys(("estimate", "lower", "upper"), Output(float, new))
        found = map_cells(
            functools.partial(_interval, limits),
            inputs,
            outputs | {"mismatch": Output(bool)},
            name=f"{method}_interval",
            batch=batch,
            progress=progress,
        )
        _require_match(found.pop("mismatch"))
        names = {key: f"{key} {100 * level:g}% limit of the return level" for key in found}
        names["estimate"] = "return level"
        variables = {
            k: layout.as_level(new_dims_first(v, own), own, names[k]) for k, v in found.items()
        }
        return build(
            variables, source, attrs={"interval_method": method, "confidence_level": level}
        )

    return each_fit(fit, interval)


def _require_valid(fit: xr.Dataset, method: str, data: Any, weights: Any) -> None:
    estimator, weighted = fit.attrs.get("extremes_method"), fit.attrs.get("extremes_weighted")
    problem = None
    if estimator == "given":
        problem = "a model with known parameters has no uncertainty. Use return_level."
    elif fit.attrs.get("extremes_pooled") and (method != "delta" or estimator == "lmoments"):
        instead = "Use method='delta', or" if estimator != "lmoments" else "Instead"
        problem = f"this fit pools sites that see the same events. {instead} {_RESAMPLE}"
    elif estimator == "lmoments" and method != "bootstrap":
        problem = "an L-moment fit has no likelihood to take it from. Use method='bootstrap'."
    elif method == "profile" and data is None:
        problem = "it needs data=, the block extremes that were fitted."
    elif method == "profile" and weighted and weights is None:
        problem = "this fit was weighted, so it needs the same weights=."
    elif method == "bootstrap" and weighted:
        problem = "weighted samples cannot be simulated. Use method='profile'."
    if problem:
        raise ValueError(f"method={method!r} gives no interval here: {problem}")


def _sample(
    fit: xr.Dataset, name: Hashable, data: Any, weights: Any, dim: Dims
) -> dict[str, Input]:
    require_observations(data, "data")
    sample = aligned(unpacked(data_for(data, fit, name)), fit, "data")
    dims = fitted_dims(fit, sample, dim)
    if extra := [d for d in sample.dims if d not in (*dims, *fit.dims)]:
        raise ValueError(
            f"data has the dimension {listed(extra)}, which the fit lacks. Select from it."
        )
    return {"values": Input(sample.variable, dims)} | weights_input(weights, sample, dims)


def _require_match(mismatch: xr.Variable) -> None:
    if mismatch.chunks is None and (count := np.count_nonzero(mismatch.values)):
        raise ValueError(
            f"data is not what was fitted: the size or likelihood differs in {count} of "
            f"{mismatch.size} cells. Pass the same block extremes, in the same units."
        )


def _interval(limits: _Limits, period: Array, **cells: Array) -> list[Array]:
    u = distribution.reduced_at_period(period.reshape(len(period), -1), cells["per_year"][:, None])
    sign = cells["sign"][:, None]
    estimate = sign * distribution.quantile(u, layout.parameters_from(cells)[:, None])
    ends, mismatch = limits(cells, u)
    near, far = sign * ends[..., 0], sign * ends[..., 1]
    found = (estimate, np.where(sign < 0, far, near), np.where(sign < 0, near, far))
    return [*(part.reshape(period.shape) for part in found), mismatch]


def _delta(level: float, cells: dict[str, Array], u: Array) -> tuple[Array, Array]:
    parameters = layout.parameters_from(cells)[:, None]
    covariance = layout.mirrored(cells["covariance"], cells["sign"])[:, None]
    reach = intervals.normal_quantile(level) * distribution.quantile_error(
        u, parameters, covariance
    )
    estimate = distribution.quantile(u, parameters)
    return np.stack([estimate - reach, estimate + reach], axis=-1), np.zeros(len(u), dtype=bool)


def _profile(level: float, cells: dict[str, Array], u: Array) -> tuple[Array, Array]:
    return intervals.by_profile(layout.fitted_from(cells), *layout.samples_from(cells), u, level)


def _bootstrap(
    level: float, draws: int, seed: int, cells: dict[str, Array], u: Array
) -> tuple[Array, Array]:
    limits = intervals.by_bootstrap(layout.fitted_from(cells), u, level, draws, seed)
    return limits, np.zeros(len(u), dtype=bool)
