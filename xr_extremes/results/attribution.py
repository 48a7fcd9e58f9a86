"""How covariates change an event's odds and size."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import DATA_UNITS, Label, build, dims_last, labelled, with_coords_of
from xr_extremes.core.observations import for_variable
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Law
from xr_extremes.margins.prediction import formula_of, predict_parameters
from xr_extremes.results.levels import Numbers, argument_for, over_censor

_OTHER = "counterfactual_"
_LABELS = {
    "probability_ratio": Label("probability ratio"),
    "intensity_change": Label("change in intensity", DATA_UNITS),
    "factual_period": Label("factual return period", "years"),
    "counterfactual_period": Label("counterfactual return period", "years"),
    "beyond_bound": Label("past the end of a bounded tail"),
}


def attribute(
    fit: xr.Dataset, value: Numbers | xr.Dataset, *, factual: Targets, counterfactual: Targets
) -> xr.Dataset:
    """How much likelier and larger an event is at some covariate values than at others.

    For an interval, fit `bootstrap` replicates and take quantiles with ``method="nearest"``, which
    copes with infinite ratios.

    Parameters
    ----------
    value
        The event, as for `return_period`.
    factual, counterfactual
        The covariates in each world, as for `predict`: ``{"gmst": 1.2}``.

    Returns
    -------
    Dataset
        ``probability_ratio``, of reaching the value in a year; ``intensity_change``, the value less
        the equally rare counterfactual one; ``factual_period`` and ``counterfactual_period``; and
        ``beyond_bound``, true where the value is past the end of a bounded tail in either world.
        The ratio is then infinite, 0, or if it is so in both, NaN.
    """
    worlds = as_labelled(factual, "factual"), as_labelled(counterfactual, "counterfactual")
    return each_fit(fit, Ability.DISTRIBUTION, _compare_worlds, value, worlds)


def _compare_worlds(fit: Fit, value: Any, worlds: tuple[Labelled, Labelled]) -> xr.Dataset:
    if fit.settings.formula is None:
        raise ValueError("attribute needs a fit with covariates, as fit_gev(covariates=['gmst']).")
    now, then = (_in_world(fit, world) for world in worlds)
    for dim, labels in now.dataset.indexes.items():
        if dim in then.dataset.indexes and not labels.equals(then.dataset.indexes[dim]):
            raise ValueError(
                f"factual and counterfactual both run along {dim!r}; give one of them one value."
            )
    units = fit.quantity.units
    value = for_variable(value, fit.name, "value")
    values, source = argument_for(now.dataset, "value", value, {"units": units} if units else {})
    inputs = {"value": Input(over_censor(values, now.holding(source)))} | now.holding(
        source
    ).inputs()
    inputs |= {_OTHER + name: each for name, each in then.inputs().items()}
    outputs = dict.fromkeys(_LABELS, Output()) | {"beyond_bound": Output(bool)}
    results = map_cells(functools.partial(_attribute, fit.law), inputs, outputs, name="attribute")
    if (beyond := results["beyond_bound"]).chunks is None and beyond.any():
        warn(
            f"The value is past the end of a bounded tail in {int(beyond.sum())} of {beyond.size} "
            f"cases, where the probability ratio is infinite, 0 or NaN (see beyond_bound)."
        )
    variables = labelled(dims_last(results, fit.cell_dims), _LABELS, units)
    return build(variables, with_coords_of(source, then.dataset))


def _in_world(fit: Fit, world: Labelled) -> Fit:
    """Less the covariates that have one value there, and so would label only half the result."""
    predicted = predict_parameters(fit, world)
    coords = predicted.dataset.coords
    single = [name for name in formula_of(fit).names if name in coords and not coords[name].ndim]
    return predicted.holding(predicted.dataset.drop_vars(single))


def _attribute(law: Law, value: Array, **cells: Array) -> dict[str, Array]:
    then = {name: cells[_OTHER + name] for name in law.variables}
    value = value.astype(float)
    factual = law.period(cells, value)
    counterfactual = law.period(then, value)
    with np.errstate(all="ignore"):
        return {
            "probability_ratio": law.chance(factual) / law.chance(counterfactual),
            "intensity_change": np.where(
                np.isfinite(factual), value - law.level(then, factual), np.nan
            ),
            "factual_period": factual,
            "counterfactual_period": counterfactual,
            "beyond_bound": np.isinf(factual) | np.isinf(counterfactual),
        }
