"""The kind of point process whose parameters change within the year.

Its levels are of the whole year. A covariate is either `held` at one value for the year, or runs
through its `cycle`: all the values that it has on each day of the year.
"""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, laid_out, map_cells
from xr_extremes.core.covariates import Formula, stacked
from xr_extremes.core.labels import DATA_UNITS, Label, Labels, Variables, build, dims_last
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets, as_labelled, look_up, look_up_like
from xr_extremes.fits.doubts import with_any_doubt
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import MATRIX, NOT_MAXIMISED, Ability, Refusals
from xr_extremes.fits.reading import view_of
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.types import Array
from xr_extremes.laws.seasonal import CYCLE_VARIABLES, SeasonalMaximum
from xr_extremes.margins.estimates import COEFFICIENTS
from xr_extremes.margins.kinds import WIDENING
from xr_extremes.margins.point_process.covariates import waves
from xr_extremes.margins.point_process.kinds import PointProcessTrend
from xr_extremes.margins.prediction import (
    PREDICTED_ALREADY,
    coords_at_covariates,
    formula_of,
    linear_prediction,
)
from xr_extremes.margins.regression import design_of, label_order

STEP, TERM, WORD = CYCLE_DIMS = ("cycle_step", "cycle_term", "day_word")
_EFFECTIVE = "{} (effective: as if all days of a year were like this)"
_PARAMETERS = ("mu", "sigma", "xi")


class SeasonalPointProcess(PointProcessTrend):
    labels: ClassVar[Labels] = {
        **PointProcessTrend.labels,
        "mu": Label("location of the GEV with the year's 2- and 100-year levels", DATA_UNITS),
        "sigma": Label("scale of the GEV with the year's 2- and 100-year levels", DATA_UNITS),
        "coefficients": COEFFICIENTS._replace(core=("parameter",)),
        "held": Label("covariates that hold for the year (0 for the others)", None, core=(TERM,)),
        "cycle": Label("covariates within the year (0 for the others)", None, core=(STEP, TERM)),
        "cycle_share": Label("share of the year", core=(STEP,)),
        "cycle_day": Label("day of the year from 0, or for longer steps the month", core=(STEP,)),
        "days_counted": Label("days that make the cell's year, 16 bits to a word", core=(WORD,)),
    }

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.recorded("cycle") is not None

    def law(self, fit: Fit) -> SeasonalMaximum:
        formula = formula_of(fit)
        indexes = fit.dataset.indexes
        if any(list(indexes.get(dim, ())) != formula.all_labels for dim in ("parameter", *MATRIX)):
            raise ValueError(
                "This fit's coefficients were selected, or it joins fits with different "
                "covariates. Use each whole fit, and join the results."
            )
        return seasonal_law(formula)

    def refusals(self) -> Refusals:
        lost = {Ability.CRITERIA: NOT_MAXIMISED} if self._cycle.get("predicted") else {}
        return {**super().refusals(), **lost}

    def error_inputs(self, fit: Fit) -> dict[str, Input]:
        return fit.inputs("covariance", "rate")

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        return fit.inputs("covariance", "rate", optional=("n", *WIDENING))

    def frozen(self, fit: Fit) -> Any:
        from xr_extremes.laws.scipy_forms import whole_year_form

        if fit.first.size > 1:
            raise ValueError(
                f"A seasonal point process gives scipy one distribution at a time, and the fit has "
                f"{listed(fit.cell_dims)}. Choose a site with sel, and a climate with predict."
            )
        inputs = fit.holding(fit.dataset.squeeze(fit.cell_dims).compute()).inputs()
        cells = {name: laid_out(each, [], core)[None] for name, (each, core) in inputs.items()}
        return whole_year_form(fit.law, cells)

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        names = formula_of(fit).names + ["dayofyear"] * bool(self._cycle["harmonics"])
        if unused := [key for key in at if key not in names] if isinstance(at, dict) else []:
            raise ValueError(
                f"The fit does not change with {listed(unused)}, only {listed(names)}."
            )
        targets = self._with_waves(as_labelled(at))
        if not set(self.cycling) <= _names_in(targets) or self._cycle.get("predicted"):
            return self.at(fit, targets).dataset
        # Nothing is left that changes within the year, so this is a GEV.
        plain = fit.dataset.drop_vars(CYCLE_VARIABLES).drop_attrs(deep=False)
        plain = plain.assign_attrs(self.settings.changed(cycle=None))
        plain["mu"] = fit_variables({"mu": fit["mu"].variable}, fit.law, {}, _effective(fit))["mu"]
        predicted = linear_prediction(view_of(plain), targets).dataset
        return predicted.drop_vars(self._waves_made(as_labelled(at)), errors="ignore")

    def at(self, fit: Fit, at: Labelled) -> Fit:
        """Covariates that change within the year and are left out keep their cycle."""
        if self._cycle.get("predicted"):
            raise ValueError(PREDICTED_ALREADY)
        formula = formula_of(fit)
        dims = self.settings.dims
        rest = [name for name in fit.labels if name not in (*_PARAMETERS, "held", "doubts")]
        fit = with_any_doubt(fit, dims).collapsed(("coefficients", "covariance"), dims, rest)
        at = aligned(self._with_waves(at), fit["coefficients"], "at")  # type: ignore[type-var]
        if not _names_in(at) & set(formula.names):
            raise ValueError(
                f"The fit changes only with {listed(formula.names)}, and none is given."
            )
        cycling = [name for name in self.cycling if name not in _names_in(at)]
        held = {
            name: look_up_like(at, name, fit.dataset, "The fit", "at").variable
            for name in formula.names
            if name not in cycling
        }
        variables = fit.optional(*rest, "doubts")
        variables["held"] = held_table(formula, held)
        kept = xr.Variable(TERM, np.isin(formula.names, cycling))
        variables["cycle"] = variables["cycle"].where(kept, 0)
        variables = nearest_gev(formula, variables) | variables
        slices = [dim for dim in fit["coefficients"].dims if dim != "parameter"]
        variables |= dims_last({name: variables[name] for name in _PARAMETERS}, slices)
        quantity = fit.quantity if cycling == self.cycling else _effective(fit)
        coords = coords_at_covariates(fit.dataset, at, list(held), dims)
        attrs = self.settings.changed(cycle=self._cycle | {"names": cycling, "predicted": True})
        described = fit_variables(variables, fit.law, self.labels, quantity)
        return view_of(build(described, coords, attrs=attrs))

    def require_own_times(self, fit: Fit) -> None:
        if not self._cycle.get("predicted"):
            super().require_own_times(fit)

    @property
    def cycling(self) -> list[str]:
        return self._cycle["names"]

    @property
    def _cycle(self) -> dict[str, Any]:
        return self.settings.table("cycle")

    def _waves_made(self, at: Labelled) -> list[str]:
        made = waves(0, self._cycle["harmonics"], 1) if "dayofyear" in _names_in(at) else {}
        return list(made)

    def _with_waves(self, at: Labelled) -> Labelled:
        """With the harmonics of any "dayofyear"."""
        if not self._waves_made(at):
            return at
        day = look_up(at, "dayofyear", "The fit", "at").variable.to_base_variable()
        if day.chunks is None and ((day < 1) | (day > 366)).any():
            raise ValueError("dayofyear must be from 1 to 366.")
        columns = waves(day.data, self._cycle["harmonics"], self._cycle["year_days"])
        return at.assign_coords({name: (day.dims, each) for name, each in columns.items()})


def seasonal_law(formula: Formula) -> SeasonalMaximum:
    design = design_of(formula, formula.names)
    order = label_order(design)
    return SeasonalMaximum(design._replace(owner=design.owner[order], column=design.column[order]))


def held_table(formula: Formula, held: Mapping[str, xr.Variable]) -> xr.Variable:
    """These covariates along TERM, with 0 for the others."""
    return stacked([held.get(name, xr.Variable((), 0.0)) for name in formula.names], TERM)


def nearest_gev(formula: Formula, variables: Variables) -> Variables:
    labels = SeasonalPointProcess.labels
    inputs = {
        name: Input(variables[name], labels[name].core)
        for name in ("coefficients", *CYCLE_VARIABLES)
    }
    inputs["sign"] = Input(variables["sign"])
    function = functools.partial(_nearest_gev, seasonal_law(formula))
    return map_cells(function, inputs, dict.fromkeys(_PARAMETERS, Output()), name="whole_year")


def _nearest_gev(law: SeasonalMaximum, **cells: Array) -> dict[str, Array]:
    mu, sigma, xi = law.nearest_gev(cells).T
    return {"mu": cells["sign"] * mu, "sigma": sigma, "xi": xi}


def _effective(fit: Fit) -> Any:
    return fit.quantity._replace(subject=_EFFECTIVE.format(fit.quantity.subject))


def _names_in(at: Labelled) -> set[Any]:
    return {*at.coords, *(at.data_vars if isinstance(at, xr.Dataset) else [at.name])}
