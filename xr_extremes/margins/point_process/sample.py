"""One variable's series as a point process takes it, and the Dataset that the fit ends as."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells
from xr_extremes.core.covariates import stacked
from xr_extremes.core.labels import Quantity, Variables, build, dims_last, require_free
from xr_extremes.core.observations import for_variable, resolution_of, tail_sign
from xr_extremes.core.time.cell_seasons import parse_seasons
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.tables import ROW, TimeTable, changes_in_time
from xr_extremes.core.time.years import pooled_sites
from xr_extremes.core.values import decoded, in_units
from xr_extremes.fits.fit import fit_variables
from xr_extremes.fits.kind import MATRIX, matrix_coords
from xr_extremes.fits.settings import fit_attrs
from xr_extremes.kernels.observed import slot_of
from xr_extremes.kernels.types import Estimator
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.seasonal import DAY_WORDS
from xr_extremes.margins.estimates import coefficient_outputs, estimate_outputs
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.point_process.cells import Plan, fit_cells
from xr_extremes.margins.point_process.covariates import (
    Dates,
    Harmonics,
    TimeCovariates,
    distinct_times,
)
from xr_extremes.margins.point_process.kinds import PointProcessTrend
from xr_extremes.margins.point_process.seasonal import (
    CYCLE_DIMS,
    STEP,
    TERM,
    WORD,
    SeasonalPointProcess,
    held_table,
    nearest_gev,
)
from xr_extremes.margins.regression import design_of, linear_parameters
from xr_extremes.margins.samples import SCREENED, coefficient_coords
from xr_extremes.series.exceedances import Picking, Thresholded
from xr_extremes.series.moving_threshold import BYTE, UNDER_ALL, gaps_of, only_over

_STATE = "<state>"
_FEATURE = "<feature>"
_STATES_AT_A_TIME = 2**18
_PICKED = ("threshold", "censor", "rate", "observed_years", "rate_dispersion")


class PointSample:
    def __init__(
        self,
        data: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        picking: Picking,
        harmonics: Harmonics,
    ) -> None:
        if sites := pooled_sites(data, dims):
            raise ValueError(
                f"dim= pools {listed(sites)}, whose sites share storms. Fit each site, or pool "
                f"with fit_gpd or fit_spatial_gev."
            )
        require_free(data, *MATRIX)
        self.data = data
        self.options = options
        self.sign = tail_sign(data, options.tail)
        self.thresholds: TimeTable | None = None
        self.series, self.exposure = self._thresholded(dims, picking)
        self.resolution = picking.resolution
        self.steps_per_year = self._steps_per_year()
        self.dates = Dates(self.exposure, options.per_year)
        self.covariates = TimeCovariates(self.exposure, self.dates, options, harmonics)
        self.formula = self.covariates.formula
        require_free(data, *["parameter"] * bool(self.formula.names))
        require_free(data, *CYCLE_DIMS * bool(self.covariates.cycling))

    def fitted(self) -> xr.Dataset:
        plan, inputs = self._planned()
        outputs = estimate_outputs(GEV.estimated)
        if self.formula.names:
            outputs = coefficient_outputs(self.formula.all_labels)
        outputs |= dict.fromkeys(_PICKED, Output()) | SCREENED
        if not any(plan.finder.run):
            outputs["cluster_effect"] = Output()
        if self.covariates.cycling:
            outputs["days_counted"] = Output(np.int32, {WORD: DAY_WORDS})
        members = math.prod(self.data.sizes[dim] for dim in self.exposure.core[:-1])
        estimates = map_cells(
            functools.partial(fit_cells, plan),
            inputs,
            outputs,
            name="fit_point_process",
            batch=int(np.clip(_STATES_AT_A_TIME // (members * (plan.states.max() + 1)), 1, 64)),
            progress=self.options.progress,
        )
        return self._finished(dims_last(estimates, self.data.dims))

    def _thresholded(
        self, dims: tuple[Hashable, ...], picking: Picking
    ) -> tuple[Thresholded, Exposure]:
        data = self.data
        exposure = Exposure(data, dims, parse_seasons(picking.season))
        threshold = for_variable(picking.threshold, data.name, "threshold")
        if picking.quantile is not None or not changes_in_time(threshold, data, exposure.dim):
            series = Thresholded(data, dims, self.sign, picking)
            return series, series.exposure
        threshold = in_units(decoded(threshold), data.attrs.get("units"), "threshold", data)
        self.thresholds = TimeTable.of(threshold.rename("threshold"), data, dims, exposure.dim)
        over = only_over(data, exposure.dim, self.thresholds, self.sign)
        picking = picking._replace(threshold=self.sign * UNDER_ALL, resolution=0)
        return Thresholded(over, dims, self.sign, picking), exposure

    def _steps_per_year(self) -> xr.Variable:
        exposure = self.exposure
        per_year = exposure.per_year(self.options.per_year)
        timeline = exposure.timeline
        if timeline:
            is_coarse = timeline.is_yearly or timeline.months > 1
        else:
            is_coarse = bool(self.options.per_year and self.options.per_year < 12)
        if is_coarse:
            raise ValueError(
                f"{exposure.dim!r} has fewer than 12 steps a year, which cannot show how often "
                f"events come. Pass the raw series, or for block extremes use fit_gev."
            )
        if timeline and (per_year is None or timeline.lists_events):
            raise ValueError(
                f"{exposure.dim!r} has no regular step, so these seem to be events, whose dates "
                f"do not tell what time was observed. Pass the whole series, or use fit_gpd with "
                f"years=."
            )
        if per_year is None or not (self.options.per_year or timeline):
            raise ValueError(
                f"{exposure.dim!r} has no dates, so pass per_year=, the observations in a year "
                f"(365.25 for days). For annual extremes use fit_gev."
            )
        return per_year

    def _planned(self) -> tuple[Plan, dict[str, Input]]:
        exposure = self.exposure
        covariates = self.covariates
        tables = [covariates.tables[name] for name in self.formula.names]
        moving = [self.thresholds] if self.thresholds else []
        first, states = distinct_times([each.rows for each in tables + moving], exposure.inside)
        inputs = self.series.inputs | as_inputs(self.options.shape_rules())
        inputs["steps_per_year"] = Input(self.steps_per_year)
        members = {dim: self.data.sizes[dim] for dim in exposure.core[:-1]}
        bits = np.empty(0, np.int64)
        if tables or moving:
            gaps, bits = gaps_of(self.series.series, exposure.dim)
            inputs["gaps"] = Input(gaps, [*members, BYTE])
        if tables:
            features = stacked([each.at(first, _STATE) for each in tables], _FEATURE)
            features = features.set_dims({**features.sizes, **members})
            inputs["features"] = Input(features, [_FEATURE, *members, _STATE])
        if self.thresholds:
            limits = self.thresholds.at(first, _STATE)
            limits = limits.set_dims({**limits.sizes, **members})
            inputs["thresholds"] = Input(limits, [*members, _STATE])
            inputs["resolution"] = Input(resolution_of(self.resolution, self.data, exposure.dims))
        slots = None
        if self.options.per_year is None and exposure.is_fine and exposure.timeline:
            inputs["doubts"] = Input(exposure.observed["doubts"])
            if not covariates.know_the_season:
                slots = slot_of(exposure.timeline.days_of_year())
                inputs["years_in_slot"] = Input(exposure.observed["years_in_slot"], ["<slot>"])
        design = design_of(self.formula, self.formula.names)
        stated = bool(exposure.season or self.options.per_year) and not exposure.season_codes.ndim
        plan = Plan(
            self.series.finder,
            design if tables else design._replace(log_sigma=False),
            self.options.min_size,
            states[exposure.order],
            bits,
            all(set(each.values.dims) <= {*members, ROW} for each in tables),
            slots,
            self.dates.part[exposure.order] if covariates.cycling else None,
            stated,
        )
        return plan, inputs

    def _settings(self) -> Variables:
        run = self.series.finder.run
        timeline = self.exposure.timeline
        numbers: dict[str, Any] = {
            "per_year": 1.0,
            "sign": np.int8(self.sign),
            "fitted_by": np.int8(Estimator.MLE),
            "run_length": run.steps,
        }
        if run.ticks and timeline:
            numbers["run_length"] = math.ceil(run.ticks / timeline.usual_ticks)
        if run.ticks and timeline and not timeline.months:
            numbers["run_seconds"] = round(run.ticks * timeline.tick)
        settings = {name: xr.Variable((), value) for name, value in numbers.items()}
        return settings | self.options.shape_rules() | {"season_days": self.exposure.season_codes}

    def _cycle(self) -> Variables:
        """The distinct days of the year, each with each set of covariates that it has had."""
        dates = self.dates
        tables = {name: self.covariates.tables[name] for name in self.covariates.cycling}
        labels = [dates.part, *(table.rows for table in tables.values())]
        first, like = distinct_times(labels, dates.inside)
        cycle = {name: table.at(first, STEP) for name, table in tables.items()}
        return {
            "cycle": held_table(self.formula, cycle).transpose(STEP, TERM, ...),
            "cycle_share": xr.Variable(STEP, dates.shares(like[dates.inside], len(first))),
            "cycle_day": xr.Variable(STEP, dates.part[first].astype(np.int16)),
        }

    def _finished(self, estimates: Variables) -> xr.Dataset:
        """Parameters that change with the climate have one value a year, as for annual maxima."""
        dim = self.dates.dim
        variables = estimates | self._settings()
        source = self.data.coords.to_dataset().drop_dims([dim], errors="ignore")
        recorded: dict[str, Any] = {"dims": list(map(str, self.exposure.dims))}
        coords = matrix_coords(GEV.estimated)
        labels = PointProcessTrend.labels
        if self.formula.names:
            first, years = self.dates.years(self.data)
            climate = self.covariates.by_year(first)
            source = source.assign_coords({dim: years} if climate else {})
            if dim in climate:  # Time itself, which is taken at the labels.
                climate[str(dim)] = TimeTable.of(str(dim), source[dim], [dim], dim).at(
                    np.arange(len(years)), dim
                )
            source = source.assign_coords({k: each for k, each in climate.items() if k != dim})
            coords = coefficient_coords(self.formula)
            recorded |= {"formula": self.formula._asdict(), "sites": {}}
            if self.covariates.cycling:
                labels = SeasonalPointProcess.labels
                variables |= self._cycle() | {"held": held_table(self.formula, climate)}
                parameters = nearest_gev(self.formula, variables)
                recorded["cycle"] = {
                    "names": self.covariates.cycling,
                    "harmonics": self.covariates.harmonics,
                    "year_days": self.dates.year_days,
                }
            else:
                parameters = linear_parameters(
                    self.formula, climate, variables["coefficients"], variables["sign"]
                )
            variables = dims_last(parameters, self.data.dims) | variables
        described = fit_variables(variables, GEV, labels, Quantity.of(self.data))
        attrs = fit_attrs("gev", method="mle", point_process=True, **recorded)
        return build(described, source, coords, attrs=attrs)
