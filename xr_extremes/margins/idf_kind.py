"""The kind of fit that `fit_idf` makes, and its parameters and errors at any duration."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells, map_single
from xr_extremes.core.labels import Label, Labels, Variables, build, with_coords_of
from xr_extremes.core.observations import aligned
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.durations import DURATION, HOURS, hours_along, in_hours
from xr_extremes.fits.doubts import any_doubt, warn_of_doubts, with_any_doubt
from xr_extremes.fits.fit import Fit, fit_variables
from xr_extremes.fits.kind import CLIC, MATRIX, RESAMPLE, Ability, Refusals
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.idf.curve import COEFFICIENTS
from xr_extremes.kernels.idf.evaluation import (
    OF_A_DURATION,
    covariance_at,
    parameters_at,
    years_behind,
)
from xr_extremes.margins.kinds import MarginFit

# The table of limits was simulated for pooled sites. For durations it covers 96%, and with this
# share of the variance 95%, as benchmarks/intervals/idf.py shows.
_CALIBRATED_VARIANCE = 0.93
_OF_THE_CURVE = ("xi", "coefficients", "covariance", "is_depth")
_OF_THE_SAMPLE = (
    *("log_likelihood", "clic", "effective_parameters", "shortest_hours", "longest_hours", "n"),
    *("sandwich_years", "status", "signature", "per_year", "sign", "fitted_by"),
    *("shortest_years", "longest_years"),
)


class IdfFit(MarginFit):
    """Its location and scale follow a curve, and its covariance is that of the coefficients."""

    offers = MarginFit.offers | Ability.CLIC
    of_the_data = ("n", "signature", "is_depth", "shortest_hours", "longest_hours")
    ties_durations = True
    labels: ClassVar[Labels] = {
        **MarginFit.labels,
        "coefficients": Label("coefficients of the curve of intensity", None, core=("parameter",)),
        "clic": CLIC,
        "effective_parameters": Label("effective number of parameters"),
        "is_depth": Label("1 for depths, 0 for intensities"),
        "at_hours": Label("duration that the location and scale are of", "h"),
        "shortest_hours": Label("shortest duration that was fitted", "h"),
        "longest_hours": Label("longest duration that was fitted", "h"),
        "shortest_years": Label("years with a value of the shortest duration"),
        "longest_years": Label("years with a value of the longest duration"),
    }

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.recorded("idf") is not None

    def refusals(self) -> Refusals:
        return {
            Ability.LIKELIHOOD | Ability.REFIT: (
                f"the durations of an IDF fit share their storms. Leave method= out, or {RESAMPLE}"
            ),
            Ability.TESTS: (
                "An IDF fit cannot be repeated on one duration's simulated sample. Test the "
                "maxima against xr_extremes.gev_model(fit.mu, fit.sigma, fit.xi), which errs on "
                "the side of the fit."
            ),
        }

    def settled(self, fit: Fit, method: str) -> Fit:
        whole = with_any_doubt(fit, [DURATION])
        return whole.collapsed(_OF_THE_CURVE, [DURATION], _OF_THE_SAMPLE)

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        targets = _targets(fit, at)
        predicted = curve_at(fit, targets).dataset
        warn_of_doubts([predicted["doubts"].variable & OF_A_DURATION])
        return predicted

    def error_inputs(self, fit: Fit) -> dict[str, Input]:
        """With the covariance of mu, sigma and xi in place of the coefficients'."""
        covariance = fit["covariance"].sel({dim: list(COEFFICIENTS) for dim in MATRIX})
        inputs = {
            "coefficients": Input(_in_order(fit), ["parameter"]),
            "covariance": Input(covariance.variable, MATRIX),
            **as_inputs({name: fit[name].variable for name in ("at_hours", "is_depth")}),
        }
        output = Output(float, dict.fromkeys(MATRIX, 3))
        own = map_single(covariance_at, inputs, output, name="idf_covariance")
        return fit.inputs() | {"covariance": Input(own, MATRIX)}

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        inputs = super().calibration_inputs(fit)
        covariance = inputs["covariance"].variable * _CALIBRATED_VARIANCE
        ends = ("at_hours", "shortest_hours", "longest_hours", "shortest_years", "longest_years")
        records = as_inputs({name: fit[name].variable for name in ends})
        years = map_single(years_behind, records, name="idf_years")
        return inputs | {"covariance": Input(covariance, MATRIX), "sandwich_years": Input(years)}

    def estimate(self, fit: Fit, name: str) -> xr.DataArray:
        return fit["coefficients"].sel(parameter=name)


def curve_at(fit: Fit, targets: xr.Dataset) -> Fit:
    """The fit at the durations of `targets`, which has them in hours too."""
    fit = fit.kind.settled(fit, "predict")
    variables = {name: fit[name].variable for name in (*_OF_THE_CURVE, *_OF_THE_SAMPLE)}
    variables["coefficients"] = _in_order(fit)
    old = [dim for dim in fit["doubts"].dims if dim not in fit["status"].dims]
    variables["doubts"] = any_doubt(fit["doubts"].variable, old)
    variables = at_durations(variables, targets[HOURS].variable, keep_doubts_whole=False)
    coords = fit.dataset.coords.to_dataset().drop_dims([DURATION, *old], errors="ignore")
    coords = coords.drop_vars([DURATION, HOURS], errors="ignore").sel(parameter=list(COEFFICIENTS))
    described = fit_variables(variables, fit.law, fit.labels, fit.quantity)
    attrs = fit.settings.changed()
    return fit.holding(build(described, with_coords_of(coords, targets), attrs=attrs))


def at_durations(variables: Variables, hours: xr.Variable, keep_doubts_whole: bool) -> Variables:
    """A curve's variables, with the location, the scale and the doubts at these durations."""
    needed = ("is_depth", "shortest_hours", "longest_hours", "per_year", "doubts")
    inputs = {
        "hours": Input(hours),
        "coefficients": Input(variables["coefficients"], ["parameter"]),
        **as_inputs({name: variables[name] for name in needed}),
    }
    outputs = {"mu": Output(), "sigma": Output(), "doubts": Output(np.int16)}
    results = map_cells(parameters_at, inputs, outputs, name="idf_curve")
    sites = variables["status"].dims
    results = {name: each.transpose(..., *sites) for name, each in results.items()}
    if keep_doubts_whole:
        results["doubts"] = any_doubt(results["doubts"], hours.dims)
    return results | variables | {"doubts": results["doubts"], "at_hours": hours}


def _in_order(fit: Fit) -> xr.Variable:
    return fit["coefficients"].sel(parameter=list(COEFFICIENTS)).variable


def _targets(fit: Fit, at: Any) -> xr.Dataset:
    """The coordinates of the durations that are asked for, in hours too."""
    if isinstance(at, xr.DataArray | xr.Dataset) and DURATION in at.coords:
        targets = at[DURATION].reset_coords(drop=True).coords.to_dataset()
        if set(at[DURATION].dims) <= {DURATION}:
            return targets.assign_coords({DURATION: at[DURATION].variable, HOURS: hours_along(at)})
        at = {DURATION: at[DURATION]}
    if not isinstance(at, Mapping) or list(at) != [DURATION]:
        given = listed(at) if isinstance(at, Mapping) else f"a {type(at).__name__} without one"
        raise ValueError(
            f"An IDF fit changes with 'duration' alone, and at= has {given}. Write "
            f"predict({{'duration': ['30min', '2h']}})."
        )
    durations = at[DURATION]
    if not isinstance(durations, xr.DataArray):
        durations = _labelled_like(fit, durations)
    coords = durations.coords.to_dataset().drop_vars([DURATION, HOURS], errors="ignore")
    is_map = not set(durations.dims) <= {DURATION}
    targets = coords.assign_coords(
        {DURATION: durations.variable, HOURS: in_hours(durations, gaps=is_map)}
    )
    return aligned(targets, fit["status"], "duration") if is_map else targets


def _labelled_like(fit: Fit, durations: Any) -> xr.DataArray:
    """One duration or a list. Bare numbers are in the units of the fit's own, if it has any."""
    labels = np.asarray(durations)
    if labels.ndim > 1 or not labels.size:
        raise ValueError(f"duration={durations!r} must be one duration, a list or a DataArray.")
    array = xr.DataArray(labels, dims=[DURATION] * labels.ndim, attrs={"long_name": DURATION})
    if array.dtype.kind == "O":  # Text beside timedeltas, which no file could hold.
        return array.astype(str)
    own = fit.dataset.coords.get(DURATION)
    if array.dtype.kind in "fiu" and own is not None and own.dtype.kind in "fiu":
        return array.assign_attrs(own.attrs)
    return array
