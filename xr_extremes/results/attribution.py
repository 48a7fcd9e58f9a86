"""How covariates change an event's odds and size."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import build, described, with_coords_of
from xr_extremes.core.observations import for_variable
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.reading import data_scale_variable, each_fit
from xr_extremes.kernels.types import Array
from xr_extremes.margins.laws import Law, law_of
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.margins.regression import FORMULA_ATTR
from xr_extremes.results.levels import Numbers, argument_for, new_dims_first

_OTHER = "counterfactual_"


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

    def compare_worlds(own: xr.Dataset, name: Hashable) -> xr.Dataset:
        if FORMULA_ATTR not in own.attrs:
            raise ValueError(
                "attribute needs a fit with covariates, as fit_gev(covariates=['gmst'])."
            )
        now, then = (predict_parameters(own, world) for world in worlds)
        if shared := [
            d
            for d in now.indexes
            if d in then.indexes and not now.indexes[d].equals(then.indexes[d])
        ]:
            raise ValueError(
                f"factual and counterfactual both run along {shared[0]!r}; give one of them one "
                f"value."
            )
        named = Formula.from_json(own.attrs[FORMULA_ATTR]).names
        now, then = (
            each.drop_vars([key for key in named if key in each.coords and not each[key].ndim])
            for each in (now, then)
        )
        units = data_scale_variable(own).attrs.get("units")
        values, now = argument_for(
            now, "value", for_variable(value, name, "value"), {"units": units} if units else {}
        )
        law = law_of(own)
        inputs = (
            {"value": Input(values)}
            | law.inputs(now)
            | {f"{_OTHER}{k}": v for k, v in law.inputs(then).items()}
        )
        described_as = {
            "probability_ratio": ("probability ratio", "1"),
            "intensity_change": ("change in intensity", units),
            "factual_period": ("factual return period", "years"),
            "counterfactual_period": ("counterfactual return period", "years"),
            "beyond_bound": ("past the end of a bounded tail", "1"),
        }
        outputs = {key: Output(bool if key == "beyond_bound" else float) for key in described_as}
        found = map_cells(functools.partial(_attribute, law), inputs, outputs, name="attribute")
        if (beyond := found["beyond_bound"]).chunks is None and beyond.any():
            warn(
                f"The value is past the end of a bounded tail in {int(beyond.sum())} of "
                f"{beyond.size} cases, where the probability ratio is infinite, 0 or NaN (see "
                f"beyond_bound)."
            )
        variables = {
            key: described(new_dims_first(each, own), *described_as[key])
            for key, each in found.items()
        }
        return build(variables, with_coords_of(now, then))

    return each_fit(fit, compare_worlds, ["gev", "gpd"])


def _attribute(law: Law, value: Array, **cells: Array) -> list[Array]:
    then = {
        name.removeprefix(_OTHER): part for name, part in cells.items() if name.startswith(_OTHER)
    }
    value = value.astype(float)
    factual, counterfactual = law.period(cells, value), law.period(then, value)
    with np.errstate(all="ignore"):
        ratio = law.chance(factual) / law.chance(counterfactual)
        change = np.where(np.isfinite(factual), value - law.level(then, factual), np.nan)
    return [ratio, change, factual, counterfactual, np.isinf(factual) | np.isinf(counterfactual)]
