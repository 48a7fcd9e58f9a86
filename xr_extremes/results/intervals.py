"""Confidence intervals of return levels."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, options_in, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.posterior import summarised
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law
from xr_extremes.results.climates import profile_limits
from xr_extremes.results.fitted_data import (
    MOST_DRAWS,
    SampleReader,
    fitted_data,
    fitted_sample,
    refit_inputs,
    require_fitted,
)
from xr_extremes.results.levels import Numbers, levels_of, new_dims_first, over_censor, periods_for
from xr_extremes.results.trend_sample import climate_input, trend_formula, trend_inputs

Method = Literal["calibrated", "delta", "profile", "bootstrap"]
_LIMITS = ("estimate", "lower", "upper")


class Request(NamedTuple):
    """As `return_level_interval` describes them."""

    period: Numbers
    level: float
    data: Labelled | None = None
    weights: Any = None
    n: int = 1000
    seed: int = 0
    dim: Dims = None
    progress: bool = False


def return_level_interval(
    fit: xr.Dataset,
    period: Numbers,
    *,
    level: float = 0.95,
    method: Method = "calibrated",
    data: Labelled | None = None,
    weights: Labelled | Sequence[float] | None = None,
    n: int = 1000,
    seed: int = 0,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Compute return levels with confidence limits.

    For long periods the upper limit is usually much farther from the estimate than the lower one.
    How often the limits hold the truth is measured in :doc:`/performance`.

    Parameters
    ----------
    fit
        A fit, as from :func:`fit_gev`, :func:`fit_gpd` or :func:`fit_distribution`.
    period
        The return period in years, over 1 for block extremes. A list adds a ``period`` dimension; a
        DataArray broadcasts.
    level
        The confidence level.
    method
        ``"calibrated"`` is made to keep its level for every kind of fit, and includes how far a
        place may depart from a pooled fit. ``"profile"``, by profile likelihood, nearly keeps it
        too, and needs `data`. ``"delta"`` is symmetric, and ``"bootstrap"`` takes percentiles of
        refits to simulated samples; the upper limits of both are too low for long periods.
    data, weights
        For the profile, the block extremes or raw series and any weights that were fitted. Other
        data are an error, or give NaN limits if they are lazy. After :func:`predict`, the data must
        have their covariates as coordinates.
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

    See Also
    --------
    return_level : The levels alone.
    return_period_interval : Limits for the return period of a value.
    bootstrap : The uncertainty of any other result.

    Notes
    -----
    The calibrated limits are this package's own. They are quantiles of (truth - estimate)/standard
    error, which were simulated for each estimator as a function of the fitted shape, the period and
    the parameters' errors.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer. (The
    delta and profile intervals of return levels.)

    Efron, B. (1979). Bootstrap methods: another look at the jackknife. Annals of Statistics, 7,
    1-26. (For ``"bootstrap"``.)

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> peaks = xr.DataArray([21.0, 34, 27, 45, 30, 25, 62, 38, 29, 33, 41, 24], dims="year")
    >>> band = peaks.extremes.fit_gev().extremes.return_level_interval(5)
    >>> [round(band[name].item()) for name in ("lower", "estimate", "upper")]
    [34, 41, 67]
    """
    level = number("level", level, 0, 1)
    n = whole_number("n", n, 2, MOST_DRAWS)
    seed = whole_number("seed", seed, 0)
    return each_fit(fit, Ability.LEVELS, interval_of, method, options_in(locals(), Request))


def interval_of(fit: Fit, method: str, request: Request) -> xr.Dataset:
    one_of("method", method, get_args(Method))
    for interval in (interval for interval in _INTERVALS if interval.method == method):
        if (reason := interval.refusal(fit, request)) is None:
            return interval.limits(fit, request)
    raise ValueError(f"method={method!r} gives no interval here: {reason}")


def best_method(fit: Fit, request: Request) -> str | None:
    """The one that keeps its level best, of those that this fit and request allow."""
    return next((each.method for each in _INTERVALS if each.refusal(fit, request) is None), None)


class Plan(NamedTuple):
    function: Callable[[Cells, Array], Any]  # From cells and periods to the upper tail's limits.
    inputs: dict[str, Input]
    batch: int | None = None


class Interval:
    """One way to limits. It serves every kind of fit that has what it `needs`."""

    method: str
    needs: ClassVar[Ability]
    plan: Callable[..., Plan]

    def refusal(self, fit: Fit, request: Request) -> str | None:
        return fit.why_not(self.needs)

    def limits(self, fit: Fit, request: Request) -> xr.Dataset:
        periods, source = periods_for(fit, request.period)
        function, inputs, batch = self.plan(fit, request)
        new = {dim: size for dim, size in periods.sizes.items() if dim not in fit.cell_dims}
        results = map_cells(
            functools.partial(_in_data_sign, fit.law, function),
            inputs | {"period": Input(periods, list(new))},
            dict.fromkeys(_LIMITS, Output(float, new)) | {"mismatch": Output(bool)},
            name=f"{self.method}_interval",
            batch=batch,
            progress=request.progress,
        )
        require_fitted(results["mismatch"])
        return _labelled(results, fit, source, self.method, request.level)


class Calibrated(Interval):
    method = "calibrated"
    needs = Ability.CALIBRATION

    def plan(self, fit: Fit, request: Request) -> Plan:
        function = functools.partial(fit.law.calibrated_limits, confidence=request.level)
        return Plan(function, fit.kind.calibration_inputs(fit))


class Profile(Interval):
    method = "profile"
    needs = Ability.LIKELIHOOD

    def refusal(self, fit: Fit, request: Request) -> str | None:
        if reason := super().refusal(fit, request):
            return reason
        if request.data is None:
            return "it needs data=, the values that were fitted."
        if fit.settings.weighted and request.weights is None:
            return "this fit was weighted, so it needs the same weights=."
        return None

    def plan(self, fit: Fit, request: Request) -> Plan:
        if formula := trend_formula(fit):
            model, inputs, _ = trend_inputs(fit, request.data, request.dim, request.weights)
            inputs["climate"] = climate_input(formula, fit.dataset)
            function = functools.partial(profile_limits, model, request.level)
            return Plan(function, refit_inputs(fit) | inputs, 256)
        data, dims = fitted_data(fit, request.data, request.dim)
        read, inputs = fitted_sample(fit, data, dims, request.weights)
        function = functools.partial(_profile, fit.law, read, request.level)
        return Plan(function, refit_inputs(fit) | inputs, 256 if fit.law.over_threshold else None)


class Credible(Interval):
    """A posterior has its own limits, which stand in for those that need no data."""

    needs = Ability.DRAWS

    def __init__(self, method: str) -> None:
        self.method = method

    def limits(self, fit: Fit, request: Request) -> xr.Dataset:
        fit = fit.kind.settled(fit, "return_level_interval")
        levels = levels_of(fit, request.period, censored=False)
        limits = summarised(levels.variable, request.level)
        return _labelled(limits, fit, levels, "posterior", request.level)


class Delta(Interval):
    method = "delta"
    needs = Ability.COVARIANCE

    def plan(self, fit: Fit, request: Request) -> Plan:
        function = functools.partial(fit.law.delta_limits, confidence=request.level)
        return Plan(function, fit.kind.error_inputs(fit))


class Bootstrap(Interval):
    method = "bootstrap"
    needs = Ability.REFIT

    def plan(self, fit: Fit, request: Request) -> Plan:
        draws = {"confidence": request.level, "draws": request.n, "seed": request.seed}
        return Plan(functools.partial(fit.law.bootstrap_limits, **draws), refit_inputs(fit), 64)


# The best first.
_INTERVALS = (
    *(Credible("calibrated"), Calibrated(), Profile()),
    *(Credible("delta"), Delta(), Bootstrap()),
)


def _labelled(
    limits: Mapping[str, xr.Variable], fit: Fit, source: Labelled, method: str, level: float
) -> xr.Dataset:
    names = {key: f"{key} {100 * level:g}% limit of the return level" for key in _LIMITS}
    names["estimate"] = "return level"
    if fit.optional("censor"):
        known = over_censor(limits["estimate"], fit).notnull()
        limits = {key: over_censor(limits[key], fit, clip=True).where(known) for key in names}
    variables = {
        key: fit.quantity.level(new_dims_first(limits[key], fit), names[key]) for key in names
    }
    return build(variables, source, attrs={"interval_method": method, "confidence_level": level})


def _in_data_sign(law: Law, function: Any, period: Array, **cells: Array) -> dict[str, Array]:
    periods = period.reshape(len(period), -1).astype(float)
    result = function(cells, periods)
    ends, mismatch = result if isinstance(result, tuple) else (result, np.zeros(len(period), bool))
    sign = cells.get("sign", np.ones(len(period)))[:, None, None]
    lower, upper = np.moveaxis(sign * np.where(sign < 0, ends[..., ::-1], ends), -1, 0)
    limits = {"estimate": law.level(cells, periods.T).T, "lower": lower, "upper": upper}
    return {key: limits[key].reshape(period.shape) for key in limits} | {"mismatch": mismatch}


def _profile(law: Law, read: SampleReader, level: float, cells: Cells, periods: Array) -> Any:
    return law.profile_limits(cells, periods, level, *read(cells))
