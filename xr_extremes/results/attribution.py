"""How covariates change an event's odds and size."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, options_in, warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import (
    DATA_UNITS,
    Label,
    Variables,
    build,
    dims_last,
    labelled,
    with_coords_of,
)
from xr_extremes.core.observations import for_variable
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.core.units import DIFFERENCE, is_temperature
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX, RESAMPLE, Ability
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Law
from xr_extremes.laws.seasonal import SeasonalMaximum
from xr_extremes.margins.kinds import WIDENING
from xr_extremes.margins.prediction import formula_of, predict_parameters
from xr_extremes.results.attribution_limits import as_rare, attribution_limits
from xr_extremes.results.fitted_data import require_fitted
from xr_extremes.results.levels import Numbers, argument_for, over_censor, periods_for
from xr_extremes.results.trend_sample import (
    TrendModel,
    climate_input,
    coefficients_input,
    trend_inputs,
)

_USUAL_EVENT = 1 / 0.9  # Years.
_OTHER = "counterfactual_"
MEASURES = {
    "probability_ratio": Label("probability ratio"),
    "intensity_change": Label("change in intensity", DATA_UNITS),
    "intensity_change_percent": Label("change in intensity", "%"),
}
_LABELS = MEASURES | {
    "factual_period": Label("factual return period", "years"),
    "counterfactual_period": Label("counterfactual return period", "years"),
    "beyond_bound": Label("past the end of a bounded tail"),
    "event": Label("value of the event", DATA_UNITS),
}
SIDES = ("lower", "upper")


class Question(NamedTuple):
    """As `attribute` describes them."""

    value: Any
    period: Any
    factual: Targets
    counterfactual: Targets
    data: Labelled | None
    level: float
    weights: Any = None
    dim: Dims = None


def attribute(
    fit: xr.Dataset,
    value: Numbers | xr.Dataset | None = None,
    *,
    factual: Targets,
    counterfactual: Targets,
    period: Numbers | None = None,
    data: Labelled | None = None,
    level: float = 0.95,
    weights: Labelled | Sequence[float] | None = None,
    dim: Dims = None,
) -> xr.Dataset:
    """Estimate how much likelier and larger an event is in one climate than in another.

    The factual and the counterfactual world are two values of a fit's covariates, such as today's
    global temperature and the pre-industrial one. The probability ratio is p1/p0, the event's
    probability in the factual world over that in the counterfactual one.

    Parameters
    ----------
    fit
        A fit with covariates, as from ``fit_gev(covariates=["gmst"], change="shift")``.
    value, period
        The event, by one of the two: its value, as for :func:`return_period`, or its return period
        in the factual world. Studies take the value for observations, and the period for climate
        models.
    factual, counterfactual
        The covariates in each world, as for :func:`predict`: ``{"gmst": 1.2}``.
    data
        The values that were fitted. With them the result has limits, by profile likelihood. A
        pooled fit takes its limits from its covariance, and so has them without.
    level
        The confidence level.
    weights
        The weights of the fit, if it had any. The limits need them.
    dim
        The sample dimension of `data`, if it has been renamed since the fit.

    Returns
    -------
    Dataset
        ``probability_ratio``, of reaching the value in a year; ``intensity_change``, the value less
        the equally rare counterfactual one; and ``intensity_change_percent``, which is NaN for
        temperatures and for values that are not positive. Each may have a ``_lower`` and an
        ``_upper``. Then ``factual_period`` and ``counterfactual_period``; the ``event``, if it was
        given by its period; and ``beyond_bound``, true where the value is past the end of a bounded
        tail in either world. The ratio is then infinite, 0, or if it is so in both, NaN, and its
        limits say what is known.

    See Also
    --------
    synthesize : Combine the results of observations and climate models.
    fit_gev : Make the fit, with ``covariates=`` and ``change=``.
    predict : The whole distribution in either world.

    References
    ----------
    Philip, S., Kew, S., van Oldenborgh, G. J. and others (2020). A protocol for probabilistic
    extreme event attribution analyses. Advances in Statistical Climatology, Meteorology and
    Oceanography, 6, 177-203.

    Examples
    --------
    Synthetic annual maxima, which warming has raised by 2.4 degrees:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> gmst = xr.DataArray(np.linspace(0, 1.2, 70), dims="year", name="gmst")
    >>> heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 70)
    >>> fit = heat.extremes.fit_gev(covariates=[gmst], change="shift")
    >>> worlds = {"factual": {"gmst": 1.2}, "counterfactual": {"gmst": 0}}
    >>> result = fit.extremes.attribute(period=20, data=heat, **worlds)
    >>> [round(result[f"intensity_change{end}"].item(), 1) for end in ("_lower", "", "_upper")]
    [2.1, 3.0, 3.9]
    """
    if (value is None) == (period is None):
        raise TypeError("attribute needs the event as one of value= and period=.")
    level = number("level", level, 0, 1)
    return each_fit(fit, Ability.DISTRIBUTION, compare_worlds, options_in(locals(), Question))


def compare_worlds(fit: Fit, question: Question) -> xr.Dataset:
    if fit.settings.formula is None:
        raise ValueError("attribute needs a fit with covariates, as fit_gev(covariates=['gmst']).")
    worlds = [
        predict_parameters(fit, as_labelled(getattr(question, name), name))
        for name in ("factual", "counterfactual")
    ]
    if worlds[0].kind.cycling != worlds[1].kind.cycling:
        raise ValueError(
            "Only one of the worlds names a covariate that changes within the year, so a day would "
            "be set against a whole year. Name it in both or in neither."
        )
    if fit.law.over_threshold:
        warn(
            "A GPD fit holds the rate of events fixed, so it misses any change in how often they "
            "come, and understates warming. Use fit_point_process, or block maxima."
        )
    now, then = (_unlabelled(world, formula_of(fit).names) for world in worlds)
    for dim, labels in now.dataset.indexes.items():
        if dim in then.dataset.indexes and not labels.equals(then.dataset.indexes[dim]):
            raise ValueError(
                f"factual and counterfactual both run along {dim!r}; give one of them one value."
            )
    event, source = _event(now, question)
    inputs = event | now.holding(source).inputs(optional=["censor"])
    inputs |= {_OTHER + name: each for name, each in then.inputs().items()}
    outputs = dict.fromkeys(_LABELS, Output()) | {"beyond_bound": Output(bool)}
    if question.period is None:
        del outputs["event"]
    function = functools.partial(_attribute, fit.law, is_temperature(fit.first))
    results = map_cells(function, inputs, outputs, name="attribute")
    if (beyond := results["beyond_bound"]).chunks is None and beyond.any():
        warn(
            f"The value is past the end of a bounded tail in {int(beyond.sum())} of {beyond.size} "
            f"cases, where the probability ratio is infinite, 0 or NaN (see beyond_bound)."
        )
    if question.period is None:
        _warn_of_other_tail(results["factual_period"], fit)
    attrs = {}
    if question.data is not None or (fit.settings.pooled and not fit.settings.sites):
        results |= _limits(fit, question, worlds, event, results)
        attrs = {"confidence_level": question.level}
    variables = _described(dims_last(results, fit.cell_dims), fit, question.level)
    return build(variables, with_coords_of(source, then.dataset), attrs=attrs)


def _warn_of_other_tail(period: xr.Variable, fit: Fit) -> None:
    """For block extremes, a period near 1 is that of a rare event of the other tail."""
    if period.chunks is not None or fit.law.over_threshold or not period.notnull().any():
        return
    per_year = fit["per_year"].variable
    if per_year.chunks is None and per_year.max() <= 1 and period.max() < _USUAL_EVENT:
        warn(
            "Over nine years in ten are more extreme than this event, so it may belong to the "
            "other tail. For a drought or a cold spell, fit with tail='lower'; for a flood or "
            "heat, with tail='upper'."
        )


def _unlabelled(world: Fit, covariates: list[str]) -> Fit:
    """Less the covariates that have one value there, and so would label only half the result."""
    coords = world.dataset.coords
    single = [name for name in covariates if name in coords and not coords[name].ndim]
    return world.holding(world.dataset.drop_vars(single))


def _event(now: Fit, question: Question) -> tuple[dict[str, Input], xr.Dataset]:
    """Its "value" or its "period", and the factual fit with their coordinates."""
    if question.period is not None:
        periods, source = periods_for(now, question.period)
        return {"period": Input(periods)}, source
    units = now.quantity.units
    value = for_variable(question.value, now.name, "value")
    values, source = argument_for(now.dataset, "value", value, {"units": units} if units else {})
    return {"value": Input(over_censor(values, now.holding(source)))}, source


def _described(results: Variables, fit: Fit, level: float) -> Variables:
    labels = _LABELS | {
        f"{name}_{side}": label._replace(
            long_name=f"{side} {100 * level:g}% limit of the {label.long_name}"
        )
        for name, label in MEASURES.items()
        for side in SIDES
    }
    variables = labelled(results, labels, fit.quantity.units)
    for name in ("intensity_change", *(f"intensity_change_{side}" for side in SIDES)):
        if name in variables and is_temperature(fit.first):
            variables[name].attrs |= DIFFERENCE
    return variables


@np.errstate(all="ignore")
def _attribute(law: Law, of_temperature: bool, **cells: Array) -> dict[str, Array]:
    then = {name: cells[_OTHER + name] for name in law.variables}
    sign = cells["sign"]
    value = law.level(cells, cells["period"]) if "period" in cells else cells["value"].astype(float)
    value = np.where(sign * (value - cells.get("censor", np.nan)) < 0, np.nan, value)
    factual = law.period(cells, value)
    counterfactual = law.period(then, value)
    before = sign * as_rare(sign * value, law.parameters_in(cells), law.parameters_in(then))
    # A period of one year or of no end tells no level.
    before = np.where(np.isinf(factual) | (factual == 1), before, law.level(then, factual))
    has_zero = (value > 0) & (before > 0) & (not of_temperature)
    return {
        "probability_ratio": law.chance(factual) / law.chance(counterfactual),
        "intensity_change": value - before,
        "intensity_change_percent": np.where(has_zero, 100 * (value / before - 1), np.nan),
        "factual_period": factual,
        "counterfactual_period": counterfactual,
        "beyond_bound": np.isinf(factual) | np.isinf(counterfactual),
        "event": value,
    }


def _limits(
    fit: Fit, question: Question, worlds: list[Fit], event: dict[str, Input], estimates: Variables
) -> Variables:
    formula = formula_of(fit)
    if fit.settings.sites:
        raise ValueError("data= gives limits for covariates in time, and this fit is a surface.")
    if isinstance(fit.law, SeasonalMaximum):
        raise ValueError(
            f"data= gives no limits for a fit with seasons. Leave it out, or {RESAMPLE}"
        )
    now = worlds[0]
    inputs = now.inputs("n", "per_year", optional=WIDENING) | event
    inputs["coefficients"] = coefficients_input(fit)
    for name, world in zip(("factual", "counterfactual"), worlds, strict=True):
        inputs[name] = climate_input(formula, world.dataset)
    if fit.can(Ability.LIKELIHOOD):
        if fit.settings.weighted and question.weights is None:
            raise ValueError("This fit was weighted, so its limits need the same weights=.")
        model, sample, _ = trend_inputs(fit, question.data, question.dim, question.weights)
        inputs |= sample
    else:
        model = TrendModel(fit.law, formula)
        covariance = fit["covariance"].sel(dict.fromkeys(MATRIX, formula.all_labels))
        inputs["covariance"] = Input(covariance.variable, MATRIX)
    inputs |= {name: Input(estimates[name]) for name in MEASURES}
    outputs = {f"{name}_{side}": Output() for name in MEASURES for side in SIDES}
    function = functools.partial(_limits_of_cells, model, question.level)
    outputs["mismatch"] = Output(bool)
    limits = map_cells(function, inputs, outputs, name="attribution_limits", batch=1024)
    require_fitted(limits.pop("mismatch"))
    return limits


def _limits_of_cells(model: TrendModel, level: float, **cells: Array) -> dict[str, Array]:
    limits = attribution_limits(model, level, cells)
    sign = cells["sign"][:, None]
    limits["intensity_change"] = np.sort(sign * limits["intensity_change"], axis=1)
    results = {"mismatch": limits["mismatch"]}
    for name in MEASURES:
        known = ~np.isnan(cells["intensity_change" if name == "probability_ratio" else name])
        # At a low level of confidence, the allowance for bias could pass the estimate.
        for side, values, outer in zip(SIDES, limits[name].T, (np.fmin, np.fmax), strict=True):
            limit = outer(values, cells[name])
            results[f"{name}_{side}"] = np.where(known & ~np.isnan(values), limit, np.nan)
    return results
