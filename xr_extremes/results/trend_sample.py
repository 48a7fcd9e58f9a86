"""A fit with covariates beside its data, for the methods that fit them again."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.covariates import PARAMETERS, Formula, stacked
from xr_extremes.core.observations import aligned, require_observations
from xr_extremes.core.space.places import look_up
from xr_extremes.core.time.matching import on_sample
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.confidence_region import ConfidenceRegion
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.trend import Solved, solve_trends
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells, Law, upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.driver import features_of
from xr_extremes.margins.gpd import series_of
from xr_extremes.margins.kinds import RULES
from xr_extremes.margins.options import values_and_weights
from xr_extremes.margins.prediction import require_one_formula
from xr_extremes.margins.regression import coefficient_signs, design_of, label_order
from xr_extremes.margins.samples import Rows
from xr_extremes.series.exceedances import EventFinder

COVARIATE = "<covariate>"
STEADY = Formula({name: [] for name in PARAMETERS}, ["sigma"])


def trend_formula(fit: Fit) -> Formula | None:
    """That in time of a fit, or of the one that it was predicted from. A normal law has one too."""
    formula = None if fit.settings.sites else fit.settings.formula or fit.settings.source_formula
    if formula is None and fit.law.is_normal:
        return STEADY
    return formula


class TrendModel(NamedTuple):
    """All that a task needs besides its cells."""

    law: Law
    formula: Formula
    finder: EventFinder | None = None  # Of the events in a series.

    def design(self, sign: Array) -> Design:
        lower = bool((sign < 0).any())
        return design_of(self.formula, self.formula.names, (), lower, self.law.is_normal)

    def labelled_order(self, design: Design) -> Array:
        """The design's coefficient that each label has. A GPD's threshold has none."""
        return label_order(design)[len(self.law.parameters) - len(self.law.estimated) :]

    def coefficients(self, cells: Cells) -> Array:
        """A fit's, for the upper tail and in the design's order."""
        design = self.design(cells["sign"])
        coefficients = np.zeros((len(cells["sign"]), len(design.owner)))
        coefficients[:, 0] = cells.get("threshold", 0)
        coefficients[:, self.labelled_order(design)] = cells["coefficients"]
        return coefficients * coefficient_signs(design, cells["sign"])

    def sample(self, cells: Cells) -> tuple[Rows, Array]:
        """The values, and their covariates as (cell, covariate, value)."""
        if self.finder is None:
            rows = Rows(*upper_samples(cells), {})
        else:
            values, steps = self.finder(cells).peaks()
            rows = Rows(values, None, {}, steps)
        return rows, features_of(cells["features"], rows, False)

    def solved(self, cells: Cells) -> tuple[Solved, Array]:
        """The fit again, and which cells' data are those that were fitted."""
        rows, features = self.sample(cells)
        design = self.design(cells["sign"])
        solved = solve_trends(rows.values, rows.weights, features, design, rules_in(cells), 1)
        log_likelihood = np.full(len(features), np.nan)
        log_likelihood[solved.rows] = solved.log_likelihood
        # Loose enough for a fit that was saved in single precision.
        same = np.isclose(log_likelihood, cells["log_likelihood"], rtol=1e-6, atol=1e-4)
        same[solved.rows] &= self._same_location(solved, features, cells)
        return solved, same & (solved.pool.n == cells["n"])

    def _same_location(self, solved: Solved, features: Array, cells: Cells) -> Array:
        """Data with an offset, such as anomalies, have the same likelihood."""
        design = self.design(cells["sign"])
        rows = solved.rows
        if "climate" in cells:
            columns = design.columns_at(cells["climate"][rows])
            stated = self.law.parameters_in(cells)[rows]
        else:
            columns = design.columns_at(np.fmax.reduce(features, axis=2)[rows])
            stated = design.linked((columns * self.coefficients(cells)[rows, None]).sum(axis=2))
        coefficients = solved.shift + (solved.matrix * solved.best.theta[:, None]).sum(axis=2)
        found = design.linked((columns * coefficients[:, None]).sum(axis=2))
        return ~(np.abs(found - stated)[:, 0] > 0.02 * stated[:, 1] + 1e-5 * np.abs(stated[:, 0]))


def trend_inputs(
    fit: Fit, data: Any, dim: Any, weights: Any = None, formula: Formula | None = None
) -> tuple[TrendModel, dict[str, Input], xr.DataArray]:
    """What it takes to fit the data again, and those data at the fit's sites."""
    require_observations(data, "data")
    formula = formula or trend_formula(fit)
    assert formula is not None
    sample = data_for(fit, data)
    dims = fitted_dims(fit.settings, sample, dim)
    coords = fit.dataset.coords.to_dataset()
    carried = all(_carries(sample, name, dims) for name in formula.names)
    if carried:  # Then the fit may be of any times or climates.
        coords = without_times(coords, dims)
    elif not all(set(dims) & set(coords[name].dims) for name in formula.names if name in coords):
        raise ValueError(
            f"This fit is of one climate, and does not hold the covariates of the data. Give the "
            f"data {listed(formula.names)} as coordinates, with assign_coords."
        )
    sample = aligned(sample, coords, "data")
    if extra := [name for name in sample.dims if name not in (*dims, *fit.dataset.dims)]:
        raise ValueError(
            f"data has the dimension {listed(extra)}, which the fit lacks. Select from it."
        )
    covariates = [
        on_sample(name, sample, dims) if carried else covariate_of(coords, name)
        for name in formula.names
    ]
    features = stacked(covariates, COVARIATE)
    features = features.set_dims({**features.sizes, **{dim: sample.sizes[dim] for dim in dims}})
    settings = ("sign", "n", "log_likelihood", *fit.optional(*RULES, "threshold"))
    inputs = {name: Input(fit[name].variable) for name in settings}
    if not fit.law.over_threshold:
        inputs |= values_and_weights(sample, dims, weights)
        inputs["features"] = Input(features, [COVARIATE, *dims])
        return TrendModel(fit.law, formula), inputs, sample
    series = series_of(fit, sample, dims)
    inputs |= {name: each for name, each in series.inputs.items() if name in ("candidates", "step")}
    core = [COVARIATE, *series.exposure.core]
    inputs["features"] = Input(series.exposure.in_order(features), core)
    return TrendModel(fit.law, formula, series.finder), inputs, sample


def coefficients_input(fit: Fit) -> Input:
    """In the order of their labels. A fit without covariates has its intercepts."""
    if (formula := fit.settings.formula) is None:
        mu, sigma, xi = (fit[name].variable for name in PARAMETERS)
        return Input(stacked([mu, sigma.copy(data=np.log(sigma.data)), xi], COVARIATE), [COVARIATE])
    require_one_formula(fit, formula)
    return Input(fit["coefficients"].sel(parameter=formula.all_labels).variable, ["parameter"])


def covariate_of(climate: Labelled, name: str) -> xr.Variable:
    return look_up(climate, name, "The fit", "its coordinates").variable


def climate_input(formula: Formula, climate: Labelled) -> Input:
    """The covariates that a fit or a prediction is at."""
    return Input(
        stacked([covariate_of(climate, name) for name in formula.names], COVARIATE), [COVARIATE]
    )


def _carries(data: xr.DataArray, name: str, dims: Sequence[Hashable]) -> bool:
    return name == "year" or (name in data.coords and bool(set(dims) & set(data[name].dims)))


def without_times(coords: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    timed = [name for name in coords.coords if name in dims or set(dims) & set(coords[name].dims)]
    return coords.drop_vars(timed)


class Uncertainty(NamedTuple):
    """A confidence region, and what its points are. Its rows are those of the `cells`."""

    region: ConfidenceRegion
    cells: Array
    shift: Array
    matrix: Array  # With the shift, from a point to the design's coefficients.

    @classmethod
    def of_likelihood(cls, solved: Solved, same: Array, height: Array, cells: Cells) -> Any:
        """Values that come in clusters count for less."""
        chosen = np.flatnonzero(same[solved.rows])
        rows = solved.rows[chosen]
        inflation = np.fmax(cells.get("cluster_effect", np.ones(len(same))), 1)[solved.rows]
        region, matrix = solved.confidence_region(height[solved.rows], inflation)
        return cls(region.take(chosen), rows, solved.shift[chosen], matrix[chosen])

    @classmethod
    def of_covariance(cls, model: TrendModel, height: Array, cells: Cells) -> "Uncertainty":
        """An ellipsoid of coefficients."""
        coefficients = model.coefficients(cells)
        known = coefficients.sum(axis=1) + cells["covariance"].sum(axis=(1, 2)) + height
        rows = np.flatnonzero(np.isfinite(known))
        covariance = cells["covariance"][rows]
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        units = np.where(errors > 0, errors, 1)
        variances, axes = np.linalg.eigh(covariance / units[:, :, None] / units[:, None])
        root = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.transpose(0, 2, 1)
        design = model.design(cells["sign"])
        matrix = np.zeros((len(rows), len(design.owner), root.shape[1]))
        matrix[:, model.labelled_order(design)] = errors[:, :, None] * root
        matrix *= coefficient_signs(design, cells["sign"][rows])[:, :, None]
        region = ConfidenceRegion.ball(root.shape[1], height[rows])
        return cls(region, rows, coefficients[rows], matrix)
